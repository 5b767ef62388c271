//! Numbers, counts, times and rates as users write them.

/// Counts above this would lose digits as floating-point numbers.
pub const MAX_COUNT: u64 = 1 << 53;

/// Reads a finite number, with `_` allowed between digits.
pub fn parse_number(text: &str) -> Result<f64, String> {
    match text.trim().parse::<f64>().or_else(|_| text.trim().replace('_', "").parse()) {
        Ok(number) if number.is_finite() => Ok(number),
        _ if text.contains(',') => Err(format!("`{text}` is not a number; write 1000 or 0.5")),
        _ => Err(format!("`{text}` is not a number")),
    }
}

/// Reads a whole number such as `1000000`, `1_000_000` or `1e6` within both limits.
pub fn parse_count_within(text: &str, min: u64, max: u64) -> Result<u64, String> {
    let (number, max) = (parse_number(text)?, max.min(MAX_COUNT));
    if number.fract() == 0.0 && (min as f64..=max as f64).contains(&number) {
        Ok(number as u64)
    } else {
        Err(format!("`{text}` is not allowed; give a whole number from {min} to {max}"))
    }
}

/// Reads a time in seconds from `500ms`, `10s`, `1h30m`, `2d`, `01:02:03` or a bare number.
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let seconds = if text.contains(':') {
        parse_clock(text)?
    } else {
        parse_number(text).ok().or_else(|| parse_with_units(text)).ok_or_else(|| {
            format!("`{text}` is not a time; write it as 500ms, 10s, 1h30m or 01:30:00")
        })?
    };
    if seconds >= 0.0 && seconds.is_finite() {
        Ok(seconds)
    } else {
        Err(format!("`{text}` is not allowed; a time is finite and not negative"))
    }
}

/// `HH:MM:SS`, after an optional `DAYS-`. Batch systems disagree on what two fields mean.
fn parse_clock(text: &str) -> Result<f64, String> {
    let (days, clock) = text.split_once('-').unwrap_or(("0", text));
    let fields: Option<Vec<f64>> = std::iter::once(days)
        .chain(clock.split(':'))
        .map(|field| parse_number(field).ok().filter(|number| *number >= 0.0))
        .collect();
    match fields.as_deref() {
        Some([d, h, m, s]) => Ok(((d * 24.0 + h) * 60.0 + m) * 60.0 + s),
        Some([_, _, _]) => Err(format!(
            "`{text}` could be hours and minutes or minutes and seconds; write HH:MM:SS"
        )),
        _ => Err(format!("`{text}` is not a time; write HH:MM:SS")),
    }
}

fn parse_with_units(text: &str) -> Option<f64> {
    let (mut rest, mut seconds) = (text, None);
    while !rest.is_empty() {
        let (number, after) = split_number(rest)?;
        let (unit, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        seconds = Some(seconds.unwrap_or(0.0) + in_seconds(number, unit)?);
        rest = after.trim_start();
    }
    seconds
}

/// So many of a unit of time, in seconds.
pub(super) fn in_seconds(number: f64, unit: &str) -> Option<f64> {
    // Dividing, where multiplying by 1e-3 would not, makes `9ms` and `0.009` equal.
    let unit = unit.trim().to_lowercase();
    Some(match unit.strip_suffix('s').filter(|one| one.chars().count() > 2).unwrap_or(&unit) {
        "ps" | "psec" | "picosecond" => number / 1e12,
        "ns" | "nsec" | "nano" | "nanosec" | "nanosecond" => number / 1e9,
        "us" | "µs" | "μs" | "usec" | "µsec" | "μsec" | "micro" | "microsec" | "microsecond" => {
            number / 1e6
        }
        "ms" | "msec" | "milli" | "millisec" | "millisecond" => number / 1e3,
        "s" | "sec" | "second" => number,
        "m" | "min" | "minute" => number * 60.0,
        "h" | "hr" | "hrs" | "hour" => number * 3600.0,
        "d" | "day" => number * 86400.0,
        _ => return None,
    })
}

/// Splits `1.5e3 ms` into its number and what follows.
pub fn split_number(text: &str) -> Option<(f64, &str)> {
    let numeric = text.bytes().take(40).take_while(|b| b"0123456789._+-eE".contains(b)).count();
    (1..=numeric)
        .rev()
        .find_map(|end| Some((parse_number(&text[..end]).ok()?, text[end..].trim_start())))
}

/// Reads a link rate in bits a second from `155Mb/s`, `155 Mbps`, `2.4G` or a bare number.
pub(crate) fn parse_bit_rate(text: &str) -> Result<f64, String> {
    let unclear = || format!("`{text}` is not a rate; write it in bits, as 155Mb/s or 64kb/s");
    let (number, unit) = split_number(text.trim()).ok_or_else(unclear)?;
    let prefix = ["bit/s", "b/s", "bps", "bit"].iter().find_map(|end| unit.strip_suffix(end));
    match prefix.unwrap_or(unit) {
        "" => Ok(number),
        "k" | "K" => Ok(number * 1e3),
        "m" | "M" => Ok(number * 1e6),
        "g" | "G" => Ok(number * 1e9),
        _ => Err(unclear()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_have_three_spellings_and_limits() {
        for text in ["1000000", "1_000_000", "1e6"] {
            assert_eq!(parse_count_within(text, 1, u64::MAX), Ok(1_000_000));
        }
        for text in ["0", "1.5", "-3", "11", "nan", "inf", ""] {
            assert!(parse_count_within(text, 1, 10).is_err(), "{text}");
        }
    }

    #[test]
    fn times_take_units_or_three_fields() {
        for (text, seconds) in [
            ("9ms", 0.009),
            ("1e3 ms", 1.0),
            ("250 milliseconds", 0.25),
            ("1h30m", 5400.0),
            ("01:02:03", 3723.0),
            ("1-00:00:01", 86401.0),
            ("2.5", 2.5),
        ] {
            assert_eq!(parse_seconds(text), Ok(seconds), "{text}");
        }
        for text in ["10:00", "-1s", "5 furlongs", "", "1e308d", "1h30"] {
            assert!(parse_seconds(text).is_err(), "{text}");
        }
    }

    #[test]
    fn rates_are_in_bits() {
        assert_eq!(parse_bit_rate("155Mb/s"), Ok(155e6));
        assert_eq!(parse_bit_rate("64 kbps"), Ok(64e3));
        assert!(parse_bit_rate("10MB/s").is_err());
    }
}
