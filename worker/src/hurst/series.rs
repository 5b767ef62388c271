//! From a table of values, or a trace of cells, to values at equal steps.

use std::path::Path;

use super::trace;
use crate::input::{Column, InputError, Layout, Table};
use crate::traffic::{
    Arrivals, Columns, DEFAULT_CELL_RATE, Recording, Weight, is_in_slots, size_column,
};

/// A wider table is not searched for the one column that is no index.
const MOST_COLUMNS: usize = 32;
/// Bounds the memory of the Fourier transform.
pub(super) const MOST_VALUES: usize = 1 << 24;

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

/// What [`SeriesOptions`] cannot say.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct MoreOptions {
    /// Whether the column holds the gaps between arrivals.
    pub are_gaps: bool,
    /// Whether the bin is in seconds, whatever the file's unit.
    pub bin_is_in_seconds: bool,
    /// Whether to count a trace's bytes rather than its packets. By default, if it has sizes.
    pub counts_bytes: Option<bool>,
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
    /// `values`, `arrivals` or `bytes`.
    pub counted: &'static str,
    /// What was left unread of the file.
    pub remarks: Vec<String>,
}

/// Where a table's numbers are.
enum Source {
    Values(Column),
    Trace(Columns),
}

impl Series {
    /// Reads a series or a trace from a file, or from standard input if the path is `-`.
    pub fn read(path: &Path, options: &SeriesOptions) -> Result<Self, InputError> {
        Self::read_with(path, options, MoreOptions::default())
    }

    /// Like [`Series::read`].
    #[doc(hidden)]
    pub fn read_with(
        path: &Path,
        options: &SeriesOptions,
        more: MoreOptions,
    ) -> Result<Self, InputError> {
        Self::from_table(&Table::read(path, Layout::Series)?, options, more)
    }

