//! Three ways of passing the same arrivals through the buffer, which give the same counts.

mod merge;
mod prefix;
mod relaxation;

use rayon::prelude::*;

pub(super) use self::relaxation::replay;
use super::arrivals::Slice;
use super::queue::{Buffer, Queue};
use super::time::Ticks;
use super::watch::Watch;
use crate::cpu::Cpu;
use crate::model::RunError;

/// The most slices that a round gives each thread: enough to even out their lengths.
const SLICES_A_THREAD: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Engine {
    /// Relaxation for as long as it is the faster, else sequential.
    Auto,
    Sequential,
    Prefix,
    Relaxation,
}

impl Engine {
    pub(super) fn named(name: &str) -> Self {
        match name {
            "sequential" => Self::Sequential,
            "prefix" => Self::Prefix,
            "relaxation" => Self::Relaxation,
            _ => Self::Auto,
        }
    }
}

/// What is fixed while some consecutive slices are served.
#[derive(Clone, Copy)]
pub(super) struct Round<'a> {
    pub(super) buffer: Buffer,
    /// No slice is read beyond this many cells.
    pub(super) limit: u64,
    pub(super) watch: Watch<'a>,
    pub(super) cpu: Cpu,
}

impl Round<'_> {
    /// The sequential engine: one cell after another.
    pub(super) fn serve(mut self, slice: &Slice<'_>, backlog: Ticks) -> Result<Queue, RunError> {
        let mut queue = Queue::new(self.buffer, backlog);
        let mut reader = slice.read(self.limit);
        while let Some(chunk) = reader.next_chunk() {
            queue.serve(chunk, self.cpu);
            self.watch.step(chunk.len())?;
        }
        Ok(queue)
    }
}

/// An engine at work on one replication.
pub(super) struct Server {
    engine: Engine,
    threads: usize,
    rounds: u32,
    /// The time that relaxation has saved so far, in cells of sequential work.
    saving: f64,
}

impl Server {
    pub(super) fn new(engine: Engine, threads: usize) -> Self {
        let engine =
            if engine == Engine::Auto && threads == 1 { Engine::Sequential } else { engine };
        Self { engine, threads, rounds: 0, saving: 0.0 }
    }

    /// How many slices the next round should have. The first is short, since it shows how long
    /// slices are and whether relaxation pays.
    pub(super) fn appetite(&self) -> usize {
        match (self.engine, self.rounds) {
            (Engine::Sequential, _) => 1,
            (Engine::Prefix, _) if self.threads == 1 => 8,
            (_, 0) => 2 * self.threads,
            _ => SLICES_A_THREAD * self.threads,
        }
    }

    /// Serves consecutive slices, and returns the queue as each one leaves it.
    pub(super) fn serve(
        &mut self,
        round: Round<'_>,
        slices: &[Slice<'_>],
        backlog: Ticks,
    ) -> Result<Vec<Queue>, RunError> {
        self.rounds = self.rounds.saturating_add(1);
        let sequential = |slice: &Slice<'_>, backlog| {
            let queue = round.serve(slice, backlog)?;
            let cells = queue.counts.all().arrived;
            Ok((queue, cells))
        };
        match self.engine {
            Engine::Sequential => in_order(slices, backlog, round.limit, sequential),
            Engine::Prefix => prefix::serve(round, self.threads, slices, backlog),
            // A buffer that never empties never forgets a wrong guess.
            Engine::Auto if self.saving < 0.0 => {
                slices.par_iter().for_each(Slice::prepare);
                in_order(slices, backlog, round.limit, sequential)
            }
            Engine::Auto | Engine::Relaxation => {
                let relaxed = relaxation::serve(round, self.threads, slices, backlog)?;
                self.saving += relaxed.saving(self.threads);
                Ok(relaxed.queues)
            }
        }
    }
}

/// Serves each slice from where the one before left off, until `limit` cells have arrived.
/// `serve` also gives the cells of its slice.
fn in_order(
    slices: &[Slice<'_>],
    mut backlog: Ticks,
    limit: u64,
    mut serve: impl FnMut(&Slice<'_>, Ticks) -> Result<(Queue, u64), RunError>,
) -> Result<Vec<Queue>, RunError> {
    let (mut queues, mut arrived) = (Vec::new(), 0);
    for slice in slices {
        let (queue, cells) = serve(slice, backlog)?;
        backlog = queue.backlog;
        arrived += cells;
        queues.push(queue);
        if arrived >= limit {
            break;
        }
    }
    Ok(queues)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Context, Simulation};
    use crate::models::atm_mux::AtmMux;
    use crate::{Point, Settings};

    /// No result can show which engine ran, but the work of repairs does.
    #[test]
    fn relaxation_guesses_and_repairs_on_one_thread_too() {
        let keys = "sources=6 on=100 off=200 gap=2 buffer=100 cells=1e6";
        let (point, settings) = (Point::parse("atm_mux", keys).unwrap(), Settings::new(1, 1));
        let experiment = AtmMux::new(&point.params()).unwrap().experiment;
        let (cx, arrivals) = (Context::new(keys, &settings, 1), experiment.arrivals());
        let watch = Watch::new(&cx, 0.0, 0.0).unwrap();
        let round =
            Round { buffer: experiment.buffer, limit: u64::MAX, watch, cpu: Cpu::new(cx.simd()) };
        for (engine, repairs) in [(Engine::Relaxation, true), (Engine::Auto, false)] {
            let (mut server, mut path) =
                (Server::new(engine, 1), arrivals.path(cx.seed(0), cx.simd()));
            for _ in 0..2 {
                server.serve(round, &path.next(server.appetite(), 1), 0).unwrap();
            }
            assert_eq!(server.saving < 0.0, repairs, "{engine:?}");
        }
    }
}
