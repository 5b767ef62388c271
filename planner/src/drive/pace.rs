//! The time left, from the progress that has been measured. Pure.

use std::collections::VecDeque;

/// The pace is taken over the last quarter of the time at work, and at least this many seconds.
const SHORTEST_WINDOW: f64 = 60.0;

/// Shares done, with the seconds at which they were seen.
#[derive(Debug, Default)]
pub(crate) struct Pace {
    seen: VecDeque<(f64, f64)>,
    /// The last look before anything moved: waiting in the queue says nothing of the pace.
    begun: f64,
}

impl Pace {
    /// Nothing until work has begun, or while it stands still.
    pub(crate) fn seconds_left(&mut self, now: f64, done: f64) -> Option<f64> {
        if self.seen.len() <= 1 && self.seen.front().is_none_or(|first| done <= first.1) {
            (self.seen, self.begun) = ([(now, done)].into(), now);
            return None;
        }
        self.seen.push_back((now, done));
        let from = now - ((now - self.begun) / 4.0).max(SHORTEST_WINDOW);
        while self.seen.len() > 2 && self.seen[1].0 <= from {
            self.seen.pop_front();
        }
        let (since, before) = self.seen[0];
        Some((now - since) * (1.0 - done) / (done - before))
            .filter(|left| left.is_finite() && *left > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate at `end`, after a look every ten seconds.
    fn left_at(end: u32, done: impl Fn(f64) -> f64) -> Option<f64> {
        let mut pace = Pace::default();
        let looks = (0..=end).step_by(10).map(f64::from);
        looks.map(|now| pace.seconds_left(now, done(now))).last()?.map(f64::round)
    }

    #[test]
    fn the_wait_in_the_queue_does_not_count() {
        let done = |now: f64| (now - 3000.0).max(0.0) / 1000.0;
        assert_eq!((left_at(2000, done), left_at(3100, done)), (None, Some(900.0)));
    }

    #[test]
    fn it_follows_a_change_of_pace_and_promises_nothing_in_a_stall() {
        let slowed = |now: f64| now.min(1000.0) / 2000.0 + (now - 1000.0).max(0.0) / 10_000.0;
        assert_eq!(left_at(2000, slowed), Some(4000.0));
        assert_eq!(left_at(2000, |now| now.min(1000.0) / 2000.0), None);
    }
}
