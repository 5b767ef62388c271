//! From what is left and what it costs to jobs with walltimes. Pure.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use xsweep_worker::sharing::{Stretches, gaps};

use super::{Cost, Job, Task, Unit, stretch};
use crate::batch::Nodes;
use crate::cost::{Costs, Prediction};
use crate::split::{Balance, Item, MAX_JOBS, Method, Share, Split, split};

/// A walltime is the prediction two deviations up, on the slowest host, times this...
const MARGIN: f64 = 1.15;
/// ...plus this many seconds for starting and saving.
const STARTUP: f64 = 60.0;
/// Leftovers are not spread over jobs shorter than this; queueing would cost more than it gains.
pub(crate) const SHORTEST_LATER_JOB: f64 = 60.0;
/// The cost assumed where every attempt at timing failed.
const UNTIMED: Prediction = Prediction { value: 1.0, sigma: 1.0 };
/// The deviation of ln(time) above which a prediction is shaky.
const SHAKY: f64 = 0.6;
/// What work of unknown length could take, as times its guess: more than any walltime leaves.
const BOUNDLESS: f64 = 1e9;
const MEMORY_MARGIN: f64 = 1.25;
/// For the worker itself, the shell and the user's set-up lines.
const WORKER_MIB: f64 = 256.0;

/// Work on one point that nobody has done or is doing.
#[derive(Clone, Debug)]
pub(crate) struct Left {
    pub(crate) point: usize,
    pub(crate) unit: Unit,
    pub(crate) ranges: Vec<Range<u64>>,
    /// The longest that one of them has run without finishing.
    pub(crate) longest_cut: f64,
}

