//! The network kernels against `mux_heap`, each other, and ns-3 if it is installed.

mod common;

use std::path::{Path, PathBuf};
use std::process::Command;

use common::{
    Baseline, Timing, median, ours, scratch, side_by_side, time, ungrouped_chain, wanted,
};
use xsweep_worker::{Settings, student_t95};

const ROUNDS: usize = 5;
const KERNELS: [&str; 4] = ["event-list", "conservative", "task", "time-warp"];
/// Each with the simulated seconds that make about three million cell-hops.
const BENCHMARKS: [(&str, f64); 5] =
    [("wnet-1", 1.5), ("wnet-2", 1.0), ("ntn-1", 0.15), ("ntn-2", 0.1), ("ntn-3", 0.06)];

/// The cell-hops of one replication, and what they took.
fn run(point: &str, threads: usize) -> (f64, Timing) {
    let (row, timing) = ours("atm_network", point, 1, &Settings::new(1, threads));
    (row.number("cell_hops").expect("a count"), timing)
}

fn cpu_nanos_a_hop(point: &str) -> f64 {
    let (hops, timing) = run(point, 1);
    timing.cpu / hops * 1e9
}

fn wall_nanos_a_hop(point: &str, threads: usize) -> f64 {
    let (hops, timing) = run(point, threads);
    timing.wall / hops * 1e9
}

fn against_mux_heap() {
    let baseline = Baseline::build("mux_heap");
    let ungrouped = format!("network={} duration=5s", ungrouped_chain().display());
    let [theirs, grouped, ungrouped] = side_by_side(
        ROUNDS,
        [
            &mut || baseline.run("6 100 200 2.5 100 1e7").1.cpu / 1e7 * 1e9,
            &mut || cpu_nanos_a_hop("scenario=chain duration=10s"),
            &mut || cpu_nanos_a_hop(&ungrouped),
        ],
    );
    println!("chain on `task`, one thread: cell-hops for each cell of mux_heap ({theirs:.1} ns)");
    println!("  as built in       {:.2} ({grouped:.1} ns a hop)", theirs / grouped);
    println!("  as 66 flows       {:.2} ({ungrouped:.1} ns a hop)", theirs / ungrouped);
}

fn headline() {
    let point = |kernel| format!("scenario=ntn-3 duration=400ms kernel={kernel}");
    let task = point("task");
    // Two runs that share nothing show the most that a second thread can give on this machine.
    let mut unshared = || {
        std::thread::scope(|scope| {
            let other = scope.spawn(|| wall_nanos_a_hop(&task, 1));
            wall_nanos_a_hop(&task, 1).max(other.join().expect("a finished run")) / 2.0
        })
    };
    let [list, one, two, apart] = side_by_side(
        7,
        [
            &mut || wall_nanos_a_hop(&point("event-list"), 1),
            &mut || wall_nanos_a_hop(&task, 1),
            &mut || wall_nanos_a_hop(&task, 2),
            &mut unshared,
        ],
    );
    println!("ntn-3, ns a hop: event-list {list:.1}, task {one:.1}, task on two threads {two:.1}");
    println!("  task is {:.2}x event-list, and {:.2}x again on two threads", list / one, one / two);
    println!("  two independent runs at once give {:.2}x", one / apart);
}

/// A row of the table: millions of cell-hops a second of wall time.
fn table_row(name: &str, seconds: f64) {
    print!("| `{name}` |");
    for kernel in KERNELS {
        // The batching kernels get a longer run, so that setting up counts as little for them.
        let seconds =
            if matches!(kernel, "task" | "conservative") { 5.0 * seconds } else { seconds };
        let point = format!("scenario={name} duration={seconds} kernel={kernel}");
        let [one, two] = side_by_side(
            3,
            [&mut || wall_nanos_a_hop(&point, 1), &mut || wall_nanos_a_hop(&point, 2)],
        );
        print!(" {:.1} | {:.1} |", 1e3 / one, 1e3 / two);
    }
    println!();
}

fn build_ns3() -> Result<PathBuf, String> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/baselines/ns3_chain.cc");
    let program = scratch("ns3_chain");
    let mut compiler = Command::new("g++");
    compiler.args(["-std=c++17", "-O3", "-march=native", "-o"]).arg(&program).arg(source);
    compiler.args(["-lns3-core", "-lns3-network", "-lns3-point-to-point"]);
    let output = compiler.output().map_err(|error| error.to_string())?;
    if output.status.success() {
        return Ok(program);
    }
    let messages = String::from_utf8_lossy(&output.stderr);
    Err(messages.lines().find(|line| line.contains("error")).unwrap_or_default().to_owned())
}

/// The mean of some runs, and the half-width of its 95% interval.
fn interval(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, student_t95(values.len() as u64 - 1) * (variance / count).sqrt())
}

fn against_ns3() {
    const RUNS: u64 = 32;
    let program = match build_ns3() {
        Ok(program) => program,
        Err(why) => return println!("ns-3 skipped: it needs g++ and Debian's libns3-dev ({why})"),
    };
    let (mut nanos, mut losses, mut delays) = (Vec::new(), Vec::new(), Vec::new());
    let mut our_nanos = Vec::new();
    for number in 1..=RUNS {
        let mut command = Command::new(&program);
        let (output, timing) = time(|| command.args(["0.4", &number.to_string()]).output());
        let text = String::from_utf8(output.expect("ns-3 starts").stdout).expect("text");
        let numbers: Vec<f64> = text.split_whitespace().flat_map(str::parse).collect();
        let [hops, loss, delay] = numbers[..] else { panic!("ns-3 printed `{text}`") };
        nanos.push(timing.cpu / hops * 1e9);
        losses.push(loss);
        delays.push(delay);
        our_nanos.push(cpu_nanos_a_hop("scenario=chain duration=4s"));
    }
    let (theirs, tuned) = (median(nanos), median(our_nanos));
    println!("chain: ns-3 takes {theirs:.0} ns a hop, {:.0}x as long as `task`", theirs / tuned);
    let (row, _) = ours("atm_network", "scenario=chain duration=0.4s", 100, &Settings::new(1, 1));
    for (column, values) in [("loss", losses), ("mean_delay", delays)] {
        let (theirs, their_ci95) = interval(&values);
        let [value, ci95] =
            [column, &format!("{column}_ci95")].map(|name| row.number(name).expect("a number"));
        println!(
            "  {column}: {value:.4e} ± {ci95:.1e}, and in ns-3 {theirs:.4e} ± {their_ci95:.1e}"
        );
        assert!((value - theirs).abs() < 2.0 * ci95.hypot(their_ci95), "{column} disagrees");
    }
}

fn main() {
    if wanted("mux_heap") {
        against_mux_heap();
    }
    if wanted("headline") {
        headline();
    }
    let rows = BENCHMARKS.iter().filter(|(name, _)| wanted(&format!("table {name}")));
    for (index, &(name, seconds)) in rows.enumerate() {
        if index == 0 {
            println!("million cell-hops a second on 1 and 2 threads of {}", KERNELS.join(", "));
        }
        table_row(name, seconds);
    }
    if wanted("ns-3") {
        against_ns3();
    }
}
