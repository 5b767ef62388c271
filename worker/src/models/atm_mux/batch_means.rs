//! Dividing one run of unknown length into a few long batches.

use super::counts::Cells;
use super::interval::Scatter;

/// A long run has from this many batches to twice as many.
const BATCHES: usize = 20;

pub(super) struct BatchMeans {
    /// A batch ends with the slice that brings it to this many cells.
    size: u64,
    /// The cells of each class in each finished batch, and in the one being filled.
    closed: Vec<Vec<Cells>>,
    open: Vec<Cells>,
}

impl BatchMeans {
    pub(super) fn new(classes: usize, least_size: u64) -> Self {
        Self { size: least_size, closed: Vec::new(), open: vec![Cells::default(); classes] }
    }

    pub(super) fn would_close_with(&self, arrived: u64) -> bool {
        Cells::sum(&self.open).arrived + arrived >= self.size
    }

    /// Adds a slice, and tells whether that finished a batch.
    pub(super) fn record(&mut self, slice: &[Cells]) -> bool {
        add(&mut self.open, slice);
        if !self.would_close_with(0) {
            return false;
        }
        let fresh = vec![Cells::default(); slice.len()];
        self.closed.push(std::mem::replace(&mut self.open, fresh));
        if self.closed.len() == 2 * BATCHES {
            let join = |pair: &[Vec<Cells>]| {
                let mut joined = pair[0].clone();
                add(&mut joined, &pair[1]);
                joined
            };
            self.closed = self.closed.chunks(2).map(join).collect();
            // Slices may be much longer than the size asked for, and later batches must keep up.
            let mean = Cells::sum(&self.closed.concat()).arrived / BATCHES as u64;
            self.size = (2 * self.size).max(mean / 4 * 3);
        }
        true
    }

    /// The loss's half-width as a share of the loss, once there are batches enough to stop on.
    pub(super) fn relative_precision(&self) -> Option<f64> {
        if self.closed.len() < BATCHES {
            return None;
        }
        let all = Cells::sum(&self.closed.concat());
        Some(self.scatter().loss.cluster_half_width()? * all.arrived as f64 / all.lost as f64)
    }

    /// Ends the run. The cells left over join the last batch.
    pub(super) fn finish(mut self) -> Scatter {
        match self.closed.last_mut() {
            Some(last) => add(last, &self.open),
            None => self.closed.push(self.open.clone()),
        }
        self.scatter()
    }

    fn scatter(&self) -> Scatter {
        Scatter::of(self.open.len(), self.closed.iter().map(Vec::as_slice))
    }
}

fn add(totals: &mut [Cells], more: &[Cells]) {
    totals.iter_mut().zip(more).for_each(|(total, more)| total.add(more));
}
