//! Running a group one event at a time, earliest first.

use super::agenda::Agenda;
use super::channel::CellQueue;
use super::group::{Group, Wiring};
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::graph::Graph;
use crate::models::atm_network::process::{Behaviour, Outbox};

const NONE: u32 = u32::MAX;

/// Where an event comes from: a member's input queue, or its timer.
#[derive(Clone, Copy)]
struct Slot {
    member: u32,
    /// `NONE` for a timer.
    queue: u32,
    /// The slot of the member's timer, or `NONE`.
    timer: u32,
}

/// The event list of a group.
pub(crate) struct Cluster {
    agenda: Agenda,
    slots: Vec<Slot>,
    /// Each queue's slot; `NONE` for an outlet.
    queue_slots: Vec<u32>,
}

struct AgendaOutbox<'a> {
    queues: &'a mut [CellQueue],
    hop_queues: &'a [u32],
    queue_slots: &'a [u32],
    agenda: &'a mut Agenda,
    lost: &'a mut [u64],
}

impl Outbox for AgendaOutbox<'_> {
    #[inline(always)]
    fn send(&mut self, cell: Cell) {
        let index = self.hop_queues[cell.hop as usize] as usize;
        let queue = &mut self.queues[index];
        if queue.next_time() == NEVER && self.queue_slots[index] != NONE {
            self.agenda.set(self.queue_slots[index] as usize, cell.time);
        }
        queue.push(cell);
    }

    #[inline]
    fn send_new(&mut self, hop: u32, mut times: impl Iterator<Item = Time>) {
        if let Some(first) = times.next() {
            self.send(Cell::new(first, hop, 0));
            self.queues[self.hop_queues[hop as usize] as usize].push_new(hop, times);
        }
    }

    #[inline(always)]
    fn lose(&mut self, cell: Cell) {
        self.lost[cell.hop as usize] += 1;
    }
}

impl Cluster {
    pub(crate) fn new(group: &Group, graph: &Graph) -> Self {
        let mut slots = Vec::new();
        let mut queue_slots = vec![NONE; group.queues.len()];
        for (index, member) in group.members.iter().enumerate() {
            let has_timer = graph.vertices[member.vertex].has_timer();
            let timer = if has_timer { (slots.len() + member.inputs.len()) as u32 } else { NONE };
            for queue in member.inputs.clone() {
                queue_slots[queue] = slots.len() as u32;
                slots.push(Slot { member: index as u32, queue: queue as u32, timer });
            }
            if has_timer {
                slots.push(Slot { member: index as u32, queue: NONE, timer });
            }
        }
        let mut agenda = Agenda::new(slots.len());
        for (index, slot) in slots.iter().enumerate().filter(|(_, slot)| slot.queue == NONE) {
            agenda.set(index, group.members[slot.member as usize].process.timer());
        }
        Cluster { agenda, slots, queue_slots }
    }

    pub(crate) fn next_time(&self) -> Time {
        self.agenda.first().0
    }

    /// Handles every event before `safe`, which must not be past any inlet's clock.
    pub(crate) fn run(&mut self, group: &mut Group, safe: Time, wiring: &Wiring, lost: &mut [u64]) {
        for inlet in &group.inlets {
            let slot = self.queue_slots[inlet.queue] as usize;
            self.agenda.set(slot, group.queues[inlet.queue].next_time());
        }
        let mut out = AgendaOutbox {
            queues: &mut group.queues,
            hop_queues: &wiring.hop_queues,
            queue_slots: &self.queue_slots,
            agenda: &mut self.agenda,
            lost,
        };
        loop {
            let (time, index) = out.agenda.first();
            if time >= safe {
                return;
            }
            let slot = self.slots[index];
            let process = &mut group.members[slot.member as usize].process;
            if slot.queue == NONE {
                process.fire(&mut out);
            } else {
                let queue = &mut out.queues[slot.queue as usize];
                let cell = queue.waiting()[0];
                queue.consume(1);
                out.agenda.set(index, queue.next_time());
                process.receive(cell, &mut out);
            }
            if slot.timer != NONE {
                out.agenda.set(slot.timer as usize, process.timer());
            }
        }
    }
}
