//! One thread's processes under Time Warp: running forward, and rolling back.

use std::collections::VecDeque;

use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::graph::Graph;
use crate::models::atm_network::kernel::agenda::Agenda;
use crate::models::atm_network::kernel::{Effort, Outcome};
use crate::models::atm_network::process::{Behaviour, Outbox, Process};

/// A cell, or the anti-message that cancels it. Channels keep their order and a rollback cancels
/// the newest cell first, so an anti-message always means the last cell of its channel.
#[derive(Clone, Copy)]
pub(crate) struct Message {
    pub(crate) cell: Cell,
    is_anti: bool,
}

/// The thread and the slot of its agenda that each hop leads to.
pub(crate) struct Layout(Vec<(u32, u32)>);

impl Layout {
    pub(crate) fn new(graph: &Graph, placement: &[Vec<usize>]) -> Self {
        let mut channels = vec![(0, 0); graph.channels.len()];
        for (thread, vertices) in placement.iter().enumerate() {
            let mut slot = 0;
            for vertex in vertices.iter().map(|&vertex| &graph.vertices[vertex]) {
                for channel in vertex.inputs.clone() {
                    channels[channel] = (thread as u32, slot);
                    slot += 1;
                }
                slot += u32::from(vertex.has_timer());
            }
        }
        Layout(graph.hops.iter().map(|&channel| channels[channel]).collect())
    }
}

/// An event that has been handled, with what it takes to undo it.
struct Record {
    before: Process,
    /// For a timer only the time is set.
    cell: Cell,
    slot: u32,
    sent: u32,
    lost: bool,
}

struct Member {
    vertex: usize,
    process: Process,
    timer_slot: Option<usize>,
    /// A process without inputs has no past to receive a cell in, and saves nothing.
    can_roll_back: bool,
    history: VecDeque<Record>,
    /// The time and hop of each cell that the events in `history` sent.
    sent: VecDeque<(Time, u32)>,
}

/// An input channel with its unhandled cells, or a timer.
struct Slot {
    member: usize,
    pending: VecDeque<Cell>,
}

#[derive(Default)]
struct Output {
    cells: Vec<Cell>,
    lost: bool,
}

impl Outbox for Output {
    #[inline]
    fn send(&mut self, cell: Cell) {
        self.cells.push(cell);
    }

    fn lose(&mut self, _cell: Cell) {
        self.lost = true;
    }
}

pub(crate) struct Site<'a> {
    thread: usize,
    layout: &'a Layout,
    members: Vec<Member>,
    slots: Vec<Slot>,
    agenda: Agenda,
    output: Output,
    /// Anti-messages to this thread's own processes; a queue, so that a cascade is no recursion.
    cancellations: VecDeque<Message>,
    /// Messages to other threads.
    pub(crate) outgoing: Vec<(usize, Message)>,
    lost: Vec<u64>,
    saved_states: usize,
    effort: Effort,
}

