//! Checkpoints from inner loops.

use crate::model::{Context, RunError};

/// Steps take from a microsecond to a few milliseconds.
const STEPS_A_CHECKPOINT: u32 = 32;

/// Each thread steps its own copy.
#[derive(Clone, Copy)]
pub(super) struct Watch<'a> {
    cx: &'a Context<'a>,
    /// The share of the replication that is done, and what each further cell adds to it.
    fraction: f64,
    share_of_a_cell: f64,
    steps: u32,
}

impl<'a> Watch<'a> {
    pub(super) fn new(
        cx: &'a Context<'a>,
        fraction: f64,
        share_of_a_cell: f64,
    ) -> Result<Self, RunError> {
        cx.checkpoint(fraction)?;
        Ok(Self { cx, fraction, share_of_a_cell, steps: 0 })
    }

    pub(super) fn count(&self, name: &'static str, count: u64) {
        self.cx.count(name, count);
    }

    /// Notes a piece of work that brought `cells` more arrivals.
    #[inline]
    pub(super) fn step(&mut self, cells: usize) -> Result<(), RunError> {
        self.fraction += cells as f64 * self.share_of_a_cell;
        self.steps = (self.steps + 1) % STEPS_A_CHECKPOINT;
        if self.steps == 0 { self.cx.checkpoint(self.fraction.min(1.0)) } else { Ok(()) }
    }
}
