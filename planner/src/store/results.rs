//! Writing the merged result files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use xsweep_worker::reading::ColumnCheck;
use xsweep_worker::{Cell, Model, Row};

use super::collected::Collected;
use super::csv::{Header, Sheet};
use super::merge::{REMEDY, with_note};
use super::remarks::Remarks;
use super::summary::Layout;
use super::{Folders, Replacement, file_name, remove, write_error};
use crate::cost::{Evidence, Timing};
use crate::sweep::{Sweep, Table};
use crate::text::few;

const PARTIAL: &str = "partial";

/// Fails where a user's program changed its columns from one call to another.
pub(crate) fn check(table: &Table, collected: &Collected<'_>) -> Result<Option<anyhow::Error>> {
    let mut check = ColumnCheck::default();
    if table.model.properties().open_columns {
        collected.each_merged(table, |one| Ok(check.add(one.point, &one.tally)?))?;
    }
    Ok(check.finish().err().map(Into::into))
}

#[derive(Debug, Default)]
pub(crate) struct Written {
    pub(crate) files: Vec<PathBuf>,
    pub(crate) remarks: Vec<String>,
    /// The files hold everything all the same, so that nothing is out of reach.
    pub(crate) fault: Option<anyhow::Error>,
}

/// A model's main table, its details, and last its begun points.
fn paths(model: &Model, folders: &Folders) -> Vec<PathBuf> {
    let others = model.details().iter().chain([&PARTIAL]).map(|table| format!("{table}."));
    let file = |suffix| folders.results.join(format!("{}.{suffix}csv", model.name()));
    [String::new()].into_iter().chain(others).map(file).collect()
}

fn found_path(model: &Model, folders: &Folders) -> PathBuf {
    folders.results.join(format!("{}.found.csv", model.name()))
}

/// The summary and the failed calls of a user's program.
fn call_paths(model: &Model, folders: &Folders) -> Option<[PathBuf; 2]> {
    let file = |table| folders.results.join(format!("{}.{table}.csv", model.name()));
    model.is_external().then(|| ["summary", "failures"].map(file))
}

/// Writes whatever rows `fill` gives, or removes the file if it gives none.
fn write_rows(
    path: &Path,
    mut fill: impl FnMut(&mut dyn FnMut(Row)) -> Result<()>,
) -> Result<Option<PathBuf>> {
    let mut header = Header::default();
    loop {
        let mut sheet = Sheet::new(Replacement::new(path, 0o666)?, &mut header);
        fill(&mut |row| sheet.push(&row))?;
        if sheet.is_empty() {
            return remove(path).map(|()| None);
        } else if sheet.is_sound() {
            return finish(sheet, path).map(|()| Some(path.to_owned()));
        }
    }
}

fn write_calls(
    table: &Table,
    [summary, failures]: [PathBuf; 2],
    collected: &Collected<'_>,
    written: &mut Written,
) -> Result<()> {
    let (layout, mut remarks) = (Layout::of(table, collected)?, Vec::new());
    written.files.extend(write_rows(&summary, |push| {
        remarks = layout.each_summary(table, collected, |one| {
            one.groups
                .iter()
                .filter(|_| one.is_complete)
                .for_each(|group| push(layout.row(&one, group)));
        })?;
        Ok(())
    })?);
    written.remarks.extend(few(remarks.into_iter()));
    written.files.extend(write_rows(&failures, |push| {
        let failed = collected
            .failed()
            .into_iter()
            .map(|failed| (failed, collected.holdings[failed.place].point));
        failed
            .filter(|(_, point)| point.model().name() == table.model.name())
            .for_each(|(failed, point)| push(failed.row(point)));
        Ok(())
    })?);
    Ok(())
}

