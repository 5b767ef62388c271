//! Parallel iterative matching (Anderson, Owicki, Saxe and Thacker, 1993):
//! outputs grant a request at random, and inputs accept a grant at random.

use super::prelude::*;
use crate::crossbar::random::DrawsAhead;
use crate::crossbar::tuned;

pub(super) struct Pim<const W: usize> {
    iterations: usize,
    draws: DrawsAhead,
    grants: Contest<W>,
}

impl<const W: usize> Scheduler<W> for Pim<W> {
    const READS_LENGTHS: bool = false;

    fn new(Setup { ports, iterations, .. }: Setup) -> Self {
        Self { iterations, draws: DrawsAhead::new(ports), grants: Contest::new() }
    }

    fn restart(&mut self, _: Setup) {
        self.draws.discard();
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let Slot { queues, cpu, .. } = slot;
        for _ in 0..self.iterations {
            let (pairs, draws) = (matching.pairs().len(), self.draws.peek(random));
            if !tuned::match_at_random(cpu, queues, draws, &mut self.grants, matching) {
                let [grant_draws, accept_draws] = draws;
                let (requests, free) =
                    (queues.partners(Side::Outputs).as_slice(), matching.free_inputs());
                self.grants.offer_each(
                    matching.candidates(queues, Side::Outputs),
                    #[inline(always)]
                    |output| {
                        let input =
                            (requests[output % (64 * W)] & free).pick(grant_draws[output], cpu);
                        (input, accept_draws[output].into())
                    },
                );
                self.grants.connect(Side::Outputs, matching);
            }
            if matching.pairs().len() == pairs {
                break;
            }
            self.draws.advance();
        }
    }
}
