//! Telling when to stop trying: one point that keeps failing, or a sweep that gets nowhere.

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;
use xsweep_worker::Outcome;
use xsweep_worker::reading::CallFailure;
use xsweep_worker::sharing::gaps;

use super::state::State;
use super::{Round, Standing, Workspace};
use crate::calibrate::is_unproven;
use crate::calibrate::trial::{self, Trial};
use crate::error::{Cause, Failure};
use crate::plan::schedule::{Left, working_seconds};
use crate::plan::{Job, Task, telling_log};
use crate::store::collected::{Attempt, Collected};
use crate::store::failed::Failed;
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
                blamed.extend(run.failed.iter().map(|failed| {
                    let latest = Failure { message: failed.describe(), ..failed.failure.clone() };
                    (failed.place, Failing { rounds: 1, latest, is_unexplained: false })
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

/// The runs of jobs from round `since` on.
fn runs_since<'w>(
    workspace: &'w Workspace<'_>,
    since: u32,
) -> impl Iterator<Item = &'w Attempt> + Clone {
    let rounds = workspace.rounds.iter().filter(move |round| round.plan.round >= since);
    rounds
        .flat_map(|round| &round.standings)
        .flat_map(|job| &job.attempts)
        .map(|run| &workspace.collected.attempts[*run])
}

/// Takes out of `left` the calls whose failure was their own, since they would only fail again, and
/// the points that have had nothing else. `is_here` counts this process's dry run too. Gives the
/// points of which nothing is then left.
pub(super) fn drop_failed_calls(
    workspace: &Workspace<'_>,
    left: &mut Vec<Left>,
    since: u32,
    is_here: bool,
) -> Vec<usize> {
    let collected = &workspace.collected;
    let dry = collected.attempts.iter().filter(|run| is_here && workspace.is_own_dry_run(run));
    let runs = runs_since(workspace, since).chain(dry);
    // A node on which nothing has worked may be at fault itself.
    let good: HashSet<_> =
        runs.clone().filter(|run| run.saved).map(|run| &run.origin.process.host).collect();
    let runs = runs.filter(|run| good.is_empty() || good.contains(&run.origin.process.host));
    let mut lasting = BTreeMap::<usize, Vec<u64>>::new();
    for Failed { place, replication, failure } in collected.failed_in(runs) {
        let is_by_chance = failure.cause == Cause::OutOfMemory
            || CallFailure::read(&failure.message).is_by_chance();
        let point = collected.holdings[*place].point;
        if (point.model().is_external() || point.own_code().is_some()) && !is_by_chance {
            lasting.entry(*place).or_default().push(*replication);
        }
    }
    let mut dropped = Vec::new();
    left.retain_mut(|left| {
        let Some(failed) = lasting.get(&left.point) else { return true };
        left.ranges = left
            .ranges
            .iter()
            .flat_map(|range| gaps(range.clone(), failed.iter().map(|one| *one..one + 1)))
            .collect();
        let has_hope = failed.len() < TRIES || collected.holdings[left.point].is_begun();
        let is_kept = has_hope && !left.ranges.is_empty();
        dropped.extend((!is_kept).then_some(left.point));
        is_kept
    });
    dropped
}

/// Why to stop, if the program has never succeeded and its calls in these runs all failed alike.
pub(super) fn hopeless<'w>(
    workspace: &'w Workspace<'_>,
    runs: impl Iterator<Item = &'w Attempt>,
) -> Option<String> {
    let collected = &workspace.collected;
    let mut trial = Trial::new(is_unproven(&collected.holdings));
    let failed = collected.failed_in(runs);
    let calls =
        failed.iter().filter(|failed| collected.holdings[failed.place].point.model().is_external());
    calls.for_each(|failed| trial.note(Some(&failed.failure.message)));
    trial.has_failed(trial::FEWEST).then(|| {
        format!(
            "the first {} calls all failed alike, so no more are made or submitted. Mend the call; or, if only some points can succeed, run one of those first",
            trial.failures
        )
    })
}

/// Why to give up, once more rounds in a row than a point gets tries have saved nothing.
pub(super) fn dead_end(workspace: &Workspace<'_>, since: u32) -> Option<String> {
    if let Some(why) = hopeless(workspace, runs_since(workspace, since)) {
        return Some(why);
    }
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
