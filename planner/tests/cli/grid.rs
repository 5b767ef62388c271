//! Submitting, watching and re-planning, against the mock PBS.

use std::fs;

use rustix::process::Signal;

use crate::cluster::Cluster;
use crate::support::{SMALL, expected, wait_until};

#[test]
fn submit_shows_the_cost_first_and_never_sends_a_job_twice() {
    let cluster = Cluster::with(SMALL, "", &["paused"]);
    cluster.run("submit s.toml").exits(2).says("xsweep plan");
    cluster.plan("--jobs 4");
    cluster.ok("submit s.toml --dry-run").prints("qsub array-001.pbs").says("CPU hours");
    assert!(cluster.accepted().is_empty());
    cluster.ok("submit s.toml").says("CPU hours").says("4 of 4 submitted").prints("1[].head");
    cluster.ok("submit s.toml").says("nothing left");
    cluster.write("pbs/calls", "");
    assert_eq!(cluster.states(), ["queued"; 4]);
    assert_eq!(cluster.read("pbs/calls").lines().count(), 1, "status asks once");
    assert!(cluster.plan("--jobs 2").is_empty(), "queued work was planned again");
    cluster.finish();
    assert_eq!(cluster.accepted(), ["array-001.pbs"]);
}

#[test]
fn pitfall_07_one_job_is_no_array_and_an_array_may_start_anywhere() {
    let cluster = Cluster::with(SMALL, "", &["paused"]);
    cluster.work(&cluster.plan("--jobs 5")[2..3]);
    cluster.ok("submit s.toml --limit 1");
    cluster.finish();
    assert_eq!(cluster.accepted(), ["job-001.pbs", "array-002.pbs"]);
}

#[test]
fn pitfall_08_arrays_keep_to_our_cap_and_shrink_to_the_sites() {
    let cluster = Cluster::with(SMALL, "jobs = 7\nmax_array = 3", &[]);
    cluster.finish();
    assert_eq!(cluster.accepted(), ["array-001.pbs", "array-004.pbs", "job-007.pbs"]);
    let cluster = Cluster::with(SMALL, "jobs = 8", &[]);
    cluster.write("pbs/max-array", "5");
    cluster.finish();
    assert_eq!(cluster.accepted(), ["array-001.pbs", "array-005.pbs"]);
}

#[test]
fn pitfall_09_a_refusal_part_way_is_resumed() {
    let cluster = Cluster::with(SMALL, "jobs = 5\nmax_array = 1", &["paused"]);
    cluster.write("pbs/limit", "2");
    cluster.plan("");
    cluster.run("submit s.toml").exits(1).says("2 of 5 submitted").says("per-user limit");
    cluster.finish();
    assert_eq!(cluster.accepted(), [1, 2, 3, 4, 5].map(|job| format!("job-00{job}.pbs")));
}

#[test]
fn max_queued_holds_jobs_back() {
    let cluster = Cluster::with(SMALL, "jobs = 5\nmax_queued = 2", &["paused"]);
    cluster.plan("");
    cluster.ok("submit s.toml").says("2 of 5 submitted");
    cluster.finish();
}

#[test]
fn pitfall_10_a_job_whose_answer_was_lost_is_found_not_sent_again() {
    for (switch, grid) in [("mute", ""), ("hang", "timeout = '4s'")] {
        let cluster = Cluster::with(SMALL, grid, &["paused", switch]);
        cluster.plan("--jobs 2");
        cluster.ok("submit s.toml").prints("1[].head");
        cluster.finish();
        assert_eq!(cluster.accepted().len(), 1);
    }
}

#[test]
fn a_driver_killed_in_the_middle_of_a_submission_carries_on() {
    for finishes_unseen in [false, true] {
        let cluster = Cluster::with(SMALL, "jobs = 2", &["paused", "hang", "no-history"]);
        let driver = cluster.spawn("run s.toml --grid");
        wait_until("the call", || !cluster.dir.join("pbs/hang").exists());
        driver.signal(Signal::KILL);
        driver.finish();
        assert_eq!(cluster.states(), ["could-not-ask"; 2]);
        if finishes_unseen {
            cluster.clear("paused");
            wait_until("the jobs", || cluster.states() == ["done"; 2]);
        }
        cluster.finish();
        assert_eq!(cluster.accepted().len(), 1);
    }
}

