//! The replications that have failed and are still missing, and which of them failed alike.

use std::collections::{BTreeMap, HashMap};

use xsweep_worker::reading::CallFailure;
use xsweep_worker::{Point, Row};

use super::collected::{Attempt, Collected};
use crate::error::Failure;
use crate::text::{counted, few};

#[derive(Debug)]
pub(crate) struct Failed {
    /// Its point's.
    pub(crate) place: usize,
    pub(crate) replication: u64,
    pub(crate) failure: Failure,
}

impl Failed {
    pub(crate) fn describe(&self) -> String {
        format!("replication {}: {}", self.replication, self.failure)
    }

    pub(super) fn row(&self, point: &Point) -> Row {
        let CallFailure { cause, call, folder, stdout, stderr } =
            CallFailure::read(&self.failure.message);
        let row = point.parameters();
        let ours = [
            ("cause", cause),
            ("call", call),
            ("folder", folder),
            ("stdout", stdout),
            ("stderr", stderr),
        ];
        ours.into_iter().fold(row.with("replication", self.replication), |row, (name, text)| {
            let name =
                if row.get(name).is_some() { format!("failed_{name}") } else { name.to_owned() };
            row.with(name, text)
        })
    }
}

impl Collected<'_> {
    /// The latest failure of each that any of these runs tried, in the order of the points.
    pub(crate) fn failed_in<'c>(
        &'c self,
        runs: impl Iterator<Item = &'c Attempt>,
    ) -> Vec<&'c Failed> {
        let mut runs: Vec<_> = runs.filter(|run| !run.failed.is_empty()).collect();
        runs.sort_by(|a, b| a.origin.started.total_cmp(&b.origin.started));
        let all = runs.into_iter().flat_map(|run| &run.failed);
        let missing = all.filter(|failed| self.holdings[failed.place].lacks(failed.replication));
        missing
            .map(|failed| ((failed.place, failed.replication), failed))
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .collect()
    }

    pub(crate) fn failed(&self) -> Vec<&Failed> {
        self.failed_in(self.attempts.iter())
    }

    /// A message for each kind of failure, the commonest first, with its count and its first case.
    pub(crate) fn tell_of(&self, failed: &[&Failed]) -> Vec<String> {
        let tell = |(first, count): (&Failed, usize)| {
            let point = self.holdings[first.place].point;
            let what = if point.model().is_external() { "call" } else { "replication" };
            match count {
                1 => format!("{point}, {}", first.describe()),
                _ => format!(
                    "{} failed alike, such as {point}, {}",
                    counted(count, what),
                    first.describe()
                ),
            }
        };
        few(kinds(failed).into_iter().map(tell))
    }
}

/// The first of each kind and how many there are of it, the commonest first.
fn kinds<'f>(failed: &[&'f Failed]) -> Vec<(&'f Failed, usize)> {
    let (mut kinds, mut places) = (Vec::<(&Failed, usize)>::new(), HashMap::new());
    for &one in failed {
        let place =
            *places.entry(CallFailure::read(&one.failure.message).kind()).or_insert(kinds.len());
        kinds.extend((place == kinds.len()).then_some((one, 0)));
        kinds[place].1 += 1;
    }
    kinds.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    kinds
}
