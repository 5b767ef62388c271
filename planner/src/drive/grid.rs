//! Driving a sweep through a batch system. All state is on disk, so it may be killed at any time.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};

use super::answers::{LAG, Presence};
use super::cancel::cancel;
use super::dismiss::{Reason, dismiss_idle};
use super::join::join_ready;
use super::leftovers::unclaimed;
use super::outlook::outlook;
use super::replan::{self, Options};
use super::state::State;
use super::{Ending, Standing, Watcher, Workspace, failures, follow_up, ramp, submit};
use crate::batch::{Need, Refusal};
use crate::error::BadInput;
use crate::plan::schedule::{SHORTEST_LATER_JOB, is_time_to_replan};
use crate::store::{self, Folders};
use crate::text::{counted, time};

/// The longest wait before a call that failed is made again.
const RETRY: f64 = 60.0;
/// Once the results are complete, jobs that are running get this long to end by themselves.
const LAST_WORDS: f64 = 3.0;
/// Unclear submissions in a row, after which the batch system is taken to be broken.
const MAX_UNCLEAR: usize = 5;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    pub(crate) options: Options,
    /// The budget of each calibration job, if the ramp is to be run.
    pub(crate) ramp: Option<f64>,
    /// Whether to go on to the sweep itself.
    pub(crate) sweep: bool,
    /// Whether to leave the waiting to follow-up jobs.
    pub(crate) detach: bool,
}

/// While this file exists, drivers and follow-up jobs stop instead of planning again.
pub(crate) fn cancel_marker(folders: &Folders) -> PathBuf {
    folders.jobs.join("cancelled")
}

pub(crate) fn drive(
    workspace: &mut Workspace<'_>,
    goal: Goal,
    watcher: &mut dyn Watcher,
) -> Result<Ending> {
    if goal.detach && workspace.sweep.grid.max_queued < 2 {
        bail!(BadInput(
            "--detach needs room for two jobs, and max_queued is 1; run without --detach".into()
        ));
    }
    let weights = workspace.weights();
    let mut driver = Driver {
        workspace,
        watcher,
        goal,
        weights,
        told: HashSet::new(),
        dismissed: HashSet::new(),
        unclear: 0,
        last_sent: Instant::now(),
        last_hope: Instant::now(),
        setback: None,
        failed_cancel: None,
        has_sent: false,
        has_follow_up: false,
        has_failed_follow_up: false,
    };
    loop {
        if driver.watcher.is_stopped() {
            return Ok(Ending::Halted(
                "stopped; the jobs run on, and the same command carries on".into(),
            ));
        }
        if cancel_marker(&driver.workspace.folders).exists() {
            // Some may have been submitted while `cancel` was at work.
            cancel(driver.workspace)?;
            return Ok(Ending::Halted("the sweep was cancelled".into()));
        }
        match driver.step()? {
            Step::End(ending) => return Ok(ending),
            Step::Again => {}
            Step::Wait => {
                let backoff = (driver.last_sent.elapsed().as_secs_f64() / 10.0).clamp(1.0, 60.0);
                driver.watcher.wait(driver.workspace.sweep.grid.poll.unwrap_or(backoff));
            }
        }
    }
}

enum Step {
    Again,
    Wait,
    End(Ending),
}

struct Driver<'d, 'a> {
    workspace: &'d mut Workspace<'a>,
    watcher: &'d mut dyn Watcher,
    goal: Goal,
    weights: Vec<f64>,
    told: HashSet<String>,
    /// By round and number.
    dismissed: HashSet<(u32, u32)>,
    unclear: usize,
    last_sent: Instant,
    /// When something last could start.
    last_hope: Instant,
    /// When a call last failed, and how many jobs were active then.
    setback: Option<(Instant, usize)>,
    failed_cancel: Option<Instant>,
    has_sent: bool,
    /// Whether it has submitted one that it has yet to see listed.
    has_follow_up: bool,
    has_failed_follow_up: bool,
}

impl Driver<'_, '_> {
    fn say_once(&mut self, message: String) {
        if self.told.insert(message.clone()) {
            self.watcher.say(&message);
        }
    }

    fn count(&self, test: impl Fn(State) -> bool) -> usize {
        self.workspace.standings().filter(|job| test(job.state)).count()
    }

    fn note_setback(&mut self) {
        self.setback = Some((Instant::now(), self.count(State::is_active)));
    }

