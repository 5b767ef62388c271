//! A path run in stretches and joined, against the same path run whole.

use proptest::prelude::*;

use super::*;
use crate::model::{Context, Stretches, Tally};
use crate::simulate;
use crate::testing::seeded;

/// The tally that a join gives, and the stretches that it kept.
fn joined(point: &Point, held: &Stretches) -> (Tally, Vec<(u64, Tally)>) {
    let (settings, simulation) = (Settings::new(1, 1), point.prepare().unwrap());
    let (cx, mut kept) = (Context::new(&point.identity(), &settings, 1), Vec::new());
    let mut keep = |stretch, tally| kept.push((stretch, tally));
    let tally = simulation.divisible().unwrap().join(0, held, &mut keep, &cx).unwrap();
    (tally, kept)
}

fn run_apart(point: &Point, wanted: impl Fn(&u64) -> bool) -> Stretches {
    let (settings, simulation) = (Settings::new(1, 1), point.prepare().unwrap());
    let (cx, mut held) = (Context::new(&point.identity(), &settings, 1), Stretches::default());
    for stretch in (0..Stretches::of(point).unwrap()).filter(wanted) {
        held.insert(stretch, simulation.divisible().unwrap().run(0, stretch, &cx).unwrap());
    }
    held
}

fn whole(keys: &str) -> Tally {
    simulate(&point(&format!("{keys} engine=sequential")), 1, &Settings::new(1, 1)).unwrap()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn joined_stretches_are_the_sequential_run(
        (sources, on, load) in (1..30u32, 1.0..300.0f64, 0.3..1.6f64),
        buffer in prop::sample::select(&[1, 7, 100, 3000, 100_000][..]),
        (cells, warmup) in (100_000..2_000_000u64, prop_oneof![Just(0), 1..900_000u64]),
        (start, engine) in ("random|together", "auto|prefix|relaxation"),
        left_out in 2..40u64,
    ) {
        let gap = f64::from(sources) / 3.0 / load;
        let keys = format!(
            "sources={sources} on={on} off={} gap={gap} buffer={buffer} cells={cells} \
             warmup={warmup} start={start}", 2.0 * on
        );
        let point = point(&format!("{keys} engine={engine}"));
        let held = run_apart(&point, |stretch| stretch % left_out != 1);
        prop_assert_eq!(joined(&point, &held).0, whole(&keys));
    }
}

#[test]
fn a_buffer_that_never_empties_is_joined_exactly_and_only_once() {
    let keys = "sources=6 on=100 off=200 gap=1 buffer=5000 cells=3e6";
    let point = point(keys);
    let mut held = run_apart(&point, |_| true);
    let (tally, kept) = joined(&point, &held);
    assert_eq!(tally, whole(keys));
    assert!(kept.len() > 60, "the queues met in {} of 64 stretches", 64 - kept.len());
    kept.into_iter().for_each(|(stretch, tally)| held.insert(stretch, tally));
    assert_eq!(joined(&point, &held), (tally, Vec::new()));
}

#[test]
fn the_stretches_cover_the_run_closely_also_when_slices_run_long() {
    // The first sources' slices take about a tenth longer than their least, to come home.
    for keys in ["sources=6 on=1e4 off=2e4", "sources=50 on=100 off=300", "sources=2 off=0"] {
        let point = point(&format!("{keys} gap=2.5 buffer=50 cells=1e8"));
        let held = run_apart(&point, |_| true);
        let arrived = |stretch| {
            let stored: serde_json::Value = held.runs(stretch)[0].load().unwrap();
            stored["counts"]["classes"][0]["arrived"].as_f64().unwrap()
        };
        let share = (0..Stretches::of(&point).unwrap()).map(arrived).sum::<f64>() / 1e8;
        assert!((share - 1.0).abs() < 0.025, "{keys}: {share}");
    }
}

#[test]
fn only_a_counted_run_of_one_exponential_class_is_divided() {
    let base = "sources=6 on=100 off=200 buffer=100";
    assert_eq!(Stretches::of(&point(&format!("{base} gap=2.5 cells=1e9"))), Some(272));
    for keys in [
        "gap=2.5 precision=0.1",
        "gap=2.5 estimator=rare",
        "gap=2.5 time=slotted",
        "gap=constant:3",
    ] {
        assert_eq!(Stretches::of(&point(&format!("{base} {keys}"))), None, "{keys}");
    }
}
