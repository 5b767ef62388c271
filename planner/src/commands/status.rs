//! `xsweep status`

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use super::print::{self, note};
use super::{Common, exit_code, warn_of_outdated};
use crate::drive::adopt::adopt;
use crate::drive::state::State;
use crate::drive::{Workspace, follow_up};
use crate::machine::unix_seconds;
use crate::plan::telling_log;
use crate::store::collected::Holding;
use crate::store::results;
use crate::sweep::Table;
use crate::text::{counted, time};

/// Show progress, each job's state, and its predicted against its measured time
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  xsweep status jobs/hotspot.toml")]
pub(super) struct Status {
    /// The sweep file
    sweep: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Exit with 0 only if the results are complete, and else with 1
    #[arg(long)]
    check: bool,
}

#[derive(Serialize)]
struct JobStatus<'a> {
    round: u32,
    job: u32,
    state: String,
    reason: &'a str,
    id: Option<&'a str>,
    host: Option<&'a str>,
    predicted_seconds: f64,
    cpu_seconds: f64,
    wall_seconds: f64,
    gave_seconds: f64,
    took_seconds: f64,
    log: Option<PathBuf>,
    #[serde(skip)]
    kind: State,
}

impl Status {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        common.inspect(&self.sweep, |workspace| {
            workspace.survey()?;
            adopt(workspace)?;
            let (jobs, done) = (jobs(workspace), workspace.done_share(&workspace.weights()));
            let checks = workspace.sweep.tables.iter().map(|table| results::check(table, &workspace.collected));
            let fault = checks.filter_map(Result::transpose).next().transpose()?;
            fault.iter().for_each(|fault| note!("warning: {fault}"));
            let complete = workspace.collected.is_complete() && fault.is_none();
            let outdated = warn_of_outdated(workspace);
            if self.json {
                let costs = workspace.costs();
                let hosts = costs.hosts.iter().map(|host| json!({"host": host.name, "slowness": host.slowness}));
                print::json(&json!({"complete": complete, "done": done, "outdated": outdated, "jobs": jobs, "hosts": hosts.collect::<Vec<_>>()}))?;
            } else {
                print::data(as_text(workspace, &jobs, done)?)?;
            }
            Ok(exit_code(complete || !self.check))
        })
    }
}

/// Whether work was saved after the result files were written.
fn is_uncollected(workspace: &Workspace<'_>) -> bool {
    let is_older = |table: &Table| {
        let file = workspace.folders.results.join(format!("{}.csv", table.model.name()));
        let written = file.metadata().and_then(|file| file.modified()).map_or(0.0, unix_seconds);
        workspace
            .collected
            .attempts
            .iter()
            .any(|run| !run.advanced.is_empty() && run.heard > written)
    };
    workspace.sweep.tables.iter().any(is_older)
}

fn jobs<'a>(workspace: &'a Workspace<'_>) -> Vec<JobStatus<'a>> {
    let mut jobs = Vec::new();
    for round in &workspace.rounds {
        jobs.extend(round.jobs().map(|(job, standing)| {
            JobStatus {
                round: round.plan.round,
                job: standing.number,
                state: standing.state.to_string(),
                reason: &standing.reason,
                id: standing.batch_id.as_deref(),
                host: standing
                    .attempts
                    .last()
                    .map(|run| workspace.collected.attempts[*run].origin.process.host.as_str()),
                predicted_seconds: job.predicted_seconds,
                cpu_seconds: standing.cpu_seconds,
                wall_seconds: standing.wall_seconds,
                gave_seconds: standing.gave_seconds,
                took_seconds: standing.took_seconds,
                log: standing
                    .batch_id
                    .as_ref()
                    .map(|_| telling_log(&round.folder, standing.number)),
                kind: standing.state,
            }
        }));
    }
    jobs
}

fn as_text(workspace: &Workspace<'_>, jobs: &[JobStatus<'_>], done: f64) -> Result<String> {
    let measured = |seconds: f64| if seconds > 0.0 { time(seconds) } else { "-".to_owned() };
    let row = |job: &JobStatus<'_>| {
        let log = job
            .log
            .as_ref()
            .filter(|_| ![State::Done, State::Queued, State::Held].contains(&job.kind))
            .map(|log| format!("log: {}", log.display()));
        let notes: Vec<_> = [job.reason]
            .into_iter()
            .chain(log.as_deref())
            .filter(|note| !note.is_empty())
            .collect();
        [
            job.round.to_string(),
            job.job.to_string(),
            job.state.clone(),
            job.id.unwrap_or("-").to_owned(),
            job.host.unwrap_or("-").to_owned(),
            time(job.predicted_seconds),
            measured(job.cpu_seconds),
            measured(job.wall_seconds),
            measured(job.gave_seconds),
            measured(job.took_seconds),
            notes.join("; ").replace('\n', " "),
        ]
    };
    let (superseded, shown): (Vec<_>, Vec<_>) =
        jobs.iter().partition(|job| job.kind == State::Superseded);
    let mut text = String::new();
    if shown.is_empty() {
        writeln!(text, "No jobs are planned; `xsweep plan` or `xsweep run` makes some.")?;
    } else {
        let header =
            ["round", "job", "state", "id", "host", "predicted", "cpu", "wall", "gave", "took", ""];
        text += &print::columns(header, shown.into_iter().map(row).collect());
    }
    if !superseded.is_empty() {
        writeln!(
            text,
            "Not shown: {}, superseded before being submitted.",
            counted(superseded.len(), "job")
        )?;
    }
    let holdings = &workspace.collected.holdings;
    let wanted = workspace.collected.wanted().count();
    let finished = workspace.collected.wanted().filter(|holding| holding.left() == 0).count();
    write!(text, "{finished} of {} complete", counted(wanted, "point"))?;
    if finished < wanted && !workspace.collected.timings.is_empty() {
        let all = holdings.iter().map(|holding| holding.replications).enumerate();
        let left = (1.0 - done) * workspace.costs().total(all).seconds;
        write!(
            text,
            "; {:.0}% of the work is done, and about {} of it is left",
            (100.0 * done).floor(),
            time(left)
        )?;
    }
    let is_ready = |holding: &Holding<'_>| holding.ready_to_join().count() as u64 == holding.left();
    if holdings.iter().all(is_ready) && (finished < wanted || is_uncollected(workspace)) {
        text += "; `xsweep collect` writes the results";
    }
    text += ".\n";
    if let Some((round, _)) = follow_up::newest(workspace).filter(|_| finished < wanted) {
        let logs = round.folder.join("logs/follow-up-*.log");
        match follow_up::live(workspace) {
            Ok(Some(id)) => writeln!(
                text,
                "Follow-up job {id} is to carry on; if it does not start once the others have ended, run `xsweep run --grid --detach` again."
            )?,
            Ok(None) => writeln!(text, "No follow-up job is waiting; see {}", logs.display())?,
            Err(why) => writeln!(text, "Could not ask after the follow-up job: {why}")?,
        }
    }
    Ok(text)
}
