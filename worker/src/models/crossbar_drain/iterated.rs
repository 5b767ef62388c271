//! PIM with several iterations, in about O(n) a slot.
//!
//! Later iterations may only grant to unmatched inputs, which lists cannot express. An output
//! instead tries a few unmatched inputs at random, and where its requests are too sparse for
//! that, picks from their bit set. Either way the choice is uniform.

use std::ops::Range;

use super::Hotspot;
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
    let (mut taken, mut unchecked) = (Moments::default(), 0);
    for replication in replications {
        let (mut switch, mut slots) = (Switch::new(matrix, cx.seed(replication).rng()), 0);
        while switch.contested > 0 {
            switch.schedule(iterations);
            switch.send();
            slots += 1;
            unchecked += matrix.ports;
            if unchecked > GRANTS_PER_CHECKPOINT {
                unchecked = 0;
                cx.checkpoint(1.0 - switch.contested as f64 / matrix.off_diagonal() as f64)?;
            }
        }
        // Only the diagonal is left, where nothing conflicts.
        let diagonal = switch.cells.iter().step_by(matrix.ports + 1);
        taken.add(slots + u64::from(diagonal.copied().fold(0, u32::max)));
    }
    Ok(taken)
}

struct Switch {
    ports: usize,
    words: usize,
    rng: Rng,
    /// Queue lengths, output by output.
    cells: Vec<u32>,
    /// Cells off the diagonal.
    contested: u64,
    /// For each output, the bit set of inputs with cells for it.
    requests: Vec<u64>,
    free_input_bits: Vec<u64>,
    free_inputs: Vec<u16>,
    free_outputs: Vec<u16>,
    /// For each input, its best grant: a random key above the output; 0 for none.
    accepted: Vec<u64>,
    /// Outputs that are matched, or that no free input requests.
    output_settled: Vec<bool>,
    matches: Vec<(u16, u16)>,
}

impl Switch {
    fn new(matrix: Hotspot, rng: Rng) -> Self {
        let (ports, words) = (matrix.ports, matrix.ports.div_ceil(64));
        let mut cells = vec![matrix.scale; ports * ports];
        cells.iter_mut().step_by(ports + 1).for_each(|queue| *queue = matrix.diagonal());
        let mut everyone = vec![u64::MAX; words];
        everyone[words - 1] >>= 64 * words - ports;
        Self {
            ports,
            words,
            rng,
            cells,
            contested: matrix.off_diagonal(),
            requests: everyone.repeat(ports),
            free_input_bits: everyone,
            free_inputs: Vec::new(),
            free_outputs: Vec::new(),
            accepted: vec![0; ports],
            output_settled: vec![false; ports],
            matches: Vec::new(),
        }
    }

    /// Fills `matches` with this slot's (input, output) pairs.
    fn schedule(&mut self, iterations: usize) {
        for free in [&mut self.free_inputs, &mut self.free_outputs] {
            free.clear();
            free.extend(0..self.ports as u16);
        }
        self.free_input_bits.fill(u64::MAX);
        self.output_settled.fill(false);
        self.matches.clear();
        for _ in 0..iterations {
            for at in 0..self.free_outputs.len() {
                let output = self.free_outputs[at];
                match self.grant(output.into()) {
                    Some(input) => {
                        let key = (self.rng.next_u64() | 1 << 16) & !0xffff | u64::from(output);
                        self.accepted[input] = self.accepted[input].max(key);
                    }
                    // Inputs only get fewer, so it is out for this slot.
                    None => self.output_settled[usize::from(output)] = true,
                }
            }
            self.accept();
            if self.free_outputs.is_empty() {
                break;
            }
        }
    }

    #[inline]
    fn grant(&mut self, output: usize) -> Option<usize> {
        let requests = &self.requests[output * self.words..][..self.words];
        for _ in 0..2 + self.words {
            let input = usize::from(self.free_inputs[self.rng.below(self.free_inputs.len())]);
            if requests[input / 64] >> (input % 64) & 1 == 1 {
                return Some(input);
            }
        }
        let eligible = requests.iter().zip(&self.free_input_bits).map(|(asks, free)| asks & free);
        let count: u32 = eligible.clone().map(u64::count_ones).sum();
        let mut rank = self.rng.below(count as usize) as u32;
        for (at, word) in eligible.enumerate() {
            match rank.checked_sub(word.count_ones()) {
                Some(rest) => rank = rest,
                None => {
                    let word = (0..rank).fold(word, |word, _| word & (word - 1));
                    return Some(64 * at + word.trailing_zeros() as usize);
                }
            }
        }
        None
    }

    /// Matches every granted input, without branches: they would be unpredictable.
    fn accept(&mut self) {
        let (mut kept, mut matched) = (0, self.matches.len());
        self.matches.resize(matched + self.free_inputs.len(), (0, 0));
        for at in 0..self.free_inputs.len() {
            let input = self.free_inputs[at];
            let grant = std::mem::take(&mut self.accepted[usize::from(input)]);
            let (granted, output) = (grant != 0, grant as u16);
            self.output_settled[usize::from(output)] |= granted;
            self.free_input_bits[usize::from(input / 64)] ^= u64::from(granted) << (input % 64);
            (self.free_inputs[kept], self.matches[matched]) = (input, (input, output));
            kept += usize::from(!granted);
            matched += usize::from(granted);
        }
        self.free_inputs.truncate(kept);
        self.matches.truncate(matched);
        let mut kept = 0;
        for at in 0..self.free_outputs.len() {
            let output = self.free_outputs[at];
            self.free_outputs[kept] = output;
            kept += usize::from(!self.output_settled[usize::from(output)]);
        }
        self.free_outputs.truncate(kept);
    }

    fn send(&mut self) {
        for &(input, output) in &self.matches {
            let (input, output) = (usize::from(input), usize::from(output));
            let queue = &mut self.cells[output * self.ports + input];
            *queue -= 1;
            self.requests[output * self.words + input / 64] ^=
                u64::from(*queue == 0) << (input % 64);
            self.contested -= u64::from(input != output);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    #[test]
    fn every_matching_is_valid_and_enough_iterations_make_it_maximal() {
        for ports in [2, 7, 64, 67] {
            let mut switch = Switch::new(Hotspot { ports, scale: 2 }, Seed(1).rng());
            while switch.contested > 0 {
                switch.schedule(ports);
                let (mut inputs, mut outputs) = (vec![false; ports], vec![false; ports]);
                for (input, output) in switch.matches.iter().map(|m| (m.0 as usize, m.1 as usize)) {
                    assert!(switch.cells[output * ports + input] > 0);
                    assert!(!inputs[input] && !outputs[output]);
                    (inputs[input], outputs[output]) = (true, true);
                }
                for (at, &cells) in switch.cells.iter().enumerate() {
                    assert!(cells == 0 || outputs[at / ports] || inputs[at % ports]);
                }
                switch.send();
            }
        }
    }

    #[test]
    fn sparse_requests_are_granted_uniformly() {
        let mut switch = Switch::new(Hotspot { ports: 130, scale: 1 }, Seed(2).rng());
        switch.free_inputs = (0..130).collect();
        switch.requests[..3].copy_from_slice(&[1 << 5 | 1 << 63, 0, 2]);
        let (mut counts, draws) = ([0.0f64; 130], 900_000.0f64);
        (0..draws as u32).for_each(|_| counts[switch.grant(0).unwrap()] += 1.0);
        for input in [5, 63, 129] {
            assert!((counts[input] - draws / 3.0).abs() < 4.0 * (draws * 2.0 / 9.0).sqrt());
        }
    }
}
