//! Batch systems: render, submit, query, cancel.

mod pbs;
mod qstat;
pub(crate) mod script;
mod slurm;
mod tool;

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
pub(crate) use tool::Call;

use crate::sweep::Grid;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum System {
    /// OpenPBS or PBS Professional
    Pbs,
    /// Torque
    Torque,
    /// Slurm, through sbatch
    Slurm,
}

impl System {
    /// The system that answers here, and else PBS.
    pub(crate) fn detect() -> Self {
        let sbatch = || {
            Call::new("sbatch", ["--version"])
                .run(tool::PROMPT)
                .is_ok_and(|reply| reply.is_success())
        };
        match pbs::identify() {
            Some(Self::Slurm) | None if sbatch() => Self::Slurm,
            Some(Self::Torque) => Self::Torque,
            _ => Self::Pbs,
        }
    }

    pub(crate) fn extension(self) -> &'static str {
        if self == Self::Slurm { "slurm" } else { "pbs" }
    }

    pub(crate) fn backend(self, grid: &Grid) -> Box<dyn Batch> {
        let slurm = slurm::Slurm { timeout: Duration::from_secs_f64(grid.timeout) };
        match self {
            Self::Slurm => Box::new(slurm),
            _ => Box::new(pbs::Pbs::new(self == Self::Torque, slurm)),
        }
    }
}

/// What one script asks for.
#[derive(Debug)]
pub(crate) struct Needs<'a> {
    pub(crate) name: String,
    pub(crate) cores: usize,
    pub(crate) memory_mib: Option<u64>,
    pub(crate) walltime: u64,
    /// For the batch system's own messages; none where the path cannot be written in a directive.
    pub(crate) output: Option<String>,
    /// The number of elements, at least 2.
    pub(crate) array: Option<usize>,
    pub(crate) is_held: bool,
    pub(crate) grid: &'a Grid,
}

/// Where a batch system says that a job stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Phase {
    Queued,
    Held,
    /// Waiting, and it will not start unless somebody acts.
    Stuck,
    /// Also any state that we do not know: the job is there.
    Running,
    /// Ended with no sign of trouble.
    Ended,
    Failed,
    OutOfTime,
    Cancelled,
}

impl Phase {
    pub(crate) fn is_live(self) -> bool {
        matches!(self, Self::Queued | Self::Held | Self::Stuck | Self::Running)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Report {
    pub(crate) phase: Phase,
    pub(crate) name: String,
    pub(crate) reason: String,
}

/// Why a submission gave no id, in the batch system's own words.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The job certainly does not exist, and asking again will not help.
    Final(String),
    /// It certainly does not exist, but a limit or an outage may pass.
    ForNow(String),
    /// It may exist.
    Unclear(String),
}

/// An `Err(String)` means "could not ask", never "no such job".
pub(crate) trait Batch {
    /// The lines that open a script.
    fn directives(&self, needs: &Needs<'_>) -> Vec<String>;

    /// The call that submits a script of the current folder, to start when `after` have ended.
    fn submission(&self, script: &str, after: &[&str]) -> Call;

    /// The job id in a submission's output.
    fn job_id(&self, stdout: &str) -> Option<String>;

    /// The key under which [`Batch::query`] reports a job, or the element of an array.
    fn key(&self, id: &str, element: Option<usize>) -> String;

    /// The jobs among `ids` that the system still knows.
    fn query(&self, ids: &[&str]) -> Result<HashMap<String, Report>, String>;

    /// The id of our job of this name.
    fn find(&self, name: &str) -> Result<Option<String>, String>;

    fn cancel(&self, ids: &[&str]) -> Result<(), String>;
}

/// Submits a script from its own folder, so that no odd path has to pass through the system.
pub(crate) fn submit(
    batch: &dyn Batch,
    call: Call,
    folder: &Path,
    grid: &Grid,
    on_start: impl FnOnce(u32),
) -> Result<String, Refusal> {
    let reply = call
        .inside(folder)
        .watch(Duration::from_secs_f64(grid.timeout), on_start)
        .map_err(|failure| {
            if failure.did_start {
                Refusal::Unclear(failure.message)
            } else {
                Refusal::Final(failure.message)
            }
        })?;
    let lower = reply.everything().to_lowercase();
    let mentions = |words: &[&str]| words.iter().any(|word| lower.contains(word));
    match batch.job_id(&reply.stdout) {
        Some(id) if reply.is_success() => Ok(id),
        None if reply.is_success() => {
            Err(Refusal::Unclear(format!("no job id in: {}", reply.everything())))
        }
        Some(_) => Err(Refusal::Unclear(reply.complaint())),
        _ if reply.status.is_none() || mentions(LOST_ANSWER) => {
            Err(Refusal::Unclear(reply.complaint()))
        }
        _ if reply.status == Some(38) || mentions(PASSING) => {
            Err(Refusal::ForNow(reply.complaint()))
        }
        _ => {
            let key = REMEDIES
                .iter()
                .find(|(signs, _)| mentions(signs))
                .map(|(_, keys)| format!("\nCheck {keys} under [grid]."));
            Err(Refusal::Final(reply.complaint() + &key.unwrap_or_default()))
        }
    }
}

/// Signs that a request may have arrived though its answer did not.
const LOST_ANSWER: &[&str] = &[
    "timed out",
    "timeout",
    "end of file",
    "premature end",
    "communication",
    "zero bytes",
    "reset by peer",
];

/// Signs of a limit on queued jobs or of a server that is down.
const PASSING: &[&str] = &[
    "per-user limit",
    "would exceed",
    "maximum number of jobs",
    "job limit",
    "too many jobs",
    "maxsubmit",
    "temporarily",
    "not enabled",
    "cannot connect",
    "unable to contact",
];

/// Signs of a wrong setting, and the keys behind it.
const REMEDIES: &[(&[&str], &str)] = &[
    (&["unknown queue", "invalid partition"], "`queue`"),
    (&["resource limits", "time limit"], "`max_walltime`, `cores` and `memory`"),
    (&["account"], "`account`"),
    (&["resource", "node configuration"], "`cores`, `memory`, `resources` and `directives`"),
];

/// What a batch system wrote into the output of a job that it has since forgotten.
pub(crate) fn last_word(output: &Path) -> Option<Report> {
    let text = String::from_utf8_lossy(&std::fs::read(output).ok()?).into_owned();
    let line = text
        .lines()
        .rfind(|line| line.contains("PBS: job killed") || line.contains("DUE TO TIME LIMIT"))?;
    let is_time = ["walltime", "cput", "TIME LIMIT"].iter().any(|word| line.contains(word));
    let phase = if is_time { Phase::OutOfTime } else { Phase::Failed };
    Some(Report { phase, name: String::new(), reason: line.trim_start_matches("=>> ").to_owned() })
}

/// `HH:MM:SS` with as many hours as it takes: the one form that all three systems read alike.
pub(crate) fn clock(seconds: u64) -> String {
    format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pitfall_04_walltimes_have_three_fields_and_unbounded_hours() {
        let written = [59, 3600, 24 * 3600, 30 * 3600, 100 * 3600].map(clock);
        assert_eq!(written, ["00:00:59", "01:00:00", "24:00:00", "30:00:00", "100:00:00"]);
    }
}
