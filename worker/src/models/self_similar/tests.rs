use std::io;

use super::*;
use crate::hurst::Estimates;
use crate::input::{Layout, Table};
use crate::testing::{row, slots_of};
use crate::traffic::{Batch, Recording, Run};
use crate::{Point, Settings, Simd, Tally, simulate};

#[test]
fn the_stream_is_pinned() {
    let busy_slots = row("self_similar", "slots=1e7", 2).number("busy_slots");
    assert_eq!(busy_slots, Some(3_951_448.0));
}

/// For H from 0.6 to 0.9: the most that it may be off, and the share that utilization may be.
/// Heavy tails make a run's own interval unreliable, so the bounds are fixed.
fn check_hurst_and_utilization(slots: &str, seeds: u64, bounds: [(f64, f64); 4]) {
    for (hurst, (hurst_bound, utilization_bound)) in [0.6, 0.7, 0.8, 0.9].into_iter().zip(bounds) {
        let row = row("self_similar", &format!("hurst={hurst} slots={slots}"), seeds);
        let (measured, utilization) =
            (row.number("measured_hurst").unwrap(), row.number("measured_utilization").unwrap());
        let report = format!("H = {hurst}: measured {measured:.3}, utilization {utilization:.4}");
        println!("{report}");
        assert!((measured - hurst).abs() < hurst_bound, "{report}");
        assert!((utilization / 0.2 - 1.0).abs() < utilization_bound, "{report}");
    }
}

/// Runs this short bias H by about 0.02, and its standard error is up to 0.01.
#[test]
fn hurst_and_utilization_are_as_requested() {
    let bounds = [(0.04, 0.005), (0.04, 0.005), (0.04, 0.015), (0.04, 0.06)];
    check_hurst_and_utilization("1e8", 30, bounds);
}

#[test]
#[ignore = "simulates 8e10 slots"]
fn hurst_and_utilization_are_as_requested_over_1e9_slots() {
    let bounds = [(0.03, 0.001), (0.02, 0.003), (0.02, 0.01), (0.03, 0.05)];
    check_hurst_and_utilization("1e9", 20, bounds);
}

fn settings(threads: usize, simd: Simd) -> Settings {
    Settings { simd, ..Settings::new(1, threads) }
}

fn traced(point: &str, settings: &Settings) -> (String, Tally) {
    let mut text = Vec::new();
    let tally =
        crate::trace(&Point::parse("self_similar", point).unwrap(), settings, &mut text).unwrap();
    (String::from_utf8(text).unwrap(), tally)
}

#[test]
fn threads_and_instructions_change_neither_trace_nor_tally() {
    let point = "slots=12345678 utilization=0.7";
    let expected = traced(point, &settings(1, Simd::Portable));
    for (threads, simd) in
        [2, 3, 7].into_iter().zip(Simd::levels().collect::<Vec<_>>().into_iter().cycle())
    {
        assert!(traced(point, &settings(threads, simd)) == expected, "{threads} threads");
    }
    let point = Point::parse("self_similar", point).unwrap();
    assert_eq!(simulate(&point, 1, &Settings::new(1, 2)).unwrap(), expected.1);
    assert_eq!(
        simulate(&point, 5, &Settings::new(1, 1)).unwrap(),
        simulate(&point, 5, &Settings::new(1, 3)).unwrap()
    );
}

fn recording(text: &str, cells_per_second: f64) -> Result<Recording, String> {
    let table = Table::parse("t.csv", text, Layout::Series).map_err(|error| error.to_string())?;
    Recording::from_table(&table, cells_per_second).map_err(|error| error.to_string())
}

fn recorded_slots(text: &str, slots: u64) -> Vec<bool> {
    let as_run = |batch: &Batch| Run { start: batch.start as u64, length: batch.cells };
    slots_of(recording(text, DEFAULT_CELL_RATE).unwrap().batches().iter().map(as_run), slots)
}

#[test]
fn every_format_holds_the_same_cells_and_reads_back() {
    // Several slices, so that runs and bins straddle their edges.
    let text = |options: &str| {
        traced(&format!("slots=300001 burst=3 utilization=0.6 {options}"), &Settings::new(1, 1)).0
    };
    let runs = recording(&text(""), DEFAULT_CELL_RATE).unwrap();
    assert_eq!(runs.duration(), 300_001.0);
    assert_eq!(
        text("").lines().count(),
        runs.batches().len() + 2,
        "touching runs are written as one"
    );
    for (options, rate) in [
        ("format=cells", 1.0),
        ("format=times", DEFAULT_CELL_RATE),
        ("rate=400Gb/s", 400e9 / 424.0),
        ("bin=1", 1.0),
    ] {
        assert!(recording(&text(options), rate).unwrap().batches() == runs.batches(), "{options}");
    }
    let mut expected = "start,slots,cells\n".to_owned();
    for (index, bin) in recorded_slots(&text(""), 300_001).chunks(1000).enumerate() {
        expected += &format!(
            "{},{},{}\n",
            index * 1000,
            bin.len(),
            bin.iter().filter(|busy| **busy).count()
        );
    }
    assert_eq!(text("format=counts"), expected);
    assert_eq!(recording(&expected, 1.0).unwrap().cells(), runs.cells());
}

