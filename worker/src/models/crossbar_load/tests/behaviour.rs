//! Overload, warm-up, fairness, reproducibility and bad input.

use super::*;
use crate::crossbar::schedulers::Algorithm;
use crate::{Settings, Simd};

#[test]
fn overload_is_a_result_without_a_delay() {
    // PIM's closed form, SIM's FIFO, and an iSLIP that is still creeping up to 1.
    for (point, carried, within) in [
        ("load=0.66", 1.0 - (15.0f64 / 16.0).powi(16), 0.002),
        ("load=0.62 scheduler=fifo", 0.601, 0.004),
        ("load=1 scheduler=islip", 0.99, 0.01),
    ] {
        let row = row(&format!("ports=16 slots=30000 {point}"), 1);
        let throughput = row.number("throughput").unwrap();
        assert!(!is_stable(&row) && (throughput - carried).abs() < within, "{row:?}");
        for column in ["mean_delay", "mean_delay_ci95", "p99_delay", "max_delay", "mean_occupancy"]
        {
            assert_eq!(row.get(column), Some(&Cell::Empty));
        }
    }
    for point in
        ["load=0.63", "load=0.59 scheduler=fifo", "load=1 traffic=unbalanced weight=1", "load=0"]
    {
        assert!(is_stable(&row(&format!("ports=16 slots=30000 {point}"), 1)), "{point}");
    }
}

/// The row of a point whose fabric remembers few cells, and its row as usual.
fn forgetful_and_usual(text: &str) -> (Row, Row) {
    let (point, mut model) = model(text);
    model.limits.remembered = 4096;
    let settings = Settings::new(1, 1);
    let tally = model.run(0..1, &Context::new(&point.identity(), &settings, 1)).unwrap();
    assert!(tally.total.untimed, "{text}");
    (model.rows(&tally).remove(0), row(text, 1))
}

#[test]
fn forgetting_arrival_times_keeps_the_throughput_and_the_mean_delay() {
    let (forgetful, usual) = forgetful_and_usual("ports=32 load=0.9 scheduler=islip");
    assert_eq!(forgetful.number("throughput"), usual.number("throughput"));
    // Both see the same cells, so Little's law is out only by those that wait at the two ends.
    let [little, timed] = [&forgetful, &usual].map(|row| row.number("mean_delay").unwrap());
    assert!((little / timed - 1.0).abs() < 0.002, "{little} against {timed}");
    assert_eq!((forgetful.number("p99_delay"), forgetful.number("max_delay")), (None, None));

    let (forgetful, usual) = forgetful_and_usual("ports=4 load=0.9 scheduler=fifo arrivals=bursty");
    assert_near(&forgetful, "throughput", usual.number("throughput").unwrap(), 0.015);
}

/// Like [`assert_near`], for two runs that each have an interval.
#[track_caller]
fn assert_same_delay(first: &Row, second: &Row, precision: f64) {
    let both = |column| [first, second].map(|row| row.number(column).unwrap());
    let ([a, b], widths) = (both("mean_delay"), both("mean_delay_ci95"));
    let width = widths[0].hypot(widths[1]);
    assert!((a - b).abs() <= 2.0 * width && width <= precision * b, "{a} against {b} ± {width}");
}

#[test]
fn the_warmup_lengthens_until_slow_queues_have_settled() {
    let point = "ports=32 load=0.95 scheduler=islip slots=5000";
    let settled = row(&format!("{point} warmup=600000"), 10);
    let automatic = row(point, 10);
    assert!(automatic.number("warmup_slots").unwrap() >= 8000.0);
    // It stops at its limit here, so its own interval is widened and would pass too much.
    let widened = automatic.number("mean_delay_ci95") > settled.number("mean_delay_ci95");
    let delay = automatic.number("mean_delay").unwrap();
    assert!(
        widened && (delay / settled.number("mean_delay").unwrap() - 1.0).abs() < 0.02,
        "{delay}"
    );
    assert!(!is_stable(&row(&format!("{point} warmup=0"), 2)));
    assert_eq!(row("ports=32 load=0.5", 1).number("warmup_slots"), Some(20_000.0));
    assert_eq!(row("ports=32 load=0.9", 1).number("warmup_slots"), Some(20_000.0));
}

#[test]
fn the_warmup_outlasts_a_creep_that_no_trend_shows() {
    let point = "ports=16 load=0.98 scheduler=islip slots=50000";
    let settled = row(&format!("{point} warmup=1e6"), 16);
    let automatic = row(point, 16);
    assert!(automatic.number("warmup_slots").unwrap() > 200_000.0, "{automatic:?}");
    assert_same_delay(&automatic, &settled, 0.04);
}

