//! The arrivals of each kind of source.

use std::io::Write;

use super::*;
use crate::model::Cell;
use crate::random::Seed;

const EXACT_LOSS: f64 = 2.645_692_346e-2;

#[test]
fn sources_followed_one_by_one_meet_the_markov_chain() {
    // An Erlang of one stage is exponential, but is not generated as one stream.
    let keys = "sources=6 on=erlang(100,1) off=hyperexp(200,1) gap=2.5 buffer=100 cells=3e7";
    assert_near(&row(keys), "loss", EXACT_LOSS, 0.03);
}

#[test]
fn equal_classes_share_the_loss_of_their_sum() {
    let row =
        row("on=100 off=200 gap=2.5 class.few.sources=2 class.many.sources=4 buffer=100 cells=3e7");
    for column in ["loss", "class.few.loss", "class.many.loss"] {
        assert_near(&row, column, EXACT_LOSS, 0.03);
    }
    assert!((number(&row, "class.few.arrived") / 3e7 - 1.0 / 3.0).abs() < 0.003);
    assert_eq!(
        number(&row, "class.few.lost") + number(&row, "class.many.lost"),
        number(&row, "lost")
    );
}

/// The paper's recipe: sum a source's gaps, then put in the off periods that each cell follows.
#[test]
fn general_sources_agree_with_the_papers_construction() {
    let mut rng = Seed(1).rng();
    let run = |_| {
        let mut times = Vec::new();
        for _ in 0..5 {
            let (mut unadjusted, mut on_total, mut off_total) = (0.0, 0.0, 0.0);
            while unadjusted + off_total < 1e5 {
                unadjusted += 1.0 + 2.0 * rng.uniform();
                while unadjusted > on_total {
                    on_total += 20.0 * rng.uniform().powf(-1.0 / 3.0);
                    off_total -= 30.0 * (rng.uniform() * rng.uniform()).ln();
                }
                times.push(unadjusted + off_total);
            }
        }
        times.retain(|&time| time < 1e5);
        times.sort_by(f64::total_cmp);
        let mut free_at = 0.0f64;
        let is_lost = |&&time: &&f64| {
            let lost = free_at - time > 9.0;
            free_at = if lost { free_at } else { free_at.max(time) + 1.0 };
            lost
        };
        times.iter().filter(is_lost).count() as f64 / times.len() as f64
    };
    let losses: Vec<f64> = (0..25).map(run).collect();
    let mean = losses.iter().sum::<f64>() / 25.0;
    let variance = losses.iter().map(|loss| (loss - mean).powi(2)).sum::<f64>() / 24.0;
    let twin = Row::default().with("loss", mean).with("loss_ci95", 2.06 * (variance / 25.0).sqrt());
    let ours =
        row("sources=5 on=pareto(30,3) off=erlang(60,2) gap=uniform(1,3) buffer=10 cells=2e6");
    assert_agree(&ours, &twin, "loss", 0.04);
}

#[test]
fn the_gap_clock_pauses_while_a_source_is_off() {
    let (arrivals, _) = sample_path(
        "sources=1 on=constant(10) off=constant(100) gap=constant(4) start=together buffer=5 cells=6",
    );
    let times: Vec<_> = arrivals.iter().map(|arrival| arrival.time).collect();
    assert_eq!(times, [4.0, 8.0, 112.0, 116.0, 120.0, 224.0]);
}

#[test]
fn sources_start_in_equilibrium() {
    // 20,000 sources send 2,000 cells in each 50 cell times from the very start, give or take 50.
    for periods in
        ["on=50 off=200 gap=100", "on=constant(50) off=pareto(200,1.3) gap=uniform(50,150)"]
    {
        let (arrivals, _) = sample_path(&format!("sources=20000 {periods} buffer=1 cells=9000"));
        for quarter in 0..4 {
            let count =
                arrivals.iter().filter(|arrival| (arrival.time / 50.0) as u32 == quarter).count();
            assert!((1800..2200).contains(&count), "{periods}: {count}");
        }
    }
}

#[test]
fn ties_go_to_the_earlier_class() {
    let row = row(
        "sources=1 off=0 class.a.gap=constant(2) class.b.gap=constant(2) start=together buffer=1 cells=1000",
    );
    assert_eq!([number(&row, "class.a.loss"), number(&row, "class.b.loss")], [0.0, 1.0]);
}

