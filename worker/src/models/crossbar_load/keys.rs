//! The keys of `crossbar_load`, and their checks.

use std::path::Path;
use std::sync::Arc;

use super::arrivals::Process;
use super::fabric::Limits;
use super::trace::Trace;
use super::{CrossbarLoad, Queueing, SPEEDUP_UNIT, Warmup, details};
use crate::crossbar::own::{PARAM, SLOT_TIMEOUT};
use crate::crossbar::schedulers::Algorithm;
use crate::crossbar::scheduling::{self, ITERATIONS, RECONFIGURATION, STREAMS, Scheduling, WINDOW};
use crate::crossbar::traffic::Traffic;
use crate::crossbar::{PORTS, unused_keys};
use crate::model::{COMMON, Key, Kind, ParamError, Params, Value, count_or};
use crate::traffic::self_similar::Traffic as Stream;

/// For `slots` and for `warmup`, so that their sum fits the 32 bits of a cell's arrival slot.
pub(super) const MAX_SLOTS: u64 = 2_000_000_000;
const MAX_SPEEDUP: f64 = 64.0;
const MAX_BURST: f64 = 1e6;
/// Each takes about 100 bytes at every port.
const MAX_SOURCES: u64 = 2000;

const SCHEDULERS: [&str; Algorithm::NAMES.len() + 2] = {
    let mut names = ["fifo"; Algorithm::NAMES.len() + 2];
    names.split_at_mut(Algorithm::NAMES.len()).0.copy_from_slice(Algorithm::NAMES);
    names[Algorithm::NAMES.len() + 1] = "output-queued";
    names
};

pub(super) const KEYS: &[Key] = &[
    PORTS,
    Key::optional(
        "load",
        Kind::Number,
        "Cells a slot offered to each input (0 to 1); needed unless `arrivals` is saturated or a trace",
    ),
    scheduling::scheduler_key(&SCHEDULERS),
    ITERATIONS,
    WINDOW,
    PARAM,
    RECONFIGURATION,
    Traffic::key("uniform"),
    Traffic::WEIGHT,
    Key::with_default(
        "arrivals",
        Kind::ChoiceOrFile(&["bernoulli", "bursty", "self-similar", "saturated"]),
        "bernoulli",
        "How cells are spread over time, or a trace file of time, input, output and optionally bytes",
    ),
    Key::optional(
        "cell_bytes",
        Kind::Count { min: 1, max: 1_000_000 },
        "Bytes of a trace's packet that one cell carries (64 if absent)",
    ),
    Key::optional(
        "slot_time",
        Kind::Duration,
        "Length of a slot, such as 50ns, for a trace whose times are in seconds",
    ),
    Key::optional("burst", Kind::Number, "Mean cells in a burst (1 to 1e6; 10 if absent)"),
    Key::optional(
        "hurst",
        Kind::Number,
        "Hurst parameter of self-similar arrivals (above 0.5, below 1; 0.8 if absent)",
    ),
    Key::optional(
        "sources",
        Kind::Count { min: 1, max: MAX_SOURCES },
        "On/off sources behind each input, for self-similar arrivals (up to 2000; 500 if absent)",
    ),
    Key::with_default(
        "buffer",
        Kind::Custom(|text| count_or("unbounded", 1..=MAX_SLOTS, text)),
        "unbounded",
        "Cells that each queue can hold; further arrivals are lost",
    ),
    Key::with_default(
        "speedup",
        Kind::Number,
        "1",
        "Matchings a slot (1 to 64, and may be a fraction); above 1, cells queue at the outputs too",
    ),
    Key::with_default(
        "slots",
        Kind::Count { min: 1, max: MAX_SLOTS },
        "100000",
        "Slots measured in each replication (up to 2e9)",
    ),
    Key::with_default(
        "warmup",
        Kind::Custom(|text| count_or("auto", 0..=MAX_SLOTS, text)),
        "auto",
        "Slots run before measuring; auto is a fifth of `slots`, doubled until a pilot run has settled",
    ),
    STREAMS,
    details::KEY,
    SLOT_TIMEOUT,
];

/// The number that a key has, if it has one, checked against both limits.
fn within(params: &Params<'_>, key: &str, min: f64, max: f64) -> Result<Option<f64>, ParamError> {
    match params.number(key).ok() {
        Some(value) if !(min..=max).contains(&value) => {
            Err(ParamError::new(key, format!("must be from {min} to {max}, not {value}")))
        }
        value => Ok(value),
    }
}