#[test]
fn a_run_too_short_for_its_queues_says_so() {
    for (keys, remark) in [
        ("warmup=0", "still filling"),
        ("warmup=64000", "may read low"),
        ("warmup=auto", "raise slots or replications"),
        ("arrivals=self-similar warmup=10", "does not forget"),
        ("arrivals=saturated traffic=hotspot", "whatever its rate"),
    ] {
        let (point, _) = model(&format!("ports=32 load=0.95 scheduler=islip slots=5000 {keys}"));
        let tally = crate::simulate(&point, 1, &Settings::new(1, 1)).unwrap();
        assert!(point.remarks(&tally).unwrap().concat().contains(remark), "{keys}");
    }
}

#[test]
fn a_long_run_drowns_a_short_warmup() {
    for (slots, is_remarked) in [(5000, true), (1_000_000, false)] {
        let (point, _) =
            model(&format!("ports=8 load=0.9 scheduler=islip warmup=2000 slots={slots}"));
        let tally = crate::simulate(&point, 5, &Settings::new(1, 1)).unwrap();
        let remarks = point.remarks(&tally).unwrap().concat();
        assert_eq!(remarks.contains("may read low"), is_remarked, "{slots}: {remarks}");
    }
}

#[test]
fn a_large_switch_obeys_littles_law() {
    let row = row("ports=300 load=0.5 slots=3000 warmup=300", 1);
    let [throughput, delay] =
        ["throughput", "mean_delay"].map(|column| row.number(column).unwrap());
    assert!((row.number("mean_occupancy").unwrap() / (throughput * delay) - 1.0).abs() < 1e-3);
}

#[test]
fn finite_queues_turn_overload_into_loss() {
    let row = row("ports=8 load=0.9 buffer=500 slots=20000", 1);
    let carried = 1.0 - (7.0f64 / 8.0).powi(8);
    assert!(is_stable(&row));
    assert_near(&row, "loss", 1.0 - carried / 0.9, 0.015);
}

#[test]
fn self_similar_arrivals_lose_more_than_markov_bursts_at_equal_load() {
    let loss = |arrivals: &str| {
        let point = format!("ports=8 load=0.6 scheduler=islip buffer=200 arrivals={arrivals}");
        row(&point, 4).number("loss").unwrap()
    };
    // Markov bursts may lose nothing at all, which any multiple of theirs would pass.
    let losses = ["self-similar", "bursty"].map(loss);
    assert!(losses[0] > 5e-4 && losses[1] < 5e-5, "{losses:?}");
}

#[test]
fn fairness_sees_an_overloaded_output() {
    // Two flows get half of what they offer and the third gets all: 2² / (3 · 1.5).
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "1,0,0\n1,0,0\n0,0,1\n").unwrap();
    for point in ["scheduler=islip", "scheduler=pim speedup=2", "scheduler=output-queued"] {
        let point = format!("ports=3 load=1 slots=10000 traffic={} {point}", file.path().display());
        let row = row(&point, 1);
        assert!((row.number("fairness").unwrap() - 8.0 / 9.0).abs() < 1e-3, "{row:?}");
        assert!(!is_stable(&row));
    }
}

#[test]
fn results_are_the_same_on_any_threads_and_processor() {
    for point in
        ["ports=7 load=0.6", "ports=70 load=0.5 arrivals=bursty traffic=hotspot speedup=1.2"]
    {
        let point = format!("{point} slots=300 warmup=50");
        let expected = row(&point, 12);
        for simd in Simd::levels() {
            let settings = Settings { simd, ..Settings::new(1, 3) };
            assert_eq!(testing::row_with("crossbar_load", &point, 12, &settings), expected);
        }
    }
}

#[test]
fn every_scheduler_works_under_saturation_and_speedup() {
    for scheduler in Algorithm::NAMES {
        let point = format!("ports=6 scheduler={scheduler} slots=4000 warmup=2000");
        let saturated = row(&format!("{point} arrivals=saturated traffic=diagonal"), 1);
        assert!(saturated.number("throughput").unwrap() >= 0.5, "{scheduler}: {saturated:?}");
        let faster = row(&format!("{point} load=0.7 speedup=2.5"), 1);
        assert!(
            (faster.number("throughput").unwrap() - 0.7).abs() < 0.012,
            "{scheduler}: {faster:?}"
        );
    }
}

