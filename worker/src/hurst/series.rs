//! From a table of values, or a trace of cells, to values at equal steps.

use std::path::Path;

use crate::input::{Column, InputError, Layout, Table};
use crate::traffic::{Columns, DEFAULT_CELL_RATE, Recording};

/// A chosen bin holds about this many bursts, which hides their shape.
const BURSTS_A_BIN: u64 = 16;
const FEWEST_CHOSEN_BINS: u64 = 256;
const MOST_CHOSEN_BINS: u64 = 1 << 20;
/// Bounds the memory of the Fourier transform.
const MOST_VALUES: usize = 1 << 24;

/// What the numbers in a column are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// Values at equal steps.
    Series,
    /// The times at which cells or packets arrived.
    Times,
}

/// How to read a file; whatever is `None` is worked out from it.
#[derive(Clone, Debug, Default)]
pub struct SeriesOptions {
    /// A column's name, or its position from 1.
    pub column: Option<String>,
    /// What the column holds.
    pub reading: Option<Reading>,
    /// The width of a bin: in slots or seconds for a trace, as its times are, and in rows for a series.
    pub bin: Option<f64>,
}

/// Values at equal steps, ready for [`Estimates::of`](super::Estimates::of).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Series {
    /// The values, or the cells in each bin.
    pub values: Vec<f64>,
    /// What one value covers, in `unit`.
    pub bin: f64,
    /// `rows`, `slots`, `seconds`, or `time units` for times with no heading that tells.
    pub unit: &'static str,
}

impl Series {
    /// Reads a series or a trace from a file, or from standard input if the path is `-`.
    pub fn read(path: &Path, options: &SeriesOptions) -> Result<Self, InputError> {
        Self::from_table(&Table::read(path, Layout::Series)?, options)
    }

    pub(super) fn from_table(table: &Table, options: &SeriesOptions) -> Result<Self, InputError> {
        if let Some(bin) = options.bin.filter(|bin| !(*bin > 0.0 && bin.is_finite())) {
            return Err(
                table.error(format!("cannot be counted in bins of {bin}; give a --bin above 0"))
            );
        }
        let named = Columns::named(table);
        let column = match (&options.column, options.reading, named) {
            (Some(choice), ..) => table.choose(choice)?,
            (None, None, Some(columns @ (Columns::Runs { .. } | Columns::Counts { .. }))) => {
                return Self::of_trace(table, columns, options.bin);
            }
            (None, Some(Reading::Series), Some(Columns::Counts { cells, .. })) => cells,
            (None, Some(Reading::Times), Some(Columns::Slots(time) | Columns::Seconds(time))) => {
                time
            }
            _ => only_column(table)?,
        };
        let is_named_time =
            matches!(named, Some(Columns::Slots(time) | Columns::Seconds(time)) if time == column);
        let as_times = || Self::of_trace(table, Columns::times(table, column), options.bin);
        let as_series = |values| Self::of_rows(table, values, options.bin.unwrap_or(1.0));
        match options.reading {
            Some(Reading::Times) => as_times(),
            Some(Reading::Series) => as_series(table.numbers(column)?),
            None if is_named_time && table.width() == 1 => as_times(),
            None => match table.numbers(column) {
                Ok(values) if values.len() > 2 && has_equal_steps(&values) => {
                    Err(table.error(format!(
                        "{} only rises in equal steps, so it has no Hurst parameter; check that \
                         this is the right column",
                        table.name(column)
                    )))
                }
                Ok(values) if mostly_rises(&values) || (is_named_time && values.is_sorted()) => {
                    as_times()
                }
                // Clock times such as 01:02:03 are no numbers.
                Err(_) if is_named_time => as_times(),
                values => as_series(values?),
            },
        }
    }

    fn of_rows(table: &Table, values: Vec<f64>, bin: f64) -> Result<Self, InputError> {
        if bin.fract() != 0.0 {
            return Err(
                table.error(format!("is a series, so --bin is a whole number of rows, not {bin}"))
            );
        }
        check_length(table, values.len() as f64 / bin)?;
        let values = values.chunks_exact(bin as usize).map(super::blocks::mean).collect();
        Ok(Self { values, bin, unit: "rows" })
    }

    fn of_trace(table: &Table, columns: Columns, bin: Option<f64>) -> Result<Self, InputError> {
        let recording = Recording::read(table, columns, DEFAULT_CELL_RATE)?;
        let (unit, slots_a_unit) = match columns {
            Columns::Seconds(_) => ("seconds", DEFAULT_CELL_RATE),
            Columns::Slots(_) if Columns::named(table).is_none() => ("time units", 1.0),
            _ => ("slots", 1.0),
        };
        // Times in some unknown unit end with the last arrival, not a whole unit after it.
        let is_slotted = recording.batches().iter().all(|batch| batch.start.fract() == 0.0);
        let is_list = matches!(columns, Columns::Slots(_) | Columns::Seconds(_));
        let end = recording.duration() - if is_list && !is_slotted { 1.0 } else { 0.0 };

        let (begin, width) = match (columns, table.rows().next().transpose()?) {
            (Columns::Counts { start, slots, .. }, Some(first)) => {
                (first.number(start)?, whole_bins(table, first.number(slots)?, end, bin)?)
            }
            _ => {
                let chosen = || match chosen_bin(&recording, end) {
                    // Bins of a fractional width would hold unequal numbers of slots.
                    width if is_slotted => width.floor().max(1.0),
                    width => width,
                };
                (recording.batches()[0].start, bin.map_or_else(chosen, |bin| bin * slots_a_unit))
            }
        };
        // The last bin is dropped unless it is complete.
        let bins = (end / width * (1.0 + 1e-12)).floor();
        check_length(table, bins)?;
        let mut values = count_in_bins(&recording, width, bins as usize);
        // Whatever came before the recording began was not silence.
        values.drain(..((begin / width) as usize).min(values.len()));
        Ok(Self { values, bin: width / slots_a_unit, unit })
    }
}