#[test]
fn time_keeps_its_resolution_long_after_a_double_has_lost_it() {
    // Each burst has two cells a tick less than a cell time apart, and the run lasts 1e14 cell times.
    let source = "sources=1 off=constant(1e9) start=together buffer=1 cells=2e5";
    let loss = |gap: f64| {
        number(&row(&format!("{source} on=constant({}) gap=constant({gap})", 2.0 * gap)), "loss")
    };
    assert_eq!([loss(1.0 - 0.5f64.powi(20)), loss(1.0)], [0.5, 0.0]);
}

#[test]
fn real_units_give_the_loss_of_their_cell_times() {
    let row = row("sources=6 link_rate=424kb/s on=100ms off=0.2s gap=2500us buffer=100 cells=3e7");
    assert_near(&row, "loss", EXACT_LOSS, 0.03);
    assert_eq!(number(&row, "mean_delay_seconds"), number(&row, "mean_delay") / 1000.0);
}

#[test]
fn one_self_similar_stream_never_outruns_the_link() {
    let row = row("hurst=0.9 utilization=0.7 buffer=1 cells=2e5");
    assert_eq!([number(&row, "lost"), number(&row, "max_delay")], [0.0, 1.0]);
}

#[test]
fn streams_of_different_hurst_values_keep_their_rates() {
    let (arrivals, _) = sample_path(
        "class.calm.hurst=0.55 class.calm.sources=2 class.calm.utilization=0.25 \
         class.wild.hurst=0.7 class.wild.utilization=0.2 buffer=50 cells=4e5",
    );
    let rate = |name| {
        arrivals.iter().filter(|cell| cell.class == name).count() as f64
            / arrivals.last().unwrap().time
    };
    assert!((rate("calm") / 0.5 - 1.0).abs() < 0.05 && (rate("wild") / 0.2 - 1.0).abs() < 0.15);
}

#[test]
fn a_higher_hurst_value_loses_more_in_a_large_buffer() {
    let loss = |hurst| {
        let row = crate::testing::row(
            "atm_mux",
            &format!("sources=4 hurst={hurst} utilization=0.2 buffer=500 cells=2e5"),
            20,
        );
        (number(&row, "loss"), number(&row, "loss_upper95"))
    };
    assert!(loss(0.8).0 > loss(0.55).1, "{:?} {:?}", loss(0.8), loss(0.55));
}

pub(super) fn recording(text: &str) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}

#[test]
fn a_recording_is_played_once_as_it_stands() {
    let file = recording("slot\n0\n0\n0\n0.5\n1\n7.25\n");
    let (arrivals, row) = sample_path(&format!("recording={} buffer=2", file.path().display()));
    let fates: Vec<_> = arrivals.iter().map(|cell| (cell.time, cell.departure)).collect();
    assert_eq!(
        fates,
        [
            (0.0, Some(1.0)),
            (0.0, Some(2.0)),
            (0.0, None),
            (0.5, None),
            (1.0, Some(3.0)),
            (7.25, Some(8.25))
        ]
    );
    assert_eq!((row.get("loss_ci95"), note(&row).as_str()), (Some(&Cell::Empty), "exact playback"));
}

#[test]
fn copies_of_a_recording_loop_from_random_offsets() {
    // Two copies, each with a cell in every 10 slots, collide with a chance of 1/5.
    let file = recording("start,slots,cells\n0,1000,100\n");
    let keys = format!("recording={} sources=2 buffer=1 cells=1000", file.path().display());
    assert_near(&crate::testing::row("atm_mux", &keys, 10_000), "loss", 0.1, 0.045);
}

#[test]
fn a_written_path_can_be_played_back() {
    let (arrivals, original) =
        sample_path("sources=6 on=100 off=200 gap=2.5 buffer=20 cells=20000");
    let file =
        recording(&arrivals.iter().map(|cell| format!("{}\n", cell.time)).collect::<String>());
    let replayed = row(&format!("recording={} buffer=20", file.path().display()));
    for column in ["arrived", "lost", "mean_delay"] {
        assert_eq!(number(&replayed, column), number(&original, column));
    }
}
