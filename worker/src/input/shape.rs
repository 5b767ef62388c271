//! Finds a table's separator, its header and its first row of data.
//!
//! The top of the file is read once with each separator. The reading wins whose header is as wide
//! as its rows, and then the one that turns the most digits into numbers.

use std::borrow::Cow;

use super::Layout;
use super::number::{is_number, is_value, unit_seconds};
use super::records::{Cells, Marked, Position, Records, Separator, Style, comment, filled};

/// In order of preference, where they read a file equally well.
const SEPARATORS: [Separator; 7] = [
    Separator::Tab,
    Separator::Semicolon,
    Separator::Bar,
    Separator::Comma,
    Separator::Spaces,
    Separator::Aligned,
    Separator::None,
];

const SAMPLE_ROWS: usize = 300;
/// Wide rows, as in a large matrix, end the sample sooner.
const SAMPLE_BYTES: usize = 1 << 17;
const MIN_SAMPLE_ROWS: usize = 8;

#[derive(Debug)]
pub(super) struct Shape {
    pub(super) style: Style,
    pub(super) width: usize,
    /// Empty without a header.
    pub(super) names: Vec<String>,
    /// The row of units under the header; empty without one.
    pub(super) units: Vec<String>,
    pub(super) numeric: Vec<bool>,
    pub(super) data: Position,
}

/// Why no table was found, and the line that shows it.
pub(super) type Problem = (Option<usize>, String);

pub(super) fn find(text: &str, layout: Layout, marked: Marked) -> Result<Shape, Problem> {
    let mut readings: Vec<_> = SEPARATORS
        .into_iter()
        .filter_map(|separator| Reading::new(text, Style { separator, marked }, layout))
        .collect();
    // The sort is stable, so the order of preference settles ties.
    readings.sort_by_key(|reading| std::cmp::Reverse((reading.header_fits, reading.digits)));
    let mut readings = readings.into_iter();
    let Some(best) = readings.next() else {
        let problem = if text.trim().is_empty() { "is empty" } else { "has no rows of numbers" };
        return Err((None, problem.into()));
    };
    let single = readings.find(|reading| reading.shape.style.separator == Separator::None);
    match single {
        Some(single)
            if layout == Layout::Series
                && best.shape.style.separator == Separator::Comma
                && !best.header_fits
                && single.digits >= best.digits =>
        {
            one_column_or_two(&best, single)
        }
        _ if layout == Layout::Named && best.shape.names.is_empty() => {
            let problem = "has no header; put the columns' names in a line above this one";
            Err((Some(best.shape.data.line), problem.into()))
        }
        _ => Ok(best.shape),
    }
}

/// Lines such as `1,5` are two columns, or one with decimal commas.
fn one_column_or_two(two: &Reading<'_>, one: Reading<'_>) -> Result<Shape, Problem> {
    let rows: Vec<_> = two.sample.iter().filter(|row| row.at.line >= one.shape.data.line).collect();
    let is_fraction = |cell: &str| cell.len() > 1 && cell.starts_with('0') && !cell.contains('.');
    let has_fraction =
        rows.iter().any(|row| row.cells.get(1).is_some_and(|cell| is_fraction(cell)));
    // A short last row may only have been cut off.
    let has_whole_number = rows.iter().rev().skip(1).any(|row| row.cells.len() == 1);
    if one.has_heading_line || has_fraction || has_whole_number {
        return Ok(one.shape);
    }
    let example = rows.first().map(|row| row.cells.join(",")).unwrap_or_default();
    let problem = format!(
        "the comma in {} may separate columns or be a part of one number; name the columns in a \
         first line, such as `value` or `time,value`",
        super::quoted(&example)
    );
    Err((Some(one.shape.data.line), problem))
}

struct SampleRow<'a> {
    at: Position,
    cells: Cells<'a>,
    is_value: Vec<bool>,
}

impl SampleRow<'_> {
    fn has_value(&self) -> bool {
        self.is_value.contains(&true)
    }

    fn fits(&self, width: usize) -> bool {
        (filled(&self.cells)..=self.cells.len()).contains(&width)
    }

    fn is_units(&self) -> bool {
        self.cells.iter().all(|cell| {
            matches!(cell.as_ref(), "" | "-" | "%" | "count" | "cells" | "slots")
                || cell.starts_with(['(', '['])
                || unit_seconds(cell).is_some()
        })
    }
}

/// The top of a file as one separator splits it.
struct Reading<'a> {
    shape: Shape,
    sample: Vec<SampleRow<'a>>,
    /// The header has two names or more, and the rows have as many cells.
    header_fits: bool,
    /// The header is a line of its own and not a comment.
    has_heading_line: bool,
    digits: usize,
}