impl<'a> Site<'a> {
    /// Takes the processes of `vertices`.
    pub(crate) fn new(
        thread: usize,
        vertices: &[usize],
        processes: &mut [Option<Process>],
        graph: &Graph,
        layout: &'a Layout,
    ) -> Self {
        let (mut members, mut slots) = (Vec::new(), Vec::new());
        for &index in vertices {
            let vertex = &graph.vertices[index];
            let count = vertex.inputs.len() + usize::from(vertex.has_timer());
            slots.extend(
                (0..count).map(|_| Slot { member: members.len(), pending: VecDeque::new() }),
            );
            members.push(Member {
                vertex: index,
                process: processes[index].take().expect("a vertex is on one thread"),
                timer_slot: vertex.has_timer().then(|| slots.len() - 1),
                can_roll_back: !vertex.inputs.is_empty(),
                history: VecDeque::new(),
                sent: VecDeque::new(),
            });
        }
        let mut agenda = Agenda::new(slots.len());
        members.iter().for_each(|member| member.schedule_timer(&mut agenda));
        Site {
            thread,
            layout,
            members,
            slots,
            agenda,
            output: Output::default(),
            cancellations: VecDeque::new(),
            outgoing: Vec::new(),
            lost: vec![0; graph.hops.len()],
            saved_states: 0,
            effort: Effort::default(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.members.len()
    }

    pub(crate) fn saved_states(&self) -> usize {
        self.saved_states
    }

    pub(crate) fn next_time(&self) -> Time {
        self.agenda.first().0
    }

    /// Handles up to `most` events before `until`, and returns how many.
    pub(crate) fn run(&mut self, until: Time, most: usize) -> usize {
        let mut handled = 0;
        while handled < most && self.next_time() < until {
            self.handle_next();
            handled += 1;
        }
        self.effort.peak_saved_states = self.effort.peak_saved_states.max(self.saved_states as u64);
        handled
    }

    fn handle_next(&mut self) {
        let (time, index) = self.agenda.first();
        let slot = &mut self.slots[index];
        let member = &mut self.members[slot.member];
        let before = member.can_roll_back.then(|| member.process.clone());
        let cell = slot.pending.pop_front();
        match cell {
            Some(cell) => {
                self.agenda.set(index, slot.next_time());
                member.process.receive(cell, &mut self.output);
            }
            None => member.process.fire(&mut self.output),
        }
        member.schedule_timer(&mut self.agenda);

        let cell = cell.unwrap_or(Cell { time, ..Cell::default() });
        let lost = std::mem::take(&mut self.output.lost);
        self.lost[cell.hop as usize] += u64::from(lost);
        if let Some(before) = before {
            let sent = self.output.cells.len() as u32;
            member.history.push_back(Record { before, cell, slot: index as u32, sent, lost });
            for cell in &self.output.cells {
                member.sent.push_back((cell.time, cell.hop));
            }
            self.saved_states += 1;
        }
        for at in 0..self.output.cells.len() {
            let message = Message { cell: self.output.cells[at], is_anti: false };
            match self.layout.0[message.cell.hop as usize].0 as usize {
                thread if thread == self.thread => self.deliver(message),
                thread => self.outgoing.push((thread, message)),
            }
        }
        self.output.cells.clear();
    }

    /// Takes in a message, with every rollback that follows from it on this thread.
    #[inline]
    pub(crate) fn deliver(&mut self, message: Message) {
        self.enqueue(message);
        while let Some(message) = self.cancellations.pop_front() {
            self.enqueue(message);
        }
    }

    #[inline]
    fn enqueue(&mut self, Message { cell, is_anti }: Message) {
        let index = self.layout.0[cell.hop as usize].1;
        let member = self.slots[index as usize].member;
        // The same test serves a straggler and the anti-message of a cell already handled.
        let position = (cell.time, index);
        if self.members[member].history.back().is_some_and(|last| last.position() >= position) {
            self.roll_back(member, position);
        }
        let slot = &mut self.slots[index as usize];
        let was_first = slot.next_time();
        if is_anti {
            let cancelled = slot.pending.pop_back();
            debug_assert_eq!(
                cancelled.map(|last| (last.time, last.hop)),
                Some((cell.time, cell.hop))
            );
        } else {
            slot.pending.push_back(cell);
        }
        if slot.next_time() != was_first {
            self.agenda.set(index as usize, slot.next_time());
        }
    }

    /// Undoes a member's events from `position` on.
    #[cold]
    fn roll_back(&mut self, member: usize, position: (Time, u32)) {
        self.effort.rollbacks += 1;
        let member = &mut self.members[member];
        while member.history.back().is_some_and(|last| last.position() >= position) {
            let Some(record) = member.history.pop_back() else { break };
            self.saved_states -= 1;
            self.effort.events_undone += 1;
            self.effort.anti_messages += u64::from(record.sent);
            self.lost[record.cell.hop as usize] -= u64::from(record.lost);
            member.process = record.before;
            if member.timer_slot != Some(record.slot as usize) {
                self.slots[record.slot as usize].pending.push_front(record.cell);
                self.agenda.set(record.slot as usize, record.cell.time);
            }
            for (time, hop) in member.sent.drain(member.sent.len() - record.sent as usize..).rev() {
                let message =
                    Message { cell: Cell { time, hop, ..Cell::default() }, is_anti: true };
                match self.layout.0[hop as usize].0 as usize {
                    thread if thread == self.thread => self.cancellations.push_back(message),
                    thread => self.outgoing.push((thread, message)),
                }
            }
        }
        member.schedule_timer(&mut self.agenda);
    }

    /// Fossil collection.
    pub(crate) fn forget_before(&mut self, gvt: Time) {
        for member in &mut self.members {
            let old = member.history.partition_point(|record| record.cell.time < gvt);
            let sent: usize = member.history.drain(..old).map(|record| record.sent as usize).sum();
            member.sent.drain(..sent);
            self.saved_states -= old;
            trim(&mut member.history, old);
            trim(&mut member.sent, sent);
        }
        self.slots.iter_mut().for_each(|slot| trim(&mut slot.pending, 0));
    }

    pub(crate) fn report(self, sessions: u64, outcome: &mut Outcome) {
        outcome.add_thread(&self.lost, sessions);
        for slot in &self.slots {
            outcome.add_channel(&slot.pending, slot.pending.capacity());
        }
        let processes = self.members.into_iter().map(|member| (member.vertex, member.process));
        outcome.processes.extend(processes);
        outcome.effort.rollbacks += self.effort.rollbacks;
        outcome.effort.events_undone += self.effort.events_undone;
        outcome.effort.anti_messages += self.effort.anti_messages;
        outcome.effort.peak_saved_states += self.effort.peak_saved_states;
    }
}

/// Gives back the room that a burst took; `freed` items have just left the queue.
fn trim<T>(queue: &mut VecDeque<T>, freed: usize) {
    if queue.capacity() > 8 * (queue.len() + freed) + 256 {
        queue.shrink_to(queue.capacity() / 2);
    }
}

impl Record {
    /// Its place in the order of its process's events.
    fn position(&self) -> (Time, u32) {
        (self.cell.time, self.slot)
    }
}

impl Member {
    #[inline]
    fn schedule_timer(&self, agenda: &mut Agenda) {
        if let Some(slot) = self.timer_slot {
            agenda.set(slot, self.process.timer());
        }
    }
}

impl Slot {
    #[inline]
    fn next_time(&self) -> Time {
        self.pending.front().map_or(NEVER, |cell| cell.time)
    }
}
