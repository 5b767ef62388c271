//! Real job scripts side by side, with and without helping each other.

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{fs, thread};

use serde_json::Value;

const JOBS: usize = 8;
const CALLS: usize = 800;
const SLEEP: f64 = 0.1;
const TRIALS: usize = 5;

/// A folder with a planned sweep.
struct Planned(tempfile::TempDir);

impl Planned {
    fn new(sweep: &str, shares: bool, jobs: usize) -> Self {
        let folder = Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        let text = format!("{sweep}\n[grid]\nsystem = 'pbs'\nshare_work = {shares}");
        fs::write(folder.0.path().join("s.toml"), text).unwrap();
        folder.shell(&format!(
            "xsweep calibrate s.toml --budget 0.3s; xsweep plan s.toml --jobs {jobs}"
        ));
        folder
    }

    fn shell(&self, script: &str) -> String {
        let programs = Path::new(env!("CARGO_BIN_EXE_xsweep")).parent().unwrap();
        let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
        let mut bash = Command::new("bash");
        let output =
            bash.args(["-ec", script]).current_dir(&self.0).env("PATH", path).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Starts all scripts at once, the first with this `SLEEP`, and gives the seconds to the last end.
    fn elapsed(&self, first_sleep: f64, meanwhile: &str) -> f64 {
        let begun = Instant::now();
        self.shell(&format!(
            "scripts=(jobs/s/round-1/job-*.pbs)
            SLEEP={first_sleep} bash ${{scripts[0]}} & first=$!
            for script in ${{scripts[@]:1}}; do bash $script & done
            {meanwhile}
            wait"
        ));
        begun.elapsed().as_secs_f64()
    }

    /// The CPU seconds of all scripts, and of collecting. `&` runs them at once, and `;` in turn.
    fn cpu_seconds(&self, between: char) -> f64 {
        let all =
            format!("for script in jobs/s/round-1/job-*.pbs; do bash $script {between} done; wait");
        let times = self.shell(&format!(
            "taskset -pc 0 $$ >/dev/null; {all}; xsweep collect s.toml >/dev/null; LC_ALL=C; times"
        ));
        let seconds = |time: &str| {
            let (minutes, seconds) = time.trim_end_matches('s').split_once('m').unwrap();
            60.0 * minutes.parse::<f64>().unwrap() + seconds.parse::<f64>().unwrap()
        };
        times.split_whitespace().map(seconds).sum()
    }

    /// How many calls were begun twice, and how many are not saved.
    fn repeated_and_missing(&self) -> (usize, usize) {
        let calls = fs::read_to_string(self.0.path().join("calls")).unwrap();
        let status: Value =
            serde_json::from_str(&self.shell("xsweep status s.toml --json")).unwrap();
        let repeated = calls.lines().count() - calls.lines().collect::<HashSet<_>>().len();
        (repeated, ((1.0 - status["done"].as_f64().unwrap()) * CALLS as f64).round() as usize)
    }
}

fn sleeping_calls(shares: bool) -> Planned {
    let call = format!("echo {{seed}} >>calls; sleep ${{SLEEP:-{SLEEP}}}; echo x; echo 1");
    Planned::new(
        &format!("[command]\nrun = ['sh', '-c', '{call}']\nreplications = {CALLS}"),
        shares,
        JOBS,
    )
}

/// The two run at the same time on one core, so that a drifting host treats them alike.
fn compare_cpu(name: &str, between: char, pair: impl Fn() -> [Planned; 2]) {
    let trial = |_| {
        let [ours, theirs] = pair();
        thread::scope(|scope| {
            let theirs = scope.spawn(|| theirs.cpu_seconds(between));
            100.0 * (ours.cpu_seconds(between) / theirs.join().unwrap() - 1.0)
        })
    };
    let mut extra: Vec<_> = (0..TRIALS).map(trial).collect();
    extra.sort_by(f64::total_cmp);
    println!("{name}: {:+.2}% CPU time, the median of {extra:+.2?}", extra[TRIALS / 2]);
}

fn main() {
    for shares in [false, true] {
        let slow = sleeping_calls(shares);
        let ideal = CALLS as f64 * SLEEP / (JOBS as f64 - 0.75);
        let ratio = slow.elapsed(4.0 * SLEEP, "") / ideal;
        let (repeated, missing) = slow.repeated_and_missing();
        println!("share_work = {shares}");
        println!("  one 4× slower: {ratio:.3}× the ideal, {repeated} calls twice, {missing} left");
        let killed = sleeping_calls(shares);
        killed.elapsed(SLEEP, "sleep 2; kill -KILL $first");
        let (repeated, missing) = killed.repeated_and_missing();
        println!("  one killed after 2 s: {repeated} calls twice, {missing} left");
    }
    let drain = "[crossbar_drain]\nports = '2..100'\nscale = 10\nreplications = 1000";
    compare_cpu("Equal nodes, against share_work = false", '&', || {
        [true, false].map(|shares| Planned::new(drain, shares, JOBS))
    });
    let path = "[atm_mux]\nsources = 24\non = 100\noff = 200\ngap = 10\nbuffer = 200\ncells = 1e9";
    compare_cpu("One path in 8 jobs, against one job", ';', || {
        [JOBS, 1].map(|jobs| Planned::new(path, true, jobs))
    });
}
