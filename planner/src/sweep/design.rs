//! One table of a sweep file: keys that vary alone or in step, and the points to leave out.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xsweep_worker::input::{self, InputError};
use xsweep_worker::units::{parse_count_within, parse_number};
use xsweep_worker::{Model, Point, Value, nearest};

use super::reader::{joined, spell};
use super::table::{Problem, Setting, problem};
use super::{MAX_POINTS, MAX_REPLICATIONS, goal, range};
use crate::aim::{Goal, quantity};

const REPLICATIONS: &str = "replications";

/// Keys that vary in step. The points are every combination of a row from each.
struct Factor {
    keys: Vec<String>,
    /// Row by row; nothing leaves a key at its default.
    values: Vec<Option<Value>>,
    /// For each key, whether it was written as a range.
    are_ranges: Vec<bool>,
    /// The file that the rows are from, and their lines.
    source: Option<(PathBuf, Vec<usize>)>,
}

/// Points that meet every condition are left out.
struct Exclusion {
    conditions: Vec<Condition>,
    has_matched: Cell<bool>,
}

struct Condition {
    key: String,
    values: Vec<Value>,
    /// Each with its unit.
    intervals: Vec<(RangeInclusive<f64>, String)>,
    default: Option<Value>,
}

/// A key that was given values.
pub(super) struct Swept<'d> {
    pub(super) key: &'d str,
    pub(super) values: usize,
    pub(super) is_range: bool,
}

pub(super) struct Design {
    model: &'static Model,
    folder: Arc<Path>,
    pub(super) axis: Option<String>,
    pub(super) goal: Goal,
    /// The value that was written first for each key.
    pub(super) firsts: Vec<(String, Value)>,
    factors: Vec<Factor>,
    exclusions: Vec<Exclusion>,
}

impl Factor {
    fn rows(&self) -> usize {
        self.values.len() / self.keys.len()
    }
}

impl Design {
    /// Each setting varies by itself.
    pub(super) fn new(
        model: &'static Model,
        settings: Vec<Setting>,
        folder: &Path,
    ) -> Result<Self, Problem> {
        let mut design = Self {
            model,
            folder: folder.into(),
            axis: None,
            goal: Goal::default(),
            firsts: Vec::new(),
            factors: Vec::new(),
            exclusions: Vec::new(),
        };
        for setting in settings {
            match (setting.key.as_str(), &setting.texts[..]) {
                ("axis", [text]) => design.axis = Some(text.clone()),
                (key @ ("axis" | REPLICATIONS), [_, _, ..]) => {
                    return Err(problem(key, "takes one value"));
                }
                _ => {
                    let (mut values, is_range) = design.values(&setting)?;
                    design.firsts.push((setting.key.clone(), values[0].clone()));
                    values.sort_by(Value::order);
                    values.dedup();
                    let values = values.into_iter().map(Some).collect();
                    design.add(Factor {
                        keys: vec![setting.key],
                        values,
                        are_ranges: vec![is_range],
                        source: None,
                    })?;
                }
            }
        }
        Ok(design)
    }

    fn add(&mut self, factor: Factor) -> Result<(), Problem> {
        if let Some(key) = factor.keys.iter().find(|key| self.keys().any(|known| known == *key)) {
            return Err(problem(
                key,
                "is given twice, here and among the table's other keys; keep one",
            ));
        }
        let key = factor.keys[0].clone();
        self.factors.push(factor);
        match self.count() > MAX_POINTS {
            true => Err(problem(&key, format!("makes over {MAX_POINTS} points; use fewer values"))),
            false => Ok(()),
        }
    }

    fn count(&self) -> usize {
        self.factors.iter().map(Factor::rows).fold(1, usize::saturating_mul)
    }

    fn value(&self, key: &str, text: &str) -> Result<Value, Problem> {
        if key == REPLICATIONS {
            let count =
                parse_count_within(text, 1, MAX_REPLICATIONS).map_err(|text| problem(key, text))?;
            return Ok(Value::Number(count as f64));
        }
        self.model.parse_value(key, text, &self.folder).map_err(|error| {
            match range::meant_by(text) {
                Some(range) => {
                    problem(key, format!("{}; a range is written {range}", error.problem))
                }
                None => error.into(),
            }
        })
    }

