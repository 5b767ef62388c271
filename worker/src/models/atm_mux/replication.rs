//! One sample path, from its first cell to the count or the precision at which it stops.

use super::arrivals::{Arrivals, Slice, StepWindows};
use super::batch_means::BatchMeans;
use super::counts::{Cells, Counts, delay_to_come};
use super::engines::{Engine, Round, Server};
use super::queue::{Buffer, Queue};
use super::sources::Sources;
use super::tally::Tally;
use super::time::Ticks;
use super::watch::Watch;
use crate::cpu::Cpu;
use crate::model::{Context, RunError};
use crate::parallel::pipeline;
use crate::random::Seed;

/// A batch is at least this many times as long as the queue's memory, and as the sources'.
const BATCH_LENGTH_FACTOR: f64 = 10.0;
/// A pipeline serves its slices in turn, which keeps about this many threads busy at most.
const PIPELINE_THREADS: std::ops::RangeInclusive<usize> = 2..=4;

/// What to simulate, and for how long.
#[derive(Debug)]
pub(super) struct Experiment {
    pub(super) sources: Sources,
    pub(super) buffer: Buffer,
    pub(super) warmup: u64,
    pub(super) cells: u64,
    /// Stop before `cells` once the loss's half-width is this share of it.
    pub(super) precision: Option<f64>,
    pub(super) engine: Engine,
}

impl Experiment {
    /// Slices are long enough for a repair to be a small part of one, which takes longer with a
    /// large buffer, and short enough for a run to have batches.
    fn slice_cells(&self) -> u64 {
        let longest = (256 * self.buffer.cells).clamp(1 << 18, 1 << 22);
        (self.cells / 64).clamp(256, longest)
    }

    /// Its cells with the warm-up, unless it stops at a precision.
    pub(super) fn length(&self) -> u64 {
        self.warmup + self.cells
    }

    pub(super) fn arrivals(&self) -> Arrivals<'_> {
        Arrivals::new(&self.sources, self.slice_cells(), self.buffer.cells)
    }

    /// `done` is the share of the replication that went before this run.
    pub(super) fn run(
        &self,
        arrivals: &Arrivals<'_>,
        seed: Seed,
        done: f64,
        cx: &Context<'_>,
    ) -> Result<Tally, RunError> {
        let mut path = arrivals.path(seed, cx.simd());
        let mut ledger = Ledger::new(self);
        let share_of_a_cell = (1.0 - done) / ledger.cells_left() as f64;
        let serve = |server: &mut Server, ledger: &mut Ledger<'_>, slices: &[Slice<'_>]| {
            let watch = Watch::new(cx, done + (1.0 - done) * ledger.fraction(), share_of_a_cell)?;
            let round = Round {
                buffer: self.buffer,
                limit: ledger.cells_left(),
                watch,
                cpu: Cpu::new(cx.simd()),
            };
            for (slice, queue) in slices.iter().zip(server.serve(round, slices, ledger.backlog)?) {
                if !ledger.is_done() {
                    ledger.record(round, slice, queue)?;
                }
            }
            Ok(())
        };
        if self.engine == Engine::Auto && PIPELINE_THREADS.contains(&cx.threads()) {
            path = match path.into_pipelined(cx.threads()) {
                Ok(streams) => {
                    let mut server = Server::new(Engine::Sequential, 1);
                    let consume = |windows: &mut StepWindows| {
                        let served = some_slices(streams.slices(windows))
                            .and_then(|slices| serve(&mut server, &mut ledger, &slices));
                        (served.is_err() || ledger.is_done()).then_some(served)
                    };
                    pipeline(
                        cx.threads(),
                        |step, windows| streams.produce(step, windows),
                        consume,
                    )?;
                    return Ok(ledger.close());
                }
                Err(path) => path,
            };
        }
        let mut server = Server::new(self.engine, cx.threads());
        while !ledger.is_done() {
            let count = server.appetite().min(ledger.slices_left());
            let slices = some_slices(path.next(count, cx.threads()))?;
            serve(&mut server, &mut ledger, &slices)?;
        }
        Ok(ledger.close())
    }
}

/// A path that has no more slices ended before the run did.
pub(super) fn some_slices(slices: Vec<Slice<'_>>) -> Result<Vec<Slice<'_>>, RunError> {
    if slices.is_empty() {
        let problem = "the sources sent too few cells in 1e15 cell times; lower `cells` or raise `utilization`";
        return Err(RunError::Failed(problem.into()));
    }
    Ok(slices)
}

/// Takes the served slices in order, and decides where the run ends.
pub(super) struct Ledger<'a> {
    experiment: &'a Experiment,
    backlog: Ticks,
    /// Cells and slices so far, the warm-up included.
    offered: u64,
    slices: u64,
    /// Everything after the warm-up, and the backlog that the warm-up left.
    counts: Counts,
    first_backlog: Ticks,
    batches: BatchMeans,
    /// The share of the cells needed for the precision that have been seen.
    towards_precision: f64,
}

