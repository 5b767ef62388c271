//! `xsweep work`

use std::collections::BTreeMap;
use std::path::{Component, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use xsweep_worker::reading::CallFailure;
use xsweep_worker::{Outcome, Settings};

use super::print::note;
use super::{Common, exit_code};
use crate::drive::work::{self, Post};
use crate::error::BadInput;
use crate::machine;
use crate::plan::Plan;
use crate::plan::schedule::working_seconds;
use crate::store::Folders;
use crate::text::time;

/// Execute one job of a plan; this is what a job script calls
#[derive(Debug, clap::Args)]
#[command(after_help = "It saves every two seconds and on SIGTERM, and skips what is done.\n\n\
    Example:\n  xsweep work jobs/hotspot/round-1/plan.json --job 3")]
pub(super) struct Work {
    /// The round's plan.json, in its place under jobs/
    plan: PathBuf,
    /// The job's number, from 1
    #[arg(long, value_name = "N")]
    job: u32,
    /// Which of the job's nodes this is, from 0 [default: the only one, with the work of all]
    #[arg(long, value_name = "N")]
    node: Option<u32>,
    /// Seconds that the batch system still allows; the job stops a little earlier [default: no limit]
    #[arg(long, value_name = "SECONDS")]
    walltime: Option<i32>,
}

impl Work {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let (begun, stop) = (Instant::now(), machine::stop_flag()?);
        let refuse = |problem: &str| BadInput(format!("{}: {problem}", self.plan.display()));
        if !self.plan.ends_with(Plan::FILE) {
            bail!(refuse("`work` takes a round's plan, such as jobs/NAME/round-1/plan.json"));
        }
        let plan = Plan::load(&self.plan)?
            .ok_or_else(|| refuse("no such file; `xsweep plan` writes one"))?;
        let job = (plan.job(self.job))
            .ok_or_else(|| refuse(&format!("--job must be from 1 to {}", plan.jobs.len())))?;
        if self.node >= Some(plan.nodes.count) {
            bail!(refuse(&format!("--node must be from 0 to {}", plan.nodes.count - 1)));
        }
        // Links are only followed where `..` demands it: jobs/ may be one, and results/ another.
        let climbs = self.plan.components().any(|part| part == Component::ParentDir);
        let path = if climbs { self.plan.canonicalize() } else { std::path::absolute(&self.plan) }?;
        let root =
            path.ancestors().nth(4).ok_or_else(|| refuse("keep it in jobs/NAME/round-N/"))?;
        let folders = Folders::new(root, &plan.sweep)?;
        if plan.version != env!("CARGO_PKG_VERSION") {
            note!(
                "note: this is xsweep {}, and the plan is from {}",
                env!("CARGO_PKG_VERSION"),
                plan.version
            );
        }
        let threads = match common.threads {
            None if plan.nodes.are_whole => work::threads_of_whole_node(&plan, job),
            _ => common.threads(),
        };
        let mut settings = Settings::new(plan.seed, threads);
        (settings.stop, settings.results) = (stop, Some(folders.results.clone()));
        settings.deadline = self
            .walltime
            .map(|seconds| begun + Duration::from_secs_f64(working_seconds(seconds.max(0).into())));
        let has_driver = work::stop_with_driver(&settings);
        let post = Post { plan: &plan, plan_file: &self.plan, job: self.job, node: self.node };
        let mut counts = BTreeMap::<_, usize>::new();
        let outcome = work::run(post, &folders, &settings, |failure| {
            // A driver tells of failures itself.
            let message =
                failure.split_once(", replication ").and_then(|(_, rest)| rest.split_once(": "));
            let count = counts
                .entry(message.map(|(_, message)| CallFailure::read(message).kind()))
                .or_default();
            *count += 1;
            if message.is_none() || (*count == 1 && !has_driver) {
                note!("error: {failure}");
            }
        })?;
        let more = counts.values().map(|count| count - 1).sum::<usize>();
        if more > 0 && !has_driver {
            note!("error: {more} more failed in these ways; `xsweep collect` lists them");
        }
        let verdict = match outcome {
            Outcome::Done => "done",
            Outcome::OutOfTime => "stopped ahead of its walltime; finished work is saved",
            Outcome::Stopped => "stopped; finished work is saved",
            _ => "ended with failures",
        };
        if !has_driver {
            note!(
                "Round {}, job {}, after {}: {verdict}.",
                plan.round,
                self.job,
                time(begun.elapsed().as_secs_f64())
            );
        }
        Ok(exit_code(outcome == Outcome::Done))
    }
}
