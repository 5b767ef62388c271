//! The loss of exponential sources by importance sampling, for losses too rare to count.
//!
//! Each sample asks whether one arriving cell is lost. Samples are independent, and the estimate
//! has no bias from a warm-up or a cut-off.

mod history;
mod twist;

use serde::{Deserialize, Serialize};

use self::history::History;
use self::twist::{Group, Twist};
use super::sources::{Class, Kind, Sources};
use super::watch::Watch;
use crate::model::{Context, RunError};
use crate::parallel::map_each;
use crate::random::Seed;

/// Samples of each class that share a seed. A run can stop only after such a block.
const BLOCK: u64 = 64;
/// Fewer lost cells than this say too little about the spread of their weights.
const FEWEST_LOSSES: u64 = 2000;
/// The events allowed for a precision of 10%; a finer one is allowed more in proportion.
const EVENT_BUDGET: f64 = 4e9;
/// The cells that a typical sample may span.
const LONGEST_SAMPLE: f64 = 5e5;
/// About how much of a replication is sampling, rather than the plain run that follows it.
pub(super) const SHARE_OF_TIME: f64 = 0.95;
const NORMAL_975: f64 = 1.959_963_984_540_054;

/// `ln(exp(a) + exp(b))`. Weights are kept as logarithms, since their squares can underflow.
fn log_add(a: f64, b: f64) -> f64 {
    let (high, low) = (a.max(b), a.min(b));
    if low == f64::NEG_INFINITY { high } else { high + libm::log1p(libm::exp(low - high)) }
}

/// The samples of one class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Weights {
    samples: u64,
    losses: u64,
    /// The logarithms of the sums of the lost cells' weights and of their squares; 0 with no loss.
    log_sum: f64,
    log_squares: f64,
}

impl Weights {
    fn of_sample(log_weight: Option<f64>) -> Self {
        let log_sum = log_weight.unwrap_or(0.0);
        Self {
            samples: 1,
            losses: log_weight.is_some().into(),
            log_sum,
            log_squares: 2.0 * log_sum,
        }
    }

    fn add(&mut self, other: &Self) {
        if self.losses == 0 {
            (self.log_sum, self.log_squares) = (other.log_sum, other.log_squares);
        } else if other.losses > 0 {
            self.log_sum = log_add(self.log_sum, other.log_sum);
            self.log_squares = log_add(self.log_squares, other.log_squares);
        }
        self.samples += other.samples;
        self.losses += other.losses;
    }

