//! Jobs that help each other, as real scripts side by side.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::process::Signal;
use xsweep_worker::{PartReader, PartWriter, Record};

use crate::cluster::Cluster;
use crate::support::{Background, Site, expected, wait_until};

pub(crate) const CALL_COUNT: usize = 24;
/// Each call notes who ran it, and waits while there is a file named after them.
pub(crate) const CALLS: &str = "[command]
run = ['sh', '-c', '''
    echo {seed} $WHO >>calls; sleep 0.06
    while [ -e hold-$WHO ]; do sleep 0.05; done
    echo x; echo {seed}''']
replications = 24
";

/// Who began each call, in order. A dry run has no name.
pub(crate) fn callers(site: &Site) -> BTreeMap<String, Vec<String>> {
    let mut callers = BTreeMap::<_, Vec<_>>::new();
    for line in site.read("calls").lines() {
        let (seed, who) = line.split_once(' ').unwrap_or((line, ""));
        callers.entry(seed.to_owned()).or_default().push(who.to_owned());
    }
    callers
}

pub(crate) fn calls_by(site: &Site, who: &str) -> usize {
    callers(site).values().flatten().filter(|caller| *caller == who).count()
}

/// The results are right, and these calls alone were begun more than once.
#[track_caller]
pub(crate) fn assert_complete(site: &Site, repeated: &[&[&str]]) {
    site.ok("collect s.toml");
    assert_eq!(site.results("command"), expected(CALLS, "command"));
    let callers = callers(site);
    assert_eq!(callers.len(), CALL_COUNT);
    assert_eq!(callers.into_values().filter(|all| all.len() > 1).collect::<Vec<_>>(), repeated);
}

/// Starts a script as `slow`, and waits until it hangs in its first call.
fn start_held(site: &Site, script: &Path) -> Background {
    site.write("hold-slow", "");
    let mut command = site.script(script);
    command.env("WHO", "slow");
    let job = Background::start(command);
    wait_until("its first call", || calls_by(site, "slow") == 1);
    job
}

fn release(site: &Site) {
    fs::remove_file(site.dir.join("hold-slow")).unwrap();
}

fn column(site: &Site, name: &str) -> Vec<f64> {
    let status = site.json("status s.toml");
    status["jobs"].as_array().unwrap().iter().map(|job| job[name].as_f64().unwrap()).collect()
}

#[test]
fn a_slow_job_keeps_only_the_call_that_it_has_begun() {
    let site = Site::with(CALLS);
    let scripts = site.plan("--jobs 3");
    let slow = start_held(&site, &scripts[0]);
    site.work(&scripts[1..]);
    release(&site);
    slow.finish().exits(0);
    assert_complete(&site, &[]);
    assert_eq!(calls_by(&site, "slow"), 1);

    let (gave, took) = (column(&site, "gave_seconds"), column(&site, "took_seconds"));
    assert!(gave[0] > 0.7 * column(&site, "predicted_seconds")[0], "{gave:?}");
    assert_eq!((&gave[1..], &took[..]), (&[0.0; 2][..], &[0.0, gave[0], 0.0][..]));
    site.ok("status s.toml").prints("gave").prints("took");
    site.ok("report s.toml");
    let timeline = site.read("results/s/figures/timeline-round-1.svg");
    for label in ["job 3", "own work", "taken work", "predicted end"] {
        assert!(timeline.contains(label), "{label}");
    }
}

#[test]
fn scripts_run_one_after_another_each_do_their_own_share() {
    let site = Site::with(CALLS);
    site.work(&site.plan("--jobs 3"));
    assert_eq!(column(&site, "took_seconds"), [0.0; 3]);
    assert!(column(&site, "wall_seconds").iter().all(|seconds| *seconds > 0.2));
    assert_complete(&site, &[]);
}

