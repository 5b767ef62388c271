//! Replications that several jobs can share, each running a stretch of the one sample path.

use std::collections::BTreeMap;
use std::ops::Range;

use super::context::Context;
use super::error::RunError;
use super::point::Point;
use super::simulation::Tally;

/// A simulation whose stretches can be run apart, each from a guess at its starting state.
pub(crate) trait Divisible {
    /// How many stretches of about equal cost a replication has; at least 2.
    fn count(&self) -> u64;

    fn run(&self, replication: u64, stretch: u64, cx: &Context<'_>) -> Result<Tally, RunError>;

    /// Corrects the guesses, and gives exactly the tally of the replication run whole. A stretch
    /// that took long to correct goes to `keep`, so that a join that is stopped loses little.
    fn join(
        &self,
        replication: u64,
        held: &Stretches,
        keep: &mut dyn FnMut(u64, Tally),
        cx: &Context<'_>,
    ) -> Result<Tally, RunError>;
}

/// The stretches of one replication that have been run, some from several starting states.
#[derive(Clone, Debug, Default)]
pub struct Stretches(BTreeMap<u64, Vec<Tally>>);

impl Stretches {
    /// How many a replication of `point` has, if it can be divided at all.
    pub fn of(point: &Point) -> Option<u64> {
        point.prepare().ok()?.divisible().map(|divisible| divisible.count())
    }

    /// Adds one run of a stretch, unless it is known already.
    pub fn insert(&mut self, stretch: u64, tally: Tally) {
        let runs = self.0.entry(stretch).or_default();
        if !runs.contains(&tally) {
            runs.push(tally);
        }
    }

    pub(crate) fn runs(&self, stretch: u64) -> &[Tally] {
        self.0.get(&stretch).map_or(&[], Vec::as_slice)
    }

    /// The parts of `wanted` that it does not hold.
    pub fn missing(&self, wanted: Range<u64>) -> Vec<Range<u64>> {
        let held = self.0.range(wanted.clone()).map(|(&stretch, _)| stretch..stretch + 1);
        gaps(wanted, held)
    }
}

/// The parts of `wanted` outside all of `held`, which come in order of their starts.
pub fn gaps(wanted: Range<u64>, held: impl IntoIterator<Item = Range<u64>>) -> Vec<Range<u64>> {
    let (mut gaps, mut next) = (Vec::new(), wanted.start);
    for range in held.into_iter().take_while(|range| range.start < wanted.end) {
        gaps.extend((range.start > next).then_some(next..range.start));
        next = next.max(range.end);
    }
    gaps.extend((next < wanted.end).then_some(next..wanted.end));
    gaps
}
