//! Running with no driver: a small job waits for a round, then collects it and submits the next.

use anyhow::Result;

use super::answers::Presence;
use super::ledger::Submission;
use super::replan::Options;
use super::submit::{is_stale, misfits, pending, send};
use super::{Round, Standing, Watcher, Workspace};
use crate::batch::{CouldNotAsk, Refusal};
use crate::plan::script::{self, Shape};
use crate::plan::write::pin_program;
use crate::store;
use crate::text::name_of;

pub(super) fn is_placeholder(sent: &Submission) -> bool {
    sent.name.ends_with(script::PLACEHOLDER)
}

pub(super) fn is_follow_up(sent: &Submission) -> bool {
    sent.jobs.is_empty() && !is_placeholder(sent)
}

/// Each submits the next as its last act, so no other can still be waiting.
pub(crate) fn newest<'w>(workspace: &'w Workspace<'_>) -> Option<(&'w Round, &'w Submission)> {
    workspace.rounds.iter().rev().find_map(|round| {
        let follow_ups = round.ledger.submissions.iter().filter(|sent| is_follow_up(sent));
        Some((round, follow_ups.max_by_key(|sent| serial(round, sent))?))
    })
}

fn serial(round: &Round, sent: &Submission) -> Option<usize> {
    round.plan.tail_of(&sent.name)?.strip_prefix('f')?.parse().ok()
}

/// Where the newest follow-up job stands, with its id. Needs a recent survey.
pub(super) fn presence(
    workspace: &Workspace<'_>,
) -> Result<Option<(Presence, String)>, CouldNotAsk> {
    let Some((round, sent)) = newest(workspace) else { return Ok(None) };
    let log = format!("logs/follow-up-{}.log", serial(round, sent).unwrap_or_default());
    Ok(match workspace.answers.presence(round.plan.system, sent)? {
        Presence::Gone => None,
        Presence::Expected if round.folder.join(log).exists() => None,
        presence => sent.known_id().map(|id| (presence, id.to_owned())),
    })
}

/// The id of the follow-up job that is waiting or running. Needs a recent survey.
pub(crate) fn live(workspace: &Workspace<'_>) -> Result<Option<String>, CouldNotAsk> {
    Ok(presence(workspace)?.map(|(_, id)| id))
}

/// The follow-up job that will carry the sweep on. One with nothing left to wait for is cancelled
/// instead: OpenPBS never starts it if a job that it depends on was deleted in the queue.
pub(crate) fn in_charge(workspace: &Workspace<'_>) -> Result<Option<String>, CouldNotAsk> {
    let Some(((round, _), id)) = newest(workspace).zip(live(workspace)?) else { return Ok(None) };
    if awaited(workspace).is_empty() {
        workspace.client(round.plan.system).cancel(&[&id])?;
        return Ok(None);
    }
    Ok(Some(id))
}

/// The ids of the calls whose jobs are still at work in the batch system.
fn awaited(workspace: &Workspace<'_>) -> Vec<String> {
    let of_round = |round: &Round| {
        let is_awaited = |sent: &&Submission| {
            let presence = workspace.answers.presence(round.plan.system, sent);
            presence.is_ok_and(|presence| presence != Presence::Gone)
                && sent.jobs.iter().filter_map(|job| round.standing(*job)).any(Standing::is_at_work)
        };
        let calls = round.ledger.submissions.iter().filter(is_awaited);
        calls.filter_map(|sent| sent.known_id().map(str::to_owned)).collect::<Vec<_>>()
    };
    workspace.rounds.iter().flat_map(of_round).collect()
}

/// Keeps a place in the queue, lest a round fill the user's limit and shut out its follow-up.
pub(super) fn keep_place(workspace: &mut Workspace<'_>, watcher: &dyn Watcher) -> Result<()> {
    if let Some(round) =
        workspace.rounds.last().filter(|round| !round.ledger.submissions.iter().any(is_placeholder))
    {
        let script = script::placeholder(&round.plan, &workspace.sweep.grid, &round.folder);
        // Whatever refuses this will refuse the jobs too, and is reported with them.
        let _ = send(workspace, script, &[], &[], watcher)?;
    }
    Ok(())
}

/// Gives up any place that was kept, and tells whether that worked. If not, a later call will.
pub(super) fn free_place(workspace: &mut Workspace<'_>) -> Result<bool> {
    for Round { plan, ledger, .. } in &mut workspace.rounds {
        let Some(kept) = ledger.submissions.iter().find(|sent| is_placeholder(sent)).cloned()
        else {
            continue;
        };
        let free = |presence| match kept.known_id().filter(|_| presence != Presence::Gone) {
            Some(id) => workspace.sweep.grid.client(plan.system).cancel(&[id]),
            None => Ok(()),
        };
        if workspace.answers.presence(plan.system, &kept).and_then(free).is_err() {
            return Ok(false);
        }
        ledger.forget(&kept.name)?;
    }
    Ok(true)
}

