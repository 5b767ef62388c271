//! The buffers of a channel.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Outcome;
use crate::cpu::prefetch;
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::parallel::lock;

const FETCHED_CELLS_AHEAD: usize = 11;

/// The cells in a channel, in order of time, as one thread sees them. A slice rather than a
/// ring, so that a batch is contiguous.
#[derive(Default)]
pub(crate) struct CellQueue {
    cells: Vec<Cell>,
    /// The cells before this have been handled.
    head: usize,
}

impl CellQueue {
    #[inline(always)]
    pub(crate) fn push(&mut self, cell: Cell) {
        if self.cells.len() == self.cells.capacity() {
            return self.grow_and_push(cell.time, cell.born, cell.hop, cell.tag);
        }
        self.cells.push(cell);
    }

    #[inline(always)]
    pub(crate) fn push_if_room(&mut self, cell: Cell) -> bool {
        let has_room = self.cells.len() != self.cells.capacity();
        if has_room {
            prefetch(&self.cells, self.cells.len() + FETCHED_CELLS_AHEAD);
            self.cells.push(cell);
        }
        has_room
    }

    /// Takes the fields singly, so that a port's loop never has to put a cell on the stack.
    #[cold]
    #[inline(never)]
    fn grow_and_push(&mut self, time: Time, born: Time, hop: u32, tag: u32) {
        self.cells.push(Cell { time, born, hop, tag });
    }

    #[inline]
    pub(crate) fn push_new(&mut self, hop: u32, times: impl Iterator<Item = Time>) {
        self.cells.extend(times.map(|time| Cell::new(time, hop, 0)));
    }

    #[inline]
    pub(crate) fn waiting(&self) -> &[Cell] {
        &self.cells[self.head..]
    }

    #[inline]
    pub(crate) fn next_time(&self) -> Time {
        self.cells.get(self.head).map_or(NEVER, |cell| cell.time)
    }

    /// Searches from the front, through memory that is about to be read anyway.
    #[inline]
    pub(crate) fn before(&self, time: Time) -> &[Cell] {
        const STRIDE: usize = 8;
        let waiting = self.waiting();
        if waiting.last().is_none_or(|last| last.time < time) {
            return waiting;
        }
        let is_early = |at: usize| waiting[at.min(waiting.len() - 1)].time < time;
        let mut count = 0;
        while is_early(count + STRIDE - 1) {
            count += STRIDE;
        }
        for half in [4, 2, 1] {
            count += half * usize::from(is_early(count + half - 1));
        }
        &waiting[..count]
    }

    /// Forgets the first cells, and moves the rest forward once they are the smaller part.
    #[inline]
    pub(crate) fn consume(&mut self, count: usize) {
        self.head += count;
        if self.head >= 2 * (self.cells.len() - self.head) + 32 {
            self.compact();
        }
    }

    fn compact(&mut self) {
        let used = self.cells.len();
        self.cells.drain(..self.head);
        self.head = 0;
        // In a long run every channel meets a burst, and must not keep the room for it.
        if self.cells.capacity() > 4 * used + 256 {
            self.cells.shrink_to(self.cells.capacity() / 2);
        }
    }

    pub(crate) fn report(&self, outcome: &mut Outcome) {
        outcome.add_channel(self.waiting(), self.cells.capacity());
    }
}

/// The middle of a channel whose ends may be on different threads.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Mailbox {
    queue: Mutex<CellQueue>,
    /// Every cell that arrives before this time has been posted.
    clock: AtomicU64,
}

impl Mailbox {
    pub(crate) fn clock(&self) -> Time {
        self.clock.load(Ordering::Acquire)
    }

    pub(crate) fn post(&self, from: &mut CellQueue, clock: Time) {
        if !from.waiting().is_empty() {
            transfer(from, &mut lock(&self.queue));
        }
        self.clock.store(clock, Ordering::Release);
    }

    /// Yields at least the cells before any clock that was read earlier.
    pub(crate) fn collect(&self, into: &mut CellQueue) {
        transfer(&mut lock(&self.queue), into);
    }

    pub(crate) fn report(&self, outcome: &mut Outcome) {
        lock(&self.queue).report(outcome);
    }
}

fn transfer(from: &mut CellQueue, into: &mut CellQueue) {
    if into.waiting().is_empty() {
        std::mem::swap(from, into);
    } else {
        into.cells.extend_from_slice(from.waiting());
    }
    from.cells.clear();
    from.head = 0;
}
