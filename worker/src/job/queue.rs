//! Handing a feed's work to threads, in blocks short enough to save and to stop between.

use std::collections::{HashMap, VecDeque};
use std::ops::{ControlFlow, Range};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::blocks::{is_run_singly, leading_block};
use super::feed::{Assignment, Feed, Unit};
use crate::model::{
    AnySimulation, Context, ParamError, Point, Provenance, RunError, Settings, Tally, Usage,
};
use crate::parallel::lock;

/// Blocks grow to about this long: overhead vanishes, and threads still end together.
const BLOCK_TIME: Duration = Duration::from_millis(40);
const TICK: Duration = Duration::from_millis(200);
/// A point is dropped after this many of its blocks fail in a row.
const FAILURES_PER_POINT: u32 = 3;
/// Work that tells nothing of its progress is judged by the clock, up to this share.
const MOST_PRESUMED: f64 = 0.9;

/// What became of some of an assignment.
pub(super) enum News {
    /// It has come to the head of the queue.
    Begun,
    /// A block has ended. One that was stopped had come `fraction` of the way through a unit.
    Ended {
        range: Range<u64>,
        outcome: Result<(Tally, Provenance), RunError>,
        fraction: f64,
        usage: Usage,
    },
    /// A join has corrected this stretch.
    Corrected(u64, Tally),
}

type Letter<'a> = (Assignment<'a>, News);
type Prepared = OnceLock<Result<Box<dyn AnySimulation>, ParamError>>;

pub(super) struct Queue<'a, 'f> {
    settings: &'f Settings,
    state: Mutex<State<'a, 'f>>,
    /// Tells that some cores have come free.
    freed: Condvar,
    /// Each block under way, with its beginning and its predicted seconds.
    running: Mutex<Vec<(Arc<Context<'f>>, Instant, f64)>>,
}

struct State<'a, 'f> {
    feed: &'f mut dyn Feed<'a>,
    waiting: VecDeque<Assignment<'a>>,
    current: Option<Current<'a>>,
    is_dry: bool,
    /// The cores that the blocks under way take.
    busy: usize,
    /// Units that the feed has given and that have not finished.
    owed: u128,
    /// By the point's address.
    failures: HashMap<usize, u32>,
}

/// The assignment being handed out.
struct Current<'a> {
    assignment: Assignment<'a>,
    left: Range<u64>,
    block_limit: u64,
    simulation: Arc<Prepared>,
}

fn address(point: &Point) -> usize {
    std::ptr::from_ref(point).addr()
}

impl<'a> State<'a, '_> {
    /// Moves on to the next assignment, and gives it.
    fn advance(&mut self) -> Option<Assignment<'a>> {
        if self.waiting.is_empty() && !self.is_dry {
            self.waiting = self.feed.more().into();
            self.owed += self.waiting.iter().map(|one| u128::from(one.count())).sum::<u128>();
            self.is_dry = self.waiting.is_empty();
        }
        let last = self.current.take();
        let assignment = self.waiting.pop_front()?;
        // Preparing may read a large file, and blocks take a while to grow.
        let same = last.filter(|last| std::ptr::eq(last.assignment.point, assignment.point));
        let (block_limit, simulation) =
            same.map_or_else(|| (1, Arc::default()), |same| (same.block_limit, same.simulation));
        let left = assignment.range.clone();
        self.current =
            Some(Current { assignment: assignment.clone(), left, block_limit, simulation });
        Some(assignment)
    }
}

impl<'a, 'f> Queue<'a, 'f> {
    pub(super) fn new(feed: &'f mut dyn Feed<'a>, settings: &'f Settings) -> Self {
        let (waiting, failures) = Default::default();
        let state =
            State { feed, waiting, current: None, is_dry: false, busy: 0, owed: 0, failures };
        Self {
            settings,
            state: Mutex::new(state),
            freed: Condvar::new(),
            running: Mutex::default(),
        }
    }

