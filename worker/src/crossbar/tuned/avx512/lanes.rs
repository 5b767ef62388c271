//! What [`PortSet`] does for one set, for eight at once. A lane whose set is empty gives any port.

use std::arch::x86_64::*;

use super::load;
use crate::crossbar::bits::PortSet;

/// Eight sets, a word of each in a vector.
pub(super) type Sets<const W: usize> = [__m512i; W];

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn splat(word: u64) -> __m512i {
    _mm512_set1_epi64(word as i64)
}

/// The numbers of the eight ports from `first`.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn ports_from(first: usize) -> __m512i {
    _mm512_add_epi64(_mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7), splat(first as u64))
}

/// The members of `among` in each of the first eight sets.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn sets_among<const W: usize>(sets: &[PortSet<W>], among: &PortSet<W>) -> Sets<W> {
    let words: &[u64] = bytemuck::cast_slice(&sets[..8]);
    let mut vectors = [splat(0); W];
    for (index, vector) in vectors.iter_mut().enumerate() {
        *vector = load(&words[8 * index..]);
    }
    // Parting the even words from the odd, once for each doubling, transposes them.
    let even = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
    let odd = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
    for _ in 0..W.ilog2() {
        let mixed = vectors;
        for half in 0..W / 2 {
            let (low, high) = (mixed[2 * half], mixed[2 * half + 1]);
            vectors[half] = _mm512_permutex2var_epi64(low, even, high);
            vectors[half + W / 2] = _mm512_permutex2var_epi64(low, odd, high);
        }
    }
    for (vector, &word) in vectors.iter_mut().zip(among.words()) {
        *vector = _mm512_and_si512(*vector, splat(word));
    }
    vectors
}

/// The lanes that are not 0.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn occupied(words: __m512i) -> u8 {
    _mm512_test_epi64_mask(words, words)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn lowest_bit(words: __m512i) -> __m512i {
    let lowest = _mm512_and_si512(words, _mm512_sub_epi64(splat(0), words));
    _mm512_sub_epi64(splat(63), _mm512_lzcnt_epi64(lowest))
}

/// The lanes whose set has a member, and [`PortSet::next_from`].
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn next_from<const W: usize>(sets: &Sets<W>, pointers: __m512i) -> (u8, __m512i) {
    if W == 1 {
        let steps = lowest_bit(_mm512_rorv_epi64(sets[0], pointers));
        return (occupied(sets[0]), _mm512_and_si512(_mm512_add_epi64(pointers, steps), splat(63)));
    }
    // The first word with a member, and the first with one from the pointer on.
    let [mut words, mut starts] = [[splat(0); 2]; 2];
    for index in (0..W).rev() {
        let start = splat(64 * index as u64);
        let passed = _mm512_subs_epu16(pointers, start);
        let ahead = _mm512_and_si512(sets[index], _mm512_sllv_epi64(splat(u64::MAX), passed));
        for (kind, word) in [sets[index], ahead].into_iter().enumerate() {
            let found = occupied(word);
            words[kind] = _mm512_mask_mov_epi64(words[kind], found, word);
            starts[kind] = _mm512_mask_mov_epi64(starts[kind], found, start);
        }
    }
    let ahead = occupied(words[1]);
    let bit = lowest_bit(_mm512_mask_mov_epi64(words[0], ahead, words[1]));
    let start = _mm512_mask_mov_epi64(starts[0], ahead, starts[1]);
    (occupied(words[0]), _mm512_add_epi64(start, _mm512_and_si512(bit, splat(63))))
}

/// The same for the lanes that find a member in their pointer's word, as most do under load.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn next_nearby<const W: usize>(sets: &[PortSet<W>], pointers: __m512i) -> (u8, __m512i) {
    let pointers = _mm512_and_si512(pointers, splat(64 * W as u64 - 1));
    let starts = _mm512_mul_epu32(ports_from(0), splat(W as u64));
    let places = _mm512_add_epi64(starts, _mm512_srli_epi64::<6>(pointers));
    // SAFETY: each place is a word of one of the eight sets.
    let words = unsafe { _mm512_i64gather_epi64::<8>(places, sets[..8].as_ptr().cast()) };
    let ahead = _mm512_srlv_epi64(words, _mm512_and_si512(pointers, splat(63)));
    (occupied(ahead), _mm512_add_epi64(pointers, lowest_bit(ahead)))
}

