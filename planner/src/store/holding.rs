//! What is saved of one point, and where. Its tallies stay on disk.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use xsweep_worker::Point;
use xsweep_worker::sharing::{Stretches, gaps};

use super::versions::Verdicts;
use crate::aim::ladder;

/// Where one block is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kept {
    pub(super) first: u64,
    /// Of its line.
    pub(super) offset: u64,
    pub(super) part: u32,
    pub(super) version: u32,
    /// It holds 2 to this power of replications.
    pub(super) power: u8,
    /// Whether it can only be merged with blocks of its own version.
    pub(super) is_earlier: bool,
}

impl Kept {
    pub(super) fn replications(&self) -> Range<u64> {
        self.first..self.first + (1 << self.power)
    }
}

/// Sorted ranges that do not touch.
#[derive(Debug, Default)]
struct Spans(Vec<Range<u64>>);

impl Spans {
    fn add(&mut self, new: Range<u64>) {
        let from = self.0.partition_point(|span| span.end < new.start);
        let to = self.0.partition_point(|span| span.start <= new.end);
        let join =
            |all: Range<u64>, span: &Range<u64>| all.start.min(span.start)..all.end.max(span.end);
        let joined = self.0[from..to].iter().fold(new, join);
        reserve_sparingly(&mut self.0, usize::from(from == to));
        self.0.splice(from..to, [joined]);
    }

    fn count_below(&self, end: u64) -> u64 {
        self.0.iter().map(|span| span.end.min(end).saturating_sub(span.start)).sum()
    }
}

/// Most of a million points need one or two places, where a vector would take four.
fn reserve_sparingly<T>(items: &mut Vec<T>, more: usize) {
    if items.len() < 8 {
        items.reserve_exact(more);
    }
}

/// What is known of one wanted point.
#[derive(Debug)]
pub(crate) struct Holding<'a> {
    pub(crate) point: &'a Point,
    /// Those that are wanted now: all that the sweep file gives it, unless it has a goal.
    pub(crate) replications: u64,
    pub(crate) cap: u64,
    /// Whether its results are judged at each rung of the ladder, which no saved sum may then span.
    pub(crate) has_goal: bool,
    /// Why it ended short of its goal.
    pub(crate) note: Option<Box<str>>,
    /// The longest that one of its replications has run without finishing.
    pub(crate) longest_cut: f64,
    /// By replication, for those that jobs have shared.
    pub(crate) stretches: BTreeMap<u64, Stretches>,
    /// How many stretches each of those has.
    pub(super) stretch_count: u64,
    kept: Vec<Kept>,
    current: Spans,
    /// By version. One counts only if it is complete, since it cannot be added to.
    earlier: Vec<(u32, Spans)>,
}

impl<'a> Holding<'a> {
    pub(super) fn new(point: &'a Point, replications: u64) -> Self {
        let (stretches, kept, current, earlier) = Default::default();
        Self {
            point,
            replications,
            cap: replications,
            has_goal: false,
            note: None,
            longest_cut: 0.0,
            stretches,
            stretch_count: 0,
            kept,
            current,
            earlier,
        }
    }

    pub(super) fn keep(&mut self, block: Kept) {
        reserve_sparingly(&mut self.kept, 1);
        self.kept.push(block);
        if !block.is_earlier {
            return self.current.add(block.replications());
        }
        let at =
            self.earlier.iter().position(|(version, _)| *version == block.version).unwrap_or_else(
                || {
                    reserve_sparingly(&mut self.earlier, 1);
                    self.earlier.push((block.version, Spans::default()));
                    self.earlier.len() - 1
                },
            );
        self.earlier[at].1.add(block.replications());
    }

    pub(super) fn retain(&mut self, is_wanted: impl Fn(&Kept) -> bool) {
        if !self.kept.iter().all(&is_wanted) {
            (self.current, self.earlier) = Default::default();
            std::mem::take(&mut self.kept)
                .into_iter()
                .filter(is_wanted)
                .for_each(|block| self.keep(block));
        }
    }

