//! One model's section: its results against its axis, its own figures, and its table.

use anyhow::Result;
use xsweep_worker::Row;

use super::chart::{Axis, Chart};
use super::curves::{self, Keys, Outcome, Quantity};
use super::page::{self, Block, Section};
use super::{MAX_FIGURES, bound, first_charts};
use crate::store::collected::{Collected, Holding};
use crate::store::results::{self, Merged};
use crate::sweep::Table;
use crate::text::{counted, few};

/// The points whose own figures are drawn, spread evenly over the sweep.
const PICTURED_POINTS: usize = 6;

pub(super) fn section(table: &Table, collected: &Collected<'_>) -> Result<Section> {
    let merged = results::merge(table, &collected.holdings)?;
    let mut blocks = vec![Block::Text(introduction(table))];
    blocks.extend(results::check(&merged).err().map(|fault| Block::Notice(fault.to_string())));
    blocks.extend(failures(table, collected));
    if merged.is_empty() {
        blocks.push(Block::Text("No results yet.".into()));
        return Ok(Section { title: table.model.name().into(), blocks });
    }

    let outcome = |one: &Merged<'_>| one.point.rows(None, one.replications, &one.tally);
    let rows = merged.iter().map(outcome).collect::<Result<Vec<_>, _>>()?;
    let listing = listing(rows.iter().flatten());
    let outcomes: Vec<_> =
        merged.iter().zip(rows).map(|(one, rows)| Outcome::new(one.point, rows)).collect();
    let (quantities, labels) = quantities(table, &outcomes);
    let keys = Keys::of(table, labels);

    let (mut figures, mut notes) = (Vec::new(), Vec::new());
    for quantity in &quantities {
        let stem = format!("{}-{}", table.model.name(), quantity.column);
        let (charts, left_out) = first_charts(&stem, curves::charts(&keys, quantity, &outcomes));
        figures.extend(charts);
        notes.extend(left_out);
    }
    let has_figures = !figures.is_empty();
    let bound = bound::blocks(table, &keys, &outcomes, &mut figures);
    blocks.push(Block::Figures(figures));
    blocks.extend(notes.into_iter().chain(bound));
    blocks.extend(results::remarks(&merged)?.into_iter().map(Block::Text));
    blocks.extend(point_figures(&keys, &merged)?);
    blocks.push(if has_figures {
        Block::Folded("The results as a table".into(), vec![listing])
    } else {
        listing
    });
    Ok(Section { title: table.model.name().into(), blocks })
}

fn introduction(table: &Table) -> String {
    let size = format!(
        "{} of {} each",
        counted(table.points.len(), "point"),
        counted(table.replications, "replication")
    );
    let values = if table.model.plots().is_empty() {
        "Each value is the mean over a point's replications and rows. "
    } else {
        ""
    };
    format!("{}: {size}. {values}Whiskers and bands are 95% intervals.", table.model.summary())
}

fn failures(table: &Table, collected: &Collected<'_>) -> Vec<Block> {
    let failure = |(place, holding): (usize, &Holding<'_>)| {
        let is_missing = holding.left() > 0 && holding.point.model().name() == table.model.name();
        let runs = collected.attempts.iter().rev().take_while(|_| is_missing);
        runs.filter_map(|run| run.failures.get(&place))
            .map(|message| format!("{}, {message}", holding.point))
            .next()
    };
    few(collected.holdings.iter().enumerate().filter_map(failure))
        .into_iter()
        .map(Block::Notice)
        .collect()
}

/// What to draw, and the columns that label a point's several rows.
fn quantities(table: &Table, outcomes: &[Outcome<'_>]) -> (Vec<Quantity>, Vec<String>) {
    if table.model.plots().is_empty() {
        let (mut quantities, labels) = curves::printed_columns(outcomes);
        quantities.truncate(MAX_FIGURES);
        return (quantities, labels);
    }
    let plots = table.model.plots().iter();
    let quantities = plots
        .map(|plot| Quantity { column: plot.column.into(), axis: Axis::new(plot.label, plot.log) });
    (quantities.collect(), Vec::new())
}

fn listing<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> Block {
    let mut columns: Vec<String> = Vec::new();
    let shown = || rows.clone().take(page::MAX_TABLE_ROWS);
    for (name, _) in shown().flat_map(|row| &row.0) {
        if !columns.contains(name) {
            columns.push(name.clone());
        }
    }
    let cells = |row: &Row| {
        columns
            .iter()
            .map(|name| row.get(name).map(ToString::to_string).unwrap_or_default())
            .collect()
    };
    let shown = shown().map(cells).collect();
    Block::Table(page::Table { columns, rows: shown, total: rows.count() })
}

/// The figures that a model draws of single points. The first point's are open, the rest folded.
fn point_figures(keys: &Keys<'_>, merged: &[Merged<'_>]) -> Result<Vec<Block>> {
    let count = merged.len().min(PICTURED_POINTS);
    let mut blocks = Vec::new();
    for one in (0..count).map(|at| &merged[at * (merged.len() - 1) / (count - 1).max(1)]) {
        let place = keys.describe(one.point);
        let named = |mut chart: Chart| {
            let stem = format!("{} {} {place}", one.point.model().name(), chart.title);
            if !place.is_empty() {
                chart.title = format!("{}, {place}", chart.title);
            }
            (stem, chart)
        };
        let charts: Vec<_> =
            one.point.figures(&one.tally)?.into_iter().map(Chart::from).map(named).collect();
        if charts.is_empty() {
            continue;
        }
        let title =
            if place.is_empty() { "In detail".to_owned() } else { format!("In detail: {place}") };
        if blocks.is_empty() {
            blocks.extend([Block::Heading(title), Block::Figures(charts)]);
        } else {
            blocks.push(Block::Folded(title, vec![Block::Figures(charts)]));
        }
    }
    Ok(blocks)
}
