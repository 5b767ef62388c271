//! Under common streams: each contender's difference from the first, replication by replication.

use std::collections::HashMap;

use anyhow::Result;
use xsweep_worker::{Point, Row, student_t95};

use super::answers::estimate;
use super::chart::Axis;
use super::curves::{self, Keys, Quantity};
use super::estimates::{Estimate, Outcome};
use super::first_charts;
use super::page::{self, Block};
use crate::store::merge::Merged;
use crate::sweep::Table;

/// A model's table with a row for each replication, and the columns of it that are compared.
const REPLICATIONS: &str = "replications";
const COMPARED: [&str; 2] = ["mean_delay", "throughput"];

type Samples = Vec<[Option<f64>; COMPARED.len()]>;

/// The finished points that share their streams with others.
#[derive(Default)]
pub(super) struct Contests<'a>(Vec<(String, &'a Point, Samples)>);

/// The mean of the differences, which is NaN if a replication lacks a value, and its interval.
fn difference(own: &Samples, first: &Samples, column: usize) -> Estimate {
    let differences = own.iter().zip(first).map(|(own, first)| Some(own[column]? - first[column]?));
    let Some(differences) = differences.collect::<Option<Vec<_>>>() else {
        return (f64::NAN, None);
    };
    let count = differences.len() as f64;
    let mean = differences.iter().sum::<f64>() / count;
    let squares: f64 = differences.iter().map(|one| (one - mean) * (one - mean)).sum();
    let error = (squares / (count - 1.0) / count).sqrt();
    (mean, (count > 1.0).then(|| student_t95(differences.len() as u64 - 1) * error))
}

impl<'a> Contests<'a> {
    pub(super) fn add(&mut self, one: &Merged<'a>) -> Result<()> {
        if let Some(contest) = one.point.contest().filter(|_| one.is_complete) {
            let mut samples = Vec::new();
            let mut add = |row: Row| samples.push(COMPARED.map(|column| row.number(column)));
            // A model without that table gives no rows.
            one.point.each_row(Some(REPLICATIONS), one.replications, &one.tally, &mut add)?;
            self.0.extend((!samples.is_empty()).then_some((contest, one.point, samples)));
        }
        Ok(())
    }

    pub(super) fn blocks(&self, table: &Table, keys: &Keys<'_>) -> Vec<Block> {
        let is_as_first = |point: &Point| {
            table.firsts.iter().filter(|(key, value)| point.get(key) == Some(value)).count()
        };
        let mut firsts = HashMap::new();
        for own in &self.0 {
            let first = firsts.entry(&own.0).or_insert(own);
            *first = if is_as_first(own.1) > is_as_first(first.1) { own } else { first };
        }
        let pairs: Vec<_> = self
            .0
            .iter()
            .map(|own| (own, firsts[&own.0]))
            .filter(|(own, first)| !std::ptr::eq(*own, *first))
            .collect();
        let outcome =
            |&((_, point, own), (.., first)): &(&(_, &'a Point, Samples), &(_, _, Samples))| {
                Outcome {
                    point,
                    lines: [(
                        [].into(),
                        (0..COMPARED.len()).map(|column| difference(own, first, column)).collect(),
                    )]
                    .into(),
                }
            };
        let outcomes: Vec<_> = pairs.iter().map(outcome).collect();
        let Some(&(_, (_, first, _))) = pairs.first() else { return Vec::new() };
        let differs =
            |key: &&String| pairs.iter().any(|(own, first)| own.1.get(key) != first.1.get(key));
        let name = table
            .keys
            .iter()
            .filter(differs)
            .filter_map(|key| Some(format!("{key} = {}", first.get(key)?)));
        let name = name.collect::<Vec<_>>().join(", ");
        let label = |column: &str| {
            table
                .model
                .plots()
                .iter()
                .find(|plot| plot.column == column)
                .map_or("", |plot| plot.label)
        };
        let mut figures = Vec::new();
        for (at, column) in COMPARED.into_iter().enumerate() {
            let axis = Axis::starting_at_zero(format!(
                "Difference in {}",
                label(column).split(" (").next().unwrap_or_default().to_lowercase()
            ));
            let charts =
                curves::charts(keys, (at, &Quantity { column: column.into(), axis }), &outcomes);
            figures.extend(
                first_charts(&format!("{}-{column}-difference", table.model.name()), charts).0,
            );
        }
        let row = |one: &Outcome<'_>| {
            let cell = |&(value, interval): &Estimate| {
                if value.is_nan() { String::new() } else { estimate(value, interval) }
            };
            [keys.describe(one.point)].into_iter().chain(one.lines[0].1.iter().map(cell)).collect()
        };
        let has_intervals = pairs.iter().any(|(own, _)| own.2.len() > 1);
        let intervals = if has_intervals {
            "with its 95% interval"
        } else {
            "which needs 2 or more `replications` for an interval"
        };
        vec![
            Block::Heading(format!("Paired differences from {name}")),
            Block::Text(format!(
                "All met the same arrivals. Each value is the mean over the replications of a point's result less that of {name}, {intervals}."
            )),
            Block::Figures(figures),
            Block::Table(page::Table::new(
                &[&["Point"], &COMPARED.map(label)[..]].concat(),
                outcomes.iter().map(row),
            )),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_two_runs_share_cancels() {
        let samples = |values: [f64; 3]| values.map(|value| [Some(value), None]).to_vec();
        let (own, first) = (samples([11.0, 52.0, 93.0]), samples([10.0, 50.0, 90.0]));
        // The differences 1, 2 and 3 have a standard error of 1/√3, and t(2) = 4.303.
        let (mean, interval) = difference(&own, &first, 0);
        assert!(mean == 2.0 && (interval.unwrap() - 2.484).abs() < 1e-3);
        assert!(difference(&own, &first, 1).0.is_nan());
    }
}
