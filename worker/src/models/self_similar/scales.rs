//! The variance of the traffic at every time scale, gathered in constant memory, and H from it.

use std::ops::Range;

use super::bins::Binner;
use crate::stats::Line;
use crate::traffic::self_similar::{Slice, Traffic};

/// H is fitted over this many doublings of the bin.
const FITTED_OCTAVES: u32 = 6;
/// Below this many mean bursts, a bin sees the shape of single bursts and H comes out high.
const NARROWEST_FIT_BURSTS: f64 = 50.0;
/// A short run has to make do with bins of this many mean bursts.
const NARROWEST_SHORT_FIT_BURSTS: f64 = 6.0;
/// With fewer bins than this, the long bursts that make the variance are mostly absent.
const FEWEST_FITTED_BINS: u64 = 1 << 11;
const FEWEST_PLOTTED_BINS: u64 = 16;
/// The first bins of each width are kept, to be drawn.
const SAMPLE_BINS: usize = 200;

/// The bins in use, which are 2^k slots wide. They never depend on the requested H.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Scales {
    pub(super) plotted: Range<u32>,
    /// Starts where `plotted` does.
    pub(super) fitted: Range<u32>,
}

impl Scales {
    pub(super) fn new(traffic: &Traffic, slots: u64) -> Self {
        let holding = |bursts: f64| libm::log2(bursts * traffic.burst()).round() as u32;
        let end_leaving = |bins: u64| u64::BITS - (slots / bins).leading_zeros();
        let end = (holding(NARROWEST_FIT_BURSTS) + FITTED_OCTAVES + 1)
            .min(end_leaving(FEWEST_FITTED_BINS));
        let start = end.saturating_sub(FITTED_OCTAVES + 1).max(holding(NARROWEST_SHORT_FIT_BURSTS));
        Self {
            plotted: start..end_leaving(FEWEST_PLOTTED_BINS).max(start),
            fitted: start..end.max(start),
        }
    }

    /// Keeps the bins of a slice few, however sparse the traffic.
    pub(super) fn longest_slice(&self) -> u32 {
        1 << (self.plotted.start + 16).min(30)
    }

    /// The variance-time line, given log2 of the variance of utilization at each plotted scale.
    pub(super) fn fit(&self, log_variances: &[f64]) -> Option<Line> {
        let fitted = log_variances.get(..self.fitted.len())?;
        Line::through(self.fitted.clone().map(f64::from).zip(fitted.iter().copied()))
    }
}

/// The variance of utilization falls as the bin's width to the power 2H − 2.
pub(super) fn hurst_of(line: Line) -> f64 {
    1.0 + line.slope / 2.0
}

/// The complete bins of one width.
#[derive(Debug, Default)]
struct Level {
    bins: u64,
    sum: u64,
    squares: u128,
    /// A bin that waits for its neighbour, to make one of the next level.
    unpaired: Option<u64>,
    sample: Vec<u64>,
}

impl Level {
    /// Adds `counts`, and puts the bins that they complete at the next level in `wider`.
    fn add(&mut self, mut counts: &[u64], wider: &mut Vec<u64>) {
        self.bins += counts.len() as u64;
        for &count in counts {
            self.sum += count;
            self.squares += u128::from(count) * u128::from(count);
        }
        self.sample.extend(counts.iter().take(SAMPLE_BINS - self.sample.len()));
        wider.clear();
        if let (Some(left), [right, rest @ ..]) = (self.unpaired, counts) {
            wider.push(left + right);
            (self.unpaired, counts) = (None, rest);
        }
        let (pairs, odd) = counts.as_chunks();
        wider.extend(pairs.iter().map(|[left, right]| left + right));
        self.unpaired = self.unpaired.or(odd.first().copied());
    }

    fn variance(&self) -> f64 {
        let (bins, sum) = (u128::from(self.bins), u128::from(self.sum));
        // Exact, since bins * squares is at most the square of the run's slots.
        (bins * self.squares - sum * sum) as f64 / (bins * (bins - 1)) as f64
    }
}

/// Watches one replication.
#[derive(Debug)]
pub(super) struct Meter {
    pub(super) busy_slots: u64,
    first_scale: u32,
    binner: Binner,
    levels: Vec<Level>,
    counts: Vec<u64>,
    wider: Vec<u64>,
}

impl Meter {
    pub(super) fn new(scales: &Scales) -> Self {
        Self {
            busy_slots: 0,
            first_scale: scales.plotted.start,
            binner: Binner::new(scales.plotted.start),
            levels: scales.plotted.clone().map(|_| Level::default()).collect(),
            counts: Vec::new(),
            wider: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, slice: &Slice) {
        self.busy_slots += self.binner.count(slice, &mut self.counts);
        for level in &mut self.levels {
            level.add(&self.counts, &mut self.wider);
            std::mem::swap(&mut self.counts, &mut self.wider);
        }
    }

    /// log2 of the variance of utilization, from the finest scale up to the last that varies.
    pub(super) fn log_variances(&self) -> Vec<f64> {
        (self.levels.iter().zip(self.first_scale..))
            .map(|(level, scale)| libm::log2(level.variance()) - 2.0 * f64::from(scale))
            .take_while(|log| log.is_finite())
            .collect()
    }

    /// The first counts at up to four scales, spread evenly over those that fill a picture.
    pub(super) fn samples(&self) -> Vec<(u32, Vec<u64>)> {
        let full =
            self.levels.iter().filter(|level| level.sample.len() == SAMPLE_BINS).count().max(1);
        let step = ((full - 1) / 3).clamp(1, 4);
        let levels = (self.first_scale..).zip(&self.levels).take(full).step_by(step).take(4);
        levels.map(|(scale, level)| (scale, level.sample.clone())).collect()
    }
}
