//! A simulated cluster, whose workers follow the real rules for taking work. It panics if they
//! ever run a call with side effects twice without cause.

mod folder;

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::ops::Range;
use std::rc::Rc;

use xsweep_worker::{Outcome, Process};

pub(crate) use self::folder::Part;
use self::folder::{Folder, View};
use super::{Helper, Limits, Next, Ticket, Worker, reclaim};
use crate::batch::System;
use crate::cost::Catalogue;
use crate::plan::schedule::{Left, Request, without};
use crate::plan::write::Draft;
use crate::plan::{Cost, Job, Plan, Task, Unit};
use crate::sweep::Sweep;
use crate::testing::Noise;

const HEARTBEAT: f64 = 10.0;
/// How long it takes the driver to call a job lost.
const GRACE: f64 = 270.0;

/// What is in store for one run of a job. Times count from now.
#[derive(Clone, Debug)]
pub(crate) struct Fate {
    pub(crate) starts: f64,
    pub(crate) slowness: f64,
    /// How many seconds its clocks count in one.
    pub(crate) clock_rate: f64,
    /// The seconds after which it stops itself.
    pub(crate) allowed: f64,
    /// Stretches of silence, in order. An endless one is a kill.
    pub(crate) pauses: Vec<Range<f64>>,
}

impl Fate {
    pub(crate) const PLAIN: Self = Self {
        starts: 0.0,
        slowness: 1.0,
        clock_rate: 1.0,
        allowed: f64::INFINITY,
        pauses: Vec::new(),
    };
}

struct Run {
    round: usize,
    me: Worker,
    /// On the true clock.
    fate: Fate,
    helper: Option<Helper<'static, View>>,
    in_hand: VecDeque<(Ticket, Task)>,
    /// When it began the first unit in hand, leaving out pauses.
    busy_since: f64,
    heard: f64,
    paused_at: Option<f64>,
    /// Whether the driver knows that it has ended.
    is_gone: bool,
}

pub(crate) struct Cluster<'a> {
    sweep: &'a Sweep,
    catalogue: &'a Catalogue<'a>,
    /// The true seconds of a replication of each point, at a slowness of 1.
    seconds: Vec<f64>,
    folder: Rc<RefCell<Folder>>,
    /// Each with its points' places in the sweep.
    rounds: Vec<(&'static Plan, HashMap<usize, usize>)>,
    runs: Vec<Run>,
    events: BinaryHeap<Reverse<(u64, usize)>>,
    /// What is saved of each point, counting repeats.
    saved: Vec<Vec<Range<u64>>>,
    here: Process,
}

impl<'a> Cluster<'a> {
    pub(crate) fn new(
        sweep: &'a Sweep,
        catalogue: &'a Catalogue<'a>,
        seconds: Vec<f64>,
        most_lag: f64,
        noise: Noise,
    ) -> Self {
        let folder = Rc::new(RefCell::new(Folder::new(most_lag, noise)));
        let (saved, here) = (vec![Vec::new(); seconds.len()], Process::current());
        let (rounds, runs, events) = Default::default();
        Self { sweep, catalogue, seconds, folder, rounds, runs, events, saved, here }
    }

    pub(crate) fn clock(&self) -> f64 {
        self.folder.borrow().clock
    }

    /// Submits jobs, and gives their round.
    pub(crate) fn submit(
        &mut self,
        jobs: Vec<Job>,
        costs: HashMap<usize, Cost>,
        request: Request,
    ) -> usize {
        let points = |jobs: &[Job]| -> Vec<_> {
            jobs.iter().flat_map(|job| &job.tasks).map(|task| task.point).collect()
        };
        let (places, round, system) = (points(&jobs), self.rounds.len(), System::default());
        let draft = Draft { jobs, costs, request, system, stage: None };
        let plan = Box::leak(Box::new(draft.into_plan(self.sweep, self.catalogue, "".into(), 1)));
        self.folder.borrow_mut().queued.extend(plan.numbered_jobs().map(|(job, _)| (round, job)));
        self.rounds.push((plan, points(&plan.jobs).into_iter().zip(places).collect()));
        round
    }

    /// Adds a run of one node of a job, and gives its number.
    pub(crate) fn start(&mut self, round: usize, job: u32, node: u32, mut fate: Fate) -> usize {
        let (number, now, process) = (self.runs.len(), self.clock(), self.here.clone());
        fate.starts += now;
        fate.pauses.iter_mut().for_each(|pause| *pause = now + pause.start..now + pause.end);
        self.events.push(Reverse((fate.starts.to_bits(), number)));
        self.folder.borrow_mut().parts.push(Part::default());
        let part = number.to_string();
        self.runs.push(Run {
            round,
            me: Worker { job, node: Some(node), part, process, lapses: 0, pace: 0.0 },
            helper: None,
            in_hand: VecDeque::new(),
            busy_since: fate.starts,
            heard: fate.starts,
            paused_at: None,
            is_gone: false,
            fate,
        });
        number
    }

