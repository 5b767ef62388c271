//! Where a running job gets its work from, a little at a time.

use std::ops::Range;
use std::time::Duration;

use super::execute::Task;
use crate::model::{Point, Stretches};

/// What the numbers of an [`Assignment`] count.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Unit<'a> {
    /// Whole replications.
    Replication,
    /// Stretches of this replication.
    Stretch(u64),
    /// Nothing: the one piece of work is to join these stretches into this replication.
    Join(u64, &'a Stretches),
}

/// Some work on one point.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Assignment<'a> {
    /// Tells it from the feed's other assignments.
    pub label: usize,
    /// The point.
    pub point: &'a Point,
    /// What `range` counts.
    pub unit: Unit<'a>,
    /// Which of them to run.
    pub range: Range<u64>,
    /// Whether each runs on all threads, instead of several side by side.
    pub shares_threads: bool,
    /// The time predicted for each.
    pub seconds: f64,
    /// The job that it was planned for, if that is another.
    pub taken_from: Option<u32>,
}

impl<'a> Assignment<'a> {
    /// A job's own work, on one thread for each unit, with no prediction.
    pub fn new(label: usize, point: &'a Point, unit: Unit<'a>, range: Range<u64>) -> Self {
        Self { label, point, unit, range, shares_threads: false, seconds: 0.0, taken_from: None }
    }

    pub(super) fn count(&self) -> u64 {
        self.range.end.saturating_sub(self.range.start)
    }
}

/// A source of work. It is called by one thread at a time, and the others wait meanwhile.
pub trait Feed<'a>: Send {
    /// Called when a thread is free and all earlier work has been begun. Nothing ends the job.
    fn more(&mut self) -> Vec<Assignment<'a>>;

    /// Whether the job would leave some of its own share undone if it ended now.
    fn has_own_work(&self) -> bool;

    /// `count` units of an assignment have finished, or failed with this message, and kept threads busy so long.
    fn ended(
        &mut self,
        _of: &Assignment<'a>,
        _count: u64,
        _busy: Duration,
        _failure: Option<&str>,
    ) {
    }

    /// Asked before each block, and after each sign of life that the part gives. No stops the job.
    fn may_go_on(&mut self, _has_shown_life: bool) -> bool {
        true
    }

    /// The longest that the part may go without a sign of life.
    fn heartbeat(&self) -> Duration {
        Duration::MAX
    }
}

/// Work that is all known at the start.
impl<'a> Feed<'a> for Vec<Assignment<'a>> {
    fn more(&mut self) -> Self {
        std::mem::take(self)
    }

    fn has_own_work(&self) -> bool {
        !self.is_empty()
    }
}

/// Separate replications use threads best. Only those too few to go round share them.
pub fn are_too_few<'a>(work: impl Iterator<Item = (&'a Point, u64)>, threads: usize) -> bool {
    let splittable = work.filter(|(point, _)| point.model().is_parallel());
    splittable.fold(0, |sum: u64, (_, count)| sum.saturating_add(count)) < threads as u64
}

/// Each task under its index, those that share threads first.
pub(super) fn assignments<'a>(tasks: &[Task<'a>], threads: usize) -> Vec<Assignment<'a>> {
    let assign = |(label, task): (usize, &Task<'a>)| {
        Assignment::new(label, task.point, Unit::Replication, task.replications.clone())
    };
    let mut all: Vec<_> = tasks.iter().enumerate().map(assign).collect();
    let are_few = are_too_few(all.iter().map(|one| (one.point, one.count())), threads);
    all.iter_mut().for_each(|one| one.shares_threads = are_few && one.point.model().is_parallel());
    all.sort_by_key(|one| !one.shares_threads);
    all
}
