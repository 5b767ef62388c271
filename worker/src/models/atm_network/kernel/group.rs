//! Processes that one thread runs together, with channel clocks: the part that the conservative
//! kernels share.

use std::ops::Range;

use super::channel::{CellQueue, Mailbox};
use super::merge::Merger;
use super::{Outcome, Start};
use crate::cpu::Cpu;
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::graph::Graph;
use crate::models::atm_network::process::{Behaviour, Outbox, Process};

/// Nothing waits for a sink, so it is left alone until it has this many cells.
const SINK_BATCH: usize = 128;

pub(crate) struct Member {
    pub(crate) vertex: usize,
    pub(crate) process: Process,
    /// Its input queues.
    pub(crate) inputs: Range<usize>,
    is_sink: bool,
    /// It has handled every event before this time.
    done: Time,
}

/// One end of a channel that leaves the group.
#[derive(Clone, Copy)]
pub(crate) struct Crossing {
    pub(crate) channel: usize,
    pub(crate) queue: usize,
}

pub(crate) struct Group {
    pub(crate) members: Vec<Member>,
    /// The members' inputs in order, and then the outlets.
    pub(crate) queues: Vec<CellQueue>,
    /// For each queue, which of `clocks` is its sender's.
    senders: Vec<u32>,
    /// What each member, and then each inlet, has promised.
    clocks: Vec<Time>,
    pub(crate) inlets: Vec<Crossing>,
    pub(crate) outlets: Vec<Crossing>,
}

/// What groups share.
pub(crate) struct Wiring {
    /// For each hop, its queue in the group of its sender.
    pub(crate) hop_queues: Vec<u32>,
    /// By channel; only those between groups are used.
    pub(crate) mailboxes: Vec<Mailbox>,
}

/// A thread's working space.
pub(crate) struct Bench {
    merger: Merger,
    /// By hop.
    pub(crate) lost: Vec<u64>,
    pub(crate) sessions: u64,
}

impl Bench {
    pub(crate) fn new(graph: &Graph, cpu: Cpu) -> Self {
        Bench { merger: Merger::new(cpu), lost: vec![0; graph.hops.len()], sessions: 0 }
    }
}

/// Makes a group of each list of vertices.
pub(crate) fn assemble(start: Start, lists: &[&[usize]]) -> (Vec<Group>, Wiring) {
    let graph = start.graph;
    let mut homes = vec![(0, 0); graph.vertices.len()];
    for (group, list) in lists.iter().enumerate() {
        list.iter().enumerate().for_each(|(member, &vertex)| homes[vertex] = (group, member));
    }
    let mut processes: Vec<_> = start.processes.into_iter().map(Some).collect();
    let mut sending_queues = vec![0; graph.channels.len()];
    let mut groups = Vec::new();
    for (group, list) in lists.iter().enumerate() {
        let (mut members, mut senders) = (Vec::new(), Vec::new());
        let (mut inlets, mut outlets) = (Vec::new(), Vec::new());
        for &vertex in *list {
            let first = senders.len();
            for channel in graph.vertices[vertex].inputs.clone() {
                let (home, member) = homes[graph.channels[channel].from];
                if home == group {
                    sending_queues[channel] = senders.len() as u32;
                    senders.push(member as u32);
                } else {
                    let clock = list.len() + inlets.len();
                    inlets.push(Crossing { channel, queue: senders.len() });
                    senders.push(clock as u32);
                }
            }
            members.push(Member {
                vertex,
                process: processes[vertex].take().expect("a vertex is in one group"),
                inputs: first..senders.len(),
                is_sink: graph.vertices[vertex].outputs.is_empty(),
                done: 0,
            });
        }
        for (member, &vertex) in list.iter().enumerate() {
            for &channel in &graph.vertices[vertex].outputs {
                if homes[graph.channels[channel].to].0 != group {
                    sending_queues[channel] = senders.len() as u32;
                    outlets.push(Crossing { channel, queue: senders.len() });
                    senders.push(member as u32);
                }
            }
        }
        // No cell arrives at time zero, so 1 is a promise that every sender keeps.
        let clocks = vec![1; members.len() + inlets.len()];
        let queues = senders.iter().map(|_| CellQueue::default()).collect();
        groups.push(Group { members, queues, senders, clocks, inlets, outlets });
    }
    let wiring = Wiring {
        hop_queues: graph.hops.iter().map(|&channel| sending_queues[channel]).collect(),
        mailboxes: graph.channels.iter().map(|_| Mailbox::default()).collect(),
    };
    (groups, wiring)
}

impl Wiring {
    pub(crate) fn report(&self, outcome: &mut Outcome) {
        self.mailboxes.iter().for_each(|mailbox| mailbox.report(outcome));
    }
}

struct QueueOutbox<'a> {
    queues: &'a mut [CellQueue],
    hop_queues: &'a [u32],
    lost: &'a mut [u64],
}