    pub(super) fn new(
        table: &Table,
        values: Vec<f64>,
        (bin, unit): (f64, &'static str),
        counted: &'static str,
        used: &[Column],
    ) -> Self {
        let remarks = table.ignoring_all_but(used).into_iter().chain(table.remarks()).collect();
        Self { values, bin, unit, counted, remarks }
    }

    pub(super) fn from_table(
        table: &Table,
        options: &SeriesOptions,
        more: MoreOptions,
    ) -> Result<Self, InputError> {
        if let Some(bin) = options.bin.filter(|bin| !(*bin > 0.0 && bin.is_finite())) {
            return Err(
                table.error(format!("cannot be counted in bins of {bin}; give a --bin above 0"))
            );
        }
        if let Some(column) = table.row_as_column()? {
            return Self::from_table(&column, options, more);
        }
        let in_slots =
            || table.error("has its times in slots, so give --bin in slots, without a unit");
        match source(table, options, more)? {
            Source::Values(column) => Self::of_rows(table, column, options.bin, more),
            Source::Trace(Columns::Arrivals(mut list)) => {
                if more.bin_is_in_seconds && is_in_slots(table, list.time) {
                    return Err(in_slots());
                }
                // Times that name no unit are taken to be in seconds, like the bin.
                list.in_seconds |= more.bin_is_in_seconds;
                let size = size_column(table).filter(|size| *size != list.time);
                let is_plain = options.reading.is_none() && options.column.is_none();
                list.weight = match (more.counts_bytes, size) {
                    (Some(true), None) => {
                        return Err(table.error("has no sizes to count; head their column `bytes`"));
                    }
                    (bytes, Some(size))
                        if bytes.unwrap_or(is_plain || list.weight != Weight::One) =>
                    {
                        Weight::Bytes(size)
                    }
                    _ => Weight::One,
                };
                trace::count(table, Columns::Arrivals(list), options.bin)
            }
            Source::Trace(_) if more.bin_is_in_seconds => Err(in_slots()),
            Source::Trace(columns) => trace::count(table, columns, options.bin),
        }
    }

    fn of_rows(
        table: &Table,
        column: Column,
        bin: Option<f64>,
        more: MoreOptions,
    ) -> Result<Self, InputError> {
        let (values, mut bin) = (table.numbers(column)?, bin.unwrap_or(1.0));
        if more.bin_is_in_seconds {
            let rows = bin / seconds_a_row(table)?;
            bin = if (rows / rows.round() - 1.0).abs() < 1e-3 { rows.round() } else { rows };
        }
        if bin.fract() != 0.0 {
            return Err(
                table.error(format!("is a series, so --bin is a whole number of rows, not {bin}"))
            );
        }
        check_length(table, values.len() as f64 / bin)?;
        let values = values.chunks_exact(bin as usize).map(super::blocks::mean).collect();
        Ok(Self::new(table, values, (bin, "rows"), "values", &[column]))
    }
}

fn source(table: &Table, options: &SeriesOptions, more: MoreOptions) -> Result<Source, InputError> {
    let chosen = options.column.as_ref().map(|choice| table.choose(choice)).transpose()?;
    if more.are_gaps {
        let headed = Arrivals::by_gaps(table)?.map(|list| list.time);
        let gap = chosen.or(headed).map_or_else(|| only_column(table), Ok)?;
        return Ok(Source::Trace(Columns::Arrivals(Arrivals {
            are_gaps: true,
            ..Arrivals::at(table, gap)?
        })));
    }
    // A column of values may be called `time (ticks)` too.
    let named = Columns::named(table).or_else(|error| {
        if chosen.is_some() || options.reading.is_some() { Ok(None) } else { Err(error) }
    })?;
    let named_time = if let Some(Columns::Arrivals(list)) = named { Some(list.time) } else { None };
    let is_packets = |time| {
        let wants_sizes =
            chosen.is_none() || (more.bin_is_in_seconds && chosen == size_column(table));
        Ok(wants_sizes && size_column(table).is_some() && !is_index(table, time)?)
    };
    let column = match (chosen, options.reading, named) {
        (_, None, Some(Columns::Arrivals(list))) if is_packets(list.time)? => {
            let weight = chosen.map_or(Weight::One, Weight::Bytes);
            return Ok(Source::Trace(Columns::Arrivals(Arrivals { weight, ..list })));
        }
        (Some(column), ..) => column,
        (None, None, Some(columns @ (Columns::Runs { .. } | Columns::Counts { .. }))) => {
            return Ok(Source::Trace(columns));
        }
        (None, Some(Reading::Series), Some(Columns::Counts { cells, .. })) => cells,
        (None, Some(Reading::Times), Some(Columns::Arrivals(list))) => list.time,
        _ => only_column(table)?,
    };
    let is_named_time = named_time == Some(column);
    let are_times = match options.reading {
        Some(reading) => reading == Reading::Times,
        None if is_named_time && table.width() == 1 => true,
        None => match table.numbers(column) {
            Ok(values) if values.len() > 2 && has_equal_steps(&values) => {
                return Err(table.error(format!(
                    "{} only rises in equal steps, so it has no Hurst parameter; check that \
                     this is the right column",
                    table.name(column)
                )));
            }
            Ok(values) => mostly_rises(&values) || (is_named_time && values.is_sorted()),
            // Clock times such as 01:02:03 are no numbers.
            Err(_) => is_named_time,
        },
    };
    Ok(if are_times {
        Source::Trace(Columns::Arrivals(Arrivals::at(table, column)?))
    } else {
        Source::Values(column)
    })
}

fn seconds_a_row(table: &Table) -> Result<f64, InputError> {
    if let Some(Columns::Arrivals(Arrivals { time, .. })) = Columns::named(table)? {
        let times = table.rows().map(|row| row?.seconds(time)).collect::<Result<Vec<_>, _>>()?;
        if times.len() > 1 && has_equal_steps(&times) && !is_in_slots(table, time) {
            return Ok((times[times.len() - 1] - times[0]) / (times.len() - 1) as f64);
        }
    }
    Err(table
        .error("is a series without times at equal steps, so give --bin in rows, without a unit"))
}

pub(super) fn check_length(table: &Table, values: f64) -> Result<(), InputError> {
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
    if (2..=MOST_COLUMNS).contains(&columns.len()) {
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
        let times =
            Arrivals { time: column, in_seconds: true, are_gaps: false, weight: Weight::One };
        Recording::read(table, Columns::Arrivals(times), DEFAULT_CELL_RATE)?;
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
