//! Boiling each point's rows down to the few numbers that are drawn.

use std::collections::HashSet;

use xsweep_worker::{Cell, Point, Row, student_t95};

use super::chart::Axis;
use super::curves::Quantity;
use super::series::LOOKS;

/// The most lines that one point's labelled rows can make.
const MOST_LINES: usize = 1000;

/// A value, which is NaN if there is none, and its interval.
pub(super) type Estimate = (f64, Option<f64>);

/// The labels that some rows share, and their estimate of each quantity.
type Line = (Box<[String]>, Box<[Estimate]>);

/// What is drawn of one point.
pub(super) struct Outcome<'a> {
    pub(super) point: &'a Point,
    pub(super) lines: Box<[Line]>,
}

/// One column of one line: as given for one row, and else from the spread of the replications.
#[derive(Clone, Default)]
struct Running {
    first_interval: Option<f64>,
    rows: u64,
    /// The sum and the count of the latest replication's values.
    latest: (f64, f64),
    /// The count, mean and squared deviations of the earlier replications' means.
    means: (f64, f64, f64),
    has_infinite: bool,
}

impl Running {
    fn end_replication(&mut self) {
        let ((sum, values), (count, mean, squares)) =
            (std::mem::take(&mut self.latest), &mut self.means);
        if values > 0.0 {
            let step = sum / values - *mean;
            *count += 1.0;
            *mean += step / *count;
            *squares += step * (sum / values - *mean);
        }
    }

    fn estimate(mut self) -> Estimate {
        self.end_replication();
        let (count, mean, squares) = self.means;
        let spread = || student_t95(count as u64 - 1) * (squares / (count - 1.0) / count).sqrt();
        let interval =
            if self.rows == 1 { self.first_interval } else { (count > 1.0).then(spread) };
        if count == 0.0 || self.has_infinite { (f64::NAN, None) } else { (mean, interval) }
    }
}

/// Takes the rows of one point after another.
pub(super) struct Estimator<'a, 'q> {
    quantities: &'q [Quantity],
    labels: &'q [String],
    outcomes: Vec<Outcome<'a>>,
    point: Option<&'a Point>,
    /// Of that point: each line's labels, its latest replication and its columns.
    lines: Vec<(Vec<String>, Option<Cell>, Vec<Running>)>,
    /// For each quantity, its infinite values and those that are no numbers.
    odd: Vec<(u64, u64)>,
}

fn is_infinite(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if text.trim().parse().is_ok_and(f64::is_infinite))
}

impl<'a, 'q> Estimator<'a, 'q> {
    pub(super) fn new(quantities: &'q [Quantity], labels: &'q [String]) -> Self {
        let (outcomes, lines) = Default::default();
        Self {
            quantities,
            labels,
            outcomes,
            point: None,
            lines,
            odd: vec![(0, 0); quantities.len()],
        }
    }

    pub(super) fn add(&mut self, point: &'a Point, row: &Row) {
        if self.point.is_none_or(|known| !std::ptr::eq(known, point)) {
            self.end_point();
            self.point = Some(point);
        }
        let label = |label: &String| Some(format!("{label} = {}", row.get(label)?));
        let labels: Vec<_> = self.labels.iter().filter_map(label).collect();
        let at = self.lines.iter().position(|line| line.0 == labels).unwrap_or(self.lines.len());
        if at == self.lines.len() && at < MOST_LINES {
            self.lines.push((labels, None, vec![Running::default(); self.quantities.len()]));
        }
        let Some((_, replication, columns)) = self.lines.get_mut(at) else { return };
        if replication.as_ref() != row.get("replication") {
            columns.iter_mut().for_each(Running::end_replication);
            *replication = row.get("replication").cloned();
        }
        for ((Quantity { column, .. }, running), odd) in
            self.quantities.iter().zip(columns).zip(&mut self.odd)
        {
            running.rows += 1;
            if running.rows == 1 {
                running.first_interval = row.number(&format!("{column}_ci95"));
            }
            match row.number(column) {
                Some(value) => running.latest = (running.latest.0 + value, running.latest.1 + 1.0),
                None if row.get(column).is_some_and(is_infinite) => {
                    (running.has_infinite, odd.0) = (true, odd.0 + 1);
                }
                None => odd.1 += u64::from(replication.is_some()),
            }
        }
    }

    fn end_point(&mut self) {
        let line = |(labels, _, columns): (Vec<String>, _, Vec<Running>)| {
            (labels.into(), columns.into_iter().map(Running::estimate).collect())
        };
        let lines = self.lines.drain(..).map(line).collect();
        self.outcomes.extend(self.point.map(|point| Outcome { point, lines }));
    }

