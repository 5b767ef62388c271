//! From result rows to charts: one value against one key, with a line for each series.

use std::collections::HashMap;

use xsweep_worker::{Point, Value};

use super::chart::{Axis, Chart, Mark, Series, Style};
use super::estimates::{Course, Outcome};
use super::series::LOOKS;
use crate::sweep::Table;

/// Names on the y axis of one chart.
const MAX_ROWS: usize = 30;
/// More lines than the figures on a page can hold, and more marks than a figure is wide.
const MOST_LINES: usize = 1000;
const MOST_MARKS: usize = 2000;

/// A column to draw.
pub(super) struct Quantity {
    pub(super) column: String,
    pub(super) axis: Axis,
}

/// How a table's keys map to a chart.
pub(super) struct Keys<'a> {
    /// The key along x; none where no number varies.
    x: Option<(&'a str, Axis)>,
    /// The other keys that vary, which tell the series apart.
    pub(super) series: Vec<&'a str>,
}

impl<'a> Keys<'a> {
    pub(super) fn of(table: &'a Table) -> Self {
        let is_lacking = |key: &str| table.points.iter().any(|point| point.get(key).is_none());
        let varying: Vec<(&str, Vec<&Value>)> = (table.keys.iter().map(String::as_str))
            .map(|key| {
                let mut values: Vec<_> =
                    table.points.iter().filter_map(|point| point.get(key)).collect();
                values.sort_by(|a, b| a.order(b));
                values.dedup();
                (key, values)
            })
            .filter(|(key, values)| values.len() > 1 || is_lacking(key))
            .collect();
        let numeric =
            varying.iter().filter(|(key, _)| !is_lacking(key)).filter_map(|(key, values)| {
                Some((
                    *key,
                    values.iter().map(|value| value.as_number()).collect::<Option<Vec<_>>>()?,
                ))
            });
        // The sweep's axis, unless it has too few values to make a curve and another key has more.
        let rank = |(key, values): &(&str, Vec<f64>)| {
            let is_axis = *key == table.axis.key;
            (is_axis && values.len() > 2, values.len(), is_axis)
        };
        let x = numeric
            .max_by_key(rank)
            .map(|(key, values)| (key, Axis::new(key_label(table, key), is_geometric(&values))));
        let series = varying
            .iter()
            .map(|(key, _)| *key)
            .filter(|key| x.as_ref().is_none_or(|x| x.0 != *key));
        Self { series: series.collect(), x }
    }

    /// The `key = value` of everything that tells this line from the others.
    fn name(&self, point: &Point, labels: &[String]) -> Vec<String> {
        let keys =
            self.series.iter().filter_map(|key| Some(format!("{key} = {}", point.get(key)?)));
        keys.chain(labels.iter().cloned()).collect()
    }

    /// The key along x.
    pub(super) fn x(&self) -> Option<&str> {
        self.x.as_ref().map(|(key, _)| *key)
    }

