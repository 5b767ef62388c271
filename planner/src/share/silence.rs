//! How long workers have been silent, by the watcher's own clock.

use std::collections::HashMap;

#[derive(Debug)]
pub(crate) struct Silences {
    longest_step: f64,
    /// By part and lapses.
    seen: HashMap<(String, u32), Seen>,
}

#[derive(Debug)]
struct Seen {
    mark: u64,
    at: f64,
    silent_for: f64,
    has_stirred: bool,
}

impl Silences {
    /// The time between two looks counts for `longest_step` at most, in case the watcher slept.
    pub(crate) fn new(longest_step: f64) -> Self {
        Self { longest_step, seen: HashMap::new() }
    }

    /// Notes a worker's mark, and gives the seconds for which it has not changed.
    pub(crate) fn watch(&mut self, part: &str, lapses: u32, mark: u64, now: f64) -> f64 {
        let first = Seen { mark, at: now, silent_for: 0.0, has_stirred: false };
        let seen = self.seen.entry((part.to_owned(), lapses)).or_insert(first);
        seen.silent_for += (now - seen.at).min(self.longest_step);
        if seen.mark != mark {
            (seen.silent_for, seen.has_stirred) = (0.0, true);
        }
        (seen.mark, seen.at) = (mark, now);
        seen.silent_for
    }

    /// Whether its mark has changed since it was first watched.
    pub(super) fn has_stirred(&self, part: &str, lapses: u32) -> bool {
        self.seen.get(&(part.to_owned(), lapses)).is_some_and(|seen| seen.has_stirred)
    }
}