#[test]
fn pitfall_15_a_server_that_is_down_makes_nothing_run_again() {
    let cluster = Cluster::with(SMALL, "jobs = 2", &["paused"]);
    cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.write("pbs/down", "");
    cluster.ok("status s.toml").prints("could-not-ask").prints("cannot connect");
    assert!(cluster.plan("").is_empty());
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("a complaint", || driver.messages().contains("will keep trying"));
    cluster.clear("down");
    cluster.clear("paused");
    driver.finish().exits(0);
    cluster.assert_done_once();
    assert_eq!(cluster.accepted().len(), 1);
}

#[test]
fn status_tells_every_state_apart_and_the_next_round_takes_what_fell() {
    let cluster = Cluster::with(SMALL, "jobs = 7", &["paused"]);
    let scripts = cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.end("1[1]", "3");
    cluster.end("1[2]", "-29");
    cluster.end("1[3]", "271");
    fs::remove_dir_all(cluster.dir.join("pbs/jobs/1[4]")).unwrap();
    cluster.write("pbs/jobs/1[5]/state", "H");
    cluster.write("pbs/jobs/1[5]/comment", "held by the operator");
    cluster.work(&scripts[5..6]);
    assert_eq!(cluster.states().join(" "), "failed out-of-time cancelled lost held done queued");
    cluster
        .ok("status s.toml")
        .prints("exit status 3")
        .prints("held by the operator")
        .prints("logs/job-001.log");
    cluster.end("1[5]", "0");
    cluster.write("pbs/no-history", "");
    assert_eq!(cluster.states()[..2], ["failed", "out-of-time"], "verdicts outlive the history");
    cluster.finish();
}

#[test]
fn pitfall_17_files_that_come_late_are_waited_for() {
    let cluster = Cluster::with(SMALL, "jobs = 1\ngrace = '1h'", &["paused", "no-history"]);
    let scripts = cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.end("1", "0");
    assert_eq!(cluster.states(), ["ending"]);
    assert!(cluster.plan("").is_empty());
    cluster.work(&scripts);
    cluster.finish();
    assert_eq!(cluster.accepted().len(), 1);
}

#[test]
fn cancel_touches_only_our_jobs_and_stops_the_driver() {
    let cluster = Cluster::with(SMALL, "jobs = 3\nmax_array = 1", &["paused"]);
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("three jobs", || cluster.states() == ["queued"; 3]);
    // The server was restarted, and gave one of our numbers to somebody else.
    cluster.write("pbs/jobs/2/name", "theirs");
    cluster.ok("cancel s.toml");
    driver.finish().exits(1).says("cancelled");
    assert_eq!(
        [1, 2, 3].map(|job| cluster.read(&format!("pbs/jobs/{job}/state"))),
        ["F\n", "Q\n", "F\n"]
    );
}

#[test]
fn a_worker_stops_ahead_of_its_walltime_and_the_rest_is_planned_again() {
    let sweep =
        "[command]\nrun = ['sh', '-c', 'sleep ${SLOW:-0}; echo x; echo {seed}']\nreplications = 12";
    let grid = "jobs = 1\nmax_walltime = '8s'\nsetup = '[[ $PWD == *round-1 ]] && export SLOW=1'";
    let cluster = Cluster::with(sweep, grid, &[]);
    cluster.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(cluster.states()[0], "out-of-time");
    assert_eq!(cluster.results("command"), expected(sweep, "command"));
}

