//! `xsweep cancel`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::Common;
use super::print::note;
use crate::drive::{cancel, grid};
use crate::store::{self, Folders};
use crate::sweep::Sweep;
use crate::text::counted;

/// Cancel this sweep's jobs, and stop whatever drives it; finished work is kept
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep cancel jobs/hotspot.toml")]
pub(super) struct Cancel {
    /// The sweep file
    sweep: PathBuf,
}

impl Cancel {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        // Jobs cost money meanwhile, so a mistake in the file must not get in the way.
        let has_jobs = |sweep: &Sweep| {
            Folders::new(&common.dir, &sweep.name).is_ok_and(|folders| folders.jobs.is_dir())
        };
        let sweep = Sweep::load(&self.sweep, None).or_else(|error| {
            let Some(sweep) = Sweep::bare(&self.sweep).filter(has_jobs) else { return Err(error) };
            note!("warning: {error}");
            Ok(sweep)
        })?;
        common.enter(sweep, None, |workspace| {
            // A full disk is a good reason to cancel, so it must not get in the way.
            if !workspace.rounds.is_empty()
                && let Err(error) = store::write_whole(&grid::cancel_marker(&workspace.folders), "")
            {
                note!("warning: stop any `xsweep run --grid` yourself: {error}");
            }
            note!("Cancelled {}.", counted(cancel::cancel(workspace)?, "job"));
            Ok(ExitCode::SUCCESS)
        })
    }
}
