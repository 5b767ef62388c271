//! Ranges such as `2..200`, `10..200:10`, `0.1..0.9:0.1` and `2..1024*2`.

use xsweep_worker::Value;
use xsweep_worker::units::{parse_number, split_number};

use super::MAX_POINTS;

/// The values of a range, as text; nothing if `text` is not meant as one. The ends and the step
/// may share a unit, as in `100ms..500ms:100ms`.
pub(crate) fn expand(text: &str) -> Option<Result<Vec<String>, String>> {
    let (from, rest) = text.trim().split_once("..")?;
    let (rest, ratio) = rest.split_once('*').map_or((rest, None), |(to, ratio)| (to, Some(ratio)));
    let (to, step) = rest.split_once(':').map_or((rest, None), |(to, step)| (to, Some(step)));
    let (from, unit) = split_number(from.trim())?;
    if !unit.chars().all(char::is_alphabetic) {
        return None;
    }
    let malformed =
        || format!("`{text}` is not a range; write FROM..TO, FROM..TO:STEP or FROM..TO*RATIO");
    let number = |part: &str| {
        let part = part.trim().strip_suffix(unit).filter(|part| !part.starts_with('.'));
        part.and_then(|part| parse_number(part).ok()).ok_or_else(malformed)
    };
    let values = || match (number(to)?, step, ratio) {
        (to, ..) if to < from => {
            Err(format!("`{text}` is reversed, so it is empty; write {to}..{from}"))
        }
        (to, None, Some(ratio)) => {
            multiples(text, from, to, parse_number(ratio).map_err(|_| malformed())?)
        }
        (to, step, None) => steps(text, from, to, step.map(number).transpose()?),
        _ => Err(malformed()),
    };
    let spell = |value| format!("{}{unit}", Value::Number(value));
    Some(values().map(|values| values.into_iter().map(spell).collect()))
}

/// The range that `2-4` or `2:4` may have been meant as.
pub(super) fn meant_by(text: &str) -> Option<String> {
    let (from, to) = text.split_once(['-', '–', ':'])?;
    parse_number(from).and(parse_number(to)).ok().map(|_| format!("{}..{}", from.trim(), to.trim()))
}

/// The ends of a range that has neither a step nor a ratio.
pub(super) fn ends(text: &str) -> Option<(&str, &str)> {
    text.trim().split_once("..").filter(|_| !text.contains([':', '*']) && expand(text).is_some())
}

fn multiples(text: &str, from: f64, to: f64, ratio: f64) -> Result<Vec<f64>, String> {
    if from <= 0.0 || ratio <= 1.0 {
        return Err(format!("`{text}` needs a start above 0 and a ratio above 1, as in 2..1024*2"));
    }
    let count = ((to.ln() - from.ln()) / ratio.ln() + 1e-9).floor() + 1.0;
    if count > MAX_POINTS as f64 {
        return Err(format!("`{text}` has more than {MAX_POINTS} values; use a larger ratio"));
    }
    // Rounding at each step makes 0.001 · 10 · 10 the same point as 0.1, on any machine.
    let round = |value: f64| match value.fract() == 0.0 && value < 9e15 {
        true => value,
        false => format!("{value:.13e}").parse().unwrap_or(value),
    };
    Ok(std::iter::successors(Some(from), |value| Some(round(value * ratio)))
        .take(count as usize)
        .collect())
}

fn steps(text: &str, from: f64, to: f64, step: Option<f64>) -> Result<Vec<f64>, String> {
    let step = match step {
        Some(step) if step > 0.0 => step,
        Some(_) => return Err(format!("`{text}` needs a step above zero")),
        None if from == to || (from.fract() == 0.0 && to.fract() == 0.0) => 1.0,
        None => return Err(format!("`{text}` needs a step, as in {from}..{to}:0.1")),
    };
    let count = ((to - from) / step + 1e-9).floor() + 1.0;
    if count > MAX_POINTS as f64 {
        return Err(format!("`{text}` has more than {MAX_POINTS} values; use a larger step"));
    }
    // Rounding to the decimals that were written makes 0.1 + 2 · 0.1 the same point as 0.3.
    let decimals = |number: f64| number.to_string().split_once('.').map_or(0, |(_, f)| f.len());
    let decimals = decimals(from).max(decimals(step));
    let round = |value: f64| match decimals {
        0 => value,
        _ => format!("{value:.decimals$}").parse().unwrap_or(value),
    };
    Ok((0..count as u32).map(|index| round(from + f64::from(index) * step)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(text: &str) -> String {
        expand(text).unwrap().unwrap().join(" ")
    }

    #[test]
    fn both_ends_are_included_and_decimals_stay_exact() {
        assert_eq!(values("2..5"), "2 3 4 5");
        assert_eq!(values("10 .. 35 : 10"), "10 20 30");
        assert_eq!(values("0.1..0.7:0.1"), "0.1 0.2 0.3 0.4 0.5 0.6 0.7");
        assert_eq!(values("-0.2..0.1:0.1"), "-0.2 -0.1 0 0.1");
        assert_eq!(values("1e6..2e6:1_000_000"), "1000000 2000000");
        assert_eq!(values("100ms..300ms:100ms"), "100ms 200ms 300ms");
        assert_eq!(values("2..20*2"), "2 4 8 16");
        assert_eq!(values("1e-3..1*10"), "0.001 0.01 0.1 1");
        assert_eq!(values("0.1..1 * 3"), "0.1 0.3 0.9");
        assert_eq!(values("1ms..100ms*10"), "1ms 10ms 100ms");
        assert!(values("1..1125899906842624*2").ends_with(" 1125899906842624"));
    }

    #[test]
    fn bad_ranges_are_refused_and_other_text_is_left_alone() {
        for text in ["5..2", "2..", "2..9:0", "2..9:-1", "0.1..0.9", "1..1e18", "2...9", "1ms..2s"]
        {
            assert!(expand(text).unwrap().is_err(), "{text}");
        }
        for text in ["0..8*2", "1..8*1", "8..1*2", "1..8*", "1..8:2*2", "1..1e9*1.0000001"] {
            assert!(expand(text).unwrap().is_err(), "{text}");
        }
        for text in ["7", "../matrix.csv", "a..b", "1/../2.csv"] {
            assert!(expand(text).is_none(), "{text}");
        }
    }
}
