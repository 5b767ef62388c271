//! The queue in AVX-512.
//!
//! While no cell is lost, a wait is the work that has come less the time that has gone by, counted
//! from where that balance was lowest. Running sums and minima so give eight waits at once.
#![expect(unsafe_code, reason = "vector instructions detected at run time")]

use std::arch::x86_64::*;
use std::hint::select_unpredictable;

use bytemuck::must_cast;

use crate::cpu::Avx512;
use crate::models::atm_mux::arrivals::Chunk;
use crate::models::atm_mux::counts::Cells;
use crate::models::atm_mux::scan::{LANES, Scan};
use crate::models::atm_mux::time::{CELL, Ticks};
use crate::models::atm_mux::waits::{self, EVEN_BINS};

/// Each class costs a pass over the waits.
pub(super) const MOST_CLASSES: usize = 8;
/// Cells that go through each stage together.
const BLOCK: usize = 256;

/// See [`super::serve_classes`].
pub(super) fn serve(
    _: Avx512,
    chunk: Chunk<'_>,
    backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    // SAFETY: `Avx512` proves the features.
    unsafe { serve_blocks(chunk, backlog, longest_wait, classes, bins) }
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
fn serve_blocks(
    chunk: Chunk<'_>,
    mut backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    let (mut waits, mut steps) = ([0; BLOCK], [0; BLOCK + 2 * LANES]);
    for (block, gaps) in chunk.gaps.chunks(BLOCK).enumerate() {
        backlog = find_waits(gaps, backlog, longest_wait, &mut waits);
        let waits = &waits[..gaps.len()];
        if let [only] = classes {
            only.add(&total(waits.iter().map(|&wait| (wait, true)), longest_wait));
        } else {
            for (cells, own) in classes.iter_mut().zip(0..) {
                let are_own = chunk.classes[block * BLOCK..].iter().map(|&class| class == own);
                cells.add(&total(waits.iter().copied().zip(are_own), longest_wait));
            }
        }
        count_waits(waits, longest_wait, &mut steps, bins);
    }
    (backlog, chunk.gaps.iter().sum())
}

/// Notes the backlog that each cell finds, lost or not, and returns the one that the last leaves.
#[target_feature(enable = "avx512f")]
fn find_waits(gaps: &[Ticks], mut backlog: Ticks, longest_wait: Ticks, waits: &mut [Ticks]) -> Ticks {
    let offer_singly = |gaps: &[Ticks], mut backlog: Ticks, waits: &mut [Ticks]| {
        for (&gap, wait) in gaps.iter().zip(waits) {
            *wait = select_unpredictable(backlog < gap, 0, backlog - gap);
            backlog = select_unpredictable(backlog - gap > longest_wait, *wait, *wait + CELL);
        }
        backlog
    };
    let splat = |ticks| _mm512_set1_epi64(ticks);
    let (vectors, rest) = gaps.as_chunks::<LANES>();
    let (waits, last_waits) = waits.split_at_mut(gaps.len() - rest.len());
    let waits = waits.as_chunks_mut::<LANES>().0;
    let mut done = 0;
    while done < vectors.len() {
        let mut balances = Scan::new(splat(backlog - CELL), splat(0));
        let mut lowest = Scan::new(splat(0), splat(0));
        let first = done;
        while done < vectors.len() {
            let changes = _mm512_sub_epi64(splat(CELL), must_cast(vectors[done]));
            let balances = balances.next(changes, |a, b| _mm512_add_epi64(a, b));
            let found = _mm512_sub_epi64(balances, lowest.next(balances, |a, b| _mm512_min_epi64(a, b)));
            if _mm512_cmpgt_epi64_mask(found, splat(longest_wait)) != 0 {
                break;
            }
            waits[done] = must_cast(found);
            done += 1;
        }
        if done > first {
            backlog = waits[done - 1][LANES - 1] + CELL;
        }
        // Losses come together, so vectors wait until they cannot overfill the buffer.
        while done < vectors.len() {
            backlog = offer_singly(&vectors[done], backlog, &mut waits[done]);
            done += 1;
            if backlog < longest_wait - 2 * CELL {
                break;
            }
        }
    }
    offer_singly(rest, backlog, last_waits)
}

/// The fate of the cells that are marked.
#[inline(always)]
fn total(waits: impl Iterator<Item = (Ticks, bool)>, longest_wait: Ticks) -> Cells {
    let (mut arrived, mut lost, mut waited) = (0, 0, 0);
    for (wait, is_marked) in waits {
        arrived += u64::from(is_marked);
        lost += u64::from(is_marked & (wait > longest_wait));
        waited += if is_marked & (wait <= longest_wait) { wait } else { 0 };
    }
    Cells { arrived, lost, waited: waited as u128 }
}

/// Cells that do not wait are counted together, as each would stall on the count of the last.
#[target_feature(enable = "avx512f,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
fn count_waits(waits: &[Ticks], longest_wait: Ticks, steps: &mut [u32; BLOCK + 2 * LANES], bins: &mut [u64]) {
    let (vectors, rest) = waits.as_chunks::<{ 2 * LANES }>();
    let (mut listed, mut accepted) = (0, 0);
    let low_halves = must_cast::<[u32; 2 * LANES], _>(std::array::from_fn(|lane| 2 * lane as u32));
    let most = _mm512_set1_epi32(waits::steps(longest_wait) as i32);
    for waits in vectors {
        let [a, b] = must_cast(waits.map(waits::steps));
        let all = _mm512_permutex2var_epi32(a, low_halves, b);
        let fit = _mm512_cmple_epu32_mask(all, most);
        let waiting = _mm512_mask_test_epi32_mask(fit, all, all);
        let packed: [u32; 2 * LANES] = must_cast(_mm512_mask_compress_epi32(all, waiting, all));
        steps[listed..][..2 * LANES].copy_from_slice(&packed);
        listed += waiting.count_ones() as usize;
        accepted += u64::from(fit.count_ones());
    }
    bins[0] += accepted - listed as u64;
    for &wait in rest.iter().filter(|&&wait| wait <= longest_wait) {
        bins[waits::bin(wait)] += 1;
    }
    let even_bins = bins.len().min(EVEN_BINS);
    let mut count = |steps: u32| match bins[..even_bins].get_mut(steps as usize) {
        Some(count) => *count += 1,
        None => bins[waits::bin_of_steps(steps as usize)] += 1,
    };
    let (groups, rest) = steps[..listed].as_chunks();
    for &[a, b, c, d, e, f, g, h] in groups {
        count(a); count(b); count(c); count(d); count(e); count(f); count(g); count(h);
    }
    rest.iter().copied().for_each(count);
}
