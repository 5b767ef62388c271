mod optical;

use std::collections::HashMap;

use super::*;
use crate::cpu::Simd;
use crate::random::Seed;

type Lengths = Vec<Vec<u32>>;
/// (input, output), sorted.
type Connections = Vec<(usize, usize)>;

fn random(seed: u64) -> Random {
    Random::new(Seed(seed), best_cpu())
}

fn best_cpu() -> Cpu {
    Cpu::new(Simd::Avx512)
}

fn algorithms() -> impl Iterator<Item = Algorithm> {
    Algorithm::NAMES.iter().map(|name| Algorithm::named(name).unwrap())
}

/// Matrices from nearly empty to full, with many ties or few.
fn matrices(ports: usize, count: usize) -> Vec<Lengths> {
    let mut random = random(ports as u64);
    let mut matrix = || {
        let filled = 1 + random.below(ports).min(random.below(2 * ports));
        let longest = [1, 3, 50, 4095, 65_535, 4_000_000_000][random.below(6)];
        let mut length =
            || u32::from(random.below(ports) < filled) * (1 + random.below(longest) as u32);
        (0..ports).map(|_| (0..ports).map(|_| length()).collect()).collect()
    };
    (0..count).map(|_| matrix()).collect()
}

/// Head cells that have waited for fewer slots the longer their queue is.
struct Reversed<'a, const W: usize>(&'a Queues<W>);

impl<const W: usize> Cells<W> for Reversed<'_, W> {
    fn length(&self, queue: Pair<W>) -> u32 {
        Cells::length(self.0, queue)
    }

    fn age(&self, queue: Pair<W>, _: u64) -> u32 {
        age_of(self.length(queue))
    }
}

fn age_of(length: u32) -> u32 {
    5000 / length
}

/// One scheduler's matchings for a succession of matrices, each checked to be valid.
fn run(algorithm: Algorithm, iterations: usize, cpu: Cpu, slots: &[Lengths]) -> Vec<Connections> {
    let ports = slots[0].len();
    crate::crossbar::bits::with_words!(ports, W => {
        let (mut queues, mut arbiter) = algorithm.build::<W>(Setup { ports, iterations, window: 3, reconfiguration: 0 }, random(1), cpu);
        slots.iter().map(|lengths| {
            let mut table = Pair::<W>::table(ports);
            Pair::<W>::all(ports).for_each(|pair| table[pair.index()] = lengths[pair.input()][pair.output()]);
            queues.fill(&table);
            let arrivals: Vec<_> = (0..ports)
                .filter_map(|i| Some(Pair::new(i, lengths[i].iter().position(|&n| n % 2 == 1)?)))
                .collect();
            let chosen = arbiter.choose(0, &queues, &Reversed(&queues), &arrivals);
            let mut pairs: Connections = chosen.iter().map(|p| (p.input(), p.output())).collect();
            pairs.sort_unstable();
            assert_valid(algorithm, lengths, &pairs);
            pairs
        }).collect()
    })
}

fn assert_valid(algorithm: Algorithm, lengths: &Lengths, pairs: &Connections) {
    for (index, &(input, output)) in pairs.iter().enumerate() {
        assert!(lengths[input][output] > 0, "{algorithm:?} matched an empty queue");
        let clash = pairs[..index].iter().any(|&(i, o)| i == input || o == output);
        assert!(!clash, "{algorithm:?} used a port twice");
    }
}

fn is_free(pairs: &Connections, input: usize, output: usize) -> bool {
    pairs.iter().all(|&(i, o)| i != input && o != output)
}

fn weight(lengths: &Lengths, pairs: &Connections) -> u64 {
    pairs.iter().map(|&(input, output)| u64::from(lengths[input][output])).sum()
}

/// The best total of `value` over every matching.
fn brute_force(rows: &[Vec<u32>], used: u32, value: fn(u32) -> u64) -> u64 {
    let Some((row, rest)) = rows.split_first() else { return 0 };
    (0..row.len())
        .filter(|output| used >> output & 1 == 0)
        .map(|output| value(row[output]) + brute_force(rest, used | 1 << output, value))
        .max()
        .unwrap()
}

