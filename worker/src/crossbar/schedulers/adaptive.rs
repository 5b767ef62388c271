//! Adaptive max-weight (Wang and Javidi): the matching is kept until the heaviest one, of weight w,
//! exceeds it by more than (1 − γ) w^(1 − δ). That grows more slowly than w, so no load is out of
//! reach, but without bound, so changes grow rare as the queues grow long.

use super::max_weight::MaxWeight;
use super::prelude::*;

const GAMMA: f64 = 0.1;
const DELTA: f64 = 0.01;

pub(super) struct AdaptiveMaxWeight<const W: usize> {
    max_weight: MaxWeight<W>,
    heaviest: Matching<W>,
    /// The switch's connections, empty queues included.
    held: Pairs<W>,
    /// The slots for which a new matching is kept whatever comes, and the first slot after them.
    least_hold: u64,
    open_from: u64,
}

impl<const W: usize> Scheduler<W> for AdaptiveMaxWeight<W> {
    const READS_BY_INPUT: bool = true;

    fn new(setup @ Setup { ports, reconfiguration, .. }: Setup) -> Self {
        Self {
            max_weight: MaxWeight::new(setup),
            heaviest: Matching::new(ports),
            held: Pairs::new(),
            // What has been paid for carries at least one cell.
            least_hold: reconfiguration + u64::from(reconfiguration > 0),
            open_from: 0,
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let length = |pair: &Pair<W>| u64::from(slot.queues.length(pair.input(), pair.output()));
        if slot.now >= self.open_from {
            self.heaviest.clear();
            self.max_weight.schedule(slot, random, &mut self.heaviest);
            let [best, own] = [self.heaviest.pairs(), self.held.as_slice()]
                .map(|pairs| pairs.iter().map(length).sum::<u64>() as f64);
            if best - own > (1.0 - GAMMA) * libm::pow(best, 1.0 - DELTA) {
                // A connection lasts until one of its ports is given to another.
                let [inputs, outputs] = self.heaviest.free(Side::Inputs);
                self.held.retain(|pair| {
                    inputs.contains(pair.input()) && outputs.contains(pair.output())
                });
                self.heaviest.pairs().iter().for_each(|&pair| self.held.push(pair));
                self.open_from = slot.now + self.least_hold;
            }
        }
        let sending = self.held.as_slice().iter().filter(|pair| length(pair) > 0);
        matching.connect_each(sending.map(|pair| [pair.input(), pair.output()]));
    }
}
