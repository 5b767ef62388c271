//! A model with a value for each of its keys.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::entry::{Entry, shared};
use super::error::{ParamError, RunError, missing};
use super::handle::Model;
use super::key::{COMMON, Key, Role, STREAMS};
use super::output::{Figure, Row};
use super::params::{Params, groups};
use super::simulation::{AnySimulation, Tally};
use super::value::{Value, file_digest, raw_digest};

/// A model with a value for each of its keys.
#[derive(Clone, Debug)]
pub struct Point(Arc<Content>);

/// A sweep may have a million points, each known in several places.
#[derive(Debug)]
struct Content {
    model: &'static Model,
    values: Box<[Entry]>,
    folder: Arc<Path>,
}

impl Point {
    /// Fills in defaults and has the model check the result. Relative paths start at `folder`.
    pub fn new(
        model: &'static Model,
        mut given: Vec<(String, Value)>,
        folder: Arc<Path>,
    ) -> Result<Self, ParamError> {
        (model.complete)(&mut given, &folder)?;
        let point = Self::unchecked(model, given, folder)?;
        point.prepare()?;
        Ok(point)
    }

    /// Like [`Point::new`], without asking the model.
    pub(crate) fn unchecked(
        model: &'static Model,
        mut given: Vec<(String, Value)>,
        folder: Arc<Path>,
    ) -> Result<Self, ParamError> {
        let mut values = Vec::with_capacity(model.keys().len());
        for key in model.keys() {
            if key.takes_names() {
                let is_own =
                    |name: &str| name.split_once('.').is_some_and(|(outer, _)| outer == key.name);
                values.extend(given.extract_if(.., |(name, _)| is_own(name)));
                continue;
            }
            let Some(members) = key.members() else {
                take(key, key.name.to_owned(), &mut given, &mut values)?;
                continue;
            };
            let groups = groups(given.iter().map(|(name, _)| name.as_str()), key.name);
            for group in groups.into_iter().map(str::to_owned).collect::<Vec<_>>() {
                for member in members {
                    let name = format!("{}.{group}.{}", key.name, member.name);
                    take(member, name, &mut given, &mut values)?;
                }
            }
        }
        given.iter().try_for_each(|(name, _)| model.check_own_key(name))?;
        values.append(&mut given);
        // Collecting in place would leave a hole in the heap behind every point.
        let values = values.drain(..).map(shared).collect();
        Ok(Self(Arc::new(Content { model, values, folder })))
    }

