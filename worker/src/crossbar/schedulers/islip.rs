//! iSLIP (McKeown, 1999): round-robin grants and accepts, whose pointers move
//! only for a match made in the first iteration.

use super::prelude::*;
use crate::crossbar::tuned;

pub(super) struct Islip<const W: usize> {
    iterations: usize,
    grant_pointer: PerPort<usize, W>,
    accept_pointer: PerPort<usize, W>,
    grants: Contest<W>,
}

impl<const W: usize> Scheduler<W> for Islip<W> {
    fn new(_ports: usize, iterations: usize) -> Self {
        Self {
            iterations,
            grant_pointer: PerPort::filled(0),
            accept_pointer: PerPort::filled(0),
            grants: Contest::new(),
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, _: &mut Random, matching: &mut Matching<W>) {
        for iteration in 0..self.iterations {
            let (pairs, first) = (matching.pairs().len(), iteration == 0);
            let pointers = [&mut self.grant_pointer, &mut self.accept_pointer];
            if !tuned::islip(slot.cpu, slot.queues, pointers, first, matching) {
                self.iterate(slot.queues, first, matching);
            }
            if matching.pairs().len() == pairs {
                break;
            }
        }
    }
}

impl<const W: usize> Islip<W> {
    #[inline(always)]
    fn iterate(&mut self, queues: &Queues<W>, first: bool, matching: &mut Matching<W>) {
        for output in matching.requested_outputs(queues).iter() {
            let requests = queues.requesting(output) & matching.free_inputs();
            let input = requests.next_from(self.grant_pointer[output]);
            self.grants.offer(input, output, nearness(self.accept_pointer[input], output));
        }
        for (input, output) in self.grants.winners() {
            matching.connect(input, output);
            if first {
                self.grant_pointer[output] = input + 1;
                self.accept_pointer[input] = output + 1;
            }
        }
    }
}
