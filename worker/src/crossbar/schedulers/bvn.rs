//! A Birkhoff-von Neumann schedule: the backlog is split into matchings, and each is held for its
//! duration once it has settled. A drain is one such frame. Under load, each takes what waits then.

use super::decomposition::Decomposition;
use super::prelude::*;

pub(super) struct Bvn<const W: usize> {
    reconfiguration: u64,
    frame: Decomposition<W>,
    /// The slot from which the matching carries cells, and how many more times it is then to.
    settled: u64,
    left: u64,
}

impl<const W: usize> Scheduler<W> for Bvn<W> {
    fn new(Setup { ports, reconfiguration, .. }: Setup) -> Self {
        Self { reconfiguration, frame: Decomposition::new(ports), settled: 0, left: 0 }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, _: &mut Random, matching: &mut Matching<W>) {
        let holds_cells = |&[input, output]: &[usize; 2]| slot.queues.length(input, output) > 0;
        // A matching is given up early if its cells have all gone.
        while self.left == 0 || !self.frame.connections().any(|pair| holds_cells(&pair)) {
            let duration = self.frame.advance().or_else(|| {
                self.frame.start(slot.queues);
                self.frame.advance()
            });
            (self.settled, self.left) = (slot.now + self.reconfiguration, duration.unwrap_or(0));
            if duration.is_none() {
                return;
            }
        }
        matching.connect_each(self.frame.connections().filter(holds_cells));
        self.left -= u64::from(slot.now >= self.settled);
    }
}
