//! Running sums and minima of times, eight at once where the processor has AVX-512.
#![cfg_attr(
    target_arch = "x86_64",
    expect(unsafe_code, reason = "instructions detected at run time")
)]

#[cfg(target_arch = "x86_64")]
pub(super) use self::avx512::{LANES, Scan};
use super::time::Ticks;
use crate::cpu::Cpu;

/// Writes `start` plus each running sum of `gaps`, wrapping around, and returns the last.
pub(super) fn add_up(cpu: Cpu, start: Ticks, gaps: &[Ticks], times: &mut [Ticks]) -> Ticks {
    let done = match cpu.avx512() {
        // SAFETY: `Avx512` proves the features.
        #[cfg(target_arch = "x86_64")]
        Some(_) => unsafe { avx512::add_up_whole_vectors(start, gaps, times) },
        _ => 0,
    };
    let mut now = times[..done].last().copied().unwrap_or(start);
    for (time, &gap) in times[done..].iter_mut().zip(&gaps[done..]) {
        now = now.wrapping_add(gap);
        *time = now;
    }
    now
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::*;

    use bytemuck::must_cast;

    use super::Ticks;

    pub(in crate::models::atm_mux) const LANES: usize = 8;

    /// Each lane joins the latest eight values, and then what it held eight values ago. One vector
    /// thus waits for a single operation of the one before.
    pub(in crate::models::atm_mux) struct Scan {
        /// The last vector's values, joined over spans of one, two and four.
        spans: [__m512i; 3],
        joined: __m512i,
    }

    impl Scan {
        /// Joining `neutral` must change nothing.
        #[inline(always)]
        pub(in crate::models::atm_mux) fn new(start: Ticks, neutral: Ticks) -> Self {
            Self { spans: [must_cast([neutral; LANES]); 3], joined: must_cast([start; LANES]) }
        }

        /// Joins each value with all those before it.
        #[target_feature(enable = "avx512f")]
        #[inline]
        pub(in crate::models::atm_mux) fn next(
            &mut self,
            ones: __m512i,
            join: impl Fn(__m512i, __m512i) -> __m512i,
        ) -> __m512i {
            let twos = join(ones, _mm512_alignr_epi64::<7>(ones, self.spans[0]));
            let fours = join(twos, _mm512_alignr_epi64::<6>(twos, self.spans[1]));
            let eights = join(fours, _mm512_alignr_epi64::<4>(fours, self.spans[2]));
            *self = Self { spans: [ones, twos, fours], joined: join(self.joined, eights) };
            self.joined
        }
    }

    /// Returns how many gaps it has added.
    #[target_feature(enable = "avx512f")]
    pub(super) fn add_up_whole_vectors(start: Ticks, gaps: &[Ticks], times: &mut [Ticks]) -> usize {
        let mut sums = Scan::new(start, 0);
        for (times, &gaps) in
            times.as_chunks_mut::<LANES>().0.iter_mut().zip(gaps.as_chunks::<LANES>().0)
        {
            *times = must_cast(sums.next(must_cast(gaps), |a, b| _mm512_add_epi64(a, b)));
        }
        gaps.len() / LANES * LANES
    }
}
