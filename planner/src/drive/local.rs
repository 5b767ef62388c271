//! Driving a sweep on this machine, by running the same scripts under bash.

use std::process::{Child, Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};

use super::dry_run::Venue;
use super::grid::cancel_marker;
use super::join::join_ready;
use super::outlook::outlook;
use super::replan::{self, Options};
use super::state::State;
use super::{Ending, Standing, Watcher, Workspace, dry_run, failures};
use crate::plan::script::THREADS_VARIABLE;
use crate::text::counted;

/// Tells a worker the process that it should not outlive.
pub(super) const PARENT_VARIABLE: &str = "XSWEEP_PARENT";
const REFRESH: Duration = Duration::from_millis(500);
const STOPPED: &str = "stopped; finished work is saved, and the same command carries on";

pub(crate) fn drive(
    workspace: &mut Workspace<'_>,
    mut options: Options,
    threads: usize,
    watcher: &mut dyn Watcher,
) -> Result<Ending> {
    let at_once = (threads / options.request.cores).max(1);
    options.request.jobs.get_or_insert(at_once);
    let mut is_watching = false;
    loop {
        workspace.survey()?;
        join_ready(workspace)?;
        if watcher.is_stopped() {
            return Ok(Ending::Halted(STOPPED.into()));
        }
        // The workers of a killed `run` take a moment to save and leave.
        let is_running = |job: &Standing| job.state == State::Running && job.is_at_work();
        if workspace.standings().any(|job| is_running(job) && job.batch_id.is_none()) {
            watcher.show(
                workspace.done_share(&workspace.weights()),
                "waiting for jobs that are already running",
            );
            watcher.wait(0.2);
            continue;
        }
        if let Some(why) = failures::dead_end(workspace, options.since) {
            return Ok(Ending::Halted(why));
        }
        dry_run::ensure_timed(workspace, Venue::Here(threads), watcher)?;
        let planned = replan::replan(workspace, options)?;
        planned
            .warnings
            .iter()
            .chain(&planned.left_out)
            .filter(|_| !is_watching)
            .for_each(|line| watcher.say(&format!("warning: {line}")));
        if !planned.is_new
            && planned.is_held_back
            && !workspace.standings().any(Standing::is_at_work)
        {
            is_watching = true;
            watcher.wait(1.0);
            continue;
        }
        if !planned.is_new {
            let on_grid = workspace.standings().any(Standing::is_at_work)
                && !workspace.collected.is_complete();
            let why =
                "the rest is with the batch system; use --grid to wait for it, or `xsweep cancel`";
            return Ok(if on_grid { Ending::Halted(why.into()) } else { Ending::Finished });
        }
        is_watching = false;
        watcher.say(&replan::summary(workspace));
        outlook(workspace).iter().for_each(|line| watcher.say(line));
        let gave_up = run_round(workspace, at_once, threads, watcher)?;
        workspace.survey_files()?;
        let standings = &workspace.rounds[workspace.rounds.len() - 1].standings;
        // It has said why: a full disk, most likely, which another round would not mend.
        if let Some(job) = gave_up
            .iter()
            .find(|job| matches!(standings[**job as usize - 1].state, State::Lost | State::Planned))
        {
            let why = match standings[*job as usize - 1].state {
                State::Lost => "could not save its work",
                _ => {
                    "failed before its work began; is the disk full, or does a `setup` line fail here?"
                }
            };
            return Ok(Ending::Halted(format!("job {job} {why}")));
        }
    }
}

/// Workers that are asked to stop, and waited for, however the driver leaves.
struct Workers(Vec<(u32, Child)>);

impl Drop for Workers {
    fn drop(&mut self) {
        for (_, child) in &self.0 {
            // One that is stopped would never hear.
            for signal in [Signal::TERM, Signal::CONT] {
                let _ = kill_process(Pid::from_child(child), signal);
            }
        }
        self.0.iter_mut().for_each(|(_, child)| _ = child.wait());
    }
}

/// Runs the newest round, and gives the jobs that exited with an error of their own.
fn run_round(
    workspace: &mut Workspace<'_>,
    at_once: usize,
    threads: usize,
    watcher: &mut dyn Watcher,
) -> Result<Vec<u32>> {
    let (round, weights) = (&workspace.rounds[workspace.rounds.len() - 1], workspace.weights());
    let mut queue: Vec<_> = round.plan.numbered_jobs().collect();
    queue.sort_by(|a, b| {
        a.1.predicted_seconds.total_cmp(&b.1.predicted_seconds).then(b.0.cmp(&a.0))
    });
    let mut queue: Vec<_> = queue
        .iter()
        .map(|(job, _)| (*job, round.folder.join(round.plan.script_name(*job))))
        .collect();
    let job_variables = round.plan.system.job_variables();
    let threads_each = threads / at_once.min(queue.len());
    let (mut workers, mut gave_up, mut shown) = (Workers(Vec::new()), Vec::new(), Instant::now());
    let mut was_complete = false;
    watcher.show(workspace.done_share(&weights), "");
    while !watcher.is_stopped() && (!queue.is_empty() || !workers.0.is_empty()) {
        while workers.0.len() < at_once
            && let Some((job, script)) = queue.pop()
        {
            let mut bash = Command::new("bash");
            bash.arg(script).stdin(Stdio::null()).stdout(std::io::stderr());
            bash.env(THREADS_VARIABLE, threads_each.to_string())
                .env(PARENT_VARIABLE, std::process::id().to_string());
            // Inside an interactive batch job, these would make the script enforce its walltime.
            job_variables.iter().for_each(|name| _ = bash.env_remove(name));
            workers.0.push((job, bash.spawn().context("cannot run bash, which job scripts need")?));
        }
        std::thread::sleep(Duration::from_millis(5));
        workers.0.retain_mut(|(job, child)| match child.try_wait() {
            Ok(Some(status)) => {
                gave_up.extend(status.code().filter(|code| *code != 0).map(|_| *job));
                false
            }
            _ => true,
        });
        if shown.elapsed() >= REFRESH {
            if cancel_marker(&workspace.folders).exists() {
                watcher.stop_flag().store(true, Relaxed);
            }
            workspace.survey_files()?;
            let holdings = workspace.collected.wanted();
            let complete = holdings.clone().filter(|holding| holding.left() == 0).count();
            let mut detail =
                format!("{complete} of {} complete", counted(holdings.count(), "point"));
            let runs = workspace
                .rounds
                .last()
                .into_iter()
                .flat_map(|round| &round.standings)
                .flat_map(|job| &job.attempts);
            let failed: usize =
                runs.map(|run| workspace.collected.attempts[*run].failed.len()).sum();
            detail.extend((failed > 0).then(|| format!(", {}", counted(failed, "failure"))));
            watcher.show(workspace.done_share(&weights), &detail);
            let round = &workspace.rounds[workspace.rounds.len() - 1];
            let is_stalled = |job| round.standing(job).is_some_and(|job| job.stalled_for.is_some());
            let are_all_stalled = workers.0.iter().all(|(job, _)| is_stalled(*job));
            let has_idled = std::mem::replace(&mut was_complete, workspace.collected.is_complete());
            if has_idled || (are_all_stalled && !workers.0.is_empty()) {
                break;
            }
            shown = Instant::now();
        }
    }
    Ok(if watcher.is_stopped() { Vec::new() } else { gave_up })
}
