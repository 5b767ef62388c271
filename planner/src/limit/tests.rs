use std::f64::consts::E;

use xsweep_worker::{Point, Settings, simulate};

use super::*;

const HOTSPOT: f64 = 2.0 * (E - 1.0) / (2.0 * E - 1.0);

fn grid(
    sizes: &[u32],
    scales: &[u32],
    row: impl Fn(u32, u32) -> (f64, Option<f64>),
) -> Vec<Measurement> {
    let points = sizes.iter().flat_map(|&ports| scales.iter().map(move |&scale| (ports, scale)));
    let measure = |(ports, scale): (u32, u32)| {
        let (throughput, ci95) = row(ports, scale);
        Measurement { ports: ports.into(), scale: scale.into(), throughput, ci95 }
    };
    points.map(measure).collect()
}

fn simulated(keys: &str, sizes: &[u32], scales: &[u32], replications: u64, seed: u64) -> Limit {
    let rows = grid(sizes, scales, |ports, scale| {
        let point =
            Point::parse("crossbar_drain", &format!("ports={ports} scale={scale} {keys}")).unwrap();
        let tally = simulate(&point, replications, &Settings::new(seed, 1)).unwrap();
        let row = point.rows(None, replications, &tally).unwrap().remove(0);
        (row.number("throughput").unwrap(), row.number("throughput_ci95"))
    });
    extrapolate(&rows).unwrap()
}

#[track_caller]
fn assert_finds(found: Limit, exact: f64, within: f64, widest: f64) {
    let error = (found.limit - exact).abs();
    assert!(error <= within && error <= found.uncertainty, "{found}, not {exact}");
    assert!(found.uncertainty < widest, "{found}");
}

#[test]
fn a_modest_sweep_finds_the_hotspot_bound() {
    let found = simulated("", &[8, 16, 32, 64], &[1, 3, 10, 30, 100], 100, 1);
    assert_finds(found, HOTSPOT, 0.003, 0.006);
}

#[test]
fn uniform_traffic_has_another_bound() {
    let found = simulated("traffic=uniform", &[4, 8, 16, 32, 64], &[1, 3, 10, 30, 100], 30, 1);
    assert_finds(found, 1.0 - 1.0 / E, 0.003, 0.01);
}

#[test]
fn a_scheduler_without_randomness_needs_no_intervals() {
    for replications in [1, 2] {
        let found = simulated("scheduler=islip", &[4, 8, 16], &[1, 2, 5], replications, 1);
        assert_finds(found, 1.0, 1e-6, 1e-4);
    }
}

#[test]
fn the_uncertainty_covers_a_curve_that_is_not_among_the_forms() {
    let rows = grid(&[8, 16, 32, 64, 128], &[1, 3, 10, 30, 100], |ports, scale| {
        let gap = 0.1 * f64::from(scale).powf(-0.42) + 0.2 * f64::from(ports).powf(-0.8);
        (0.9 - gap, Some(2e-4))
    });
    let found = extrapolate(&rows).unwrap();
    assert_finds(found, 0.9, 0.01, 0.02);
    assert!(found.uncertainty > 1e-3, "the choice of curve counts for more than the intervals");
}

#[test]
fn order_and_repeated_rows_change_nothing() {
    let mut rows = grid(&[4, 8, 16], &[1, 4, 16], |ports, scale| {
        (0.7 - 0.1 / f64::from(scale).sqrt() + 0.1 / f64::from(ports), Some(1e-3))
    });
    let expected = extrapolate(&rows).unwrap();
    rows.push(Measurement { throughput: 0.5, ci95: Some(0.3), ..rows[8] });
    rows.reverse();
    assert_eq!(extrapolate(&rows), Ok(expected));
}

