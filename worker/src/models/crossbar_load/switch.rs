//! One replication: slot after slot of arrivals, matching and departures.

use super::arrivals::{Arrivals, Process};
use super::destinations::Destinations;
use super::details::{Count, PairCounts};
use super::fabric::{Fabric, Fifo, OutputQueued, VirtualQueues};
use super::flows::fairness;
use super::histogram::Recorder;
use super::tally::{BATCHES, Period, Tally};
use super::trend::{History, Trend};
use super::{CrossbarLoad, Queueing, SPEEDUP_UNIT};
use crate::cpu::Cpu;
use crate::crossbar::bits::with_words;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::random::Random;
use crate::crossbar::slots_per_checkpoint;
use crate::model::{Context, RunError};
use crate::random::Seed;

/// A switch with any fabric.
pub(super) trait AnySwitch {
    fn replicate(&mut self, warmup: u64, cx: &Context<'_>) -> Result<Tally, RunError>;

    /// `warmup` only serves to tell the progress.
    fn run_until(&mut self, end: u64, warmup: u64, cx: &Context<'_>) -> Result<Period, RunError>;

    fn trend(&self) -> Trend;
}

/// An empty switch.
pub(super) fn build<'a>(
    model: &'a CrossbarLoad,
    destinations: &'a Destinations,
    seed: Seed,
    cpu: Cpu,
) -> Box<dyn AnySwitch + 'a> {
    let (ports, limits) = (model.traffic.ports(), model.limits);
    let random = Random::new(seed.child(1), cpu);
    with_words!(ports, W => match &model.queueing {
        Queueing::Virtual(scheduling) => {
            let (queues, arbiter) = scheduling.build::<W>(random, cpu);
            let fabric = VirtualQueues::new(queues, arbiter, limits);
            Box::new(Switch::new(model, fabric, destinations, seed, cpu))
        }
        Queueing::Fifo => {
            let fabric = Fifo::<W>::new(ports, limits, random);
            Box::new(Switch::new(model, fabric, destinations, seed, cpu))
        }
        Queueing::Output => {
            let fabric = OutputQueued::<W>::new(ports, limits);
            Box::new(Switch::new(model, fabric, destinations, seed, cpu))
        }
    })
}

struct Switch<'a, F, const W: usize> {
    model: &'a CrossbarLoad,
    arrivals: Arrivals<'a, W>,
    fabric: F,
    /// The cells at each output. Only a fabric faster than the lines needs these queues.
    outputs: Option<Vec<u64>>,
    /// Matchings owed to the fabric, in `SPEEDUP_UNIT`s.
    credit: u64,
    cells: Pairs<W>,
    now: u64,
    backlog: u64,
    period: Period,
    delays: Recorder,
    history: History,
    destinations: &'a Destinations,
    seed: Seed,
    cpu: Cpu,
}

impl<'a, F: Fabric<W>, const W: usize> Switch<'a, F, W> {
    fn new(
        model: &'a CrossbarLoad,
        mut fabric: F,
        destinations: &'a Destinations,
        seed: Seed,
        cpu: Cpu,
    ) -> Self {
        let CrossbarLoad { process, load, ref traffic, .. } = *model;
        let ports = traffic.ports();
        if process == Process::Saturated {
            fabric.saturate(traffic);
        }
        let mut arrivals = Arrivals::new(process, load, traffic, destinations, seed.child(0), cpu);
        model.trace.iter().for_each(|trace| arrivals.play(&trace.cells));
        Self {
            model,
            arrivals,
            fabric,
            outputs: (model.speedup > SPEEDUP_UNIT).then(|| vec![0; ports]),
            credit: 0,
            cells: Pairs::new(),
            now: 0,
            backlog: 0,
            period: Period::default(),
            delays: Recorder::default(),
            history: History::new(),
            destinations,
            seed,
            cpu,
        }
    }

