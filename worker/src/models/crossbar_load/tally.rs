//! What replications add up to.

use serde::{Deserialize, Serialize};

use super::details::PairCounts;
use super::histogram::Delays;
use super::trend::Trend;
use crate::crossbar::counters::Counters;
use crate::stats::Moments;

/// Each replication is cut into this many batches, and from this many
/// replications on they take the batches' place in the intervals.
pub(super) const BATCHES: u64 = 10;
/// Moments hold whole numbers, so shares and means are counted in these units.
pub(super) const SHARE_UNIT: f64 = 1.0 / (1u64 << 40) as f64;
pub(super) const MEAN_UNIT: f64 = 1.0 / (1u64 << 20) as f64;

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

    pub(super) fn throughput(&self, ports: usize) -> f64 {
        self.sent as f64 / self.slots as f64 / ports as f64
    }

    pub(super) fn occupancy(&self, ports: usize) -> f64 {
        self.waiting as f64 / self.slots as f64 / ports as f64
    }

    pub(super) fn loss(&self) -> Option<f64> {
        (self.arrived > 0).then(|| self.lost as f64 / self.arrived as f64)
    }

    pub(super) fn timed_delays(&self) -> Option<&Delays> {
        (!self.untimed).then_some(&self.delays)
    }

    pub(super) fn mean_delay(&self) -> Option<f64> {
        let by_littles_law = || (self.sent > 0).then(|| self.waiting as f64 / self.sent as f64);
        self.timed_delays().map_or_else(by_littles_law, Delays::mean)
    }

    pub(super) fn p99_delay(&self) -> Option<u32> {
        self.timed_delays()?.p99()
    }
}

/// How the results vary from one period to another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Spread {
    pub(super) throughput: Moments,
    pub(super) mean_delay: Moments,
    pub(super) p99_delay: Moments,
    pub(super) occupancy: Moments,
    pub(super) loss: Moments,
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
    pub(super) total: Period,
    pub(super) by_batch: Spread,
    pub(super) by_replication: Spread,
    pub(super) warmup: Moments,
    pub(super) fairness: Moments,
    pub(super) trend: Trend,
    /// Whether a pilot run chose its warm-up.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_piloted: bool,
    #[serde(default, skip_serializing_if = "Counters::is_empty")]
    pub(super) counters: Counters,
    #[serde(default, skip_serializing_if = "PairCounts::is_empty")]
    pub(super) pairs: PairCounts,
    /// Under common streams, each replication's throughput and mean delay.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) samples: Vec<(f64, Option<f64>)>,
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
        self.is_piloted |= other.is_piloted;
        self.counters.merge(&other.counters);
        self.pairs.merge(&other.pairs);
        self.samples.extend(&other.samples);
    }

    pub(super) fn mean_warmup(&self) -> f64 {
        self.warmup.mean().unwrap_or(0.0)
    }

    pub(super) fn replications(&self) -> u64 {
        self.warmup.count
    }
}