#[test]
fn too_little_data_says_what_to_add() {
    for (sizes, scales, lacks_sizes, lacks_scales) in [
        (&[8, 16, 32, 64][..], &[1, 10][..], false, true),
        (&[8, 16, 32], &[10, 11, 12], false, true),
        (&[8, 64], &[1, 10, 100], true, false),
        (&[62, 63, 64], &[1, 10, 100], true, false),
        (&[8], &[1], true, true),
        (&[], &[], true, false),
    ] {
        let message =
            extrapolate(&grid(sizes, scales, |_, _| (0.7, None))).unwrap_err().to_string();
        let asked = (message.contains("more sizes"), message.contains("more scales"));
        assert_eq!(asked, (lacks_sizes, lacks_scales), "{message}");
    }
    let vague = extrapolate(&grid(&[2, 3, 4], &[1, 2, 3], |_, _| (0.7, Some(0.5))));
    assert!(vague.unwrap_err().to_string().contains("add scales 9 and 30"));
}

#[test]
fn a_throughput_that_falls_to_zero_gets_no_limit() {
    for sizes in [
        &[8, 16, 32, 64][..],
        &[4, 8, 16],
        &[8, 12, 16],
        &[16, 32, 64, 128, 256],
        &Vec::from_iter(2..=100),
    ] {
        let rows = grid(sizes, &[1, 10, 100], |ports, _| (2.0 / f64::from(ports + 2), None));
        let found = extrapolate(&rows).map_err(|error| error.to_string());
        assert!(found.as_ref().is_err_and(|error| error.contains("zero")), "{sizes:?}: {found:?}");
    }
}

/// Prints the table in docs/performance.md, and holds each row to its last three columns.
#[test]
#[ignore = "simulates 140 sweeps"]
fn accuracy_over_many_seeds() {
    const SEEDS: u64 = 20;
    let (small, large) = (&[4, 8, 16, 32, 64][..], &[16, 32, 64, 128, 256][..]);
    let (few, many) = (&[1, 10, 100][..], &[1, 3, 10, 30, 100][..]);
    for (traffic, exact, sizes, scales, replications, bounds) in [
        ("hotspot", HOTSPOT, small, &[1, 2, 5, 10][..], 300, [0.0027, 0.0063, 0.021]),
        ("hotspot", HOTSPOT, small, few, 30, [0.0010, 0.0023, 0.0069]),
        ("hotspot", HOTSPOT, small, many, 30, [0.0008, 0.0021, 0.0063]),
        ("hotspot", HOTSPOT, small, many, 300, [0.0004, 0.0010, 0.0036]),
        ("hotspot", HOTSPOT, large, many, 30, [0.0004, 0.0014, 0.0023]),
        ("uniform", 1.0 - 1.0 / E, small, many, 30, [0.0003, 0.0008, 0.0043]),
        ("diagonal", 9.0 / 11.0, small, many, 300, [0.0029, 0.0080, 0.039]),
    ] {
        let keys = format!("traffic={traffic}");
        let found: Vec<_> =
            (1..=SEEDS).map(|seed| simulated(&keys, sizes, scales, replications, seed)).collect();
        let errors = || found.iter().map(|found| (found.limit - exact).abs());
        let covered =
            errors().zip(&found).filter(|(error, found)| *error <= found.uncertainty).count();
        let figures @ [mean, worst, uncertainty] = [
            errors().sum::<f64>() / SEEDS as f64,
            errors().fold(0.0, f64::max),
            found.iter().map(|found| found.uncertainty).sum::<f64>() / SEEDS as f64,
        ];
        println!(
            "{keys} {sizes:?} {scales:?} x{replications}: mean error {mean:.4}, worst {worst:.4}, \
             mean uncertainty {uncertainty:.4}, covered {covered}"
        );
        assert_eq!(covered as u64, SEEDS);
        for (figure, bound) in figures.into_iter().zip(bounds) {
            // The table is rounded, to four decimals or to two digits.
            assert!(figure < bound + if bound < 0.01 { 5e-5 } else { 5e-4 }, "{figure} > {bound}");
        }
    }
}
