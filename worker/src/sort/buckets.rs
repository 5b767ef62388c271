//! Sorting long keys in AVX-512: a bucket for each upper half, and then twice the lanes for the rest.
#![expect(unsafe_code, reason = "vector instructions detected at run time")]

use std::arch::x86_64::*;

use bytemuck::must_cast;

use super::network::{LANES, MOST_KEYS};
use super::split;
use crate::cpu::Avx512;

/// With more buckets, placing keys singly is quicker than offering a vector to each.
const MOST_OFFERS: usize = 12;

/// With fewer keys in each, buckets cost more than they save.
const FEWEST_KEYS: u64 = 32;

pub(super) fn are_well_filled(pieces: &[&[u64]], bound: u64) -> bool {
    let count: usize = pieces.iter().map(|piece| piece.len()).sum();
    count as u64 / FEWEST_KEYS > bound >> 32
}

/// Working space, which only ever grows.
#[derive(Default)]
pub(super) struct Buckets {
    buckets: Vec<Bucket>,
    spare: Vec<u32>,
    sorted: Vec<u32>,
}

#[derive(Clone, Default)]
struct Bucket {
    room: Vec<u32>,
    count: usize,
}

impl Bucket {
    /// Takes the first `count` of `keys`.
    #[inline(always)]
    fn take<const N: usize>(&mut self, keys: [u32; N], count: usize) {
        let start = self.count;
        self.count += count;
        match self.room.get_mut(start..start + N) {
            Some(room) => room.copy_from_slice(&keys),
            None => self.grow(start, keys),
        }
    }

    #[cold]
    #[inline(never)]
    fn grow<const N: usize>(&mut self, start: usize, keys: [u32; N]) {
        self.room.resize(start + start / 4 + MOST_KEYS, 0);
        self.room[start..start + N].copy_from_slice(&keys);
    }
}

impl Buckets {
    /// Fills `sorted` with the keys of `pieces`, of which none is above `most`.
    pub(super) fn sort(&mut self, _: Avx512, pieces: &[&[u64]], most: u64, sorted: &mut Vec<u64>) {
        // SAFETY: `Avx512` proves the features.
        unsafe { self.deal_and_sort(pieces, most, sorted) }
    }

    #[target_feature(enable = "avx512f,popcnt,bmi2")]
    fn deal_and_sort(&mut self, pieces: &[&[u64]], most: u64, sorted: &mut Vec<u64>) {
        let used = (most >> 32) as usize + 1;
        self.buckets.resize(used.max(self.buckets.len()), Bucket::default());
        let buckets = &mut self.buckets[..used];
        for piece in pieces {
            deal(piece, buckets);
        }
        sorted.resize(buckets.iter().map(|bucket| bucket.count).sum(), 0);
        let mut done = 0;
        for (bucket, upper) in buckets.iter_mut().zip(0u64..) {
            let count = std::mem::take(&mut bucket.count);
            if self.sorted.len() < count + MOST_KEYS {
                self.sorted.resize(count + MOST_KEYS, 0);
                self.spare.resize(count, 0);
            }
            let base = upper << 32;
            let range = [0, u32::try_from(most - base).unwrap_or(u32::MAX)];
            split::sort(
                &mut bucket.room[..count],
                &mut self.spare[..count],
                range,
                &mut self.sorted,
            );
            for (key, &lower) in sorted[done..].iter_mut().zip(&self.sorted[..count]) {
                *key = base | u64::from(lower);
            }
            done += count;
        }
    }
}

#[target_feature(enable = "avx512f,popcnt")]
fn deal(keys: &[u64], buckets: &mut [Bucket]) {
    let deal_singly = |keys: &[u64], buckets: &mut [Bucket]| {
        keys.iter().for_each(|&key| buckets[(key >> 32) as usize].take([key as u32], 1));
    };
    let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
    let (vectors, rest) = keys.as_chunks::<LANES>();
    for keys in vectors {
        let [a, b] = must_cast(*keys);
        let lower = _mm512_permutex2var_epi32(a, even, b);
        let upper = _mm512_permutex2var_epi32(a, odd, b);
        let bound_for = |bucket| _mm512_cmpeq_epi32_mask(upper, _mm512_set1_epi32(bucket as i32));
        let first = _mm512_cvtsi512_si32(upper) as usize;
        // A source's cells come in order, so neighbours often share a bucket.
        if bound_for(first) == u16::MAX {
            buckets[first].take::<LANES>(must_cast(lower), LANES);
        } else if buckets.len() <= MOST_OFFERS {
            for (index, bucket) in buckets.iter_mut().enumerate() {
                let own = bound_for(index);
                let packed = _mm512_mask_compress_epi32(lower, own, lower);
                bucket.take::<LANES>(must_cast(packed), own.count_ones() as usize);
            }
        } else {
            deal_singly(keys, buckets);
        }
    }
    deal_singly(rest, buckets);
}