    /// In the order written, and whether any were a range.
    fn values(&self, Setting { key, texts }: &Setting) -> Result<(Vec<Value>, bool), Problem> {
        if texts.is_empty() {
            return Err(problem(key, "is an empty list; give it a value"));
        }
        if self.model.key(key).is_some_and(|key| key.takes_words()) {
            return Ok((vec![Value::Words(texts.clone())], false));
        }
        let (mut values, mut is_range) = (Vec::new(), false);
        for text in texts {
            let expanded = range::expand(text)
                .filter(|_| key != REPLICATIONS)
                .transpose()
                .map_err(|text| problem(key, text))?;
            is_range |= expanded.is_some();
            for text in expanded.unwrap_or_else(|| vec![text.clone()]) {
                values.push(self.value(key, &text)?);
            }
            if values.len() > MAX_POINTS {
                break;
            }
        }
        Ok((values, is_range))
    }

    fn check_can_vary(&self, key: &str) -> Result<(), Problem> {
        match key == "axis" || self.model.key(key).is_some_and(|key| key.takes_words()) {
            true => Err(problem(key, format!("cannot vary; put it under [{}]", self.model.name()))),
            false => Ok(()),
        }
    }

    /// The first values of these settings go together, then the second, and so on.
    pub(super) fn add_together(&mut self, settings: Vec<Setting>) -> Result<(), Problem> {
        let (mut columns, mut are_ranges) = (Vec::<Vec<Value>>::new(), Vec::new());
        for setting in &settings {
            self.check_can_vary(&setting.key)?;
            let (values, is_range) = self.values(setting)?;
            if let Some(first) = columns.first().filter(|first| first.len() != values.len()) {
                let (own, other, theirs) = (values.len(), &settings[0].key, first.len());
                return Err(problem(
                    &setting.key,
                    format!(
                        "has {own} values and `{other}` has {theirs}; keys that vary together need as many each"
                    ),
                ));
            }
            self.firsts.push((setting.key.clone(), values[0].clone()));
            columns.push(values);
            are_ranges.push(is_range);
        }
        let rows = 0..columns.first().map_or(0, Vec::len);
        let values = rows
            .flat_map(|row| columns.iter().map(move |column| Some(column[row].clone())))
            .collect();
        let keys = settings.into_iter().map(|setting| setting.key).collect();
        self.add(Factor { keys, values, are_ranges, source: None })
    }

    /// A row of values for each row of a file.
    pub(super) fn add_rows(&mut self, path: &Path, rows: input::Design) -> Result<(), Problem> {
        let keys: Vec<_> = rows.names.iter().map(|name| spell(self.model, name)).collect();
        for (at, key) in keys.iter().enumerate() {
            let twice =
                keys[..at].contains(key).then(|| problem(key, "names two columns; keep one"));
            let is_known = key == REPLICATIONS || self.model.key(key).is_some();
            let unknown = (!is_known).then(|| self.value(key, "").err()).flatten();
            let unknown = unknown.map(|unknown| {
                problem(key, format!("{} Rename this column, or remove it", unknown.text))
            });
            (twice.or(unknown))
                .map_or(self.check_can_vary(key), Err)
                .map_err(|problem| problem.at(path, None))?;
        }
        let mut values = Vec::new();
        for (line, cells) in &rows.rows {
            for (key, text) in keys.iter().zip(cells) {
                let is_own = self.model.key(key).is_none() && key != REPLICATIONS;
                // Spreadsheets shout these.
                let text = if ["TRUE", "FALSE"].contains(&text.as_str()) {
                    text.to_lowercase()
                } else {
                    text.clone()
                };
                let value =
                    (!text.is_empty() || is_own).then(|| self.value(key, &text)).transpose();
                values.push(value.map_err(|problem| problem.at(path, Some(*line)))?);
            }
        }
        let source = Some((path.to_owned(), rows.rows.iter().map(|(line, _)| *line).collect()));
        let factor = Factor { are_ranges: vec![false; keys.len()], keys, values, source };
        self.add(factor).map_err(|problem| problem.at(path, None))
    }

