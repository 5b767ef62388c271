//! What replications add up to, and the result columns.

use serde::{Deserialize, Serialize};

use super::histogram::Delays;
use super::trend::Trend;
use crate::model::Row;
use crate::stats::Moments;

/// Each replication is cut into this many batches, and from this many
/// replications on they take the batches' place in the intervals.
pub(super) const BATCHES: u64 = 10;
/// Moments hold whole numbers, so shares and means are counted in these units.
const SHARE_UNIT: f64 = 1.0 / (1u64 << 40) as f64;
const MEAN_UNIT: f64 = 1.0 / (1u64 << 20) as f64;

/// Totals over some slots.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Period {
    pub(super) slots: u64,
    pub(super) arrived: u64,
    pub(super) lost: u64,
    pub(super) sent: u64,
    /// The sum of the backlog at the end of each slot.
    pub(super) waiting: u128,
    pub(super) delays: Delays,
    /// Whether `delays` misses cells, because the backlog outgrew the memory for it.
    pub(super) untimed: bool,
}

impl Period {
    #[inline(always)]
    pub(super) fn add_slot(&mut self, arrived: u64, lost: u64, sent: u64, backlog: u64) {
        self.slots += 1;
        self.arrived += arrived;
        self.lost += lost;
        self.sent += sent;
        self.waiting += u128::from(backlog);
    }

    fn merge(&mut self, other: &Self) {
        self.slots += other.slots;
        self.arrived += other.arrived;
        self.lost += other.lost;
        self.sent += other.sent;
        self.waiting += other.waiting;
        self.delays.merge(&other.delays);
        self.untimed |= other.untimed;
    }

    fn throughput(&self, ports: usize) -> f64 {
        self.sent as f64 / self.slots as f64 / ports as f64
    }

    fn occupancy(&self, ports: usize) -> f64 {
        self.waiting as f64 / self.slots as f64 / ports as f64
    }

    fn loss(&self) -> Option<f64> {
        (self.arrived > 0).then(|| self.lost as f64 / self.arrived as f64)
    }

    fn timed_delays(&self) -> Option<&Delays> {
        (!self.untimed).then_some(&self.delays)
    }

    fn mean_delay(&self) -> Option<f64> {
        let by_littles_law = || (self.sent > 0).then(|| self.waiting as f64 / self.sent as f64);
        self.timed_delays().map_or_else(by_littles_law, Delays::mean)
    }

    fn p99_delay(&self) -> Option<u32> {
        self.timed_delays()?.p99()
    }
}

/// How the results vary from one period to another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Spread {
    throughput: Moments,
    mean_delay: Moments,
    p99_delay: Moments,
    occupancy: Moments,
    loss: Moments,
}

fn add(moments: &mut Moments, value: Option<f64>, unit: f64) {
    if let Some(value) = value {
        moments.add((value / unit).round() as u64);
    }
}

impl Spread {
    fn add(&mut self, period: &Period, ports: usize) {
        add(&mut self.throughput, Some(period.throughput(ports)), SHARE_UNIT);
        add(&mut self.mean_delay, period.mean_delay(), MEAN_UNIT);
        add(&mut self.p99_delay, period.p99_delay().map(f64::from), 1.0);
        add(&mut self.occupancy, Some(period.occupancy(ports)), MEAN_UNIT);
        add(&mut self.loss, period.loss(), SHARE_UNIT);
    }

    fn merge(&mut self, other: &Self) {
        self.throughput.merge(other.throughput);
        self.mean_delay.merge(other.mean_delay);
        self.p99_delay.merge(other.p99_delay);
        self.occupancy.merge(other.occupancy);
        self.loss.merge(other.loss);
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    total: Period,
    by_batch: Spread,
    by_replication: Spread,
    warmup: Moments,
    fairness: Moments,
    trend: Trend,
}

impl Tally {
    pub(super) fn of_replication(
        ports: usize,
        warmup: u64,
        batches: &[Period],
        trend: Trend,
        fairness: Option<f64>,
    ) -> Self {
        let mut tally = Self { trend, ..Self::default() };
        for batch in batches {
            tally.total.merge(batch);
            tally.by_batch.add(batch, ports);
        }
        tally.by_replication.add(&tally.total, ports);
        tally.warmup.add(warmup);
        add(&mut tally.fairness, fairness, SHARE_UNIT);
        tally
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.total.merge(&other.total);
        self.by_batch.merge(&other.by_batch);
        self.by_replication.merge(&other.by_replication);
        self.warmup.merge(other.warmup);
        self.fairness.merge(other.fairness);
        self.trend.merge(&other.trend);
    }

    pub(super) fn trend(&self) -> &Trend {
        &self.trend
    }

    pub(super) fn mean_warmup(&self) -> f64 {
        self.warmup.mean().unwrap_or(0.0)
    }

    /// Whether the intervals come from batches, which a long memory would mislead.
    pub(super) fn has_batch_intervals(&self) -> bool {
        self.warmup.count < BATCHES
    }

    pub(super) fn total(&self) -> &Period {
        &self.total
    }

    /// Delay and occupancy are left empty unless `stable`: they would only measure the run's length.
    pub(super) fn row(&self, ports: usize, stable: bool) -> Row {
        let total = &self.total;
        let spread = if self.has_batch_intervals() { &self.by_batch } else { &self.by_replication };
        let settled = Some(total).filter(|_| stable);
        let ci95 = |value: Option<f64>, moments: &Moments, unit: f64| {
            value.and(moments.ci95()).map(|ci95| ci95 * unit)
        };
        let throughput = Some(total.throughput(ports));
        let mean_delay = settled.and_then(Period::mean_delay);
        let p99_delay = settled.and_then(Period::p99_delay);
        let occupancy = settled.map(|total| total.occupancy(ports));
        let fairness = self.fairness.mean().map(|mean| mean * SHARE_UNIT);
        // A run without a loss does not bound the loss at zero.
        let seen_loss = total.loss().filter(|&loss| loss > 0.0);
        Row::default()
            .with("throughput", throughput)
            .with("throughput_ci95", ci95(throughput, &spread.throughput, SHARE_UNIT))
            .with("mean_delay", mean_delay)
            .with("mean_delay_ci95", ci95(mean_delay, &spread.mean_delay, MEAN_UNIT))
            .with("p99_delay", p99_delay)
            .with("stable", stable)
            .with("p99_delay_ci95", ci95(p99_delay.map(f64::from), &spread.p99_delay, 1.0))
            .with("max_delay", settled.and_then(Period::timed_delays).and_then(Delays::largest))
            .with("mean_occupancy", occupancy)
            .with("mean_occupancy_ci95", ci95(occupancy, &spread.occupancy, MEAN_UNIT))
            .with("loss", total.loss())
            .with("loss_ci95", ci95(seen_loss, &spread.loss, SHARE_UNIT))
            .with("fairness", fairness)
            .with("fairness_ci95", ci95(fairness, &self.fairness, SHARE_UNIT))
            .with("warmup_slots", self.warmup.mean().map(|mean| mean.round() as u64))
    }
}