impl<'a> Reading<'a> {
    fn new(text: &'a str, style: Style, layout: Layout) -> Option<Self> {
        let (sample, separator) = (sample(text, style), style.separator);
        let data: Vec<_> = sample.iter().filter(|row| row.has_value()).collect();
        let cells = most_common(data.iter().map(|row| row.cells.len()))?;
        if (cells < 2 && separator != Separator::None) || splits_after_separators(&data, separator)
        {
            return None;
        }
        let usual: Vec<_> = data.iter().filter(|row| row.cells.len() == cells).collect();
        let numeric: Vec<_> = (0..cells)
            .map(|column| {
                2 * usual.iter().filter(|row| row.is_value[column]).count() >= usual.len()
            })
            .collect();
        let data_width = usual.iter().map(|row| filled(&row.cells)).max()?;
        let first = first_data_row(&sample, &numeric, data_width)?;
        let start = sample[first].at;

        let fits = |names: &[String]| {
            let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
            named <= cells && data_width <= names.len()
        };
        let (mut names, units) = heading(&sample[..first], separator);
        // A header of the wrong width is kept where it cannot be a title, so that the rows that
        // contradict it are reported.
        let touches_data = first > 0 && sample[first - 1].at.line + 1 == start.line;
        let keep = layout == Layout::Named
            || (layout == Layout::Series
                && touches_data
                && names.len() > 1
                && !separator.is_spaces());
        let has_heading_line = fits(&names);
        if !has_heading_line {
            match commented_header(&text[..start.offset], style) {
                Some(commented) if fits(&commented) => names = commented,
                _ if keep => {}
                _ => names.clear(),
            }
        }
        // pandas leaves its index without a name.
        let named = names.iter().enumerate().filter(|(at, name)| *at == 0 || !name.is_empty());
        let header_fits = fits(&names) && named.count() > 1;
        while names.len() > data_width && names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        let width = if names.is_empty() { data_width } else { names.len() };
        let numbers = data.iter().flat_map(|row| &row.cells).filter(|cell| is_number(cell));
        let digits = numbers.map(|cell| cell.chars().filter(|c| c.is_numeric()).count()).sum();
        let shape = Shape { style, width, names, units, numeric, data: start };
        Some(Self { shape, sample, header_fits, has_heading_line, digits })
    }
}

fn sample(text: &str, style: Style) -> Vec<SampleRow<'_>> {
    let mut records = Records::new(text, style, Position::START);
    let mut rows: Vec<SampleRow<'_>> = Vec::new();
    let mut cells = Cells::new();
    while let Some(at) = records.next_into(&mut cells) {
        let bytes = rows.first().map_or(0, |first| at.offset - first.at.offset);
        if rows.len() >= SAMPLE_ROWS || (bytes > SAMPLE_BYTES && rows.len() >= MIN_SAMPLE_ROWS) {
            break;
        }
        let heads_a_pandas_series = rows.is_empty() && cells == ["", "0"];
        // A lone empty cell is a value that is missing, or else the gap below a title.
        if !cells.iter().any(|cell| is_value(cell) || cell.is_empty())
            && !rows.iter().any(|row| row.has_value() && row.cells != [""])
        {
            rows.retain(|row| row.cells != [""]);
        }
        let is_value = |cell: &Cow<'_, str>| is_value(cell) || cells == [""];
        let is_value = cells.iter().map(|cell| is_value(cell) && !heads_a_pandas_series).collect();
        rows.push(SampleRow { at, cells: std::mem::take(&mut cells), is_value });
    }
    rows
}

/// Ties go to the last value, since titles come first.
fn most_common(values: impl Iterator<Item = usize>) -> Option<usize> {
    let values: Vec<_> = values.collect();
    values.iter().copied().max_by_key(|value| values.iter().filter(|other| *other == value).count())
}

/// In `1, 2` the space is padding and the comma separates.
fn splits_after_separators(data: &[&SampleRow<'_>], separator: Separator) -> bool {
    let has_separator = |cell: &Cow<'_, str>| {
        cell.strip_suffix([',', ';', '|']).is_some_and(|rest| rest.is_empty() || is_value(rest))
    };
    separator.is_spaces()
        && 2 * data.iter().filter(|row| row.cells.iter().any(has_separator)).count() > data.len()
}

/// The first sound row, or a faulty one just above it: that must be reported, not taken for a title.
fn first_data_row(sample: &[SampleRow<'_>], numeric: &[bool], width: usize) -> Option<usize> {
    let numbers_in = |row: &SampleRow<'_>| {
        row.is_value.iter().zip(numeric).filter(|&(&value, &numeric)| value && numeric).count()
    };
    let most = sample.iter().filter(|row| row.fits(width)).map(numbers_in).max()?;
    let sound = sample.iter().position(|row| row.fits(width) && numbers_in(row) == most)?;
    let is_faulty_data =
        |row: &&SampleRow<'_>| numbers_in(row) > 0 && (row.fits(width) || row.is_value[0]);
    Some(sound - sample[..sound].iter().rev().take_while(is_faulty_data).count())
}

/// The names and units in the last rows above the data.
fn heading(above: &[SampleRow<'_>], separator: Separator) -> (Vec<String>, Vec<String>) {
    match above {
        [.., names, units]
            if units.is_units()
                && units.cells.len() > 1
                && filled(&units.cells) <= filled(&names.cells) =>
        {
            let units = units.cells.iter().map(|unit| unit.to_string()).collect();
            (to_names(&names.cells, separator), units)
        }
        [.., names] => (to_names(&names.cells, separator), Vec::new()),
        [] => (Vec::new(), Vec::new()),
    }
}

/// Between spaces, the `(s)` of `time (s)` belongs to the name before it.
fn to_names(cells: &Cells<'_>, separator: Separator) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for cell in cells {
        match names.last_mut() {
            Some(name) if separator.is_spaces() && cell.starts_with(['(', '[']) => {
                name.extend([" ", cell]);
            }
            _ => names.push(cell.to_string()),
        }
    }
    names
}

/// gnuplot and NumPy write the header as the last comment above the data.
fn commented_header(above: &str, style: Style) -> Option<Vec<String>> {
    let line = comment(above.lines().rev().find(|line| !line.trim().is_empty())?)?;
    let row = sample(line, style).pop().filter(|row| !row.has_value())?;
    Some(to_names(&row.cells, style.separator))
}
