//! SERENA (Giaccone, Prabhakar and Shah, 2003): this slot's arrivals suggest a
//! full matching, which is merged with the last slot's by keeping the heavier
//! half of each alternating cycle.

use super::prelude::*;

pub(super) struct Serena<const W: usize> {
    /// The last slot's full matching, empty queues included.
    output_of: PerPort<usize, W>,
    suggested_input_of: PerPort<usize, W>,
    arrivals: Contest<W>,
    spare_inputs: PerPort<usize, W>,
    turn: usize,
    /// The inputs of a cycle, each with its suggested output.
    cycle: PerPort<[u16; 2], W>,
}

impl<const W: usize> Scheduler<W> for Serena<W> {
    fn new(Setup { ports, .. }: Setup) -> Self {
        let mut output_of = PerPort::new();
        (0..ports).for_each(|port| output_of[port] = port);
        Self {
            output_of,
            suggested_input_of: PerPort::new(),
            arrivals: Contest::new(),
            spare_inputs: PerPort::new(),
            turn: 0,
            cycle: PerPort::new(),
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
        inputs.iter().enumerate().for_each(|(at, input)| self.spare_inputs[at] = input);
        self.turn += 1;
        let spare = inputs.len();
        for (output, at) in outputs.iter().zip(self.turn.checked_rem(spare).unwrap_or(0)..) {
            self.suggested_input_of[output] = self.spare_inputs[at.min(at.wrapping_sub(spare))];
        }

        let mut unvisited = all;
        while !unvisited.is_empty() {
            let first = unvisited.next_from(0);
            let (mut input, mut gain, mut steps) = (first, 0, 0);
            while input != first || steps == 0 {
                unvisited.remove(input);
                let output = self.output_of[input];
                gain -= i64::from(queues.length(input, output));
                input = self.suggested_input_of[output];
                gain += i64::from(queues.length(input, output));
                self.cycle[steps] = [input as u16, output as u16];
                steps += 1;
            }
            if gain > 0 {
                for &[input, output] in &self.cycle.as_slice()[..steps] {
                    self.output_of[input.into()] = output.into();
                }
            }
        }
        let sending = PortSet::<W>::from_fn(queues.ports(), |input| {
            queues.length(input, self.output_of[input]) > 0
        });
        matching.connect_each(sending.iter().map(|input| [input, self.output_of[input]]));
    }
}
