//! Taking a sweep from its folders to complete results.

pub(crate) mod adopt;
mod answers;
mod board;
pub(crate) mod cancel;
mod dismiss;
pub(crate) mod dry_run;
pub(crate) mod failures;
pub(crate) mod follow_up;
pub(crate) mod grid;
pub(crate) mod join;
pub(crate) mod ledger;
pub(crate) mod leftovers;
pub(crate) mod local;
pub(crate) mod outlook;
pub(crate) mod pace;
mod queue_side;
pub(crate) mod ramp;
pub(crate) mod replan;
mod round;
#[cfg(test)]
mod simulated_grid;
pub(crate) mod state;
pub(crate) mod submit;
pub(crate) mod work;
mod workspace;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

pub(crate) use round::{Round, Standing};
pub(crate) use workspace::Workspace;

/// Whoever waits on a driver: it hears of progress, and may ask it to stop.
pub(crate) trait Watcher {
    /// Something worth a line.
    fn say(&self, message: &str);
    /// The share of the sweep that is done, and what is going on.
    fn show(&mut self, done: f64, detail: &str);
    fn stop_flag(&self) -> &Arc<AtomicBool>;

    fn is_stopped(&self) -> bool {
        self.stop_flag().load(Relaxed)
    }

    /// Sleeps, unless asked to stop.
    fn wait(&self, seconds: f64) {
        let until = Instant::now() + Duration::from_secs_f64(seconds.max(0.0));
        while let Some(left) =
            until.checked_duration_since(Instant::now()).filter(|_| !self.is_stopped())
        {
            std::thread::sleep(left.min(Duration::from_millis(50)));
        }
    }
}

/// Why a driver returned.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Nothing more can be planned: the sweep is complete, or what is missing has been reported.
    Finished,
    /// A job of the batch system will carry on.
    HandedOver,
    /// It gave up or was told to, for this reason.
    Halted(String),
}
