//! A matching with as many pairs as possible, by breadth-first augmenting paths.
//! Inputs take their turns, and choose among free outputs, at random.

use super::augmenting::Paths;
use super::prelude::*;

pub(super) struct MaxSize<const W: usize> {
    order: Vec<usize>,
    paths: Paths<W>,
}

impl<const W: usize> Scheduler<W> for MaxSize<W> {
    const READS_BY_INPUT: bool = true;
    const READS_LENGTHS: bool = false;

    fn new(Setup { ports, .. }: Setup) -> Self {
        Self { order: (0..ports).collect(), paths: Paths::new(ports) }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let all = matching.free_outputs();
        // What a failed search has seen leads to no free output for the rest of the slot.
        let (mut free, mut useful) = (all, all);
        random.shuffle(&mut self.order);
        for &root in &self.order {
            let found = self.paths.augment(
                root,
                [free, useful],
                #[inline(always)]
                |input| slot.queues.wanted_by(input),
                #[inline(always)]
                |outputs| outputs.pick(random.draw(), slot.cpu),
            );
            match found {
                Ok(output) => free.remove(output),
                Err(unseen) => useful = unseen,
            }
        }
        let input_of = &self.paths.input_of;
        matching.connect_each((all & !free).iter().map(|output| [input_of[output], output]));
    }
}
