//! The hottest loops in AVX-512. Tests hold each to its portable twin.

mod heaviest;
mod lanes;
mod offers;
mod rows;

use std::arch::x86_64::*;

use bytemuck::{Pod, must_cast_slice, must_cast_slice_mut, pod_read_unaligned};

pub(super) use self::heaviest::match_heaviest;
pub(super) use self::offers::{match_at_random, match_in_turn, match_one_word_in_turn};
pub(super) use self::rows::{find_longest, sample};
use crate::crossbar::queues::Pair;
use crate::crossbar::random::Chance;

/// The first 64 bytes of a slice.
#[target_feature(enable = "avx512f")]
fn load<T: Pod>(values: &[T]) -> __m512i {
    pod_read_unaligned(must_cast_slice(&values[..64 / size_of::<T>()]))
}

/// The reverse of [`load`].
#[target_feature(enable = "avx512f")]
fn store<T: Pod>(values: &mut [T], vector: __m512i) {
    let bytes: &mut [u8] = must_cast_slice_mut(&mut values[..64 / size_of::<T>()]);
    bytes.copy_from_slice(bytemuck::bytes_of(&vector));
}

#[target_feature(enable = "avx512f")]
pub(super) fn xoshiro(state: &mut [[u64; 8]; 4], blocks: &mut [[u32; 16]]) {
    let [mut a, mut b, mut c, mut d] = [0, 1, 2, 3].map(|word| load(&state[word]));
    for block in blocks {
        store(block, _mm512_add_epi64(_mm512_rol_epi64::<23>(_mm512_add_epi64(a, d)), a));
        let shifted = _mm512_slli_epi64::<17>(b);
        c = _mm512_xor_si512(c, a);
        d = _mm512_xor_si512(d, b);
        b = _mm512_xor_si512(b, c);
        a = _mm512_xor_si512(a, d);
        c = _mm512_xor_si512(c, shifted);
        d = _mm512_rol_epi64::<45>(d);
    }
    for (words, vector) in state.iter_mut().zip([a, b, c, d]) {
        store(words, vector);
    }
}

/// See [`super::list_cells`].
#[target_feature(enable = "avx512f,popcnt")]
pub(super) fn list_cells<const W: usize>(
    ports: usize,
    chances: &[Chance],
    draws: &[u32],
    outputs: &[u32],
    cells: &mut [Pair<W>],
) -> usize {
    let mut inputs = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let mut count = 0;
    for first in (0..ports).step_by(16) {
        let halved = _mm512_srli_epi32::<1>(load(&draws[first..]));
        let arrived = _mm512_cmplt_epu32_mask(halved, load(&chances[first..]));
        let pairs = _mm512_add_epi32(
            inputs,
            _mm512_mullo_epi32(load(&outputs[first..]), _mm512_set1_epi32(64 * W as i32)),
        );
        store(&mut cells[count..], _mm512_maskz_compress_epi32(arrived, pairs));
        count += arrived.count_ones() as usize;
        inputs = _mm512_add_epi32(inputs, _mm512_set1_epi32(16));
    }
    count
}
