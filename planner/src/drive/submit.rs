//! Handing jobs to the batch system exactly once.

use anyhow::Result;
use xsweep_worker::Process;

use super::answers::LAG;
use super::ledger::Submission;
use super::state::State;
use super::{Round, Standing, Watcher, Workspace};
use crate::batch::{CouldNotAsk, Limit, Refusal, since_last_submission};
use crate::machine::now;
use crate::plan::script::{self, Named};
use crate::plan::write::write_round;
use crate::store;

/// How long a call that gave no answer may still take to make its job.
const IN_FLIGHT: f64 = 5.0;

/// The jobs of the newest round that are yet to be submitted. Needs a recent survey.
pub(crate) fn pending(workspace: &Workspace<'_>) -> Vec<u32> {
    let standings = workspace.rounds.last().into_iter().flat_map(|round| &round.standings);
    standings
        .filter(|standing| standing.state == State::Planned)
        .map(|standing| standing.number)
        .collect()
}

/// Whether the sweep file was edited, or the folder moved, after the newest round was planned.
pub(crate) fn is_stale(workspace: &Workspace<'_>) -> bool {
    workspace.rounds.last().is_some_and(|round| {
        round.plan.sweep_digest != store::digest(workspace.sweep.wording())
            || round.plan.folder.canonicalize().ok() != round.folder.canonicalize().ok()
    })
}

/// Whether the queue would refuse jobs of the newest round that are yet to be submitted.
pub(crate) fn misfits(workspace: &Workspace<'_>) -> bool {
    let (grid, Some(round)) = (&workspace.sweep.grid, workspace.rounds.last()) else {
        return false;
    };
    let least = |limit| grid.limits.get(limit).unwrap_or(0);
    let is_small = |cores: usize, nodes: u32| {
        cores as u64 * u64::from(nodes) < least(Limit::MinCores)
            || u64::from(nodes) < least(Limit::MinNodes)
    };
    let was_small =
        !round.plan.nodes.are_whole && is_small(round.plan.cores, round.plan.nodes.count);
    let could_grow =
        was_small && (grid.cores, grid.nodes) != (Some(round.plan.cores), round.plan.nodes.count);
    let mut pending = round.jobs().filter(|(_, job)| job.state == State::Planned);
    pending.any(|(job, _)| {
        could_grow || grid.allowed_walltime(job.walltime_seconds) != job.walltime_seconds
    })
}

/// How many more jobs `max_queued` allows, with some places reserved for follow-up jobs.
pub(crate) fn room(workspace: &Workspace<'_>, reserved: usize) -> usize {
    // A stalled worker may outlive its job.
    let has_place =
        |job: &&Standing| job.batch_id.is_some() && (job.is_at_work() || job.live.is_some());
    let waiting = workspace.standings().filter(has_place);
    workspace.sweep.grid.max_queued.saturating_sub(reserved).max(1).saturating_sub(waiting.count())
}

/// Cuts jobs of the newest round into calls of at most `at_once`. An array asks for its longest
/// walltime for every element, so only jobs within a factor of two share one.
pub(crate) fn calls<'j>(
    workspace: &Workspace<'_>,
    jobs: &'j [u32],
    at_once: usize,
) -> Vec<&'j [u32]> {
    let (mut calls, mut rest) = (Vec::new(), jobs);
    while !rest.is_empty() {
        let (mut least, mut most) = (u64::MAX, 0);
        let alike = rest.iter().take(at_once).take_while(|&&job| {
            let seconds = walltime(workspace, job);
            (least, most) = (least.min(seconds), most.max(seconds));
            most / 2 <= least
        });
        calls.extend(rest.split_off(..alike.count()));
    }
    calls
}

/// Of a job of the newest round.
fn walltime(workspace: &Workspace<'_>, job: u32) -> u64 {
    let job = workspace.rounds.last().and_then(|round| round.plan.job(job));
    job.map_or(0, |job| job.walltime_seconds)
}

