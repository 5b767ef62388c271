//! Which replications of a point are done.
//!
//! Tallies are kept for aligned blocks of 2^k replications. Two such blocks are either disjoint
//! or nested, so however jobs overlapped, the outermost blocks count each replication once.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::{Model, Provenance, RunError, Tally, gaps};

/// The tally of an aligned power-of-two range of replications.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block {
    first: u64,
    count: u64,
    tally: Tally,
    #[serde(default, skip_serializing_if = "Provenance::is_plain")]
    made: Provenance,
}

impl Block {
    pub(crate) fn new(replications: Range<u64>, (tally, made): (Tally, Provenance)) -> Self {
        Self {
            first: replications.start,
            count: replications.end - replications.start,
            tally,
            made,
        }
    }

    /// What made it.
    #[doc(hidden)]
    pub fn made(&self) -> &Provenance {
        &self.made
    }

    /// The replications that it holds.
    pub fn replications(&self) -> Range<u64> {
        self.first..self.first.saturating_add(self.count)
    }

    /// Whether it is sound.
    #[doc(hidden)]
    pub fn is_aligned(&self) -> bool {
        self.count.is_power_of_two() && self.first.is_multiple_of(self.count)
    }
}

/// Whether each replication is a block of its own, saved as it ends. One with side effects must
/// not be run again after a crash, or under fewer `replications`.
pub(super) fn is_run_singly(model: &Model) -> bool {
    model.properties().side_effects
}

/// The largest aligned block at the start of non-empty `range` with at most `limit` replications.
pub(crate) fn leading_block(range: &Range<u64>, limit: u64) -> Range<u64> {
    let fits = (range.end - range.start).min(limit).max(1).ilog2();
    range.start..range.start + (1 << fits.min(range.start.trailing_zeros()))
}

/// The finished replications of one point, each counted once.
#[derive(Clone, Debug, Default)]
pub struct Coverage {
    blocks: BTreeMap<u64, Block>,
}

impl Coverage {
    /// Adds a block, unless it is known already.
    pub fn insert(&mut self, block: Block) {
        let range = block.replications();
        let before = self.blocks.range(..=range.start).next_back();
        if !block.is_aligned() || before.is_some_and(|(_, b)| b.replications().end >= range.end) {
            return;
        }
        while let Some((&nested, _)) = self.blocks.range(range.clone()).next() {
            self.blocks.remove(&nested);
        }
        self.blocks.insert(range.start, block);
    }

    /// Adds a block and joins it with its neighbours, so that few blocks hold any long run.
    pub fn absorb(&mut self, model: &Model, mut block: Block) -> Result<(), RunError> {
        while !is_run_singly(model)
            && let Some(twin) = self.blocks.get(&(block.first ^ block.count))
            && twin.count == block.count
            && twin.made == block.made
        {
            let (low, high) =
                if twin.first < block.first { (twin, &block) } else { (&block, twin) };
            let tally = (model.merge)(&low.tally, &[&high.tally])?;
            block = Block { first: low.first, count: 2 * low.count, tally, made: low.made.clone() };
        }
        self.insert(block);
        Ok(())
    }

    /// Its blocks in order.
    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.blocks.values()
    }

    /// How many replications it holds.
    pub fn count(&self) -> u64 {
        self.blocks().map(|block| block.count).sum()
    }

    /// The parts of `wanted` that it does not hold.
    pub fn missing(&self, wanted: Range<u64>) -> Vec<Range<u64>> {
        let before = self.blocks.range(..=wanted.start).next_back();
        let from = before.map_or(wanted.start, |(first, _)| *first);
        gaps(wanted, self.blocks.range(from..).map(|(_, block)| block.replications()))
    }

    /// The tally of all that it holds.
    pub fn merged(&self, model: &Model) -> Result<Option<Tally>, RunError> {
        if self
            .blocks()
            .zip(self.blocks().skip(1))
            .any(|(a, b)| a.made.corrections != b.made.corrections)
        {
            return Err(RunError::Failed(
                "results of an earlier and a corrected rule cannot be merged".into(),
            ));
        }
        let tallies: Vec<_> = self.blocks().map(|block| &block.tally).collect();
        tallies.split_first().map(|(first, rest)| (model.merge)(first, rest)).transpose()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::stats::Moments;
    use crate::testing::seeded;

    fn index_sum(range: impl Iterator<Item = u64>) -> Tally {
        let mut moments = Moments::default();
        range.for_each(|index| moments.add(index));
        Tally::store(&moments).unwrap()
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn overlapping_runs_count_each_replication_once(
            runs in prop::collection::vec((0..100u64, 1..60u64, 1..40u64, any::<bool>()), 1..8),
        ) {
            let model = Model::named("crossbar_drain").unwrap();
            let (mut coverage, mut done) = (Coverage::default(), [false; 160]);
            for (first, count, limit, join) in runs {
                let mut left = first..first + count;
                left.clone().for_each(|index| done[index as usize] = true);
                while !left.is_empty() {
                    let range = leading_block(&left, limit);
                    left.start = range.end;
                    let block = Block::new(range.clone(), (index_sum(range), Provenance::default()));
                    if join { coverage.absorb(model, block).unwrap() } else { coverage.insert(block) }
                }
            }
            let indices = |wanted| (0..160u64).filter(move |index| done[*index as usize] == wanted);
            prop_assert_eq!(coverage.merged(model).unwrap(), Some(index_sum(indices(true))));
            prop_assert!(coverage.missing(0..160).into_iter().flatten().eq(indices(false)));
        }
    }
}
