//! Deciding when a sweep needs a dry run, and making it.

use anyhow::{Result, bail};
use xsweep_worker::{Outcome, PartWriter, Settings};

use super::failures::hopeless;
use super::leftovers::unclaimed;
use super::replan::{FAR, reaches};
use super::{Watcher, Workspace};
use crate::calibrate::{self, Budget, Overrun, Terms};
use crate::error::BadInput;
use crate::store;

/// The series that a dry run would tell something new about. Each version of the sweep file gets
/// one unasked dry run, as a sweep with thousands of series is never timed in full.
pub(crate) fn untimed_series(workspace: &Workspace<'_>) -> Vec<bool> {
    let marker = std::fs::read_to_string(workspace.folders.jobs.join("calibrated"));
    let was_tried = marker.is_ok_and(|digest| digest == store::digest(workspace.sweep.wording()));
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
        store::digest(workspace.sweep.wording()),
    )
}

/// Times the series that `wanted` marks, on this machine.
pub(crate) fn time_series(
    workspace: &mut Workspace<'_>,
    wanted: &[bool],
    budget: Budget,
    overrun: Overrun,
    watcher: &dyn Watcher,
) -> Result<()> {
    workspace.provide()?;
    let mut settings = Settings::new(workspace.sweep.seed, 1);
    settings.results = Some(workspace.folders.results.clone());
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
        Terms { budget, overrun, say: &|line| watcher.say(line) },
        &settings,
        part,
    )? != Outcome::Done
    {
        bail!("stopped while calibrating");
    }
    workspace.read_parts()?;
    let own = workspace.collected.attempts.iter().filter(|run| workspace.is_own_dry_run(run));
    if let Some(why) = hopeless(workspace, own) {
        store::results::write(workspace.sweep, &workspace.folders, &workspace.collected)?;
        let failures = workspace.collected.tell_of(&workspace.collected.failed());
        bail!("{why}\n{}", failures.first().map_or("", String::as_str));
    }
    mark_calibrated(workspace)
}

/// Where a sweep is to run.
#[derive(Clone, Copy)]
pub(crate) enum Venue {
    /// On so many threads of this machine.
    Here(usize),
    Grid,
}

/// Makes a short dry run if planning needs one.
pub(crate) fn ensure_timed(
    workspace: &mut Workspace<'_>,
    venue: Venue,
    watcher: &dyn Watcher,
) -> Result<()> {
    let untimed = untimed_series(workspace);
    let has_tried = workspace.collected.attempts.iter().any(|run| workspace.is_own_dry_run(run));
    if !untimed.contains(&true) || has_tried {
        return Ok(());
    }
    let overrun = match venue {
        Venue::Here(threads) => Overrun::with_threads(threads),
        Venue::Grid if workspace.sweep.grid.calibrate_on_grid => {
            bail!(BadInput("nothing is timed, and [grid] says calibrate = \"grid\"; run `xsweep calibrate --grid` first".into()))
        }
        Venue::Grid => Overrun::SHARED,
    };
    watcher.say("Timing a dry run.");
    time_series(workspace, &untimed, calibrate::UNASKED, overrun, watcher)?;
    let collected = &workspace.collected;
    let failed =
        collected.failed_in(collected.attempts.iter().filter(|run| workspace.is_own_dry_run(run)));
    // A run on this machine tells of its failures once, at its end.
    if let (Venue::Grid, Some(first)) = (venue, collected.tell_of(&failed).first()) {
        watcher.say(&format!("warning: in the dry run, {first}"));
    }
    Ok(())
}
