//! The hottest loops in AVX-512. Tests hold each to its portable twin.

use std::arch::x86_64::*;

use bytemuck::{Pod, must_cast, must_cast_slice, must_cast_slice_mut, pod_read_unaligned};

use crate::crossbar::bits::{PerPort, PortSet};
use crate::crossbar::matching::Matching;
use crate::crossbar::queues::{Pair, Queues};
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
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let mut rows = _mm512_mullo_epi32(lanes, _mm512_set1_epi32(64 * W as i32));
    let mut count = 0;
    for first in (0..ports).step_by(16) {
        let halved = _mm512_srli_epi32::<1>(load(&draws[first..]));
        let arrived = _mm512_cmplt_epu32_mask(halved, load(&chances[first..]));
        let pairs = _mm512_add_epi32(rows, load(&outputs[first..]));
        store(&mut cells[count..], _mm512_maskz_compress_epi32(arrived, pairs));
        count += arrived.count_ones() as usize;
        rows = _mm512_add_epi32(rows, _mm512_set1_epi32(16 * 64 * W as i32));
    }
    count
}

/// Eight round-robin arbiters: [`PortSet::next_from`] in each lane whose set is not empty.
#[target_feature(enable = "avx512f,avx512cd")]
fn next_from(sets: __m512i, pointers: __m512i) -> __m512i {
    let rotated = _mm512_rorv_epi64(sets, pointers);
    let lowest = _mm512_and_si512(rotated, _mm512_sub_epi64(_mm512_setzero_si512(), rotated));
    let last = _mm512_set1_epi64(63);
    let steps = _mm512_sub_epi64(last, _mm512_lzcnt_epi64(lowest));
    _mm512_and_si512(_mm512_add_epi64(pointers, steps), last)
}

/// See [`super::islip`]. Nothing is scattered: an input finds its grants by
/// comparing its number with those that all the outputs chose.
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,popcnt,bmi2")]
pub(super) fn islip<const W: usize>(
    queues: &Queues<W>,
    [grant_pointer, accept_pointer]: [&mut PerPort<usize, W>; 2],
    moves_pointers: bool,
    matching: &mut Matching<W>,
) {
    let groups = queues.ports().div_ceil(8).min(8);
    let (grant_pointer, accept_pointer) =
        (grant_pointer.as_mut_slice(), accept_pointer.as_mut_slice());
    let one = _mm512_set1_epi64(1);
    let free_inputs = _mm512_set1_epi64(matching.free_inputs().first_word() as i64);
    let (mut granting, mut granted) = (0, [_mm512_setzero_si512(); 8]);
    let mut granted_bytes = _mm512_setzero_si512();
    for group in 0..groups {
        let requests = _mm512_and_si512(load(&queues.requests()[8 * group..]), free_inputs);
        granting |= u64::from(_mm512_test_epi64_mask(requests, requests)) << (8 * group);
        granted[group] = next_from(requests, load(&grant_pointer[8 * group..]));
        let bytes = _mm512_cvtepi64_epi8(granted[group]);
        granted_bytes = _mm512_mask_broadcastq_epi64(granted_bytes, 1 << group, bytes);
    }
    granting &= matching.free_outputs().first_word();
    if granting == 0 {
        return;
    }

    let mut grants = [0u64; 64];
    let mut input = _mm512_setzero_si512();
    for group in grants.as_chunks_mut::<8>().0.iter_mut().take(groups) {
        for grants in group {
            let found = _mm512_mask_cmpeq_epi8_mask(granting, granted_bytes, input);
            // SAFETY: it is a valid reference. Volatile, or the compiler assembles each
            // vector from eight masks in registers, which is slower than through memory.
            unsafe { std::ptr::write_volatile(grants, found) };
            input = _mm512_add_epi8(input, _mm512_set1_epi8(1));
        }
    }

    let mut outputs = 0;
    matching.connect_all(|pairs| {
        let (mut inputs, mut accepted) = (0u64, _mm512_setzero_si512());
        let mut rows = _mm512_setr_epi64(0, 64, 128, 192, 256, 320, 384, 448);
        for group in 0..groups {
            let (grants, pointers) =
                (load(&grants[8 * group..]), load(&accept_pointer[8 * group..]));
            let matched = _mm512_test_epi64_mask(grants, grants);
            let chosen = next_from(grants, pointers);
            if moves_pointers {
                let moved = _mm512_mask_add_epi64(pointers, matched, chosen, one);
                store(&mut accept_pointer[8 * group..], moved);
            }
            accepted =
                _mm512_mask_or_epi64(accepted, matched, accepted, _mm512_sllv_epi64(one, chosen));
            let found = _mm512_cvtepi64_epi32(_mm512_add_epi64(rows, chosen));
            let found: [Pair<W>; 8] = must_cast(_mm256_maskz_compress_epi32(matched, found));
            pairs[inputs.count_ones() as usize..][..8].copy_from_slice(&found);
            inputs |= u64::from(matched) << (8 * group);
            rows = _mm512_add_epi64(rows, _mm512_set1_epi64(8 * 64));
        }
        outputs = _mm512_reduce_or_epi64(accepted) as u64;
        [inputs, outputs].map(PortSet::from_word)
    });

    if moves_pointers {
        for (group, &granted) in granted.iter().enumerate().take(groups) {
            let (pointers, accepted) =
                (&mut grant_pointer[8 * group..], (outputs >> (8 * group)) as u8);
            store(pointers, _mm512_mask_add_epi64(load(pointers), accepted, granted, one));
        }
    }
}
