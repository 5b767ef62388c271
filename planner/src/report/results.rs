//! One model's section: its results against its axis, its own figures, and its table.

use anyhow::Result;
use xsweep_worker::{Figure, Point, Row};

use super::chart::Chart;
use super::curves::{self, Keys};
use super::estimates::Estimates;
use super::page::{self, Block, Section};
use super::{bound, first_charts};
use crate::store::collected::{Collected, Holding};
use crate::store::remarks::Remarks;
use crate::store::results;
use crate::sweep::Table;
use crate::text::counted;

/// The points whose own figures are drawn, spread evenly over the sweep.
const PICTURED_POINTS: usize = 6;

pub(super) fn section(table: &Table, collected: &Collected<'_>) -> Result<Section> {
    let mut blocks = vec![Block::Text(introduction(table))];
    blocks.extend(results::check(table, collected)?.map(|fault| Block::Notice(fault.to_string())));
    blocks.extend(failures(table, collected));
    let has_plots = !table.model.plots().is_empty();
    let mut estimates =
        if has_plots { Estimates::of_plots(table) } else { Estimates::of_calls(table, collected)? };
    let mut remarks = Remarks::default();
    let (mut listed, mut total, mut pictured, mut at) = (Vec::new(), 0, Vec::new(), 0);
    let is_begun = |holding: &&Holding<'_>| {
        holding.point.model().name() == table.model.name() && holding.is_begun()
    };
    let begun = collected.holdings.iter().filter(is_begun).count();
    let count = begun.min(PICTURED_POINTS);
    collected.each_merged(table, |one| {
        if (0..count).any(|chosen| at == chosen * (begun - 1) / (count - 1).max(1)) {
            pictured.push((one.point, one.point.figures(&one.tally)?));
        }
        at += 1;
        remarks.add(one)?;
        one.each_row(None, |row| {
            listed.extend((total < page::MAX_TABLE_ROWS).then(|| row.clone()));
            total += 1;
            if has_plots {
                estimates.add(one.point, &row);
            }
        })
    })?;
    if begun == 0 {
        blocks.push(Block::Text("No results yet.".into()));
        return Ok(Section { title: table.model.name().into(), blocks });
    }
    let Estimates { quantities, outcomes, courses, notices } = estimates;
    let (listing, keys) = (listing(&listed, total), Keys::of(table));
    blocks.extend(notices.into_iter().map(Block::Notice));

    let (mut figures, mut notes) = (Vec::new(), Vec::new());
    for quantity in quantities.iter().enumerate() {
        let stem = format!("{}-{}", table.model.name(), quantity.1.column);
        let charts = match &courses {
            Some(courses) => curves::course_charts(&keys, quantity, courses),
            None => curves::charts(&keys, quantity, &outcomes),
        };
        let (charts, left_out) = first_charts(&stem, charts);
        figures.extend(charts);
        notes.extend(left_out);
    }
    let has_figures = !figures.is_empty();
    let bound = bound::blocks(table, &keys, &outcomes, &mut figures);
    blocks.push(Block::Figures(figures));
    blocks.extend(notes.into_iter().chain(bound));
    blocks.extend(remarks.lines().into_iter().map(Block::Text));
    blocks.extend(point_figures(&keys, pictured));
    blocks.push(if has_figures {
        Block::Folded("The results as a table".into(), vec![listing])
    } else {
        listing
    });
    Ok(Section { title: table.model.name().into(), blocks })
}

fn introduction(table: &Table) -> String {
    let replications = match table.replication_range() {
        (least, most) if least < most => format!("{least} to {most} replications"),
        (_, all) => counted(all, "replication"),
    };
    let size = format!("{} of {replications} each", counted(table.points.len(), "point"));
    let values = if table.model.plots().is_empty() {
        "Each value is the mean over a point's replications. "
    } else {
        ""
    };
    format!("{}: {size}. {values}Whiskers and bands are 95% intervals.", table.model.summary())
}

fn failures(table: &Table, collected: &Collected<'_>) -> Vec<Block> {
    let mut failed = collected.failed();
    failed.retain(|failed| {
        collected.holdings[failed.place].point.model().name() == table.model.name()
    });
    collected.tell_of(&failed).into_iter().map(Block::Notice).collect()
}

fn listing(rows: &[Row], total: usize) -> Block {
    let mut columns: Vec<String> = Vec::new();
    for (name, _) in rows.iter().flat_map(|row| &row.0) {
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
    let rows = rows.iter().map(cells).collect();
    Block::Table(page::Table { columns, rows, total })
}

/// The figures that a model draws of single points. The first point's are open, the rest folded.
fn point_figures(keys: &Keys<'_>, pictured: Vec<(&Point, Vec<Figure>)>) -> Vec<Block> {
    let mut blocks = Vec::new();
    for (point, figures) in pictured {
        let place = keys.describe(point);
        let named = |mut chart: Chart| {
            let stem = format!("{} {} {place}", point.model().name(), chart.title);
            if !place.is_empty() {
                chart.title = format!("{}, {place}", chart.title);
            }
            (stem, chart)
        };
        let charts: Vec<_> = figures.into_iter().map(Chart::from).map(named).collect();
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
    blocks
}
