//! Boiling the rows of a program's calls down to means over the replications.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use xsweep_worker::calling::KEPT_COLUMN;
use xsweep_worker::{Cell, Point, Row, student_t95};

use super::collected::Collected;
use super::merge::{Merged, Source, with_note};
use crate::aim::{Goal, SKEW};
use crate::sweep::Table;
use crate::text::counted;

/// A call with more rows than this is a sample rather than a series, and its rows are averaged.
const MOST_GROUPS: usize = 100_000;
const OURS: [&str; 3] = ["replication", "outdated", KEPT_COLUMN];

/// One column's values: each replication's mean counts once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Running {
    /// The sum and the count of the latest replication's values.
    latest: (f64, f64),
    /// The count, mean and squared deviations of the earlier replications' means.
    means: (f64, f64, f64),
    /// Their cubed deviations.
    cubes: f64,
    has_infinite: bool,
}

fn is_infinite(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if text.trim().parse().is_ok_and(f64::is_infinite))
}

impl Running {
    fn end_replication(&mut self) {
        let ((sum, values), (count, mean, squares)) =
            (std::mem::take(&mut self.latest), &mut self.means);
        if values > 0.0 {
            let step = sum / values - *mean;
            *count += 1.0;
            *mean += step / *count;
            let growth = step * step * (*count - 1.0) / *count;
            self.cubes += step / *count * (growth * (*count - 2.0) - 3.0 * *squares);
            *squares += step * (sum / values - *mean);
        }
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        (self.means.0 > 0.0 && !self.has_infinite).then_some(self.means.1)
    }

    fn deviation(&self) -> Option<f64> {
        let (count, _, squares) = self.means;
        self.mean().filter(|_| count > 1.0).map(|_| (squares / (count - 1.0)).sqrt())
    }

    fn skewness(&self) -> Option<f64> {
        let (count, _, squares) = self.means;
        (squares > 0.0).then(|| count.sqrt() * self.cubes / (squares * squares.sqrt()))
    }

    pub(crate) fn interval(&self) -> Option<f64> {
        self.deviation()
            .map(|deviation| student_t95(self.means.0 as u64 - 1) * deviation / self.means.0.sqrt())
    }
}

/// One of the columns that a program prints.
#[derive(Debug, Default)]
pub(crate) struct Column {
    pub(crate) name: String,
    filled: u64,
    numbers: u64,
    pub(crate) range: Option<(f64, f64)>,
}

impl Column {
    pub(crate) fn is_numeric(&self) -> bool {
        2 * self.numbers > self.filled
    }
}

/// Which columns tell a call's rows apart, and which hold its numbers.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub(crate) keys: Vec<Column>,
    pub(crate) values: Vec<Column>,
}

/// The rows of one point that have the same keys.
#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) keys: Vec<String>,
    replications: u64,
    /// For each of the layout's values.
    pub(crate) values: Vec<Running>,
}

/// The groups of one point.
#[derive(Debug)]
pub(crate) struct Summary<'a> {
    pub(crate) point: &'a Point,
    pub(crate) is_complete: bool,
    outdated: Option<String>,
    note: Option<String>,
    pub(crate) groups: Vec<Group>,
}

/// A call's rows without the parameters and `replications`, with which they begin.
fn each_own_row(call: &Merged<'_>, mut each: impl FnMut(Row)) -> Result<()> {
    let leading = call.point.values().count() + 1;
    Ok(call.point.each_row(None, call.replications, &call.tally, &mut |mut row| {
        row.0.drain(..leading);
        each(row);
    })?)
}

/// A number has one spelling here, so that `1.0` and `1` are one group.
fn texts<'c>(row: &Row, columns: impl Iterator<Item = &'c Column>) -> Vec<String> {
    let text = |column: &Column| {
        let cell = row.get(&column.name)?;
        let number = cell.as_number().filter(|number| column.is_numeric() && number.abs() < 9e15);
        Some(number.map_or_else(|| cell.to_string(), |number| Cell::Exact(number).to_string()))
    };
    columns.map(|column| text(column).unwrap_or_default()).collect()
}

impl Layout {
    pub(crate) fn of(table: &Table, collected: &Collected<'_>) -> Result<Self> {
        Self::of_calls(&|each| collected.each_merged(table, each))
    }

