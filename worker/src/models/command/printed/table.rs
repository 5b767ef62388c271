//! Output that is a table, read like any other, between whatever the program says around it.

use super::{Builder, EXPECTED, Printed, Skipped, list};
use crate::input::{InputError, Row, Table, is_value, quoted};

const LONGEST_TRAILER: usize = 1000;

pub(super) fn parse(text: String) -> Result<Printed, String> {
    let table = Table::printed(text);
    let header = table.names();
    let has_value = |text: &str| text.split_whitespace().any(is_value);
    let is_prose =
        |name: &String| name.contains([':', '=']) || (header.len() == 1 && has_value(name));
    // A header alone is a table without rows, so a lone value or message must not pass for one.
    if header.iter().all(|name| is_value(name))
        || (table.lines().next().is_none() && header.iter().any(is_prose))
    {
        let first = table.lines().next().map_or(header.join(","), |row| row.written().to_owned());
        return Err(format!("printed {} where a header should be; {EXPECTED}", quoted(&first)));
    }
    let margin = usize::from(table.has_margin());
    let (mut printed, mut skipped) = (Builder::new(header[margin..].to_vec())?, Skipped::default());
    table.titles().for_each(|line| skipped.add(line));
    let misfit = |row: &Row<'_>| {
        format!(
            "changed its columns: line {} of its output, {}, does not fit the header {}; {EXPECTED}",
            row.line(),
            quoted(row.written()),
            list(&header[margin..]),
        )
    };
    let faulty = |error: InputError| {
        format!("printed a fault on line {}: {}", error.line.unwrap_or(1), error.problem)
    };
    let first_number = table.numeric_columns().first().copied().filter(|_| table.is_spaced());
    let columns = || table.columns().skip(margin);
    let mut push = |row: &Row<'_>| {
        if table.width() == 1 && holds_several(row.written()) {
            return Err(misfit(row));
        }
        let values: Result<Vec<_>, _> = columns().map(|column| row.plainly(column)).collect();
        values.map(|values| printed.push(&values)).map_err(faulty)
    };
    // Lines that are a trailer if no row follows them.
    let (mut odd, mut has_rows) = (Vec::new(), false);
    for row in table.lines() {
        row.check_quotes().map_err(faulty)?;
        // Between spaces, any sentence of the right length would fit.
        let is_words = first_number.is_some_and(|column| {
            row.text(column).contains(char::is_alphabetic) && !is_value(row.text(column))
        });
        let is_cut_short = !row.fits() && columns().take(1).any(|at| is_value(row.text(at)));
        if is_cut_short || (!row.fits() && !has_rows) || odd.len() == LONGEST_TRAILER {
            return Err(misfit(odd.first().unwrap_or(&row)));
        } else if !row.fits() || is_words {
            odd.push(row);
            continue;
        }
        for row in odd.drain(..) {
            let is_data = row.fits() && columns().any(|column| is_value(row.text(column)));
            if is_data { push(&row) } else { Err(misfit(&row)) }?;
        }
        push(&row)?;
        has_rows = true;
    }
    odd.iter().for_each(|row| skipped.add(row.written()));
    let mut printed = printed.finish(skipped);
    let has_comma = |row: Row<'_>| row.written().contains(',') && is_value(row.written());
    if table.width() == 1 && table.lines().any(has_comma) {
        let guess =
            "named one column, so its commas were read as decimal ones; for two, print two names";
        printed.remark.get_or_insert(guess.into());
    }
    Ok(printed)
}

/// Whether a line under a single name is a row or a sentence with values in it, and no label.
fn holds_several(line: &str) -> bool {
    let words = || line.split([' ', '\t', ',', ';', '|']).filter(|word| !word.is_empty());
    let is_label = line.split(' ').count() == 2 && words().count() == 2 && !words().all(is_value);
    !line.starts_with('"') && !is_value(line) && !is_label && words().any(is_value)
}
