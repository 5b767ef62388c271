//! Whole sweeps on a real Grid Engine, Torque or OpenPBS, whose commands are in the folder that
//! `XSWEEP_TEST_BATCH_BIN` names. `.ci/run` starts a Grid Engine for them.

use crate::sharing::{CALLS, assert_complete, calls_by};
use crate::support::{BATCH_TOOLS, SMALL, Site, expected, wait_until};

/// An array element's index, under any of them.
const INDEX: &str = "${SGE_TASK_ID:-${PBS_ARRAY_INDEX:-${PBS_ARRAYID:-}}}";

/// Real simulation, and a program that the first round's set-up line makes slow.
pub(crate) fn sweep() -> String {
    format!(
        "{SMALL}[command]\nrun = ['sh', '-c', 'sleep ${{SLOW:-0}}; echo x; echo {{seed}}']\nreplications = 64\n"
    )
}

#[track_caller]
pub(crate) fn assert_equals_a_local_run(site: &Site) {
    for model in ["crossbar_drain", "command"] {
        assert_eq!(site.results(model), expected(&sweep(), model));
    }
}

fn site(folder: &str, sweep: &str, grid: &str) -> Site {
    let bin = std::env::var("XSWEEP_TEST_BATCH_BIN").expect("the commands of a test cluster");
    let site = Site::named(folder);
    for tool in BATCH_TOOLS {
        let real = std::path::Path::new(&bin).join(tool);
        if real.exists() {
            site.install(tool, &format!("exec '{}' \"$@\"", real.display()));
        }
    }
    site.write("s.toml", format!("{sweep}[grid]\npoll = '1s'\nmethod = 'striped'\n{grid}"));
    site
}

fn system(site: &Site) -> String {
    site.json("doctor")["system"].as_str().unwrap().to_owned()
}

#[test]
#[ignore = "needs a test cluster"]
fn a_sweep_survives_a_deleted_job_one_that_stops_itself_and_one_killed_for_time() {
    let trouble = format!(
        "jobs = 3\nshare_work = false\nmax_walltime = '1m'\nmemory = '900mb'\ngrace = '20s'
        setup = '''
        if [[ $PWD == *round-1 ]]; then
            export SLOW=4
            [[ {INDEX} != 3 ]] || sleep 600
        fi'''"
    );
    let site = site("it's a sweep", &sweep(), &trouble);
    let driver = site.spawn("run s.toml --grid");
    let first = || site.json("status s.toml")["jobs"][0].clone();
    wait_until("job 1 to save something", || first()["cpu_seconds"].as_f64() > Some(0.0));
    site.shell(&format!("qdel '{}'", first()["id"].as_str().unwrap())).exits(0);
    driver.finish().exits(0).says("stopped ahead of its walltime");
    let expected = match system(&site).as_str() {
        "sge" => ["lost", "out-of-time", "lost"],
        // Without job history it forgets the kill, and this folder's name allows it no output file.
        "pbs" if !site.shell("qstat -B -f").stdout.contains("job_history_enable = True") => {
            ["cancelled", "out-of-time", "lost"]
        }
        _ => ["cancelled", "out-of-time", "out-of-time"],
    };
    assert_eq!(site.states()[..3], expected);
    assert_equals_a_local_run(&site);
}

#[test]
#[ignore = "needs a test cluster"]
fn follow_up_jobs_finish_a_sweep_in_which_a_job_fails() {
    let fail_once = format!("setup = '[[ $PWD{INDEX} != *round-12 ]] || exit 3'");
    let site = site(
        "work",
        &sweep(),
        &format!("jobs = 2\nshare_work = false\ncores = 2\n{fail_once}\nmail = 'root'"),
    );
    site.ok("run s.toml --grid --detach");
    wait_until("the results", || {
        site.run("status s.toml --check").code == Some(0)
            && site.dir.join("results/s/report.html").exists()
    });
    assert_eq!(
        site.states(),
        ["done", "failed", "done"],
        "{}",
        site.shell("tail jobs/s/*/logs/*; ls jobs/s/*").stdout
    );
    assert_equals_a_local_run(&site);
}

