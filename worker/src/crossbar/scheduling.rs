//! The keys that choose a scheduler and set it up, for both models.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::MAX_PORTS;
use super::counters::Counters;
use super::own::{Own, PARAM};
use super::queues::Queues;
use super::random::Random;
use super::reconfiguring::Reconfiguring;
use super::schedulers::{Algorithm, Arbiter, Setup};
use crate::cpu::Cpu;
use crate::model::{Context, Key, Kind, ParamError, Params, RunError, Value, count_or};

const USUAL_WINDOW: u64 = 16;

pub(crate) const fn scheduler_key(names: &'static [&'static str]) -> Key {
    Key::with_default(
        "scheduler",
        Kind::ChoiceOrFile(names),
        "pim",
        "Matching algorithm, or a .c, .py or .so file of your own",
    )
    .contending()
}

pub(crate) const ITERATIONS: Key = Key::with_default(
    "iterations",
    Kind::Custom(|text| count_or("log", 1..=MAX_PORTS as u64, text)),
    "1",
    "Rounds of matching in a slot, for schedulers that iterate; log is log2 of the ports, rounded up",
)
.contending()
.meaning(|params| iterations(params).ok().map(|count| Value::Number(count as f64)));

pub(crate) const WINDOW: Key = Key::with_default(
    "window",
    Kind::Count { min: 1, max: 64 },
    "16",
    "Slots that sw-qps and sb-qps schedule together (up to 64)",
)
.contending()
.quiet();

pub(crate) const RECONFIGURATION: Key = Key::with_default(
    "reconfiguration",
    Kind::Count { min: 0, max: 1_000_000 },
    "0",
    "Slots for which a changed connection carries nothing (up to 1e6)",
)
.quiet();

pub(crate) const STREAMS: Key = Key::with_default(
    crate::model::STREAMS,
    Kind::Choice(&["separate", crate::model::COMMON]),
    "separate",
    "With common, points that differ only in the scheduler and its parameters get the same random numbers",
)
.quiet();

fn iterations(params: &Params<'_>) -> Result<u64, ParamError> {
    let logarithm = || Ok(u64::from(params.count("ports")?.next_power_of_two().ilog2()));
    params.count("iterations").or_else(|_| logarithm())
}

#[derive(Clone, Debug)]
enum Source {
    BuiltIn(Algorithm),
    Own(Own),
}

#[derive(Clone, Debug)]
pub(crate) struct Scheduling {
    source: Source,
    pub(crate) setup: Setup,
}

impl Scheduling {
    /// Nothing if `scheduler` names no matching algorithm.
    pub(crate) fn read(params: &Params<'_>) -> Result<Option<Self>, ParamError> {
        let setup = Setup {
            ports: params.count("ports")? as usize,
            iterations: iterations(params)? as usize,
            window: params.count("window").unwrap_or(USUAL_WINDOW) as usize,
            reconfiguration: params.count("reconfiguration").unwrap_or(0),
        };
        let built_in =
            params.text("scheduler").ok().and_then(Algorithm::named).map(Source::BuiltIn);
        Ok(Own::read(params)?.map(Source::Own).or(built_in).map(|source| Self { source, setup }))
    }

    /// Nothing for a scheduler of the user's own.
    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        if let Source::BuiltIn(algorithm) = self.source { Some(algorithm) } else { None }
    }

    pub(crate) fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        if let Source::Own(own) = &self.source { own.provide(results).map(drop) } else { Ok(()) }
    }

    pub(crate) fn remarks(&self, counters: &Counters) -> Vec<String> {
        if let Source::Own(own) = &self.source { own.unread(counters) } else { Vec::new() }
    }

    /// Runs `work`, in which it may be built.
    pub(crate) fn host<T: Serialize + DeserializeOwned>(
        &self,
        cx: &Context<'_>,
        work: impl FnOnce() -> Result<T, RunError>,
    ) -> Result<T, RunError> {
        if let Source::Own(own) = &self.source { own.isolate(cx, work) } else { work() }
    }

    /// An empty switch.
    pub(crate) fn build<const W: usize>(
        &self,
        random: Random,
        cpu: Cpu,
    ) -> (Queues<W>, Box<dyn Arbiter<W>>) {
        let (queues, arbiter) = match &self.source {
            Source::BuiltIn(algorithm) => algorithm.build(self.setup, random, cpu),
            Source::Own(own) => {
                (Queues::new(self.setup.ports, false, false), own.build(self.setup, random, cpu))
            }
        };
        match self.setup.reconfiguration {
            0 => (queues, arbiter),
            _ => (queues, Box::new(Reconfiguring::new(arbiter, self.setup))),
        }
    }
}

/// Remarks on keys that were given but mean nothing at this point. They are no error,
/// since a sweep gives each key to all of its points.
pub(crate) fn unused_keys(params: &Params<'_>) -> Result<Vec<String>, ParamError> {
    let Ok(scheduler) = params.text("scheduler") else { return Ok(Vec::new()) };
    let algorithm = Algorithm::named(scheduler);
    let unused = [
        (PARAM.name, params.named(PARAM.name).next().is_some()),
        ("iterations", iterations(params)? > 1 && !algorithm.is_some_and(Algorithm::iterates)),
        ("window", params.get("window").is_some() && !algorithm.is_some_and(Algorithm::has_window)),
        (
            "reconfiguration",
            params.count("reconfiguration").is_ok_and(|slots| slots > 0) && algorithm.is_none(),
        ),
    ];
    let unused = unused.into_iter().filter(|(_, is_unused)| *is_unused);
    Ok(unused.map(|(key, _)| format!("`{key}` has no effect on {scheduler}")).collect())
}
