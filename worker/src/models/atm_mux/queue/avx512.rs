//! The queue in AVX-512.
//!
//! While no cell is lost, a cell's transmission starts at the latest time that follows from any one
//! arrival so far and the cells since. A running maximum so gives eight waits at once.
#![expect(unsafe_code, reason = "vector instructions detected at run time")]

use std::arch::x86_64::*;
use std::hint::{black_box, select_unpredictable};

use bytemuck::must_cast;

use crate::cpu::{Avx512, Cpu};
use crate::models::atm_mux::arrivals::{Chunk, Spacing};
use crate::models::atm_mux::counts::Cells;
use crate::models::atm_mux::scan::{LANES, Scan, add_up};
use crate::models::atm_mux::time::{CELL, Ticks};
use crate::models::atm_mux::waits::{self, EVEN_BINS, STEP_BITS};

/// Each class costs a pass over the waits.
const MOST_CLASSES: usize = 8;
/// Fewer do not repay clearing the workspace.
const FEWEST_CELLS: usize = 128;
/// A smaller buffer loses cells in too many vectors.
const SHORTEST_WAIT: Ticks = 16 * CELL;
/// Cells that go through each stage together.
const BLOCK: usize = 512;
/// The room in the buffer below which cells are offered singly.
const MARGIN: Ticks = 2 * CELL;

/// Whether vectors serve this chunk faster than the plain loops.
pub(super) fn pays(chunk: Chunk<'_>, longest_wait: Ticks, classes: usize) -> bool {
    chunk.len() >= FEWEST_CELLS && longest_wait >= SHORTEST_WAIT && classes <= MOST_CLASSES
}

/// See [`super::serve_classes`].
pub(super) fn serve(
    _: Avx512,
    cpu: Cpu,
    chunk: Chunk<'_>,
    backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    // SAFETY: `Avx512` proves the features.
    unsafe { serve_blocks(cpu, chunk, backlog, longest_wait, classes, bins) }
}

#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
fn serve_blocks(
    cpu: Cpu,
    chunk: Chunk<'_>,
    backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    let mut space = Workspace { times: [0; BLOCK], bins: [0; BLOCK] };
    let start = match chunk.spacing {
        Spacing::Gaps(_) => 0,
        Spacing::Stamps { start, .. } => start,
    };
    let (mut now, mut free_at) = (start, start + backlog);
    for first in (0..chunk.len()).step_by(BLOCK) {
        let block = first..chunk.len().min(first + BLOCK);
        let times = &mut space.times[..block.len()];
        match chunk.spacing {
            Spacing::Gaps(gaps) => now = add_up(cpu, now, &gaps[block.clone()], times),
            Spacing::Stamps { stamps, packing, .. } => {
                for (time, &stamp) in times.iter_mut().zip(&stamps[block.clone()]) {
                    *time = packing.time_of(stamp);
                }
                now = times[times.len() - 1];
            }
        }
        free_at = turn_into_waits(times, free_at, longest_wait);
        let waits = &*times;
        let mut rest = count_waits(waits, longest_wait, &mut space.bins, bins);
        if let Spacing::Stamps { stamps, packing, .. } = chunk.spacing {
            for (cells, class) in classes[1..].iter_mut().zip(1..) {
                let are_own =
                    stamps[block.clone()].iter().map(|&stamp| packing.class_of(stamp) == class);
                let own = total_of(are_own, waits, longest_wait);
                cells.add(&own);
                rest.remove(&own);
            }
        }
        classes[0].add(&rest);
    }
    (free_at - now, now - start)
}

#[repr(C, align(64))]
struct Workspace {
    times: [Ticks; BLOCK],
    bins: [u32; BLOCK],
}

/// Replaces each arrival by the backlog that it finds, lost or not. Returns when the link falls free.
#[target_feature(enable = "avx512f")]
#[inline(never)]
fn turn_into_waits(times: &mut [Ticks], mut free_at: Ticks, longest_wait: Ticks) -> Ticks {
    let (mut vectors, rest) = times.as_chunks_mut::<LANES>();
    loop {
        // Losses come together, and would spoil most vectors while the buffer is nearly full.
        if vectors.first().is_some_and(|times| free_at - times[0] <= longest_wait - MARGIN) {
            let mut work =
                must_cast([0, CELL, 2 * CELL, 3 * CELL, 4 * CELL, 5 * CELL, 6 * CELL, 7 * CELL]);
            let (mut scan, mut done) = (Scan::new(free_at, Ticks::MIN), 0);
            let mut latest = _mm512_set1_epi64(free_at);
            for times in &mut *vectors {
                let own = _mm512_sub_epi64(must_cast(*times), work);
                let next = scan.next(own, |a, b| _mm512_max_epi64(a, b));
                let waits = _mm512_sub_epi64(next, own);
                if _mm512_cmpgt_epi64_mask(waits, _mm512_set1_epi64(longest_wait)) != 0 {
                    break;
                }
                work = _mm512_add_epi64(work, _mm512_set1_epi64(LANES as Ticks * CELL));
                (*times, latest, done) = (must_cast(waits), next, done + 1);
            }
            free_at =
                must_cast::<_, [Ticks; LANES]>(latest)[LANES - 1] + (done * LANES) as Ticks * CELL;
            vectors = &mut vectors[done..];
        }
        let Some(times) = vectors.split_off_first_mut() else {
            return offer_singly(rest, free_at, longest_wait);
        };
        free_at = offer_singly(times, free_at, longest_wait);
    }
}

