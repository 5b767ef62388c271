//! Iterative longest queue first (McKeown, 1995): outputs grant, and inputs
//! accept, the longest queue. Ties are broken at random.

use super::prelude::*;
use crate::crossbar::tuned::{self, Longest};

pub(super) struct Ilqf<const W: usize> {
    iterations: usize,
    found: Box<Longest<W>>,
    grants: Contest<W>,
}

impl<const W: usize> Scheduler<W> for Ilqf<W> {
    fn new(Setup { iterations, .. }: Setup) -> Self {
        Self { iterations, found: bytemuck::zeroed_box(), grants: Contest::new() }
    }

    fn restart(&mut self, _: Setup) {}

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let Slot { queues, cpu, .. } = slot;
        for _ in 0..self.iterations {
            let (outputs, free) =
                (matching.candidates(queues, Side::Outputs), matching.free_inputs());
            if outputs.is_empty() {
                break;
            }
            for (word, &outputs) in outputs.words().iter().enumerate() {
                let is_found =
                    tuned::find_longest(cpu, queues, word, outputs, free, &mut self.found);
                let mut in_word = [0; W];
                in_word[word] = outputs;
                self.grants.offer_each(
                    PortSet::from_words(in_word),
                    #[inline(always)]
                    |output| {
                        let [grant_draw, accept_draw] = random.draw_two();
                        let (most, tied) = if is_found {
                            self.found.at(output)
                        } else {
                            longest_at(queues, output, free)
                        };
                        (tied.pick(grant_draw, cpu), longest(most, accept_draw))
                    },
                );
            }
            self.grants.connect(Side::Outputs, matching);
        }
    }
}

/// The length of an output's longest queue at the `free` inputs, and the inputs that have it.
#[inline(always)]
fn longest_at<const W: usize>(
    queues: &Queues<W>,
    output: usize,
    free: PortSet<W>,
) -> (u32, PortSet<W>) {
    let (mut most, mut tied) = (0, PortSet::EMPTY);
    for input in (queues.requesting(output) & free).iter() {
        let length = queues.length(input, output);
        if length > most {
            (most, tied) = (length, PortSet::EMPTY);
        }
        tied.insert_if(input, length == most);
    }
    (most, tied)
}
