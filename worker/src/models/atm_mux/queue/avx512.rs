//! The queue in AVX-512.
//!
//! While no cell is lost, a wait is the work that has come less the time that has gone by, counted
//! from where that balance was lowest. Running sums and minima so give eight waits at once.
#![expect(unsafe_code, reason = "vector instructions detected at run time")]

use std::arch::x86_64::*;
use std::hint::{black_box, select_unpredictable};

use bytemuck::must_cast;

use crate::cpu::Avx512;
use crate::models::atm_mux::arrivals::Chunk;
use crate::models::atm_mux::counts::Cells;
use crate::models::atm_mux::scan::{LANES, Scan};
use crate::models::atm_mux::time::{CELL, Ticks};
use crate::models::atm_mux::waits::{self, EVEN_BINS, STEP_BITS};

/// Each class costs a pass over the waits.
const MOST_CLASSES: usize = 8;
const FEWEST_CELLS: usize = 128;
/// A smaller buffer loses cells in too many vectors.
const SHORTEST_WAIT: Ticks = 8 * CELL;
/// Cells that go through each stage together.
const BLOCK: usize = 512;
/// The room in the buffer below which cells are offered singly.
const MARGIN: Ticks = 2 * CELL;

pub(super) fn pays(chunk: Chunk<'_>, longest_wait: Ticks, classes: usize) -> bool {
    chunk.gaps.len() >= FEWEST_CELLS && longest_wait >= SHORTEST_WAIT && classes <= MOST_CLASSES
}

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

#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
fn serve_blocks(
    chunk: Chunk<'_>,
    mut backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    let mut space = Workspace { waits: [[0; LANES]; BLOCK / LANES], bins: [0; BLOCK] };
    let mut span = 0;
    for (block, gaps) in chunk.gaps.chunks(BLOCK).enumerate() {
        span += space.find_waits(gaps, &mut backlog, longest_wait);
        let waits = &space.waits.as_flattened()[..gaps.len()];
        let mut rest = count_waits(waits, longest_wait, &mut space.bins, bins);
        for (cells, class) in classes[1..].iter_mut().zip(1..) {
            let own = total_of(class, &chunk.classes[block * BLOCK..], waits, longest_wait);
            cells.add(&own);
            rest.remove(&own);
        }
        classes[0].add(&rest);
    }
    (backlog, span)
}

#[repr(C, align(64))]
struct Workspace {
    /// The balance at each cell, until it is replaced by the backlog that the cell finds.
    waits: [[Ticks; LANES]; BLOCK / LANES],
    bins: [u32; BLOCK],
}

impl Workspace {
    /// Returns the sum of the gaps. Two short loops overlap better in the processor than one.
    #[target_feature(enable = "avx512f")]
    fn find_waits(&mut self, gaps: &[Ticks], backlog: &mut Ticks, longest_wait: Ticks) -> Ticks {
        let (vectors, rest) = gaps.as_chunks::<LANES>();
        let waits = &mut self.waits[..vectors.len()];
        let mut sums = Scan::new(0, 0);
        for (balances, gaps) in waits.iter_mut().zip(vectors) {
            let changes = _mm512_sub_epi64(_mm512_set1_epi64(CELL), must_cast(*gaps));
            *balances = must_cast(sums.next(changes, |a, b| _mm512_add_epi64(a, b)));
        }
        let balance = waits.last().map_or(0, |balances| balances[LANES - 1]);
        let mut at = 0;
        while at < vectors.len() {
            // Losses come together, and would spoil most vectors while the buffer is nearly full.
            if *backlog <= longest_wait - MARGIN {
                let mut lowest = Scan::new(waits[at][0] + vectors[at][0] - *backlog, Ticks::MAX);
                let first = at;
                while let Some(&balances) = waits.get(at) {
                    let lowest = lowest.next(must_cast(balances), |a, b| _mm512_min_epi64(a, b));
                    let found = _mm512_sub_epi64(must_cast(balances), lowest);
                    if _mm512_cmpgt_epi64_mask(found, _mm512_set1_epi64(longest_wait)) != 0 {
                        break;
                    }
                    waits[at] = must_cast(found);
                    at += 1;
                }
                if at > first {
                    *backlog = waits[at - 1][LANES - 1] + CELL;
                }
            }
            if let Some(gaps) = vectors.get(at) {
                offer_singly(gaps, backlog, longest_wait, &mut waits[at]);
                at += 1;
            }
        }
        offer_singly(rest, backlog, longest_wait, &mut self.waits.as_flattened_mut()[at * LANES..]);
        (at * LANES) as Ticks * CELL - balance + rest.iter().sum::<Ticks>()
    }
}

#[inline(always)]
fn offer_singly(gaps: &[Ticks], backlog: &mut Ticks, longest_wait: Ticks, waits: &mut [Ticks]) {
    // Hidden from LLVM, which would turn `max(0)` into a branch that cannot be predicted.
    let empty = black_box(0);
    for (&gap, wait) in gaps.iter().zip(waits) {
        let left = *backlog - gap;
        *wait = select_unpredictable(*backlog < gap, empty, left);
        *backlog = select_unpredictable(left > longest_wait, left, *wait + CELL);
    }
}

/// Adds the accepted cells to the histogram, and returns the fate of all.
#[target_feature(enable = "avx512f,avx512cd,avx512dq,avx512vl,popcnt,lzcnt,bmi2")]
#[inline(never)]
fn count_waits(waits: &[Ticks], longest_wait: Ticks, list: &mut [u32; BLOCK], bins: &mut [u64]) -> Cells {
    const PAIR: usize = 2 * LANES;
    let (pairs, rest) = waits.as_chunks::<PAIR>();
    let (mut listed, mut accepted, mut waited) = (0, 0, _mm512_setzero_si512());
    let low_halves = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let most_steps = _mm512_set1_epi32(waits::steps(longest_wait) as i32);
    let steps = |waits| _mm512_srli_epi64::<STEP_BITS>(_mm512_add_epi64(waits, _mm512_set1_epi64((1 << STEP_BITS) - 1)));
    for waits in pairs {
        let [a, b] = must_cast(*waits);
        let steps = _mm512_permutex2var_epi32(steps(a), low_halves, steps(b));
        let fit = _mm512_cmple_epu32_mask(steps, most_steps);
        let first = _mm512_maskz_mov_epi64(fit as u8, a);
        waited = _mm512_add_epi64(waited, _mm512_mask_add_epi64(first, (fit >> LANES) as u8, first, b));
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
        list[..listed].iter_mut().for_each(|steps| *steps = waits::bin_of_steps(*steps as usize) as u32);
    }
    let (groups, rest) = list[..listed].as_chunks::<8>();
    for group in groups {
        group.iter().for_each(|&bin| bins[bin as usize] += 1);
    }
    rest.iter().for_each(|&bin| bins[bin as usize] += 1);
    let arrived = waits.len() as u64;
    Cells { arrived, lost: arrived - accepted, waited: waited as u128 }
}

#[inline(always)]
fn total_of(own: u8, classes: &[u8], waits: &[Ticks], longest_wait: Ticks) -> Cells {
    let (mut arrived, mut lost, mut waited) = (0, 0, 0);
    for (&class, &wait) in classes.iter().zip(waits) {
        arrived += u64::from(class == own);
        lost += u64::from((class == own) & (wait > longest_wait));
        waited += if (class == own) & (wait <= longest_wait) { wait } else { 0 };
    }
    Cells { arrived, lost, waited: waited as u128 }
}
