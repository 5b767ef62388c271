//! Four ways to run the same logical processes, all with the same outcome.
//!
//! Each process must see its events in the order (time, input channel, then the timer). The
//! kernels differ only in how they make sure of that.

mod agenda;
mod channel;
mod cluster;
mod conservative;
mod event_list;
mod group;
mod merge;
#[cfg(target_arch = "x86_64")]
mod ranking;
mod task;
mod threads;
mod time_warp;

pub(crate) use self::threads::Pace;
#[cfg(test)]
pub(crate) use self::time_warp::MOST_SAVED_STATES;
use super::cell::{Cell, Time};
use super::graph::Graph;
use super::process::Process;
use crate::cpu::Cpu;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kernel {
    EventList,
    Conservative,
    Task,
    TimeWarp,
}

/// One replication, ready to run.
pub(crate) struct Start<'a> {
    pub(crate) graph: &'a Graph,
    /// One for each vertex.
    pub(crate) processes: Vec<Process>,
    /// Events before this time happen.
    pub(crate) end: Time,
    pub(crate) threads: usize,
    pub(crate) cpu: Cpu,
}

/// The state of the network at the end of a run.
pub(crate) struct Outcome {
    /// With their vertices, in no order.
    pub(crate) processes: Vec<(usize, Process)>,
    /// By hop: the cells lost at its end, and those still on it.
    pub(crate) lost: Vec<u64>,
    pub(crate) in_flight: Vec<u64>,
    pub(crate) effort: Effort,
}

/// What the kernel did, which unlike the outcome depends on threads and timing.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Effort {
    pub(crate) threads: u64,
    /// How often a thread took up a task, a pass over its processes or a run of events.
    pub(crate) sessions: u64,
    /// The cells that channels had room for at the end.
    pub(crate) channel_capacity: u64,
    pub(crate) rollbacks: u64,
    pub(crate) events_undone: u64,
    pub(crate) anti_messages: u64,
    /// The most states that each thread held at once, summed over the threads.
    pub(crate) peak_saved_states: u64,
}

impl Kernel {
    pub(crate) const NAMES: &[&str] = &["task", "event-list", "conservative", "time-warp"];
    pub(crate) const ALL: [Kernel; 4] =
        [Kernel::Task, Kernel::EventList, Kernel::Conservative, Kernel::TimeWarp];

    /// The default, unless `name` is that of another.
    pub(crate) fn named(name: &str) -> Self {
        Self::ALL[Self::NAMES.iter().position(|&known| known == name).unwrap_or(0)]
    }

    pub(crate) fn run<E>(self, start: Start, pace: Pace<E>) -> Result<Outcome, E> {
        match self {
            Kernel::EventList => event_list::run(start, pace),
            Kernel::Conservative => conservative::run(start, pace),
            Kernel::Task => task::run(start, pace),
            Kernel::TimeWarp => time_warp::run(start, pace),
        }
    }
}

impl Outcome {
    fn new(graph: &Graph) -> Self {
        let zeros = vec![0; graph.hops.len()];
        let effort = Effort::default();
        Outcome { processes: Vec::new(), lost: zeros.clone(), in_flight: zeros, effort }
    }

    /// Adds one thread's count of losses.
    fn add_thread(&mut self, lost: &[u64], sessions: u64) {
        self.lost.iter_mut().zip(lost).for_each(|(total, lost)| *total += lost);
        self.effort.threads += 1;
        self.effort.sessions += sessions;
    }

    /// Adds what is left in a channel's buffer.
    fn add_channel<'a>(&mut self, cells: impl IntoIterator<Item = &'a Cell>, capacity: usize) {
        cells.into_iter().for_each(|cell| self.in_flight[cell.hop as usize] += 1);
        self.effort.channel_capacity += capacity as u64;
    }
}
