//! A round of jobs, and how each of them stands.

use std::path::PathBuf;

use anyhow::Result;

use super::ledger::{Ledger, Submission};
use super::state::{DAY, State};
use crate::batch::{Phase, Report};
use crate::error::Cause;
use crate::plan::{Job, Plan, Task, outline, status_file};
use crate::store::collected::Collected;

#[derive(Debug)]
pub(crate) struct Round {
    pub(crate) plan: Plan,
    pub(crate) folder: PathBuf,
    pub(crate) ledger: Ledger,
    /// For each job, as of the last survey.
    pub(crate) standings: Vec<Standing>,
}

impl Round {
    pub(crate) fn jobs(&self) -> impl Iterator<Item = (&Job, &Standing)> {
        self.plan.jobs.iter().zip(&self.standings)
    }

    pub(crate) fn standing(&self, job: u32) -> Option<&Standing> {
        self.standings.get(job.checked_sub(1)? as usize)
    }

    /// Forgets how these jobs ended before, as they are being submitted again.
    pub(super) fn begin_anew(&mut self, jobs: &[u32]) {
        for job in jobs {
            let _ = std::fs::remove_file(self.folder.join("logs").join(status_file(*job)));
            self.ledger.note_departure(*job, None);
        }
    }

    /// The latest call that made a job, and the job's index if that was an array.
    pub(super) fn call_of(&self, job: u32) -> Option<(&Submission, Option<usize>)> {
        let mut calls = self.ledger.submissions.iter().rev();
        calls.find_map(|sent| Some((sent, sent.elements().find(|(number, _)| *number == job)?.1)))
    }

    /// Reads its points and tasks, if it has only an outline. A survey does so for active rounds.
    pub(super) fn load_whole(&mut self) -> Result<()> {
        if self.plan.is_outline
            && let Some(plan) = Plan::load(&self.folder.join(Plan::FILE))?
        {
            self.plan = Plan { round: self.plan.round, ..plan };
        }
        Ok(())
    }

    pub(super) fn keep_only_outline(&mut self) {
        if let Some(outline) = outline::of(&self.plan, &self.folder) {
            self.plan = outline;
        }
    }

    pub(crate) fn is_active(&self) -> bool {
        self.standings.iter().any(|job| job.state.is_active())
    }

    /// Whether all of a task is saved; nothing if the sweep file no longer asks for it.
    pub(crate) fn is_saved(&self, task: &Task, collected: &Collected<'_>) -> Option<bool> {
        let holding =
            &collected.holdings[*collected.places(&self.plan.points[task.point]).first()?];
        let mut missing =
            task.missing_from(holding).map(|task| task.unit.replication().unwrap_or(task.first));
        Some(missing.all(|replication| replication >= holding.replications))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Standing {
    pub(crate) number: u32,
    pub(crate) state: State,
    pub(crate) reason: String,
    pub(crate) cause: Cause,
    /// The batch system's name for it, if it was submitted.
    pub(crate) batch_id: Option<String>,
    /// The batch system's report, while it holds the job.
    pub(crate) live: Option<Report>,
    /// Its runs, as places in [`Collected::attempts`].
    pub(crate) attempts: Vec<usize>,
    pub(crate) cpu_seconds: f64,
    /// Summed over its runs, and the longest among its nodes.
    pub(crate) wall_seconds: f64,
    /// The work that other jobs took from it and that it took from them, in a job's predicted seconds.
    pub(crate) gave_seconds: f64,
    pub(crate) took_seconds: f64,
    /// How long this process has seen it silent, if that is long enough to give up on it.
    pub(crate) stalled_for: Option<f64>,
}

impl Standing {
    /// Whether its list can be left to it.
    pub(crate) fn is_at_work(&self) -> bool {
        self.state.is_active() && self.stalled_for.is_none()
    }

    /// Seconds to wait for it before giving up, if the batch system says that it cannot start.
    pub(crate) fn patience(&self) -> Option<f64> {
        match self.live.as_ref()?.phase {
            // Long enough to be told twice.
            Phase::Stuck => Some(70.0),
            Phase::Unlikely => Some(DAY),
            _ => None,
        }
    }
}