    /// Whether it is too soon to trouble the batch system again.
    fn is_backing_off(&self) -> bool {
        self.setback.is_some_and(|(when, active)| {
            let (waited, now_active) = (when.elapsed().as_secs_f64(), self.count(State::is_active));
            // A place is free only some moments after its worker has ended, so the first tries come sooner.
            let pause = (self.last_sent.elapsed().as_secs_f64() - waited).clamp(2.0, RETRY);
            waited < self.workspace.sweep.grid.poll.unwrap_or(pause) && now_active >= active
        })
    }

    fn may_cancel(&self) -> bool {
        let pause = self.workspace.sweep.grid.poll.unwrap_or(RETRY);
        self.failed_cancel.is_none_or(|when| when.elapsed().as_secs_f64() >= pause)
    }

    /// Whether this process is a job, at a site whose jobs may not submit.
    fn is_barred(&self) -> bool {
        self.workspace.own_job.is_some() && self.workspace.sweep.grid.nodes_submit == Some(false)
    }

    fn step(&mut self) -> Result<Step> {
        if !self.is_backing_off()
            && let Some(why) = submit::resolve_all(self.workspace, self.watcher)?
        {
            self.say_once(format!("Could not ask the batch system, and will keep trying: {why}"));
            self.note_setback();
        }
        self.workspace.survey()?;
        if self.may_cancel() && !follow_up::free_place(self.workspace)? {
            self.failed_cancel = Some(Instant::now());
        }
        join_ready(self.workspace)?;
        self.tell_news();
        if self.workspace.collected.is_complete() {
            return self.finish();
        }
        if self.dismiss(Reason::Idle) {
            return Ok(Step::Again);
        }
        let pending = submit::pending(self.workspace);
        let step = if pending.is_empty() || self.should_supersede() {
            self.plan()?
        } else {
            self.submit(&pending)?
        };
        let is_shut_out = matches!(step, Step::Wait) && !pending.is_empty();
        if is_shut_out
            && !self.workspace.standings().any(Standing::is_at_work)
            && self.dismiss(Reason::InTheWay)
        {
            return Ok(Step::Again);
        }
        let active = self.workspace.standings().filter(|job| job.state.is_active());
        let patience = active.map(Standing::patience).reduce(|a, b| Some(a?.max(b?))).flatten();
        let is_stuck = patience.is_some();
        if !is_stuck {
            self.last_hope = Instant::now();
        }
        let patience = self.workspace.sweep.grid.own_grace().or(patience).unwrap_or_default();
        if is_stuck && patience > 0.0 && !self.goal.detach {
            self.say_once(format!("Waiting up to {} for that to change.", time(patience)));
        }
        match step {
            Step::Wait if is_stuck && self.last_hope.elapsed().as_secs_f64() >= patience => {
                let why = "the remaining jobs cannot start; mend [grid], then `xsweep cancel` and run again";
                Ok(Step::End(Ending::Halted(why.into())))
            }
            Step::Wait if self.goal.detach && !self.is_barred() => self.hand_over(),
            step => Ok(step),
        }
    }

    fn finish(&mut self) -> Result<Step> {
        let begun = Instant::now();
        let is_running = |job: &Standing| job.state == State::Running && job.is_at_work();
        let running =
            |driver: &Self| driver.workspace.standings().filter(|job| is_running(job)).count();
        while running(self) > 0 && begun.elapsed().as_secs_f64() < LAST_WORDS {
            self.watcher.wait(begun.elapsed().as_secs_f64() + 0.2);
            self.workspace.survey()?;
        }
        self.dismiss(Reason::Complete);
        Ok(Step::End(Ending::Finished))
    }

    /// Tells whether any job was cancelled.
    fn dismiss(&mut self, reason: Reason) -> bool {
        if reason != Reason::Complete && !self.may_cancel() {
            return false;
        }
        match dismiss_idle(self.workspace, reason) {
            Ok(jobs) if jobs.is_empty() => {}
            Ok(jobs) => {
                let why = if reason == Reason::InTheWay {
                    "that stalled, to make room"
                } else {
                    "whose work is done"
                };
                self.watcher.say(&format!("Cancelled {} {why}.", counted(jobs.len(), "job")));
                self.dismissed.extend(jobs);
                return true;
            }
            Err(why) => {
                self.failed_cancel = Some(Instant::now());
                self.say_once(format!("warning: could not cancel jobs whose work is done: {why}"))
            }
        }
        false
    }

