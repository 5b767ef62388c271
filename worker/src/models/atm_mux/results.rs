//! Turning a tally into columns, remarks and a figure.

use std::f64::consts::LN_10;

use super::AtmMux;
use super::counts::Cells;
use super::interval::{Ratio, Scatter};
use super::rare::{Estimate, Rare};
use super::settling::Settling;
use super::tally::Tally;
use super::time::{CELL, Ticks, to_cell_times};
use crate::model::{Figure, Line, Notes, Row};
use crate::stats::allow_for_skew;

pub(super) const COLUMNS: &[&str] = &[
    "arrived",
    "lost",
    "loss",
    "loss_ci95",
    "mean_delay",
    "mean_occupancy",
    "loss_upper95",
    "mean_delay_ci95",
    "p99_delay",
    "p999_delay",
    "max_delay",
    "offered_load",
    "mean_delay_seconds",
    "p99_delay_seconds",
    "class.NAME.arrived",
    "class.NAME.lost",
    "class.NAME.loss",
    "class.NAME.loss_ci95",
    "class.NAME.loss_upper95",
    "class.NAME.mean_delay",
    "warmup_cells",
    "note",
];

/// With this many replications, their own scatter gives the interval.
const ENOUGH_REPLICATIONS: u64 = 10;
const FEWEST_BATCHES: u64 = 5;
/// A Poisson count of this mean is zero one time in twenty.
const UNSEEN_CLUSTERS: f64 = 3.0;
/// Below this, a loss and its interval do not fit a floating-point number.
const TINIEST_LOSS: f64 = 1e-300;

/// A loss and what is known of its error.
struct Loss {
    value: Option<f64>,
    half_width: Option<f64>,
    upper_bound: Option<f64>,
    /// Whether the interval includes what the empty start may have hidden.
    widened: bool,
}

impl Loss {
    fn new(value: Option<f64>, half_width: Option<f64>) -> Self {
        let upper_bound = value.zip(half_width).map(|(value, width)| (value + width).min(1.0));
        Self { value, half_width, upper_bound, widened: false }
    }

    fn sampled(estimate: Option<Estimate>) -> Self {
        match estimate.map(|estimate| (estimate.loss(), estimate.precision)) {
            Some((loss, _)) if loss < TINIEST_LOSS => {
                Self { upper_bound: Some(TINIEST_LOSS), ..Self::new(Some(0.0), None) }
            }
            Some((loss, precision)) => Self::new(Some(loss), Some(loss * precision)),
            None => Self::new(None, None),
        }
    }
}

pub(super) struct Results<'a> {
    mux: &'a AtmMux,
    tally: &'a Tally,
    /// The units that intervals come from, if there are enough.
    scatter: Option<&'a Scatter>,
    settling: Settling,
    overall: Loss,
    classes: Vec<Loss>,
}

impl<'a> Results<'a> {
    pub(super) fn new(mux: &'a AtmMux, tally: &'a Tally) -> Self {
        let scatter = choose_scatter(mux, tally);
        let cells = tally.counts.all().arrived as f64 / tally.between_replications.units() as f64;
        let settling = Settling::of(&mux.experiment, cells);
        let mut results = Self {
            mux,
            tally,
            scatter,
            settling,
            overall: Loss::new(None, None),
            classes: Vec::new(),
        };
        (results.overall, results.classes) = if let Some(rare) = &mux.rare {
            let (overall, classes) = rare.estimates(&tally.rare);
            (Loss::sampled(overall), classes.into_iter().map(Loss::sampled).collect())
        } else {
            let of_class = |(class, cells)| {
                results.counted(cells, scatter.map(|scatter| &scatter.class_loss[class]))
            };
            let overall =
                results.counted(&tally.counts.all(), scatter.map(|scatter| &scatter.loss));
            (overall, tally.counts.classes.iter().enumerate().map(of_class).collect())
        };
        results
    }

    fn counted(&self, cells: &Cells, scatter: Option<&Ratio>) -> Loss {
        let share = |count: f64| (cells.arrived > 0).then(|| count / cells.arrived as f64);
        let value = share(cells.lost as f64);
        if self.settling.dominates() {
            return Loss::new(value, None);
        }
        let width = scatter.and_then(Ratio::cluster_half_width);
        let shortfall =
            value.zip(width).and_then(|(loss, width)| self.settling.shortfall(loss, width));
        let mut loss = Loss::new(value, width.map(|width| width + shortfall.unwrap_or(0.0)));
        loss.widened = shortfall.is_some();
        // Seeing a few losses must not give a lower bound than seeing none.
        let unseen = share(UNSEEN_CLUSTERS * self.cluster_cells()).map(|bound| bound.min(1.0));
        loss.upper_bound = match cells.lost {
            0 => unseen,
            _ => loss.upper_bound.zip(unseen).map(|(seen, unseen)| seen.max(unseen)),
        };
        loss
    }

