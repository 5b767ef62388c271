//! What is particular to a table that a program prints: it may hold no number, or no row.

use std::borrow::Cow;
use std::path::Path;

use super::number::{is_number, is_value, spell_plainly};
use super::records::{Cells, Marked, Position, Records, Separator, Style, filled};
use super::shape::{self, Shape};
use super::{Column, InputError, Layout, Row, Table};

impl Table {
    /// For tidy text. A table without a header has no names.
    pub(crate) fn printed(text: String) -> Self {
        let text = super::text::without_boxes(text);
        let found = shape::find(&text, Layout::Named, Marked::All).ok();
        let shape = match (found, under_first_line(&text)) {
            (Some(found), first) if !is_rather(&first, &found, &text) => found,
            (_, first) => first,
        };
        Self::shaped(Path::new("output"), text, Layout::Named, shape)
    }

    /// Whether its first column is only the space before a bar.
    pub(crate) fn has_margin(&self) -> bool {
        self.shape.style.separator == Separator::Bar
            && self.names().first().is_some_and(String::is_empty)
    }

    /// Whether nothing but spaces divides its cells.
    pub(crate) fn is_spaced(&self) -> bool {
        self.shape.style.separator.byte().is_none()
    }

    /// The lines above the data, apart from the header.
    pub(crate) fn titles(&self) -> impl Iterator<Item = &str> {
        let is_header = |line: &str| {
            self.names()
                .iter()
                .all(|name| name.split(' ').all(|word| line.contains(word.trim_matches('"'))))
        };
        self.text[..self.shape.data.offset].lines().filter(move |line| !is_header(line))
    }
}

/// The table whose header is the first line.
fn under_first_line(text: &str) -> Shape {
    let read = |separator| {
        let (style, mut cells) = (Style { separator, marked: Marked::All }, Cells::new());
        let mut records = Records::new(text, style, Position::START);
        records.next_into(&mut cells);
        let names: Vec<_> = cells[..filled(&cells)].iter().map(|name| name.to_string()).collect();
        let end = Position { offset: text.len(), line: 1 };
        let data = records.next_into(&mut cells).unwrap_or(end);
        Shape { style, width: names.len(), names, units: Vec::new(), numeric: Vec::new(), data }
    };
    let mut separated =
        [Separator::Comma, Separator::Tab, Separator::Semicolon].into_iter().map(read);
    let is_aligned = |shape: &Shape| {
        let mut cells = Cells::new();
        Records::new(text, shape.style, shape.data).next_into(&mut cells).is_some()
            && shape.width > 1
            && cells.len() == shape.width
            && cells.iter().any(|cell| is_value(cell))
    };
    let spaced = || Some(read(Separator::Spaces)).filter(is_aligned);
    separated.find(|shape| shape.width > 1).or_else(spaced).unwrap_or_else(|| read(Separator::None))
}

/// Whether the first line is a header over rows of text, and no title over the header that was `found`.
fn is_rather(first: &Shape, found: &Shape, text: &str) -> bool {
    let (mut records, mut cells) = (Records::new(text, first.style, first.data), Cells::new());
    let is_wordy = |names: &[String]| names.iter().any(|name| name.contains(' '));
    let (mut rows, mut all_fit) = (0, true);
    while records.next_into(&mut cells).is_some_and(|at| at.offset <= found.data.offset) {
        (rows, all_fit) =
            (rows + 1, all_fit && (filled(&cells)..=cells.len()).contains(&first.width));
    }
    let is_under_it = found.style == first.style && rows == 1 && found.names == first.names;
    let has_header =
        found.names.len() == found.width && !found.names.iter().all(|name| is_value(name));
    let is_separated = first.style.separator.byte().is_some()
        || (first.width, found.width) == (1, 1)
        || !has_header;
    let has_units = found.units.iter().any(|unit| unit.contains(char::is_alphabetic));
    (rows > 0 && all_fit && is_separated && !is_under_it && !has_units)
        && (!is_wordy(&first.names) || is_wordy(&found.names) || !has_header)
        && (first.width > 1 || !is_wordy(&found.names))
        && !first.names.iter().all(|name| is_value(name))
}

impl Row<'_> {
    /// Its first line.
    pub(crate) fn written(&self) -> &str {
        self.table.text[self.at.offset..].lines().next().unwrap_or_default().trim()
    }

    pub(crate) fn fits(&self) -> bool {
        (filled(&self.cells)..=self.cells.len()).contains(&self.table.width())
    }

    /// A cell as it was printed, but with a number in a spelling that other programs can read.
    pub(crate) fn plainly(&self, column: Column) -> Result<Cow<'_, str>, InputError> {
        let cell = self.text(column);
        match (cell.contains(','), self.table.shape.style.separator) {
            (true, Separator::Comma) if !cell.contains('.') => Ok(cell.into()),
            (true, _) if is_number(cell) => self.plain_number(column),
            _ => Ok(spell_plainly(cell)),
        }
    }

    /// Refuses a quote that is never closed, or only after what look like further rows.
    pub(crate) fn check_quotes(&self) -> Result<(), InputError> {
        let is_open = |cell: &Cow<'_, str>| matches!(cell, Cow::Borrowed(cell) if cell.starts_with('"') && cell.matches('"').count() % 2 == 1);
        if self.cells.iter().any(is_open) { Err(self.open_quote()) } else { self.check_swallowed() }
    }
}