    fn estimate(&self) -> Option<Estimate> {
        let samples = self.samples as f64;
        let spread = libm::exp(self.log_squares - 2.0 * self.log_sum) - 1.0 / samples;
        (self.losses > 0).then(|| Estimate {
            log_loss: self.log_sum - libm::log(samples),
            precision: NORMAL_975 * spread.max(0.0).sqrt(),
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    log_loss: f64,
    /// The half-width of the 95% interval, as a share of the loss.
    pub(super) precision: f64,
}

impl Estimate {
    pub(super) fn loss(self) -> f64 {
        libm::exp(self.log_loss)
    }
}

/// The estimator for one point.
#[derive(Clone, Debug)]
pub(super) struct Rare {
    groups: Vec<Group>,
    buffer: f64,
    precision: f64,
}

impl Rare {
    /// `None` at a load of 1 or more, where loss is not rare and no twist makes it less so.
    pub(super) fn new(
        sources: &Sources,
        buffer: u64,
        precision: f64,
    ) -> Result<Option<Self>, String> {
        let unsupported =
            |what: &str| format!("rare does not support {what}; use estimator = \"plain\"");
        let group = |class: &Class| match &class.kind {
            Kind::OnOff(source) => {
                (source.rates().map(|rates| Group { count: class.count, rates }))
                    .ok_or("an `on`, `off` or `gap` that is not exponential")
            }
            Kind::SelfSimilar { .. } => Err("self-similar sources"),
            Kind::Recorded(_) => Err("recorded traces"),
        };
        let groups =
            sources.classes.iter().map(group).collect::<Result<_, _>>().map_err(unsupported)?;
        if sources.slotted {
            return Err(unsupported("slotted time"));
        }
        let (load, buffer) = (sources.load(), buffer as f64);
        // A load of exactly 1 may be computed a little short.
        if load > 1.0 - 1e-9 {
            return Ok(None);
        }
        if sources.memory_in_cells().max(buffer / (1.0 - load)) > LONGEST_SAMPLE {
            return Err(unsupported(&format!(
                "a buffer that takes over {LONGEST_SAMPLE:e} cell times to drain, or bursts that long"
            )));
        }
        Ok(Some(Self { groups, buffer, precision }))
    }

    /// Samples until the overall loss is precise enough, or the budget is spent. Returns the
    /// weights of each class, and which of the two it was.
    pub(super) fn run(
        &self,
        seed: Seed,
        cx: &Context<'_>,
    ) -> Result<(Vec<Weights>, bool), RunError> {
        let twists = Twist::mixture(&self.groups, self.buffer);
        let budget = EVENT_BUDGET * (0.01 / (self.precision * self.precision)).max(1.0);
        let at_once = if cx.threads() == 1 { 1 } else { 8 * cx.threads() };
        let mut totals = vec![Weights::default(); self.groups.len()];
        let (mut first, mut events, mut done) = (0, 0, 0.0);
        loop {
            let watch = Watch::new(cx, done * SHARE_OF_TIME, 0.0)?;
            let sample_block = |block: usize| {
                let seed = seed.child(block as u64);
                let mut history =
                    History::new(&self.groups, &twists, self.buffer, seed, cx.simd(), watch);
                let mut weights = vec![Weights::default(); self.groups.len()];
                for (class, weights) in weights.iter_mut().enumerate() {
                    for _ in 0..BLOCK {
                        weights.add(&Weights::of_sample(history.sample(class)?));
                    }
                }
                Ok((weights, history.events))
            };
            let blocks: Vec<Result<_, RunError>> =
                map_each(cx.threads(), first..first + at_once, sample_block);
            first += at_once;
            for block in blocks {
                let (weights, block_events) = block?;
                totals.iter_mut().zip(&weights).for_each(|(total, more)| total.add(more));
                events += block_events;
                let progress = self.progress(&totals);
                done = progress.max(events as f64 / budget);
                if done >= 1.0 {
                    return Ok((totals, progress >= 1.0));
                }
            }
        }
    }

    /// The share of the samples needed that have been taken.
    fn progress(&self, classes: &[Weights]) -> f64 {
        let losses: u64 = classes.iter().map(|class| class.losses).sum();
        let ratio =
            self.overall(classes).map_or(0.0, |estimate| self.precision / estimate.precision);
        (losses as f64 / FEWEST_LOSSES as f64).min(ratio * ratio)
    }

    /// The classes' losses, weighted by their shares of the cells.
    fn overall(&self, classes: &[Weights]) -> Option<Estimate> {
        let load: f64 = self.groups.iter().map(|group| group.load()).sum();
        let part = |(group, class): (&Group, &Weights)| {
            let estimate = class.estimate()?;
            Some(Estimate {
                log_loss: estimate.log_loss + libm::log(group.load() / load),
                ..estimate
            })
        };
        let parts: Vec<_> = self.groups.iter().zip(classes).filter_map(part).collect();
        let log_loss = parts.iter().map(|part| part.log_loss).reduce(log_add)?;
        let widths = parts.iter().map(|part| part.precision * libm::exp(part.log_loss - log_loss));
        Some(Estimate {
            log_loss,
            precision: widths.map(|width| width * width).sum::<f64>().sqrt(),
        })
    }

    /// The loss overall and of each class, from the samples of all `replications`.
    pub(super) fn estimates(
        &self,
        replications: &[Vec<Weights>],
    ) -> (Option<Estimate>, Vec<Option<Estimate>>) {
        let mut totals = vec![Weights::default(); self.groups.len()];
        for classes in replications {
            totals.iter_mut().zip(classes).for_each(|(total, more)| total.add(more));
        }
        (self.overall(&totals), totals.iter().map(Weights::estimate).collect())
    }
}
