//! Grouping points into series, which differ only in size and so share a cost curve.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use xsweep_worker::{Model, Point, Value};

use crate::sweep::{Axis, Sweep};

/// An untimed series looks for its nearest among about this many timed ones.
const MAX_CANDIDATES: usize = 200;

#[derive(Debug)]
pub(crate) struct Series<'a> {
    pub(crate) model: &'static Model,
    pub(crate) axis: &'a Axis,
    /// Places in the catalogue, by size.
    pub(crate) points: Vec<usize>,
}

/// Points, each known by its place, and their series.
#[derive(Debug)]
pub(crate) struct Catalogue<'a> {
    pub(crate) points: Vec<&'a Point>,
    /// Each point's series and size.
    pub(crate) places: Vec<(usize, f64)>,
    pub(crate) series: Vec<Series<'a>>,
    axes: HashMap<&'static str, &'a Axis>,
    /// By a hash of their names.
    by_name: HashMap<u64, usize>,
}

fn name(point: &Point, axis: &Axis) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(point.series(&axis.key))
}

impl<'a> Catalogue<'a> {
    pub(crate) fn of(sweep: &'a Sweep) -> Self {
        Self::new(sweep.points().map(|(table, point)| (&table.axis, point)))
    }

    pub(crate) fn new(points: impl Iterator<Item = (&'a Axis, &'a Point)>) -> Self {
        let (mut all, mut places, mut series) = (Vec::new(), Vec::new(), Vec::<Series<'_>>::new());
        let (mut axes, mut by_name) = (HashMap::new(), HashMap::new());
        for (axis, point) in points {
            let own = *by_name.entry(name(point, axis)).or_insert_with(|| {
                axes.insert(point.model().name(), axis);
                series.push(Series { model: point.model(), axis, points: Vec::with_capacity(1) });
                series.len() - 1
            });
            series[own].points.push(all.len());
            places.push((own, axis.size(point)));
            all.push(point);
        }
        for series in &mut series {
            series.points.sort_by(|a, b| places[*a].1.total_cmp(&places[*b].1));
        }
        Self { points: all, places, series, axes, by_name }
    }

    pub(super) fn runs_program(&self, series: usize) -> bool {
        self.series[series].model.is_external()
    }

    /// The series and size of any point that belongs to one of ours, in the sweep or not.
    pub(crate) fn locate(&self, point: &Point) -> Option<(usize, f64)> {
        let axis = self.axes.get(point.model().name())?;
        Some((*self.by_name.get(&name(point, axis))?, axis.size(point))).filter(|(_, n)| *n > 0.0)
    }

    /// A series' model, and those of its parameters that tell it from the model's other series.
    pub(crate) fn label(&self, series: usize) -> String {
        let model = self.series[series].model.name().to_owned();
        self.distinctions(series)
            .fold(model, |label, (key, value)| format!("{label} {key}={value}"))
    }

    /// Those parameters alone.
    pub(crate) fn distinctions(&self, series: usize) -> impl Iterator<Item = (&'a str, &'a Value)> {
        let own = &self.series[series];
        let kin = self.series.iter().filter(|other| other.model.name() == own.model.name());
        self.first(own).values().filter(move |(key, value)| {
            *key != own.axis.key
                && kin.clone().any(|other| self.first(other).get(key) != Some(value))
        })
    }

    fn first(&self, series: &Series<'_>) -> &'a Point {
        self.points[series.points[0]]
    }

    /// For each series, itself if it is timed, and else the most similar one that is.
    pub(super) fn stand_ins(&self, is_timed: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
        let mut timed = HashMap::<_, Vec<usize>>::new();
        for series in (0..self.series.len()).filter(|series| is_timed(*series)) {
            timed.entry(self.series[series].model.name()).or_default().push(series);
        }
        let candidates = MAX_CANDIDATES.min(1_000_000 / self.series.len().max(1)).max(1);
        let nearest = |(place, own): (usize, &Series<'_>)| {
            if is_timed(place) {
                return Some(place);
            }
            let timed = timed.get(own.model.name())?;
            let distances = (timed.iter().step_by(timed.len().div_ceil(candidates)))
                .map(|&other| (self.distance(own, &self.series[other]), other));
            distances.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, other)| other)
        };
        self.series.iter().enumerate().map(nearest).collect()
    }

    fn distance(&self, a: &Series<'_>, b: &Series<'_>) -> f64 {
        let pairs = self.first(a).values().zip(self.first(b).values());
        let differing =
            pairs.filter(|((key, ours), (_, theirs))| *key != a.axis.key && ours != theirs);
        let apart = differing.map(|((_, ours), (_, theirs))| {
            match (ours.as_number(), theirs.as_number()) {
                (Some(ours), Some(theirs)) if ours * theirs > 0.0 => (ours / theirs).ln().abs(),
                _ => 1.0,
            }
        });
        apart.sum()
    }
}