#[test]
fn matchings_are_valid_and_the_same_on_every_processor() {
    let small = [(1, 5), (2, 50), (7, 100), (37, 40), (64, 40), (65, 20), (128, 20)];
    for (ports, count) in
        small.into_iter().chain([(130, 8), (256, 8), (260, 4), (520, 2), (1030, 1)])
    {
        let slots = matrices(ports, count);
        for algorithm in algorithms() {
            let fast = run(algorithm, 3, best_cpu(), &slots);
            assert_eq!(fast, run(algorithm, 3, Cpu::new(Simd::Portable), &slots), "{algorithm:?}");
            let is_in_first_batch = algorithm == Algorithm::SbQps && count <= 3;
            let sends = fast.iter().any(|pairs| !pairs.is_empty());
            assert!(sends != is_in_first_batch, "{algorithm:?} at {ports}");
        }
    }
}

#[test]
fn those_meant_to_be_maximal_are_given_enough_iterations() {
    use Algorithm::*;
    let exempt = [Qps, SwQps, SbQps, QpsSerena, Serena, SerenaFixed, Bvn, AdaptiveMaxWeight];
    for (ports, count) in [(3, 200), (9, 200), (70, 10)] {
        let slots = matrices(ports, count);
        for algorithm in algorithms().filter(|a| !exempt.contains(a)) {
            for (lengths, pairs) in slots.iter().zip(run(algorithm, ports, best_cpu(), &slots)) {
                for (input, output) in (0..ports * ports).map(|k| (k / ports, k % ports)) {
                    let missed = lengths[input][output] > 0 && is_free(&pairs, input, output);
                    assert!(!missed, "{algorithm:?} on {lengths:?}");
                }
            }
        }
    }
}

#[test]
fn maximum_matchings_equal_brute_force() {
    for ports in 1..=7 {
        let slots = matrices(ports, 300);
        let by_size = run(Algorithm::MaxSize, 1, best_cpu(), &slots);
        let by_weight = run(Algorithm::MaxWeight, 1, best_cpu(), &slots);
        for ((lengths, largest), heaviest) in slots.iter().zip(by_size).zip(by_weight) {
            assert_eq!(largest.len() as u64, brute_force(lengths, 0, |length| (length > 0).into()));
            assert_eq!(weight(lengths, &heaviest), brute_force(lengths, 0, u64::from));
        }
    }
}

/// The matrix with each queue that holds cells given `value` of its input and output.
fn reweighted(lengths: &Lengths, value: impl Fn(usize, usize) -> u32) -> Lengths {
    let entry = |i: usize, o: usize| if lengths[i][o] > 0 { value(i, o) } else { 0 };
    (0..lengths.len()).map(|i| (0..lengths.len()).map(|o| entry(i, o)).collect()).collect()
}

#[test]
fn ocf_and_iocf_go_by_the_ages_of_the_head_cells() {
    for ports in 1..=6 {
        let slots = matrices(ports, 200);
        let ages = |lengths: &Lengths| reweighted(lengths, |i, o| age_of(lengths[i][o]) + 1);
        let ages: Vec<_> = slots.iter().map(ages).collect();
        for (ages, pairs) in ages.iter().zip(run(Algorithm::Ocf, 1, best_cpu(), &slots)) {
            assert_eq!(weight(ages, &pairs), brute_force(ages, 0, u64::from));
        }
        let iocf = run(Algorithm::Iocf, 2, best_cpu(), &slots);
        assert_eq!(iocf, run(Algorithm::Ilqf, 2, best_cpu(), &ages));
    }
}

#[test]
fn lpf_has_the_most_pairs_and_the_fullest_ports() {
    for ports in 1..=6 {
        let slots = matrices(ports, 200);
        for (lengths, pairs) in slots.iter().zip(run(Algorithm::Lpf, 1, best_cpu(), &slots)) {
            assert_eq!(pairs.len() as u64, brute_force(lengths, 0, |length| (length > 0).into()));
            if lengths.iter().flatten().all(|&length| length <= 65_535) {
                let sum =
                    |i: usize, o: usize| (0..ports).map(|k| lengths[i][k] + lengths[k][o]).sum();
                let sums = reweighted(lengths, sum);
                assert_eq!(weight(&sums, &pairs), brute_force(&sums, 0, u64::from));
            }
        }
    }
}