    /// The summary of one point's calls, with what else a goal is judged by: each mean's skewness,
    /// and the commonest text in a column that has no mean.
    pub(super) fn judged(calls: Source<'_, '_>, goal: &Goal) -> Result<Vec<Row>> {
        let (layout, mut rows) = (Self::of_calls(calls)?, Vec::new());
        layout.each_summary_of(calls, |summary| {
            for group in &summary.groups {
                let mut row = layout.row(&summary, group);
                for (Column { name, .. }, running) in layout.values.iter().zip(&group.values) {
                    row = row.with(format!("{name}{SKEW}"), running.skewness());
                    row.0
                        .iter_mut()
                        .filter(|(own, _)| own == name && running.has_infinite)
                        .for_each(|(_, cell)| *cell = "inf".into());
                }
                rows.push(row);
            }
        })?;
        for column in
            goal.columns().filter(|column| layout.values.iter().all(|own| own.name != *column))
        {
            let mut counts = BTreeMap::<_, u64>::new();
            calls(&mut |call| {
                each_own_row(call, |row| {
                    *counts.entry(row.get(column).map(Cell::to_string)).or_default() += 1
                })
            })?;
            let commonest =
                counts.into_iter().max_by_key(|(_, count)| *count).and_then(|(text, _)| text);
            rows.iter_mut()
                .for_each(|row| row.0.push((column.to_owned(), commonest.clone().into())));
        }
        Ok(rows)
    }

    fn of_calls(calls: Source<'_, '_>) -> Result<Self> {
        let (mut columns, mut most_rows) = (Vec::<Column>::new(), 0);
        calls(&mut |call| {
            let mut rows = 0;
            each_own_row(call, |row| {
                rows += 1;
                for (name, cell) in row.0.iter().filter(|(name, _)| !OURS.contains(&name.as_str()))
                {
                    let at = columns
                        .iter()
                        .position(|column| column.name == *name)
                        .unwrap_or(columns.len());
                    columns.extend(
                        (at == columns.len())
                            .then(|| Column { name: name.clone(), ..Column::default() }),
                    );
                    columns[at].add(cell);
                }
            })?;
            most_rows = most_rows.max(rows);
            Ok(())
        })?;
        let keys = if (2..=MOST_GROUPS).contains(&most_rows) {
            choose_keys(&columns, calls)?
        } else {
            Vec::new()
        };
        let mut layout = Self::default();
        for (at, column) in columns.into_iter().enumerate() {
            if keys.contains(&at) {
                layout.keys.push(column);
            } else if column.is_numeric() {
                layout.values.push(column);
            }
        }
        Ok(layout)
    }

    /// Gives each point that has results, and then tells of the values that are in no mean.
    pub(crate) fn each_summary<'a>(
        &self,
        table: &Table,
        collected: &Collected<'a>,
        each: impl FnMut(Summary<'a>),
    ) -> Result<Vec<String>> {
        self.each_summary_of(&|each| collected.each_merged(table, each), each)
    }