    /// Whether the newest round's unsubmitted jobs are not the ones that this command asks for.
    fn should_supersede(&self) -> bool {
        let Options { system, request, since } = self.goal.options;
        self.workspace.rounds.last().is_some_and(|round| {
            let is_inherited = round.plan.round < since && round.ledger.submissions.is_empty();
            let differs = round.plan.stage.is_none()
                && request.jobs.is_some_and(|jobs| jobs != round.plan.jobs.len());
            submit::is_stale(self.workspace)
                || submit::misfits(self.workspace)
                || round.plan.system != system
                || round.plan.nodes.count != request.nodes.count
                || (is_inherited && differs)
                || (round.plan.stage.is_none() && !self.goal.sweep)
        })
    }

    fn submit(&mut self, pending: &[u32]) -> Result<Step> {
        if self.is_barred() {
            let why = "nodes may not submit here; run the same command again on a login node";
            return Ok(Step::End(Ending::Halted(why.into())));
        }
        // The next follow-up job takes a place, and so does this one unless it carries a job.
        let is_idle = self.workspace.own_job.is_some() && !follow_up::is_carrying(self.workspace);
        let room =
            submit::room(self.workspace, usize::from(self.goal.detach) + usize::from(is_idle));
        if room == 0 || self.is_backing_off() || self.has_follow_up {
            return Ok(Step::Wait);
        }
        let summary = replan::summary(self.workspace);
        if !self.told.contains(&summary) {
            self.say_once(summary);
            outlook(self.workspace).iter().for_each(|line| self.watcher.say(line));
        }
        if self.goal.detach {
            follow_up::keep_place(self.workspace, self.watcher)?;
        }
        let sent =
            submit::submit(self.workspace, &pending[..room.min(pending.len())], self.watcher)?;
        follow_up::free_place(self.workspace)?;
        self.workspace.survey_files()?;
        if sent.jobs > 0 {
            self.watcher.say(&format!("Submitted {}.", counted(sent.jobs, "job")));
            (self.last_sent, self.unclear, self.has_sent) = (Instant::now(), 0, true);
        }
        match sent.refusal {
            Some(refusal) => self.refused(refusal, sent.jobs > 0),
            None => Ok(Step::Again),
        }
    }

    fn refused(&mut self, refusal: Refusal, others_accepted: bool) -> Result<Step> {
        self.unclear += usize::from(matches!(refusal, Refusal::Unclear(_)));
        match refusal {
            // Sites word their limits freely, so a refusal beside accepted jobs may be one.
            _ if refusal.is_final() && !others_accepted && self.count(State::is_active) == 0 => {
                bail!("{refusal}")
            }
            Refusal::Unclear(why) if self.unclear >= MAX_UNCLEAR => bail!("{why}"),
            _ => {
                self.say_once(format!(
                    "A submission did not go through, and will be tried again: {refusal}"
                ));
                self.note_setback();
                Ok(Step::Wait)
            }
        }
    }

    fn plan(&mut self) -> Result<Step> {
        let at_work = || self.workspace.standings().filter(|job| job.is_at_work());
        let working = at_work().filter(|job| matches!(job.state, State::Running | State::Ending));
        let (active, working, mut options) =
            (at_work().count(), working.count(), self.goal.options);
        let newest = self.workspace.rounds.last().map(|round| &round.plan);
        let (is_ramping, newest_jobs) = (
            newest.is_some_and(|plan| plan.stage.is_some()),
            newest.map_or(0, |plan| plan.jobs.len()),
        );
        if let Some(budget) = self.goal.ramp {
            if is_ramping && active > 0 {
                return Ok(Step::Wait);
            }
            if let Some(why) = failures::dead_end(self.workspace, options.since) {
                return Ok(Step::End(Ending::Halted(why)));
            }
            if ramp::plan_stage(self.workspace, options, budget)? {
                return Ok(Step::Again);
            }
            self.goal.ramp = None;
        }
        if !self.goal.sweep {
            return Ok(Step::End(Ending::Finished));
        }
        // What an edit of the sweep file added has no reason to wait. What a goal wants next does:
        // planning it before the whole round is in would take more rounds.
        let is_fixed = self.workspace.collected.pursuits.is_empty();
        let is_due = (is_fixed && is_time_to_replan(newest_jobs, working, active - working))
            || submit::is_stale(self.workspace);
        if active > 0 && (!is_due || unclaimed(self.workspace).is_empty()) {
            return Ok(Step::Wait);
        }
        if let Some(why) = failures::dead_end(self.workspace, options.since) {
            return Ok(Step::End(Ending::Halted(why)));
        }
        let is_leftover = |round: &super::Round| {
            round.plan.stage.is_none() && !round.ledger.submissions.is_empty()
        };
        if self.workspace.rounds.last().is_some_and(is_leftover)
            && !submit::is_stale(self.workspace)
        {
            options.request.shortest_job = SHORTEST_LATER_JOB;
            store::results::write(
                self.workspace.sweep,
                &self.workspace.folders,
                &self.workspace.collected,
            )?;
        }
        let planned = replan::replan(self.workspace, options)?;
        planned
            .warnings
            .iter()
            .chain(&planned.left_out)
            .for_each(|line| self.say_once(format!("warning: {line}")));
        self.weights = self.workspace.weights();
        Ok(match (planned.is_new, active) {
            (true, _) => Step::Again,
            (false, 0) if !planned.is_held_back => Step::End(Ending::Finished),
            (false, _) => Step::Wait,
        })
    }