impl Left {
    pub(crate) fn count(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    /// Without it, as few as fit `max_walltime`.
    pub(crate) jobs: Option<usize>,
    pub(crate) method: Method,
    /// Of each node.
    pub(crate) cores: usize,
    pub(crate) nodes: Nodes,
    pub(crate) max_walltime: u64,
    /// Whether a batch system will hold the jobs to their walltimes.
    pub(crate) is_enforced: bool,
    /// Use fewer jobs than asked rather than make them shorter than this.
    pub(crate) shortest_job: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Schedule {
    pub(crate) method: Option<Method>,
    pub(crate) balances: Vec<(Method, Balance)>,
    pub(crate) jobs: Vec<Job>,
    /// Of the points in those jobs.
    pub(crate) costs: HashMap<usize, Cost>,
    /// Points left out, with the seconds of one replication.
    pub(crate) too_long: Vec<(usize, f64)>,
    /// Jobs that would want more than `max_walltime`.
    pub(crate) cramped: usize,
}

/// The part of a walltime that a worker uses; the rest is for saving and for late clocks.
pub(crate) fn working_seconds(walltime: f64) -> f64 {
    walltime - (walltime / 50.0).clamp(10.0, 120.0).min(walltime / 4.0)
}

/// Whether to plan leftovers now, given the jobs still at work and those waiting to start.
/// Waiting for all would idle behind one slow node; not waiting would make a round of each loss.
pub(crate) fn is_time_to_replan(newest_round: usize, working: usize, waiting: usize) -> bool {
    waiting == 0 && 2 * working <= newest_round
}

/// Work on one point, with the expected and the cautious cost of each unit.
struct Costed<'a> {
    left: Cow<'a, Left>,
    seconds: f64,
    cautious: f64,
    /// The threads that one unit can use.
    threads: f64,
    /// Those that it always takes.
    own_cores: f64,
    memory: Option<f64>,
    /// The bytes to allow where `memory` is not known.
    unmeasured_bytes: f64,
    is_unknown: bool,
}

/// Prices what can be run, dividing what is longer than a worker's share or than a job can be.
fn price<'a>(left: &'a [Left], costs: &Costs<'_>, request: Request) -> (Vec<Costed<'a>>, Schedule) {
    let (limit, cores) = (request.max_walltime as f64, request.cores as f64);
    let (longest, caution) = (limit - STARTUP.min(limit / 3.0), costs.slowest() * MARGIN);
    let predict = |left: &Left| costs.seconds(left.point).unwrap_or(UNTIMED);
    let stretches = |left: &Left| Stretches::of(costs.catalogue.points[left.point]);
    let replications = |left: &Left| match left.unit {
        Unit::Stretch(_) => left.count() as f64 / stretches(left).unwrap_or(1) as f64,
        _ => left.count() as f64,
    };
    let total: f64 = left.iter().map(|left| predict(left).value * replications(left)).sum();
    let most_jobs = (total / cores / request.shortest_job).ceil();
    let jobs = (request.jobs.unwrap_or(1) as f64).min(most_jobs).max(1.0);
    let (mut costed, mut schedule) = (Vec::new(), Schedule::default());
    for left in left {
        let (Prediction { value, sigma }, point) = (predict(left), left.point);
        let (model, doubt) = (costs.catalogue.points[point].model(), (2.0 * sigma).exp());
        let fitting = if request.is_enforced { longest * cores / caution / doubt } else { total };
        let share = (total / jobs / f64::from(request.nodes.count)).min(fitting);
        let parts = match left.unit {
            Unit::Replication if value <= share * (1.0 + 1e-9) => None,
            Unit::Join(_) => None,
            _ => stretches(left),
        };
        let is_whole = parts.is_none() && left.unit == Unit::Replication;
        // A call also pays for the cores that are too few for another beside it.
        let own_cores = (costs.catalogue.points[point].cores() as f64).min(cores);
        let share_of_job = cores / (cores / own_cores).floor();
        let threads = if model.is_parallel() && is_whole { cores } else { share_of_job };
        // A join keeps what it has done when stopped, and there is no telling what it needs.
        let is_unknown = costs.is_unknown(point) || matches!(left.unit, Unit::Join(_));
        let seconds = value * (share_of_job / own_cores) / parts.unwrap_or(1) as f64;
        // A shaky prediction has to be far over the limit, and a guess is given its chance.
        let surely = seconds / threads / if sigma < SHAKY { 1.0 } else { doubt };
        if request.is_enforced && surely > working_seconds(limit) && !is_unknown {
            schedule.too_long.push((point, value * (share_of_job / own_cores) / threads));
            continue;
        }
        let (memory, unmeasured_bytes) = (costs.memory(point), model.properties().unmeasured_bytes);
        let cost = schedule.costs.entry(point).or_insert(Cost {
            seconds: (value as f32).clamp(1e-12, 1e14),
            doubt: if is_unknown { BOUNDLESS } else { doubt.min(BOUNDLESS) } as f32,
            bytes: memory.map(|bytes| bytes as f32),
            stretches: 0,
        });
        cost.stretches = cost.stretches.max(parts.unwrap_or(0));
        let cautious = (seconds * doubt * caution).min(longest * threads);
        let seconds = if let Unit::Join(_) = left.unit { cautious.min(seconds) } else { seconds };
        let mut add = |left| {
            costed.push(Costed {
                left,
                seconds,
                cautious,
                threads,
                own_cores,
                memory,
                unmeasured_bytes,
                is_unknown,
            });
        };
        match parts {
            Some(parts) => stretch::divide(left, parts, value / share)
                .into_iter()
                .map(Cow::Owned)
                .for_each(add),
            None => add(Cow::Borrowed(left)),
        }
    }
    (costed, schedule)
}

