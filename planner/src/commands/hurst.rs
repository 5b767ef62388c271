//! `xsweep hurst`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;
use xsweep_worker::Cell;
use xsweep_worker::hurst::{Estimates, Reading, Series, SeriesOptions};
use xsweep_worker::units::parse_number;

use super::print::{self, note};
use crate::error::BadInput;

/// Estimate the Hurst parameter H of a series or a trace, by four methods
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  xsweep hurst counts.csv --column packets\n  \
    xsweep sim self-similar --hurst 0.7 --trace - | xsweep hurst -")]
pub(super) struct Hurst {
    /// A series, a list of arrival times, or a trace from `sim self-similar`; - is standard input
    file: PathBuf,
    /// The column to read, by name or by position from 1 [default: the only one that is no index]
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// What the column holds [default: times if it keeps rising, else a series]
    #[arg(long = "as", value_name = "KIND")]
    kind: Option<Kind>,
    /// Width of a bin, in a trace's slots or seconds, or in rows of a series [default: about 16
    /// bursts of a trace, or one row]
    #[arg(long, value_name = "WIDTH", value_parser = parse_number, allow_negative_numbers = true)]
    bin: Option<f64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    /// Values at equal steps
    Series,
    /// The time of each arrival
    Times,
}

impl Hurst {
    pub(super) fn run(self) -> Result<ExitCode> {
        let reading = self.kind.map(|kind| match kind {
            Kind::Series => Reading::Series,
            Kind::Times => Reading::Times,
        });
        let options = SeriesOptions { column: self.column, reading, bin: self.bin };
        let series = Series::read(&self.file, &options)?;
        let (values, bin) = (series.values.len(), Cell::Real(series.bin));
        let source = match series.unit {
            "rows" if series.bin == 1.0 => format!("a series of {values} values"),
            "rows" => format!("{values} means of {bin} rows"),
            unit => format!("arrivals counted in {values} bins of {bin} {unit}"),
        };
        let found = Estimates::of(&series.values).map_err(|error| {
            let file = self.file.to_string_lossy();
            let name = if file == "-" { "standard input" } else { &file };
            BadInput(format!("{name}, read as {source}: {error}"))
        })?;

        note!("Read {source}.");
        if self.json {
            print::json(&json!({
                "whittle": found.whittle.hurst,
                "whittle_se": found.whittle.standard_error,
                "wavelet": found.wavelet.map(|wavelet| wavelet.hurst),
                "wavelet_se": found.wavelet.map(|wavelet| wavelet.standard_error),
                "aggregated_variance": found.aggregated_variance,
                "rescaled_range": found.rescaled_range,
                "values": values,
                "bin": series.bin,
                "bin_unit": series.unit,
                "warning": found.warning(),
            }))?;
        } else {
            print::data(table(&found))?;
        }
        if let Some(warning) = found.warning() {
            note!("warning: {warning}");
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn table(found: &Estimates) -> String {
    let wavelet = found.wavelet;
    let methods = [
        ("whittle", Some(found.whittle.hurst), Some(found.whittle.standard_error)),
        ("wavelet", wavelet.map(|it| it.hurst), wavelet.map(|it| it.standard_error)),
        ("aggregated_variance", found.aggregated_variance, None),
        ("rescaled_range", found.rescaled_range, None),
    ];
    let cell = |value: Option<f64>| value.map_or("-".to_owned(), |value| format!("{value:.4}"));
    let rows = methods.map(|(method, hurst, error)| [method.to_owned(), cell(hurst), cell(error)]);
    print::columns(["method", "hurst", "standard_error"], rows.into())
}