/// The call that made the follow-up job which this process is.
fn own_call<'w>(workspace: &'w Workspace<'_>) -> Option<&'w Submission> {
    let mut calls = workspace.rounds.iter().flat_map(|round| &round.ledger.submissions);
    calls.find(|sent| Some(&sent.name) == workspace.own_job.as_ref())
}

/// Enters this follow-up job as a job of the newest round, if that is still wanted. Where a user may
/// queue only a few jobs, none can be spared for driving alone.
pub(crate) fn carry(workspace: &mut Workspace<'_>, job: u32) -> Result<()> {
    let is_wanted =
        pending(workspace).contains(&job) && !is_stale(workspace) && !misfits(workspace);
    let own = own_call(workspace).filter(|sent| is_wanted && sent.known_id().is_some()).cloned();
    let is_its_round =
        |(own, round): &(Submission, &mut Round)| round.plan.tail_of(&own.name).is_some();
    let Some((own, round)) = own.zip(workspace.rounds.last_mut()).filter(is_its_round) else {
        return Ok(());
    };
    workspace.answers.expect(&own.name);
    round.ledger.record(Submission { jobs: vec![job], ..own })
}

pub(crate) fn is_carrying(workspace: &Workspace<'_>) -> bool {
    own_call(workspace).is_some_and(|own| !own.jobs.is_empty())
}

/// Submits a follow-up to all jobs that are at work, and gives its id. Nothing if there are none,
/// or if one has ended meanwhile: PBS silently drops a job that waits for one which it has forgotten.
pub(super) fn hand_over(
    workspace: &mut Workspace<'_>,
    options: Options,
    watcher: &dyn Watcher,
) -> Result<Result<Option<String>, Refusal>> {
    let mut after = awaited(workspace);
    if after.is_empty() {
        return Ok(Ok(None));
    }
    let carried = pending(workspace)
        .first()
        .copied()
        .filter(|_| workspace.sweep.grid.nodes_submit != Some(false));
    // The place that this job is about to free can be put to work at once.
    let idle = own_call(workspace).filter(|sent| sent.jobs.is_empty() && carried.is_some());
    let idle = idle.and_then(Submission::known_id).map(str::to_owned);
    if let Some(id) = &idle {
        after = vec![id.clone()];
    }
    let shape = carried.map_or(Shape::Least, Shape::Carrying);
    let mut answer = submit(workspace, options, shape, &after, watcher)?;
    if shape == Shape::Least && answer.as_ref().is_err_and(Refusal::is_final) {
        answer = submit(workspace, options, Shape::Working, &after, watcher)?;
    }
    workspace.survey_files()?;
    let is_sure = idle.is_some() || awaited(workspace) == after;
    Ok(answer.map(|id| is_sure.then_some(id)))
}

fn submit(
    workspace: &mut Workspace<'_>,
    options: Options,
    shape: Shape,
    after: &[String],
    watcher: &dyn Watcher,
) -> Result<Result<String, Refusal>> {
    let round = &workspace.rounds[workspace.rounds.len() - 1];
    let copy = round.folder.join(script::SAVED_COPY);
    store::write_whole(&copy, workspace.sweep.saved.as_deref().unwrap_or_default())?;
    let mut command = vec![
        pin_program(&workspace.folders)?.display().to_string(),
        "run".to_owned(),
        workspace.sweep.path.display().to_string(),
        "--grid".to_owned(),
        "--detach".to_owned(),
        format!("--dir={}", workspace.folders.root.display()),
        format!("--system={}", name_of(&options.system)),
        format!("--method={}", options.request.method),
        format!("--since-round={}", options.since),
    ];
    command.extend(options.request.jobs.map(|jobs| format!("--jobs={jobs}")));
    command.extend(workspace.collected.is_recomputing.then(|| "--recompute".to_owned()));
    command.push("--follow-up".to_owned());
    let serials = round.ledger.submissions.iter().filter_map(|sent| serial(round, sent));
    let (serial, grid) = (1 + serials.max().unwrap_or(0), &workspace.sweep.grid);
    let script = script::follow_up(&round.plan, serial, shape, grid, &round.folder, &command);
    send(workspace, script, &[], &after.iter().map(String::as_str).collect::<Vec<_>>(), watcher)
}
