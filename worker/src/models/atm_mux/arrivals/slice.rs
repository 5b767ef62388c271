//! One time slice of arrivals, read a chunk at a time.

use super::chunk::{Chunk, Spacing};
use super::markov::{Chain, Walk};
use super::stamp::{Packing, Stamp};
use super::windows::Window;
use crate::cpu::Simd;
use crate::models::atm_mux::time::Ticks;
use crate::random::Seed;

/// The most cells in a chunk: few enough to stay in the first-level cache.
pub(super) const CHUNK_CELLS: usize = 1024;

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
                end: window.length,
                packing: window.packing,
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
        if chunk.len() as u64 >= self.allowed {
            chunk = chunk.cut_after(self.allowed as usize);
        }
        self.allowed -= chunk.len() as u64;
        Some(chunk)
    }
}

enum Cursor<'a> {
    Tour { walk: Box<Walk<'a>>, owed: u64 },
    Window { unread: &'a [Stamp], now: Ticks, end: Ticks, packing: Packing },
}

impl Cursor<'_> {
    fn next_chunk(&mut self) -> Option<Chunk<'_>> {
        match self {
            Self::Tour { walk, owed: 0 } => (!walk.is_home()).then(|| walk.head_home().into()),
            Self::Tour { walk, owed } => {
                let leg = walk.advance(*owed as usize);
                *owed -= leg.gaps.len() as u64;
                Some(leg.into())
            }
            Self::Window { now, end, .. } if now == end => None,
            Self::Window { unread, now, end, packing } => {
                let stamps = unread.split_off(..unread.len().min(CHUNK_CELLS))?;
                let spacing = Spacing::Stamps { stamps, packing: *packing, start: *now };
                let last = stamps.last().map_or(*now, |&stamp| packing.time_of(stamp));
                *now = if unread.is_empty() { *end } else { last };
                Some(Chunk { spacing, pause: *now - last })
            }
        }
    }
}
