//! PIM on the hotspot matrix against the exact chain, the C baseline and the plain twin.

use super::{Hotspot, plain};
use crate::random::Seed;
use crate::stats::Moments;
use crate::testing::{reference, row, row_with};
use crate::{Row, Settings, Simd};

/// A mean number of slots and its standard error.
#[derive(Clone, Copy, Debug)]
struct Estimate(f64, f64);

fn tuned(matrix: Hotspot, iterations: usize, replications: u64) -> Estimate {
    let point = format!("ports={} scale={} iterations={iterations}", matrix.ports, matrix.scale);
    let row = row("crossbar_drain", &point, replications);
    let error = row.number("sd_slots").unwrap() / (replications as f64).sqrt();
    Estimate(row.number("mean_slots").unwrap(), error)
}

fn twin(matrix: Hotspot, iterations: usize, replications: u64) -> Estimate {
    let (mut slots, mut rng) = (Moments::default(), Seed(7).rng());
    (0..replications).for_each(|_| slots.add(plain::drain(matrix, iterations, &mut rng)));
    Estimate(slots.mean().unwrap(), slots.deviation().unwrap() / (replications as f64).sqrt())
}

/// Within four standard errors, each at most 0.5% of the mean.
#[track_caller]
fn assert_agree(a: Estimate, b: Estimate, matrix: Hotspot) {
    let error = a.1.hypot(b.1);
    assert!((a.0 - b.0).abs() < 4.0 * error, "{matrix:?}: {a:?} against {b:?}");
    assert!(error < 0.005 * b.0, "{matrix:?}: {a:?} against {b:?} is too vague");
}

fn matrix_of(row: &Row) -> Hotspot {
    let number = |column| row.number(column).unwrap();
    Hotspot { ports: number("ports") as usize, scale: number("scale") as u32 }
}

#[test]
fn both_agree_with_the_markov_chain() {
    for exact in reference("crossbar_drain_exact.csv") {
        let (matrix, mean) =
            (matrix_of(&exact), Estimate(exact.number("mean_slots").unwrap(), 0.0));
        let ours = tuned(matrix, 1, 400_000);
        assert_agree(ours, mean, matrix);
        assert_agree(twin(matrix, 1, 20_000), mean, matrix);
        // The variance of a near-normal sample has a relative error of about √(2/N).
        let variance = ours.1.powi(2) * 400_000.0 / exact.number("variance_slots").unwrap();
        assert!((variance - 1.0).abs() < 4.0 * (2.0f64 / 400_000.0).sqrt(), "{matrix:?}");
    }
}

#[test]
fn both_agree_with_the_baseline() {
    for known in reference("crossbar_drain.csv") {
        let matrix = matrix_of(&known);
        let mean = Estimate(known.number("mean_slots").unwrap(), known.number("se_slots").unwrap());
        let cells = matrix.off_diagonal();
        assert_agree(tuned(matrix, 1, (20_000_000 / cells).clamp(20, 100_000)), mean, matrix);
        let affordable = 30_000_000 / (cells * matrix.ports as u64);
        if affordable >= 30 {
            assert_agree(twin(matrix, 1, affordable.min(5000)), mean, matrix);
        }
    }
}

#[test]
fn more_iterations_and_large_scales_agree_with_the_twin() {
    for (ports, scale, iterations, replications) in
        [(3, 2, 2, 20_000), (8, 3, 2, 2000), (12, 2, 4, 1000), (66, 1, 3, 30), (4, 300, 1, 100)]
    {
        let matrix = Hotspot { ports, scale };
        let ours = tuned(matrix, iterations, 10 * replications);
        assert_agree(ours, twin(matrix, iterations, replications), matrix);
    }
}

#[test]
fn throughput_at_scale_ten_thousand_is_just_under_the_closed_form() {
    let served = 1.0 - 0.875f64.powi(8);
    let limit = 14.0 / (8.0 / served + 6.0);
    let row = row("crossbar_drain", "ports=8 scale=10000", 100);
    let gap = limit - row.number("throughput").unwrap();
    // The gap is 0.064 at scale 10 and shrinks as the square root of the scale. Its standard error
    // here is 0.0001.
    assert!((gap - 0.064 / 1000f64.sqrt()).abs() < 0.0004, "{gap}");
}

#[test]
fn instructions_and_threads_do_not_change_a_bit() {
    for (point, replications) in [
        ("ports=2 scale=3", 999),
        ("ports=16 scale=40", 45),
        ("ports=255", 3),
        ("ports=256", 3),
        ("ports=9 scale=300", 40),
        ("ports=1025", 1),
        ("ports=20 iterations=3", 50),
    ] {
        let expected = row("crossbar_drain", point, replications);
        for (simd, threads) in Simd::levels().zip([2, 1, 3]) {
            let settings = Settings { simd, ..Settings::new(1, threads) };
            assert_eq!(row_with("crossbar_drain", point, replications, &settings), expected);
        }
    }
}

#[test]
fn streams_are_pinned() {
    let mean = |point| row("crossbar_drain", point, 10).number("mean_slots").unwrap();
    let means = ["ports=32 scale=10", "ports=300", "ports=5 scale=1000", "ports=9 iterations=2"];
    assert_eq!(means.map(mean), [843.8, 835.6, 10525.5, 18.9]);
}

#[test]
fn large_drains_are_pinned_on_every_processor() {
    for (point, slots) in [
        ("ports=70 iterations=2", 307.5),
        ("ports=200 iterations=4", 811.75),
        ("ports=40 traffic=uniform", 135.75),
        ("ports=130 scheduler=islip traffic=log-diagonal", 649.0),
        ("ports=70 scheduler=ilqf", 371.0),
    ] {
        for simd in Simd::levels() {
            let settings = Settings { simd, ..Settings::new(1, 1) };
            let row = row_with("crossbar_drain", &format!("{point} scale=2"), 4, &settings);
            assert_eq!(row.number("mean_slots"), Some(slots), "{point}, {simd:?}");
        }
    }
}
