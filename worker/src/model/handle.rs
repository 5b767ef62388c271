//! The handle by which others know a model.

use std::path::Path;

use super::error::{ParamError, RunError};
use super::info::{Info, Plot, Properties};
use super::key::Key;
use super::params::{Params, split_member};
use super::simulation::{AnySimulation, Simulation, Tally};
use super::value::Value;
use crate::input::spelling::nearest;
use crate::input::units;

type Prepare = fn(&Params<'_>) -> Result<Box<dyn AnySimulation>, ParamError>;
type Complete = fn(&mut Vec<(String, Value)>, &Path) -> Result<(), ParamError>;

/// One of the models that a sweep can run.
#[derive(Debug)]
pub struct Model {
    pub(crate) info: Info,
    pub(crate) prepare: Prepare,
    pub(crate) complete: Complete,
    pub(crate) merge: fn(&Tally, &[&Tally]) -> Result<Tally, RunError>,
}

impl Model {
    pub(crate) const fn of<S: Simulation>() -> Self {
        Self {
            info: S::INFO,
            prepare: |params| Ok(Box::new(S::new(params)?)),
            complete: S::complete,
            merge: |first, rest| {
                let mut merged = first.load()?;
                for tally in rest {
                    S::merge(&mut merged, tally.load()?);
                }
                Tally::store(&merged)
            },
        }
    }

    /// Its table in a sweep file.
    pub fn name(&self) -> &'static str {
        self.info.name
    }

    /// What it simulates, in one line.
    pub fn summary(&self) -> &'static str {
        self.info.summary
    }

    /// The body of its table in a small sweep file.
    pub fn example(&self) -> &'static str {
        self.info.example
    }

    /// Its keys, in column order.
    pub fn keys(&self) -> &'static [Key] {
        self.info.keys
    }

    /// The key that usually decides its cost.
    pub fn size(&self) -> &'static str {
        self.info.size
    }

    /// The result columns that a row can have, with `NAME` for a group's.
    #[doc(hidden)]
    pub fn columns(&self) -> &'static [&'static str] {
        self.info.columns
    }

    /// The columns to draw; none means every column of numbers.
    pub fn plots(&self) -> &'static [Plot] {
        self.info.plots
    }

    /// The names of its extra result tables.
    pub fn details(&self) -> &'static [&'static str] {
        self.info.details
    }

    /// Whether one replication can use several threads.
    pub fn is_parallel(&self) -> bool {
        self.info.parallel
    }

    /// Whether it can write a sample path.
    pub fn traces(&self) -> bool {
        self.info.traces
    }

    /// How it differs from a simulation inside this process, if it does.
    pub fn properties(&self) -> &Properties {
        &self.info.properties
    }

    /// Whether it runs the user's own program. [`Model::properties`] says what follows from that.
    pub fn is_external(&self) -> bool {
        self.properties().program_key.is_some()
    }

    /// The key behind a parameter's name, which may be `KEY.GROUP.MEMBER`.
    pub fn key(&self, name: &str) -> Option<&'static Key> {
        let find = |keys: &'static [Key], name| keys.iter().find(|key| key.name == name);
        let outer = name.split_once('.').and_then(|(outer, _)| find(self.keys(), outer));
        match split_member(name) {
            _ if outer.is_some_and(Key::takes_names) => outer,
            Some((outer, _, member)) => find(find(self.keys(), outer)?.members()?, member),
            None => find(self.keys(), name).or_else(|| find(self.info.settings, name)),
        }
    }

    /// Reads one value of a parameter. File names start at `folder`.
    pub fn parse_value(&self, name: &str, text: &str, folder: &Path) -> Result<Value, ParamError> {
        match self.key(name) {
            Some(key) => key.parse(text, folder).map_err(|problem| ParamError::new(name, problem)),
            None => self.check_own_key(name).map(|()| own_value(text)),
        }
    }

    /// Refuses a key that it does not declare, unless such keys are the user's own.
    pub(super) fn check_own_key(&self, name: &str) -> Result<(), ParamError> {
        if self.properties().open_keys { Ok(()) } else { Err(self.unknown_key(name)) }
    }

    fn unknown_key(&self, name: &str) -> ParamError {
        if name.eq_ignore_ascii_case("seed") {
            return ParamError::new(name, "belongs at the top of the file, above the first table");
        }
        let members = split_member(name)
            .and_then(|(outer, _, member)| Some((member, self.key(outer)?.members()?)));
        let (given, keys) = members.unwrap_or((name, self.keys()));
        let shared = ["replications", "axis"].into_iter().filter(|_| members.is_none());
        let known = keys.iter().filter(|key| !key.shapes_trace()).map(|key| key.name);
        let hint = nearest(given, known.chain(shared)).unwrap_or_default();
        ParamError::new(name, format!("is not a key of {}; did you mean `{hint}`?", self.name()))
    }
}

/// A user's own parameter is a number only if the program would be handed the same text.
fn own_value(text: &str) -> Value {
    let number = units::parse_number(text).map(Value::Number).ok();
    number.filter(|number| number.to_string() == text).unwrap_or_else(|| Value::Text(text.into()))
}
