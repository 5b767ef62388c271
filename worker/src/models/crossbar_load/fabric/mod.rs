//! Where cells wait, and which of them cross the switch.

mod fifo;
mod line;
mod output_queued;
mod pool;
mod virtual_queues;

pub(super) use fifo::Fifo;
pub(super) use output_queued::OutputQueued;
pub(super) use virtual_queues::VirtualQueues;

use super::flows::Flow;
use super::histogram::Recorder;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::traffic::Traffic;

/// A switch's queues and their scheduler.
pub(super) trait Fabric<const W: usize> {
    /// Backlogs every flow for good, in place of arrivals.
    fn saturate(&mut self, traffic: &Traffic);

    /// Queues the cells that arrive in slot `now`, and removes from the list those that are lost.
    fn admit(&mut self, now: u32, cells: &mut Pairs<W>);

    /// Moves one matching's cells across and returns them. `arrivals` were admitted since the last
    /// call. A cell's delay counts the cells `ahead` of it at its output, which sends one a slot.
    fn cross(
        &mut self,
        now: u32,
        arrivals: &[Pair<W>],
        ahead: Option<&[u64]>,
        delays: &mut Recorder,
    ) -> &[Pair<W>];

    /// What its scheduler has counted so far.
    fn counters(&mut self) -> Counters {
        Counters::default()
    }

    /// The cells of a flow so far.
    fn flow(&self, flow: Pair<W>) -> Flow;

    /// Whether every delay was recorded. To bound its memory, a fabric
    /// forgets arrival times once it holds about `Limits::remembered` cells.
    fn is_timed(&self) -> bool;
}

/// Records the delays of cells that have crossed after their `waits`.
#[inline(always)]
fn record<const W: usize>(
    cells: &[Pair<W>],
    waits: &mut [u32],
    ahead: Option<&[u64]>,
    delays: &mut Recorder,
) {
    let waits = &mut waits[..cells.len()];
    if let Some(ahead) = ahead {
        for (cell, wait) in cells.iter().zip(&mut *waits) {
            *wait = (u64::from(*wait) + ahead[cell.output()]).try_into().unwrap_or(u32::MAX);
        }
    }
    delays.record_cells(cells, waits);
}

/// How many cells a fabric may hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// In each queue.
    pub(super) buffer: Option<u32>,
    /// With their arrival times, in all queues together.
    pub(super) remembered: usize,
}
