//! Consecutive arrivals, in the form that they were made in.

use super::markov::Leg;
use super::stamp::{Packing, Stamp};
use crate::models::atm_mux::time::Ticks;

#[derive(Clone, Copy)]
pub(in crate::models::atm_mux) struct Chunk<'a> {
    pub(in crate::models::atm_mux) spacing: Spacing<'a>,
    /// The time after the last cell.
    pub(in crate::models::atm_mux) pause: Ticks,
}

#[derive(Clone, Copy)]
pub(in crate::models::atm_mux) enum Spacing<'a> {
    /// The time before each cell of the only class.
    Gaps(&'a [Ticks]),
    /// The cells of a window from the time `start` on.
    Stamps { stamps: &'a [Stamp], packing: Packing, start: Ticks },
}

impl<'a> From<Leg<'a>> for Chunk<'a> {
    fn from(leg: Leg<'a>) -> Self {
        Self { spacing: Spacing::Gaps(leg.gaps), pause: leg.pause }
    }
}

impl Chunk<'_> {
    pub(in crate::models::atm_mux) fn len(&self) -> usize {
        match self.spacing {
            Spacing::Gaps(gaps) => gaps.len(),
            Spacing::Stamps { stamps, .. } => stamps.len(),
        }
    }

    /// The time before a cell, and its class.
    #[inline(always)]
    pub(in crate::models::atm_mux) fn cell(&self, index: usize) -> (Ticks, usize) {
        match self.spacing {
            Spacing::Gaps(gaps) => (gaps[index], 0),
            Spacing::Stamps { stamps, packing, start } => {
                let before = stamps[..index].last().map_or(start, |&stamp| packing.time_of(stamp));
                (packing.time_of(stamps[index]) - before, packing.class_of(stamps[index]).into())
            }
        }
    }

    /// Ends it at the arrival of its cell number `cells`.
    pub(super) fn cut_after(mut self, cells: usize) -> Self {
        match &mut self.spacing {
            Spacing::Gaps(gaps) => *gaps = &gaps[..cells],
            Spacing::Stamps { stamps, .. } => *stamps = &stamps[..cells],
        }
        Self { pause: 0, ..self }
    }
}
