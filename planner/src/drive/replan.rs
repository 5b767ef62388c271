//! Planning a new round from what is left and the timings so far.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;

use super::failures::{Failing, TRIES, drop_failed_calls, failing_points};
use super::join::join_ready;
use super::submit::is_stale;
use super::{Round, Standing, Workspace, leftovers};
use crate::batch::{Limit, Nodes, System};
use crate::calibrate::is_unproven;
use crate::cost::Costs;
use crate::error::Cause;
use crate::plan::schedule::{Left, Request, Schedule, schedule};
use crate::plan::write::{Draft, write_round};
use crate::plan::{Cost, Job, Plan, Task};
use crate::split::{Balance, Method};
use crate::sweep::Grid;
use crate::text::{SHOWN, counted, few, rounded, time};
use crate::{machine, store};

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
    /// For a batch system: as the sweep file says, unless a flag says otherwise.
    pub(crate) fn new(
        workspace: &Workspace<'_>,
        system: System,
        jobs: Option<usize>,
        method: Option<Method>,
    ) -> Self {
        let (grid, mut options) =
            (&workspace.sweep.grid, Self::local(workspace, system, jobs, method));
        let Request { cores, nodes, is_enforced, .. } = &mut options.request;
        (nodes.count, *is_enforced) = (grid.nodes, true);
        if nodes.are_whole {
            let told = known_node_size(workspace).or_else(|| workspace.client(system).node_size());
            let size = told.or_else(|| smallest_node_granted(workspace));
            (*cores, nodes.size_is_guessed) = (size.unwrap_or(*cores), size.is_none());
        }
        options
    }

    /// The same for this machine.
    pub(crate) fn local(
        workspace: &Workspace<'_>,
        system: System,
        jobs: Option<usize>,
        method: Option<Method>,
    ) -> Self {
        let (grid, are_whole) = (&workspace.sweep.grid, workspace.sweep.grid.cores.is_none());
        let request = Request {
            jobs: jobs.or(grid.jobs),
            method: method.unwrap_or(grid.method),
            cores: grid.cores.unwrap_or_else(machine::cores),
            nodes: Nodes { count: 1, are_whole, size_is_guessed: are_whole },
            max_walltime: grid.max_walltime,
            is_enforced: false,
            shortest_job: 0.0,
        };
        let since = workspace.rounds.last().map_or(0, |round| round.plan.round) + 1;
        Self { system, request, since }
    }
}

/// What the newest round was told, unless the sweep has changed since.
fn known_node_size(workspace: &Workspace<'_>) -> Option<usize> {
    let plan = &workspace.rounds.last().filter(|_| !is_stale(workspace))?.plan;
    (plan.nodes.are_whole && !plan.nodes.size_is_guessed).then_some(plan.cores)
}

/// Among the whole nodes that a batch system has given this sweep.
fn smallest_node_granted(workspace: &Workspace<'_>) -> Option<usize> {
    let rounds = workspace.rounds.iter().filter(|round| round.plan.nodes.are_whole);
    let jobs = rounds.flat_map(|round| &round.standings).filter(|job| job.batch_id.is_some());
    let runs = jobs.flat_map(|job| &job.attempts).map(|run| &workspace.collected.attempts[*run]);
    runs.filter_map(|run| run.origin.threads).min()
}

#[derive(Debug)]
pub(crate) struct Planned {
    /// Whether the workspace has a new round.
    pub(crate) is_new: bool,
    /// Whether some work of a job that is gone was left with a worker that may be running it.
    pub(crate) is_held_back: bool,
    pub(crate) balances: Vec<(Method, Balance)>,
    pub(crate) warnings: Vec<String>,
    /// Why some points are in no job.
    pub(crate) left_out: Vec<String>,
}

/// Plans what nobody has done or is doing, and writes the round unless it would be empty.
pub(crate) fn replan(workspace: &mut Workspace<'_>, options: Options) -> Result<Planned> {
    join_ready(workspace)?;
    workspace.collected.check_goals()?;
    let (mut left, is_held_back) = leftovers::reclaim(workspace)?;
    let failing = failing_points(workspace, options.since)?;
    workspace
        .rounds
        .iter_mut()
        .filter(|round| !round.is_active())
        .for_each(Round::keep_only_outline);
    let dropped =
        drop_failed_calls(workspace, &mut left, options.since, !options.request.is_enforced);
    let costs = workspace.costs();
    let name = |point: usize| workspace.catalogue.points[point];
    left.retain(|left| failing.get(&left.point).is_none_or(|point| point.rounds < TRIES));
    let Schedule { method, balances, mut jobs, costs: mut prices, too_long, cramped } =
        schedule(&left, &costs, options.request);

    let limit = options.request.max_walltime;
    let mut left_out = few(failing
        .iter()
        .filter(|(_, point)| point.rounds >= TRIES)
        .map(|(point, failing)| format!("gave up on {}; {}", name(*point), failing.latest)));
    left_out.extend(dropped.first().map(|first| match dropped.len() - 1 {
        0 => format!("gave up on {}, where a call failed", name(*first)),
        more => format!("gave up on {} and {more} more, where calls failed", name(*first)),
    }));
    left_out.extend(few(too_long.iter().map(|&(point, seconds)| {
        format!(
            "one replication of {} needs about {}, too long for max_walltime = {}; raise that, or shorten the run",
            name(point),
            time(seconds),
            time(limit as f64)
        )
    })));
    let mut warnings = doubts(&costs, &left);
    drop((costs, left));
    if cramped > 0 && options.request.is_enforced {
        warnings.push(format!(
            "{} may not fit max_walltime; what they leave goes into a further round. More jobs would avoid that",
            counted(cramped, "job")
        ));
    }
    if is_held_back && !workspace.standings().any(Standing::is_at_work) {
        warnings.push(format!(
            "some calls may still be running in a silent worker, and are left out; `xsweep run` watches it for {} and then runs them",
            time(workspace.sweep.grid.silence)
        ));
    }
    if options.request.nodes.size_is_guessed && options.request.is_enforced && method.is_some() {
        warnings.push(format!(
            "the batch system did not say how many cores a node has, so times and costs assume this machine's {}. Later rounds use what jobs were granted",
            options.request.cores
        ));
    }
    if let Some(method) = method {
        put_suspects_last(workspace, &mut jobs, &failing);
        raise_memory(&mut jobs, &mut prices, &failing, unasked_memory(workspace, options.request));
        if workspace.rounds.last().is_some_and(|round| round.plan.stage.is_some()) {
            halve_walltimes(&mut jobs, options.request);
        }
        let (request, system) = (Request { method, ..options.request }, options.system);
        add_round(workspace, Draft { jobs, costs: prices, request, system, stage: None })?;
    }
    Ok(Planned { is_new: method.is_some(), is_held_back, balances, warnings, left_out })
}

