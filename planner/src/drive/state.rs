//! A job's state, from what its worker wrote and what the batch system says. Pure.

use xsweep_worker::Outcome;

use crate::batch::{Phase, Report};
use crate::error::Cause;
use crate::text::name_of;

/// A worker touches its part every two seconds; NFS may hide that for a minute.
pub(super) const HEARTBEAT_LIMIT: f64 = 90.0;
/// Files that have not shown up after this long will not.
pub(super) const LONGEST_GRACE: f64 = 270.0;
pub(super) const DAY: f64 = 86400.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum State {
    Done,
    Running,
    /// Gone from the queue; its files may still be on their way.
    Ending,
    Queued,
    Held,
    CouldNotAsk,
    Planned,
    OutOfTime,
    Failed,
    Lost,
    Cancelled,
    Superseded,
}

impl State {
    /// Whether its work may still get done, and so must not be planned again.
    pub(crate) fn is_active(self) -> bool {
        matches!(self, Self::Running | Self::Ending | Self::Queued | Self::Held | Self::CouldNotAsk)
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&name_of(self))
    }
}

/// The batch system's side.
#[derive(Clone, Debug)]
pub(super) enum Queue {
    NeverSubmitted { is_latest_round: bool },
    CouldNotAsk(String),
    Live(Report),
    Gone { report: Option<Report>, grace_left: f64 },
}

/// The worker's side: its best or else its latest run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Worker {
    pub(super) outcome: Option<Outcome>,
    /// Known only for a process on this host.
    pub(super) is_alive: Option<bool>,
    pub(super) silent_for: f64,
}

impl Worker {
    /// Whether it is known to have ended, with or without a last record.
    pub(super) fn is_over(self) -> bool {
        self.outcome.is_some() || self.is_alive == Some(false)
    }
}

impl Queue {
    /// Why the job left the batch system, as far as that says.
    pub(super) fn cause(&self) -> Cause {
        match self {
            Self::Gone { report: Some(report), .. } => report.cause,
            _ => Cause::Other,
        }
    }
}

