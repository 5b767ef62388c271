//! Timing a dry run on this machine.

mod dry_run;
pub(crate) mod setup;
pub(crate) mod trial;

use std::ops::{ControlFlow, Range};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::Result;
pub(crate) use dry_run::Budget;
use dry_run::is_real_work;
use xsweep_worker::{
    Event, Outcome, PartWriter, Point, Record, RunError, Settings, Task, Usage, execute,
};

use self::trial::Trial;
use crate::cost::{Catalogue, Timing};
use crate::store::collected::Holding;

pub(crate) const DEFAULT_BUDGET: &str = "10s";
pub(crate) const UNASKED: Budget = Budget { seconds: 10.0, thrifty: true };

/// What becomes of a call of a user's program that outlasts the budget. Its result is kept, so
/// ending it would waste all that it has done.
#[derive(Clone, Copy)]
pub(crate) struct Overrun {
    /// Seconds for which it may run.
    pub(crate) patience: f64,
    /// Threads that would idle meanwhile, and so make other calls.
    pub(crate) spare_threads: usize,
}

impl Overrun {
    /// On a machine that may be a login node.
    pub(crate) const SHARED: Self = Self { patience: 600.0, spare_threads: 0 };

    /// Where the sweep is to run anyway.
    pub(crate) fn with_threads(threads: usize) -> Self {
        Self { patience: f64::INFINITY, spare_threads: threads.saturating_sub(1) }
    }
}

/// A dry run's budget, and whom it tells that it is running over.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    pub(crate) budget: Budget,
    pub(crate) overrun: Overrun,
    pub(crate) say: &'a dyn Fn(&str),
}

/// Whether the sweep has a program, and no call of that has succeeded.
pub(crate) fn is_unproven(holdings: &[Holding<'_>]) -> bool {
    let mut calls =
        holdings.iter().filter(|holding| is_real_work(holding.point.model())).peekable();
    calls.peek().is_some() && !calls.any(Holding::is_begun)
}

/// Times the points that `wanted` picks, on one thread, into `part`. Our own models' results are
/// dropped; those of a user's program are kept, so that no call of it is made twice.
pub(crate) fn calibrate(
    catalogue: &Catalogue<'_>,
    holdings: &[Holding<'_>],
    wanted: impl Fn(usize) -> bool,
    terms: Terms<'_>,
    settings: &Settings,
    part: PartWriter,
) -> Result<Outcome> {
    let left = holdings.iter().enumerate().map(|(place, holding)| match wanted(place) {
        true if is_real_work(holding.point.model()) => holding.left(),
        true => holding.replications,
        false => 0,
    });
    let left: Vec<_> = left.collect();
    let mut bench = Machine {
        catalogue,
        holdings,
        used: left.iter().map(|left| if *left == 0 { u64::MAX } else { 0 }).collect(),
        settings: Settings::clone(settings),
        part,
        terms,
        trial: Trial::new(is_unproven(holdings)),
        begun: Instant::now(),
    };
    dry_run::dry_run(catalogue, left, terms.budget, &mut bench)?;
    let outcome = if bench.settings.stop.load(Relaxed) { Outcome::Stopped } else { Outcome::Done };
    bench.part.finish(outcome)?;
    Ok(outcome)
}

struct Machine<'a> {
    catalogue: &'a Catalogue<'a>,
    holdings: &'a [Holding<'a>],
    /// For each point, the first replication that no probe has run.
    used: Vec<u64>,
    settings: Settings,
    part: PartWriter,
    terms: Terms<'a>,
    trial: Trial,
    begun: Instant,
}

impl dry_run::Bench for Machine<'_> {
    fn elapsed(&self) -> f64 {
        if self.settings.stop.load(Relaxed) || self.trial.has_failed(trial::CALLS) {
            f64::INFINITY
        } else {
            self.begun.elapsed().as_secs_f64()
        }
    }

    fn has_only_failed(&self) -> bool {
        self.trial.has_failed(1)
    }

    fn probe(&mut self, place: usize, count: u64, limit: f64) -> Result<Option<Timing>> {
        let Some(range) = self.take(place, count) else { return Ok(None) };
        let point = self.holdings[place].point;
        if is_real_work(point.model()) {
            return self.call(point, range, limit);
        }
        let events = run(&[Task { point, replications: range }], &self.within(limit, 1))?;
        self.save(point, events)
    }
}

