//! Tests of the whole model, through its keys and columns.

mod engines;
mod exact;
mod input;
mod rare;
mod sources;
mod stretches;

use std::ops::Range;

use crate::testing::{reference, row_with};
use crate::{Point, Row, Settings};

fn point(keys: &str) -> Point {
    Point::parse("atm_mux", keys).unwrap()
}

fn seeded_row(keys: &str, seed: u64) -> Row {
    row_with("atm_mux", keys, 1, &Settings::new(seed, 1))
}

fn row(keys: &str) -> Row {
    seeded_row(keys, 1)
}

#[track_caller]
fn number(row: &Row, column: &str) -> f64 {
    row.number(column).unwrap_or_else(|| panic!("no {column} in {row:?}"))
}

fn note(row: &Row) -> String {
    row.get("note").unwrap().to_string()
}

/// Two half-widths are about four standard errors. `precision` caps the half-width, so a result
/// that is off by twice that share fails.
#[track_caller]
fn assert_near(row: &Row, column: &str, exact: f64, precision: f64) {
    let (value, width) = (number(row, column), number(row, &format!("{column}_ci95")));
    assert!(
        (value - exact).abs() <= 2.0 * width,
        "{column}: {value} ± {width}, not {exact}: {row:?}"
    );
    assert!(width <= precision * exact, "{column}: {value} ± {width} is too vague: {row:?}");
}

/// Two estimates of one quantity, each with its own interval.
#[track_caller]
fn assert_agree(first: &Row, second: &Row, column: &str, precision: f64) {
    let width = |row| number(row, &format!("{column}_ci95"));
    let (a, b, width) =
        (number(first, column), number(second, column), width(first).hypot(width(second)));
    assert!((a - b).abs() <= 2.0 * width, "{column}: {a} against {b} ± {width}: {first:?}");
    assert!(width <= precision * a, "{column}: {a} ± {width} is too vague: {first:?}");
}

/// The keys and the exact loss of each reference row whose loss is in `range`, which has `count`.
#[track_caller]
fn exact_losses(range: Range<f64>, count: usize) -> Vec<(String, f64)> {
    let case = |row: Row| {
        let [sources, on, off, gap, buffer, loss] =
            ["sources", "mean_on", "mean_off", "mean_gap", "buffer", "loss"]
                .map(|column| number(&row, column));
        (format!("sources={sources} on={on} off={off} gap={gap} buffer={buffer}"), loss)
    };
    let cases = reference("atm_mux_exact.csv").into_iter().map(case);
    let cases: Vec<_> = cases.filter(|(_, loss)| range.contains(loss)).collect();
    assert_eq!(cases.len(), count);
    cases
}

/// The intervals of 200 seeds hold the exact loss 190 times, give or take 3. Wide intervals would
/// hide a bias, so the mean is held too, with a standard error of at most the share `precision`.
#[track_caller]
fn assert_covers(keys: &str, exact: f64, precision: f64) {
    let rows: Vec<_> = (1..=200).map(|seed| seeded_row(keys, seed)).collect();
    let covers = |row: &&Row| match row.number("loss_ci95") {
        Some(width) => (number(row, "loss") - exact).abs() <= width,
        None => exact <= number(row, "loss_upper95"),
    };
    let count = rows.iter().filter(covers).count();
    let ratios = || rows.iter().map(|row| number(row, "loss") / exact);
    let mean = ratios().sum::<f64>() / 200.0;
    let error = (ratios().map(|ratio| (ratio - mean).powi(2)).sum::<f64>() / 199.0 / 200.0).sqrt();
    let report = format!("{keys}: {count} of 200 covered; mean {mean:.4}, error {error:.4}");
    println!("{report}");
    assert!((180..=198).contains(&count), "{report}");
    assert!((mean - 1.0).abs() <= 4.0 * error && error <= precision, "{report}");
}

/// A line of the sample path.
#[derive(Debug)]
struct Arrival {
    time: f64,
    class: String,
    found: usize,
    departure: Option<f64>,
}

/// The sample path, and the row of the same run.
fn sample_path(keys: &str) -> (Vec<Arrival>, Row) {
    let (point, mut text) = (point(keys), Vec::new());
    let tally = crate::trace(&point, &Settings::new(1, 1), &mut text).unwrap();
    // Seven decimals identify a tick.
    let time = |text: &str| (text.parse::<f64>().unwrap() * 1_048_576.0).round() / 1_048_576.0;
    let arrival = |line: &str| {
        let fields: Vec<_> = line.split(',').collect();
        let departure = (fields[3] == "0").then(|| time(fields[4]));
        Arrival {
            time: time(fields[0]),
            class: fields[1].into(),
            found: fields[2].parse().unwrap(),
            departure,
        }
    };
    let arrivals = String::from_utf8(text).unwrap().lines().skip(1).map(arrival).collect();
    (arrivals, point.rows(None, 1, &tally).unwrap().remove(0))
}
