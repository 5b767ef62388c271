//! Cell loss when bursty sources share a finite FIFO buffer (McGough and Mitrani).
//!
//! `arrivals` cuts a replication's cells into time slices, an engine passes them through the
//! buffer, and `replication` adds up the slices until the run ends. `rare` estimates the loss by
//! importance sampling instead, and `stretches` lets several jobs share one path.

mod arrivals;
mod batch_means;
mod classes;
mod counts;
mod engines;
mod interval;
mod keys;
mod period;
mod queue;
mod rare;
mod recorded;
mod replication;
mod results;
mod scan;
mod settling;
mod sources;
mod stretches;
mod tally;
#[cfg(test)]
mod tests;
mod time;
mod trace;
mod waits;
mod watch;

use std::io::Write;
use std::ops::Range;

use self::arrivals::Arrivals;
use self::engines::Engine;
use self::queue::Buffer;
use self::rare::Rare;
use self::replication::Experiment;
use self::results::Results;
use self::tally::Tally;
use crate::model::{
    Context, Divisible, Figure, Info, ParamError, Params, Plot, Properties, Row, RunError,
    Simulation, Value,
};
use crate::traffic::CELL_BITS;

const DEFAULT_CELLS: f64 = 1e7;
/// Where a run to a precision gives up, unless `cells` says otherwise.
const DEFAULT_MOST_CELLS: f64 = 1e10;
const DEFAULT_RARE_PRECISION: f64 = 0.1;
const FINEST_PRECISION: f64 = 1e-4;

/// A replication's two random streams.
const PATH_STREAM: u64 = 0;
const RARE_STREAM: u64 = 1;

pub(crate) struct AtmMux {
    experiment: Experiment,
    has_automatic_warmup: bool,
    /// Gives the loss, if chosen. The experiment then gives the other columns.
    rare: Option<Rare>,
    /// Whether the rare estimator was asked for at a load where loss is not rare.
    rare_is_overloaded: bool,
    /// The link's cells a second, if its rate was given.
    cell_rate: Option<f64>,
}

impl Simulation for AtmMux {
    const INFO: Info = Info {
        name: "atm_mux",
        summary: "Cell loss and delay when bursty sources share one finite buffer",
        example: "sources = 6\non = 100\noff = 200\ngap = 2.5\nbuffer = \"50..500:50\"\ncells = 1e8",
        keys: keys::KEYS,
        size: "sources",
        columns: results::COLUMNS,
        plots: &[
            Plot { column: "loss", label: "Share of cells lost", log: true },
            Plot { column: "mean_delay", label: "Mean delay (cell times)", log: false },
        ],
        parallel: true,
        traces: true,
        was_corrected: true,
        properties: Properties { has_batches: true, ..Properties::BUILT_IN },
        ..Info::BASE
    };

    type Tally = Tally;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let number = |key| params.get(key).and_then(Value::as_number);
        let cell_rate = number("link_rate").map(|bits| bits / CELL_BITS);
        let sources = classes::read(params, cell_rate)?;
        let buffer = Buffer { cells: params.count("buffer")?, classes: sources.classes.len() };

        let mut precision = number("precision").map(checked_precision).transpose()?;
        let wants_rare = params.text("estimator")? == "rare";
        let mut rare = None;
        if wants_rare {
            let wanted = precision.unwrap_or(DEFAULT_RARE_PRECISION);
            rare = Rare::new(&sources, buffer.cells, wanted)
                .map_err(|problem| ParamError::new("estimator", problem))?;
            precision = rare.is_none().then_some(wanted);
        }
        let usual_cells = if precision.is_some() { DEFAULT_MOST_CELLS } else { DEFAULT_CELLS };
        let cells = number("cells").or(sources.cells_in_a_lap()).unwrap_or(usual_cells) as u64;
        let mut experiment = Experiment {
            sources,
            buffer,
            warmup: number("warmup").unwrap_or(0.0) as u64,
            cells: cells.min(keys::MOST_CELLS),
            precision,
            engine: Engine::named(params.text("engine")?),
        };
        let has_automatic_warmup = params.text("warmup").is_ok();
        if has_automatic_warmup {
            experiment.warmup = settling::automatic_warmup(&experiment);
        }
        let rare_is_overloaded = wants_rare && rare.is_none();
        Ok(Self { experiment, has_automatic_warmup, rare_is_overloaded, rare, cell_rate })
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        let arrivals = self.experiment.arrivals();
        let mut tally = self.replicate(&arrivals, replications.start, cx)?;
        for replication in replications.skip(1) {
            tally.merge(self.replicate(&arrivals, replication, cx)?);
        }
        Ok(tally)
    }

    fn merge(tally: &mut Tally, next: Tally) {
        tally.merge(next);
    }

    fn rows(&self, tally: &Tally) -> Vec<Row> {
        vec![Results::new(self, tally).row()]
    }

    fn for_goals(&self, _: &Tally) -> Row {
        Row::default().with("needs_replications", self.experiment.sources.need_replications())
    }

    fn figures(&self, tally: &Tally) -> Vec<Figure> {
        vec![Results::new(self, tally).figure()]
    }

    fn remarks(&self, tally: &Tally) -> Vec<String> {
        Results::new(self, tally).notes().remarks()
    }

    fn corrections(&self) -> &'static [&'static str] {
        let has_packets =
            self.experiment.sources.recordings().any(|one| one.recording.has_packets());
        if has_packets { &["each packet of its recording was taken for one cell"] } else { &[] }
    }

    fn divisible(&self) -> Option<&dyn Divisible> {
        self.is_divisible().then_some(self)
    }

    fn trace(&self, cx: &Context<'_>, out: &mut (dyn Write + Send)) -> Result<Tally, RunError> {
        // Where a run stops at a precision is known only once it has run.
        let whole = || Simulation::run(self, 0..1, cx);
        let early = self.experiment.precision.map(|_| whole()).transpose()?;
        let cells =
            early.as_ref().map_or(self.experiment.cells, |tally| tally.counts.all().arrived);
        trace::write(&self.experiment, cells, cx.seed(0).child(PATH_STREAM), cx, out)?;
        early.map_or_else(whole, Ok)
    }
}

impl AtmMux {
    fn replicate(
        &self,
        arrivals: &Arrivals<'_>,
        replication: u64,
        cx: &Context<'_>,
    ) -> Result<Tally, RunError> {
        let seed = cx.seed(replication);
        let sampled =
            self.rare.as_ref().map(|rare| rare.run(seed.child(RARE_STREAM), cx)).transpose()?;
        let done = if sampled.is_some() { rare::SHARE_OF_TIME } else { 0.0 };
        let mut tally = self.experiment.run(arrivals, seed.child(PATH_STREAM), done, cx)?;
        if let Some((weights, precise)) = sampled {
            tally.rare.push(weights);
            tally.imprecise = (!precise).into();
        }
        Ok(tally)
    }
}

fn checked_precision(precision: f64) -> Result<f64, ParamError> {
    if (FINEST_PRECISION..1.0).contains(&precision) {
        return Ok(precision);
    }
    let problem =
        format!("must be from {FINEST_PRECISION} to below 1, not {precision}; write ±5% as 0.05");
    Err(ParamError::new("precision", problem))
}
