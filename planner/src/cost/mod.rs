//! From timings to the predicted cost of every point. Pure: no clock, files or printing.

mod curve;
pub(crate) mod fit;
mod hosts;
mod series;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use curve::{Curve, Prediction};
pub(crate) use series::Catalogue;
use xsweep_worker::{Point, Usage};

/// Until a compute node has been timed, allow for one this much slower than the calibration's.
const UNKNOWN_NODES: f64 = 1.5;
/// The most that a prediction of memory is multiplied by, as it is for a borrowed curve.
const MOST_MEMORY_DOUBT: f64 = 4.0;
/// The bytes that a built-in model may take without asking: half of the least that sites give a core.
const MEMORY_OF_ANY_CORE: f64 = 128.0 * 1048576.0;
/// A cut this early says more about set-up than about the whole replication.
const LEAST_FRACTION: f64 = 1e-9;

/// What a timing says about the cost of a replication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Evidence {
    /// Whole replications were timed.
    Measured,
    /// Part of one was timed and scaled up.
    Estimated,
    /// One was cut short at an unknown point.
    AtLeast,
}

/// The time of some replications of one point on one host.
#[derive(Clone, Debug)]
pub(crate) struct Timing {
    pub(crate) point: Point,
    pub(crate) host: Arc<str>,
    /// Round and job; none for a local calibration.
    pub(crate) job: Option<(u32, u32)>,
    /// Below 1 for a replication cut short, and 0 where it is unknown how short.
    pub(crate) replications: f64,
    pub(crate) usage: Usage,
}

impl Timing {
    pub(crate) fn evidence(&self) -> Evidence {
        match self.replications {
            1.0.. => Evidence::Measured,
            LEAST_FRACTION.. => Evidence::Estimated,
            _ => Evidence::AtLeast,
        }
    }

    /// Seconds for one replication, on its model's clock, times the cores that it takes by itself.
    pub(crate) fn seconds(&self) -> f64 {
        let time = self.point.model().properties().clock.read(&self.usage);
        let count = if self.evidence() == Evidence::AtLeast { 1.0 } else { self.replications };
        (time.as_secs_f64() * self.point.cores() as f64 / count).max(1e-9)
    }
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    series: usize,
    host: usize,
    n: f64,
    value: f64,
    count: f64,
    evidence: Evidence,
}

#[derive(Clone, Debug)]
pub(crate) struct Host {
    pub(crate) name: String,
    /// Its time for some work over that of the typical host.
    pub(crate) slowness: f64,
    /// The seconds of timings behind that.
    pub(crate) seconds: f64,
    pub(crate) ran_jobs: bool,
}

/// The cost curves of a sweep, for a host of typical speed.
#[derive(Debug)]
pub(crate) struct Costs<'a> {
    pub(crate) catalogue: &'a Catalogue<'a>,
    pub(crate) hosts: Vec<Host>,
    /// For each series, its own curve if it has been timed.
    pub(crate) curves: Vec<Option<Curve>>,
    /// For each series, the one whose curve stands in for it: itself, if timed.
    stand_ins: Vec<Option<usize>>,
    /// Empty where no memory has been measured.
    memory: Vec<Option<Curve>>,
}

impl<'a> Costs<'a> {
    pub(crate) fn new(catalogue: &'a Catalogue<'a>, timings: &[Timing]) -> Self {
        let (mut hosts, mut host_places) = (Vec::<Host>::new(), HashMap::new());
        let (mut samples, mut peaks) = (Vec::new(), Vec::new());
        for timing in timings {
            let Some((series, n)) = catalogue.locate(&timing.point) else { continue };
            let host = *host_places.entry(&timing.host).or_insert_with(|| {
                let name = timing.host.to_string();
                hosts.push(Host { name, slowness: 1.0, seconds: 0.0, ran_jobs: false });
                hosts.len() - 1
            });
            hosts[host].seconds += timing.usage.wall.as_secs_f64();
            hosts[host].ran_jobs |= timing.job.is_some();
            let (value, count, evidence) =
                (timing.seconds(), timing.replications, timing.evidence());
            let sample = Sample { series, host, n, value, count, evidence };
            samples.push(sample);
            // A built-in model takes its memory at the start, so even a glimpse shows it.
            let is_known = evidence == Evidence::Measured || !catalogue.runs_program(series);
            if timing.usage.peak_bytes > 0 && is_known {
                let (value, evidence) = (timing.usage.peak_bytes as f64, Evidence::Measured);
                peaks.push(Sample { value, evidence, count: count.max(1.0), ..sample });
            }
        }
        let slowness = hosts::slowness(&samples, hosts.len());
        let any_jobs = hosts.iter().any(|host| host.ran_jobs);
        let nodes = hosts.iter().zip(&slowness).filter(|(host, _)| host.ran_jobs || !any_jobs);
        let typical = median(nodes.map(|(_, slowness)| slowness.ln())).exp();
        hosts
            .iter_mut()
            .zip(slowness)
            .for_each(|(host, slowness)| host.slowness = slowness / typical);
        samples.iter_mut().for_each(|sample| sample.value /= hosts[sample.host].slowness);
        let curves = curves(catalogue, samples);
        let stand_ins = catalogue.stand_ins(|series| curves[series].is_some());
        let memory = if peaks.is_empty() { Vec::new() } else { self::curves(catalogue, peaks) };
        Self { catalogue, hosts, stand_ins, curves, memory }
    }