pub(super) fn add_round(workspace: &mut Workspace<'_>, draft: Draft) -> Result<()> {
    workspace.provide()?;
    let number = workspace.folders.round_numbers()?.last().map_or(1, |last| last + 1);
    let Workspace { sweep, catalogue, folders, collected, .. } = &*workspace;
    let mut plan = draft.into_plan(sweep, catalogue, folders.round(number), number);
    let ended = collected.attempts.iter().filter(|run| run.outcome.is_some());
    plan.ended_parts = ended.map(|run| store::digest(&run.part)).collect();
    plan.recomputes = collected.is_recomputing;
    plan.asks_no_memory = workspace.rounds.last().is_some_and(|round| round.plan.asks_no_memory)
        && !is_stale(workspace);
    plan.is_unproven = is_unproven(&collected.holdings);
    meet_limits(&mut plan, &sweep.grid);
    write_round(&plan, &sweep.grid, folders)?;
    workspace.add_round(plan)
}

fn meet_limits(plan: &mut Plan, grid: &Grid) {
    let (get, cores) = (|limit| grid.limits.get(limit), plan.cores as u64);
    let of_job = |whole, each| get(whole).or(get(each).map(|size| size * cores));
    // Built-in models are only known to need no less than their fit, so they keep what they would get unasked.
    let default =
        of_job(Limit::DefaultMemory, Limit::DefaultMemoryPerCore).filter(|_| !plan.runs_programs());
    let most = of_job(Limit::MaxMemory, Limit::MaxMemoryPerCore).unwrap_or(u64::MAX);
    for job in &mut plan.jobs {
        job.walltime_seconds = grid.allowed_walltime(job.walltime_seconds);
        let wanted = job.memory_mib.map(|size| size.max(default.unwrap_or(0)));
        job.memory_mib = wanted.max(get(Limit::MinMemory)).map(|size| size.min(most));
    }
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
    let rank = |&Task { point, .. }: &Task| {
        (
            smallest.get(&places[point].0).is_some_and(|least| places[point].1 >= *least),
            failing.contains_key(&point),
        )
    };
    jobs.iter_mut().for_each(|job| job.tasks.sort_by_key(rank));
}

/// The MiB that a job is taken to get if it asks for none. A whole node has no more to give.
fn unasked_memory(workspace: &Workspace<'_>, request: Request) -> Option<u64> {
    let get = |limit| workspace.sweep.grid.limits.get(limit);
    let each = get(Limit::DefaultMemoryPerCore).unwrap_or(1024);
    (request.is_enforced && !request.nodes.are_whole)
        .then(|| get(Limit::DefaultMemory).unwrap_or(each * request.cores as u64))
}

/// Doubles a job's request for each time that one of its points ran out of memory.
fn raise_memory(
    jobs: &mut [Job],
    costs: &mut HashMap<usize, Cost>,
    failing: &BTreeMap<usize, Failing>,
    unasked: Option<u64>,
) {
    let times = |point: &usize| match failing.get(point) {
        Some(point) if point.latest.cause == Cause::OutOfMemory => point.rounds.max(1),
        // Some systems kill without a word, so a second such death is put down to memory.
        Some(point) if point.is_unexplained => point.rounds.saturating_sub(1),
        _ => 0,
    };
    for job in jobs {
        let times = job.tasks.iter().map(|task| times(&task.point)).max().unwrap_or(0);
        job.memory_mib = job.memory_mib.or(unasked.filter(|_| times > 0)).map(|size| size << times);
    }
    for (point, cost) in costs {
        cost.bytes = cost.bytes.map(|bytes| bytes * (1 << times(point)) as f32);
    }
}

/// The paper's step after its ramp: risk only half the allowed time before fitting again. Jobs
/// of a few long replications are spared, since stopping one would waste much of it.
fn halve_walltimes(jobs: &mut [Job], request: Request) {
    for job in jobs {
        if job.tasks.iter().map(Task::count).sum::<u64>()
            >= 20 * request.cores as u64 * u64::from(request.nodes.count)
        {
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
        plan.describe_jobs(plan.jobs.len()),
        plan.stage
            .map_or(plan.method.to_string(), |stage| format!("calibration stage {}", stage.number)),
        rounded(seconds().sum::<f64>() * plan.billed_cores() / 3600.0),
        time(seconds().fold(0.0, f64::max)),
    )
}
