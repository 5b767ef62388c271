//! Fitting y = overhead + a·n^k so that outliers and a fixed overhead do not bend k.
//!
//! Errors are relative, so the fit works on logarithms. It starts from Siegel's repeated median
//! and ends with Gauss-Newton steps under Cauchy weights.

use super::median;

/// Timings are never exact; a smaller scatter would only be rounding.
const LEAST_SCATTER: f64 = 1e-9;
/// How much better, in log-likelihood, the fit has to get to earn an overhead term.
const OVERHEAD_EVIDENCE: f64 = 4.0;
/// Longer tables are thinned to this many sizes.
const MAX_SIZES: usize = 400;

/// Why some timings have no [`Fit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// Holds the index of the first such timing.
    #[error(
        "the size or time at index {0} is not a finite number above zero, as a power law needs"
    )]
    NotPositive(usize),
    /// There are no two different sizes.
    #[error("a fit needs two different sizes, and better five or more")]
    TooFewSizes,
    /// No a and k come out that a number can hold.
    #[error("the times follow no power law")]
    NoPowerLaw,
}

/// The curve y = overhead + a·n^k, and how well it describes its timings.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Fit {
    /// The time at n = 1, without the overhead.
    pub a: f64,
    /// The exponent.
    pub k: f64,
    /// The fixed cost, where the timings show one; else 0.
    pub overhead: f64,
    /// The standard error of k; none with two sizes.
    pub k_error: Option<f64>,
    /// The typical relative distance of a size's time from the curve.
    pub scatter: f64,
    /// The share of the variance of ln y that the curve explains, outliers aside.
    pub(crate) r_squared: f64,
    pub(crate) sizes: usize,
    /// Sizes that lie far off the curve.
    pub(crate) outliers: usize,
    /// The exponents of the lower and upper half, where they clearly differ.
    #[serde(skip)]
    pub(crate) bend: Option<(f64, f64)>,
    /// Whether an exponential fits much better.
    #[serde(skip)]
    is_exponential: bool,
    /// How many of the largest sizes in a row lie far above the curve.
    #[serde(skip)]
    above_at_top: usize,
}

impl Fit {
    /// The time that it predicts at size `n`.
    pub fn at(&self, n: f64) -> f64 {
        self.overhead + self.a * n.powf(self.k)
    }

    /// What to bear in mind when extrapolating a fit that is otherwise sound.
    pub(crate) fn caveat(&self) -> Option<String> {
        (self.above_at_top >= 2).then(|| format!("the {} largest sizes lie far above the curve, as when a cache is outgrown; beyond them it will predict too little", self.above_at_top))
    }

    /// Why a and k should not be trusted, if so.
    pub(crate) fn doubt(&self) -> Option<String> {
        if let Some((low, high)) = self.bend {
            Some(format!("the exponent changes from {low:.1} at small n to {high:.1} at large n"))
        } else if self.is_exponential {
            Some("times grow exponentially with n".to_owned())
        } else if self.scatter > 0.5 || (self.scatter > 0.2 && self.r_squared < 0.5) {
            Some(format!("times lie a factor of {:.1} off the best curve", self.scatter.exp()))
        } else {
            (self.outliers * 5 > self.sizes * 2).then(|| {
                format!("{} of {} sizes lie far off the best curve", self.outliers, self.sizes)
            })
        }
    }
}

impl std::fmt::Display for Fit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a = {:.3e} s, k = {:.3}", self.a, self.k)?;
        if let Some(error) = self.k_error {
            write!(f, " ± {error:.3}")?;
        }
        if self.overhead > 0.0 {
            write!(f, ", overhead {:.2e} s", self.overhead)?;
        }
        let (r_squared, scatter) = (self.r_squared, 100.0 * self.scatter);
        write!(f, " (R² {r_squared:.4}, scatter {scatter:.1}%, {} sizes", self.sizes)?;
        match self.outliers {
            0 => write!(f, ")"),
            outliers => write!(f, ", {outliers} far off)"),
        }
    }
}

