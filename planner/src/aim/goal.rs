//! What `until` and `find` ask for.

use std::fmt;

use xsweep_worker::units::parse_number;
use xsweep_worker::{Cell, Model, nearest};

use super::reading::has_interval;
use crate::text::short;

/// The most that a point may take under `until`, if `replications` does not say.
const USUAL_CAP: u64 = 100_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Goal {
    pub(crate) until: Vec<Precision>,
    pub(crate) find: Option<Find>,
}

/// The half-width that a column's 95% interval may have.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Precision {
    pub(crate) column: String,
    pub(super) width: f64,
    /// Whether `width` is a share of the estimate.
    pub(super) is_share: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Find {
    pub(crate) key: String,
    /// The keys that vary in step with it.
    pub(crate) companions: Vec<String>,
    pub(crate) is_largest: bool,
    pub(crate) condition: Condition,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Condition {
    pub(crate) column: String,
    sign: &'static str,
    /// As it was written.
    text: String,
    number: Option<f64>,
}

impl Goal {
    pub(crate) fn is_empty(&self) -> bool {
        self.until.is_empty() && self.find.is_none()
    }

    pub(crate) fn default_replications(&self) -> u64 {
        if self.until.is_empty() { 1 } else { USUAL_CAP }
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = &str> {
        let searched = self.find.iter().map(|find| find.condition.column.as_str());
        self.until.iter().map(|precision| precision.column.as_str()).chain(searched)
    }
}

/// A number, and whether it was a percentage.
fn number(text: &str) -> Option<(f64, bool)> {
    match text.trim().strip_suffix('%') {
        Some(percent) => Some((parse_number(percent.trim()).ok()? / 100.0, true)),
        None => Some((parse_number(text.trim()).ok()?, false)),
    }
}

/// Refuses a column that a built-in model lacks. A program's are known only from its calls.
fn check_column(model: &Model, column: &str, needs_interval: bool) -> Result<(), String> {
    let columns = model.columns();
    let general = match column.split('.').collect::<Vec<_>>()[..] {
        ["count", _, ..] => "count.NAME".to_owned(),
        [group, _, member] => format!("{group}.NAME.{member}"),
        _ => column.to_owned(),
    };
    if model.properties().open_columns {
        Ok(())
    } else if !columns.contains(&general.as_str()) {
        let hint = nearest(column, columns.iter().copied()).unwrap_or_default();
        Err(format!("is no result column of {}; did you mean `{hint}`?", model.name()))
    } else if needs_interval && !has_interval(&general, columns) {
        let others: Vec<_> =
            columns.iter().copied().filter(|own| has_interval(own, columns)).collect();
        Err(format!("has no interval; choose among {}", others.join(", ")))
    } else {
        Ok(())
    }
}

impl Precision {
    pub(crate) fn parse(model: &Model, column: &str, text: &str) -> Result<Self, String> {
        check_column(model, column, true)?;
        match number(text) {
            Some((width, is_share)) if width > 0.0 && (!is_share || width < 1.0) => {
                Ok(Self { column: column.to_owned(), width, is_share })
            }
            _ => Err(format!(
                "`{text}` is no precision; write a share below 100% such as \"1%\", or a half-width above 0 such as 0.001"
            )),
        }
    }

    /// The half-width that an estimate may have.
    pub(super) fn allowed(&self, estimate: f64) -> f64 {
        if self.is_share { self.width * estimate.abs() } else { self.width }
    }

    /// A half-width in the terms of this precision.
    pub(super) fn tell(&self, half_width: f64, estimate: f64) -> String {
        match self.is_share {
            true => format!("±{}%", short(100.0 * half_width / estimate.abs(), 3)),
            false => format!("±{}", short(half_width, 3)),
        }
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} within {}", self.column, self.tell(self.width, 1.0))
    }
}

impl Condition {
    pub(crate) fn parse(model: &Model, written: &str) -> Result<Self, String> {
        let plain = written.replace('≤', "<=").replace('≥', ">=").replace("==", "=");
        let refuse = || {
            format!(
                "`{written}` is no condition; write one column, one of <= < >= > = != and a value, as in \"loss <= 1e-9\""
            )
        };
        let is_sign = |c: char| "<>=!".contains(c);
        let (column, rest) = plain.split_at(plain.find(is_sign).ok_or_else(refuse)?);
        let sign =
            ["<=", ">=", "!=", "<", ">", "="].into_iter().find(|sign| rest.starts_with(sign));
        let sign = sign.ok_or_else(refuse)?;
        let (column, text) = (column.trim(), rest[sign.len()..].trim().trim_matches(['"', '\'']));
        let number = number(text).map(|(number, _)| number);
        if column.is_empty() || text.is_empty() || text.contains(is_sign) {
            return Err(refuse());
        }
        let is_own = model.properties().open_columns;
        let column =
            if is_own || column.contains('.') { column.into() } else { column.to_lowercase() };
        check_column(model, &column, false)
            .map_err(|problem| format!("`{written}`: `{column}` {problem}"))?;
        let is_flag = ["true", "false"].contains(&text.to_lowercase().as_str());
        let is_equality = matches!(sign, "=" | "!=");
        match number {
            _ if !is_own && column == "stable" && !(is_flag && is_equality) => {
                Err(format!("`{written}`: write \"stable = true\" or \"stable = false\""))
            }
            None if !is_equality || (!is_own && column != "stable") => {
                Err(format!("`{written}`: `{text}` is no number"))
            }
            _ => Ok(Self { column, sign, text: text.to_owned(), number }),
        }
    }

    /// The number that it compares with, unless it only asks for equality.
    pub(crate) fn threshold(&self) -> Option<f64> {
        self.number.filter(|_| self.sign.starts_with(['<', '>']))
    }

    pub(super) fn holds_at(&self, value: f64) -> bool {
        self.number.is_some_and(|number| match self.sign {
            "<=" => value <= number,
            "<" => value < number,
            ">=" => value >= number,
            ">" => value > number,
            sign => (value == number) == (sign == "="),
        })
    }

    pub(super) fn holds(&self, cell: &Cell, value: Option<f64>) -> bool {
        match self.number {
            Some(_) => value.is_some_and(|value| self.holds_at(value)),
            None => cell.to_string().eq_ignore_ascii_case(&self.text) == (self.sign == "="),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.column, self.sign, self.text)
    }
}

impl Find {
    /// Whether a key changes along the search.
    pub(crate) fn varies(&self, key: &str) -> bool {
        self.key == key || self.companions.iter().any(|own| own == key)
    }
}

impl fmt::Display for Find {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = if self.is_largest { "largest" } else { "smallest" };
        write!(f, "the {end} {} where {}", self.key, self.condition)
    }
}
