//! Draws a cell's output in constant time, by Walker's alias method.

use crate::crossbar::traffic::Traffic;

/// A draw picks a column, and its remainder picks the column itself or its alias.
#[derive(Clone, Copy)]
struct Column {
    threshold: u32,
    alias: u32,
}

pub(super) struct Destinations {
    ports: usize,
    table: Table,
}

enum Table {
    Uniform,
    /// One row, by distance from the input.
    Shifted(Vec<Column>),
    /// A row for each input, this far apart. At 0 they share one.
    Rows(Vec<Column>, usize),
}

impl Destinations {
    pub(super) fn new(traffic: &Traffic) -> Self {
        let ports = traffic.ports();
        let row = |input| alias_row((0..ports).map(|output| traffic.rate(input, output)).collect());
        let table = if traffic.is_uniform() {
            Table::Uniform
        } else if traffic.is_pattern() {
            Table::Shifted(row(0))
        } else if traffic.has_equal_rows() {
            Table::Rows(row(0), 0)
        } else {
            Table::Rows((0..ports).flat_map(row).collect(), ports)
        };
        Self { ports, table }
    }

    /// Each input's output, from whole blocks of draws.
    #[inline(always)]
    pub(super) fn pick_each(&self, draws: &[u32], outputs: &mut [u32]) {
        if matches!(self.table, Table::Uniform) {
            // By itself, this loop becomes vector code.
            let ports = u64::from(self.ports as u32);
            for (draws, outputs) in draws.as_chunks::<16>().0.iter().zip(outputs.as_chunks_mut().0)
            {
                *outputs = draws.map(|draw| ((u64::from(draw) * ports) >> 32) as u32);
            }
            return;
        }
        for (input, (&draw, output)) in draws[..self.ports].iter().zip(outputs).enumerate() {
            *output = self.pick(input, draw) as u32;
        }
    }

    #[inline(always)]
    pub(super) fn pick(&self, input: usize, draw: u32) -> usize {
        let scaled = u64::from(draw) * u64::from(self.ports as u32);
        let index = (scaled >> 32) as usize;
        let resolve = |column: Column| {
            let own = (scaled as u32) < column.threshold;
            std::hint::select_unpredictable(own, index, column.alias as usize)
        };
        match &self.table {
            Table::Uniform => index,
            Table::Shifted(row) => {
                let output = input + resolve(row[index]);
                output.min(output.wrapping_sub(self.ports))
            }
            Table::Rows(rows, stride) => resolve(rows[input * stride + index]),
        }
    }
}

fn alias_row(mut shares: Vec<f64>) -> Vec<Column> {
    let total: f64 = shares.iter().sum();
    let count = shares.len() as f64;
    let mut row: Vec<_> =
        (0..shares.len() as u32).map(|alias| Column { threshold: 0, alias }).collect();
    if total == 0.0 {
        return row;
    }
    shares.iter_mut().for_each(|share| *share = *share / total * count);
    let (mut small, mut large): (Vec<_>, Vec<_>) = (0..row.len()).partition(|&k| shares[k] < 1.0);
    while let (Some(&giver), Some(taker)) = (large.last(), small.pop()) {
        row[taker] =
            Column { threshold: (shares[taker] * 4_294_967_296.0) as u32, alias: giver as u32 };
        shares[giver] -= 1.0 - shares[taker];
        if shares[giver] < 1.0 {
            small.extend(large.pop());
        }
    }
    row
}
