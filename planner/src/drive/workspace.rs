//! A sweep's folders as they stand: rounds, results, and the state of every job.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use anyhow::Result;
use xsweep_worker::{JobId, Outcome, Process};

use super::answers::Answers;
use super::ledger::{Departure, Ledger, Submission};
use super::round::{Round, Standing};
use super::state::{LONGEST_GRACE, Queue, State, Worker, judge};
use super::{follow_up, queue_side::QueueSide};
use crate::batch::{Client, Need, System, may_ask};
use crate::cost::{Catalogue, Costs};
use crate::machine::{self, now};
use crate::plan::{Plan, outline};
use crate::share::{Silences, longest_piece};
use crate::store::Folders;
use crate::store::collected::{Attempt, Collected};
use crate::sweep::Sweep;
use crate::text::time;

/// Files from this host are never late, and it only wastes time to run a simulation twice.
const SILENCE_ON_THIS_HOST: f64 = 15.0;
/// A worker shows life every two seconds, so one that is silent this long is worth asking after.
const SUSPICIOUS_SILENCE: f64 = 10.0;

pub(crate) struct Workspace<'a> {
    pub(crate) sweep: &'a Sweep,
    pub(crate) catalogue: &'a Catalogue<'a>,
    pub(crate) folders: Folders,
    pub(crate) collected: Collected<'a>,
    /// Oldest first.
    pub(crate) rounds: Vec<Round>,
    pub(super) silences: Silences,
    /// Each by its point's place and its replication.
    pub(super) tried_joins: HashSet<(usize, u64)>,
    pub(super) here: Process,
    /// The name of the batch job that this process is, if it is a follow-up.
    pub(crate) own_job: Option<String>,
    pub(super) answers: Answers,
    /// How much the next query matters.
    pub(super) need: Need,
    opened: Instant,
}

impl<'a> Workspace<'a> {
    /// Reads the results and the plans. Jobs have no standings until [`Workspace::survey`].
    pub(crate) fn open(
        sweep: &'a Sweep,
        catalogue: &'a Catalogue<'a>,
        folders: Folders,
    ) -> Result<Self> {
        let load = |round: u32| {
            let plan = outline::load(&folders.round(round))?;
            Ok(plan.map(|plan| Plan { round, ..plan }))
        };
        let load_all =
            || folders.round_numbers()?.into_iter().map(load).collect::<Result<Vec<_>>>();
        let (collected, plans) =
            machine::at_once(|| Collected::for_sweep(sweep, &folders.parts()), load_all);
        let mut workspace = Self {
            sweep,
            catalogue,
            folders,
            collected,
            rounds: Vec::new(),
            silences: Silences::new(sweep.grid.silence / 2.0),
            tried_joins: HashSet::new(),
            here: Process::current(),
            own_job: None,
            answers: Answers::default(),
            need: Need::Routine,
            opened: Instant::now(),
        };
        plans?.into_iter().flatten().try_for_each(|plan| workspace.add_round(plan))?;
        workspace.read_parts()?;
        Ok(workspace)
    }

    /// Seconds on a clock that nobody sets.
    pub(super) fn clock(&self) -> f64 {
        self.opened.elapsed().as_secs_f64()
    }

    pub(super) fn is_own_dry_run(&self, run: &Attempt) -> bool {
        run.origin.job.is_none() && run.origin.process == self.here
    }

    /// Makes what points need before they run, and nodes could not make.
    pub(super) fn provide(&self) -> Result<()> {
        Ok(self
            .sweep
            .tables
            .iter()
            .try_for_each(|table| table.provide(Some(&self.folders.results)))?)
    }

