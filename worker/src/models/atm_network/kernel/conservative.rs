//! Channel clocks, with a fixed order of processes on each thread (the paper's WaiKit).

use std::sync::atomic::{AtomicU64, Ordering};

use super::group::{self, Bench, Group, Wiring};
use super::threads::{self, Pace, Turn, Worker};
use super::{Outcome, Start};
use crate::models::atm_network::cell::Time;
use crate::models::atm_network::partition::Partition;

/// How many steps a thread may run ahead of the slowest, which bounds the cells between them.
const LEAD_STEPS: Time = 8;

struct Sweeper<'a> {
    index: usize,
    group: Group,
    bench: Bench,
    wiring: &'a Wiring,
    /// The time that each thread has reached.
    clocks: &'a [AtomicU64],
    step: Time,
    end: Time,
}

impl Worker for Sweeper<'_> {
    fn turn(&mut self) -> Turn {
        let read = |clock: &AtomicU64| clock.load(Ordering::Relaxed);
        let own = read(&self.clocks[self.index]);
        if own >= self.end {
            return Turn::Finished;
        }
        let slowest = self.clocks.iter().map(read).fold(own, Time::min);
        let limit = self.end.min(own + self.step).min(slowest + LEAD_STEPS * self.step);
        self.group.pull(self.wiring);
        let (reached, moved) = self.group.sweep(limit, self.end, self.wiring, &mut self.bench);
        if !moved {
            return Turn::Blocked;
        }
        self.group.push(self.wiring);
        self.clocks[self.index].store(reached, Ordering::Relaxed);
        self.bench.sessions += 1;
        Turn::Reached(slowest)
    }
}

pub(crate) fn run<E>(start: Start, pace: Pace<E>) -> Result<Outcome, E> {
    let Start { graph, end, cpu, .. } = start;
    let partition = Partition::new(graph, start.threads);
    let lists: Vec<&[usize]> = partition.placement.iter().map(Vec::as_slice).collect();
    let (groups, wiring) = group::assemble(start, &lists);
    let clocks: Vec<_> = groups.iter().map(|_| AtomicU64::new(0)).collect();
    let sweeper = |(index, group)| Sweeper {
        index,
        group,
        bench: Bench::new(graph, cpu),
        wiring: &wiring,
        clocks: &clocks,
        step: partition.step,
        end,
    };
    let mut workers: Vec<_> = groups.into_iter().enumerate().map(sweeper).collect();
    threads::run(&mut workers, pace)?;

    let mut outcome = Outcome::new(graph);
    wiring.report(&mut outcome);
    for worker in workers {
        outcome.add_thread(&worker.bench.lost, worker.bench.sessions);
        worker.group.report(&mut outcome);
    }
    Ok(outcome)
}