    /// Goes on until the driver learns that a run has ended, and gives that.
    pub(crate) fn next_end(&mut self) -> Option<usize> {
        while let Some(Reverse((time, number))) = self.events.pop() {
            self.folder.borrow_mut().clock = f64::from_bits(time);
            match self.step(number) {
                Some(next) => self.events.push(Reverse((next.to_bits(), number))),
                None => {
                    self.runs[number].is_gone = true;
                    return Some(number);
                }
            }
        }
        None
    }

    /// Lets a run do what is due, and gives the time of its next step.
    fn step(&mut self, number: usize) -> Option<f64> {
        let (now, run) = (self.clock(), &mut self.runs[number]);
        match (run.fate.pauses.first().filter(|pause| pause.start <= now), run.paused_at.take()) {
            (Some(pause), None) => {
                run.paused_at = Some(now);
                return Some(if pause.end.is_finite() { pause.end.max(now) } else { now + GRACE });
            }
            (Some(pause), Some(since)) if pause.end.is_finite() => {
                run.busy_since += now - since;
                run.fate.pauses.remove(0);
            }
            (Some(_), Some(_)) => return None,
            (None, _) => {}
        }
        let outcome = self.work(number);
        let (folder, run) = (&mut *self.folder.borrow_mut(), &self.runs[number]);
        folder.parts[number].end = outcome.map(|outcome| (now, outcome));
        let task = run.in_hand.front().map(|(_, task)| task);
        let next = [
            task.map_or(now + 1.0, |task| {
                run.busy_since + self.each(run, task) * task.count() as f64
            }),
            run.heard + HEARTBEAT,
            run.fate.starts + run.fate.allowed,
            run.fate.pauses.first().map_or(f64::INFINITY, |pause| pause.start),
        ];
        next.into_iter().reduce(f64::min).map(|next| next.max(now)).filter(|_| outcome.is_none())
    }

    fn each(&self, run: &Run, task: &Task) -> f64 {
        self.seconds[self.rounds[run.round].1[&task.point]] * run.fate.slowness
    }

