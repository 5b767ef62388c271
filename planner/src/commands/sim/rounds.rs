//! Running a table's points at once, in as many rounds as their goals take.

use std::collections::{BTreeMap, HashMap};
use std::ops::{ControlFlow, Range};

use anyhow::{Context, Result};
use xsweep_worker::{Block, Coverage, Event, Settings, Task, execute};

use crate::aim::{Pursuit, ladder};
use crate::commands::print::{Progress, note};
use crate::store::merge::{Merged, Source};
use crate::store::pursued::{check_call, judged_rows};
use crate::sweep::Table;
use crate::text::{counted, few};

pub(super) struct Rounds<'a> {
    table: &'a Table,
    pub(super) pursuit: Option<Pursuit<'a>>,
    /// Of each point: the replications that it wants, those that were begun, and those that ended.
    wanted: Vec<u64>,
    begun: Vec<u64>,
    blocks: Vec<Coverage>,
    /// The first of each point that has any.
    pub(super) failures: BTreeMap<usize, anyhow::Error>,
}

impl<'a> Rounds<'a> {
    /// Runs until all is done that can be, or it is stopped.
    pub(super) fn run(table: &'a Table, settings: &Settings) -> Result<Self> {
        let (count, pursuit) = (table.points.len(), table.pursuit());
        let wanted = if pursuit.is_some() { vec![0; count] } else { table.replications.clone() };
        let blocks = vec![Coverage::default(); count];
        let mut rounds = Self {
            table,
            pursuit,
            wanted,
            begun: vec![0; count],
            blocks,
            failures: BTreeMap::new(),
        };
        loop {
            rounds.pursue()?;
            let is_done =
                rounds.wanted.iter().zip(&rounds.begun).all(|(wanted, begun)| wanted <= begun);
            if is_done || settings.should_stop() {
                return Ok(rounds);
            }
            rounds.warn_of_caps();
            rounds.run_one(settings)?;
        }
    }

    fn run_one(&mut self, settings: &Settings) -> Result<()> {
        let (table, mut places, mut tasks) = (self.table, Vec::new(), Vec::new());
        for (place, (begun, &wanted)) in self.begun.iter_mut().zip(&self.wanted).enumerate() {
            let range = std::mem::replace(begun, wanted.max(*begun))..wanted;
            let pieces: Vec<Range<u64>> =
                if self.pursuit.is_some() { ladder::cut(range).collect() } else { vec![range] };
            places.extend(pieces.iter().map(|_| place));
            tasks.extend(
                pieces
                    .into_iter()
                    .map(|replications| Task { point: &table.points[place], replications }),
            );
        }
        let size = |range: &Range<u64>| (range.end - range.start) as f64;
        let total: f64 = tasks.iter().map(|task| size(&task.replications)).sum();
        let (mut coverage, mut done) = (vec![Coverage::default(); tasks.len()], 0.0);
        let mut progress = Progress::on_terminal_only();
        execute(&tasks, settings, |event| {
            let (task, outcome) = match event {
                Event::Finished { task, block, .. } => {
                    done += size(&block.replications());
                    progress.show(done / total, "");
                    (task, coverage[task].absorb(table.model, block))
                }
                Event::Failed { task, error, .. } => (task, Err(error)),
                _ => return ControlFlow::Continue(()),
            };
            if let Err(failure) = outcome.with_context(|| tasks[task].point.to_string()) {
                self.failures.entry(places[task]).or_insert(failure);
            }
            ControlFlow::Continue(())
        })?;
        for (place, coverage) in places.into_iter().zip(coverage) {
            match &mut self.blocks[place] {
                known if known.count() == 0 => *known = coverage,
                known => coverage.blocks().for_each(|block| known.insert(block.clone())),
            }
        }
        Ok(())
    }

    fn pursue(&mut self) -> Result<()> {
        let Some(mut pursuit) = self.pursuit.take() else { return Ok(()) };
        let is_program = self.table.model.properties().open_columns;
        pursuit.advance(|place, count| {
            let Some(goal) = self.table.goals.of(place).filter(|_| self.has(place, count)) else {
                return Ok(None);
            };
            let results: Source<'_, '_> = &|each| self.each_of(place, count, is_program, each);
            if is_program {
                self.each_of(place, 1, true, &mut |call| check_call(goal, call))?;
            }
            judged_rows(&self.table.points[place], goal, results).map(Some)
        })?;
        pursuit.wants().for_each(|want| self.wanted[want.point] = want.replications);
        self.pursuit = Some(pursuit);
        Ok(())
    }

    fn warn_of_caps(&self) {
        let warnings = self.pursuit.iter().flat_map(Pursuit::wants).filter_map(|want| {
            let (point, cap) =
                (&self.table.points[want.point], self.table.replications[want.point]);
            (want.needed? > cap as f64 && self.begun[want.point] < want.replications).then(|| {
                format!(
                    "{point} may not be precise within its cap of {}",
                    counted(cap, "replication")
                )
            })
        });
        few(warnings).iter().for_each(|warning| note!("warning: {warning}"));
    }

    fn has(&self, place: usize, count: u64) -> bool {
        self.blocks[place].missing(0..count).is_empty()
    }

    /// Gives a point's first replications as one result, or one by one.
    fn each_of(
        &self,
        place: usize,
        count: u64,
        is_singly: bool,
        each: &mut dyn FnMut(&Merged<'a>) -> Result<()>,
    ) -> Result<()> {
        let blocks: Vec<_> =
            self.blocks[place].blocks().filter(|block| block.replications().end <= count).collect();
        blocks.chunks(if is_singly { 1 } else { usize::MAX }).try_for_each(|some| {
            self.merge(place, count, some)?.map_or(Ok(()), |merged| each(&merged))
        })
    }

    fn merge(&self, place: usize, count: u64, blocks: &[&Block]) -> Result<Option<Merged<'a>>> {
        let mut coverage = Coverage::default();
        blocks.iter().for_each(|block| coverage.insert((*block).clone()));
        let merged = |tally| Merged::whole(&self.table.points[place], count, tally);
        Ok(coverage.merged(self.table.model)?.map(merged))
    }

    /// How many points it has wanted.
    pub(super) fn points(&self) -> usize {
        self.wanted.iter().filter(|wanted| **wanted > 0).count()
    }

    /// The points that have finished.
    pub(super) fn results(&self) -> Result<Vec<Merged<'a>>> {
        let wants = self.pursuit.iter().flat_map(Pursuit::wants);
        let notes: HashMap<_, _> =
            wants.filter_map(|want| Some((want.point, want.note?))).collect();
        let mut all = Vec::new();
        for (place, &count) in
            self.wanted.iter().enumerate().filter(|(place, count)| self.has(*place, **count))
        {
            let blocks: Vec<_> = self.blocks[place]
                .blocks()
                .filter(|block| block.replications().end <= count)
                .collect();
            let note = notes.get(&place).map(|note| (*note).to_owned());
            all.extend(self.merge(place, count, &blocks)?.map(|merged| Merged { note, ..merged }));
        }
        Ok(all)
    }
}
