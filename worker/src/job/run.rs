//! Running one job into its part.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::blocks::{Block, Coverage, is_run_singly};
use super::execute::Task;
use super::feed::{Assignment, Feed, Unit, assignments};
use super::parts::{Outcome, PartError, PartWriter, Record};
use super::queue::{News, Queue};
use crate::model::{Point, RunError, Settings, Usage};

const SAVE_EVERY: Duration = Duration::from_secs(2);
/// A sign of life loads the file server, so a job gives one less often as it ages, down to this.
const SLOWEST_HEARTBEAT: Duration = Duration::from_secs(10);
/// Less work under way than this is not worth a line.
const NOTABLE_SECONDS: f64 = 0.5;

/// Runs `tasks`, saving as it goes, and tells `on_failure` of each replication that fails.
pub fn run_job(
    tasks: &[Task<'_>],
    settings: &Settings,
    part: PartWriter,
    on_failure: impl FnMut(&str),
) -> Result<Outcome, PartError> {
    run_feed(&mut assignments(tasks, settings.threads), settings, part, on_failure)
}

/// Like [`run_job`], for work that is decided as the job goes.
pub fn run_feed(
    feed: &mut dyn Feed<'_>,
    settings: &Settings,
    part: PartWriter,
    mut on_failure: impl FnMut(&str),
) -> Result<Outcome, PartError> {
    let now = Instant::now();
    let mut job = Job {
        seed: settings.seed,
        part,
        heartbeat: feed.heartbeat().min(SLOWEST_HEARTBEAT),
        allowed: settings
            .deadline
            .map(|end| end.saturating_duration_since(now))
            .unwrap_or_default(),
        left: BTreeMap::new(),
        unsaved: BTreeMap::new(),
        is_sound: true,
        under_way: 0.0,
        saved_at: now,
        shown_at: now,
        synced_at: now,
    };
    let (queue, mut saving) = (Queue::new(feed, settings), Ok(true));
    let started = queue.serve(|letter| {
        if saving.is_ok() {
            let handle = |(assignment, news)| job.handle(&assignment, news, &mut on_failure);
            saving = letter.map_or(Ok(()), handle).and_then(|()| job.keep_up(&queue));
        }
        // Computing what cannot be saved only costs money.
        if matches!(saving, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    saving?;
    if let Err(error) = started {
        on_failure(&error.to_string());
    }
    job.save_all()?;
    let outcome = if job.is_sound && queue.is_finished() {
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

/// Thousands of jobs that flush to disk often strain a file server. Flushing only guards against
/// the death of a node, which may cost a job a tenth of its length.
fn time_between_syncs(length: Duration) -> Duration {
    (length / 10).clamp(Duration::from_secs(10), Duration::from_secs(600))
}

struct Job<'a> {
    seed: u64,
    part: PartWriter,
    heartbeat: Duration,
    /// Its walltime; zero if it has none.
    allowed: Duration,
    /// The replications that each assignment has yet to finish, and those not saved, by label.
    left: BTreeMap<usize, u64>,
    unsaved: BTreeMap<usize, (&'a Point, Coverage, Usage)>,
    /// Whether every finished block could be merged.
    is_sound: bool,
    /// As the part last had it.
    under_way: f64,
    saved_at: Instant,
    shown_at: Instant,
    synced_at: Instant,
}

impl<'a> Job<'a> {
    fn after(&self) -> f64 {
        self.part.age().as_secs_f64()
    }

    fn handle(
        &mut self,
        assignment: &Assignment<'a>,
        news: News,
        on_failure: &mut impl FnMut(&str),
    ) -> Result<(), PartError> {
        let (seed, point, after) = (self.seed, || assignment.point.clone(), self.after());
        let stretch = |replication, stretch, usage, tally| Record::Stretch {
            seed,
            point: point(),
            replication,
            stretch,
            usage,
            tally,
            after,
        };
        let untimed =
            |usage, blocks| Record::Work { seed, point: point(), count: 0, usage, blocks };
        let record = match (news, assignment.unit) {
            (News::Begun, _) => {
                let Some(job) = assignment.taken_from else { return Ok(()) };
                let seconds = assignment.seconds * assignment.count() as f64;
                Record::Took { job, seconds, after }
            }
            (News::Corrected(index, tally), Unit::Join(replication, _)) => {
                stretch(replication, index, None, tally)
            }
            (News::Corrected(..), _) => return Ok(()),
            (News::Ended { range, outcome, fraction, usage }, unit) => match (outcome, unit) {
                (Ok(made), Unit::Replication) => {
                    return self.finish(assignment, Block::new(range, made), usage, on_failure);
                }
                (Ok((tally, _)), Unit::Stretch(of)) => stretch(of, range.start, Some(usage), tally),
                (Ok(made), Unit::Join(of, _)) => untimed(usage, vec![Block::new(of..of + 1, made)]),
                (Err(RunError::Stopped), Unit::Replication) if range.end - range.start > 1 => {
                    return Ok(());
                }
                (Err(RunError::Stopped), Unit::Replication) => {
                    Record::Cut { point: point(), fraction, usage }
                }
                (Err(RunError::Stopped), _) => untimed(usage, Vec::new()),
                (Err(error), unit) => {
                    let replication = match unit {
                        Unit::Replication => range.start,
                        Unit::Stretch(of) | Unit::Join(of, _) => of,
                    };
                    let (point, message) = (point(), error.to_string());
                    on_failure(&format!("{point}, replication {replication}: {message}"));
                    Record::Failure { point, replication, message, usage }
                }
            },
        };
        self.part.append(&record)
    }

    fn finish(
        &mut self,
        assignment: &Assignment<'a>,
        block: Block,
        usage: Usage,
        on_failure: &mut impl FnMut(&str),
    ) -> Result<(), PartError> {
        let Assignment { label, point, .. } = *assignment;
        let left = self.left.entry(label).or_insert(assignment.count());
        *left -= block.replications().count() as u64;
        let fresh = || (point, Coverage::default(), Usage::default());
        let (_, coverage, total) = self.unsaved.entry(label).or_insert_with(fresh);
        *total += usage;
        if let Err(error) = coverage.absorb(point.model(), block) {
            self.is_sound = false;
            on_failure(&error.to_string());
        }
        // Saving an assignment as it ends lets a crash be laid at the door of the next one.
        if *left == 0 || is_run_singly(point.model()) { self.save(label) } else { Ok(()) }
    }

    /// Saves and gives a sign of life when either is due, and tells whether the job may go on.
    fn keep_up(&mut self, queue: &Queue<'_, '_>) -> Result<bool, PartError> {
        if self.saved_at.elapsed() >= SAVE_EVERY {
            self.save_all()?;
        }
        let heartbeat = (self.part.age() / 20).max(SAVE_EVERY).min(self.heartbeat);
        let is_due = self.shown_at.elapsed() >= heartbeat;
        if is_due || self.under_way > 0.0 {
            let seconds = Some(queue.seconds_under_way()).filter(|now| *now >= NOTABLE_SECONDS);
            let seconds = seconds.unwrap_or(0.0);
            // Work that has been saved since must not count twice.
            if seconds < self.under_way || (is_due && seconds > 0.0) {
                self.under_way = seconds;
                self.part.append(&Record::UnderWay { seconds, after: self.after() })?;
            }
        }
        if is_due {
            self.part.show_life();
            self.shown_at = Instant::now();
        }
        if self.synced_at.elapsed() >= time_between_syncs(self.part.age().max(self.allowed)) {
            self.part.sync()?;
            self.synced_at = Instant::now();
        }
        Ok(!is_due || queue.may_go_on())
    }

    fn save(&mut self, label: usize) -> Result<(), PartError> {
        let Some((point, coverage, usage)) = self.unsaved.remove(&label) else { return Ok(()) };
        self.part.append(&Record::Work {
            seed: self.seed,
            point: point.clone(),
            count: coverage.count(),
            usage,
            blocks: coverage.blocks().cloned().collect(),
        })
    }

    fn save_all(&mut self) -> Result<(), PartError> {
        self.saved_at = Instant::now();
        while let Some(&label) = self.unsaved.keys().next() {
            self.save(label)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn site_20_a_job_of_any_length_seldom_flushes_to_disk() {
        let between = |seconds| time_between_syncs(Duration::from_secs(seconds)).as_secs();
        assert_eq!([5, 600, 3600, 86_400].map(between), [10, 60, 360, 600]);
    }
}
