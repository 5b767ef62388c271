//! Finding where a condition begins to hold along a list of values.
//!
//! It goes in stages, each a round of jobs. A stage spreads new probes over the values that are
//! still in question, and gives more replications to the doubtful probes among them. Each stage
//! follows from the results of those before, at their planned counts, and from nothing else.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use xsweep_worker::Row;

use super::climb::{self, Climb, Nature};
use super::goal::{Condition, Goal};
use super::ladder;
use super::verdict::{CLEAR, Surety, Verdict};

/// A stage cuts the values in question into at most so many parts...
const PARTS: usize = 9;
/// ...or into this many, when noise has kept the earlier ones from narrowing them.
const MOST_PARTS: usize = 17;
/// Fewer would save few probes, and cost rounds.
const FEWEST_PARTS: usize = 5;
/// A list that fewer stages can cover leaves the last of these to settle doubts.
const FEWEST_STAGES: u32 = 4;
/// The replications of the first stage, unless that is over a quarter of the cap.
const FIRST_LOOK: u64 = 4;
/// A forecast of the replications that make a probe clear is raised by this.
const FORECAST_MARGIN: f64 = 1.5;

#[derive(Clone, Debug)]
pub(super) struct Probe {
    pub(super) wanted: u64,
    /// At that count.
    pub(super) verdict: Option<Verdict>,
    /// The replications that `until` would be content with.
    precise_at: f64,
    /// Under `until`, the value found goes on to its precision.
    pub(super) climb: Option<Climb>,
}

#[derive(Debug)]
pub(super) struct Search {
    /// Those that meet the condition are expected last. Elsewhere a value is known by its place here.
    pub(super) points: Vec<usize>,
    pub(super) probes: BTreeMap<usize, Probe>,
    pub(super) is_over: bool,
    nature: Nature,
    stage: u32,
}

/// The last value that fails before any holds, and the first that holds after the last that fails.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bracket {
    pub(super) fails: Option<usize>,
    pub(super) holds: Option<usize>,
    /// A value that holds, and a later one that fails.
    pub(super) contradiction: Option<[usize; 2]>,
}

/// The least whole number whose `power` reaches `count`.
fn root(count: usize, power: u32) -> usize {
    (1..=count).find(|base| base.saturating_pow(power) >= count).unwrap_or(1)
}

impl Search {
    /// `cheap_end` is that of the small values, if the others are far larger.
    pub(super) fn new(points: Vec<usize>, cheap_end: Option<usize>, nature: Nature) -> Self {
        let mut search = Self { points, probes: BTreeMap::new(), is_over: false, nature, stage: 0 };
        let last = search.points.len() - 1;
        let places: Vec<_> = match cheap_end.filter(|_| search.narrowing_stages() >= FEWEST_STAGES)
        {
            // Large values mostly cost the most, so halve from the middle down, and spare the top.
            Some(end) => {
                (1..PARTS).map(|halvings| end.abs_diff(last >> halvings)).chain([end]).collect()
            }
            // The ends tell at once if no value qualifies, or every one.
            None => search.spread(1..last).chain([0, last]).collect(),
        };
        search.probes =
            places.into_iter().map(|at| (at, Probe::new(search.first_look()))).collect();
        search
    }

    fn first_look(&self) -> u64 {
        (self.nature.cap / 4).clamp(1, FIRST_LOOK)
    }

    /// The stages that narrow the list down to one value.
    fn narrowing_stages(&self) -> u32 {
        (FEWEST_STAGES - 1..).find(|stages| PARTS.pow(*stages) >= self.points.len()).unwrap_or(1)
    }

    fn stages(&self) -> u32 {
        self.narrowing_stages().max(FEWEST_STAGES)
    }

    pub(super) fn stages_left(&self) -> u32 {
        self.stages().saturating_sub(self.stage)
    }

    /// The values to probe among those in question.
    fn spread(&self, open: Range<usize>) -> impl Iterator<Item = usize> + use<> {
        let (gaps, stages) = (open.len() + 1, self.narrowing_stages().saturating_sub(self.stage));
        let parts = root(gaps, stages.max(1)).clamp(FEWEST_PARTS, MOST_PARTS).min(gaps);
        (1..parts).map(move |part| open.start + part * gaps / parts - 1)
    }

