//! `xsweep collect`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use xsweep_worker::calling::RUNNING_FOLDER;

use super::print::{self, note};
use super::{Common, exit_code, warn_of_outdated};
use crate::drive::Workspace;
use crate::drive::join::join_ready;
use crate::store::collected::Holding;
use crate::store::results;
use crate::text::{counted, few, time};

/// Merge what has finished into results/NAME/, and say what is missing
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The exit status is 1 while anything is missing.\n\nExample:\n  xsweep collect jobs/hotspot.toml"
)]
pub(super) struct Collect {
    /// The sweep file
    sweep: PathBuf,
}

impl Collect {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        common.inspect(&self.sweep, |workspace| {
            workspace.folders.create()?;
            let is_complete = collect(workspace)?;
            if !is_complete {
                note!("`xsweep run` finishes the sweep; `xsweep plan` makes jobs of what is left.");
            }
            Ok(exit_code(is_complete))
        })
    }
}

/// Writes the result files, says what they lack, and gives whether they are complete.
pub(super) fn collect(workspace: &mut Workspace<'_>) -> Result<bool> {
    join_ready(workspace)?;
    let collected = &workspace.collected;
    let running = workspace.folders.results.join(RUNNING_FOLDER);
    if collected.is_complete() {
        // What is in it now was left by workers that were killed.
        let _ = std::fs::remove_dir_all(running);
    } else if collected.attempts.iter().all(|run| run.outcome.is_some()) {
        let _ = std::fs::remove_dir(running);
    }
    let written = results::write(workspace.sweep, &workspace.folders, collected)?;
    written.remarks.iter().for_each(|remark| note!("note: {remark}"));
    warn_of_outdated(workspace);
    if collected.damaged() > 0 {
        note!(
            "warning: skipped {} in {}",
            counted(collected.damaged(), "damaged line"),
            workspace.folders.parts().display()
        );
    }
    let unfinished =
        || collected.holdings.iter().enumerate().filter(|(_, holding)| holding.left() > 0);
    let failed = collected.failed();
    let has_failed =
        |place: &usize| failed.binary_search_by_key(place, |failed| failed.place).is_ok();
    let describe = |(_, holding): (usize, &Holding<'_>)| {
        format!(
            "{}: {} of {} replications missing",
            holding.point,
            holding.left(),
            holding.replications
        )
    };
    let points = counted(collected.wanted().count(), "point");
    match unfinished().count() {
        0 => {
            note!("Complete: {points}, {} of CPU time.", time(collected.cpu_seconds));
        }
        count => {
            let missing: u128 = unfinished().map(|(_, holding)| u128::from(holding.left())).sum();
            note!(
                "Incomplete: {} missing at {count} of {points}.",
                counted(missing, "replication")
            );
            let others = few(unfinished().filter(|(place, _)| !has_failed(place)).map(describe));
            others
                .iter()
                .chain(&collected.tell_of(&failed))
                .for_each(|line| note!("  {}", line.replace('\n', "\n  ")));
        }
    }
    for table in &workspace.sweep.tables {
        print::answers(&collected.pursuits.answers(table));
    }
    if !failed.is_empty() && collected.pursuits.open_searches().0 > 0 {
        note!(
            "A search waits for all its probes; mend those that fail, or leave their values out."
        );
    }
    written.files.iter().for_each(|file| note!("Wrote {}", file.display()));
    written.fault.map_or(Ok(collected.is_complete()), Err)
}