pub(super) fn judge(worker: Option<Worker>, queue: &Queue) -> (State, String) {
    let said = |state, reason: &str| (state, reason.to_owned());
    let (outcome, unfinished) =
        (worker.and_then(|w| w.outcome), worker.filter(|w| w.outcome.is_none()));
    let is_waiting = matches!(queue, Queue::Live(report) if report.phase != Phase::Running);
    match outcome {
        Some(Outcome::Done) => return said(State::Done, ""),
        Some(Outcome::Failed) if !is_waiting => {
            let cause = match queue {
                Queue::Gone { report: Some(report), .. } if !report.reason.is_empty() => {
                    format!(" ({})", report.reason)
                }
                _ => String::new(),
            };
            return (State::Failed, format!("some replications failed{cause}"));
        }
        Some(Outcome::OutOfTime) if !is_waiting => {
            return said(State::OutOfTime, "stopped ahead of its walltime");
        }
        _ => {}
    }
    let is_working =
        unfinished.is_some_and(|w| w.is_alive.unwrap_or(w.silent_for < HEARTBEAT_LIMIT));
    match queue {
        Queue::CouldNotAsk(why) => said(State::CouldNotAsk, why),
        Queue::Live(Report { phase: Phase::Queued, reason, .. }) => said(State::Queued, reason),
        Queue::Live(Report { phase: Phase::Running, reason, .. }) => said(State::Running, reason),
        Queue::Live(Report { reason, .. }) => said(State::Held, reason),
        _ if unfinished.is_some_and(|worker| worker.is_alive == Some(true)) => {
            said(State::Running, "")
        }
        Queue::Gone { report: Some(report), .. } if report.phase != Phase::Ended => {
            match report.phase {
                Phase::OutOfTime => said(State::OutOfTime, &report.reason),
                Phase::Cancelled => said(State::Cancelled, &report.reason),
                // A worker that was signalled exits with 1, which is no failure of its own.
                _ if outcome.is_some() && report.cause != Cause::OutOfMemory => {
                    said(State::Cancelled, &report.reason)
                }
                _ => said(State::Failed, &report.reason),
            }
        }
        _ if outcome.is_some() => said(State::Cancelled, "stopped by a signal"),
        Queue::Gone { report, grace_left } => {
            let is_dead = unfinished
                .is_some_and(|w| w.is_alive == Some(false) || w.silent_for > LONGEST_GRACE);
            if *grace_left > 0.0 && !is_dead {
                said(State::Ending, "left the queue; waiting for its files")
            } else {
                let last_word = report.as_ref().map(|report| format!(" ({})", report.reason));
                (
                    State::Lost,
                    format!("left the queue without finishing{}", last_word.unwrap_or_default()),
                )
            }
        }
        Queue::NeverSubmitted { .. } if is_working => said(State::Running, ""),
        Queue::NeverSubmitted { .. } if worker.is_some() => said(State::Lost, "its worker died"),
        Queue::NeverSubmitted { is_latest_round: true } => said(State::Planned, ""),
        Queue::NeverSubmitted { is_latest_round: false } => said(State::Superseded, ""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SILENT: Worker = Worker { outcome: None, is_alive: None, silent_for: 100.0 };

    fn report(phase: Phase) -> Report {
        Report::new(phase, "")
    }

    fn ended(outcome: Outcome) -> Option<Worker> {
        Some(Worker { outcome: Some(outcome), ..SILENT })
    }

    fn gone(phase: Option<Phase>, grace_left: f64) -> Queue {
        Queue::Gone { report: phase.map(report), grace_left }
    }

    #[test]
    fn pitfall_14_only_the_workers_record_says_done() {
        for queue in
            [gone(None, 0.0), gone(Some(Phase::Failed), 0.0), Queue::CouldNotAsk(String::new())]
        {
            assert_eq!(judge(ended(Outcome::Done), &queue).0, State::Done);
        }
        assert_eq!(judge(Some(SILENT), &gone(Some(Phase::Ended), 0.0)).0, State::Lost);
    }

    #[test]
    fn pitfall_16_a_job_killed_without_a_last_word_is_noticed() {
        assert_eq!(judge(Some(SILENT), &gone(Some(Phase::OutOfTime), 9.0)).0, State::OutOfTime);
        assert_eq!(judge(Some(SILENT), &gone(Some(Phase::Failed), 9.0)).0, State::Failed);
        assert_eq!(judge(None, &gone(None, 0.0)).0, State::Lost);
    }

    #[test]
    fn a_preempted_job_that_is_queued_again_keeps_its_work() {
        assert_eq!(
            judge(ended(Outcome::Stopped), &Queue::Live(report(Phase::Queued))).0,
            State::Queued
        );
        assert_eq!(judge(ended(Outcome::Stopped), &gone(None, 9.0)).0, State::Cancelled);
    }

    #[test]
    fn a_worker_that_was_stopped_for_memory_has_failed_whatever_the_words() {
        let state = |cause, reason| {
            let report = Some(Report { cause, ..Report::new(Phase::Failed, reason) });
            judge(ended(Outcome::Stopped), &Queue::Gone { report, grace_left: 0.0 }).0
        };
        assert_eq!(state(Cause::OutOfMemory, "exit status 1"), State::Failed);
        assert_eq!(state(Cause::Other, "out of memory"), State::Cancelled);
    }

    #[test]
    fn a_script_run_by_hand_elsewhere_is_running_while_its_part_is_fresh() {
        let by_hand = Queue::NeverSubmitted { is_latest_round: false };
        assert_eq!(judge(Some(Worker { silent_for: 3.0, ..SILENT }), &by_hand).0, State::Running);
        assert_eq!(judge(Some(SILENT), &by_hand).0, State::Lost);
        assert_eq!(judge(None, &by_hand).0, State::Superseded);
    }
}
