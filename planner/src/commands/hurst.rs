//! `xsweep hurst`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;
use xsweep_worker::Cell;
use xsweep_worker::hurst::{Estimates, MoreOptions, Reading, Series, SeriesOptions};
use xsweep_worker::units::{parse_number, parse_seconds};

use super::print::{self, note};
use crate::error::BadInput;
use crate::text::rounded;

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
    /// Width of a bin: a time such as 100ms, or a number of the trace's slots or seconds or of the
    /// series' rows [default: about 16 bursts of a trace, or one row]
    #[arg(long, value_name = "WIDTH", value_parser = width, allow_negative_numbers = true)]
    bin: Option<(f64, bool)>,
    /// What to count in each bin of a packet trace [default: bytes, unless --column or --as times is given]
    #[arg(long, value_name = "WHAT")]
    count: Option<Count>,
    /// Use the steps from each value to the next, as for a random walk or a running total
    #[arg(long)]
    difference: bool,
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
    /// The time from each arrival to the next
    Gaps,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum Count {
    Bytes,
    Packets,
}

/// A width, and whether it had a unit of time.
fn width(text: &str) -> Result<(f64, bool), String> {
    parse_number(text).map(|width| (width, false)).or_else(|_| Ok((parse_seconds(text)?, true)))
}

impl Hurst {
    pub(super) fn run(self) -> Result<ExitCode> {
        let reading = match self.kind {
            Some(Kind::Times) => Some(Reading::Times),
            Some(Kind::Series) => Some(Reading::Series),
            // A running total would pass for times.
            None if self.difference && self.count.is_none() => Some(Reading::Series),
            Some(Kind::Gaps) | None => None,
        };
        let options =
            SeriesOptions { column: self.column, reading, bin: self.bin.map(|bin| bin.0) };
        let mut more = MoreOptions::default();
        more.are_gaps = matches!(self.kind, Some(Kind::Gaps));
        more.bin_is_in_seconds = self.bin.is_some_and(|bin| bin.1);
        more.counts_bytes = self.count.map(|count| count == Count::Bytes);
        let mut series = Series::read_with(&self.file, &options, more)?;
        let (read, bin) = (series.values.len(), Cell::Real(series.bin));
        let mut source = match series.unit {
            "rows" if series.bin == 1.0 => format!("a series of {read} values"),
            "rows" => format!("{read} means of {bin} rows"),
            unit => format!("{} counted in {read} bins of {bin} {unit}", series.counted),
        };
        if self.difference {
            series.values = series.values.windows(2).map(|pair| pair[1] - pair[0]).collect();
            source = format!("the steps of {source}");
        }
        print::remarks(&series.remarks);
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
                "values": series.values.len(),
            "counted": series.counted,
            "cycle": found.cycle,
                "bin": series.bin,
                "bin_unit": series.unit,
                "warning": found.warning(),
            }))?;
        } else {
            print::data(table(&found))?;
        }
        if let Some(warning) = found.warning() {
            let period = found.cycle.map(|period| format!(", about {} values", rounded(period)));
            note!("warning: {warning}{}", period.unwrap_or_default());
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
