//! Sweeps of the user's own program.

use std::collections::HashSet;
use std::os::unix::process::CommandExt;

use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::{Background, Site, wait_until};

/// A sweep that runs `script` with `sh`, where `$1` is n and `$2` the seed.
fn site(script: &str, keys: &str) -> Site {
    let site = Site::with(&format!("[command]\nrun = ['sh', 'p.sh', '{{n}}', '{{seed}}']\n{keys}"));
    site.write("p.sh", script);
    site
}

#[test]
fn arguments_pass_unchanged_and_paths_start_at_the_sweep_file() {
    let site = Site::new();
    site.install("p", r#"printf '{"arg": "%s", "n": %s, "data": "%s"}\n' "$1" "$2" "$(cat data)""#);
    site.write("my sweeps/data", "-1.50");
    site.write(
        "my sweeps/s.toml",
        "[command]\nrun = ['../../bin/p', '{word}', '{n}']\nn = 7\nword = ['$(id) ; * ~', '=1+1']",
    );
    site.ok("run 'my sweeps/s.toml'");
    assert_eq!(
        site.results("command"),
        "n,word,replications,replication,arg,n_printed,data\n\
         7,$(id) ; * ~,1,0,$(id) ; * ~,7,-1.50\n\
         7,'=1+1,1,0,'=1+1,7,-1.50\n"
    );
}

#[test]
fn every_call_is_made_once_and_the_jobs_do_not_change_the_results() {
    let script = "echo $1 $2 >> calls; echo part,seed; echo a,$2; echo b,$2";
    let calls = |site: &Site| {
        let calls = site.read("calls");
        assert_eq!(calls.lines().collect::<HashSet<_>>().len(), calls.lines().count(), "{calls}");
        calls.lines().count()
    };
    let grown = site(script, "n = '1..4'\nreplications = 2");
    grown.ok("calibrate s.toml --budget 2s");
    assert!(calls(&grown) > 0);
    grown.ok("run s.toml --jobs 3");
    assert_eq!(calls(&grown), 8);
    grown.write("s.toml", grown.read("s.toml").replace("1..4", "1..6").replace("= 2", "= 3"));
    grown.ok("run s.toml");
    assert_eq!(calls(&grown), 18);

    let at_once = site(script, "n = '1..6'\nreplications = 3");
    at_once.ok("run s.toml --jobs 1");
    assert_eq!(grown.results("command"), at_once.results("command"));
    assert_eq!(at_once.results("command").lines().count(), 1 + 2 * 18);
}

#[test]
fn a_failure_names_the_point_and_the_end_of_stderr_and_spares_the_rest() {
    for (fault, keys, message) in [
        ("exit 3", "", "exited with status 3"),
        ("kill -KILL $$", "", "was killed by SIGKILL"),
        ("exec sleep 600", "timeout = '1s'", "timed out after 1 s"),
        ("exec yes", "", "more than the limit of 16 MiB"),
        ("echo 1,2,3", "", "changed its columns"),
    ] {
        let script = format!("echo x; echo 1; [ $1 = 2 ] || exit 0; seq 5000 >&2; {fault}");
        let site = site(&script, &format!("n = '1..3'\n{keys}"));
        let ran = site.run("run s.toml").exits(1).says(message).says("n=2").says("5000");
        assert!(!ran.stderr.contains("\n    4000\n"), "{}", ran.stderr);
        assert_eq!(site.results("command").lines().count(), 3, "{fault}");
        assert!(site.read("results/s/report.html").contains(message));
    }
}

#[test]
fn columns_that_change_between_calls_are_reported() {
    let site = site(
        "if [ $1 = 1 ]; then echo y; echo fallback >&2; else echo x; fi; echo 1",
        "n = '1..4'",
    );
    let ran = site.run("run s.toml").exits(1).says("fallback");
    ran.says("n=1, replication 0: the columns changed: it printed `y`");
    assert_eq!(site.json("status s.toml")["complete"], false);
}

#[test]
fn the_dry_run_sees_what_setup_does() {
    let site = Site::with("[command]\nrun = ['p', '{n}']\nn = '1..2'\nreplications = 3\n[grid]\n");
    site.install("../work/p", "echo version; echo ${V:-login}");
    let setup =
        format!("setup = ['echo loaded', 'export V=module PATH={}:$PATH']", site.dir.display());
    site.write("broken.toml", site.read("s.toml") + "setup = ['exit 1']");
    site.write("s.toml", site.read("s.toml") + &setup);
    site.ok("run s.toml");
    assert_eq!(site.results("command").matches("module").count(), 6);
    site.run("plan broken.toml").exits(2).says("`setup` under [grid] fails");
}

#[test]
fn another_timeout_keeps_the_results_and_the_timings() {
    let site = site("echo x; echo $1", "n = '1..3'\ntimeout = '50s'");
    site.ok("run s.toml");
    let results = site.results("command");
    site.write("s.toml", site.read("s.toml").replace("50s", "90s"));
    site.ok("collect s.toml");
    assert_eq!(site.results("command"), results);
    site.write("s.toml", site.read("s.toml") + "\nreplications = 2\n[grid]\ncalibrate = 'grid'");
    site.ok("plan s.toml");
}

#[test]
fn a_program_killed_for_memory_gets_more() {
    let script = "[ -e ok-$1 ] || { touch ok-$1; echo x; echo 1; exit; }
                  [ -e jobs/s/round-2 ] || kill -KILL $$; echo x; echo 1";
    let site = site(script, "n = 1\nreplications = 2");
    site.ok("run s.toml");
    let memory = |round| {
        site.read(&format!("jobs/s/round-{round}/job-001.pbs"))
            .split_once("mem=")
            .unwrap()
            .1
            .split("mb")
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    assert!((1.9..2.1).contains(&(memory(2) / memory(1))), "{}, then {}", memory(1), memory(2));
}

#[test]
fn a_program_that_cannot_start_gets_a_remedy() {
    for (run, remedy) in [
        ("./missing", "relative paths start at"),
        ("./p.sh", "chmod +x"),
        ("p.sh", "write ./p.sh"),
        ("sh p.sh", "there is no shell"),
    ] {
        let site = site("", "");
        site.write("s.toml", format!("[command]\nrun = ['{run}']"));
        site.run("run s.toml").exits(2).says(remedy);
    }
}

/// Leaves a child, an orphan in a session of its own, and a child that ignores SIGTERM.
const FAMILY: &str = "sleep 600 & echo $! >> pids
(setsid sleep 600 & echo $! >> pids)
trap '' TERM; sleep 600 & echo $! >> pids
echo $$ >> pids; echo x; echo 1";

fn family(site: &Site) -> Vec<String> {
    let pids = std::fs::read_to_string(site.dir.join("pids")).unwrap_or_default();
    pids.lines().map(str::to_owned).collect()
}

fn is_running(pid: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
#[cfg(target_os = "linux")]
fn what_a_program_leaves_running_ends_with_its_call() {
    let site = site(FAMILY, "n = 1");
    site.ok("run s.toml");
    assert_eq!(family(&site).len(), 4);
    assert!(!family(&site).iter().any(|pid| is_running(pid)));
}

#[test]
#[cfg(target_os = "linux")]
fn no_descendant_outlives_a_worker_however_that_ends() {
    for signal in [Signal::KILL, Signal::TERM, Signal::INT] {
        let site = site(&format!("[ -e go ] || exit 1\n{FAMILY}; wait"), "n = 1");
        let scripts = site.plan("--jobs 1");
        site.write("go", "");
        let mut job = site.script(&scripts[0]);
        job.process_group(0);
        let job = Background::start(job);
        wait_until("the program starts", || family(&site).len() == 4);
        assert!(family(&site).iter().all(|pid| is_running(pid)));
        kill_process_group(Pid::from_child(&job.child), signal).unwrap();
        job.finish();
        wait_until("its family ends", || !family(&site).iter().any(|pid| is_running(pid)));
        site.run("collect s.toml").exits(1);
    }
}

/// A column of `timings.csv`, for the last timing at size `n`.
fn timing(site: &Site, n: &str, column: &str) -> f64 {
    let text = site.read("results/s/timings.csv");
    let mut rows = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let place = rows.next().unwrap().iter().position(|name| *name == column).unwrap();
    rows.rfind(|row| row[1] == n).unwrap()[place].parse().unwrap()
}

#[test]
fn cpu_time_is_the_grandchildrens_and_wall_time_includes_sleep() {
    let script = "if [ $1 = 1 ]; then sleep 0.5; else awk 'BEGIN { while (i++ < 5e6); }'; fi
                  times > times-$1; echo x; echo 1";
    let site = site(script, "n = [1, 2]");
    site.ok("run s.toml");
    assert!(timing(&site, "1", "wall_seconds") >= 0.5 && timing(&site, "1", "cpu_seconds") < 0.2);
    // The shell's own account, such as `0m0.25s 0m0.01s`, which it rounds to clock ticks.
    let account = site.read("times-2");
    let seconds = |time: &str| time[2..time.len() - 1].parse::<f64>().unwrap();
    let used: f64 = account.split_whitespace().map(seconds).sum();
    assert!(used > 0.0 && (used - 0.01..used + 0.2).contains(&timing(&site, "2", "cpu_seconds")));
}

#[test]
fn memory_is_measured_and_requested_from_its_curve() {
    const MIB: f64 = 1048576.0;
    let script = "[ $1 -le 64 ] && dd if=/dev/zero of=/dev/null bs=$(($1 << 20)) count=1 && echo x";
    let site = site(script, "n = [16, 24, 32, 48, 64]");
    site.ok("run s.toml");
    for n in [16.0, 64.0] {
        assert!((n..n + 12.0).contains(&(timing(&site, &n.to_string(), "peak_bytes") / MIB)));
    }
    // A size that fails when it is calibrated, so that only the curve can tell.
    site.write("s.toml", site.read("s.toml").replace("64]", "64, 1000]"));
    let script = std::fs::read_to_string(&site.plan("--jobs 1")[0]).unwrap();
    let asked: f64 =
        script.split_once("mem=").unwrap().1.split("mb").next().unwrap().parse().unwrap();
    // 1.25 times the prediction and 256 MiB, with up to twice that for the long extrapolation.
    assert!((1400.0..3200.0).contains(&asked), "{asked}");
}

/// Sleeping takes as long on a slow or busy machine, and the fit drops a stall as an outlier.
#[test]
#[ignore = "sleeps for over 20 seconds"]
fn programs_of_known_cost_get_their_exponents() {
    let check = |k: i32| {
        // From 0.3 s to 2.4 s, so that starting a process counts for little.
        let size = |step| (100.0 * 2f64.powf(f64::from(step) / f64::from(2 * k))) as u32;
        let sizes = Vec::from_iter((0..=6).map(size));
        let script = format!("sleep $(awk \"BEGIN {{ print 0.3 * ($1 / 100) ^ {k} }}\"); echo x");
        let site = site(&script, &format!("n = {sizes:?}\nreplications = 3"));
        site.ok("run s.toml --threads 1");
        let fit = site.json("fit results/s/timings.csv");
        let found = fit["k"].as_f64().unwrap();
        println!("n^{k}: k = {found:.3}");
        assert!((found / f64::from(k) - 1.0).abs() < 0.1, "n^{k}: {fit}");
    };
    std::thread::scope(|scope| {
        for k in [1, 2, 3, 5] {
            scope.spawn(move || check(k));
        }
    });
}