    /// Its model.
    pub fn model(&self) -> &'static Model {
        self.0.model
    }

    /// Its parameters in column order.
    pub fn values(&self) -> impl Iterator<Item = (&str, &Value)> {
        let is_column = |name| self.0.model.key(name).is_none_or(Key::is_column);
        (self.0.values.iter().map(|entry| (entry.0.as_str(), &entry.1)))
            .filter(move |(name, _)| is_column(name))
    }

    /// The value of one parameter.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.params().get(name)
    }

    /// The same point with one number changed, if the model accepts that.
    pub fn with_number(&self, name: &str, number: f64) -> Result<Self, ParamError> {
        let value =
            self.0.model.parse_value(name, &Value::Number(number).to_string(), &self.0.folder)?;
        let mut values = self.0.values.clone();
        let slot = values.iter_mut().find(|entry| entry.0 == name);
        *slot.ok_or_else(|| missing(name))? = shared((name.to_owned(), value));
        let (model, folder) = (self.0.model, self.0.folder.clone());
        let point = Self(Arc::new(Content { model, values, folder }));
        point.prepare()?;
        Ok(point)
    }

    /// Text that is equal for two points exactly when their results are: it leaves out
    /// `engine` and the like.
    pub fn identity(&self) -> String {
        self.spell(true, |_, role| matches!(role, Role::Parameter | Role::Setting))
    }

    /// What its random streams are derived from: its identity, but for how a program is called.
    pub(crate) fn stream(&self) -> String {
        let is_common = self.params().text(STREAMS) == Ok(COMMON);
        let contends = |name: &str| self.0.model.key(name).is_some_and(|key| key.contends);
        self.spell(true, |name, role| role == Role::Parameter && !(is_common && contends(name)))
    }

    /// Under common streams, text that is equal for the points that share them.
    #[doc(hidden)]
    pub fn contest(&self) -> Option<String> {
        let is_common =
            self.0.model.key(STREAMS).is_some() && self.params().text(STREAMS) == Ok(COMMON);
        is_common.then(|| self.stream())
    }

    /// Its values as the first columns of a row.
    #[doc(hidden)]
    pub fn parameters(&self) -> Row {
        self.values().fold(Row::default(), |row, (name, value)| row.with(name, value))
    }

    /// The cores that one replication keeps busy by itself.
    #[doc(hidden)]
    pub fn cores(&self) -> usize {
        match self.0.model.properties().cores_key.and_then(|key| self.get(key)) {
            Some(Value::Words(words)) => {
                words.first().and_then(|cores| cores.parse().ok()).unwrap_or(1).max(1)
            }
            _ => 1,
        }
    }

    /// Text that is equal for points that differ only in `axis`, and so share a cost curve.
    pub fn series(&self, axis: &str) -> String {
        self.spell(false, |name, role| {
            name != axis && matches!(role, Role::Parameter | Role::Method)
        })
    }

    /// Defaults are left out, so that a later release can add keys without moving any stream.
    fn spell(&self, by_meaning: bool, include: impl Fn(&str, Role) -> bool) -> String {
        let meant = |(name, value): &'_ (String, Value)| {
            let is_word = by_meaning && matches!(value, Value::Text(_) | Value::Words(_));
            is_word.then(|| self.0.model.key(name)?.meaning?(&self.params())).flatten()
        };
        let mut values: Vec<_> = (self.0.values.iter())
            .map(|entry| (&entry.0, meant(entry).map_or(Cow::Borrowed(&entry.1), Cow::Owned)))
            .filter(|(name, value)| {
                let key = self.0.model.key(name);
                // A group whose members are all defaults still exists.
                let is_default = !name.contains('.')
                    && key.and_then(Key::default_value).as_ref() == Some(&**value);
                let means_nothing =
                    matches!(value, Cow::Owned(Value::Words(words)) if words.is_empty());
                include(name, key.map_or(Role::Parameter, |key| key.role))
                    && !is_default
                    && !means_nothing
            })
            .collect();
        values.sort_unstable_by_key(|(name, _)| *name);
        let mut text = self.0.model.name().to_owned();
        for (name, value) in values {
            text.extend([" ", name, "="]);
            value.write_identity(&mut text);
        }
        text
    }

    /// The order of result rows: by each parameter in column order.
    pub fn order(&self, other: &Self) -> Ordering {
        let mut pairs = self.0.values.iter().zip(&other.0.values).map(|(a, b)| a.1.order(&b.1));
        pairs.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// The result rows for a tally of `replications`, parameters first. `table` names one of
    /// the model's [details](Model::details) instead of its main table.
    pub fn rows(
        &self,
        table: Option<&str>,
        replications: u64,
        tally: &Tally,
    ) -> Result<Vec<Row>, RunError> {
        let mut rows = Vec::new();
        self.each_row(table, replications, tally, &mut |row| rows.push(row))?;
        Ok(rows)
    }

    /// Like [`Point::rows`], one at a time: a program may print millions.
    #[doc(hidden)]
    pub fn each_row(
        &self,
        table: Option<&str>,
        replications: u64,
        tally: &Tally,
        each: &mut dyn FnMut(Row),
    ) -> Result<(), RunError> {
        let lead = self.parameters().with("replications", replications);
        let mut with_lead = |row: Row| each(Row(lead.0.iter().cloned().chain(row.0).collect()));
        self.prepare()?.each_row(table, tally, &mut with_lead)
    }

    /// What earlier releases got wrong at this point, oldest first.
    #[doc(hidden)]
    pub fn corrections(&self) -> &'static [&'static str] {
        let simulation = self.0.model.info.was_corrected.then(|| self.prepare().ok()).flatten();
        simulation.map_or(&[], |simulation| simulation.corrections())
    }

    /// Whether another point has the same value for every key, `engine` and the like included.
    #[doc(hidden)]
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.0.model.name() == other.0.model.name() && self.0.values == other.0.values
    }

    /// The file of the user's code that it runs inside a built-in model, if it does.
    #[doc(hidden)]
    pub fn own_code(&self) -> Option<&Value> {
        let is_code = |entry: &&Entry| {
            matches!(entry.1, Value::File { .. })
                && self.0.model.key(&entry.0).is_some_and(|key| key.contends)
        };
        self.0.values.iter().find(is_code).map(|entry| &entry.1)
    }

    /// Makes here, beside `results`, what its jobs could not make on their nodes.
    #[doc(hidden)]
    pub fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        self.prepare()?.provide(results)
    }

    /// Further columns, by which `until` and `find` judge its row.
    #[doc(hidden)]
    pub fn for_goals(&self, tally: &Tally) -> Result<Row, RunError> {
        self.prepare()?.for_goals(tally)
    }

    /// Pictures of this point for the report.
    pub fn figures(&self, tally: &Tally) -> Result<Vec<Figure>, RunError> {
        self.prepare()?.figures(tally)
    }

    /// What a reader of its row should be told.
    pub fn remarks(&self, tally: &Tally) -> Result<Vec<String>, RunError> {
        self.prepare()?.remarks(tally)
    }

    pub(crate) fn params(&self) -> Params<'_> {
        Params { values: &self.0.values, folder: &self.0.folder }
    }

    pub(crate) fn prepare(&self) -> Result<Box<dyn AnySimulation>, ParamError> {
        (self.0.model.prepare)(&self.params())
    }

    /// Refuses input files that were edited since the point was made: their results would be
    /// stored under the old content's name.
    pub(crate) fn check_files(&self) -> Result<(), ParamError> {
        for (key, value) in self.0.values.iter().map(|entry| &**entry) {
            if let Value::File { path, digest, .. } = value
                && [raw_digest, file_digest]
                    .iter()
                    .all(|hash| hash(path).ok().as_ref() != Some(digest))
            {
                let problem = format!("{} changed after planning; plan again", path.display());
                return Err(ParamError::new(key, problem));
            }
        }
        Ok(())
    }
}

fn take(
    key: &Key,
    name: String,
    given: &mut Vec<(String, Value)>,
    values: &mut Vec<(String, Value)>,
) -> Result<(), ParamError> {
    if let Some(at) = given.iter().position(|(other, _)| *other == name) {
        values.push(given.remove(at));
    } else if let Some(default) = key.default_value().filter(|_| !key.is_quiet) {
        values.push((name, default));
    } else if key.required {
        return Err(missing(&name));
    }
    Ok(())
}

/// The model and the parameters that differ from their defaults, for messages.
impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.model.name())?;
        self.values()
            .filter(|(name, value)| {
                self.0.model.key(name).and_then(Key::default_value).as_ref() != Some(value)
            })
            .try_for_each(|(name, value)| write!(f, " {name}={value}"))
    }
}
