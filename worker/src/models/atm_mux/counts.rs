//! What happened over a stretch of the sample path, in integers that add and subtract exactly.

use serde::{Deserialize, Serialize};

use super::time::{CELL, Ticks};
use super::waits::Waits;

/// The fate of one class's cells, or of all cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Cells {
    pub(super) arrived: u64,
    pub(super) lost: u64,
    /// The ticks that accepted cells waited before their transmission began, in all.
    pub(super) waited: u128,
}

impl Cells {
    pub(super) fn add(&mut self, other: &Self) {
        self.arrived += other.arrived;
        self.lost += other.lost;
        self.waited += other.waited;
    }

    pub(super) fn remove(&mut self, other: &Self) {
        self.arrived -= other.arrived;
        self.lost -= other.lost;
        self.waited -= other.waited;
    }

    pub(super) fn sum(classes: &[Self]) -> Self {
        let mut all = Self::default();
        classes.iter().for_each(|class| all.add(class));
        all
    }

    pub(super) fn accepted(&self) -> u64 {
        self.arrived - self.lost
    }

    /// The ticks from arrival to the end of transmission, in all.
    pub(super) fn delay(&self) -> u128 {
        self.waited + u128::from(self.accepted()) * CELL as u128
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Counts {
    pub(super) classes: Vec<Cells>,
    pub(super) waits: Waits,
    /// The length of the stretch, in ticks.
    pub(super) elapsed: u128,
}

impl Counts {
    pub(super) fn new(classes: usize) -> Self {
        Self { classes: vec![Cells::default(); classes], waits: Waits::default(), elapsed: 0 }
    }

    pub(super) fn all(&self) -> Cells {
        Cells::sum(&self.classes)
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.classes.iter_mut().zip(&other.classes).for_each(|(class, other)| class.add(other));
        self.waits.add(&other.waits);
        self.elapsed += other.elapsed;
    }

    /// Takes away a part that was counted before.
    pub(super) fn remove(&mut self, part: &Self) {
        self.classes.iter_mut().zip(&part.classes).for_each(|(class, part)| class.remove(part));
        self.waits.remove(&part.waits);
        self.elapsed -= part.elapsed;
    }
}

/// The ticks that the cells behind a backlog have yet to spend in the buffer, in all.
pub(super) fn delay_to_come(backlog: Ticks) -> u128 {
    let (backlog, cell) = (backlog as u128, CELL as u128);
    let cells = backlog.div_ceil(cell);
    cells * backlog - cells * cells.saturating_sub(1) / 2 * cell
}
