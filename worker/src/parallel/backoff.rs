//! Waiting for another thread by polling, so that no wake-up can be lost.

use std::time::{Duration, Instant};

const SPINNING_POLLS: u32 = 32;

/// One wait. It first spins, then yields, then sleeps, so that with more threads than cores it
/// makes way for the one that it waits for.
pub(crate) struct Backoff {
    patience: Duration,
    polls: u32,
    yielding_since: Option<Instant>,
}

impl Backoff {
    /// Waking up is slow, so it only sleeps in a wait that has lasted longer than `patience`.
    pub(crate) const fn new(patience: Duration) -> Self {
        Self { patience, polls: 0, yielding_since: None }
    }

    /// Passes the time until the next poll.
    pub(crate) fn pause(&mut self) {
        if self.polls < SPINNING_POLLS {
            self.polls += 1;
            (0..16).for_each(|_| std::hint::spin_loop());
        } else if self.yielding_since.get_or_insert_with(Instant::now).elapsed() < self.patience {
            std::thread::yield_now();
        } else {
            std::thread::sleep(self.patience / 3);
        }
    }
}