#[test]
fn maximum_matchings_of_a_large_switch_equal_brute_force_on_its_blocks() {
    let blocks = matrices(6, 50);
    let mut lengths = vec![vec![0; 300]; 300];
    for (first, block) in blocks.iter().enumerate() {
        for (input, output) in (0..36).map(|k| (k / 6, k % 6)) {
            lengths[first + 50 * input][first + 50 * output] = block[input][output];
        }
    }
    let best = |value| blocks.iter().map(|block| brute_force(block, 0, value)).sum::<u64>();
    let matched = |algorithm| run(algorithm, 1, best_cpu(), &[lengths.clone()]).remove(0);
    assert_eq!(matched(Algorithm::MaxSize).len() as u64, best(|length| (length > 0).into()));
    assert_eq!(weight(&lengths, &matched(Algorithm::MaxWeight)), best(u64::from));
}

/// iSLIP, RRM and DRRM by scanning from each pointer. DRRM is iSLIP with the sides exchanged.
fn round_robin_twin(
    algorithm: Algorithm,
    iterations: usize,
    slots: &[Lengths],
) -> Vec<Connections> {
    let ports = slots[0].len();
    let from = |pointer: usize| (0..ports).map(move |step| (pointer + step) % ports);
    let pair = |a, b| if algorithm == Algorithm::Drrm { (a, b) } else { (b, a) };
    let (mut offer_pointer, mut accept_pointer) = (vec![0; ports], vec![0; ports]);
    let slot = |lengths: &Lengths| {
        let mut pairs = Connections::new();
        for iteration in 0..iterations {
            let open = |(i, o): (usize, usize)| lengths[i][o] > 0 && is_free(&pairs, i, o);
            let offers: Vec<_> =
                (0..ports).map(|a| from(offer_pointer[a]).find(|&b| open(pair(a, b)))).collect();
            for (b, pointer) in accept_pointer.iter_mut().enumerate() {
                let Some(a) = from(*pointer).find(|&a| offers[a] == Some(b)) else {
                    continue;
                };
                pairs.push(pair(a, b));
                if iteration == 0 {
                    *pointer = (a + 1) % ports;
                    for other in (0..ports).filter(|&other| offers[other] == Some(b)) {
                        if other == a || algorithm == Algorithm::Rrm {
                            offer_pointer[other] = (b + 1) % ports;
                        }
                    }
                }
            }
        }
        pairs.sort_unstable();
        pairs
    };
    slots.iter().map(slot).collect()
}

#[test]
fn round_robin_schedulers_equal_their_plain_twin() {
    for (ports, count) in [(2, 100), (5, 300), (64, 40), (100, 20), (256, 6)] {
        let slots = matrices(ports, count);
        for algorithm in [Algorithm::Islip, Algorithm::Rrm, Algorithm::Drrm] {
            for iterations in [1, 3] {
                let twin = round_robin_twin(algorithm, iterations, &slots);
                assert_eq!(run(algorithm, iterations, best_cpu(), &slots), twin, "{algorithm:?}");
            }
        }
    }
}

#[test]
fn wavefront_equals_a_sweep_of_the_diagonals() {
    for (ports, count) in [(2, 100), (5, 300), (64, 70), (70, 75)] {
        let slots = matrices(ports, count);
        for (slot, pairs) in run(Algorithm::Wavefront, 1, best_cpu(), &slots).iter().enumerate() {
            let mut swept = Connections::new();
            for (diagonal, input) in (0..ports * ports).map(|k| (slot + k / ports, k % ports)) {
                let output = (input + diagonal) % ports;
                if slots[slot][input][output] > 0 && is_free(&swept, input, output) {
                    swept.push((input, output));
                }
            }
            swept.sort_unstable();
            assert_eq!(pairs, &swept);
        }
    }
}

