//! The kernels against the textbook simulator and each other.

use super::{model, plain, scenario};
use crate::cpu::{Cpu, Simd};
use crate::models::atm_network::kernel::{Kernel, MOST_SAVED_STATES, Pace, Start};
use crate::models::atm_network::network::Network;
use crate::models::atm_network::partition::{Partition, TaskKind};
use crate::models::atm_network::tally::Tally;
use crate::models::atm_network::{AtmNetwork, SCENARIOS};
use crate::random::Seed;

/// A ring with chords and small buffers. Routes go round the ring and TCP answers back, so there
/// are cycles; rates and delays are whole microseconds, so many events are simultaneous.
fn random_network(seed: u64) -> String {
    let mut rng = Seed(seed).rng();
    let nodes = 3 + rng.below(6);
    let delays: &[&str] =
        [&["1us"][..], &["0", "1us", "2us", "40us"], &["100us", "300us"]][rng.below(3)];
    let mut text = String::new();
    for node in 0..nodes {
        text += &format!("[[switch]]\nname = 'n{node}'\nbuffer = {}\n", 1 + rng.below(40));
        for step in [1, 2].into_iter().take(if nodes > 4 { 1 + rng.below(2) } else { 1 }) {
            let rate = [424, 212, 106][rng.below(3)];
            let delay = delays[rng.below(delays.len())];
            let to = (node + step) % nodes;
            text += &format!(
                "[[link]]\nfrom = 'n{node}'\nto = 'n{to}'\nrate = '{rate}Mb/s'\ndelay = '{delay}'\n"
            );
        }
    }
    for _ in 0..2 + rng.below(14) {
        let (from, hops) = (rng.below(nodes), 1 + rng.below(nodes - 1));
        let stops: Vec<_> =
            (from..=from + hops).map(|node| format!("'n{}'", node % nodes)).collect();
        let path = match rng.below(3) {
            0 => format!("from = {}\nto = {}", stops[0], stops[hops]),
            _ => format!("route = [{}]", stops.join(", ")),
        };
        let source = [
            "'constant'\nrate = '53Mb/s'",
            "'constant'\nrate = '26.5Mb/s'\nstart = '8us'",
            "'bernoulli'\nrate = '40Mb/s'",
            "'on-off'\nsources = 3\non = '50us'\noff = '100us'\ngap = '6us'",
            "'on-off'\npaced = true\non = '50us'\noff = '100us'\ngap = '2us'",
            "'ethernet'\nrate = '20Mb/s'\nburst = '200us'",
            "'mpeg'\nrate = '20Mb/s'\nfps = 1000",
            "'tcp'\nsegment = 100\nwindow = 4000\nmin_timeout = '200us'",
            "'tcp'\nsegment = 40\ntransfer = 600\npause = '200us'\nmin_timeout = '50us'",
            "'tcp'\nsegment = 1\ntransfer = 30\nmin_timeout = '1us'",
        ][rng.below(10)];
        text += &format!("[[flow]]\n{path}\nsource = {source}\n");
    }
    match Network::parse(&text, 1.0) {
        Err(error) if error.problem.contains("no lookahead") => text.replace("'0'", "'1ns'"),
        _ => text,
    }
}

#[track_caller]
fn assert_conserved(tally: &Tally) {
    for circuit in &tally.circuits {
        assert_eq!(
            circuit.sent,
            circuit.deliveries.delays.count + circuit.lost + circuit.in_flight
        );
    }
    assert_eq!(tally.total.lost, tally.links.iter().map(|link| link.lost).sum::<u64>());
}

/// Returns the default kernel's tally.
fn assert_matches_textbook(model: &AtmNetwork, seed: u64) -> Tally {
    let tally = model.run_on(Kernel::Task, 1, seed).0;
    let mut comparable = tally.clone();
    comparable.links.iter_mut().for_each(|link| link.loss_ratios = Default::default());
    assert!(comparable == plain::run(model, seed), "seed {seed}");
    assert_conserved(&tally);
    tally
}

fn check_random_networks(seeds: std::ops::Range<u64>) {
    let (mut clusters, mut rollbacks, mut lost, mut timeouts) = (0, 0, 0, 0);
    for seed in seeds {
        let model = model(&random_network(seed), 0.004);
        let expected = assert_matches_textbook(&model, seed);
        let threads = 2 + seed as usize % 5;
        for kernel in Kernel::ALL {
            let (interleaved, effort) = model.run_interleaved(kernel, threads, seed);
            assert!(interleaved == expected, "{kernel:?}, seed {seed}");
            let threads = if seed % 4 == 0 { threads } else { 1 };
            assert!(model.run_on(kernel, threads, seed).0 == expected, "{kernel:?}, seed {seed}");
            rollbacks += effort.rollbacks;
        }
        let tasks = Partition::new(&model.graph, threads).tasks;
        clusters += tasks.iter().filter(|task| task.kind == TaskKind::Cluster).count();
        lost += expected.total.lost;
        timeouts +=
            expected.circuits.iter().flat_map(|c| &c.tcp).map(|tcp| tcp.timeouts).sum::<u64>();
    }
    assert!(clusters > 0 && rollbacks > 0 && lost > 0 && timeouts > 0, "the cases are too tame");
}

#[test]
fn kernels_agree_on_random_networks_with_cycles_and_ties() {
    check_random_networks(0..40);
}

#[test]
#[ignore = "runs 960 networks on every kernel"]
fn kernels_agree_on_many_random_networks() {
    check_random_networks(40..1000);
}

