//! Running one point until it is precise: the first rung that passes is its result.
//!
//! A sample that has missed its rare large values looks precise too soon, and its mean is low as
//! well. The rule therefore asks for a narrower interval than the user does, and for more
//! replications where the values are skewed.

use anyhow::Result;
use xsweep_worker::calling::is_seeded;
use xsweep_worker::{Cell, Point, Properties, Row};

use super::goal::Precision;
use super::ladder;
use super::reading::{Reading, is_unstable};

/// The first rung where a replication averages a long run, and where it is a single outcome.
const FIRST_RUNGS: [u64; 2] = [16, 32];
/// Where batches give the interval, a point may be precise, or be called unstable, after these.
const FIRST_RUNGS_BY_BATCHES: [u64; 2] = [2, 4];
/// A round multiplies a point's replications by this at most, as a mean near 0 forecasts wildly.
const MOST_GROWTH: f64 = 64.0;
const UNSTABLE: &str = "unstable";
/// An interval counts as this much wider, and more by `SKEW_MARGIN` · skewness / √replications.
const MARGIN: f64 = 1.05;
const SKEW_MARGIN: f64 = 0.4;
/// Skewed values need so many replications for each squared skewness, after Cochran's rule. The
/// higher rate holds up to `ENOUGH_FOR_SKEW`, since small samples underrate their skewness.
const PER_SKEW: [f64; 2] = [10.0, 100.0];
const ENOUGH_FOR_SKEW: f64 = 128.0;
/// A program whose calls all agree is given this many to show a rare value.
const ENOUGH_WITHOUT_SCATTER: f64 = 256.0;
/// A share of something that has not happened in this many is given up.
const MOST_WITHOUT_EVENTS: f64 = 1024.0;
/// Events that happen at this rate in all are missed one time in twenty.
const UNSEEN_EVENTS: f64 = 3.0;
const NORMAL_95: f64 = 1.96;

/// What the rule has to know of a point.
#[derive(Clone, Copy, Debug)]
pub(super) struct Nature {
    is_long_run: bool,
    has_batches: bool,
    /// Whether it is a program that is given a seed, and so may do anything now and then.
    is_seeded_program: bool,
    pub(super) cap: u64,
}

impl Nature {
    pub(super) fn of(point: &Point, cap: u64) -> Self {
        let Properties { is_long_run, has_batches, .. } = *point.model().properties();
        Self { is_long_run, has_batches, is_seeded_program: is_seeded(point), cap }
    }

    fn first_rung(self) -> u64 {
        FIRST_RUNGS[usize::from(!self.is_long_run)]
    }
}

/// How one column stands.
enum Standing {
    /// More replications are of no use: it is precise, or this is why it cannot be.
    Settled(Option<String>),
    /// About so many in all would make it precise, and this is how it is now.
    Needs(f64, String),
}

fn judge(precision: &Precision, row: &Row, count: u64, nature: Nature) -> Standing {
    let (column, replications) = (&precision.column, count as f64);
    let reading = Reading::of(row, column, count);
    let stop = |why: String| Standing::Settled(Some(why));
    let Some(value) = reading.value.filter(|value| value.is_finite()) else {
        return Standing::Settled(
            (!is_unstable(row)).then(|| format!("{column} has no finite value")),
        );
    };
    if reading.is_unseen() {
        return judge_unseen(precision, &reading, replications, nature);
    }
    let Some(half_width) = reading.half_width else {
        return stop(format!("{column} has no interval, so its precision is unknown"));
    };
    if half_width == 0.0 && nature.is_seeded_program {
        let why = format!("{column} was the same in every call");
        let is_enough = replications >= ENOUGH_WITHOUT_SCATTER;
        return if is_enough { stop(why) } else { Standing::Needs(ENOUGH_WITHOUT_SCATTER, why) };
    }
    let skew = reading.skew.unwrap_or(1.0).abs();
    // Long runs widen their own intervals for a sample that came out low.
    let margin = MARGIN + SKEW_MARGIN * skew.min(4.0) / replications.sqrt();
    let widened = if nature.is_long_run { half_width } else { half_width * margin };
    let excess = widened / precision.allowed(value);
    let [slow, quick] = PER_SKEW.map(|rate| rate * reading.skew.map_or(0.0, |skew| skew * skew));
    let for_skew = slow.max(quick.min(ENOUGH_FOR_SKEW));
    if excess <= 1.0 && replications >= for_skew {
        return Standing::Settled(None);
    }
    let reached = precision.tell(half_width, value);
    let now = match half_width <= precision.allowed(value) {
        true => format!("{column} is within {reached}, but by too little to be sure of"),
        false if value == 0.0 => format!("{column} is 0, so a share of it cannot be reached"),
        false => {
            format!("{column} is within {reached}, not {}", precision.tell(precision.width, 1.0))
        }
    };
    Standing::Needs(for_skew.max(replications * excess * excess), now)
}

