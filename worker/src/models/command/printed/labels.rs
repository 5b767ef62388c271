//! Output that is a list of labelled values, such as `Mean delay: 12.5 us` or `n=4 loss=0.01`.

use super::{Builder, Printed, Skipped};
use crate::input::{is_value, spell_plainly};

/// One row with a column for each label; nothing if the text is anything else.
pub(super) fn parse(text: &str) -> Option<Result<Printed, String>> {
    let (mut pairs, mut skipped) = (Vec::new(), Skipped::default());
    for line in text.lines().map(str::trim).filter(|line| !line.starts_with("# ")) {
        let first = line.trim_start_matches(['|', ' ']).split(' ').next().unwrap_or_default();
        let is_row = || {
            is_value(first) || line.split([',', ';', '\t', '|']).any(|cell| is_value(cell.trim()))
        };
        match labelled(line) {
            Some(found) => pairs.extend(found),
            None if is_row() => return None,
            None => skipped.add(line),
        }
        if pairs.len() > super::MAX_COLUMNS {
            break;
        }
    }
    let (labels, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    let row = |mut printed: Builder| {
        printed.push(&values);
        printed.finish(skipped)
    };
    (!labels.is_empty()).then(|| Builder::new(labels).map(row))
}

fn labelled(line: &str) -> Option<Vec<(String, String)>> {
    let (mut pairs, mut rest) = (Vec::new(), line);
    while let Some((label, after)) = rest.split_once([':', '=']) {
        let (value, after) = after.trim().split_once([' ', '\t']).unwrap_or((after.trim(), ""));
        let (label, value) =
            (label.trim_matches([' ', '\t', '.']), value.trim_end_matches([',', ';']));
        if !label.starts_with(char::is_alphabetic)
            || label.contains([',', ';', '\t'])
            || !is_value(value)
        {
            return None;
        }
        pairs.push((label.to_owned(), spell_plainly(value).into_owned()));
        rest = after.trim();
    }
    let (label, _) = pairs.last_mut()?;
    if !rest.is_empty() {
        let unit =
            Some(rest.trim_matches(['(', ')'])).filter(|unit| !unit.contains(char::is_numeric))?;
        *label = format!("{label} ({unit})");
    }
    Some(pairs)
}
