//! SERENA (Giaccone, Prabhakar and Shah, 2003): this slot's arrivals suggest a
//! full matching, which is merged with the last slot's by keeping the heavier
//! half of each alternating cycle.

use super::prelude::*;

pub(super) struct Serena<const W: usize> {
    /// The last slot's full matching, empty queues included.
    output_of: PerPort<usize, W>,
    suggested_input_of: PerPort<usize, W>,
    arrivals: Contest<W>,
    spare_inputs: Vec<usize>,
    turn: usize,
    cycle: Vec<(usize, usize)>,
}

impl<const W: usize> Scheduler<W> for Serena<W> {
    fn new(ports: usize, _iterations: usize) -> Self {
        let mut output_of = PerPort::new();
        (0..ports).for_each(|port| output_of[port] = port);
        Self {
            output_of,
            suggested_input_of: PerPort::new(),
            arrivals: Contest::new(),
            spare_inputs: Vec::with_capacity(ports),
            turn: 0,
            cycle: Vec::with_capacity(ports),
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let Slot { queues, arrivals, .. } = slot;
        let all = matching.free_inputs();

        for cell in arrivals {
            let length = queues.length(cell.input(), cell.output());
            self.arrivals.offer(cell.output(), cell.input(), longest(length, random.draw()));
        }
        let (mut inputs, mut outputs) = (all, all);
        for (output, input) in self.arrivals.winners() {
            self.suggested_input_of[output] = input;
            inputs.remove(input);
            outputs.remove(output);
        }
        // Pairing the rest round-robin finds every queue in the end, even with no arrivals.
        self.spare_inputs.clear();
        self.spare_inputs.extend(inputs.iter());
        self.turn += 1;
        let shift = self.turn.checked_rem(self.spare_inputs.len()).unwrap_or(0);
        self.spare_inputs.rotate_left(shift);
        for (output, &input) in outputs.iter().zip(&self.spare_inputs) {
            self.suggested_input_of[output] = input;
        }

        let mut unvisited = all;
        for mut input in all.iter() {
            let mut gain = 0;
            self.cycle.clear();
            while unvisited.contains(input) {
                unvisited.remove(input);
                let output = self.output_of[input];
                gain -= i64::from(queues.length(input, output));
                input = self.suggested_input_of[output];
                gain += i64::from(queues.length(input, output));
                self.cycle.push((input, output));
            }
            if gain > 0 {
                self.cycle.iter().for_each(|&(input, output)| self.output_of[input] = output);
            }
        }
        let sending = PortSet::<W>::from_fn(queues.ports(), |input| {
            queues.length(input, self.output_of[input]) > 0
        });
        matching.connect_each(sending.iter().map(|input| [input, self.output_of[input]]));
    }
}
