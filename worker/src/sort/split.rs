//! Quicksort in AVX-512, for keys that are spread about evenly over a known range.
//!
//! Pivots come from the range, not from the keys.
#![expect(unsafe_code, reason = "masked loads and stores")]

use std::arch::x86_64::*;

use bytemuck::must_cast;

use super::network::{self, LANES, MOST_KEYS};
use crate::cpu::Avx512;

/// The keys that pivots aim to leave in a part: few enough that most parts fit the network.
const PART_KEYS: usize = MOST_KEYS * 7 / 8;

/// [`sort`] for keys that may have any value.
pub(crate) fn sort_short_keys(_: Avx512, keys: &mut [u32], spare: &mut [u32], sorted: &mut [u32]) {
    // SAFETY: `Avx512` proves the features.
    unsafe { sort(keys, spare, [0, u32::MAX], sorted) }
}

/// Sorts `keys`, all within `least..=most`, into the front of `sorted`, which has room for
/// [`MOST_KEYS`] more. Spoils `keys`, and `spare`, which is as long.
#[target_feature(enable = "avx512f,popcnt,bmi2")]
pub(super) fn sort(
    keys: &mut [u32],
    spare: &mut [u32],
    [least, most]: [u32; 2],
    sorted: &mut [u32],
) {
    let count = keys.len();
    if count <= MOST_KEYS {
        return network::sort(keys, sorted.first_chunk_mut().expect("there is room for more"));
    }
    if least == most {
        return sorted[..count].fill(least);
    }
    let low_share = (count.div_ceil(PART_KEYS) / 2 * PART_KEYS) as f32 / count as f32;
    let pivot = least + (((most - least) as f32 * low_share) as u32).min(most - least - 1);
    let lows = partition(keys, pivot, spare);
    if lows == 0 || lows == count {
        // The keys are crowded, and halving the range would find them slowly.
        let widen = |[least, most]: [u32; 2], &key: &u32| [least.min(key), most.max(key)];
        let range = keys.iter().fold([most, least], widen);
        return sort(keys, spare, range, sorted);
    }
    sort(&mut spare[..lows], &mut keys[..lows], [least, pivot], sorted);
    sort(&mut spare[lows..], &mut keys[lows..], [pivot + 1, most], &mut sorted[lows..]);
}

/// Moves the keys up to `pivot` to the front of `out` and the others behind; counts the former.
#[target_feature(enable = "avx512f,popcnt,bmi2")]
fn partition(keys: &[u32], pivot: u32, out: &mut [u32]) -> usize {
    assert_eq!(keys.len(), out.len());
    let pivot = _mm512_set1_epi32(pivot.cast_signed());
    let first_lanes = |count: usize| _bzhi_u32(u32::MAX, count as u32) as u16;
    let (mut low_end, mut high_start, out) = (0, out.len(), out.as_mut_ptr().cast::<i32>());
    let mut place = |vector, held: u16| {
        let low = _mm512_mask_cmple_epu32_mask(held, vector, pivot);
        let lows = low.count_ones() as usize;
        let highs = held.count_ones() as usize - lows;
        let low_keys = _mm512_mask_compress_epi32(vector, low, vector);
        let high_keys = _mm512_mask_compress_epi32(vector, !low, vector);
        high_start -= highs;
        // SAFETY: the room between the two ends is that of the keys not yet placed, which include
        // those `held`. They are the first lanes, and neither store has more.
        unsafe {
            _mm512_mask_storeu_epi32(out.add(low_end), held, low_keys);
            _mm512_mask_storeu_epi32(out.add(high_start), first_lanes(highs), high_keys);
        }
        low_end += lows;
    };
    // Loads may wait for the addresses of earlier stores, so several go first.
    let (groups, rest) = keys.as_chunks::<{ 4 * LANES }>();
    for keys in rest.chunks(LANES) {
        let held = first_lanes(keys.len());
        // SAFETY: the mask keeps within `keys`.
        place(unsafe { _mm512_maskz_loadu_epi32(held, keys.as_ptr().cast()) }, held);
    }
    for &group in groups {
        for vector in must_cast::<_, [__m512i; 4]>(group) {
            place(vector, u16::MAX);
        }
    }
    low_end
}
