//! What a sweep spends and says when calls of its program fail.

use crate::cluster::Cluster;
use crate::support::Site;

const FAILURES: &str = "results/s/command.failures.csv";

fn sweep(script: &str, keys: &str) -> String {
    format!("[command]\nrun = ['sh', '-c', 'echo {{n}} >>calls; {script}']\n{keys}\n")
}

fn calls(site: &Site) -> usize {
    site.read("calls").lines().count()
}

#[test]
fn a_program_that_always_fails_alike_costs_six_calls_and_is_never_submitted() {
    let cluster =
        Cluster::with(&sweep("echo cannot open case {n}; exit 3", "n = '1..200'"), "", &[]);
    for (tries, command) in (1..).zip(["run s.toml", "run s.toml --grid", "plan s.toml"]) {
        let ran = cluster
            .run(command)
            .exits(1)
            .says("first 6 calls all failed alike")
            .says("cannot open case");
        assert!(ran.stderr.lines().count() < 15, "{}", ran.stderr);
        assert_eq!(calls(&cluster), 6 * tries);
    }
    assert!(cluster.accepted().is_empty() && !cluster.dir.join("jobs/s/round-1").exists());
    assert_eq!(cluster.column(FAILURES, "cause"), ["the program exited with status 3"; 6]);
}

#[test]
fn it_is_stopped_on_the_nodes_too_where_the_dry_run_is_theirs() {
    let cluster = Cluster::with(&sweep("exit 3", "n = '1..200'"), "calibrate = 'grid'", &[]);
    cluster.spawn("run s.toml --grid").finish().exits(1).says("all failed alike");
    assert_eq!((calls(&cluster), cluster.accepted().len()), (6, 1));
}

#[test]
fn a_failing_part_of_a_sweep_costs_one_call_each_and_one_message_for_each_kind() {
    let script = "[ {n} -gt 200 ] || { echo unstable at {n}; exit 1; }; [ {n} -gt 210 ] || exit 0; echo delay = {n}";
    let site = Site::with(&sweep(script, "n = '1..400'\n[command.columns]\ndelay = 'delay'"));
    let ran = site.run("run s.toml").exits(1).says("200 calls failed alike, such as command n=1,");
    let ran = ran
        .says("its stdout ended:\n      unstable at 1\n")
        .says("10 calls failed alike")
        .says("no number after `delay`");
    assert!(ran.stderr.lines().count() < 30, "{}", ran.stderr);
    assert_eq!((calls(&site), site.column(FAILURES, "n").len()), (400, 210));
    assert_eq!(site.column(FAILURES, "stdout")[6], "unstable at 7");
    assert_eq!(site.results("command").lines().count(), 191);
}

#[test]
fn a_retry_repeats_a_call_at_once_and_no_more_often() {
    let script = "[ {n} != 3 ] && [ -e tried-{seed} ] || { touch tried-{seed}; exit 1; }; echo x=1";
    let site = Site::with(&sweep(script, "n = '1..3'\n[command.call]\nretries = 1"));
    site.run("run s.toml").exits(1);
    assert_eq!((calls(&site), site.column(FAILURES, "n")), (6, vec!["3".to_owned()]));
}

#[test]
fn some_failing_seeds_leave_the_others_of_their_point_to_finish() {
    let site = Site::with(&sweep(
        "[ $(({replication} % 8)) -lt 4 ] && echo x=1",
        "n = 1\nreplications = 24",
    ));
    site.run("run s.toml --threads 1").exits(1).says("12 calls failed alike");
    assert_eq!((calls(&site), site.column("results/s/command.partial.csv", "x").len()), (24, 12));
}
