//! SERENA's memory: a full matching, which is merged with each slot's suggestion by keeping the
//! heavier half of each alternating cycle.

use super::prelude::*;

pub(super) struct Merging<const W: usize> {
    /// The last slot's full matching, empty queues included.
    output_of: PerPort<usize, W>,
    suggested_input_of: PerPort<usize, W>,
    spare_inputs: PerPort<usize, W>,
    /// The inputs of a cycle, each with its suggested output.
    cycle: PerPort<[u16; 2], W>,
}

impl<const W: usize> Merging<W> {
    pub(super) fn new(ports: usize) -> Self {
        let mut output_of = PerPort::new();
        (0..ports).for_each(|port| output_of[port] = port);
        let (suggested_input_of, spare_inputs) = (PerPort::new(), PerPort::new());
        Self { output_of, suggested_input_of, spare_inputs, cycle: PerPort::new() }
    }

    /// The inputs whose connection has a cell to send.
    #[inline(always)]
    pub(super) fn sending(&self, queues: &Queues<W>) -> PortSet<W> {
        PortSet::from_fn(queues.ports(), |input| queues.length(input, self.output_of[input]) > 0)
    }

    /// Merges in the winners of the inputs' `offers`. The ports left over pair up in order, with
    /// the inputs starting `turn` places on.
    #[inline(always)]
    pub(super) fn merge(
        &mut self,
        queues: &Queues<W>,
        offers: &mut Contest<W>,
        turn: usize,
        matching: &mut Matching<W>,
    ) {
        let all = matching.free_inputs();
        let (mut inputs, mut outputs) = (all, all);
        for (output, input) in offers.winners() {
            self.suggested_input_of[output] = input;
            inputs.remove(input);
            outputs.remove(output);
        }
        inputs.iter().enumerate().for_each(|(at, input)| self.spare_inputs[at] = input);
        let spare = inputs.len();
        for (output, at) in outputs.iter().zip(turn.checked_rem(spare).unwrap_or(0)..) {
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
        let sending = self.sending(queues);
        matching.connect_each(sending.iter().map(|input| [input, self.output_of[input]]));
    }
}
