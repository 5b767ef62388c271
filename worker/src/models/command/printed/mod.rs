//! What a program printed: a table, labelled values, or JSON objects.
//!
//! Values are kept as the text that was printed, so no digit is lost or added. Only numbers that
//! other programs could not read, such as `0.125D+02` and `12,5`, are spelt anew.

mod json;
mod labels;
mod table;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::HashSet;

use serde::{Deserialize, Serialize};

pub(super) use self::json::members;
use crate::input::{quoted, tidy};

const MAX_COLUMNS: usize = 1000;
const EXPECTED: &str = "print CSV with a header, lines such as `delay: 12.5`, or one JSON object \
                        a line; or say under [command.columns] which numbers to take";

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Printed {
    pub(super) columns: Vec<String>,
    /// As CSV, since a string for each value would take ten times the memory.
    rows: String,
    /// What was passed over or guessed at, as the end of a sentence that begins with the program.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) remark: Option<String>,
}

/// Gathers the rows of a [`Printed`].
struct Builder {
    columns: Vec<String>,
    rows: csv::Writer<Vec<u8>>,
}

/// The first line that was passed over, and how many were.
#[derive(Default)]
struct Skipped(String, usize);

impl Skipped {
    /// Comments and ruled lines say nothing.
    fn add(&mut self, line: &str) {
        let line = line.trim();
        if line.contains(char::is_alphanumeric) && !line.starts_with("# ") {
            if self.1 == 0 {
                self.0 = quoted(line);
            }
            self.1 += 1;
        }
    }
}

impl Printed {
    /// The error completes a sentence that begins with the program's name.
    pub(super) fn parse(stdout: &str) -> Result<Self, String> {
        let text = tidy(without_colours(stdout).into_owned());
        if text.lines().all(|line| line.trim().is_empty() || line.starts_with("# ")) {
            Err(format!("printed nothing; {EXPECTED}"))
        } else if json::is_json(&text) {
            json::parse(&text)
        } else {
            labels::parse(&text).unwrap_or_else(|| table::parse(text))
        }
    }

    pub(super) fn of_row(columns: Vec<String>, values: &[String]) -> Result<Self, String> {
        let mut printed = Builder::new(columns)?;
        printed.push(values);
        Ok(printed.finish(Skipped::default()))
    }

    /// Whether it has just these columns, in any order.
    pub(super) fn has_columns(&self, columns: &[String]) -> bool {
        self.columns == columns
            || (self.columns.len() == columns.len()
                && columns.iter().all(|name| self.columns.contains(name)))
    }

    pub(super) fn forget_rows(&mut self) {
        self.rows = String::new();
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = csv::StringRecord> {
        let mut reader = csv::ReaderBuilder::new();
        reader.has_headers(false).from_reader(self.rows.as_bytes()).into_records().flatten()
    }
}

pub(super) fn without_colours(text: &str) -> Cow<'_, str> {
    let Some((first, rest)) = text.split_once("\x1b[") else { return text.into() };
    let after_code = |part| {
        let rest = str::trim_start_matches(part, |c: char| c.is_ascii_digit() || c == ';');
        rest.strip_prefix(['m', 'K']).unwrap_or(rest)
    };
    [first].into_iter().chain(rest.split("\x1b[").map(after_code)).collect()
}

impl Builder {
    fn push(&mut self, values: &[impl AsRef<str>]) {
        let written = self.rows.write_record(values.iter().map(AsRef::as_ref));
        written.expect("rows of one length can be written to memory");
    }

    fn finish(self, Skipped(first, count): Skipped) -> Printed {
        let bytes = self.rows.into_inner().expect("memory can be written to");
        let more = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
        let remark = (count > 0).then(|| {
            format!("printed lines that are no part of its table, and were skipped: {first}{more}")
        });
        Printed {
            columns: self.columns,
            rows: String::from_utf8_lossy(&bytes).into_owned(),
            remark,
        }
    }

    fn new(columns: Vec<String>) -> Result<Self, String> {
        let mut seen = HashSet::new();
        if !(1..=MAX_COLUMNS).contains(&columns.len()) {
            Err(format!("printed {} columns; from 1 to {MAX_COLUMNS} are allowed", columns.len()))
        } else if let Some(position) = columns.iter().position(String::is_empty) {
            Err(format!("printed no name for column {}; {EXPECTED}", position + 1))
        } else if let Some(name) = columns.iter().find(|name| !seen.insert(*name)) {
            Err(format!("printed two columns called {}; rename one", quoted(name)))
        } else {
            Ok(Self { columns, rows: csv::Writer::from_writer(Vec::new()) })
        }
    }
}

/// Column names for a message.
pub(super) fn list(columns: &[String]) -> String {
    const MAX_LISTED: usize = 20;
    let names: Vec<_> = columns.iter().take(MAX_LISTED).map(|name| quoted(name)).collect();
    names.join(", ") + if columns.len() > MAX_LISTED { " and more" } else { "" }
}
