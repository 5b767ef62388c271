//! Showing saved results to `until` and `find`, and taking on what they then want.

use std::cell::RefCell;

use anyhow::Result;
use xsweep_worker::{Point, Row, nearest};

use super::collected::Collected;
use super::merge::{Blocks, Merged, Source};
use super::summary::Layout;
use crate::aim::{Answer, Goal, Pursuit, Want};
use crate::error::BadInput;
use crate::sweep::{Sweep, Table};

/// The tables that have goals, each with the place of its first point in the sweep.
#[derive(Debug, Default)]
pub(crate) struct Pursuits<'a>(Vec<(usize, &'a Table, Pursuit<'a>)>);

impl<'a> Pursuits<'a> {
    pub(super) fn of(sweep: &'a Sweep) -> Self {
        let (mut all, mut first) = (Vec::new(), 0);
        for table in &sweep.tables {
            all.extend(table.pursuit().map(|pursuit| (first, table, pursuit)));
            first += table.points.len();
        }
        Self(all)
    }

    /// Forgets all that was judged.
    pub(super) fn begin_anew(&mut self) {
        self.0.iter_mut().for_each(|(_, table, pursuit)| {
            table.pursuit().into_iter().for_each(|new| *pursuit = new)
        });
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// With each point's place in the sweep.
    pub(crate) fn wants(&self) -> impl Iterator<Item = Want<'_>> {
        let of_table = self.0.iter().map(|(first, _, pursuit)| (*first, pursuit));
        of_table.flat_map(|(first, own)| {
            own.wants().map(move |want| Want { point: first + want.point, ..want })
        })
    }

    pub(crate) fn answers(&self, table: &Table) -> Vec<Answer<'a>> {
        let own = self.0.iter().filter(|(_, own, _)| std::ptr::eq(*own, table));
        own.flat_map(|(.., pursuit)| pursuit.answers()).collect()
    }

    /// The searches that go on, and the most stages that one may still take.
    pub(crate) fn open_searches(&self) -> (usize, u32) {
        let each = self.0.iter().map(|(.., pursuit)| pursuit.open_searches());
        each.fold((0, 0), |all, own| (all.0 + own.0, all.1.max(own.1)))
    }
}

/// What a goal is judged by: a model's row, or the summary of a program's calls.
pub(crate) fn judged_rows(point: &Point, goal: &Goal, results: Source<'_, '_>) -> Result<Vec<Row>> {
    if point.model().properties().open_columns {
        return Layout::judged(results, goal);
    }
    let mut rows = Vec::new();
    results(&mut |one| {
        let more = point.for_goals(&one.tally)?;
        one.each_row(None, |row| rows.push(Row([row.0, more.0.clone()].concat())))
    })?;
    Ok(rows)
}

/// Refuses a goal that names a column which a program's call does not print.
pub(crate) fn check_call(goal: &Goal, call: &Merged<'_>) -> Result<()> {
    let (leading, mut printed) = (call.point.values().count() + 2, Vec::new());
    call.each_row(None, |row| {
        let names = row.0.into_iter().skip(leading).map(|(name, _)| name);
        printed.extend(names.filter(|name| !printed.contains(name)).collect::<Vec<_>>());
    })?;
    match goal.columns().find(|column| !printed.is_empty() && printed.iter().all(|name| name != column)) {
        Some(column) => Err(BadInput(format!(
            "`until` or `find` names the column `{column}`, which the program does not print; did you mean `{}`?",
            nearest(column, printed.iter().map(String::as_str)).unwrap_or_default()
        ))
        .into()),
        None => Ok(()),
    }
}

impl Collected<'_> {
    /// Judges what is new, and sets the replications that each point with a goal now wants.
    pub(crate) fn pursue(&mut self) -> Result<()> {
        let (mut pursuits, blocks) =
            (std::mem::take(&mut self.pursuits), RefCell::new(Blocks::default()));
        let outcome = pursuits.0.iter_mut().try_for_each(|(first, table, pursuit)| {
            pursuit.advance(|point, count| {
                let holding = &self.holdings[*first + point];
                let goal =
                    table.goals.of(point).filter(|_| holding.missing_of(0..count).is_empty());
                let results: Source<'_, '_> =
                    &|each| self.each_of(holding, count, &mut blocks.borrow_mut(), each);
                goal.map(|goal| judged_rows(holding.point, goal, results)).transpose()
            })
        });
        for Want { point, replications, note, .. } in pursuits.wants() {
            let holding = &mut self.holdings[point];
            (holding.replications, holding.note) = (replications, note.map(Into::into));
        }
        self.pursuits = pursuits;
        outcome
    }

    /// Checks each goal of a program against the first call that has been made for it.
    pub(crate) fn check_goals(&self) -> Result<()> {
        for (first, table, _) in
            self.pursuits.0.iter().filter(|own| own.1.model.properties().open_columns)
        {
            for goal in &table.goals.all {
                let own =
                    (0..table.points.len()).filter(|point| table.goals.of(*point) == Some(goal));
                let mut holdings = own.map(|point| &self.holdings[first + point]);
                if let Some(holding) = holdings.find(|holding| !holding.lacks(0)) {
                    self.each_of(holding, 1, &mut Blocks::default(), &mut |call| {
                        check_call(goal, call)
                    })?;
                }
            }
        }
        Ok(())
    }
}