/// Nothing is known of the time within a recorded bin, so only whole ones can be joined.
fn whole_bins(table: &Table, recorded: f64, end: f64, bin: Option<f64>) -> Result<f64, InputError> {
    match bin {
        None => Ok(recorded * (end / recorded / MOST_VALUES as f64).ceil()),
        Some(bin) if ((bin / recorded).round() * recorded - bin).abs() <= 1e-9 * bin => Ok(bin),
        Some(_) => Err(table
            .error(format!("has bins of {recorded} slots, so --bin must be a multiple of that"))),
    }
}

fn check_length(table: &Table, values: f64) -> Result<(), InputError> {
    if values > MOST_VALUES as f64 {
        return Err(table.error(format!(
            "gives {values:.3e} values, and the limit is {MOST_VALUES}; use a wider --bin"
        )));
    }
    Ok(())
}

/// The one column of numbers, apart from any that only number the rows.
fn only_column(table: &Table) -> Result<Column, InputError> {
    let mut columns = table.numeric_columns();
    if columns.len() > 1 {
        let mut others = Vec::new();
        for &column in &columns {
            if !is_index(table, column)? {
                others.push(column);
            }
        }
        if !others.is_empty() {
            columns = others;
        }
    }
    match columns[..] {
        [only] => Ok(only),
        [] => Err(table.error("has no column of numbers")),
        _ => {
            let names: Vec<String> =
                columns.iter().take(8).map(|&column| table.name(column)).collect();
            Err(table.error(format!(
                "has several columns of numbers ({}); choose one with --column NAME or --column {}",
                names.join(", "),
                columns[0].index() + 1
            )))
        }
    }
}

/// Whether the column rises in equal steps. Times that go backwards are an error.
fn is_index(table: &Table, column: Column) -> Result<bool, InputError> {
    let clock_times =
        || table.rows().map(|row| row?.seconds(column)).collect::<Result<Vec<_>, _>>();
    let values = table.numbers(column).or_else(|error| clock_times().map_err(|_| error))?;
    if !mostly_rises(&values) {
        return Ok(false);
    }
    if !values.is_sorted() {
        // Reading them as a trace finds the line.
        Recording::read(table, Columns::Seconds(column), DEFAULT_CELL_RATE)?;
    }
    Ok(has_equal_steps(&values))
}

/// Allows for times that were rounded when they were written.
fn has_equal_steps(values: &[f64]) -> bool {
    let step = (values[values.len() - 1] - values[0]) / (values.len() - 1) as f64;
    values.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < 0.25 * step)
}

/// True of times even when a few are out of order, and of no stationary series.
fn mostly_rises(values: &[f64]) -> bool {
    let steps = |holds: fn(&f64, &f64) -> bool| {
        values.windows(2).filter(|pair| holds(&pair[0], &pair[1])).count()
    };
    steps(f64::lt) > 20 * steps(f64::gt) + values.len() / 20
}

/// A burst ends at any gap longer than the mean gap between cells.
fn chosen_bin(recording: &Recording, end: f64) -> f64 {
    let batches = recording.batches();
    let mean_gap = end / recording.cells() as f64;
    let gaps = batches.windows(2).filter(|pair| {
        let last_cell = pair[0].start + (pair[0].cells - 1) as f64 * pair[0].spacing;
        pair[1].start - last_cell > mean_gap
    });
    let bins = (gaps.count() as u64 / BURSTS_A_BIN).clamp(FEWEST_CHOSEN_BINS, MOST_CHOSEN_BINS);
    // A handful of cells must not pass for a series, just because it can be cut finely.
    end / bins.min(recording.cells() / 2).max(1) as f64
}

fn count_in_bins(recording: &Recording, width: f64, bins: usize) -> Vec<f64> {
    let mut counts = vec![0.0; bins];
    for batch in recording.batches() {
        let mut counted = 0.0;
        for (bin, count) in counts.iter_mut().enumerate().skip((batch.start / width) as usize) {
            // A cell on the edge belongs to the next bin, whichever way the division rounds.
            let steps = ((bin + 1) as f64 * width - batch.start) / batch.spacing;
            let before_edge = (steps * (1.0 - 1e-12)).ceil().clamp(0.0, batch.cells as f64);
            *count += before_edge - counted;
            counted = before_edge;
            if counted == batch.cells as f64 {
                break;
            }
        }
    }
    counts
}
