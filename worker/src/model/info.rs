//! What a model declares about itself.

use std::time::Duration;

use super::context::Usage;
use super::key::Key;

/// What a model says about itself. Start from `..Info::BASE`.
#[derive(Debug)]
pub(crate) struct Info {
    /// Its table in a sweep file.
    pub(crate) name: &'static str,
    /// One line for `--help`.
    pub(crate) summary: &'static str,
    /// Lines of TOML, `key = value`, for a sweep of a few seconds. `init` and `--help` use them.
    pub(crate) example: &'static str,
    /// Its keys in column order, without `replications` and `axis`.
    pub(crate) keys: &'static [Key],
    /// Keys that come from sub-tables of a sweep file, and are neither swept nor flags.
    pub(crate) settings: &'static [Key],
    /// The key that is the n of y = a·n^k when the sweep has no single range.
    pub(crate) size: &'static str,
    /// The result columns that a row can have, with `NAME` for a group's. None if they are open.
    pub(crate) columns: &'static [&'static str],
    /// What the report draws against the axis, headline first. Nothing means every number.
    pub(crate) plots: &'static [Plot],
    /// The names of the extra tables that [`Simulation::details`](super::Simulation::details) gives.
    pub(crate) details: &'static [&'static str],
    /// Whether one replication can use several threads.
    pub(crate) parallel: bool,
    /// Whether [`Simulation::trace`](super::Simulation::trace) is implemented.
    pub(crate) traces: bool,
    /// Whether any point has [`corrections`](super::Simulation::corrections).
    pub(crate) was_corrected: bool,
    pub(crate) properties: Properties,
}

impl Info {
    pub(crate) const BASE: Self = Self {
        name: "",
        summary: "",
        example: "",
        keys: &[],
        settings: &[],
        size: "",
        columns: &[],
        plots: &[],
        details: &[],
        parallel: false,
        traces: false,
        was_corrected: false,
        properties: Properties::BUILT_IN,
    };
}

/// A result column worth drawing. Its interval, if any, is the column `COLUMN_ci95`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plot {
    /// The column.
    pub column: &'static str,
    /// The axis label, with its unit.
    pub label: &'static str,
    /// Whether it wants a logarithmic axis.
    pub log: bool,
}

/// The ways in which a model may differ from a simulation that runs inside this process.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Properties {
    /// Whether keys that it does not declare are accepted, as the user's own parameters.
    pub open_keys: bool,
    /// Whether its columns are only known from its results, and so may differ between them.
    pub open_columns: bool,
    /// The key that holds a program and its arguments, if it starts one. That needs the sweep
    /// file's folder and the job's environment, and may be edited between runs.
    pub program_key: Option<&'static str>,
    pub(crate) cores_key: Option<&'static str>,
    /// Whether a replication may act on the world. Each is then saved on its own as it ends, and
    /// is never run only to be timed.
    pub side_effects: bool,
    /// Whether a replication averages a long run, so that its results are close to normal.
    pub is_long_run: bool,
    /// Whether one replication can have an interval, from batches within it.
    pub has_batches: bool,
    /// The time that counts as a replication's cost.
    pub clock: Clock,
    /// The memory to allow a replication until some has been measured.
    pub unmeasured_bytes: f64,
}

impl Properties {
    pub(crate) const BUILT_IN: Self = Self {
        open_keys: false,
        open_columns: false,
        program_key: None,
        cores_key: None,
        side_effects: false,
        is_long_run: true,
        has_batches: false,
        clock: Clock::Cpu,
        unmeasured_bytes: 3e8,
    };
}

/// A measure of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// CPU time, which other users of a node disturb least.
    Cpu,
    /// Wall time, for work that may sleep or start threads of its own.
    Elapsed,
}

impl Clock {
    /// The time that `usage` shows on this clock.
    pub fn read(self, usage: &Usage) -> Duration {
        match self {
            Self::Cpu => usage.cpu,
            Self::Elapsed => usage.wall,
        }
    }
}
