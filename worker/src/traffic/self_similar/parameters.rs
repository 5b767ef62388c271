//! The four numbers that define self-similar traffic, and what follows from them.

use super::pareto::Pareto;
use crate::model::ParamError;

pub(crate) const MAX_SOURCES: u64 = 1_000_000;
const MAX_BURST: f64 = 1e9;

/// Identical Pareto on/off sources that share one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Traffic {
    pub(super) sources: usize,
    pub(crate) utilization: f64,
    pub(super) on: Pareto,
    pub(super) off: Pareto,
}

impl Traffic {
    pub(crate) const DEFAULT_SOURCES: u64 = 500;
    pub(crate) const DEFAULT_HURST: f64 = 0.8;
    pub(crate) const DEFAULT_BURST: f64 = 10.0;

    /// An error names the key `sources`, `hurst`, `utilization` or `burst`.
    pub(crate) fn new(
        sources: u64,
        hurst: f64,
        utilization: f64,
        burst: f64,
    ) -> Result<Self, ParamError> {
        let refuse = |key: &str, problem: String| Err(ParamError::new(key, problem));
        if !(1..=MAX_SOURCES).contains(&sources) {
            return refuse("sources", format!("must be from 1 to {MAX_SOURCES}, not {sources}"));
        }
        if !(hurst > 0.5 && hurst < 1.0) {
            return refuse(
                "hurst",
                format!(
                    "must be above 0.5 and below 1, not {hurst}; network traffic is typically 0.7 to 0.9"
                ),
            );
        }
        if !(utilization > 0.0 && utilization < 1.0) {
            return refuse(
                "utilization",
                format!(
                    "must be above 0 and below 1, not {utilization}; it is a share of the link, so write 20% as 0.2"
                ),
            );
        }
        if !(1.0..=MAX_BURST).contains(&burst) {
            return refuse(
                "burst",
                format!(
                    "must be from 1 to {MAX_BURST:e} cells, not {burst}; it is the mean length of an on period"
                ),
            );
        }
        let shape = 3.0 - 2.0 * hurst;
        Ok(Self {
            sources: sources as usize,
            utilization,
            on: Pareto::new(shape, burst),
            off: Pareto::new(shape, burst * (sources as f64 / utilization - 1.0)),
        })
    }

    /// Mean cells in a burst.
    pub(crate) fn burst(&self) -> f64 {
        self.on.mean()
    }

    /// Mean slots from one burst to the next, over all sources.
    pub(crate) fn burst_spacing(&self) -> f64 {
        self.on.mean() / self.utilization
    }

    /// A slice length that holds about `bursts` bursts.
    pub(super) fn slice_holding(&self, bursts: usize) -> u32 {
        let typical = bursts as f64 * self.burst_spacing();
        // Near H = 1 the mean hides a few sources that fire at their top rate while the rest sleep.
        let shortest_cycle = (self.on.shortest() + self.off.shortest()).max(1.0);
        let crowded = 4.0 * bursts as f64 * shortest_cycle / self.sources.min(16) as f64;
        typical.min(crowded).clamp(1.0, f64::from(1u32 << 30)) as u32
    }
}
