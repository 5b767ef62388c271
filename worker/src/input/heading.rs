//! The unit of time that a column's heading gives.

use super::quoted;
use super::units::in_seconds;

/// Words that say which time it is, and not in what unit.
const QUALIFIERS: [&str; 16] = [
    "in",
    "cpu",
    "core",
    "wall",
    "clock",
    "wallclock",
    "elapsed",
    "real",
    "user",
    "sys",
    "total",
    "mean",
    "avg",
    "average",
    "median",
    "time",
];
/// Units whose length in seconds depends on a machine or a model.
const UNKNOWABLE: [&str; 6] = ["ticks", "cycles", "jiffies", "clocks", "slots", "steps"];
/// Units that are other words too, and so count only at the end of a name.
const AMBIGUOUS: [&str; 3] = ["min", "second", "day"];

/// The words of `time_ms`, `time in ms` or `TimeMs`, in lower case.
fn words(text: &str) -> Vec<String> {
    let (mut spaced, mut follows_lower) = (String::new(), false);
    for c in text.chars() {
        spaced.extend((follows_lower && c.is_uppercase()).then_some(' '));
        spaced.push(c);
        // The m of `mSec` and the µ of `µS` are no words.
        follows_lower =
            c.is_lowercase() && spaced.chars().rev().nth(1).is_some_and(char::is_alphabetic);
    }
    let words = spaced.split([' ', '_', '-', '/', '.']).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// The seconds in one unit of a column, if its name or the `unit` beside that tells.
pub(super) fn seconds_per_unit(name: &str, unit: Option<&str>) -> Result<Option<f64>, String> {
    let unknown = |unit: &str| {
        format!(
            "has the unit {}, whose length in seconds is not known; convert the times, and head \
             them with a unit such as (s), (ms), (us) or (h)",
            quoted(unit)
        )
    };
    let mut given = words(unit.unwrap_or_default());
    given.retain(|word| !QUALIFIERS.contains(&word.as_str()));
    match (&given[..], unit) {
        ([], _) | (_, None) => {}
        ([word], Some(unit)) => {
            return in_seconds(1.0, word).map(Some).ok_or_else(|| unknown(unit));
        }
        (_, Some(unit)) => return Err(unknown(unit)),
    }
    let words = words(name);
    if let Some(word) = words.iter().find(|word| UNKNOWABLE.contains(&word.as_str())) {
        return Err(unknown(word));
    }
    let is_plain = |word: &&String| word.len() > 1 && !AMBIGUOUS.contains(&word.as_str());
    let last = words.last().filter(|word| words.len() > 1 || word.len() > 1);
    Ok(last.into_iter().chain(words.iter().filter(is_plain)).find_map(|word| in_seconds(1.0, word)))
}