/// The script for one call: the job's own, already written, or an array's.
pub(crate) fn script_for(workspace: &Workspace<'_>, jobs: &[u32]) -> Option<Named> {
    let round = workspace.rounds.last()?;
    Some(match jobs {
        [job] => Named {
            file: round.plan.script_name(*job),
            name: round.plan.batch_name(&job.to_string()),
            text: None,
        },
        _ => script::array(&round.plan, jobs, &workspace.sweep.grid, &round.folder),
    })
}

#[derive(Debug)]
pub(crate) struct Sent {
    pub(crate) jobs: usize,
    pub(crate) ids: Vec<String>,
    pub(crate) refusal: Option<Refusal>,
}

/// Submits these jobs of the newest round, until one is refused.
pub(crate) fn submit(
    workspace: &mut Workspace<'_>,
    jobs: &[u32],
    watcher: &dyn Watcher,
) -> Result<Sent> {
    let mut sent = Sent { jobs: 0, ids: Vec::new(), refusal: None };
    let mut at_once = workspace.sweep.grid.max_array;
    while let Some(next) =
        jobs[sent.jobs..].chunks(at_once).next().filter(|_| !watcher.is_stopped())
    {
        let some = calls(workspace, next, at_once)[0];
        let Some(script) = script_for(workspace, some) else { break };
        match send(workspace, script, some, &[], watcher)? {
            Ok(id) => {
                sent.jobs += some.len();
                sent.ids.push(id);
            }
            Err(Refusal::Memory(why)) if may_drop_memory(workspace) => {
                let refusal = why.lines().rev().nth(1).unwrap_or_default();
                watcher.say(&format!(
                    "warning: asking for no memory, since a request was refused: {refusal}"
                ));
                drop_memory(workspace)?;
            }
            // The site may cap or forbid arrays, or have room for only some of the jobs.
            Err(Refusal::Final(_) | Refusal::ForNow(_)) if some.len() > 1 => {
                at_once = some.len() / 2
            }
            Err(refusal) => return Ok(Sent { refusal: Some(refusal), ..sent }),
        }
    }
    Ok(sent)
}

/// Whether the newest round asks for memory of our own accord, at a site that has yet to take that.
fn may_drop_memory(workspace: &Workspace<'_>) -> bool {
    let asks = |Round { plan, .. }: &Round| {
        !plan.asks_no_memory
            && (plan.nodes.are_whole || plan.jobs.iter().any(|job| job.memory_mib.is_some()))
    };
    let was_taken = |round: &Round| {
        let is_asking = |job: &u32| {
            round.plan.nodes.are_whole
                || round.plan.job(*job).is_some_and(|job| job.memory_mib.is_some())
        };
        asks(round) && round.ledger.submissions.iter().any(|sent| sent.jobs.iter().any(is_asking))
    };
    let grid = &workspace.sweep.grid;
    grid.may_ask_memory
        && grid.memory_mib.is_none()
        && workspace.rounds.last().is_some_and(asks)
        && !workspace.rounds.iter().any(was_taken)
}

fn drop_memory(workspace: &mut Workspace<'_>) -> Result<()> {
    let Some(round) = workspace.rounds.last_mut() else { return Ok(()) };
    round.load_whole()?;
    round.plan.asks_no_memory = true;
    write_round(&round.plan, &workspace.sweep.grid, &workspace.folders)
}

