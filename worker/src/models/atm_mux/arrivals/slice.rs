//! One time slice of arrivals, read a chunk at a time.

use super::markov::{Chain, Walk};
use super::stamp::Stamp;
use super::windows::Window;
use crate::cpu::Simd;
use crate::models::atm_mux::time::Ticks;
use crate::random::Seed;

/// The most cells in a chunk: few enough to stay in the first-level cache.
pub(super) const CHUNK_CELLS: usize = 1024;

/// Consecutive arrivals.
#[derive(Clone, Copy)]
pub(in crate::models::atm_mux) struct Chunk<'a> {
    /// The time before each cell.
    pub(in crate::models::atm_mux) gaps: &'a [Ticks],
    /// The class of each cell; may be empty if there is only one class.
    pub(in crate::models::atm_mux) classes: &'a [u8],
    /// The time after the last cell.
    pub(in crate::models::atm_mux) pause: Ticks,
}

/// A walk of a Markov class that sends `cells` cells and then goes on to the chain's home level.
///
/// The chain has no memory, so tours that each begin at home, with seeds of their own, join into
/// an exact sample path. A tour therefore needs nothing from the one before it.
pub(in crate::models::atm_mux) struct Tour<'a> {
    pub(super) chain: &'a Chain,
    pub(super) level: usize,
    pub(super) cells: u64,
    pub(super) seed: Seed,
    pub(super) simd: Simd,
}

pub(in crate::models::atm_mux) enum Slice<'a> {
    /// Generated anew each time that it is read.
    Tour(Tour<'a>),
    Window(Window<'a>),
}

impl Slice<'_> {
    /// Does ahead of time whatever work of reading can be kept.
    pub(in crate::models::atm_mux) fn prepare(&self) {
        if let Self::Window(window) = self {
            window.merged();
        }
    }

    /// Reads the slice to its end, or to the arrival of its cell number `limit`.
    pub(in crate::models::atm_mux) fn read(&self, limit: u64) -> Reader<'_> {
        let cursor = match self {
            Self::Tour(tour) => Cursor::Tour {
                walk: Box::new(Walk::new(tour.chain, tour.level, tour.seed, tour.simd)),
                owed: tour.cells,
            },
            Self::Window(window) => Cursor::Window {
                unread: window.merged(),
                now: 0,
                window,
                gaps: Vec::new(),
                classes: Vec::new(),
            },
        };
        Reader { cursor, allowed: limit }
    }
}

pub(in crate::models::atm_mux) struct Reader<'a> {
    cursor: Cursor<'a>,
    allowed: u64,
}

impl Reader<'_> {
    pub(in crate::models::atm_mux) fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        if self.allowed == 0 {
            return None;
        }
        let mut chunk = self.cursor.next_chunk()?;
        if chunk.gaps.len() as u64 >= self.allowed {
            chunk = Chunk { gaps: &chunk.gaps[..self.allowed as usize], pause: 0, ..chunk };
        }
        self.allowed -= chunk.gaps.len() as u64;
        Some(chunk)
    }
}

enum Cursor<'a> {
    Tour { walk: Box<Walk<'a>>, owed: u64 },
    Window { unread: &'a [Stamp], now: Ticks, window: &'a Window<'a>, gaps: Vec<Ticks>, classes: Vec<u8> },
}

impl Cursor<'_> {
    fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        match self {
            Self::Tour { walk, owed: 0 } => (!walk.is_home()).then(|| walk.head_home()),
            Self::Tour { walk, owed } => {
                let chunk = walk.advance(*owed as usize);
                *owed -= chunk.gaps.len() as u64;
                Some(chunk)
            }
            Self::Window { now, window, .. } if *now == window.length => None,
            Self::Window { unread, now, window, gaps, classes } => {
                let stamps = unread.split_off(..unread.len().min(CHUNK_CELLS))?;
                let last = unpack(window, stamps, *now, gaps, classes);
                *now = if unread.is_empty() { window.length } else { last };
                Some(Chunk { gaps, classes, pause: *now - last })
            }
        }
    }
}

/// Finds the gaps and classes of the cells that follow `now`, and returns the time of the last.
fn unpack(window: &Window<'_>, stamps: &[Stamp], now: Ticks, gaps: &mut Vec<Ticks>, classes: &mut Vec<u8>) -> Ticks {
    let packing = window.packing;
    gaps.resize(stamps.len(), 0);
    classes.resize(if packing.has_classes() { stamps.len() } else { 0 }, 0);
    let [first, later @ ..] = stamps else { return now };
    gaps[0] = packing.time_of(*first) - now;
    window.cpu.run_on(
        &mut gaps[1..],
        #[inline(always)]
        move |gaps| {
            for (gap, (&stamp, &before)) in gaps.iter_mut().zip(later.iter().zip(stamps)) {
                *gap = packing.time_of(stamp) - packing.time_of(before);
            }
            for (class, &stamp) in classes.iter_mut().zip(stamps) {
                *class = packing.class_of(stamp);
            }
        },
    );
    packing.time_of(stamps[later.len()])
}
