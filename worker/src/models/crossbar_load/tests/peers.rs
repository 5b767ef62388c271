//! Mean delays against the simulators of the schedulers' authors.

use super::*;

const REPLICATIONS: u64 = 10;
/// Student's t for their interval.
const T_95: f64 = 2.262;

/// Holds every `step`th row to four combined standard errors, which may be at most `precision` of
/// the delay. A file without errors is taken to be good to 0.25%.
fn assert_agreement(file: &str, step: usize, keys: &str, precision: f64) {
    let disagreement = |reference: &Row| {
        let text = |key| Some(format!("{key}={} ", reference.get(key)?));
        let columns = ["scheduler", "iterations", "ports", "traffic", "load"];
        let point: String = columns.into_iter().filter_map(text).collect();
        let ours = row(&format!("{point}{keys}"), REPLICATIONS);
        let [delay, theirs] = [&ours, reference].map(|row| row.number("mean_delay").unwrap());
        let own_error = ours.number("mean_delay_ci95").unwrap() / T_95;
        let error = own_error.hypot(reference.number("se_delay").unwrap_or(0.0025 * theirs));
        let report = format!("{point}: {delay:.4} against {theirs} ± {error:.4}");
        println!("{report}, {:+.2}%", 100.0 * (delay / theirs - 1.0));
        // SIM takes the larger of two equally old matchings a little more often.
        let ties = if point.starts_with("scheduler=ocf ") { 0.02 * theirs } else { 0.0 };
        ((delay - theirs).abs() > 4.0 * error + ties || error > precision * theirs)
            .then_some(report)
    };
    let failures: Vec<_> =
        testing::reference(file).iter().step_by(step).filter_map(disagreement).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn some_rows_of_the_windowed_schedulers() {
    assert_agreement("crossbar_load_qps.csv", 5, "slots=3000 warmup=2000", 0.01);
}

#[test]
fn some_rows_of_sim_and_gong() {
    assert_agreement("crossbar_load_peers.csv", 3, "slots=6000 warmup=3000", 0.015);
}

#[test]
#[ignore = "simulates 42 switches for 600,000 slots each"]
fn every_row() {
    for file in ["crossbar_load_qps.csv", "crossbar_load_peers.csv"] {
        assert_agreement(file, 1, "slots=40000 warmup=20000", 0.008);
    }
}

/// With a window of one slot, both are one round of QPS, but for the knockout, which two ports
/// never reach. The batch is sent a slot later.
#[test]
fn a_window_of_one_slot_is_plain_qps() {
    let delay = |scheduler| {
        let row = row(&format!("ports=2 load=0.6 slots=200000 scheduler={scheduler}"), 1);
        ["mean_delay", "mean_delay_ci95"].map(|column| row.number(column).unwrap())
    };
    let [plain, width] = delay("qps");
    for (scheduler, wait) in [("sw-qps window=1", 0.0), ("sb-qps window=1", 1.0)] {
        let [own, own_width] = delay(scheduler);
        assert!((own - wait - plain).abs() < 2.0 * width.hypot(own_width), "{own}, {plain}");
    }
}

/// A lone flow's cell is booked into the first free slot of the next batch, so at load 1 it waits
/// a whole window.
#[test]
fn a_full_window_is_used_to_its_last_slot() {
    for window in [1, 16, 63, 64] {
        let point =
            format!("ports=3 load=1 traffic=unbalanced weight=1 slots=1000 window={window}");
        for (scheduler, delay) in [("sw-qps", 0), ("sb-qps", window)] {
            let row = row(&format!("{point} scheduler={scheduler}"), 1);
            let found = ["throughput", "mean_delay"].map(|column| row.number(column).unwrap());
            assert_eq!(found, [1.0, f64::from(delay)], "{scheduler}, {window}");
        }
    }
}
