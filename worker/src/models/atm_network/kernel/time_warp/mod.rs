//! Optimistic execution (Jefferson's Time Warp; the paper's WarpKit).
//!
//! Each thread handles its own events earliest first without waiting for the others, saving a
//! process's state before each. A cell that arrives in a process's past rolls it back, and
//! anti-messages cancel what it had sent. Nothing before *global virtual time* (GVT) can be
//! undone, so saved states older than that are freed.

mod site;

use std::sync::Mutex;

use self::site::{Layout, Message, Site};
use super::threads::{self, Pace, Turn, Worker};
use super::{Outcome, Start};
use crate::models::atm_network::cell::{NEVER, Time};
use crate::models::atm_network::partition::Partition;
use crate::parallel::lock;

/// The events that a thread handles between visits to the exchange.
const EVENTS_A_TURN: usize = 256;
/// With this many saved states a thread handles only events at GVT, which are never undone.
pub(crate) const MOST_SAVED_STATES: usize = 1 << 14;

/// Where threads swap messages. Doing so under one lock makes GVT a plain minimum.
struct Exchange {
    inboxes: Vec<Vec<Message>>,
    /// For each thread, a time before which it will do nothing, given the messages sent so far.
    floors: Vec<Time>,
}

struct Optimist<'a> {
    index: usize,
    site: Site<'a>,
    inbox: Vec<Message>,
    exchange: &'a Mutex<Exchange>,
    /// How far past GVT a thread may run, which bounds the cells waiting in channels.
    window: Time,
    end: Time,
    /// GVT when saved states were last freed, and how many were left.
    collected: (Time, usize),
    sessions: u64,
}

impl Optimist<'_> {
    /// Swaps messages with the other threads, and returns GVT.
    fn exchange(&mut self) -> Time {
        let mut exchange = lock(self.exchange);
        for (thread, message) in self.site.outgoing.drain(..) {
            exchange.floors[thread] = exchange.floors[thread].min(message.cell.time);
            exchange.inboxes[thread].push(message);
        }
        std::mem::swap(&mut self.inbox, &mut exchange.inboxes[self.index]);
        let arriving = self.inbox.iter().map(|message| message.cell.time);
        exchange.floors[self.index] = arriving.fold(self.site.next_time(), Time::min);
        exchange.floors.iter().copied().fold(NEVER, Time::min)
    }

    /// Freeing visits every process, so it waits until there may be enough to free.
    fn collect_fossils(&mut self, gvt: Time) {
        let (last_gvt, left) = self.collected;
        let due = (left + 16 * self.site.len()).min(MOST_SAVED_STATES);
        if gvt > last_gvt && self.site.saved_states() >= due {
            self.site.forget_before(gvt);
            self.collected = (gvt, self.site.saved_states());
        }
    }
}

impl Worker for Optimist<'_> {
    fn turn(&mut self) -> Turn {
        let gvt = self.exchange();
        let had_mail = !self.inbox.is_empty();
        self.inbox.drain(..).for_each(|message| self.site.deliver(message));
        if gvt >= self.end {
            return Turn::Finished;
        }
        self.collect_fossils(gvt);
        let room = MOST_SAVED_STATES.saturating_sub(self.site.saved_states());
        let handled = match room {
            0 => self.site.run(gvt + 1, EVENTS_A_TURN),
            _ => self.site.run(self.end.min(gvt + self.window), EVENTS_A_TURN.min(room)),
        };
        if handled == 0 && !had_mail {
            return Turn::Blocked;
        }
        self.sessions += 1;
        Turn::Reached(gvt)
    }
}

pub(crate) fn run<E>(start: Start, pace: Pace<E>) -> Result<Outcome, E> {
    let graph = start.graph;
    let partition = Partition::new(graph, start.threads);
    let threads = partition.placement.len();
    let layout = Layout::new(graph, &partition.placement);
    let exchange =
        Mutex::new(Exchange { inboxes: vec![Vec::new(); threads], floors: vec![0; threads] });
    let mut processes: Vec<_> = start.processes.into_iter().map(Some).collect();
    let optimist = |(index, vertices): (usize, &Vec<usize>)| Optimist {
        index,
        site: Site::new(index, vertices, &mut processes, graph, &layout),
        inbox: Vec::new(),
        exchange: &exchange,
        window: partition.step,
        end: start.end,
        collected: (0, 0),
        sessions: 0,
    };
    let mut workers: Vec<_> = partition.placement.iter().enumerate().map(optimist).collect();
    threads::run(&mut workers, pace)?;

    let mut outcome = Outcome::new(graph);
    for worker in workers {
        worker.site.report(worker.sessions, &mut outcome);
    }
    Ok(outcome)
}
