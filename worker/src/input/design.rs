//! A table whose rows are points: its cells may be any text, and none of them may be passed over.

use std::path::Path;

use super::number::is_number;
use super::text::read_text;
use super::{InputError, Row, Table, is_value, quoted, write_number};

/// Names, and rows of cells under them, each with its line.
#[derive(Debug)]
pub struct Design {
    /// As written.
    pub names: Vec<String>,
    /// Numbers are spelt plainly, unless they begin with a zero as an id might.
    pub rows: Vec<(usize, Vec<String>)>,
}

impl Design {
    /// Reads it, however a spreadsheet saved it.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        let table = Table::printed(read_text(path)?);
        let refuse = |line, problem: &str| InputError::new(path, line, problem);
        let named = |error: InputError| refuse(error.line, &error.problem);
        if table.names().is_empty() && table.lines().next().is_none() {
            return Err(refuse(None, "is empty"));
        }
        if table.names().iter().all(|name| is_value(name)) {
            return Err(refuse(Some(1), "has no header; name each column's key in the first line"));
        }
        // A column without a name numbers the rows, or is a margin.
        let columns: Vec<_> = table
            .columns()
            .filter(|at| table.names().get(at.index()).is_some_and(|name| !name.is_empty()))
            .collect();
        let mut rows = Vec::new();
        let is_filled = |row: &Row<'_>| row.written().contains(|c: char| !",;\t\" |".contains(c));
        for row in table.lines().filter(is_filled) {
            row.check_quotes().map_err(named)?;
            if !row.fits() {
                let problem = format!(
                    "{} does not have the header's {} cells; correct it or remove it",
                    quoted(row.written()),
                    table.width()
                );
                return Err(refuse(Some(row.line()), &problem));
            }
            let cell = |&column: &_| {
                let text = row.text(column);
                let is_id = text.len() > 1
                    && text.starts_with('0')
                    && text.bytes().all(|byte| byte.is_ascii_digit());
                let number = (is_number(text) && !is_id)
                    .then(|| row.number(column).map_err(named))
                    .transpose()?;
                let is_exact = |number: &f64| {
                    number.abs() < 9e15 || !text.bytes().all(|byte| byte.is_ascii_digit())
                };
                Ok(number.filter(is_exact).map_or(text.to_owned(), plainly))
            };
            rows.push((row.line(), columns.iter().map(cell).collect::<Result<_, InputError>>()?));
        }
        if rows.is_empty() {
            return Err(refuse(None, "has no rows under its header"));
        }
        Ok(Self { names: columns.iter().map(|column| table.name(*column)).collect(), rows })
    }
}

/// As a sweep file's number is passed on.
fn plainly(number: f64) -> String {
    let mut text = String::new();
    let _ = write_number(&mut text, number);
    text
}