pub(super) fn read(params: &Params<'_>) -> Result<CrossbarLoad, ParamError> {
    let traffic = Traffic::new(params)?;
    let burst = within(params, "burst", 1.0, MAX_BURST)?.unwrap_or(Stream::DEFAULT_BURST);
    let trace = Trace::of(params)?;
    let process = match params.text("arrivals").unwrap_or_default() {
        _ if trace.is_some() => Process::Recorded,
        "bursty" => Process::Bursty { burst },
        "self-similar" => Process::SelfSimilar {
            sources: params.count("sources").unwrap_or(Stream::DEFAULT_SOURCES),
            hurst: params.number("hurst").unwrap_or(Stream::DEFAULT_HURST),
            burst,
        },
        "saturated" => Process::Saturated,
        _ => Process::Bernoulli,
    };
    let saturated = process == Process::Saturated;
    let load = within(params, "load", 0.0, 1.0)?
        .or((saturated || trace.is_some()).then_some(1.0))
        .ok_or_else(|| {
            ParamError::new(
                "load",
                "is missing; give it from 0 to 1, or set `arrivals` to saturated",
            )
        })?;
    if let Process::SelfSimilar { sources, hurst, burst } = process {
        if load == 1.0 {
            return Err(ParamError::new("load", "must be below 1 for self-similar arrivals"));
        }
        // Any load checks the other keys, and a load of 0 needs no stream.
        Stream::new(sources, hurst, 0.5, burst)?;
    }
    let queueing = match Scheduling::read(params)? {
        Some(scheduling) => Queueing::Virtual(scheduling),
        None if params.text("scheduler")? == "fifo" => Queueing::Fifo,
        None => Queueing::Output,
    };
    let speedup = within(params, "speedup", 1.0, MAX_SPEEDUP)?;
    let speedup = speedup.filter(|_| !matches!(queueing, Queueing::Output)).unwrap_or(1.0);
    let slots = params.count("slots")?;
    if saturated && (slots as f64 * speedup) > f64::from(u32::MAX) {
        let problem = "times `speedup` must stay under 4e9 under saturation; use replications";
        return Err(ParamError::new("slots", problem));
    }
    let buffer = params.count("buffer").ok().filter(|_| !saturated).map(|cells| cells as u32);
    // One-iteration iSLIP at load 0.95 keeps about 20 cells in every queue.
    let remembered = (32 * traffic.ports().pow(2)).clamp(1 << 22, 1 << 25);
    let overloaded =
        saturated || (buffer.is_none() && trace.is_none() && traffic.overloads_an_output(load));
    Ok(CrossbarLoad {
        traffic,
        load,
        process,
        limits: Limits { buffer, remembered },
        speedup: (speedup * SPEEDUP_UNIT as f64).round() as u64,
        slots,
        warmup: warmup(params.count("warmup").ok(), slots, overloaded),
        overloaded,
        contender: (params.text(STREAMS.name) == Ok(COMMON)).then(|| format!("{queueing:?}")),
        unused_keys: [
            unused(params, process, &queueing)?,
            trace.as_ref().map_or(Vec::new(), |trace| trace.remarks.clone()),
        ]
        .concat(),
        trace,
        tables: details::Wanted::read(params)?,
        queueing,
    })
}

/// A trace is measured whole, unless `slots` or `warmup` is given.
pub(super) fn fit_to_trace(
    given: &mut Vec<(String, Value)>,
    folder: &Path,
) -> Result<(), ParamError> {
    if !given.iter().any(|(key, value)| key == "arrivals" && matches!(value, Value::File { .. })) {
        return Ok(());
    }
    let values: Vec<_> = given.iter().cloned().map(Arc::new).collect();
    let params = Params { values: &values, folder };
    let whole = Trace::of(&params)?.map_or(1, |trace| trace.slots);
    let rest = whole.saturating_sub(params.count("warmup").unwrap_or(0)).max(1);
    let missing =
        [("slots", rest), ("warmup", 0)].into_iter().filter(|(key, _)| params.get(key).is_none());
    given.extend(missing.map(|(key, count)| (key.to_owned(), Value::Number(count as f64))));
    Ok(())
}

fn warmup(given: Option<u64>, slots: u64, overloaded: bool) -> Warmup {
    let least = given.unwrap_or((slots / 5).max(1000));
    let fixed = given.is_some() || overloaded;
    Warmup { least, most: if fixed { least } else { MAX_SLOTS.min(128 * least) } }
}

fn unused(
    params: &Params<'_>,
    process: Process,
    queueing: &Queueing,
) -> Result<Vec<String>, ParamError> {
    let arrivals = params.text("arrivals").unwrap_or("a trace");
    let mut remarks = unused_keys(params)?;
    let unused: &[&str] = match process {
        Process::Bernoulli => &["burst", "hurst", "sources"],
        Process::Bursty { .. } => &["hurst", "sources"],
        Process::SelfSimilar { .. } => &[],
        Process::Saturated => &["load", "burst", "hurst", "sources", "buffer"],
        Process::Recorded => &["load", "burst", "hurst", "sources"],
    };
    let of_traces = ["cell_bytes", "slot_time"].iter().filter(|_| process != Process::Recorded);
    for key in unused.iter().chain(of_traces).filter(|key| params.number(key).is_ok()) {
        remarks.push(format!("`{key}` has no effect while `arrivals` is {arrivals}"));
    }
    let patterned = params.text("traffic").ok() != Some("uniform");
    if process == Process::Saturated && patterned && matches!(queueing, Queueing::Virtual { .. }) {
        let remark = "saturation fills every queue that `traffic` uses, whatever its rate; for \
            the throughput at the pattern's rates, use bernoulli arrivals at load 1";
        remarks.push(remark.to_owned());
    }
    remarks.extend(
        (patterned && process == Process::Recorded)
            .then(|| "`traffic` has no effect on a trace".to_owned()),
    );
    if matches!(queueing, Queueing::Output) && params.number("speedup")? > 1.0 {
        remarks.push("`speedup` has no effect on output-queued".to_owned());
    }
    Ok(remarks)
}