    fn delay_half_width(&self) -> Option<f64> {
        let width = self.scatter?.delay.half_width().filter(|width| *width > 0.0)?;
        let wait =
            mean_delay(&self.tally.counts.all()).filter(|_| !self.settling.dominates())? - 1.0;
        Some(allow_for_skew(width, wait) + self.settling.shortfall(wait, width).unwrap_or(0.0))
    }

    /// A generous guess at the cells lost in one overflow. A queue whose tail falls by e every
    /// `x` cells overshoots any level by about `x`; a source may lose a whole burst.
    fn cluster_cells(&self) -> f64 {
        let spread = self.delay(1000).zip(self.delay(10)).map_or(0.0, |(high, low)| high - low);
        let overshoot = spread / (2.0 * LN_10);
        self.mux.experiment.sources.longest_burst().max(1.0 + 2.0 * overshoot)
    }

    /// The delay that at most one cell in `one_in` exceeds.
    fn delay(&self, one_in: u64) -> Option<f64> {
        self.tally.counts.waits.exceeded_by_one_in(one_in).map(|wait| self.delay_after(wait))
    }

    fn delay_after(&self, wait: Ticks) -> f64 {
        to_cell_times((wait.min(self.mux.experiment.buffer.longest_wait()) + CELL) as u128)
    }

    pub(super) fn row(&self) -> Row {
        let (counts, sources) = (&self.tally.counts, &self.mux.experiment.sources);
        let all = counts.all();
        let occupancy =
            (counts.elapsed > 0).then(|| self.tally.cell_ticks as f64 / counts.elapsed as f64);
        let mut row = Row::default()
            .with("arrived", all.arrived)
            .with("lost", all.lost)
            .with("loss", self.overall.value)
            .with("loss_ci95", self.overall.half_width)
            .with("mean_delay", mean_delay(&all))
            .with("mean_occupancy", occupancy)
            .with("loss_upper95", self.overall.upper_bound)
            .with("mean_delay_ci95", self.delay_half_width())
            .with("p99_delay", self.delay(100))
            .with("p999_delay", self.delay(1000))
            .with("max_delay", self.delay(u64::MAX))
            .with("offered_load", sources.load());
        if let Some(rate) = self.mux.cell_rate {
            row = row
                .with("mean_delay_seconds", mean_delay(&all).map(|delay| delay / rate))
                .with("p99_delay_seconds", self.delay(100).map(|delay| delay / rate));
        }
        let classes = sources.classes.iter().zip(&counts.classes).zip(&self.classes);
        for ((class, cells), loss) in classes.filter(|((class, _), _)| !class.name.is_empty()) {
            let column = |name: &str| format!("class.{}.{name}", class.name);
            row = row
                .with(column("arrived"), cells.arrived)
                .with(column("lost"), cells.lost)
                .with(column("loss"), loss.value)
                .with(column("loss_ci95"), loss.half_width)
                .with(column("loss_upper95"), loss.upper_bound)
                .with(column("mean_delay"), mean_delay(cells));
        }
        if self.mux.has_automatic_warmup {
            row = row.with("warmup_cells", self.mux.experiment.warmup);
        }
        row.with("note", self.notes().cell())
    }

