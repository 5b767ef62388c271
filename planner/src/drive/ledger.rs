//! What was handed to the batch system, a file for each call, and which jobs have left it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::batch::Report;
use crate::plan::Plan;
use crate::store::{list, load_json, remove, save_json};

/// One call of `qsub` or `sbatch`. It is written before the call, and again with the answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Submission {
    /// The job's name, by which it can be found if the answer is lost.
    pub(crate) name: String,
    /// One job, the elements of an array in order, or none for a follow-up job.
    pub(crate) jobs: Vec<u32>,
    /// Seconds since 1970.
    pub(crate) time: f64,
    /// None until the answer is known; empty if the job ran and left before anyone learnt it.
    pub(crate) id: Option<String>,
    /// The `qsub` that is making the call, which outlives a killed driver.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) caller: Option<xsweep_worker::Process>,
}

impl Submission {
    /// Each job with its index in the array, if this is one.
    pub(crate) fn elements(&self) -> impl Iterator<Item = (u32, Option<usize>)> {
        self.jobs.iter().zip(1..).map(|(job, index)| (*job, (self.jobs.len() > 1).then_some(index)))
    }

    /// Whether the system's job under this call's id is ours: a restarted server hands out old
    /// numbers again.
    pub(crate) fn is_named_in(&self, report: &Report) -> bool {
        report.name.is_empty() || report.name.starts_with(&self.name)
    }

    pub(crate) fn known_id(&self) -> Option<&str> {
        self.id.as_deref().filter(|id| !id.is_empty())
    }
}

/// A job that left the batch system without saying that it was done. Kept because systems forget.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Departure {
    /// When that was first seen, in seconds since 1970.
    pub(crate) noticed: f64,
    pub(crate) report: Option<Report>,
}

#[derive(Debug)]
pub(crate) struct Ledger {
    folder: PathBuf,
    /// Oldest first.
    pub(crate) submissions: Vec<Submission>,
    pub(crate) departures: HashMap<u32, Departure>,
}

impl Ledger {
    pub(crate) fn read(round_folder: &Path) -> Result<Self> {
        let folder = round_folder.join("ledger");
        let (mut submissions, mut departures) = (Vec::new(), HashMap::new());
        for file in list(&folder)? {
            let job = file
                .strip_prefix("left-")
                .and_then(|rest| rest.strip_suffix(".json")?.parse().ok());
            if let Some(job) = job {
                departures
                    .extend(load_json(&folder.join(&file))?.map(|departure| (job, departure)));
            } else if file.starts_with("sent-") {
                submissions.extend(load_json::<Submission>(&folder.join(&file))?);
            }
        }
        submissions.sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(Self { folder, submissions, departures })
    }

    fn submission_path(&self, name: &str) -> PathBuf {
        self.folder.join(submission_file(name))
    }

    pub(crate) fn save(&self, submission: &Submission) -> Result<()> {
        save_json(&self.submission_path(&submission.name), submission)
    }

    pub(crate) fn record(&mut self, submission: Submission) -> Result<()> {
        self.save(&submission)?;
        self.submissions.retain(|other| other.name != submission.name);
        self.submissions.push(submission);
        Ok(())
    }

    /// The same for a call that somebody else made. Whoever may only read the sweep keeps it in memory.
    pub(crate) fn adopt(&mut self, submission: Submission) {
        let _ = self.save(&submission);
        self.submissions.retain(|other| other.name != submission.name);
        self.submissions.push(submission);
    }

    /// Forgets a call that certainly made no job.
    pub(crate) fn forget(&mut self, name: &str) -> Result<()> {
        self.submissions.retain(|other| other.name != name);
        remove(&self.submission_path(name))
    }

    /// Notes or withdraws a departure. Whoever may only read the sweep keeps it in memory.
    pub(crate) fn note_departure(&mut self, job: u32, departure: Option<Departure>) {
        let path = self.folder.join(departure_file(job));
        if let Some(departure) = departure {
            let _ = save_json(&path, &departure);
            self.departures.insert(job, departure);
        } else if self.departures.remove(&job).is_some() {
            let _ = remove(&path);
        }
    }
}

fn submission_file(name: &str) -> String {
    format!("sent-{name}.json")
}

fn departure_file(job: u32) -> String {
    format!("left-{job}.json")
}

/// A ledger for a worker, which asks after a few jobs and must not read a file for each of thousands.
#[derive(Debug)]
pub(super) struct Glance {
    folder: PathBuf,
    /// Sorted, with when they were listed.
    files: Option<(Vec<String>, Instant)>,
}

impl Glance {
    const FRESH_FOR: Duration = Duration::from_secs(1);

    pub(super) fn new(round_folder: &Path) -> Self {
        Self { folder: round_folder.join("ledger"), files: None }
    }

    /// Whether the batch system took a job, and has not been seen to let go of it.
    pub(super) fn shows_queued(&mut self, plan: &Plan, job: u32) -> bool {
        let fresh = self.files.take().filter(|(_, listed)| listed.elapsed() < Self::FRESH_FOR);
        let listed = || (list(&self.folder).unwrap_or_default(), Instant::now());
        let (files, _) = self.files.insert(fresh.unwrap_or_else(listed));
        let is_there = |file: &String| files.binary_search(file).is_ok();
        let file = |tail: String| submission_file(&plan.batch_name(&tail));
        // An array is named after its first job.
        let array = (1..=job).rev().map(|first| file(format!("a{first}"))).find(is_there);
        let holds_it = |file: &String| {
            let sent = load_json::<Submission>(&self.folder.join(file)).ok().flatten();
            sent.is_some_and(|sent| sent.id.is_some() && sent.jobs.contains(&job))
        };
        let mut files = [file(job.to_string())].into_iter().filter(is_there).chain(array);
        !is_there(&departure_file(job)) && files.any(|file| holds_it(&file))
    }
}
