//! What the batch system said when it was last asked, and what that still tells of a job.

use std::collections::{HashMap, HashSet};

use super::ledger::Submission;
use super::state::{DAY, HEARTBEAT_LIMIT, Worker};
use crate::batch::{CouldNotAsk, Phase, Report, Reports, System};
use crate::machine::now;
use crate::sweep::Grid;

/// Some sites answer from a cache that is a minute old, and does not know a younger job.
pub(super) const LAG: f64 = 90.0;

#[derive(Debug, Default)]
pub(super) struct Answers {
    /// When they were asked for, in seconds since 1970; nothing if they never were.
    time: Option<f64>,
    said: HashMap<System, Result<Reports, CouldNotAsk>>,
    /// The calls asked after, by name.
    asked: HashSet<String>,
    /// The calls that an answer has listed at some time, by name.
    listed: HashSet<String>,
    /// The calls made or found since, by name.
    newer: HashSet<String>,
}

/// Where a whole call stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Presence {
    Listed,
    /// Too young to tell.
    Expected,
    Gone,
}

impl Answers {
    pub(super) fn are_missing(&self) -> bool {
        self.time.is_none()
    }

    pub(super) fn outdate(&mut self) {
        self.time = None;
    }

    /// One query of each system.
    pub(super) fn refresh(&mut self, calls: &[(System, &Submission)], grid: &Grid) {
        let mut ids = HashMap::<_, Vec<_>>::new();
        calls
            .iter()
            .for_each(|(system, sent)| ids.entry(*system).or_default().extend(sent.known_id()));
        self.time = Some(now());
        self.newer.clear();
        self.said = ids
            .into_iter()
            .map(|(system, ids)| (system, grid.client(system).query(&ids)))
            .collect();
        self.asked = calls.iter().map(|(_, sent)| sent.name.clone()).collect();
        for (system, sent) in calls {
            if self.reports(*system, sent).next().is_some() {
                self.listed.insert(sent.name.clone());
            }
        }
    }

    /// For a call that is newer than these answers.
    pub(super) fn expect(&mut self, name: &str) {
        self.newer.insert(name.to_owned());
        self.asked.remove(name);
        self.listed.remove(name);
    }

    fn report(&self, system: System, sent: &Submission, index: Option<usize>) -> Option<&Report> {
        let reports = self.said.get(&system).filter(|_| self.asked.contains(&sent.name))?;
        reports.as_ref().ok()?.get(&system.key(sent.known_id()?, index))
    }

    fn reports<'a>(
        &'a self,
        system: System,
        sent: &'a Submission,
    ) -> impl Iterator<Item = &'a Report> {
        let indices = sent.elements().map(|(_, index)| index).chain([None]);
        indices.filter_map(move |index| self.report(system, sent, index))
    }

    /// Why there is no answer on this call.
    fn failure(&self, system: System, sent: &Submission) -> Option<CouldNotAsk> {
        match self.said.get(&system) {
            _ if self.are_missing() => Some(CouldNotAsk("the batch system was not asked".into())),
            Some(Err(why)) if self.asked.contains(&sent.name) => Some(why.clone()),
            _ => None,
        }
    }

    /// Whether a call may be missing from the answers only because it is new.
    fn is_too_young(&self, sent: &Submission, lag: f64) -> bool {
        let is_unlisted = self.asked.contains(&sent.name) && !self.listed.contains(&sent.name);
        sent.known_id().is_some()
            && (self.newer.contains(&sent.name)
                || (is_unlisted && self.time.is_some_and(|asked| asked - sent.time < lag)))
    }

    pub(super) fn presence(
        &self,
        system: System,
        sent: &Submission,
    ) -> Result<Presence, CouldNotAsk> {
        self.failure(system, sent).map_or(Ok(()), Err)?;
        let is_held = |report: &Report| report.phase.is_live() && sent.is_named_in(report);
        Ok(match self.reports(system, sent).any(is_held) {
            true => Presence::Listed,
            false if self.is_too_young(sent, LAG) => Presence::Expected,
            false => Presence::Gone,
        })
    }

    /// What the system would now say of one job, going by its answer and by what the job's worker
    /// has done since. Nothing means that it does not know the job. `patience` is the user's own
    /// limit on waiting for news, which then also covers a job that is not listed yet.
    pub(super) fn about(
        &self,
        (system, sent, index): (System, &Submission, Option<usize>),
        worker: Option<Worker>,
        patience: Option<f64>,
    ) -> Result<Option<Report>, CouldNotAsk> {
        self.failure(system, sent).map_or(Ok(()), Err)?;
        let whole = || self.report(system, sent, None).filter(|all| !all.phase.is_live());
        let going_by_files = |waiting: &str| match worker {
            None => Report::new(Phase::Queued, waiting),
            Some(_) => Report::new(Phase::Running, ""),
        };
        let is_over = worker.is_some_and(Worker::is_over);
        let is_news = |worker: Worker| Some(now() - worker.silent_for) > self.time;
        Ok(match self.report(system, sent, index).or_else(whole) {
            Some(report) if report.phase == Phase::Moved => {
                let is_there = match worker {
                    None => now() - sent.time < patience.unwrap_or(DAY).max(LAG),
                    Some(worker) => !is_over && worker.silent_for < HEARTBEAT_LIMIT,
                };
                is_there.then(|| going_by_files(&report.reason))
            }
            Some(report)
                if report.phase.is_live()
                    && report.phase != Phase::Running
                    && worker.is_some_and(is_news) =>
            {
                Some(Report { name: report.name.clone(), ..going_by_files("") })
            }
            Some(report) => Some(report.clone()),
            None if self
                .is_too_young(sent, if is_over || patience.is_some() { 0.0 } else { LAG }) =>
            {
                Some(going_by_files(""))
            }
            None => None,
        })
    }
}
