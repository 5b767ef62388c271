//! A round of jobs, as stored in `plan.json`.

pub(crate) mod schedule;
pub(crate) mod script;
pub(crate) mod write;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xsweep_worker::{JobId, Point};

use crate::batch::System;
use crate::split::Method;
use crate::sweep::Axis;

/// A point by its place in the plan, its first replication, and the one after its last.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Task(pub(crate) usize, pub(crate) u64, pub(crate) u64);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Job {
    pub(crate) predicted_seconds: f64,
    pub(crate) walltime_seconds: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) memory_mib: Option<u64>,
    pub(crate) tasks: Vec<Task>,
}

/// What a plan remembers of one model's table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scope {
    pub(crate) axis: Axis,
    pub(crate) replications: u64,
}

/// A stage of the calibration ramp: its jobs time their points instead of finishing them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Stage {
    pub(crate) number: usize,
    pub(crate) budget_seconds: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The version of xsweep that made it.
    pub(crate) version: String,
    pub(crate) sweep: String,
    /// Of the sweep file's text, to notice edits.
    pub(crate) sweep_digest: String,
    /// Unique even if `jobs/` is deleted and round numbers begin again.
    pub(crate) id: String,
    pub(crate) round: u32,
    /// Where its scripts expect to be.
    pub(crate) folder: PathBuf,
    pub(crate) created: chrono::DateTime<chrono::Utc>,
    pub(crate) seed: u64,
    pub(crate) method: Method,
    pub(crate) system: System,
    pub(crate) cores: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stage: Option<Stage>,
    /// By model.
    pub(crate) scopes: BTreeMap<String, Scope>,
    pub(crate) points: Vec<Point>,
    /// Job number 1 comes first.
    pub(crate) jobs: Vec<Job>,
}

impl Plan {
    pub(crate) const FILE: &str = "plan.json";

    /// Nothing if there is no such file.
    pub(crate) fn load(path: &Path) -> anyhow::Result<Option<Self>> {
        let plan: Option<Self> = crate::store::load_json(path)?;
        let is_sound = |plan: &Self| {
            let mut tasks = plan.jobs.iter().flat_map(|job| &job.tasks);
            tasks.all(|&Task(point, first, end)| point < plan.points.len() && first <= end)
                && plan.points.iter().all(|point| plan.scopes.contains_key(point.model().name()))
        };
        let problem = "is damaged; remove it and plan again: results are kept";
        anyhow::ensure!(plan.as_ref().is_none_or(is_sound), "{} {problem}", path.display());
        Ok(plan)
    }

    pub(crate) fn scope(&self, point: &Point) -> &Scope {
        &self.scopes[point.model().name()]
    }

    pub(crate) fn numbered_jobs(&self) -> impl Iterator<Item = (u32, &Job)> {
        (1..).zip(&self.jobs)
    }

    pub(crate) fn job(&self, number: u32) -> Option<&Job> {
        self.jobs.get(number.checked_sub(1)? as usize)
    }

    pub(crate) fn job_id(&self, number: u32) -> JobId {
        JobId { plan: self.id.clone(), round: self.round, number }
    }

    pub(crate) fn script_name(&self, number: u32) -> String {
        format!("job-{number:03}.{}", self.system.extension())
    }

    /// A name for the batch system that every PBS accepts: a letter first, 15 characters at most.
    /// `tail` tells it from the others of this plan, and is never shortened.
    pub(crate) fn batch_name(&self, tail: &str) -> String {
        let tail = format!("_{}_{tail}", self.id.chars().take(5).collect::<String>());
        let stem = self.sweep.chars().filter(char::is_ascii_alphanumeric);
        let stem = stem.skip_while(char::is_ascii_digit).take(15usize.saturating_sub(tail.len()));
        Some(stem.collect::<String>()).filter(|stem| !stem.is_empty()).unwrap_or("x".into()) + &tail
    }
}

/// Where a job's own output goes under a batch system.
pub(crate) fn log_path(round_folder: &Path, number: u32) -> PathBuf {
    round_folder.join(format!("logs/job-{number:03}.log"))
}