#[test]
fn share_work_false_leaves_each_job_alone() {
    let site = Site::with(&format!("{CALLS}[grid]\nshare_work = false"));
    let scripts = site.plan("--jobs 2");
    let slow = start_held(&site, &scripts[0]);
    site.work(&scripts[1..]);
    release(&site);
    slow.finish().exits(0);
    assert!(calls_by(&site, "slow") > 5);
    assert_complete(&site, &[]);
}

#[test]
fn the_others_finish_a_killed_jobs_work_but_for_the_call_that_it_had_begun() {
    let site = Site::with(CALLS);
    let scripts = site.plan("--jobs 2");
    let slow = start_held(&site, &scripts[0]);
    slow.signal(Signal::KILL);
    slow.finish();
    site.work(&scripts[1..]);
    release(&site);
    // Its program may still be at work.
    site.run("collect s.toml").exits(1);
    assert_eq!(callers(&site).into_values().flatten().count(), CALL_COUNT);
    site.work(&scripts[..1]);
    assert_complete(&site, &[&["slow", ""]]);
}

#[test]
fn a_script_run_twice_at_once_runs_no_call_twice() {
    let site = Site::with(CALLS);
    let scripts = site.plan("--jobs 1");
    let slow = start_held(&site, &scripts[0]);
    site.work(&scripts);
    release(&site);
    slow.finish().exits(0);
    assert_complete(&site, &[]);
}

#[test]
fn queued_jobs_lose_their_work_to_one_that_runs_and_are_cancelled() {
    for max_array in [1, 9] {
        let cluster = Cluster::with(CALLS, &format!("max_array = {max_array}"), &["paused"]);
        let scripts = cluster.plan("--jobs 4");
        cluster.ok("submit s.toml --limit 3");
        cluster.work(&scripts[..1]);
        let gave: Vec<_> =
            column(&cluster, "gave_seconds").iter().map(|some| *some > 0.0).collect();
        assert_eq!(gave, [false, true, true, false], "nobody has submitted the last");
        let driver = cluster.spawn("run s.toml --grid");
        wait_until("the cancelling", || driver.messages().contains("Cancelled 2 jobs whose work"));
        cluster.work(&scripts[3..]);
        driver.finish().exits(0);
        assert_eq!(cluster.states(), ["done", "cancelled", "cancelled", "done"]);
        let second = if max_array == 1 { "2" } else { "1[2]" };
        assert_eq!(cluster.read(&format!("pbs/jobs/{second}/state")), "F\n");
        assert_complete(&cluster, &[]);
        cluster.ok("report s.toml");
        assert!(cluster.read("results/s/figures/timeline-round-1.svg").contains("queued"));
    }
}

#[test]
fn the_driver_does_not_wait_for_a_stalled_job() {
    let grid = "jobs = 1\nsilence = '2s'\nsetup = '[[ $PWD != *round-1 ]] || export WHO=slow'";
    let cluster = Cluster::with(CALLS, grid, &[]);
    cluster.plan("");
    cluster.write("hold-slow", "");
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("its first call", || calls_by(&cluster, "slow") == 1);
    cluster.shell("kill -STOP $(<pbs/jobs/1/pid)").exits(0);
    let ended = driver.finish();
    cluster.shell("kill -CONT $(<pbs/jobs/1/pid)").exits(0);
    ended.exits(0).says("job 1: stalled").says("Cancelled 1 job whose work is done");
    wait_until("it to leave", || cluster.read("pbs/jobs/1/state") == "F\n");
    assert_complete(&cluster, &[&["slow", ""]]);
}

#[test]
fn a_local_run_shows_the_share_done_and_the_time_left() {
    let site = Site::with(&CALLS.replace("sleep 0.06", "sleep 0.5"));
    let run = site.spawn("run s.toml --threads 1").finish().exits(0);
    let share = |line: &str| line.split_once("% about ")?.0.trim().parse::<u32>().ok();
    let shares: Vec<_> = run.stderr.lines().filter_map(share).collect();
    assert!(shares.iter().any(|share| (20..100).contains(share)), "{}", run.stderr);
    run.says(" left; 0 of 1 point complete");
}

