//! Shortcuts for the models' tests.

use proptest::test_runner::{Config, RngSeed};

use crate::traffic::Run;
use crate::{Cell, Point, Row, Settings, simulate};

/// A property test of `cases` cases that are the same on every run.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The first result row of a point such as `("crossbar_drain", "ports=8")`.
pub(crate) fn row_with(model: &str, point: &str, replications: u64, settings: &Settings) -> Row {
    let point = Point::parse(model, point).unwrap();
    let tally = simulate(&point, replications, settings).unwrap();
    point.rows(None, replications, &tally).unwrap().remove(0)
}

/// [`row_with`] for seed 1 on one thread.
pub(crate) fn row(model: &str, point: &str, replications: u64) -> Row {
    row_with(model, point, replications, &Settings::new(1, 1))
}

/// Of 400 seeds, how many gave an interval for a column, and how many of those missed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coverage {
    pub(crate) given: u32,
    pub(crate) missed: u32,
}

impl Coverage {
    /// Holds each column's intervals to its exact value, and gives the first one's counts. At most
    /// 8% of seeds may miss, and of the intervals given 5% and three standard errors. A row without
    /// an interval needs a note.
    #[track_caller]
    pub(crate) fn held(model: &str, point: &str, replications: u64, exact: &[(&str, f64)]) -> Self {
        let row = |seed| row_with(model, point, replications, &Settings::new(seed, 1));
        let rows: Vec<_> = (1..=400).map(row).collect();
        let count = |&(column, exact): &(&str, f64)| {
            let mut found = Self::default();
            for row in &rows {
                match row.number(&format!("{column}_ci95")) {
                    Some(width) => {
                        found.given += 1;
                        found.missed +=
                            u32::from((row.number(column).unwrap() - exact).abs() > width);
                    }
                    None => assert!(
                        row.get("note").is_some_and(|note| *note != Cell::Empty)
                            || row.get("stable") == Some(&Cell::Flag(false)),
                        "{row:?}"
                    ),
                }
            }
            let expected = 0.05 * f64::from(found.given);
            let most = (expected + 3.0 * (expected + 1.0).sqrt()).min(32.0);
            println!(
                "{point} × {replications}, {column}: {} of {} missed",
                found.missed, found.given
            );
            assert!(
                f64::from(found.missed) <= most,
                "{point} × {replications}, {column}: {found:?}"
            );
            found
        };
        exact.iter().map(count).collect::<Vec<_>>()[0]
    }
}

/// The rows of a file in `tests/reference`, as text cells that [`Row::number`] can read.
pub(crate) fn reference(file: &str) -> Vec<Row> {
    let path = format!("{}/tests/reference/{file}", env!("CARGO_MANIFEST_DIR"));
    let mut reader = csv::Reader::from_path(path).unwrap();
    let header = reader.headers().unwrap().clone();
    let named = |record: csv::StringRecord| {
        header.iter().zip(&record).fold(Row::default(), |row, (name, text)| row.with(name, text))
    };
    let rows: Vec<_> = reader.records().map(|record| named(record.unwrap())).collect();
    assert!(!rows.is_empty(), "{file} has no rows");
    rows
}

/// Whether each of the first `slots` is busy.
pub(crate) fn slots_of(runs: impl IntoIterator<Item = Run>, slots: u64) -> Vec<bool> {
    let mut busy = vec![false; slots as usize];
    let mut free_at = 0;
    for run in runs.into_iter().take_while(|run| run.start < slots) {
        assert!(run.length > 0 && run.start >= free_at, "{run:?} is empty or out of order");
        free_at = run.end();
        busy[run.start as usize..free_at.min(slots) as usize].fill(true);
    }
    busy
}
