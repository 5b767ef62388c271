//! Whether one probe meets a condition, and how surely.

use xsweep_worker::Row;

use super::goal::Condition;
use super::reading::Reading;

/// A probe is clear when it is this many half-widths from the threshold. More than one, since a
/// search makes many probes and a single wrong verdict would mislead it.
pub(super) const CLEAR: f64 = 1.4;
/// Replications that all agree count as exact from this many on.
const ENOUGH_WITHOUT_SCATTER: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Surety {
    /// Noise could turn it.
    Open,
    /// Nothing was seen, and the bound on that is not enough.
    Unproven,
    /// There is no interval to tell.
    Unknown,
    Clear,
}

#[derive(Clone, Debug)]
pub(super) struct Verdict {
    pub(super) holds: bool,
    pub(super) surety: Surety,
    /// From the threshold, in half-widths. An unproven one has the share of its bound that would do.
    pub(super) distance: f64,
    pub(super) reading: Reading,
}

impl Verdict {
    /// Where a program prints several rows, all must meet the condition.
    pub(super) fn of(condition: &Condition, rows: &[Row], count: u64) -> Self {
        let of_row = |row: &Row| {
            Self::of_reading(condition, Reading::of(row, &condition.column, count), count)
        };
        let rank = |one: &Self| {
            let sign = if one.holds { 1.0 } else { -1.0 };
            (one.holds, sign * f64::from(one.surety as u8), sign * one.distance)
        };
        let worst = rows.iter().map(of_row).reduce(|a, b| if rank(&b) < rank(&a) { b } else { a });
        worst.unwrap_or_else(|| of_row(&Row::default()))
    }

    fn of_reading(condition: &Condition, reading: Reading, count: u64) -> Self {
        let holds = condition.holds(&reading.cell, reading.value);
        let compared = condition.threshold().zip(reading.value);
        let (surety, distance) = match (compared, reading.half_width, reading.bound) {
            (Some((threshold, _)), _, Some(bound)) if reading.is_unseen() => {
                let is_proven = condition.holds_at(bound) == holds;
                if is_proven {
                    (Surety::Clear, CLEAR)
                } else {
                    (Surety::Unproven, threshold / bound)
                }
            }
            _ if reading.is_unseen() => (Surety::Unknown, 1.0),
            (Some(_), Some(0.0), _) if count >= ENOUGH_WITHOUT_SCATTER => (Surety::Clear, CLEAR),
            (Some((threshold, value)), Some(width), _) if width > 0.0 => {
                let distance = (value - threshold).abs() / width;
                (if distance > CLEAR { Surety::Clear } else { Surety::Open }, distance)
            }
            _ => (Surety::Unknown, 1.0),
        };
        Self { holds, surety, distance, reading }
    }
}
