//! Traffic that several models take as input: self-similar streams and recorded traces.

mod columns;
mod recording;
pub(crate) mod self_similar;
mod writer;

pub(crate) use columns::{Arrivals, Columns, Weight, is_in_slots, size_column};
pub(crate) use recording::{Batch, Recording};
pub(crate) use writer::{Format, TraceWriter};

/// An ATM cell on the wire: 5 bytes of header and 48 of payload.
pub(crate) const CELL_BITS: f64 = 424.0;
/// Cells a second on a 155 Mb/s link.
pub(crate) const DEFAULT_CELL_RATE: f64 = 155e6 / CELL_BITS;

/// Where time ends: 86 years of a 155 Mb/s link. Slot numbers below it are exact in an `f64`.
pub(crate) const MAX_SLOTS: u64 = 1_000_000_000_000_000;

/// The link sends a cell in each of `length` slots from `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    pub(crate) start: u64,
    pub(crate) length: u64,
}

impl Run {
    pub(crate) fn end(self) -> u64 {
        self.start + self.length
    }
}
