//! Merging many short batches at once, by sorting a short key for each cell in AVX-512.
#![expect(unsafe_code, reason = "vector instructions detected at run time")]

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::must_cast;

use super::channel::CellQueue;
use crate::cpu::{Avx512, prefetch};
use crate::models::atm_network::cell::{Cell, Time};
use crate::sort::{SHORT_KEYS_SLACK, sort_short_keys};

/// Two inputs are merged as quickly in one pass.
pub(crate) const FEWEST_INPUTS: usize = 3;
/// With more, too few bits would be left for a cell's time.
const MOST_CELLS: usize = 1 << PLACE_BITS;
const PLACE_BITS: u32 = 10;
/// Three vectors hold this many cells, and one their times.
const LANES: usize = 8;

/// The steps of eight cells that fetching keeps ahead of reading.
const AHEAD: usize = 3;

/// A key is the leading bits of a cell's time, above its place among the `cells`.
pub(crate) struct Ranking {
    avx512: Avx512,
    cells: [Cell; MOST_CELLS],
    keys: [u32; MOST_CELLS],
    spare: [u32; MOST_CELLS],
    sorted: [u32; MOST_CELLS + SHORT_KEYS_SLACK],
}

impl Ranking {
    pub(crate) fn new(avx512: Avx512) -> Box<Self> {
        let cells = [Cell::default(); _];
        Box::new(Self { avx512, cells, keys: [0; _], spare: [0; _], sorted: [0; _] })
    }

    /// Merges the cells within `times` into the front of `merged`, and notes how many each queue
    /// gives. Fails if they are too many, or too close for their keys.
    pub(crate) fn merge(
        &mut self,
        queues: &[CellQueue],
        times: Range<Time>,
        counts: &mut Vec<usize>,
        merged: &mut Vec<Cell>,
    ) -> Option<usize> {
        // SAFETY: `self.avx512` proves the features.
        unsafe { self.merge_by_keys(queues, times, counts, merged) }
    }

    #[target_feature(enable = "avx512f,avx512dq,avx512vl,bmi2,lzcnt,popcnt")]
    fn merge_by_keys(
        &mut self,
        queues: &[CellQueue],
        times: Range<Time>,
        counts: &mut Vec<usize>,
        merged: &mut Vec<Cell>,
    ) -> Option<usize> {
        let scale = Time::MAX / (times.end - times.start).max(1);
        queues
            .iter()
            .for_each(|queue| (0..AHEAD).for_each(|step| fetch_step(queue.waiting(), step)));
        let mut total = 0;
        counts.clear();
        for queue in queues {
            let count = self.enter(queue.waiting(), total, &times, scale)?;
            counts.push(count);
            total += count;
        }
        sort_short_keys(
            self.avx512,
            &mut self.keys[..total],
            &mut self.spare[..total],
            &mut self.sorted,
        );
        if merged.len() < total {
            merged.resize(total, Cell::default());
        }
        let (merged, keys) = (&mut merged[..total], &self.sorted[..total]);
        for (cell, &key) in merged.iter_mut().zip(keys) {
            *cell = self.cells[key as usize % MOST_CELLS];
        }
        let later = keys.get(1..).unwrap_or_default();
        let closest = keys.iter().zip(later).fold(u32::MAX, |closest, (a, b)| closest.min(a ^ b));
        (closest >> PLACE_BITS > 0 || merged.is_sorted_by_key(|cell| cell.time)).then_some(total)
    }

    /// Copies the cells within `times` to the places from `first` on, and counts them.
    #[target_feature(enable = "avx512f,avx512dq,avx512vl,bmi2,lzcnt,popcnt")]
    #[inline]
    fn enter(
        &mut self,
        waiting: &[Cell],
        first: usize,
        times: &Range<Time>,
        scale: u64,
    ) -> Option<usize> {
        let splat = |word: u64| _mm512_set1_epi64(word.cast_signed());
        let mut count = 0;
        loop {
            let (cells, place) = (&waiting[count..], first + count);
            fetch_step(cells, AHEAD);
            let held = cells.len().min(LANES) as u32;
            let (words, start) = (_bzhi_u32(u32::MAX, 3 * held), cells.as_ptr().cast::<i64>());
            // SAFETY: a cell is three words, so the masks keep within `cells`.
            let [a, b, c] = unsafe {
                let load = |skipped| {
                    _mm512_maskz_loadu_epi64((words >> skipped) as u8, start.wrapping_add(skipped))
                };
                [load(0), load(LANES), load(2 * LANES)]
            };
            let early =
                _mm512_permutex2var_epi64(a, _mm512_setr_epi64(0, 3, 6, 9, 12, 15, 0, 0), b);
            let all =
                _mm512_permutex2var_epi64(early, _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 10, 13), c);
            let scaled =
                _mm512_mullo_epi64(_mm512_sub_epi64(all, splat(times.start)), splat(scale));
            let leads = _mm512_cvtepi64_epi32(_mm512_srli_epi64::<{ 32 + PLACE_BITS }>(scaled));
            let places = _mm256_add_epi32(
                _mm256_set1_epi32(place as i32),
                _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
            );
            let keys = _mm256_or_si256(_mm256_slli_epi32::<{ PLACE_BITS as i32 }>(leads), places);
            *self.keys[place..].first_chunk_mut::<LANES>()? = must_cast(keys);
            *self.cells[place..].first_chunk_mut::<LANES>()? = must_cast([a, b, c]);
            let due = _bzhi_u32(_mm512_cmplt_epu64_mask(all, splat(times.end)).into(), held);
            if due != u32::from(u8::MAX) {
                return Some(count + due.count_ones() as usize);
            }
            count += LANES;
        }
    }
}

#[inline(always)]
fn fetch_step(cells: &[Cell], step: usize) {
    (3 * step..3 * step + 3)
        .for_each(|line| prefetch(bytemuck::must_cast_slice::<_, u8>(cells), 64 * line));
}
