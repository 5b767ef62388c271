//! A crossbar under continuing arrivals: its throughput, delay, loss and fairness.

mod arrivals;
mod destinations;
mod fabric;
mod flows;
mod histogram;
mod keys;
mod switch;
mod tally;
#[cfg(test)]
mod tests;
mod trend;

use std::ops::Range;

use arrivals::Process;
use destinations::Destinations;
use fabric::Limits;
use switch::Switch;
use tally::{Period, Tally};

use crate::cpu::Cpu;
use crate::crossbar::bits::with_words;
use crate::crossbar::schedulers::Algorithm;
use crate::crossbar::traffic::Traffic;
use crate::model::{Context, Info, ParamError, Params, Plot, Row, RunError, Simulation};

/// A speed-up of 1. Whole units keep a fractional speed-up exact.
const SPEEDUP_UNIT: u64 = 1_000_000;
/// Diffusion times in a warm-up. With 10, the delay of iSLIP at 64 ports still reads 2% low.
const SETTLING_FACTOR: f64 = 30.0;
/// A run of more than this many settling times drowns the bias of a short warm-up.
const DROWNING_FACTOR: f64 = 20.0;

/// Where cells wait.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Queueing {
    Virtual { algorithm: Algorithm, iterations: usize },
    Fifo,
    Output,
}

/// Slots to run before measuring: `least`, doubled up to `most` while the queues settle.
#[derive(Clone, Copy, Debug)]
struct Warmup {
    least: u64,
    most: u64,
}

pub(crate) struct CrossbarLoad {
    traffic: Traffic,
    load: f64,
    process: Process,
    queueing: Queueing,
    limits: Limits,
    speedup: u64,
    slots: u64,
    warmup: Warmup,
    /// Whether the queues must grow for ever, whatever the scheduler.
    overloaded: bool,
    unused_keys: Vec<String>,
}

impl CrossbarLoad {
    fn is_stable(&self, tally: &Tally) -> bool {
        !self.overloaded && !tally.trend().is_growing()
    }

    /// The slots that empty queues take to settle at the mean backlog of `period`. Their creep
    /// towards it can be too slow for a trend to show.
    fn settling_slots(&self, period: &Period) -> f64 {
        let ports = self.traffic.ports() as f64;
        let queues =
            if matches!(self.queueing, Queueing::Virtual { .. }) { ports * ports } else { ports };
        let dispersion = match self.process {
            // Queues that lose cells are held at their limit, and do not creep.
            _ if period.lost > 0 || period.sent == 0 => return 0.0,
            Process::Bernoulli => 1.0,
            Process::Bursty { burst } => 2.0 * burst - 1.0,
            Process::SelfSimilar { .. } | Process::Saturated => return 0.0,
        };
        // A queue gets to a length L by diffusion, which takes about L times its delay.
        let waiting = period.waiting as f64;
        let (length, delay) =
            (waiting / period.slots as f64 / queues, waiting / period.sent as f64);
        SETTLING_FACTOR * length * delay / dispersion
    }
}

impl Simulation for CrossbarLoad {
    const INFO: Info = Info {
        name: "crossbar_load",
        summary: "Throughput and delay of a crossbar scheduler under continuing arrivals",
        example: "ports = 16\nload = \"0.1..0.9:0.1\"\nscheduler = [\"pim\", \"islip\", \"fifo\"]",
        keys: keys::KEYS,
        size: "ports",
        plots: &[
            Plot { column: "mean_delay", label: "Mean delay (slots)", log: true },
            Plot { column: "throughput", label: "Throughput (cells a port a slot)", log: false },
            Plot { column: "p99_delay", label: "99th percentile of delay (slots)", log: true },
            Plot { column: "loss", label: "Share of cells lost", log: true },
        ],
        ..Info::BASE
    };

    type Tally = Tally;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        keys::read(params)
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        let destinations = Destinations::new(&self.traffic);
        let cpu = Cpu::new(cx.simd());
        let mut tally = Tally::default();
        for seed in replications.map(|replication| cx.seed(replication)) {
            tally.merge(&with_words!(self.traffic.ports(), W => {
                Switch::<W>::new(self, &destinations, seed, cpu).replicate(cx)?
            }));
        }
        Ok(tally)
    }

    fn merge(tally: &mut Tally, next: Tally) {
        tally.merge(&next);
    }

    fn rows(&self, tally: &Tally) -> Vec<Row> {
        vec![tally.row(self.traffic.ports(), self.is_stable(tally))]
    }

    fn remarks(&self, tally: &Tally) -> Vec<String> {
        let mut remarks = self.unused_keys.clone();
        let (trend, bounded) = (tally.trend(), self.limits.buffer.is_some());
        if !self.overloaded && trend.is_growing() && (bounded || !trend.is_linear()) {
            remarks.push(
                "the queues were still filling; a longer `warmup` may let them settle".into(),
            );
        }
        let (settling, warmup) = (self.settling_slots(tally.total()), tally.mean_warmup());
        let is_drowned = self.slots as f64 > DROWNING_FACTOR * settling;
        if self.is_stable(tally) && 2.0 * warmup < settling && !is_drowned {
            remarks.push(format!(
                "the queues settle slowly, so delay may read low; set `warmup` to {settling:.0e}"
            ));
        }
        if matches!(self.process, Process::SelfSimilar { .. }) && tally.has_batch_intervals() {
            let remark = "self-similar traffic does not forget its past within a run, so the \
                intervals are too narrow; use 20 replications or more";
            remarks.push(remark.into());
        }
        let usual = self.slots.max(self.warmup.least) as f64;
        if self.is_stable(tally) && tally.has_batch_intervals() && warmup > usual {
            let remark = "the queues took longer to settle than was measured, so the intervals \
                are too narrow; raise `slots`, or use 10 replications";
            remarks.push(remark.into());
        }
        if self.is_stable(tally) && tally.total().untimed {
            let remark = "too many cells waited to time each one, so only the mean delay is given";
            remarks.push(remark.into());
        }
        remarks
    }
}
