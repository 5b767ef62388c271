//! A table and its columns.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::heading;
use super::number::{Mark, is_value, proven_mark};
use super::records::{Cells, Marked, Records, Separator, comment};
use super::shape::{self, Shape};
use super::text::{self, CodePage, MAX_TABLE_BYTES};
use super::{InputError, Row, quoted};

/// Rows searched for contradicting decimal marks, once one mark has been seen.
const MARK_SAMPLE_ROWS: usize = 1000;

/// What a reader expects of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Columns under a header.
    Named,
    /// One column or several, with or without a header.
    Series,
    /// Rows of numbers. A title, a header and row labels are dropped.
    Matrix,
}

/// One of a table's columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column(usize);

impl Column {
    /// The column's position, from 0.
    pub fn index(self) -> usize {
        self.0
    }
}

/// A table with at least one row of data. Cells are parsed when they are asked for.
#[derive(Debug)]
pub struct Table {
    name: PathBuf,
    pub(super) text: String,
    pub(super) layout: Layout,
    pub(super) shape: Shape,
    /// The decimal marks that each column's numbers prove, and then those that any does.
    marks: OnceLock<Vec<Vec<Mark>>>,
    /// Each column's unit of time.
    units: OnceLock<Vec<Result<Option<f64>, String>>>,
}

impl Table {
    /// Reads the table in a file, or in standard input if the path is `-`.
    pub fn read(path: &Path, layout: Layout) -> Result<Self, InputError> {
        let (name, source): (_, Box<dyn std::io::Read>) = if path == Path::new("-") {
            (Path::new("standard input"), Box::new(std::io::stdin().lock()))
        } else {
            (path, Box::new(text::open(path)?))
        };
        let bytes = text::read_bytes(name, source, MAX_TABLE_BYTES)?;
        Self::new(name, text::decode(name, bytes, CodePage::Tolerate)?, layout)
    }

    /// Reads the table in `text`. Errors call it `name`.
    pub fn parse(name: &str, text: &str, layout: Layout) -> Result<Self, InputError> {
        Self::new(Path::new(name), text::tidy(text.to_owned()), layout)
    }

    fn new(name: &Path, text: String, layout: Layout) -> Result<Self, InputError> {
        // Elsewhere every column is read, so `#12` can only be a row that was put aside.
        let marked = if layout == Layout::Named { Marked::Labels } else { Marked::Errors };
        let text = text::without_boxes(text);
        let shape = shape::find(&text, layout, marked)
            .map_err(|(line, problem)| InputError::new(name, line, problem))?;
        Ok(Self::shaped(name, text, layout, shape))
    }

    pub(super) fn shaped(name: &Path, text: String, layout: Layout, shape: Shape) -> Self {
        let (marks, units) = Default::default();
        Self { name: name.to_owned(), text, layout, shape, marks, units }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.shape.width
    }

    /// The header as written; empty if there is none.
    pub fn names(&self) -> &[String] {
        &self.shape.names
    }

