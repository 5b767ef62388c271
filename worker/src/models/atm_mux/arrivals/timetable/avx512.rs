//! A timetable's loops in AVX-512.
#![expect(unsafe_code, reason = "vector instructions, and writing past a vector's length")]

use std::arch::x86_64::*;

use bytemuck::must_cast;

use super::{STRIDE, Timetable};
use crate::cpu::Avx512;
use crate::models::atm_mux::arrivals::stamp::{Stamp, Stamper};
use crate::models::atm_mux::scan::{LANES, Scan};
use crate::models::atm_mux::time::Ticks;

pub(super) fn add_up(_: Avx512, now: Ticks, gaps: &[Ticks], times: &mut [Ticks]) {
    #[target_feature(enable = "avx512f")]
    fn add_up(now: Ticks, gaps: &[Ticks], times: &mut [Ticks]) {
        let mut sums = Scan::new(_mm512_set1_epi64(now), _mm512_setzero_si512());
        let (vectors, rest) = gaps.as_chunks::<LANES>();
        let (done, left) = times.split_at_mut(gaps.len() - rest.len());
        for (times, &gaps) in done.as_chunks_mut::<LANES>().0.iter_mut().zip(vectors) {
            *times = must_cast(sums.next(must_cast(gaps), |a, b| _mm512_add_epi64(a, b)));
        }
        super::add_up(*done.last().unwrap_or(&now), rest, left);
    }
    // SAFETY: `Avx512` proves the features.
    unsafe { add_up(now, gaps, times) }
}

/// Stamps a whole stride, and keeps the cells that are due.
#[inline(always)]
pub(super) fn stamp_until(
    _: Avx512,
    table: &mut Timetable,
    ahead: Ticks,
    last: Ticks,
    stamper: Stamper,
    stamps: &mut Vec<Stamp>,
) {
    loop {
        stamps.reserve(STRIDE);
        let before = stamps.len();
        let times = table.times[table.used..][..STRIDE].as_chunks::<LANES>().0;
        let room = stamps.spare_capacity_mut()[..STRIDE].as_chunks_mut::<LANES>().0;
        let mut late = 0;
        for (index, (&times, room)) in times.iter().zip(room).enumerate() {
            // SAFETY: `Avx512` proves the features, and `room` is as long as a vector.
            unsafe {
                let times = _mm512_add_epi64(must_cast(times), _mm512_set1_epi64(ahead));
                let mask = _mm512_cmpgt_epi64_mask(times, _mm512_set1_epi64(last));
                late |= u32::from(mask) << (index * LANES);
                _mm512_storeu_si512(room.as_mut_ptr().cast(), must_cast(must_cast::<_, [Ticks; LANES]>(times).map(|time| stamper.stamp(time))));
            }
        }
        // Times after the first late one may have wrapped around.
        let due = (late.trailing_zeros() as usize).min(table.cells - table.used);
        table.used += due;
        // SAFETY: a stride was written, and `due` is no more.
        unsafe { stamps.set_len(before + due) };
        if due < STRIDE {
            return;
        }
    }
}
