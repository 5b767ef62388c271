//! The multiplexer against `mux_heap`, its engines against each other, and the rare estimator.

mod common;

use common::{Baseline, ours, period, side_by_side, wanted};
use xsweep_worker::{Settings, Simd};

const ROUNDS: usize = 5;
const THREAD_ROUNDS: usize = 9;
const BASELINE_CELLS: f64 = 5e6;
/// Sources and the gap that gives them a load of 0.8.
const SIZES: [(u32, f64); 2] = [(6, 2.5), (24, 10.0)];

/// Nanoseconds a cell: of CPU time on one thread, and of wall time where threads are compared.
fn cpu_nanos(keys: &str, cells: f64, settings: &Settings) -> f64 {
    ours("atm_mux", &format!("{keys} cells={cells}"), 1, settings).1.cpu / cells * 1e9
}

fn wall_nanos(keys: &str, cells: f64, threads: usize) -> f64 {
    ours("atm_mux", &format!("{keys} cells={cells}"), 1, &Settings::new(1, threads)).1.wall / cells
        * 1e9
}

fn main() {
    against_the_baseline();
    threads();
    prefix();
    rare();
}

fn against_the_baseline() {
    let baseline = Baseline::build("mux_heap");
    for (sources, gap) in SIZES {
        let compare = |case: String, periods: &str, cells, settings: &Settings| {
            if !wanted(&case) {
                return;
            }
            let arguments = format!("{sources} 100 200 {gap} 100 {BASELINE_CELLS}");
            let keys = format!("sources={sources} {periods} buffer=100");
            let [theirs, tuned] = side_by_side(
                ROUNDS,
                [&mut || baseline.run(&arguments).1.cpu / BASELINE_CELLS * 1e9, &mut || {
                    cpu_nanos(&keys, cells, settings)
                }],
            );
            println!(
                "{case:<40} {tuned:>5.2} ns a cell, mux_heap {theirs:>5.2}: {:.2}x",
                theirs / tuned
            );
        };
        let mut settings = Settings::new(1, 1);
        for simd in Simd::levels() {
            settings.simd = simd;
            let periods = format!("on=100 off=200 gap={gap}");
            compare(format!("markov, {sources} sources, {simd:?}"), &periods, 5e7, &settings);
        }
        for family in ["constant", "uniform", "erlang", "hyperexponential", "lognormal", "pareto"] {
            let [on, off, gap] = [100.0, 200.0, gap].map(|mean| period(family, mean));
            let periods = format!("on={on} off={off} gap={gap}");
            compare(
                format!("general, {sources} sources, {family}"),
                &periods,
                1e7,
                &Settings::new(1, 1),
            );
        }
    }
}

/// One sample path, with buffers that lose about 1% of cells.
fn threads() {
    for (case, keys, cells) in [
        ("6 sources", "sources=6 on=100 off=200 gap=2.5 buffer=165", 1e8),
        ("24 sources", "sources=24 on=100 off=200 gap=10 buffer=31", 1e8),
        ("6 sources, buffer 5000", "sources=6 on=3100 off=6200 gap=2.5 buffer=5000", 1e8),
        ("24 Erlang sources", "sources=24 on=100 off=200 gap=erlang(10,4) buffer=22", 2e7),
    ] {
        if wanted(&format!("threads, {case}")) {
            // Two separate replications share nothing, so they show what the machine allows.
            let apart = || {
                ours("atm_mux", &format!("{keys} cells={}", cells / 2.0), 2, &Settings::new(1, 2))
                    .1
                    .wall
            };
            let [one, two, apart] = side_by_side(
                THREAD_ROUNDS,
                [
                    &mut || wall_nanos(keys, cells, 1),
                    &mut || wall_nanos(keys, cells, 2),
                    &mut || apart() / cells * 1e9,
                ],
            );
            let (row, _) = ours("atm_mux", keys, 1, &Settings::new(1, 1));
            let loss = row.number("loss").unwrap_or(0.0);
            println!(
                "threads, {case:<24} loss {loss:.4}: {one:.2} ns a cell, {two:.2} on two: {:.2}x (two replications: {:.2}x)",
                one / two,
                one / apart
            );
        }
    }
}

/// The paper's buffers. Its sources are merged, which here takes a gap that is not plainly exponential.
fn prefix() {
    for (sources, gap) in SIZES {
        for (kind, gap, cells) in
            [("one stream", format!("{gap}"), 1e7), ("merged", format!("erlang({gap},1)"), 5e6)]
        {
            for buffer in [500, 1000, 5000, 10_000, 50_000] {
                let case = format!("prefix, {sources} sources, {kind}, buffer {buffer}");
                if !wanted(&case) {
                    continue;
                }
                let keys = format!("sources={sources} on=100 off=200 gap={gap} buffer={buffer}");
                let time = |engine, threads| {
                    wall_nanos(&format!("{keys} engine={engine}"), cells, threads)
                };
                let [sequential, one, two] = side_by_side(
                    5,
                    [&mut || time("sequential", 1), &mut || time("prefix", 1), &mut || {
                        time("prefix", 2)
                    }],
                );
                println!(
                    "{case:<46} ns a cell: sequential {sequential:.1}, prefix {one:.1}, on two threads {two:.1}"
                );
            }
        }
    }
}

fn rare() {
    for (keys, exact) in [
        ("sources=1 off=0 gap=1.25 buffer=50", 1.175_540_101e-10),
        ("sources=6 on=20 off=40 gap=2.5 buffer=350", 5.374_010_055e-10),
        ("sources=24 on=100 off=200 gap=10 buffer=500", 6.078_027_296e-12),
    ] {
        if wanted(&format!("rare, {keys}")) {
            let run =
                || ours("atm_mux", &format!("{keys} estimator=rare"), 1, &Settings::new(1, 1));
            let ((row, _), [seconds]) = (run(), side_by_side(3, [&mut || run().1.cpu]));
            let [loss, width] =
                ["loss", "loss_ci95"].map(|column| row.number(column).unwrap_or(f64::NAN));
            println!(
                "rare, {keys:<44} {loss:.3e} ± {:.1}% (exact {exact:.3e}) in {:.2} s",
                100.0 * width / loss,
                seconds
            );
        }
    }
}