    pub(super) fn notes(&self) -> Notes {
        let (sources, all) = (&self.mux.experiment.sources, self.tally.counts.all());
        let mut notes = Notes::default();
        let mut note = |short, rest: &str| notes.add(short, rest);
        if self.mux.rare.is_some() {
            if self.overall.value == Some(0.0) {
                note("loss below 1e-300", "it is too small to be written as a number");
            }
        } else if self.settling.dominates() {
            let short = if all.lost == 0 {
                "no loss seen; buffer still filling"
            } else {
                "buffer still filling"
            };
            note(
                short,
                &format!("the run is too short to bound the loss; {}", self.settling.remedy()),
            );
        } else if all.lost == 0 {
            let rare = Rare::new(sources, self.mux.experiment.buffer.cells, 1.0);
            let remedy = if matches!(rare, Ok(Some(_))) {
                "use estimator = \"rare\""
            } else {
                "raise `cells`"
            };
            let (cells, bound) = (all.arrived, self.overall.upper_bound.unwrap_or(1.0));
            note(
                "no loss seen",
                &format!(
                    "after {cells} cells its 95% bound is {bound:.1e}; to measure it, {remedy}"
                ),
            );
        } else if sources.are_fixed_recordings() {
            note("exact playback", "nothing is random, so there is no interval");
        } else if self.scatter.is_none() {
            note("too short for an interval", "raise `cells` or `replications`");
        } else if self.overall.half_width >= self.overall.value {
            note(
                "few overflows seen",
                "the interval is rough, so quote loss_upper95 or raise `cells`",
            );
        } else if sources.need_replications() && self.tally.between_replications.units() == 1 {
            note(
                "interval may be too narrow",
                "these sources do not forget their past within a run; raise `replications`",
            );
        }
        if self.overall.widened {
            let problem = "loss and delay read low, and loss_ci95 is widened for that";
            note("biased by the empty start", &format!("{problem}; {}", self.settling.remedy()));
        }
        let is_told = all.lost > 0 && self.mux.rare.is_none();
        let is_filling = self.settling.dominates() && self.mux.rare.is_none();
        if self.scatter.is_none() && !is_told && !is_filling && !sources.are_fixed_recordings() {
            note("too short for the delay's interval", "raise `cells` or `replications`");
        } else if self.mux.rare.is_some() && self.settling.dominates() {
            note("delay still rising", &self.settling.remedy());
        }
        let buffer = self.mux.experiment.buffer.cells as f64;
        if sources.recordings().any(|recorded| recorded.recording.widest_bin() > buffer) {
            note(
                "bursts smoothed",
                "a recording's cells are spread evenly over bins longer than the buffer, which \
                 hides loss; record runs, times or narrower bins",
            );
        }
        if sources.recordings().any(|one| one.load() > 1.0 && !one.recording.has_packets()) {
            note(
                "recording faster than the link",
                "its times are read as slots unless their column is headed `seconds`",
            );
        }
        for remark in sources.recordings().flat_map(|recorded| recorded.recording.remarks()) {
            note("recording read in part", remark);
        }
        if self.mux.rare_is_overloaded {
            note("plain estimator used", "at a load of 1 or more, loss is not rare");
        }
        if self.tally.imprecise > 0 {
            let remedy =
                if self.mux.rare.is_some() { "raise `replications`" } else { "raise `cells`" };
            note("precision not reached", &format!("the run came to its limit first; {remedy}"));
        }
        notes
    }

    /// The tail of the delay, at even steps of its logarithm.
    pub(super) fn figure(&self) -> Figure {
        let accepted = self.tally.counts.all().accepted();
        let one_ins = std::iter::successors(Some(1u64), |one_in| one_in.checked_mul(2)).skip(1);
        let point = |one_in: u64| Some((self.delay(one_in)?, 1.0 / one_in as f64));
        let mut points: Vec<_> =
            one_ins.take_while(|&one_in| one_in <= accepted).filter_map(point).collect();
        // A full buffer gives the same delay at every rarer share.
        points.dedup_by(|next, kept| next.0 == kept.0);
        Figure {
            title: "Tail of the delay".into(),
            x_label: "Delay (cell times)".into(),
            y_label: "Share of cells delayed longer".into(),
            log_y: true,
            lines: vec![Line { points, ..Line::default() }],
            ..Figure::default()
        }
    }
}

fn mean_delay(cells: &Cells) -> Option<f64> {
    (cells.accepted() > 0).then(|| to_cell_times(cells.delay()) / cells.accepted() as f64)
}

/// Replications are independent for certain, but a few of them give a very wide interval.
fn choose_scatter<'a>(mux: &AtmMux, tally: &'a Tally) -> Option<&'a Scatter> {
    let sources = &mux.experiment.sources;
    let replications = tally.between_replications.units();
    let batches_serve = tally.between_batches.units() >= FEWEST_BATCHES * replications;
    match replications {
        _ if sources.are_fixed_recordings() => None,
        1 => batches_serve.then_some(&tally.between_batches),
        ..ENOUGH_REPLICATIONS if batches_serve && !sources.need_replications() => {
            Some(&tally.between_batches)
        }
        _ => Some(&tally.between_replications),
    }
}
