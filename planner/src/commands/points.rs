//! `xsweep points`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use xsweep_worker::Row;
use xsweep_worker::calling::command_line;

use super::print;
use crate::sweep::Sweep;

/// Print a sweep's points as CSV, and for [command] their command lines, without running anything
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep points jobs/hotspot.toml")]
pub(super) struct Points {
    /// The sweep file
    sweep: PathBuf,
    /// A row for each call of [command], and not only for each point's first
    #[arg(long)]
    calls: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Points {
    pub(super) fn run(self) -> Result<ExitCode> {
        let sweep = Sweep::read(&self.sweep)?;
        print::remarks(sweep.notes());
        if sweep.tables.iter().any(|table| !table.goals.all.is_empty()) {
            print::note!("note: these are the most that `until` and `find` may run");
        }
        print::rows(self.json, |each| {
            self.each_row(&sweep, each);
            Ok(())
        })?;
        Ok(ExitCode::SUCCESS)
    }

    fn each_row(&self, sweep: &Sweep, each: &mut dyn FnMut(Row)) {
        // Ours give way to keys of the user's.
        let free = |name: &'static str, other| {
            if sweep.tables.iter().any(|table| table.keys.iter().any(|key| key == name)) {
                other
            } else {
                name
            }
        };
        let (model, line) = (free("model", "xsweep_model"), free("command", "command_line"));
        for ((table, point), replications) in sweep.points().zip(sweep.replications()) {
            let mut row = Row::default();
            row.0.extend(
                (sweep.tables.len() > 1).then(|| (model.to_owned(), table.model.name().into())),
            );
            row.0.extend(point.parameters().0);
            let row = row.with("replications", replications);
            match table.model.is_external() {
                true if self.calls => (0..replications).for_each(|index| {
                    each(
                        row.clone()
                            .with("replication", index)
                            .with(line, command_line(point, sweep.seed, index)),
                    );
                }),
                true => each(row.with(line, command_line(point, sweep.seed, 0))),
                false => each(row),
            }
        }
    }
}
