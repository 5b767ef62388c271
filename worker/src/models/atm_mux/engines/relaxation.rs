//! Time slices served in parallel from guessed states, then repaired until they agree.
//!
//! Two queues fed the same cells are the same from the moment that their backlogs meet, which is
//! at the latest when both are empty. A repair therefore replays only the beginning of a slice.

use super::Round;
use crate::model::RunError;
use crate::models::atm_mux::arrivals::Slice;
use crate::models::atm_mux::queue::Queue;
use crate::models::atm_mux::time::Ticks;
use crate::parallel::map_each;

/// The cost of replaying a cell through two queues, against serving it once.
const REPAIR_COST: f64 = 1.5;

pub(super) struct Relaxed {
    pub(super) queues: Vec<Queue>,
    /// Cells replayed on all threads at once, and on one.
    repaired_together: u64,
    repaired_in_turn: u64,
}

impl Relaxed {
    /// The time saved against the sequential engine, in cells of its work.
    pub(super) fn saving(&self, threads: usize) -> f64 {
        let cells = self.queues.iter().map(|queue| queue.counts.all().arrived as f64).sum::<f64>();
        let shared = cells + REPAIR_COST * self.repaired_together as f64;
        cells - shared / threads as f64 - REPAIR_COST * self.repaired_in_turn as f64
    }
}

/// Feeds a slice to two queues until they meet.
pub(in crate::models::atm_mux) fn replay(
    mut round: Round<'_>,
    slice: &Slice<'_>,
    wrong: &mut Queue,
    right: &mut Queue,
) -> Result<(), RunError> {
    if wrong.backlog == right.backlog {
        return Ok(());
    }
    let mut reader = slice.read(round.limit);
    while wrong.backlog != right.backlog
        && let Some(chunk) = reader.next_chunk()
    {
        wrong.serve(chunk, round.cpu);
        right.serve(chunk, round.cpu);
        round.watch.step(0)?;
    }
    Ok(())
}

/// A slice, served from a backlog that may be wrong.
struct Attempt<'a> {
    slice: &'a Slice<'a>,
    start: Ticks,
    queue: Queue,
}

impl Attempt<'_> {
    /// Changes the backlog at the start, and returns how many cells had to be replayed.
    fn repair(&mut self, round: Round<'_>, start: Ticks) -> Result<u64, RunError> {
        if start == self.start {
            return Ok(0);
        }
        let mut wrong = Queue::new(round.buffer, self.start);
        let mut right = Queue::new(round.buffer, start);
        replay(round, self.slice, &mut wrong, &mut right)?;
        if wrong.backlog != right.backlog {
            self.queue.backlog = right.backlog;
        }
        self.queue.counts.add(&right.counts);
        self.queue.counts.remove(&wrong.counts);
        self.start = start;
        Ok(right.counts.all().arrived)
    }
}

pub(super) fn serve(
    round: Round<'_>,
    threads: usize,
    slices: &[Slice<'_>],
    backlog: Ticks,
) -> Result<Relaxed, RunError> {
    let guess = |(index, slice)| {
        let start = if index == 0 { backlog } else { 0 };
        Ok(Attempt { slice, start, queue: round.serve(slice, start)? })
    };
    let guesses = map_each(threads, slices.iter().enumerate(), guess).into_iter();
    let mut attempts: Vec<_> = guesses.collect::<Result<_, RunError>>()?;

    let ends: Vec<_> = attempts.iter().map(|attempt| attempt.queue.backlog).collect();
    let followers = attempts.iter_mut().skip(1).zip(ends);
    let repairs = map_each(threads, followers, |(attempt, start)| attempt.repair(round, start));
    let repaired_together = repairs.into_iter().sum::<Result<_, _>>()?;

    // A repair that reached the end of its slice spoils the next one. Such chains are followed in
    // order, since further parallel passes might each settle only one more slice.
    let (mut start, mut repaired_in_turn) = (backlog, 0);
    for attempt in &mut attempts {
        repaired_in_turn += attempt.repair(round, start)?;
        start = attempt.queue.backlog;
    }
    round.watch.count("slices", slices.len() as u64);
    round.watch.count("replayed_cells", repaired_together + repaired_in_turn);
    round.watch.count("replayed_in_turn", repaired_in_turn);
    let queues = attempts.into_iter().map(|attempt| attempt.queue).collect();
    Ok(Relaxed { queues, repaired_together, repaired_in_turn })
}
