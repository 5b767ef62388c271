//! Predicting one series: measurements where there are some, the power law beyond.

use super::fit::{Fit, fit};
use super::{Evidence, Sample, median};

/// Standard deviations of ln(time) that no amount of timing removes, and that of a guess.
const LEAST_SIGMA: f64 = 0.05;
const ESTIMATE_SIGMA: f64 = 0.25;
pub(super) const GUESS_SIGMA: f64 = 0.8;
/// Caches bend every curve, so far from the measurements k is never surer than this.
const LEAST_K_ERROR: f64 = 0.12;
/// A size timed for this many seconds is believed even against its neighbours.
const TRUSTED_SECONDS: f64 = 1.0;
/// The distance in ln(time) from its neighbours at which a timing is taken for an outlier.
const STANDS_OUT: f64 = 0.5;
/// Scaling up less than this share of a replication is extrapolating too.
const GLIMPSE: f64 = 0.02;
/// A replication that was cut short is taken to need this many times as long.
const BEYOND_CUT: f64 = 2.0;

/// The cost of one replication.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prediction {
    pub(crate) value: f64,
    /// The standard deviation of its logarithm.
    pub(crate) sigma: f64,
}

#[derive(Clone, Copy, Debug)]
struct Knot {
    n: f64,
    value: f64,
    sigma: f64,
    seconds: f64,
    /// The replications timed; a fraction where only part of one was.
    count: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Curve {
    /// Absent until two sizes are timed.
    pub(crate) fit: Option<Fit>,
    /// By size, and never empty.
    knots: Vec<Knot>,
    /// The exponent to go by without a fit.
    assumed_k: f64,
}

impl Curve {
    pub(super) fn new(samples: &[Sample], assumed_k: f64) -> Option<Self> {
        let mut samples = samples.to_vec();
        samples.sort_by(|a, b| a.n.total_cmp(&b.n));
        // A sweep may have a million series of one size.
        let (mut knots, mut bounds) = (Vec::with_capacity(1), Vec::new());
        for same in samples.chunk_by(|a, b| a.n == b.n) {
            let measured = summarise(same, Evidence::Measured, LEAST_SIGMA);
            match measured.or_else(|| summarise(same, Evidence::Estimated, ESTIMATE_SIGMA)) {
                Some(knot) => knots.push(knot),
                None => bounds.push((same[0].n, same.iter().map(|s| s.value).fold(0.0, f64::max))),
            }
        }
        let fit = fit(&knots.iter().map(|knot| (knot.n, knot.value)).collect::<Vec<_>>()).ok();
        let mut curve = Self { fit, knots, assumed_k };
        curve.smooth();
        for (n, bound) in bounds {
            if curve.knots.is_empty() || curve.at(n).value < bound {
                let knot = Knot {
                    n,
                    value: BEYOND_CUT * bound,
                    sigma: GUESS_SIGMA,
                    seconds: bound,
                    count: 0.0,
                };
                curve.knots.insert(curve.knots.partition_point(|knot| knot.n < n), knot);
            }
        }
        (!curve.knots.is_empty()).then_some(curve)
    }

    /// Brings briefly timed sizes that stand out back to their neighbours. The largest has
    /// neighbours on one side only, and may be where the curve leaves a cache, so it stays.
    fn smooth(&mut self) {
        let residuals: Vec<_> =
            self.knots.iter().map(|knot| knot.value / self.shape(knot.n)).collect();
        for (at, residual) in residuals.iter().enumerate() {
            let reach = at.min(residuals.len() - 1 - at).min(3);
            let usual = median(residuals[at - reach..=at + reach].iter().copied());
            if self.knots[at].seconds < TRUSTED_SECONDS
                && (residual / usual).ln().abs() > STANDS_OUT
            {
                self.knots[at].value *= usual / residual;
            }
        }
    }

    fn shape(&self, n: f64) -> f64 {
        self.fit.map_or_else(|| n.powf(self.assumed_k), |fit| fit.at(n)).clamp(1e-100, 1e100)
    }

    /// The smallest and largest size timed.
    pub(crate) fn span(&self) -> (f64, f64) {
        (self.knots[0].n, self.knots[self.knots.len() - 1].n)
    }

