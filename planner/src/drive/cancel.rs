//! Taking back every job of a sweep.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Result, anyhow};

use super::adopt::adopt_listed;
use super::answers::Presence;
use super::ledger::{Departure, Submission};
use super::state::State;
use super::{Workspace, follow_up};
use crate::batch::{CouldNotAsk, Phase, Report, System};
use crate::machine::now;

/// Cancels every job of this sweep that the batch system holds, and counts them.
pub(crate) fn cancel(workspace: &mut Workspace<'_>) -> Result<usize> {
    workspace.ask_anew()?;
    let systems: HashSet<_> = workspace.rounds.iter().map(|round| round.plan.system).collect();
    let count =
        systems.into_iter().map(|system| cancel_in(workspace, system)).sum::<Result<_, _>>();
    count.map_err(|why| {
        anyhow!(
            "{why}; jobs may still be queued, so try again. If none is, removing jobs/NAME/ forgets them and keeps the results"
        )
    })
}

fn cancel_in(workspace: &mut Workspace<'_>, system: System) -> Result<usize, CouldNotAsk> {
    // The list may lack a job that is young, and the ledgers one that was sent by hand.
    let listing = adopt_listed(workspace, system, &[]);
    let listed = listing.as_deref().unwrap_or_default();
    let (mut calls, mut jobs) = (Vec::<(usize, &Submission)>::new(), BTreeSet::new());
    for (at, round) in
        workspace.rounds.iter().enumerate().filter(|(_, round)| round.plan.system == system)
    {
        let is_open = |job: &u32| round.standing(*job).is_none_or(|job| job.state != State::Done);
        let is_left =
            |job: &u32| round.ledger.departures.get(job).is_some_and(|left| left.report.is_some());
        for sent in &round.ledger.submissions {
            let is_held = listed.iter().any(|job| job.name == sent.name)
                || workspace.answers.presence(system, sent)? != Presence::Gone;
            if is_held {
                calls.push((at, sent));
                jobs.extend(
                    sent.jobs
                        .iter()
                        .filter(|job| is_open(job) && !is_left(job))
                        .map(|job| (at, *job)),
                );
            }
        }
    }
    let is_known = |id: &str| calls.iter().any(|(_, sent)| sent.id.as_deref() == Some(id));
    let is_adopted =
        |name: &str| calls.iter().any(|(_, sent)| sent.name == name && sent.id.is_none());
    let strays = listed.iter().filter(|job| !is_known(&job.id));
    let others = strays.clone().filter(|job| !is_adopted(&job.name)).count();
    let ids = |follow_ups: bool| {
        let calls = calls.iter().filter(move |(_, sent)| sent.jobs.is_empty() == follow_ups);
        calls.filter_map(|(_, sent)| sent.known_id())
    };
    // Follow-up jobs go first, or the end of the others would start them.
    let working = ids(false).chain(strays.map(|job| job.id.as_str()));
    for ids in [ids(true).collect::<Vec<_>>(), working.collect()] {
        workspace.client(system).cancel(&ids)?;
    }
    let count = jobs.len()
        + others
        + calls.iter().filter(|(_, sent)| follow_up::is_follow_up(sent)).count();
    for (at, job) in jobs {
        let report = Some(Report::new(Phase::Cancelled, "by xsweep cancel"));
        workspace.rounds[at].ledger.note_departure(job, Some(Departure { noticed: now(), report }));
    }
    listing.map(|_| count)
}
