//! `crossbar_load` against `islip_load`, and how its cost grows with the ports.

mod common;

use common::{Baseline, on_one_core, ours, side_by_side, wanted};
use xsweep_worker::{Settings, Simd};

const ROUNDS: usize = 9;

/// CPU seconds a slot, warm-up included.
fn seconds_a_slot(point: &str, slots: u64, simd: Simd) -> f64 {
    let mut settings = Settings::new(1, 1);
    settings.simd = simd;
    let point = format!("{point} slots={slots} warmup=0");
    ours("crossbar_load", &point, 1, &settings).1.cpu / slots as f64
}

fn against_baseline(simd: Simd) {
    const SLOTS: u64 = 300_000;
    let baseline = Baseline::build("islip_load");
    let [theirs, islip, pim] = on_one_core(|| {
        side_by_side(
            ROUNDS,
            [
                &mut || baseline.run(&format!("64 0.9 {SLOTS}")).1.cpu / SLOTS as f64,
                &mut || seconds_a_slot("ports=64 load=0.9 scheduler=islip", SLOTS, simd),
                &mut || seconds_a_slot("ports=64 load=0.6 scheduler=pim", SLOTS, simd),
            ],
        )
    });
    println!("64 ports, {simd:?}: islip_load takes {:.0} ns a slot", theirs * 1e9);
    println!("  iSLIP-1, load 0.9: {:.0} ns, {:.2}x as fast", islip * 1e9, theirs / islip);
    println!("  PIM-1, load 0.6:   {:.0} ns, {:.2}x iSLIP's time", pim * 1e9, pim / islip);
}

fn growth(point: &str) {
    const SIZES: [u64; 7] = [16, 32, 64, 128, 256, 512, 1024];
    let mut runs = SIZES.map(|ports| {
        let (point, slots) = (format!("ports={ports} {point}"), (10_000_000 / ports).max(60_000));
        move || seconds_a_slot(&point, slots, Simd::detect())
    });
    let seconds = side_by_side(3, runs.each_mut().map(|run| run as &mut dyn FnMut() -> f64));
    println!("{point}: ns a slot, its multiple of that at 64 ports, and what n² would give");
    for (ports, each) in SIZES.into_iter().zip(seconds) {
        let square = (ports as f64 / 64.0).powi(2);
        println!("{ports:>6} ports {:>8.0} {:>7.2} {square:>7.2}", each * 1e9, each / seconds[2]);
    }
}

fn schedulers() {
    println!("64 ports, uniform load 0.9: ns a slot");
    let iterative =
        ["pim", "islip", "rrm", "drrm", "ilqf", "qps"].map(|name| format!("{name} iterations=4"));
    let others = ["wavefront", "max-size", "max-weight", "serena", "fifo", "output-queued"];
    for scheduler in iterative.into_iter().chain(others.map(String::from)) {
        let point = format!("ports=64 load=0.9 scheduler={scheduler}");
        let [seconds] = side_by_side(5, [&mut || seconds_a_slot(&point, 50_000, Simd::detect())]);
        println!("{scheduler:>20} {:>8.0}", seconds * 1e9);
    }
}

fn main() {
    Simd::levels().filter(|simd| wanted(&format!("baseline {simd:?}"))).for_each(against_baseline);
    for point in ["scheduler=islip load=0.9", "scheduler=pim load=0.6"] {
        if wanted(&format!("growth {point}")) {
            growth(point);
        }
    }
    if wanted("schedulers") {
        schedulers();
    }
}
