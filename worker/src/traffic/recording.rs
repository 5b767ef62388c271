//! Reading recorded traces: every format that `--trace` writes, and lists of cells or packets.

use std::path::Path;

use super::MAX_SLOTS;
use super::columns::{Arrivals, Columns, Weight, size_column};
use crate::input::{Column, InputError, Layout, Row, Table};

/// Cells at equal steps: cell `k` arrives at `start + k * spacing`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Batch {
    pub(crate) start: f64,
    pub(crate) spacing: f64,
    pub(crate) cells: u64,
}

/// The cells of a trace, in order. Times are in slots.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Recording {
    batches: Vec<Batch>,
    duration: f64,
    cells: u64,
    widest_bin: f64,
    has_packets: bool,
    remarks: Vec<String>,
}

impl Recording {
    /// `cells_per_second` is the link's rate; only a trace in seconds needs it.
    pub(crate) fn load(path: &Path, cells_per_second: f64) -> Result<Self, InputError> {
        Self::from_table(&Table::read(path, Layout::Series)?, cells_per_second)
    }

    pub(crate) fn from_table(table: &Table, cells_per_second: f64) -> Result<Self, InputError> {
        let named = Columns::named(table)?.or(Arrivals::by_gaps(table)?.map(Columns::Arrivals));
        let columns = match (named, &table.numeric_columns()[..]) {
            (Some(Columns::Arrivals(arrivals)), _) => {
                let weight = size_column(table).map_or(Weight::One, Weight::Cells);
                Columns::Arrivals(Arrivals { weight, ..arrivals })
            }
            (Some(columns), _) => columns,
            (None, &[only]) if table.names().is_empty() => {
                Columns::Arrivals(Arrivals::at(table, only)?)
            }
            _ => {
                return Err(table.error(
                    "is not a trace; give it the header \"start,length\" for busy runs, \"start,slots,cells\" \
                     for counts in bins, \"slot\", \"seconds\" or \"gap\" for the time of each cell, or \
                     \"seconds,bytes\" for packets",
                ));
            }
        };
        let remarks = table.ignoring_all_but(&columns.used()).into_iter().chain(table.remarks());
        Ok(Self { remarks: remarks.collect(), ..Self::read(table, columns, cells_per_second)? })
    }

    pub(crate) fn read(
        table: &Table,
        columns: Columns,
        cells_per_second: f64,
    ) -> Result<Self, InputError> {
        let list = if let Columns::Arrivals(arrivals) = columns { Some(arrivals) } else { None };
        let has_packets = list.is_some_and(|list| list.weight != Weight::One);
        let mut recording = Self { has_packets, ..Self::default() };
        let (mut earliest, mut previous_line) = (f64::NEG_INFINITY, 0);
        for row in table.rows() {
            let row = row?;
            let (column, mut start, slots, cells) =
                read_row(table, &row, columns, cells_per_second)?;
            if list.is_some_and(|list| list.are_gaps) {
                if start < 0.0 {
                    return Err(row.error("a gap cannot be negative; correct it"));
                }
                start += earliest.max(0.0);
            }
            // A decimal start and width need not add up exactly in binary.
            if start < earliest
                && (slots.is_none() || earliest - start > 4.0 * f64::EPSILON * earliest.abs())
            {
                let before = if slots.is_some() { "the end of the row" } else { "the time" };
                return Err(row.error(format!(
                    "times go backwards: {} is before {before} on line {previous_line}; sort the trace by time",
                    row.text(column)
                )));
            }
            (earliest, previous_line) = (start + slots.unwrap_or(0.0), row.line());
            recording.duration = start + slots.unwrap_or(1.0);
            recording.cells = recording.cells.saturating_add(cells);
            if recording.cells > MAX_SLOTS {
                return Err(
                    row.error(format!("the trace has more than {MAX_SLOTS} cells; shorten it"))
                );
            }
            if let (Columns::Counts { .. }, Some(slots)) = (columns, slots) {
                recording.widest_bin = recording.widest_bin.max(slots);
            }
            if cells > 0 {
                // A packet's cells all arrive at its time.
                let apart = if has_packets { 0.0 } else { 1.0 };
                let spacing = slots.map_or(apart, |slots| slots / cells as f64);
                recording.append(Batch { start, spacing, cells });
            }
        }
        let Some(first) = recording.batches.first().map(|batch| batch.start) else {
            return Err(table.error("the trace has no cells; record a longer one"));
        };
        // Times read from a clock have their zero long before the trace.
        let has_rows_of_time = list.is_some();
        if first < 0.0 || (has_rows_of_time && first > earliest - first) {
            recording.batches.iter_mut().for_each(|batch| batch.start -= first);
            recording.duration -= first;
        }
        if !(..=MAX_SLOTS as f64).contains(&recording.duration) {
            return Err(table.error(format!(
                "the trace lasts more than {MAX_SLOTS} slots; check the unit of its times"
            )));
        }
        Ok(recording)
    }

    /// Joins cells in consecutive slots, so that a list of times takes no more room than its runs.
    fn append(&mut self, batch: Batch) {
        match self.batches.last_mut() {
            Some(last)
                if last.spacing == 1.0
                    && batch.spacing == 1.0
                    && last.start + last.cells as f64 == batch.start =>
            {
                last.cells += batch.cells;
            }
            _ => self.batches.push(batch),
        }
    }

    /// At least one batch, each of at least one cell.
    pub(crate) fn batches(&self) -> &[Batch] {
        &self.batches
    }