/// Divides `left`, given in order of series and size.
pub(crate) fn schedule(left: &[Left], costs: &Costs<'_>, request: Request) -> Schedule {
    let limit = request.max_walltime as f64;
    let cores = request.cores as f64 * f64::from(request.nodes.count);
    let startup = STARTUP.min(limit / 3.0);
    let (costed, priced) = price(left, costs, request);
    if costed.is_empty() {
        return priced;
    }
    let items: Vec<_> =
        costed.iter().map(|one| Item { count: one.left.count(), seconds: one.seconds }).collect();
    let total = |each: fn(&Costed<'_>) -> f64| {
        costed.iter().zip(&items).map(|(one, item)| each(one) * item.count as f64).sum::<f64>()
            / cores
    };
    let fewest =
        (total(|one| one.cautious) / (limit - startup)).ceil().clamp(1.0, MAX_JOBS as f64) as usize;
    let worthwhile = (total(|one| one.seconds) / request.shortest_job).ceil() as usize;
    let mut count = request.jobs.map_or(fewest, |jobs| jobs.min(worthwhile.max(fewest)));
    loop {
        let Split { method, jobs, balances } = split(&items, count, request.method);
        let jobs: Vec<_> =
            jobs.iter().map(|shares| job(shares, &costed, request, limit - startup)).collect();
        let cramped =
            jobs.iter().filter(|(_, needed)| needed + startup > limit * (1.0 + 1e-9)).count();
        // Uneven jobs may need more than the fewest, but never over twice as many.
        let can_grow = request.jobs.is_none()
            && jobs.len() == count
            && count < (2 * fewest).min(MAX_JOBS as usize);
        if cramped > 0 && can_grow {
            count = (count + count.div_ceil(16)).min(MAX_JOBS as usize);
            continue;
        }
        let jobs = jobs.into_iter().map(|(job, needed)| {
            let minutes = ((needed + startup) / 60.0).ceil();
            Job { walltime_seconds: (60.0 * minutes).min(limit) as u64, ..job }
        });
        return Schedule {
            method: Some(method),
            balances: balances.into(),
            jobs: jobs.collect(),
            cramped,
            ..priced
        };
    }
}

/// A job without its walltime, and the seconds that it should be allowed.
fn job(shares: &[Share], costed: &[Costed<'_>], request: Request, longest: f64) -> (Job, f64) {
    let cores = request.cores as f64 * f64::from(request.nodes.count);
    let own = || shares.iter().map(|share| (&costed[share.item], share.count as f64));
    // No number of cores shortens a job below its longest replication.
    let elapsed = |each: fn(&Costed<'_>) -> f64| {
        let longest = own().map(|(one, _)| each(one) / one.threads).fold(0.0, f64::max);
        longest.max(own().map(|(one, count)| each(one) * count).sum::<f64>() / cores)
    };
    // A replication that is cut short is lost, so one of unknown length gets all the time there is.
    let room = |one: &Costed<'_>| {
        if one.is_unknown { longest } else { longest.min(4.0 * one.left.longest_cut) }
    };
    let after_cut = own().map(|(one, _)| room(one)).fold(0.0, f64::max);
    let narrowest = own().map(|(one, _)| one.own_cores).fold(f64::INFINITY, f64::min);
    let at_once =
        own().map(|(_, count)| count).sum::<f64>().min((request.cores as f64 / narrowest).floor());
    let allowance = |one: &Costed<'_>| one.memory.unwrap_or(one.unmeasured_bytes);
    // A whole node comes with all its memory.
    let is_measured = own().any(|(one, _)| one.memory.is_some()) && !request.nodes.are_whole;
    let bytes = own().map(|(one, _)| allowance(one)).reduce(f64::max).filter(|_| is_measured);
    let job = Job {
        predicted_seconds: elapsed(|one| one.seconds),
        walltime_seconds: 0,
        memory_mib: bytes
            .map(|bytes| (bytes * at_once * MEMORY_MARGIN / 1048576.0 + WORKER_MIB) as u64),
        tasks: shares.iter().flat_map(|share| tasks(share, &costed[share.item].left)).collect(),
    };
    (job, elapsed(|one| one.cautious).max(after_cut))
}

/// Where a share falls among the ranges that are left.
fn tasks(share: &Share, left: &Left) -> Vec<Task> {
    let (mut skip, mut count, mut tasks) = (share.skip, share.count, Vec::new());
    for range in &left.ranges {
        let first = range.end.min(range.start + skip);
        let end = range.end.min(first + count);
        (skip, count) = (skip - (first - range.start), count - (end - first));
        tasks.extend((first < end).then_some(Task::new(left.point, left.unit, first..end)));
    }
    tasks
}

