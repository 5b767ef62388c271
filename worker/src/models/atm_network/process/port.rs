//! An output port: a finite first-in first-out buffer and the link that it feeds.

use super::{Behaviour, Outbox};
use crate::models::atm_network::cell::{Cell, Time};
use crate::models::atm_network::network::Link;
use crate::models::atm_network::tally::LinkTally;

/// Losses and records come together, so this many cells after one take the general path too.
const CELLS_AFTER_UNUSUAL: usize = 32;

/// Service is deterministic, so the whole queue is one number, the time that the link falls
/// free, and a cell's departure is known as it arrives.
#[derive(Clone, Copy)]
pub(crate) struct Port {
    cell_time: Time,
    /// From the start of a cell's transmission to its arrival at the far end.
    latency: Time,
    /// The wait of a cell that takes the buffer's last place.
    wait_limit: Time,
    free_at: Time,
    accepted: u64,
    total_wait: u128,
    longest_wait: Time,
    /// A wait that begins before this time is no record.
    warmup: Time,
}

impl Port {
    pub(crate) fn new(link: &Link, warmup: Time) -> Self {
        Port {
            cell_time: link.cell_time,
            latency: link.latency(),
            wait_limit: (link.buffer - 1) * link.cell_time,
            free_at: 0,
            accepted: 0,
            total_wait: 0,
            longest_wait: 0,
            warmup,
        }
    }

    /// Receives cells until one is lost, sets a record or finds its channel full, and counts them.
    /// Without those cases, the loop keeps all that it needs in registers.
    #[inline(never)]
    fn receive_usual(&mut self, cells: &[Cell], out: &mut impl Outbox) -> usize {
        let is_warming_up = cells.last().is_some_and(|last| last.time < self.warmup);
        let usual_wait = if is_warming_up { self.wait_limit } else { self.longest_wait };
        // Their sum then fits in 64 bits.
        let usual_wait = usual_wait.min(Time::MAX >> (usize::BITS - cells.len().leading_zeros()));
        let Self { cell_time, latency, mut free_at, .. } = *self;
        let (mut total_wait, mut rest) = (0, cells.iter());
        while let Some(cell) = rest.as_slice().first() {
            let start = free_at.max(cell.time);
            let wait = start - cell.time;
            let sent = cell.forwarded(start + latency);
            if wait > usual_wait || !out.send_if_room(sent) {
                break;
            }
            (free_at, total_wait) = (start + cell_time, total_wait + wait);
            rest.next();
        }
        let count = cells.len() - rest.len();
        self.free_at = free_at;
        self.accepted += count as u64;
        self.total_wait += u128::from(total_wait);
        count
    }

    #[inline(never)]
    fn receive_any(&mut self, cells: &[Cell], out: &mut impl Outbox) {
        let mut local = *self;
        cells.iter().for_each(|&cell| local.receive(cell, out));
        *self = local;
    }

    /// What happened before `end`; the kernel counts the losses.
    pub(crate) fn tally(&self, end: Time) -> LinkTally {
        let cell_time = u128::from(self.cell_time);
        let backlog = u128::from(self.free_at.saturating_sub(end));
        // The cells still queued leave `backlog`, `backlog - cell_time`, ... after the end.
        let queued = backlog.div_ceil(cell_time);
        let after_end = queued * backlog - cell_time * (queued * queued.saturating_sub(1) / 2);
        let service = u128::from(self.accepted) * cell_time;
        LinkTally {
            accepted: self.accepted,
            busy: service - backlog,
            occupancy: self.total_wait + service - after_end,
            peak_occupancy: self.longest_wait.div_ceil(self.cell_time) + self.accepted.min(1),
            ..LinkTally::default()
        }
    }
}

impl Behaviour for Port {
    #[inline(always)]
    fn receive(&mut self, cell: Cell, out: &mut impl Outbox) {
        let start = self.free_at.max(cell.time);
        let wait = start - cell.time;
        if wait > self.wait_limit {
            return out.lose(cell);
        }
        self.free_at = start + self.cell_time;
        self.accepted += 1;
        self.total_wait += u128::from(wait);
        if wait > self.longest_wait && cell.time >= self.warmup {
            self.longest_wait = wait;
        }
        out.send(Cell { time: start + self.latency, hop: cell.hop + 1, ..cell });
    }

    fn promise(&self, now: Time) -> Time {
        self.free_at.max(now) + self.latency
    }

    #[inline]
    fn advance(&mut self, mut cells: &[Cell], _until: Time, out: &mut impl Outbox) {
        loop {
            cells = &cells[self.receive_usual(cells, out)..];
            if cells.is_empty() {
                return;
            }
            let (unusual, rest) = cells.split_at(cells.len().min(CELLS_AFTER_UNUSUAL));
            self.receive_any(unusual, out);
            cells = rest;
        }
    }
}
