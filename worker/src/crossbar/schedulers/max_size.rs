//! A matching with as many pairs as possible, by breadth-first augmenting paths.
//! Inputs take their turns, and choose among free outputs, at random.

use super::prelude::*;

pub(super) struct MaxSize<const W: usize> {
    order: Vec<usize>,
    frontier: Vec<usize>,
    input_of: PerPort<usize, W>,
    output_of: PerPort<usize, W>,
    reached_from: PerPort<usize, W>,
}

impl<const W: usize> Scheduler<W> for MaxSize<W> {
    const READS_BY_INPUT: bool = true;
    const READS_LENGTHS: bool = false;

    fn new(Setup { ports, .. }: Setup) -> Self {
        Self {
            order: (0..ports).collect(),
            frontier: Vec::with_capacity(ports),
            input_of: PerPort::new(),
            output_of: PerPort::new(),
            reached_from: PerPort::new(),
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let all = matching.free_outputs();
        // What a failed search has seen leads to no free output for the rest of the slot.
        let (mut free, mut useful) = (all, all);
        random.shuffle(&mut self.order);
        'roots: for &root in &self.order {
            let mut unseen = useful;
            self.frontier.clear();
            self.frontier.push(root);
            let mut visited = 0;
            while let Some(&(mut input)) = self.frontier.get(visited) {
                visited += 1;
                let wanted = slot.queues.wanted_by(input) & unseen;
                if !(wanted & free).is_empty() {
                    let mut output = (wanted & free).pick(random.draw(), slot.cpu);
                    free.remove(output);
                    loop {
                        self.input_of[output] = input;
                        std::mem::swap(&mut self.output_of[input], &mut output);
                        if input == root {
                            continue 'roots;
                        }
                        input = self.reached_from[output];
                    }
                }
                for output in wanted.iter() {
                    unseen.remove(output);
                    self.reached_from[output] = input;
                    self.frontier.push(self.input_of[output]);
                }
            }
            useful = unseen;
        }
        matching.connect_each((all & !free).iter().map(|output| [self.input_of[output], output]));
    }
}
