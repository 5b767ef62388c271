//! Running one job into its part.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::blocks::{Coverage, is_run_singly};
use super::execute::{Event, Task, execute};
use super::parts::{Outcome, PartError, PartWriter, Record};
use crate::model::{Settings, Usage};

const SAVE_EVERY: Duration = Duration::from_secs(2);

/// Runs `tasks`, saving as it goes, and tells `on_failure` of each replication that fails.
pub fn run_job(
    tasks: &[Task<'_>],
    settings: &Settings,
    part: PartWriter,
    mut on_failure: impl FnMut(&str),
) -> Result<Outcome, PartError> {
    let mut job = Job {
        tasks,
        seed: settings.seed,
        part,
        left: tasks.iter().map(|task| task.replications.end - task.replications.start).collect(),
        unsaved: BTreeMap::new(),
        saved_at: Instant::now(),
    };
    let mut saving = Ok(());
    let started = execute(tasks, settings, |event| {
        if saving.is_ok() {
            saving = job.handle(event, &mut on_failure);
        }
        // Computing what cannot be saved only costs money.
        if saving.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    saving?;
    if let Err(error) = started {
        on_failure(&error.to_string());
    }
    job.save_all()?;
    let outcome = if job.left.iter().all(|left| *left == 0) {
        Outcome::Done
    } else if settings.stop.load(Relaxed) {
        Outcome::Stopped
    } else if settings.should_stop() {
        Outcome::OutOfTime
    } else {
        Outcome::Failed
    };
    job.part.finish(outcome)?;
    Ok(outcome)
}

struct Job<'a> {
    tasks: &'a [Task<'a>],
    seed: u64,
    part: PartWriter,
    left: Vec<u64>,
    unsaved: BTreeMap<usize, (Coverage, Usage)>,
    saved_at: Instant,
}

impl Job<'_> {
    fn handle(&mut self, event: Event, on_failure: &mut impl FnMut(&str)) -> Result<(), PartError> {
        match event {
            Event::Finished { task, block, usage } => {
                let (model, range) = (self.tasks[task].point.model(), block.replications());
                let (coverage, total) = self.unsaved.entry(task).or_default();
                *total += usage;
                match coverage.absorb(model, block) {
                    Ok(()) => self.left[task] -= range.end - range.start,
                    Err(error) => on_failure(&error.to_string()),
                }
                // Saving a task as it ends lets a crash be laid at the door of the next one.
                if self.left[task] == 0 || is_run_singly(model) {
                    self.save(task)?;
                }
            }
            Event::Stopped { task, count: 1, fraction, usage } => {
                let point = self.tasks[task].point.clone();
                self.part.append(&Record::Cut { point, fraction, usage })?;
            }
            Event::Failed { task, replication, error, usage } => {
                let (point, message) = (self.tasks[task].point.clone(), error.to_string());
                on_failure(&format!("{point}, replication {replication}: {message}"));
                self.part.append(&Record::Failure { point, replication, message, usage })?;
            }
            Event::Stopped { .. } | Event::Tick => {}
        }
        if self.saved_at.elapsed() >= SAVE_EVERY {
            self.save_all()?;
            self.part.sync()?;
        }
        Ok(())
    }

    fn save(&mut self, task: usize) -> Result<(), PartError> {
        let Some((coverage, usage)) = self.unsaved.remove(&task) else { return Ok(()) };
        self.part.append(&Record::Work {
            seed: self.seed,
            point: self.tasks[task].point.clone(),
            count: coverage.count(),
            usage,
            blocks: coverage.blocks().cloned().collect(),
        })
    }

    fn save_all(&mut self) -> Result<(), PartError> {
        self.saved_at = Instant::now();
        while let Some(&task) = self.unsaved.keys().next() {
            self.save(task)?;
        }
        Ok(())
    }
}