    pub(crate) fn costs(&self) -> Costs<'a> {
        Costs::new(self.catalogue, &self.collected.timings)
    }

    pub(crate) fn client(&self, system: System) -> Client<'a> {
        self.sweep.grid.client(system)
    }

    pub(crate) fn standings(&self) -> impl Iterator<Item = &Standing> {
        self.rounds.iter().flat_map(|round| &round.standings)
    }

    pub(crate) fn read_parts(&mut self) -> Result<()> {
        self.collected.refresh(&self.folders.parts(), |_| true)?;
        self.collected.pursue()
    }

    pub(crate) fn add_round(&mut self, plan: Plan) -> Result<()> {
        let folder = self.folders.round(plan.round);
        self.rounds.push(Round {
            plan,
            ledger: Ledger::read(&folder)?,
            folder,
            standings: Vec::new(),
        });
        Ok(())
    }

    /// Brings results and standings up to date, with one query of the batch system if that is due.
    pub(crate) fn survey(&mut self) -> Result<()> {
        if self.answers.are_missing() || self.sweep.grid.poll.is_some() || may_ask(self.need) {
            self.read_parts()?;
            let mut answers = std::mem::take(&mut self.answers);
            answers.refresh(&self.open_calls(), &self.sweep.grid);
            self.answers = answers;
        }
        // A job that the system called gone wrote its last line before that.
        self.survey_files()
    }

    /// The same, whether or not a query is due.
    pub(super) fn ask_anew(&mut self) -> Result<()> {
        self.answers.outdate();
        self.survey()
    }

    /// The same from the files, and from what the batch system has said so far.
    pub(crate) fn survey_files(&mut self) -> Result<()> {
        self.read_parts()?;
        self.judge_all()
    }

    fn attempts_by_job(&self) -> HashMap<JobId, Vec<usize>> {
        let mut by_job = HashMap::<_, Vec<_>>::new();
        for (place, attempt) in self.collected.attempts.iter().enumerate() {
            if let Some(job) = &attempt.origin.job {
                by_job.entry(job.clone()).or_default().push(place);
            }
        }
        by_job
    }

    /// The calls whose jobs the files do not show to have ended.
    fn open_calls(&self) -> Vec<(System, &Submission)> {
        let (attempts, mut calls) = (self.attempts_by_job(), Vec::new());
        let follow_up = follow_up::newest(self).filter(|_| !self.collected.is_complete());
        for Round { plan, ledger, .. } in &self.rounds {
            let is_open = |&number: &u32| {
                let runs = attempts.get(&plan.job_id(number)).into_iter().flatten();
                let worker =
                    worker(plan, runs.map(|run| &self.collected.attempts[*run]), &self.here);
                let is_done = worker.is_some_and(|worker| worker.outcome == Some(Outcome::Done));
                // A job that vanished without a word may have been missed, so it is asked after.
                let has_left = |left: &Departure| {
                    left.report.is_some() || now() - left.noticed > LONGEST_GRACE
                };
                !is_done && !ledger.departures.get(&number).is_some_and(has_left)
            };
            let is_wanted = |sent: &&Submission| {
                sent.jobs.iter().any(is_open)
                    || follow_up::is_placeholder(sent)
                    || follow_up.is_some_and(|(_, newest)| newest.name == sent.name)
            };
            let open = ledger.submissions.iter().filter(|sent| sent.known_id().is_some());
            calls.extend(open.filter(is_wanted).map(|sent| (plan.system, sent)));
        }
        calls
    }

    fn judge_all(&mut self) -> Result<()> {
        let mut attempts = self.attempts_by_job();
        let latest = self.rounds.last().map(|round| round.plan.round);
        self.need = Need::Routine;
        for Round { plan, ledger, standings, folder } in &mut self.rounds {
            let (system, submissions) = (plan.system, ledger.submissions.clone());
            let sent: HashMap<_, _> = (submissions.iter())
                .flat_map(|sent| {
                    sent.elements().map(move |(number, index)| (number, (sent, index)))
                })
                .collect();
            let side = QueueSide::new(plan, folder, &self.answers, &self.sweep.grid);
            standings.clear();
            for (number, job) in plan.numbered_jobs() {
                let attempts = attempts.remove(&plan.job_id(number)).unwrap_or_default();
                let runs = || attempts.iter().map(|run| &self.collected.attempts[*run]);
                let worker = worker(plan, runs(), &self.here);
                let sent = sent.get(&number);
                let batch_id =
                    sent.and_then(|(sent, index)| Some(system.key(sent.known_id()?, *index)));
                let queue = match sent {
                    Some(&(sent, index))
                        if worker.is_none_or(|worker| worker.outcome != Some(Outcome::Done)) =>
                    {
                        side.of(ledger, (number, job), (sent, index), worker)
                    }
                    _ => Queue::NeverSubmitted { is_latest_round: Some(plan.round) == latest },
                };
                let (state, mut reason) = judge(worker, &queue);
                let silent_for = worker.map_or(0.0, |worker| worker.silent_for);
                if state == State::Running && reason.is_empty() && silent_for > plan.silence() {
                    reason = format!("no sign of life for {}", time(silent_for));
                }
                let seems_over =
                    worker.is_some_and(Worker::is_over) || silent_for > SUSPICIOUS_SILENCE;
                if state == State::Running && seems_over {
                    self.need = Need::Urgent;
                }
                standings.push(Standing {
                    number,
                    state,
                    reason,
                    cause: queue.cause(),
                    batch_id,
                    live: if let Queue::Live(report) = queue { Some(report) } else { None },
                    cpu_seconds: runs().fold(0.0, |sum, run| sum + run.cpu_seconds),
                    wall_seconds: (by_node(runs()).values())
                        .map(|runs| runs.iter().fold(0.0, |sum, run| sum + run.wall_seconds))
                        .fold(0.0, f64::max),
                    gave_seconds: 0.0,
                    took_seconds: runs()
                        .flat_map(|run| run.took.values())
                        .fold(0.0, |sum, some| sum + some / plan.billed_cores()),
                    stalled_for: None,
                    attempts,
                });
            }
            let runs = standings.iter().flat_map(|job| job.attempts.clone()).collect::<Vec<_>>();
            for (job, seconds) in
                runs.into_iter().flat_map(|run| &self.collected.attempts[run].took)
            {
                let giver = standings.get_mut((*job as usize).wrapping_sub(1));
                giver
                    .into_iter()
                    .for_each(|giver| giver.gave_seconds += seconds / plan.billed_cores());
            }
        }
        for round in &mut self.rounds {
            if round.is_active() {
                round.load_whole()?;
            } else if round.standings.iter().all(|job| job.state != State::Planned) {
                round.keep_only_outline();
            }
        }
        self.find_stalls();
        Ok(())
    }

    /// Only claims can keep a job that wakes from running what has gone to another.
    fn find_stalls(&mut self) {
        let now = self.clock();
        for Round { plan, standings, .. } in
            self.rounds.iter_mut().filter(|round| round.plan.shares_work())
        {
            for job in standings
                .iter_mut()
                .filter(|job| [State::Running, State::Held].contains(&job.state))
            {
                let runs = job.attempts.iter().map(|run| &self.collected.attempts[*run]);
                let open: Vec<_> = runs.filter(|run| run.outcome.is_none()).collect();
                let silences = open
                    .iter()
                    .map(|run| self.silences.watch(&run.part, 0, run.heard.to_bits(), now));
                let is_near = open.iter().all(|run| run.origin.process.host == self.here.host);
                let is_overdue = |silent_for: &f64| {
                    let is_harmless =
                        || plan.points.iter().all(|point| !point.model().properties().side_effects);
                    (*silent_for >= plan.silence()
                        || (*silent_for >= SILENCE_ON_THIS_HOST && is_near && is_harmless()))
                        && *silent_for >= longest_piece(plan, job.number)
                };
                job.stalled_for = silences.reduce(f64::min).filter(is_overdue);
            }
        }
    }

    /// The predicted share of the sweep's cost that is done, given each point's cost.
    pub(crate) fn done_share(&self, weights: &[f64]) -> f64 {
        let (mut done, mut total) = (0.0, 0.0);
        for (holding, weight) in self.collected.holdings.iter().zip(weights) {
            done += weight * holding.done();
            total += weight * holding.replications as f64;
        }
        let working =
            self.standings().filter(|job| job.state == State::Running && job.is_at_work());
        let runs = working.flat_map(|job| &job.attempts).map(|run| &self.collected.attempts[*run]);
        let under_way: f64 =
            runs.filter(|run| run.outcome.is_none()).map(|run| run.under_way).sum();
        let most = if self.collected.is_complete() { 1.0 } else { 0.999 };
        ((done + under_way) / total).min(most)
    }

    /// The predicted seconds of one replication of each point.
    pub(crate) fn weights(&self) -> Vec<f64> {
        let costs = self.costs();
        (0..self.catalogue.points.len())
            .map(|point| costs.seconds(point).map_or(1.0, |cost| cost.value))
            .collect()
    }
}

