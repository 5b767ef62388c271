//! The probe's part on the compute node.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::batch::{Refusal, System, cores_granted};
use crate::sweep::Grid;
use crate::{machine, store};

pub(super) const REPORT: &str = "node.json";
/// The script of a held job, for the node to try to submit.
pub(super) const HELD: &str = "held";
/// A node that is cut off from the server must not use up the probe's walltime.
const TIMEOUT: f64 = 30.0;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Node {
    pub(super) host: String,
    pub(super) cores: usize,
    pub(super) all_cores: usize,
    /// None where nothing limits it.
    pub(super) memory_mib: Option<u64>,
    pub(super) is_exclusive: bool,
    /// None if a passing limit or a lost answer hid that.
    pub(super) may_submit: Option<bool>,
    pub(super) refusal: Option<String>,
    /// The held job, if the node could not take it back.
    pub(super) left_behind: Option<String>,
}

pub(crate) fn report(system: System, folder: &Path) -> Result<()> {
    let mut grid = Grid::default();
    grid.timeout = TIMEOUT;
    let client = grid.client(system);
    let (grant, sent) = (client.grant(), client.submit(folder, HELD, &[], |_| {}));
    let node = Node {
        host: xsweep_worker::Process::current().host,
        cores: grant.cores.unwrap_or_else(cores_granted),
        all_cores: machine::all_cores(),
        memory_mib: grant.memory_mib.or(machine::memory_limit().map(|bytes| bytes >> 20)),
        is_exclusive: grant.is_exclusive,
        may_submit: match &sent {
            Err(Refusal::ForNow(why)) if !why.contains("connect") && !why.contains("contact") => {
                None
            }
            sent => Some(sent.is_ok()),
        },
        refusal: sent
            .as_ref()
            .err()
            .and_then(|why| why.to_string().lines().next().map(str::to_owned)),
        left_behind: sent.ok().filter(|id| client.cancel(&[id]).is_err()),
    };
    store::save_json(&folder.join(REPORT), &node)
}
