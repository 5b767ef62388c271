//! The end of a route, where delay is measured.

use super::{Behaviour, Outbox};
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::tally::Deliveries;
use crate::random::mix;

#[derive(Clone, Copy)]
pub(crate) struct Sink {
    /// Makes the digest depend on the flow.
    key: u64,
    /// Extremes before this time do not count.
    warmup: Time,
    pub(crate) deliveries: Deliveries,
}

impl Sink {
    pub(crate) fn new(circuit: usize, warmup: Time) -> Self {
        Sink { key: mix(circuit as u64 + 1), warmup, deliveries: Deliveries::default() }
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
}

impl Behaviour for Sink {
    #[inline(always)]
    fn receive(&mut self, cell: Cell, _out: &mut impl Outbox) {
        self.measure(cell);
    }

    fn promise(&self, _now: Time) -> Time {
        NEVER
    }
}
