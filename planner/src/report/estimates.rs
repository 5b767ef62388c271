//! The few numbers of each point that are drawn.

use anyhow::Result;
use xsweep_worker::{Point, Row};

use super::MAX_FIGURES;
use super::chart::{Axis, Mark};
use super::curves::{Groups, Quantity, thinned};
use crate::store::collected::Collected;
use crate::store::summary::{Column, Group, Layout, Running};
use crate::sweep::Table;

/// The most lines that one point's labelled rows can make.
const MOST_LINES: usize = 1000;
/// The points whose series are drawn, spread evenly over the sweep.
const MOST_SERIES: usize = 48;

/// A value, which is NaN if there is none, and its interval.
pub(super) type Estimate = (f64, Option<f64>);

/// The labels that some rows share, and their estimate of each quantity.
type Line = (Box<[String]>, Box<[Estimate]>);

/// What is drawn of one point.
pub(super) struct Outcome<'a> {
    pub(super) point: &'a Point,
    pub(super) lines: Box<[Line]>,
}

/// The rows of one point that share their labels and run along a column: each quantity's marks.
pub(super) struct Course<'a> {
    pub(super) point: &'a Point,
    pub(super) labels: Vec<String>,
    pub(super) marks: Vec<Vec<Mark>>,
}

#[derive(Default)]
pub(super) struct Estimates<'a> {
    pub(super) quantities: Vec<Quantity>,
    pub(super) outcomes: Vec<Outcome<'a>>,
    /// In place of those, where a call prints a series: the column that it runs along.
    pub(super) courses: Option<(Axis, Vec<Course<'a>>)>,
    /// What a reader must know of values that are not drawn.
    pub(super) notices: Vec<String>,
}

fn axis(column: &Column) -> Axis {
    Axis::new(&column.name, column.range.is_some_and(|(low, high)| low > 0.0 && high > 1e3 * low))
}

fn estimate(running: &Running) -> Estimate {
    (running.mean().unwrap_or(f64::NAN), running.interval())
}

impl<'a> Estimates<'a> {
    /// For a model that names its plots. Each point's row is then given to [`Estimates::add`].
    pub(super) fn of_plots(table: &Table) -> Self {
        let plots = table.model.plots().iter();
        let quantities = plots.map(|plot| Quantity {
            column: plot.column.into(),
            axis: Axis::new(plot.label, plot.log),
        });
        Self { quantities: quantities.collect(), ..Self::default() }
    }

    pub(super) fn add(&mut self, point: &'a Point, row: &Row) {
        let given = |Quantity { column, .. }: &Quantity| match row.number(column) {
            Some(value) => (value, row.number(&format!("{column}_ci95"))),
            None => (f64::NAN, None),
        };
        self.outcomes.push(Outcome {
            point,
            lines: [([].into(), self.quantities.iter().map(given).collect())].into(),
        });
    }

    /// For a user's program: the means of its summary.
    pub(super) fn of_calls(table: &Table, collected: &Collected<'a>) -> Result<Self> {
        let layout = Layout::of(table, collected)?;
        let place = |name: &str| layout.values.iter().position(|column| column.name == name);
        let is_drawn = |column: &&Column| {
            !column.name.ends_with("_ci95") && !column.name.ends_with("_printed")
        };
        let drawn: Vec<_> = layout.values.iter().filter(is_drawn).take(MAX_FIGURES).collect();
        let places: Vec<_> = drawn
            .iter()
            .filter_map(|column| {
                Some((place(&column.name)?, place(&format!("{}_ci95", column.name))))
            })
            .collect();
        // With one replication, the program's own interval is the only one.
        let estimates = |group: &Group| {
            let one = |&(at, own): &(usize, Option<usize>)| {
                let (mean, interval) = estimate(&group.values[at]);
                (mean, interval.or_else(|| group.values[own?].mean()))
            };
            places.iter().map(one).collect::<Box<[_]>>()
        };
        let along = layout.keys.iter().position(Column::is_numeric);
        let labels = |group: &Group| {
            let keys = layout
                .keys
                .iter()
                .zip(&group.keys)
                .enumerate()
                .filter(|(at, _)| Some(*at) != along);
            keys.map(|(_, (column, text))| format!("{} = {text}", column.name)).collect::<Vec<_>>()
        };
        let (mut outcomes, mut courses, mut count) = (Vec::new(), Vec::new(), 0usize);
        let stride = table.points.len().div_ceil(MOST_SERIES);
        let mut notices = layout.each_summary(table, collected, |summary| {
            let point = summary.point;
            count += 1;
            let Some(along) = along else {
                let lines = summary
                    .groups
                    .iter()
                    .take(MOST_LINES)
                    .map(|group| (labels(group).into(), estimates(group)));
                return outcomes.push(Outcome { point, lines: lines.collect() });
            };
            let lines = Groups::of(summary.groups.iter().map(|group| (labels(group), group))).0;
            for (labels, mut groups) in
                lines.into_iter().take(if (count - 1) % stride == 0 { MOST_SERIES } else { 0 })
            {
                let x = |group: &Group| group.keys[along].trim().parse().unwrap_or(f64::NAN);
                groups.sort_by(|a, b| x(a).total_cmp(&x(b)));
                let mut marks = vec![Vec::new(); places.len()];
                for group in thinned(&groups) {
                    for (marks, (y, interval)) in marks.iter_mut().zip(estimates(group)) {
                        marks.push(Mark { x: x(group), y, interval });
                    }
                }
                courses.push(Course { point, labels, marks });
            }
        })?;
        notices.extend(
            (along.is_some() && stride > 1)
                .then(|| format!("The series of one point in {stride} are drawn.")),
        );
        Ok(Self {
            quantities: drawn
                .iter()
                .map(|column| Quantity { column: column.name.clone(), axis: axis(column) })
                .collect(),
            outcomes,
            courses: along.map(|along| (Axis::new(&layout.keys[along].name, false), courses)),
            notices,
        })
    }
}
