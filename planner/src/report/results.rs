//! One model's section: its results against its axis, its own figures, and its table.

use anyhow::Result;
use xsweep_worker::{Point, Row};

use super::chart::Chart;
use super::curves::{self, Keys};
use super::estimates::Estimates;
use super::page::{self, Block, Section};
use super::paired::Contests;
use super::{answers, details, first_charts, paper};
use crate::store::collected::{Collected, Holding};
use crate::store::remarks::Remarks;
use crate::store::results;
use crate::sweep::Table;
use crate::text::counted;

/// The points whose own figures are drawn, spread evenly over the sweep.
const PICTURED_POINTS: usize = 6;

/// Gives the model's part of the page's opening too.
pub(super) fn section(table: &Table, collected: &Collected<'_>) -> Result<(Vec<Block>, Section)> {
    let keys = Keys::of(table);
    let mut blocks = introduction(table, &keys, collected);
    blocks.extend(results::check(table, collected)?.map(|fault| Block::Notice(fault.to_string())));
    blocks.extend(failures(table, collected));
    let has_plots = !table.model.plots().is_empty();
    let mut estimates =
        if has_plots { Estimates::of_plots(table) } else { Estimates::of_calls(table, collected)? };
    let (mut remarks, mut contests) = (Remarks::default(), Contests::default());
    let (mut listed, mut total, mut pictured, mut at) = (Vec::new(), 0, Vec::new(), 0);
    let mut unstable = 0;
    let is_begun = |holding: &&Holding<'_>| {
        holding.point.model().name() == table.model.name() && holding.is_begun()
    };
    let begun = collected.holdings.iter().filter(is_begun).count();
    let count = begun.min(PICTURED_POINTS);
    collected.each_merged(table, |one| {
        if (0..count).any(|chosen| at == chosen * (begun - 1) / (count - 1).max(1)) {
            let own = one.point.figures(&one.tally)?.into_iter().map(Chart::from);
            pictured.push((one.point, own.chain(details::charts(one)?).collect()));
        }
        at += 1;
        remarks.add(one)?;
        contests.add(one)?;
        one.each_row(None, |row| {
            listed.extend((total < page::MAX_TABLE_ROWS).then(|| row.clone()));
            total += 1;
            unstable += usize::from(row.get("stable") == Some(&false.into()));
            if has_plots {
                estimates.add(one.point, &row);
            }
        })
    })?;
    if begun == 0 {
        blocks.push(Block::Text("No results yet.".into()));
        return Ok((Vec::new(), Section { title: table.model.name().into(), blocks }));
    }
    let Estimates { quantities, outcomes, courses, notices } = estimates;
    let listing = listing(&listed, total);
    blocks.extend(notices.into_iter().map(Block::Notice));

    let (mut figures, mut notes) = (Vec::new(), Vec::new());
    for quantity in quantities.iter().enumerate() {
        let stem = format!("{}-{}", table.model.name(), quantity.1.column);
        let mut charts = match &courses {
            Some(courses) => curves::course_charts(&keys, quantity, courses),
            None => curves::charts(&keys, quantity, &outcomes),
        };
        charts
            .iter_mut()
            .for_each(|chart| answers::add_threshold(table, &quantity.1.column, chart));
        let (charts, left_out) = first_charts(&stem, charts);
        figures.extend(charts);
        notes.extend(left_out);
    }
    let has_figures = !figures.is_empty();
    let (bounds, hint) = paper::bounds(table, &keys, &outcomes, &mut figures);
    let searches = collected.pursuits.answers(table);
    let mut facts = answers::precision(table, collected);
    if searches.is_empty() {
        facts.extend(answers::ranges(&keys, &quantities, &outcomes));
    }
    facts.extend(bounds);
    facts.extend((unstable > 0 && searches.is_empty()).then(|| {
        let verb = if unstable == 1 { "is" } else { "are" };
        format!(
            "{} {verb} unstable: the queues grow without end, so there is no delay to draw.",
            counted(unstable, "point")
        )
    }));
    let mut opening = answers::found(table, &searches);
    opening.extend((!facts.is_empty()).then_some(Block::List(facts)));
    blocks.push(Block::Figures(figures));
    blocks.extend(notes.into_iter().chain(hint.map(Block::Text)));
    let name = |point: &Point| {
        Some(keys.describe(point))
            .filter(|place| !place.is_empty())
            .map_or("Note".into(), |place| format!("At {place}"))
    };
    blocks.extend(remarks.lines_by(name).into_iter().map(|remark| Block::Text(remark + ".")));
    blocks.extend(contests.blocks(table, &keys));
    blocks.extend(point_figures(&keys, pictured));
    blocks.push(if has_figures {
        Block::Folded("The results as a table".into(), vec![listing])
    } else {
        listing
    });
    Ok((opening, Section { title: table.model.name().into(), blocks }))
}

fn introduction(table: &Table, keys: &Keys<'_>, collected: &Collected<'_>) -> Vec<Block> {
    let own =
        collected.wanted().filter(|holding| holding.point.model().name() == table.model.name());
    let counts = own.map(|holding| holding.replications);
    let replications = match (counts.clone().min().unwrap_or(0), counts.clone().max().unwrap_or(0))
    {
        (least, most) if least < most => format!("{least} to {most} replications"),
        (_, all) => counted(all, "replication"),
    };
    let size = format!("{} of {replications} each", counted(counts.count(), "point"));
    let values = if table.model.plots().is_empty() {
        "Each value is the mean over a point's replications. "
    } else {
        ""
    };
    let text =
        format!("{}: {size}. {values}Whiskers and bands are 95% intervals.", table.model.summary());
    let fixed = table.points[0]
        .values()
        .filter(|(key, _)| keys.x() != Some(key) && !keys.series.contains(key));
    let fixed: Vec<_> = fixed.map(|(key, value)| format!("{key} = {value}")).collect();
    let fixed = (!fixed.is_empty()).then(|| format!("Throughout, {}.", fixed.join(", ")));
    [text].into_iter().chain(fixed).map(Block::Text).collect()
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
fn point_figures(keys: &Keys<'_>, pictured: Vec<(&Point, Vec<Chart>)>) -> Vec<Block> {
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
        let charts: Vec<_> = figures.into_iter().map(named).collect();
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