    /// A range without a step stands for every number between its ends.
    pub(super) fn exclude(&mut self, settings: Vec<Setting>) -> Result<(), Problem> {
        let mut conditions = Vec::new();
        for Setting { key, texts } in settings {
            let declared = self.model.key(&key);
            if key == REPLICATIONS || key == "axis" || declared.is_some_and(|key| key.takes_words())
            {
                return Err(problem(&key, "cannot choose points; name a parameter"));
            }
            if declared.is_none() && self.keys().all(|known| known != key) {
                let known = self.keys().chain(self.model.keys().iter().map(|key| key.name));
                let hint = nearest(&key, known).unwrap_or_default();
                return Err(problem(
                    &key,
                    format!("is not a key of this table; did you mean `{hint}`?"),
                ));
            }
            let end = |text: &str| {
                let number = parse_number(text).ok().map(Value::Number);
                quantity(&self.value(&key, text.trim()).ok().or(number)?)
            };
            let interval = |text: &String| {
                let (from, to) = range::ends(text)?;
                let ((from, unit), (to, same)) = (end(from)?, end(to)?);
                (from <= to && unit == same).then_some((from..=to, unit))
            };
            let intervals: Vec<_> = texts.iter().filter_map(interval).collect();
            let rest = Setting {
                key: key.clone(),
                texts: texts.iter().filter(|text| interval(text).is_none()).cloned().collect(),
            };
            let values = if rest.texts.is_empty() && !intervals.is_empty() {
                Vec::new()
            } else {
                self.values(&rest)?.0
            };
            let default = declared.and_then(|declared| self.value(&key, declared.default?).ok());
            conditions.push(Condition { key, values, intervals, default });
        }
        self.exclusions.push(Exclusion { conditions, has_matched: Cell::new(false) });
        Ok(())
    }

    /// Takes the settings under `until` and `find`, once all keys have their values.
    pub(super) fn aim(&mut self, until: &[Setting], find: &[Setting]) -> Result<(), Problem> {
        let search = || goal::find(self.model, find, |key| self.companions(key));
        let find = (!find.is_empty()).then(search).transpose()?;
        self.goal = Goal { until: goal::until(self.model, until)?, find };
        Ok(())
    }

    /// The keys that vary in step with one that can be searched.
    fn companions(&self, key: &str) -> Result<Vec<String>, String> {
        let place = |factor: &Factor| factor.keys.iter().position(|own| own == key);
        let found = self.factors.iter().find_map(|factor| Some((factor, place(factor)?)));
        let Some((factor, at)) = found.filter(|_| key != REPLICATIONS) else {
            let listed = self.swept().filter(|swept| swept.values > 1).map(|swept| swept.key);
            let hint = nearest(key, listed).map(|other| format!(", or did you mean `{other}`?"));
            return Err(format!(
                "`{key}` has no values to search; give it a range or a list{}",
                hint.unwrap_or_default()
            ));
        };
        let values = factor.values.iter().skip(at).step_by(factor.keys.len());
        let units: Option<Vec<_>> =
            values.map(|value| Some(quantity(value.as_ref()?)?.1)).collect();
        if !units.is_some_and(|units| units.iter().all(|unit| *unit == units[0])) {
            return Err(format!(
                "`{key}` cannot be searched; its values must all be numbers, in one unit"
            ));
        } else if factor.rows() < 2 {
            return Err(format!("`{key}` has one value; give it a range or a list to search"));
        }
        // The other columns of a file tell its searches apart.
        let others = factor.keys.iter().filter(|own| ![key, REPLICATIONS].contains(&own.as_str()));
        Ok(others.filter(|_| factor.source.is_none()).cloned().collect())
    }

