//! `xsweep calibrate`

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use serde_json::json;

use super::print::{self, note};
use super::{Common, Terminal, load};
use crate::batch::System;
use crate::calibrate::{Budget, DEFAULT_BUDGET, Overrun};
use crate::cost::{Costs, Total};
use crate::drive::grid::{self, Goal};
use crate::drive::leftovers::unclaimed;
use crate::drive::outlook::outlook;
use crate::drive::replan::{self, Options};
use crate::drive::{Ending, Workspace, dry_run, ramp};
use crate::store::failed::Failed;
use crate::store::{self, results};
use crate::text::{rounded, time};

/// Curves beyond this many are only in the JSON.
const SHOWN: usize = 24;

/// Time a dry run, fit y = a·n^k, and say what the sweep will cost
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep calibrate jobs/hotspot.toml --budget 30s")]
pub(super) struct Calibrate {
    /// The sweep file
    sweep: PathBuf,
    /// The most time to spend, as 500ms, 10s or 5m; with --grid, in each job. A call of your own
    /// program is waited for
    #[arg(long, default_value = DEFAULT_BUDGET, value_name = "TIME", value_parser = budget)]
    budget: f64,
    /// Time it on the compute nodes, in three stages of one, two and four small jobs
    #[arg(long)]
    grid: bool,
    /// The batch system [default: [grid] system, else the one detected]
    #[arg(long, value_name = "S")]
    system: Option<System>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn budget(text: &str) -> Result<f64, String> {
    crate::sweep::grid::seconds(text, 0.01)
}

impl Calibrate {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let (sweep, system) = load(&self.sweep, self.system, self.grid)?;
        common.drive(sweep, |workspace| {
            self.measure(workspace, system)?;
            results::write_timings(
                workspace.sweep,
                &workspace.folders,
                &workspace.collected.timings,
            )?;
            let costs = workspace.costs();
            let holdings = || workspace.collected.holdings.iter().enumerate();
            if let Some((place, untimed)) =
                holdings().find(|(place, _)| costs.seconds(*place).is_none())
            {
                let failed =
                    workspace.collected.failed().into_iter().find(|failed| failed.place == place);
                bail!(
                    "could not time {}; {}",
                    untimed.point,
                    failed.map_or("`xsweep status` may say why".to_owned(), Failed::describe)
                );
            }
            let whole =
                costs.total(holdings().map(|(place, holding)| (place, holding.replications)));
            let left = costs.total(holdings().map(|(place, holding)| (place, holding.left())));
            let warnings = replan::doubts(&costs, &unclaimed(workspace));
            warnings.iter().for_each(|warning| note!("warning: {warning}"));
            if self.json {
                print::json(&as_json(&costs, whole, left, &warnings))
            } else {
                print::data(as_text(&costs, whole, left, workspace.collected.pursuits.is_empty())?)
            }?;
            outlook(workspace).iter().for_each(|line| note!("{line}"));
            Ok(ExitCode::SUCCESS)
        })
    }

    fn measure(&self, workspace: &mut Workspace<'_>, system: System) -> Result<()> {
        let mut terminal = Terminal::new()?;
        if !self.grid {
            let all = vec![true; workspace.catalogue.series.len()];
            return dry_run::time_series(
                workspace,
                &all,
                Budget { seconds: self.budget, thrifty: false },
                Overrun::SHARED,
                &terminal,
            );
        }
        let options = Options::new(workspace, system, None, None);
        store::remove(&grid::cancel_marker(&workspace.folders))?;
        workspace.survey()?;
        ramp::begin_again_if_over(workspace, options, self.budget)?;
        match grid::drive(
            workspace,
            Goal { options, ramp: Some(self.budget), sweep: false, detach: false },
            &mut terminal,
        )? {
            Ending::Halted(why) => bail!("{why}"),
            _ => Ok(()),
        }
    }
}

fn as_text(costs: &Costs<'_>, whole: Total, left: Total, is_fixed: bool) -> Result<String> {
    let mut text = String::new();
    let mut timed = costs
        .curves
        .iter()
        .enumerate()
        .filter_map(|(series, curve)| Some((series, curve.as_ref()?)));
    for (series, curve) in timed.by_ref().take(SHOWN) {
        let ((low, high), axis) = (curve.span(), &costs.catalogue.series[series].axis.key);
        let (label, axis) =
            (costs.catalogue.label(series), if axis.is_empty() { "n" } else { axis });
        match curve.fit {
            Some(fit) => writeln!(text, "{label}, timed from {axis} = {low} to {high}:\n  {fit}")?,
            None if curve.is_guess() => {
                writeln!(text, "{label}: no replication finished at {axis} = {high}")?
            }
            None => writeln!(
                text,
                "{label}: {} a replication at {axis} = {high}; one size gives no k",
                time(curve.at(high).value)
            )?,
        }
        if let Some(doubt) = curve.fit.and_then(|fit| fit.doubt()) {
            writeln!(text, "  A power law fits poorly: {doubt}. Predictions follow the timings.")?;
        }
    }
    if let more @ 1.. = timed.count() {
        writeln!(text, "and {more} more series; --json lists them")?;
    }
    let hours = |total: Total| {
        let [mid, low, high] =
            [total.seconds, total.low, total.high].map(|seconds| rounded(seconds / 3600.0));
        let if_short =
            if total.seconds < 3600.0 { format!(" ({})", time(total.seconds)) } else { "".into() };
        format!("{mid} CPU hours{if_short}, likely between {low} and {high}")
    };
    let is_floor = (0..costs.catalogue.points.len()).any(|point| costs.is_unknown(point));
    let subject = if is_fixed { "The sweep" } else { "What is known to be needed" };
    writeln!(text, "{subject} costs {}.", hours(whole))?;
    if is_floor {
        writeln!(
            text,
            "That is a guess, and it may be far more: some replications never finished."
        )?;
    }
    if left.seconds < whole.seconds {
        writeln!(text, "What is left costs {}.", hours(left))?;
    }
    Ok(text)
}

fn as_json(costs: &Costs<'_>, whole: Total, left: Total, warnings: &[String]) -> serde_json::Value {
    let series = costs.catalogue.series.iter().zip(&costs.curves).filter_map(|(series, curve)| {
        let name = costs.catalogue.points[series.points[0]].series(&series.axis.key);
        Some(json!({"series": name, "axis": series.axis.key, "timed": curve.as_ref()?.span(), "fit": curve.as_ref()?.fit}))
    });
    json!({
        "cpu_hours": whole.seconds / 3600.0,
        "cpu_hours_low": whole.low / 3600.0,
        "cpu_hours_high": whole.high / 3600.0,
        "cpu_hours_left": left.seconds / 3600.0,
        "curves": series.collect::<Vec<_>>(),
        "warnings": warnings,
    })
}
