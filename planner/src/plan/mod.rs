//! A round of jobs, as stored in `plan.json`.

pub(crate) mod outline;
pub(crate) mod schedule;
pub(crate) mod script;
mod stretch;
mod task;
pub(crate) mod write;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xsweep_worker::{JobId, Model, Point};

use self::task::is_default;
pub(crate) use self::task::{Cost, Task, Unit};
use crate::batch::{Nodes, System};
use crate::split::Method;
use crate::sweep::Axis;
use crate::sweep::grid::MAX_NODES;
use crate::text::counted;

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

/// What its workers claim their work by.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sharing {
    /// The nodes of one job always help each other.
    pub(crate) between_jobs: bool,
    /// The seconds of silence after which a worker's calls may be run again.
    pub(crate) silence: f64,
    /// What every job asks for on each node, if the user chose that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) memory_mib: Option<u64>,
    /// Of each point.
    pub(crate) costs: Vec<Cost>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The version of xsweep that made it.
    pub(crate) version: String,
    pub(crate) sweep: String,
    /// Of [`Sweep::wording`](crate::sweep::Sweep::wording).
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
    /// Of each node.
    pub(crate) cores: usize,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) nodes: Nodes,
    /// None in a calibration stage. Format 1 also allows none elsewhere, for jobs that work alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sharing: Option<Sharing>,
    /// The digests of the names of parts that it allows for in full, which its jobs need not open.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ended_parts: Vec<String>,
    /// Whether its jobs are to replace results, and so must not count those of other rounds.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) recomputes: bool,
    /// Whether the site has refused a request for memory that the user had not made.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) asks_no_memory: bool,
    /// Whether no call of the sweep's program had succeeded yet.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) is_unproven: bool,
    /// Whether its points and tasks are left out.
    #[serde(skip)]
    pub(crate) is_outline: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) stage: Option<Stage>,
    /// By model.
    pub(crate) scopes: BTreeMap<String, Scope>,
    pub(crate) points: Vec<Point>,
    /// Of each point, where they are not all their scope's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) replications: Vec<u64>,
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
            let is_shared_soundly = |sharing: &Sharing| {
                let is_time = |seconds: f64| seconds > 0.0 && seconds < 1e15;
                sharing.costs.len() == plan.points.len()
                    && sharing.costs.iter().all(|cost| is_time(cost.seconds.into()))
                    && is_time(sharing.silence)
            };
            tasks.all(|task| task.point < plan.points.len() && task.first <= task.end)
                && (1..=MAX_NODES).contains(&plan.nodes.count)
                && plan.sharing.as_ref().is_none_or(is_shared_soundly)
                && plan.points.iter().all(|point| plan.scopes.contains_key(point.model().name()))
        };
        let problem = "is damaged; remove it and plan again: results are kept";
        anyhow::ensure!(plan.as_ref().is_none_or(is_sound), "{} {problem}", path.display());
        Ok(plan)
    }

    pub(crate) fn scope(&self, point: &Point) -> &Scope {
        &self.scopes[point.model().name()]
    }

    /// Each point with the replications that the sweep wants of it.
    pub(crate) fn wanted(&self) -> impl Iterator<Item = (&Point, u64)> {
        let count = |(at, point)| {
            (point, self.replications.get(at).copied().unwrap_or(self.scope(point).replications))
        };
        self.points.iter().enumerate().map(count)
    }

    /// What each of its jobs is billed for.
    pub(crate) fn billed_cores(&self) -> f64 {
        self.cores as f64 * f64::from(self.nodes.count)
    }

    /// As in `4 jobs`, or `4 jobs of 2 whole nodes with 128 cores each`.
    pub(crate) fn describe_jobs(&self, count: usize) -> String {
        let (jobs, Nodes { count: nodes, are_whole, .. }) = (counted(count, "job"), self.nodes);
        let each = if nodes > 1 { " each" } else { "" };
        let nodes = counted(nodes, if are_whole { "whole node" } else { "node" });
        match self.nodes == Nodes::ONE {
            true => jobs,
            false => format!("{jobs} of {nodes} with {}{each}", counted(self.cores, "core")),
        }
    }

    pub(crate) fn shares_work(&self) -> bool {
        self.sharing.as_ref().is_some_and(|sharing| sharing.between_jobs)
    }

    pub(crate) fn silence(&self) -> f64 {
        self.sharing.as_ref().map_or(f64::INFINITY, |sharing| sharing.silence)
    }

    pub(crate) fn cost(&self, task: &Task) -> Cost {
        self.sharing.as_ref().map(|sharing| sharing.costs[task.point]).unwrap_or_default()
    }

    /// Predicted for each of a task's units, on one thread.
    pub(crate) fn seconds(&self, task: &Task) -> f64 {
        let Cost { seconds, stretches, .. } = self.cost(task);
        let parts = if let Unit::Stretch(_) = task.unit { stretches.max(1) } else { 1 };
        f64::from(seconds) / parts as f64
    }

    pub(crate) fn has_side_effects(&self, tasks: &[Task]) -> bool {
        tasks.iter().any(|task| self.points[task.point].model().properties().side_effects)
    }

    pub(crate) fn runs_programs(&self) -> bool {
        let mut models = self.scopes.keys().filter_map(|name| Model::named(name));
        models.any(Model::is_external)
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

    /// The `tail` of a name, if that is one of this plan's.
    pub(crate) fn tail_of<'n>(&self, name: &'n str) -> Option<&'n str> {
        name.rsplit('_').next().filter(|tail| self.batch_name(tail) == name)
    }
}

/// Where a job's own output goes under a batch system. Each of several nodes adds `.NODE`.
pub(crate) fn log_path(round_folder: &Path, number: u32) -> PathBuf {
    round_folder.join(format!("logs/job-{number:03}.log"))
}

/// Holds the exit status of a script that ended without becoming a worker.
pub(crate) fn status_file(number: u32) -> String {
    format!("job-{number:03}.status")
}

/// The log to send a user to: that of a job's first node, if it has several and got so far.
pub(crate) fn telling_log(round_folder: &Path, number: u32) -> PathBuf {
    let own = log_path(round_folder, number);
    Some(own.with_extension("0.log")).filter(|first| first.exists()).unwrap_or(own)
}
