//! Threads that run the same code in step, and meet to tell each other a little.

use std::sync::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use super::{Backoff, lock};

/// Members meet every few microseconds, so sleeping is for one that has lost its core.
const PATIENCE: Duration = Duration::from_millis(2);

#[derive(Default)]
struct Team {
    arrivals: AtomicUsize,
    has_lost_one: AtomicBool,
}

/// Another member has left, with an error or a panic.
#[derive(Debug)]
pub(crate) struct Abandoned;

pub(crate) struct Member<'t> {
    team: &'t Team,
    pub(crate) index: usize,
    pub(crate) count: usize,
    meetings: usize,
}

/// Runs `work` on every thread of the pool, or on this one alone. All must meet equally often.
pub(crate) fn in_step<R: Send>(is_alone: bool, work: impl Fn(Member<'_>) -> R + Sync) -> Vec<R> {
    let team = Team::default();
    let join = |index, count| work(Member { team: &team, index, count, meetings: 0 });
    if is_alone {
        vec![join(0, 1)]
    } else {
        rayon::broadcast(|cx| join(cx.index(), cx.num_threads()))
    }
}

impl Member<'_> {
    /// Waits for all, after which each can read what the others have posted.
    pub(crate) fn meet(&mut self) -> Result<(), Abandoned> {
        self.meetings += 1;
        if self.count == 1 {
            return Ok(());
        }
        self.team.arrivals.fetch_add(1, AcqRel);
        let (mut backoff, all) = (Backoff::new(PATIENCE), self.meetings * self.count);
        while self.team.arrivals.load(Acquire) < all {
            // One that has finished had arrived before it left.
            if self.team.has_lost_one.load(Acquire) && self.team.arrivals.load(Relaxed) < all {
                return Err(Abandoned);
            }
            backoff.pause();
        }
        Ok(())
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.team.has_lost_one.swap(true, AcqRel);
    }
}

#[derive(Default)]
#[repr(align(128))]
struct Slot<T>(Mutex<T>);

/// Numbered notices. There are two sets, so that one can be written while a slower member still
/// reads the other.
pub(crate) struct Board<T>([Vec<Slot<T>>; 2]);

impl<T: Default> Board<T> {
    pub(crate) fn new(places: usize) -> Self {
        Self([(); 2].map(|()| (0..places).map(|_| Slot::default()).collect()))
    }

    /// For the next meeting.
    pub(crate) fn post(&self, member: &Member<'_>, place: usize, write: impl FnOnce(&mut T)) {
        write(&mut lock(&self.0[(member.meetings + 1) % 2][place].0));
    }

    /// Of the last meeting.
    pub(crate) fn read<R>(
        &self,
        member: &Member<'_>,
        place: usize,
        read: impl FnOnce(&T) -> R,
    ) -> R {
        read(&lock(&self.0[member.meetings % 2][place].0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reads_what_all_posted_and_nobody_waits_for_one_that_left() {
        let (pool, board) =
            (rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap(), Board::new(3));
        let work = |mut member: Member<'_>| {
            for round in 0..500 - usize::from(member.index == 1) {
                board.post(&member, member.index, |notice| *notice = round * (member.index + 1));
                member.meet().ok()?;
                let sum: usize =
                    (0..3).map(|place| board.read(&member, place, |notice| *notice)).sum();
                assert_eq!(sum, 6 * round);
            }
            Some(())
        };
        assert_eq!(pool.install(|| in_step(false, work)), [None, Some(()), None]);
    }
}