    fn complete_earlier(&self) -> Option<&(u32, Spans)> {
        let is_whole = |spans: &Spans| spans.count_below(self.cap) == self.cap;
        self.earlier.iter().find(|(_, spans)| is_whole(spans) && !is_whole(&self.current))
    }

    fn saved(&self) -> &Spans {
        self.complete_earlier().map_or(&self.current, |(_, spans)| spans)
    }

    /// The blocks of its first `count` replications, in order. Blocks are disjoint or nested, so the
    /// outermost count each replication once; of equal ones, one that is not outdated is taken.
    pub(super) fn shown(&self, count: u64, verdicts: &Verdicts) -> Vec<Kept> {
        let begun = || self.earlier.first().filter(|_| self.current.0.is_empty());
        let earlier = self.complete_earlier().or_else(begun).map(|(version, _)| *version);
        let is_shown = |block: &&Kept| {
            block.is_earlier.then_some(block.version) == earlier
                && block.replications().end <= count
        };
        let (mut blocks, mut end): (Vec<_>, _) =
            (self.kept.iter().filter(is_shown).copied().collect(), 0);
        blocks.sort_by_key(|block| {
            (block.first, Reverse(block.power), verdicts.of(block.version).is_some())
        });
        blocks.retain(|block| {
            let is_new = block.first >= end;
            end = end.max(block.replications().end);
            is_new
        });
        blocks
    }

    /// The parts of `wanted` that are not saved.
    pub(crate) fn missing_of(&self, wanted: Range<u64>) -> Vec<Range<u64>> {
        let spans = &self.saved().0;
        let from = spans.partition_point(|span| span.end <= wanted.start);
        gaps(wanted, spans[from..].iter().cloned())
    }

    pub(crate) fn missing(&self) -> Vec<Range<u64>> {
        self.missing_of(0..self.replications)
    }

    /// Some of its replications, in pieces whose sums it can use.
    pub(crate) fn pieces(&self, ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
        if self.has_goal { ranges.into_iter().flat_map(ladder::cut).collect() } else { ranges }
    }

    pub(super) fn can_use(&self, block: &Range<u64>) -> bool {
        block.end <= self.cap && (!self.has_goal || ladder::holds(block))
    }

    pub(crate) fn lacks(&self, replication: u64) -> bool {
        !self.missing_of(replication..replication + 1).is_empty()
    }

    /// Whether it has any results to show.
    pub(crate) fn is_begun(&self) -> bool {
        self.kept.iter().any(|block| block.replications().end <= self.replications)
    }

    pub(crate) fn left(&self) -> u64 {
        self.replications - self.saved().count_below(self.replications)
    }

    /// Its finished replications, and the shares of divided ones.
    pub(crate) fn done(&self) -> f64 {
        self.saved().count_below(self.replications) as f64
            + self.divided().map(|(.., share)| share).sum::<f64>()
    }

    pub(crate) fn missing_stretches(
        &self,
        replication: u64,
        wanted: Range<u64>,
    ) -> Vec<Range<u64>> {
        match self.stretches.get(&replication) {
            _ if !self.lacks(replication) => Vec::new(),
            Some(held) => held.missing(wanted),
            None => vec![wanted],
        }
    }

    /// The unfinished replications that have stretches, with the share of those that is saved.
    fn divided(&self) -> impl Iterator<Item = (u64, &Stretches, f64)> {
        self.stretches.range(..self.replications).filter(|(one, _)| self.lacks(**one)).map(
            |(&one, held)| {
                let missing = held.missing(0..self.stretch_count).into_iter().flatten().count();
                (one, held, 1.0 - missing as f64 / self.stretch_count as f64)
            },
        )
    }

    pub(crate) fn ready_to_join(&self) -> impl Iterator<Item = (u64, &Stretches)> {
        self.divided().filter(|(.., share)| *share == 1.0).map(|(one, held, _)| (one, held))
    }
}
