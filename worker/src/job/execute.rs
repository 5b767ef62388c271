//! Running replications on threads, in blocks short enough to save and to stop between.

use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::blocks::{Block, Coverage, is_run_singly, leading_block};
use crate::model::{AnySimulation, Context, ParamError, Point, RunError, Settings, Tally, Usage};
use crate::parallel::lock;

/// Blocks grow to about this long: overhead vanishes, and threads still end together.
const BLOCK_TIME: Duration = Duration::from_millis(40);
const TICK: Duration = Duration::from_millis(200);
/// A task is dropped after this many of its blocks fail.
const FAILURES_PER_TASK: u32 = 3;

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
    let pool = thread_pool(settings)?;
    // Separate replications use threads best. Only those too few to go round share them.
    let splittable = |task: &&Task<'_>| task.point.model().info.parallel;
    let count: u64 =
        tasks.iter().filter(splittable).map(|t| t.replications.end - t.replications.start).sum();
    let share_threads = count < settings.threads as u64;
    let (shared, separate): (Vec<_>, Vec<_>) =
        (0..tasks.len()).partition(|&task| share_threads && splittable(&&tasks[task]));
    let (sender, events) = mpsc::sync_channel(256);
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            Queue::new(tasks, shared).drain(settings, settings.threads, &sender);
            let queue = Queue::new(tasks, separate);
            rayon::broadcast(|_| queue.drain(settings, 1, &sender));
        });
        loop {
            let event = match events.recv_timeout(TICK) {
                Ok(event) => event,
                Err(RecvTimeoutError::Timeout) => Event::Tick,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            if on_event(event).is_break() {
                settings.stop.store(true, Relaxed);
            }
        }
    });
    Ok(())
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
        (point.prepare()?, Context::new(&point.identity(), settings, settings.threads));
    let mut out = std::io::BufWriter::with_capacity(1 << 16, out);
    let tally = thread_pool(settings)?.install(|| simulation.trace(&cx, &mut out));
    out.flush()?;
    tally
}

fn thread_pool(settings: &Settings) -> Result<rayon::ThreadPool, RunError> {
    rayon::ThreadPoolBuilder::new().num_threads(settings.threads).build().map_err(|error| {
        RunError::Failed(format!("cannot start {} threads: {error}", settings.threads))
    })
}

type Prepared = OnceLock<Result<Box<dyn AnySimulation>, ParamError>>;

/// Hands out blocks, task after task.
struct Queue<'a> {
    tasks: &'a [Task<'a>],
    state: Mutex<(std::vec::IntoIter<usize>, Option<Current>)>,
}

/// The task being handed out.
struct Current {
    task: usize,
    left: Range<u64>,
    block_limit: u64,
    failures: u32,
    simulation: Arc<Prepared>,
}

impl<'a> Queue<'a> {
    fn new(tasks: &'a [Task<'a>], order: Vec<usize>) -> Self {
        Self { tasks, state: Mutex::new((order.into_iter(), None)) }
    }

    fn next_block(&self) -> Option<(usize, Range<u64>, Arc<Prepared>)> {
        let (order, current) = &mut *lock(&self.state);
        loop {
            if let Some(now) = current
                && !now.left.is_empty()
                && now.failures < FAILURES_PER_TASK
            {
                let block = leading_block(&now.left, now.block_limit);
                now.left.start = block.end;
                return Some((now.task, block, now.simulation.clone()));
            }
            let task = order.next()?;
            let (left, simulation) = (self.tasks[task].replications.clone(), Arc::default());
            *current = Some(Current { task, left, block_limit: 1, failures: 0, simulation });
        }
    }

    fn update(&self, task: usize, change: impl FnOnce(&mut Current)) {
        let (_, current) = &mut *lock(&self.state);
        if let Some(now) = current.as_mut().filter(|now| now.task == task) {
            change(now);
        }
    }

    fn drain(&self, settings: &Settings, threads: usize, events: &SyncSender<Event>) {
        while !settings.should_stop()
            && let Some((task, range, simulation)) = self.next_block()
        {
            let (point, count) = (self.tasks[task].point, range.end - range.start);
            let simulation = simulation.get_or_init(|| point.check_files().and(point.prepare()));
            let cx = Context::new(&point.identity(), settings, threads);
            let run = || simulation.as_ref().map_err(Clone::clone)?.run(range.clone(), &cx);
            let (outcome, usage) = cx.measure(|| {
                // One point's bug must not cost the job its other points.
                catch_unwind(AssertUnwindSafe(run))
                    .unwrap_or_else(|_| Err(RunError::Failed("internal error in xsweep".into())))
            });
            let event = match outcome {
                Ok(tally) => {
                    if !is_run_singly(point.model()) {
                        let growth = BLOCK_TIME.div_duration_f64(usage.wall).min(16.0);
                        self.update(task, |now| now.block_limit = (count as f64 * growth) as u64);
                    }
                    Event::Finished { task, block: Block::new(range, tally), usage }
                }
                Err(RunError::Stopped) => {
                    Event::Stopped { task, count, fraction: cx.share_covered(usage.wall), usage }
                }
                Err(error) => {
                    self.update(task, |now| now.failures += 1);
                    Event::Failed { task, replication: range.start, error, usage }
                }
            };
            if events.send(event).is_err() {
                return;
            }
        }
    }
}
