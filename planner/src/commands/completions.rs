//! `xsweep completions`

use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, print};

/// Print a script that makes a shell complete xsweep's commands and flags
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep completions bash > xsweep.bash && source xsweep.bash")]
pub(super) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(super) fn run(self) -> Result<ExitCode> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "xsweep", &mut script);
        print::data(script)?;
        Ok(ExitCode::SUCCESS)
    }
}
