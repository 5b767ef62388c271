//! Means and confidence intervals from exact sums, and least-squares lines.

mod line;

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

pub(crate) use self::line::Line;

/// The multiple of a standard error that gives a 95% half-width; `degrees` is at least 1.
pub fn student_t95(degrees: u64) -> f64 {
    const NORMAL: f64 = 1.959_964;
    // statrs loses accuracy at very many degrees of freedom, where t is the normal anyway.
    if degrees > 10_000 {
        return NORMAL;
    }
    static KNOWN: [OnceLock<f64>; 1000] = [const { OnceLock::new() }; 1000];
    let find = || {
        let t = StudentsT::new(0.0, 1.0, degrees.max(1) as f64)
            .map_or(NORMAL, |t| t.inverse_cdf(0.975));
        // statrs uses the platform's logarithm; rounding hides its last bits from the results.
        (t * 1e6).round() / 1e6
    };
    KNOWN.get(degrees as usize).map_or_else(find, |known| *known.get_or_init(find))
}

/// Widens Student's half-width for the mean of a queue's length or delay. Their deviation grows
/// with the square of the mean, so a sample that came out low also underrates its own error.
pub(crate) fn allow_for_skew(half_width: f64, mean: f64) -> f64 {
    let share = if mean > 0.0 { (half_width / mean).min(1.0) } else { 0.0 };
    half_width * (1.0 + 3.0 * share)
}

/// A 95% bound on a loss that so many cells did not meet, where nothing tells how many are lost
/// at once. It allows for three overflows of a hundred cells.
pub(crate) fn unseen_loss(cells: f64) -> f64 {
    (300.0 / cells).min(1.0)
}

/// The count, sum and sum of squares of whole numbers, which merge exactly in any order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Moments {
    pub(crate) count: u64,
    pub(crate) sum: u128,
    pub(crate) squares: u128,
}

impl Moments {
    #[inline]
    pub(crate) fn add(&mut self, value: u64) {
        let value = u128::from(value);
        self.merge(Self { count: 1, sum: value, squares: value * value });
    }

    #[inline]
    pub(crate) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.squares = self.squares.saturating_add(other.squares);
    }

    /// Undoes a merge.
    pub(crate) fn remove(&mut self, part: Self) {
        self.count -= part.count;
        self.sum -= part.sum;
        self.squares -= part.squares;
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / self.count as f64)
    }

    /// The sample standard deviation.
    pub(crate) fn deviation(&self) -> Option<f64> {
        let count = u128::from(self.count);
        if count < 2 {
            return None;
        }
        // Centring on the whole part of the mean keeps the subtraction in integers.
        let (whole, rest) = (self.sum / count, self.sum % count);
        let centred = self.squares.checked_sub(whole.checked_mul(self.sum + rest)?)?;
        let spread = centred as f64 - rest as f64 * rest as f64 / count as f64;
        Some((spread.max(0.0) / (count - 1) as f64).sqrt())
    }

    /// The half-width of the mean's 95% interval.
    pub(crate) fn ci95(&self) -> Option<f64> {
        Some(self.deviation()? * student_t95(self.count - 1) / (self.count as f64).sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn t_matches_printed_tables() {
        for (degrees, t) in [(1, 12.706), (9, 2.262), (120, 1.980), (100_000_000, 1.960)] {
            assert!((student_t95(degrees) - t).abs() < 5e-4, "{degrees}");
        }
    }

    #[test]
    fn a_large_mean_does_not_swamp_the_deviation() {
        let mut moments = Moments::default();
        moments.add(1 << 50);
        assert_eq!(moments.ci95(), None);
        [1, 2, 4].into_iter().for_each(|step| moments.add((1 << 50) + step));
        assert!((moments.deviation().unwrap() - (8.75f64 / 3.0).sqrt()).abs() < 1e-12);
    }
}
