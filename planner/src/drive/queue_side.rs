//! Where a submitted job stands with the batch system, from its answers, the ledger and the logs.

use std::cell::OnceCell;
use std::path::Path;

use super::answers::Answers;
use super::ledger::{Departure, Ledger, Submission};
use super::state::{LONGEST_GRACE, Queue, Worker};
use crate::batch::{CouldNotAsk, Phase, Report};
use crate::error::Cause;
use crate::machine::now;
use crate::plan::{Job, Plan, script, status_file};
use crate::store;
use crate::sweep::Grid;

/// Waiting for late files pays in proportion to the work that would be done again.
const SHORTEST_GRACE: f64 = 15.0;
const INTERRUPTED: &str = "its submission was interrupted; `xsweep submit` will find out";

/// For the jobs of one round.
pub(super) struct QueueSide<'r> {
    plan: &'r Plan,
    folder: &'r Path,
    answers: &'r Answers,
    grid: &'r Grid,
    /// Sorted. One listing spares a look for each of thousands of waiting jobs.
    logs: OnceCell<Vec<String>>,
}

impl<'r> QueueSide<'r> {
    pub(super) fn new(
        plan: &'r Plan,
        folder: &'r Path,
        answers: &'r Answers,
        grid: &'r Grid,
    ) -> Self {
        Self { plan, folder, answers, grid, logs: OnceCell::new() }
    }

    /// Notes in the ledger when the job is first seen to have left.
    pub(super) fn of(
        &self,
        ledger: &mut Ledger,
        (number, job): (u32, &Job),
        (sent, index): (&Submission, Option<usize>),
        worker: Option<Worker>,
    ) -> Queue {
        let earlier = ledger.departures.get(&number).cloned();
        let departure = match earlier {
            Some(earlier) if earlier.report.is_some() => earlier,
            _ => match (self.answer(number, sent, index, worker), earlier) {
                (Ok(Some(report)), _) if report.phase.is_live() => {
                    ledger.note_departure(number, None);
                    return Queue::Live(report);
                }
                (Ok(None) | Err(_), Some(earlier)) => earlier,
                (Err(why), None) => return Queue::CouldNotAsk(why.0),
                (Ok(report), earlier) => {
                    let noticed = earlier.map_or_else(now, |earlier| earlier.noticed);
                    ledger.note_departure(
                        number,
                        Some(Departure { noticed, report: report.clone() }),
                    );
                    Departure { noticed, report }
                }
            },
        };
        let grace =
            self.grid.grace.unwrap_or(job.predicted_seconds.clamp(SHORTEST_GRACE, LONGEST_GRACE));
        Queue::Gone { report: departure.report, grace_left: departure.noticed + grace - now() }
    }

    fn answer(
        &self,
        number: u32,
        sent: &Submission,
        index: Option<usize>,
        worker: Option<Worker>,
    ) -> Result<Option<Report>, CouldNotAsk> {
        let Self { plan, folder, answers, grid, .. } = *self;
        sent.id.as_ref().ok_or_else(|| CouldNotAsk(INTERRUPTED.into()))?;
        let last_word =
            || plan.system.last_word(&script::outputs(plan, folder, &sent.name, number, index));
        let said = match worker.is_none().then(|| self.early_end(number)).flatten() {
            Some(ended) => Some(ended),
            None => answers.about((plan.system, sent, index), worker, grid.own_grace())?,
        };
        Ok(match said {
            // Many systems call a kill for memory a plain failure, and only say more in the output.
            Some(report)
                if [Phase::Failed, Phase::Cancelled].contains(&report.phase)
                    && report.cause == Cause::Other =>
            {
                last_word().filter(|word| word.cause == Cause::OutOfMemory).or(Some(report))
            }
            said => said.or_else(last_word),
        })
    }

    /// Of a script that failed before its worker began. One that got a signal may be run again.
    fn early_end(&self, number: u32) -> Option<Report> {
        let (logs, file) = (self.folder.join("logs"), status_file(number));
        self.logs
            .get_or_init(|| store::list(&logs).unwrap_or_default())
            .binary_search(&file)
            .ok()?;
        let status: u8 = std::fs::read_to_string(logs.join(file)).ok()?.trim().parse().ok()?;
        (1..128)
            .contains(&status)
            .then(|| Report::new(Phase::Failed, format!("exit status {status}")))
    }
}
