//! A network as logical processes joined by channels.

use std::collections::BTreeMap;
use std::ops::Range;

use super::cell::Time;
use super::network::{Network, Traffic};
use super::process::{Port, Process, Receiver, Sender, Sink, Source};
use crate::cpu::Simd;
use crate::random::Seed;

/// What a process stands for: a link, or one end of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Port {
        link: usize,
    },
    /// A source or a TCP sender.
    Origin {
        flow: usize,
    },
    /// A sink or a TCP receiver.
    Destination {
        flow: usize,
    },
}

pub(crate) struct Vertex {
    pub(crate) role: Role,
    /// In the order that breaks ties between simultaneous cells.
    pub(crate) inputs: Range<usize>,
    pub(crate) outputs: Vec<usize>,
    /// How much later than its cause any output arrives.
    pub(crate) lookahead: Time,
    /// The cells that it is expected to handle in a tick.
    pub(crate) load: f64,
}

impl Vertex {
    pub(crate) fn is_port(&self) -> bool {
        matches!(self.role, Role::Port { .. })
    }

    pub(crate) fn has_timer(&self) -> bool {
        matches!(self.role, Role::Origin { .. })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Channel {
    pub(crate) from: usize,
    pub(crate) to: usize,
}

/// One direction of a flow: its data, or a TCP flow's acknowledgements.
pub(crate) struct Circuit {
    pub(crate) flow: usize,
    pub(crate) is_return: bool,
    /// One hop leads to each link of the route, and a last one to the far end.
    pub(crate) hops: Range<usize>,
}

pub(crate) struct Graph {
    pub(crate) vertices: Vec<Vertex>,
    /// Sorted by receiver, then sender.
    pub(crate) channels: Vec<Channel>,
    /// Data circuits have their flow's index; the return circuits follow.
    pub(crate) circuits: Vec<Circuit>,
    /// The channel that carries each hop.
    pub(crate) hops: Vec<usize>,
    /// The most cells that any source can make in a tick.
    pub(crate) peak_rate: f64,
}

impl Graph {
    pub(crate) fn new(network: &Network) -> Self {
        let flows = &network.flows;
        let vertex = |role, lookahead| Vertex {
            role,
            inputs: 0..0,
            outputs: Vec::new(),
            lookahead,
            load: 0.0,
        };
        let ends = |flow| [Role::Origin { flow }, Role::Destination { flow }];
        let mut vertices: Vec<_> =
            (0..flows.len()).flat_map(ends).map(|end| vertex(end, 1)).collect();
        let mut ports = BTreeMap::new();
        let mut circuits = Vec::new();
        let mut hops = Vec::new();

        let data = (0..flows.len()).map(|flow| (flow, false));
        let returns = (0..flows.len()).filter(|&flow| !flows[flow].return_route.is_empty());
        for (flow, is_return) in data.chain(returns.map(|flow| (flow, true))) {
            let rate = network.expected_rate(&flows[flow], is_return);
            let first_hop = hops.len();
            let mut from = 2 * flow + usize::from(is_return);
            let far_end = from ^ 1;
            for &link in flows[flow].links(is_return) {
                let port = *ports.entry(link).or_insert_with(|| {
                    vertices.push(vertex(Role::Port { link }, network.links[link].latency()));
                    vertices.len() - 1
                });
                vertices[port].load += rate;
                hops.push((port, from));
                from = port;
            }
            hops.push((far_end, from));
            vertices[2 * flow].load += rate;
            vertices[2 * flow + 1].load += rate;
            circuits.push(Circuit { flow, is_return, hops: first_hop..hops.len() });
        }

        let mut pairs = hops.clone();
        pairs.sort_unstable();
        pairs.dedup();
        for (channel, &(to, from)) in pairs.iter().enumerate() {
            let inputs = &mut vertices[to].inputs;
            *inputs = channel - inputs.len()..channel + 1;
            vertices[from].outputs.push(channel);
        }
        Graph {
            vertices,
            channels: pairs.iter().map(|&(to, from)| Channel { from, to }).collect(),
            circuits,
            hops: hops.iter().map(|hop| pairs.partition_point(|pair| pair < hop)).collect(),
            peak_rate: flows.iter().map(|flow| flow.traffic.peak_rate()).fold(0.0, f64::max),
        }
    }

    pub(crate) fn successors(&self, vertex: usize) -> impl Iterator<Item = usize> + '_ {
        self.vertices[vertex].outputs.iter().map(|&channel| self.channels[channel].to)
    }

    /// The index of the circuit that carries a TCP flow's acknowledgements.
    pub(crate) fn return_circuit(&self, flow: usize) -> usize {
        self.circuits.partition_point(|circuit| !circuit.is_return || circuit.flow < flow)
    }

    /// Every vertex's process, as at time zero of one replication. Extremes are only noted in
    /// the `counted` time, with which the run ends.
    pub(crate) fn processes(
        &self,
        network: &Network,
        counted: Range<Time>,
        seed: Seed,
        simd: Simd,
    ) -> Vec<Process> {
        let Range { start: from, end } = counted;
        let first_hop = |circuit: usize| self.circuits[circuit].hops.start as u32;
        let process = |vertex: &Vertex| match vertex.role {
            Role::Port { link } => Process::Port(Port::new(&network.links[link], from)),
            Role::Origin { flow } => {
                let (hop, start) = (first_hop(flow), network.flows[flow].start);
                let seed = seed.child(flow as u64);
                match &network.flows[flow].traffic {
                    Traffic::OpenLoop(traffic) => {
                        Process::Source(Box::new(Source::new(traffic, hop, start..end, seed, simd)))
                    }
                    &Traffic::Tcp(shape) => {
                        let sink = Sink::new(self.return_circuit(flow), from, simd);
                        Process::Sender(Box::new(Sender::new(shape, hop, start, sink, seed)))
                    }
                }
            }
            Role::Destination { flow } => match network.flows[flow].traffic {
                Traffic::OpenLoop(_) => Process::Sink(Sink::new(flow, from, simd)),
                Traffic::Tcp(shape) => {
                    let hop = first_hop(self.return_circuit(flow));
                    let route = &network.flows[flow].route;
                    let spacing = network.links[route[route.len() - 1]].cell_time;
                    Process::Receiver(Box::new(Receiver::new(
                        shape,
                        spacing,
                        hop,
                        Sink::new(flow, from, simd),
                    )))
                }
            },
        };
        self.vertices.iter().map(process).collect()
    }

    /// The sets of vertices that lie on cycles made only of vertices that pass `keep`
    /// (Kosaraju's strongly connected components, less the single vertices).
    pub(crate) fn cycles(&self, keep: impl Fn(&Vertex) -> bool) -> Vec<Vec<usize>> {
        let mut taken: Vec<bool> = self.vertices.iter().map(|vertex| !keep(vertex)).collect();
        let mut components = Vec::new();
        for root in self.flow_order(|from, to| keep(from) && keep(to)) {
            if std::mem::replace(&mut taken[root], true) {
                continue;
            }
            let mut component = vec![root];
            let mut visited = 0;
            while let Some(&vertex) = component.get(visited) {
                visited += 1;
                for channel in &self.channels[self.vertices[vertex].inputs.clone()] {
                    if !std::mem::replace(&mut taken[channel.from], true) {
                        component.push(channel.from);
                    }
                }
            }
            if component.len() > 1 {
                components.push(component);
            }
        }
        components
    }

    /// Reverse postorder along the channels that pass `follow`: topological where they allow it.
    pub(crate) fn flow_order(&self, follow: impl Fn(&Vertex, &Vertex) -> bool) -> Vec<usize> {
        let mut seen = vec![false; self.vertices.len()];
        let mut order = Vec::with_capacity(seen.len());
        let mut path = Vec::new();
        for root in 0..seen.len() {
            if !std::mem::replace(&mut seen[root], true) {
                path.push((root, self.successors(root)));
            }
            while let Some((vertex, successors)) = path.last_mut() {
                let from = &self.vertices[*vertex];
                match successors.find(|&to| !seen[to] && follow(from, &self.vertices[to])) {
                    Some(to) => {
                        seen[to] = true;
                        path.push((to, self.successors(to)));
                    }
                    None => {
                        order.push(*vertex);
                        path.pop();
                    }
                }
            }
        }
        order.reverse();
        order
    }
}
