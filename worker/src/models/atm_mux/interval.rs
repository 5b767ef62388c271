//! Confidence intervals for ratios such as cells lost over cells arrived.
//!
//! Losses come in clusters, so the sampling unit is never the cell: it is a long batch of cells,
//! or a whole replication.

use serde::{Deserialize, Serialize};

use super::counts::Cells;
use super::time::CELL;
use crate::stats;

/// Sums over units that each give a part `y` of a whole `x`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ratio {
    units: u64,
    x: u128,
    y: u128,
    xx: u128,
    xy: u128,
    yy: u128,
}

impl Ratio {
    fn record(&mut self, y: u128, x: u128) {
        let (xx, xy, yy) = (x.saturating_mul(x), x.saturating_mul(y), y.saturating_mul(y));
        self.add(&Self { units: 1, x, y, xx, xy, yy });
    }

    fn add(&mut self, other: &Self) {
        self.units += other.units;
        self.x += other.x;
        self.y += other.y;
        self.xx = self.xx.saturating_add(other.xx);
        self.xy = self.xy.saturating_add(other.xy);
        self.yy = self.yy.saturating_add(other.yy);
    }

    /// The half-width of Student's 95% interval for `Σy / Σx`.
    pub(super) fn half_width(&self) -> Option<f64> {
        if self.units < 2 || self.x == 0 || self.yy == u128::MAX {
            return None;
        }
        let (units, ratio) = (self.units as f64, self.y as f64 / self.x as f64);
        let residuals = self.yy as f64 - ratio * (2.0 * self.xy as f64 - ratio * self.xx as f64);
        let error = (residuals.max(0.0) * units / (units - 1.0)).sqrt() / self.x as f64;
        Some(stats::student_t95(self.units - 1) * error)
    }

    /// The half-width for a ratio that counts rare clusters, if any was seen.
    ///
    /// A run that meets too few clusters also underrates their variance, so Student's interval
    /// misses low. This is the longer side of the score interval, in which the variance grows with
    /// the mean; with many clusters the two agree.
    pub(super) fn cluster_half_width(&self) -> Option<f64> {
        let student = self.half_width().filter(|_| self.y > 0)?;
        let skew = student / (2.0 * self.y as f64 / self.x as f64);
        Some(student * (skew + (1.0 + skew * skew).sqrt()))
    }
}

/// The scatter of every estimate between units of one kind.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Scatter {
    pub(super) loss: Ratio,
    pub(super) delay: Ratio,
    pub(super) class_loss: Vec<Ratio>,
}

impl Scatter {
    /// Each unit gives the cells of every class.
    pub(super) fn of<'a>(classes: usize, units: impl IntoIterator<Item = &'a [Cells]>) -> Self {
        let class_loss = vec![Ratio::default(); classes];
        let mut scatter = Self { loss: Ratio::default(), delay: Ratio::default(), class_loss };
        for unit in units {
            let all = Cells::sum(unit);
            scatter.loss.record(all.lost.into(), all.arrived.into());
            scatter.delay.record(all.delay() / CELL as u128, all.accepted().into());
            for (ratio, class) in scatter.class_loss.iter_mut().zip(unit) {
                ratio.record(class.lost.into(), class.arrived.into());
            }
        }
        scatter
    }

    pub(super) fn units(&self) -> u64 {
        self.loss.units
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.loss.add(&other.loss);
        self.delay.add(&other.delay);
        self.class_loss
            .iter_mut()
            .zip(&other.class_loss)
            .for_each(|(class, other)| class.add(other));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ratio(parts: &[u128]) -> Ratio {
        let mut ratio = Ratio::default();
        parts.iter().for_each(|&part| ratio.record(part, 100));
        ratio
    }

    #[test]
    fn equal_units_give_students_interval() {
        // The sample 0.01 to 0.05 has a standard error of √0.5 / 100, and t(4) = 2.7764.
        let width = ratio(&[1, 2, 3, 4, 5]).half_width().unwrap();
        assert!((width - 0.019_632).abs() < 1e-6, "{width}");
    }

    #[test]
    fn few_clusters_widen_the_interval_and_many_do_not() {
        let widening =
            |ratio: Ratio| ratio.cluster_half_width().unwrap() / ratio.half_width().unwrap();
        assert!(widening(ratio(&[0, 0, 9, 0, 0, 0, 0, 0])) > 2.0);
        assert!((1.0..1.02).contains(&widening(ratio(&[50, 51, 49, 50, 52, 48]))));
        assert_eq!(ratio(&[0, 0, 0]).cluster_half_width(), None);
    }
}