#[test]
fn the_row_and_figures_agree_with_a_direct_count_of_the_trace() {
    let (words, slots) = ("slots=5000123 burst=2 utilization=0.4", 5_000_123);
    let (text, tally) = traced(words, &Settings::new(1, 1));
    let busy = recorded_slots(&text, slots);
    let shares = |bin: usize| -> Vec<f64> {
        busy.chunks_exact(bin)
            .map(|bin| bin.iter().filter(|busy| **busy).count() as f64 / bin.len() as f64)
            .collect()
    };
    let point = Point::parse("self_similar", words).unwrap();
    let (row, figures) = (&point.rows(None, 1, &tally).unwrap()[0], point.figures(&tally).unwrap());
    assert_eq!(row.number("busy_slots"), Some(busy.iter().filter(|busy| **busy).count() as f64));

    let plotted = &figures[0].lines[0].points;
    assert_eq!((plotted[0].0, plotted.len()), (32.0, 14));
    for &(bin, variance) in plotted {
        let shares = shares(bin as usize);
        let mean = shares.iter().sum::<f64>() / shares.len() as f64;
        let expected = shares.iter().map(|share| (share - mean).powi(2)).sum::<f64>()
            / (shares.len() - 1) as f64;
        assert!((variance / expected - 1.0).abs() < 1e-6, "bins of {bin}");
    }
    let slope =
        (-3..=3).zip(plotted).map(|(x, point)| f64::from(x) * point.1.log2()).sum::<f64>() / 28.0;
    assert!((row.number("measured_hurst").unwrap() - (1.0 + slope / 2.0)).abs() < 1e-5);

    assert_eq!(figures.len(), 5);
    for (figure, bin) in figures[1..].iter().zip([32, 256, 2048, 16_384]) {
        assert!(
            figure.lines[0]
                .points
                .iter()
                .map(|point| point.1)
                .eq(shares(bin).into_iter().take(200))
        );
    }
}

#[test]
fn whittle_finds_the_requested_h_in_a_trace() {
    let (text, _) = traced("hurst=0.75 slots=1e8 bin=1000", &Settings::new(1, 1));
    let counts: Vec<f64> = text
        .lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap().parse().unwrap())
        .collect();
    let found = Estimates::of(&counts).unwrap().whittle.hurst;
    assert!((found - 0.75).abs() < 0.05, "{found}");
}

#[test]
fn an_endless_trace_stops_when_its_reader_does() {
    for words in [
        "slots=endless",
        "slots=endless burst=1e9 utilization=0.99 format=cells",
        "slots=endless utilization=1e-300 bin=1",
    ] {
        let point = Point::parse("self_similar", words).unwrap();
        let mut room = vec![0; 3 << 20];
        let outcome = crate::trace(&point, &Settings::new(1, 2), room.as_mut_slice());
        assert!(
            matches!(outcome, Err(RunError::Output(error)) if error.kind() == io::ErrorKind::WriteZero),
            "{words}"
        );
    }
}

#[test]
fn a_short_run_says_why_it_has_no_hurst() {
    for words in ["slots=1", "slots=10000", "slots=1e7 utilization=1e-12"] {
        let point = Point::parse("self_similar", words).unwrap();
        let tally = simulate(&point, 2, &Settings::new(1, 1)).unwrap();
        assert_eq!(point.rows(None, 2, &tally).unwrap()[0].number("measured_hurst"), None);
        assert!(point.remarks(&tally).unwrap()[0].contains("raise `slots`"));
        assert!(
            point.figures(&tally).unwrap().iter().all(|figure| figure.title.starts_with("Traffic"))
        );
    }
}

#[test]
fn bad_parameters_name_their_key() {
    for words in [
        "hurst=0.5",
        "hurst=1",
        "hurst=nan",
        "utilization=0",
        "utilization=1",
        "utilization=20",
        "burst=0.99",
        "burst=1e10",
        "sources=0",
        "sources=2e6",
        "slots=0",
        "slots=1e16",
        "bin=0",
        "rate=0",
        "bin=10 format=runs",
        "rate=1Gb/s bin=10",
    ] {
        let error = Point::parse("self_similar", words).unwrap_err();
        assert_eq!(error.key, words.split('=').next().unwrap(), "{error}");
    }
}
