//! The end of a route, where delay is measured.

use std::ops::RangeInclusive;

use super::{Behaviour, Outbox};
use crate::cpu::{Avx512, Cpu, Simd};
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::tally::Deliveries;
use crate::random::mix;
use crate::stats::Moments;

/// Vectors square a delay in two halves of this many bits, so that the sums fit in 64.
const HALF_BITS: u32 = 24;
const CELLS_FOR_VECTORS: RangeInclusive<usize> = 16..=1 << (u64::BITS - 2 * HALF_BITS);

#[derive(Clone, Copy)]
pub(crate) struct Sink {
    /// Makes the digest depend on the flow.
    key: u64,
    /// Extremes before this time do not count.
    warmup: Time,
    pub(crate) deliveries: Deliveries,
    avx512: Option<Avx512>,
}

impl Sink {
    pub(crate) fn new(circuit: usize, warmup: Time, simd: Simd) -> Self {
        Sink {
            key: mix(circuit as u64 + 1),
            warmup,
            deliveries: Deliveries::default(),
            avx512: Cpu::new(simd).avx512(),
        }
    }

    #[inline(always)]
    pub(crate) fn measure(&mut self, cell: Cell) {
        let delay = cell.time - cell.born;
        let seen = &mut self.deliveries;
        seen.delays.add(delay);
        if (delay < seen.shortest || delay > seen.longest) && cell.time >= self.warmup {
            seen.shortest = seen.shortest.min(delay);
            seen.longest = seen.longest.max(delay);
        }
        // A sum of hashes does not depend on the order in which kernels deliver to sinks.
        seen.digest = seen.digest.wrapping_add(mix(cell.time ^ self.key));
    }

    /// What [`Sink::measure`] adds up after the warm-up, unless a delay is too long.
    #[inline(always)]
    fn measure_together(&self, cells: &[Cell]) -> Option<Deliveries> {
        let mut seen = Deliveries::default();
        let (mut sum, mut lows, mut crossed, mut highs) = (0u64, 0, 0, 0);
        for cell in cells {
            let delay = cell.time - cell.born;
            let [low, high] = [delay % (1 << HALF_BITS), (delay >> HALF_BITS) % (1 << HALF_BITS)];
            sum = sum.wrapping_add(delay);
            (lows, crossed, highs) = (lows + low * low, crossed + low * high, highs + high * high);
            (seen.shortest, seen.longest) = (seen.shortest.min(delay), seen.longest.max(delay));
            seen.digest = seen.digest.wrapping_add(mix(cell.time ^ self.key));
        }
        let [lows, crossed, highs] = [lows, crossed, highs].map(u128::from);
        let squares = lows + (crossed << (HALF_BITS + 1)) + (highs << (2 * HALF_BITS));
        seen.delays = Moments { count: cells.len() as u64, sum: sum.into(), squares };
        (seen.longest >> (2 * HALF_BITS) == 0).then_some(seen)
    }
}

impl Behaviour for Sink {
    #[inline(always)]
    fn receive(&mut self, cell: Cell, _out: &mut impl Outbox) {
        self.measure(cell);
    }

    fn promise(&self, _now: Time) -> Time {
        NEVER
    }

    #[inline(never)]
    fn advance(&mut self, cells: &[Cell], _until: Time, _out: &mut impl Outbox) {
        if let Some(avx512) = self.avx512
            && CELLS_FOR_VECTORS.contains(&cells.len())
            && cells[0].time >= self.warmup
            && let Some(seen) = avx512.run_on(
                self,
                #[inline(always)]
                |sink| sink.measure_together(cells),
            )
        {
            return self.deliveries.merge(&seen);
        }
        // The compiler need not write a local copy back after every cell.
        let mut local = *self;
        cells.iter().for_each(|&cell| local.measure(cell));
        *self = local;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    #[test]
    fn batches_are_measured_as_their_cells_are_one_by_one() {
        let mut rng = Seed(1).rng();
        for simd in Simd::levels() {
            for (count, delay_bits) in
                [(5, 30), (77, 10), (77, 48), (77, 49), (1 << 16, 48), (70_000, 48)]
            {
                let cells: Vec<_> = (1 << 50..(1 << 50) + count)
                    .map(|time| {
                        let delay = (1 << delay_bits) - 1 - rng.below(1000) as Time;
                        Cell { time, born: time - delay, ..Cell::default() }
                    })
                    .collect();
                for warmup in [0, (1 << 50) + 70] {
                    let [mut together, mut singly] = [Sink::new(3, warmup, simd); 2];
                    together.advance(&cells, NEVER, &mut Vec::new());
                    cells.iter().for_each(|&cell| singly.measure(cell));
                    assert_eq!(together.deliveries, singly.deliveries, "{simd:?}");
                }
            }
        }
    }
}
