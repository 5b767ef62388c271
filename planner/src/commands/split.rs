//! `xsweep split`

use std::process::ExitCode;

use anyhow::{Result, bail};
use serde_json::json;
use xsweep_worker::units::{parse_count_within, parse_number};

use super::job_count;
use super::print::{self, note};
use crate::error::BadInput;
use crate::split::Method;
use crate::split::interval::{MAX_SIZE, balance, checked_exponent, split_sizes};

/// Split an interval of sizes, each costing n^k, into jobs of equal cost
#[derive(Debug, clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:\n  xsweep split --from 2 --to 100 --jobs 16 --exponent 3"
)]
pub(super) struct Split {
    /// The smallest size
    #[arg(long, value_name = "N1", value_parser = size)]
    from: u64,
    /// The largest size, up to 1e12
    #[arg(long, value_name = "N2", value_parser = size)]
    to: u64,
    /// The number of jobs
    #[arg(long, value_name = "K", value_parser = job_count)]
    jobs: usize,
    /// The k of y = a·n^k, above -1 and up to 20
    #[arg(long, value_name = "k", value_parser = exponent)]
    exponent: f64,
    /// How to split
    #[arg(long, value_name = "M", default_value = "equal-area")]
    method: Method,
    /// Round equal-area boundaries to the nearest integer, without the integer shift
    #[arg(long)]
    no_shift: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn size(text: &str) -> Result<u64, String> {
    parse_count_within(text, 0, MAX_SIZE)
}

fn exponent(text: &str) -> Result<f64, String> {
    checked_exponent(parse_number(text)?).map_err(|error| error.to_string())
}

impl Split {
    pub(super) fn run(self) -> Result<ExitCode> {
        let Self { from, to, .. } = self;
        // The flags' own parsers leave only their order to be wrong.
        let Ok((method, pieces)) =
            split_sizes(from..=to, self.exponent, self.jobs, self.method, !self.no_shift)
        else {
            bail!(BadInput(format!(
                "--from {from} --to {to} is empty or reversed; give --to the larger size"
            )));
        };
        if pieces.len() < self.jobs {
            note!("The sizes fill only {} of the {} jobs asked for.", pieces.len(), self.jobs);
        }
        let balance = balance(&pieces);
        if self.json {
            print::json(&json!({"method": method, "imbalance": balance, "jobs": pieces}))?;
            return Ok(ExitCode::SUCCESS);
        }
        let rows = pieces.iter().zip(1..).map(|(piece, job): (_, u32)| {
            let boundary =
                piece.boundary.map_or("-".to_owned(), |at| format!("{:.6}", at / self.to as f64));
            let over_mean = 100.0 * (piece.share * pieces.len() as f64 - 1.0);
            [
                job.to_string(),
                piece.from.to_string(),
                piece.to.to_string(),
                boundary,
                format!("{over_mean:+.1}%"),
            ]
        });
        let table =
            print::columns(["job", "from", "to", "boundary/N2", "against mean"], rows.collect());
        let (deviation, longest) = (100.0 * balance.deviation, 100.0 * balance.longest);
        print::data(format!(
            "{table}{method}: largest deviation {deviation:.1}%, longest job {longest:.1}% over the mean.\n"
        ))?;
        Ok(ExitCode::SUCCESS)
    }
}