    pub(super) fn verdicts(&self) -> impl DoubleEndedIterator<Item = (usize, &Verdict)> + Clone {
        self.probes.iter().filter_map(|(at, probe)| Some((*at, probe.verdict.as_ref()?)))
    }

    /// By the verdicts that are at least so sure.
    pub(super) fn bracket(&self, least: Surety) -> Bracket {
        let that = |holds: bool| {
            let sure =
                self.verdicts().filter(move |(_, one)| one.surety >= least && one.holds == holds);
            sure.map(|(at, _)| at)
        };
        let (first_held, last_failed) = (that(true).next(), that(false).next_back());
        Bracket {
            fails: that(false).rfind(|at| first_held.is_none_or(|held| *at < held)),
            holds: that(true).find(|at| last_failed.is_none_or(|failed| *at > failed)),
            contradiction: first_held.zip(last_failed).filter(|(a, b)| a < b).map(Into::into),
        }
    }

    /// The probe that holds and, as the boundary, goes least against the others' verdicts.
    pub(super) fn best(&self) -> Option<usize> {
        let Bracket { fails, holds, .. } = self.bracket(Surety::Unproven);
        let near = self
            .verdicts()
            .filter(|(at, _)| Some(*at) > fails && holds.is_none_or(|end| *at <= end));
        let against = |boundary: usize| -> f64 {
            let wrong = near.clone().filter(|(at, one)| one.holds != (*at >= boundary));
            wrong.map(|(_, one)| one.distance * one.distance).sum()
        };
        let candidates = near.clone().filter(|(_, one)| one.holds).map(|(at, _)| (against(at), at));
        candidates.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, at)| at)
    }

    /// Takes in each stage that `rows` can give the results of.
    pub(super) fn advance(
        &mut self,
        goal: &Goal,
        condition: &Condition,
        mut rows: impl FnMut(usize, u64) -> Result<Option<Vec<Row>>>,
    ) -> Result<()> {
        while !self.is_over {
            for (at, probe) in self.probes.iter_mut().filter(|(_, probe)| probe.verdict.is_none()) {
                let mut rows = |count| rows(self.points[*at], count);
                if let Some(climb) = &mut probe.climb {
                    climb.advance(&goal.until, &mut rows)?;
                    probe.wanted = climb.wanted;
                }
                if let Some(rows) = rows(probe.wanted)? {
                    probe.verdict = Some(Verdict::of(condition, &rows, probe.wanted));
                    let is_judged = !goal.until.is_empty() && probe.wanted > 1;
                    let need = || climb::need(&goal.until, &rows, probe.wanted, self.nature).0;
                    probe.precise_at =
                        if is_judged { need().unwrap_or(0.0) } else { f64::INFINITY };
                }
            }
            if self.probes.values().any(|probe| probe.verdict.is_none()) {
                break;
            }
            self.stage += 1;
            self.is_over = !self.plan_stage(condition) && !self.plan_climb(goal);
        }
        Ok(())
    }

    /// Tells whether there is any more to run.
    fn plan_stage(&mut self, condition: &Condition) -> bool {
        let is_climbing = self.probes.values().any(|probe| probe.climb.is_some());
        if self.stage >= self.stages()
            || is_climbing
            || self.bracket(Surety::Clear).contradiction.is_some()
        {
            return false;
        }
        let Bracket { fails, holds, contradiction } = self.bracket(Surety::Unproven);
        // The response runs the other way from end to end.
        if contradiction.is_some() && fails.is_none() && holds.is_none() {
            return false;
        }
        let open = fails.map_or(0, |at| at + 1)..holds.unwrap_or(self.points.len());
        let near = self.probes.range(open.start.saturating_sub(1)..=open.end);
        let precise_at = near.clone().map(|(_, probe)| probe.precise_at).fold(0.0, f64::max);
        let count = |need: f64| {
            ladder::enough_for(need.min(precise_at), self.nature.cap).max(self.first_look())
        };
        let fresh: Vec<_> = self.spread(open.clone()).collect();
        let spacing = (open.len() + 1) as f64 / (fresh.len() + 1) as f64;
        let forecast = |at| self.forecast(condition.threshold()?, [fails?, holds?], at, spacing);
        let mut planned = Vec::new();
        let ends = [0, self.points.len() - 1].into_iter().filter(|at| open.contains(at));
        for at in fresh.into_iter().chain(ends).filter(|at| !self.probes.contains_key(at)) {
            planned.push((at, count(forecast(at).unwrap_or_else(|| self.without_forecast()))));
        }
        for (&at, Probe { wanted, verdict, .. }) in near {
            let (Some(Verdict { surety, distance, .. }), had) = (verdict, *wanted as f64) else {
                continue;
            };
            let need = match surety {
                Surety::Clear => continue,
                Surety::Open => {
                    let own = FORECAST_MARGIN * had * (CLEAR / distance) * (CLEAR / distance);
                    own.min(self.without_forecast().max(forecast(at).unwrap_or(0.0))).max(4.0 * had)
                }
                Surety::Unproven if had / distance > self.nature.cap as f64 => continue,
                Surety::Unproven => (had / distance).min(self.without_forecast()),
                Surety::Unknown => self.without_forecast(),
            };
            planned.extend(Some((at, count(need))).filter(|(_, count)| count > wanted));
        }
        self.probes.extend(planned.iter().map(|&(at, count)| (at, Probe::new(count))));
        // A later stage may allow more replications than this one.
        let is_in_doubt = |(_, one): (usize, &Verdict)| one.surety != Surety::Clear;
        !planned.is_empty() || self.verdicts().any(is_in_doubt)
    }

    /// Where nothing tells how many replications are needed, stages take ever more, up to the cap.
    fn without_forecast(&self) -> f64 {
        let (first, cap) = (self.first_look() as f64, self.nature.cap as f64);
        first * libm::pow(cap / first, f64::from(self.stage) / f64::from(self.stages() - 1))
    }

    /// The replications that would make a probe clear, if the response runs straight between two
    /// clear ones, on a logarithmic scale where it can. None is taken to be nearer to the threshold
    /// than a quarter of the probes' `spacing`.
    fn forecast(&self, threshold: f64, ends: [usize; 2], at: usize, spacing: f64) -> Option<f64> {
        let end = |at: usize| {
            let Probe { wanted, verdict, .. } = &self.probes[&at];
            let reading = &verdict.as_ref().filter(|one| one.surety == Surety::Clear)?.reading;
            Some((reading.value?, reading.half_width? * (*wanted as f64).sqrt()))
        };
        let (mut first, mut last, mut threshold) = (end(ends[0])?, end(ends[1])?, threshold);
        if first.0 > 0.0 && last.0 > 0.0 && threshold > 0.0 {
            [first, last] = [first, last].map(|(value, noise)| (libm::log(value), noise / value));
            threshold = libm::log(threshold);
        }
        let (span, along) = ((ends[1] - ends[0]) as f64, (at - ends[0]) as f64);
        let slope = (last.0 - first.0) / span;
        let distance = (first.0 + slope * along - threshold).abs().max(slope.abs() * spacing / 4.0);
        let excess = CLEAR * (first.1 + (last.1 - first.1) * along / span) / distance;
        Some(FORECAST_MARGIN * excess * excess)
    }

    fn plan_climb(&mut self, goal: &Goal) -> bool {
        let best = self.best().filter(|_| !goal.until.is_empty());
        let probe =
            best.and_then(|at| self.probes.get_mut(&at)).filter(|probe| probe.climb.is_none());
        probe.is_some_and(|probe| {
            (probe.climb, probe.verdict) = (Some(Climb::new(self.nature, probe.wanted)), None);
            true
        })
    }
}

impl Probe {
    fn new(wanted: u64) -> Self {
        Self { wanted, verdict: None, precise_at: f64::INFINITY, climb: None }
    }
}
