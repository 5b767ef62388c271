//! The paper's staged calibration, as small jobs: one up to a size m, two up to 1.5m and four up
//! to 2m, where 2m is the sweep's largest size. Each stage is split by the fit of those before.

use anyhow::Result;

use super::Workspace;
use super::dry_run::mark_calibrated;
use super::leftovers::unclaimed;
use super::replan::{Options, add_round};
use super::state::State;
use crate::plan::schedule::Request;
use crate::plan::write::Draft;
use crate::plan::{Job, Stage, Task};
use crate::split::{Item, Method, split};
use crate::store;

/// Each stage's jobs, and its reach as a share of the largest size.
const STAGES: [(usize, f64); 3] = [(1, 0.5), (2, 0.75), (4, 1.0)];

/// How many stages have been planned for this sweep file, if the newest round is one.
pub(crate) fn stages_planned(workspace: &Workspace<'_>) -> usize {
    let plan = workspace.rounds.last().map(|round| &round.plan);
    let plan = plan.filter(|plan| plan.sweep_digest == store::digest(workspace.sweep.wording()));
    plan.and_then(|plan| plan.stage).map_or(0, |stage| stage.number)
}

/// Plans the next stage; false when there is none.
pub(super) fn plan_stage(
    workspace: &mut Workspace<'_>,
    options: Options,
    budget_seconds: f64,
) -> Result<bool> {
    plan_after(stages_planned(workspace), workspace, options, budget_seconds)
}

/// Starts a new ramp if the last one has run to its end. Needs a recent survey.
pub(crate) fn begin_again_if_over(
    workspace: &mut Workspace<'_>,
    options: Options,
    budget_seconds: f64,
) -> Result<()> {
    let is_open = |state: State| state.is_active() || state == State::Planned;
    if stages_planned(workspace) == STAGES.len()
        && !workspace.standings().any(|job| is_open(job.state))
    {
        plan_after(0, workspace, options, budget_seconds)?;
    }
    Ok(())
}

fn plan_after(
    done: usize,
    workspace: &mut Workspace<'_>,
    options: Options,
    budget_seconds: f64,
) -> Result<bool> {
    let catalogue = workspace.catalogue;
    let mut left = unclaimed(workspace);
    let Some(&(count, reach)) = STAGES.get(done).filter(|_| !left.is_empty()) else {
        mark_calibrated(workspace)?;
        return Ok(false);
    };
    let mut previous_series = None;
    left.retain(|left| {
        let (series, n) = catalogue.places[left.point];
        let largest =
            catalogue.series[series].points.last().map_or(n, |point| catalogue.places[*point].1);
        previous_series.replace(series) != Some(series) || n <= reach * largest
    });
    let weights = workspace.weights();
    let items: Vec<_> = left
        .iter()
        .map(|left| Item { count: left.count(), seconds: weights[left.point] })
        .collect();
    let walltime = 60 * (1.2 * budget_seconds / 60.0 + 1.0).ceil() as u64;
    // A call is not cut short, and nothing tells for sure how long one takes.
    let walltime = if workspace.sweep.program().is_some() { u64::MAX } else { walltime };
    let jobs = split(&items, count, Method::EqualArea).jobs.into_iter().map(|shares| {
        let points = shares.iter().map(|share| &left[share.item]);
        Job {
            predicted_seconds: budget_seconds,
            walltime_seconds: walltime,
            memory_mib: None,
            tasks: points
                .flat_map(|left| {
                    left.ranges.iter().map(|range| Task::new(left.point, left.unit, range.clone()))
                })
                .collect(),
        }
    });
    let stage = Some(Stage { number: done + 1, budget_seconds });
    let request = Request { method: Method::EqualArea, ..options.request };
    let (jobs, costs) = (jobs.collect(), Default::default());
    let draft = Draft { jobs, costs, request, system: options.system, stage };
    add_round(workspace, draft)?;
    Ok(true)
}
