//! From text to rows of cells, for a known separator.
//!
//! The `csv` crate is not used here because it cannot split at runs of spaces, and takes a quote
//! after a space as a part of the cell.

use std::borrow::Cow;

use super::number::{is_spreadsheet_error, is_value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Tab,
    Semicolon,
    Bar,
    Comma,
    /// Any run of spaces and tabs.
    Spaces,
    /// Two spaces or more, so that a cell may hold single ones.
    Aligned,
    /// One cell a line.
    None,
}

impl Separator {
    pub(super) fn byte(self) -> Option<u8> {
        match self {
            Self::Tab => Some(b'\t'),
            Self::Semicolon => Some(b';'),
            Self::Bar => Some(b'|'),
            Self::Comma => Some(b','),
            Self::Spaces | Self::Aligned | Self::None => None,
        }
    }

    pub(super) fn is_spaces(self) -> bool {
        matches!(self, Self::Spaces | Self::Aligned)
    }
}

/// Which lines that begin with a comment's mark are rows all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Marked {
    /// Those that begin with a spreadsheet's error.
    Errors,
    /// Also those with a label such as `#1` before their values.
    Labels,
    /// All but those that begin with `# `, as in what a program prints. Rows may be empty there.
    All,
}

/// How a text divides into rows and cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Style {
    pub(super) separator: Separator,
    pub(super) marked: Marked,
}

/// A place in the text, at the start of a line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    pub(super) offset: usize,
    pub(super) line: usize,
}

impl Position {
    pub(super) const START: Self = Self { offset: 0, line: 1 };
}

pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

