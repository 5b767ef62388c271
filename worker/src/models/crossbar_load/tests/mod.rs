mod agreement;
mod behaviour;
mod intervals;
mod peers;
mod twin;

use super::*;
use crate::{Cell, Point, testing};

fn row(point: &str, replications: u64) -> Row {
    testing::row("crossbar_load", point, replications)
}

fn model(point: &str) -> (Point, CrossbarLoad) {
    let point = Point::parse("crossbar_load", point).unwrap();
    let model = CrossbarLoad::new(&point.params()).unwrap();
    (point, model)
}

fn is_stable(row: &Row) -> bool {
    row.get("stable") == Some(&Cell::Flag(true))
}

/// Within two half-widths, about four standard errors. `precision` caps the half-width, so a result
/// that is off by twice that share fails.
#[track_caller]
fn assert_near(row: &Row, column: &str, expected: f64, precision: f64) {
    let value = row.number(column).unwrap();
    let ci95 = row.number(&format!("{column}_ci95")).unwrap();
    assert!((value - expected).abs() <= 2.0 * ci95 + 1e-9, "{column} is not {expected}: {row:?}");
    assert!(ci95 <= precision * expected, "{column} is too vague: {row:?}");
}