    /// The keys that vary, at one point.
    pub(super) fn describe(&self, point: &Point) -> String {
        let keys = self.x.iter().map(|(key, _)| key).chain(&self.series);
        keys.filter_map(|key| Some(format!("{key} = {}", point.get(key)?)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// A key as the title of an axis. The user's own keys keep their spelling.
pub(super) fn key_label(table: &Table, key: &str) -> String {
    match key.split_at_checked(1) {
        Some((first, rest)) if table.model.key(key).is_some() => {
            first.to_uppercase() + &rest.replace('_', " ")
        }
        _ => key.to_owned(),
    }
}

/// Whether sorted values are spaced more like 1, 10, 100 than like 1, 50, 100.
fn is_geometric(values: &[f64]) -> bool {
    let (low, high) = (values[0], values[values.len() - 1]);
    let middle = f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2]);
    low > 0.0
        && high >= 16.0 * low
        && middle - (low * high).sqrt() < f64::midpoint(low, high) - middle
}

/// Evenly chosen items, if there are too many to draw.
pub(super) fn thinned<T>(items: &[T]) -> impl Iterator<Item = &T> {
    items.iter().step_by(items.len().div_ceil(MOST_MARKS).max(1))
}

/// The charts of quantity number `at`: several where there are more series than one can tell apart.
pub(super) fn charts(
    keys: &Keys<'_>,
    (at, quantity): (usize, &Quantity),
    outcomes: &[Outcome<'_>],
) -> Vec<Chart> {
    let mut lines = Groups::default();
    for Outcome { point, lines: own } in outcomes {
        let x = keys.x.as_ref().and_then(|(key, _)| point.get(key)?.as_number()).unwrap_or(0.0);
        for (labels, estimates) in own {
            // A missing value stays, so that it breaks the line and the series keeps its look.
            let (name, (y, interval)) = (keys.name(point, labels), estimates[at]);
            if lines.0.len() < MOST_LINES || lines.1.contains_key(&name) {
                lines.push(name, Mark { x, y, interval });
            }
        }
    }
    let subject = &quantity.axis.label;
    let Some((key, x_axis)) = &keys.x else {
        let row = |(name, marks): &Named<Mark>| (name.join(", "), marks[0].y, marks[0].interval);
        let chart = |lines: &[_]| {
            Chart::of_rows(subject, quantity.axis.clone(), lines.iter().map(row).collect())
        };
        return if lines.0.len() > 1 {
            lines.0.chunks(MAX_ROWS).map(chart).collect()
        } else {
            Vec::new()
        };
    };
    against(key, x_axis, quantity, lines)
}

/// The same for calls that print a series, with a line for each point.
pub(super) fn course_charts(
    keys: &Keys<'_>,
    (at, quantity): (usize, &Quantity),
    (x_axis, courses): &(Axis, Vec<Course<'_>>),
) -> Vec<Chart> {
    let marks = courses.iter().take(MOST_LINES).flat_map(|Course { point, labels, marks }| {
        let mut name = keys.name(point, &[]);
        name.extend(keys.x().and_then(|key| Some(format!("{key} = {}", point.get(key)?))));
        name.extend_from_slice(labels);
        marks[at].iter().map(move |mark| (name.clone(), *mark))
    });
    against(&x_axis.label, x_axis, quantity, Groups::of(marks))
}

fn against(key: &str, x_axis: &Axis, quantity: &Quantity, lines: Groups<Mark>) -> Vec<Chart> {
    let subject = &quantity.axis.label;
    let chart = |(shared, lines): Named<Named<Mark>>| {
        let series = lines.into_iter().enumerate().map(|(look, (name, mut marks))| {
            marks.sort_by(|a, b| a.x.total_cmp(&b.x));
            Series::new(name.join(", "), Style::Joined, Some(look), thinned(&marks).copied())
        });
        let title =
            [format!("{subject} against {key}")].into_iter().chain(shared).collect::<Vec<_>>();
        Chart {
            series: series.collect(),
            ..Chart::new(title.join(", "), x_axis.clone(), quantity.axis.clone())
        }
    };
    panels(lines.0).into_iter().map(chart).collect()
}

pub(super) type Named<T> = (Vec<String>, Vec<T>);

/// Items by name, in the order that the names first came.
pub(super) struct Groups<T>(pub(super) Vec<Named<T>>, HashMap<Vec<String>, usize>);

impl<T> Default for Groups<T> {
    fn default() -> Self {
        Self(Vec::new(), HashMap::new())
    }
}

impl<T> Groups<T> {
    pub(super) fn of(items: impl Iterator<Item = (Vec<String>, T)>) -> Self {
        let mut lines = Self::default();
        items.for_each(|(name, item)| lines.push(name, item));
        lines
    }

    fn push(&mut self, name: Vec<String>, item: T) {
        let place = *self.1.entry(name).or_insert_with_key(|name| {
            self.0.push((name.clone(), Vec::new()));
            self.0.len() - 1
        });
        self.0[place].1.push(item);
    }
}

/// Shares lines out among charts by their leading keys, each chart with what its lines share.
pub(super) fn panels<T>(lines: Vec<Named<T>>) -> Vec<Named<Named<T>>> {
    let depth = lines.iter().map(|(name, _)| name.len()).min().unwrap_or(0);
    let fits = |shared: &usize| {
        let groups = Groups::of(lines.iter().map(|(name, _)| (name[..*shared].to_vec(), ())));
        groups.0.iter().all(|(_, members)| members.len() <= LOOKS)
    };
    let shared = (0..depth).find(fits).unwrap_or(depth.saturating_sub(1));
    let split = |(mut name, items): Named<T>| {
        let own = name.split_off(shared);
        (name, (own, items))
    };
    let mut panels = Vec::new();
    for (name, mut lines) in Groups::of(lines.into_iter().map(split)).0 {
        while !lines.is_empty() {
            panels.push((name.clone(), lines.drain(..lines.len().min(LOOKS)).collect()));
        }
    }
    panels
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::sweep;

    fn drawn(keys: &str) -> Vec<Chart> {
        let sweep = sweep(keys);
        let table = &sweep.tables[0];
        let outcome = |point| {
            let ports = Point::get(point, "ports").unwrap().as_number().unwrap();
            Outcome { point, lines: [([].into(), [(2.0 * ports, Some(0.5))].into())].into() }
        };
        let outcomes: Vec<_> = table.points.iter().map(outcome).collect();
        charts(
            &Keys::of(table),
            (0, &Quantity { column: "y".into(), axis: Axis::new("Y", false) }),
            &outcomes,
        )
    }

    #[test]
    fn each_series_is_a_line_along_the_axis() {
        let [chart] = &drawn("ports = '2..4'\nscale = [1, 2, 5, 10]")[..] else { panic!() };
        let labels: Vec<_> = chart.series.iter().map(|series| series.label.as_str()).collect();
        assert_eq!(labels, ["scale = 1", "scale = 2", "scale = 5", "scale = 10"]);
        assert_eq!(chart.series[1].marks[2], Mark { x: 4.0, y: 8.0, interval: Some(0.5) });
        assert_eq!((chart.x.label.as_str(), chart.x.log), ("Ports", false));
    }

    #[test]
    fn an_axis_with_one_value_gives_way_to_a_key_that_varies() {
        let charts = drawn("ports = 8\nscale = [1, 10, 100]");
        assert_eq!((charts[0].x.label.as_str(), charts[0].x.log), ("Scale", true));
    }

    #[test]
    fn too_many_series_are_shared_out_by_their_first_key() {
        let charts = drawn("ports = '8..10'\nscale = [1, 2, 3]\niterations = [1, 2, 3, 4]");
        assert_eq!(charts.iter().map(|chart| chart.series.len()).collect::<Vec<_>>(), [4, 4, 4]);
        assert_eq!(charts[2].title, "Y against ports, scale = 3");
        assert_eq!(charts[2].series[0].label, "iterations = 1");
    }
}
