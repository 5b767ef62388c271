//! This build beside another `xsweep`, whose path is the first argument. Further ones pick cases.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

const ROUNDS: usize = 5;
const VOICE: &str = "--sources 1000 --on 17000 --off 31000 --gap const(400) --buffer 100";

/// Each name, and its arguments to `sim`. Each takes some tenths of a second.
fn cases() -> Vec<(String, String)> {
    let mut cases = Vec::new();
    let mut load = |scheduler: &str, ports: u32, iterations: u32, slots: u32| {
        let flags = format!("--scheduler {scheduler} --ports {ports} --iterations {iterations}");
        // Just below what the scheduler can carry.
        let load = if scheduler == "pim" {
            0.6
        } else if scheduler == "qps" {
            0.75
        } else {
            0.9
        };
        let name = format!("load, {scheduler}-{iterations}, {ports} ports");
        cases.push((
            name,
            format!("crossbar-load {flags} --load {load} --slots {slots} --warmup 0"),
        ));
    };
    for (scheduler, ports) in ["islip", "pim"]
        .into_iter()
        .flat_map(|one| [16, 64, 128, 256, 512, 1024].map(|ports| (one, ports)))
    {
        load(scheduler, ports, 1, 32_000_000 / ports);
    }
    load("qps", 64, 4, 100_000);
    load("ilqf", 64, 4, 200_000);
    load("max-weight", 64, 1, 40_000);
    load("max-weight", 256, 1, 5000);
    let others = [
        ("drain, pim-1, 100 ports", "crossbar-drain --ports 100 --replications 4000".to_owned()),
        ("drain, pim-1, 1000 ports", "crossbar-drain --ports 1000 --replications 60".to_owned()),
        ("drain, pim-3, 100 ports", "crossbar-drain --ports 100 --iterations 3 --replications 500".to_owned()),
        ("drain, islip, uniform", "crossbar-drain --ports 64 --scheduler islip --traffic uniform --scale 100 --replications 600".to_owned()),
        ("mux, erlang gaps", "atm-mux --sources 24 --on 100 --off 200 --gap erlang(10,2) --buffer 100 --cells 3e7".to_owned()),
        ("mux, voice", format!("atm-mux {VOICE} --cells 3e7")),
        ("network, ntn-3", "atm-network --scenario ntn-3 --duration 500ms".to_owned()),
    ];
    cases.extend(others.map(|(name, arguments)| (name.to_owned(), arguments)));
    cases
}

/// The CPU seconds of all finished children, in clock ticks of 10 ms.
fn children_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/self/stat").expect("Linux");
    let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ').skip(13).take(2);
    fields.map(|ticks| ticks.parse::<f64>().expect("a count") / 100.0).sum()
}

fn run(program: &str, arguments: &str) -> (f64, Vec<(String, String)>) {
    let (mut command, before) = (Command::new(program), children_seconds());
    command.args(["--threads", "1", "sim"]).args(arguments.split(' ')).stderr(Stdio::piped());
    let output = command.output().unwrap_or_else(|error| panic!("{program}: {error}"));
    assert!(
        output.status.success(),
        "{program} {arguments}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let (seconds, mut table) =
        (children_seconds() - before, csv::Reader::from_reader(&output.stdout[..]));
    let (names, row) = (table.headers().expect("CSV").clone(), table.records().flatten().next());
    let cells =
        names.iter().zip(row.iter().flatten()).map(|(name, cell)| (name.into(), cell.into()));
    (seconds, cells.collect())
}

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let Some((other, filters)) = words.split_first() else {
        return println!("usage: cargo bench --bench against -- /path/to/another/xsweep [CASE...]");
    };
    for (name, arguments) in cases() {
        if !filters.is_empty() && !filters.iter().any(|filter| name.contains(filter)) {
            continue;
        }
        let (mut times, mut differing) = ([Vec::new(), Vec::new()], BTreeSet::new());
        for _ in 0..ROUNDS {
            let [theirs, ours] =
                [other, env!("CARGO_BIN_EXE_xsweep")].map(|program| run(program, &arguments));
            let differs = |(name, cell): &(String, String)| {
                ours.1.iter().any(|own| own.0 == *name && own.1 != *cell)
            };
            differing.extend(theirs.1.into_iter().filter(differs).map(|(name, _)| name));
            times[0].push(theirs.0);
            times[1].push(ours.0);
        }
        let [theirs, ours] = times.map(|mut times| {
            times.sort_by(f64::total_cmp);
            times[ROUNDS / 2]
        });
        let remark = if differing.is_empty() {
            String::new()
        } else {
            format!("; differs in {differing:?}")
        };
        println!("{name:<32} other {theirs:.2} s, this {ours:.2} s: {:.2}x{remark}", theirs / ours);
    }
}
