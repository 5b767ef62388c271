//! Queue-proportional sampling, QPS-r (Gong, Xu, Liu and Maguluri, 2020): each
//! input proposes to an output drawn in proportion to its queues' lengths, and
//! each output accepts the longest queue. A proposal to a matched output is wasted.

use super::prelude::*;
use super::sampling::propose;

pub(super) struct Qps<const W: usize> {
    iterations: usize,
    proposals: Contest<W>,
}

impl<const W: usize> Scheduler<W> for Qps<W> {
    const READS_BY_INPUT: bool = true;
    const IS_WIDE: bool = true;

    fn new(Setup { iterations, .. }: Setup) -> Self {
        Self { iterations, proposals: Contest::new() }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        for iteration in 0..self.iterations {
            let inputs = matching.candidates(slot.queues, Side::Inputs);
            if inputs.is_empty() {
                break;
            }
            // While all are free, no input's draws wait for the outcome of the one before.
            let free = matching.free_outputs();
            match iteration {
                0 => propose(slot, inputs, |_| true, random, &mut self.proposals),
                _ => propose(slot, inputs, |to| free.contains(to), random, &mut self.proposals),
            }
            self.proposals.connect(Side::Inputs, matching);
        }
    }
}