    /// Works until the feed is dry, the settings say stop, or `on_news` breaks, which sets the
    /// stop flag. It also hears nothing whenever nothing has happened for a moment.
    pub(super) fn serve(
        &self,
        mut on_news: impl FnMut(Option<Letter<'a>>) -> ControlFlow<()>,
    ) -> Result<(), RunError> {
        let (sender, letters) = mpsc::sync_channel(256);
        thread_pool(self.settings)?.in_place_scope(|scope| {
            scope.spawn(move |_| {
                while !self.settings.should_stop() && !self.is_empty() {
                    self.drain(true, &sender);
                    rayon::broadcast(|_| self.drain(false, &sender));
                }
            });
            loop {
                let letter = match letters.recv_timeout(TICK) {
                    Err(RecvTimeoutError::Disconnected) => break,
                    received => received.ok(),
                };
                if on_news(letter).is_break() {
                    self.settings.stop.store(true, Relaxed);
                }
            }
        });
        Ok(())
    }

    fn is_empty(&self) -> bool {
        let state = lock(&self.state);
        state.is_dry && state.current.is_none()
    }

    /// Whether all that the feed gave, and all of the job's own share, has finished.
    pub(super) fn is_finished(&self) -> bool {
        let state = lock(&self.state);
        state.owed == 0 && !state.feed.has_own_work()
    }

    /// Tells the feed of a sign of life, unless it is busy: saving must not wait for it.
    pub(super) fn may_go_on(&self) -> bool {
        self.state.try_lock().map_or(true, |mut state| state.feed.may_go_on(true))
    }

    /// The predicted seconds of what the running blocks have got through.
    pub(super) fn seconds_under_way(&self) -> f64 {
        let done = |(cx, begun, seconds): &(Arc<Context<'_>>, Instant, f64)| match cx.fraction() {
            0.0 => begun.elapsed().as_secs_f64().min(MOST_PRESUMED * seconds),
            fraction => fraction.min(1.0) * seconds,
        };
        lock(&self.running).iter().map(done).sum()
    }

    /// Nothing once the next block is for the other way of using threads.
    fn next_block(
        &self,
        shares_threads: bool,
        letters: &SyncSender<Letter<'a>>,
    ) -> Option<(Assignment<'a>, Range<u64>, Arc<Prepared>)> {
        let mut guard = lock(&self.state);
        if !guard.feed.may_go_on(false) {
            self.settings.stop.store(true, Relaxed);
        }
        while !self.settings.should_stop() {
            // No more is taken from the feed meanwhile, where another job could have it.
            let next = guard.current.as_ref().filter(|current| !current.left.is_empty());
            let cores = next.map_or(1, |current| current.assignment.point.cores());
            if guard.busy > 0 && guard.busy + cores > self.settings.threads {
                guard =
                    self.freed.wait_timeout(guard, TICK).unwrap_or_else(PoisonError::into_inner).0;
                continue;
            }
            let state = &mut *guard;
            if let Some(Current { assignment, left, block_limit, simulation }) = &mut state.current
                && !left.is_empty()
                && state.failures.get(&address(assignment.point)) < Some(&FAILURES_PER_POINT)
            {
                if assignment.shares_threads != shares_threads {
                    return None;
                }
                let is_whole = matches!(assignment.unit, Unit::Replication);
                let block = leading_block(left, if is_whole { *block_limit } else { 1 });
                left.start = block.end;
                state.busy += cores;
                return Some((assignment.clone(), block, simulation.clone()));
            }
            letters.send((state.advance()?, News::Begun)).ok()?;
        }
        None
    }

    fn drain(&self, shares_threads: bool, letters: &SyncSender<Letter<'a>>) {
        let threads = if shares_threads { self.settings.threads } else { 1 };
        while let Some((assignment, range, simulation)) = self.next_block(shares_threads, letters) {
            let (point, count) = (assignment.point, range.end - range.start);
            let simulation = simulation.get_or_init(|| point.check_files().and(point.prepare()));
            let cx = Arc::new(Context::new(&point.stream(), self.settings, threads));
            let seconds = assignment.seconds * count as f64;
            lock(&self.running).push((cx.clone(), Instant::now(), seconds));
            let mut keep = |stretch, tally| {
                let _ = letters.send((assignment.clone(), News::Corrected(stretch, tally)));
            };
            let run = || {
                let simulation = simulation.as_ref().map_err(Clone::clone)?;
                let tally =
                    run(simulation.as_ref(), assignment.unit, range.clone(), &mut keep, &cx)?;
                Ok((
                    tally,
                    Provenance {
                        corrections: simulation.corrections().len(),
                        files: cx.take_files(),
                    },
                ))
            };
            let (outcome, usage) = cx.measure(|| {
                // One point's bug must not cost the job its other points.
                catch_unwind(AssertUnwindSafe(run))
                    .unwrap_or_else(|_| Err(RunError::Failed("internal error in xsweep".into())))
            });
            lock(&self.running).retain(|(other, ..)| !Arc::ptr_eq(other, &cx));
            let verdict = match &outcome {
                Err(RunError::Stopped) => None,
                outcome => Some(outcome.as_ref().err().map(ToString::to_string)),
            };
            let news =
                News::Ended { range, outcome, fraction: cx.share_covered(usage.wall), usage };
            let is_heard = letters.send((assignment.clone(), news)).is_ok();
            let state = &mut *lock(&self.state);
            state.busy -= point.cores();
            self.freed.notify_all();
            if !is_heard {
                return;
            }
            if let Some(failure) = verdict {
                state.note(&assignment, count, usage.wall, threads, failure.as_deref());
            }
        }
    }
}

impl<'a> State<'a, '_> {
    fn note(
        &mut self,
        of: &Assignment<'a>,
        count: u64,
        wall: Duration,
        threads: usize,
        failure: Option<&str>,
    ) {
        self.feed.ended(of, count, wall * threads.max(of.point.cores()) as u32, failure);
        if failure.is_some() {
            *self.failures.entry(address(of.point)).or_default() += 1;
            return;
        }
        self.failures.remove(&address(of.point));
        self.owed -= u128::from(count);
        if let Some(current) = &mut self.current
            && std::ptr::eq(current.assignment.point, of.point)
            && matches!(of.unit, Unit::Replication)
            && !is_run_singly(of.point.model())
        {
            let growth = BLOCK_TIME.div_duration_f64(wall).min(16.0);
            current.block_limit = (count as f64 * growth) as u64;
        }
    }
}

fn run(
    simulation: &dyn AnySimulation,
    unit: Unit<'_>,
    range: Range<u64>,
    keep: &mut dyn FnMut(u64, Tally),
    cx: &Context<'_>,
) -> Result<Tally, RunError> {
    let divisible = || {
        let problem = "its replications cannot be run in stretches; plan again";
        simulation.divisible().ok_or_else(|| RunError::Failed(problem.into()))
    };
    match unit {
        Unit::Replication => simulation.run(range, cx),
        Unit::Stretch(replication) => divisible()?.run(replication, range.start, cx),
        Unit::Join(replication, held) => divisible()?.join(replication, held, keep, cx),
    }
}

pub(super) fn thread_pool(settings: &Settings) -> Result<rayon::ThreadPool, RunError> {
    // A user's C scheduler expects the stack of a main thread.
    rayon::ThreadPoolBuilder::new()
        .num_threads(settings.threads)
        .stack_size(8 << 20)
        .build()
        .map_err(|error| {
            RunError::Failed(format!("cannot start {} threads: {error}", settings.threads))
        })
}
