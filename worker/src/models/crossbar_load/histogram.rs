//! A histogram of delays: exact below 512 slots, and within 0.4% above.

use serde::{Deserialize, Serialize};

use super::details::{Count, PairCounts};
use crate::crossbar::queues::Pair;

/// Each doubling of the delay is cut into `1 << PRECISION` bins.
const PRECISION: u32 = 8;

const fn bin(delay: u32) -> usize {
    let shift = (delay >> PRECISION | 1).ilog2();
    ((shift << PRECISION) + (delay >> shift)) as usize
}

/// The largest delay that falls in `bin`.
fn upper_edge(bin: usize) -> u32 {
    let shift = (bin >> PRECISION).saturating_sub(1);
    ((((bin - (shift << PRECISION) + 1) as u64) << shift) - 1) as u32
}

/// Delays as they are recorded. Nearly all cost one increment, and are binned later.
#[derive(Default)]
pub(super) struct Recorder {
    /// By delay; it grows to fit, up to `MOST_EXACT`.
    exact: Vec<u64>,
    longer: Delays,
    /// Empty unless the table of pairs is wanted.
    pub(super) pairs: PairCounts,
}

impl Recorder {
    const MOST_EXACT: usize = 1 << 16;

    #[inline(always)]
    pub(super) fn record_cells<const W: usize>(&mut self, cells: &[Pair<W>], delays: &[u32]) {
        self.count(Count::Delay, cells, Some(delays));
        self.record(delays);
    }

    /// Adds to the table of pairs, if that is wanted.
    #[inline(always)]
    pub(super) fn count<const W: usize>(
        &mut self,
        count: Count,
        cells: &[Pair<W>],
        amounts: Option<&[u32]>,
    ) {
        if !self.pairs.is_empty() {
            self.pairs.add(count, cells, amounts);
        }
    }

    #[inline(always)]
    fn record(&mut self, delays: &[u32]) {
        let (exact, mut all_fit) = (&mut self.exact[..], true);
        for &delay in delays {
            match exact.get_mut(delay as usize) {
                Some(count) => *count += 1,
                None => all_fit = false,
            }
        }
        if !all_fit {
            self.record_long(delays);
        }
    }

    #[cold]
    fn record_long(&mut self, delays: &[u32]) {
        let fitted = self.exact.len();
        for &delay in delays.iter().filter(|&&delay| delay as usize >= fitted) {
            self.longer.add(delay, 1);
            let fitting = (delay as usize + 1).next_power_of_two().min(Self::MOST_EXACT);
            self.exact.resize(self.exact.len().max(fitting), 0);
        }
    }

    /// What was recorded since the last call.
    pub(super) fn take(&mut self) -> Delays {
        let mut delays = std::mem::take(&mut self.longer);
        for (count, delay) in self.exact.iter_mut().zip(0..).filter(|(count, _)| **count > 0) {
            delays.add(delay, std::mem::take(count));
        }
        delays
    }
}

/// The delays of a set of cells.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Delays {
    counts: Vec<u64>,
    sum: u128,
    largest: u32,
}

impl Delays {
    fn add(&mut self, delay: u32, cells: u64) {
        self.counts.resize(self.counts.len().max(bin(delay) + 1), 0);
        self.counts[bin(delay)] += cells;
        self.sum += u128::from(delay) * u128::from(cells);
        self.largest = self.largest.max(delay);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.counts.resize(self.counts.len().max(other.counts.len()), 0);
        self.counts.iter_mut().zip(&other.counts).for_each(|(count, other)| *count += other);
        self.sum += other.sum;
        self.largest = self.largest.max(other.largest);
    }

    fn cells(&self) -> Option<u64> {
        Some(self.counts.iter().sum()).filter(|&cells| cells > 0)
    }

    /// The largest delay of each bin that has cells, and their number.
    pub(super) fn bins(&self) -> impl Iterator<Item = (u32, u64)> {
        let bins = self.counts.iter().enumerate().filter(|(_, cells)| **cells > 0);
        bins.map(|(bin, cells)| (upper_edge(bin).min(self.largest), *cells))
    }

    pub(super) fn mean(&self) -> Option<f64> {
        Some(self.sum as f64 / self.cells()? as f64)
    }

    pub(super) fn largest(&self) -> Option<u32> {
        self.cells().map(|_| self.largest)
    }

    /// The least delay that 99% of the cells do not exceed, rounded up to its bin's edge.
    pub(super) fn p99(&self) -> Option<u32> {
        let cells = self.cells()?;
        let mut seen = 0;
        let bin = self.counts.iter().position(|count| {
            seen += count;
            seen >= cells - cells / 100
        })?;
        Some(upper_edge(bin).min(self.largest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bins_are_contiguous_and_narrow() {
        assert_eq!(upper_edge(511), 511);
        assert_eq!(upper_edge(bin(u32::MAX)), u32::MAX);
        for index in 1..=bin(u32::MAX) {
            let (first, last) = (upper_edge(index - 1) + 1, upper_edge(index));
            assert_eq!((bin(first), bin(last)), (index, index));
            assert!(f64::from(last - first) <= 0.004 * f64::from(first));
        }
    }

    #[test]
    fn statistics_of_a_ramp() {
        let mut recorder = Recorder::default();
        recorder.record(&Vec::from_iter(1..=200));
        let mut delays = recorder.take();
        assert_eq!((delays.mean(), delays.p99()), (Some(100.5), Some(198)));
        recorder.record(&Vec::from_iter(201..=100_000));
        delays.merge(&recorder.take());
        assert_eq!((delays.mean(), delays.largest()), (Some(50_000.5), Some(100_000)));
        assert!((99_000..99_400).contains(&delays.p99().unwrap()));
        assert_eq!(recorder.take().p99(), None);
    }
}
