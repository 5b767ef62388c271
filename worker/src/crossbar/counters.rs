//! What a user's scheduler counts, and which parameters it reads.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::model::Row;

/// It merges exactly.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counters {
    counts: BTreeMap<String, i128>,
    /// The parameters that it has asked for.
    pub(crate) asked: BTreeSet<String>,
}

impl Counters {
    pub(crate) fn is_empty(&self) -> bool {
        self.counts.is_empty() && self.asked.is_empty()
    }

    pub(crate) fn add(&mut self, name: &str, count: i128) {
        *self.counts.entry(name.to_owned()).or_default() += count;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        other.counts.iter().for_each(|(name, count)| self.add(name, *count));
        self.asked.extend(other.asked.iter().cloned());
    }

    pub(crate) fn since(mut self, before: &Self) -> Self {
        before.counts.iter().for_each(|(name, count)| self.add(name, -count));
        self
    }

    /// Appends a column for each: its mean over so many slots.
    pub(crate) fn extend(&self, row: Row, slots: f64) -> Row {
        self.counts.iter().fold(row, |row, (name, count)| {
            row.with(format!("count.{name}"), *count as f64 / slots)
        })
    }
}
