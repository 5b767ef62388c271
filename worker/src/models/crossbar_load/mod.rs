//! A crossbar under continuing arrivals: its throughput, delay, loss and fairness.

mod arrivals;
mod destinations;
mod details;
mod fabric;
mod flows;
mod histogram;
mod keys;
mod results;
mod switch;
mod tally;
#[cfg(test)]
mod tests;
mod trace;
mod trend;
mod warmup;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrivals::Process;
use destinations::Destinations;
use fabric::Limits;
use results::Results;
use tally::Tally;
use trace::Trace;
use warmup::Warmup;

use crate::cpu::Cpu;
use crate::crossbar::scheduling::Scheduling;
use crate::crossbar::traffic::Traffic;
use crate::model::{
    Context, Info, ParamError, Params, Plot, Properties, Row, RunError, Simulation, Value,
};
use crate::stats::unseen_loss;

/// A speed-up of 1. Whole units keep a fractional speed-up exact.
const SPEEDUP_UNIT: u64 = 1_000_000;

/// Where cells wait.
#[derive(Clone, Debug)]
enum Queueing {
    Virtual(Scheduling),
    Fifo,
    Output,
}

pub(crate) struct CrossbarLoad {
    traffic: Traffic,
    load: f64,
    process: Process,
    /// What a recorded process plays.
    trace: Option<Arc<Trace>>,
    tables: details::Wanted,
    queueing: Queueing,
    limits: Limits,
    speedup: u64,
    slots: u64,
    warmup: Warmup,
    /// Whether the queues must grow for ever, whatever the scheduler.
    overloaded: bool,
    /// Tells it from the other points that have its random streams, if any do.
    contender: Option<String>,
    unused_keys: Vec<String>,
}

impl Simulation for CrossbarLoad {
    const INFO: Info = Info {
        name: "crossbar_load",
        summary: "Throughput and delay of a crossbar scheduler under continuing arrivals",
        example: "ports = 16\nload = \"0.1..0.9:0.1\"\nscheduler = [\"pim\", \"islip\", \"fifo\"]",
        keys: keys::KEYS,
        size: "ports",
        columns: results::COLUMNS,
        plots: &[
            Plot { column: "mean_delay", label: "Mean delay (slots)", log: true },
            Plot { column: "throughput", label: "Throughput (cells a port a slot)", log: false },
            Plot { column: "p99_delay", label: "99th percentile of delay (slots)", log: true },
            Plot { column: "loss", label: "Share of cells lost", log: true },
        ],
        details: details::NAMES,
        was_corrected: true,
        properties: Properties { has_batches: true, ..Properties::BUILT_IN },
        ..Info::BASE
    };

    type Tally = Tally;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        keys::read(params)
    }

    fn complete(given: &mut Vec<(String, Value)>, folder: &Path) -> Result<(), ParamError> {
        keys::fit_to_trace(given, folder)
    }

    fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        if let Queueing::Virtual(scheduling) = &self.queueing {
            scheduling.provide(results)
        } else {
            Ok(())
        }
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        let (destinations, cpu) = (Destinations::new(&self.traffic), Cpu::new(cx.simd()));
        let warmup = self.warmup_slots(&destinations, cx)?;
        self.host(cx, || {
            let mut tally = Tally::default();
            for seed in replications.map(|replication| cx.seed(replication)) {
                tally.merge(&switch::build(self, &destinations, seed, cpu).replicate(warmup, cx)?);
            }
            Ok(tally)
        })
    }

    fn merge(tally: &mut Tally, next: Tally) {
        tally.merge(&next);
    }

    fn rows(&self, tally: &Tally) -> Vec<Row> {
        vec![Results::new(self, tally).row()]
    }

    fn details(&self, table: &str, tally: &Tally) -> Vec<Row> {
        details::rows(self, table, tally, Results::new(self, tally).is_stable)
    }

    fn for_goals(&self, tally: &Tally) -> Row {
        let bound = self.limits.buffer.map_or(0.0, |_| unseen_loss(tally.total.arrived as f64));
        Row::default().with("loss_upper95", bound)
    }

    fn remarks(&self, tally: &Tally) -> Vec<String> {
        let (results, mut remarks) = (Results::new(self, tally), self.unused_keys.clone());
        if let Queueing::Virtual(scheduling) = &self.queueing {
            remarks.extend(scheduling.remarks(&tally.counters));
        }
        if self.tables.delays && (!results.is_stable || tally.total.untimed) {
            remarks.push("there is no table of delays, since the queues did not settle or were too long to time".into());
        }
        if tally.total.sent < tally.total.arrived / 100 {
            remarks.push("hardly a cell left: the scheduler connects none, or changes its connections within `reconfiguration`".into());
            return remarks;
        }
        [remarks, results.notes().remarks()].concat()
    }

    fn corrections(&self) -> &'static [&'static str] {
        if self.warmup.is_automatic() { &["its warm-up was chosen by a biased rule"] } else { &[] }
    }
}

impl CrossbarLoad {
    /// Runs `work`, in which a switch may be built.
    fn host<T: serde::Serialize + serde::de::DeserializeOwned>(
        &self,
        cx: &Context<'_>,
        work: impl FnOnce() -> Result<T, RunError>,
    ) -> Result<T, RunError> {
        if let Queueing::Virtual(scheduling) = &self.queueing {
            scheduling.host(cx, work)
        } else {
            work()
        }
    }
}
