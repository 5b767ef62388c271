//! Simulated time, and the one kind of message that processes exchange.

use bytemuck::{Pod, Zeroable, must_cast};

use crate::traffic::CELL_BITS;

/// Picoseconds since the start of the run. Integers let every kernel agree exactly.
pub(crate) type Time = u64;

/// Later than any event.
pub(crate) const NEVER: Time = Time::MAX;
pub(crate) const TICKS_PER_SECOND: f64 = 1e12;
const PAYLOAD_BYTES: u64 = 48;
const AAL5_TRAILER_BYTES: u64 = 8;

/// A cell on its way to a process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Cell {
    /// When it reaches the process.
    pub(crate) time: Time,
    /// When it entered the network.
    pub(crate) born: Time,
    /// Which hop of which route it is on, as an index into `Graph::hops`.
    pub(crate) hop: u32,
    /// What its payload says; only TCP reads it.
    pub(crate) tag: u32,
}

impl Cell {
    /// A cell that enters the network at `time`.
    #[inline(always)]
    pub(crate) fn new(time: Time, hop: u32, tag: u32) -> Self {
        Cell { time, born: time, hop, tag }
    }

    /// The same cell at the end of its next hop. Its last two fields are moved as one word.
    #[inline(always)]
    pub(crate) fn forwarded(self, time: Time) -> Self {
        let [_, born, hop_and_tag]: [u64; 3] = must_cast(self);
        must_cast([time, born, hop_and_tag + must_cast::<[u32; 2], u64>([1, 0])])
    }
}

pub(crate) fn ticks(seconds: f64) -> Time {
    (seconds * TICKS_PER_SECOND).round() as Time
}

pub(crate) fn seconds(ticks: f64) -> f64 {
    ticks / TICKS_PER_SECOND
}

/// The ticks between cells at a bit rate that counts their headers.
pub(crate) const fn cell_spacing(bits_per_second: f64) -> f64 {
    CELL_BITS * TICKS_PER_SECOND / bits_per_second
}

/// The cells that AAL5 needs for a packet.
pub(crate) const fn aal5_cells(bytes: u64) -> u64 {
    (bytes + AAL5_TRAILER_BYTES).div_ceil(PAYLOAD_BYTES)
}