    /// The places among the exclusions of those that left nothing out of [`Design::points`].
    pub(super) fn idle_exclusions(&self) -> impl Iterator<Item = usize> {
        (0..self.exclusions.len()).filter(|at| !self.exclusions[*at].has_matched.get())
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.factors.iter().flat_map(|factor| &factor.keys).map(String::as_str)
    }

    pub(super) fn swept(&self) -> impl Iterator<Item = Swept<'_>> {
        self.factors.iter().flat_map(|factor| {
            let keys = factor.keys.iter().zip(&factor.are_ranges);
            keys.map(|(key, &is_range)| Swept { key, values: factor.rows(), is_range })
        })
    }

    /// Whether its points all have the same keys, and none is there twice.
    pub(super) fn is_product(&self) -> bool {
        let is_sorted = |factor: &Factor| {
            factor.values.is_sorted_by(|a, b| {
                a.as_ref().zip(b.as_ref()).is_some_and(|(a, b)| a.order(b).is_lt())
            })
        };
        self.factors.iter().all(|factor| {
            factor.keys.len() == 1
                && factor.source.is_none()
                && is_sorted(factor)
                && (factor.keys[0] != REPLICATIONS || factor.rows() == 1)
        })
    }

    /// Each with its replications, and with its keys in this order. Those that are left out need not be valid.
    pub(super) fn points(&self, order: &[&str]) -> Result<Vec<(Point, u64)>, Problem> {
        let (count, mut points) = (self.count(), Vec::new());
        let is_in_order = self.keys().eq(order.iter().copied());
        for index in 0..count {
            // The last key varies fastest, so the points usually come out sorted already.
            let (mut stride, mut given, mut replications, mut place) =
                (count, Vec::new(), self.goal.default_replications(), None);
            for factor in &self.factors {
                stride /= factor.rows();
                let row = index / stride % factor.rows();
                place = place
                    .or(factor.source.as_ref().map(|(path, lines)| (factor, path, lines[row])));
                for (key, value) in
                    factor.keys.iter().zip(&factor.values[row * factor.keys.len()..])
                {
                    match value {
                        Some(Value::Number(count)) if key == REPLICATIONS => {
                            replications = *count as u64
                        }
                        value => given.extend(value.clone().map(|value| (key.clone(), value))),
                    }
                }
            }
            if self.exclusions.iter().filter(|exclusion| exclusion.matches(&given)).count() > 0 {
                continue;
            }
            if !is_in_order {
                given.sort_by_key(|(key, _)| order.iter().position(|known| known == key));
            }
            let point =
                Point::new(self.model, given, self.folder.clone()).map_err(
                    |error| match place {
                        Some((factor, path, line)) if factor.keys.contains(&error.key) => {
                            Problem::from(error).at(path, Some(line))
                        }
                        _ => error.into(),
                    },
                )?;
            points.push((point, replications));
        }
        if points.is_empty() {
            Err(problem("exclude", "leaves no point; narrow it"))
        } else {
            Ok(points)
        }
    }
}

impl Exclusion {
    fn matches(&self, given: &[(String, Value)]) -> bool {
        let is_met = |condition: &Condition| {
            let own = given.iter().find(|(key, _)| *key == condition.key).map(|(_, value)| value);
            own.or(condition.default.as_ref()).is_some_and(|value| {
                let is_within = |(number, unit): (f64, String)| {
                    condition
                        .intervals
                        .iter()
                        .any(|(range, own)| range.contains(&number) && *own == unit)
                };
                condition.values.contains(value) || quantity(value).is_some_and(is_within)
            })
        };
        let matches = self.conditions.iter().all(is_met);
        self.has_matched.set(self.has_matched.get() || matches);
        matches
    }
}

impl Problem {
    fn at(self, file: &Path, line: Option<usize>) -> Self {
        let error = InputError::new(file, line, format!("`{}` {}", self.key, joined(&self.text)));
        Self { elsewhere: Some(error.into()), ..self }
    }
}
