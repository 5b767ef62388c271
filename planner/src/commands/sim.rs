//! `xsweep sim`

mod flags;
mod goal_flags;
mod rounds;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};
pub(super) use flags::{REPLICATIONS_HELP, Sim, flag_name, point_command};
use goal_flags::PROBES;
use rounds::Rounds;
use xsweep_worker::{RunError, Settings, check_columns, trace};

use super::print::{self, note};
use super::{Common, exit_code};
use crate::aim::Pursuit;
use crate::error::BadInput;
use crate::machine;
use crate::store::merge::Merged;
use crate::store::remarks::Remarks;
use crate::sweep::Table;
use crate::text::few;

impl Sim {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let table = self.table()?;
        table.provide(None)?;
        let mut settings = Settings::new(self.seed(), common.threads());
        settings.stop = machine::stop_flag()?;
        let (merged, wanted, rounds) = match self.trace() {
            None => {
                let rounds = Rounds::run(&table, &settings)?;
                (rounds.results()?, rounds.points(), Some(rounds))
            }
            Some(path) => match traced(&table, &settings, path)? {
                Some(merged) => (vec![merged], 1, None),
                None => return Ok(ExitCode::SUCCESS),
            },
        };
        let (pursuit, mut failures) =
            rounds.map(|all| (all.pursuit, all.failures)).unwrap_or_default();
        let answers: Vec<_> = pursuit.iter().flat_map(Pursuit::answers).collect();
        check_columns(merged.iter().map(|one| (one.point, &one.tally)))?;
        print::rows(self.json(), |each| match self.table_name() {
            None if !answers.is_empty() => {
                answers.iter().for_each(|answer| each(answer.row()));
                Ok(())
            }
            name => {
                let detail = name.filter(|name| *name != PROBES);
                merged.iter().try_for_each(|one| one.each_row(detail, &mut *each))
            }
        })?;
        let mut remarks = Remarks::default();
        merged.iter().try_for_each(|one| remarks.add(one))?;
        print::remarks(&remarks.lines());
        print::answers(&answers);
        let first = failures.pop_first();
        few(failures.values().map(|other| format!("{other:#}")))
            .iter()
            .for_each(|other| note!("error: {other}"));
        first.map_or(Ok(()), |(_, failure)| Err(failure))?;
        if merged.len() < wanted {
            note!(
                "Stopped after {} of {wanted} points; `xsweep run` can resume a sweep.",
                merged.len()
            );
        }
        Ok(exit_code(merged.len() == wanted))
    }
}

/// Nothing if the trace took stdout, or its reader left.
fn traced<'a>(table: &'a Table, settings: &Settings, path: &Path) -> Result<Option<Merged<'a>>> {
    let ([point], 1, []) = (&table.points[..], table.replication_range().1, &table.goals.all[..])
    else {
        bail!(BadInput(
            "--trace follows one run; give each flag one value, and leave out --replications and --until"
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
        outcome => Ok(Some(Merged::whole(point, 1, outcome?)).filter(|_| !to_stdout)),
    }
}