/// One call for the newest round, with its intent on disk first.
pub(super) fn send(
    workspace: &mut Workspace<'_>,
    script: Named,
    jobs: &[u32],
    after: &[&str],
    watcher: &dyn Watcher,
) -> Result<Result<String, Refusal>> {
    watcher.wait(workspace.sweep.grid.pause() - since_last_submission());
    workspace.answers.expect(&script.name);
    let at = workspace.rounds.len() - 1;
    let (folder, system) = (workspace.rounds[at].folder.clone(), workspace.rounds[at].plan.system);
    workspace.rounds[at].begin_anew(jobs);
    script.write(&folder)?;
    std::fs::create_dir_all(folder.join("logs"))
        .map_err(|error| store::write_error(&folder, error))?;
    let intent =
        Submission { name: script.name, jobs: jobs.to_vec(), time: now(), id: None, caller: None };
    workspace.rounds[at].ledger.record(intent.clone())?;
    // Failing to note it only costs a wait in the rare case that we die during the call.
    let note_caller = |pid| {
        let _ = workspace.rounds[at]
            .ledger
            .save(&Submission { caller: Some(Process::local(pid)), ..intent.clone() });
    };
    let answer = workspace.client(system).submit(&folder, &script.file, after, note_caller);
    let ledger = &mut workspace.rounds[at].ledger;
    match answer {
        Ok(id) => ledger
            .record(Submission { id: Some(id.clone()), time: now(), ..intent })
            .map(|()| Ok(id)),
        Err(Refusal::Unclear(why)) => {
            Ok(match resolve(workspace, at, Submission { time: now(), ..intent }, watcher)? {
                Ok(Some(id)) => Ok(id),
                Ok(None) | Err(_) => Err(Refusal::Unclear(why)),
            })
        }
        Err(refusal) => ledger.forget(&intent.name).map(|()| Err(refusal)),
    }
}

/// Finds out what became of calls whose answer was never recorded. Gives why it could not.
pub(crate) fn resolve_all(
    workspace: &mut Workspace<'_>,
    watcher: &dyn Watcher,
) -> Result<Option<CouldNotAsk>> {
    for at in 0..workspace.rounds.len() {
        let submissions = workspace.rounds[at].ledger.submissions.iter();
        for intent in submissions.filter(|sent| sent.id.is_none()).cloned().collect::<Vec<_>>() {
            if let Err(why) = resolve(workspace, at, intent, watcher)? {
                return Ok(Some(why));
            }
        }
    }
    Ok(None)
}

/// The job's id, or none if the call made no job, or why the batch system could not be asked.
fn resolve(
    workspace: &mut Workspace<'_>,
    at: usize,
    intent: Submission,
    watcher: &dyn Watcher,
) -> Result<Result<Option<String>, CouldNotAsk>> {
    let client = workspace.client(workspace.rounds[at].plan.system);
    let (here, deadline) = (Process::current(), intent.time + workspace.sweep.grid.timeout);
    let mut found = client.find(&intent.name);
    let find_again = || {
        if watcher.is_stopped() {
            Err(CouldNotAsk("stopped".into()))
        } else {
            client.find(&intent.name)
        }
    };
    let is_calling =
        || intent.caller.as_ref().is_some_and(|caller| caller.is_alive(&here).unwrap_or(true));
    if found == Ok(None) && is_calling() && now() < deadline {
        watcher.say("Waiting for an interrupted submission to end.");
        while is_calling() && now() < deadline && !watcher.is_stopped() {
            watcher.wait(0.2);
        }
        found = find_again();
    }
    let patience = workspace.sweep.grid.own_grace().unwrap_or(LAG).clamp(IN_FLIGHT, LAG);
    if found == Ok(None) && now() < intent.time + patience {
        if patience > IN_FLIGHT {
            watcher.say("A submission gave no answer; waiting to see whether its job is listed.");
        }
        watcher.wait((intent.time + patience - now()).min(patience));
        found = find_again();
    }
    let Ok(found) = found else { return Ok(found) };
    workspace.read_parts()?;
    workspace.answers.expect(&intent.name);
    let round = &mut workspace.rounds[at];
    let mut ran = workspace.collected.attempts.iter().filter_map(|run| run.origin.job.as_ref());
    let has_run = ran.any(|job| job.plan == round.plan.id && intent.jobs.contains(&job.number));
    let id = found.or(has_run.then(String::new));
    match &id {
        Some(_) => round.ledger.record(Submission { id: id.clone(), ..intent })?,
        None => round.ledger.forget(&intent.name)?,
    }
    Ok(Ok(id))
}
