//! Rows as CSV or JSON.

use std::collections::HashSet;
use std::io::{self, Write};

use xsweep_worker::{Cell, Row};

/// Every column of any row, each after the column that it first follows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Header {
    names: Vec<String>,
    known: HashSet<String>,
}

impl Header {
    /// Tells whether the row has brought a new column.
    pub(crate) fn add(&mut self, row: &Row) -> bool {
        let (before, mut previous) = (self.names.len(), None);
        for (at, (name, _)) in row.0.iter().enumerate() {
            if self.names.get(at) != Some(name) && self.known.insert(name.clone()) {
                let place = self.names.iter().rposition(|other| Some(other) == previous);
                self.names.insert(place.map_or(0, |place| place + 1), name.clone());
            }
            previous = Some(name);
        }
        self.names.len() > before
    }
}

/// An apostrophe keeps a spreadsheet from running text as a formula.
fn inert(text: String) -> String {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    if is_formula && text != "-" { format!("'{text}") } else { text }
}

/// CSV that is written a row at a time.
pub(crate) struct Sheet<'h, W: Write> {
    writer: ::csv::Writer<W>,
    header: &'h mut Header,
    is_empty: bool,
    is_sound: bool,
    outcome: ::csv::Result<()>,
}

impl<'h, W: Write> Sheet<'h, W> {
    pub(crate) fn new(out: W, header: &'h mut Header) -> Self {
        let writer = ::csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(out);
        Self { writer, header, is_empty: true, is_sound: true, outcome: Ok(()) }
    }

    /// A row of empty cells only gives its names.
    pub(crate) fn push(&mut self, row: &Row) {
        self.is_sound &= !self.header.add(row) || self.is_empty;
        if !self.is_sound || self.outcome.is_err() {
            return;
        }
        if std::mem::take(&mut self.is_empty) && !self.header.names.is_empty() {
            self.outcome = self.writer.write_record(self.header.names.iter().cloned().map(inert));
        }
        let field = |(at, name): (usize, &String)| {
            let in_place = row.0.get(at).filter(|(own, _)| own == name).map(|(_, cell)| cell);
            in_place.or_else(|| row.get(name)).map(Cell::to_string).map(inert).unwrap_or_default()
        };
        if self.outcome.is_ok() && row.0.iter().any(|(_, cell)| *cell != Cell::Empty) {
            self.outcome =
                self.writer.write_record(self.header.names.iter().enumerate().map(field));
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// False once a later row has brought a new column. The header then serves another try.
    pub(crate) fn is_sound(&self) -> bool {
        self.is_sound
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.header.names
    }

    pub(crate) fn finish(self) -> io::Result<W> {
        self.outcome.map_err(|error| match error.into_kind() {
            ::csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        })?;
        self.writer.into_inner().map_err(|error| error.into_error())
    }
}

pub(crate) fn to_json(row: &Row) -> serde_json::Value {
    let value = |cell: &Cell| match cell {
        Cell::Text(text) => text.as_str().into(),
        other => serde_json::from_str(&other.to_string()).unwrap_or(serde_json::Value::Null),
    };
    row.0.iter().map(|(name, cell)| (name.clone(), value(cell))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_cells_go_under_their_own_names() {
        let rows = [
            Row::default().with("=name", "=1+1").with("x", "-1.5"),
            Row::default().with("=name", "a,\"b\"").with("extra", true).with("x", 1.0 / 3.0),
        ];
        let expected = "'=name,extra,x\n'=1+1,,-1.5\n\"a,\"\"b\"\"\",true,0.333333333\n";
        let mut header = Header::default();
        let tries = [(); 2].map(|()| {
            let mut sheet = Sheet::new(Vec::new(), &mut header);
            rows.iter().for_each(|row| sheet.push(row));
            sheet.is_sound().then(|| String::from_utf8(sheet.finish().unwrap()).unwrap())
        });
        assert_eq!(tries, [None, Some(expected.to_owned())]);
    }
}