    /// The largest size of which more than a glimpse of one replication was timed.
    pub(crate) fn reach(&self) -> Option<f64> {
        self.knots.iter().rfind(|knot| knot.count >= GLIMPSE).map(|knot| knot.n)
    }

    /// Whether nothing is known but that a replication outlasted the time it was given.
    pub(crate) fn is_guess(&self) -> bool {
        self.knots.iter().all(|knot| knot.sigma >= GUESS_SIGMA)
    }

    pub(crate) fn at(&self, n: f64) -> Prediction {
        let after = self.knots.partition_point(|knot| knot.n < n);
        let (low, high) =
            (self.knots[after.saturating_sub(1)], self.knots[after.min(self.knots.len() - 1)]);
        let along = if high.n > low.n { (n / low.n).ln() / (high.n / low.n).ln() } else { 0.0 };
        let scaled = |knot: Knot| knot.value / self.shape(knot.n) * self.shape(n);
        let distance = (n / low.n).ln().abs().min((n / high.n).ln().abs());
        let k_error =
            self.fit.map_or(1.0, |fit| fit.k_error.unwrap_or(0.4).clamp(LEAST_K_ERROR, 1.0));
        let scatter = self.fit.map_or(0.0, |fit| fit.scatter.min(GUESS_SIGMA) / 2.0);
        let sigma = low.sigma + along * (high.sigma - low.sigma);
        Prediction {
            // Neither a free nor an endless replication can be planned.
            value: (scaled(low).powf(1.0 - along) * scaled(high).powf(along)).clamp(1e-9, 1e18),
            sigma: sigma.hypot(scatter).hypot(k_error * distance).min(2.0 * GUESS_SIGMA),
        }
    }
}

/// The mean of one size's samples, less those far above the median: a busy node, most likely.
fn summarise(same: &[Sample], evidence: Evidence, sigma: f64) -> Option<Knot> {
    let mut samples: Vec<_> = same.iter().filter(|sample| sample.evidence == evidence).collect();
    samples.sort_by(|a, b| a.value.total_cmp(&b.value));
    let half = samples.iter().map(|sample| sample.count).sum::<f64>() / 2.0;
    let mut passed = 0.0;
    let middle = samples.iter().find(|sample| {
        passed += sample.count;
        passed >= half
    })?;
    let limit = 2.5 * middle.value;
    samples.retain(|sample| sample.value <= limit);
    let count: f64 = samples.iter().map(|sample| sample.count).sum();
    let seconds: f64 = samples.iter().map(|sample| sample.value * sample.count).sum();
    let value = seconds / count;
    let variance =
        samples.iter().map(|s| s.count * (s.value / value).ln().powi(2)).sum::<f64>() / count;
    let error = (variance / samples.len() as f64).sqrt();
    Some(Knot { n: same[0].n, value, sigma: sigma.hypot(error), seconds, count })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timed(n: f64, value: f64, evidence: Evidence) -> Sample {
        Sample { series: 0, host: 0, n, value, count: 1.0, evidence }
    }

    fn square(sizes: &[f64]) -> Vec<Sample> {
        sizes.iter().map(|&n| timed(n, n * n, Evidence::Measured)).collect()
    }

    #[test]
    fn predictions_follow_a_measured_step_and_extrapolate_from_it() {
        let mut samples = square(&[2.0, 4.0, 8.0, 16.0, 32.0, 64.0]);
        samples.push(timed(128.0, 3.0 * 128.0 * 128.0, Evidence::Measured));
        let curve = Curve::new(&samples, 1.0).unwrap();
        for (n, factor) in [(10.0, 1.0), (128.0, 3.0), (1280.0, 3.0)] {
            assert!((curve.at(n).value / (factor * n * n) - 1.0).abs() < 1e-3, "{n}");
        }
        assert!(curve.at(1280.0).sigma > 3.0 * curve.at(128.0).sigma);
    }

    #[test]
    fn pitfall_16_a_killed_timing_is_a_lower_bound() {
        let with_cut = |seconds| {
            let cut = timed(20.0, seconds, Evidence::AtLeast);
            Curve::new(&[square(&[2.0, 4.0, 8.0]), vec![cut]].concat(), 1.0).unwrap().at(20.0).value
        };
        assert!((with_cut(50.0) - 400.0).abs() < 1e-6, "a short cut must not lower the prediction");
        assert!(with_cut(900.0) > 900.0);
    }
}