/// Goes on only while events, if they came, could still be counted precisely within the cap.
fn judge_unseen(precision: &Precision, reading: &Reading, count: f64, nature: Nature) -> Standing {
    let why = format!("no {} seen", precision.column);
    let (cap, width) = (nature.cap as f64, precision.width);
    let enough = match reading.bound {
        Some(0.0) => 0.0,
        _ if !nature.is_long_run && !nature.is_seeded_program => 0.0,
        _ if precision.is_share => {
            (UNSEEN_EVENTS * cap * (width / NORMAL_95) * (width / NORMAL_95))
                .min(MOST_WITHOUT_EVENTS)
        }
        Some(bound) => Some(count * bound / width).filter(|enough| *enough <= cap).unwrap_or(0.0),
        // Its values may be 0 or 1.
        None if nature.is_seeded_program => {
            Some(UNSEEN_EVENTS / width).filter(|enough| *enough <= cap).unwrap_or(0.0)
        }
        None => 0.0,
    };
    let enough = enough.max(if nature.is_seeded_program { ENOUGH_WITHOUT_SCATTER } else { 0.0 });
    if count >= enough { Standing::Settled(Some(why)) } else { Standing::Needs(enough, why) }
}

/// The replications in all that some rows need, if more than they have, and what to note if they
/// get no more.
pub(super) fn need(
    until: &[Precision],
    rows: &[Row],
    count: u64,
    nature: Nature,
) -> (Option<f64>, Option<String>) {
    let (mut most, mut notes) = (None::<(f64, String)>, Vec::new());
    notes.extend(rows.iter().any(is_unstable).then(|| UNSTABLE.to_owned()));
    for (precision, row) in until.iter().flat_map(|one| rows.iter().map(move |row| (one, row))) {
        match judge(precision, row, count, nature) {
            Standing::Settled(why) => notes.extend(why.filter(|why| !notes.contains(why))),
            Standing::Needs(more, _) if most.as_ref().is_some_and(|most| most.0 >= more) => {}
            Standing::Needs(more, now) => most = Some((more, now)),
        }
    }
    notes.extend(most.as_ref().map(|(_, now)| format!("reached the cap of `replications`: {now}")));
    (most.map(|(more, _)| more), (!notes.is_empty()).then(|| notes.join("; ")))
}

/// Whether the row of one replication has intervals that can be trusted.
fn batches_serve(until: &[Precision], row: &Row) -> bool {
    let has_interval = |precision: &Precision| {
        let reading = Reading::of(row, &precision.column, 1);
        reading.value == Some(f64::INFINITY) || reading.half_width.is_some_and(|width| width > 0.0)
    };
    row.get("needs_replications") != Some(&Cell::Flag(true)) && until.iter().all(has_interval)
}

#[derive(Clone, Debug)]
pub(super) struct Climb {
    nature: Nature,
    /// The next to be judged, or the last one.
    rung: u64,
    /// The replications to run before looking again. Results do not depend on it.
    pub(super) wanted: u64,
    /// Those that it seems to need, whatever the cap; nothing until a rung has been judged.
    pub(super) needed: Option<f64>,
    pub(super) is_over: bool,
    /// Why it ended without being precise.
    pub(super) note: Option<String>,
}

impl Climb {
    /// For a point that has had so many replications, none of which were judged by it.
    pub(super) fn new(nature: Nature, had: u64) -> Self {
        // Only batches can give one replication an interval, so rung 1 tells whether they serve.
        let [rung, wanted] = match nature.has_batches && had == 0 {
            true => [1, FIRST_RUNGS_BY_BATCHES[0]],
            false => [nature.first_rung().max(had); 2],
        }
        .map(|count| count.min(nature.cap));
        Self { nature, rung, wanted, needed: None, is_over: false, note: None }
    }

    /// Judges each rung that `rows` can give the results of.
    pub(super) fn advance(
        &mut self,
        until: &[Precision],
        mut rows: impl FnMut(u64) -> Result<Option<Vec<Row>>>,
    ) -> Result<()> {
        while !self.is_over
            && let Some(rows) = rows(self.rung)?
        {
            let (count, cap) = (self.rung, self.nature.cap);
            let (needed, note) = need(until, &rows, count, self.nature);
            let is_blind = count == 1 && !rows.iter().all(|row| batches_serve(until, row));
            let earliest = match note.as_deref() {
                _ if is_blind => self.nature.first_rung(),
                None => FIRST_RUNGS_BY_BATCHES[0],
                Some(UNSTABLE) => FIRST_RUNGS_BY_BATCHES[1],
                Some(_) => self.nature.first_rung(),
            };
            let needed =
                needed.filter(|_| !is_blind).or((count < earliest).then_some(earliest as f64));
            match needed.filter(|_| count < cap) {
                Some(needed) => {
                    // Before the first rung of all, a forecast may be many times too high.
                    let first = self.nature.first_rung();
                    let needed = if count < first { needed.min(first as f64) } else { needed };
                    // A far forecast is rough. Falling short of it costs a round, and passing it CPU time.
                    let share = match needed {
                        _ if count < first => 1.0,
                        _ if needed > 8.0 * count as f64 => 0.6,
                        _ => 1.05,
                    };
                    self.rung = if is_blind { earliest } else { ladder::above(count) }.min(cap);
                    self.wanted =
                        ladder::enough_for((share * needed).min(MOST_GROWTH * count as f64), cap)
                            .max(self.rung);
                    self.needed = Some(needed).filter(|_| count >= first);
                }
                None => {
                    (self.wanted, self.needed) = (count, Some(count as f64));
                    (self.is_over, self.note) = (true, note);
                }
            }
        }
        Ok(())
    }
}
