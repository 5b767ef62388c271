//! The plain estimator against Markov chains and closed forms.

use super::*;
use crate::testing::Coverage;

/// Rarer losses take too long to count here; importance sampling and the next test hold them.
#[test]
fn the_eight_highest_losses_are_met() {
    for (keys, loss) in exact_losses(3e-4..1.0, 8) {
        let precision = if loss > 3e-3 { 0.01 } else { 0.05 };
        assert_near(&row(&format!("{keys} precision={precision}")), "loss", loss, 1.1 * precision);
    }
}

#[test]
#[ignore = "counts about 5e10 cells"]
fn the_sixteen_common_losses_are_met_closely() {
    for (keys, loss) in exact_losses(1e-8..1.0, 16) {
        let precision = match loss {
            3e-3.. => 0.003,
            1e-4.. => 0.03,
            _ => 0.07,
        };
        let row = row(&format!("{keys} precision={precision} cells=1e11"));
        let [found, width] = ["loss", "loss_ci95"].map(|column| number(&row, column) / loss);
        println!("{keys}: {found:.4} ± {width:.4} from {:.1e} cells", number(&row, "arrived"));
        assert_near(&row, "loss", loss, 1.1 * precision);
    }
}

#[test]
fn the_interval_of_one_run_covers_the_exact_loss() {
    assert_covers("sources=6 on=100 off=200 gap=2.5 buffer=100 cells=3e5", 2.645_692_346e-2, 0.01);
}

#[test]
#[ignore = "counts 3.2e10 cells"]
fn the_interval_covers_every_common_loss() {
    for (keys, loss) in exact_losses(1e-8..1.0, 16) {
        assert_covers(&format!("{keys} cells=1e7"), loss, if loss > 1e-4 { 0.025 } else { 0.1 });
    }
}

#[test]
fn delay_and_occupancy_follow_pollaczek_and_khinchine() {
    let row = row("sources=4 off=0 gap=5 buffer=1000 cells=4e7");
    assert_near(&row, "mean_delay", 3.0, 0.003);
    assert!((number(&row, "mean_occupancy") / 2.4 - 1.0).abs() < 0.005, "{row:?}");
    // In M/D/1 at load 0.8, Erlang's formula has 1% of cells wait longer than 10.35.
    assert!((11.25..=11.75).contains(&number(&row, "p99_delay")), "{row:?}");
}

#[test]
fn a_buffer_of_one_is_erlangs_loss_system() {
    assert_near(&row("sources=1 off=0 gap=2 buffer=1 cells=1e6"), "loss", 1.0 / 3.0, 0.01);
}

#[test]
fn slotted_time_meets_its_markov_chain() {
    // Poisson batches of mean 0.9 join the cells left from the last slot; then one is sent.
    let (load, buffer) = (0.9f64, 4);
    let mut left = vec![0.25; buffer];
    for _ in 0..1000 {
        let mut next = vec![0.0; buffer];
        let mut chance = (-load).exp();
        for batch in 0..30 {
            for (cells, share) in left.iter().enumerate() {
                next[(cells + batch).min(buffer).saturating_sub(1)] += share * chance;
            }
            chance *= load / (batch + 1) as f64;
        }
        left = next;
    }
    let loss = 1.0 - (1.0 - left[0] * (-load).exp()) / load;
    assert_near(&row("sources=9 off=0 gap=10 buffer=4 time=slotted cells=2e6"), "loss", loss, 0.02);
}

#[test]
fn no_loss_gives_a_bound_and_no_interval() {
    let keys = "sources=6 on=20 off=40 gap=2.5 buffer=350 cells=1e6";
    let row = row(keys);
    assert_eq!((number(&row, "lost"), row.number("loss_ci95")), (0.0, None));
    assert_eq!(note(&row), "no loss seen");
    // The exact losses at buffers 200 and 350 give the tail's decay length, and so a cluster.
    let cluster = 1.0 + 2.0 * 150.0 / (1.921_604_012e-6f64 / 5.374_010_055e-10).ln();
    assert!((number(&row, "loss_upper95") / (3.0 * cluster / 1e6) - 1.0).abs() < 0.15, "{row:?}");
}

