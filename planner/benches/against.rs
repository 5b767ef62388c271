//! This build beside another `xsweep`, whose path is the first argument. Further ones pick cases.

#[path = "../../worker/benches/common/mod.rs"]
mod common;

use std::collections::BTreeSet;
use std::process::Command;

use common::{median, on_one_core, time, ungrouped_chain};

const ROUNDS: usize = 7;

/// A name, and its arguments to `sim`.
type Case = (String, String);

fn loads() -> Vec<Case> {
    let case = |scheduler, iterations, ports: u32, load, slots: u32| {
        let switch = format!("--scheduler {scheduler} --iterations {iterations} --ports {ports}");
        (
            format!("load, {scheduler}-{iterations}, {ports} ports"),
            format!("crossbar-load {switch} --load {load} --slots {slots} --warmup 0"),
        )
    };
    let mut cases = Vec::new();
    for (scheduler, load) in [("islip", 0.9), ("pim", 0.6)] {
        let slots = |ports: u32| (24_000_000 / ports).max(100_000);
        let sizes = [16, 32, 64, 128, 256, 512, 1024];
        cases.extend(sizes.map(|ports| case(scheduler, 1, ports, load, slots(ports))));
    }
    cases.push(case("qps", 4, 64, 0.9, 100_000));
    cases.push(case("ilqf", 4, 64, 0.9, 150_000));
    cases.push(case("max-weight", 1, 64, 0.9, 40_000));
    cases.push(case("max-weight", 1, 256, 0.9, 3000));
    cases
}

fn drains() -> Vec<Case> {
    let case = |scheduler, iterations, traffic, ports: u32, work: u32| {
        let switch = format!("--scheduler {scheduler} --iterations {iterations} --ports {ports}");
        let count = (work / (ports * ports)).max(1);
        (
            format!("drain, {scheduler}-{iterations}, {traffic}, {ports} ports"),
            format!(
                "crossbar-drain {switch} --traffic {traffic} --scale 10 --replications {count}"
            ),
        )
    };
    let mut cases =
        Vec::from([100, 1000].map(|ports| case("pim", 1, "hotspot", ports, 10_000_000)));
    for ports in [64, 200] {
        cases.extend([2, 4].map(|iterations| case("pim", iterations, "hotspot", ports, 1_500_000)));
        cases.push(case("pim", 1, "uniform", ports, 4_000_000));
        let quick = ["islip", "drrm", "wavefront", "max-size", "serena"];
        cases.extend(quick.map(|scheduler| case(scheduler, 1, "hotspot", ports, 4_000_000)));
        let slow = ["rrm", "ilqf", "qps", "max-weight"];
        cases.extend(slow.map(|scheduler| case(scheduler, 1, "hotspot", ports, 8_000_000 / ports)));
    }
    cases
}

fn multiplexers() -> Vec<Case> {
    let case = |name: String, sources: String| {
        (format!("mux, {name}"), format!("atm-mux {sources} --buffer 100 --cells 3e7"))
    };
    let mut cases = Vec::new();
    for (sources, gap) in [(6, 2.5), (24, 10.0)] {
        for family in ["constant", "uniform", "erlang", "hyperexponential", "lognormal", "pareto"] {
            let [on, off, gap] = [100.0, 200.0, gap].map(|mean| common::period(family, mean));
            let flags = format!("--sources {sources} --on {on} --off {off} --gap {gap}");
            cases.push(case(format!("{sources} sources, {family}"), flags));
        }
    }
    let others = [
        ("voice", "--sources 1000 --on 17000 --off 31000 --gap const(400)"),
        ("slotted", "--sources 24 --on 100 --off 200 --gap 10 --time slotted"),
    ];
    cases.extend(others.map(|(name, flags)| case(name.into(), flags.into())));
    cases
}

fn networks() -> [Case; 3] {
    let flows = format!("--network {} --duration 8s", ungrouped_chain().display());
    [
        ("ntn-3", "--scenario ntn-3 --duration 500ms"),
        ("chain", "--scenario chain --duration 10s"),
        ("chain, a flow a source", &flows),
    ]
    .map(|(name, flags)| (format!("network, {name}"), format!("atm-network {flags}")))
}

/// The CPU seconds of a run, and each column of its first row.
fn run(program: &str, arguments: &str) -> (f64, Vec<(String, String)>) {
    let mut command = Command::new(program);
    command.args(["--threads", "1", "sim"]).args(arguments.split(' '));
    let (output, timing) = time(|| command.output());
    let output = output.unwrap_or_else(|error| panic!("{program}: {error}"));
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{program} {arguments}: {messages}");
    let mut table = csv::Reader::from_reader(&output.stdout[..]);
    let (names, row) = (table.headers().expect("CSV").clone(), table.records().flatten().next());
    let cells =
        names.iter().zip(row.iter().flatten()).map(|(name, cell)| (name.into(), cell.into()));
    (timing.cpu, cells.collect())
}

fn compare(other: &str, (name, arguments): &Case) {
    let (mut ratios, mut differing) = (Vec::new(), BTreeSet::new());
    for _ in 0..ROUNDS {
        let [theirs, ours] =
            [other, env!("CARGO_BIN_EXE_xsweep")].map(|program| run(program, arguments));
        let differs = |(name, cell): &(String, String)| {
            ours.1.iter().any(|own| own.0 == *name && own.1 != *cell)
        };
        differing.extend(theirs.1.into_iter().filter(differs).map(|(name, _)| name));
        ratios.push(theirs.0 / ours.0);
    }
    let remark =
        if differing.is_empty() { String::new() } else { format!("; differs in {differing:?}") };
    println!("{name:<42} {:.2}x as fast{remark}", median(ratios));
}

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let Some((other, filters)) = words.split_first() else {
        return println!("usage: cargo bench --bench against -- /path/to/another/xsweep [CASE...]");
    };
    for case in [loads(), drains(), multiplexers(), networks().into()].concat() {
        if filters.is_empty() || filters.iter().any(|filter| case.0.contains(filter)) {
            on_one_core(|| compare(other, &case));
        }
    }
}