    /// Slots from time zero to the end, which is after the last cell.
    pub(crate) fn duration(&self) -> f64 {
        self.duration
    }

    /// In slots; 0 unless the trace holds counts, whose cells are spread evenly over their bins.
    pub(crate) fn widest_bin(&self) -> f64 {
        self.widest_bin
    }

    pub(crate) fn has_packets(&self) -> bool {
        self.has_packets
    }

    /// What was left unread of its file.
    pub(crate) fn remarks(&self) -> &[String] {
        &self.remarks
    }

    pub(crate) fn cells(&self) -> u64 {
        self.cells
    }
}

/// The column of the row's time, that time, the slots that the row covers if it says so, and its cells.
fn read_row(
    table: &Table,
    row: &Row<'_>,
    columns: Columns,
    cells_per_second: f64,
) -> Result<(Column, f64, Option<f64>, u64), InputError> {
    Ok(match columns {
        Columns::Runs { start, length } => {
            let cells = row.count(length)?;
            (start, row.number(start)?, Some(cells as f64), cells)
        }
        Columns::Counts { start, slots, cells } => {
            let width = row.number(slots)?;
            if width <= 0.0 {
                return Err(
                    row.error(format!("the bin is {width} slots wide; it must be wider than 0"))
                );
            }
            (start, row.number(start)?, Some(width), row.count(cells)?)
        }
        Columns::Arrivals(list @ Arrivals { time, in_seconds: false, .. }) => {
            (time, row.number(time)?, None, list.weigh(table, row)?)
        }
        Columns::Arrivals(list @ Arrivals { time, .. }) => {
            // A time that was a whole slot before it was printed becomes that slot again.
            let slot = row.seconds(time)? * cells_per_second;
            let is_whole = (slot - slot.round()).abs() < 1e-3 && !list.are_gaps;
            (time, if is_whole { slot.round() } else { slot }, None, list.weigh(table, row)?)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::traffic::DEFAULT_CELL_RATE;

    fn recording(text: &str, cells_per_second: f64) -> Result<Recording, String> {
        let table =
            Table::parse("t.csv", text, Layout::Series).map_err(|error| error.to_string())?;
        Recording::from_table(&table, cells_per_second).map_err(|error| error.to_string())
    }

    #[test]
    fn recordings_keep_their_times() {
        let batch = |start, spacing, cells| Batch { start, spacing, cells };
        let counts = recording("start,slots,cells\n0,10,4\n10,10,0\n20,5,10\n", 1.0).unwrap();
        assert_eq!(
            (counts.batches(), counts.duration()),
            (&[batch(0.0, 2.5, 4), batch(20.0, 0.5, 10)][..], 25.0)
        );
        let bare = recording("0.5\n0.5\n4\n5\n", 1.0).unwrap();
        assert_eq!(bare.batches(), [batch(0.5, 1.0, 1), batch(0.5, 1.0, 1), batch(4.0, 1.0, 2)]);
        let clock =
            recording("Timestamp;bytes\n1700000000,25;60\n1700000001,5;1500\n", 100.0).unwrap();
        assert_eq!(
            (clock.batches(), clock.duration()),
            (&[batch(0.0, 0.0, 2), batch(125.0, 0.0, 32)][..], 126.0)
        );
    }

    #[test]
    fn packets_become_aal5_cells_and_other_columns_are_named() {
        let expected = [(25.0, 1), (50.0, 2), (150.0, 32)];
        for (text, remarks) in [
            ("seconds bytes\n0.25 40\n0.5 41\n1.5 1500\n", &[][..]),
            ("0.25 40\n0.5 41\n1.5 1500\n", &[]),
            ("gap (ms),size (bits)\n250,320\n250,328\n1000,12000\n", &[]),
            (
                "No.,Time,Source,Length\n1,0.25,a,40\n2,0.5,b,41\n3,1.5,a,1500\n",
                &["ignored `No.`, `Source`"],
            ),
        ] {
            let found = recording(text, 100.0).unwrap();
            assert!(
                found.batches().iter().map(|one| (one.start, one.cells)).eq(expected),
                "{found:?}"
            );
            assert_eq!(found.remarks(), remarks);
        }
    }

    #[test]
    fn bad_recordings_name_the_line_and_the_cause() {
        for (text, expected) in [
            ("slot\n1\n5\n4\n", "line 4: times go backwards"),
            ("seconds\n0.2\n0.1\n", "line 3: times go backwards"),
            ("start,length\n0,5\n4,2\n", "line 3: times go backwards"),
            ("start,slots,cells\n10,10,1\n0,10,1\n", "line 3: times go backwards"),
            ("start,length\n0,-5\n", "line 2"),
            ("start,slots,cells\n0,0,1\n", "line 2"),
            ("start,length\n0,1e18\n", "line 2"),
            ("start,length\n100,0\n", "no cells"),
            ("seconds\n0\n1e308\n", "lasts more than"),
            ("time (ticks)\n0\n1\n", "not known"),
            ("gap\n1\n-1\n", "line 3: a gap cannot be negative"),
            ("seconds,bytes\n0,70000\n", "line 2: a packet of 70000 bytes"),
            ("seconds,size (kB)\n0,1\n", "no known unit"),
            ("time,cells\n0,5\n1,2\n", "not a trace"),
            ("1,2\n3,4\n5,6,\n", "t.csv"),
        ] {
            let message = recording(text, DEFAULT_CELL_RATE).unwrap_err();
            assert!(message.contains(expected), "{text:?}: {message}");
        }
    }
}
