//! One model's part of a sweep: from keys and their values to points.

use std::path::Path;
use std::sync::Arc;

use xsweep_worker::units::parse_count_within;
use xsweep_worker::{Model, Point, Value, nearest};

use super::{MAX_POINTS, MAX_REPLICATIONS, range};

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
}

fn problem(key: &str, text: impl Into<String>) -> Problem {
    Problem { key: key.to_owned(), text: text.into() }
}

impl From<xsweep_worker::ParamError> for Problem {
    fn from(error: xsweep_worker::ParamError) -> Self {
        Self { key: error.key, text: error.problem }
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
    pub(crate) replications: u64,
    /// In the order of result rows, without repeats.
    pub(crate) points: Vec<Point>,
}

struct Swept {
    key: String,
    values: Vec<Value>,
    is_range: bool,
}

impl Table {
    pub(crate) fn new(
        model: &'static Model,
        settings: Vec<Setting>,
        folder: &Path,
    ) -> Result<Self, Problem> {
        let (mut replications, mut axis, mut swept) = (1, None, Vec::<Swept>::new());
        let mut count = 1;
        for Setting { key, texts } in settings {
            match (key.as_str(), &texts[..]) {
                (_, []) => return Err(problem(&key, "is an empty list; give it a value")),
                ("replications", [text]) => {
                    replications = parse_count_within(text, 1, MAX_REPLICATIONS)
                        .map_err(|text| problem(&key, text))?;
                }
                ("axis", [text]) => axis = Some(text.clone()),
                ("replications" | "axis", _) => return Err(problem(&key, "takes one value")),
                _ => {
                    let next = Swept::new(model, key, texts, folder)?;
                    count *= next.values.len();
                    if count > MAX_POINTS {
                        let text = format!("makes over {MAX_POINTS} points; use fewer values");
                        return Err(problem(&next.key, text));
                    }
                    swept.push(next);
                }
            }
        }
        let folder: Arc<Path> = folder.into();
        let point = |index: usize| {
            // The last key varies fastest, so the points usually come out sorted already.
            let mut stride = count;
            let values = swept.iter().map(|Swept { key, values, .. }| {
                stride /= values.len();
                let value = values[index / stride % values.len()].clone();
                (key.clone(), value)
            });
            Point::new(model, values.collect(), folder.clone())
        };
        let mut points = (0..count).map(point).collect::<Result<Vec<_>, _>>()?;
        points.sort_by(Point::order);
        let axis = choose_axis(model, axis, &swept, &points)?;
        Ok(Self { model, axis, replications, points })
    }
}

impl Swept {
    fn new(model: &Model, key: String, texts: Vec<String>, folder: &Path) -> Result<Self, Problem> {
        if model.key(&key).is_some_and(|key| key.takes_words()) {
            return Ok(Self { key, values: vec![Value::Words(texts)], is_range: false });
        }
        let (mut values, mut is_range) = (Vec::new(), false);
        for text in texts {
            let expanded = range::expand(&text).transpose().map_err(|text| problem(&key, text))?;
            is_range |= expanded.is_some();
            for text in expanded.unwrap_or_else(|| vec![text]) {
                values.push(model.parse_value(&key, &text, folder).map_err(|error| {
                    match range::meant_by(&text) {
                        Some(range) => {
                            problem(&key, format!("{}; a range is written {range}", error.problem))
                        }
                        None => error.into(),
                    }
                })?);
            }
            if values.len() > MAX_POINTS {
                break;
            }
        }
        values.sort_by(Value::order);
        values.dedup();
        Ok(Self { key, values, is_range })
    }
}

fn choose_axis(
    model: &Model,
    named: Option<String>,
    swept: &[Swept],
    points: &[Point],
) -> Result<Axis, Problem> {
    let lowest = |key: &str| {
        points
            .iter()
            .try_fold(f64::INFINITY, |low, point| Some(low.min(point.get(key)?.as_number()?)))
    };
    let numeric = |key: &&str| lowest(key).is_some();
    let keys = || swept.iter().map(|swept| swept.key.as_str());
    let key = if let Some(named) = &named {
        let all = || points[0].values().map(|(key, _)| key).filter(numeric);
        let key = all().find(|key| key == named).or(all().find(|k| k.eq_ignore_ascii_case(named)));
        key.ok_or_else(|| {
            let hint = nearest(named, all()).map(|key| format!("; did you mean `{key}`?"));
            problem("axis", format!("`{named}` is no key with numbers{}", hint.unwrap_or_default()))
        })?
    } else {
        let ranges: Vec<_> =
            keys().zip(swept).filter(|(_, s)| s.is_range).map(|(k, _)| k).collect();
        let only_range = ranges.first().copied().filter(|_| ranges.len() == 1);
        let most_values = (swept.iter().rev().filter(|swept| numeric(&swept.key.as_str())))
            .max_by_key(|swept| (swept.key == "n", swept.values.len()));
        (only_range.filter(numeric))
            .or(Some(model.size()).filter(numeric))
            .or(most_values.map(|swept| swept.key.as_str()))
            .unwrap_or_default()
    };
    let shift = lowest(key).filter(|low| *low <= 0.0).map_or(0.0, |low| 1.0 - low);
    Ok(Axis { key: key.to_owned(), shift })
}
