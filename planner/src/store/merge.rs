//! Reading tallies back from the parts, a point at a time.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use xsweep_worker::reading::PartLines;
use xsweep_worker::{Block, Cell, Coverage, Point, Row, Tally};

use super::collected::Collected;
use super::holding::Kept;
use crate::sweep::Table;
use crate::text::{counted, few};

const MOST_OPEN_PARTS: usize = 200;
const REMEDY: &str = "`xsweep run --recompute` computes it anew";

/// A point with the tally of its finished replications, or of one call of a user's program.
#[derive(Debug)]
pub(crate) struct Merged<'a> {
    pub(crate) point: &'a Point,
    pub(crate) replications: u64,
    pub(crate) is_complete: bool,
    pub(crate) tally: Tally,
    /// Why it would come out otherwise now.
    pub(crate) outdated: Option<String>,
}

impl Merged<'_> {
    /// The rows of the main table, or of the model's detail table `detail`.
    pub(crate) fn each_row(&self, detail: Option<&str>, mut each: impl FnMut(Row)) -> Result<()> {
        // A user's program may have a `note` of its own.
        let column = if self.point.model().properties().open_columns { "outdated" } else { "note" };
        let mut noted = |mut row: Row| {
            if let Some(why) = &self.outdated {
                let at = row.0.iter().position(|(name, _)| name == column);
                let own = at.map(|at| row.0.remove(at).1).filter(|cell| *cell != Cell::Empty);
                row = row.with(
                    column,
                    format!(
                        "{}{why}; {REMEDY}",
                        own.map(|own| format!("{own}; ")).unwrap_or_default()
                    ),
                );
            }
            each(row);
        };
        Ok(self.point.each_row(detail, self.replications, &self.tally, &mut noted)?)
    }
}

/// Open parts, and the blocks of the last line read.
#[derive(Default)]
struct Blocks {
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
        let (verdicts, mut blocks) = (self.verdicts(), Blocks::default());
        for holding in self
            .holdings
            .iter()
            .filter(|holding| holding.point.model().name() == table.model.name())
        {
            let shown = holding.shown(&verdicts);
            let replications = shown.iter().map(|block| 1 << block.power).sum();
            // The rows of calls are only strung together, and may be too many to hold at once.
            let at_once = if table.model.properties().open_columns { 1 } else { usize::MAX };
            for some in shown.chunks(at_once) {
                let mut coverage = Coverage::default();
                for kept in some {
                    coverage.insert(blocks.read(self, kept)?);
                }
                let Some(tally) = coverage.merged(table.model)? else { continue };
                let (point, outdated) =
                    (holding.point, verdicts.of(some[0].version).map(str::to_owned));
                each(&Merged {
                    point,
                    replications,
                    is_complete: holding.left() == 0,
                    tally,
                    outdated,
                })?;
            }
        }
        Ok(())
    }

    /// How many points have outdated results, and a warning that says which.
    pub(crate) fn outdated(&self) -> Option<(usize, String)> {
        let verdicts = Some(self.verdicts()).filter(|verdicts| !verdicts.are_all_current())?;
        let (mut reasons, mut count, mut is_mixed) =
            (BTreeMap::<_, (&Point, usize)>::new(), 0, false);
        for holding in &self.holdings {
            let shown = holding.shown(&verdicts);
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
