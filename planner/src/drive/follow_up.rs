//! Running with no driver: a small job waits for a round, then collects it and submits the next.

use anyhow::Result;

use super::ledger::Submission;
use super::replan::Options;
use super::submit::{live_ids, send};
use super::{Round, Watcher, Workspace};
use crate::batch::{CouldNotAsk, Refusal};
use crate::plan::script;
use crate::plan::write::pin_program;
use crate::text::name_of;

/// The id of the follow-up job that is waiting or running. Each one submits the next as its last
/// act, so only the newest round that has any can have a live one.
pub(crate) fn live(workspace: &Workspace<'_>) -> Result<Option<(usize, String)>, CouldNotAsk> {
    let has_one = |round: &Round| round.ledger.submissions.iter().any(is_follow_up);
    let Some(at) = workspace.rounds.iter().rposition(has_one) else { return Ok(None) };
    Ok(live_ids(workspace, at, is_follow_up)?.pop().map(|id| (at, id)))
}

pub(crate) fn is_follow_up(sent: &Submission) -> bool {
    sent.jobs.is_empty() && !sent.name.ends_with(script::PLACEHOLDER)
}

/// The follow-up job that will carry the sweep on. One with nothing left to wait for is cancelled
/// instead: OpenPBS never starts it if a job that it depends on was deleted in the queue.
pub(crate) fn in_charge(workspace: &Workspace<'_>) -> Result<Option<String>, CouldNotAsk> {
    let Some((at, id)) = live(workspace)? else { return Ok(None) };
    if live_jobs(workspace)?.is_empty() {
        workspace.client(workspace.rounds[at].plan.system).cancel(&[&id])?;
        return Ok(None);
    }
    Ok(Some(id))
}

fn live_jobs(workspace: &Workspace<'_>) -> Result<Vec<String>, CouldNotAsk> {
    let live =
        (0..workspace.rounds.len()).map(|at| live_ids(workspace, at, |sent| !sent.jobs.is_empty()));
    Ok(live.collect::<Result<Vec<_>, _>>()?.concat())
}

/// Keeps a place in the queue, lest a round fill the user's limit and shut out its follow-up.
pub(super) fn keep_place(workspace: &mut Workspace<'_>, watcher: &dyn Watcher) -> Result<()> {
    if let Some(round) = workspace.rounds.last() {
        let script = script::placeholder(&round.plan, &workspace.sweep.grid, &round.folder);
        // Whatever refuses this will refuse the jobs too, and is reported with them.
        let _ = send(workspace, script, &[], &[], watcher)?;
    }
    Ok(())
}

/// Gives up any place that was kept. If the batch system does not answer, a later call will.
pub(super) fn free_place(workspace: &mut Workspace<'_>) -> Result<()> {
    for at in 0..workspace.rounds.len() {
        let name = workspace.rounds[at].plan.batch_name(script::PLACEHOLDER);
        let client = workspace.client(workspace.rounds[at].plan.system);
        let cancel = |ids: Vec<String>| ids.iter().try_for_each(|id| client.cancel(&[id]));
        let is_kept = workspace.rounds[at].ledger.submissions.iter().any(|sent| sent.name == name);
        if is_kept && live_ids(workspace, at, |sent| sent.name == name).and_then(cancel).is_ok() {
            workspace.rounds[at].ledger.forget(&name)?;
        }
    }
    Ok(())
}

/// Submits a follow-up to all live jobs, and gives its id. None if there is none to wait for.
pub(super) fn hand_over(
    workspace: &mut Workspace<'_>,
    options: Options,
    watcher: &dyn Watcher,
) -> Result<Result<Option<String>, Refusal>> {
    let after = match live_jobs(workspace) {
        Ok(ids) => ids,
        // The next survey says so.
        Err(_) => return Ok(Ok(None)),
    };
    let Some(round) = workspace.rounds.last().filter(|_| !after.is_empty()) else {
        return Ok(Ok(None));
    };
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
    let serial = 1 + round.ledger.submissions.iter().filter(|sent| is_follow_up(sent)).count();
    let script =
        script::follow_up(&round.plan, serial, &workspace.sweep.grid, &round.folder, &command);
    let (name, at) = (script.name.clone(), workspace.rounds.len() - 1);
    if let Err(refusal) = send(
        workspace,
        script,
        &[],
        &after.iter().map(String::as_str).collect::<Vec<_>>(),
        watcher,
    )? {
        return Ok(Err(refusal));
    }
    // PBS silently drops a job that depends on one which it has just forgotten.
    Ok(live_ids(workspace, at, |sent| sent.name == name)
        .map(|mut ids| ids.pop())
        .map_err(|why| Refusal::Unclear(why.0)))
}
