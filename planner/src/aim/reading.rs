//! What a row of results says of one column.

use xsweep_worker::{Cell, Row, student_t95};

/// Ends the name of a column that only judging sees: the skewness of a program's values.
pub(crate) const SKEW: &str = "_skew";

#[derive(Clone, Debug)]
pub(crate) struct Reading {
    pub(crate) cell: Cell,
    /// Infinite where an unstable point leaves the cell empty.
    pub(super) value: Option<f64>,
    pub(crate) half_width: Option<f64>,
    /// What the value stays below, though nothing was seen.
    pub(super) bound: Option<f64>,
    pub(super) skew: Option<f64>,
}

pub(super) fn is_unstable(row: &Row) -> bool {
    row.get("stable") == Some(&Cell::Flag(false))
}

/// The column that holds the standard deviation behind a mean.
fn deviation_of(column: &str) -> Option<String> {
    Some(format!("sd_{}", column.strip_prefix("mean_")?))
}

/// Whether results with these columns can give one of them an interval.
pub(super) fn has_interval(column: &str, columns: &[&str]) -> bool {
    let sources = [Some(format!("{column}_ci95")), deviation_of(column)];
    sources.iter().flatten().any(|source| columns.contains(&source.as_str()))
}

impl Reading {
    pub(super) fn of(row: &Row, column: &str, replications: u64) -> Self {
        let beside = |ending: &str| row.number(&format!("{column}{ending}"));
        let from_deviation = || {
            let error = row.number(&deviation_of(column)?)? / (replications as f64).sqrt();
            (replications > 1).then(|| student_t95(replications - 1) * error)
        };
        let cell = row.get(column).cloned().unwrap_or(Cell::Empty);
        let value = match &cell {
            Cell::Empty if is_unstable(row) => Some(f64::INFINITY),
            Cell::Text(text) => text.trim().parse().ok().filter(|value: &f64| !value.is_nan()),
            cell => cell.as_number(),
        };
        // A program's own interval serves while there is only one call.
        let half_width =
            beside("_ci95").or_else(from_deviation).or_else(|| beside("_ci95_printed"));
        Self { cell, value, half_width, bound: beside("_upper95"), skew: beside(SKEW) }
    }

    /// Whether it counts events, and none has happened.
    pub(super) fn is_unseen(&self) -> bool {
        self.value == Some(0.0) && self.half_width.is_none_or(|width| width == 0.0)
    }
}
