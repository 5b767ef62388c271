//! The models of xsweep, and running one job into result files.
//!
//! This crate serves the `xsweep` program, which is the interface meant for users. A [`Point`]
//! is a [`Model`] with a value for each key. [`simulate`] runs its replications into a
//! [`Tally`], and [`Point::rows`] turns that into results.
//!
//! ```
//! use xsweep_worker::{Point, Settings, simulate};
//!
//! // One Poisson source at half the link's rate and no waiting room: Erlang's loss is 1/3.
//! let point = Point::parse("atm_mux", "sources=1 off=0 gap=2 buffer=1 cells=1e6")?;
//! let tally = simulate(&point, 1, &Settings::new(1, 1))?;
//! let row = &point.rows(None, 1, &tally)?[0];
//! let (loss, ci95) = (row.number("loss").unwrap(), row.number("loss_ci95").unwrap());
//! assert!((loss - 1.0 / 3.0).abs() < 2.0 * ci95 && ci95 < 0.002);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cpu;
mod crossbar;
pub mod hurst;
pub mod input;
mod job;
mod model;
mod models;
mod parallel;
mod random;
mod sort;
mod stats;
#[cfg(test)]
mod testing;
mod traffic;

/// Numbers, counts and times as users write them.
pub mod units {
    pub use crate::input::units::{
        MAX_COUNT, parse_count_within, parse_number, parse_seconds, split_number,
    };
}

/// What the planner of the same version shares work among jobs with. Not for other callers: any
/// release may change it.
#[doc(hidden)]
pub mod sharing {
    pub use crate::job::{Assignment, Feed, Unit, are_too_few, run_feed};
    pub use crate::model::{Stretches, gaps};
}

/// What the planner of the same version reads large results with. Not for other callers either.
#[doc(hidden)]
pub mod reading {
    pub use crate::job::PartLines;
    pub use crate::model::{Provenance, Stamp, raw_digest};
    pub use crate::models::command::{CallFailure, ColumnCheck};
}

/// What the planner of the same version calls users' programs with. Not for other callers either.
#[doc(hidden)]
pub mod calling {
    pub use crate::crossbar::own::SCHEDULER_TEMPLATES;
    pub use crate::models::command::{
        KEPT_COLUMN, RUNNING_FOLDER, command_line, is_passed_plainly, is_seeded,
    };
}

/// What the planner of the same version times methods with. Not for other callers either.
#[doc(hidden)]
pub mod scaling {
    pub use crate::job::{Measured, measure};
}

#[doc(hidden)]
pub use cpu::CountingAllocator;
pub use cpu::Simd;
pub use input::spelling::nearest;
pub use job::{
    Block, Coverage, Event, JobId, Origin, Outcome, PartError, PartReader, PartWriter, Process,
    Record, Task, execute, run_job, simulate, trace,
};
pub use model::{
    Cell, Clock, Figure, Key, Line, Model, ParamError, Plot, Point, Properties, Row, RunError,
    Settings, Tally, Usage, Value,
};
pub use models::atm_network::{SCENARIOS, scenario_text};
pub use models::command::{check_columns, supervise_if_asked};
pub use stats::student_t95;
