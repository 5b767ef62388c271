//! A cell of a window as one number, by which it is sorted.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use crate::models::atm_mux::time::{CELL, Ticks};

/// A cell's time in its window above its class, so that rising order breaks ties by source.
pub(in crate::models::atm_mux) type Stamp = u64;

/// With more, the longest window's times would not fit in a stamp.
pub(in crate::models::atm_mux) const MOST_CLASSES: usize = 64;

/// How a run's stamps are packed. They waste no bits, since short keys sort faster.
#[derive(Clone, Copy)]
pub(in crate::models::atm_mux) struct Packing {
    class_bits: u32,
    /// The part of a slot, in slotted time.
    dropped_bits: u32,
}

impl Packing {
    pub(in crate::models::atm_mux) fn new(classes: usize, slotted: bool) -> Self {
        let dropped_bits = if slotted { CELL.ilog2() } else { 0 };
        Self { class_bits: classes.next_power_of_two().ilog2(), dropped_bits }
    }

    pub(in crate::models::atm_mux) fn stamper(self, class: usize) -> Stamper {
        Stamper { packing: self, class: class as Stamp }
    }

    #[inline(always)]
    pub(in crate::models::atm_mux) fn time_of(self, stamp: Stamp) -> Ticks {
        (stamp >> self.class_bits << self.dropped_bits) as Ticks
    }

    #[inline(always)]
    pub(in crate::models::atm_mux) fn class_of(self, stamp: Stamp) -> u8 {
        (stamp & ((1 << self.class_bits) - 1)) as u8
    }

    /// Above every stamp of a window of this length, which is whole slots.
    pub(super) fn bound_of(self, length: Ticks) -> Stamp {
        self.stamper(0).stamp(length)
    }
}

/// Makes the stamps of one class.
#[derive(Clone, Copy)]
pub(in crate::models::atm_mux) struct Stamper {
    packing: Packing,
    class: Stamp,
}

impl Stamper {
    #[inline(always)]
    pub(in crate::models::atm_mux) fn stamp(self, time: Ticks) -> Stamp {
        (time as Stamp) >> self.packing.dropped_bits << self.packing.class_bits | self.class
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    #[inline]
    pub(super) fn stamp_lanes(self, times: __m512i) -> __m512i {
        let kept = _mm512_srlv_epi64(times, _mm512_set1_epi64(self.packing.dropped_bits.into()));
        let raised = _mm512_sllv_epi64(kept, _mm512_set1_epi64(self.packing.class_bits.into()));
        _mm512_or_si512(raised, _mm512_set1_epi64(self.class.cast_signed()))
    }
}
