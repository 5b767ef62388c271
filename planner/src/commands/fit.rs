//! `xsweep fit`

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use xsweep_worker::input::{Column, InputError, Layout, Table};

use super::print::{self, note};
use crate::cost::fit::{self, FitError, fit};

/// The headings that are tried, in order, where no column is named.
const SIZE_NAMES: [&str; 3] = ["n", "size", "ports"];
const TIME_NAMES: [&str; 7] =
    ["seconds", "time", "cpu_seconds", "cpu_time", "elapsed", "runtime", "walltime"];
const SERIES_NAMES: [&str; 2] = ["series", "model"];

/// Beyond this standard error, even k's whole part is in doubt.
const VAGUE_K_ERROR: f64 = 0.5;

/// Fit y = a·n^k to any table of sizes and times
#[derive(Debug, clap::Args)]
#[command(after_help = "A time is in seconds, or written as 01:02:03 or 1m30s.\n\n\
    Example:\n  xsweep fit results/hotspot/timings.csv\n  xsweep fit runs.txt --n nodes --seconds cput")]
pub(super) struct Fit {
    /// The table, or - for standard input
    timings: PathBuf,
    /// The column of sizes, by its name or its number [default: n]
    #[arg(long, visible_alias = "size", value_name = "COLUMN")]
    n: Option<String>,
    /// The column of times, by its name or its number [default: seconds]
    #[arg(long, visible_alias = "time", value_name = "COLUMN")]
    seconds: Option<String>,
    /// Fit a curve for each value of this column [default: series or model, if there is one]
    #[arg(long, value_name = "COLUMN")]
    by: Option<String>,
    /// Print JSON; with several curves, the costliest, and all of them under "series"
    #[arg(long)]
    json: bool,
}

/// The timings that share a curve.
struct Series {
    name: String,
    timings: Vec<(f64, f64)>,
}

#[derive(Serialize)]
struct Fitted<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(flatten)]
    fit: fit::Fit,
    /// Why a and k should not be trusted.
    doubt: Option<String>,
    #[serde(skip)]
    total_seconds: f64,
}

#[derive(Serialize)]
struct Json<'a> {
    #[serde(flatten)]
    costliest: Option<&'a Fitted<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    series: Option<&'a [Fitted<'a>]>,
}

impl Fit {
    pub(super) fn run(self) -> Result<ExitCode> {
        let is_number = |choice: &Option<String>| {
            choice.as_ref().is_some_and(|text| text.parse::<usize>().is_ok())
        };
        let layout = if is_number(&self.n) && is_number(&self.seconds) {
            Layout::Series
        } else {
            Layout::Named
        };
        let table = Table::read(&self.timings, layout)?;
        let all = self.read(&table)?;
        print::remarks(&table.remarks());
        let fits = fit_each(&table, &all)?;
        for fitted in &fits {
            if let Some(doubt) = &fitted.doubt {
                note!("warning: {}do not rely on a and k: {doubt}", prefix(fitted.name));
            } else if let Some(caveat) = fitted.fit.caveat() {
                note!("warning: {}{caveat}", prefix(fitted.name));
            }
        }
        if self.json {
            let costliest = fits.iter().max_by(|a, b| a.total_seconds.total_cmp(&b.total_seconds));
            print::json(&Json { costliest, series: (all.len() > 1).then_some(&fits) })?;
        } else {
            let line = |fitted: &Fitted<'_>| {
                let mark = if fitted.doubt.is_some() { "unreliable: " } else { "" };
                format!("{}{mark}{}\n", prefix(fitted.name), fitted.fit)
            };
            print::data(fits.iter().map(line).collect::<String>())?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn read(&self, table: &Table) -> Result<Vec<Series>, InputError> {
        let size = column(table, self.n.as_deref(), &SIZE_NAMES, "--n")?;
        let time = column(table, self.seconds.as_deref(), &TIME_NAMES, "--seconds")?;
        if size == time {
            return Err(
                table.error(format!("{} cannot be both the size and the time", table.name(size)))
            );
        }
        let by = self
            .by
            .as_deref()
            .map(|by| table.choose(by))
            .transpose()?
            .or_else(|| table.find(&SERIES_NAMES));
        let (mut all, mut places) = (Vec::new(), HashMap::new());
        for row in table.rows() {
            let row = row?;
            let timing = (row.number(size)?, row.seconds(time)?);
            let too_small = |column, remedy| {
                let (name, text) = (table.name(column), row.text(column));
                Err(row.error(format!(
                    "{name} is {text}, but a power law needs values above zero; {remedy}"
                )))
            };
            match timing {
                (..=0.0, _) => return too_small(size, "remove the row"),
                (_, 0.0) => {
                    return too_small(time, "remove the row, or time it with a finer clock");
                }
                (_, ..0.0) => return too_small(time, "correct or remove the row"),
                _ => {}
            }
            let name = by.map_or("", |by| row.text(by));
            let place = *places.entry(name.to_owned()).or_insert_with(|| {
                all.push(Series { name: name.replace(char::is_control, " "), timings: Vec::new() });
                all.len() - 1
            });
            all[place].timings.push(timing);
        }
        Ok(all)
    }
}

fn column(
    table: &Table,
    choice: Option<&str>,
    usual: &[&str],
    flag: &str,
) -> Result<Column, InputError> {
    choice.map_or_else(
        || {
            table
                .column(usual)
                .map_err(|error| table.error(format!("{}; choose one with {flag}", error.problem)))
        },
        |choice| table.choose(choice),
    )
}

fn prefix(name: Option<&str>) -> String {
    name.map(|name| format!("{name}: ")).unwrap_or_default()
}

/// Fails only if no series at all can be fitted.
fn fit_each<'a>(table: &Table, all: &'a [Series]) -> Result<Vec<Fitted<'a>>, InputError> {
    let (mut fits, mut problems) = (Vec::new(), Vec::new());
    for Series { name, timings } in all {
        let name = (all.len() > 1).then_some(name.as_str());
        let total_seconds = timings.iter().map(|(_, seconds)| seconds).sum();
        match (fit(timings), timings[0].0) {
            (Ok(fit), _) => fits.push(Fitted { name, fit, doubt: doubt(&fit), total_seconds }),
            (Err(error @ FitError::TooFewSizes), only) => problems
                .push(format!("{}every time is for the single size {only}; {error}", prefix(name))),
            (Err(error), _) => problems.push(format!("{}{error}", prefix(name))),
        }
    }
    if fits.is_empty() {
        return Err(table.error(problems.swap_remove(0)));
    }
    problems.iter().for_each(|problem| note!("warning: {problem}"));
    Ok(fits)
}

fn doubt(fit: &fit::Fit) -> Option<String> {
    if let Some(doubt) = fit.doubt() {
        return Some(format!("the times follow no power law; {doubt}"));
    }
    let doubt = match fit.k_error {
        None => "any two sizes lie on a power law; time more sizes",
        Some(VAGUE_K_ERROR..) => {
            "the sizes are too few or too close for the noise; time a wider range"
        }
        Some(error) if fit.k < 2.0 * error + 0.05 => {
            "the times do not grow with the size; check the columns"
        }
        Some(_) => return None,
    };
    Some(doubt.to_owned())
}
