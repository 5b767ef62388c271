//! One job of a plan, as its script runs it.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use xsweep_worker::{Outcome, PartWriter, Settings, Task, run_job};

use super::local::PARENT_VARIABLE;
use crate::calibrate::{Budget, calibrate};
use crate::cost::Catalogue;
use crate::plan::Plan;
use crate::plan::schedule::working_seconds;
use crate::store::Folders;
use crate::store::collected::Collected;

/// Runs what job `number` has left into a new part, and tells `on_failure` of each failure.
pub(crate) fn run(
    plan: &Plan,
    plan_file: &Path,
    number: u32,
    folders: &Folders,
    settings: &Settings,
    on_failure: impl FnMut(&str),
) -> Result<Outcome> {
    let job = plan.job(number).context("the plan has no such job")?;
    let id = plan.job_id(number);
    let mut collected = Collected::new(
        plan.seed,
        plan.points.iter().map(|point| (point, plan.scope(point).replications)),
    );
    // The plan allows for all that was saved before it, and its other jobs do other work.
    let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    let planned = modified(plan_file).and_then(|time| time.checked_sub(Duration::from_secs(60)));
    let (own, sibling) = (id.prefix(), format!(".{}.", plan.id));
    collected.refresh(&folders.parts(), |part| {
        let name = part.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(&own) || (!name.contains(&sibling) && modified(part) >= planned)
    })?;
    let part = PartWriter::create(&folders.parts(), Some(id))?;
    if let Some(stage) = plan.stage {
        let catalogue =
            Catalogue::new(plan.points.iter().map(|point| (&plan.scope(point).axis, point)));
        let own: BTreeSet<_> = job.tasks.iter().map(|task| task.0).collect();
        let seconds = stage.budget_seconds.min(working_seconds(job.walltime_seconds as f64));
        let budget = Budget { seconds, thrifty: false };
        return calibrate(
            &catalogue,
            &collected.holdings,
            |point| own.contains(&point),
            budget,
            settings,
            part,
        );
    }
    let tasks = job.tasks.iter().flat_map(|task| {
        let holding = &collected.holdings[task.0];
        holding
            .coverage
            .missing(task.1..task.2)
            .into_iter()
            .map(|replications| Task { point: holding.point, replications })
    });
    Ok(run_job(&tasks.collect::<Vec<_>>(), settings, part, on_failure)?)
}

/// Under a local `xsweep run`, arranges to stop if that is killed. Gives whether there is one.
pub(crate) fn stop_with_driver(settings: &Settings) -> bool {
    let Some(driver) = std::env::var(PARENT_VARIABLE).ok().and_then(|pid| pid.parse::<u32>().ok())
    else {
        return false;
    };
    let stop = settings.stop.clone();
    std::thread::spawn(move || {
        while std::os::unix::process::parent_id() == driver {
            std::thread::sleep(Duration::from_millis(100));
        }
        stop.store(true, Relaxed);
    });
    true
}
