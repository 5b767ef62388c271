//! Joining the stretches of divided replications, here and now where that is quick.

use std::time::{Duration, Instant};

use anyhow::Result;
use xsweep_worker::sharing::{self, Assignment, run_feed};
use xsweep_worker::{PartWriter, Settings};

use super::Workspace;
use crate::machine;

/// What a login node is asked to bear. A join that needs more goes on in a job.
const LONGEST: Duration = Duration::from_secs(30);

/// Joins each replication whose stretches are all saved. Each gets one try in a process.
pub(crate) fn join_ready(workspace: &mut Workspace<'_>) -> Result<()> {
    let Workspace { collected, tried_joins, .. } = workspace;
    let mut joins = Vec::new();
    for (place, holding) in collected.holdings.iter().enumerate() {
        for (replication, held) in holding.ready_to_join() {
            if tried_joins.insert((place, replication)) {
                let unit = sharing::Unit::Join(replication, held);
                joins.push(Assignment::new(joins.len(), holding.point, unit, 0..1));
            }
        }
    }
    if joins.is_empty() {
        return Ok(());
    }
    let mut settings = Settings::new(workspace.sweep.seed, 1);
    (settings.stop, settings.deadline) = (machine::stop_flag()?, Some(Instant::now() + LONGEST));
    // A failure is in the part, where `collect` finds it.
    run_feed(&mut joins, &settings, PartWriter::create(&workspace.folders.parts(), None)?, |_| {})?;
    workspace.read_parts()
}