fn by_node<'r>(runs: impl Iterator<Item = &'r Attempt>) -> BTreeMap<Option<u32>, Vec<&'r Attempt>> {
    let mut nodes = BTreeMap::<_, Vec<_>>::new();
    runs.for_each(|run| nodes.entry(run.origin.node).or_default().push(run));
    nodes
}

/// A job's best or else its latest run. One of several nodes has ended only once they all have.
fn worker<'r>(
    plan: &Plan,
    runs: impl Iterator<Item = &'r Attempt>,
    here: &Process,
) -> Option<Worker> {
    let rank = |run: &&&Attempt| (run.outcome == Some(Outcome::Done), run.origin.started.to_bits());
    let best = |runs: &Vec<&Attempt>| {
        let run = runs.iter().max_by_key(rank)?;
        let is_alive = run.outcome.is_none().then(|| run.origin.process.is_alive(here)).flatten();
        Some(Worker { outcome: run.outcome, is_alive, silent_for: now() - run.heard })
    };
    let nodes = by_node(runs);
    if let Some(only) = nodes.get(&None) {
        return best(only);
    }
    let mut workers: Vec<_> = nodes.values().filter_map(best).collect();
    if workers.len() < plan.nodes.count as usize {
        let unheard = Worker { outcome: None, is_alive: None, ..*workers.first()? };
        workers.push(unheard);
    }
    let hope = |worker: &Worker| {
        (
            worker.outcome.is_none(),
            worker.outcome != Some(Outcome::Done),
            worker.is_alive != Some(false),
        )
    };
    workers
        .into_iter()
        .max_by(|a, b| hope(a).cmp(&hope(b)).then(b.silent_for.total_cmp(&a.silent_for)))
}
