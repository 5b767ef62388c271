//! Choosing what to time within a budget. The clock and the work are behind [`Bench`].

use anyhow::Result;
use xsweep_worker::Model;

use crate::cost::{Catalogue, Costs, Evidence, Timing};

/// The share of the budget for the first pass, which climbs each series from its smallest size.
const CLIMB_SHARE: f64 = 0.6;
/// Seconds below which a timing is mostly noise, and those wanted of one in the second pass.
const SHORTEST: f64 = 0.002;
const COMFORTABLE: f64 = 0.05;
/// The least time in which a model can be expected to report some progress.
const LEAST_LIMIT: f64 = 0.015;
const MAX_RUNGS: usize = 16;
/// A dry run that nobody asked for takes about this share of the sweep, and no long probes.
const THRIFTY_SHARE: f64 = 0.03;
const THRIFTY_LIMIT: f64 = 0.25;
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

pub(crate) trait Bench {
    /// Seconds since the dry run began; infinite once it is asked to stop.
    fn elapsed(&self) -> f64;

    /// Whether the user's program has been called, and has failed alike each time.
    fn has_only_failed(&self) -> bool {
        false
    }

    /// Times `count` replications of a point within `limit` seconds, which a call may overrun.
    /// Nothing if they failed.
    fn probe(&mut self, point: usize, count: u64, limit: f64) -> Result<Option<Timing>>;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(crate) seconds: f64,
    /// Whether the dry run is only a step towards a plan, and should stay a small part of it.
    pub(crate) thrifty: bool,
}

/// Whether a probe of this model is part of the sweep's work: its result is kept, and is never
/// computed again.
pub(super) fn is_real_work(model: &Model) -> bool {
    model.properties().side_effects
}

/// Times points of the catalogue. `left` holds the replications of each that matter.
pub(crate) fn dry_run(
    catalogue: &Catalogue<'_>,
    left: Vec<u64>,
    budget: Budget,
    bench: &mut impl Bench,
) -> Result<Vec<Timing>> {
    let has_work =
        |series: &usize| catalogue.series[*series].points.iter().any(|point| left[*point] > 0);
    let mut order: Vec<_> = (0..catalogue.series.len()).filter(has_work).collect();
    // If time runs out, those timed should be spread over the sweep, and include every model.
    let model = |series: usize| catalogue.series[series].model.name();
    let firsts: Vec<_> =
        order.chunk_by(|a, b| model(*a) == model(*b)).map(|same| same[0]).collect();
    order.sort_by_key(|series| {
        (!firsts.contains(series), (*series as f64 * GOLDEN_RATIO).fract().to_bits())
    });

    let real = catalogue.points.iter().zip(&left).filter(|(point, _)| is_real_work(point.model()));
    let calls = real.fold(0u64, |sum, (_, left)| sum.saturating_add(*left));
    let spare_calls = (calls / 4).max((calls / 2).min(3 * order.len() as u64)).max(3);
    let mut run = DryRun { catalogue, left, budget, bench, timings: Vec::new(), spare_calls };
    for (done, &series) in order.iter().enumerate() {
        let (now, to_come) = (run.bench.elapsed(), (order.len() - done) as f64);
        if now >= budget.seconds && !(now.is_finite() && firsts.contains(&series)) {
            continue;
        }
        let share = (budget.seconds - now) / to_come;
        if is_real_work(catalogue.series[series].model) {
            run.climb_by_calls(series, now + share, to_come)?;
        } else {
            run.climb_by_glimpses(series, now + share * CLIMB_SHARE)?;
        }
    }
    run.revisit()?;
    Ok(run.timings)
}

struct DryRun<'a, B> {
    catalogue: &'a Catalogue<'a>,
    left: Vec<u64>,
    budget: Budget,
    bench: &'a mut B,
    timings: Vec<Timing>,
    /// Calls of a user's program are real work; most of it is left to the jobs.
    spare_calls: u64,
}

