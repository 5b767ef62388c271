//! One long run, cut into steps that overlap on several threads.
//!
//! A thread produces a whole step and consumes it too, so its bulk stays in that core's cache.
//! Only the state that links one step to the next passes between cores.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::{Backoff, lock};

/// Waking a thread can take as long as a step, so it only sleeps in a longer wait, as behind a pipe.
const PATIENCE: Duration = Duration::from_millis(3);
/// Steps that a thread may have produced but not consumed. A second lets a faster core do more.
const STEPS_IN_HAND: usize = 2;

/// A value that the steps use one after another.
#[repr(align(128))]
pub(crate) struct UsedInOrder<T> {
    next_step: AtomicU64,
    value: Mutex<T>,
}

impl<T> UsedInOrder<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { next_step: AtomicU64::new(0), value: Mutex::new(value) }
    }
}

/// One piece of the run.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    /// Counted from 0.
    pub(crate) number: u64,
    run_is_over: &'a AtomicBool,
}

impl Step<'_> {
    fn is_next_for<T>(self, shared: &UsedInOrder<T>) -> bool {
        shared.next_step.load(Acquire) == self.number
    }

    /// Waits until every earlier step has passed the value on. Nothing if the run ends first.
    pub(crate) fn wait_for<T>(self, shared: &UsedInOrder<T>) -> Option<MutexGuard<'_, T>> {
        let mut backoff = Backoff::new(PATIENCE);
        while !self.is_next_for(shared) {
            if self.run_is_over.load(Relaxed) {
                return None;
            }
            backoff.pause();
        }
        Some(lock(&shared.value))
    }

    /// Hands a value that this step has waited for to the next.
    pub(crate) fn pass_on<T>(self, shared: &UsedInOrder<T>) {
        shared.next_step.store(self.number + 1, Release);
    }
}

/// Runs steps on `threads` of the current pool until `consume` gives an outcome.
///
/// `produce` fills a reused `Product`, and must wait for and pass on each value that the steps
/// share; it gives up only when [`Step::wait_for`] does. `consume` sees the products in order, and
/// none after its outcome.
pub(crate) fn pipeline<Product: Default, Outcome: Send>(
    threads: usize,
    produce: impl Fn(Step<'_>, &mut Product) -> Option<()> + Sync,
    consume: impl FnMut(&mut Product) -> Option<Outcome> + Send,
) -> Outcome {
    let (steps, run_is_over) = (AtomicU64::new(0), AtomicBool::new(false));
    let consumer = UsedInOrder::new((consume, None));
    let run = || -> Option<()> {
        let _ending = Ending(&run_is_over);
        let (mut in_hand, mut spares) = (VecDeque::new(), Vec::new());
        while !run_is_over.load(Relaxed) {
            let step = Step { number: steps.fetch_add(1, Relaxed), run_is_over: &run_is_over };
            let mut product = spares.pop().unwrap_or_default();
            produce(step, &mut product)?;
            in_hand.push_back((step, product));
            while let Some((oldest, _)) = in_hand.front()
                && (oldest.is_next_for(&consumer) || in_hand.len() == STEPS_IN_HAND)
            {
                let (step, mut product) = in_hand.pop_front()?;
                {
                    let (consume, outcome) = &mut *step.wait_for(&consumer)?;
                    *outcome = consume(&mut product);
                    if outcome.is_some() {
                        return None;
                    }
                }
                step.pass_on(&consumer);
                spares.push(product);
            }
        }
        None
    };
    if threads == 1 {
        run();
    } else {
        rayon::in_place_scope(|scope| {
            (1..threads).for_each(|_| scope.spawn(|_| _ = run()));
            run();
        });
    }
    let (_, outcome) = consumer.value.into_inner().unwrap_or_else(PoisonError::into_inner);
    outcome.expect("only an outcome or a panic ends a pipeline")
}

/// Ends all waiting when any thread leaves, even by a panic.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
    }

    #[test]
    fn steps_share_values_and_are_consumed_in_order_and_none_after_the_outcome() {
        for threads in [1, 2, 5] {
            let (counters, mut seen) = ([0, 1000].map(UsedInOrder::new), Vec::new());
            let produce = |step: Step<'_>, product: &mut [u64; 2]| {
                for (taken, shared) in product.iter_mut().zip(&counters) {
                    let mut counter = step.wait_for(shared)?;
                    (*taken, *counter) = (*counter, *counter + 1);
                    drop(counter);
                    step.pass_on(shared);
                    if step.number.is_multiple_of(7) {
                        std::thread::sleep(Duration::from_micros(100));
                    }
                }
                Some(())
            };
            let consume = |product: &mut [u64; 2]| {
                seen.push(*product);
                (seen.len() == 300).then_some("enough")
            };
            assert_eq!(on_threads(threads, || pipeline(threads, produce, consume)), "enough");
            assert_eq!(seen, Vec::from_iter((0..300).map(|step| [step, 1000 + step])));
        }
    }

    #[test]
    #[should_panic(expected = "a broken step")]
    fn a_panic_in_a_step_is_no_hang() {
        let produce = |step: Step<'_>, (): &mut ()| {
            assert!(step.number != 5, "a broken step");
            Some(())
        };
        on_threads(3, || pipeline(3, produce, |()| None::<()>));
    }
}
