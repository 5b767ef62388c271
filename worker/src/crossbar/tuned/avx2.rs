//! The loops in AVX2 that the compiler does not find by itself.

use std::arch::x86_64::*;

use bytemuck::must_cast;

use crate::cpu::store_selected;
use crate::crossbar::queues::Pair;
use crate::crossbar::random::Chance;

#[target_feature(enable = "avx2")]
pub(super) fn xoshiro(state: &mut [[u64; 8]; 4], blocks: &mut [[u32; 16]]) {
    let [mut a, mut b, mut c, mut d]: [[__m256i; 2]; 4] = must_cast(*state);
    for block in blocks {
        let mut values = a;
        for (half, value) in values.iter_mut().enumerate() {
            let sum = _mm256_add_epi64(a[half], d[half]);
            *value = _mm256_add_epi64(rotate_left::<23, 41>(sum), a[half]);
            let shifted = _mm256_slli_epi64::<17>(b[half]);
            c[half] = _mm256_xor_si256(c[half], a[half]);
            d[half] = _mm256_xor_si256(d[half], b[half]);
            b[half] = _mm256_xor_si256(b[half], c[half]);
            a[half] = _mm256_xor_si256(a[half], d[half]);
            c[half] = _mm256_xor_si256(c[half], shifted);
            d[half] = rotate_left::<45, 19>(d[half]);
        }
        *block = must_cast(values);
    }
    *state = must_cast([a, b, c, d]);
}

#[target_feature(enable = "avx2")]
fn rotate_left<const BY: i32, const REST: i32>(words: __m256i) -> __m256i {
    _mm256_or_si256(_mm256_slli_epi64::<BY>(words), _mm256_srli_epi64::<REST>(words))
}

/// See [`super::list_cells`].
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn list_cells<const W: usize>(
    ports: usize,
    chances: &[Chance],
    draws: &[u32],
    outputs: &[u32],
    cells: &mut [Pair<W>],
) -> usize {
    let mut inputs = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    let mut count = 0;
    for first in (0..ports).step_by(8) {
        // SAFETY: each pointer is to a slice of eight words, and any word is a valid pair.
        unsafe {
            let chances = _mm256_loadu_si256(chances[first..][..8].as_ptr().cast());
            let draws = _mm256_loadu_si256(draws[first..][..8].as_ptr().cast());
            let outputs = _mm256_loadu_si256(outputs[first..][..8].as_ptr().cast());
            // Both are at most 2^31, so the sign of their difference compares them.
            let margins = _mm256_sub_epi32(_mm256_srli_epi32::<1>(draws), chances);
            let arrived = _mm256_movemask_ps(_mm256_castsi256_ps(margins)) as u8;
            let room = cells[count..][..8].as_mut_ptr().cast();
            let rows = _mm256_mullo_epi32(outputs, _mm256_set1_epi32(64 * W as i32));
            count += store_selected(_mm256_add_epi32(rows, inputs), arrived, room);
        }
        inputs = _mm256_add_epi32(inputs, _mm256_set1_epi32(8));
    }
    count
}