    fn hand_over(&mut self) -> Result<Step> {
        // A follow-up job starts when the others have ended, whatever an old answer says of them.
        let lag = self.workspace.sweep.grid.grace.unwrap_or(LAG);
        let is_early = self.workspace.own_job.is_some() && self.workspace.clock() < lag;
        let is_carrying = follow_up::is_carrying(self.workspace);
        let presence = self.has_follow_up.then(|| follow_up::presence(self.workspace));
        self.has_follow_up &= presence != Some(Ok(None));
        let answer = match presence {
            Some(Ok(Some((Presence::Listed, id)))) => Ok(Some(id)),
            Some(Ok(Some(_)) | Err(_)) => Ok(None),
            _ if is_early && !self.has_sent && !is_carrying => Ok(None),
            _ if self.is_backing_off() && self.has_failed_follow_up => Ok(None),
            _ => {
                let before = follow_up::newest(self.workspace).map(|(_, sent)| sent.name.clone());
                let answer = follow_up::hand_over(self.workspace, self.goal.options, self.watcher)?;
                self.has_follow_up = follow_up::newest(self.workspace).map(|(_, sent)| &sent.name)
                    != before.as_ref();
                self.has_failed_follow_up = answer.is_err();
                answer
            }
        };
        match answer {
            Ok(Some(id)) => {
                let is_barred = self.workspace.sweep.grid.nodes_submit == Some(false);
                let rest = if is_barred { "" } else { " and submit what is left" };
                self.watcher.say(&format!("Job {id} will collect these jobs{rest}."));
                Ok(Step::End(Ending::HandedOver))
            }
            Ok(None) => {
                self.workspace.need = Need::Urgent;
                Ok(Step::Wait)
            }
            Err(refusal @ Refusal::ForNow(_)) => self.refused(refusal, true),
            Err(why) => bail!(
                "the follow-up job may be missing: {why}. The other jobs run on; run again, or without --detach"
            ),
        }
    }

    fn tell_news(&mut self) {
        let (mut counts, mut news) = (BTreeMap::<_, usize>::new(), Vec::new());
        for round in &self.workspace.rounds {
            if round.is_active() && round.plan.seed != self.workspace.sweep.seed {
                news.push(format!(
                    "warning: round {} is still at work on seed {}; if that is not wanted, `xsweep cancel` and run again",
                    round.plan.round, round.plan.seed
                ));
            }
            let is_current = round.plan.round + 1 >= self.goal.options.since;
            for job in round.standings.iter().filter(|job| {
                (is_current && job.state != State::Superseded) || job.state.is_active()
            }) {
                *counts.entry((job.stalled_for.is_some(), job.state)).or_default() += 1;
                match job.state {
                    _ if job.stalled_for.is_some() => news.push(format!(
                        "Round {}, job {}: stalled; it has long given no sign of life, so others get its work",
                        round.plan.round, job.number
                    )),
                    State::Cancelled if self.dismissed.contains(&(round.plan.round, job.number)) => {}
                    State::CouldNotAsk => news.push(format!(
                        "Could not ask the batch system, and will keep trying: {}",
                        job.reason
                    )),
                    State::Held
                    | State::OutOfTime
                    | State::Failed
                    | State::Lost
                    | State::Cancelled => {
                        news.push(format!(
                            "Round {}, job {}: {}; {}",
                            round.plan.round, job.number, job.state, job.reason
                        ));
                    }
                    _ => {}
                }
            }
        }
        news.into_iter().for_each(|line| self.say_once(line));
        let tell = |((is_stalled, state), count)| match is_stalled {
            true => format!("{count} stalled"),
            false => format!("{count} {state}"),
        };
        let counts: Vec<_> = counts.into_iter().map(tell).collect();
        self.watcher.show(self.workspace.done_share(&self.weights), &counts.join(", "));
    }
}
