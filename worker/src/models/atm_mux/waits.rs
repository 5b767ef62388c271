//! The histogram of waiting times, from which the tail of the delay is read.

use serde::{Deserialize, Serialize};

use super::time::{CELL, Ticks};

/// Short waits are rounded up to a quarter of a cell time.
pub(super) const STEP_BITS: u32 = (CELL / 4).ilog2();
/// Waits of this many steps or more go in bins that widen as the wait grows.
pub(super) const EVEN_BINS: usize = 1024;
const BINS_PER_DOUBLING: usize = EVEN_BINS / 2;

/// A wait in whole steps, which is also its bin if below [`EVEN_BINS`].
#[inline(always)]
pub(super) fn steps(wait: Ticks) -> usize {
    (wait as usize + (1 << STEP_BITS) - 1) >> STEP_BITS
}

#[inline(always)]
pub(super) fn bin(wait: Ticks) -> usize {
    bin_of_steps(steps(wait))
}

#[inline(always)]
pub(super) fn bin_of_steps(steps: usize) -> usize {
    if steps < EVEN_BINS {
        return steps;
    }
    let halvings = steps.ilog2() - BINS_PER_DOUBLING.ilog2();
    halvings as usize * BINS_PER_DOUBLING + ((steps - 1) >> halvings) + 1
}

/// The longest wait that falls in `bin`.
fn upper_edge(bin: usize) -> Ticks {
    let halvings = (bin / BINS_PER_DOUBLING).saturating_sub(1);
    ((bin - halvings * BINS_PER_DOUBLING) as Ticks) << halvings << STEP_BITS
}

/// How many accepted cells waited for how long before their transmission began.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Waits(Vec<u64>);

impl Waits {
    /// The bins, lengthened to take any wait up to `longest`.
    pub(super) fn bins_up_to(&mut self, longest: Ticks) -> &mut [u64] {
        self.lengthen(bin(longest) + 1);
        &mut self.0
    }

    fn lengthen(&mut self, bins: usize) {
        if self.0.len() < bins {
            self.0.resize(bins, 0);
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.lengthen(other.0.len());
        self.0.iter_mut().zip(&other.0).for_each(|(count, other)| *count += other);
    }

    /// Takes away cells that were counted before.
    pub(super) fn remove(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(count, other)| *count -= other);
    }

    /// Drops the empty bins at the end.
    pub(super) fn trim(&mut self) {
        let last = self.0.iter().rposition(|&count| count > 0);
        self.0.truncate(last.map_or(0, |bin| bin + 1));
    }

    /// The wait that at most one cell in `one_in` exceeds, rounded up to a bin's edge.
    pub(super) fn exceeded_by_one_in(&self, one_in: u64) -> Option<Ticks> {
        let allowed = self.0.iter().sum::<u64>() / one_in;
        let mut at_or_above = 0;
        let bin = self.0.iter().rposition(|&count| {
            at_or_above += count;
            at_or_above > allowed
        });
        bin.map(upper_edge)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_rounded_up_by_a_quarter_cell_or_a_fifth_of_a_percent() {
        let mut wait = 0;
        while wait < 20_000_000 * CELL {
            let edge = upper_edge(bin(wait));
            assert!(wait <= edge && edge - wait < (CELL / 4).max(wait / 400), "{wait}: {edge}");
            assert_eq!(bin(edge), bin(wait));
            assert_eq!(bin(edge + 1), bin(wait) + 1);
            wait += 1 + wait / 777;
        }
    }

    #[test]
    fn quantiles_of_a_thousand_even_waits() {
        let mut waits = Waits::default();
        assert_eq!(waits.exceeded_by_one_in(100), None);
        for cell in 0..1000 {
            waits.bins_up_to(200 * CELL)[bin(cell / 10 * CELL)] += 1;
        }
        assert_eq!(waits.exceeded_by_one_in(2), Some(49 * CELL));
        assert_eq!(waits.exceeded_by_one_in(100), Some(98 * CELL));
        assert_eq!(waits.exceeded_by_one_in(u64::MAX), Some(99 * CELL));
    }
}
