//! The switch against a plain twin that keeps every cell in a queue, and the arrivals that feed it.

use std::collections::VecDeque;

use super::*;
use crate::Settings;
use crate::cpu::Simd;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::random::Random;
use crate::models::crossbar_load::arrivals::Arrivals;
use crate::random::Seed;

/// The cells of each slot.
fn arrivals(model: &CrossbarLoad, seed: Seed, slots: u64) -> Vec<Vec<Pair<1>>> {
    let destinations = Destinations::new(&model.traffic);
    let cpu = Cpu::new(Simd::Portable);
    let mut source =
        Arrivals::new(model.process, model.load, &model.traffic, &destinations, seed, cpu);
    let mut cells = Pairs::new();
    let slot = |_| {
        source.next_slot(&mut cells);
        cells.as_slice().to_vec()
    };
    (0..slots).map(slot).collect()
}

#[test]
fn every_statistic_equals_a_plain_twin() {
    const PORTS: usize = 5;
    for (settings, buffer, matchings) in [
        ("scheduler=islip load=0.8", usize::MAX, [1, 1]),
        ("scheduler=pim load=0.9 buffer=3 traffic=hotspot", 3, [1, 1]),
        ("scheduler=serena load=0.7 arrivals=bursty burst=4", usize::MAX, [1, 1]),
        ("scheduler=drrm load=0.9 speedup=1.5 traffic=log-diagonal", usize::MAX, [1, 2]),
    ] {
        let text = format!("ports={PORTS} slots=5000 warmup=700 {settings}");
        let (point, model) = model(&text);
        let seed = Context::new(&point.identity(), &Settings::new(1, 1), 1).seed(0);
        let Queueing::Virtual(scheduling) = &model.queueing else { unreachable!() };
        let cpu = Cpu::new(Simd::Portable);
        let (mut queues, mut arbiter) = scheduling.build::<1>(Random::new(seed.child(1), cpu), cpu);

        let mut inputs = vec![vec![VecDeque::new(); PORTS]; PORTS];
        let mut outputs = [0; PORTS];
        let (mut arrived, mut lost, mut sent, mut waiting, mut delays) = (0, 0, 0, 0, Vec::new());
        for (now, mut cells) in arrivals(&model, seed.child(0), 5700).into_iter().enumerate() {
            if now == 700 {
                (arrived, lost, sent, waiting, delays) = (0, 0, 0, 0, Vec::new());
            }
            arrived += cells.len();
            cells.retain(|cell| {
                let queue = &mut inputs[cell.input()][cell.output()];
                let full = queue.len() == buffer;
                if full {
                    lost += 1
                } else {
                    queue.push_back(now)
                }
                !full
            });
            for _ in 0..matchings[now % 2] {
                let mut lengths = Pair::<1>::table(PORTS);
                for queue in Pair::<1>::all(PORTS) {
                    lengths[queue.index()] = inputs[queue.input()][queue.output()].len() as u32;
                }
                queues.fill(&lengths);
                for pair in
                    arbiter.choose(now as u64, &queues, &queues, &std::mem::take(&mut cells))
                {
                    let arrival = inputs[pair.input()][pair.output()].pop_front().unwrap();
                    delays.push(now + outputs[pair.output()] - arrival);
                    outputs[pair.output()] += 1;
                }
            }
            for queued in outputs.iter_mut().filter(|queued| **queued > 0) {
                *queued -= 1;
                sent += 1;
            }
            waiting += inputs.iter().flatten().map(VecDeque::len).sum::<usize>();
            waiting += outputs.iter().sum::<usize>();
        }

        delays.sort_unstable();
        let ours = row(&text, 1);
        for (column, numerator, denominator) in [
            ("throughput", sent, 5000 * PORTS),
            ("mean_occupancy", waiting, 5000 * PORTS),
            ("loss", lost, arrived),
            ("mean_delay", delays.iter().sum(), delays.len()),
            ("p99_delay", delays[(delays.len() * 99).div_ceil(100) - 1], 1),
            ("max_delay", delays[delays.len() - 1], 1),
        ] {
            let expected = numerator as f64 / denominator as f64;
            assert!((ours.number(column).unwrap() - expected).abs() < 1e-9, "{column}: {ours:?}");
        }
    }
}

#[test]
fn bursts_have_their_load_and_length() {
    let (_, model) = model("ports=64 load=0.4 arrivals=bursty burst=8");
    let slots = arrivals(&model, Seed(1), 20_000);
    let cells = slots.iter().map(Vec::len).sum::<usize>() as f64;
    let continued =
        slots.windows(2).map(|two| two[1].iter().filter(|c| two[0].contains(c)).count());
    // A burst also seems to go on if the next starts at once and draws the same output.
    let expected = 7.0 / 8.0 + 0.4 / (0.4 + 8.0 * 0.6) / 8.0 / 64.0;
    assert!((cells / 64.0 / 20_000.0 - 0.4).abs() < 0.005);
    assert!((continued.sum::<usize>() as f64 / cells - expected).abs() < 0.002);
}

#[test]
fn self_similar_inputs_follow_their_streams_in_trains() {
    const SLOTS: u64 = 100_000;
    let (_, model) = model("ports=8 load=0.6 arrivals=self-similar hurst=0.7 sources=50 burst=4");
    let slots = arrivals(&model, Seed(1), SLOTS);
    let stream = crate::traffic::self_similar::Traffic::new(50, 0.7, 0.6, 4.0).unwrap();
    for input in 0..8 {
        let (times, outputs): (Vec<u64>, Vec<usize>) = (0..)
            .zip(&slots)
            .filter_map(|(now, cells)| {
                Some((now, cells.iter().find(|c| c.input() == input)?.output()))
            })
            .unzip();
        let busy =
            stream.busy_runs(Seed(1).child(input as u64)).flat_map(|run| run.start..run.end());
        assert!(busy.take_while(|&slot| slot < SLOTS).eq(times));
        let changes = outputs.windows(2).filter(|two| two[0] != two[1]).count();
        assert!((changes as f64 / outputs.len() as f64 - 0.25 * 7.0 / 8.0).abs() < 0.007);
    }
}

#[test]
fn a_matrix_gives_each_flow_its_rate() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "5,0,3\n0,0,0\n1,2,1\n").unwrap();
    let (_, model) = model(&format!("ports=3 load=0.8 traffic={}", file.path().display()));
    let cells = arrivals(&model, Seed(1), 100_000).concat();
    for flow in Pair::all(3) {
        let rate = [[0.5f64, 0.0, 0.3], [0.0; 3], [0.1, 0.2, 0.1]][flow.input()][flow.output()];
        let seen = cells.iter().filter(|&&cell| cell == flow).count() as f64 / 1e5;
        assert!((seen - rate).abs() <= 4.0 * (rate * (1.0 - rate) / 1e5).sqrt(), "{flow:?}");
    }
}
