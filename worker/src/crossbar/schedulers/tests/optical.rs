//! Reconfiguration, and the schedulers that are made for it.

use super::*;
use crate::crossbar::reconfiguring::Reconfiguring;
use crate::{Cell, Point, Settings, testing};

/// Gives each slot the matching that is written down for it.
struct Script(Vec<Vec<Pair<1>>>);

impl Arbiter<1> for Script {
    fn choose(&mut self, now: u64, _: &Queues<1>, _: &dyn Cells<1>, _: &[Pair<1>]) -> &[Pair<1>] {
        &self.0[now as usize]
    }

    fn restart(&mut self, _: Random) {}
}

#[test]
fn only_a_changed_connection_waits() {
    let [a, b, c, d] = [[0, 0], [1, 1], [2, 1], [0, 2]].map(|[i, o]| Pair::new(i, o));
    let slots: [(&[_], &[_]); 11] = [
        (&[a, b], &[]),
        (&[a, b], &[]),
        (&[a, b], &[a, b]),
        // A connection outlasts a pause, but not the loss of its output,
        (&[c], &[]),
        (&[a, b], &[a]),
        (&[a, b], &[a]),
        (&[a, b], &[a, b]),
        // nor of its input. It settles whether it is listed or not.
        (&[d, b], &[b]),
        (&[a], &[]),
        (&[], &[]),
        (&[a, b], &[a, b]),
    ];
    let script = Script(slots.iter().map(|(listed, _)| listed.to_vec()).collect());
    let setup = Setup { ports: 3, iterations: 1, window: 1, reconfiguration: 2 };
    let mut switch = Reconfiguring::new(Box::new(script), setup);
    let queues = Queues::new(3, true, false);
    for (now, (_, carried)) in (0..).zip(slots) {
        assert_eq!(switch.choose(now, &queues, &queues, &[]), carried, "slot {now}");
    }
}

#[test]
fn bvn_drains_any_matrix_in_the_slots_of_its_fullest_port() {
    for ports in [2, 3, 7, 20, 70] {
        for lengths in matrices(ports, 400 / ports) {
            let mut table = Pair::<2>::table(ports);
            let (mut rows, mut columns) = (vec![0; ports], vec![0; ports]);
            for pair in Pair::<2>::all(ports) {
                table[pair.index()] = lengths[pair.input()][pair.output()] % 23;
                rows[pair.input()] += table[pair.index()];
                columns[pair.output()] += table[pair.index()];
            }
            let setup = Setup { ports, iterations: 1, window: 1, reconfiguration: 0 };
            let (mut queues, mut arbiter) = Algorithm::Bvn.build::<2>(setup, random(1), best_cpu());
            queues.fill(&table);
            for now in 0..rows.into_iter().chain(columns).max().unwrap() {
                let matched = arbiter.choose(now.into(), &queues, &queues, &[]);
                queues.drain(matched, best_cpu());
            }
            assert!((0..ports).all(|output| queues.requesting(output).is_empty()), "{lengths:?}");
        }
    }
}

#[test]
fn drains_pay_once_for_each_matching() {
    for (point, cells, matchings) in [
        ("scheduler=pim traffic=unbalanced weight=1", 10, 1),
        ("scheduler=bvn traffic=uniform", 80, 8),
        ("scheduler=bvn traffic=hotspot", 140, 8),
        ("scheduler=bvn traffic=diagonal", 30, 2),
        // Output 0 takes one input at a time.
        ("scheduler=bvn traffic=hot-output weight=1", 80, 8),
        // The longer diagonal is left at weight 8, as 80 − 8 > 0.9 · 80^0.99 > 80 − 16.
        ("scheduler=adaptive-max-weight traffic=diagonal", 30, 3),
    ] {
        for slots in [0, 1, 50] {
            let point = format!("ports=8 scale=10 reconfiguration={slots} {point}");
            let taken = testing::row("crossbar_drain", &point, 3).number("mean_slots");
            assert_eq!(taken, Some(f64::from(cells + matchings * slots)), "{point}");
        }
    }
}

#[test]
fn both_finish_every_drain_however_slow_the_switch() {
    for scheduler in ["bvn", "adaptive-max-weight"] {
        for traffic in ["uniform", "hotspot", "log-diagonal", "unbalanced", "hot-output"] {
            let point = format!("ports=9 scale=3 reconfiguration=300 traffic={traffic}");
            let row = testing::row("crossbar_drain", &format!("{point} scheduler={scheduler}"), 2);
            assert!(row.number("mean_slots") > Some(300.0), "{scheduler} on {traffic}");
        }
    }
}

#[test]
fn a_drain_whose_connections_never_settle_fails() {
    let point = "ports=2 traffic=uniform scheduler=wavefront reconfiguration=1";
    let point = Point::parse("crossbar_drain", point).unwrap();
    let error = crate::simulate(&point, 1, &Settings::new(1, 1)).err().unwrap();
    assert!(error.to_string().contains("try bvn"), "{error}");
}

#[test]
fn both_carry_a_load_that_max_weight_cannot() {
    for (scheduler, is_stable) in
        [("adaptive-max-weight", true), ("bvn", true), ("max-weight", false)]
    {
        let point = "ports=4 load=0.7 reconfiguration=10 slots=50000 warmup=20000";
        let row = testing::row("crossbar_load", &format!("{point} scheduler={scheduler}"), 1);
        let is_carried = (row.number("throughput").unwrap() - 0.7).abs() < 0.005;
        assert_eq!(row.get("stable"), Some(&Cell::Flag(is_stable)), "{scheduler}: {row:?}");
        assert_eq!(is_carried, is_stable, "{scheduler}: {row:?}");
    }
}

/// Saturated queues have length 1, so each of bvn's matchings sends once, and the other never changes.
#[test]
fn under_saturation_bvn_pays_for_every_cell_and_adaptive_for_none() {
    for (scheduler, throughput) in [("bvn", 0.25), ("adaptive-max-weight", 1.0)] {
        let point = "ports=5 arrivals=saturated reconfiguration=3 slots=400 warmup=100";
        let row = testing::row("crossbar_load", &format!("{point} scheduler={scheduler}"), 1);
        assert_eq!(row.number("throughput"), Some(throughput), "{scheduler}");
    }
}
