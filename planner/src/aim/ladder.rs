//! The counts of replications at which results are judged: 1 to 8, then four to each doubling.
//!
//! Stored results were judged by it, so it may never change.

use std::ops::Range;

/// The lowest rung above `count`.
pub(crate) fn above(count: u64) -> u64 {
    let step = 1 << count.max(4).ilog2() >> 2;
    (count / step + 1) * step
}

/// The lowest rung that is enough, or else `cap`.
pub(super) fn enough_for(replications: f64, cap: u64) -> u64 {
    above((replications.ceil() as u64).clamp(1, cap) - 1).min(cap)
}

/// Whether a saved sum of these replications leaves every rung's results to be had.
pub(crate) fn holds(replications: &Range<u64>) -> bool {
    replications.end <= above(replications.start)
}

/// The pieces of a range between the rungs.
pub(crate) fn cut(mut range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    std::iter::from_fn(move || {
        let piece = range.start..above(range.start).min(range.end);
        range.start = piece.end;
        (!piece.is_empty()).then_some(piece)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rungs_are_fixed() {
        let rungs: Vec<_> = cut(0..100).map(|piece| piece.end).collect();
        let expected =
            [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96];
        assert_eq!(rungs, [&expected[..], &[100]].concat());
        assert!(cut(7..1_000_000_000_000).all(|piece| holds(&piece)) && !holds(&(8..12)));
        assert_eq!(
            [0.0, 32.0, 32.1, f64::INFINITY].map(|need| enough_for(need, 99)),
            [1, 32, 40, 99]
        );
    }
}
