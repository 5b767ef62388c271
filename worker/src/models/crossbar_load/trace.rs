//! Arrivals from a file: a row for each cell or packet, with its time, input and output.

use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::input::{Column, InputError, Layout, Table};
use crate::model::{ParamError, Params, Value};
use crate::parallel::lock;

const HEADINGS: [&[&str]; 4] = [
    &["time", "slot", "slots", "t", "arrival", "arrival_time", "seconds", "timestamp"],
    &["input", "in", "input_port", "src", "source", "ingress", "from"],
    &["output", "out", "output_port", "dst", "dest", "destination", "egress", "to"],
    &["bytes", "size", "length", "len", "octets"],
];
const USUAL_CELL_BYTES: u64 = 64;
const MOST_CELLS: u64 = 100_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Arrival {
    pub(super) slot: u32,
    pub(super) input: u16,
    pub(super) output: u16,
}

#[derive(Debug)]
pub(super) struct Trace {
    /// In order, with at most one for an input in a slot.
    pub(super) cells: Vec<Arrival>,
    /// The slots in which an ideal switch would send them all.
    pub(super) slots: u64,
    pub(super) remarks: Vec<String>,
}

/// How a file's rows become cells.
#[derive(Clone, Copy, PartialEq)]
struct Reading {
    ports: u64,
    cell_bytes: u64,
    slot_seconds: Option<f64>,
}

impl Trace {
    /// Nothing unless `arrivals` names a file.
    pub(super) fn of(params: &Params<'_>) -> Result<Option<Arc<Self>>, ParamError> {
        // Every point of a sweep, and every row of its results, asks for the same one.
        static LAST: Mutex<Option<(String, Reading, Arc<Trace>)>> = Mutex::new(None);
        let Some(Value::File { path, digest, .. }) = params.get("arrivals") else {
            return Ok(None);
        };
        let reading = Reading {
            ports: params.count("ports")?,
            cell_bytes: params.count("cell_bytes").unwrap_or(USUAL_CELL_BYTES),
            slot_seconds: params.number("slot_time").ok(),
        };
        if reading.slot_seconds.is_some_and(|seconds| seconds <= 0.0) {
            return Err(ParamError::new("slot_time", "must be above 0, as in 50ns"));
        }
        let mut last = lock(&LAST);
        let known = last
            .take()
            .filter(|known| known.0 == *digest && known.1 == reading)
            .map(|known| known.2);
        let trace = known.map_or_else(|| reading.read(path).map(Arc::new), Ok);
        let trace = trace.map_err(|error| ParamError::new("arrivals", error))?;
        Ok(Some(last.insert((digest.clone(), reading, trace)).2.clone()))
    }
}

fn columns(table: &Table) -> Result<([Column; 3], Option<Column>), InputError> {
    if !table.names().is_empty() {
        let [time, input, output] = [0, 1, 2].map(|at| table.column(HEADINGS[at]));
        return Ok(([time?, input?, output?], table.find(HEADINGS[3])));
    }
    match table.columns().collect::<Vec<_>>()[..] {
        [time, input, output] => Ok(([time, input, output], None)),
        [time, input, output, bytes] => Ok(([time, input, output], Some(bytes))),
        _ => Err(table.error("needs the columns time, input, output and optionally bytes")),
    }
}

impl Reading {
    fn read(self, path: &Path) -> Result<Trace, InputError> {
        let table = Table::read(path, Layout::Series)?;
        let ([time, input, output], bytes) = columns(&table)?;
        let is_timed =
            table.seconds_per_unit(time)?.is_some() || table.find(&["seconds"]) == Some(time);
        if is_timed && self.slot_seconds.is_none() {
            return Err(table.error("has times in seconds; give `slot_time`, as in 50ns"));
        }
        let (mut packets, mut total, mut highest) = (Vec::new(), 0, (0, 0));
        for row in table.rows() {
            let row = row?;
            let at =
                if self.slot_seconds.is_some() { row.seconds(time)? } else { row.number(time)? };
            let ports = [row.count(input)?, row.count(output)?];
            let cells = bytes.map_or(Ok(1), |bytes| {
                row.count(bytes).map(|bytes| bytes.div_ceil(self.cell_bytes).max(1))
            })?;
            total = cells.saturating_add(total);
            highest = highest.max((ports[0].max(ports[1]), usize::MAX - row.line()));
            if at < 0.0 || total > MOST_CELLS {
                return Err(row.error(if at < 0.0 {
                    "has a time below 0"
                } else {
                    "makes over 1e8 cells; shorten the trace"
                }));
            }
            packets.push((at, ports, cells));
        }
        let mut remarks = Vec::new();
        let first_port = u64::from(
            highest.0 == self.ports && packets.iter().all(|packet| !packet.1.contains(&0)),
        );
        if highest.0 >= self.ports + first_port {
            let problem = format!(
                "names port {}, and `ports` is {}; ports count from 0",
                highest.0, self.ports
            );
            return Err(InputError::new(path, Some(usize::MAX - highest.1), problem));
        }
        remarks.extend(
            (first_port == 1)
                .then(|| "the trace counts its ports from 1, and the results from 0".to_owned()),
        );
        let is_ignored =
            |column: &Column| ![time, input, output].contains(column) && Some(*column) != bytes;
        remarks.extend(
            table
                .columns()
                .filter(is_ignored)
                .map(|column| format!("the trace's column `{}` is ignored", table.name(column))),
        );
        packets.sort_by(|a, b| a.0.total_cmp(&b.0));
        let origin = packets.first().map_or(0.0, |first| first.0);
        let (mut cells, mut free, mut late) = (Vec::new(), vec![0; self.ports as usize], 0);
        for (at, ports, count) in packets {
            // The nudge keeps a time that is a whole number of slots from rounding down.
            let due = self.slot_seconds.map_or(at, |slot| (at - origin) / slot + 1e-6) as u64;
            let [input, output] = ports.map(|port| (port - first_port) as u16);
            let first = due.max(free[usize::from(input)]);
            if first.saturating_add(count) > super::keys::MAX_SLOTS / 2 {
                return Err(table
                    .error("lasts over 1e9 slots; if its times are not slots, give `slot_time`"));
            }
            (free[usize::from(input)], late) = (first + count, late + u64::from(first > due));
            cells.extend((first..first + count).map(|slot| Arrival {
                slot: slot as u32,
                input,
                output,
            }));
        }
        remarks.extend((late > 0).then(|| format!("an input takes one cell a slot, so {late} of the trace's rows enter late; that wait is not in the delay")));
        cells.sort_unstable();
        free.fill(0);
        for cell in &cells {
            let free = &mut free[usize::from(cell.output)];
            *free = (*free).max(cell.slot.into()) + 1;
        }
        Ok(Trace { cells, slots: free.into_iter().fold(1, u64::max), remarks })
    }
}
