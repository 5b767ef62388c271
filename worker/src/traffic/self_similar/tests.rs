//! The generator against its slot-by-slot twin.

use proptest::prelude::*;

use super::*;
use crate::cpu::Simd;
use crate::random::Seed;
use crate::testing::{seeded, slots_of};
use crate::traffic::{MAX_SLOTS, Run};

fn sliced(traffic: &Traffic, seed: Seed, slots: u64, division: Division) -> Vec<bool> {
    let mut runs = Vec::new();
    let Ok(()) = generate::<std::convert::Infallible>(traffic, seed, slots, division, |slice| {
        runs.extend(slice.runs());
        Ok(())
    });
    assert!(runs.last().is_none_or(|last| last.end() <= slots));
    slots_of(runs, slots)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_division_and_the_stream_equal_the_slot_by_slot_twin(
        (sources, hurst, utilization) in (1..40u64, 0.51..0.99, 0.02..0.99),
        burst in prop_oneof![Just(1.0), 1.0..40.0],
        (seed, slots) in (any::<u64>(), 1..20_000u64),
        slice_slots in prop_oneof![1..8u32, 8..300u32, 300..20_000u32],
        (slices, groups, threads) in (1..20usize, 1..9usize, 1..4usize),
    ) {
        let traffic = Traffic::new(sources, hurst, utilization, burst).unwrap();
        let expected = plain::busy_slots(&traffic, Seed(seed), slots);
        for simd in Simd::levels() {
            let division = Division { slice_slots, slices, groups, threads, simd };
            prop_assert!(sliced(&traffic, Seed(seed), slots, division) == expected, "{simd:?}");
        }
        prop_assert!(slots_of(traffic.busy_runs(Seed(seed)), slots) == expected);
    }
}

#[test]
fn a_fix_up_cascades_through_many_slices() {
    let traffic = Traffic::new(30, 0.85, 0.9, 20.0).unwrap();
    let expected = plain::busy_slots(&traffic, Seed(2), 200_000);
    let longest = expected.split(|busy| !busy).map(<[bool]>::len).max().unwrap();
    assert!(
        longest > 40 * 50 && expected.contains(&false),
        "the case must outlast several rounds: {longest}"
    );
    let division =
        Division { slice_slots: 50, slices: 8, groups: 4, threads: 2, simd: Simd::detect() };
    assert!(sliced(&traffic, Seed(2), 200_000, division) == expected);
}

#[test]
fn slices_too_long_for_two_sorting_passes_equal_the_twin() {
    let traffic = Traffic::new(3, 0.7, 0.3, 50.0).unwrap();
    let division =
        Division { slice_slots: 5_000_000, ..Division::new(&traffic, 1, Simd::detect()) };
    assert!(
        sliced(&traffic, Seed(1), 6_000_000, division)
            == plain::busy_slots(&traffic, Seed(1), 6_000_000)
    );
}

#[test]
fn the_fix_up_fills_the_first_idle_slots() {
    use source::{Burst, Inbox};
    let bursts = vec![
        Burst { offset: 16, length: 6 },
        Burst { offset: 2, length: 3 },
        Burst { offset: 9, length: 2 },
    ];
    let inbox = Inbox { start: 100, slots: 20, bursts, overhang: 0 };
    let fixed = |backlog| {
        let mut slice = Slice::default();
        slice.merge(&inbox);
        (slice.fix_up(backlog), slice.runs().map(|run| (run.start, run.length)).collect::<Vec<_>>())
    };
    assert_eq!(fixed(0), (2, vec![(102, 3), (109, 2), (116, 4)]));
    assert_eq!(fixed(2), (2, vec![(100, 5), (109, 2), (116, 4)]));
    assert_eq!(fixed(9), (2, vec![(100, 14), (116, 4)]));
    assert_eq!(fixed(15), (6, vec![(100, 20)]));
}

#[test]
fn the_stream_is_pinned_and_a_clone_carries_on() {
    let mut runs = Traffic::new(500, 0.8, 0.2, 10.0).unwrap().busy_runs(Seed(1));
    assert_eq!(runs.find(|run| run.start > 5_000_000), Some(Run { start: 5_000_296, length: 3 }));
    assert!(runs.clone().take(20_000).eq(runs.take(20_000)));
}

#[test]
fn extreme_streams_end_or_go_on_without_hanging() {
    for (sources, hurst, utilization, burst) in [
        (1, 0.999_999, 0.5, 1.0),
        (500, 0.999_999, 0.999, 1.0),
        (5, 0.8, 1e-300, 1e9),
        (5, 0.6, 0.999_999, 1e9),
        (9, 0.7, 1e-12, 1.0),
    ] {
        for seed in 0..8 {
            let traffic = Traffic::new(sources, hurst, utilization, burst).unwrap();
            let mut free_at = 0;
            for run in traffic.busy_runs(Seed(seed)).take(2000) {
                assert!(run.start >= free_at && run.length > 0 && run.end() <= MAX_SLOTS);
                free_at = run.end();
            }
        }
    }
}

/// Bursts offer load from the first slot on as they do in the long run. The offer is bounded
/// here, unlike over a whole burst, so the standard error is finite.
#[test]
fn sources_start_in_equilibrium() {
    let (sources, share) = (400_000, 0.9 / 2.0);
    let traffic = Traffic {
        sources,
        utilization: share * sources as f64,
        ..Traffic::new(2, 0.85, 0.9, 30.0).unwrap()
    };
    let mut all = source::Source::in_equilibrium(&traffic, Seed(1));
    for slot in [0, 3, 10, 40, 300] {
        let mut on = 0.0;
        for source in &mut all {
            while source.start + source.length <= slot {
                source.step(&traffic);
            }
            on += f64::from(source.start <= slot) / sources as f64;
        }
        assert!(
            (on - share).abs() < 4.0 * (share * (1.0 - share) / sources as f64).sqrt(),
            "slot {slot}: {on}"
        );
    }
}
