//! `xsweep limit`

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;
use xsweep_worker::Model;
use xsweep_worker::input::{Column, InputError, Layout, Row, Table};

use super::print::{self, note};
use crate::limit::{Measurement, advice, extrapolate};

/// An uncertainty above this comes with advice.
const WIDE: f64 = 0.005;

/// Extrapolate drain throughput to infinite scale and ports
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep limit results/limit/crossbar_drain.csv")]
pub(super) struct Limit {
    /// Results of crossbar_drain over at least 3 sizes and 3 scales
    results: PathBuf,
    /// Use only the rows with this value in this column, as in scheduler=pim; may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = condition)]
    conditions: Vec<(String, String)>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// The parameters, other than ports and scale, that a series' rows share.
type Parameters = Vec<(&'static str, String)>;

fn condition(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text.split_once('=').ok_or("write it as in scheduler=pim")?;
    Ok((column.trim().to_owned(), value.trim().to_owned()))
}

impl Limit {
    pub(super) fn run(self) -> Result<ExitCode> {
        let table = Table::read(&self.results, Layout::Named)?;
        let series = self.series(&table)?;
        print::remarks(&table.remarks());
        let (mut found, mut failures) = (Vec::new(), Vec::new());
        for (parameters, rows) in &series {
            let name = label(parameters, &series);
            match extrapolate(rows) {
                Ok(limit) => found.push((name, parameters, rows, limit)),
                Err(error) => failures.push(format!("{name}{error}")),
            }
        }
        if found.is_empty() {
            let first =
                failures.first().map_or("no row meets the --where conditions", String::as_str);
            return Err(table.error(first).into());
        }

        if self.json {
            let each = found.iter().map(|(_, parameters, _, limit)| {
                let parameters: BTreeMap<_, _> = parameters.iter().cloned().collect();
                json!({ "parameters": parameters, "limit": limit.limit, "uncertainty": limit.uncertainty })
            });
            let only = (series.len() == 1).then_some(found[0].3);
            print::json(&json!({
                "limit": only.map(|only| only.limit),
                "uncertainty": only.map(|only| only.uncertainty),
                "series": each.collect::<Vec<_>>(),
            }))?;
        } else {
            let lines = found.iter().map(|(name, .., limit)| format!("{name}limit {limit}\n"));
            print::data(lines.collect::<String>())?;
        }
        for (name, _, rows, _) in found.iter().filter(|(.., limit)| limit.uncertainty > WIDE) {
            note!("{name}to narrow the uncertainty, {}", advice(rows));
        }
        failures.iter().for_each(|failure| note!("{failure}"));
        Ok(super::exit_code(failures.is_empty()))
    }

    fn series(&self, table: &Table) -> Result<BTreeMap<Parameters, Vec<Measurement>>, InputError> {
        let columns = [
            table.column(&["ports", "n"])?,
            table.column(&["scale"])?,
            table.column(&["throughput"])?,
        ];
        let ci95 = table.find(&["throughput_ci95", "ci95"]);
        let keys = Model::named("crossbar_drain").map_or(&[][..], Model::keys);
        let parameters: Vec<_> = (keys.iter())
            .filter_map(|key| Some((key.name, table.find(&[key.name])?)))
            .filter(|(_, column)| !columns.contains(column))
            .collect();
        let conditions =
            self.conditions.iter().map(|(name, value)| Ok((table.column(&[name])?, value)));
        let conditions = conditions.collect::<Result<Vec<_>, InputError>>()?;

        let mut series = BTreeMap::<_, Vec<_>>::new();
        for row in table.rows() {
            let row = row?;
            if conditions.iter().all(|&(column, value)| row.text(column) == value) {
                let shared =
                    parameters.iter().map(|&(name, column)| (name, row.text(column).to_owned()));
                series.entry(shared.collect()).or_default().push(measurement(&row, columns, ci95)?);
            }
        }
        Ok(series)
    }
}

fn measurement(
    row: &Row,
    columns: [Column; 3],
    ci95: Option<Column>,
) -> Result<Measurement, InputError> {
    let [ports, scale, throughput] = columns;
    let (ports, scale, throughput) =
        (row.count(ports)?, row.count(scale)?, row.number(throughput)?);
    let ci95 = ci95.map(|column| row.optional_number(column)).transpose()?.flatten();
    if ports == 0 || scale == 0 {
        return Err(row.error("ports and scale must be at least 1"));
    }
    if !(throughput > 0.0 && throughput <= 1.0) || ci95.is_some_and(|ci95| ci95 < 0.0) {
        return Err(row.error(
            "throughput must be a share above 0 and up to 1, and its interval not negative",
        ));
    }
    Ok(Measurement { ports: ports as f64, scale: scale as f64, throughput, ci95 })
}

/// What tells a series from the others, as the start of a line.
fn label(parameters: &Parameters, series: &BTreeMap<Parameters, Vec<Measurement>>) -> String {
    let varies =
        |parameter: &&(&str, String)| series.keys().any(|other| !other.contains(parameter));
    let words: Vec<_> =
        parameters.iter().filter(varies).map(|(name, value)| format!("{name}={value}")).collect();
    if words.is_empty() { String::new() } else { words.join(" ") + ": " }
}
