//! What both crossbar models share: queues, schedulers and traffic patterns.

pub(crate) mod bits;
pub(crate) mod contest;
pub(crate) mod matching;
pub(crate) mod queues;
pub(crate) mod random;
pub(crate) mod schedulers;
pub(crate) mod traffic;
pub(crate) mod tuned;

use schedulers::Algorithm;

use crate::model::{Key, Kind, ParamError, Params};

pub(crate) const MAX_PORTS: usize = 4096;

pub(crate) const PORTS: Key = Key::required(
    "ports",
    Kind::Count { min: 2, max: MAX_PORTS as u64 },
    "Inputs of the switch, and as many outputs (2 to 4096)",
);

pub(crate) const ITERATIONS: Key = Key::with_default(
    "iterations",
    Kind::Count { min: 1, max: MAX_PORTS as u64 },
    "1",
    "Rounds of matching in a slot, for pim, islip, rrm, drrm, ilqf and qps",
);

/// Slots between checkpoints: a few milliseconds of the slowest scheduler.
pub(crate) fn slots_per_checkpoint(ports: usize) -> u64 {
    (1 << 17) / (ports * ports) as u64 + 1
}

/// Remarks on keys that were given but mean nothing at this point. They are no error,
/// since a sweep gives each key to all of its points.
pub(crate) fn unused_keys(params: &Params<'_>) -> Result<Vec<String>, ParamError> {
    let mut remarks = Vec::new();
    let scheduler = params.text("scheduler")?;
    if params.count("iterations")? > 1
        && !Algorithm::named(scheduler).is_some_and(Algorithm::iterates)
    {
        remarks.push(format!("`iterations` has no effect on {scheduler}"));
    }
    if params.get("weight").is_some() && params.text("traffic") != Ok("unbalanced") {
        remarks.push("`weight` has no effect unless `traffic` is unbalanced".to_owned());
    }
    Ok(remarks)
}
