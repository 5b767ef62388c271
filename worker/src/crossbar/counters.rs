//! What a user's scheduler counts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::Row;

/// Whole numbers by name, which merge exactly.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counters(BTreeMap<String, i128>);

impl Counters {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn add(&mut self, name: &str, count: i128) {
        *self.0.entry(name.to_owned()).or_default() += count;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, count)| self.add(name, *count));
    }

    pub(crate) fn since(mut self, before: &Self) -> Self {
        before.0.iter().for_each(|(name, count)| self.add(name, -count));
        self
    }

    /// Appends a column for each: its mean over so many slots.
    pub(crate) fn extend(&self, row: Row, slots: f64) -> Row {
        self.0.iter().fold(row, |row, (name, count)| {
            row.with(format!("count.{name}"), *count as f64 / slots)
        })
    }
}