impl<'a> Machine<'a> {
    /// The next replications of a point; of a program's, only one that is missing.
    fn take(&mut self, place: usize, count: u64) -> Option<Range<u64>> {
        let (holding, mut first) = (&self.holdings[place], self.used[place]);
        if is_real_work(holding.point.model()) {
            first = holding
                .missing_of(first.min(holding.replications)..holding.replications)
                .first()?
                .start;
        }
        self.used[place] = first.checked_add(count)?;
        Some(first..first + count)
    }

    /// Settings that end after so many seconds, or with the job.
    fn within(&self, seconds: f64, threads: usize) -> Settings {
        let end = Duration::try_from_secs_f64(seconds).ok().map(|limit| Instant::now() + limit);
        let mut settings = self.settings.clone();
        (settings.threads, settings.deadline) =
            (threads, end.into_iter().chain(settings.deadline).min());
        settings
    }

    fn call(
        &mut self,
        point: &'a Point,
        replications: Range<u64>,
        limit: f64,
    ) -> Result<Option<Timing>> {
        let Overrun { patience, spare_threads } = self.terms.overrun;
        let settings = self.within(patience.max(limit), 1);
        let (sender, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let first = scope.spawn(move || {
                let _until_it_ends = sender;
                run(&[Task { point, replications }], &settings)
            });
            if ended.recv_timeout(Duration::from_secs_f64(limit.max(1.0)))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                (self.terms.say)(
                    "A call is outlasting the dry run; waiting for it, since its result is kept.",
                );
                self.keep_busy((spare_threads + 1).saturating_sub(point.cores()))?;
            }
            self.save(point, first.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
        })
    }

    /// Makes as many of the smallest calls as fit on these threads at once.
    fn keep_busy(&mut self, threads: usize) -> Result<()> {
        let mut places: Vec<_> = (0..self.holdings.len())
            .filter(|place| is_real_work(self.holdings[*place].point.model()))
            .collect();
        places.sort_by(|a, b| self.catalogue.places[*a].1.total_cmp(&self.catalogue.places[*b].1));
        let (mut tasks, mut free) = (Vec::new(), threads);
        for place in places {
            let point = self.holdings[place].point;
            while point.cores() <= free
                && let Some(replications) = self.take(place, 1)
            {
                free -= point.cores();
                tasks.push(Task { point, replications });
            }
        }
        for event in run(&tasks, &self.within(f64::INFINITY, threads.max(1)))? {
            if let Event::Finished { task, .. }
            | Event::Stopped { task, .. }
            | Event::Failed { task, .. } = event
            {
                self.save(tasks[task].point, vec![event])?;
            }
        }
        Ok(())
    }

    /// Writes what became of some replications of one point, and gives their timing.
    fn save(&mut self, point: &Point, events: Vec<Event>) -> Result<Option<Timing>> {
        let (keep, point) = (is_real_work(point.model()), point.clone());
        let (mut done, mut total, mut blocks, mut other) = (0, Usage::default(), Vec::new(), None);
        for event in events {
            if let Event::Finished { block, usage, .. } = event {
                done += block.replications().count() as u64;
                total += usage;
                blocks.extend(keep.then_some(block));
            } else {
                other = Some(event);
            }
        }
        let timing = |replications, usage| Timing {
            point: point.clone(),
            host: "".into(),
            job: None,
            replications,
            usage,
        };
        let (timing, record) = match other {
            Some(Event::Failed { error: error @ RunError::Param(_), .. }) => {
                return Err(error.into());
            }
            Some(Event::Failed { replication, error, usage, .. }) => {
                (None, Record::Failure { point, replication, message: error.to_string(), usage })
            }
            _ if done > 0 => (
                Some(timing(done as f64, total)),
                Record::Work { seed: self.settings.seed, point, count: done, usage: total, blocks },
            ),
            Some(Event::Stopped { fraction, usage, .. }) => {
                (Some(timing(fraction.min(0.999), usage)), Record::Cut { point, fraction, usage })
            }
            _ => return Ok(None),
        };
        match &record {
            Record::Failure { message, .. } if keep => self.trial.note(Some(message)),
            Record::Work { .. } if keep => self.trial.note(None),
            _ => {}
        }
        self.part.append(&record)?;
        Ok(timing)
    }
}

fn run(tasks: &[Task<'_>], settings: &Settings) -> Result<Vec<Event>, RunError> {
    let mut events = Vec::new();
    execute(tasks, settings, |event| {
        events.extend((!matches!(event, Event::Tick)).then_some(event));
        ControlFlow::Continue(())
    })?;
    Ok(events)
}