    #[inline(always)]
    fn slot(&mut self) {
        let now = self.now as u32;
        self.arrivals.next_slot(&mut self.cells);
        let arrived = self.cells.as_slice().len() as u64;
        self.delays.count(Count::Arrived, self.cells.as_slice(), None);
        self.fabric.admit(now, &mut self.cells);
        self.delays.count(Count::Admitted, self.cells.as_slice(), None);
        let admitted = self.cells.as_slice().len() as u64;

        let mut sent = 0;
        self.credit += self.model.speedup;
        while self.credit >= SPEEDUP_UNIT {
            self.credit -= SPEEDUP_UNIT;
            let (arrivals, ahead) = (self.cells.as_slice(), self.outputs.as_deref());
            let crossed = self.fabric.cross(now, arrivals, ahead, &mut self.delays);
            self.delays.count(Count::Crossed, crossed, None);
            self.cells.clear();
            match &mut self.outputs {
                Some(outputs) => crossed.iter().for_each(|cell| outputs[cell.output()] += 1),
                None => sent = crossed.len() as u64,
            }
        }
        for queued in self.outputs.iter_mut().flatten() {
            sent += u64::from(*queued > 0);
            *queued = queued.saturating_sub(1);
        }

        self.now += 1;
        // Saturated queues send cells that never arrived.
        self.backlog = (self.backlog + admitted).saturating_sub(sent);
        self.history.note(self.now, self.backlog);
        self.period.add_slot(arrived, arrived - admitted, sent, self.backlog);
    }
}

impl<F: Fabric<W>, const W: usize> AnySwitch for Switch<'_, F, W> {
    fn replicate(&mut self, warmup: u64, cx: &Context<'_>) -> Result<Tally, RunError> {
        let (model, ports) = (self.model, self.model.traffic.ports());
        self.run_until(warmup, warmup, cx)?;
        let flows_before: Vec<_> = Pair::all(ports).map(|flow| self.fabric.flow(flow)).collect();
        let (held_before, counted_before) = (self.outputs.clone(), self.fabric.counters());
        self.delays.pairs = PairCounts::new(if model.tables.pairs { ports } else { 0 });
        if model.contender.is_some() && model.trace.is_none() {
            // Contenders may differ in their warm-up, and are to be measured on the same cells.
            let CrossbarLoad { process, load, ref traffic, .. } = *model;
            self.arrivals = Arrivals::new(
                process,
                load,
                traffic,
                self.destinations,
                self.seed.child(2),
                self.cpu,
            );
        }

        let count = BATCHES.min(model.slots);
        let batches = (1..=count)
            .map(|batch| self.run_until(warmup + model.slots * batch / count, warmup, cx))
            .collect::<Result<Vec<_>, _>>()?;

        let demand = |flow: Pair<W>| {
            let rate = (model.process == Process::Saturated)
                .then(|| model.traffic.rate(flow.input(), flow.output()))?;
            // A queue that never empties asks for as much as any other.
            Some(if matches!(model.queueing, Queueing::Fifo) { rate } else { rate.ceil() })
        };
        let held = |output: usize| match (&held_before, &self.outputs) {
            (Some(before), Some(after)) => after[output] as f64 - before[output] as f64,
            _ => 0.0,
        };
        let flows = Pair::all(ports)
            .zip(&flows_before)
            .map(|(flow, &before)| (flow, self.fabric.flow(flow).since(before)));
        let fairness = fairness(ports, flows, demand, held);
        let tally = Tally::of_replication(ports, warmup, &batches, self.trend(), fairness);
        let sample = (tally.total.throughput(ports), tally.total.mean_delay());
        Ok(Tally {
            is_piloted: model.warmup.is_automatic(),
            counters: self.fabric.counters().since(&counted_before),
            pairs: std::mem::take(&mut self.delays.pairs),
            samples: model.contender.iter().map(|_| sample).collect(),
            ..tally
        })
    }

    fn trend(&self) -> Trend {
        self.history.trend()
    }

    fn run_until(&mut self, end: u64, warmup: u64, cx: &Context<'_>) -> Result<Period, RunError> {
        let stride = slots_per_checkpoint(self.model.traffic.ports());
        while self.now < end {
            cx.checkpoint(self.now as f64 / (warmup + self.model.slots) as f64)?;
            let pause = end.min(self.now + stride);
            self.cpu.run_up_to_avx2(
                self,
                #[inline(always)]
                move |switch| {
                    while switch.now < pause {
                        switch.slot();
                    }
                },
            );
        }
        let untimed = self.model.process == Process::Saturated || !self.fabric.is_timed();
        let delays = Some(self.delays.take()).filter(|_| !untimed).unwrap_or_default();
        Ok(Period { delays, untimed, ..std::mem::take(&mut self.period) })
    }
}
