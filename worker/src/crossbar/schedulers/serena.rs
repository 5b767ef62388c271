//! SERENA (Giaccone, Prabhakar and Shah, 2003): this slot's arrivals suggest a
//! full matching, which is merged with the last slot's.

use super::merging::Merging;
use super::prelude::*;

/// The ports without an arrival pair up round-robin, which finds every queue in the end.
pub(super) type Serena<const W: usize> = ByArrivals<W, true>;
/// They pair up in order, as in Long Gong's simulator.
pub(super) type SerenaFixed<const W: usize> = ByArrivals<W, false>;

pub(super) struct ByArrivals<const W: usize, const ROTATES: bool> {
    merging: Merging<W>,
    arrivals: Contest<W>,
    turn: usize,
}

impl<const W: usize, const ROTATES: bool> Scheduler<W> for ByArrivals<W, ROTATES> {
    fn new(Setup { ports, .. }: Setup) -> Self {
        Self { merging: Merging::new(ports), arrivals: Contest::new(), turn: 0 }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let Slot { queues, arrivals, .. } = slot;
        for cell in arrivals {
            let length = queues.length(cell.input(), cell.output());
            self.arrivals.offer(cell.output(), cell.input(), longest(length, random.draw()));
        }
        // With no arrival and nothing to send, a fixed order would never end a drain.
        let rotates = ROTATES || arrivals.is_empty() && self.merging.sending(queues).is_empty();
        self.turn += usize::from(rotates);
        let turn = if rotates { self.turn } else { 0 };
        self.merging.merge(queues, &mut self.arrivals, turn, matching);
    }
}
