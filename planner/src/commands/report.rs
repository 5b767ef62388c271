//! `xsweep report`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use super::print::note;
use super::{Common, warn_of_outdated};
use crate::drive::Workspace;
use crate::report;

/// Write results/NAME/report.html, with its figures as SVG files, from whatever has finished
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep report jobs/hotspot.toml")]
pub(super) struct Report {
    /// The sweep file
    sweep: PathBuf,
}

impl Report {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        common.inspect(&self.sweep, |workspace| {
            workspace.folders.create()?;
            workspace.survey()?;
            warn_of_outdated(workspace);
            write(workspace)?;
            Ok(ExitCode::SUCCESS)
        })
    }
}

pub(super) fn write(workspace: &Workspace<'_>) -> Result<()> {
    let page = report::write(workspace)?;
    note!("Wrote {}", page.display());
    Ok(())
}
