//! iSLIP where the ports fit in one word, without vector instructions.

use crate::crossbar::bits::{PerPort, PortSet, next_in_word};
use crate::crossbar::matching::Matching;
use crate::crossbar::queues::{Pair, Queues};

/// See [`super::islip`].
#[inline(always)]
pub(super) fn islip<const W: usize>(
    queues: &Queues<W>,
    [grant_pointer, accept_pointer]: [&mut PerPort<usize, W>; 2],
    moves_pointers: bool,
    matching: &mut Matching<W>,
) {
    let (free_inputs, free_outputs) =
        (matching.free_inputs().first_word(), matching.free_outputs().first_word());
    // All choices are made before the first scattered store, so that no load waits for one.
    let (mut chosen, mut idle) = ([0u8; 64], 0);
    for output in (0..queues.ports().min(64)).rev() {
        let requests = queues.requesting(output).first_word() & free_inputs;
        chosen[output] = next_in_word(requests, grant_pointer[output]) as u8;
        idle = 2 * idle + u64::from(requests == 0);
    }
    let (mut grants, mut inputs, mut granting) = ([0u64; 64], 0, !idle & free_outputs);
    // `PortSet::iter` is a few percent slower here.
    while granting != 0 {
        let input = usize::from(chosen[granting.trailing_zeros() as usize % 64]) % 64;
        grants[input] |= granting & granting.wrapping_neg();
        inputs |= 1 << input;
        granting &= granting - 1;
    }
    matching.connect_all(|pairs| {
        let mut outputs = 0;
        for (input, pair) in PortSet::<1>::from_word(inputs).iter().zip(pairs) {
            let output = next_in_word(grants[input % 64], accept_pointer[input]);
            *pair = Pair::new(input, output);
            outputs |= 1 << output;
            if moves_pointers {
                (grant_pointer[output], accept_pointer[input]) = (input + 1, output + 1);
            }
        }
        [inputs, outputs].map(PortSet::from_word)
    });
}
