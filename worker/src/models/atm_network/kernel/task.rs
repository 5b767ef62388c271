//! Pipe and cluster tasks in a shared queue, scheduled by critical channels (the paper's TasKit).
//!
//! A task that can go no further waits on its *critical channel*, the input whose clock is
//! lowest, and the task that next advances that clock makes it ready again. The task furthest
//! behind can always be made ready, because every channel between tasks has lookahead.

use std::sync::Mutex;

use super::cluster::Cluster;
use super::group::{self, Bench, Group, Wiring};
use super::threads::{self, Pace, Turn, Worker};
use super::{Outcome, Start};
use crate::models::atm_network::cell::{NEVER, Time};
use crate::models::atm_network::partition::{Partition, TaskKind};
use crate::parallel::lock;

/// The steps that a task may run ahead of the slowest. More keep a pipeline of threads busy;
/// fewer keep the cells between tasks in the cache, and bound their memory.
fn lead_steps(threads: usize) -> Time {
    (8 * (threads as Time - 1)).clamp(2, 32)
}

struct Task {
    group: Group,
    /// A pipe has none.
    cluster: Option<Cluster>,
}

struct Entry {
    /// Out while a thread runs it.
    task: Option<Box<Task>>,
    zone: usize,
    /// It has handled every event before this time.
    clock: Time,
    /// The critical channel, if it is waiting for that to pass `clock`.
    waits_on: Option<usize>,
}

struct Queue {
    entries: Vec<Entry>,
    /// The thread that last worked in each zone, and so has it in its cache.
    zone_threads: Vec<usize>,
}

struct Shared {
    queue: Mutex<Queue>,
    wiring: Wiring,
    /// The task that each channel leads to, where it joins two.
    receivers: Vec<usize>,
    step: Time,
    lead: Time,
    end: Time,
}

struct Runner<'a> {
    index: usize,
    zone: usize,
    bench: Bench,
    shared: &'a Shared,
}

impl Queue {
    /// Takes a task back, and readies those that waited for it.
    fn release(&mut self, index: usize, task: Box<Task>, clock: Time, shared: &Shared) {
        let clock_of = |channel: usize| shared.wiring.mailboxes[channel].clock();
        for outlet in &task.group.outlets {
            let receiver = &mut self.entries[shared.receivers[outlet.channel]];
            if receiver.waits_on == Some(outlet.channel)
                && clock_of(outlet.channel) > receiver.clock
            {
                receiver.waits_on = None;
            }
        }
        // Senders post before they take the lock, so one that this misses will see the mark.
        let critical = task.group.critical_channel().map(|(channel, _)| channel);
        let entry = &mut self.entries[index];
        entry.waits_on = critical.filter(|&channel| clock_of(channel) <= clock);
        entry.clock = clock;
        entry.task = Some(task);
    }

    /// The best ready task that may still advance: in the thread's own cache if possible, and
    /// otherwise the furthest behind.
    fn choose(&self, runner: &Runner, horizon: Time) -> Option<usize> {
        let is_ready = |entry: &Entry| {
            entry.task.is_some() && entry.waits_on.is_none() && entry.clock < horizon
        };
        let rank = |entry: &Entry| {
            let is_foreign = self.zone_threads[entry.zone] != runner.index;
            (is_foreign, entry.zone != runner.zone, entry.clock)
        };
        let ready = self.entries.iter().enumerate().filter(|(_, entry)| is_ready(entry));
        ready.min_by_key(|(_, entry)| rank(entry)).map(|(index, _)| index)
    }
}

impl Task {
    /// One execution session; returns the time reached.
    fn run(&mut self, limit: Time, shared: &Shared, bench: &mut Bench) -> Time {
        let Task { group, cluster } = self;
        group.pull(&shared.wiring);
        let reached = match cluster {
            None => group.sweep(limit, shared.end, &shared.wiring, bench).0,
            Some(cluster) => {
                let safe = group.critical_channel().map_or(NEVER, |(_, clock)| clock).min(limit);
                cluster.run(group, safe, &shared.wiring, &mut bench.lost);
                group.settle(safe);
                safe
            }
        };
        group.push(&shared.wiring);
        bench.sessions += 1;
        reached
    }
}

impl Worker for Runner<'_> {
    fn turn(&mut self) -> Turn {
        let shared = self.shared;
        let mut queue = lock(&shared.queue);
        let slowest = queue.entries.iter().map(|entry| entry.clock).fold(NEVER, Time::min);
        if slowest >= shared.end {
            return Turn::Finished;
        }
        let horizon = shared.end.min(slowest + shared.lead);
        let Some(index) = queue.choose(self, horizon) else { return Turn::Blocked };
        let entry = &mut queue.entries[index];
        let mut task = entry.task.take().expect("a ready task is in the queue");
        // The limit moves by whole steps. If it crept on with a task that a cycle holds back, the
        // members outside that cycle would get batches as small as those within.
        let limit = shared.end.min((entry.clock / shared.step + 2) * shared.step);
        self.zone = entry.zone;
        queue.zone_threads[self.zone] = self.index;
        drop(queue);

        let reached = task.run(limit, shared, &mut self.bench);
        lock(&shared.queue).release(index, task, reached, shared);
        Turn::Reached(slowest)
    }
}

pub(crate) fn run<E>(start: Start, pace: Pace<E>) -> Result<Outcome, E> {
    let Start { graph, end, cpu, .. } = start;
    let partition = Partition::new(graph, start.threads);
    let threads = start.threads.min(partition.tasks.len());
    let lists: Vec<&[usize]> = partition.tasks.iter().map(|task| &task.members[..]).collect();
    let (groups, wiring) = group::assemble(start, &lists);
    let mut receivers = vec![0; graph.channels.len()];
    let mut entries = Vec::new();
    for (group, plan) in groups.into_iter().zip(&partition.tasks) {
        group.inlets.iter().for_each(|inlet| receivers[inlet.channel] = entries.len());
        let cluster = (plan.kind == TaskKind::Cluster).then(|| Cluster::new(&group, graph));
        let task = Some(Box::new(Task { group, cluster }));
        entries.push(Entry { task, zone: plan.zone, clock: 0, waits_on: None });
    }
    let queue = Mutex::new(Queue { entries, zone_threads: partition.zone_threads });
    let lead = partition.step * lead_steps(threads);
    let shared = Shared { queue, wiring, receivers, step: partition.step, lead, end };
    let runner = |index| Runner { index, zone: 0, bench: Bench::new(graph, cpu), shared: &shared };
    let mut workers: Vec<_> = (0..threads).map(runner).collect();
    threads::run(&mut workers, pace)?;

    let mut outcome = Outcome::new(graph);
    shared.wiring.report(&mut outcome);
    for worker in &workers {
        outcome.add_thread(&worker.bench.lost, worker.bench.sessions);
    }
    for task in lock(&shared.queue).entries.drain(..).filter_map(|entry| entry.task) {
        task.group.report(&mut outcome);
    }
    Ok(outcome)
}
