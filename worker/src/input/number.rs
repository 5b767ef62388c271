//! Numbers and times as people write them.

use std::borrow::Cow;
use std::fmt;

use super::units::{in_seconds, parse_seconds};

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub(super) const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    fn decimal(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    fn groups_thousands(self, c: char) -> bool {
        matches!(c, '.' | ',' | ' ' | '_' | '\'' | '’' | '\u{A0}' | '\u{202F}' | '\u{2009}')
            && c != self.decimal()
    }
}

/// Spells `cell` as Rust does, taking `mark` for its decimal mark; `None` if it is then no number.
pub(super) fn respell(cell: &str, mark: Mark) -> Option<String> {
    let cell = to_ascii(cell);
    let unsigned = cell.strip_prefix(['+', '-']).unwrap_or(&cell);
    // Fortran writes double precision as 1.5D+03, and drops the letter before an exponent of three digits.
    let bare =
        unsigned.find(['+', '-']).filter(|at| unsigned.len() == at + 4 && unsigned.contains('.'));
    let (mantissa, exponent) = match (unsigned.split_once(['e', 'E', 'd', 'D']), bare) {
        (Some((mantissa, exponent)), _) => (mantissa, Some(exponent)),
        (None, Some(sign)) => (&unsigned[..sign], Some(&unsigned[sign..])),
        (None, None) => (unsigned, None),
    };
    let (whole, fraction) = match mantissa.split_once(mark.decimal()) {
        Some((whole, fraction)) => (whole, Some(fraction)),
        None => (mantissa, None),
    };
    let mut plain = String::from(if cell.starts_with('-') { "-" } else { "" });
    if !all_digits(whole) && (exponent.is_some() || !is_grouped(whole, mark)) {
        return None;
    }
    plain.extend(whole.chars().filter(char::is_ascii_digit));
    if let Some(fraction) = fraction {
        if !all_digits(fraction) || (fraction.is_empty() && mark == Mark::Comma) {
            return None;
        }
        plain.extend([".", fraction]);
    }
    if let Some(exponent) = exponent {
        plain.extend(["e", exponent]);
    }
    plain.parse::<f64>().is_ok_and(f64::is_finite).then_some(plain)
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(whole: &str, mark: Mark) -> bool {
    let mut groups = whole.split(|c| mark.groups_thousands(c));
    let first = groups.next().unwrap_or_default();
    (1..=3).contains(&first.len())
        && all_digits(first)
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && all_digits(group))
}

/// Replaces full-width digits and the typographic minus.
fn to_ascii(cell: &str) -> Cow<'_, str> {
    const FULL_WIDTH_OFFSET: u32 = '０' as u32 - '0' as u32;
    if cell.is_ascii() {
        return cell.into();
    }
    let narrow = |c| match c {
        '−' => '-',
        '！'..='～' => char::from_u32(c as u32 - FULL_WIDTH_OFFSET).unwrap_or(c),
        _ => c,
    };
    cell.chars().map(narrow).collect()
}

