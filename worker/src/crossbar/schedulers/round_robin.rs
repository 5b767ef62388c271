//! Schedulers in which each port of one side offers to the next partner from its pointer, and each
//! of the other accepts the next offer from its own. Pointers move only in the first iteration.

use super::prelude::*;
use crate::crossbar::tuned::{self, Turns};

/// iSLIP (McKeown, 1999): outputs grant, and pointers move only for a match.
pub(super) type Islip<const W: usize> = RoundRobin<W, false, false>;
/// Round-robin matching (McKeown, 1999): as iSLIP, but an output's pointer
/// moves whether or not its grant is accepted, so the outputs fall into step.
pub(super) type Rrm<const W: usize> = RoundRobin<W, false, true>;
/// Dual round-robin matching (Chao, 2000): iSLIP with the sides exchanged.
pub(super) type Drrm<const W: usize> = RoundRobin<W, true, false>;

pub(super) struct RoundRobin<const W: usize, const INPUTS_OFFER: bool, const ALWAYS_MOVES: bool> {
    iterations: usize,
    offer_pointer: PerPort<usize, W>,
    accept_pointer: PerPort<usize, W>,
    offers: Contest<W>,
}

impl<const W: usize, const INPUTS_OFFER: bool, const ALWAYS_MOVES: bool> Scheduler<W>
    for RoundRobin<W, INPUTS_OFFER, ALWAYS_MOVES>
{
    const READS_BY_INPUT: bool = INPUTS_OFFER;
    const READS_LENGTHS: bool = false;

    fn new(Setup { iterations, .. }: Setup) -> Self {
        let (offer_pointer, accept_pointer) = (PerPort::new(), PerPort::new());
        Self { iterations, offer_pointer, accept_pointer, offers: Contest::new() }
    }

    fn restart(&mut self, Setup { ports, .. }: Setup) {
        for pointer in [&mut self.offer_pointer, &mut self.accept_pointer] {
            pointer.as_mut_slice()[..ports].fill(0);
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, _: &mut Random, matching: &mut Matching<W>) {
        self.extend(slot, true, matching);
    }
}

impl<const W: usize, const INPUTS_OFFER: bool, const ALWAYS_MOVES: bool>
    RoundRobin<W, INPUTS_OFFER, ALWAYS_MOVES>
{
    /// Adds to a matching, which may hold pairs already unless it `is_empty`.
    #[inline(always)]
    pub(super) fn extend(&mut self, slot: Slot<'_, W>, is_empty: bool, matching: &mut Matching<W>) {
        for iteration in 0..self.iterations {
            let pairs = matching.pairs().len();
            let turns = Turns::<W, INPUTS_OFFER, ALWAYS_MOVES> {
                offer_pointer: &mut self.offer_pointer,
                accept_pointer: &mut self.accept_pointer,
                moves: iteration == 0,
            };
            // Vector code that moves the pointers takes every port to be free.
            let may_tune = is_empty || iteration > 0;
            if !may_tune
                || !tuned::match_in_turn(slot.cpu, slot.queues, turns, &mut self.offers, matching)
            {
                self.iterate(slot.queues, iteration == 0, matching);
            }
            if matching.pairs().len() == pairs || matching.pairs().len() == slot.queues.ports() {
                break;
            }
        }
    }

    #[inline(always)]
    fn iterate(&mut self, queues: &Queues<W>, moves: bool, matching: &mut Matching<W>) {
        let side = Turns::<W, INPUTS_OFFER, ALWAYS_MOVES>::OFFERING;
        let (partners, [_, free]) = (queues.partners(side), matching.free(side));
        self.offers.offer_each(
            matching.candidates(queues, side),
            #[inline(always)]
            |from| {
                let to = (partners[from] & free).next_from(self.offer_pointer[from]);
                if moves && ALWAYS_MOVES {
                    self.offer_pointer[from] = to + 1;
                }
                (to, nearness(self.accept_pointer[to], from))
            },
        );
        matching.connect_each(self.offers.winners().map(|(to, from)| {
            if moves {
                (self.offer_pointer[from], self.accept_pointer[to]) = (to + 1, from + 1);
            }
            side.first([from, to])
        }));
    }
}
