//! What a model reports: cells, rows and figures, as plain data.

use std::fmt;

use super::value::Value;
use crate::input::write_number;

/// One field of a result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cell {
    /// Not estimated.
    Empty,
    /// An exact count.
    Count(u128),
    /// An estimate, written with nine significant digits.
    Real(f64),
    /// A number to be written in full.
    Exact(f64),
    /// Text. Whoever writes it to CSV or HTML has to keep it text.
    Text(String),
    /// True or false.
    Flag(bool),
}

impl Cell {
    /// The number in this cell, also where it is text that reads as one.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Count(count) => Some(*count as f64),
            Self::Real(number) | Self::Exact(number) => Some(*number),
            Self::Text(text) => text.trim().parse().ok(),
            Self::Empty | Self::Flag(_) => None,
        }
        .filter(|number| number.is_finite())
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(count) => write!(f, "{count}"),
            Self::Real(real) if real.is_finite() => {
                write_number(f, format!("{real:.8e}").parse().unwrap_or(*real))
            }
            Self::Exact(number) => write_number(f, *number),
            Self::Empty | Self::Real(_) => Ok(()),
            Self::Text(text) => f.write_str(text),
            Self::Flag(flag) => write!(f, "{flag}"),
        }
    }
}

macro_rules! cell_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Cell {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
cell_from!(u32 => Count, u64 => Count, u128 => Count, f64 => Real, bool => Flag);
cell_from!(String => Text, &str => Text);

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

impl From<&Value> for Cell {
    fn from(value: &Value) -> Self {
        match value {
            Value::Number(number) => Self::Exact(*number),
            other => Self::Text(other.to_string()),
        }
    }
}

/// Named cells in column order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row(pub Vec<(String, Cell)>);

impl Row {
    /// Appends a column.
    pub fn with(mut self, column: impl Into<String>, cell: impl Into<Cell>) -> Self {
        self.0.push((column.into(), cell.into()));
        self
    }

    /// The cell of a column.
    pub fn get(&self, column: &str) -> Option<&Cell> {
        self.0.iter().find(|(name, _)| name == column).map(|(_, cell)| cell)
    }

    /// The number in a column.
    pub fn number(&self, column: &str) -> Option<f64> {
        self.get(column)?.as_number()
    }
}

/// A picture of one point, for the report to draw.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Figure {
    /// Its heading.
    pub title: String,
    /// What x is, with its unit.
    pub x_label: String,
    /// What y is, with its unit.
    pub y_label: String,
    /// Whether x is logarithmic.
    pub log_x: bool,
    /// Whether y is logarithmic.
    pub log_y: bool,
    /// What to draw.
    pub lines: Vec<Line>,
}

/// One line of a [`Figure`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Line {
    /// Its name in the legend, or nothing.
    pub label: String,
    /// Its (x, y) pairs.
    pub points: Vec<(f64, f64)>,
}

/// What the reader of a row should know: for each, a few words for its `note` column, and the rest.
#[derive(Debug, Default)]
pub(crate) struct Notes(Vec<(&'static str, String)>);

impl Notes {
    pub(crate) fn add(&mut self, short: &'static str, rest: impl Into<String>) {
        self.0.push((short, rest.into()));
    }

    pub(crate) fn cell(&self) -> Cell {
        let notes: Vec<_> = self.0.iter().map(|(short, _)| *short).collect();
        (!notes.is_empty()).then(|| notes.join("; ")).into()
    }

    pub(crate) fn remarks(&self) -> Vec<String> {
        self.0.iter().map(|(short, rest)| format!("{short}: {rest}")).collect()
    }
}
