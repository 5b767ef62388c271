//! Links and TCP against exact values and closed forms.

use super::{assert_near, model, one_link};
use crate::model::Row;
use crate::stats::student_t95;
use crate::testing::{Coverage, reference};

/// At this rate a cell takes one microsecond.
const UNIT_LINK: &str = "rate = '424Mb/s'";

/// The rows of the `flows` and `links` tables.
fn tables(text: &str, seconds: f64, replications: u64) -> (Vec<Row>, Vec<Row>) {
    let model = model(text, seconds);
    let tally = model.tally(replications);
    (model.flow_rows(&tally), model.link_rows(&tally))
}

fn get(row: &Row, column: &str) -> f64 {
    row.number(column).unwrap_or_else(|| panic!("no {column} in {row:?}"))
}

/// The `count` cases that lose at least `least`, as one flow of many sources or as many flows.
fn check_exact_losses(least: f64, count: usize, separately: bool) {
    const REPLICATIONS: u64 = 16;
    let cases = reference("atm_mux_exact.csv");
    let cases: Vec<_> = cases.iter().filter(|case| get(case, "loss") >= least).collect();
    assert_eq!(cases.len(), count);
    for case in cases {
        let [sources, on, off, gap, buffer, exact] =
            ["sources", "mean_on", "mean_off", "mean_gap", "buffer", "loss"]
                .map(|key| get(case, key));
        let (flows, each) = if separately { (sources as usize, 1.0) } else { (1, sources) };
        let flow = format!(
            "source = 'on-off', sources = {each}, on = '{on}us', off = '{off}us', gap = '{gap}us'"
        );
        let text = one_link(&format!("{UNIT_LINK}, buffer = {buffer}"), &vec![&*flow; flows]);
        // Long enough to see many overflows, and for a critically loaded buffer to fill many times.
        let (seconds, precision) =
            if exact > 2e-3 { (1.0, 0.02) } else { ((3e-3 / exact).max(60.0), 0.06) };
        let link = &tables(&text, seconds, REPLICATIONS).1[0];
        let error = get(link, "loss_ci95") / student_t95(REPLICATIONS - 1);
        println!("loss {exact:.3e}: {:.4}, error {:.4}", get(link, "loss") / exact, error / exact);
        assert_near(get(link, "loss"), exact, 4.0 * error);
        assert!(error < precision * exact, "{case:?} is too loose a check");
    }
}

#[test]
fn one_link_loses_what_the_markov_chain_says() {
    check_exact_losses(2e-3, 6, false);
    check_exact_losses(2e-3, 6, true);
}

#[test]
#[ignore = "simulates about 1e10 cells"]
fn one_link_loses_what_the_markov_chain_says_when_loss_is_rare() {
    check_exact_losses(1e-5, 12, false);
}

#[test]
fn poisson_arrivals_wait_as_in_the_m_d_1_queue() {
    let flow = "source = 'on-off', on = '1s', off = 0, gap = '2us'";
    let (flows, links) =
        tables(&one_link(&format!("{UNIT_LINK}, delay = '1ms'"), &[flow]), 0.2, 10);
    // At load 1/2 the wait has mean 1/2 and variance 7/12, in cell times (Takács).
    let width = get(&flows[0], "mean_delay_ci95");
    assert_near(get(&flows[0], "mean_delay"), 1001.5e-6, 2.0 * width);
    assert!(width < 0.01 * 0.5e-6, "{width} is too vague beside the wait");
    assert_near(get(&flows[0], "jitter") * 1e6, (7.0_f64 / 12.0).sqrt(), 0.015);
    assert_near(get(&flows[0], "min_delay"), 1001e-6, 1e-15);
    assert_near(get(&links[0], "utilization"), 0.5, 0.002);
    assert_near(get(&links[0], "mean_occupancy"), 0.75, 0.008);
}

#[test]
fn a_tcp_flow_sends_one_window_each_round_trip() {
    // Ten packets of 32 cells; a round trip is a packet, 10 ms, its acknowledgement and 10 ms.
    let text =
        one_link(&format!("{UNIT_LINK}, delay = '10ms'"), &["source = 'tcp', window = 14600"]);
    let round_trip = 32e-6 + 0.01 + 1e-6 + 0.01;
    let segments = |rounds: f64| {
        let seconds = rounds * round_trip;
        (get(&tables(&text, seconds, 1).0[0], "goodput") * seconds / 8.0 / 1460.0).round()
    };
    // Slow start doubles the window each round trip until it reaches the receiver's.
    assert_eq!([1.0, 2.0, 3.0, 4.0, 5.0].map(segments), [1.0, 3.0, 7.0, 15.0, 25.0]);
    assert_eq!(segments(1004.0), 15.0 + 10.0 * 1000.0);
}

