//! Result rows, and the account of how a kernel ran.

use std::io::{self, Write};

use super::AtmNetwork;
use super::cell::seconds;
use super::graph::{Circuit, Role};
use super::kernel::{Effort, Kernel};
use super::network::{Link, Traffic};
use super::partition::{Partition, TaskKind};
use super::tally::{CircuitTally, LinkTally, RATIO_SCALE, Tally};
use crate::model::Row;
use crate::stats::{Moments, allow_for_skew};
use crate::traffic::CELL_BITS;

pub(super) const COLUMNS: &[&str] = &[
    "cell_hops",
    "sent",
    "delivered",
    "lost",
    "in_flight",
    "loss",
    "loss_ci95",
    "mean_delay",
    "mean_delay_ci95",
    "mean_utilization",
    "digest",
];

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// Replications that lost nothing say nothing about how rare loss is.
fn loss_ci95(ratios: &Moments) -> Option<f64> {
    Some(skewed_ci95(ratios, 0.0)? / RATIO_SCALE)
}

/// For a value whose part above `least` comes from queueing. Replications that all agree show that
/// nothing is random, and not that the start leaves no error.
fn skewed_ci95(values: &Moments, least: f64) -> Option<f64> {
    Some(allow_for_skew(values.ci95().filter(|width| *width > 0.0)?, values.mean()? - least))
}

/// The columns that the totals and each flow share.
fn with_fates(row: Row, tally: &CircuitTally) -> Row {
    let delays = &tally.deliveries.delays;
    row.with("sent", tally.sent)
        .with("delivered", delays.count)
        .with("lost", tally.lost)
        .with("in_flight", tally.in_flight)
        .with("loss", ratio(tally.lost, tally.sent))
        .with("loss_ci95", loss_ci95(&tally.loss_ratios))
        .with("mean_delay", delays.mean().map(seconds))
        .with(
            "mean_delay_ci95",
            skewed_ci95(&tally.mean_delays, tally.deliveries.shortest as f64).map(seconds),
        )
}

impl AtmNetwork {
    /// The ticks of all replications together.
    fn observed(&self, tally: &Tally) -> f64 {
        (self.end - self.warmup) as f64 * tally.replications as f64
    }

    pub(crate) fn total_row(&self, tally: &Tally) -> Row {
        let busy: u128 = tally.links.iter().map(|link| link.busy).sum();
        let utilization = busy as f64 / (self.observed(tally) * tally.links.len() as f64);
        with_fates(Row::default().with("cell_hops", tally.cell_hops()), &tally.total)
            .with("mean_utilization", utilization)
            .with("digest", format!("{:016x}", tally.total.deliveries.digest))
    }

    pub(crate) fn flow_rows(&self, tally: &Tally) -> Vec<Row> {
        let observed = seconds(self.observed(tally));
        let row = |(circuit, tally): (&Circuit, &CircuitTally)| {
            let flow = &self.network.flows[circuit.flow];
            let route = flow.links(circuit.is_return);
            let (from, to) = self.network.ends(route);
            let seen = &tally.deliveries;
            let if_any = |ticks: u64| (seen.delays.count > 0).then(|| seconds(ticks as f64));
            let tcp = tally.tcp.as_ref();
            let goodput = match &flow.traffic {
                Traffic::Tcp(shape) => {
                    tcp.map(|tcp| tcp.segments as f64 * shape.segment_bytes as f64)
                }
                Traffic::OpenLoop(_) => None,
            };
            let row = Row::default()
                .with("flow", flow.name.as_str())
                .with("source", if circuit.is_return { "tcp-ack" } else { flow.traffic.kind() })
                .with("from", from)
                .with("to", to)
                .with("hops", route.len() as u64);
            with_fates(row, tally)
                .with("min_delay", if_any(seen.shortest))
                .with("max_delay", if_any(seen.longest))
                .with("jitter", seen.delays.deviation().map(seconds))
                .with("throughput", seen.delays.count as f64 * CELL_BITS / observed)
                .with("goodput", goodput.map(|bytes| 8.0 * bytes / observed))
                .with("retransmissions", tcp.map(|tcp| tcp.retransmissions))
                .with("timeouts", tcp.map(|tcp| tcp.timeouts))
        };
        let mut circuits: Vec<_> = self.graph.circuits.iter().zip(&tally.circuits).collect();
        circuits.sort_by_key(|(circuit, _)| circuit.flow);
        circuits.into_iter().map(row).collect()
    }

    pub(crate) fn link_rows(&self, tally: &Tally) -> Vec<Row> {
        let observed = self.observed(tally);
        let row = |(link, tally): (&Link, &LinkTally)| {
            let arrived = tally.accepted + tally.lost;
            Row::default()
                .with("from", self.network.nodes[link.from].name.as_str())
                .with("to", self.network.nodes[link.to].name.as_str())
                .with("arrived", arrived)
                .with("lost", tally.lost)
                .with("loss", ratio(tally.lost, arrived))
                .with("loss_ci95", loss_ci95(&tally.loss_ratios))
                .with("utilization", tally.busy as f64 / observed)
                .with("mean_occupancy", tally.occupancy as f64 / observed)
                .with("max_occupancy", tally.peak_occupancy)
        };
        self.network.links.iter().zip(&tally.links).map(row).collect()
    }

    /// The kernel's counters as comments, and then where each process ran, as CSV.
    pub(crate) fn write_account(
        &self,
        effort: &Effort,
        threads: usize,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let counters = [
            ("threads", effort.threads),
            ("sessions", effort.sessions),
            ("channel_capacity", effort.channel_capacity),
            ("rollbacks", effort.rollbacks),
            ("events_undone", effort.events_undone),
            ("anti_messages", effort.anti_messages),
            ("peak_saved_states", effort.peak_saved_states),
        ];
        for (name, count) in counters {
            writeln!(out, "# {name} = {count}")?;
        }
        let threads = if self.kernel == Kernel::EventList { 1 } else { threads };
        let partition = Partition::new(&self.graph, threads);
        let mut thread_of = vec![0; self.graph.vertices.len()];
        for (thread, vertices) in partition.placement.iter().enumerate() {
            vertices.iter().for_each(|&vertex| thread_of[vertex] = thread + 1);
        }
        let mut table = csv::Writer::from_writer(out);
        table.write_record(["process", "thread", "zone", "task", "task_kind"])?;
        for (number, task) in (1..).zip(&partition.tasks) {
            let kind = if task.kind == TaskKind::Pipe { "pipe" } else { "cluster" };
            for &vertex in &task.members {
                let [thread, zone, number] =
                    [thread_of[vertex], task.zone + 1, number].map(|count| count.to_string());
                table.write_record([&self.describe(vertex), &thread, &zone, &number, kind])?;
            }
        }
        table.flush()
    }

    fn describe(&self, vertex: usize) -> String {
        match self.graph.vertices[vertex].role {
            Role::Origin { flow } => format!("source of {}", self.network.flows[flow].name),
            Role::Destination { flow } => format!("sink of {}", self.network.flows[flow].name),
            Role::Port { link } => {
                let (from, to) = self.network.ends(&[link]);
                format!("port from {from} to {to}")
            }
        }
    }
}
