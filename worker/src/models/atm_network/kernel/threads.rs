//! The threads of a kernel: starting them, waiting when blocked, and stopping early.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crate::models::atm_network::cell::Time;
use crate::parallel::Backoff;

/// A worker that is blocked for longer than a few turns of the others sleeps.
const PATIENCE: Duration = Duration::from_micros(300);

pub(crate) enum Turn {
    /// It did some work, and the run is known to have reached this time.
    Reached(Time),
    /// It can do nothing until another worker has.
    Blocked,
    Finished,
}

/// One thread's part of a kernel. A turn is short and never waits for another worker.
pub(crate) trait Worker: Send {
    fn turn(&mut self) -> Turn;
}

/// How the workers take their turns.
pub(crate) enum Pace<'a, E> {
    /// Each on a thread. The first is on the caller's, and tells the checkpoint the time
    /// reached; an error from that stops them all.
    Threads(&'a mut dyn FnMut(Time) -> Result<(), E>),
    /// All on the caller's thread, in the order that this picks from the given number, so that a
    /// test can repeat any interleaving.
    #[cfg(test)]
    Scripted(&'a mut dyn FnMut(usize) -> usize),
}

pub(crate) fn run<E>(workers: &mut [impl Worker], pace: Pace<E>) -> Result<(), E> {
    match pace {
        Pace::Threads(checkpoint) => run_threads(workers, checkpoint),
        #[cfg(test)]
        Pace::Scripted(pick) => {
            let mut unfinished: Vec<_> = workers.iter_mut().collect();
            let mut blocked_turns = 0;
            while !unfinished.is_empty() {
                let chosen = pick(unfinished.len());
                match unfinished[chosen].turn() {
                    Turn::Reached(_) => blocked_turns = 0,
                    Turn::Blocked => blocked_turns += 1,
                    Turn::Finished => drop(unfinished.remove(chosen)),
                }
                assert!(blocked_turns < 100_000, "deadlock");
            }
            Ok(())
        }
    }
}

fn run_threads<E>(
    workers: &mut [impl Worker],
    checkpoint: &mut dyn FnMut(Time) -> Result<(), E>,
) -> Result<(), E> {
    let stop = &AtomicBool::new(false);
    let (first, others) = workers.split_first_mut().expect("a network has a flow");
    thread::scope(|scope| {
        let _stopper = StopOnPanic(stop);
        for worker in others {
            scope.spawn(move || {
                let _stopper = StopOnPanic(stop);
                work(worker, stop, &mut |_| Ok::<(), ()>(()))
            });
        }
        work(first, stop, checkpoint).inspect_err(|_| stop.store(true, Ordering::Relaxed))
    })
}

fn work<E>(
    worker: &mut impl Worker,
    stop: &AtomicBool,
    checkpoint: &mut dyn FnMut(Time) -> Result<(), E>,
) -> Result<(), E> {
    let (mut reached, mut backoff) = (0, Backoff::new(PATIENCE));
    while !stop.load(Ordering::Relaxed) {
        match worker.turn() {
            Turn::Finished => break,
            Turn::Reached(time) => (reached, backoff) = (time, Backoff::new(PATIENCE)),
            Turn::Blocked => backoff.pause(),
        }
        checkpoint(reached)?;
    }
    Ok(())
}

/// Without this the other workers would wait for a dead one for ever.
struct StopOnPanic<'a>(&'a AtomicBool);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.store(true, Ordering::Relaxed);
        }
    }
}
