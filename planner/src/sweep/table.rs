//! One model's part of a sweep: the points of all its tables, in the order of result rows.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::path::Path;

use xsweep_worker::input::InputError;
use xsweep_worker::{Model, ParamError, Point, Value, nearest};

use super::design::Design;
use super::{MAX_POINTS, goal};
use crate::aim::{Goals, Pursuit};

/// A key and what was written for it, in a file or on the command line.
#[derive(Debug)]
pub(crate) struct Setting {
    pub(crate) key: String,
    pub(crate) texts: Vec<String>,
}

/// What is wrong with a key. The caller knows its line or flag.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) key: String,
    pub(crate) text: String,
    /// Which of its model's tables it is in.
    pub(super) table: usize,
    /// The whole message, where the fault is in another file.
    pub(super) elsewhere: Option<Box<InputError>>,
}

pub(super) fn problem(key: &str, text: impl Into<String>) -> Problem {
    Problem { key: key.to_owned(), text: text.into(), table: 0, elsewhere: None }
}

impl From<ParamError> for Problem {
    fn from(error: ParamError) -> Self {
        problem(&error.key, error.problem)
    }
}

/// The n of y = a·n^k.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Axis {
    /// The key; empty where a sweep has no number to go by.
    pub(crate) key: String,
    /// Added to its values where some are not positive, since the fit takes logarithms.
    shift: f64,
}

impl Axis {
    pub(crate) fn size(&self, point: &Point) -> f64 {
        point.get(&self.key).and_then(Value::as_number).map_or(1.0, |n| n + self.shift)
    }
}

/// The points of one model.
#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) model: &'static Model,
    pub(crate) axis: Axis,
    /// In the order of result rows, without repeats.
    pub(crate) points: Vec<Point>,
    /// Of each point; for one with a goal, the most that it may take.
    pub(crate) replications: Vec<u64>,
    pub(crate) goals: Goals,
    /// Every parameter that any point has, in column order.
    pub(crate) keys: Vec<String>,
    /// The value that was written first for each key, since points are sorted.
    pub(crate) firsts: Vec<(String, Value)>,
}

impl Table {
    /// Every combination of the settings' values, with the settings of `until` and `find`.
    pub(crate) fn new(
        model: &'static Model,
        settings: Vec<Setting>,
        [until, find]: [&[Setting]; 2],
        folder: &Path,
    ) -> Result<Self, Problem> {
        let mut design = Design::new(model, settings, folder)?;
        design.aim(until, find)?;
        Self::union(model, &[design])
    }

    /// A point that several designs have gets the most replications that any asks for.
    pub(super) fn union(model: &'static Model, designs: &[Design]) -> Result<Self, Problem> {
        let (mut order, mut all, mut axis) = (Vec::new(), Vec::new(), None);
        for key in designs.iter().flat_map(Design::keys) {
            if !order.contains(&key) {
                order.push(key);
            }
        }
        for (table, design) in designs.iter().enumerate() {
            let here = |problem| Problem { table, ..problem };
            all.extend(
                design
                    .points(&order)
                    .map_err(here)?
                    .into_iter()
                    .map(|(point, count)| (point, count, table)),
            );
            if all.len() > MAX_POINTS {
                return Err(here(problem(
                    model.name(),
                    format!("makes over {MAX_POINTS} points in all; use fewer values"),
                )));
            }
            match (&design.axis, axis) {
                (Some(own), Some((first, _))) if own != first => {
                    return Err(here(problem(
                        "axis",
                        format!("differs from `{first}` above; a model's tables share one"),
                    )));
                }
                (own, _) => axis = axis.or(own.as_ref().map(|own| (own, table))),
            }
        }
        let keys = columns(model, &order, all.iter().map(|(point, ..)| point));
        let is_plain = matches!(designs, [only] if only.is_product());
        let compare =
            |a: &Point, b: &Point| if is_plain { a.order(b) } else { by_name(&keys, a, b) };
        all.sort_by(|a, b| compare(&a.0, &b.0));
        let (mut twin, mut torn) = (None, None);
        all.dedup_by(|next, kept| {
            let is_same = !is_plain && compare(&next.0, &kept.0).is_eq();
            if is_same {
                kept.1 = kept.1.max(next.1);
                let has_two_goals = designs[next.2].goal != designs[kept.2].goal;
                torn = torn.take().or(has_two_goals.then(|| (next.0.to_string(), next.2)));
                twin =
                    twin.take().or((next.0.identity() != kept.0.identity())
                        .then(|| (next.0.to_string(), next.2)));
            }
            is_same
        });
        if let Some((point, table)) = twin {
            let text = format!(
                "gives `{point}` again but calls it otherwise, and the rows would look alike; add a key such as `variant = 2`"
            );
            return Err(Problem { table, ..problem(model.name(), text) });
        }
        if let Some((point, table)) = torn {
            let text = format!(
                "gives `{point}` again with another `until` or `find`; exclude it from one table"
            );
            return Err(Problem { table, ..problem(model.name(), text) });
        }
        let goals: Vec<_> = designs.iter().map(|design| &design.goal).collect();
        let goals = goal::of_points(&goals, all.iter().map(|(.., table)| *table));
        let (points, replications): (Vec<_>, _) =
            all.into_iter().map(|(point, count, _)| (point, count)).unzip();
        let axis = choose_axis(model, axis.map(|(key, _)| key), designs, &points)
            .map_err(|problem| Problem { table: axis.map_or(0, |(_, table)| table), ..problem })?;
        Ok(Self {
            model,
            axis,
            points,
            replications,
            goals,
            keys,
            firsts: designs[0].firsts.clone(),
        })
    }