#[test]
#[ignore = "needs a test cluster"]
fn follow_up_jobs_carry_work_where_only_three_jobs_may_be_queued() {
    let site = site(
        "work",
        &sweep(),
        "jobs = 6\nshare_work = false\nmax_queued = 3\nsetup = 'export SLOW=0.3'",
    );
    site.ok("run s.toml --grid --detach");
    site.await_follow_up("Complete");
    assert_eq!(site.states(), ["done"; 6]);
    assert!(site.read("jobs/s/round-1/logs/job-003.log").contains("done"));
    assert_equals_a_local_run(&site);
}

#[test]
#[ignore = "needs a test cluster"]
fn held_jobs_are_cancelled_whoever_sent_them_and_others_are_left_alone() {
    let site = site("work", &sweep(), "jobs = 5\nmax_array = 2\ndirectives = '-h'");
    let theirs = site
        .shell("echo true | qsub -h -o /dev/null -e /dev/null | grep -om1 '[0-9]*' | head -1")
        .stdout;
    let scripts = site.plan("");
    site.ok("submit s.toml --limit 2");
    site.ok("submit s.toml --dry-run");
    site.shell("cd jobs/s/round-1; qsub array-003.*").exits(0);
    site.shell(&format!("qsub '{}'", scripts[4].display())).exits(0);
    assert_eq!(site.states(), ["held"; 5]);
    site.ok("cancel s.toml").says("Cancelled 5 jobs");
    assert_eq!(site.states(), ["cancelled"; 5]);
    wait_until("them to leave", || site.ok("cancel s.toml").stderr.contains("Cancelled 0 jobs"));
    site.shell(&format!("qdel {theirs}")).exits(0);
}

#[test]
#[ignore = "needs a test cluster"]
fn a_job_that_hangs_in_a_call_is_helped_by_another() {
    let site = site(
        "work",
        CALLS,
        &format!("jobs = 2\nsetup = '[[ $PWD != *round-1 ]] || export WHO=job{INDEX}'"),
    );
    site.plan("");
    ["hold-job1", "hold-job2"].iter().for_each(|hold| site.write(hold, ""));
    let driver = site.spawn("run s.toml --grid");
    wait_until("both jobs", || calls_by(&site, "job1") + calls_by(&site, "job2") == 2);
    site.shell("rm hold-job2").exits(0);
    wait_until("job 2 to help", || site.states()[1] == "done");
    site.shell("rm hold-job1").exits(0);
    driver.finish().exits(0);
    assert_eq!(calls_by(&site, "job1"), 1);
    assert_complete(&site, &[]);
}

#[test]
#[ignore = "needs a test cluster"]
fn a_whole_node_is_planned_for_its_size_and_grid_engine_starts_two_workers() {
    let whole = site("work", &sweep(), "cores = 'all'");
    whole.spawn("run s.toml --grid").finish().exits(0).says("1 whole node with 8 cores");
    assert_equals_a_local_run(&whole);
    // The others need a host for each.
    if system(&whole) == "sge" {
        let two = site(
            "it's a sweep",
            &sweep(),
            "nodes = 2\ncores = 2\njobs = 1\nsetup = 'export SLOW=0.2'",
        );
        two.spawn("run s.toml --grid").finish().exits(0).says("parallel_environment = \"mpi\"");
        assert_eq!(two.states(), ["done"]);
        assert!(two.read("jobs/s/round-1/logs/job-001.1.log").contains("done"));
        assert_equals_a_local_run(&two);
    }
}

#[test]
#[ignore = "needs a test cluster"]
fn the_doctor_probes_a_node_and_a_job_finds_the_program_that_the_dry_run_did() {
    let site =
        site("work", "[command]\nrun = ['only-on-my-path', '{seed}']\nreplications = 40\n", "");
    site.install("only-on-my-path", "sleep 0.1; echo x; echo $1");
    let found = site.json("doctor s.toml --probe");
    for finding in
        ["folder_visible", "binary_runs", "setup_works", "program_found", "node_may_submit"]
    {
        assert_eq!(found["probe"][finding], true, "{finding}");
    }
    assert_eq!(found["probe"]["cores"], 1);
    site.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(site.states(), ["done"]);
}
