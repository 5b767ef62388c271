//! Reading tallies back from the parts, a point at a time.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use xsweep_worker::reading::PartLines;
use xsweep_worker::{Block, Coverage, Point, Row, Tally};

use super::collected::Collected;
use super::holding::{Holding, Kept};
use super::versions::Verdicts;
use crate::sweep::Table;
use crate::text::{counted, few};

const MOST_OPEN_PARTS: usize = 200;
pub(super) const REMEDY: &str = "`xsweep run --recompute` computes it anew";

/// A point with the tally of its finished replications, or of one call of a user's program.
#[derive(Debug)]
pub(crate) struct Merged<'a> {
    pub(crate) point: &'a Point,
    pub(crate) replications: u64,
    pub(crate) is_complete: bool,
    pub(crate) tally: Tally,
    /// Why it would come out otherwise now.
    pub(crate) outdated: Option<String>,
    /// Why it ended short of its goal.
    pub(crate) note: Option<String>,
}

/// Gives some results in order, as often as it is asked.
pub(crate) type Source<'s, 'a> =
    &'s dyn Fn(&mut dyn FnMut(&Merged<'a>) -> Result<()>) -> Result<()>;

/// Adds to what a row says in a column of text, which then comes last.
pub(super) fn with_note(mut row: Row, column: &str, text: &str) -> Row {
    let at = row.0.iter().position(|(name, _)| name == column);
    let own = at.map(|at| row.0.remove(at).1.to_string()).unwrap_or_default();
    let fresh = text.split("; ").filter(|part| own.split("; ").all(|known| known != *part));
    let parts: Vec<_> =
        Some(own.as_str()).filter(|own| !own.is_empty()).into_iter().chain(fresh).collect();
    row.with(column, parts.join("; "))
}

impl<'a> Merged<'a> {
    pub(crate) fn whole(point: &'a Point, replications: u64, tally: Tally) -> Self {
        Self { point, replications, is_complete: true, tally, outdated: None, note: None }
    }

    /// The rows of the main table, or of the model's detail table `detail`.
    pub(crate) fn each_row(&self, detail: Option<&str>, mut each: impl FnMut(Row)) -> Result<()> {
        // A user's program may have a `note` of its own.
        let column = if self.point.model().properties().open_columns { "outdated" } else { "note" };
        let mut noted = |mut row: Row| {
            if let Some(note) = self.note.as_ref().filter(|_| detail.is_none()) {
                row = with_note(row, "note", note);
            }
            if let Some(why) = &self.outdated {
                row = with_note(row, column, &format!("{why}; {REMEDY}"));
            }
            each(row);
        };
        Ok(self.point.each_row(detail, self.replications, &self.tally, &mut noted)?)
    }
}

/// Open parts, and the blocks of the last line read.
#[derive(Default)]
pub(super) struct Blocks {
    verdicts: Option<Verdicts>,
    open: HashMap<u32, PartLines>,
    line: Option<((u32, u64), Vec<Block>)>,
}

impl Blocks {
    fn read(&mut self, collected: &Collected<'_>, kept: &Kept) -> Result<Block> {
        let path = collected.part_path(kept.part);
        if self.line.as_ref().is_none_or(|(place, _)| *place != (kept.part, kept.offset)) {
            if self.open.len() >= MOST_OPEN_PARTS && !self.open.contains_key(&kept.part) {
                self.open.clear();
            }
            let mut lines =
                self.open.remove(&kept.part).map_or_else(|| PartLines::open(path.into()), Ok)?;
            self.line = Some(((kept.part, kept.offset), lines.blocks(kept.offset)?));
            self.open.insert(kept.part, lines);
        }
        let mut blocks = self.line.iter().flat_map(|(_, blocks)| blocks);
        let block = blocks.find(|block| block.replications() == kept.replications());
        block.cloned().with_context(|| {
            format!("{} changed while it was being read; try again", path.display())
        })
    }
}

impl<'a> Collected<'a> {
    /// Gives those of one model's points that have any results, in order.
    pub(crate) fn each_merged(
        &self,
        table: &Table,
        mut each: impl FnMut(&Merged<'a>) -> Result<()>,
    ) -> Result<()> {
        let mut blocks = Blocks::default();
        let mut own =
            self.wanted().filter(|holding| holding.point.model().name() == table.model.name());
        own.try_for_each(|holding| {
            self.each_of(holding, holding.replications, &mut blocks, &mut each)
        })
    }

    /// Gives what is saved of one point's first `count` replications.
    pub(super) fn each_of(
        &self,
        holding: &Holding<'a>,
        count: u64,
        blocks: &mut Blocks,
        each: &mut dyn FnMut(&Merged<'a>) -> Result<()>,
    ) -> Result<()> {
        let (point, verdicts) =
            (holding.point, blocks.verdicts.take().unwrap_or_else(|| self.verdicts()));
        let shown = holding.shown(count, &verdicts);
        let replications = shown.iter().map(|block| 1 << block.power).sum();
        // The rows of calls are only strung together, and may be too many to hold at once.
        let at_once = if point.model().properties().open_columns { 1 } else { usize::MAX };
        for some in shown.chunks(at_once) {
            let mut coverage = Coverage::default();
            for kept in some {
                coverage.insert(blocks.read(self, kept)?);
            }
            let Some(tally) = coverage.merged(point.model())? else { continue };
            each(&Merged {
                is_complete: holding.left() == 0,
                outdated: verdicts.of(some[0].version).map(str::to_owned),
                note: holding.note.as_deref().map(str::to_owned),
                ..Merged::whole(point, replications, tally)
            })?;
        }
        blocks.verdicts = Some(verdicts);
        Ok(())
    }

    pub(super) fn has_outdated(&self, table: &Table) -> bool {
        let verdicts = self.verdicts();
        let own =
            self.wanted().filter(|holding| holding.point.model().name() == table.model.name());
        own.flat_map(|holding| holding.shown(holding.replications, &verdicts))
            .any(|block| verdicts.of(block.version).is_some())
    }

    /// How many points have outdated results, and a warning that says which.
    pub(crate) fn outdated(&self) -> Option<(usize, String)> {
        let verdicts = Some(self.verdicts()).filter(|verdicts| !verdicts.are_all_current())?;
        let (mut reasons, mut count, mut is_mixed) =
            (BTreeMap::<_, (&Point, usize)>::new(), 0, false);
        for holding in &self.holdings {
            let shown = holding.shown(holding.replications, &verdicts);
            is_mixed |= shown.iter().any(|block| verdicts.of(block.version).is_none());
            if let Some(why) = shown.iter().find_map(|block| verdicts.of(block.version)) {
                reasons.entry(why).or_insert((holding.point, 0)).1 += 1;
                count += 1;
            }
        }
        let tell = |(why, (point, points)): (&&str, &(&Point, usize))| match points {
            1 => format!("{point}: {why}"),
            _ => format!("{point} and {} more: {why}", points - 1),
        };
        let warning = format!(
            "the results of {} are outdated{}. Their rows say so, and `xsweep run --recompute` computes them anew.\n  {}",
            counted(count, "point"),
            if is_mixed { ", so the results mix versions" } else { "" },
            few(reasons.iter().map(tell)).join("\n  ")
        );
        (count > 0).then_some((count, warning))
    }
}
