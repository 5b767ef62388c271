//! Merging the batches of a process's input channels into one.

#![expect(unsafe_code, reason = "bounds checks would double the cost of a merge")]

use std::hint::select_unpredictable;

use crate::models::atm_network::cell::Cell;

/// Merges sorted runs, keeping the earlier run first among equal times.
#[derive(Default)]
pub(crate) struct Merger {
    /// Only ever grows, so that it is not cleared for each batch.
    merged: Vec<Cell>,
    spare: Vec<Cell>,
}

impl Merger {
    pub(crate) fn merge(&mut self, runs: &[&[Cell]]) -> &[Cell] {
        let total = runs.iter().map(|run| run.len()).sum();
        if self.merged.len() < total {
            self.merged.resize(total, Cell::default());
            self.spare.resize(total, Cell::default());
        }
        match runs {
            [] => {}
            [run] => self.merged[..total].copy_from_slice(run),
            _ => merge_many(runs, &mut self.merged[..total], &mut self.spare[..total]),
        }
        &self.merged[..total]
    }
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
    use crate::random::Seed;

    #[test]
    fn equals_a_stable_sort() {
        let mut rng = Seed(1).rng();
        let mut merger = Merger::default();
        for _ in 0..2000 {
            let runs: Vec<Vec<Cell>> = (0..rng.below(9) as u32)
                .map(|hop| {
                    let density = rng.uniform().powi(3);
                    let times = (0..30).filter(|_| rng.uniform() < density);
                    times.map(|time| Cell { time, hop, ..Cell::default() }).collect()
                })
                .collect();
            let mut sorted = runs.concat();
            sorted.sort_by_key(|cell| cell.time);
            assert_eq!(merger.merge(&runs.iter().map(Vec::as_slice).collect::<Vec<_>>()), sorted);
        }
    }
}