#[test]
fn a_run_stops_at_its_precision_or_says_that_it_did_not() {
    let keys = "sources=24 on=100 off=200 gap=10 buffer=100 precision=0.07";
    let precise = row(keys);
    assert!((0.05..=0.07).contains(&(number(&precise, "loss_ci95") / number(&precise, "loss"))));
    assert_near(&precise, "loss", 3.974_195_559e-4, 0.08);
    let short = row(&format!("{keys} cells=1e6"));
    assert_eq!((number(&short, "arrived"), note(&short).as_str()), (1e6, "precision not reached"));
}

#[test]
fn replications_give_an_interval_where_one_run_is_too_short() {
    let keys = "sources=6 on=100 off=200 gap=2.5 buffer=20 cells=2000 warmup=500";
    assert_eq!(note(&row(keys)), "too short for an interval");
    assert_near(&crate::testing::row("atm_mux", keys, 2000), "loss", 9.494_060_599e-2, 0.03);
}

#[test]
fn an_empty_start_widens_the_interval_until_a_warmup_removes_it() {
    let (keys, exact) =
        ("sources=6 on=100 off=200 gap=2.5 buffer=100 cells=5000", 2.645_692_346e-2);
    let cold = crate::testing::row("atm_mux", keys, 4000);
    assert_eq!(note(&cold), "biased by the empty start");
    assert!((number(&cold, "loss")..number(&cold, "loss_upper95")).contains(&exact), "{cold:?}");
    assert!(number(&cold, "loss_upper95") < 1.1 * exact, "{cold:?}");
    let warm = crate::testing::row("atm_mux", &format!("{keys} warmup=2000"), 4000);
    assert_eq!(note(&warm), "");
    assert_near(&warm, "loss", exact, 0.04);
}

#[test]
fn a_buffer_that_is_still_filling_gives_no_bound() {
    for keys in [
        "sources=6 on=100 off=200 gap=1.6 buffer=50000 cells=2e5",
        "sources=6 on=100 off=200 gap=1.98 buffer=50000 cells=1e6",
        "sources=1 off=0 gap=1 buffer=500 cells=1e5",
    ] {
        let row = row(keys);
        assert!(note(&row).ends_with("buffer still filling"), "{row:?}");
        assert_eq!(row.number("loss_upper95"), None);
    }
    let never_full = row("sources=6 on=100 off=200 gap=2.5 buffer=50000 cells=1e5");
    // A cluster lies between the mean burst of 40 cells and twice the tail's decay length of 80.
    assert!(
        (3.0 * 40.0 / 1e5..3.0 * 161.0 / 1e5).contains(&number(&never_full, "loss_upper95")),
        "{never_full:?}"
    );
}

/// M/D/1, whose buffer is too large to matter.
fn delay_coverage(load: f64, keys: &str, replications: u64) -> Coverage {
    let point = format!("sources=1 off=0 gap={} buffer=800 {keys}", 1.0 / load);
    let exact = [("mean_delay", 1.0 + load / (2.0 * (1.0 - load)))];
    Coverage::held("atm_mux", &point, replications, &exact)
}

#[test]
fn the_automatic_warmup_removes_the_bias_of_the_empty_start() {
    let keys = format!("sources=1 off=0 gap={} buffer=500 cells=5000", 1.0 / 0.98);
    let run = |warmup| row_with("atm_mux", &format!("{keys} {warmup}"), 4000, &Settings::new(1, 1));
    let (cold, warm) = (run(""), run("warmup=auto"));
    assert!(number(&cold, "mean_delay") < 23.0 && cold.number("mean_delay_ci95").is_none());
    assert_near(&warm, "mean_delay", 25.5, 0.04);
    assert!(number(&warm, "warmup_cells") > 5e4 && !note(&warm).contains("filling"), "{warm:?}");
}

#[test]
#[ignore = "simulates 400 seeds of 30 cases"]
fn the_delays_interval_holds_at_every_load() {
    for load in [0.5, 0.9, 0.95, 0.98, 0.99] {
        for keys in ["cells=5e4 warmup=auto", "cells=3e5"] {
            let given =
                [1, 2, 9].map(|replications| delay_coverage(load, keys, replications).given);
            assert!(load > 0.98 || given[2] == 400, "intervals are needlessly withheld");
        }
    }
}
