//! Some work on one point, and what it is predicted to cost.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::store::collected::Holding;

/// What a task's numbers count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Unit {
    #[default]
    Replication,
    /// Stretches of this replication's sample path.
    Stretch(u64),
    /// The one task of joining this replication's stretches, numbered 0.
    Join(u64),
}

impl Unit {
    /// The replication that it is a part of.
    pub(crate) fn replication(self) -> Option<u64> {
        match self {
            Self::Replication => None,
            Self::Stretch(replication) | Self::Join(replication) => Some(replication),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub(crate) struct Task {
    /// Its place in the plan.
    pub(crate) point: usize,
    pub(crate) unit: Unit,
    pub(crate) first: u64,
    /// The one after its last.
    pub(crate) end: u64,
}

impl Task {
    pub(crate) fn new(point: usize, unit: Unit, range: Range<u64>) -> Self {
        Self { point, unit, first: range.start, end: range.end }
    }

    pub(crate) fn range(&self) -> Range<u64> {
        self.first..self.end
    }

    pub(crate) fn count(&self) -> u64 {
        self.end - self.first
    }

    /// The parts of it that are not saved, given what is known of its point.
    pub(crate) fn missing_from(self, holding: &Holding<'_>) -> impl Iterator<Item = Self> + use<> {
        let ranges = match self.unit {
            Unit::Replication => holding.missing_of(self.range()),
            Unit::Stretch(replication) => holding.missing_stretches(replication, self.range()),
            Unit::Join(replication) => {
                Vec::from_iter(holding.lacks(replication).then(|| self.range()))
            }
        };
        ranges.into_iter().map(move |range| Self::new(self.point, self.unit, range))
    }
}

#[derive(Serialize, Deserialize)]
struct Stored(usize, u64, u64, #[serde(default, skip_serializing_if = "is_default")] Unit);

impl From<Stored> for Task {
    fn from(Stored(point, first, end, unit): Stored) -> Self {
        Self { point, unit, first, end }
    }
}

impl From<Task> for Stored {
    fn from(Task { point, unit, first, end }: Task) -> Self {
        Self(point, first, end, unit)
    }
}

/// What a worker needs to know of a point to share its work.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cost {
    /// Of one replication, on one thread.
    pub(crate) seconds: f32,
    /// How many times that it could take.
    pub(crate) doubt: f32,
    /// The memory of one, where the jobs' requests are fitted to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) bytes: Option<f32>,
    /// How many stretches one has, if it is divided.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) stretches: u64,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
