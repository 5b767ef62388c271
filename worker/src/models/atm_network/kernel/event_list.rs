//! The sequential kernel: one priority queue for the whole network (the paper's CelKit).

use super::cluster::Cluster;
use super::group::{self, Group, Wiring};
use super::threads::{self, Pace, Turn, Worker};
use super::{Outcome, Start};
use crate::models::atm_network::cell::Time;
use crate::models::atm_network::partition::Partition;

struct Sequential {
    group: Group,
    cluster: Cluster,
    wiring: Wiring,
    lost: Vec<u64>,
    /// How far to run between checkpoints.
    step: Time,
    end: Time,
    sessions: u64,
}

impl Worker for Sequential {
    fn turn(&mut self) -> Turn {
        let now = self.cluster.next_time();
        if now >= self.end {
            return Turn::Finished;
        }
        let until = self.end.min(now + self.step);
        self.cluster.run(&mut self.group, until, &self.wiring, &mut self.lost);
        self.sessions += 1;
        Turn::Reached(until)
    }
}

pub(crate) fn run<E>(start: Start, pace: Pace<E>) -> Result<Outcome, E> {
    let (graph, end) = (start.graph, start.end);
    let partition = Partition::new(graph, 1);
    let (mut groups, wiring) = group::assemble(start, &[&partition.placement[0]]);
    let group = groups.remove(0);
    let mut worker = Sequential {
        cluster: Cluster::new(&group, graph),
        group,
        wiring,
        lost: vec![0; graph.hops.len()],
        step: partition.step,
        end,
        sessions: 0,
    };
    threads::run(std::slice::from_mut(&mut worker), pace)?;

    let mut outcome = Outcome::new(graph);
    outcome.add_thread(&worker.lost, worker.sessions);
    worker.group.report(&mut outcome);
    Ok(outcome)
}
