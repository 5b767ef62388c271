//! What one worker runs next: its own list, then what the dead left, then the far end of the list
//! that would end last.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use xsweep_worker::Outcome;

use super::pieces::{Piece, cut};
use super::shelf::Shelf;
use super::{Claim, List, Outlook, Pulse, Silences, Slot, Worker};
use crate::plan::{Plan, Task};

/// The most lists of other jobs that a worker ever looks at, and of its own job's other nodes.
const PEERS: usize = 24;
/// Fresh looks for each piece that is taken.
const LOOKS: usize = 2;
/// A piece that has outlived this many holders may be what kills them, and is left to the driver.
const MOST_TURNS: u32 = 2;
/// What the worker itself needs of its job's memory.
const WORKER_BYTES: f64 = 128.0 * 1048576.0;

/// What a worker has to work with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) threads: usize,
    /// When it stops, on the clock that it is told the time by.
    pub(crate) deadline: f64,
    /// None where the job asked for no particular memory.
    pub(crate) bytes: Option<f64>,
    /// Whether its job has been run before.
    pub(crate) is_rerun: bool,
}

/// A piece in hand, by its shelf and its place there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(usize, usize);

#[derive(Debug)]
pub(crate) enum Next {
    /// These tasks, which were planned for this job.
    Run(Ticket, u32, Vec<Task>),
    /// An earlier run of this job holds some of its share, and may or may not be dead.
    Wait,
    Leave,
}

/// A list that this worker may take from.
#[derive(Debug)]
struct Peer {
    shelf: Shelf,
    is_open: bool,
    /// Its owner's; 0 if that is not at work.
    pace: f64,
    /// The claims on it that need no further look.
    settled: HashSet<Slot>,
    /// Whether its owner has ended with all that it held saved.
    is_done: bool,
}

impl Peer {
    /// How long it would take by itself, and then how much it has left.
    fn lateness(&self) -> (f64, f64) {
        let left: f64 = self.shelf.unclaimed().map(|piece| self.shelf.pieces[piece].seconds).sum();
        (left / self.pace, left)
    }
}

pub(crate) struct Helper<'a, O> {
    plan: &'a Plan,
    outlook: O,
    me: Worker,
    limits: Limits,
    /// Its own lists come first.
    peers: Vec<Peer>,
    own: usize,
    /// Pieces whose holders are gone, with what is left of them.
    orphans: Vec<(Ticket, Slot, Vec<Task>)>,
    /// The claim on each, and its units that have yet to end.
    in_hand: BTreeMap<Ticket, (Slot, u64)>,
    /// Whether an earlier run of this job may still hold some of its share.
    is_in_doubt: bool,
    silences: Silences,
    last_heard: f64,
    /// The seconds that finished work took here, and those predicted for it.
    measured: (f64, f64),
    /// Units finished less units failed, and the points that failed.
    health: i128,
    failing: HashSet<usize>,
}

/// Up to [`PEERS`] of `count` places other than `own`. The same strides serve everybody, so each
/// place is watched by as many as it watches.
fn sample(own: usize, count: usize) -> Vec<usize> {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let spread = |k: usize| 1 + ((k as f64 * GOLDEN).fract() * (count - 1) as f64) as usize;
    let mut strides: Vec<_> =
        if count <= PEERS { (1..count).collect() } else { (0..PEERS).map(spread).collect() };
    strides.sort_unstable();
    strides.dedup();
    strides.into_iter().map(|stride| (own + stride) % count).collect()
}