#[test]
fn jobs_with_the_users_own_memory_help_each_other() {
    let site = Site::with(&format!("{CALLS}[grid]\nmemory = '100mb'"));
    let scripts = site.plan("--jobs 2");
    let slow = start_held(&site, &scripts[0]);
    site.work(&scripts[1..]);
    release(&site);
    slow.finish().exits(0);
    assert_eq!(calls_by(&site, "slow"), 1);
}

#[test]
fn a_job_requeued_on_another_node_runs_its_cut_call_after_the_silence() {
    let site = Site::with(&format!("{CALLS}[grid]\nsilence = '4s'"));
    let scripts = site.plan("--jobs 1");
    let slow = start_held(&site, &scripts[0]);
    slow.signal(Signal::KILL);
    slow.finish();
    release(&site);
    site.shell(r#"sed -i 's/"host":"/&other-/' jobs/s/round-1/claims/*/*"#).exits(0);
    Background::start(site.script(&scripts[0])).finish().exits(0);
    assert_complete(&site, &[&["slow", ""]]);
}

/// Makes a worker's part look as if it came from another host, whose clock is five minutes behind.
fn move_away(site: &Site) {
    let part = site.parts().pop().unwrap();
    let mut records = Vec::new();
    PartReader::new(part.clone()).read(|_, record| records.push(record)).unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let mut writer = PartWriter::create(scratch.path(), None).unwrap();
    let Record::Start(mut origin) = records.remove(0) else {
        panic!("a part begins with its start")
    };
    origin.process.host = "other".into();
    writer.append(&Record::Start(origin)).unwrap();
    let text = fs::read_to_string(&PartReader::list(scratch.path()).unwrap()[0]).unwrap();
    fs::write(&part, text.split_once('\n').unwrap().1).unwrap();
    let behind = SystemTime::now() - Duration::from_secs(300);
    fs::File::options().append(true).open(part).unwrap().set_modified(behind).unwrap();
}

#[test]
fn a_script_run_by_hand_keeps_its_call_until_it_has_been_seen_silent_and_stops_when_it_wakes() {
    for is_elsewhere in [false, true] {
        let site = Site::with(&format!("{CALLS}[grid]\nsilence = '2s'"));
        let slow = start_held(&site, &site.plan("--jobs 1")[0]);
        slow.signal(Signal::STOP);
        if is_elsewhere {
            move_away(&site);
            site.ok("plan s.toml --jobs 1").says("may still be running");
            site.work(&[site.dir.join("jobs/s/round-2/job-001.pbs")]);
            assert_eq!(callers(&site).into_values().flatten().count(), CALL_COUNT);
        }
        site.spawn("run s.toml").finish().exits(0);
        slow.signal(Signal::CONT);
        slow.finish().exits(1).says("stopped");
        release(&site);
        assert_complete(&site, &[&["slow", ""]]);
    }
}

#[test]
fn a_stalled_job_that_once_woke_and_that_fills_the_queue_is_replaced() {
    let grid =
        "max_queued = 1\nsilence = '2s'\nsetup = '[[ $PWD != *round-1 ]] || export WHO=slow'";
    let cluster = Cluster::with(CALLS, grid, &[]);
    cluster.plan("--jobs 1");
    cluster.write("hold-slow", "");
    cluster.ok("submit s.toml");
    wait_until("its first call", || calls_by(&cluster, "slow") == 1);
    let signal =
        |name: &str| cluster.shell(&format!("kill -{name} $(<pbs/jobs/1/pid); sleep 1")).exits(0);
    ["STOP", "CONT"].into_iter().for_each(|name| _ = signal(name));
    wait_until("a new claim", || cluster.dir.join("jobs/s/round-1/claims/001.0/0.1").exists());
    signal("STOP");
    let ended = cluster.spawn("run s.toml --grid").finish();
    signal("CONT");
    ended.exits(0).says("that stalled, to make room");
    assert_complete(&cluster, &[&["slow", ""]]);
}