#[inline(always)]
fn offer_singly(times: &mut [Ticks], mut free_at: Ticks, longest_wait: Ticks) -> Ticks {
    // Hidden from LLVM, which would turn a maximum into a branch that cannot be predicted.
    let empty = black_box(0);
    for time in times {
        let wait = select_unpredictable(free_at < *time, empty, free_at - *time);
        free_at =
            select_unpredictable(free_at - *time > longest_wait, free_at, *time + CELL + wait);
        *time = wait;
    }
    free_at
}

/// Adds the accepted cells to the histogram, and returns the fate of all.
#[target_feature(enable = "avx512f,avx512cd,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
#[inline(never)]
fn count_waits(
    waits: &[Ticks],
    longest_wait: Ticks,
    list: &mut [u32; BLOCK],
    bins: &mut [u64],
) -> Cells {
    const PAIR: usize = 2 * LANES;
    let (pairs, rest) = waits.as_chunks::<PAIR>();
    let (mut listed, mut accepted, mut waited) = (0, 0, _mm512_setzero_si512());
    let low_halves = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let most_steps = _mm512_set1_epi32(waits::steps(longest_wait) as i32);
    let round_up = _mm512_set1_epi64((1 << STEP_BITS) - 1);
    let steps = |waits| _mm512_srli_epi64::<STEP_BITS>(_mm512_add_epi64(waits, round_up));
    for waits in pairs {
        let [a, b] = must_cast(*waits);
        let steps = _mm512_permutex2var_epi32(steps(a), low_halves, steps(b));
        let fit = _mm512_cmple_epu32_mask(steps, most_steps);
        let first = _mm512_maskz_mov_epi64(fit as u8, a);
        waited =
            _mm512_add_epi64(waited, _mm512_mask_add_epi64(first, (fit >> LANES) as u8, first, b));
        accepted += u64::from(fit.count_ones());
        // Cells that do not wait are counted together, or each would stall on the one before.
        let waiting = _mm512_mask_test_epi32_mask(fit, steps, steps);
        let packed: [u32; PAIR] = must_cast(_mm512_mask_compress_epi32(steps, waiting, steps));
        list[listed..][..PAIR].copy_from_slice(&packed);
        listed += waiting.count_ones() as usize;
    }
    bins[0] += accepted - listed as u64;
    let mut waited = _mm512_reduce_add_epi64(waited);
    for &wait in rest.iter().filter(|&&wait| wait <= longest_wait) {
        list[listed] = waits::steps(wait) as u32;
        (listed, accepted, waited) = (listed + 1, accepted + 1, waited + wait);
    }
    if bins.len() > EVEN_BINS {
        list[..listed]
            .iter_mut()
            .for_each(|steps| *steps = waits::bin_of_steps(*steps as usize) as u32);
    }
    // LLVM would not unroll a loop that checks bounds.
    let (groups, rest) = list[..listed].as_chunks::<8>();
    for group in groups {
        group.iter().for_each(|&bin| bins[bin as usize] += 1);
    }
    rest.iter().for_each(|&bin| bins[bin as usize] += 1);
    let arrived = waits.len() as u64;
    Cells { arrived, lost: arrived - accepted, waited: waited as u128 }
}

#[inline(always)]
fn total_of(are_own: impl Iterator<Item = bool>, waits: &[Ticks], longest_wait: Ticks) -> Cells {
    let (mut arrived, mut lost, mut waited) = (0, 0, 0);
    for (is_own, &wait) in are_own.zip(waits) {
        arrived += u64::from(is_own);
        lost += u64::from(is_own & (wait > longest_wait));
        waited += if is_own & (wait <= longest_wait) { wait } else { 0 };
    }
    Cells { arrived, lost, waited: waited as u128 }
}
