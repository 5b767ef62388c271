//! What the benchmarks share: building a C baseline, and timing it beside our code.
#![allow(dead_code, reason = "each benchmark uses a part")]

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use xsweep_worker::{Point, Row, Settings, scenario_text, simulate};

/// What one run took, in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub(crate) cpu: f64,
    pub(crate) wall: f64,
}

/// Whether a case is asked for: every case is, unless arguments name parts of some.
pub(crate) fn wanted(case: &str) -> bool {
    let filters: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    filters.is_empty() || filters.iter().any(|filter| case.contains(filter.as_str()))
}

/// Times `work`, with the CPU time of all threads and finished children.
pub(crate) fn time<T>(work: impl FnOnce() -> T) -> (T, Timing) {
    let (started, cpu_before) = (Instant::now(), cpu_seconds());
    let outcome = work();
    (outcome, Timing { wall: started.elapsed().as_secs_f64(), cpu: cpu_seconds() - cpu_before })
}

#[expect(unsafe_code, reason = "no safe wrapper reports the CPU time of children")]
fn cpu_seconds() -> f64 {
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 * 1e-6;
    let used = |who| {
        // SAFETY: zeroes are a valid `rusage`, and `getrusage` writes only to it.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(who, &mut usage);
            usage
        };
        seconds(usage.ru_utime) + seconds(usage.ru_stime)
    };
    used(libc::RUSAGE_SELF) + used(libc::RUSAGE_CHILDREN)
}

/// Times a point such as `("crossbar_drain", "ports=8")`, and gives its first row.
pub(crate) fn ours(model: &str, point: &str, count: u64, settings: &Settings) -> (Row, Timing) {
    let point = Point::parse(model, point).expect("a valid point");
    let (tally, timing) = time(|| simulate(&point, count, settings).expect("a finished run"));
    (point.rows(None, count, &tally).expect("rows").remove(0), timing)
}

pub(crate) fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

/// The chain with a flow for each of its 66 sources, instead of one for each group of six.
pub(crate) fn ungrouped_chain() -> PathBuf {
    let ungroup = |line: &str| -> Vec<String> {
        let copy = |index| line.replace("name = \"", &format!("name = \"{index}-"));
        if line.contains("sources = 6") {
            (0..6).map(|index| copy(index).replace("sources = 6", "sources = 1")).collect()
        } else {
            vec![line.to_owned()]
        }
    };
    let lines: Vec<_> =
        scenario_text("chain").expect("built in").lines().flat_map(ungroup).collect();
    let path = scratch("ungrouped-chain.toml");
    std::fs::write(&path, lines.join("\n")).expect("a writable folder");
    path
}

/// A distribution of `atm_mux` with this mean.
pub(crate) fn period(family: &str, mean: f64) -> String {
    match family {
        "constant" => format!("constant({mean})"),
        "uniform" => format!("uniform(0,{})", 2.0 * mean),
        "erlang" => format!("erlang({mean},4)"),
        _ => format!("{family}({mean},1.5)"),
    }
}

/// A program of `benches/baselines`, built for this processor.
pub(crate) struct Baseline(PathBuf);

impl Baseline {
    pub(crate) fn build(name: &str) -> Self {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/baselines");
        let program = scratch(name);
        let mut gcc = Command::new("gcc");
        gcc.args(["-O3", "-march=native", "-o"]).arg(&program);
        let status = gcc.arg(folder.join(format!("{name}.c"))).arg("-lm").status();
        assert!(status.is_ok_and(|status| status.success()), "building {name}.c needs gcc");
        Self(program)
    }

    /// Times it on space-separated arguments, and gives what it printed.
    pub(crate) fn run(&self, arguments: &str) -> (String, Timing) {
        let mut command = Command::new(&self.0);
        command.args(arguments.split_whitespace()).stderr(Stdio::inherit());
        let (output, timing) = time(|| command.output().expect("the baseline starts"));
        assert!(output.status.success(), "the baseline failed on `{arguments}`");
        (String::from_utf8_lossy(&output.stdout).trim().to_owned(), timing)
    }
}

/// Runs the contenders in turn, `rounds` times over, and gives the median seconds of each.
pub(crate) fn side_by_side<const N: usize>(
    rounds: usize,
    mut contenders: [&mut dyn FnMut() -> f64; N],
) -> [f64; N] {
    let mut seconds = [const { Vec::new() }; N];
    for _ in 0..rounds {
        contenders.iter_mut().zip(&mut seconds).for_each(|(run, all)| all.push(run()));
    }
    seconds.map(median)
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Keeps `work`, with the threads and programs that it starts, on one core. Virtual cores differ
/// in speed from moment to moment, so two contenders have to share one.
#[expect(unsafe_code, reason = "the affinity calls have no safe wrapper among our dependencies")]
pub(crate) fn on_one_core<T>(work: impl FnOnce() -> T) -> T {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: zeroes are a valid, empty set, and each call is given a whole set and its size.
    unsafe {
        let (mut all, mut one) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sched_getaffinity(0, size, &mut all);
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut one);
        libc::sched_setaffinity(0, size, &one);
        let outcome = work();
        libc::sched_setaffinity(0, size, &all);
        outcome
    }
}
