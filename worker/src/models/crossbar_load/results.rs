//! Turning a tally into columns and notes, with only those intervals that can be trusted.

use super::arrivals::Process;
use super::histogram::Delays;
use super::tally::{BATCHES, MEAN_UNIT, Period, SHARE_UNIT, Spread, Tally};
use super::warmup::RELAXATIONS;
use super::{CrossbarLoad, Queueing};
use crate::crossbar::schedulers::Algorithm;
use crate::model::{Notes, Row};
use crate::stats::{Moments, allow_for_skew, student_t95};

pub(super) const COLUMNS: &[&str] = &[
    "throughput",
    "throughput_ci95",
    "mean_delay",
    "mean_delay_ci95",
    "p99_delay",
    "stable",
    "p99_delay_ci95",
    "max_delay",
    "mean_occupancy",
    "mean_occupancy_ci95",
    "loss",
    "loss_ci95",
    "fairness",
    "fairness_ci95",
    "warmup_slots",
    "count.NAME",
    "note",
];

/// The queues' memory, as a share of their settling time: a run is worth one independent sample
/// for each such stretch.
const MEMORY: f64 = 0.5;
/// What the mean of a reflected Brownian motion still lacks at time t after an empty start is about
/// the sum of a·exp(−b·t) over these (Abate and Whitt), with t in relaxation times.
const TRANSIENT: [(f64, f64); 2] = [(0.7236, 5.236), (0.2764, 0.764)];
/// A start that hides this share of the delay hides too much for its size to be judged.
const MOST_HIDDEN: f64 = 0.1;
/// Replications whose variance is this many times what their batches predict have gone their own ways.
const DISCORD: f64 = 3.0;

/// Picks one column's moments.
type Pick = fn(&Spread) -> &Moments;

pub(super) struct Results<'a> {
    model: &'a CrossbarLoad,
    tally: &'a Tally,
    pub(super) is_stable: bool,
    settling: f64,
    /// The share of the delay that a short warm-up may hide.
    hidden: f64,
    /// Whether the first release made it with its automatic warm-up. Such a row stays as it was.
    is_kept_as_it_was: bool,
}

impl<'a> Results<'a> {
    pub(super) fn new(model: &'a CrossbarLoad, tally: &'a Tally) -> Self {
        let (settling, warmup) = (model.settling_slots(&tally.total), tally.mean_warmup());
        let [from, span] = [warmup, model.slots as f64].map(|slots| slots * RELAXATIONS / settling);
        let lack =
            |(a, b): (f64, f64)| a * libm::exp(-b * from) * -libm::expm1(-b * span) / (b * span);
        // A pilot has found its own warm-up enough, unless it came to the limit.
        let is_short = warmup < settling && warmup >= model.warmup.most as f64;
        Self {
            model,
            tally,
            // A trace ends, so its queues cannot grow for ever.
            is_stable: model.trace.is_some() || (!model.overloaded && !tally.trend.is_growing()),
            settling,
            hidden: if is_short { TRANSIENT.map(lack).iter().sum() } else { 0.0 },
            is_kept_as_it_was: model.warmup.is_automatic() && !tally.is_piloted,
        }
    }

    fn has_few_replications(&self) -> bool {
        self.tally.replications() < BATCHES
    }

    fn has_long_memory(&self) -> bool {
        matches!(self.model.process, Process::SelfSimilar { .. } | Process::Recorded)
    }

    fn is_too_short_for_batches(&self) -> bool {
        self.is_stable && (self.model.slots as f64) < self.settling
    }

    /// Round-robin pointers under overload drift into a pattern and stay there.
    fn depends_on_its_start(&self) -> bool {
        let Queueing::Virtual(scheduling) = &self.model.queueing else { return false };
        match scheduling.algorithm() {
            _ if self.model.process == Process::Saturated => false,
            Some(Algorithm::Rrm) => !self.is_stable || self.tally.total.lost > 0,
            // A user's scheduler may well have such pointers.
            Some(Algorithm::Islip | Algorithm::Drrm) | None => !self.is_stable,
            _ => false,
        }
    }

