//! How many slots a crossbar takes to empty a full traffic matrix (Tashev, Monov and Tasheva).

mod general;
mod iterated;
mod one_iteration;
#[cfg(test)]
mod plain;
#[cfg(test)]
mod tests;
mod vector_steps;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::crossbar::counters::Counters;
use crate::crossbar::own::{PARAM, SLOT_TIMEOUT};
use crate::crossbar::schedulers::{Algorithm, Setup};
use crate::crossbar::scheduling::{self, ITERATIONS, RECONFIGURATION, STREAMS, Scheduling, WINDOW};
use crate::crossbar::traffic::Traffic;
use crate::crossbar::{PORTS, unused_keys};
use crate::model::{
    Context, Info, Key, Kind, ParamError, Params, Plot, Properties, Row, RunError, Simulation,
    missing,
};
use crate::stats::Moments;

const MAX_SCALE: u64 = 500_000;

/// The hotspot matrix: `scale · (ports − 1)` cells on the diagonal and `scale` elsewhere.
#[derive(Clone, Copy, Debug)]
struct Hotspot {
    ports: usize,
    scale: u32,
}

impl Hotspot {
    fn diagonal(self) -> u32 {
        self.scale * (self.ports as u32 - 1)
    }

    fn off_diagonal(self) -> u64 {
        u64::from(self.diagonal()) * self.ports as u64
    }

    /// Roughly how far one-iteration PIM is after `slots`: it matches 1 − 1/e of the ports.
    fn progress(self, slots: u64) -> f64 {
        slots as f64 * 0.62 / f64::from(self.diagonal())
    }

    #[cfg(test)]
    fn best_slots(self) -> u64 {
        2 * u64::from(self.diagonal())
    }
}

/// The moments of the slots that each replication took, and what a user's scheduler counted.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    count: u64,
    sum: u128,
    squares: u128,
    #[serde(default, skip_serializing_if = "Counters::is_empty")]
    counters: Counters,
}

impl Tally {
    fn new(Moments { count, sum, squares }: Moments, counters: Counters) -> Self {
        Self { count, sum, squares, counters }
    }

    fn slots(&self) -> Moments {
        Moments { count: self.count, sum: self.sum, squares: self.squares }
    }
}

pub(crate) struct CrossbarDrain {
    drain: general::Drain,
    best_slots: f64,
    unused_keys: Vec<String>,
}

impl Simulation for CrossbarDrain {
    const INFO: Info = Info {
        name: "crossbar_drain",
        summary: "Slots that a crossbar scheduler takes to empty a full traffic matrix",
        example: "ports = \"2..64\"\nscale = [1, 10]\nreplications = 1000",
        keys: &[
            PORTS,
            Key::with_default(
                "scale",
                Kind::Count { min: 1, max: MAX_SCALE },
                "1",
                "Multiplies the matrix; for hotspot, the cells in each off-diagonal queue (up to 500000)",
            ),
            scheduling::scheduler_key(Algorithm::NAMES),
            ITERATIONS,
            WINDOW,
            PARAM,
            RECONFIGURATION,
            Traffic::key("hotspot"),
            Traffic::WEIGHT,
            STREAMS,
            SLOT_TIMEOUT,
        ],
        size: "ports",
        columns: &["mean_slots", "sd_slots", "throughput", "throughput_ci95", "count.NAME"],
        plots: &[Plot { column: "throughput", label: "Drain throughput", log: false }],
        properties: Properties { is_long_run: false, ..Properties::BUILT_IN },
        ..Info::BASE
    };

    type Tally = Tally;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let drain = general::Drain {
            traffic: Traffic::new(params)?,
            scale: params.count("scale")?,
            scheduling: Scheduling::read(params)?.ok_or_else(|| missing("scheduler"))?,
        };
        let best_slots = drain.best_slots();
        if best_slots > f64::from(u32::MAX) {
            let problem = format!(
                "puts {best_slots:.1e} cells at one port, and the most is 4.2e9; \
                 lower it, or make the traffic less uneven"
            );
            return Err(ParamError::new("scale", problem));
        }
        Ok(Self { drain, best_slots, unused_keys: unused_keys(params)? })
    }

    fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        self.drain.scheduling.provide(results)
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        let general::Drain { ref traffic, scale, ref scheduling } = self.drain;
        let Setup { iterations, reconfiguration, .. } = scheduling.setup;
        if scheduling.algorithm() != Some(Algorithm::Pim)
            || !traffic.is_hotspot()
            || reconfiguration > 0
        {
            return scheduling.host(cx, || self.drain.run(replications, cx));
        }
        let matrix = Hotspot { ports: traffic.ports(), scale: scale as u32 };
        let slots = match iterations {
            1 => one_iteration::drain(matrix, replications, cx),
            _ => iterated::drain(matrix, iterations, replications, cx),
        };
        Ok(Tally::new(slots?, Counters::default()))
    }

    fn merge(tally: &mut Tally, mut next: Tally) {
        let mut slots = tally.slots();
        slots.merge(next.slots());
        next.counters.merge(&tally.counters);
        *tally = Tally::new(slots, next.counters);
    }

    fn rows(&self, tally: &Tally) -> Vec<Row> {
        let (best, slots) = (self.best_slots, tally.slots());
        let mean = slots.mean();
        // The delta method: throughput has the relative error of the mean.
        let ci95 = slots.ci95().zip(mean).map(|(ci95, mean)| best * ci95 / (mean * mean));
        let row = Row::default()
            .with("mean_slots", mean)
            .with("sd_slots", slots.deviation())
            .with("throughput", mean.map(|mean| best / mean))
            .with("throughput_ci95", ci95);
        vec![tally.counters.extend(row, slots.sum as f64)]
    }

    fn remarks(&self, tally: &Tally) -> Vec<String> {
        [self.unused_keys.clone(), self.drain.scheduling.remarks(&tally.counters)].concat()
    }
}