/// Fits a cost curve to (size, time) pairs, so that outliers and a fixed overhead do not bend it.
///
/// ```
/// // Cubic, but for one timing from a busy node.
/// let mut timings = [10.0, 20.0, 40.0, 80.0, 160.0, 320.0].map(|n: f64| (n, 2e-6 * n.powi(3)));
/// timings[2].1 *= 5.0;
/// let fit = xsweep::fit(&timings)?;
/// assert!((fit.k - 3.0).abs() < 1e-3);
/// assert!((fit.at(1000.0) / 2000.0 - 1.0).abs() < 1e-2);
///
/// assert_eq!(xsweep::fit(&[(10.0, 1.0)]).unwrap_err(), xsweep::FitError::TooFewSizes);
/// # Ok::<(), xsweep::FitError>(())
/// ```
pub fn fit(timings: &[(f64, f64)]) -> Result<Fit, FitError> {
    let is_usable = |value: f64| value > 0.0 && value.is_finite();
    if let Some(index) = timings.iter().position(|&(n, y)| !(is_usable(n) && is_usable(y))) {
        return Err(FitError::NotPositive(index));
    }
    let mut logs: Vec<_> = timings.iter().map(|(n, y)| (n.ln(), y.ln())).collect();
    logs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let by_size = logs.chunk_by(|a, b| a.0 == b.0);
    let points: Vec<_> =
        by_size.map(|same| (same[0].0, median(same.iter().map(|p| p.1)))).collect();
    let sizes = points.len();
    if sizes < 2 {
        return Err(FitError::TooFewSizes);
    }
    let points = thin(points);
    let plain = Shape::through(&points, 0.0).ok_or(FitError::NoPowerLaw)?.refine(&points);
    let floor = median(points.iter().take(3).map(|point| point.1)).exp();
    let with_overhead = [0.2, 0.6, 0.95]
        .into_iter()
        .filter(|_| sizes >= 4)
        .filter_map(|share| Shape::through(&points, share * floor))
        .map(|start| start.refine(&points))
        // An overhead that dwarfs the power law even at the largest size leaves k undecided.
        .filter(|shape| shape.k > 0.0 && shape.power_share(points[points.len() - 1].0) > 0.1)
        .min_by(|a, b| a.misfit(&points).total_cmp(&b.misfit(&points)));
    let better = |shape: &Shape| shape.misfit(&points) + OVERHEAD_EVIDENCE < plain.misfit(&points);
    Some(with_overhead.filter(better).unwrap_or(plain).describe(&points, sizes))
        .filter(|fit| fit.a.is_normal() && fit.k.is_finite())
        .ok_or(FitError::NoPowerLaw)
}

fn thin(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let keep = points.len().min(MAX_SIZES);
    (0..keep).map(|at| points[at * (points.len() - 1) / (keep - 1)]).collect()
}

/// Siegel's repeated median of the slopes between at least two points.
fn robust_slope(points: &[(f64, f64)]) -> f64 {
    let slopes = |&(x, y): &(f64, f64)| {
        median(
            points.iter().filter(|other| other.0 != x).map(|other| (other.1 - y) / (other.0 - x)),
        )
    };
    median(points.iter().map(slopes))
}

/// ln y = ln(overhead + exp(log_a + k·x)), where x is ln n.
#[derive(Clone, Copy, Debug)]
struct Shape {
    log_a: f64,
    k: f64,
    overhead: f64,
}

impl Shape {
    /// The points that stand well above an overhead, with it taken off.
    fn above(points: &[(f64, f64)], overhead: f64) -> Vec<(f64, f64)> {
        let clear = points.iter().filter(|point| point.1.exp() > 1.5 * overhead);
        clear.map(|&(x, y)| (x, y + (-overhead / y.exp()).ln_1p())).collect()
    }

    fn through(points: &[(f64, f64)], overhead: f64) -> Option<Self> {
        let points = Self::above(points, overhead);
        let k = (points.len() >= 2).then(|| robust_slope(&points))?;
        Some(Self { log_a: median(points.iter().map(|(x, y)| y - k * x)), k, overhead })
    }

    fn power_share(&self, x: f64) -> f64 {
        1.0 / (1.0 + self.overhead * (-self.log_a - self.k * x).exp())
    }

    fn residual(&self, &(x, y): &(f64, f64)) -> f64 {
        y - (self.log_a + self.k * x - self.power_share(x).ln())
    }

    /// The standard deviation that the median residual implies. A robust fit can pass through
    /// as many points as it has parameters, so those residuals are left out.
    fn scatter(&self, points: &[(f64, f64)]) -> f64 {
        let mut distances: Vec<_> = points.iter().map(|point| self.residual(point).abs()).collect();
        distances.sort_by(f64::total_cmp);
        let free = if self.overhead > 0.0 { 3 } else { 2 };
        let rest = &distances[free.min(distances.len() - 1)..];
        (1.4826 * rest[(rest.len() - 1) / 2]).max(LEAST_SCATTER)
    }

    /// The negative log-likelihood under heavy-tailed errors.
    fn misfit(&self, points: &[(f64, f64)]) -> f64 {
        let scatter = self.scatter(points);
        let tail = |point| 2.0 * ((self.residual(point) / scatter).powi(2) / 3.0).ln_1p();
        points.iter().map(|point| scatter.ln() + tail(point)).sum()
    }

