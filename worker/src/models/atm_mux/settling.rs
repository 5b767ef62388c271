//! What it costs that every replication starts with an empty buffer.

use super::keys::MOST_CELLS;
use super::replication::Experiment;

/// A warm-up this many times the settling length leaves under 1% of the start's effect.
const AMPLE: f64 = 5.0;
/// Beyond this many decay lengths of the queue's tail, no run would see a loss.
const REACHABLE_DECAY_LENGTHS: f64 = 24.0;

/// The automatic warm-up leaves the start this share of the run, but is at most so many runs long.
const NEGLIGIBLE: f64 = 1e-3;
const LONGEST_WARMUP: f64 = 128.0;

/// From the parameters alone, so that it cannot favour any kind of path.
pub(super) fn automatic_warmup(experiment: &Experiment) -> u64 {
    let cells = experiment.cells as f64;
    let settling = Settling::of(experiment, cells).cells;
    let lengths = AMPLE.max(libm::log(settling / (NEGLIGIBLE * cells)));
    let ample = (lengths * settling).min(LONGEST_WARMUP * cells);
    if experiment.sources.are_fixed_recordings() { 0 } else { (ample as u64).min(MOST_CELLS) }
}

/// The start, as cells that arrive before the queue is in equilibrium and can lose any.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settling {
    cells: f64,
    /// The share of a replication that this still takes after the warm-up.
    share: f64,
}

impl Settling {
    /// From the Brownian approximation of the queue, for replications of `cells` cells.
    pub(super) fn of(experiment: &Experiment, cells: f64) -> Self {
        let Experiment { sources, buffer, warmup, .. } = experiment;
        let (load, variance) = (sources.load(), sources.variance_rate());
        let (buffer, drift) = (buffer.cells as f64, load - 1.0);
        let reach = match drift < 0.0 {
            true => buffer.min(REACHABLE_DECAY_LENGTHS * variance / (-2.0 * drift)),
            false => buffer,
        };
        // The buffer fills by drift or by diffusion, whichever is sooner. Bursts that are long
        // beside it diffuse more slowly than their variance says.
        let span = buffer + 4.0 * variance;
        let filling = (reach / drift.abs()).min(span * span / (3.0 * variance));
        let settling = load * filling + sources.memory_in_cells();
        let left = settling * libm::exp(-(*warmup as f64) / settling);
        let share = if sources.are_fixed_recordings() { 0.0 } else { left / cells };
        Self { cells: settling, share }
    }

    /// Whether the run says little about the equilibrium.
    pub(super) fn dominates(self) -> bool {
        self.share >= 0.5
    }

    /// How much too low a measured loss may be, if that matters beside its half-width.
    pub(super) fn shortfall(self, loss: f64, half_width: f64) -> Option<f64> {
        Some(loss * self.share / (1.0 - self.share)).filter(|bias| *bias > half_width / 4.0)
    }

    pub(super) fn remedy(self) -> String {
        format!("set `warmup` to {:.0e}", AMPLE * self.cells)
    }
}
