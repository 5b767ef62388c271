//! What replications counted. Everything is an integer, so merging is exact.

use serde::{Deserialize, Serialize};

use super::cell::{NEVER, Time};
use super::graph::{Graph, Role};
use super::kernel::Outcome;
use super::network::Network;
use super::process::Process;
use crate::stats::Moments;

/// A replication's ratios are kept as whole multiples of one over this.
pub(crate) const RATIO_SCALE: f64 = 1e13;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) replications: u64,
    /// All circuits together.
    pub(crate) total: CircuitTally,
    /// In the order of `Graph::circuits`.
    pub(crate) circuits: Vec<CircuitTally>,
    /// In the order of `Network::links`.
    pub(crate) links: Vec<LinkTally>,
}

/// The cells that reached the end of a circuit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Deliveries {
    /// In ticks.
    pub(crate) delays: Moments,
    pub(crate) shortest: Time,
    pub(crate) longest: Time,
    pub(crate) digest: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CircuitTally {
    pub(crate) sent: u64,
    pub(crate) lost: u64,
    /// Counted where they are, not inferred from the others.
    pub(crate) in_flight: u64,
    pub(crate) deliveries: Deliveries,
    /// One value a replication, for confidence intervals.
    pub(crate) loss_ratios: Moments,
    pub(crate) mean_delays: Moments,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) tcp: Option<TcpTally>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TcpTally {
    /// Segments handed over in order.
    pub(crate) segments: u64,
    pub(crate) retransmissions: u64,
    pub(crate) timeouts: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkTally {
    pub(crate) accepted: u64,
    pub(crate) lost: u64,
    /// Ticks spent sending.
    pub(crate) busy: u128,
    /// The integral over time of the cells in the buffer.
    pub(crate) occupancy: u128,
    pub(crate) peak_occupancy: u64,
    pub(crate) loss_ratios: Moments,
}

impl Default for Deliveries {
    fn default() -> Self {
        Deliveries { delays: Moments::default(), shortest: NEVER, longest: 0, digest: 0 }
    }
}

impl Deliveries {
    pub(crate) fn merge(&mut self, other: &Self) {
        self.delays.merge(other.delays);
        self.shortest = self.shortest.min(other.shortest);
        self.longest = self.longest.max(other.longest);
        self.digest = self.digest.wrapping_add(other.digest);
    }
}

fn add_ratio(ratios: &mut Moments, part: u64, whole: u64) {
    if whole > 0 {
        ratios.add((part as f64 / whole as f64 * RATIO_SCALE).round() as u64);
    }
}

impl CircuitTally {
    fn merge(&mut self, other: &CircuitTally) {
        self.sent += other.sent;
        self.lost += other.lost;
        self.in_flight += other.in_flight;
        self.deliveries.merge(&other.deliveries);
        self.loss_ratios.merge(other.loss_ratios);
        self.mean_delays.merge(other.mean_delays);
        if let (Some(ours), Some(theirs)) = (&mut self.tcp, &other.tcp) {
            ours.segments += theirs.segments;
            ours.retransmissions += theirs.retransmissions;
            ours.timeouts += theirs.timeouts;
        }
    }

    /// Records the means of a tally that holds one replication.
    fn close_replication(&mut self) {
        add_ratio(&mut self.loss_ratios, self.lost, self.sent);
        if let Some(mean) = self.deliveries.delays.mean() {
            self.mean_delays.add(mean.round() as u64);
        }
    }
}

impl LinkTally {
    fn merge(&mut self, other: &LinkTally) {
        self.accepted += other.accepted;
        self.lost += other.lost;
        self.busy += other.busy;
        self.occupancy += other.occupancy;
        self.peak_occupancy = self.peak_occupancy.max(other.peak_occupancy);
        self.loss_ratios.merge(other.loss_ratios);
    }
}

impl Tally {
    /// Reads one replication's counts off its processes.
    pub(crate) fn count(network: &Network, graph: &Graph, outcome: &Outcome, end: Time) -> Self {
        let mut circuits = vec![CircuitTally::default(); graph.circuits.len()];
        let mut links = vec![LinkTally::default(); network.links.len()];
        for (vertex, process) in &outcome.processes {
            let (Role::Port { link: index }
            | Role::Origin { flow: index }
            | Role::Destination { flow: index }) = graph.vertices[*vertex].role;
            match process {
                Process::Port(port) => links[index] = port.tally(end),
                Process::Source(source) => circuits[index].sent = source.cells_sent,
                Process::Sink(sink) => circuits[index].deliveries = sink.deliveries,
                Process::Sender(sender) => {
                    circuits[index].sent = sender.cells_sent;
                    let tcp = circuits[index].tcp.get_or_insert_default();
                    (tcp.retransmissions, tcp.timeouts) = (sender.retransmissions, sender.timeouts);
                    circuits[graph.return_circuit(index)].deliveries =
                        sender.acknowledgements.deliveries;
                }
                Process::Receiver(receiver) => {
                    circuits[index].deliveries = receiver.data.deliveries;
                    circuits[index].tcp.get_or_insert_default().segments = receiver.in_order;
                    circuits[graph.return_circuit(index)].sent = receiver.cells_sent;
                }
            }
        }

        let mut total = CircuitTally::default();
        for (circuit, tally) in graph.circuits.iter().zip(&mut circuits) {
            let route = network.flows[circuit.flow].links(circuit.is_return);
            for (&link, &lost) in route.iter().zip(&outcome.lost[circuit.hops.clone()]) {
                links[link].lost += lost;
                tally.lost += lost;
            }
            tally.in_flight = outcome.in_flight[circuit.hops.clone()].iter().sum();
            total.merge(tally);
        }
        Tally { replications: 1, total, circuits, links }
    }

    /// Takes off what an earlier moment of the same replication had counted.
    pub(crate) fn remove(&mut self, before: &Tally) {
        let ours = self.circuits.iter_mut().chain([&mut self.total]);
        for (ours, theirs) in ours.zip(before.circuits.iter().chain([&before.total])) {
            ours.sent -= theirs.sent;
            ours.lost -= theirs.lost;
            let (seen, earlier) = (&mut ours.deliveries, &theirs.deliveries);
            seen.delays.remove(earlier.delays);
            seen.digest = seen.digest.wrapping_sub(earlier.digest);
            if let (Some(ours), Some(theirs)) = (&mut ours.tcp, &theirs.tcp) {
                ours.segments -= theirs.segments;
                ours.retransmissions -= theirs.retransmissions;
                ours.timeouts -= theirs.timeouts;
            }
        }
        for (ours, theirs) in self.links.iter_mut().zip(&before.links) {
            ours.accepted -= theirs.accepted;
            ours.lost -= theirs.lost;
            ours.busy -= theirs.busy;
            ours.occupancy -= theirs.occupancy;
        }
    }

    /// Records the ratios of a tally that holds one replication.
    pub(crate) fn close(mut self) -> Self {
        self.circuits.iter_mut().chain([&mut self.total]).for_each(CircuitTally::close_replication);
        for link in &mut self.links {
            add_ratio(&mut link.loss_ratios, link.lost, link.lost + link.accepted);
        }
        self
    }

    pub(crate) fn merge(&mut self, other: &Tally) {
        self.replications += other.replications;
        self.total.merge(&other.total);
        self.circuits.iter_mut().zip(&other.circuits).for_each(|(ours, theirs)| ours.merge(theirs));
        self.links.iter_mut().zip(&other.links).for_each(|(ours, theirs)| ours.merge(theirs));
    }

    /// Transmissions of a cell on a link.
    pub(crate) fn cell_hops(&self) -> u64 {
        self.links.iter().map(|link| link.accepted).sum()
    }
}