/// The parts of sorted `ranges` outside all of `taken`.
pub(crate) fn without(ranges: Vec<Range<u64>>, taken: &mut [Range<u64>]) -> Vec<Range<u64>> {
    taken.sort_by_key(|range| range.start);
    ranges.into_iter().flat_map(|range| gaps(range, taken.iter().cloned())).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cost::Catalogue;
    use crate::sweep::Sweep;
    use crate::testing::{seeded, sweep, timing};

    const REQUEST: Request = Request {
        jobs: None,
        method: Method::Auto,
        cores: 1,
        nodes: Nodes::ONE,
        max_walltime: 3600,
        is_enforced: true,
        shortest_job: 0.0,
    };

    fn planned(
        sweep: &Sweep,
        cost: impl Fn(f64) -> f64,
        ranges: &[Range<u64>],
        request: Request,
    ) -> Schedule {
        let catalogue = Catalogue::of(sweep);
        let timed = catalogue.points.iter().zip(&catalogue.places);
        let timings: Vec<_> =
            timed.map(|(point, place)| timing(point, "a", cost(place.1))).collect();
        let points = catalogue.series.iter().flat_map(|series| &series.points);
        let left: Vec<_> = points
            .map(|&point| Left {
                point,
                unit: Unit::Replication,
                ranges: ranges.to_vec(),
                longest_cut: 0.0,
            })
            .collect();
        schedule(&left, &Costs::new(&catalogue, &timings), request)
    }

    proptest! {
        #![proptest_config(seeded(250))]

        #[test]
        fn every_replication_is_in_exactly_one_job(
            (from, span, step) in (2..60u32, 0..40u32, 1..9u32),
            (replications, jobs, exponent) in (1..50u64, 1..70usize, -1.0..5.0f64),
            method in prop::sample::select(&[Method::Auto, Method::EqualArea, Method::Contiguous, Method::Striped][..]),
            mut taken in prop::collection::vec((1..50u64, 1..9u64).prop_map(|(at, count)| at..at + count), 0..4),
        ) {
            let sweep = sweep(&format!("ports = '{from}..{}:{step}'\nscale = [1, 3]", from + span));
            let ranges = without(std::iter::once(0..replications).collect(), &mut taken);
            let request = Request { jobs: Some(jobs), method, ..REQUEST };
            let schedule = planned(&sweep, |n| 1e-7 * n.powf(exponent), &ranges, request);
            let mut times_planned = vec![vec![0; replications as usize]; sweep.points().count()];
            for job in &schedule.jobs {
                prop_assert!(!job.tasks.is_empty());
                for &Task { point, first, end, .. } in &job.tasks {
                    prop_assert!(first < end);
                    (first..end).for_each(|index| times_planned[point][index as usize] += 1);
                }
            }
            let is_left = |index| i32::from(!taken.iter().any(|range| range.contains(&index)));
            let expected: Vec<_> = (0..replications).map(is_left).collect();
            prop_assert!(times_planned.iter().all(|point| *point == expected));
            let units = if schedule.method == Some(Method::Striped) { expected.iter().sum() } else { 1 };
            prop_assert_eq!(schedule.jobs.len(), jobs.min(times_planned.len() * units as usize));
        }
    }

    #[test]
    fn without_a_job_count_every_job_fits_the_limit_with_room_to_spare() {
        for method in [Method::Auto, Method::Contiguous] {
            let all = std::slice::from_ref(&(0..1000));
            let schedule = planned(
                &sweep("ports = '2..200'"),
                |n| 1e-7 * n.powi(3),
                all,
                Request { method, ..REQUEST },
            );
            // 11.2 hours of work.
            assert!((14..22).contains(&schedule.jobs.len()) && schedule.cramped == 0);
            for job in schedule.jobs {
                assert!(job.walltime_seconds <= 3600);
                assert!(job.walltime_seconds as f64 > 1.2 * job.predicted_seconds);
            }
        }
    }

    #[test]
    fn a_replication_too_long_for_any_job_is_named_and_the_rest_planned() {
        let schedule = planned(
            &sweep("ports = [10, 20, 100]"),
            |n| n * n,
            std::slice::from_ref(&(0..2)),
            REQUEST,
        );
        assert_eq!(schedule.too_long.iter().map(|(point, _)| *point).collect::<Vec<_>>(), [2]);
        assert!(
            (schedule.jobs.iter().map(|job| job.predicted_seconds).sum::<f64>() - 1000.0).abs()
                < 1e-6
        );
    }
}