impl<'a, O: Outlook> Helper<'a, O> {
    /// The worker `me` at time 0. One without a node owns all the lists of its job.
    pub(crate) fn new(plan: &'a Plan, outlook: O, me: Worker, limits: Limits) -> Self {
        let (nodes, job, node) = (plan.nodes.count, me.job, me.node.unwrap_or(0));
        let own = if me.node.is_some() { node..node + 1 } else { 0..nodes };
        let mut lists: Vec<_> = own.clone().map(|node| List { job, node }).collect();
        let siblings = sample(node as usize, nodes as usize).into_iter().map(|node| node as u32);
        lists.extend(siblings.filter(|node| !own.contains(node)).map(|node| List { job, node }));
        let [place, count] = [(job - 1, node), (plan.jobs.len() as u32, 0)]
            .map(|(jobs, node)| jobs as usize * nodes as usize + node as usize);
        let at = |place: usize| List {
            job: (place / nodes as usize) as u32 + 1,
            node: (place % nodes as usize) as u32,
        };
        let others = sample(place, count).into_iter().map(at);
        lists.extend(others.filter(|list| list.job != job && plan.shares_work()));
        let mut cuts = HashMap::new();
        let peers = lists.into_iter().map(|list| {
            let cut = cuts.entry(list.job).or_insert_with(|| cut(plan, list.job));
            let shelf = Shelf::new(list, std::mem::take(&mut cut[list.node as usize]));
            Peer { shelf, is_open: false, pace: 0.0, settled: HashSet::new(), is_done: false }
        });
        Self {
            plan,
            outlook,
            me: Worker { pace: limits.threads as f64, ..me },
            limits,
            peers: peers.collect(),
            own: own.len(),
            orphans: Vec::new(),
            in_hand: BTreeMap::new(),
            is_in_doubt: false,
            silences: Silences::new(f64::INFINITY),
            last_heard: 0.0,
            measured: (0.0, 0.0),
            health: 0,
            failing: HashSet::new(),
        }
    }

    pub(crate) fn next(&mut self, now: f64) -> Result<Next> {
        let mut has_looked = false;
        loop {
            while let Some((ticket, held, tasks)) = self.choose(now) {
                let tasks = self.take(ticket, held, &tasks)?;
                if !tasks.is_empty() {
                    return Ok(Next::Run(ticket, self.peers[ticket.0].shelf.list().job, tasks));
                }
            }
            if has_looked {
                return Ok(if self.is_in_doubt { Next::Wait } else { Next::Leave });
            }
            (self.is_in_doubt, has_looked) = (self.look_around(now), true);
        }
    }

    pub(crate) fn has_own_work(&self) -> bool {
        self.is_in_doubt
            || self.next_of_own().is_some()
            || self.orphans.iter().any(|(ticket, ..)| ticket.0 < self.own)
    }

    /// Notes that `count` units of a task have ended, and how long they kept threads busy.
    pub(crate) fn ended(
        &mut self,
        ticket: Ticket,
        task: &Task,
        count: u64,
        busy: f64,
        failed: bool,
    ) {
        if let Some((_, left)) = self.in_hand.get_mut(&ticket) {
            *left -= count;
        }
        self.in_hand.retain(|_, (_, left)| *left > 0);
        if failed {
            self.health -= i128::from(count);
            self.failing.insert(task.point);
            return;
        }
        self.health += i128::from(count);
        let predicted = self.plan.seconds(task) * count as f64;
        self.measured = (self.measured.0 + busy, self.measured.1 + predicted);
        self.me.pace = self.limits.threads as f64 * self.measured.1 / self.measured.0.max(1e-9);
    }

    /// After a silence long enough for others to think it dead, claims again all that it holds.
    /// Gives false if calls with side effects have passed to somebody else meanwhile.
    pub(crate) fn may_go_on(&mut self, now: f64, has_shown_life: bool) -> bool {
        let has_lapsed = now - self.last_heard > self.plan.silence() / 4.0;
        if has_lapsed || has_shown_life {
            self.last_heard = now;
        }
        if !has_lapsed {
            return true;
        }
        // What silenced it may have been the file server, which silenced the others too.
        (self.silences, self.me.lapses) = (Silences::new(f64::INFINITY), self.me.lapses + 1);
        self.orphans.clear();
        let mut may_go_on = true;
        for (ticket, (held, left)) in std::mem::take(&mut self.in_hand) {
            match self.claim(ticket, Some(held)) {
                Ok(Some(slot)) => _ = self.in_hand.insert(ticket, (slot, left)),
                _ => may_go_on &= !self.plan.has_side_effects(&self.piece(ticket).tasks),
            }
        }
        may_go_on
    }

    fn piece(&self, Ticket(peer, piece): Ticket) -> &Piece {
        &self.peers[peer].shelf.pieces[piece]
    }

    fn claim(&mut self, Ticket(peer, piece): Ticket, held: Option<Slot>) -> Result<Option<Slot>> {
        let (peer, claim) = (&mut self.peers[peer], Claim { worker: Some(self.me.clone()) });
        let slot = peer.shelf.claim(&mut self.outlook, piece, held, &claim)?;
        peer.settled.extend(slot);
        Ok(slot)
    }

