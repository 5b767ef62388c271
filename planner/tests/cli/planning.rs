//! `calibrate`, `plan`, `status` and `collect` on this machine.

use crate::support::{SMALL, Site};

#[test]
fn calibrate_reports_a_curve_and_a_cost_with_its_range() {
    let site = Site::with("[crossbar_drain]\nports = '2..64'\nscale = 10\nreplications = 1e5");
    site.ok("calibrate s.toml --budget 500ms")
        .prints("a = ")
        .prints("k = ")
        .prints("R²")
        .prints("CPU hours");
    let answer = site.json("calibrate s.toml --budget 500ms");
    let [low, hours, high] =
        ["cpu_hours_low", "cpu_hours", "cpu_hours_high"].map(|key| answer[key].as_f64().unwrap());
    assert!(0.0 < low && low < hours && hours < high);
    // Every size has n times more queues, each served in constant time.
    assert!((1.3..2.7).contains(&answer["curves"][0]["fit"]["k"].as_f64().unwrap()), "{answer}");
}

#[test]
fn calibrate_returns_although_one_replication_would_take_hours() {
    let site = Site::with("[crossbar_drain]\nports = [500, 4096]\nscale = 5e5");
    assert!(site.json("calibrate s.toml --budget 3s")["cpu_hours"].as_f64().unwrap() > 1.0);
}

#[test]
fn calibrate_warns_when_it_extrapolates_far() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', 'sleep {n}; echo x; echo 1']\nn = [0.01, 0.02, 0.04, 500]",
    );
    site.ok("calibrate s.toml --budget 5s").says("extrapolating far");
}

#[test]
fn a_plan_shows_its_jobs_and_every_methods_imbalance() {
    let site = Site::with(SMALL);
    let shown =
        site.ok("plan s.toml --jobs 3 --method contiguous").prints("ports 2..").prints("00:02:00");
    shown.prints("equal-area").prints("contiguous (used)").prints("striped");
    let plan = site.json("plan s.toml --jobs 3");
    assert_eq!(plan["round"], 2);
    for job in 0..3 {
        let seconds = |key: &str| plan["jobs"][job][key].as_f64().unwrap();
        assert!(0.0 < seconds("predicted_seconds"));
        assert!(seconds("predicted_seconds") < seconds("walltime_seconds"));
    }
    assert_eq!(site.states().join(" "), "superseded superseded superseded planned planned planned");
}

#[test]
fn planning_again_balances_only_what_is_left() {
    let site = Site::with(SMALL);
    site.work(&site.plan("--jobs 4 --method equal-area")[..2]);
    site.run("collect s.toml").exits(1).says("Incomplete").says("101 of 101 replications missing");
    site.work(&site.plan("--jobs 3 --method striped"));
    site.ok("collect s.toml").says("Complete: 22 points");
    assert_eq!(site.replications_run(), 22 * 101);
    let status = site.json("status s.toml");
    assert!(status["complete"] == true && status["jobs"][0]["cpu_seconds"].as_f64() > Some(0.0));
    assert!(site.plan("").is_empty());
}

#[test]
fn begun_points_stay_out_of_the_results_file() {
    let site = Site::with(SMALL);
    let scripts = site.plan("--jobs 2 --method striped");
    site.work(&scripts[..1]);
    site.run("collect s.toml").exits(1);
    assert_eq!(site.results("crossbar_drain").lines().count(), 1);
    assert_eq!(site.results("crossbar_drain.partial").lines().count(), 23);
    site.work(&scripts);
    site.ok("collect s.toml");
    assert_eq!(site.replications_run(), 22 * 101, "the first job did its work twice");
    assert!(!site.dir.join("results/s/crossbar_drain.partial.csv").exists());
}

#[test]
fn a_replication_too_long_for_any_job_is_reported_at_planning_time() {
    let site =
        Site::with("[crossbar_drain]\nports = [2, 2000]\nscale = 5e5\n[grid]\nmax_walltime = '1m'");
    site.ok("calibrate s.toml --budget 2s");
    site.run("plan s.toml")
        .exits(1)
        .says("ports=2000")
        .says("too long for max_walltime")
        .prints("ports 2 ");
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let site = Site::with(SMALL);
    site.write("file", "");
    site.run("run s.toml --dir file/below").exits(2).says("file/below").says("--dir");
}

#[test]
fn files_of_a_later_format_are_refused_not_misread() {
    let site = Site::with(SMALL);
    site.work(&site.plan("--jobs 1"));
    site.shell(r#"sed -i 's/"format":1/"format":2/' jobs/s/round-1/plan.json"#).exits(0);
    site.run("status s.toml").exits(1).says("later xsweep");
    site.shell(r#"rm -r jobs; sed -i 's/"format":1/"format":2/' results/s/parts/*"#).exits(0);
    site.run("collect s.toml").exits(1).says("later xsweep");
}

#[test]
fn a_job_finds_its_folders_from_a_relative_plan_and_a_moved_round_is_not_submitted() {
    let site = Site::with(SMALL);
    site.plan("--jobs 2");
    site.shell("cd jobs/s/round-1/logs && xsweep work ../plan.json --job 1").exits(0);
    assert_eq!(site.states(), ["done", "planned"]);
    site.shell("mkdir new && mv jobs results new && xsweep submit s.toml --dir new")
        .exits(2)
        .says("moved");
}

#[test]
fn a_failing_point_is_reported_and_the_rest_finish() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', 'echo x; echo {n}; echo oops >&2; test {n} != 3']\nn = '1..6'",
    );
    site.run("run s.toml").exits(1).says("gave up on command n=3").says("oops");
    assert_eq!(site.results("command").lines().count(), 6);
}
