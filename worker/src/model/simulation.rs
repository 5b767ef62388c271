//! The trait that a model implements, and the same without its types.

use std::io::Write;
use std::ops::Range;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::context::Context;
use super::error::{ParamError, RunError};
use super::info::Info;
use super::output::{Figure, Row};
use super::params::Params;
use super::stretches::Divisible;
use super::value::Value;

/// A model at one point.
pub(crate) trait Simulation: Send + Sync + Sized + 'static {
    const INFO: Info;

    /// The outcome of consecutive replications, stored as JSON (so never NaN or infinite).
    /// It may not depend on threads, SIMD or a [`Role::Method`](super::Role) key.
    type Tally: Serialize + DeserializeOwned;

    /// Checks one point. Planning calls this for every point, so heavy set-up belongs in `run`.
    fn new(params: &Params<'_>) -> Result<Self, ParamError>;

    /// Completes what a user gave for a new point, as with the content of files that it names.
    fn complete(_given: &mut Vec<(String, Value)>, _folder: &Path) -> Result<(), ParamError> {
        Ok(())
    }

    /// Makes on the planning machine, beside `results`, what `run` could not make on a node.
    fn provide(&self, _results: Option<&Path>) -> Result<(), ParamError> {
        Ok(())
    }

    /// Runs a non-empty range of replications.
    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Self::Tally, RunError>;

    /// Appends the tally of the replications that follow. Must be exactly associative.
    fn merge(tally: &mut Self::Tally, next: Self::Tally);

    /// The result columns, without the parameters and `replications`: usually one row.
    fn rows(&self, tally: &Self::Tally) -> Vec<Row>;

    /// The same one at a time, for a model that may have very many.
    fn each_row(&self, tally: &Self::Tally, each: &mut dyn FnMut(Row)) {
        self.rows(tally).into_iter().for_each(each);
    }

    /// The rows of one of the tables in [`Info::details`].
    fn details(&self, _table: &str, _tally: &Self::Tally) -> Vec<Row> {
        Vec::new()
    }

    /// Columns that only `until` and `find` see: `COLUMN_upper95` for a count that is still 0, and
    /// `needs_replications` if the intervals of one replication cannot be trusted.
    fn for_goals(&self, _tally: &Self::Tally) -> Row {
        Row::default()
    }

    /// Pictures of this point for the report.
    fn figures(&self, _tally: &Self::Tally) -> Vec<Figure> {
        Vec::new()
    }

    /// Sentences that a reader of the row should see, such as "no loss was seen".
    fn remarks(&self, _tally: &Self::Tally) -> Vec<String> {
        Vec::new()
    }

    /// What earlier releases got wrong at this point, oldest first. Results are stored with the
    /// number of these that they allow for, and only equals are merged.
    fn corrections(&self) -> &'static [&'static str] {
        &[]
    }

    /// Itself, if jobs can share one of its replications.
    fn divisible(&self) -> Option<&dyn Divisible> {
        None
    }

    /// Runs replication 0 while writing its sample path to `out`, which is buffered.
    fn trace(
        &self,
        _cx: &Context<'_>,
        _out: &mut (dyn Write + Send),
    ) -> Result<Self::Tally, RunError> {
        Err(RunError::Failed(format!("{} writes no trace", Self::INFO.name)))
    }
}

/// The outcome of consecutive replications of some model, in its stored form.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tally(Box<RawValue>);

impl PartialEq for Tally {
    fn eq(&self, other: &Self) -> bool {
        self.0.get() == other.0.get()
    }
}

impl Tally {
    pub(crate) fn store(tally: &impl Serialize) -> Result<Self, RunError> {
        serde_json::value::to_raw_value(tally).map(Self).map_err(RunError::unreadable)
    }

    pub(crate) fn load<T: DeserializeOwned>(&self) -> Result<T, RunError> {
        serde_json::from_str(self.0.get()).map_err(RunError::unreadable)
    }
}

/// [`Simulation`] without its types, so that one job can mix models.
pub(crate) trait AnySimulation: Send + Sync {
    fn provide(&self, results: Option<&Path>) -> Result<(), ParamError>;
    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError>;
    fn each_row(
        &self,
        table: Option<&str>,
        tally: &Tally,
        each: &mut dyn FnMut(Row),
    ) -> Result<(), RunError>;
    fn for_goals(&self, tally: &Tally) -> Result<Row, RunError>;
    fn figures(&self, tally: &Tally) -> Result<Vec<Figure>, RunError>;
    fn remarks(&self, tally: &Tally) -> Result<Vec<String>, RunError>;
    fn corrections(&self) -> &'static [&'static str];
    fn divisible(&self) -> Option<&dyn Divisible>;
    fn trace(&self, cx: &Context<'_>, out: &mut (dyn Write + Send)) -> Result<Tally, RunError>;
}

impl<S: Simulation> AnySimulation for S {
    fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        Simulation::provide(self, results)
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        Tally::store(&Simulation::run(self, replications, cx)?)
    }

    fn each_row(
        &self,
        table: Option<&str>,
        tally: &Tally,
        each: &mut dyn FnMut(Row),
    ) -> Result<(), RunError> {
        match (table, tally.load()?) {
            (None, tally) => Simulation::each_row(self, &tally, each),
            (Some(name), tally) => self.details(name, &tally).into_iter().for_each(each),
        }
        Ok(())
    }

    fn for_goals(&self, tally: &Tally) -> Result<Row, RunError> {
        Ok(Simulation::for_goals(self, &tally.load()?))
    }

    fn figures(&self, tally: &Tally) -> Result<Vec<Figure>, RunError> {
        Ok(Simulation::figures(self, &tally.load()?))
    }

    fn remarks(&self, tally: &Tally) -> Result<Vec<String>, RunError> {
        Ok(Simulation::remarks(self, &tally.load()?))
    }

    fn corrections(&self) -> &'static [&'static str] {
        Simulation::corrections(self)
    }

    fn divisible(&self) -> Option<&dyn Divisible> {
        Simulation::divisible(self)
    }

    fn trace(&self, cx: &Context<'_>, out: &mut (dyn Write + Send)) -> Result<Tally, RunError> {
        Tally::store(&Simulation::trace(self, cx, out)?)
    }
}
