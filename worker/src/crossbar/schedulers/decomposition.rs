//! Splits a matrix of cells into full matchings, whose durations add up to its largest row or
//! column sum (Birkhoff and von Neumann). Long matchings are sought first, so that there are few.

use super::augmenting::Paths;
use super::prelude::*;

pub(super) struct Decomposition<const W: usize> {
    ports: usize,
    /// What is left, input by input. It is padded so that every row and column adds up to `slots`,
    /// and such a matrix always has a full matching.
    entries: Vec<u64>,
    slots: u64,
    /// Each input's outputs whose entries reach `threshold`. Matchings are made of these.
    large: PerPort<PortSet<W>, W>,
    threshold: u64,
    paths: Paths<W>,
    /// The inputs, and the outputs, whose entry in the last matching is no longer large.
    free: [PortSet<W>; 2],
}

impl<const W: usize> Decomposition<W> {
    /// Of an empty matrix.
    pub(super) fn new(ports: usize) -> Self {
        Self {
            ports,
            entries: vec![0; ports * ports],
            slots: 0,
            large: PerPort::new(),
            threshold: 0,
            paths: Paths::new(ports),
            free: [PortSet::all(ports); 2],
        }
    }

    /// Starts again, on the cells that wait now.
    pub(super) fn start(&mut self, queues: &Queues<W>) {
        let ports = self.ports;
        let (mut rows, mut columns) = (vec![0; ports], vec![0; ports]);
        for (input, entries) in self.entries.chunks_mut(ports).enumerate() {
            for (output, &length) in queues.lengths_at(input).iter().enumerate() {
                entries[output] = length.into();
                rows[input] += entries[output];
                columns[output] += entries[output];
            }
        }
        self.slots = rows.iter().chain(&columns).copied().max().unwrap_or(0);
        // A new entry may cost another matching, so those that exist are padded first.
        for pads_empty in [false, true] {
            for (row, entries) in rows.iter_mut().zip(self.entries.chunks_mut(ports)) {
                for (column, entry) in columns.iter_mut().zip(entries) {
                    if pads_empty || *entry > 0 {
                        let padding = self.slots - (*row).max(*column);
                        [entry, &mut *row, column].into_iter().for_each(|sum| *sum += padding);
                    }
                }
            }
        }
        self.free = [PortSet::all(ports); 2];
        let largest = self.entries.iter().max().and_then(|entry| entry.checked_ilog2());
        self.set_threshold(1 << largest.unwrap_or(0));
    }

    /// Moves on to the next matching, and gives its duration. Nothing once the matrix is used up.
    pub(super) fn advance(&mut self) -> Option<u64> {
        if self.slots == 0 {
            return None;
        }
        for root in self.free[0].iter() {
            let output = self.join(root);
            self.free[0].remove(root);
            self.free[1].remove(output);
        }
        let place = |[input, output]: [usize; 2]| input * self.ports + output;
        let duration = self.connections().map(|pair| self.entries[place(pair)]).min()?;
        for input in 0..self.ports {
            let output = self.paths.output_of[input];
            let entry = &mut self.entries[input * self.ports + output];
            *entry -= duration;
            if *entry < self.threshold {
                self.large[input].remove(output);
                self.free[0].insert(input);
                self.free[1].insert(output);
            }
        }
        self.slots -= duration;
        Some(duration)
    }

    /// Each input with its output in the present matching.
    pub(super) fn connections(&self) -> impl Iterator<Item = [usize; 2]> {
        (0..self.ports).map(|input| [input, self.paths.output_of[input]])
    }

    /// Matches a free input, lowering the threshold as far as that needs. Gives the output used up.
    fn join(&mut self, root: usize) -> usize {
        loop {
            let (outputs, large) = ([self.free[1], PortSet::all(self.ports)], &self.large);
            match self.paths.augment(root, outputs, |input| large[input], |set| set.next_from(0)) {
                Ok(output) => return output,
                Err(_) => self.set_threshold(self.threshold / 2),
            }
        }
    }

    fn set_threshold(&mut self, threshold: u64) {
        self.threshold = threshold;
        for (input, entries) in self.entries.chunks(self.ports).enumerate() {
            self.large[input] = PortSet::from_fn(self.ports, |output| entries[output] >= threshold);
        }
    }
}