    fn helper(&self, number: usize) -> Helper<'static, View> {
        let Run { round, me, fate, .. } = &self.runs[number];
        let is_same = |run: &Run| (run.round, run.me.job, run.me.node) == (*round, me.job, me.node);
        let is_rerun = self.runs.iter().any(|run| is_same(run) && run.helper.is_some());
        let limits = Limits { threads: 1, deadline: fate.allowed, bytes: None, is_rerun };
        let view = View::new(&self.folder, *round, Some(number));
        Helper::new(self.rounds[*round].0, view, me.clone(), limits)
    }

    /// Saves what a run has finished and takes more, unless it ends.
    fn work(&mut self, number: usize) -> Option<Outcome> {
        let mut helper = self.runs[number].helper.take().unwrap_or_else(|| self.helper(number));
        let (now, run) = (self.clock(), &mut self.runs[number]);
        let (local, is_due) =
            ((now - run.fate.starts) * run.fate.clock_rate, now >= run.heard + HEARTBEAT);
        let has_slept = now > run.heard + 2.0 * HEARTBEAT;
        if is_due || now == run.fate.starts {
            let part = &mut self.folder.borrow_mut().parts[number];
            // Its time of day is set back now and then.
            part.marks.push((now, (local % 1000.1 + 1e4 * run.fate.clock_rate).to_bits()));
            (run.heard, part.operations) = (now, part.operations + 2);
        }
        let outcome = if helper.may_go_on(local, is_due) {
            if has_slept {
                self.check_alone(number);
            }
            self.save(number, &mut helper);
            self.take_more(number, &mut helper, local)
        } else {
            Some(Outcome::Stopped)
        };
        let run = &mut self.runs[number];
        run.helper = Some(helper);
        outcome.inspect(|_| run.in_hand.clear())
    }

    fn save(&mut self, number: usize, helper: &mut Helper<'static, View>) {
        let Some(&(ticket, task)) = self.runs[number].in_hand.front() else { return };
        let (now, each) = (self.clock(), self.each(&self.runs[number], &task));
        let run = &mut self.runs[number];
        let count = (((now - run.busy_since) / each + 1e-6) as u64).min(task.count());
        if count > 0 {
            let done = Task { end: task.first + count, ..task };
            helper.ended(ticket, &task, count, each * count as f64, false);
            run.busy_since += each * count as f64;
            run.in_hand[0].1.first = done.end;
            run.in_hand.retain(|(_, task)| task.count() > 0);
            self.folder.borrow_mut().parts[number].saved.push((now, done));
            self.saved[self.rounds[run.round].1[&task.point]].push(done.range());
        }
    }

    fn take_more(
        &mut self,
        number: usize,
        helper: &mut Helper<'static, View>,
        local: f64,
    ) -> Option<Outcome> {
        let (now, run) = (self.clock(), &mut self.runs[number]);
        if now >= run.fate.starts + run.fate.allowed {
            return Some(Outcome::OutOfTime);
        }
        if run.in_hand.is_empty() {
            match helper.next(local).unwrap() {
                Next::Run(ticket, _, tasks) => {
                    run.in_hand.extend(tasks.into_iter().map(|task| (ticket, task)));
                    run.busy_since = now;
                    self.check_alone(number);
                }
                Next::Wait => {}
                Next::Leave => return Some(Outcome::Done),
            }
        }
        None
    }

    /// The calls that a run has in hand, by their places in the sweep.
    fn calls(&self, run: &Run) -> Vec<(usize, Range<u64>)> {
        let (plan, places) = &self.rounds[run.round];
        let calls = run.in_hand.iter().filter(|(_, task)| plan.has_side_effects(&[*task]));
        calls.map(|(_, task)| (places[&task.point], task.range())).collect()
    }

    fn check_alone(&self, number: usize) {
        for (place, own) in self.calls(&self.runs[number]) {
            let overlaps = |other: &Range<u64>| other.start < own.end && own.start < other.end;
            assert!(!self.saved[place].iter().any(overlaps), "run {number} repeats a saved call");
            for (other, run) in self.runs.iter().enumerate().filter(|(other, _)| *other != number) {
                let has_it =
                    self.calls(run).iter().any(|call| call.0 == place && overlaps(&call.1));
                // A watcher's clock may be a little fast.
                let is_silent = self.clock() - run.heard >= 0.95 * self.sweep.grid.silence;
                assert!(!has_it || is_silent, "runs {number} and {other} have one call");
            }
        }
    }

    /// What one run saved, by places in the sweep.
    pub(crate) fn saved_by(&self, number: usize) -> Vec<Task> {
        let (folder, mut all) = (self.folder.borrow(), Vec::<Task>::new());
        for &(_, task) in &folder.parts[number].saved {
            let point = self.rounds[self.runs[number].round].1[&task.point];
            match all.last_mut() {
                Some(last) if (last.point, last.end) == (point, task.first) => last.end = task.end,
                _ => all.push(Task { point, ..task }),
            }
        }
        all
    }

    /// The share of all work that was saved more than once.
    pub(crate) fn repeated_share(&self, replications: u64) -> f64 {
        let count =
            |ranges: &[Range<u64>]| ranges.iter().map(|one| one.end - one.start).sum::<u64>();
        let saved =
            self.saved.iter().zip(&self.seconds).map(|(all, each)| count(all) as f64 * each);
        saved.sum::<f64>() / (self.seconds.iter().sum::<f64>() * replications as f64) - 1.0
    }

    pub(crate) fn into_parts(self) -> Vec<Part> {
        std::mem::take(&mut self.folder.borrow_mut().parts)
    }

    /// What the driver would plan again now. It claims that, as the real one does.
    pub(crate) fn leftovers(&mut self, replications: u64) -> Vec<Left> {
        let all = || std::iter::once(0..replications).collect();
        let missing: Vec<_> = self.saved.iter_mut().map(|saved| without(all(), saved)).collect();
        let is_gone = |run: &Run| {
            let is_stalled = self.clock() - run.heard > 2.0 * self.sweep.grid.silence;
            run.is_gone || (run.paused_at.is_some() && is_stalled)
        };
        let mut held = vec![Vec::new(); missing.len()];
        for (round, (plan, places)) in self.rounds.iter().enumerate() {
            let runs = || self.runs.iter().filter(|run| run.round == round);
            for (number, job) in plan.numbered_jobs() {
                let mut own = runs().filter(|run| run.me.job == number).peekable();
                let staying = if own.peek().is_none() || !own.all(is_gone) {
                    job.tasks.clone()
                } else if runs().all(|run| run.is_gone) {
                    Vec::new()
                } else {
                    let is_unfinished = |task: &Task| {
                        let mut gaps = missing[places[&task.point]].iter();
                        gaps.any(|gap| gap.start < task.end && task.first < gap.end)
                    };
                    let board = &mut View::new(&self.folder, round, None);
                    let run = |worker: &Worker| &self.runs[worker.part.parse::<usize>().unwrap()];
                    let is_gone =
                        |_, holder: Option<&Worker>, _| holder.map(run).is_some_and(is_gone);
                    reclaim(plan, number, board, is_unfinished, is_gone).unwrap()
                };
                staying.iter().for_each(|task| held[places[&task.point]].push(task.range()));
            }
        }
        let points = self.catalogue.series.iter().flat_map(|series| &series.points);
        let left = points.map(|&point| {
            let ranges = without(missing[point].clone(), &mut held[point]);
            Left { point, unit: Unit::Replication, ranges, longest_cut: 0.0 }
        });
        left.filter(|left| left.count() > 0).collect()
    }
}
