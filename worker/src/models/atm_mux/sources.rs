//! What feeds the buffer: classes of like sources. Times are in cell transmissions.

use std::sync::Arc;

use super::period::Period;
use super::recorded::Recorded;
use crate::random::Shape;
use crate::traffic::self_similar::Traffic;

#[derive(Clone, Debug)]
pub(super) struct Sources {
    pub(super) classes: Vec<Class>,
    pub(super) start: Start,
    /// Whether arrivals are moved to the start of the slot that they fall in.
    pub(super) slotted: bool,
}

/// How the sources stand at time zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    /// As if they had been running for ever.
    Random,
    /// Each at the beginning of an on period.
    Together,
}

#[derive(Clone, Debug)]
pub(super) struct Class {
    /// Empty for the one class of a table that names none.
    pub(super) name: String,
    pub(super) count: u64,
    pub(super) kind: Kind,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    OnOff(OnOff),
    SelfSimilar { traffic: Traffic, utilization: f64 },
    Recorded(Arc<Recorded>),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct OnOff {
    pub(super) gap: Period,
    /// None for a source that is always on.
    pub(super) bursts: Option<Bursts>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Bursts {
    pub(super) on: Period,
    pub(super) off: Period,
}

/// A source whose periods and gaps are all exponential.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rates {
    /// Of cells, while on.
    pub(super) cell: f64,
    /// Of turning on, while off.
    pub(super) start: f64,
    /// Of turning off, while on.
    pub(super) stop: f64,
}

impl Rates {
    /// The share of time spent on.
    pub(super) fn duty(self) -> f64 {
        self.start / (self.start + self.stop)
    }
}

impl OnOff {
    /// The share of time spent on.
    pub(super) fn duty(&self) -> f64 {
        self.bursts.map_or(1.0, |Bursts { on, off }| on.mean / (on.mean + off.mean))
    }

    pub(super) fn periods(&self) -> impl Iterator<Item = Period> {
        self.bursts.into_iter().flat_map(|Bursts { on, off }| [on, off]).chain([self.gap])
    }

    pub(super) fn rates(&self) -> Option<Rates> {
        let (start, stop) =
            self.bursts.map_or((1.0, 0.0), |Bursts { on, off }| (1.0 / off.mean, 1.0 / on.mean));
        let rates = Rates { cell: 1.0 / self.gap.mean, start, stop };
        self.periods().all(|period| period.shape == Shape::Exponential).then_some(rates)
    }
}

impl Class {
    /// Cells offered in one cell time, on average.
    pub(super) fn load(&self) -> f64 {
        self.count as f64
            * match &self.kind {
                Kind::OnOff(source) => source.duty() / source.gap.mean,
                Kind::SelfSimilar { utilization, .. } => *utilization,
                Kind::Recorded(recorded) => recorded.load(),
            }
    }

    /// A rate of cells and periods that the class seldom keeps up for long.
    pub(super) fn peak_rate(&self) -> f64 {
        let count = self.count as f64;
        match &self.kind {
            Kind::OnOff(source) => {
                let typical = |period: Period| period.mean * period.shape.typical();
                let (on, off) = source
                    .bursts
                    .map_or((f64::MAX, 0.0), |bursts| (bursts.on.mean, typical(bursts.off)));
                let active = count * (on / (on + off));
                let cycles = source.bursts.map_or(0.0, |bursts| count / (typical(bursts.on) + off));
                (active + 6.0 * active.sqrt() + 1.0).min(count) / typical(source.gap) + cycles
            }
            Kind::SelfSimilar { .. } => count,
            Kind::Recorded(recorded) => count * recorded.peak_rate,
        }
    }

    /// The mean cells that one source sends in an on period.
    fn burst_cells(&self) -> f64 {
        match &self.kind {
            Kind::OnOff(OnOff { gap, bursts: Some(bursts) }) => bursts.on.mean / gap.mean,
            _ => 0.0,
        }
    }

    /// The variance of its cells in a long time, over that time, if it is exponential.
    fn variance_rate(&self) -> f64 {
        let idle = match &self.kind {
            Kind::OnOff(source) => 1.0 - source.duty(),
            _ => 0.0,
        };
        self.load() * (1.0 + 2.0 * self.burst_cells() * idle * idle)
    }

    /// About how long a source takes to forget whether it was on.
    fn memory(&self) -> f64 {
        match &self.kind {
            Kind::OnOff(source @ OnOff { bursts: Some(bursts), .. }) => {
                source.duty() * bursts.off.mean
            }
            _ => 0.0,
        }
    }

    /// A lone copy of a recording is played from its beginning, and so is every copy that is
    /// started together with the others.
    pub(super) fn plays_from_beginning(&self, start: Start) -> bool {
        matches!(self.kind, Kind::Recorded(_)) && (self.count == 1 || start == Start::Together)
    }
}

impl Sources {
    pub(super) fn load(&self) -> f64 {
        self.classes.iter().map(Class::load).sum()
    }

    pub(super) fn peak_rate(&self) -> f64 {
        self.classes.iter().map(Class::peak_rate).sum()
    }

    pub(super) fn variance_rate(&self) -> f64 {
        self.classes.iter().map(Class::variance_rate).sum()
    }

    pub(super) fn recordings(&self) -> impl Iterator<Item = &Recorded> {
        self.classes.iter().filter_map(|class| match &class.kind {
            Kind::Recorded(recorded) => Some(&**recorded),
            _ => None,
        })
    }

    /// The mean cells in a burst of the burstiest on/off class.
    pub(super) fn longest_burst(&self) -> f64 {
        self.classes.iter().map(Class::burst_cells).fold(0.0, f64::max)
    }

    /// The cells that arrive while the slowest on/off source forgets its state.
    pub(super) fn memory_in_cells(&self) -> f64 {
        self.load() * self.classes.iter().map(Class::memory).fold(0.0, f64::max)
    }

    /// Whether one stretch of a run says too little about another for batch means to be trusted:
    /// the traffic has long memory, or repeats itself with phases drawn once.
    pub(super) fn need_replications(&self) -> bool {
        self.classes.iter().any(|class| match &class.kind {
            Kind::OnOff(source) => {
                source.periods().any(|period| period.shape.has_infinite_variance())
                    || source.periods().all(|period| period.shape == Shape::Constant)
            }
            Kind::SelfSimilar { .. } | Kind::Recorded(_) => true,
        })
    }

    /// Whether every replication would be the same playback.
    pub(super) fn are_fixed_recordings(&self) -> bool {
        self.classes.iter().all(|class| class.plays_from_beginning(self.start))
    }

    /// The cells in one lap of the longest recording, if there is nothing but recordings.
    pub(super) fn cells_in_a_lap(&self) -> Option<f64> {
        let length = |class: &Class| match &class.kind {
            Kind::Recorded(recorded) => Some(recorded.lap()),
            _ => None,
        };
        let longest =
            self.classes.iter().try_fold(0.0, |most, class| Some(length(class)?.max(most)))?;
        Some((self.load() * longest).round())
    }
}