#[test]
fn a_point_that_kills_its_worker_does_not_block_the_rest() {
    // The program stands in for a node that kills the job for its memory.
    let kill = "[ {n} != 2 ] || [ -z $WORKER ] || kill -9 $WORKER; echo x; echo {n}";
    let sweep = format!("[command]\nrun = ['sh', '-c', '{kill}']\nn = '1..9'");
    let cluster = Cluster::with(&sweep, "jobs = 1\nsetup = 'export WORKER=$$'", &[]);
    cluster
        .spawn("run s.toml --grid")
        .finish()
        .exits(1)
        .says("gave up on command n=2")
        .says("died");
    assert_eq!(cluster.results("command").lines().count(), 9);
}

#[test]
fn jobs_that_are_always_signalled_are_not_sent_for_ever() {
    let sweep = "[command]\nrun = ['sh', '-c', '[ -z $WORKER ] || { kill $WORKER; sleep 9; }; echo x; echo 1']\nreplications = 20";
    let cluster = Cluster::with(sweep, "jobs = 1\nsetup = 'export WORKER=$$'", &[]);
    cluster.spawn("run s.toml --grid").finish().exits(1).says("gave up");
    assert_eq!(cluster.accepted().len(), 3);
}

#[test]
fn an_answer_that_cannot_be_read_is_not_taken_for_an_empty_queue() {
    let cluster = Cluster::with(SMALL, "jobs = 1", &["paused"]);
    cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.install("qstat", "echo 'Job id  Name  S'; echo '1.head  s_1  Q'");
    assert_eq!(cluster.states(), ["could-not-ask"]);
}

#[test]
fn hopeless_settings_end_the_driver_with_the_reason() {
    Cluster::with(SMALL, "queue = 'nosuch'", &[])
        .run("run s.toml --grid")
        .exits(1)
        .says("qsub: Unknown queue");
    let broken = Cluster::with(SMALL, "setup = 'echo no such module; exit 5'", &[]);
    broken
        .spawn("run s.toml --grid")
        .finish()
        .exits(1)
        .says("saved nothing")
        .says("no such module");
    let stuck = Cluster::with(SMALL, "", &["paused"]);
    stuck.write("pbs/jobs/1/comment", "Can Never Run: Insufficient amount of resource");
    stuck.spawn("run s.toml --grid").finish().exits(1).says("Can Never Run").says("cannot start");
}

#[test]
fn with_no_driver_follow_up_jobs_take_the_sweep_to_its_end() {
    let cluster = Cluster::with(SMALL, "jobs = 3", &["paused", "no-history"]);
    cluster.ok("run s.toml --grid --detach").says("Job 3.head will collect");
    cluster.ok("run s.toml --grid --detach").says("already driving");
    cluster.run("run s.toml --grid").exits(1).says("already driving");
    cluster.ok("status s.toml").prints("Follow-up job 3.head");
    cluster.end("2[2]", "137");
    cluster.clear("paused");
    let logs = "cat jobs/s/round-*/logs/follow-up-*.log";
    wait_until("the last follow-up", || cluster.shell(logs).stdout.contains("Complete"));
    cluster.assert_done_once();
    assert_eq!(cluster.accepted()[..3], ["hold.pbs", "array-001.pbs", "follow-up-1.pbs"]);
}

#[test]
fn a_round_that_fills_the_users_limit_leaves_a_place_for_its_follow_up() {
    let cluster = Cluster::with(SMALL, "jobs = 6", &["paused"]);
    cluster.write("pbs/limit", "4");
    cluster.spawn("run s.toml --grid --detach").finish().exits(0).says("Submitted 3 jobs");
    cluster.clear("paused");
    wait_until("the last follow-up", || {
        cluster.shell("cat jobs/s/round-1/logs/follow-up-*.log").stdout.contains("Complete")
    });
    cluster.assert_done_once();
}

#[test]
fn a_follow_up_that_is_never_released_is_replaced() {
    let cluster = Cluster::with(SMALL, "jobs = 1", &["paused"]);
    cluster.ok("run s.toml --grid --detach");
    cluster.end("2", "271");
    cluster.ok("run s.toml --grid --detach").says("Job 6.head will collect");
    assert_eq!(cluster.read("pbs/jobs/3/state"), "F\n");
}

