//! A textbook simulator to hold the kernels to: every cell is an event in one heap, and each port
//! has a real queue and departure events. It borrows only the ends of flows from the model.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::models::atm_network::AtmNetwork;
use crate::models::atm_network::cell::{Cell, Time};
use crate::models::atm_network::graph::Role;
use crate::models::atm_network::kernel::{Effort, Outcome};
use crate::models::atm_network::process::{Behaviour, Outbox};
use crate::models::atm_network::tally::{LinkTally, Tally};

/// In the order that they happen at equal times.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Departure { vertex: usize },
    Arrival { channel: usize, hop: u32, born: Time, tag: u32 },
    Timer { vertex: usize },
}

impl Outbox for Vec<Cell> {
    fn send(&mut self, cell: Cell) {
        self.push(cell);
    }

    fn lose(&mut self, _cell: Cell) {
        unreachable!("only ports lose cells");
    }
}

#[derive(Clone, Default)]
struct Queue {
    cells: VecDeque<Cell>,
    changed_at: Time,
    tally: LinkTally,
}

impl Queue {
    fn integrate(&mut self, now: Time) {
        let span = u128::from(now - std::mem::replace(&mut self.changed_at, now));
        self.tally.occupancy += span * self.cells.len() as u128;
        self.tally.busy += span * u128::from(!self.cells.is_empty());
    }
}

pub(super) fn run(model: &AtmNetwork, seed: u64) -> Tally {
    let AtmNetwork { network, graph, end, .. } = model;
    let mut processes = model.processes(seed);
    let mut queues = vec![Queue::default(); network.links.len()];
    let mut lost = vec![0; graph.hops.len()];
    let timers = processes.iter().enumerate();
    let mut events: BinaryHeap<_> = timers
        .map(|(vertex, process)| Reverse((process.timer(), Event::Timer { vertex })))
        .collect();

    while events.peek().is_some_and(|first| first.0.0 < *end) {
        let Reverse((time, event)) = events.pop().unwrap();
        let (vertex, cell) = match event {
            Event::Arrival { channel, hop, born, tag } => {
                (graph.channels[channel].to, Some(Cell { time, born, hop, tag }))
            }
            Event::Departure { vertex } | Event::Timer { vertex } => (vertex, None),
        };
        let mut sent = Vec::new();
        if let Role::Port { link } = graph.vertices[vertex].role {
            let (queue, link) = (&mut queues[link], &network.links[link]);
            queue.integrate(time);
            let starts_sending = match cell {
                Some(cell) if queue.cells.len() as u64 == link.buffer => {
                    lost[cell.hop as usize] += 1;
                    false
                }
                Some(cell) => {
                    queue.cells.push_back(cell);
                    queue.tally.accepted += 1;
                    queue.cells.len() == 1
                }
                None => {
                    let cell = queue.cells.pop_front().unwrap();
                    sent.push(Cell { time: time + link.delay, hop: cell.hop + 1, ..cell });
                    !queue.cells.is_empty()
                }
            };
            queue.tally.peak_occupancy = queue.tally.peak_occupancy.max(queue.cells.len() as u64);
            if starts_sending {
                events.push(Reverse((time + link.cell_time, Event::Departure { vertex })));
            }
        } else {
            let process = &mut processes[vertex];
            let timer = process.timer();
            match cell {
                Some(cell) => process.receive(cell, &mut sent),
                None if timer == time => process.fire(&mut sent),
                None => {}
            }
            if process.timer() != timer {
                events.push(Reverse((process.timer(), Event::Timer { vertex })));
            }
        }
        for Cell { time, born, hop, tag } in sent {
            let channel = graph.hops[hop as usize];
            events.push(Reverse((time, Event::Arrival { channel, hop, born, tag })));
        }
    }

    let mut in_flight = vec![0; graph.hops.len()];
    queues.iter().flat_map(|queue| &queue.cells).for_each(|cell| in_flight[cell.hop as usize] += 1);
    for Reverse((_, event)) in events {
        if let Event::Arrival { hop, .. } = event {
            in_flight[hop as usize] += 1;
        }
    }
    let processes = processes.into_iter().enumerate().collect();
    let outcome = Outcome { processes, lost, in_flight, effort: Effort::default() };
    let mut tally = Tally::count(network, graph, &outcome, *end).close();
    for (link, mut queue) in tally.links.iter_mut().zip(queues) {
        queue.integrate(*end);
        let loss_ratios = Default::default();
        *link = LinkTally { lost: link.lost, loss_ratios, ..queue.tally };
    }
    tally
}
