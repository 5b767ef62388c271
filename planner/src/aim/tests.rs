//! The rules against made-up responses whose truth is known.

use xsweep_worker::{Row, student_t95};

use super::*;
use crate::testing::{Noise, Sweep, program};

fn summary(values: &[f64]) -> Row {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let [second, third] =
        [2, 3].map(|power| values.iter().map(|y| (y - mean).powi(power)).sum::<f64>() / count);
    let width = (count > 1.0)
        .then(|| student_t95(values.len() as u64 - 1) * (second / (count - 1.0)).sqrt());
    let skew = (second > 0.0).then(|| third / second.powf(1.5));
    Row::default().with("y", mean).with("y_ci95", width).with("y_skew", skew)
}

/// Runs all that is wanted, round by round, and gives each point's values and the rounds.
fn finish(
    pursuit: &mut Pursuit<'_>,
    mut draw: impl FnMut(f64) -> f64,
) -> (BTreeMap<usize, Vec<f64>>, u32) {
    let mut values = BTreeMap::<usize, Vec<f64>>::new();
    for round in 0.. {
        let saved = |point, count| {
            values.get(&point)?.get(..count as usize).map(|some| vec![summary(some)])
        };
        pursuit.advance(|point, count| Ok(saved(point, count))).unwrap();
        let mut is_over = true;
        for Want { point, replications, .. } in pursuit.wants() {
            let n = pursuit.points[point].get("n").and_then(Value::as_number).unwrap_or(0.0);
            let own = values.entry(point).or_default();
            is_over &= own.len() as u64 >= replications;
            own.resize_with(own.len().max(replications as usize), || draw(n));
        }
        if is_over {
            return (values, round);
        }
    }
    unreachable!()
}

#[test]
fn intervals_cover_the_truth_at_little_more_than_an_oracles_cost() {
    type Draw = fn(&mut Noise) -> f64;
    let exponential: Draw = |noise| -noise.uniform().ln();
    let e = std::f64::consts::E;
    let cases: [(&str, Draw, f64, f64); 6] = [
        ("'8%'", |noise| 1.0 + 0.3 * noise.factor(1.0).ln(), 1.0, 0.3),
        ("'20%'", exponential, 1.0, 1.0),
        ("0.18", exponential, 1.0, 1.0),
        ("0.1", exponential, 1.0, 1.0),
        ("'8%'", |noise| noise.factor(1.0), e.sqrt(), (e * (e - 1.0)).sqrt()),
        ("'40%'", |noise| f64::from(noise.uniform() < 0.02), 0.02, 0.14),
    ];
    for (width, draw, mean, deviation) in cases {
        let sweep = program(&format!("n = '1..1000'\n[command.until]\ny = {width}"));
        let (mut pursuit, mut noise) = (sweep.tables[0].pursuit().unwrap(), Noise::new(1));
        let (values, _) = finish(&mut pursuit, |_| draw(&mut noise));
        let (mut covered, mut taken) = (0, 0);
        for Want { point, replications, .. } in pursuit.wants() {
            let row = summary(&values[&point][..replications as usize]);
            covered +=
                u32::from((row.number("y").unwrap() - mean).abs() <= row.number("y_ci95").unwrap());
            taken += replications;
        }
        let allowed = sweep.tables[0].goals.all[0].until[0].allowed(mean);
        let cost = taken as f64 / 1000.0 / (1.96 * deviation / allowed).powi(2);
        println!(
            "{width}, deviation {deviation:.2}: covers {covered} of 1000 at {cost:.2} times the oracle"
        );
        assert!(covered >= 930 && cost <= 1.5, "{width}: {covered}, {cost}");
    }
}

#[test]
fn a_point_that_cannot_be_precise_stops_and_says_why() {
    for (keys, value, count, note) in [
        ("[command.until]\ny = '10%'", 0.0, 896, "no y seen"),
        ("[command.until]\ny = 0.001", 0.0, 3072, "no y seen"),
        ("[command.until]\ny = '1%'", 7.0, 256, "y was the same in every call"),
        ("replications = 100\n[command.until]\ny = '1%'", f64::NAN, 100, "reached the cap"),
    ] {
        let sweep = program(keys);
        let (mut pursuit, mut noise) = (sweep.tables[0].pursuit().unwrap(), Noise::new(1));
        finish(&mut pursuit, |_| if value.is_nan() { noise.uniform() } else { value });
        let want = pursuit.wants().next().unwrap();
        assert!(want.replications == count && want.note.unwrap().starts_with(note), "{want:?}");
    }
}

