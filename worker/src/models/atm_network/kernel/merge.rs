//! Merging the batches of a process's input channels into one.

#![expect(unsafe_code, reason = "bounds checks would double the cost of a merge")]

use std::hint::select_unpredictable;
use std::ops::Range;

use super::channel::CellQueue;
#[cfg(target_arch = "x86_64")]
use super::ranking::{FEWEST_INPUTS, Ranking};
use crate::cpu::Cpu;
use crate::models::atm_network::cell::{Cell, Time};

/// Merges sorted runs, keeping the earlier run first among equal times.
#[derive(Default)]
pub(crate) struct Merger {
    /// Only ever grows, so that it is not cleared for each batch.
    merged: Vec<Cell>,
    spare: Vec<Cell>,
    /// Always empty; kept for its allocation.
    runs: Vec<&'static [Cell]>,
    /// The cells that each queue gives.
    counts: Vec<usize>,
    #[cfg(target_arch = "x86_64")]
    ranking: Option<Box<Ranking>>,
}

impl Merger {
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub(crate) fn new(cpu: Cpu) -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            ranking: cpu.avx512().map(Ranking::new),
            ..Self::default()
        }
    }

    /// Takes the cells within `times` out of queues that hold no earlier ones.
    pub(crate) fn take(&mut self, queues: &mut [CellQueue], times: Range<Time>) -> &[Cell] {
        let total = self.merge(queues, times);
        queues.iter_mut().zip(&self.counts).for_each(|(queue, &count)| queue.consume(count));
        &self.merged[..total]
    }

    fn merge(&mut self, queues: &[CellQueue], times: Range<Time>) -> usize {
        #[cfg(target_arch = "x86_64")]
        if queues.len() >= FEWEST_INPUTS
            && let Some(ranking) = &mut self.ranking
            && let Some(total) =
                ranking.merge(queues, times.clone(), &mut self.counts, &mut self.merged)
        {
            return total;
        }
        let mut runs = emptied(std::mem::take(&mut self.runs));
        self.counts.clear();
        for queue in queues {
            let run = queue.before(times.end);
            self.counts.push(run.len());
            if !run.is_empty() {
                runs.push(run);
            }
        }
        let total = self.counts.iter().sum();
        if self.spare.len() < total {
            self.merged.resize(self.merged.len().max(total), Cell::default());
            self.spare.resize(total, Cell::default());
        }
        match runs[..] {
            [] => {}
            [run] => self.merged[..total].copy_from_slice(run),
            _ => merge_many(&runs, &mut self.merged[..total], &mut self.spare[..total]),
        }
        self.runs = emptied(runs);
        total
    }
}

/// Ends the borrows of a list but keeps its allocation, which `collect` reuses in place.
fn emptied<'b>(mut runs: Vec<&[Cell]>) -> Vec<&'b [Cell]> {
    runs.clear();
    runs.into_iter().map(|_| &[][..]).collect()
}

/// Splits where the cells divide most evenly, so that a long run is copied few times.
fn merge_many(runs: &[&[Cell]], out: &mut [Cell], spare: &mut [Cell]) {
    let (mut split, mut left_cells) = (1, runs[0].len());
    while split + 1 < runs.len() && 2 * left_cells + runs[split].len() < out.len() {
        left_cells += runs[split].len();
        split += 1;
    }
    let (left_spare, right_spare) = spare.split_at_mut(left_cells);
    let left = merged_half(&runs[..split], left_spare, &mut out[..left_cells]);
    let right = merged_half(&runs[split..], right_spare, &mut out[left_cells..]);
    merge_two(left, right, out);
}

#[inline]
fn merged_half<'a>(runs: &[&'a [Cell]], out: &'a mut [Cell], spare: &mut [Cell]) -> &'a [Cell] {
    if let [run] = runs {
        return run;
    }
    merge_many(runs, out, spare);
    out
}

/// Takes the earliest and the latest cell in each step. No branch depends on which run they are
/// in, and the two chains of loads overlap.
fn merge_two(left: &[Cell], right: &[Cell], out: &mut [Cell]) {
    assert_eq!(left.len() + right.len(), out.len());
    let (mut left, mut right) = (left.as_ptr_range(), right.as_ptr_range());
    let mut out = out.as_mut_ptr_range();
    // SAFETY: a step reads the ends of two ranges that are not empty, and shortens them by two
    // cells in all and `out` by two, so `out` stays as long as both together. A range can only
    // be shortened past empty if its one cell is taken as both the earliest and the latest. That
    // needs an unsorted run, and the assertion stops it before anything more is read or written.
    unsafe {
        while left.start < left.end && right.start < right.end {
            let right_is_first = (*right.start).time < (*left.start).time;
            let left_is_last = (*left.end.sub(1)).time > (*right.end.sub(1)).time;
            *out.start = *select_unpredictable(right_is_first, right.start, left.start);
            out.start = out.start.add(1);
            out.end = out.end.sub(1);
            *out.end = *select_unpredictable(left_is_last, left.end, right.end).sub(1);
            left.start = select_unpredictable(right_is_first, left.start, left.start.add(1));
            right.start = select_unpredictable(right_is_first, right.start.add(1), right.start);
            left.end = select_unpredictable(left_is_last, left.end.sub(1), left.end);
            right.end = select_unpredictable(left_is_last, right.end, right.end.sub(1));
        }
        assert!(left.start <= left.end && right.start <= right.end, "a channel is out of order");
        let rest = select_unpredictable(left.start < left.end, left.start, right.start);
        out.start.copy_from_nonoverlapping(rest, out.end.offset_from_unsigned(out.start));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::Simd;
    use crate::random::Seed;

    #[test]
    fn equals_a_stable_sort_of_few_cells_and_many_near_and_far() {
        let mut rng = Seed(1).rng();
        let mut mergers: Vec<_> = Simd::levels().map(|simd| Merger::new(Cpu::new(simd))).collect();
        for _ in 0..1000 {
            let (start, length) = (rng.next_u64() >> 8, [30, 30, 900][rng.below(3)]);
            let times = start..start + [length - 5, length, 1 << 24, 1 << 50][rng.below(4)];
            let runs: Vec<Vec<Cell>> = (0..rng.below(9) as u32)
                .map(|hop| {
                    let density = rng.uniform().powi(3);
                    let times = (start..start + length).filter(|_| rng.uniform() < density);
                    times.map(|time| Cell { time, hop, ..Cell::default() }).collect()
                })
                .collect();
            let (mut due, later): (Vec<_>, Vec<_>) =
                runs.concat().into_iter().partition(|cell| cell.time < times.end);
            due.sort_by_key(|cell| cell.time);
            for merger in &mut mergers {
                let mut queues: Vec<_> = runs.iter().map(|_| CellQueue::default()).collect();
                runs.iter().flatten().for_each(|&cell| queues[cell.hop as usize].push(cell));
                assert_eq!(merger.take(&mut queues, times.clone()), due);
                assert!(queues.iter().flat_map(CellQueue::waiting).eq(&later));
            }
        }
    }
}
