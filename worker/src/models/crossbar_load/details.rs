//! The tables that are made only on request: each pair of ports, the delays, and each replication.

use serde::{Deserialize, Serialize};

use super::CrossbarLoad;
use super::tally::Tally;
use crate::crossbar::queues::Pair;
use crate::model::{Key, Kind, ParamError, Params, Role, Row, Value};

pub(super) const NAMES: &[&str] = &[PAIRS, DELAYS];
const PAIRS: &str = "pairs";
const DELAYS: &str = "delays";
/// Under common streams, for paired differences. It is no file.
const REPLICATIONS: &str = "replications";
const MOST_PAIRED_PORTS: u64 = 512;

/// Only `pairs` changes what is tallied, so only that makes another point.
pub(super) const KEY: Key =
    Key::optional("tables", Kind::Words, "Further tables to write, as a list of pairs and delays")
        .role(Role::Setting)
        .meaning(|params| {
            Some(Value::Words(
                params
                    .words("tables")
                    .iter()
                    .find(|name| *name == PAIRS)
                    .cloned()
                    .into_iter()
                    .collect(),
            ))
        });

#[derive(Clone, Copy, Debug)]
pub(super) struct Wanted {
    pub(super) pairs: bool,
    pub(super) delays: bool,
}

impl Wanted {
    pub(super) fn read(params: &Params<'_>) -> Result<Self, ParamError> {
        let names = params.words(KEY.name);
        if let Some(other) = names.iter().find(|name| !NAMES.contains(&name.as_str())) {
            return Err(ParamError::new(
                KEY.name,
                format!("`{other}` is unknown; choose from {}", NAMES.join(", ")),
            ));
        }
        let [pairs, delays] = [PAIRS, DELAYS].map(|name| names.iter().any(|own| own == name));
        if pairs && params.count("ports")? > MOST_PAIRED_PORTS {
            return Err(ParamError::new(
                "ports",
                format!("must be at most {MOST_PAIRED_PORTS} for the table of pairs"),
            ));
        }
        Ok(Self { pairs, delays })
    }
}

/// For each input, and within it each output: cells that arrived, were admitted and crossed, and
/// the sum of their delays.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct PairCounts(Vec<[u64; 4]>);

#[derive(Clone, Copy)]
pub(super) enum Count {
    Arrived,
    Admitted,
    Crossed,
    Delay,
}

impl PairCounts {
    pub(super) fn new(ports: usize) -> Self {
        Self(vec![[0; 4]; ports * ports])
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[cold]
    pub(super) fn add<const W: usize>(
        &mut self,
        count: Count,
        cells: &[Pair<W>],
        amounts: Option<&[u32]>,
    ) {
        let ports = self.0.len().isqrt();
        for (at, cell) in cells.iter().enumerate() {
            let total = &mut self.0[cell.input() * ports + cell.output()][count as usize];
            *total = total.saturating_add(amounts.map_or(1, |amounts| amounts[at].into()));
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), [0; 4]);
        let totals = self.0.as_flattened_mut().iter_mut();
        totals
            .zip(other.0.as_flattened())
            .for_each(|(total, more)| *total = total.saturating_add(*more));
    }
}

/// Delays are left out where they would only measure the run's length, as in the main table.
pub(super) fn rows(model: &CrossbarLoad, table: &str, tally: &Tally, is_stable: bool) -> Vec<Row> {
    let (total, ports) = (&tally.total, model.traffic.ports() as u64);
    let delays = total.timed_delays().filter(|_| is_stable);
    let ratio = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
    match table {
        PAIRS => {
            let row = |(at, &[arrived, admitted, crossed, delay]): (u64, &[u64; 4])| {
                Row::default()
                    .with("input", at / ports)
                    .with("output", at % ports)
                    .with("arrived", arrived)
                    .with("lost", arrived - admitted)
                    .with("throughput", ratio(crossed, total.slots))
                    .with("mean_delay", delays.and(ratio(delay, crossed)))
                    .with("loss", ratio(arrived - admitted, arrived))
            };
            (0..).zip(&tally.pairs.0).map(row).collect()
        }
        DELAYS if model.tables.delays => {
            let all: u64 =
                delays.iter().flat_map(|delays| delays.bins()).map(|(_, cells)| cells).sum();
            let mut longer = all;
            let row = |(delay, cells): (u32, u64)| {
                longer -= cells;
                let row = Row::default().with("delay", delay).with("cells", cells);
                row.with("share", ratio(cells, all)).with("share_longer", ratio(longer, all))
            };
            delays.iter().flat_map(|delays| delays.bins()).map(row).collect()
        }
        REPLICATIONS => {
            let row = |&(throughput, delay): &(f64, Option<f64>)| {
                Row::default()
                    .with("throughput", throughput)
                    .with("mean_delay", delay.filter(|_| is_stable))
            };
            tally.samples.iter().map(row).collect()
        }
        _ => Vec::new(),
    }
}
