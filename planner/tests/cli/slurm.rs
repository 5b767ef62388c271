//! Whole sweeps on a real Slurm. `.ci/run` starts one and sets `XSWEEP_TEST_SLURM_CONF`.

use crate::sharing::{CALLS, assert_complete, callers, calls_by};
use crate::support::{BATCH_TOOLS, Site, wait_until};
use crate::trials::{assert_equals_a_local_run, sweep};

fn site(folder: &str, grid: &str) -> Site {
    let conf =
        std::env::var("XSWEEP_TEST_SLURM_CONF").expect("the configuration of a test cluster");
    let mut site = Site::named(folder);
    for tool in BATCH_TOOLS {
        std::fs::remove_file(site.bin.join(tool)).unwrap();
    }
    site.env.push(("SLURM_CONF".into(), conf));
    site.write("s.toml", format!("{}[grid]\npoll = '500ms'\nmethod = 'striped'\n{grid}", sweep()));
    site
}

/// Job 1 is cancelled as it runs, job 2 stops ahead of its walltime, and Slurm kills job 3.
fn survive(grid: &str, script: &str) {
    let trouble = r#"jobs = 3
        share_work = false
        max_walltime = '1m'
        memory = '200mb'
        setup = '''
        if [[ $PWD == *round-1 ]]; then
            export SLOW=4
            [[ $SLURM_ARRAY_TASK_ID != 3 ]] || sleep 600
        fi'''"#;
    let site = site("it's a sweep", &format!("{grid}\n{trouble}"));
    let driver = site.spawn("run s.toml --grid");
    let first = || site.json("status s.toml")["jobs"][0].clone();
    wait_until("job 1 to save something", || first()["cpu_seconds"].as_f64() > Some(0.0));
    site.shell(&format!("scancel {}", first()["id"].as_str().unwrap())).exits(0);
    driver.finish().exits(0).says("stopped ahead of its walltime").says("TIMEOUT");
    assert_eq!(site.states()[..3], ["cancelled", "out-of-time", "out-of-time"]);
    assert!(site.dir.join("jobs/s/round-1").join(script).exists());
    assert_equals_a_local_run(&site);
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn through_sbatch_a_sweep_survives_a_cancel_and_the_time_limit() {
    survive("", "array-001.slurm");
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn through_slurms_qsub_a_sweep_survives_a_cancel_and_the_time_limit() {
    survive("system = 'pbs'", "array-001.pbs");
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn follow_up_jobs_finish_a_sweep_in_every_dialect() {
    for system in ["slurm", "pbs", "torque"] {
        let fail_once = "setup = '[[ $PWD$SLURM_ARRAY_TASK_ID != *round-12 ]] || exit 3'";
        let site = site(
            "work",
            &format!("system = '{system}'\njobs = 2\nshare_work = false\n{fail_once}"),
        );
        site.ok("run s.toml --grid --detach");
        site.await_follow_up("Complete");
        assert_eq!(site.states(), ["done", "failed", "done"]);
        assert_equals_a_local_run(&site);
    }
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn held_jobs_are_shown_and_cancel_leaves_other_jobs_alone() {
    let site = site("work", "jobs = 3\nmax_array = 2\ndirectives = '--hold'");
    let theirs = site.shell("sbatch --parsable --hold --wrap true").exits(0).stdout;
    site.plan("");
    site.ok("submit s.toml");
    assert_eq!(site.states(), ["held"; 3]);
    site.ok("cancel s.toml").says("Cancelled 3 jobs");
    assert_eq!(site.states(), ["cancelled"; 3]);
    let queue = site.shell("squeue -h -t pending -o '%i %r'").stdout;
    site.shell(&format!("scancel {theirs}")).exits(0);
    let held: Vec<_> = queue.lines().filter(|line| line.contains("JobHeld")).collect();
    assert_eq!(held, [format!("{} JobHeldUser", theirs.trim())]);
}

/// A site whose calls are named after their job or their node, by this shell word.
fn site_of_calls(who: &str, grid: &str) -> Site {
    let site = site("work", "");
    let setup = format!("setup = '[[ $PWD != *round-1 ]] || export WHO={who}'");
    site.write("s.toml", format!("{CALLS}[grid]\npoll = '500ms'\n{setup}\n{grid}"));
    site
}

/// The results are right, and only the call that `who` was cut in was begun again.
#[track_caller]
fn assert_complete_but_for(site: &Site, who: &str) {
    let again = callers(site).into_values().find(|all| all[0] == who).unwrap();
    assert_complete(site, &[&[who, &again[1]]]);
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn a_job_suspended_mid_run_loses_its_work_to_others_and_is_cancelled() {
    let site = site_of_calls("job$SLURM_ARRAY_TASK_ID", "jobs = 2\nsilence = '10s'");
    site.plan("");
    ["hold-job1", "hold-job2"].iter().for_each(|hold| site.write(hold, ""));
    let driver = site.spawn("run s.toml --grid");
    wait_until("both jobs", || calls_by(&site, "job1") + calls_by(&site, "job2") == 2);
    let first = site.json("status s.toml")["jobs"][0]["id"].as_str().unwrap().to_owned();
    site.shell(&format!("scontrol suspend {first}; rm hold-job2")).exits(0);
    driver.finish().exits(0).says("job 1: stalled").says("Cancelled 1 job whose work is done");
    assert_eq!(site.states(), ["cancelled", "done", "done"]);
    assert!(site.json("status s.toml")["jobs"][1]["took_seconds"].as_f64() > Some(0.0));
    assert_complete_but_for(&site, "job1");
    wait_until("it to leave", || site.shell(&format!("squeue -h -j {first}")).stdout.is_empty());
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn a_job_of_two_nodes_has_a_worker_on_each_and_survives_the_loss_of_one() {
    for system in ["slurm", "pbs", "torque"] {
        let who = "$SLURMD_NODENAME; echo $$ >../../../pid-$SLURMD_NODENAME";
        let site = site_of_calls(who, &format!("system = '{system}'\njobs = 1\nnodes = 2"));
        site.plan("");
        ["hold-node1", "hold-node2"].iter().for_each(|hold| site.write(hold, ""));
        let driver = site.spawn("run s.toml --grid");
        wait_until("both nodes", || (calls_by(&site, "node1"), calls_by(&site, "node2")) == (1, 1));
        site.shell("kill -KILL $(<pid-node2); rm hold-node1 hold-node2").exits(0);
        driver.finish().exits(0);
        assert_complete_but_for(&site, "node2");
        assert!(calls_by(&site, "node1") > 15, "{system}: the first node did not take over");
    }
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn whole_nodes_are_planned_for_their_size_and_use_all_their_cores() {
    for system in ["slurm", "pbs", "torque"] {
        let site = site("work", &format!("system = '{system}'\ncores = 'all'\nnodes = 2"));
        site.spawn("run s.toml --grid").finish().exits(0).says("2 whole nodes with 8 cores each");
        assert_equals_a_local_run(&site);
        let parts = site.parts().into_iter().map(|part| std::fs::read_to_string(part).unwrap());
        assert_eq!(parts.filter(|text| text.contains("\"threads\":8")).count(), 2, "{system}");
    }
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn site_07_sbatch_variables_change_no_job_and_one_sent_by_hand_is_cancelled() {
    let site = site("work", "jobs = 2\nmax_array = 1\ndirectives = '--begin=now+1hour'");
    site.plan("");
    site.shell("SBATCH_JOB_NAME=other SBATCH_TIMELIMIT=77 xsweep submit s.toml --limit 1").exits(0);
    let id = site.json("status s.toml")["jobs"][0]["id"].as_str().unwrap().to_owned();
    let shown = site.shell(&format!("squeue -h -j {id} -o '%j %l'")).stdout;
    assert!(shown.starts_with("s_") && !shown.contains("1:17:00"), "{shown}");
    site.shell("sbatch jobs/s/round-1/job-002.slurm").exits(0);
    site.ok("cancel s.toml").says("Cancelled 2 jobs");
}

#[test]
#[ignore = "needs a Slurm test cluster"]
fn the_doctor_reads_the_partition_and_probes_a_node() {
    let found = site("work", "").json("doctor s.toml --probe");
    assert_eq!((&found["system"], &found["queues"][0]["default"]), (&"slurm".into(), &true.into()));
    assert_eq!(found["probe"]["whole_nodes_billed"], false);
    assert_eq!(found["settings"]["nodes_submit"], true);
}
