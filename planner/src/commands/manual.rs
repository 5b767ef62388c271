//! `xsweep manual`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::{Command, CommandFactory};
use clap_mangen::Man;

use super::{Cli, print};
use crate::store;

/// Print the manual page, or write one page for each command and model
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  xsweep manual | man -l -\n  xsweep manual --to ~/.local/share/man/man1"
)]
pub(super) struct Manual {
    /// The folder to write all the pages to [default: print the main page]
    #[arg(long, value_name = "FOLDER")]
    to: Option<PathBuf>,
}

impl Manual {
    pub(super) fn run(self) -> Result<ExitCode> {
        let mut command = Cli::command().disable_help_subcommand(true);
        command.build();
        match self.to {
            Some(folder) => write_pages(&command, &folder)?,
            None => print::data(page(&command)?.1)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn write_pages(command: &Command, folder: &Path) -> Result<()> {
    let (name, text) = page(command)?;
    store::write_whole(&folder.join(name), text)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, folder))
}

/// A command's page: its file name and its text.
fn page(command: &Command) -> Result<(String, Vec<u8>)> {
    let man = Man::new(command.clone()).source(concat!("xsweep ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    man.render(&mut text)?;
    Ok((man.get_filename(), text))
}
