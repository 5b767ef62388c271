//! The formats of placeholders, as in `{n:03d}` and `{load:.2f}`: those of Python and of printf.

use std::sync::LazyLock;

use regex::Regex;

const MOST_DIGITS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    has_sign: bool,
    has_zeros: bool,
    width: usize,
    precision: Option<usize>,
    kind: char,
}

impl Format {
    /// Nothing for text that is not meant as one, such as the `1` of JSON's `{n:1}`.
    pub(super) fn parse(text: &str) -> Option<Result<Self, String>> {
        static VALID: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"^%?(\+)?(0)?([0-9]+)?(?:\.([0-9]+))?([difeEgxXs])?$").expect("it is fixed")
        });
        let is_attempt = text.starts_with(['%', '.', '<', '>', '^', '+', ','])
            || (text.starts_with(|c: char| c.is_ascii_digit())
                && text.ends_with(|c: char| c.is_ascii_alphabetic() || c == '%')
                && !text.contains(' '));
        let read = |parts: regex::Captures<'_>| {
            let number =
                |at| parts.get(at).map(|digits| digits.as_str().parse().unwrap_or(usize::MAX));
            let is_padding =
                parts.get(2).is_some() && parts.get(3).is_some() && parts.get(4).is_none();
            let kind = parts.get(5).and_then(|kind| kind.as_str().chars().next());
            let format = Self {
                has_sign: parts.get(1).is_some(),
                has_zeros: parts.get(2).is_some(),
                width: number(3).unwrap_or(0),
                precision: number(4),
                kind: kind.or(is_padding.then_some('d'))?,
            };
            (format.width.max(format.precision.unwrap_or(0)) <= MOST_DIGITS).then_some(format)
        };
        let problem = || "is no format; write one such as 03d, .2f, .3e, .4g or x".to_owned();
        VALID.captures(text).and_then(read).map(Ok).or(is_attempt.then(|| Err(problem())))
    }

    /// The error completes a sentence that begins with the value.
    pub(super) fn apply(self, value: &str) -> Result<String, &'static str> {
        if self.kind == 's' {
            return Ok(format!("{value:<0$}", self.width));
        }
        let number: f64 =
            value.parse().ok().filter(|number: &f64| number.is_finite()).ok_or("is no number")?;
        // A seed has more digits than a float holds.
        let whole = value
            .parse::<i128>()
            .ok()
            .or((number.fract() == 0.0 && number.abs() < 1e38).then_some(number as i128));
        let whole = || {
            whole
                .map(i128::unsigned_abs)
                .ok_or("is no whole number; use a format such as .0f to round it")
        };
        let (size, precision) = (number.abs(), self.precision.unwrap_or(6));
        let digits = match self.kind {
            'f' => format!("{size:.precision$}"),
            'e' => scientific(size, precision),
            'E' => scientific(size, precision).to_uppercase(),
            'g' => general(size, precision.max(1)),
            'x' => format!("{:x}", whole()?),
            'X' => format!("{:X}", whole()?),
            _ => whole()?.to_string(),
        };
        let sign = if number < 0.0 {
            "-"
        } else if self.has_sign {
            "+"
        } else {
            ""
        };
        let missing = self.width.saturating_sub(sign.len() + digits.len());
        Ok(match self.has_zeros {
            true => format!("{sign}{}{digits}", "0".repeat(missing)),
            false => format!("{}{sign}{digits}", " ".repeat(missing)),
        })
    }
}

fn mantissa_and_exponent(size: f64, decimals: usize) -> (String, i32) {
    let text = format!("{size:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    (mantissa.to_owned(), exponent.parse().unwrap_or(0))
}

fn scientific(size: f64, decimals: usize) -> String {
    let (mantissa, exponent) = mantissa_and_exponent(size, decimals);
    format!("{mantissa}e{exponent:+03}")
}

fn general(size: f64, digits: usize) -> String {
    let trimmed = |text: String| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text,
    };
    match mantissa_and_exponent(size, digits - 1) {
        (_, exponent) if (-4..digits as i32).contains(&exponent) => {
            trimmed(format!("{size:.0$}", (digits as i32 - 1 - exponent) as usize))
        }
        (mantissa, exponent) => format!("{}e{exponent:+03}", trimmed(mantissa)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_come_out_as_printf_writes_them() {
        for (format, value, expected) in [
            ("03d", "7", "007"),
            ("03", "-7", "-07"),
            ("%5d", "42", "   42"),
            ("d", "1e16", "10000000000000000"),
            ("d", "18082564949089933013", "18082564949089933013"),
            (".2f", "0.125", "0.12"),
            ("+07.1f", "1", "+0001.0"),
            (".2e", "12345", "1.23e+04"),
            ("E", "1e-7", "1.000000E-07"),
            ("g", "100000", "100000"),
            (".3g", "1000", "1e+03"),
            (".3g", "0.00012345", "0.000123"),
            ("04x", "255", "00ff"),
            ("4s", "ab", "ab  "),
        ] {
            assert_eq!(
                Format::parse(format).unwrap().unwrap().apply(value).unwrap(),
                expected,
                "{format}"
            );
        }
    }

    #[test]
    fn a_slip_is_refused_and_other_text_is_no_format() {
        for text in [".2", "03q", ".2%", "999999d", ">5"] {
            assert!(Format::parse(text).unwrap().is_err(), "{text}");
        }
        for text in ["1", "10", "0", "0.5", "n", " 1", "", "1, b:2"] {
            assert!(Format::parse(text).is_none(), "{text}");
        }
        assert!(Format::parse("d").unwrap().unwrap().apply("0.5").is_err());
    }
}