/// An output fed by n inputs at rate r each has delay (n − 1) r / 2(1 − nr).
#[test]
fn a_hot_output_has_the_delay_and_the_limit_of_its_share() {
    let point = "ports=4 traffic=hot-output weight=0.625 scheduler=output-queued";
    let delay = |rate: f64| 3.0 * rate / (2.0 * (1.0 - 4.0 * rate));
    let expected = 0.625 * delay(0.3 * 0.625) + 0.375 * delay(0.3 * 0.125);
    assert_near(&row(&format!("{point} load=0.3 slots=1e6"), 1), "mean_delay", expected, 0.025);
    let overloaded = row(&format!("{point} load=0.8"), 1);
    assert!(!is_stable(&overloaded));
    assert_near(&overloaded, "throughput", (1.0 + 4.0 * 0.8 * 0.375) / 4.0, 0.005);
}

#[test]
fn random_streams_are_pinned() {
    let schedulers = Algorithm::NAMES.iter().chain(&["fifo", "output-queued"]);
    let points = schedulers.map(|name| format!("scheduler={name}"));
    let others = ["arrivals=bursty", "traffic=log-diagonal"].map(String::from);
    let waiting = points.chain(others).map(|point| {
        let row = row(&format!("ports=10 load=0.5 buffer=4 slots=1000 {point}"), 1);
        (row.number("mean_occupancy").unwrap() * 1e4).round() as u64
    });
    assert_eq!(
        waiting.collect::<Vec<_>>(),
        [
            6608, 5925, 7057, 5704, 5274, 3605, 2684, 2773, 5849, 15231, 48177, 3230, 61123, 3346,
            4813, 4943, 3495, 2726, 17685, 15400, 6551, 2017, 10591, 3183
        ]
    );
}

/// Each size and scheduler has code of its own. Fairness depends on every flow's cells.
#[test]
fn large_switches_are_pinned_on_every_processor() {
    for (point, fairness) in [
        ("ports=40 scheduler=pim iterations=3", 0.989224894),
        ("ports=100 scheduler=rrm iterations=2 buffer=2", 0.965233302),
        ("ports=200 scheduler=islip speedup=1.5", 0.986131922),
        ("ports=200 scheduler=drrm traffic=hotspot", 0.847228279),
        ("ports=300 scheduler=pim arrivals=bursty", 0.794528088),
        ("ports=600 scheduler=islip iterations=2", 0.927791064),
        ("ports=1030 scheduler=pim", 0.723933975),
        ("ports=64 scheduler=qps iterations=4", 0.963928661),
        ("ports=130 scheduler=qps iterations=2", 0.892326488),
        ("ports=64 scheduler=ilqf iterations=4", 0.987810717),
        ("ports=130 scheduler=ilqf", 0.84468589),
        ("ports=64 scheduler=max-weight", 0.992550174),
        ("ports=130 scheduler=max-weight", 0.988513447),
        ("ports=70 scheduler=serena", 0.921118856),
    ] {
        for simd in Simd::levels() {
            let (keys, settings) = (
                format!("{point} load=0.9 slots=200 warmup=0"),
                Settings { simd, ..Settings::new(1, 1) },
            );
            let found =
                testing::row_with("crossbar_load", &keys, 1, &settings).number("fairness").unwrap();
            assert!((found - fairness).abs() < 1e-6, "{point}, {simd:?}: {found}");
        }
    }
}

#[test]
fn bad_keys_are_named() {
    for (point, key) in [
        ("", "load"),
        ("load=1.1", "load"),
        ("load=-0.1", "load"),
        ("load=0.5 weight=2", "weight"),
        ("load=0.5 burst=0.5", "burst"),
        ("load=0.5 arrivals=self-similar hurst=1", "hurst"),
        ("load=1 arrivals=self-similar", "load"),
        ("load=0.5 buffer=0", "buffer"),
        ("load=0.5 speedup=0.5", "speedup"),
        ("load=0.5 warmup=soon", "warmup"),
        ("load=0.5 traffic=no-such-file.csv", "traffic"),
        ("arrivals=saturated speedup=4 slots=2e9", "slots"),
    ] {
        let error = Point::parse("crossbar_load", &format!("ports=4 {point}")).unwrap_err();
        assert_eq!(error.key, key);
    }
}

#[test]
fn keys_without_effect_are_remarked_on() {
    let (_, model) = model("ports=4 load=0.5 scheduler=wavefront iterations=2 weight=0.1 burst=5");
    let remarks = model.remarks(&Tally::default());
    assert_eq!(remarks.len(), 3);
    assert!(
        remarks.iter().zip(["iterations", "weight", "burst"]).all(|(text, key)| text.contains(key))
    );
}
