//! `xsweep scenario`

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::builder::PossibleValuesParser;
use xsweep_worker::{SCENARIOS, scenario_text};

use super::Common;
use super::print::{self, note};
use crate::error::BadInput;
use crate::text::quoted;

/// Write a built-in ATM network as a file to edit
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  xsweep scenario wnet-2\n  xsweep scenario chain > mine.toml\n  \
    xsweep sim atm-network --network mine.toml"
)]
pub(super) struct Scenario {
    /// The scenario
    #[arg(value_parser = PossibleValuesParser::new(SCENARIOS))]
    name: String,
    /// Where to write it [default: NAME.toml in --dir, unless stdout is a file]
    file: Option<PathBuf>,
}

impl Scenario {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let text = scenario_text(&self.name).context("no such scenario")?;
        let stdout = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        if self.file.is_some() || !stdout.metadata()?.is_file() {
            let path = self.file.unwrap_or_else(|| common.dir.join(self.name + ".toml"));
            write_new(&path, text)?;
            let (shown, word) = (path.display(), quoted(&path));
            note!("Wrote {shown}; run it with `xsweep sim atm-network --network {word}`.");
        }
        // A network can run to hundreds of lines: worth piping, but not showing.
        if !stdout.is_terminal() {
            print::data(text)?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Never replaces a file, which may hold the user's edits.
fn write_new(path: &Path, text: &str) -> Result<()> {
    let holds_text =
        || path.is_file() && std::fs::read(path).is_ok_and(|bytes| bytes == text.as_bytes());
    let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
    let problem = match folder.and_then(|()| File::create_new(path)?.write_all(text.as_bytes())) {
        Ok(()) => return Ok(()),
        Err(_) if holds_text() => return Ok(()),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => "it already exists".to_owned(),
        Err(error) => error.to_string(),
    };
    let path = path.display();
    bail!(BadInput(format!("cannot write {path}: {problem}; name another file after the scenario")))
}
