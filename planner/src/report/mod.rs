//! A sweep's report: one HTML page, and its figures as SVG files.
//!
//! `answers`, `results`, `costs` and `jobs` turn a workspace into plain blocks and charts; `page` and `svg`
//! turn those into text.

mod answers;
mod chart;
mod costs;
mod curves;
mod details;
mod estimates;
mod jobs;
mod legend;
mod page;
mod paired;
mod paper;
mod results;
mod scale;
mod series;
pub(crate) mod speedup;
mod svg;
mod timeline;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use chrono::{DateTime, Utc};

use self::chart::Chart;
use self::page::{Block, FIGURES_FOLDER, Page, Section};
use crate::drive::Workspace;
use crate::store;
use crate::text::quoted;

/// Figures of one kind beyond this many are left out, or the page would be of no use.
const MAX_FIGURES: usize = 12;

/// Writes the report on whatever has been done so far, and gives the page's path.
pub(crate) fn write(workspace: &Workspace<'_>) -> Result<PathBuf> {
    let rendered = page(workspace)?.render();
    let path = workspace.folders.results.join("report.html");
    let folder = workspace.folders.results.join(FIGURES_FOLDER);
    for (name, svg) in &rendered.figures {
        store::write_whole(&folder.join(name), svg)?;
    }
    // Only the last report's figures are ours to remove; the user may keep others beside them.
    let last_report = std::fs::read_to_string(&path).unwrap_or_default();
    for name in store::list(&folder)? {
        if page::links_to(&last_report, &name) && !page::links_to(&rendered.html, &name) {
            store::remove(&folder.join(name))?;
        }
    }
    store::write_whole(&path, rendered.html)?;
    Ok(path)
}

fn page(workspace: &Workspace<'_>) -> Result<Page> {
    let costs = workspace.costs();
    let (mut summary, mut sections) = (Vec::new(), Vec::new());
    for table in &workspace.sweep.tables {
        let (answers, mut section) = results::section(table, &workspace.collected)?;
        let is_one_of_several = workspace.sweep.tables.len() > 1 && !answers.is_empty();
        summary.extend(is_one_of_several.then(|| Block::Heading(section.title.clone())));
        summary.extend(answers);
        paper::add_cuts(workspace, table, &costs, &mut section);
        sections.push(section);
    }
    sections.extend(costs::section(workspace, &costs));
    sections.extend(jobs::section(workspace));
    sections.extend(costs::hosts_section(workspace, &costs));
    sections.push(provenance(workspace));
    summary.insert(0, answers::cost(workspace));
    summary.extend(
        workspace
            .collected
            .outdated()
            .map(|(_, warning)| Block::Notice(format!("Warning: {warning}"))),
    );
    Ok(Page { title: workspace.sweep.name.clone(), summary, sections })
}

fn provenance(workspace: &Workspace<'_>) -> Section {
    let (sweep, runs) = (workspace.sweep, &workspace.collected.attempts);
    let known = || runs.iter().filter(|run| !run.origin.version.is_empty());
    let date =
        |seconds: f64| DateTime::from_timestamp(seconds as i64, 0).map(date).unwrap_or_default();
    let began = known().map(|run| run.origin.started).reduce(f64::min);
    let ended = known().map(|run| {
        if run.outcome.is_some() { run.origin.started + run.wall_seconds } else { run.heard }
    });
    let versions: BTreeSet<_> = known().map(|run| run.origin.version.as_str()).collect();
    let file = sweep.path.file_name().unwrap_or_default();
    let facts = [
        (
            "Computed by",
            versions
                .iter()
                .map(|version| format!("xsweep {version}"))
                .collect::<Vec<_>>()
                .join(", "),
        ),
        ("Seed", sweep.seed.to_string()),
        ("Sweep file", sweep.path.display().to_string()),
        ("Command", format!("xsweep run {}", quoted(file))),
        ("First work", began.map(date).unwrap_or_default()),
        ("Last work", ended.reduce(f64::max).map(date).unwrap_or_default()),
        (
            "This report",
            format!("{}, by xsweep {}", self::date(Utc::now()), env!("CARGO_PKG_VERSION")),
        ),
    ];
    let facts = facts
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .chain(input_files(workspace));
    let facts = Block::Facts(facts.filter(|(_, value)| !value.is_empty()).collect());
    Section {
        title: "Repeating the run".into(),
        blocks: vec![facts, Block::Code(sweep.text.clone())],
    }
}

/// The files that the sweep names, since its results hang on their content too.
fn input_files(workspace: &Workspace<'_>) -> BTreeSet<(String, String)> {
    let values = workspace.sweep.points().flat_map(|(_, point)| point.values());
    let file = |(_, value): (&str, &xsweep_worker::Value)| match value {
        xsweep_worker::Value::File { name, digest, .. } => {
            Some(("Input file".to_owned(), format!("{name} (its SHA-256 begins {digest})")))
        }
        _ => None,
    };
    values.filter_map(file).collect()
}

fn date(time: DateTime<Utc>) -> String {
    format!("{} {} UTC", time.date_naive(), chrono::SubsecRound::trunc_subsecs(time.time(), 0))
}

/// The first of some charts, named after `stem`, and a sentence if any are left out.
fn first_charts(stem: &str, charts: Vec<Chart>) -> (Vec<(String, Chart)>, Option<Block>) {
    let total = charts.len();
    let name =
        |number: usize| if total == 1 { stem.to_owned() } else { format!("{stem}-{number}") };
    let named = (1..=MAX_FIGURES).map(name).zip(charts).collect();
    let note = format!("Only the first {MAX_FIGURES} figures of {stem} are drawn.");
    (named, (total > MAX_FIGURES).then_some(Block::Text(note)))
}
