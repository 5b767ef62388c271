//! Telling when to stop trying: one point that keeps failing, or a sweep that gets nowhere.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;
use xsweep_worker::Outcome;

use super::state::State;
use super::{Round, Standing, Workspace};
use crate::error::{Cause, Failure};
use crate::plan::schedule::working_seconds;
use crate::plan::{Job, Task, telling_log};
use crate::store::collected::{Attempt, Collected};
use crate::text::time;

pub(crate) const TRIES: usize = 3;

/// A point that has failed and is not finished.
#[derive(Debug)]
pub(crate) struct Failing {
    /// Rounds in which it failed and none of its replications finished.
    pub(crate) rounds: usize,
    pub(crate) latest: Failure,
    /// Whether its job was lost then, with no reason given.
    pub(crate) is_unexplained: bool,
}

/// The unfinished points that have failed in round `since` or later.
pub(crate) fn failing_points(
    workspace: &mut Workspace<'_>,
    since: u32,
) -> Result<BTreeMap<usize, Failing>> {
    let has_death = |round: &&mut Round| {
        round.standings.iter().any(|job| job.state != State::Done && !job.attempts.is_empty())
    };
    let rounds = workspace.rounds.iter_mut().filter(|round| round.plan.round >= since);
    rounds.filter(has_death).try_for_each(Round::load_whole)?;
    let collected = &workspace.collected;
    let mut all = BTreeMap::<usize, Failing>::new();
    for round in workspace
        .rounds
        .iter()
        .filter(|round| round.plan.round >= since && round.plan.stage.is_none())
    {
        let (mut blamed, mut advanced) = (BTreeMap::new(), HashSet::<usize>::new());
        for (job, standing) in round.jobs() {
            for run in standing.attempts.iter().map(|run| &collected.attempts[*run]) {
                advanced.extend(&run.advanced);
                let failures = run.failures.iter();
                blamed.extend(failures.map(|(point, failure)| {
                    (*point, Failing { rounds: 1, latest: failure.clone(), is_unexplained: false })
                }));
                match run.outcome {
                    Some(Outcome::OutOfTime) => blamed.extend(overruns(workspace, run)),
                    None | Some(Outcome::Stopped) if !standing.state.is_active() => {
                        blamed.extend(point_at_death(collected, round, job, standing));
                    }
                    _ => {}
                }
            }
        }
        for (point, new) in
            blamed.into_iter().filter(|(point, _)| collected.holdings[*point].left() > 0)
        {
            let earlier = all.get(&point).map_or(0, |failing| failing.rounds);
            let rounds = earlier + if advanced.contains(&point) { 0 } else { new.rounds };
            all.insert(point, Failing { rounds, ..new });
        }
    }
    Ok(all)
}

/// The points of which one replication took most of a job. One that had all the time there is
/// gets no second try.
fn overruns(workspace: &Workspace<'_>, run: &Attempt) -> Vec<(usize, Failing)> {
    let most = working_seconds(workspace.sweep.grid.max_walltime as f64);
    let long = run.cuts.iter().filter(|(_, seconds)| **seconds > run.wall_seconds / 2.0);
    let failing = |(&point, &seconds): (&usize, &f64)| {
        let message = format!(
            "a replication ran for {} without finishing; it may be too long for max_walltime",
            time(seconds)
        );
        let rounds = if seconds > 0.9 * most { TRIES } else { 1 };
        (
            point,
            Failing {
                rounds,
                latest: Failure { cause: Cause::Other, message },
                is_unexplained: false,
            },
        )
    };
    long.map(failing).collect()
}

/// The point that a job had come to when it was killed.
fn point_at_death(
    collected: &Collected<'_>,
    round: &Round,
    job: &Job,
    standing: &Standing,
) -> Option<(usize, Failing)> {
    // One that had begun to help others had got past its own list.
    if standing.attempts.iter().any(|run| collected.attempts[*run].took_after.is_some()) {
        return None;
    }
    let is_unfinished = |task: &Task| {
        let place = *collected.places(&round.plan.points[task.point]).first()?;
        task.missing_from(&collected.holdings[place]).next().map(|_| place)
    };
    let (cause, is_unexplained) =
        (standing.cause, standing.state == State::Lost && standing.batch_id.is_some());
    let remedy = if cause == Cause::OutOfMemory { "; raise `memory` under [grid]" } else { "" };
    let message = format!("its job died while running it ({}){remedy}", standing.reason);
    Some((
        job.tasks.iter().find_map(is_unfinished)?,
        Failing { rounds: 1, latest: Failure { cause, message }, is_unexplained },
    ))
}

/// Why to give up, once more rounds in a row than a point gets tries have saved nothing.
pub(super) fn dead_end(workspace: &Workspace<'_>, since: u32) -> Option<String> {
    let is_barren = |round: &&Round| {
        round.plan.round >= since
            && round.plan.stage.is_none()
            && round.standings.iter().all(|standing| {
                !standing.state.is_active()
                    && standing.attempts.iter().all(|run| !workspace.collected.attempts[*run].saved)
            })
    };
    let barren = workspace.rounds.iter().rev().take_while(is_barren).count();
    let round = workspace.rounds.last().filter(|_| barren > TRIES)?;
    let job = round.standings.first()?;
    let log = telling_log(&round.folder, job.number);
    let text = String::from_utf8_lossy(&std::fs::read(&log).unwrap_or_default()).into_owned();
    let last_line =
        text.lines().next_back().map(|line| format!("; {} ends: {line}", log.display()));
    Some(format!(
        "{barren} rounds in a row saved nothing. Job 1 of the last: {}; {}{}",
        job.state,
        job.reason,
        last_line.unwrap_or_default()
    ))
}
