//! What the columns of a trace mean.

use crate::input::{Column, InputError, Row, Table};

const SLOT_HEADINGS: &[&str] = &["slot", "slots"];
const SECOND_HEADINGS: &[&str] =
    &["seconds", "second", "timestamp", "time_s", "time_ms", "time_us", "time_ns"];
/// In slots, unless the heading gives a unit or the rows are packets.
const TIME_HEADINGS: &[&str] = &["time", "times", "arrival", "arrival_time"];
const GAP_HEADINGS: &[&str] = &["gap", "gaps", "interarrival", "interarrival_time", "iat"];
const SIZE_HEADINGS: &[&str] = &[
    "bytes",
    "octets",
    "size",
    "length",
    "len",
    "size_bytes",
    "length_bytes",
    "packet_size",
    "packet_length",
    "pkt_size",
    "pkt_len",
    "frame.len",
];
/// AAL5 adds a trailer to a packet, and pads it to whole cells.
const TRAILER_BYTES: u64 = 8;
const PAYLOAD_BYTES: u64 = 48;
const LARGEST_PACKET: u64 = 65_535;

/// The columns of a trace.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Columns {
    Runs { start: Column, length: Column },
    Counts { start: Column, slots: Column, cells: Column },
    Arrivals(Arrivals),
}

/// A row for each cell or packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrivals {
    pub(crate) time: Column,
    /// Else in slots.
    pub(crate) in_seconds: bool,
    /// Whether each time counts from the arrival before.
    pub(crate) are_gaps: bool,
    pub(crate) weight: Weight,
}

/// What one arrival counts as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Weight {
    One,
    /// The size in this column.
    Bytes(Column),
    /// The AAL5 cells that carry that size.
    Cells(Column),
}

impl Columns {
    /// The format that the header names, if any. Sizes are left for the caller to ask for.
    pub(crate) fn named(table: &Table) -> Result<Option<Self>, InputError> {
        let find = |name| table.find(&[name]);
        let cells = table.find(&["cells", "count", "counts"]);
        Ok(match (find("start"), find("length"), find("slots"), cells) {
            (Some(start), _, Some(slots), Some(cells)) => {
                Some(Self::Counts { start, slots, cells })
            }
            (Some(start), Some(length), ..) => Some(Self::Runs { start, length }),
            // Taking one cell a row would misread bins that lack a column.
            (.., Some(_)) | (Some(_), _, Some(_), _) => None,
            _ => [SECOND_HEADINGS, SLOT_HEADINGS, TIME_HEADINGS]
                .into_iter()
                .find_map(|headings| table.find(headings))
                .or_else(|| bare_packets(table).map(|(time, _)| time))
                .map(|time| Arrivals::at(table, time).map(Self::Arrivals))
                .transpose()?,
        })
    }

    pub(crate) fn used(self) -> Vec<Column> {
        match self {
            Self::Runs { start, length } => vec![start, length],
            Self::Counts { start, slots, cells } => vec![start, slots, cells],
            Self::Arrivals(Arrivals { time, weight: Weight::One, .. }) => vec![time],
            Self::Arrivals(Arrivals {
                time,
                weight: Weight::Bytes(size) | Weight::Cells(size),
                ..
            }) => {
                vec![time, size]
            }
        }
    }
}

impl Arrivals {
    /// One cell a row, at the time in a column.
    pub(crate) fn at(table: &Table, time: Column) -> Result<Self, InputError> {
        let in_seconds = !is_in_slots(table, time)
            && (table.seconds_per_unit(time)?.is_some()
                || table.find(SECOND_HEADINGS) == Some(time)
                || size_column(table).is_some());
        Ok(Self { time, in_seconds, are_gaps: false, weight: Weight::One })
    }

    /// The arrivals of a table that is headed as gaps.
    pub(crate) fn by_gaps(table: &Table) -> Result<Option<Self>, InputError> {
        let read = |gap| Ok(Self { are_gaps: true, ..Self::at(table, gap)? });
        table.find(GAP_HEADINGS).map(read).transpose()
    }

    pub(super) fn weigh(self, table: &Table, row: &Row<'_>) -> Result<u64, InputError> {
        let (Weight::Bytes(size) | Weight::Cells(size)) = self.weight else { return Ok(1) };
        let bytes = match table.unit(size) {
            None | Some("B" | "byte" | "bytes" | "Bytes" | "octets") => row.count(size)?,
            Some("bit" | "bits") => row.count(size)?.div_ceil(8),
            Some(_) => {
                let name = table.name(size);
                return Err(table.error(format!("{name} is in no known unit; give sizes in bytes")));
            }
        };
        match self.weight {
            Weight::Cells(_) if bytes > LARGEST_PACKET => Err(row.error(format!(
                "a packet of {bytes} bytes is more than AAL5 can carry, {LARGEST_PACKET}; check the column"
            ))),
            Weight::Cells(_) => Ok((bytes + TRAILER_BYTES).div_ceil(PAYLOAD_BYTES)),
            _ => Ok(bytes),
        }
    }
}

pub(crate) fn is_in_slots(table: &Table, time: Column) -> bool {
    [&table.name(time), table.unit(time).unwrap_or_default()]
        .iter()
        .any(|text| text.to_lowercase().contains("slot"))
}

/// The column of packet sizes, if there is one.
pub(crate) fn size_column(table: &Table) -> Option<Column> {
    table.find(SIZE_HEADINGS).or_else(|| bare_packets(table).map(|(_, size)| size))
}

/// Bellcore's form has no header: uneven times with fractions, and whole sizes.
fn bare_packets(table: &Table) -> Option<(Column, Column)> {
    const SAMPLE: usize = 100;
    let (&[time, size], []) = (&table.numeric_columns()[..], table.names()) else { return None };
    let read = |row: Result<Row<'_>, _>| {
        let row = row.ok()?;
        row.count(size).ok().filter(|bytes| (1..=LARGEST_PACKET).contains(bytes))?;
        row.number(time).ok()
    };
    let times: Vec<_> = table.rows().take(SAMPLE).map(read).collect::<Option<_>>()?;
    let steps = || times.windows(2).map(|pair| pair[1] - pair[0]);
    let is_uneven = steps().reduce(f64::max) > steps().reduce(f64::min).map(|least| 2.0 * least);
    let are_seconds = times.is_sorted() && times.iter().any(|time| time.fract() != 0.0);
    (are_seconds && is_uneven).then_some((time, size))
}