fn search(values: &str, end: &str, condition: &str, replications: u64) -> Sweep {
    program(&format!(
        "n = '{values}'\nreplications = {replications}\n[command.find]\n{end} = 'n'\nwhere = '{condition}'"
    ))
}

/// The row of a search, its rounds, and the replications of each probe.
fn found(sweep: &Sweep, draw: impl FnMut(f64) -> f64) -> (Row, u32, BTreeMap<usize, usize>) {
    let mut pursuit = sweep.tables[0].pursuit().unwrap();
    let (values, rounds) = finish(&mut pursuit, draw);
    let counts = values.into_iter().map(|(point, values)| (point, values.len()));
    (pursuit.answers().next().unwrap().row(), rounds, counts.collect())
}

#[test]
fn every_boundary_is_found_in_four_rounds_of_few_probes() {
    for (from, to, most_probes) in
        [(1, 2, 2), (1, 30, 14), (101, 829, 26), (1, 5000, 50), (5001, 10_000, 34)]
    {
        let values = format!("{from}..{to}");
        let sweeps =
            [search(&values, "smallest", "y >= 0.5", 1), search(&values, "largest", "y >= 0.5", 1)];
        for boundary in (from..to).step_by((to - from) / 300 + 1).chain([to]).map(|at| at as f64) {
            for (sweep, sign) in sweeps.iter().zip([1.0, -1.0]) {
                let (row, rounds, probes) = found(sweep, |n| 1.0 + sign * (n - boundary));
                assert_eq!(
                    ["n", "n_low", "n_high"].map(|key| row.number(key)),
                    [Some(boundary); 3]
                );
                assert!(
                    rounds <= 4 && probes.len() <= most_probes,
                    "{values}: {rounds}, {}",
                    probes.len()
                );
            }
        }
    }
}

#[test]
fn noise_leaves_a_range_that_holds_the_truth_and_near_probes_take_more() {
    let (sweep, mut noise) = (search("1..5000", "smallest", "y <= 1e-3", 256), Noise::new(1));
    let (mut covered, mut widths) = (0, 0.0);
    for trial in 0..200 {
        // It falls by a tenth for each 10 values, and one replication is a fifth off.
        let boundary = 300.0 + 20.0 * f64::from(trial);
        let draw =
            |n: f64| 1e-3 * ((boundary - 0.5 - n) / 100.0).exp() * (0.65 + 0.7 * noise.uniform());
        let (row, rounds, probes) = found(&sweep, draw);
        let [low, value, high] = ["n_low", "n", "n_high"].map(|key| row.number(key).unwrap());
        assert!(rounds <= 4 && low <= value && value <= high, "{row:?}");
        assert!(probes[&(value as usize - 1)] > 4 && probes[&0] == 4, "{probes:?}");
        (covered, widths) =
            (covered + u32::from((low..=high).contains(&boundary)), widths + high - low);
    }
    // At the cap, 1.4 half-widths are 3.5 values on each side.
    assert!(covered >= 190 && widths / 200.0 < 12.0, "{covered}, {}", widths / 200.0);
}

#[test]
fn a_search_without_a_boundary_says_so() {
    type Response = fn(f64) -> f64;
    let cases: [(Response, &str, Option<f64>); 4] = [
        (|_| 9.0, "no value qualifies", None),
        (|_| 1.0, "every value qualifies", Some(1.0)),
        (|n| n / 100.0, "the probes contradict a monotone response: n = 1 qualifies", None),
        (|n| (n - 500.0).abs() / 50.0, "the probes contradict", None),
    ];
    for values in ["1..700", "1..5000"] {
        for (response, note, value) in cases {
            let mut noise = Noise::new(1);
            let (row, ..) = found(&search(values, "smallest", "y < 3", 16), |n| {
                response(n) + noise.uniform() / 100.0
            });
            assert!(row.get("note").unwrap().to_string().starts_with(note), "{row:?}");
            assert_eq!(row.number("n"), value);
        }
    }
}

#[test]
fn under_until_only_the_value_found_is_made_precise() {
    let sweep = program(
        "n = '1..100'\n[command.until]\ny = '0.1%'\n[command.find]\nlargest = 'n'\nwhere = 'y < 40.5'",
    );
    let mut noise = Noise::new(1);
    let (row, _, probes) = found(&sweep, |n| n + noise.uniform() - 0.5);
    assert!(row.number("n") == Some(40.0) && row.number("y_ci95").unwrap() < 0.04, "{row:?}");
    assert_eq!(probes.values().filter(|count| **count > 100).count(), 1);
}
