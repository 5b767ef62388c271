//! How many replications each point needs, and which points to run at all, given the results so
//! far. Pure: it is shown rows, and says what it wants next.
//!
//! What it ends with depends only on the results at fixed counts of replications, and so not on
//! jobs, rounds or crashes. Stored sweeps rely on that, so its rules are part of the first promise.

mod answer;
mod climb;
mod goal;
pub(crate) mod ladder;
mod reading;
mod search;
#[cfg(test)]
mod tests;
mod verdict;

use std::collections::{BTreeMap, HashMap};

pub(crate) use answer::Answer;
use anyhow::Result;
use climb::{Climb, Nature};
pub(crate) use goal::{Condition, Find, Goal, Precision};
pub(crate) use reading::SKEW;
use search::Search;
use xsweep_worker::units::split_number;
use xsweep_worker::{Point, Row, Value};

/// Values that span this factor are taken to differ much in cost.
const WIDE_RANGE: f64 = 100.0;

/// The goals of one model's points.
#[derive(Debug, Default)]
pub(crate) struct Goals {
    pub(crate) all: Vec<Goal>,
    /// Each point's, as a place in `all`. Empty if no point has one.
    pub(crate) places: Vec<Option<u32>>,
}

impl Goals {
    pub(crate) fn of(&self, point: usize) -> Option<&Goal> {
        Some(&self.all[(*self.places.get(point)?)? as usize])
    }
}

/// A number and its unit. A program's own `2.5ms` is text.
pub(crate) fn quantity(value: &Value) -> Option<(f64, String)> {
    match value {
        Value::Text(text) => split_number(text).map(|(number, unit)| (number, unit.to_owned())),
        value => Some((value.as_number()?, String::new())),
    }
}

/// What is wanted of one point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Want<'p> {
    pub(crate) point: usize,
    /// To be run before looking again.
    pub(crate) replications: u64,
    /// Whether it is `until` that wants them.
    pub(crate) is_until: bool,
    /// Those that it seems to need in all, whatever its cap, if `until` has an estimate.
    pub(crate) needed: Option<f64>,
    pub(crate) note: Option<&'p str>,
}

/// One model's points on their way to their goals.
#[derive(Debug)]
pub(crate) struct Pursuit<'a> {
    points: &'a [Point],
    climbs: Vec<(usize, &'a Goal, Climb)>,
    searches: Vec<(&'a Goal, &'a Find, Search)>,
}

impl<'a> Pursuit<'a> {
    pub(crate) fn new(points: &'a [Point], caps: &[u64], goals: &'a Goals) -> Self {
        let (mut climbs, mut lists) = (Vec::new(), HashMap::<_, Vec<usize>>::new());
        for (at, goal) in (0..goals.places.len()).filter_map(|at| Some((at, goals.of(at)?))) {
            let Some(find) = &goal.find else {
                climbs.push((at, goal, Climb::new(Nature::of(&points[at], caps[at]), 0)));
                continue;
            };
            let others = points[at].values().filter(|(key, _)| !find.varies(key));
            let others: BTreeMap<_, _> =
                others.map(|(key, value)| (key, value.to_string())).collect();
            lists.entry((goals.places[at], others)).or_default().push(at);
        }
        let mut lists: Vec<_> = lists.into_values().collect();
        lists.sort_unstable();
        let search = |mut list: Vec<usize>| {
            let goal = goals.of(list[0])?;
            let find = goal.find.as_ref()?;
            let sign = if find.is_largest { -1.0 } else { 1.0 };
            let size = |at: &usize| {
                points[*at].get(&find.key).and_then(quantity).map_or(0.0, |(size, _)| sign * size)
            };
            list.sort_by(|a, b| size(a).total_cmp(&size(b)));
            let least = list.iter().map(|at| caps[*at]).min()?;
            // A point with a higher cap may have saved sums that span the least, but none spans a rung.
            let is_even = list.iter().all(|at| caps[*at] == least);
            let rungs = ladder::cut(0..least + 1).map(|piece| piece.start);
            let nature = Nature::of(&points[list[0]], if is_even { least } else { rungs.last()? });
            let [small, large] =
                if find.is_largest { [list.len() - 1, 0] } else { [0, list.len() - 1] };
            let [lowest, highest] = [small, large].map(|at| sign * size(&list[at]));
            let cheap_end = (lowest >= 0.0 && highest >= WIDE_RANGE * lowest).then_some(small);
            Some((goal, find, Search::new(list, cheap_end, nature)))
        };
        Self { points, climbs, searches: lists.into_iter().filter_map(search).collect() }
    }

    /// Goes as far as `rows` allows. That gives a point's results for its first so many
    /// replications, or nothing while some are missing.
    pub(crate) fn advance(
        &mut self,
        mut rows: impl FnMut(usize, u64) -> Result<Option<Vec<Row>>>,
    ) -> Result<()> {
        for (point, goal, climb) in &mut self.climbs {
            climb.advance(&goal.until, |count| rows(*point, count))?;
        }
        for (goal, find, search) in &mut self.searches {
            search.advance(goal, &find.condition, &mut rows)?;
        }
        Ok(())
    }

    /// Of the points that have a goal, those that are to be run. All is over once they have been.
    pub(crate) fn wants(&self) -> impl Iterator<Item = Want<'_>> {
        fn want(point: usize, replications: u64, climb: Option<&Climb>) -> Want<'_> {
            let (needed, note) =
                climb.map_or((None, None), |own| (own.needed, own.note.as_deref()));
            Want { point, replications, is_until: climb.is_some(), needed, note }
        }
        let probes = self.searches.iter().flat_map(|(.., search)| {
            search
                .probes
                .iter()
                .map(|(at, probe)| want(search.points[*at], probe.wanted, probe.climb.as_ref()))
        });
        self.climbs
            .iter()
            .map(|(point, _, climb)| want(*point, climb.wanted, Some(climb)))
            .chain(probes)
    }

    pub(crate) fn answers(&self) -> impl Iterator<Item = Answer<'a>> {
        self.searches.iter().map(|(_, find, search)| Answer::of(search, find, self.points))
    }

    /// The searches that go on, and the most stages that one may still take.
    pub(crate) fn open_searches(&self) -> (usize, u32) {
        let open = self.searches.iter().map(|(.., search)| search).filter(|search| !search.is_over);
        (open.clone().count(), open.map(Search::stages_left).max().unwrap_or(0))
    }
}
