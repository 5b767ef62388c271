//! The cells that reach the inputs: at most one each a slot.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::destinations::Destinations;
use super::trace::Arrival;
use crate::cpu::Cpu;
use crate::crossbar::bits::PerPort;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::random::{Chance, DrawsAhead, Random};
use crate::crossbar::traffic::Traffic;
use crate::crossbar::tuned::list_cells;
use crate::random::Seed;
use crate::traffic::self_similar::{self, BusyRuns};

/// How cells are spread over time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Process {
    Bernoulli,
    /// Geometric bursts of this mean length, each to one output, between geometric gaps.
    Bursty {
        burst: f64,
    },
    /// Each input is a link shared by Pareto on/off sources. Its cells go to
    /// one output after another, in geometric trains of mean length `burst`.
    SelfSimilar {
        sources: u64,
        hurst: f64,
        burst: f64,
    },
    /// No arrivals are simulated: the queues never empty.
    Saturated,
    /// Cells come as a trace says.
    Recorded,
}

/// An input that alternates between bursts and gaps; a gap may be empty.
#[derive(Clone, Copy)]
struct OnOff {
    /// The chance of a cell after an idle slot, and after a cell.
    sends: [Chance; 2],
    sent: bool,
    output: usize,
}

/// An input that follows a stream of busy runs.
struct Link {
    input: usize,
    runs: BusyRuns,
    busy: Range<u64>,
    output: usize,
}

impl Link {
    #[inline(always)]
    fn sends(&mut self, now: u64) -> bool {
        if now >= self.busy.end {
            self.busy = self.runs.next().map_or(u64::MAX..u64::MAX, |run| run.start..run.end());
        }
        now >= self.busy.start
    }
}

enum Inputs<'a, const W: usize> {
    Bernoulli(PerPort<Chance, W>),
    Bursty { continues: Chance, inputs: Vec<OnOff> },
    SelfSimilar { continues: Chance, links: Vec<Link>, now: u64 },
    Recorded { rest: &'a [Arrival], now: u32 },
    Silent,
}

pub(super) struct Arrivals<'a, const W: usize> {
    inputs: Inputs<'a, W>,
    destinations: &'a Destinations,
    ports: usize,
    random: Random,
    draws: DrawsAhead,
    outputs: PerPort<u32, W>,
    cpu: Cpu,
}

impl<'a, const W: usize> Arrivals<'a, W> {
    pub(super) fn new(
        process: Process,
        load: f64,
        traffic: &Traffic,
        destinations: &'a Destinations,
        seed: Seed,
        cpu: Cpu,
    ) -> Self {
        let ports = traffic.ports();
        let mut random = Random::new(seed, cpu);
        let loads = (0..ports).map(|input| (input, load * traffic.input_rate(input)));
        let inputs = match process {
            Process::Bernoulli => {
                let mut chances = PerPort::new();
                loads.for_each(|(input, load)| chances[input] = Chance::new(load));
                Inputs::Bernoulli(chances)
            }
            Process::Bursty { burst } => {
                let continues = 1.0 - 1.0 / burst;
                let in_equilibrium = |(input, load): (usize, f64)| {
                    let starts = load / (load + burst * (1.0 - load));
                    OnOff {
                        sends: [starts, continues + starts / burst].map(Chance::new),
                        sent: Chance::new(load).happens(random.draw()),
                        output: destinations.pick(input, random.draw()),
                    }
                };
                let inputs = loads.map(in_equilibrium).collect();
                Inputs::Bursty { continues: Chance::new(continues), inputs }
            }
            Process::SelfSimilar { sources, hurst, burst } => {
                // The keys have been checked, so only an input without load has no stream.
                let link = |(input, load): (usize, f64)| {
                    let stream = self_similar::Traffic::new(sources, hurst, load, burst).ok()?;
                    let runs = stream.busy_runs(seed.child(input as u64));
                    Some(Link {
                        input,
                        runs,
                        busy: 0..0,
                        output: destinations.pick(input, random.draw()),
                    })
                };
                let links = loads.filter_map(link).collect();
                Inputs::SelfSimilar { continues: Chance::new(1.0 - 1.0 / burst), links, now: 0 }
            }
            Process::Saturated | Process::Recorded => Inputs::Silent,
        };
        let (draws, outputs) = (DrawsAhead::new(ports), PerPort::new());
        Self { inputs, destinations, ports, random, draws, outputs, cpu }
    }

    /// The cells of a trace, played once.
    pub(super) fn play(&mut self, trace: &'a [Arrival]) {
        self.inputs = Inputs::Recorded { rest: trace, now: 0 };
    }

    /// Replaces `cells` by those of the next slot.
    #[inline(always)]
    pub(super) fn next_slot(&mut self, cells: &mut Pairs<W>) {
        let Self { destinations, ports, random, draws, outputs, cpu, .. } = self;
        cells.clear();
        if matches!(self.inputs, Inputs::Silent) {
            return;
        }
        let [timing_draws, output_draws] = draws.peek(random);
        destinations.pick_each(output_draws, outputs.as_mut_slice());
        match &mut self.inputs {
            Inputs::Bernoulli(chances) => {
                cells.append(|room| {
                    list_cells(*cpu, *ports, chances, [timing_draws, outputs.as_slice()], room)
                });
            }
            Inputs::Bursty { continues, inputs } => {
                for (input, source) in inputs.iter_mut().enumerate() {
                    let (draw, fresh) = (timing_draws[input], outputs[input] as usize);
                    let same_burst = source.sent & continues.happens(draw);
                    source.output = select_unpredictable(same_burst, source.output, fresh);
                    source.sent = source.sends[usize::from(source.sent)].happens(draw);
                    cells.push_if(Pair::new(input, source.output), source.sent);
                }
            }
            Inputs::SelfSimilar { continues, links, now } => {
                for link in links {
                    let sends = link.sends(*now);
                    let new_train = sends & !continues.happens(timing_draws[link.input]);
                    link.output =
                        select_unpredictable(new_train, outputs[link.input] as usize, link.output);
                    cells.push_if(Pair::new(link.input, link.output), sends);
                }
                *now += 1;
            }
            Inputs::Recorded { rest, now } => {
                let due;
                (due, *rest) =
                    rest.split_at(rest.iter().take_while(|cell| cell.slot == *now).count());
                due.iter()
                    .for_each(|cell| cells.push(Pair::new(cell.input.into(), cell.output.into())));
                *now += 1;
            }
            Inputs::Silent => {}
        }
        draws.advance();
    }
}
