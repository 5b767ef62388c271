//! What was handed to the batch system, a file for each call, and which jobs have left it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::batch::Report;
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
        Ok(Self { folder, submissions, departures })
    }

    fn submission_path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("sent-{name}.json"))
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

    /// Forgets a call that certainly made no job.
    pub(crate) fn forget(&mut self, name: &str) -> Result<()> {
        self.submissions.retain(|other| other.name != name);
        remove(&self.submission_path(name))
    }

    /// Notes or withdraws a departure. Whoever may only read the sweep keeps it in memory.
    pub(crate) fn note_departure(&mut self, job: u32, departure: Option<Departure>) {
        let path = self.folder.join(format!("left-{job}.json"));
        if let Some(departure) = departure {
            let _ = save_json(&path, &departure);
            self.departures.insert(job, departure);
        } else if self.departures.remove(&job).is_some() {
            let _ = remove(&path);
        }
    }
}
