//! Saying which lines of a table were passed over or kept on a guess.

use super::number::is_value;
use super::records::{Cells, Position, Records, comment};
use super::{Column, Layout, Table, quoted};

/// The first of some lines, and how many there are.
#[derive(Default)]
struct Lines<'a>(Option<(usize, &'a str)>, usize);

impl<'a> Lines<'a> {
    fn add(&mut self, number: usize, line: &'a str) {
        self.0.get_or_insert((number, line));
        self.1 += 1;
    }

    fn remark(&self, rest: &str) -> Option<String> {
        let (number, line) = self.0?;
        let text = if line.is_empty() { String::new() } else { format!(", {},", quoted(line)) };
        let more =
            if self.1 > 1 { format!(" (as were {} more)", self.1 - 1) } else { String::new() };
        Some(format!("line {number}{text} {}", rest.replacen(';', &format!("{more};"), 1)))
    }
}

impl Table {
    /// What a reader should be told about lines that might have been meant otherwise.
    pub fn remarks(&self) -> Vec<String> {
        let [mut headings, mut kept, mut left_out, mut gaps] = <[Lines<'_>; 4]>::default();
        let (shape, mut blank, mut cells) = (&self.shape, None, Cells::new());
        let is_row = |text| {
            let (mut cells, style) = (Cells::new(), shape.style);
            Records::new(text, style, Position::START).next_into(&mut cells).is_some()
                && cells.len() >= shape.width
                && self.numeric_columns().iter().all(|at| is_value(&cells[at.index()]))
        };
        for (number, line) in (1..).zip(self.text.lines().map(str::trim)) {
            let mut is_kept =
                || Records::new(line, shape.style, Position::START).next_into(&mut cells).is_some();
            let starts_as_number =
                line.trim_start_matches(['-', '+', '.']).starts_with(char::is_numeric);
            let is_number = |word: &str| {
                is_value(word)
                    || (word.contains('.')
                        && is_value(word.trim_start_matches(char::is_alphabetic)))
            };
            let may_be_value = || {
                starts_as_number
                    || (number + 1 == shape.data.line && line.split(' ').any(is_number))
            };
            match comment(line) {
                None if number < shape.data.line
                    && (!may_be_value() || self.layout != Layout::Series) => {}
                None if number < shape.data.line => headings.add(number, line),
                None if starts_as_number || is_kept() => {
                    blank.take().into_iter().for_each(|(number, line)| gaps.add(number, line));
                }
                None if self.layout == Layout::Series && (shape.width == 1 || !line.is_empty()) => {
                    blank.get_or_insert((number, line));
                }
                Some(_) if number >= shape.data.line && is_kept() => kept.add(number, line),
                Some(rest) if !rest.starts_with(' ') && is_row(rest) => left_out.add(number, line),
                _ => {}
            }
        }
        let remarks = [
            headings.remark("was read as a heading; correct it if it is a value"),
            kept.remark("was read as a row; to leave it out, put a space after its first character"),
            left_out.remark("was skipped as a comment; remove its first character if it is a row"),
            gaps.remark("was skipped as empty; if a value is missing there, all later ones are a step early"),
        ];
        remarks.into_iter().flatten().collect()
    }

    /// A remark that names every column but these.
    pub(crate) fn ignoring_all_but(&self, used: &[Column]) -> Option<String> {
        const MAX_LISTED: usize = 100;
        let unused: Vec<_> = self.columns().filter(|column| !used.contains(column)).collect();
        let names: Vec<_> =
            unused.iter().take(MAX_LISTED).map(|at| quoted(&self.name(*at))).collect();
        let more = if unused.len() > MAX_LISTED { " and more" } else { "" };
        (!names.is_empty()).then(|| format!("ignored {}{more}", names.join(", ")))
    }
}
