//! Reads text and tables as people save them.
//!
//! Encodings, line ends, separators and decimal marks are detected. Where a file can be read in
//! two ways, the error names the line and the remedy.

mod design;
mod heading;
mod lines;
mod mistyped;
mod number;
mod omissions;
mod printed;
mod records;
mod row;
mod shape;
pub(crate) mod spelling;
mod table;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod units;

use std::path::Path;

#[doc(hidden)]
pub use design::Design;
pub use lines::LineIndex;
#[doc(hidden)]
pub use mistyped::explain_toml;
pub(crate) use number::{is_value, spell_plainly, write_number};
pub use row::Row;
pub use table::{Column, Layout, Table};
pub use text::read_text;
#[doc(hidden)]
pub use text::read_toml;
pub(crate) use text::{read_clean, tidy};

/// A file that cannot be read as what it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{file}{}: {problem}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
#[non_exhaustive]
pub struct InputError {
    /// The file's name.
    pub file: String,
    /// The line at fault, counted from 1.
    pub line: Option<usize>,
    /// What is wrong, and the remedy.
    pub problem: String,
}

impl InputError {
    /// A problem with `file`, at `line` if it has one.
    pub fn new(file: &Path, line: Option<usize>, problem: impl ToString) -> Self {
        Self { file: file.display().to_string(), line, problem: problem.to_string() }
    }
}

/// A user's text for a message: short, on one line, and without terminal codes.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 60;
    let visible = |c: char| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c };
    let shown: String = text.chars().take(MAX_CHARS).map(visible).collect();
    let more = if text.chars().nth(MAX_CHARS).is_some() { "..." } else { "" };
    format!("`{shown}{more}`")
}
