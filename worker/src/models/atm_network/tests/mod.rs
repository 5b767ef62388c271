mod files;
mod kernels;
mod plain;
mod queues;
mod scenarios;
mod sources;

use std::convert::Infallible;

use super::cell::ticks;
use super::graph::Graph;
use super::kernel::{Effort, Kernel, Pace, Start};
use super::network::Network;
use super::process::Process;
use super::tally::Tally;
use super::{AtmNetwork, scenario_text};
use crate::cpu::Cpu;
use crate::cpu::Simd;
use crate::random::Seed;

/// The network in `text`, to be run for `seconds`.
fn model(text: &str, seconds: f64) -> AtmNetwork {
    let network = Network::parse(text, 1.0).unwrap_or_else(|error| panic!("{error} in\n{text}"));
    AtmNetwork {
        graph: Graph::new(&network),
        detects_silence: true,
        network,
        warmup: 0,
        end: ticks(seconds),
        kernel: Kernel::Task,
    }
}

fn scenario(name: &str, seconds: f64) -> AtmNetwork {
    model(scenario_text(name).unwrap(), seconds)
}

/// Two switches joined by a link with the keys `link`, and a flow across it for each of `flows`.
fn one_link(link: &str, flows: &[&str]) -> String {
    let flows: String =
        flows.iter().map(|keys| format!("{{ from = 'a', to = 'b', {keys} }},\n")).collect();
    format!(
        "switch = [{{ name = 'a' }}, {{ name = 'b' }}]\n\
         link = [{{ from = 'a', to = 'b', {link} }}]\n\
         flow = [\n{flows}]"
    )
}

impl AtmNetwork {
    fn processes(&self, seed: u64) -> Vec<Process> {
        self.graph.processes(&self.network, 0..self.end, Seed(seed), Simd::detect())
    }

    fn run_paced(
        &self,
        kernel: Kernel,
        threads: usize,
        seed: u64,
        pace: Pace<Infallible>,
    ) -> (Tally, Effort) {
        let processes = self.processes(seed);
        let start = Start {
            graph: &self.graph,
            processes,
            end: self.end,
            threads,
            cpu: Cpu::new(Simd::detect()),
        };
        let Ok(outcome) = kernel.run(start, pace);
        (Tally::count(&self.network, &self.graph, &outcome, self.end).close(), outcome.effort)
    }

    fn run_on(&self, kernel: Kernel, threads: usize, seed: u64) -> (Tally, Effort) {
        self.run_paced(kernel, threads, seed, Pace::Threads(&mut |_| Ok(())))
    }

    /// Runs the threads in turn, each for a random while, so that a failure repeats.
    fn run_interleaved(&self, kernel: Kernel, threads: usize, seed: u64) -> (Tally, Effort) {
        let mut rng = Seed(!seed).rng();
        let mut favourite = 0;
        let mut pick = |workers: usize| {
            if rng.below(4) == 0 {
                favourite = rng.below(workers);
            }
            favourite % workers
        };
        self.run_paced(kernel, threads, seed, Pace::Scripted(&mut pick))
    }

    /// Replications with seeds from 0, on the default kernel.
    fn tally(&self, replications: u64) -> Tally {
        let mut tally = self.run_on(Kernel::Task, 1, 0).0;
        (1..replications).for_each(|seed| tally.merge(&self.run_on(Kernel::Task, 1, seed).0));
        tally
    }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}
