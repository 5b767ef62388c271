use super::*;
use crate::models::crossbar_drain::vector_steps::Portable;

const TOLERANCE: f64 = 1e-4;

/// Cells in each queue, output by output, read back from the lists.
fn queue_lengths<E: Entry, G: Grant, const BITS: u32>(
    group: &SwitchGroup<E, G, BITS>,
) -> Vec<Vec<u32>> {
    let column = |output: usize| {
        let mut cells = vec![0; group.ports];
        let list = &group.queues[group.list_starts[output] as usize..];
        for &entry in &list[..group.list_lengths[output] as usize] {
            cells[(entry.into() & ((1 << BITS) - 1)) as usize] += (entry.into() >> BITS) + 1;
        }
        cells[output] += group.diagonal_reserve[output];
        cells
    };
    (0..group.ports).map(column).collect()
}

fn check_matchings<E: Entry, G: Grant, const BITS: u32>(mut group: SwitchGroup<E, G, BITS>) {
    group.load((0..3).map(Seed));
    let mut before = queue_lengths(&group);
    assert_eq!(u64::from(before[1].iter().sum::<u32>()), group.matrix.best_slots());
    while group.contested > 0 {
        group.arbitrate(Portable);
        let emptied = group.send(Portable);
        group.unlist(emptied);
        let after = queue_lengths(&group);
        let mut sent_by_input = vec![0; group.ports];
        for (old, new) in before.iter().zip(&after) {
            let sent: Vec<u32> =
                old.iter().zip(new).map(|(a, b)| a.checked_sub(*b).unwrap()).collect();
            assert!(sent.iter().sum::<u32>() <= 1, "an output received two cells");
            sent_by_input.iter_mut().zip(sent).for_each(|(total, cells)| *total += cells);
        }
        assert_eq!(sent_by_input.iter().max(), Some(&1), "no input sent, or one sent twice");
        before = after;
    }
    for (output, cells) in before.iter().enumerate() {
        assert_eq!(cells.iter().sum::<u32>(), cells[output], "cells left off the diagonal");
    }
}

#[test]
fn every_slot_moves_cells_along_a_valid_matching() {
    for (ports, scale) in [(2, 1), (3, 64), (8, 50), (16, 3), (37, 2)] {
        let matrix = Hotspot { ports, scale };
        check_matchings(SwitchGroup::<u16, u32, 8>::new(matrix));
        check_matchings(SwitchGroup::<u16, u64, 10>::new(matrix));
        check_matchings(SwitchGroup::<u32, u64, 13>::new(matrix));
    }
}

/// How many of the 2^32 draws give a grant whose (place, top 16 bits of key) is below `bound`.
fn draws_below<G: Grant + Into<u64>>(length: u64, bound: (u32, u64)) -> f64 {
    let (mut low, mut high) = (0, 1 << 32);
    while low < high {
        let draw = (low + high) / 2;
        let grant = G::new(draw * length, 0);
        if (grant.place(), grant.into() >> (8 * size_of::<G>() - 16)) < bound {
            low = draw + 1;
        } else {
            high = draw;
        }
    }
    low as f64
}

/// Counts over every possible draw, so there is no sampling error.
fn check_uniformity<G: Grant + Into<u64>>(longest: u64) {
    for length in [2, 3, 7, 200, longest - 1, longest] {
        let draws =
            |place| draws_below::<G>(length, (place + 1, 0)) - draws_below::<G>(length, (place, 0));
        for place in 0..length as u32 {
            assert!((draws(place) * length as f64 / 2f64.powi(32) - 1.0).abs() < TOLERANCE);
        }
    }
    let key_distribution = |length: u64, place: u32| -> Vec<f64> {
        let below: Vec<_> =
            (0..=1 << 16).map(|key| draws_below::<G>(length, (place, key))).collect();
        below.iter().map(|count| (count - below[0]) / (below[1 << 16] - below[0])).collect()
    };
    let (ours, rivals) = (key_distribution(longest, 1), key_distribution(3, 2));
    for grants in 2..=8 {
        // Losing every tie and winning every tie bound the chance of being accepted.
        for ties in [0, 1] {
            let wins =
                |key: usize| (ours[key + 1] - ours[key]) * rivals[key + ties].powi(grants - 1);
            let chance: f64 = (0..1 << 16).map(wins).sum();
            assert!((chance * f64::from(grants) - 1.0).abs() < TOLERANCE, "{grants}: {chance}");
        }
    }
}

#[test]
fn grants_and_accepts_are_uniform_to_one_part_in_ten_thousand() {
    check_uniformity::<u32>(255);
    check_uniformity::<u64>(4096);
}

#[test]
fn a_running_group_matches_every_pair_equally_often() {
    let mut group = SwitchGroup::<u16, u32, 8>::new(Hotspot { ports: 3, scale: 1 });
    group.load((0..).map(Seed));
    let (mut matched, rounds) = ([0u32; 9], 200_000);
    for _ in 0..rounds {
        group.arbitrate(Portable);
        for grant in &mut group.accepted[..group.ports] {
            if let Some(offset) = std::mem::take(grant).place().checked_sub(group.scratch) {
                matched[offset as usize % 9] += 1;
            }
        }
    }
    // An input is matched with probability 1 − (2/3)³, to each of three outputs alike.
    let (trials, chance) = (f64::from(rounds) * group.switches as f64, 19.0 / 81.0);
    let error = (trials * chance * (1.0 - chance)).sqrt();
    for count in matched {
        assert!((f64::from(count) - trials * chance).abs() < 4.0 * error, "{matched:?}");
    }
}
