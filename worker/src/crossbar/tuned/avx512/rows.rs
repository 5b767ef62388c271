//! Searches through a row of queue lengths.

use std::arch::x86_64::*;

use super::load;
use crate::crossbar::bits::PortSet;
use crate::crossbar::queues::Queues;
use crate::crossbar::tuned::Longest;

/// See [`crate::crossbar::tuned::find_longest`].
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn find_longest<const W: usize>(
    queues: &Queues<W>,
    word: usize,
    inputs: PortSet<W>,
    found: &mut Longest<W>,
) {
    let blocks = queues.all_lengths().as_chunks::<64>().0;
    let mut most = [_mm512_setzero_si512(); 4];
    for input in inputs.iter() {
        for (most, lengths) in most.iter_mut().zip(blocks[input * W + word].as_chunks::<16>().0) {
            *most = _mm512_max_epu32(*most, load(lengths));
        }
    }
    found.lengths = bytemuck::must_cast(most);
    let halves: &[u32] = bytemuck::must_cast_slice(inputs.words());
    for (half, (&inputs, found)) in halves.iter().zip(found.inputs.as_flattened_mut()).enumerate() {
        let mut tied = [_mm512_setzero_si512(); 4];
        for bit in PortSet::from_words([inputs.into()]).iter() {
            let (lengths, input) =
                (&blocks[(32 * half + bit) * W + word], _mm512_set1_epi32(1 << bit));
            for (vector, tied) in tied.iter_mut().enumerate() {
                let ties = _mm512_cmpeq_epi32_mask(most[vector], load(&lengths[16 * vector..]));
                *tied = _mm512_mask_or_epi32(*tied, ties, *tied, input);
            }
        }
        *found = bytemuck::must_cast(tied);
    }
}

/// See [`crate::crossbar::tuned::sample`].
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn sample(lengths: &[u32], draw: u32) -> Option<usize> {
    let blocks = lengths.as_chunks::<64>().0;
    let mut any = _mm512_setzero_si512();
    for lengths in lengths.as_chunks::<16>().0 {
        any = _mm512_or_si512(any, load(lengths));
    }
    if _mm512_cmpgt_epu32_mask(any, _mm512_set1_epi32((u32::MAX / lengths.len() as u32) as i32))
        != 0
    {
        return None;
    }
    let cell_of = |cells: u32| ((u64::from(draw) * u64::from(cells)) >> 32) as u32;
    if let [only] = blocks {
        let sums = running_sums(only);
        return Some(count_up_to(sums, cell_of(bytemuck::must_cast::<_, [u32; 16]>(sums[3])[15])));
    }
    let mut before = [0; 65];
    for (at, block) in blocks.iter().enumerate() {
        before[at + 1] = before[at] + block.iter().sum::<u32>();
    }
    let cell = cell_of(before[blocks.len()]);
    let block = before[1..blocks.len()].iter().filter(|before| **before <= cell).count();
    Some(64 * block + count_up_to(running_sums(&blocks[block]), cell - before[block]))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn running_sums(lengths: &[u32; 64]) -> [__m512i; 4] {
    let zero = _mm512_setzero_si512();
    let (mut sums, mut before) = ([zero; 4], zero);
    for (sums, lengths) in sums.iter_mut().zip(lengths.as_chunks::<16>().0) {
        let mut within = load(lengths);
        within = _mm512_add_epi32(within, _mm512_alignr_epi32::<15>(within, zero));
        within = _mm512_add_epi32(within, _mm512_alignr_epi32::<14>(within, zero));
        within = _mm512_add_epi32(within, _mm512_alignr_epi32::<12>(within, zero));
        within = _mm512_add_epi32(within, _mm512_alignr_epi32::<8>(within, zero));
        *sums = _mm512_add_epi32(within, before);
        before = _mm512_add_epi32(before, _mm512_permutexvar_epi32(_mm512_set1_epi32(15), within));
    }
    sums
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn count_up_to(sums: [__m512i; 4], limit: u32) -> usize {
    let limit = _mm512_set1_epi32(limit as i32);
    let within = |at: usize| _mm512_cmple_epu32_mask(sums[at], limit).into();
    let halves = [_mm512_kunpackw(within(1), within(0)), _mm512_kunpackw(within(3), within(2))];
    _mm512_kunpackd(halves[1].into(), halves[0].into()).count_ones() as usize % 64
}