impl Outbox for QueueOutbox<'_> {
    #[inline(always)]
    fn send(&mut self, cell: Cell) {
        self.queues[self.hop_queues[cell.hop as usize] as usize].push(cell);
    }

    #[inline(always)]
    fn send_if_room(&mut self, cell: Cell) -> bool {
        self.queues[self.hop_queues[cell.hop as usize] as usize].push_if_room(cell)
    }

    #[inline]
    fn send_new(&mut self, hop: u32, times: impl Iterator<Item = Time>) {
        self.queues[self.hop_queues[hop as usize] as usize].push_new(hop, times);
    }

    #[inline(always)]
    fn lose(&mut self, cell: Cell) {
        self.lost[cell.hop as usize] += 1;
    }
}

impl Group {
    /// Takes in what other groups have sent.
    pub(crate) fn pull(&mut self, wiring: &Wiring) {
        for (inlet, known) in self.inlets.iter().zip(&mut self.clocks[self.members.len()..]) {
            let mailbox = &wiring.mailboxes[inlet.channel];
            let clock = mailbox.clock();
            if clock > *known {
                *known = clock;
                mailbox.collect(&mut self.queues[inlet.queue]);
            }
        }
    }

    /// Hands other groups their cells, and the promises that come with them.
    pub(crate) fn push(&mut self, wiring: &Wiring) {
        for outlet in &self.outlets {
            let clock = self.clocks[self.senders[outlet.queue] as usize];
            wiring.mailboxes[outlet.channel].post(&mut self.queues[outlet.queue], clock);
        }
    }

    /// The channel into the group whose clock is lowest, and that clock.
    pub(crate) fn critical_channel(&self) -> Option<(usize, Time)> {
        let clocks = self.clocks[self.members.len()..].iter().copied();
        self.inlets.iter().map(|inlet| inlet.channel).zip(clocks).min_by_key(|&(_, clock)| clock)
    }

    /// Notes that every member has handled its events before `time`.
    pub(crate) fn settle(&mut self, time: Time) {
        for (member, clock) in self.members.iter_mut().zip(&mut self.clocks) {
            member.done = time;
            *clock = member.process.promise(time);
        }
    }

    /// Runs each member once, in order, as far as its input clocks and `limit` allow.
    ///
    /// Returns the time that all have reached, and whether any moved.
    pub(crate) fn sweep(
        &mut self,
        limit: Time,
        end: Time,
        wiring: &Wiring,
        bench: &mut Bench,
    ) -> (Time, bool) {
        let (mut reached, mut moved) = (NEVER, false);
        for index in 0..self.members.len() {
            let member = &self.members[index];
            let inputs = member.inputs.clone();
            let clocks = self.senders[inputs.clone()].iter().map(|&at| self.clocks[at as usize]);
            let safe = clocks.fold(limit, Time::min);
            if member.is_sink {
                if safe >= end || self.queues[inputs.start].waiting().len() >= SINK_BATCH {
                    self.advance(index, safe, wiring, bench);
                }
                continue;
            }
            if safe > member.done {
                moved = true;
                self.advance(index, safe, wiring, bench);
            }
            reached = reached.min(self.members[index].done);
        }
        (reached, moved)
    }

    /// Gives a member, as one batch, all its events before `safe`.
    #[inline]
    fn advance(&mut self, index: usize, safe: Time, wiring: &Wiring, bench: &mut Bench) {
        let member = &mut self.members[index];
        let inputs = member.inputs.clone();
        let (hop_queues, lost) = (&wiring.hop_queues[..], &mut bench.lost[..]);
        if inputs.is_empty() {
            if member.process.timer() < safe {
                let mut out = QueueOutbox { queues: &mut self.queues, hop_queues, lost };
                member.process.advance(&[], safe, &mut out);
            }
        } else if inputs.len() == 1 {
            // No process sends to itself, so the queue is not missed while it is out.
            let mut queue = std::mem::take(&mut self.queues[inputs.start]);
            let cells = queue.before(safe);
            let mut out = QueueOutbox { queues: &mut self.queues, hop_queues, lost };
            member.process.advance(cells, safe, &mut out);
            queue.consume(cells.len());
            self.queues[inputs.start] = queue;
        } else {
            let cells = bench.merger.take(&mut self.queues[inputs], member.done..safe);
            let mut out = QueueOutbox { queues: &mut self.queues, hop_queues, lost };
            member.process.advance(cells, safe, &mut out);
        }
        member.done = safe;
        self.clocks[index] = member.process.promise(safe);
    }

    pub(crate) fn report(self, outcome: &mut Outcome) {
        self.queues.iter().for_each(|queue| queue.report(outcome));
        let processes = self.members.into_iter().map(|member| (member.vertex, member.process));
        outcome.processes.extend(processes);
    }
}
