//! Dividing replications that are longer than a worker's share into stretches. Pure.

use std::ops::Range;

use super::Unit;
use super::schedule::Left;
use crate::split::MAX_JOBS;

/// Even the methods that keep a point whole can then balance jobs to a few percent.
const RUNS_A_SHARE: f64 = 32.0;

/// `left` as runs of stretches, given that a replication has `stretches` and costs `shares` times
/// what a worker gets. Replications beyond what one round can hold wait for a later one.
pub(super) fn divide(left: &Left, stretches: u64, shares: f64) -> Vec<Left> {
    let longest = (stretches as f64 / (RUNS_A_SHARE * shares)).ceil().max(1.0) as u64;
    let runs = |replication, range: Range<u64>| {
        range.clone().step_by(longest as usize).map(move |first| {
            let ranges = std::iter::once(first..range.end.min(first + longest)).collect();
            Left { point: left.point, unit: Unit::Stretch(replication), ranges, longest_cut: 0.0 }
        })
    };
    let ranges = left.ranges.iter().cloned();
    match left.unit {
        Unit::Stretch(replication) => ranges.flat_map(|range| runs(replication, range)).collect(),
        _ => {
            let replications = ranges.flatten().take((MAX_JOBS as f64 / shares).ceil() as usize);
            replications.flat_map(|replication| runs(replication, 0..stretches)).collect()
        }
    }
}
