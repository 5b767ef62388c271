//! Round-robin matching where the ports fit in one word, without vector instructions.

use super::Turns;
use crate::crossbar::bits::{PortSet, next_in_word};
use crate::crossbar::matching::Matching;
use crate::crossbar::queues::{Pair, Queues};

/// See [`super::match_in_turn`].
#[inline(always)]
pub(super) fn match_in_turn<const W: usize, const I: bool, const ALWAYS_MOVES: bool>(
    queues: &Queues<W>,
    Turns { offer_pointer, accept_pointer, moves }: Turns<'_, W, I, ALWAYS_MOVES>,
    matching: &mut Matching<W>,
) {
    let side = Turns::<W, I, ALWAYS_MOVES>::OFFERING;
    let (partners, [open, free]) =
        (queues.partners(side), matching.free(side).map(|set| set.words()[0]));
    // All choices are made before the first scattered store, so that no load waits for one.
    let (mut chosen, mut idle) = ([0u8; 64], 0);
    for from in (0..queues.ports().min(64)).rev() {
        let partners = partners[from].words()[0] & free;
        chosen[from] = next_in_word(partners, offer_pointer[from]) as u8;
        idle = 2 * idle + u64::from(partners == 0);
    }
    let (mut offers, mut offered, mut offering) = ([0u64; 64], 0, !idle & open);
    // `PortSet::iter` is a few percent slower here.
    while offering != 0 {
        let from = offering.trailing_zeros() as usize % 64;
        let to = usize::from(chosen[from]) % 64;
        offers[to] |= offering & offering.wrapping_neg();
        offered |= 1 << to;
        offering &= offering - 1;
        if moves && ALWAYS_MOVES {
            offer_pointer[from] = to + 1;
        }
    }
    matching.connect_all(|pairs| {
        let mut accepted = 0;
        for (to, pair) in PortSet::from_words([offered]).iter().zip(pairs) {
            let from = next_in_word(offers[to % 64], accept_pointer[to]);
            let [input, output] = side.first([from, to]);
            *pair = Pair::new(input, output);
            accepted |= 1 << from;
            if moves {
                (offer_pointer[from], accept_pointer[to]) = (to + 1, from + 1);
            }
        }
        side.first([accepted, offered]).map(|word| PortSet::from_words([word; W]))
    });
}
