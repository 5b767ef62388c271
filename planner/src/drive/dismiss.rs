//! Cancelling jobs that have nothing left to do, since waiting or stalled they only cost.

use anyhow::Result;

use super::ledger::Departure;
use super::state::State;
use super::{Round, Standing, Workspace};
use crate::batch::{CouldNotAsk, Phase, Report};
use crate::machine::now;
use crate::plan::Job;
use crate::store::collected::Collected;

/// Which jobs to cancel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    /// Queued and stalled ones whose lists are saved.
    Idle,
    /// All that have stalled, since new jobs need their places.
    InTheWay,
    /// All, since the results lack nothing.
    Complete,
}

/// Needs a recent survey, and gives the round and the number of each job that it cancels.
pub(super) fn dismiss_idle(
    workspace: &mut Workspace<'_>,
    reason: Reason,
) -> Result<Vec<(u32, u32)>, CouldNotAsk> {
    let mut dismissed = Vec::new();
    for at in 0..workspace.rounds.len() {
        let round = &workspace.rounds[at];
        if round.plan.seed != workspace.sweep.seed || round.plan.stage.is_some() {
            continue;
        }
        let is_idle = |(job, standing): &(&Job, &Standing)| {
            is_idle(round, job, standing, reason, &workspace.collected)
        };
        let own_job = workspace.own_job.as_ref();
        let idle = round.jobs().filter(is_idle).map(|(_, standing)| standing);
        let (numbers, ids): (Vec<_>, Vec<_>) =
            idle.filter_map(|job| Some((job.number, own_id(round, job, own_job)?))).unzip();
        if ids.is_empty() {
            continue;
        }
        workspace
            .client(round.plan.system)
            .cancel(&ids.iter().map(String::as_str).collect::<Vec<_>>())?;
        for number in numbers {
            let report = Some(Report::new(
                Phase::Cancelled,
                if reason == Reason::InTheWay { "it stalled" } else { "its work is done" },
            ));
            workspace.rounds[at]
                .ledger
                .note_departure(number, Some(Departure { noticed: now(), report }));
            dismissed.push((workspace.rounds[at].plan.round, number));
        }
    }
    Ok(dismissed)
}

/// One that is at work may be helping others, or be suspended for a moment with their work.
fn is_idle(
    round: &Round,
    job: &Job,
    standing: &Standing,
    reason: Reason,
    collected: &Collected<'_>,
) -> bool {
    let has_begun = standing.attempts.iter().any(|run| collected.attempts[*run].outcome.is_none());
    let is_waiting =
        standing.state == State::Queued || (standing.state == State::Held && !has_begun);
    let is_saved = || job.tasks.iter().all(|task| round.is_saved(task, collected) == Some(true));
    standing.live.is_some()
        && match reason {
            Reason::Idle => (is_waiting || standing.stalled_for.is_some()) && is_saved(),
            Reason::InTheWay => standing.stalled_for.is_some(),
            Reason::Complete => true,
        }
}

/// Nothing for another's job under the same id, or for the job that this process is.
fn own_id(round: &Round, standing: &Standing, own_job: Option<&String>) -> Option<String> {
    let (sent, index) = round.call_of(standing.number)?;
    let is_ours = sent.is_named_in(standing.live.as_ref()?) && Some(&sent.name) != own_job;
    Some(round.plan.system.element_id(sent.known_id().filter(|_| is_ours)?, index))
}
