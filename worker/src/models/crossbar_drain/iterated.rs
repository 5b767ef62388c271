//! PIM with several iterations, in about O(n) a slot.
//!
//! Later iterations may only grant to unmatched inputs, which lists cannot express. An output
//! instead tries a few unmatched inputs at random, and where its requests are too sparse for
//! that, picks from their bit set. Either way the choice is uniform.

use std::ops::Range;

use super::Hotspot;
use crate::cpu::{Aligned, Cpu};
use crate::crossbar::bits::{PerPort, PortSet, with_words};
use crate::crossbar::contest::Contest;
use crate::crossbar::queues::Pair;
use crate::model::{Context, RunError};
use crate::random::Rng;
use crate::stats::Moments;

const GRANTS_PER_CHECKPOINT: usize = 1 << 17;

/// The slots taken by each of `replications`.
pub(super) fn drain(
    matrix: Hotspot,
    iterations: usize,
    replications: Range<u64>,
    cx: &Context<'_>,
) -> Result<Moments, RunError> {
    let (cpu, mut taken) = (Cpu::new(cx.simd()), Moments::default());
    with_words!(matrix.ports, W => {
        let mut switch = Switch::<W>::new(matrix, cpu);
        for replication in replications {
            taken.add(switch.drain(iterations, cx.seed(replication).rng(), cx)?);
        }
    });
    Ok(taken)
}

struct Switch<const W: usize> {
    matrix: Hotspot,
    all: PortSet<W>,
    cells: Aligned<u32>,
    /// Cells off the diagonal.
    contested: u64,
    /// For each output, the inputs with cells for it.
    requests: PerPort<PortSet<W>, W>,
    /// The free inputs in order, after the first iteration.
    listed: PerPort<u16, W>,
    grants: Contest<W>,
    cpu: Cpu,
}

impl<const W: usize> Switch<W> {
    fn new(matrix: Hotspot, cpu: Cpu) -> Self {
        Self {
            matrix,
            all: PortSet::all(matrix.ports),
            cells: Pair::<W>::table(matrix.ports),
            contested: 0,
            requests: PerPort::new(),
            listed: PerPort::new(),
            grants: Contest::new(),
            cpu,
        }
    }

    fn fill(&mut self) {
        self.cells.fill(self.matrix.scale);
        self.cells.iter_mut().step_by(64 * W + 1).for_each(|queue| *queue = self.matrix.diagonal());
        self.requests.as_mut_slice()[..self.matrix.ports].fill(self.all);
        self.contested = self.matrix.off_diagonal();
    }

    fn drain(
        &mut self,
        iterations: usize,
        mut rng: Rng,
        cx: &Context<'_>,
    ) -> Result<u64, RunError> {
        self.fill();
        let mut slots = 0;
        while self.contested > 0 {
            cx.checkpoint(1.0 - self.contested as f64 / self.matrix.off_diagonal() as f64)?;
            let pause = slots + (GRANTS_PER_CHECKPOINT / self.matrix.ports) as u64;
            (slots, rng) = self.cpu.run_up_to_avx2(
                self,
                #[inline(always)]
                move |switch| {
                    // A copy that nothing points to stays in registers.
                    let (mut slots, mut rng) = (slots, rng.clone());
                    while switch.contested > 0 && slots < pause {
                        switch.slot(iterations, &mut rng);
                        slots += 1;
                    }
                    (slots, rng)
                },
            );
        }
        // Only the diagonal is left, where nothing conflicts.
        Ok(slots + u64::from(self.cells.iter().step_by(64 * W + 1).copied().fold(0, u32::max)))
    }

    #[inline(always)]
    fn slot(&mut self, iterations: usize, rng: &mut Rng) {
        let [mut inputs, mut outputs] = [self.all; 2];
        for output in 0..self.matrix.ports {
            self.grant::<true>(output, inputs, self.matrix.ports, rng, &mut outputs);
        }
        self.accept(&mut inputs, &mut outputs);
        for _ in 1..iterations {
            if outputs.is_empty() {
                break;
            }
            inputs.iter().enumerate().for_each(|(at, input)| self.listed[at] = input as u16);
            for output in outputs.iter() {
                self.grant::<false>(output, inputs, inputs.len(), rng, &mut outputs);
            }
            self.accept(&mut inputs, &mut outputs);
        }
    }