    fn each_summary_of<'a>(
        &self,
        calls: Source<'_, 'a>,
        mut each: impl FnMut(Summary<'a>),
    ) -> Result<Vec<String>> {
        let (mut current, mut places) = (None::<Summary<'a>>, HashMap::new());
        // For each value, those that are infinite and those that are no numbers.
        let mut odd = vec![(0u64, 0u64); self.values.len()];
        calls(&mut |call| {
            if let Some(done) = current.take_if(|summary| !std::ptr::eq(summary.point, call.point))
            {
                places.clear();
                each(done);
            }
            let (point, is_complete) = (call.point, call.is_complete);
            let summary = current.get_or_insert(Summary {
                point,
                is_complete,
                outdated: None,
                note: call.note.clone(),
                groups: Vec::new(),
            });
            summary.outdated = summary.outdated.take().or(call.outdated.clone());
            let (groups, mut touched) = (&mut summary.groups, HashSet::new());
            each_own_row(call, |row| {
                let at = *places.entry(texts(&row, self.keys.iter())).or_insert_with_key(
                    |keys: &Vec<String>| {
                        groups.push(Group {
                            keys: keys.clone(),
                            replications: 0,
                            values: vec![Running::default(); odd.len()],
                        });
                        groups.len() - 1
                    },
                );
                touched.insert(at);
                for ((column, running), odd) in
                    self.values.iter().zip(&mut groups[at].values).zip(&mut odd)
                {
                    match row.number(&column.name) {
                        Some(value) => {
                            running.latest = (running.latest.0 + value, running.latest.1 + 1.0)
                        }
                        None if row.get(&column.name).is_some_and(is_infinite) => {
                            (running.has_infinite, odd.0) = (true, odd.0 + 1)
                        }
                        None => odd.1 += 1,
                    }
                }
            })?;
            for at in touched {
                groups[at].replications += 1;
                groups[at].values.iter_mut().for_each(Running::end_replication);
            }
            Ok(())
        })?;
        current.into_iter().for_each(each);
        let tell = |(Column { name, .. }, (infinite, others)): (&Column, (u64, u64))| {
            let infinite = (infinite > 0).then(|| format!("{name} is infinite in {}. A point with such a row has no mean, and is not drawn.", counted(infinite, "row")));
            let others = (others > 0).then(|| {
                format!(
                    "{name} is empty or no number in {}, which the means leave out.",
                    counted(others, "row")
                )
            });
            infinite.into_iter().chain(others)
        };
        Ok(self.values.iter().zip(odd).flat_map(tell).collect())
    }

    /// A column of the program's that has the name of one of ours gives way.
    pub(super) fn row(&self, summary: &Summary<'_>, group: &Group) -> Row {
        let row = summary.point.parameters();
        let keys = self.keys.iter().zip(&group.keys);
        let mut row = keys
            .fold(row.with("replications", group.replications), |row, (column, text)| {
                row.with(&column.name, text.as_str())
            });
        for (Column { name, .. }, running) in self.values.iter().zip(&group.values) {
            let stem = name.strip_suffix("_sd").or(name.strip_suffix("_ci95"));
            let is_taken = self.values.iter().any(|other| Some(other.name.as_str()) == stem);
            let name = if is_taken { format!("{name}_printed") } else { name.clone() };
            for (ending, value) in
                [("", running.mean()), ("_sd", running.deviation()), ("_ci95", running.interval())]
            {
                let mut name = format!("{name}{ending}");
                while row.get(&name).is_some() {
                    name.push_str("_printed");
                }
                row = row.with(name, value);
            }
        }
        if let Some(note) = &summary.note {
            row = with_note(row, "note", note);
        }
        row.0.extend(
            summary.outdated.iter().map(|why| ("outdated".to_owned(), why.as_str().into())),
        );
        row
    }
}

impl Column {
    fn add(&mut self, cell: &Cell) {
        let is_nan = matches!(cell, Cell::Text(text) if text.trim().parse().is_ok_and(f64::is_nan));
        self.filled += u64::from(*cell != Cell::Empty && !is_nan);
        self.numbers += u64::from(cell.as_number().is_some() || is_infinite(cell));
        if let Some(number) = cell.as_number() {
            let (low, high) = self.range.unwrap_or((number, number));
            self.range = Some((low.min(number), high.max(number)));
        }
    }
}

/// The first of these that tells every call's rows apart: the first label, the first column, all
/// labels, and those with the first column of numbers. Else the labels, or the first column.
fn choose_keys(columns: &[Column], calls: Source<'_, '_>) -> Result<Vec<usize>> {
    // A key that the program echoes is mostly the same in all of a call's rows.
    let own = || {
        (0..columns.len())
            .filter(|at| !columns[*at].name.ends_with("_printed") && columns[*at].filled > 0)
    };
    let (numbers, labels): (Vec<_>, Vec<_>) = own().partition(|at| columns[*at].is_numeric());
    let first = |places: &[usize]| places.iter().copied().take(1).collect::<Vec<_>>();
    let leading = first(&own().collect::<Vec<_>>());
    let mut choices = vec![
        first(&labels),
        vec![0],
        leading.clone(),
        labels.clone(),
        [labels.clone(), first(&numbers)].concat(),
    ];
    let leaves_numbers =
        |keys: &Vec<usize>| !keys.is_empty() && numbers.iter().any(|at| !keys.contains(at));
    choices.retain(leaves_numbers);
    calls(&mut |call| {
        let mut seen = vec![Some(HashSet::new()); choices.len()];
        each_own_row(call, |row| {
            for (keys, seen) in choices.iter().zip(&mut seen) {
                seen.take_if(|seen| !seen.insert(texts(&row, keys.iter().map(|at| &columns[*at]))));
            }
        })?;
        let mut seen = seen.iter();
        choices.retain(|_| seen.next().is_some_and(Option::is_some));
        Ok(())
    })?;
    Ok(choices.into_iter().chain([labels, leading]).find(leaves_numbers).unwrap_or_default())
}