    /// What this worker is to run of `tasks`: nothing if another was quicker.
    fn take(&mut self, ticket: Ticket, held: Option<Slot>, tasks: &[Task]) -> Result<Vec<Task>> {
        let tasks = self.outlook.unsaved(&[], tasks);
        match self.claim(ticket, held) {
            Ok(Some(slot)) => {
                let units = tasks.iter().map(Task::count).sum();
                self.in_hand.extend((units > 0).then_some((ticket, (slot, units))));
                Ok(tasks)
            }
            Ok(None) => Ok(Vec::new()),
            Err(_) if ticket.0 >= self.own => Ok(Vec::new()),
            // A quota on files need not stop work that can do no harm twice.
            Err(_) if !self.plan.has_side_effects(&tasks) => Ok(tasks),
            Err(error) => Err(error),
        }
    }

    fn next_of_own(&self) -> Option<Ticket> {
        (0..self.own).find_map(|own| Some(Ticket(own, self.peers[own].shelf.unclaimed().next()?)))
    }

    fn choose(&mut self, now: f64) -> Option<(Ticket, Option<Slot>, Vec<Task>)> {
        let whole = |helper: &Self, ticket| (ticket, None, helper.piece(ticket).tasks.clone());
        if let Some(ticket) = self.next_of_own() {
            return Some(whole(self, ticket));
        }
        while let Some((ticket, held, tasks)) = self.orphans.pop() {
            if (ticket.0 < self.own && self.limits.is_rerun) || self.fits(&tasks, now) {
                return Some((ticket, Some(held), tasks));
            }
        }
        // Lists only shrink, so one that is still the latest after a look is the right one.
        let mut looked_at = Vec::new();
        loop {
            let ticket = self.far_end_of_latest(now)?;
            if looked_at.len() == LOOKS || looked_at.contains(&ticket.0) {
                return Some(whole(self, ticket));
            }
            self.look_at(ticket.0, now);
            looked_at.push(ticket.0);
        }
    }

    fn far_end_of_latest(&self, now: f64) -> Option<Ticket> {
        let open = (self.own..self.peers.len()).filter(|peer| self.peers[*peer].is_open);
        let mut open: Vec<_> = open.map(|peer| (self.peers[peer].lateness(), peer)).collect();
        open.sort_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
        open.into_iter().find_map(|(_, peer)| {
            let mut tickets = self.peers[peer].shelf.unclaimed().rev().map(|at| Ticket(peer, at));
            tickets.find(|ticket| self.fits(&self.piece(*ticket).tasks, now))
        })
    }

    /// A node on which work mostly fails would swallow everybody's, so it takes none.
    fn fits(&self, tasks: &[Task], now: f64) -> bool {
        let (plan, threads) = (self.plan, self.limits.threads as f64);
        let cautious = |task: &Task| plan.seconds(task) * f64::from(plan.cost(task).doubt);
        let all = tasks.iter().map(|task| cautious(task) * task.count() as f64).sum::<f64>();
        let longest = tasks.iter().map(cautious).fold(0.0, f64::max);
        let seconds = all.max(longest * threads) / self.me.pace;
        let has_room = |task: &Task| {
            let unmeasured = plan.points[task.point].model().properties().unmeasured_bytes;
            let each = plan.cost(task).bytes.map(f64::from);
            let at_once = (threads / plan.points[task.point].cores() as f64).max(1.0);
            let needed = each.unwrap_or(unmeasured) * at_once + WORKER_BYTES;
            // The threads of a whole node are as many as its own work has room for.
            let needed = needed - if plan.nodes.are_whole { WORKER_BYTES } else { 0.0 };
            self.limits.bytes.map_or(each.is_none(), |bytes| needed <= bytes)
        };
        self.health >= 0
            && now + seconds <= self.limits.deadline
            && tasks.iter().all(|task| has_room(task) && !self.failing.contains(&task.point))
    }

