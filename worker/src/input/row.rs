//! One row of a table, and the values in it.

use std::borrow::Cow;

use super::number::{BadDuration, Mark, duration, is_number, is_value, respell};
use super::records::{Cells, Position, Records};
use super::{Column, InputError, Table, quoted};

/// One row of data.
#[derive(Debug)]
pub struct Row<'a> {
    pub(super) table: &'a Table,
    pub(super) at: Position,
    pub(super) cells: Cells<'a>,
}

impl Row<'_> {
    /// The row's line in its file, from 1.
    pub fn line(&self) -> usize {
        self.at.line
    }

    /// A cell without its quotes and the spaces around it.
    pub fn text(&self, column: Column) -> &str {
        self.cells.get(column.index()).map_or("", |cell| cell)
    }

    /// A cell as a finite number.
    pub fn number(&self, column: Column) -> Result<f64, InputError> {
        let number =
            self.plain_number(column)?.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| self.not_a(column, "a number"))
    }

    /// As [`Row::number`], but an empty cell is `None`.
    pub fn optional_number(&self, column: Column) -> Result<Option<f64>, InputError> {
        (!self.text(column).is_empty()).then(|| self.number(column)).transpose()
    }

    /// A cell as a whole number that is not negative.
    pub fn count(&self, column: Column) -> Result<u64, InputError> {
        if let Ok(count) = self.plain_number(column)?.parse() {
            return Ok(count);
        }
        let number = self.number(column)?;
        if number.fract() == 0.0 && (0.0..u64::MAX as f64).contains(&number) {
            Ok(number as u64)
        } else {
            Err(self.not_a(column, "a whole number of zero or more"))
        }
    }

    /// A cell as seconds. A bare number is in the column's unit, or else in seconds.
    pub fn seconds(&self, column: Column) -> Result<f64, InputError> {
        if is_number(self.text(column)) {
            return Ok(self.number(column)? * self.table.seconds_per_unit(column)?.unwrap_or(1.0));
        }
        duration(self.text(column)).map_err(|problem| match problem {
            BadDuration::TwoFields => self.error(format!(
                "{} may be hours and minutes, or minutes and seconds; write all three, as in 01:02:03",
                quoted(self.text(column))
            )),
            BadDuration::Unknown => self.not_a(column, "a time such as 12.5, 01:02:03 or 1m30s"),
        })
    }

    /// Refuses a quoted cell whose later lines would be rows of the table.
    pub(super) fn check_swallowed(&self) -> Result<(), InputError> {
        let is_row = |line: &str| {
            let (mut cells, width) = (Cells::new(), self.table.width());
            Records::new(line, self.table.shape.style, Position::START).next_into(&mut cells);
            cells.len() == width && cells.iter().any(|cell| is_value(cell))
        };
        let swallows =
            |cell: &Cow<'_, str>| cell.contains('\n') && cell.lines().skip(1).all(is_row);
        if self.cells.iter().any(swallows) { Err(self.open_quote()) } else { Ok(()) }
    }

    pub(super) fn open_quote(&self) -> InputError {
        self.error("a quote opens here, and would swallow the rows below; close it on this line")
    }

    /// An error that names this row's line.
    pub fn error(&self, problem: impl ToString) -> InputError {
        self.table.error_at(Some(self.at.line), problem)
    }

    fn not_a(&self, column: Column, expected: &str) -> InputError {
        let name = self.table.name(column);
        self.error(match self.text(column) {
            "" => format!("{name} is empty; fill it in or remove the row"),
            cell if cell.strip_prefix('#').is_some_and(is_number) => {
                format!("{name} is {}; to leave the row out, put a space after the #", quoted(cell))
            }
            cell => format!(
                "{name} is {}, which is not {expected}; correct it or remove the row",
                quoted(cell)
            ),
        })
    }

    /// A cell with a decimal point and no thousands separators, if it is a number at all.
    pub(super) fn plain_number(&self, column: Column) -> Result<Cow<'_, str>, InputError> {
        let cell = self.text(column);
        let is_plain =
            cell.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-' | b'+' | b'e' | b'E'));
        let may_be_grouped = cell.len() >= 5 && cell.as_bytes()[cell.len() - 4] == b'.';
        let mark = |written| self.table.decimal_mark(column, written);
        if is_plain
            && !cell
                .get(1..)
                .is_some_and(|rest| rest.contains(['-', '+']) && !rest.contains(['e', 'E']))
            && cell.matches('.').count() < 2
            && (!may_be_grouped || mark(Mark::Point) == Some(Mark::Point))
        {
            return Ok(cell.into());
        }
        match (respell(cell, Mark::Point), respell(cell, Mark::Comma)) {
            (Some(point), Some(comma)) if point != comma => {
                match mark(if point.contains('.') { Mark::Point } else { Mark::Comma }) {
                    Some(Mark::Point) => Ok(point.into()),
                    Some(Mark::Comma) => Ok(comma.into()),
                    None => Err(self.error(format!(
                        "{} may mean {point} or {comma}, and the other numbers do not tell; write \
                         them without thousands separators and with more or fewer than three decimals",
                        quoted(cell)
                    ))),
                }
            }
            (point, comma) => Ok(point.or(comma).map_or(cell.into(), Cow::Owned)),
        }
    }
}