#[test]
fn ilqf_equals_its_plain_twin_when_no_lengths_tie() {
    for ports in [4, 9, 70] {
        let mut cells: Vec<u32> = (1..=(ports * ports) as u32).collect();
        random(3).shuffle(&mut cells);
        let lengths: Lengths = cells.chunks(ports).map(Vec::from).collect();
        let mut pairs = Connections::new();
        for _ in 0..3 {
            let grant =
                |o| (0..ports).filter(|&i| is_free(&pairs, i, o)).max_by_key(|&i| lengths[i][o]);
            let grants: Vec<_> = (0..ports).map(grant).collect();
            for (i, row) in lengths.iter().enumerate() {
                let accepted = (0..ports).filter(|&o| grants[o] == Some(i)).max_by_key(|&o| row[o]);
                pairs.extend(accepted.map(|o| (i, o)));
            }
        }
        pairs.sort_unstable();
        assert_eq!(run(Algorithm::Ilqf, 3, best_cpu(), &[lengths]), [pairs]);
    }
}

#[test]
fn serena_never_loses_weight_and_finds_the_heaviest_permutation() {
    let family = [Algorithm::Serena, Algorithm::SerenaFixed, Algorithm::QpsSerena];
    for (lengths, algorithm) in matrices(6, 300).into_iter().zip(family.into_iter().cycle()) {
        let weights: Vec<u64> = run(algorithm, 1, best_cpu(), &vec![lengths.clone(); 12])
            .iter()
            .map(|pairs| weight(&lengths, pairs))
            .collect();
        assert!(weights.is_sorted(), "{weights:?}");
    }
    // Odd lengths stand for arrivals here, and these form a heavy permutation.
    let lengths = vec![vec![2, 0, 9], vec![9, 2, 0], vec![0, 9, 2]];
    assert_eq!(run(Algorithm::Serena, 1, best_cpu(), &[lengths]), [[(0, 2), (1, 0), (2, 1)]]);
}

fn assert_odds(algorithm: Algorithm, lengths: Lengths, odds: &[(&[(usize, usize)], f64)]) {
    const SLOTS: usize = 20_000;
    let mut seen = HashMap::new();
    for pairs in run(algorithm, 1, best_cpu(), &vec![lengths; SLOTS]) {
        *seen.entry(pairs).or_insert(0.0) += 1.0 / SLOTS as f64;
    }
    assert_eq!(seen.len(), odds.len(), "{algorithm:?}: {seen:?}");
    for &(pairs, p) in odds {
        let error = (p * (1.0 - p) / SLOTS as f64).sqrt();
        assert!((seen[pairs] - p).abs() < 4.0 * error, "{algorithm:?}: {seen:?}");
    }
}

#[test]
fn random_choices_have_the_right_odds() {
    // Output 0 grants either input; input 0 then has one grant or two.
    let pim: [(&[_], _); 3] = [(&[(0, 1), (1, 0)], 0.5), (&[(0, 0)], 0.25), (&[(0, 1)], 0.25)];
    assert_odds(Algorithm::Pim, vec![vec![5, 1], vec![1, 0]], &pim);
    assert_odds(Algorithm::Ilqf, vec![vec![2, 2], vec![2, 0]], &pim);
    // Input 0 samples output 0 three times in four, and then has the longer queue.
    let qps: [(&[_], _); 2] = [(&[(0, 0)], 0.75), (&[(0, 1), (1, 0)], 0.25)];
    assert_odds(Algorithm::Qps, vec![vec![3, 1], vec![2, 0]], &qps);
    let third = 1.0 / 3.0;
    for algorithm in [Algorithm::MaxSize, Algorithm::MaxWeight, Algorithm::Qps] {
        let row: [(&[_], _); 3] = [(&[(0, 0)], third), (&[(0, 1)], third), (&[(0, 2)], third)];
        assert_odds(algorithm, vec![vec![1; 3], vec![0; 3], vec![0; 3]], &row);
        let column: [(&[_], _); 3] = [(&[(0, 0)], third), (&[(1, 0)], third), (&[(2, 0)], third)];
        assert_odds(algorithm, vec![vec![1, 0, 0]; 3], &column);
    }
}