    /// Seconds for one replication of a point; nothing if its model was never timed.
    pub(crate) fn seconds(&self, point: usize) -> Option<Prediction> {
        let (series, n) = self.catalogue.places[point];
        let stand_in = self.stand_ins[series]?;
        let mut prediction = self.curves[stand_in].as_ref()?.at(n);
        if stand_in != series {
            prediction.sigma = prediction.sigma.hypot(curve::GUESS_SIGMA);
        }
        Some(prediction)
    }

    /// Whether no replication like this one has ever been seen to finish.
    pub(crate) fn is_unknown(&self, point: usize) -> bool {
        let stand_in = self.stand_ins[self.catalogue.places[point].0];
        stand_in.and_then(|series| self.curves[series].as_ref()).is_none_or(Curve::is_guess)
    }

    /// Bytes to allow one replication, where memory has been measured.
    pub(crate) fn memory(&self, point: usize) -> Option<f64> {
        let (series, n) = self.catalogue.places[point];
        let stand_in = self.stand_ins[series]?;
        let curve = self
            .memory
            .get(stand_in)?
            .as_ref()
            .filter(|curve| curve.fit.is_some() || n <= curve.span().1)?;
        let bytes = curve.at(n.max(curve.span().0));
        let doubt = if stand_in == series { (2.0 * bytes.sigma).exp() } else { MOST_MEMORY_DOUBT };
        let is_worth_asking =
            bytes.value >= MEMORY_OF_ANY_CORE || self.catalogue.runs_program(series);
        is_worth_asking.then(|| bytes.value * doubt.min(MOST_MEMORY_DOUBT))
    }

    /// The slowness to size walltimes for.
    pub(crate) fn slowest(&self) -> f64 {
        let nodes = self.hosts.iter().filter(|host| host.ran_jobs).map(|host| host.slowness);
        nodes.reduce(f64::max).unwrap_or(UNKNOWN_NODES).max(1.0)
    }

    /// Seconds for so many replications of these points, with a range of two deviations.
    /// The points' errors have common causes, so they are added rather than averaged.
    pub(crate) fn total(&self, work: impl Iterator<Item = (usize, u64)>) -> Total {
        let mut total = Total::default();
        for (point, count) in work {
            if let Some(Prediction { value, sigma }) = self.seconds(point) {
                total.seconds += value * count as f64;
                total.low += value * count as f64 * (-2.0 * sigma).exp();
                total.high += value * count as f64 * (2.0 * sigma).exp();
            }
        }
        total
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Total {
    pub(crate) seconds: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

/// A series with one timed size borrows the exponent of the last one of its model that has more.
fn curves(catalogue: &Catalogue<'_>, mut samples: Vec<Sample>) -> Vec<Option<Curve>> {
    samples.sort_by_key(|sample| sample.series);
    let mut curves = vec![None; catalogue.series.len()];
    let mut exponents = HashMap::new();
    for own in samples.chunk_by(|a, b| a.series == b.series) {
        let k = exponents.entry(catalogue.series[own[0].series].model.name()).or_insert(1.0);
        let curve = Curve::new(own, *k);
        *k = curve.as_ref().and_then(|curve| curve.fit).map_or(*k, |fit| fit.k);
        curves[own[0].series] = curve;
    }
    curves
}

/// NaN for no values.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => f64::midpoint(values[(count - 1) / 2], values[count / 2]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Noise, sweep, timing};

    #[test]
    fn slow_hosts_on_the_large_sizes_do_not_bend_k() {
        let sweep = sweep("ports = '2..200'");
        let catalogue = Catalogue::of(&sweep);
        let mut noise = Noise::new(3);
        let timings: Vec<_> = (sweep.points().zip(2..))
            .map(|((_, point), n)| {
                let (host, slowness) = match n {
                    ..120 => ("a", 1.0),
                    120..160 => ("b", 1.43),
                    _ => ("c", 2.0),
                };
                timing(point, host, 1e-4 * f64::from(n).powi(2) * slowness * noise.factor(0.02))
            })
            .collect();
        let costs = Costs::new(&catalogue, &timings);
        assert!((costs.curves[0].as_ref().unwrap().fit.unwrap().k - 2.0).abs() < 0.02);
        for (host, expected) in costs.hosts.iter().zip([1.0 / 1.43, 1.0, 2.0 / 1.43]) {
            // One comparison of two timings links each pair, so four errors are 11%.
            assert!((host.slowness / expected - 1.0).abs() < 0.11, "{host:?}");
        }
        assert_eq!(costs.slowest(), costs.hosts[2].slowness);
    }

    #[test]
    fn an_untimed_series_borrows_the_nearest_curve_with_more_doubt() {
        let sweep = sweep("ports = 8\nscale = [1, 90, 100]");
        let catalogue = Catalogue::of(&sweep);
        let points = &sweep.tables[0].points;
        let costs =
            Costs::new(&catalogue, &[timing(&points[0], "a", 1.0), timing(&points[2], "a", 100.0)]);
        let (borrowed, own) = (costs.seconds(1).unwrap(), costs.seconds(2).unwrap());
        assert_eq!(borrowed.value, own.value);
        assert!(borrowed.sigma > 5.0 * own.sigma);
    }
}
