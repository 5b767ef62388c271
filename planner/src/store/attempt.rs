//! How one run of a job went.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use xsweep_worker::{Origin, Outcome, Point, Usage};

use super::failed::Failed;
use crate::cost::Timing;

/// One run of one job, or one calibration.
#[derive(Debug, Default)]
pub(crate) struct Attempt {
    pub(crate) origin: Origin,
    /// The name of its file.
    pub(crate) part: String,
    /// Its last sign of life, in seconds since 1970.
    pub(crate) heard: f64,
    /// How it ended, once its last line and all before it have been read.
    pub(crate) outcome: Option<Outcome>,
    pub(crate) cpu_seconds: f64,
    pub(crate) wall_seconds: f64,
    /// The points of which it finished a replication.
    pub(crate) advanced: HashSet<usize>,
    pub(crate) failed: Vec<Failed>,
    /// The points of which a replication was cut short, and after how many seconds.
    pub(crate) cuts: BTreeMap<usize, f64>,
    /// Whether it finished any replication, or a stretch of one.
    pub(crate) saved: bool,
    /// The predicted seconds of the work that it took from each other job.
    pub(crate) took: BTreeMap<u32, f64>,
    /// The seconds of its run after which it first did so.
    pub(crate) took_after: Option<f64>,
    /// The predicted seconds that its running replications have got through.
    pub(crate) under_way: f64,
    pub(super) lines: u64,
    pub(super) host: Arc<str>,
    /// By a hash of the point, until it has ended.
    pub(super) timing_places: HashMap<u64, usize>,
}

impl Attempt {
    pub(super) fn timing(&self, point: Point, replications: f64, usage: Usage) -> Timing {
        let job = self.origin.job.as_ref().map(|job| (job.round, job.number));
        Timing { point, host: self.host.clone(), job, replications, usage }
    }
}