/// The number of cells, less the empty ones at the end.
pub(super) fn filled(cells: &[Cow<'_, str>]) -> usize {
    cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// The text after the mark of a line that begins like a comment, or `None` for any other line.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start_matches([' ', '\t']);
    let mark = ["#", "%", "//", "```"].into_iter().find(|mark| line.starts_with(mark))?;
    Some(line.trim_start_matches(mark))
}

/// A line drawn under a header, such as `-----  ---` or Markdown's `|:---|---:|`.
fn is_rule(cells: &[Cow<'_, str>]) -> bool {
    cells.iter().all(|cell| cell.bytes().all(|byte| b"-=:+_~| ".contains(&byte)))
        && cells.iter().any(|cell| cell.len() >= 3)
}

fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{1A}' | '\u{FEFF}'))
}

/// Walks through the rows that hold something: not blank, no comment and no ruled line.
pub(super) struct Records<'a> {
    text: &'a str,
    separator: Separator,
    marked: Marked,
    at: Position,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a str, Style { separator, marked }: Style, at: Position) -> Self {
        Self { text, separator, marked, at }
    }

    /// Puts the next row in `cells` and returns where it starts.
    pub(super) fn next_into(&mut self, cells: &mut Cells<'a>) -> Option<Position> {
        while self.at.offset < self.text.len() {
            let (start, line) = (self.at, self.rest());
            let is_marked =
                line.starts_with(['#', '%', '/', '`', ' ', '\t']) && comment(line).is_some();
            cells.clear();
            if !is_marked || !line.trim_start().starts_with("# ") {
                while self.read_cell(cells) {}
            }
            if is_marked && !self.is_marked_row(cells) {
                cells.clear();
                self.at = start;
            }
            let rest = self.rest();
            self.at.offset += rest.bytes().position(|b| b == b'\n').map_or(rest.len(), |n| n + 1);
            self.at.line += 1;
            // pandas writes a missing value in a lone column as "".
            let is_missing = || {
                (cells.len() == 1 && line.starts_with("\"\""))
                    || (cells.len() > 1
                        && self.marked == Marked::All
                        && line.starts_with([',', ';']))
            };
            if (filled(cells) > 0 && !is_rule(cells)) || (filled(cells) == 0 && is_missing()) {
                return Some(start);
            }
        }
        None
    }

    fn is_marked_row(&self, cells: &[Cow<'_, str>]) -> bool {
        let Some((first, others)) = cells.split_first() else { return false };
        let (has_values, label) =
            (others.iter().any(|cell| is_value(cell)), first.trim_start_matches('#'));
        let is_label = || match self.separator.is_spaces() {
            true => is_value(label),
            false => !label.contains([' ', '=', ':']),
        };
        is_spreadsheet_error(first)
            // A spreadsheet shows ### in a column that is too narrow.
            || (has_values && label.is_empty() && first.len() > 2)
            || match self.marked {
                Marked::Errors => false,
                Marked::Labels => has_values && others.len() > 1 && first.starts_with('#') && is_label(),
                Marked::All => !first.starts_with("```"),
            }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at.offset..]
    }

    fn skip_padding(&mut self) {
        let separator = self.separator.byte();
        let is_padding = |byte: &u8| matches!(*byte, b' ' | b'\t') && Some(*byte) != separator;
        self.at.offset += self.rest().bytes().take_while(is_padding).count();
    }

    /// Reads one cell and its separator, and tells whether another cell follows.
    fn read_cell(&mut self, cells: &mut Cells<'a>) -> bool {
        self.skip_padding();
        cells.push(self.quoted_cell().unwrap_or_else(|| self.plain_cell()));
        if self.ends_row(self.at.offset) {
            return false;
        }
        if self.separator.is_spaces() {
            let after_padding = self.rest().trim_start_matches([' ', '\t']);
            let padding = self.rest().len() - after_padding.len();
            self.at.offset += padding - 1;
            return !self.ends_row(self.at.offset) && !self.ends_row(self.at.offset + 1);
        }
        self.at.offset += 1;
        true
    }

    /// A row ends with its line, or at a remark such as ` # warm cache`.
    fn ends_row(&self, offset: usize) -> bool {
        match self.text.as_bytes()[offset..] {
            [] | [b'\n', ..] => true,
            // What a program prints between separators is all data.
            [b' ' | b'\t', b'#', b' ', ..] => {
                self.marked != Marked::All || self.separator.byte().is_none()
            }
            _ => false,
        }
    }

    fn ends_cell(&self, offset: usize) -> bool {
        match (self.separator, &self.text.as_bytes()[offset..]) {
            (Separator::Spaces, [b' ' | b'\t', ..])
            | (Separator::Aligned, [b'\t', ..] | [b' ', b' ' | b'\t', ..]) => true,
            (separator, [byte, ..]) if separator.byte() == Some(*byte) => true,
            _ => self.ends_row(offset),
        }
    }

    fn plain_cell(&mut self) -> Cow<'a, str> {
        let (start, bytes) = (self.at.offset, self.text.as_bytes());
        let mut end = start;
        // Most bytes are digits, which need no closer look.
        while bytes.get(end).is_some_and(u8::is_ascii_digit) || !self.ends_cell(end) {
            end += 1;
        }
        self.at.offset = end;
        Cow::Borrowed(trim(&self.text[start..end]))
    }

    /// A quote that does not enclose a whole cell is an ordinary character.
    fn quoted_cell(&mut self) -> Option<Cow<'a, str>> {
        let rest = self.rest().strip_prefix('"')?;
        let mut length = rest.find('"')?;
        while rest[length..].starts_with("\"\"") {
            length += 2 + rest[length + 2..].find('"')?;
        }
        let mut end = self.at.offset + length + 2;
        while !self.ends_cell(end) {
            if self.text.as_bytes()[end] != b' ' {
                return None;
            }
            end += 1;
        }
        let cell = &rest[..length];
        self.at.offset = end;
        self.at.line += cell.matches('\n').count();
        Some(if cell.contains('"') {
            trim(cell).replace("\"\"", "\"").into()
        } else {
            trim(cell).into()
        })
    }
}