    /// Every column, from left to right.
    pub fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        (0..self.width()).map(Column)
    }

    /// The columns that hold numbers or times.
    pub fn numeric_columns(&self) -> Vec<Column> {
        self.columns().filter(|column| self.shape.numeric.get(column.0) == Some(&true)).collect()
    }

    /// A column's heading, or its position if it has none.
    pub fn name(&self, column: Column) -> String {
        match self.names().get(column.0) {
            Some(name) if !name.is_empty() => name.clone(),
            _ => format!("column {}", column.0 + 1),
        }
    }

    /// A column's unit, from a heading such as `time (ms)` or from a row of units.
    pub fn unit(&self, column: Column) -> Option<&str> {
        let in_row =
            self.shape.units.get(column.0).map(|unit| unit.trim_matches(['(', ')', '[', ']']));
        let in_name = || split_unit(self.names().get(column.0)?).1;
        in_row.filter(|unit| !matches!(*unit, "" | "-")).or_else(in_name)
    }

    /// The seconds in one unit of a column, if its heading tells.
    pub(crate) fn seconds_per_unit(&self, column: Column) -> Result<Option<f64>, InputError> {
        let read = |column: Column| {
            let name = self.names().get(column.0).map_or("", |name| split_unit(name).0);
            heading::seconds_per_unit(name, self.unit(column))
        };
        let units = self.units.get_or_init(|| self.columns().map(read).collect());
        let refuse = |problem| self.error(format!("{} {problem}", quoted(&self.name(column))));
        units[column.0].as_ref().copied().map_err(refuse)
    }

    /// The column with the first of `names` that the header has, whatever its case and unit.
    pub fn find(&self, names: &[&str]) -> Option<Column> {
        names.iter().find_map(|name| self.matching(name).first().copied())
    }

    /// As [`Table::find`], but a missing or repeated column is an error.
    pub fn column(&self, names: &[&str]) -> Result<Column, InputError> {
        for name in names {
            match self.matching(name)[..] {
                [] => {}
                [column] => return Ok(column),
                [first, second, ..] => {
                    let (first, second, name) = (first.0 + 1, second.0 + 1, quoted(name));
                    let problem =
                        format!("columns {first} and {second} are both called {name}; rename one");
                    return Err(self.error(problem));
                }
            }
        }
        let wanted = quoted(names.first().unwrap_or(&""));
        Err(self.error(format!("has no column {wanted}; {}", self.describe_columns())))
    }

    /// The column that a user asks for by its name, or by its position from 1.
    pub fn choose(&self, choice: &str) -> Result<Column, InputError> {
        match choice.parse::<usize>() {
            Ok(position) if (1..=self.width()).contains(&position) => Ok(Column(position - 1)),
            _ => self.column(&[choice]),
        }
    }

    /// The columns called `name`, by the strictest comparison that finds any.
    fn matching(&self, name: &str) -> Vec<Column> {
        let spellings: [fn(&str) -> String; 3] =
            [str::to_owned, simplify, |heading| simplify(split_unit(heading).0)];
        let by_spelling =
            spellings.into_iter().zip([name.to_owned(), simplify(name), simplify(name)]);
        by_spelling
            .map(|(spell, wanted)| {
                let headings = self.columns().zip(self.names());
                headings
                    .filter(|(_, heading)| spell(heading) == wanted)
                    .map(|(column, _)| column)
                    .collect()
            })
            .find(|columns: &Vec<_>| !columns.is_empty())
            .unwrap_or_default()
    }

    fn describe_columns(&self) -> String {
        const MAX_LISTED: usize = 30;
        if self.names().is_empty() {
            return format!("it has no header, and its columns are numbered 1 to {}", self.width());
        }
        let names: Vec<_> = self.names().iter().take(MAX_LISTED).map(|name| quoted(name)).collect();
        let more = if self.names().len() > MAX_LISTED { " and more" } else { "" };
        format!("its columns are {}{more}", names.join(", "))
    }

    /// The lines above the data, without their comment marks.
    pub fn preamble(&self) -> impl Iterator<Item = &str> {
        let lines = self.text[..self.shape.data.offset].lines();
        lines.map(|line| comment(line).unwrap_or(line).trim()).filter(|line| !line.is_empty())
    }

    /// The rows of data.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row<'_>, InputError>> {
        let mut records = self.records();
        std::iter::from_fn(move || self.next_row(&mut records, Cells::with_capacity(self.width())))
    }

    /// Every number in one column.
    pub fn numbers(&self, column: Column) -> Result<Vec<f64>, InputError> {
        let (mut records, mut cells, mut numbers) = (self.records(), Cells::new(), Vec::new());
        while let Some(row) = self.next_row(&mut records, cells).transpose()? {
            numbers.push(row.number(column)?);
            cells = row.cells;
        }
        Ok(numbers)
    }

    /// The numbers of a table that is one long row, as a column.
    pub(crate) fn row_as_column(&self) -> Result<Option<Self>, InputError> {
        let (columns, mut rows) = (self.numeric_columns(), self.rows());
        let (Some(row), None, true) = (rows.next(), rows.next(), columns.len() > 3) else {
            return Ok(None);
        };
        let (row, mut text) = (row?, String::from("value\n"));
        // Only the first cell may be a label.
        for column in self.columns().skip(columns[0].0.min(1)) {
            text.extend([&row.number(column)?.to_string(), "\n"]);
        }
        let mut column = Self::new(&self.name, text, self.layout)?;
        column.shape.names.clear();
        Ok(Some(column))
    }

    /// Each row's line and its numbers, all rows of one length.
    pub fn matrix(&self) -> Result<Vec<(usize, Vec<f64>)>, InputError> {
        let mut rows = self.rows().peekable();
        // Numbered rows and columns leave the corner empty, or put a caption in it.
        let is_numbering = |row: &Result<Row<'_>, _>| {
            row.as_ref().is_ok_and(|row| {
                let counts_from = |first: usize| {
                    let mut labels = row.cells[1..self.width()].iter().zip(first..);
                    labels.all(|(label, number)| label.parse() == Ok(number))
                };
                self.shape.numeric[0]
                    && !is_value(&row.cells[0])
                    && (counts_from(0) || counts_from(1))
            })
        };
        let has_labels = rows.next_if(is_numbering).is_some()
            || self.names().first().is_some_and(String::is_empty)
            || !self.shape.numeric[0];
        let columns = || self.columns().skip(usize::from(has_labels));
        let numbers = |row: Result<Row<'_>, _>| {
            let row = row?;
            Ok((row.line(), columns().map(|column| row.number(column)).collect::<Result<_, _>>()?))
        };
        let mut rows: Vec<(usize, Vec<f64>)> = rows.map(numbers).collect::<Result<_, _>>()?;
        // Only being one row over a square tells numbered columns from data.
        let is_numbered = |(_, top): &(usize, Vec<f64>)| {
            top.len() + 1 == rows.len()
                && [0, 1]
                    .iter()
                    .any(|&first| top.iter().zip(first..).all(|(a, b)| *a == f64::from(b)))
        };
        if self.names().is_empty() && rows.first().is_some_and(is_numbered) {
            rows.remove(0);
        }
        Ok(rows)
    }

    /// An error about the table as a whole.
    pub fn error(&self, problem: impl ToString) -> InputError {
        self.error_at(None, problem)
    }

    pub(super) fn error_at(&self, line: Option<usize>, problem: impl ToString) -> InputError {
        InputError::new(&self.name, line, problem)
    }

    fn records(&self) -> Records<'_> {
        Records::new(&self.text, self.shape.style, self.shape.data)
    }

    /// Every row below the header, whether or not it fits.
    pub(crate) fn lines(&self) -> impl Iterator<Item = Row<'_>> {
        let mut records = self.records();
        std::iter::from_fn(move || self.next_line(&mut records, Cells::new()))
    }

    fn next_line<'a>(&'a self, records: &mut Records<'a>, mut cells: Cells<'a>) -> Option<Row<'a>> {
        let mut at = records.next_into(&mut cells)?;
        // Files that were joined end to end repeat their header.
        while !self.names().is_empty() && cells.iter().take(self.width()).eq(self.names()) {
            at = records.next_into(&mut cells)?;
        }
        Some(Row { table: self, at, cells })
    }

    fn next_row<'a>(
        &'a self,
        records: &mut Records<'a>,
        cells: Cells<'a>,
    ) -> Option<Result<Row<'a>, InputError>> {
        let row = self.next_line(records, cells)?;
        if row.fits() {
            return Some(row.check_swallowed().map(|()| row));
        }
        let (found, width) = (row.cells.len(), self.width());
        let others = if self.names().is_empty() { "the other rows have" } else { "the header has" };
        let remedy = match self.shape.style.separator {
            Separator::Comma if found > width => {
                "; if its numbers have commas in them, separate the columns with semicolons"
            }
            separator if separator.is_spaces() => {
                "; separate the columns with commas if a cell is empty or has a space in it"
            }
            _ => "",
        };
        let values = if found == 1 { "value" } else { "values" };
        Some(Err(row.error(format!("has {found} {values} where {others} {width}{remedy}"))))
    }

    /// How to read a number such as `1.234`, which has the mark `written`, if anything tells.
    pub(super) fn decimal_mark(&self, column: Column, written: Mark) -> Option<Mark> {
        let marks = self.marks.get_or_init(|| self.proven_marks());
        let anywhere = |mark| marks[self.width()].contains(&mark);
        let separator = self.shape.style.separator;
        match (&marks[column.0][..], written) {
            (&[mark], _) => Some(mark),
            ([_, _, ..], _) => None,
            (_, Mark::Point) if separator == Separator::Comma => Some(Mark::Point),
            _ => match (anywhere(Mark::Point), anywhere(Mark::Comma)) {
                (true, false) => Some(Mark::Point),
                (false, true) => Some(Mark::Comma),
                (true, true) => None,
                // Semicolons are the separator of those who write decimal commas.
                (false, false) => ((written == Mark::Comma) == (separator == Separator::Semicolon))
                    .then_some(written),
            },
        }
    }

    fn proven_marks(&self) -> Vec<Vec<Mark>> {
        let mut marks = vec![Vec::new(); self.width() + 1];
        let (mut records, mut cells) = (self.records(), Cells::new());
        let columns = self.numeric_columns();
        let (mut rows, mut proven) = (0, false);
        while !(proven && rows >= MARK_SAMPLE_ROWS) && records.next_into(&mut cells).is_some() {
            rows += 1;
            for &Column(index) in &columns {
                let mark = cells.get(index).and_then(|cell| proven_mark(cell));
                if let Some(mark) = mark.filter(|mark| !marks[index].contains(mark)) {
                    marks[index].push(mark);
                    proven = true;
                }
            }
        }
        let anywhere =
            Mark::BOTH.into_iter().filter(|mark| marks.iter().any(|own| own.contains(mark)));
        marks[self.width()] = anywhere.collect();
        marks
    }
}

/// Splits `time (s)` or `time [s]` into a name and a unit.
fn split_unit(heading: &str) -> (&str, Option<&str>) {
    let parts = heading.strip_suffix([')', ']']).and_then(|rest| rest.rsplit_once(['(', '[']));
    parts.map_or((heading, None), |(name, unit)| (name, Some(unit.trim())))
}

fn simplify(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-'))
        .flat_map(char::to_lowercase)
        .collect()
}
