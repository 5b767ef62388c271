//! Importance sampling against Markov chains, and against counting where that is possible.

use super::*;

fn rare(keys: &str, precision: f64) -> Row {
    row(&format!("{keys} estimator=rare cells=1e4 precision={precision}"))
}

#[test]
fn every_loss_below_full_load_is_met_within_a_tenth() {
    let mut cases = exact_losses(0.0..1.0, 19);
    cases.retain(|(keys, _)| number(&row(&format!("{keys} cells=1")), "offered_load") < 1.0);
    assert_eq!(cases.len(), 17);
    for (keys, loss) in cases {
        let row = rare(&keys, 0.05);
        assert_near(&row, "loss", loss, 0.055);
        assert!((number(&row, "loss") / loss - 1.0).abs() < 0.1, "{row:?}");
    }
}

#[test]
#[ignore = "makes 400 estimates"]
fn its_interval_covers_the_exact_loss() {
    for (keys, loss) in [
        ("sources=1 on=1 off=0 gap=1.25 buffer=50", 1.175_540_101e-10),
        ("sources=100 on=200 off=1800 gap=30 buffer=25", 9.315_891_826e-10),
    ] {
        assert_covers(&format!("{keys} estimator=rare cells=1"), loss, 0.005);
    }
}

#[test]
fn a_buffer_of_one_at_a_tiny_load_is_erlangs_loss_system() {
    assert_near(&rare("sources=3 off=0 gap=3e8 buffer=1", 0.02), "loss", 1e-8, 0.022);
}

#[test]
fn it_agrees_with_counting_when_a_small_buffer_fills_between_long_bursts() {
    let keys = "sources=100 on=500 off=4500 gap=25 buffer=6";
    assert_agree(&rare(keys, 0.02), &row(&format!("{keys} cells=1e8")), "loss", 0.03);
}

#[test]
fn many_sources_at_a_low_load_meet_their_markov_chain() {
    // From the embedded chain of MMPP/D/1/K, solved by state reduction.
    for (keys, loss) in [
        ("sources=100 on=1e4 off=9e4 gap=30 buffer=10", 4.876_836_867e-6),
        ("sources=100 on=200 off=1800 gap=30 buffer=25", 9.315_891_826e-10),
        ("sources=2 on=100 off=200 gap=2.5 buffer=40", 2.374_579_439e-10),
    ] {
        assert_near(&rare(keys, 0.04), "loss", loss, 0.044);
    }
}

#[test]
fn it_agrees_with_counting_class_by_class() {
    let keys = "class.data.sources=2 class.data.on=10 class.data.off=90 class.data.gap=0.8 \
                class.voice.sources=5 class.voice.off=0 class.voice.gap=20 buffer=30";
    let (sampled, counted) = (rare(keys, 0.02), row(&format!("{keys} cells=5e7")));
    for column in ["loss", "class.data.loss", "class.voice.loss"] {
        assert_agree(&sampled, &counted, column, 0.05);
    }
    assert!(number(&counted, "class.data.loss") > 2.0 * number(&counted, "class.voice.loss"));
}

#[test]
fn threads_do_not_change_it_and_replications_sharpen_it() {
    let keys = "sources=24 on=100 off=200 gap=10 buffer=10 estimator=rare cells=1e4";
    assert_eq!(row_with("atm_mux", keys, 1, &Settings::new(1, 3)), row(keys));
    let pooled = crate::testing::row("atm_mux", keys, 9);
    assert_near(&pooled, "loss", 3.643_058_719e-2, 0.04);
    assert!(number(&pooled, "loss_ci95") < number(&row(keys), "loss_ci95") / 2.0);
}

#[test]
fn at_full_load_it_counts_and_says_so() {
    let row = row("sources=1 off=0 gap=1 buffer=5 estimator=rare cells=1e7 precision=0.01");
    assert_near(&row, "loss", 1.034_489_413e-1, 0.011);
    assert_eq!(note(&row), "plain estimator used");
}
