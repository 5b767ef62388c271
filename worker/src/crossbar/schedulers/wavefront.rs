//! The wrapped wave front arbiter (Tamir and Chi, 1993): the diagonals of the
//! request matrix are served in turn, and the first one moves on every slot.
//!
//! Sweeping the diagonals would visit all n² queues. Instead each input claims
//! its earliest request, and an output keeps the claim on the earliest diagonal
//! and sends the other input on. Both sides rank by diagonal, so the result is the same.

use super::prelude::*;

pub(super) struct Wavefront<const W: usize> {
    first_diagonal: usize,
    holder: PerPort<usize, W>,
    untried: PerPort<PortSet<W>, W>,
}

impl<const W: usize> Scheduler<W> for Wavefront<W> {
    const READS_BY_INPUT: bool = true;
    const READS_LENGTHS: bool = false;

    fn new(_: Setup) -> Self {
        Self { first_diagonal: 0, holder: PerPort::new(), untried: PerPort::new() }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, _: &mut Random, matching: &mut Matching<W>) {
        let (ports, first) = (slot.queues.ports(), self.first_diagonal);
        let wrap = |port: usize| port.min(port.wrapping_sub(ports));
        let start = |input: usize| wrap(input + first);
        let mut claimed = PortSet::<W>::EMPTY;
        for mut input in matching.candidates(slot.queues, Side::Inputs).iter() {
            self.untried[input] = slot.queues.wanted_by(input);
            while !self.untried[input].is_empty() {
                let output = self.untried[input].next_from(start(input));
                self.untried[input].remove(output);
                if !claimed.contains(output) {
                    claimed.insert(output);
                    self.holder[output] = input;
                    break;
                }
                let holder = &mut self.holder[output];
                if nearness(start(input), output) > nearness(start(*holder), output) {
                    std::mem::swap(holder, &mut input);
                }
            }
        }
        matching.connect_each(claimed.iter().map(|output| [self.holder[output], output]));
        self.first_diagonal = start(1);
    }
}