#[test]
fn a_large_window_fills_the_link() {
    let text = one_link(&format!("{UNIT_LINK}, delay = '100us'"), &["source = 'tcp'"]);
    let (flows, links) = tables(&text, 0.5, 1);
    assert_near(get(&links[0], "utilization"), 1.0, 0.002);
    assert_near(get(&flows[0], "goodput"), 1460.0 * 8.0 / 32e-6, 1e6);
    assert_eq!(get(&flows[0], "retransmissions"), 0.0);
    assert_near(get(&flows[1], "sent"), get(&flows[0], "delivered") / 32.0, 1.0);
}

#[test]
fn congestion_avoidance_draws_the_sawtooth() {
    // The path holds 100 packets and the buffer 10, so the window climbs from 55 to 110 by one
    // each round trip: about 83 round trips of 3.2 ms, at a mean utilization of 82%.
    // Packets arrive all at once, so that losses do not drag on and spoil the retransmission.
    let link = format!("{UNIT_LINK}, delay = '1.6ms', buffer = 330");
    let text = one_link(&link, &["source = 'tcp', window = 1e6, peak = '84.8Gb/s'"]);
    let during = |column: &str, table: usize, total: fn(f64, f64) -> f64| {
        let until = |seconds| {
            total(get(&<[_; 2]>::from(tables(&text, seconds, 1))[table][0], column), seconds)
        };
        until(6.0) - until(2.0)
    };
    assert_near(during("utilization", 1, |share, seconds| share * seconds) / 4.0, 0.82, 0.03);
    assert_eq!(during("timeouts", 0, |count, _| count), 0.0);
    let retransmissions = during("retransmissions", 0, |count, _| count);
    // Each of the 15 teeth ends with the loss of two or three packets.
    assert!((30.0..=45.0).contains(&retransmissions), "{retransmissions}");
}

#[test]
fn a_warmup_leaves_the_empty_start_out_of_every_column_on_every_kernel() {
    // Cells come every 0.8 us and leave every 1 us, so the buffer is full after 4 ms.
    let flow = "source = 'constant', rate = '530Mb/s'";
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, one_link(&format!("{UNIT_LINK}, buffer = 1000"), &[flow])).unwrap();
    let rows = |keys: &str, table| {
        let keys = format!("network={} duration=4ms {keys}", file.path().display());
        let point = crate::Point::parse("atm_network", &keys).unwrap();
        let tally = crate::simulate(&point, 1, &crate::Settings::new(1, 2)).unwrap();
        point.rows(Some(table), 1, &tally).unwrap().remove(0)
    };
    assert!(get(&rows("", "flows"), "loss") < 0.001);
    for kernel in super::Kernel::NAMES {
        let keys = format!("warmup=6ms kernel={kernel}");
        let (flow, link) = (rows(&keys, "flows"), rows(&keys, "links"));
        assert_eq!(
            ["sent", "delivered", "lost"].map(|of| get(&flow, of)),
            [5000.0, 4000.0, 1000.0]
        );
        for column in ["min_delay", "mean_delay", "max_delay"] {
            assert_near(get(&flow, column), 1e-3, 1.1e-6);
        }
        assert_near(get(&link, "utilization"), 1.0, 1e-9);
        assert_near(get(&link, "mean_occupancy"), 999.5, 0.5);
    }
}

#[test]
#[ignore = "simulates 400 seeds of 8 cases"]
fn after_a_warmup_the_delays_interval_holds_at_every_load() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for load in [0.5, 0.9, 0.97, 0.99] {
        let flow = format!("source = 'on-off', on = '1s', off = 0, gap = '{}us'", 1.0 / load);
        std::fs::write(&file, one_link(&format!("{UNIT_LINK}, buffer = 2000"), &[&flow])).unwrap();
        let keys = format!("network={} warmup=60ms duration=100ms", file.path().display());
        let exact = [("mean_delay", 1e-6 * (1.0 + load / (2.0 * (1.0 - load))))];
        for replications in [2, 6] {
            assert_eq!(Coverage::held("atm_network", &keys, replications, &exact).given, 400);
        }
    }
}