impl<'a> Ledger<'a> {
    pub(super) fn new(experiment: &'a Experiment) -> Self {
        let Buffer { cells, classes } = experiment.buffer;
        // A full buffer drains at the spare rate of the link, or by diffusion if there is none.
        let (cells, spare) = (cells as f64, (1.0 - experiment.sources.load()).abs());
        let drain = (cells / spare).min(cells * cells / 25.0).max(cells);
        let memory = experiment.sources.memory_in_cells().max(drain);
        let batch_cells = ((BATCH_LENGTH_FACTOR * memory) as u64).max(experiment.slice_cells());
        Self {
            experiment,
            backlog: 0,
            offered: 0,
            slices: 0,
            counts: Counts::new(classes),
            first_backlog: 0,
            batches: BatchMeans::new(classes, batch_cells),
            towards_precision: 0.0,
        }
    }

    pub(super) fn cells_left(&self) -> u64 {
        self.experiment.length() - self.offered
    }

    /// About how many more slices are needed, to spare the work of those past the end.
    pub(super) fn slices_left(&self) -> usize {
        let usual = self.offered.checked_div(self.slices).unwrap_or(self.experiment.slice_cells());
        usize::try_from(self.cells_left().div_ceil(usual.max(1))).unwrap_or(usize::MAX)
    }

    pub(super) fn fraction(&self) -> f64 {
        (self.offered as f64 / (self.offered + self.cells_left()) as f64)
            .max(self.towards_precision)
    }

    pub(super) fn is_done(&self) -> bool {
        self.cells_left() == 0 || self.towards_precision >= 1.0
    }

    /// A slice that holds the end of the run or of the warm-up is served again up to that cell.
    pub(super) fn record(
        &mut self,
        round: Round<'_>,
        slice: &Slice<'_>,
        mut queue: Queue,
    ) -> Result<(), RunError> {
        let serve_up_to = |limit| Round { limit, ..round }.serve(slice, self.backlog);
        let left = self.cells_left();
        if left < round.limit && queue.counts.all().arrived >= left {
            queue = serve_up_to(left)?;
        }
        let arrived = queue.counts.all().arrived;
        let warmup_left = self.experiment.warmup.saturating_sub(self.offered);
        if (1..=arrived).contains(&warmup_left) {
            let warmup = serve_up_to(warmup_left)?;
            queue.counts.remove(&warmup.counts);
            self.first_backlog = warmup.backlog;
        }
        if warmup_left <= arrived {
            self.count(&queue.counts);
        }
        self.backlog = queue.backlog;
        self.offered += arrived;
        self.slices += 1;
        Ok(())
    }

    pub(super) fn backlog(&self) -> Ticks {
        self.backlog
    }

    fn is_measuring(&self) -> bool {
        self.offered >= self.experiment.warmup
    }

    /// Whether so many more cells would reach the end neither of the warm-up nor of the run.
    pub(super) fn has_no_end_within(&self, cells: u64) -> bool {
        cells < self.cells_left()
            && (self.is_measuring() || self.offered + cells < self.experiment.warmup)
    }

    pub(super) fn would_end_a_batch(&self, cells: u64) -> bool {
        self.is_measuring() && self.batches.would_close_with(cells)
    }

    /// Adds the counts of slices that hold no end, and that [`Ledger::pass`] will go through.
    pub(super) fn count_ahead(&mut self, counts: &Counts) {
        if self.is_measuring() {
            self.counts.add(counts);
        }
    }

    /// Goes on by some slices of the only class. Only the last of them may end a batch.
    pub(super) fn pass(&mut self, cells: Cells, slices: u64, backlog: Ticks) {
        if self.is_measuring() {
            self.batches.record(&[cells]);
        }
        self.backlog = backlog;
        self.offered += cells.arrived;
        self.slices += slices;
    }

    fn count(&mut self, counts: &Counts) {
        self.counts.add(counts);
        if self.batches.record(&counts.classes)
            && let Some(wanted) = self.experiment.precision
            && let Some(reached) = self.batches.relative_precision()
        {
            self.towards_precision = (wanted / reached) * (wanted / reached);
        }
    }

    pub(super) fn close(self) -> Tally {
        // Little's law, less the time that cells spend in the buffer outside the run.
        let cell_ticks = self.counts.all().delay() + delay_to_come(self.first_backlog)
            - delay_to_come(self.backlog);
        let imprecise = self.experiment.precision.is_some() && self.towards_precision < 1.0;
        Tally::of_replication(self.counts, cell_ticks, self.batches.finish(), imprecise)
    }
}