    fn weight(&self, point: &(f64, f64), scatter: f64) -> f64 {
        1.0 / (1.0 + (self.residual(point) / (2.385 * scatter)).powi(2))
    }

    /// The normal equations for a step in (ln a, k, ln overhead). No overhead stays none.
    fn equations(&self, points: &[(f64, f64)]) -> [[f64; 4]; 3] {
        let (scatter, mut equations) = (self.scatter(points), [[0.0; 4]; 3]);
        for point in points {
            let share = self.power_share(point.0);
            let row = [share, share * point.0, 1.0 - share, self.residual(point)];
            let weight = self.weight(point, scatter);
            for (equation, slope) in equations.iter_mut().zip(row) {
                equation.iter_mut().zip(row).for_each(|(sum, term)| *sum += weight * slope * term);
            }
        }
        if self.overhead == 0.0 {
            equations[2] = [0.0, 0.0, 1.0, 0.0];
        }
        equations
    }

    fn refine(mut self, points: &[(f64, f64)]) -> Self {
        for _ in 0..60 {
            let Some([log_a, k, log_overhead]) = solve(self.equations(points)) else { break };
            let damping = 1.0 / k.abs().max(log_overhead.abs()).max(1.0);
            self.log_a += damping * log_a;
            self.k += damping * k;
            self.overhead *= (damping * log_overhead).exp();
            if k.abs().max(log_a.abs()).max(log_overhead.abs()) < 1e-10 {
                break;
            }
        }
        self
    }

    fn describe(&self, points: &[(f64, f64)], sizes: usize) -> Fit {
        let scatter = self.scatter(points);
        let near = |point: &&(f64, f64)| self.residual(point).abs() < (4.0 * scatter).max(0.1);
        let inliers: Vec<_> = points.iter().filter(near).copied().collect();
        // Solving for a unit step in k gives its entry of the inverse, and so its variance.
        let mut equations = self.equations(points);
        [equations[0][3], equations[1][3], equations[2][3]] = [0.0, 1.0, 0.0];
        let variance = solve(equations).map(|column| column[1]).filter(|_| sizes > 2);
        let y_spread = spread(inliers.iter().map(|point| point.1));
        let unexplained: f64 = inliers.iter().map(|point| self.residual(point).powi(2)).sum();
        Fit {
            a: self.log_a.exp(),
            k: self.k,
            overhead: self.overhead,
            k_error: variance.map(|variance| scatter * variance.abs().sqrt()),
            scatter,
            r_squared: if y_spread > 1e-12 { (1.0 - unexplained / y_spread).max(0.0) } else { 1.0 },
            sizes,
            outliers: (points.len() - inliers.len()) * sizes / points.len(),
            bend: self.bend(points),
            is_exponential: points.len() >= 6
                && y_spread > points.len() as f64
                && 4.0 * exponential_scatter(points) < scatter,
            above_at_top: points
                .iter()
                .rev()
                .take_while(|point| !near(point) && self.residual(point) > 0.0)
                .count(),
        }
    }

    fn bend(&self, points: &[(f64, f64)]) -> Option<(f64, f64)> {
        let points = Self::above(points, self.overhead);
        let half = Some(points.len().div_ceil(2)).filter(|half| *half >= 3)?;
        let [(low, low_error), (high, high_error)] =
            [&points[..half], &points[points.len() - half..]].map(|half| {
                let line = Self::through(half, 0.0).unwrap_or(*self);
                (line.k, line.scatter(half) / spread(half.iter().map(|point| point.0)).sqrt())
            });
        let least = (0.2 * self.k.abs()).max(0.6).max(3.0 * low_error.hypot(high_error));
        ((high - low).abs() > least).then_some((low, high))
    }
}

/// The scatter about the best line through (n, ln y).
fn exponential_scatter(points: &[(f64, f64)]) -> f64 {
    let largest = points[points.len() - 1].0;
    let points: Vec<_> = points.iter().map(|&(x, y)| ((x - largest).exp(), y)).collect();
    Shape::through(&points, 0.0).map_or(f64::INFINITY, |line| line.refine(&points).scatter(&points))
}

/// The sum of squares about the mean.
fn spread(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let mean = values.clone().sum::<f64>() / values.len() as f64;
    values.map(|value| (value - mean).powi(2)).sum()
}

