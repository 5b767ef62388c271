//! Pareto on/off sources that share one link (Nikolaidis and others).
//!
//! [`Traffic::busy_runs`] gives the link's cells as a stream, and [`generate`] gives the same
//! cells a slice at a time, on several threads.

mod link;
mod parameters;
mod pareto;
#[cfg(test)]
mod plain;
mod slice;
mod source;
mod stream;
#[cfg(test)]
mod tests;

pub(crate) use link::{Division, generate};
pub(crate) use parameters::{MAX_SOURCES, Traffic};
pub(crate) use slice::Slice;
pub(crate) use stream::BusyRuns;