#[test]
fn a_slow_qsub_that_outlives_its_driver_is_waited_for() {
    let cluster = Cluster::with(SMALL, "jobs = 2", &["slow"]);
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("the call", || {
        cluster.shell("grep caller jobs/s/round-1/ledger/sent-*").code == Some(0)
    });
    driver.signal(Signal::KILL);
    driver.finish();
    cluster.finish();
    assert_eq!(cluster.accepted().len(), 1);
}

#[test]
fn a_forgotten_job_is_judged_by_the_systems_last_word() {
    let cluster = Cluster::with(SMALL, "jobs = 2", &["paused", "no-history"]);
    cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.end("1[2]", "-29");
    cluster.write(
        "jobs/s/round-1/logs/array-001.2.out",
        "=>> PBS: job killed: walltime 40 exceeded limit 10\n",
    );
    assert_eq!(cluster.states(), ["queued", "out-of-time"]);
}

#[test]
fn calibrating_on_the_grid_ramps_up_and_computes_nothing_here() {
    let cluster = Cluster::with(SMALL, "calibrate = 'grid'\nmax_array = 1", &[]);
    cluster.run("plan s.toml").exits(2).says("calibrate --grid");
    cluster.ok("calibrate s.toml --grid --budget 300ms").prints("k = ");
    let timings = cluster.read("results/s/timings.csv");
    let rows: Vec<Vec<&str>> =
        timings.lines().skip(1).map(|line| line.split(',').collect()).collect();
    for (round, jobs, reach) in [("1", 1, 6), ("2", 2, 9), ("3", 4, 12)] {
        let largest = |column: usize| {
            rows.iter()
                .filter(|row| row[5] == round)
                .map(|row| row[column].parse::<u32>().unwrap())
                .max()
        };
        assert_eq!((largest(4), largest(1)), (Some(jobs), Some(reach)));
    }
    assert!(!timings.contains("calibration"));
    cluster.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(cluster.results("crossbar_drain"), expected(SMALL, "crossbar_drain"));
    assert_eq!(cluster.accepted().len(), 8);
}

#[test]
fn a_mistake_in_the_sweep_file_does_not_block_cancel() {
    let cluster = Cluster::with(SMALL, "jobs = 2", &["paused"]);
    cluster.plan("");
    cluster.ok("submit s.toml");
    let sweep = cluster.read("s.toml");
    cluster.write("s.toml", sweep.clone() + "\nquue = 'x'");
    cluster.ok("cancel s.toml").says("quue").says("Cancelled 2 jobs");
    cluster.write("s.toml", sweep);
    assert_eq!(cluster.states(), ["cancelled"; 2]);
    cluster.run("cancel other.toml").exits(2);
}

#[test]
fn an_edit_is_planned_without_waiting_for_queued_jobs() {
    let cluster = Cluster::with(SMALL, "", &["paused"]);
    cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.write("s.toml", format!("seed = 2\n{}", cluster.read("s.toml")));
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("the new seed is submitted", || cluster.accepted().len() == 2);
    cluster.clear("paused");
    driver.finish().exits(0).says("still at work on seed 1");
}

#[test]
fn short_jobs_do_not_share_an_array_with_a_long_one() {
    let sweep = "[crossbar_drain]\nports = [2, 3, 4, 200]\nreplications = 1e8";
    let cluster = Cluster::with(sweep, "max_walltime = '8000h'", &["paused"]);
    cluster.ok("calibrate s.toml --budget 200ms");
    let plan = cluster.json("plan s.toml --jobs 4 --method contiguous");
    let hours = |job: &serde_json::Value| job["walltime_seconds"].as_f64().unwrap() / 3600.0;
    let planned: f64 = plan["jobs"].as_array().unwrap().iter().map(hours).sum();
    let said = cluster.ok("submit s.toml").stderr;
    assert_eq!(cluster.accepted().last().unwrap(), "job-004.pbs");
    let requested = said.split(" requested").next().unwrap().rsplit(' ').next().unwrap();
    assert!((requested.parse::<f64>().unwrap() / planned - 1.0).abs() < 0.05, "{said}");
    cluster.ok("cancel s.toml");
}
