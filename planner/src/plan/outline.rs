//! A large plan without its points and tasks, which a round that is over has no use for.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Job, Plan, Sharing};
use crate::store::{load_json, save_json_lightly};

const FILE: &str = "outline.json";
/// A smaller plan is quick to read whole.
const LEAST_BYTES: u64 = 256 << 10;

#[derive(Serialize, Deserialize)]
struct Stored {
    /// The length of the plan's own file.
    bytes: u64,
    plan: Plan,
}

fn large_size(folder: &Path) -> Option<u64> {
    Some(folder.join(Plan::FILE).metadata().ok()?.len()).filter(|bytes| *bytes >= LEAST_BYTES)
}

/// The outline of a plan that is large.
pub(crate) fn of(plan: &Plan, folder: &Path) -> Option<Plan> {
    Some(folder).filter(|_| !plan.is_outline).and_then(large_size)?;
    let scope_is_used =
        |model: &&String| plan.points.iter().any(|point| point.model().name() == *model);
    Some(Plan {
        version: plan.version.clone(),
        sweep: plan.sweep.clone(),
        sweep_digest: plan.sweep_digest.clone(),
        id: plan.id.clone(),
        folder: plan.folder.clone(),
        sharing: plan.sharing.as_ref().map(|sharing| Sharing { costs: Vec::new(), ..*sharing }),
        ended_parts: Vec::new(),
        is_outline: true,
        scopes: plan
            .scopes
            .iter()
            .filter(|(model, _)| scope_is_used(model))
            .map(|(model, scope)| (model.clone(), scope.clone()))
            .collect(),
        points: Vec::new(),
        jobs: plan.jobs.iter().map(|job| Job { tasks: Vec::new(), ..*job }).collect(),
        replications: Vec::new(),
        ..*plan
    })
}

/// It only saves time, so failing to write it is no error.
pub(super) fn save(plan: &Plan, folder: &Path) {
    if let (Some(plan), Some(bytes)) = (of(plan, folder), large_size(folder)) {
        let _ = save_json_lightly(&folder.join(FILE), &Stored { bytes, plan });
    }
}

/// A round's plan, in outline if it is large. Nothing if the folder has none.
pub(crate) fn load(folder: &Path) -> Result<Option<Plan>> {
    let size = large_size(folder);
    let stored = size.and_then(|_| load_json::<Stored>(&folder.join(FILE)).ok()?);
    if let Some(Stored { plan, .. }) = stored.filter(|stored| Some(stored.bytes) == size) {
        return Ok(Some(Plan { is_outline: true, ..plan }));
    }
    let plan = Plan::load(&folder.join(Plan::FILE))?;
    Ok(plan.inspect(|plan| save(plan, folder)).map(|plan| of(&plan, folder).unwrap_or(plan)))
}
