//! Counting a trace's arrivals in bins.

use super::series::{MOST_VALUES, Series, check_length};
use crate::input::{InputError, Table};
use crate::traffic::{Arrivals, Columns, DEFAULT_CELL_RATE, Recording, Weight};

/// A chosen bin holds about this many bursts, which hides their shape.
const BURSTS_A_BIN: u64 = 16;
const FEWEST_CHOSEN_BINS: u64 = 256;
const MOST_CHOSEN_BINS: u64 = 1 << 20;

/// `bin` is in the unit of the trace's times.
pub(super) fn count(
    table: &Table,
    columns: Columns,
    bin: Option<f64>,
) -> Result<Series, InputError> {
    let list = if let Columns::Arrivals(arrivals) = columns { Some(arrivals) } else { None };
    let unweighted =
        list.map_or(columns, |list| Columns::Arrivals(Arrivals { weight: Weight::One, ..list }));
    let recording = Recording::read(table, unweighted, DEFAULT_CELL_RATE)?;
    let (unit, slots_a_unit) = match list {
        Some(list) if list.in_seconds => ("seconds", DEFAULT_CELL_RATE),
        Some(_) if Columns::named(table)?.is_none() => ("time units", 1.0),
        _ => ("slots", 1.0),
    };
    // Times in some unknown unit end with the last arrival, not a whole unit after it.
    let is_slotted = recording.batches().iter().all(|batch| batch.start.fract() == 0.0);
    let end = recording.duration() - if list.is_some() && !is_slotted { 1.0 } else { 0.0 };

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
    let is_weighted = list.is_some_and(|list| list.weight != Weight::One);
    let weighted =
        is_weighted.then(|| Recording::read(table, columns, DEFAULT_CELL_RATE)).transpose()?;
    let mut values = count_in_bins(weighted.as_ref().unwrap_or(&recording), width, bins as usize);
    // Whatever came before the recording began was not silence.
    values.drain(..((begin / width) as usize).min(values.len()));
    let counted = if is_weighted { "bytes" } else { "arrivals" };
    Ok(Series::new(
        table,
        values,
        (bin.unwrap_or(width / slots_a_unit), unit),
        counted,
        &columns.used(),
    ))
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
            let before_edge = (steps * (1.0 - 1e-12)).ceil().max(0.0).min(batch.cells as f64);
            *count += before_edge - counted;
            counted = before_edge;
            if counted == batch.cells as f64 {
                break;
            }
        }
    }
    counts
}
