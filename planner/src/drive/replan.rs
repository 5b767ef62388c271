//! Planning a new round from what is left and the timings so far.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;

use super::Workspace;
use super::failures::{Failing, TRIES, failing_points};
use crate::batch::System;
use crate::cost::Costs;
use crate::error::Cause;
use crate::plan::schedule::{Left, Request, Schedule, schedule, without};
use crate::plan::write::{Draft, write_round};
use crate::plan::{Job, Task};
use crate::split::{Balance, Method};
use crate::text::{SHOWN, counted, few, rounded, time};

/// A prediction this many times beyond the largest size timed is worth a warning.
pub(super) const FAR: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Options {
    pub(crate) system: System,
    pub(crate) request: Request,
    /// Failures count from this round on.
    pub(crate) since: u32,
}

impl Options {
    /// As the sweep file says, unless a flag says otherwise.
    pub(crate) fn new(
        workspace: &Workspace<'_>,
        system: System,
        jobs: Option<usize>,
        method: Option<Method>,
    ) -> Self {
        let grid = &workspace.sweep.grid;
        let request = Request {
            jobs: jobs.or(grid.jobs),
            method: method.unwrap_or(grid.method),
            cores: grid.cores,
            max_walltime: grid.max_walltime,
            is_enforced: true,
            shortest_job: 0.0,
        };
        Self {
            system,
            request,
            since: workspace.rounds.last().map_or(0, |round| round.plan.round) + 1,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Planned {
    /// Whether the workspace has a new round.
    pub(crate) is_new: bool,
    pub(crate) balances: Vec<(Method, Balance)>,
    pub(crate) warnings: Vec<String>,
    /// Why some points are in no job.
    pub(crate) left_out: Vec<String>,
}

/// What nobody has done or is doing, in order of series and size. Needs a recent survey.
pub(crate) fn unclaimed(workspace: &Workspace<'_>) -> Vec<Left> {
    let collected = &workspace.collected;
    let mut claims = HashMap::<usize, Vec<_>>::new();
    for round in workspace.rounds.iter().filter(|round| round.plan.seed == workspace.sweep.seed) {
        let mut places = HashMap::new();
        let active = round.jobs().filter(|(_, standing)| standing.state.is_active());
        for &Task(point, first, end) in active.flat_map(|(job, _)| &job.tasks) {
            for &place in
                &*places.entry(point).or_insert_with(|| collected.places(&round.plan.points[point]))
            {
                claims.entry(place).or_default().push(first..end);
            }
        }
    }
    let left = |&point: &usize| {
        let holding = &collected.holdings[point];
        let ranges = without(holding.missing(), &mut claims.remove(&point).unwrap_or_default());
        (!ranges.is_empty()).then_some(Left { point, ranges, longest_cut: holding.longest_cut })
    };
    workspace.catalogue.series.iter().flat_map(|series| &series.points).filter_map(left).collect()
}

/// Plans what is [`unclaimed`], and writes the round unless it would be empty.
pub(crate) fn replan(workspace: &mut Workspace<'_>, options: Options) -> Result<Planned> {
    let (costs, failing) = (workspace.costs(), failing_points(workspace, options.since));
    let name = |point: usize| workspace.catalogue.points[point];
    let mut left = unclaimed(workspace);
    left.retain(|left| failing.get(&left.point).is_none_or(|point| point.rounds < TRIES));
    let Schedule { method, balances, mut jobs, too_long, cramped } =
        schedule(&left, &costs, options.request);

    let limit = options.request.max_walltime;
    let mut left_out = few(failing
        .iter()
        .filter(|(_, point)| point.rounds >= TRIES)
        .map(|(point, failing)| format!("gave up on {}; {}", name(*point), failing.latest)));
    left_out.extend(few(too_long.iter().map(|&(point, seconds)| {
        format!(
            "one replication of {} needs about {}, too long for max_walltime = {}; raise that, or shorten the run",
            name(point),
            time(seconds),
            time(limit as f64)
        )
    })));
    let mut warnings = doubts(&costs, &left);
    if cramped > 0 && options.request.is_enforced {
        warnings.push(format!(
            "{} may not fit max_walltime; what they leave goes into a further round. More jobs would avoid that",
            counted(cramped, "job")
        ));
    }
    if let Some(method) = method {
        put_suspects_last(workspace, &mut jobs, &failing);
        raise_memory(&mut jobs, &failing);
        if workspace.rounds.last().is_some_and(|round| round.plan.stage.is_some()) {
            halve_walltimes(&mut jobs, options.request);
        }
        add_round(workspace, Draft { jobs, method, system: options.system, stage: None })?;
    }
    Ok(Planned { is_new: method.is_some(), balances, warnings, left_out })
}

pub(super) fn add_round(workspace: &mut Workspace<'_>, draft: Draft) -> Result<()> {
    let number = workspace.folders.round_numbers()?.last().map_or(1, |last| last + 1);
    let plan =
        write_round(workspace.sweep, workspace.catalogue, &workspace.folders, number, draft)?;
    workspace.add_round(plan)
}

/// A point that kills its worker must not stand in front of others. What made it fail, such as
/// memory, will likely do the same to the larger sizes of its series.
fn put_suspects_last(
    workspace: &Workspace<'_>,
    jobs: &mut [Job],
    failing: &BTreeMap<usize, Failing>,
) {
    let places = &workspace.catalogue.places;
    let mut smallest = HashMap::new();
    for (series, n) in failing.keys().map(|point| places[*point]) {
        smallest.entry(series).and_modify(|least: &mut f64| *least = least.min(n)).or_insert(n);
    }
    let rank = |&Task(point, ..): &Task| {
        (
            smallest.get(&places[point].0).is_some_and(|least| places[point].1 >= *least),
            failing.contains_key(&point),
        )
    };
    jobs.iter_mut().for_each(|job| job.tasks.sort_by_key(rank));
}

/// Doubles a fitted request for each time that one of the job's points ran out of memory.
fn raise_memory(jobs: &mut [Job], failing: &BTreeMap<usize, Failing>) {
    for job in jobs {
        let own = job.tasks.iter().filter_map(|task| failing.get(&task.0));
        let times = own
            .filter(|point| point.latest.cause == Cause::OutOfMemory)
            .map(|point| point.rounds.max(1))
            .max();
        job.memory_mib = job.memory_mib.map(|size| size << times.unwrap_or(0));
    }
}

/// The paper's step after its ramp: risk only half the allowed time before fitting again. Jobs
/// of a few long replications are spared, since stopping one would waste much of it.
fn halve_walltimes(jobs: &mut [Job], request: Request) {
    for job in jobs {
        if job.tasks.iter().map(|task| task.2 - task.1).sum::<u64>() >= 20 * request.cores as u64 {
            job.walltime_seconds = job.walltime_seconds.min((request.max_walltime / 2).max(60));
        }
    }
}

/// The largest size left of each series that has work left.
pub(super) fn reaches(costs: &Costs<'_>, left: &[Left]) -> BTreeMap<usize, f64> {
    left.iter().map(|left| costs.catalogue.places[left.point]).collect()
}

/// Where the predictions for `left` stand on little.
pub(crate) fn doubts(costs: &Costs<'_>, left: &[Left]) -> Vec<String> {
    let reaches = reaches(costs, left);
    let remedy = "`xsweep calibrate` with a larger --budget would help";
    let doubt = |(&series, &n): (&usize, &f64)| {
        let curve = costs.curves[series].as_ref()?;
        let doubt = match curve.reach() {
            Some(timed) if n <= FAR * timed => return None,
            Some(timed) => {
                format!("extrapolating far, from n = {timed} to {n} ({}×)", rounded(n / timed))
            }
            None if curve.is_guess() => {
                "no replication finished, so its cost is a guess".to_owned()
            }
            None => "extrapolating far, from the first moments of a replication".to_owned(),
        };
        Some((series, doubt))
    };
    // Finding a label takes a look at every series, so only those shown get one.
    let label = |(at, (series, doubt)): (usize, (usize, String))| {
        if at < SHOWN {
            format!("{}: {doubt}; {remedy}", costs.catalogue.label(series))
        } else {
            doubt
        }
    };
    let mut doubts = few(reaches.iter().filter_map(doubt).enumerate().map(label));
    let untimed = reaches.keys().filter(|series| costs.curves[**series].is_none()).count();
    if untimed > 0 {
        doubts.push(format!(
            "{untimed} series have no timings, so their cost is extrapolated from others; {remedy}"
        ));
    }
    doubts
}

/// One line on the newest round.
pub(crate) fn summary(workspace: &Workspace<'_>) -> String {
    let Some(plan) = workspace.rounds.last().map(|round| &round.plan) else { return String::new() };
    let seconds = || plan.jobs.iter().map(|job| job.predicted_seconds);
    format!(
        "Round {}: {}, {}, {} CPU hours predicted, the longest job {}.",
        plan.round,
        counted(plan.jobs.len(), "job"),
        plan.stage
            .map_or(plan.method.to_string(), |stage| format!("calibration stage {}", stage.number)),
        rounded(seconds().sum::<f64>() * plan.cores as f64 / 3600.0),
        time(seconds().fold(0.0, f64::max)),
    )
}
