//! The matching whose queues hold the most cells (Tassiulas and Ephremides, 1992),
//! by the Hungarian method over the queues that are not empty.
//!
//! Inputs join one at a time along a cheapest augmenting path. Each input has a
//! profit and each output a price, whose sum is never below their queue's length
//! and equals it for a matched pair. A random order of the ports breaks ties.
//! A path is taken only if it adds weight. Taking those that only add a pair would
//! be another scheduler, with about a tenth less delay than Stanford's SIM finds.

use super::prelude::*;
use crate::crossbar::tuned;

const NOBODY: usize = usize::MAX;

pub(super) struct MaxWeight<const W: usize> {
    order: Vec<usize>,
    tie_break: PerPort<u32, W>,
    profit: PerPort<i64, W>,
    price: PerPort<i64, W>,
    input_of: PerPort<usize, W>,
    output_of: PerPort<usize, W>,
    distance: PerPort<i64, W>,
    reached_from: PerPort<usize, W>,
    settled: Vec<usize>,
}

impl<const W: usize> Scheduler<W> for MaxWeight<W> {
    const READS_BY_INPUT: bool = true;

    fn new(Setup { ports, .. }: Setup) -> Self {
        Self {
            order: (0..ports).collect(),
            tie_break: PerPort::new(),
            profit: PerPort::new(),
            price: PerPort::new(),
            input_of: PerPort::new(),
            output_of: PerPort::new(),
            distance: PerPort::new(),
            reached_from: PerPort::new(),
            settled: Vec::with_capacity(ports),
        }
    }

    fn restart(&mut self, _: Setup) {
        self.order.sort_unstable();
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let ports = slot.queues.ports();
        random.shuffle(&mut self.order);
        random.fill(self.tie_break.as_mut_slice(), ports);
        if tuned::match_heaviest(
            slot.cpu,
            slot.queues,
            &self.order,
            self.tie_break.as_slice(),
            matching,
        ) {
            return;
        }
        self.price.as_mut_slice()[..ports].fill(0);
        self.input_of.as_mut_slice()[..ports].fill(NOBODY);
        for turn in 0..ports {
            self.join(self.order[turn], slot.queues, matching.free_outputs());
        }
        let taken = PortSet::<W>::from_fn(ports, |output| self.input_of[output] != NOBODY);
        matching.connect_each(taken.iter().map(|output| [self.input_of[output], output]));
    }
}

impl<const W: usize> MaxWeight<W> {
    /// Dijkstra's search from `root`. It ends at a free output, or at an input
    /// that is better left unmatched, which may be `root` itself.
    #[inline(always)]
    fn join(&mut self, root: usize, queues: &Queues<W>, mut unsettled: PortSet<W>) {
        let mut reached = PortSet::<W>::EMPTY;
        self.settled.clear();
        self.profit[root] = 0;
        let (mut input, mut so_far) = (root, 0);
        let (mut cheapest_exit, mut leaver) = (0, root);
        let (mut input, mut output, total) = loop {
            let lengths = queues.lengths_at(input);
            let base = so_far + self.profit[input];
            for output in (queues.wanted_by(input) & unsettled).iter() {
                let distance = base + self.price[output] - i64::from(lengths[output]);
                let better = !reached.contains(output) | (distance < self.distance[output]);
                let choose = std::hint::select_unpredictable;
                (self.distance[output], self.reached_from[output]) = choose(
                    better,
                    (distance, input),
                    (self.distance[output], self.reached_from[output]),
                );
                reached.insert(output);
            }
            match self.nearest(reached & unsettled) {
                Some(output) if self.distance[output] < cheapest_exit => {
                    so_far = self.distance[output];
                    input = self.input_of[output];
                    if input == NOBODY {
                        break (self.reached_from[output], output, so_far);
                    }
                    unsettled.remove(output);
                    self.settled.push(output);
                    if so_far + self.profit[input] < cheapest_exit {
                        (cheapest_exit, leaver) = (so_far + self.profit[input], input);
                    }
                }
                _ => break (leaver, NOBODY, cheapest_exit),
            }
        };
        self.profit[root] = -total;
        for &output in &self.settled {
            let rise = total - self.distance[output];
            self.price[output] += rise;
            self.profit[self.input_of[output]] -= rise;
        }
        loop {
            if output != NOBODY {
                self.input_of[output] = input;
            }
            std::mem::swap(&mut self.output_of[input], &mut output);
            if input == root {
                break;
            }
            input = self.reached_from[output];
        }
    }

    /// The output at the least distance. Among equals a free one, which ends the search.
    #[inline(always)]
    fn nearest(&self, outputs: PortSet<W>) -> Option<usize> {
        let mut best = i64::MAX;
        for output in outputs.iter() {
            let taken = i64::from(self.input_of[output] != NOBODY);
            let rank = taken << 16 | i64::from(self.tie_break[output] >> 16);
            best = best.min((self.distance[output] << 17 | rank) << 12 | output as i64);
        }
        (best != i64::MAX).then_some((best & 0xfff) as usize)
    }
}
