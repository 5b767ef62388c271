//! Plans, runs and collects simulation sweeps as grid jobs that end together.
//!
//! Sweeps are run with the `xsweep` program. This library offers three of its steps on their own:
//!
//! - [`fit`] finds the cost curve y = a·n^k of some timings,
//! - [`split`] cuts a range of sizes into jobs of equal cost under such a curve, and
//! - [`simulate`] runs one point of a built-in model.

mod aim;
mod batch;
mod calibrate;
mod commands;
mod cost;
mod doctor;
mod drive;
mod error;
mod limit;
mod machine;
mod plan;
mod report;
mod share;
mod simulate;
mod split;
mod store;
mod sweep;
#[cfg(test)]
mod testing;
mod text;

#[doc(hidden)]
pub use commands::main;
pub use cost::fit::{Fit, FitError, fit};
pub use simulate::simulate;
pub use split::Method;
pub use split::interval::{Piece, SplitError, split};
pub use xsweep_worker::{Cell, Row, RunError};