    /// Inputs only get fewer, so an output that none of them requests leaves `outputs`.
    #[inline(always)]
    fn grant<const ALL_FREE: bool>(
        &mut self,
        output: usize,
        inputs: PortSet<W>,
        count: usize,
        rng: &mut Rng,
        outputs: &mut PortSet<W>,
    ) {
        let requests = &self.requests[output];
        let input = 'found: {
            for _ in 0..2 + if W <= 2 { W } else { self.matrix.ports.div_ceil(64) } {
                let at = rng.below(count);
                let input = if ALL_FREE { at } else { self.listed[at].into() };
                if requests.contains(input) {
                    break 'found input;
                }
            }
            let eligible = *requests & inputs;
            let rank = rng.below(eligible.len());
            if eligible.is_empty() {
                return outputs.remove(output);
            }
            eligible.ranked(|_| rank as u32, self.cpu)
        };
        self.grants.offer(input, output, rng.next_u64() >> 16 | 1);
    }

    /// A matched queue sends at once, as later iterations look at neither of its ports.
    #[inline(always)]
    fn accept(&mut self, inputs: &mut PortSet<W>, outputs: &mut PortSet<W>) {
        let (cells, mut contested) = (&mut self.cells[..], self.contested);
        *inputs = *inputs & !self.grants.offered();
        for (input, output) in self.grants.winners() {
            outputs.remove(output);
            let queue = &mut cells[Pair::<W>::new(input, output).index()];
            *queue -= 1;
            self.requests[output].flip_if(input, *queue == 0);
            contested -= u64::from(input != output);
        }
        self.contested = contested;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::Simd;
    use crate::random::Seed;

    fn full<const W: usize>(ports: usize, scale: u32) -> Switch<W> {
        let mut switch = Switch::new(Hotspot { ports, scale }, Cpu::new(Simd::detect()));
        switch.fill();
        switch
    }

    #[test]
    fn every_matching_is_valid_and_enough_iterations_make_it_maximal() {
        for ports in [2, 7, 64, 67] {
            let (mut switch, mut rng) = (full::<2>(ports, 2), Seed(1).rng());
            while switch.contested > 0 {
                let before = switch.cells.to_vec();
                switch.slot(ports, &mut rng);
                let (mut inputs, mut outputs) = (vec![0; ports], vec![0; ports]);
                for queue in Pair::<2>::all(ports) {
                    let sent = before[queue.index()] - switch.cells[queue.index()];
                    inputs[queue.input()] += sent;
                    outputs[queue.output()] += sent;
                }
                assert!(inputs.iter().chain(&outputs).all(|&sent| sent <= 1));
                for queue in Pair::<2>::all(ports).filter(|queue| before[queue.index()] > 0) {
                    assert!(inputs[queue.input()] + outputs[queue.output()] > 0);
                }
            }
        }
    }

    #[test]
    fn sparse_requests_are_granted_uniformly() {
        let (mut switch, mut rng) = (full::<4>(130, 1), Seed(2).rng());
        switch.requests[0] = PortSet::from_words([1 << 5 | 1 << 63, 0, 2, 0]);
        let (mut counts, draws, mut outputs) = ([0.0f64; 130], 900_000.0f64, switch.all);
        for _ in 0..draws as u32 {
            switch.grant::<true>(0, switch.all, 130, &mut rng, &mut outputs);
            switch.grants.winners().for_each(|(input, _)| counts[input] += 1.0);
        }
        for input in [5, 63, 129] {
            assert!((counts[input] - draws / 3.0).abs() < 4.0 * (draws * 2.0 / 9.0).sqrt());
        }
    }
}