/// The decimal mark that a cell proves: `0,5` and `1.234,5` do, `12` and `1,234` do not.
pub(super) fn proven_mark(cell: &str) -> Option<Mark> {
    if !cell.contains(['.', ',']) {
        return None;
    }
    match Mark::BOTH.map(|mark| respell(cell, mark).is_some()) {
        [true, false] => Some(Mark::Point),
        [false, true] => Some(Mark::Comma),
        _ => None,
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    Mark::BOTH.into_iter().any(|mark| respell(cell, mark).is_some())
}

/// Whether a cell belongs to the data rather than to a header: a number, a time, or a sign that
/// one is missing.
pub(crate) fn is_value(cell: &str) -> bool {
    const MISSING: [&str; 8] = ["nan", "-nan", "na", "n/a", "inf", "-inf", "infinity", "null"];
    is_number(cell)
        || duration(cell) != Err(BadDuration::Unknown)
        || MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
        || is_spreadsheet_error(cell)
}

/// Such as `#DIV/0!`, in any language.
pub(super) fn is_spreadsheet_error(cell: &str) -> bool {
    const NOT_AVAILABLE: [&str; 10] =
        ["N/A", "NV", "N/D", "N/B", "SAKNAS", "I/T", "PUUTTUU", "HIÁNYZIK", "YOK", "Н/Д"];
    let is_shouted = |name: &str| !name.contains(|c: char| c.is_lowercase() || c.is_whitespace());
    cell.strip_prefix('#').is_some_and(|name| {
        NOT_AVAILABLE.contains(&name)
            || (name.len() > 1 && name.ends_with(['!', '?']) && is_shouted(name))
    })
}

/// A printed cell as other programs can read it, if it is a number in Fortran's spelling or with a
/// comma that can only be a decimal one.
pub(crate) fn spell_plainly(cell: &str) -> Cow<'_, str> {
    if cell.parse::<f64>().is_ok() {
        return cell.into();
    }
    match proven_mark(cell).and_then(|mark| Some((mark, respell(cell, mark)?))) {
        Some((_, plain)) if plain.contains('e') => {
            let number: f64 = plain.parse().unwrap_or_default();
            let is_usual = number == 0.0 || (1e-4..1e16).contains(&number.abs());
            (if is_usual { format!("{number}") } else { format!("{number:e}") }).into()
        }
        Some((Mark::Comma, plain)) => plain.into(),
        _ => cell.into(),
    }
}

/// The seconds in one unit of time.
pub(super) fn unit_seconds(unit: &str) -> Option<f64> {
    in_seconds(1.0, unit)
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum BadDuration {
    /// `02:03`: hours and minutes to PBS users, minutes and seconds to Slurm users.
    TwoFields,
    Unknown,
}

/// The seconds in `01:02:03`, Slurm's `1-02:03:04` and `02:03.456`, or the shell's `1m30.5s`.
pub(super) fn duration(cell: &str) -> Result<f64, BadDuration> {
    if cell.contains(':') {
        clock(cell)
    } else if cell.ends_with(char::is_alphabetic) {
        parse_seconds(&cell.replace(',', ".")).map_err(|_| BadDuration::Unknown)
    } else {
        Err(BadDuration::Unknown)
    }
}

fn amount(text: &str) -> Option<f64> {
    let plain = text.bytes().all(|byte| byte.is_ascii_digit() || b".,".contains(&byte));
    text.replace(',', ".").parse().ok().filter(|value: &f64| plain && value.is_finite())
}

fn clock(cell: &str) -> Result<f64, BadDuration> {
    let whole = |text: &str| amount(text).filter(|_| all_digits(text)).ok_or(BadDuration::Unknown);
    let below_60 = |value: Option<f64>| value.filter(|&v| v < 60.0).ok_or(BadDuration::Unknown);
    match cell.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] => {
            let (days, hours) = hours.split_once('-').unwrap_or(("0", hours));
            let hours = 24.0 * whole(days)? + whole(hours)?;
            Ok(3600.0 * hours + 60.0 * below_60(whole(minutes).ok())? + below_60(amount(seconds))?)
        }
        [minutes, seconds] => {
            let total = 60.0 * whole(minutes)? + below_60(amount(seconds))?;
            if all_digits(seconds) { Err(BadDuration::TwoFields) } else { Ok(total) }
        }
        _ => Err(BadDuration::Unknown),
    }
}

/// Writes the shortest text that reads back as `number`, with an exponent only at the extremes.
pub(crate) fn write_number(f: &mut impl fmt::Write, number: f64) -> fmt::Result {
    if number == 0.0 {
        f.write_str("0")
    } else if (1e-4..1e16).contains(&number.abs()) {
        write!(f, "{number}")
    } else {
        write!(f, "{number:e}")
    }
}