/// The first half of [`PortSet::pick`]: the word, and its first port plus the rank within it.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn pick_word<const W: usize>(sets: &Sets<W>, draws: __m512i) -> [__m512i; 2] {
    let (mut words, mut counts) = (*sets, *sets);
    for count in &mut counts {
        *count = sum_of_bytes(bits_in_bytes(*count));
    }
    let members = sum(&counts);
    let mut rank = _mm512_srli_epi64::<32>(_mm512_mul_epu32(draws, members));
    let mut start = splat(0);
    // Each lane keeps the half of its words that holds its rank.
    for level in (0..W.ilog2()).rev() {
        let half = 1 << level;
        let below = sum(&counts[..half]);
        let upper = _mm512_cmple_epu64_mask(below, rank);
        rank = _mm512_mask_sub_epi64(rank, upper, rank, below);
        start = _mm512_mask_add_epi64(start, upper, start, splat(64 * half as u64));
        for low in 0..half {
            words[low] = _mm512_mask_mov_epi64(words[low], upper, words[low + half]);
            counts[low] = _mm512_mask_mov_epi64(counts[low], upper, counts[low + half]);
        }
    }
    [words[0], _mm512_add_epi64(start, rank)]
}

/// The lanes whose set has a member, and the second half.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
pub(super) fn pick_in_word([word, place]: [__m512i; 2]) -> (u8, __m512i) {
    let bit = nth_set_bit(word, _mm512_and_si512(place, splat(63)));
    let start = _mm512_andnot_si512(splat(63), place);
    (occupied(word), _mm512_or_si512(start, _mm512_and_si512(bit, splat(63))))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn sum(vectors: &[__m512i]) -> __m512i {
    let mut sum = splat(0);
    for &vector in vectors {
        sum = _mm512_add_epi64(sum, vector);
    }
    sum
}

/// Finds the byte by its running count, then the nibble, then looks the bit up.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn nth_set_bit(words: __m512i, rank: __m512i) -> __m512i {
    let counts = bits_in_bytes(words);
    let running = _mm512_mullo_epi64(counts, _mm512_set1_epi8(1));
    let each_byte = _mm512_broadcast_i32x4(_mm_set_epi64x(0x0808_0808_0808_0808, 0));
    let passed = _mm512_cmple_epu8_mask(running, _mm512_shuffle_epi8(rank, each_byte));
    let start = sum_of_bytes(_mm512_maskz_set1_epi8(passed, 8));
    let rank = _mm512_sub_epi64(rank, sum_of_bytes(_mm512_maskz_mov_epi8(passed, counts)));
    let low = look_up(BITS_IN_NIBBLE, nibble_at(words, start));
    let is_high = _mm512_cmple_epu64_mask(low, rank);
    let start = _mm512_mask_add_epi64(start, is_high, start, splat(4));
    let rank = _mm512_mask_sub_epi64(rank, is_high, rank, low);
    let places = look_up(PLACES_IN_NIBBLE, nibble_at(words, start));
    let place = _mm512_srlv_epi64(places, _mm512_add_epi64(rank, rank));
    _mm512_add_epi64(start, _mm512_and_si512(place, splat(3)))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn nibble_at(words: __m512i, start: __m512i) -> __m512i {
    _mm512_and_si512(_mm512_srlv_epi64(words, start), splat(15))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn look_up(table: [u8; 16], nibbles: __m512i) -> __m512i {
    _mm512_shuffle_epi8(_mm512_broadcast_i32x4(bytemuck::must_cast(table)), nibbles)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn bits_in_bytes(words: __m512i) -> __m512i {
    let low = _mm512_and_si512(words, _mm512_set1_epi8(15));
    let high = _mm512_and_si512(_mm512_srli_epi64::<4>(words), _mm512_set1_epi8(15));
    _mm512_add_epi8(look_up(BITS_IN_NIBBLE, low), look_up(BITS_IN_NIBBLE, high))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq")]
fn sum_of_bytes(words: __m512i) -> __m512i {
    _mm512_sad_epu8(words, splat(0))
}

const BITS_IN_NIBBLE: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

/// The places of each nibble's set bits, in two bits each.
const PLACES_IN_NIBBLE: [u8; 16] = {
    let (mut table, mut nibble) = ([0; 16], 1);
    while nibble < 16 {
        table[nibble] = table[nibble & (nibble - 1)] << 2 | nibble.trailing_zeros() as u8;
        nibble += 1;
    }
    table
};
