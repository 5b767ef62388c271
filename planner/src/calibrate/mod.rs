//! Timing a dry run on this machine.

mod dry_run;
pub(crate) mod setup;

use std::ops::ControlFlow;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::Result;
pub(crate) use dry_run::Budget;
use dry_run::is_real_work;
use xsweep_worker::{Event, Outcome, PartWriter, Record, RunError, Settings, Task, Usage, execute};

use crate::cost::{Catalogue, Timing};
use crate::store::collected::Holding;

pub(crate) const DEFAULT_BUDGET: &str = "10s";
pub(crate) const UNASKED: Budget = Budget { seconds: 10.0, thrifty: true };

/// Times the points that `wanted` picks, on one thread, into `part`. Our own models' results are
/// dropped; those of a user's program are kept, so that no call of it is made twice.
pub(crate) fn calibrate(
    catalogue: &Catalogue<'_>,
    holdings: &[Holding<'_>],
    wanted: impl Fn(usize) -> bool,
    budget: Budget,
    settings: &Settings,
    part: PartWriter,
) -> Result<Outcome> {
    let left = holdings.iter().enumerate().map(|(place, holding)| match wanted(place) {
        true if is_real_work(holding.point.model()) => holding.left(),
        true => holding.replications,
        false => 0,
    });
    let (used, settings) = (vec![0; holdings.len()], settings.clone());
    let mut bench = Machine { holdings, used, settings, part, begun: Instant::now() };
    dry_run::dry_run(catalogue, left.collect(), budget, &mut bench)?;
    let outcome = if bench.settings.stop.load(Relaxed) { Outcome::Stopped } else { Outcome::Done };
    bench.part.finish(outcome)?;
    Ok(outcome)
}

struct Machine<'a> {
    holdings: &'a [Holding<'a>],
    /// For each point, the first replication that no probe has run.
    used: Vec<u64>,
    settings: Settings,
    part: PartWriter,
    begun: Instant,
}

impl dry_run::Bench for Machine<'_> {
    fn elapsed(&self) -> f64 {
        if self.settings.stop.load(Relaxed) {
            f64::INFINITY
        } else {
            self.begun.elapsed().as_secs_f64()
        }
    }

    fn probe(&mut self, place: usize, count: u64, limit: f64) -> Result<Option<Timing>> {
        let holding @ Holding { point, replications, .. } = &self.holdings[place];
        let (keep, mut first) = (is_real_work(point.model()), self.used[place]);
        if keep {
            let Some(gap) = holding.missing_of(first..*replications).into_iter().next() else {
                return Ok(None);
            };
            first = gap.start;
        }
        self.used[place] = first + count;
        self.settings.threads = 1;
        self.settings.deadline = Some(Instant::now() + Duration::from_secs_f64(limit));
        let (mut done, mut total, mut blocks, mut other) = (0, Usage::default(), Vec::new(), None);
        execute(&[Task { point, replications: first..first + count }], &self.settings, |event| {
            match event {
                Event::Finished { block, usage, .. } => {
                    done += block.replications().count() as u64;
                    total += usage;
                    blocks.extend(keep.then_some(block));
                }
                Event::Tick => {}
                event => other = Some(event),
            }
            ControlFlow::Continue(())
        })?;
        let point = (*point).clone();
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
        self.part.append(&record)?;
        Ok(timing)
    }
}
