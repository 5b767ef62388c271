//! What both crossbar models share: queues, schedulers and traffic patterns.

pub(crate) mod bits;
pub(crate) mod contest;
pub(crate) mod counters;
pub(crate) mod matching;
pub(crate) mod own;
pub(crate) mod queues;
pub(crate) mod random;
mod reconfiguring;
pub(crate) mod schedulers;
pub(crate) mod scheduling;
pub(crate) mod traffic;
pub(crate) mod tuned;

use crate::model::{Key, Kind, ParamError, Params};

pub(crate) const MAX_PORTS: usize = 4096;

pub(crate) const PORTS: Key = Key::required(
    "ports",
    Kind::Count { min: 2, max: MAX_PORTS as u64 },
    "Inputs of the switch, and as many outputs (2 to 4096)",
);

/// Slots between checkpoints: a few milliseconds of the slowest scheduler.
pub(crate) fn slots_per_checkpoint(ports: usize) -> u64 {
    (1 << 17) / (ports * ports) as u64 + 1
}

/// Remarks on the keys of both models that mean nothing at this point.
pub(crate) fn unused_keys(params: &Params<'_>) -> Result<Vec<String>, ParamError> {
    let mut remarks = scheduling::unused_keys(params)?;
    remarks.extend(traffic::unused_weight(params));
    Ok(remarks)
}
