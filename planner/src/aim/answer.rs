//! What a search has found, as a row.

use xsweep_worker::{Cell, Point, Row};

use super::goal::Find;
use super::reading::Reading;
use super::search::Search;
use super::verdict::Surety;

#[derive(Clone, Debug)]
pub(crate) struct Answer<'a> {
    pub(crate) find: &'a Find,
    /// One of the points searched, for the keys that they share.
    pub(crate) sample: &'a Point,
    /// With its reading and its replications.
    pub(crate) found: Option<(&'a Point, Reading, u64)>,
    /// The lowest and the highest point that noise leaves open.
    pub(crate) open: [Option<&'a Point>; 2],
    pub(crate) note: Option<String>,
    probes: u64,
}

impl<'a> Answer<'a> {
    pub(super) fn of(search: &Search, find: &'a Find, points: &'a [Point]) -> Self {
        let point = |at: usize| search.points.get(at).map(|place| &points[*place]);
        let name = |at: usize| {
            let value = point(at).and_then(|point| point.get(&find.key));
            format!("{} = {}", find.key, value.map(ToString::to_string).unwrap_or_default())
        };
        let (rough, sure) = (search.bracket(Surety::Unproven), search.bracket(Surety::Unknown));
        let mut open = [point(sure.fails.map_or(0, |at| at + 1)), sure.holds.and_then(point)];
        let mut best =
            search.best().and_then(|at| Some((at, search.probes[&at].verdict.as_ref()?)));
        let is_numeric = find.condition.threshold().is_some();
        let (column, mut notes) = (&find.condition.column, Vec::new());
        let ends = || [rough.fails, rough.holds].into_iter().flatten();
        let verdict = |at: usize| search.probes[&at].verdict.as_ref();
        let unproven =
            ends().find(|at| verdict(*at).is_some_and(|one| one.surety == Surety::Unproven));
        if !search.is_over {
            (best, notes) = (None, vec!["unfinished".to_owned()]);
        } else if is_numeric && search.verdicts().all(|(_, one)| one.reading.value.is_none()) {
            notes.push(format!("{column} is no number at any probe; is that the column's name?"));
        } else if let Some([held, failed]) = rough.contradiction {
            notes.push(format!(
                "the probes contradict a monotone response: {} qualifies and {} does not",
                name(held),
                name(failed)
            ));
            let other = if find.is_largest { "smallest" } else { "largest" };
            notes.extend((ends().count() == 0).then(|| format!("was `{other}` meant?")));
            // Verdicts without an interval may well disagree close to the boundary.
            if ends().count() < 2 || search.bracket(Surety::Clear).contradiction.is_some() {
                (best, open) = (None, [None; 2]);
            }
        } else if let Some(at) = unproven {
            best = best.filter(|(_, one)| one.surety != Surety::Unproven);
            notes.push(format!(
                "no {column} seen at {}, but the runs are too short to judge it by",
                name(at)
            ));
        } else if open[0].is_none() {
            notes.push("no value qualifies".to_owned());
        } else if sure.holds.is_none() {
            notes.push("no value qualifies beyond doubt".to_owned());
        } else if sure.holds == Some(0) {
            notes.push("every value qualifies".to_owned());
        }
        let is_blind = |at: &usize| {
            verdict(*at).is_some_and(|one| {
                let has_value = one.reading.value.is_some_and(f64::is_finite);
                one.surety == Surety::Unknown
                    && has_value
                    && (one.reading.half_width.is_none() || one.reading.is_unseen())
            })
        };
        let blind = ends().find(is_blind).filter(|_| search.is_over && is_numeric);
        notes.extend(blind.map(|at| {
            format!(
                "{column} has no interval at {}, so noise and rare events are not allowed for",
                name(at)
            )
        }));
        notes.extend(best.and_then(|(at, _)| search.probes[&at].climb.as_ref()?.note.clone()));
        if find.is_largest {
            open.reverse();
        }
        Self {
            find,
            sample: &points[search.points[0]],
            found: best.and_then(|(at, one)| {
                Some((point(at)?, one.reading.clone(), search.probes[&at].wanted))
            }),
            open,
            note: (!notes.is_empty()).then(|| notes.join("; ")),
            probes: search.probes.len() as u64,
        }
    }

    pub(crate) fn row(&self) -> Row {
        let Find { key, companions, condition, .. } = self.find;
        let value = |point: Option<&Point>, key: &str| {
            point.and_then(|point| point.get(key)).map(Cell::from)
        };
        let (mut row, found) = (self.sample.parameters(), self.found.as_ref());
        row.0.retain(|(name, _)| !self.find.varies(name));
        for key in companions.iter().chain([key]) {
            row = row.with(key, value(found.map(|found| found.0), key));
        }
        let estimate = [
            (condition.column.clone(), found.map(|found| found.1.cell.clone()).into()),
            (
                format!("{}_ci95", condition.column),
                found.and_then(|found| found.1.half_width).into(),
            ),
        ];
        let ours = [
            (format!("{key}_low"), value(self.open[0], key).into()),
            (format!("{key}_high"), value(self.open[1], key).into()),
            ("replications".to_owned(), found.map(|found| found.2).into()),
            ("probes".to_owned(), self.probes.into()),
            ("note".to_owned(), Cell::from(self.note.clone())),
        ];
        for (mut name, cell) in
            estimate.into_iter().take(1 + usize::from(condition.threshold().is_some())).chain(ours)
        {
            // A program may have a key of the same name.
            while row.get(&name).is_some() {
                name.insert_str(0, "found_");
            }
            row = row.with(name, cell);
        }
        row
    }

    /// The keys that tell some answers apart.
    pub(crate) fn distinctions(all: &[Self]) -> Vec<&'a str> {
        let Some(first) = all.first() else { return Vec::new() };
        let differs =
            |key: &&str| all.iter().any(|other| other.sample.get(key) != first.sample.get(key));
        let keys = first.sample.values().map(|(key, _)| key).filter(differs);
        keys.filter(|key| !first.find.varies(key)).collect()
    }

    /// The answer in words, without the keys that tell it from others.
    pub(crate) fn sentence(&self) -> String {
        let value = |point: Option<&Point>| Some(point?.get(&self.find.key)?.to_string());
        let found = value(self.found.as_ref().map(|found| found.0));
        let open = match self.open.map(value) {
            [Some(low), Some(high)] if low != high => Some(format!("open from {low} to {high}")),
            _ => None,
        };
        let parts =
            [found.map(|found| format!("{} = {found}", self.find.key)), open, self.note.clone()];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}