    /// Compiles the user's code that its points run, here and not on a node.
    pub(crate) fn provide(&self, results: Option<&Path>) -> Result<(), ParamError> {
        let mut seen = HashSet::new();
        let mut firsts = self
            .points
            .iter()
            .filter(|point| point.own_code().is_some_and(|file| seen.insert(file.to_string())));
        firsts.try_for_each(|point| point.provide(results))
    }

    /// A fresh start towards its goals, if it has any.
    pub(crate) fn pursuit(&self) -> Option<Pursuit<'_>> {
        (!self.goals.all.is_empty())
            .then(|| Pursuit::new(&self.points, &self.replications, &self.goals))
    }

    /// The least and the most of any point.
    pub(crate) fn replication_range(&self) -> (u64, u64) {
        self.replications
            .iter()
            .fold((u64::MAX, 0), |(least, most), count| (least.min(*count), most.max(*count)))
    }
}

/// The model's own keys come in its order, and the user's in the order `written`.
fn columns<'p>(
    model: &Model,
    written: &[&str],
    points: impl Iterator<Item = &'p Point>,
) -> Vec<String> {
    let mut names = Vec::<&str>::new();
    for point in points {
        for (at, (name, _)) in point.values().enumerate() {
            if names.get(at) != Some(&name) && !names.contains(&name) {
                names.push(name);
            }
        }
    }
    let declared =
        |name: &str| model.keys().iter().position(|key| Some(key.name) == name.split('.').next());
    names.sort_by_key(|name| match model.key(name) {
        Some(_) => (0, declared(name)),
        None => (1, written.iter().position(|key| key == name)),
    });
    names.into_iter().map(str::to_owned).collect()
}

/// For points that need not have the same keys. One that lacks a key comes first.
fn by_name(keys: &[String], a: &Point, b: &Point) -> Ordering {
    let mut orders = keys.iter().map(|key| match (a.get(key), b.get(key)) {
        (Some(a), Some(b)) => a.order(b),
        (a, b) => a.is_some().cmp(&b.is_some()),
    });
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

fn choose_axis(
    model: &Model,
    named: Option<&String>,
    designs: &[Design],
    points: &[Point],
) -> Result<Axis, Problem> {
    let lowest = |key: &str| {
        points
            .iter()
            .try_fold(f64::INFINITY, |low, point| Some(low.min(point.get(key)?.as_number()?)))
    };
    let numeric = |key: &&str| lowest(key).is_some();
    let key = if let Some(named) = named {
        let all = || points[0].values().map(|(key, _)| key).filter(numeric);
        let key = all().find(|key| key == named).or(all().find(|k| k.eq_ignore_ascii_case(named)));
        key.ok_or_else(|| {
            let hint = nearest(named, all()).map(|key| format!("; did you mean `{key}`?"));
            problem("axis", format!("`{named}` is no key with numbers{}", hint.unwrap_or_default()))
        })?
    } else {
        let swept: Vec<_> = designs.iter().flat_map(Design::swept).collect();
        let mut ranges = swept.iter().filter(|swept| swept.is_range).map(|swept| swept.key);
        let only_range = ranges.next().filter(|first| ranges.all(|key| key == *first));
        let most_values = (swept.iter().rev().filter(|swept| numeric(&swept.key)))
            .max_by_key(|swept| (swept.key == "n", swept.values));
        (only_range.filter(numeric))
            .or(Some(model.size()).filter(numeric))
            .or(most_values.map(|swept| swept.key))
            .unwrap_or_default()
    };
    let shift = lowest(key).filter(|low| *low <= 0.0).map_or(0.0, |low| 1.0 - low);
    Ok(Axis { key: key.to_owned(), shift })
}
