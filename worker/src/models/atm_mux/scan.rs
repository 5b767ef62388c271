//! Running sums and extremes of times, eight at once in AVX-512.

use std::arch::x86_64::*;

pub(super) const LANES: usize = 8;

/// Each lane joins the latest eight values, and then what it held eight values ago. One vector
/// thus waits for a single operation of the one before.
pub(super) struct Scan {
    /// The last vector's values, joined over spans of one, two and four.
    spans: [__m512i; 3],
    joined: __m512i,
}

impl Scan {
    /// Joining `neutral` must change nothing.
    #[inline(always)]
    pub(super) fn new(start: __m512i, neutral: __m512i) -> Self {
        Self { spans: [neutral; 3], joined: start }
    }

    /// Joins each value with all those before it.
    #[target_feature(enable = "avx512f")]
    #[inline]
    pub(super) fn next(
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
