//! Agreement with Stanford's SIM and with closed forms.

use super::*;

/// Rows with long queues, where SIM's own single run is noisy.
const NOISY: [&str; 4] = [
    "scheduler=fifo ports=16 traffic=uniform load=0.55 ",
    "scheduler=fifo ports=64 traffic=uniform load=0.5 ",
    "scheduler=max-weight ports=16 traffic=log-diagonal load=0.9 ",
    "scheduler=max-weight ports=16 traffic=hotspot load=0.9 ",
];

/// Runs a row of `crossbar_load_sim.csv` as SIM ran it, repeated to 320,000 slots, and returns any
/// disagreement.
fn disagreement(reference: &Row) -> Option<String> {
    let text = |column| reference.get(column).unwrap().to_string();
    let point = ["scheduler", "iterations", "ports", "traffic", "load", "slots", "warmup"]
        .into_iter()
        .filter(|key| !text(key).is_empty())
        .map(|key| format!("{key}={} ", text(key)))
        .collect::<String>();
    let replications = 320_000u64.div_ceil(reference.number("slots").unwrap() as u64);
    let ours = row(&point, replications);
    let throughput = ours.number("throughput").unwrap() - reference.number("throughput").unwrap();
    let delays = ours.number("mean_delay").zip(reference.number("mean_delay"));
    let delay = delays.map_or(0.0, |(ours, theirs)| ours / theirs - 1.0);
    let tolerance = if NOISY.iter().any(|keys| point.starts_with(keys)) { 0.05 } else { 0.03 };
    let report = format!("{point}: throughput {throughput:+.5}, delay {:+.2}%", 100.0 * delay);
    println!("{report}");
    let stable = text("regime") == "stable";
    let same_regime = is_stable(&ours) == stable && ours.number("mean_delay").is_some() == stable;
    // In SIM's shortest runs the load that arrived was itself 0.002 low.
    let slack = if reference.number("slots").unwrap() < 10_000.0 { 0.0025 } else { 0.002 };
    (!same_regime || throughput.abs() > slack || delay.abs() > tolerance).then_some(report)
}

fn assert_agreement(step: usize) {
    let rows = testing::reference("crossbar_load_sim.csv");
    assert_eq!(rows.len(), 130);
    let failures: Vec<_> = rows.iter().step_by(step).filter_map(disagreement).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn some_rows_of_sim() {
    assert_agreement(7);
}

#[test]
#[ignore = "simulates 130 switches for 320,000 slots each"]
fn every_row_of_sim() {
    assert_agreement(1);
}

#[test]
fn saturated_pim_matches_its_closed_form() {
    for ports in [2, 16, 70, 300] {
        let point = format!("ports={ports} arrivals=saturated slots={}", 2_000_000 / ports);
        assert_near(
            &row(&point, 1),
            "throughput",
            1.0 - (1.0 - 1.0 / f64::from(ports)).powi(ports),
            0.0012,
        );
    }
}

#[test]
fn saturated_fifo_matches_its_markov_chain() {
    for (ports, exact) in (2..).zip([0.75, 0.68254, 0.65524, 0.63992, 0.63015, 0.62337, 0.61839]) {
        let point = format!("ports={ports} scheduler=fifo arrivals=saturated slots=200000");
        assert_near(&row(&point, 1), "throughput", exact, 0.0025);
    }
    let large = row("ports=1024 scheduler=fifo arrivals=saturated slots=3000", 1);
    assert!((large.number("throughput").unwrap() - (2.0 - 2f64.sqrt())).abs() < 0.001);
}

#[test]
fn saturated_round_robin_falls_into_step_or_out_of_it() {
    for (scheduler, throughput) in [
        ("islip", 1.0),
        ("drrm", 1.0),
        ("rrm", 0.125),
        ("wavefront", 1.0),
        ("max-size", 1.0),
        ("max-weight", 1.0),
        ("serena", 1.0),
        ("output-queued", 1.0),
    ] {
        let row = row(&format!("ports=8 scheduler={scheduler} arrivals=saturated slots=800"), 1);
        assert_eq!(row.number("throughput"), Some(throughput), "{scheduler}");
        assert!(!is_stable(&row) && row.number("mean_delay").is_none());
    }
}

/// Karol, Hluchyj and Morgan: (n − 1)/n · ρ / 2(1 − ρ).
#[test]
fn output_queueing_and_a_full_speedup_have_the_ideal_delay() {
    for point in
        ["scheduler=output-queued", "scheduler=islip speedup=8", "scheduler=fifo speedup=8"]
    {
        let row = row(&format!("ports=8 load=0.8 slots=600000 {point}"), 1);
        assert_near(&row, "mean_delay", 7.0 / 8.0 * 0.8 / 0.4, 0.012);
        assert_near(&row, "mean_occupancy", 0.8 * 7.0 / 8.0 * 0.8 / 0.4, 0.012);
        assert_near(&row, "throughput", 0.8, 0.001);
    }
}

/// With independent inputs the delay is (ρ² − Σ λ²) / 2ρ(1 − ρ), which tests each pattern's draws.
#[test]
fn output_queueing_has_the_right_delay_under_each_pattern() {
    for (traffic, shares) in [
        ("hotspot", [3.0f64, 1.0, 1.0, 1.0]),
        ("diagonal", [2.0, 1.0, 0.0, 0.0]),
        ("log-diagonal", [8.0, 4.0, 2.0, 1.0]),
        ("unbalanced weight=0.75", [13.0, 1.0, 1.0, 1.0]),
    ] {
        let squares = shares.map(|share| (share / shares.iter().sum::<f64>()).powi(2));
        let point = format!("ports=4 load=0.5 scheduler=output-queued slots=1e6 traffic={traffic}");
        assert_near(&row(&point, 1), "mean_delay", (1.0 - squares.iter().sum::<f64>()) / 2.0, 0.01);
    }
}

#[test]
fn an_output_with_room_for_one_cell_loses_all_but_one_of_a_slot() {
    let row = row("ports=8 load=0.9 scheduler=output-queued buffer=1", 1);
    let carried = 1.0 - (1.0 - 0.9f64 / 8.0).powi(8);
    assert_near(&row, "throughput", carried, 0.002);
    assert_near(&row, "loss", 1.0 - carried / 0.9, 0.003);
    assert!(is_stable(&row) && row.number("max_delay") == Some(0.0));
    assert!(row.number("fairness").unwrap() > 0.9999);
}