    /// Student's half-width, from batches that share `memory` slots with their neighbours if they
    /// can serve, and else from the replications.
    fn student(&self, pick: Pick, memory: Option<f64>) -> Option<f64> {
        let (batches, replications) =
            (pick(&self.tally.by_batch), pick(&self.tally.by_replication));
        let (Some(memory), true) = (memory, self.has_few_replications()) else {
            return replications.ci95();
        };
        let variance = |of: &Moments| Some(of.deviation()?.powi(2) / of.count as f64);
        let overlap = 1.0 + memory * BATCHES as f64 / self.model.slots as f64;
        match variance(replications) {
            Some(seen) if seen > DISCORD * overlap * variance(batches)? => replications.ci95(),
            _ => Some(batches.ci95()? * overlap.sqrt()),
        }
    }

    fn as_it_was(&self, pick: Pick) -> Option<f64> {
        let Tally { by_batch, by_replication, .. } = self.tally;
        pick(if self.has_few_replications() { by_batch } else { by_replication }).ci95()
    }

    fn throughput_ci95(&self) -> Option<f64> {
        let pick: Pick = |spread| &spread.throughput;
        let batches_serve = !self.has_long_memory() && !self.depends_on_its_start();
        let width = match self.is_kept_as_it_was {
            true => self.as_it_was(pick),
            false => self.student(pick, batches_serve.then_some(0.0)).filter(|width| *width > 0.0),
        };
        Some(f64::max(width? * SHARE_UNIT, self.least_throughput_ci95()))
    }

    /// Queues that change slowly keep the outputs steady for a whole run, which then shows too little
    /// scatter. In the end they carry what arrives, whose error is known.
    fn least_throughput_ci95(&self) -> f64 {
        let (total, ports) = (&self.tally.total, self.model.traffic.ports());
        let is_slow = self.model.slots as f64 <= 2.0 * self.settling;
        let applies = is_slow && self.is_stable && total.lost == 0 && !self.is_kept_as_it_was;
        let Some(dispersion) = self.model.dispersion().filter(|_| applies) else { return 0.0 };
        let chances = total.slots as f64 * ports as f64;
        let load = total.arrived as f64 / chances;
        let error = (dispersion * load * (1.0 - load) / chances).sqrt();
        total.sent.abs_diff(total.arrived) as f64 / chances + student_t95(u64::MAX) * error
    }

    /// For a value that follows the queues' lengths. A run that stayed low also scattered little.
    fn queue_ci95(&self, value: Option<f64>, pick: Pick, unit: f64) -> Option<f64> {
        if self.is_kept_as_it_was {
            return Some(value.and(self.as_it_was(pick))? * unit);
        }
        let batches_serve = !self.has_long_memory()
            && !self.depends_on_its_start()
            && !self.is_too_short_for_batches();
        let memory = if self.is_stable { MEMORY * self.settling } else { 0.0 };
        let (value, width) = (value?, self.student(pick, batches_serve.then_some(memory))? * unit);
        let width = allow_for_skew(width, value) + self.shortfall(value, width).unwrap_or(0.0);
        // A percentile is a whole number, which may well be the same in every batch.
        Some(width).filter(|width| !self.start_dominates() && (*width > 0.0 || unit == 1.0))
    }

    fn start_dominates(&self) -> bool {
        self.is_stable && self.hidden >= MOST_HIDDEN
    }

    /// How much too low a value may be for the empty start, if that matters beside its half-width.
    fn shortfall(&self, value: f64, width: f64) -> Option<f64> {
        let shortfall = value * self.hidden / (1.0 - self.hidden);
        Some(shortfall).filter(|bias| self.is_stable && *bias > width / 4.0)
    }

