//! What each kind of source sends.

use super::{assert_near, model, one_link};
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::network::Network;
use crate::models::atm_network::process::Behaviour;

const LINK: &str = "rate = '424Mb/s'";
const MICROSECOND: Time = 1_000_000;

fn cell_times(flow: &str, seconds: f64, seed: u64) -> Vec<Time> {
    let mut cells: Vec<Cell> = Vec::new();
    model(&one_link(LINK, &[flow]), seconds).processes(seed)[0].advance(&[], NEVER, &mut cells);
    cells.iter().map(|cell| cell.time).collect()
}

fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, squares / (values.len() - 1) as f64)
}

fn counts(times: &[Time], width: Time, bins: usize) -> Vec<f64> {
    let before = |bin| times.partition_point(|&time| time < bin as Time * width);
    (0..bins).map(|bin| (before(bin + 1) - before(bin)) as f64).collect()
}

#[test]
fn every_source_starts_at_its_mean_rate() {
    for flow in [
        "source = 'constant', rate = '42.4Mb/s'",
        "source = 'bernoulli', rate = '42.4Mb/s'",
        "source = 'on-off', sources = 5, on = '1ms', off = '4ms', gap = '10us'",
        "source = 'on-off', paced = true, on = '20us', off = '30us', gap = '4us'",
        "source = 'ethernet', rate = '42.4Mb/s', hurst = 0.9",
        "source = 'mpeg', rate = '42.4Mb/s', fps = 200",
    ] {
        let sent: Vec<f64> =
            (0..4000).map(|seed| cell_times(flow, 0.01, seed).len() as f64).collect();
        let (mean, variance) = mean_and_variance(&sent);
        let error = (variance / 4000.0).sqrt();
        assert_near(mean, 1000.0, 1.0 + 4.0 * error);
        assert!(error < 10.0, "{flow}: {error} is too vague");
    }
}

#[test]
fn load_multiplies_every_rate() {
    let text = crate::models::atm_network::scenario_text("wnet-2").unwrap();
    let rates = |load| {
        let network = Network::parse(text, load).unwrap();
        let rate = |flow| (network.expected_rate(flow, false), flow.traffic.kind());
        network.flows.iter().map(rate).collect::<Vec<_>>()
    };
    for ((single, kind), (double, _)) in rates(1.0).into_iter().zip(rates(2.0)) {
        match kind {
            "tcp" => assert!(double > single && double < 2.0 * single),
            _ => assert_near(double / single, 2.0, 1e-6),
        }
    }
}

#[test]
fn bernoulli_cells_fill_slots_independently() {
    let times = cell_times("source = 'bernoulli', rate = '106Mb/s', start = '3us'", 0.4, 1);
    assert!(times.iter().all(|&time| time % MICROSECOND == 0 && time > 3 * MICROSECOND));
    let (mean, variance) = mean_and_variance(&counts(&times, 20 * MICROSECOND, 20_000));
    assert_near(mean, 5.0, 0.06);
    assert_near(variance, 20.0 * 0.25 * 0.75, 0.15);
}

#[test]
fn ethernet_traffic_has_its_hurst_parameter() {
    // The variance of the count over a span T grows as T^(2H). Independent runs about the known
    // mean avoid the bias of estimating it from one.
    let measure = |hurst: f64| {
        let flow = format!("source = 'ethernet', rate = '4.24Mb/s', stations = 2, hurst = {hurst}");
        let squares = |seconds: f64| -> f64 {
            let excess = |seed| cell_times(&flow, seconds, seed).len() as f64 - 1e4 * seconds;
            (0..600).map(|seed| excess(seed).powi(2)).sum()
        };
        (squares(5.0) / squares(0.2)).ln() / 25.0_f64.ln() / 2.0
    };
    assert_near(measure(0.7), 0.7, 0.06);
    assert_near(measure(0.9), 0.9, 0.06);
}

#[test]
fn mpeg_frames_follow_their_pattern() {
    let times =
        cell_times("source = 'mpeg', rate = '4.24Mb/s', fps = 25, pattern = 'IBPB'", 200.0, 1);
    // Cells are evenly spaced within a frame, so a run of equal gaps is a frame.
    let gaps: Vec<Time> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let frames = gaps.chunk_by(|a, b| a.abs_diff(*b) < 10_000).map(|frame| frame.len() as f64);
    let frames: Vec<f64> = frames.skip(1).collect();
    assert_near(frames.len() as f64, 5000.0, 3.0);
    let mean_at = |offset| frames.iter().skip(offset).step_by(4).sum::<f64>() / 1250.0;
    let mut means: Vec<f64> = (0..4).map(mean_at).collect();
    let largest = (0..4).max_by(|&a, &b| means[a].total_cmp(&means[b])).unwrap();
    means.rotate_left(largest);
    // The groups' common factor has a standard error of 2.5%; it cancels in the shares.
    let total: f64 = means.iter().sum();
    assert_near(total, 1600.0, 160.0);
    for (mean, share) in means.into_iter().zip([0.5, 0.1, 0.3, 0.1]) {
        assert_near(mean / total, share, 0.02 * share);
    }
}