    /// Brings one list up to date, and tells whether its owner may have left something begun.
    fn look_at(&mut self, at: usize, now: f64) -> bool {
        let peer = &mut self.peers[at];
        peer.shelf.look(&mut self.outlook);
        let job = peer.shelf.list().job;
        peer.is_open = peer.is_open
            || job == self.me.job
            || !peer.shelf.is_untouched()
            || self.outlook.is_queued(job);
        // The owner's latest claim is the last of those at the front, unless that has been overrun.
        let front = peer.shelf.unclaimed().next().unwrap_or(1).checked_sub(1);
        let claim = front.and_then(|piece| self.outlook.read(peer.shelf.latest(piece)?));
        let Some(owner) = claim.and_then(|claim| claim.worker).filter(|owner| owner.job == job)
        else {
            return false;
        };
        let (pulse, silent_for) = self.watch(&owner, now);
        let is_over = pulse.outcome.is_some()
            || pulse.is_alive == Some(false)
            || silent_for >= self.plan.silence();
        let peer = &mut self.peers[at];
        peer.pace = if is_over { 0.0 } else { owner.pace };
        peer.is_done = pulse.outcome == Some(Outcome::Done);
        is_over && !peer.is_done
    }

    fn watch(&mut self, worker: &Worker, now: f64) -> (Pulse, f64) {
        let pulse = self.outlook.pulse(worker);
        (pulse, self.silences.watch(&worker.part, worker.lapses, pulse.mark, now))
    }

    /// Looks at every list that it may, and tells whether it should wait for its own.
    fn look_around(&mut self, now: f64) -> bool {
        let (mut pulses, mut should_wait) = (HashMap::new(), false);
        for at in 0..self.peers.len() {
            let is_spent = self.peers[at].is_done && self.peers[at].shelf.unclaimed().count() == 0;
            let is_abandoned = !is_spent && self.look_at(at, now);
            if is_abandoned || at < self.own || self.limits.is_rerun {
                for piece in 0..self.peers[at].shelf.pieces.len() {
                    should_wait |= self.adopt_if_orphaned(Ticket(at, piece), &mut pulses, now);
                }
            }
        }
        // They are taken from the end, and its own should come first.
        self.orphans.reverse();
        should_wait
    }

    /// Tells whether an earlier run of this worker holds the piece, and it is too soon to say.
    fn adopt_if_orphaned(
        &mut self,
        ticket: Ticket,
        pulses: &mut HashMap<(String, u32), (Pulse, f64)>,
        now: f64,
    ) -> bool {
        let peer = &self.peers[ticket.0];
        let held = peer.shelf.latest(ticket.1).filter(|slot| !peer.settled.contains(slot));
        let Some((held, claim)) = held.and_then(|slot| Some((slot, self.outlook.read(slot)?)))
        else {
            return false;
        };
        let Some(holder) = claim.worker else { return self.settle(ticket, held) };
        let key = (holder.part.clone(), holder.lapses);
        let (pulse, silent_for) = *pulses.entry(key).or_insert_with(|| self.watch(&holder, now));
        let Piece { tasks, seconds } = self.piece(ticket).clone();
        let is_earlier_self = (holder.job, holder.node) == (self.me.job, self.me.node);
        let is_retry = self.limits.is_rerun && (is_earlier_self || ticket.0 < self.own);
        let is_harmless = !self.plan.has_side_effects(&tasks);
        let is_gone = match (pulse.outcome, pulse.is_alive) {
            (Some(Outcome::Done), _) => return self.settle(ticket, held),
            (Some(Outcome::Failed), _) if !is_retry => return self.settle(ticket, held),
            _ if held.turn >= MOST_TURNS && !is_retry => return self.settle(ticket, held),
            (Some(_), _) => true,
            (_, Some(false)) if is_harmless || is_retry => true,
            (_, None) if is_earlier_self => is_harmless || silent_for >= self.plan.silence(),
            // Waiting as long as the piece takes costs at most twice the better choice.
            _ => silent_for >= self.plan.silence().max(seconds),
        };
        let is_in_doubt = is_earlier_self
            && pulse.is_alive.is_none()
            && !self.silences.has_stirred(&holder.part, holder.lapses);
        if !is_gone && !is_in_doubt {
            return false;
        }
        let earlier =
            (0..held.turn).filter_map(|turn| self.outlook.read(Slot { turn, ..held })?.worker);
        let holders: Vec<_> = earlier.chain([holder]).collect();
        let tasks = self.outlook.unsaved(&holders, &tasks);
        if tasks.is_empty() {
            return self.settle(ticket, held);
        }
        self.orphans.extend(is_gone.then_some((ticket, held, tasks)));
        !is_gone
    }

    fn settle(&mut self, ticket: Ticket, slot: Slot) -> bool {
        self.peers[ticket.0].settled.insert(slot);
        false
    }
}