    /// The outcomes, and what a reader must know of values that are in no mean.
    pub(super) fn finish(mut self) -> (Vec<Outcome<'a>>, Vec<String>) {
        self.end_point();
        let mut notices = Vec::new();
        for (Quantity { column, .. }, (infinite, others)) in self.quantities.iter().zip(self.odd) {
            let rows = |count| crate::text::counted(count, "row");
            notices.extend((infinite > 0).then(|| {
                format!("{column} is infinite in {}. A point with such a row has no mean, and is not drawn.", rows(infinite))
            }));
            notices.extend((others > 0).then(|| {
                format!(
                    "{column} is empty or no number in {}, which the means leave out.",
                    rows(others)
                )
            }));
        }
        (self.outcomes, notices)
    }
}

/// What the columns hold, for a model that names no plots.
#[derive(Default)]
pub(super) struct Survey {
    columns: Vec<Column>,
    /// Whether any call printed more than one row.
    pub(super) needs_labels: bool,
}

#[derive(Default)]
struct Column {
    name: String,
    filled: u64,
    numbers: u64,
    range: Option<(f64, f64)>,
    /// Its texts, until they are too many to be labels.
    texts: HashSet<String>,
}

impl Survey {
    /// For a row without its parameters. The first row's columns are those that count.
    pub(super) fn add(&mut self, row: &Row) {
        if self.columns.is_empty() {
            let is_own = |name: &&String| {
                !["replication", "outdated"].contains(&name.as_str())
                    && !name.ends_with("_ci95")
                    && !name.ends_with("_printed")
            };
            let names = row.0.iter().map(|(name, _)| name).filter(is_own);
            self.columns =
                names.map(|name| Column { name: name.clone(), ..Column::default() }).collect();
        }
        for column in &mut self.columns {
            let Some(cell) = row.get(&column.name).filter(|cell| **cell != Cell::Empty) else {
                continue;
            };
            column.filled += 1;
            column.numbers += u64::from(cell.as_number().is_some() || is_infinite(cell));
            if let Some(number) = cell.as_number() {
                let (low, high) = column.range.unwrap_or((number, number));
                column.range = Some((low.min(number), high.max(number)));
            }
            if column.texts.len() <= LOOKS {
                column.texts.insert(cell.to_string());
            }
        }
    }

    /// The columns of numbers, and those of text that label a call's rows.
    pub(super) fn finish(self) -> (Vec<Quantity>, Vec<String>) {
        let (mut quantities, mut labels) = (Vec::new(), Vec::new());
        for Column { name, filled, numbers, range, texts } in self.columns {
            if 2 * numbers > filled {
                let axis = Axis::new(
                    &name,
                    range.is_some_and(|(low, high)| low > 0.0 && high > 1e3 * low),
                );
                quantities.push(Quantity { column: name, axis });
            } else if self.needs_labels && texts.len() <= LOOKS {
                labels.push(name);
            }
        }
        (quantities, labels)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(rows: &[(u32, &str)]) -> (Estimate, Vec<String>) {
        let point = Point::parse("crossbar_drain", "ports=2").unwrap();
        let quantities = [Quantity { column: "y".into(), axis: Axis::new("y", false) }];
        let mut estimator = Estimator::new(&quantities, &[]);
        for &(replication, y) in rows {
            estimator.add(&point, &Row::default().with("replication", replication).with("y", y));
        }
        let (outcomes, notices) = estimator.finish();
        (outcomes[0].lines[0].1[0], notices)
    }

    #[test]
    fn the_interval_counts_replications_and_not_rows() {
        let ((mean, interval), notices) = estimate(&[(0, "0"), (0, "2"), (1, "2"), (2, "3")]);
        assert_eq!((mean, notices.len()), (2.0, 0));
        // The means 1, 2 and 3 have a deviation of 1, and t is 4.303 for two degrees of freedom.
        assert!((interval.unwrap() - 4.303 / 3f64.sqrt()).abs() < 1e-3);
    }

    #[test]
    fn no_value_is_left_out_of_a_mean_in_silence() {
        let ((mean, _), notices) = estimate(&[(0, "1"), (1, "inf"), (2, "3")]);
        assert!(mean.is_nan() && notices[0].contains("infinite in 1 row"), "{notices:?}");
        let ((mean, _), notices) = estimate(&[(0, "1"), (1, "nan"), (2, "3"), (3, "")]);
        assert!(mean == 2.0 && notices[0].contains("no number in 2 rows"), "{notices:?}");
    }
}
