//! Deciding when a sweep needs a dry run, and making it.

use anyhow::{Result, bail};
use xsweep_worker::{Outcome, PartWriter, Settings};

use super::leftovers::unclaimed;
use super::replan::{FAR, reaches};
use super::{Watcher, Workspace};
use crate::calibrate::{self, Budget};
use crate::error::BadInput;
use crate::store;

/// The series that a dry run would tell something new about. Each version of the sweep file gets
/// one unasked dry run, as a sweep with thousands of series is never timed in full.
pub(crate) fn untimed_series(workspace: &Workspace<'_>) -> Vec<bool> {
    let marker = std::fs::read_to_string(workspace.folders.jobs.join("calibrated"));
    let was_tried = marker.is_ok_and(|digest| digest == store::digest(&workspace.sweep.text));
    let mut untimed = vec![false; workspace.catalogue.series.len()];
    if !was_tried || workspace.collected.timings.is_empty() {
        let costs = workspace.costs();
        for (series, n) in reaches(&costs, &unclaimed(workspace)) {
            untimed[series] =
                costs.curves[series].as_ref().is_none_or(|curve| n > FAR * curve.span().1);
        }
    }
    untimed
}

pub(super) fn mark_calibrated(workspace: &Workspace<'_>) -> Result<()> {
    store::write_whole(
        &workspace.folders.jobs.join("calibrated"),
        store::digest(&workspace.sweep.text),
    )
}

/// Times the series that `wanted` marks, on this machine.
pub(crate) fn time_series(
    workspace: &mut Workspace<'_>,
    wanted: &[bool],
    budget: Budget,
    watcher: &dyn Watcher,
) -> Result<()> {
    let mut settings = Settings::new(workspace.sweep.seed, 1);
    settings.stop = watcher.stop_flag().clone();
    let grid = &workspace.sweep.grid;
    if workspace.sweep.program().is_some() && !grid.setup.is_empty() {
        settings.environment =
            Some(calibrate::setup::environment(&grid.setup, &workspace.folders.jobs)?);
    }
    let (catalogue, part) =
        (workspace.catalogue, PartWriter::create(&workspace.folders.parts(), None)?);
    let is_wanted = |point: usize| wanted[catalogue.places[point].0];
    if calibrate::calibrate(
        catalogue,
        &workspace.collected.holdings,
        is_wanted,
        budget,
        &settings,
        part,
    )? != Outcome::Done
    {
        bail!("stopped while calibrating");
    }
    mark_calibrated(workspace)?;
    workspace.read_parts()
}

/// Makes a short dry run if planning needs one. `forbidden` is for sites that allow none here.
pub(crate) fn ensure_timed(
    workspace: &mut Workspace<'_>,
    forbidden: bool,
    watcher: &dyn Watcher,
) -> Result<()> {
    let untimed = untimed_series(workspace);
    if !untimed.contains(&true) {
        return Ok(());
    }
    if forbidden {
        bail!(BadInput("nothing is timed, and [grid] says calibrate = \"grid\"; run `xsweep calibrate --grid` first".into()));
    }
    watcher.say("Timing a dry run.");
    time_series(workspace, &untimed, calibrate::UNASKED, watcher)?;
    let failure = workspace
        .collected
        .attempts
        .iter()
        .max_by(|a, b| a.origin.started.total_cmp(&b.origin.started));
    if let Some((point, message)) = failure.and_then(|run| run.failures.first_key_value()) {
        watcher.say(&format!(
            "warning: in the dry run, {}, {message}",
            workspace.catalogue.points[*point]
        ));
    }
    Ok(())
}