/// Finished points go to `MODEL.csv`; begun ones to `MODEL.partial.csv`, lest they pass for final.
pub(crate) fn write(
    sweep: &Sweep,
    folders: &Folders,
    collected: &Collected<'_>,
) -> Result<Written> {
    let mut written = Written::default();
    for table in &sweep.tables {
        let paths = paths(table.model, folders);
        let mut headers = vec![Header::default(); paths.len()];
        while !write_model(table, &paths, &mut headers, collected, &mut written)? {}
        if let Some(paths) = call_paths(table.model, folders) {
            write_calls(table, paths, collected, &mut written)?;
        }
        let answers = collected.pursuits.answers(table);
        written.files.extend(write_rows(&found_path(table.model, folders), |push| {
            let is_outdated = !answers.is_empty() && collected.has_outdated(table);
            let noted = |row| {
                if is_outdated {
                    with_note(row, "note", &format!("some probes are outdated; {REMEDY}"))
                } else {
                    row
                }
            };
            answers.iter().for_each(|answer| push(noted(answer.row())));
            Ok(())
        })?);
    }
    written.fault = written.fault.take().or(collected.check_goals().err());
    let is_dropped =
        |model: &&Model| sweep.tables.iter().all(|table| table.model.name() != model.name());
    let all_paths = |model| {
        let others = call_paths(model, folders).into_iter().flatten();
        paths(model, folders).into_iter().chain(others).chain([found_path(model, folders)])
    };
    for path in Model::all().iter().filter(is_dropped).flat_map(all_paths) {
        if path.exists() {
            let aside = folders.results.join("dropped").join(file_name(&path));
            let moved = fs::create_dir_all(aside.with_file_name(""))
                .and_then(|()| fs::rename(&path, &aside));
            moved.map_err(|error| write_error(&aside, error))?;
            written.remarks.push(format!(
                "the sweep no longer runs its model, so a table was moved to {}",
                aside.display()
            ));
        }
    }
    write_timings(sweep, folders, &collected.timings)?;
    Ok(written)
}

/// Writes nothing, and says so, if some rows bring columns that the `headers` then gain.
fn write_model(
    table: &Table,
    paths: &[PathBuf],
    headers: &mut [Header],
    collected: &Collected<'_>,
    written: &mut Written,
) -> Result<bool> {
    let open =
        |(path, header): (&PathBuf, _)| Ok(Sheet::new(Replacement::new(path, 0o666)?, header));
    let mut sheets: Vec<_> = paths.iter().zip(headers).map(open).collect::<Result<_>>()?;
    let (mut check, mut remarks, partial) =
        (ColumnCheck::default(), Remarks::default(), sheets.len() - 1);
    collected.each_merged(table, |one| {
        check.add(one.point, &one.tally)?;
        if !one.is_complete {
            return one.each_row(None, |row| sheets[partial].push(&row));
        }
        let tables = [None].into_iter().chain(table.model.details().iter().copied().map(Some));
        for (detail, sheet) in tables.zip(&mut sheets) {
            one.each_row(detail, |row| sheet.push(&row))?;
        }
        remarks.add(one)
    })?;
    if !sheets.iter().all(Sheet::is_sound) {
        return Ok(false);
    }
    // A table without rows gets the names that are known yet.
    let keys = table.keys.iter().cloned();
    let names =
        if sheets[partial].is_empty() { keys.collect() } else { sheets[partial].names().to_vec() };
    if sheets[0].is_empty() {
        sheets[0]
            .push(&names.into_iter().fold(Row::default(), |row, name| row.with(name, Cell::Empty)));
    }
    for (at, (sheet, path)) in sheets.into_iter().zip(paths).enumerate() {
        if at > 0 && sheet.is_empty() {
            remove(path)?;
        } else {
            finish(sheet, path)?;
            written.files.push(path.clone());
        }
    }
    written.remarks.extend(remarks.lines());
    written.fault = written.fault.take().or(check.finish().err().map(Into::into));
    Ok(true)
}

fn finish(sheet: Sheet<'_, Replacement>, path: &Path) -> Result<()> {
    sheet.finish().map_err(|error| write_error(path, error))?.commit()
}

pub(crate) fn write_timings(sweep: &Sweep, folders: &Folders, timings: &[Timing]) -> Result<()> {
    let row = |timing: &Timing| {
        let model = timing.point.model().name();
        let axis = &sweep.tables.iter().find(|table| table.model.name() == model)?.axis;
        let job = timing.job.map_or("calibration".to_owned(), |(_, job)| job.to_string());
        let row = Row::default()
            .with("model", model)
            .with("n", Cell::Exact(axis.size(&timing.point)))
            .with("seconds", timing.seconds())
            .with("host", &*timing.host)
            .with("job", job)
            .with("round", timing.job.map(|(round, _)| round))
            .with("replications", timing.replications)
            .with("cpu_seconds", timing.usage.cpu.as_secs_f64())
            .with("wall_seconds", timing.usage.wall.as_secs_f64())
            .with("peak_bytes", Some(timing.usage.peak_bytes).filter(|bytes| *bytes > 0))
            .with("series", timing.point.series(&axis.key));
        Some(row).filter(|_| timing.evidence() != Evidence::AtLeast)
    };
    let (path, mut header) = (folders.results.join("timings.csv"), Header::default());
    let mut sheet = Sheet::new(Replacement::new(&path, 0o666)?, &mut header);
    timings.iter().filter_map(row).for_each(|row| sheet.push(&row));
    finish(sheet, &path)
}