#[test]
fn kernels_agree_on_the_scenarios_with_more_threads_than_cores() {
    let crowd = 4 * std::thread::available_parallelism().map_or(1, usize::from);
    for &name in SCENARIOS {
        let model = scenario(name, if name.starts_with("ntn") { 0.008 } else { 0.04 });
        let expected = assert_matches_textbook(&model, 1);
        assert!(expected.total.deliveries.delays.count > 5_000, "{name}");
        for kernel in Kernel::ALL {
            for threads in [1, 2, crowd] {
                let (tally, effort) = model.run_on(kernel, threads, 1);
                assert!(tally == expected, "{name} on {kernel:?} with {threads} threads");
                assert_eq!(effort.threads > 1, threads > 1 && kernel != Kernel::EventList);
            }
        }
    }
}

#[test]
fn the_digest_sees_each_cells_flow_and_time() {
    let digest = |flows: &[&str]| {
        let text = super::one_link("rate = '155Mb/s'", flows);
        model(&text, 0.01).tally(1).total.deliveries.digest
    };
    let (slow, fast) =
        ("source = 'constant', rate = '1.1Mb/s'", "source = 'constant', rate = '7Mb/s'");
    assert_ne!(digest(&[slow, fast]), digest(&[fast, slow]));
    assert_ne!(digest(&[slow]), digest(&[&format!("{slow}, start = '0.001ns'")]));
}

#[test]
fn time_warp_rolls_back_and_frees_what_it_saved() {
    let model = scenario("chain", 0.4);
    let (tally, effort) = model.run_interleaved(Kernel::TimeWarp, 2, 1);
    assert!(tally == model.run_on(Kernel::EventList, 1, 1).0);
    assert!(effort.rollbacks > 100 && effort.anti_messages > 100, "{effort:?}");
    assert!(effort.events_undone >= effort.rollbacks);
    assert!((1..tally.cell_hops() / 20).contains(&effort.peak_saved_states), "{effort:?}");
}

#[test]
fn time_warp_stops_saving_at_its_limit_while_another_thread_stalls() {
    let model = scenario("ntn-3", 0.02);
    let mut turns = 0;
    let mut neglectful = |workers: usize| {
        turns += 1;
        usize::from(turns % 2_000 == 0 || (workers > 1 && turns > 20_000 && turns % 2 == 0))
            % workers
    };
    let (tally, effort) = model.run_paced(Kernel::TimeWarp, 2, 1, Pace::Scripted(&mut neglectful));
    assert!(tally == model.run_on(Kernel::Task, 1, 1).0);
    let limit = MOST_SAVED_STATES as u64;
    assert!((limit..=2 * limit + 1_000).contains(&effort.peak_saved_states), "{effort:?}");
}

#[test]
fn channels_do_not_grow_with_the_length_of_a_run() {
    for kernel in Kernel::ALL {
        let (tally, effort) = scenario("chain", 0.6).run_interleaved(kernel, 3, 1);
        assert!(
            (1..tally.cell_hops() / 20).contains(&effort.channel_capacity),
            "{kernel:?}: {effort:?}"
        );
    }
}

#[test]
fn a_checkpoint_stops_every_thread() {
    let model = scenario("wnet-2", 86_400.0);
    for kernel in Kernel::ALL {
        let processes = model.processes(1);
        let start = Start {
            graph: &model.graph,
            processes,
            end: model.end,
            threads: 3,
            cpu: Cpu::new(Simd::detect()),
        };
        let mut checkpoint = |reached| if reached > 10_000_000_000 { Err("stop") } else { Ok(()) };
        assert_eq!(kernel.run(start, Pace::Threads(&mut checkpoint)).err(), Some("stop"));
    }
}

#[test]
fn tasks_cover_the_graph_and_pipes_are_acyclic() {
    let random = (0..40).map(|seed| model(&random_network(seed), 1.0));
    let mut longest_pipe = 0;
    for model in SCENARIOS.iter().map(|name| scenario(name, 1.0)).chain(random) {
        for threads in [1, 2, 16] {
            let partition = Partition::new(&model.graph, threads);
            let everything: Vec<usize> = (0..model.graph.vertices.len()).collect();
            let in_tasks = partition.tasks.iter().flat_map(|task| task.members.clone()).collect();
            for mut vertices in [in_tasks, partition.placement.concat()] {
                vertices.sort_unstable();
                assert_eq!(vertices, everything);
            }
            for pipe in partition.tasks.iter().filter(|task| task.kind == TaskKind::Pipe) {
                longest_pipe = pipe.members.len().max(longest_pipe);
                for (at, &vertex) in pipe.members.iter().enumerate() {
                    assert!(
                        model.graph.successors(vertex).all(|to| !pipe.members[..at].contains(&to))
                    );
                }
            }
        }
    }
    assert!(longest_pipe > 2, "the cases are too tame");
}

#[test]
fn the_national_network_is_cut_only_at_its_backbone() {
    let AtmNetwork { graph, .. } = scenario("ntn-3", 1.0);
    let mut zones = vec![0; graph.vertices.len()];
    for task in Partition::new(&graph, 2).tasks {
        task.members.iter().for_each(|&vertex| zones[vertex] = task.zone);
    }
    assert_eq!(zones.iter().max(), Some(&4));
    for cut in graph.channels.iter().filter(|channel| zones[channel.from] != zones[channel.to]) {
        assert!(graph.vertices[cut.from].lookahead > 2_000_000_000);
    }
}