    /// Delay and occupancy are left empty unless stable: they would only measure the run's length.
    pub(super) fn row(&self) -> Row {
        let (total, ports) = (&self.tally.total, self.model.traffic.ports());
        let settled = Some(total).filter(|_| self.is_stable);
        let (delay, p99) =
            (settled.and_then(Period::mean_delay), settled.and_then(Period::p99_delay));
        let occupancy = settled.map(|total| total.occupancy(ports));
        // A run without a loss does not bound the loss at zero.
        let seen_loss = total.loss().filter(|&loss| loss > 0.0);
        let fairness = &self.tally.fairness;
        let fairness_ci95 = fairness.ci95().filter(|width| *width > 0.0 || self.is_kept_as_it_was);
        let row = Row::default()
            .with("throughput", total.throughput(ports))
            .with("throughput_ci95", self.throughput_ci95())
            .with("mean_delay", delay)
            .with("mean_delay_ci95", self.queue_ci95(delay, |of| &of.mean_delay, MEAN_UNIT))
            .with("p99_delay", p99)
            .with("stable", self.is_stable)
            .with("p99_delay_ci95", self.queue_ci95(p99.map(f64::from), |of| &of.p99_delay, 1.0))
            .with("max_delay", settled.and_then(Period::timed_delays).and_then(Delays::largest))
            .with("mean_occupancy", occupancy)
            .with("mean_occupancy_ci95", self.queue_ci95(occupancy, |of| &of.occupancy, MEAN_UNIT))
            .with("loss", total.loss())
            .with("loss_ci95", self.queue_ci95(seen_loss, |of| &of.loss, SHARE_UNIT))
            .with("fairness", fairness.mean().map(|mean| mean * SHARE_UNIT))
            .with("fairness_ci95", fairness_ci95.map(|width| width * SHARE_UNIT))
            .with("warmup_slots", self.tally.mean_warmup().round() as u64);
        self.tally.counters.extend(row, total.slots as f64).with("note", self.notes().cell())
    }

    pub(super) fn notes(&self) -> Notes {
        let (trend, total, mut notes) = (&self.tally.trend, &self.tally.total, Notes::default());
        if self.is_kept_as_it_was {
            return notes;
        }
        if self.model.trace.is_some() {
            let left =
                total.arrived.saturating_sub(total.lost + total.sent) / self.tally.replications();
            if left > 0 {
                notes.add(
                    "cells left in the switch",
                    format!("{left} are in no delay; more `slots` let them out"),
                );
            }
            return notes;
        }
        let is_bounded = self.model.limits.buffer.is_some();
        if !self.model.overloaded && trend.is_growing() && (is_bounded || !trend.is_linear()) {
            notes.add("queues still filling", "a longer `warmup` may let them settle");
        }
        let lengthen = format!("set `warmup` to {:.0e}", 2.0 * self.settling);
        let width = self.as_it_was(|of| &of.mean_delay).unwrap_or(0.0) * MEAN_UNIT;
        if self.start_dominates() {
            notes.add(
                "warm-up too short for an interval",
                format!("delay may read low; {lengthen}"),
            );
        } else if total.mean_delay().and_then(|delay| self.shortfall(delay, width)).is_some() {
            let problem = "delay may read low, and the intervals are widened for that";
            notes.add("biased by the empty start", format!("{problem}; {lengthen}"));
        }
        let is_single = self.tally.replications() == 1;
        if self.depends_on_its_start() && !self.has_long_memory() {
            notes.add(
                "depends on the start",
                "round-robin pointers under overload can drift into a pattern, so throughput changes \
                 with `warmup` and `slots`; only replications give an interval",
            );
        } else if self.has_long_memory() && is_single {
            notes.add(
                "no interval: raise replications",
                "self-similar traffic does not forget its past within a run; use 20 or more",
            );
        } else if self.is_too_short_for_batches() && is_single {
            let remedy =
                format!("set `slots` to {:.0e}, or use 10 replications", 4.0 * self.settling);
            notes.add(
                "no interval: raise slots or replications",
                format!("the queues change slowly; {remedy}"),
            );
        } else if self.tally.by_batch.throughput.deviation() == Some(0.0) && total.sent > 0 {
            notes.add(
                "no scatter",
                "every batch gave the same throughput, so its error lies in the start and not in chance",
            );
        }
        if self.is_stable && total.untimed {
            notes.add("only the mean delay", "too many cells waited to time each one");
        }
        notes
    }
}
