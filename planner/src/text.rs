//! How numbers, times, lists and shell words are written for people.

use std::ffi::OsStr;

/// Messages of one kind beyond this many are only counted.
pub(crate) const SHOWN: usize = 5;

/// The name of a choice on the command line.
pub(crate) fn name_of(choice: &impl clap::ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// Three significant digits.
pub(crate) fn rounded(number: f64) -> String {
    match number.abs() {
        0.0 => "0".to_owned(),
        1e-5..1e9 => format!("{number:.*}", (2.0 - number.abs().log10().floor()).max(0.0) as usize),
        _ => format!("{number:.2e}"),
    }
}

/// At most so many significant digits, spelt as in a results file.
pub(crate) fn short(number: f64, digits: usize) -> String {
    let number = format!("{number:.*e}", digits - 1).parse().unwrap_or(number);
    xsweep_worker::Cell::Exact(number).to_string()
}

/// A time in the unit that suits it.
pub(crate) fn time(seconds: f64) -> String {
    let (unit, size) = match seconds {
        ..1e-3 => ("µs", 1e-6),
        ..1.0 => ("ms", 1e-3),
        ..120.0 => ("s", 1.0),
        ..7200.0 => ("min", 60.0),
        _ => ("h", 3600.0),
    };
    format!("{} {unit}", rounded(seconds / size))
}

/// `1 job`, `2 jobs`.
pub(crate) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few of some messages, and a count of the rest.
pub(crate) fn few(mut messages: impl Iterator<Item = String>) -> Vec<String> {
    let mut shown: Vec<_> = messages.by_ref().take(SHOWN).collect();
    shown.extend(
        Some(messages.count())
            .filter(|more| *more > 0)
            .map(|more| format!("and {more} more like this")),
    );
    shown
}

/// One shell word.
pub(crate) fn quoted(word: impl AsRef<OsStr>) -> String {
    // Only a NUL cannot be quoted, and no path or argument holds one.
    shlex::try_quote(&word.as_ref().to_string_lossy()).map(Into::into).unwrap_or_default()
}

/// `HH:MM:SS` with as many hours as it takes: the one form that all batch systems read alike.
pub(crate) fn clock(seconds: u64) -> String {
    format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// In the largest unit that leaves nothing over, as a sweep file takes it.
pub(crate) fn exact_time(seconds: u64) -> String {
    let unit = [(3600, 'h'), (60, 'm')].into_iter().find(|(size, _)| seconds.is_multiple_of(*size));
    let (size, letter) = unit.unwrap_or((1, 's'));
    format!("{}{letter}", seconds / size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pitfall_04_walltimes_have_three_fields_and_unbounded_hours() {
        let written = [59, 3600, 24 * 3600, 30 * 3600, 100 * 3600].map(clock);
        assert_eq!(written, ["00:00:59", "01:00:00", "24:00:00", "30:00:00", "100:00:00"]);
    }
}
