//! How the jobs of a round help each other, with nothing between them but a folder.
//!
//! Each worker's list is cut into pieces, alike by everybody. Whoever runs a piece first claims it,
//! by creating a file that must not exist yet. That is the one act that NFS decides at once and for
//! all nodes; whatever is read may be a minute old, and only guides the choice. No clock is ever
//! compared with another's.
//!
//! The rules see the folder through [`Board`] and [`Outlook`], and are told the time.

mod helper;
mod pieces;
mod reclaim;
mod shelf;
mod silence;
#[cfg(test)]
pub(crate) mod simulated;
#[cfg(test)]
mod tests;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xsweep_worker::{Outcome, Process};

pub(crate) use self::helper::{Helper, Limits, Next, Ticket};
pub(crate) use self::pieces::longest_piece;
pub(crate) use self::reclaim::reclaim;
pub(crate) use self::silence::Silences;
use crate::plan::Task;

/// The share of one node of one job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct List {
    pub(crate) job: u32,
    pub(crate) node: u32,
}

/// The name of a claim. A piece passes to a new holder by a claim of the next turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Slot {
    pub(crate) list: List,
    pub(crate) piece: usize,
    pub(crate) turn: u32,
}

impl Slot {
    fn next(self) -> Self {
        Self { turn: self.turn + 1, ..self }
    }
}

/// What a claim says.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Claim {
    /// None where the piece went to a later round.
    pub(crate) worker: Option<Worker>,
}

/// One run of a job on one node, as it stood when it made a claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Worker {
    pub(crate) job: u32,
    pub(crate) node: Option<u32>,
    /// The name of its part.
    pub(crate) part: String,
    pub(crate) process: Process,
    /// How often it has been silent for long, as when suspended. Silence before a claim is no
    /// reason to take that claim away.
    pub(crate) lapses: u32,
    /// The predicted seconds of work that it gets through in a second.
    pub(crate) pace: f64,
}

/// What can be seen of a worker.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pulse {
    /// Changes with each sign of life.
    pub(crate) mark: u64,
    pub(crate) outcome: Option<Outcome>,
    /// Known only on its own host.
    pub(crate) is_alive: Option<bool>,
}

/// A round's claims.
pub(crate) trait Board {
    /// Makes a claim, unless somebody has. Always up to date.
    fn claim(&mut self, slot: Slot, claim: &Claim) -> Result<bool>;

    /// The claims on a list that can be seen yet.
    fn slots(&mut self, list: List) -> Vec<Slot>;

    fn read(&mut self, slot: Slot) -> Option<Claim>;
}

/// What else a worker can find out about its round.
pub(crate) trait Outlook: Board {
    /// Whether the ledger shows a job as submitted, and not as gone.
    fn is_queued(&mut self, job: u32) -> bool;

    fn pulse(&mut self, worker: &Worker) -> Pulse;

    /// What is left of `tasks`, after reading what these workers have saved.
    fn unsaved(&mut self, workers: &[Worker], tasks: &[Task]) -> Vec<Task>;
}