/// Gauss-Jordan elimination of normal equations, which need no pivoting.
fn solve(mut rows: [[f64; 4]; 3]) -> Option<[f64; 3]> {
    for pivot in 0..3 {
        let unit = rows[pivot].map(|term| term / rows[pivot][pivot]);
        for row in &mut rows {
            let factor = row[pivot];
            row.iter_mut().zip(unit).for_each(|(term, unit)| *term -= factor * unit);
        }
        rows[pivot] = unit;
    }
    Some(rows.map(|row| row[3])).filter(|step| step.iter().all(|term| term.is_finite()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Noise;

    fn fitted(sizes: impl Iterator<Item = u32>, mut cost: impl FnMut(f64) -> f64) -> Fit {
        fit(&sizes.map(f64::from).map(|n| (n, cost(n))).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn exact_power_laws_are_recovered() {
        for (k, sizes) in [(2.8, 2..201), (0.0, 1..9), (5.0, 10..12), (-1.0, 1..5000)] {
            let fit = fitted(sizes, |n| 5e-7 * n.powf(k));
            assert!((fit.k - k).abs() < 1e-9 && (fit.a / 5e-7 - 1.0).abs() < 1e-8, "{fit}");
            assert_eq!((fit.overhead, fit.doubt()), (0.0, None));
        }
    }

    #[test]
    fn overhead_and_outliers_leave_k_alone() {
        for seed in 0..40 {
            let mut noise = Noise::new(seed);
            let overhead = [0.0, 1e-3, 0.05, 0.5][seed as usize % 4];
            let fit = fitted((2..201).step_by(1 + seed as usize % 7), |n| {
                let busy = if noise.uniform() < 0.12 { 2.0 + 8.0 * noise.uniform() } else { 1.0 };
                (overhead + 1e-6 * n.powi(3)) * noise.factor(0.03) * busy
            });
            let error = fit.k_error.unwrap();
            assert!((fit.k - 3.0).abs() < 4.0 * error && error < 0.05, "{seed}: {fit}");
            assert!((fit.at(200.0) / (8.0 + overhead) - 1.0).abs() < 0.06, "{seed}: {fit}");
            assert_eq!(fit.doubt(), None, "{seed}: {fit}");
        }
    }

    #[test]
    fn a_few_doubling_sizes_are_enough_to_see_an_overhead() {
        let fit = fitted((1..8).map(|power| 1 << power), |n| 0.01 + 1e-5 * n * n);
        assert!((fit.k - 2.0).abs() < 1e-6 && (fit.overhead - 0.01).abs() < 1e-6, "{fit}");
    }

    #[test]
    fn an_overhead_is_seen_in_four_sizes_and_when_it_is_most_of_the_time() {
        let four = fitted([10, 20, 40, 80].into_iter(), |n| 1.0 + 1e-5 * n.powi(3));
        assert!((four.k - 3.0).abs() < 1e-3, "{four}");
        let mut noise = Noise::new(1);
        let heavy = fitted((10..131).step_by(10), |n| (5.0 + 1e-4 * n * n) * noise.factor(0.005));
        let error = heavy.k_error.unwrap();
        assert!((heavy.k - 2.0).abs() < 4.0 * error && error < 0.12, "{heavy}");
    }

    #[test]
    fn a_bend_at_the_very_top_gets_a_caveat() {
        let fit =
            fitted((1..13).map(|power| 1 << power), |n| n * n * (n / 1024.0).max(1.0).powf(1.5));
        assert!((fit.k - 2.0).abs() < 0.01 && fit.caveat().is_some(), "{fit}");
    }

    #[test]
    fn curves_that_are_no_power_law_are_doubted() {
        let mut noise = Noise::new(1);
        assert!(fitted(1..31, f64::exp2).doubt().is_some());
        assert!(fitted(10..21, f64::exp2).doubt().is_some());
        assert!(fitted(1..41, |n| 1.0 + (n - 20.0).powi(2)).doubt().is_some());
        assert!(fitted(1..41, |_| noise.factor(1.0)).doubt().is_some());
        assert_eq!(fitted(10..1000, |n| n * n.ln()).doubt(), None);
    }

    #[test]
    fn one_size_or_a_value_without_a_logarithm_gives_no_fit() {
        assert_eq!(fit(&[(4.0, 1.0), (4.0, 1.1)]).unwrap_err(), FitError::TooFewSizes);
        assert_eq!(fit(&[]).unwrap_err(), FitError::TooFewSizes);
        for bad in [(0.0, 1.0), (5.0, -1.0), (f64::NAN, 1.0), (5.0, f64::INFINITY)] {
            assert_eq!(fit(&[(4.0, 1.0), bad]).unwrap_err(), FitError::NotPositive(1));
        }
    }
}