impl<B: Bench> DryRun<'_, B> {
    /// Seconds for one replication, if at least one finished.
    fn probe(&mut self, point: usize, count: u64, limit: f64) -> Result<Option<f64>> {
        let timing = self.bench.probe(point, count, limit)?;
        let seconds =
            timing.as_ref().filter(|t| t.evidence() == Evidence::Measured).map(Timing::seconds);
        self.timings.extend(timing);
        Ok(seconds)
    }

    /// At most `rungs` of a series' points, evenly spaced in log n, with both ends.
    fn ladder(&self, series: usize, rungs: usize) -> Vec<usize> {
        let mut points = self.catalogue.series[series].points.clone();
        points.retain(|point| self.left[*point] > 0);
        if points.len() <= rungs {
            return points;
        }
        let size = |point: usize| self.catalogue.places[point].1;
        let (low, high) = (size(points[0]), size(points[points.len() - 1]));
        let rung = |step: usize| {
            let n = low * (high / low).powf(step as f64 / (rungs - 1).max(1) as f64);
            points[points.partition_point(|point| size(*point) < n).min(points.len() - 1)]
        };
        let mut ladder: Vec<_> = (0..rungs).map(rung).collect();
        ladder.dedup();
        ladder
    }

    /// Like `probe`, for one replication of real work, which it uses up.
    fn call(&mut self, point: usize, limit: f64) -> Result<Option<f64>> {
        self.left[point] = self.left[point].saturating_sub(1);
        self.spare_calls = self.spare_calls.saturating_sub(1);
        let seconds = self.probe(point, 1, limit)?;
        self.look_for_a_success(limit).map(|()| seconds)
    }

    /// After a first call has failed, tries some from all over the sweep, lest one corner condemn it.
    fn look_for_a_success(&mut self, limit: f64) -> Result<()> {
        let mut quantile = 0.0;
        while self.bench.has_only_failed() && self.bench.elapsed().is_finite() {
            let is_open = |point: &usize| {
                self.left[*point] > 0 && is_real_work(self.catalogue.points[*point].model())
            };
            let open: Vec<_> = (0..self.left.len()).filter(is_open).collect();
            quantile = (quantile + GOLDEN_RATIO).fract();
            let Some(&point) = open.get((quantile * open.len() as f64) as usize) else { break };
            self.left[point] -= 1;
            self.probe(point, 1, limit)?;
        }
        Ok(())
    }

    fn climb_by_glimpses(&mut self, series: usize, until: f64) -> Result<()> {
        let rungs = ((until - self.bench.elapsed()) / LEAST_LIMIT) as usize;
        let ladder = self.ladder(series, rungs.clamp(3, MAX_RUNGS));
        for (step, &point) in ladder.iter().enumerate() {
            // Our models report their progress, so even a replication cut short is a timing.
            let limit = self.capped((until - self.bench.elapsed()) / (ladder.len() - step) as f64);
            let seconds = self.probe(point, 1, limit)?;
            if let Some(count) = seconds.map(|seconds| self.count_for(point, SHORTEST / seconds))
                && count > 1
            {
                self.probe(point, count, limit)?;
            }
        }
        Ok(())
    }

    /// A call is not cut short, so after the first it is only made where it should finish in time.
    fn climb_by_calls(&mut self, series: usize, until: f64, series_to_come: f64) -> Result<()> {
        let fair = (self.spare_calls as f64 / series_to_come).max(3.0).min(self.spare_calls as f64);
        let rungs = if self.budget.thrifty { (fair as usize).min(MAX_RUNGS) } else { MAX_RUNGS };
        let mut seen: Vec<(f64, f64)> = Vec::new();
        for point in self.ladder(series, rungs) {
            let (n, now) = (self.catalogue.places[point].1, self.bench.elapsed());
            let expected = match seen[..] {
                [] => 0.0,
                [(_, seconds)] => seconds,
                [.., (n0, y0), (n1, y1)] => {
                    y1 * (n / n1).powf(((y1 / y0).ln() / (n1 / n0).ln()).max(0.0))
                }
            };
            let deadline = if seen.len() < 2 { self.budget.seconds } else { until };
            if now.is_infinite() || (!seen.is_empty() && now + expected > deadline) {
                break;
            }
            match self.call(point, (self.budget.seconds - now).max(LEAST_LIMIT))? {
                Some(seconds) => seen.push((n, seconds)),
                None if self.bench.elapsed() >= self.budget.seconds => break,
                None => {}
            }
        }
        Ok(())
    }

    /// Spends what is left on points in proportion to their share of the sweep's cost.
    fn revisit(&mut self) -> Result<()> {
        let costs = Costs::new(self.catalogue, &self.timings);
        let seconds = |point: usize| costs.seconds(point).map_or(0.0, |cost| cost.value);
        let is_call = |point: usize| is_real_work(self.catalogue.points[point].model());
        let (mut total, mut sums) = (0.0, Vec::new());
        for (point, &left) in self.left.iter().enumerate() {
            let fits =
                !is_call(point) || self.bench.elapsed() + seconds(point) < self.budget.seconds;
            total += if fits { seconds(point) * left as f64 } else { 0.0 };
            sums.push(total);
        }
        let until =
            self.budget.seconds.min(total * if self.budget.thrifty { THRIFTY_SHARE } else { 1.0 });
        let (mut quantile, mut misses) = (0.9, 0);
        while misses < 50 && self.bench.elapsed() + SHORTEST < until {
            let point = sums.partition_point(|sum| *sum <= quantile * total).min(sums.len() - 1);
            quantile = (quantile + GOLDEN_RATIO).fract();
            let (each, time_left) = (seconds(point), until - self.bench.elapsed());
            let before = self.timings.len();
            if !is_call(point) {
                // Several long glimpses of different points beat one of a single point.
                let limit =
                    if each < time_left / 2.0 { time_left } else { time_left.min(until / 8.0) };
                self.probe(
                    point,
                    self.count_for(point, COMFORTABLE.min(time_left) / each),
                    self.capped(limit),
                )?;
            } else if self.spare_calls > 0 && self.left[point] > 0 && 1.2 * each < time_left {
                self.call(point, time_left)?;
            }
            misses = if self.timings.len() > before { 0 } else { misses + 1 };
        }
        Ok(())
    }

    fn capped(&self, limit: f64) -> f64 {
        limit.min(if self.budget.thrifty { THRIFTY_LIMIT } else { f64::INFINITY }).max(LEAST_LIMIT)
    }

    /// Never more than the sweep will run at once, since short runs have their own overhead.
    fn count_for(&self, point: usize, wanted: f64) -> u64 {
        (wanted as u64).min(self.left[point]).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sweep::Sweep;
    use crate::testing::{Noise, sweep, timing};

    /// A clock that only moves when work is "done".
    struct Fake<'a, F> {
        catalogue: &'a Catalogue<'a>,
        cost: F,
        clock: f64,
    }

    impl<F: FnMut(f64) -> f64> Bench for Fake<'_, F> {
        fn elapsed(&self) -> f64 {
            self.clock
        }

        fn probe(&mut self, place: usize, count: u64, limit: f64) -> Result<Option<Timing>> {
            let (point, each) =
                (self.catalogue.points[place], (self.cost)(self.catalogue.places[place].1));
            let spent = limit.min(each * count as f64);
            self.clock += spent;
            let known = spent >= each || !is_real_work(point.model());
            let replications = if known { spent / each * (1.0 + 1e-12) } else { 0.0 };
            Ok(Some(Timing { replications, job: None, ..timing(point, "here", spent) }))
        }
    }

    struct Outcome {
        spent: f64,
        /// The predicted cost of the sweep over the true one.
        ratio: f64,
        largest_timed: f64,
        calls: usize,
    }

    fn calibrate(
        sweep: &Sweep,
        thrifty: bool,
        truth: fn(f64) -> f64,
        mut noise: impl FnMut() -> f64,
    ) -> Outcome {
        let (catalogue, replications) = (Catalogue::of(sweep), sweep.tables[0].replications[0]);
        let mut fake = Fake { catalogue: &catalogue, cost: |n| truth(n) * noise(), clock: 0.0 };
        let left = vec![replications; catalogue.points.len()];
        let timings =
            dry_run(&catalogue, left, Budget { seconds: 10.0, thrifty }, &mut fake).unwrap();
        let costs = Costs::new(&catalogue, &timings);
        let predicted = costs.total((0..catalogue.points.len()).map(|point| (point, 1))).seconds;
        Outcome {
            spent: fake.clock,
            ratio: predicted / catalogue.places.iter().map(|place| truth(place.1)).sum::<f64>(),
            largest_timed: costs.curves[0].as_ref().unwrap().span().1,
            calls: timings.len(),
        }
    }

    fn program(keys: &str) -> Sweep {
        let text = format!("[command]\nrun = ['sh', '{{n}}', '{{seed}}']\n{keys}");
        Sweep::parse("test.toml".as_ref(), text).unwrap()
    }

    #[test]
    fn overhead_a_cache_bend_and_a_busy_node_still_give_the_total() {
        let mut noise = Noise::new(1);
        let busy = || noise.factor(0.05) * if noise.uniform() < 0.1 { 4.0 } else { 1.0 };
        let truth = |n: f64| 1e-4 + 3e-8 * n * n * if n > 120.0 { 1.5 } else { 1.0 };
        let outcome = calibrate(&sweep("ports = '2..200'\nreplications = 1e4"), false, truth, busy);
        assert!((9.9..10.02).contains(&outcome.spent), "{}", outcome.spent);
        assert!((outcome.ratio - 1.0).abs() < 0.03, "{}", outcome.ratio);
    }

    #[test]
    fn the_budget_holds_when_even_one_replication_does_not_fit() {
        let outcome =
            calibrate(&sweep("ports = '1000..4000'"), false, |n| 1e-6 * n.powi(3), || 1.0);
        assert!(outcome.spent < 10.02 && (outcome.ratio - 1.0).abs() < 1e-3, "{}", outcome.ratio);
    }

    #[test]
    fn the_budget_holds_over_thousands_of_series() {
        let outcome =
            calibrate(&sweep("ports = '2..20'\nscale = '1..3000'"), false, |n| 1e-3 * n, || 1.0);
        assert!(outcome.spent < 10.1 && (outcome.ratio - 1.0).abs() < 0.01, "{}", outcome.spent);
    }

    #[test]
    fn a_program_is_not_started_at_sizes_that_would_not_finish() {
        let outcome =
            calibrate(&program("n = '2..1000'"), false, |n| 0.002 + 1e-9 * n.powi(5), || 1.0);
        assert!(outcome.spent <= 10.0 && outcome.largest_timed < 100.0);
        assert!((outcome.ratio - 1.0).abs() < 0.02, "{}", outcome.ratio);
    }

    #[test]
    fn an_unasked_dry_run_stays_small_beside_the_sweep() {
        let quick = calibrate(
            &sweep("ports = '2..64'\nreplications = 1e4"),
            true,
            |n| 3e-8 * n * n,
            || 1.0,
        );
        assert!((0.6..1.0).contains(&quick.spent), "{} s for a sweep of 27 s", quick.spent);
        assert!((quick.ratio - 1.0).abs() < 1e-3, "{}", quick.ratio);
        let few = calibrate(&program("n = '1..40'"), true, |n| 1e-3 * n, || 1.0);
        assert!(few.calls <= 10 && (few.ratio - 1.0).abs() < 1e-3, "{}, {}", few.calls, few.ratio);
    }
}
