//! From result rows to charts: one value against one key, with a line for each series.

use std::collections::{HashMap, HashSet};

use xsweep_worker::{Cell, Point, Row, Value, student_t95};

use super::chart::{Axis, Chart, Mark, Series, Style};
use super::series::LOOKS;
use crate::sweep::Table;

/// Names on the y axis of one chart.
const MAX_ROWS: usize = 30;

/// A point and the rows of its results, without the parameters.
pub(super) struct Outcome<'a> {
    pub(super) point: &'a Point,
    pub(super) rows: Vec<Row>,
}

impl<'a> Outcome<'a> {
    /// From the rows of a results file, which begin with the parameters and `replications`.
    pub(super) fn new(point: &'a Point, mut rows: Vec<Row>) -> Self {
        let leading = point.values().count() + 1;
        rows.iter_mut().for_each(|row| drop(row.0.drain(..leading)));
        Self { point, rows }
    }
}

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
    /// Result columns of text that tell a point's rows apart.
    labels: Vec<String>,
}

impl<'a> Keys<'a> {
    pub(super) fn of(table: &'a Table, labels: Vec<String>) -> Self {
        let varying: Vec<(&str, Vec<&Value>)> = (table.points[0].values())
            .map(|(key, _)| {
                let mut values: Vec<_> =
                    table.points.iter().filter_map(|point| point.get(key)).collect();
                values.sort_by(|a, b| a.order(b));
                values.dedup();
                (key, values)
            })
            .filter(|(_, values)| values.len() > 1)
            .collect();
        let numeric = varying.iter().filter_map(|(key, values)| {
            Some((*key, values.iter().map(|value| value.as_number()).collect::<Option<Vec<_>>>()?))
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
        Self { series: series.collect(), x, labels }
    }

    /// The `key = value` of everything that tells this row's series from the others.
    fn name(&self, point: &Point, row: &Row) -> Vec<String> {
        let keys =
            self.series.iter().filter_map(|key| Some(format!("{key} = {}", point.get(key)?)));
        let labels =
            self.labels.iter().filter_map(|label| Some(format!("{label} = {}", row.get(label)?)));
        keys.chain(labels).collect()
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

/// The charts of one quantity: several where there are more series than one can tell apart.
pub(super) fn charts(keys: &Keys<'_>, quantity: &Quantity, outcomes: &[Outcome<'_>]) -> Vec<Chart> {
    let mut lines = Groups::default();
    for Outcome { point, rows } in outcomes {
        let x = keys.x.as_ref().and_then(|(key, _)| point.get(key)?.as_number()).unwrap_or(0.0);
        let groups = Groups::of(rows.iter().map(|row| (keys.name(point, row), row)));
        for (name, rows) in groups.0 {
            // A missing value stays, so that it breaks the line and the series keeps its look.
            let (y, interval) = estimate(&rows, &quantity.column).unwrap_or((f64::NAN, None));
            lines.push(name, Mark { x, y, interval });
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
    let chart = |(shared, lines): Named<Named<Mark>>| {
        let series = lines.into_iter().enumerate().map(|(look, (name, mut marks))| {
            marks.sort_by(|a, b| a.x.total_cmp(&b.x));
            Series::new(name.join(", "), Style::Joined, Some(look), marks)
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

/// A value and its interval: as given for one row, and else from the spread of the replications.
fn estimate(rows: &[&Row], column: &str) -> Option<(f64, Option<f64>)> {
    if let [row] = rows {
        return Some((row.number(column)?, row.number(&format!("{column}_ci95"))));
    }
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let replications = rows.chunk_by(|a, b| a.get("replication") == b.get("replication"));
    let means: Vec<_> = replications
        .map(|rows| mean(&rows.iter().filter_map(|row| row.number(column)).collect::<Vec<_>>()))
        .filter(|mean| mean.is_finite())
        .collect();
    let (overall, count) = (mean(&means), means.len() as f64);
    let variance = means.iter().map(|one| (one - overall).powi(2)).sum::<f64>() / (count - 1.0);
    let interval =
        (count > 1.0).then(|| student_t95(means.len() as u64 - 1) * (variance / count).sqrt());
    overall.is_finite().then_some((overall, interval))
}

/// For a model that names no plots: its columns of numbers, and those of text that label rows.
pub(super) fn printed_columns(outcomes: &[Outcome<'_>]) -> (Vec<Quantity>, Vec<String>) {
    let rows = || outcomes.iter().flat_map(|outcome| &outcome.rows);
    let (mut quantities, mut labels) = (Vec::new(), Vec::new());
    let several_rows = |outcome: &Outcome<'_>| {
        outcome.rows.windows(2).any(|pair| pair[0].get("replication") == pair[1].get("replication"))
    };
    let needs_labels = outcomes.iter().any(several_rows);
    for (column, _) in rows().next().map_or(&[][..], |row| &row.0) {
        let cells =
            || rows().filter_map(|row| row.get(column)).filter(|cell| **cell != Cell::Empty);
        let numbers: Vec<_> = cells().filter_map(Cell::as_number).collect();
        if column == "replication" || column.ends_with("_ci95") || column.ends_with("_printed") {
            continue;
        } else if 2 * numbers.len() > cells().count() {
            let (low, high) = numbers
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &n| (low.min(n), high.max(n)));
            let axis = Axis::new(column, low > 0.0 && high > 1e3 * low);
            quantities.push(Quantity { column: column.clone(), axis });
        } else if needs_labels
            && cells().map(Cell::to_string).collect::<HashSet<_>>().len() <= LOOKS
        {
            labels.push(column.clone());
        }
    }
    (quantities, labels)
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
            Outcome { point, rows: vec![Row::default().with("y", 2.0 * ports).with("y_ci95", 0.5)] }
        };
        let outcomes: Vec<_> = table.points.iter().map(outcome).collect();
        charts(
            &Keys::of(table, Vec::new()),
            &Quantity { column: "y".into(), axis: Axis::new("Y", false) },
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

    #[test]
    fn the_interval_counts_replications_and_not_rows() {
        let rows = [(0u32, 0.0), (0, 2.0), (1, 2.0), (2, 3.0)];
        let rows = rows
            .map(|(replication, y)| Row::default().with("replication", replication).with("y", y));
        let (mean, interval) = estimate(&rows.each_ref(), "y").unwrap();
        assert_eq!(mean, 2.0);
        // The means 1, 2 and 3 have a deviation of 1, and t is 4.303 for two degrees of freedom.
        assert!((interval.unwrap() - 4.303 / 3f64.sqrt()).abs() < 1e-3);
    }
}
