//! `xsweep sim`

mod flags;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
pub(super) use flags::{REPLICATIONS_HELP, Sim, flag_name, point_command};
use xsweep_worker::{Coverage, Event, RunError, Settings, Task, check_columns, execute, trace};

use super::print::{self, Progress, note};
use super::{Common, exit_code};
use crate::error::BadInput;
use crate::machine;
use crate::store::merge::Merged;
use crate::store::remarks::Remarks;
use crate::sweep::Table;

impl Sim {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let table = self.table()?;
        let mut settings = Settings::new(self.seed(), common.threads());
        settings.stop = machine::stop_flag()?;
        let (merged, failure) = match self.trace() {
            None => simulate(&table, &settings)?,
            Some(path) => match traced(&table, &settings, path)? {
                Some(merged) => (vec![merged], None),
                None => return Ok(ExitCode::SUCCESS),
            },
        };
        check_columns(merged.iter().map(|one| (one.point, &one.tally)))?;
        print::rows(self.json(), |each| {
            merged.iter().try_for_each(|one| one.each_row(self.detail(), &mut *each))
        })?;
        let mut remarks = Remarks::default();
        merged.iter().try_for_each(|one| remarks.add(one))?;
        print::remarks(&remarks.lines());
        failure.map_or(Ok(()), Err)?;
        if merged.len() < table.points.len() {
            note!(
                "Stopped after {} of {} points; `xsweep run` can resume a sweep.",
                merged.len(),
                table.points.len()
            );
        }
        Ok(exit_code(merged.len() == table.points.len()))
    }
}

/// The points that finished, and the first failure.
fn simulate<'a>(
    table: &'a Table,
    settings: &Settings,
) -> Result<(Vec<Merged<'a>>, Option<anyhow::Error>)> {
    let (_, replications) = table.replication_range();
    let tasks: Vec<_> =
        table.points.iter().map(|point| Task { point, replications: 0..replications }).collect();
    let (mut coverage, mut failure) = (vec![Coverage::default(); tasks.len()], None);
    let (mut progress, mut done) = (Progress::on_terminal_only(), 0.0);
    execute(&tasks, settings, |event| {
        let (task, outcome) = match event {
            Event::Finished { task, block, .. } => {
                done += block.replications().count() as f64 / replications as f64;
                progress.show(done / tasks.len() as f64, "");
                (task, coverage[task].absorb(table.model, block))
            }
            Event::Failed { task, error, .. } => (task, Err(error)),
            _ => return ControlFlow::Continue(()),
        };
        failure = failure.take().or(outcome.with_context(|| tasks[task].point.to_string()).err());
        ControlFlow::Continue(())
    })?;
    let mut merged = Vec::new();
    for (point, coverage) in
        table.points.iter().zip(coverage).filter(|(_, done)| done.count() == replications)
    {
        merged.extend(coverage.merged(table.model)?.map(|tally| Merged {
            point,
            replications,
            is_complete: true,
            tally,
            outdated: None,
        }));
    }
    Ok((merged, failure))
}

/// Nothing if the trace took stdout, or its reader left.
fn traced<'a>(table: &'a Table, settings: &Settings, path: &Path) -> Result<Option<Merged<'a>>> {
    let ([point], 1) = (&table.points[..], table.replication_range().1) else {
        bail!(BadInput(
            "--trace follows one run; give each flag one value, and leave out --replications"
                .into()
        ));
    };
    let to_stdout = path == Path::new("-") || path == Path::new("/dev/stdout");
    let outcome = if to_stdout {
        trace(point, settings, io::stdout())
    } else {
        let refuse = |error| {
            BadInput(format!(
                "--trace {}: {error}; name a file that can be written",
                path.display()
            ))
        };
        trace(point, settings, File::create(path).map_err(refuse)?)
    };
    match outcome {
        Err(RunError::Output(error)) if error.kind() == ErrorKind::BrokenPipe => Ok(None),
        outcome => Ok(Some(Merged {
            point,
            replications: 1,
            is_complete: true,
            tally: outcome?,
            outdated: None,
        })
        .filter(|_| !to_stdout)),
    }
}
