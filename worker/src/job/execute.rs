//! Running replications that are known beforehand, and not saved.

use std::io::Write;
use std::ops::{ControlFlow, Range};

use super::blocks::{Block, Coverage};
use super::feed::assignments;
use super::queue::{News, Queue, thread_pool};
use crate::model::{Context, Point, RunError, Settings, Tally, Usage};

/// Some replications of one point.
#[derive(Clone, Debug)]
pub struct Task<'a> {
    /// The point.
    pub point: &'a Point,
    /// Their indices.
    pub replications: Range<u64>,
}

/// What [`execute`] reports. `task` indexes its tasks.
#[derive(Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants explain their fields")]
pub enum Event {
    /// A block is done.
    Finished { task: usize, block: Block, usage: Usage },
    /// A block of `count` replications was stopped, `fraction` of the way through one of them.
    Stopped { task: usize, count: u64, fraction: f64, usage: Usage },
    /// A block that begins at `replication` failed.
    Failed { task: usize, replication: u64, error: RunError, usage: Usage },
    /// Nothing has happened for a moment.
    Tick,
}

/// Runs tasks in order until they are done, `settings` say stop, or `on_event` breaks, which
/// sets the stop flag.
pub fn execute(
    tasks: &[Task<'_>],
    settings: &Settings,
    mut on_event: impl FnMut(Event) -> ControlFlow<()>,
) -> Result<(), RunError> {
    Queue::new(&mut assignments(tasks, settings.threads), settings).serve(|letter| {
        let Some((assignment, news)) = letter else { return on_event(Event::Tick) };
        let News::Ended { range, outcome, fraction, usage } = news else {
            return ControlFlow::Continue(());
        };
        let (task, count) = (assignment.label, range.end - range.start);
        on_event(match outcome {
            Ok(made) => Event::Finished { task, block: Block::new(range, made), usage },
            Err(RunError::Stopped) => Event::Stopped { task, count, fraction, usage },
            Err(error) => Event::Failed { task, replication: range.start, error, usage },
        })
    })
}

/// Runs the first `replications` of one point.
pub fn simulate(point: &Point, replications: u64, settings: &Settings) -> Result<Tally, RunError> {
    let (mut coverage, mut outcome) = (Coverage::default(), Ok(()));
    execute(&[Task { point, replications: 0..replications }], settings, |event| {
        match event {
            _ if outcome.is_err() => {}
            Event::Finished { block, .. } => outcome = coverage.absorb(point.model(), block),
            Event::Failed { error, .. } => outcome = Err(error),
            _ => {}
        }
        ControlFlow::Continue(())
    })?;
    outcome?;
    let tally = coverage.merged(point.model())?;
    tally.filter(|_| coverage.count() == replications).ok_or(RunError::Stopped)
}

/// Runs the first replication of a point and writes its sample path.
pub fn trace(
    point: &Point,
    settings: &Settings,
    out: impl Write + Send,
) -> Result<Tally, RunError> {
    let (simulation, cx) =
        (point.prepare()?, Context::new(&point.stream(), settings, settings.threads));
    let mut out = std::io::BufWriter::with_capacity(1 << 16, out);
    let tally = thread_pool(settings)?.install(|| simulation.trace(&cx, &mut out));
    out.flush()?;
    tally
}

/// One timed replication.
#[derive(Debug)]
pub struct Measured {
    /// Its result.
    pub tally: Tally,
    /// Without reading files and starting threads.
    pub usage: Usage,
    /// What its engine or kernel did.
    pub counts: Vec<(&'static str, u64)>,
}

/// Runs the first replication of a point on all the threads of `settings`.
pub fn measure(point: &Point, settings: &Settings) -> Result<Measured, RunError> {
    let (simulation, cx) =
        (point.prepare()?, Context::new(&point.stream(), settings, settings.threads));
    let (tally, usage) =
        thread_pool(settings)?.install(|| cx.measure(|| simulation.run(0..1, &cx)));
    Ok(Measured { tally: tally?, usage, counts: cx.take_counts() })
}
