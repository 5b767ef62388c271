//! Bias and coverage near saturation, against the exact delay of output queueing.

use super::*;
use crate::testing::Coverage;

fn exact_delay(ports: u32, load: f64) -> f64 {
    f64::from(ports - 1) / f64::from(ports) * load / (2.0 * (1.0 - load))
}

fn note(row: &Row) -> String {
    row.get("note").unwrap().to_string()
}

#[test]
fn the_automatic_warmup_leaves_no_bias_near_saturation() {
    let row = row("ports=4 scheduler=output-queued load=0.99 slots=10000", 1500);
    assert!(is_stable(&row), "{row:?}");
    assert_near(&row, "mean_delay", 37.125, 0.016);
}

fn coverage(ports: u32, load: f64, keys: &str, replications: u64) -> Coverage {
    let point = format!("ports={ports} scheduler=output-queued load={load} {keys}");
    let delay = exact_delay(ports, load);
    let exact = [("mean_delay", delay), ("mean_occupancy", load * delay), ("throughput", load)];
    Coverage::held("crossbar_load", &point, replications, &exact)
}

#[test]
fn intervals_near_saturation_hold_or_are_left_empty() {
    assert_eq!(coverage(4, 0.9, "slots=10000", 1).given, 400);
    assert_eq!(coverage(4, 0.97, "slots=3000 warmup=10000", 3).given, 400);
    assert!(coverage(4, 0.99, "slots=3000 warmup=50000", 1).given < 20);
}

#[test]
#[ignore = "simulates 400 seeds of 52 cases"]
fn intervals_hold_at_every_load() {
    let runs = [("auto", 1), ("auto", 2), ("0", 1), ("2000", 4), ("5e3", 9)];
    for load in [0.5, 0.9, 0.95, 0.99] {
        for (ports, slots) in [(2, 1000), (4, 10_000)] {
            for (warmup, replications) in runs {
                let found =
                    coverage(ports, load, &format!("slots={slots} warmup={warmup}"), replications);
                assert!(load > 0.5 || found.given == 400, "intervals are needlessly withheld");
            }
        }
        for (ports, keys) in [(2, ""), (4, ""), (16, "slots=20000")] {
            assert!(coverage(ports, load, keys, 1).given == 400 || load > 0.9);
        }
    }
}

#[test]
fn a_run_whose_error_is_its_start_gives_no_interval_of_zero() {
    for (point, says) in [
        ("load=0.9 scheduler=rrm", "depends on the start"),
        ("load=0.9 scheduler=rrm buffer=50", "depends on the start"),
        ("arrivals=saturated scheduler=rrm", "no scatter"),
    ] {
        let row = row(&format!("ports=16 slots=20000 {point}"), 1);
        assert_eq!((row.number("throughput_ci95"), note(&row)), (None, says.to_owned()), "{point}");
    }
    // Each replication locks into a pattern of its own, between 0.1 and 0.3.
    let row = row("ports=16 slots=20000 load=0.9 scheduler=rrm", 3);
    assert!(row.number("throughput_ci95") > Some(0.02), "{row:?}");
}
