//! What real sites do that a plain cluster does not, against mocks.

use std::fs;

use crate::cluster::Cluster;
use crate::support::{SMALL, Site, expected, wait_until};

const QUERIES: [&str; 3] = ["qstat", "qselect", "pbsnodes"];
/// Its memory is fitted, as that of every program is.
const PROGRAM: &str =
    "[command]\nrun = ['sh', '-c', 'sleep 0.1; echo x; echo {seed}']\nreplications = 40\n";
const FAILS_ONCE: &str =
    "share_work = false\nsetup = '[[ $PWD$PBS_ARRAY_INDEX != *round-12 ]] || exit 3'";

fn follow_ups(cluster: &Cluster) -> usize {
    cluster.accepted().iter().filter(|script| script.starts_with("follow-up")).count()
}

/// A site whose `sbatch` notes its variables and takes every job.
fn slurm(sweep: &str, grid: &str) -> Site {
    let site = Site::with(&format!("{sweep}[grid]\npause = 0\n{grid}"));
    site.install("sbatch", "[[ $1 == --version ]] && exec echo slurm 23.02\nenv >\"$(dirname \"$0\")/variables\"; echo 42");
    site.install("squeue", "true");
    site
}

#[test]
fn site_01_a_lagging_qstat_gets_one_follow_up_and_cancel_still_cancels() {
    let cluster = Cluster::unhurried(SMALL, "jobs = 2\npause = 0", &["paused", "lag"]);
    cluster.ok("run s.toml --grid --detach").says("will collect");
    assert_eq!(cluster.states(), ["queued"; 2]);
    cluster.ok("run s.toml --grid --detach").says("already driving");
    assert_eq!(follow_ups(&cluster), 1);
    cluster.ok("cancel s.toml").says("Cancelled 3 jobs");
    assert_eq!(cluster.shell("cat pbs/jobs/*/state | sort -u").stdout, "F\n");
}

#[test]
fn site_02_a_least_walltime_comes_from_a_key_a_directive_or_the_queue() {
    let walltimes = |site: &Site| {
        let script = site.first_script("");
        let lines = script.lines().filter(|line| line.contains("walltime="));
        lines
            .filter(|line| !line.contains("exec") && !line.contains(":+"))
            .map(str::trim)
            .collect::<Vec<_>>()
            .join("|")
    };
    let with = |grid| Cluster::with(SMALL, grid, &[]).with_queues();
    let quarter = "#PBS -l walltime=00:15:00|xsweep_walltime=|xsweep_walltime=900";
    assert_eq!(walltimes(&with("min_walltime = '15m'")), quarter);
    assert_eq!(walltimes(&with("directives = '-l walltime=00:15:00'")), quarter);
    let short = with("queue = 'short'");
    assert!(walltimes(&short).starts_with("#PBS -l walltime=00:05:00|"));
    short.ok("plan s.toml").says("From the sweep file: grace = 0, poll = \"100ms\", queue = \"short\".").says(
        "From queue short: cores = 2, max_queued = 3, max_walltime = \"10m\", min_walltime = \"5m\".",
    );
    assert_eq!(short.json("plan s.toml")["settings"]["cores"]["from"], "queue short");
    with("min_walltime = '2h'\nmax_walltime = '1h'")
        .run("plan s.toml")
        .exits(2)
        .says("above max_walltime");
}

#[test]
fn jobs_that_were_planned_blind_are_not_sent_against_the_queues_limits() {
    let cluster = Cluster::with(SMALL, "queue = 'short'", &[]);
    cluster.ok("plan s.toml").says("limits could not be read");
    let cluster = cluster.with_queues().enforcing_short();
    cluster
        .run("submit s.toml")
        .exits(2)
        .says("outside the queue's limits")
        .says("From queue short");
    cluster.finish();
}

#[test]
fn site_03_the_follow_up_meets_the_queues_limits_whether_or_not_they_can_be_read() {
    let by_hand = "cores = 2\nmin_walltime = '5m'\nqueue_limits = false";
    for (grid, asked) in [("queue = 'short'", "00:10:00"), (by_hand, "00:05:00")] {
        let cluster = Cluster::with(SMALL, &format!("jobs = 2\n{grid}"), &["paused"]);
        let cluster = cluster.with_queues().enforcing_short();
        cluster.ok("run s.toml --grid --detach").says("will collect");
        let script = cluster.read("jobs/s/round-1/follow-up-1.pbs");
        assert!(script.contains("ncpus=2\n") && script.contains(asked), "{script}");
        cluster.clear("paused");
        cluster.await_follow_up("Complete");
        cluster.assert_done_once();
    }
}

#[test]
fn site_05_a_sweep_ends_promptly_on_few_queries_and_pauses_between_submissions() {
    let cluster = Cluster::unhurried(SMALL, "jobs = 3\nmax_array = 1", &[]).with_queues();
    cluster.finish();
    assert!(cluster.calls_of(&QUERIES) <= 5, "{}", cluster.read("pbs/calls"));
    let times: Vec<f64> =
        cluster.read("pbs/times").lines().map(|time| time.parse().unwrap()).collect();
    assert!(times.len() == 3 && times.windows(2).all(|pair| pair[1] - pair[0] >= 1.0), "{times:?}");
}

#[test]
fn a_script_that_fails_before_its_worker_is_noticed_without_a_query() {
    let cluster = Cluster::unhurried(SMALL, &format!("jobs = 2\n{FAILS_ONCE}"), &["lag"]);
    cluster.spawn("run s.toml --grid").finish().exits(0).says("job 2: failed; exit status 3");
    cluster.assert_done_once();
}

#[test]
fn site_06_a_moved_job_is_waited_for_until_it_has_ended_there() {
    let cluster =
        Cluster::with(PROGRAM, "jobs = 3\nmax_array = 1\nshare_work = false", &["paused"]);
    let scripts = cluster.plan("");
    cluster.ok("submit s.toml");
    (1..=3).for_each(|job| cluster.write(&format!("pbs/jobs/{job}/state"), "M"));
    cluster.write("pbs/jobs/2/more", "    substate = 92\n");
    let parts = cluster.parts().len();
    let third = crate::support::Background::start(cluster.script(&scripts[2]));
    wait_until("its part", || cluster.parts().len() > parts && cluster.states()[2] != "queued");
    drop(third);
    assert_eq!(cluster.states()[..2], ["queued", "lost"]);
    assert!(["lost", "done"].contains(&cluster.states()[2].as_str()));
}

#[test]
fn site_07_sbatch_does_not_see_variables_that_would_override_the_script() {
    let site = slurm(SMALL, "queue = 'short'\ndirectives = ['--constraint=fast', '-J mine']");
    let script = site.first_script("");
    let names: Vec<_> =
        script.lines().filter(|line| line.contains("-J ") || line.contains("job-name")).collect();
    assert!(names.len() == 3 && names[0] == names[2], "{script}");
    let set = "SBATCH_TIMELIMIT=1 SBATCH_JOB_NAME=x SBATCH_PARTITION=y SBATCH_CONSTRAINT=z SBATCH_ACCOUNT=lab";
    site.shell(&format!("{set} xsweep submit s.toml --dry-run"))
        .prints("-u SBATCH_TIMELIMIT sbatch");
    site.shell(&format!("{set} xsweep submit s.toml"))
        .exits(0)
        .says("job name in `directives` is not used");
    assert_eq!(site.shell("grep SBATCH_ ../bin/variables").stdout, "SBATCH_ACCOUNT=lab\n");
}

#[test]
fn site_08_memory_is_not_asked_beside_the_users_directive_or_where_it_is_refused() {
    let asks = |grid: &str| slurm(PROGRAM, grid).first_script("").contains("--mem=");
    assert!(
        asks("")
            && !asks("directives = '--mem-per-cpu=2G'")
            && !asks("memory = 'none'\ncores = 'all'")
    );
    let refuse =
        "! grep -q mem= $1 || { echo 'Memory specification can not be satisfied'; exit 1; }";
    let cluster = Cluster::with(PROGRAM, &format!("jobs = 2\n{FAILS_ONCE}"), &[]);
    cluster.write("pbs/filter", refuse);
    let ran = cluster.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(ran.stderr.matches("asking for no memory").count(), 1, "{}", ran.stderr);
    assert_eq!(cluster.results("command"), expected(PROGRAM, "command"));
    let chosen = Cluster::with(SMALL, "memory = '1gb'", &[]);
    chosen.write("pbs/filter", refuse);
    chosen.run("run s.toml --grid").exits(1).says("\"none\" asks for none");
}

#[test]
fn site_09_a_large_built_in_point_asks_for_its_memory_and_a_small_one_does_not() {
    let memory = |sweep: &str| {
        Site::with(sweep).json("plan s.toml --jobs 1")["jobs"][0]["memory_mib"].as_u64()
    };
    assert_eq!(memory(SMALL), None);
    let large = memory("[crossbar_load]\nports = 4096\nload = 0.5\nreplications = 100");
    assert!((400..3000).contains(&large.unwrap()), "{large:?}");
}

#[test]
fn site_10_a_job_has_the_path_in_which_the_dry_run_found_its_program() {
    let sweep = "[command]\nrun = ['mine', '{seed}']\nreplications = 40\n";
    let cluster = Cluster::with(sweep, "", &[]);
    cluster.install("mine", "sleep 0.1; echo x; echo $1");
    cluster.write("pbs/node", "PATH=/usr/bin:/bin");
    cluster.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(cluster.states(), ["done"]);
}

#[test]
fn site_12_detach_says_beforehand_that_nodes_may_not_submit() {
    let grid = format!("jobs = 2\nnodes_submit = false\n{FAILS_ONCE}");
    let cluster = Cluster::with(SMALL, &grid, &["paused"]);
    cluster.ok("run s.toml --grid --detach").says("--detach stops after one round");
    cluster.clear("paused");
    cluster.await_follow_up("again on a login node");
    assert_eq!(cluster.accepted(), ["hold.pbs", "array-001.pbs", "follow-up-1.pbs"]);
    cluster.finish();
    Cluster::with(SMALL, "", &["paused"])
        .ok("run s.toml --grid --detach")
        .says("xsweep doctor --probe");
}

#[test]
fn site_13_jobs_that_were_submitted_by_hand_are_shown_not_sent_again_and_cancelled() {
    let cluster = Cluster::with(SMALL, "jobs = 4\nmax_array = 2", &["paused"]);
    let by_hand = |scripts: &str| {
        cluster.shell(&format!("cd jobs/s/round-1; for s in {scripts}; do qsub $s; done")).exits(0)
    };
    cluster.plan("");
    cluster.ok("submit s.toml --dry-run");
    by_hand("job-001.pbs");
    assert_eq!(cluster.states(), ["queued", "planned", "planned", "planned"]);
    by_hand("array-003.pbs");
    cluster.ok("submit s.toml").says("4 of 4 submitted");
    assert_eq!(cluster.accepted(), ["job-001.pbs", "array-003.pbs", "job-002.pbs"]);
    by_hand("job-001.pbs");
    cluster.ok("cancel s.toml").says("Cancelled 5 jobs");
    assert_eq!(cluster.shell("cat pbs/jobs/*/state | sort -u").stdout, "F\n");
}

#[test]
fn site_14_two_of_three_places_in_the_queue_are_at_work() {
    // Each job waits for a second one, so the sweep only ends if they run in pairs.
    let pair_up = r#"setup = """[[ -z ${xsweep_walltime:-} ]] || { echo >>../../../begun; until (($(wc -l <../../../begun) % 2 == 0)); do sleep 0.05; done; }""""#;
    for known in ["max_queued = 3", ""] {
        let cluster = Cluster::with(
            SMALL,
            &format!("jobs = 6\nshare_work = false\n{known}\n{pair_up}"),
            &["paused"],
        );
        cluster.write("pbs/limit", "3");
        cluster.ok("run s.toml --grid --detach");
        cluster.clear("paused");
        cluster.await_follow_up("Complete");
        assert_eq!(cluster.states(), ["done"; 6]);
        cluster.assert_done_once();
    }
}

#[test]
fn site_15_project_qos_and_cluster_have_keys_and_a_job_is_sought_on_its_cluster() {
    let keys = "project = 'p1'\nqos = 'long'\ncluster = 'north'";
    let pbs = Site::with(&format!("{SMALL}[grid]\n{keys}"));
    assert!(pbs.first_script("").contains("#PBS -P p1\n"));
    pbs.ok("plan s.toml").says("`qos` means nothing to OpenPBS");
    let site = slurm(SMALL, keys);
    let script = site.first_script("");
    assert!(
        script.contains("#SBATCH --account=p1\n#SBATCH --qos=long\n#SBATCH --clusters=north\n"),
        "{script}"
    );
    let name = script.lines().find_map(|line| line.strip_prefix("#SBATCH --job-name=")).unwrap();
    site.install("sbatch", "[[ $1 == --version ]] && exec echo slurm 23.02\ntouch \"$0.sent\"; echo 'Socket timed out' >&2; exit 1");
    site.install("squeue", &format!("[[ $1 != --clusters=north || ! -e ${{0%/*}}/sbatch.sent ]] || printf 'CLUSTER: north\\n42|PENDING|{name}|Priority\\n'"));
    site.install("scancel", "echo \"$*\" >>cancelled");
    site.ok("submit s.toml").prints("42;north");
    assert_eq!(site.states().last().unwrap(), "queued");
    site.ok("cancel s.toml");
    assert_eq!(site.read("cancelled"), "--clusters=north 42\n");
}

#[test]
fn site_16_can_never_run_is_waited_out() {
    let cluster = Cluster::unhurried(SMALL, "jobs = 1\npoll = '100ms'", &["paused"]);
    let driver = cluster.spawn("run s.toml --grid");
    wait_until("the job", || cluster.dir.join("pbs/jobs/1/state").exists());
    cluster.write("pbs/jobs/1/comment", "Can Never Run: Insufficient amount of resource");
    wait_until("the news", || driver.messages().contains("Can Never Run"));
    cluster.clear("paused");
    driver.finish().exits(0).says("Waiting up to 24");
}

#[test]
fn site_17_an_array_is_rerunnable_and_has_mail_for_its_elements() {
    for (system, mail) in [("pbs", "aj"), ("torque", "a")] {
        let site =
            Site::with(&format!("{SMALL}[grid]\nsystem = '{system}'\nmail = 'me@example.org'"));
        let single = fs::read_to_string(&site.plan("--jobs 2")[0]).unwrap();
        site.ok("submit s.toml --dry-run");
        let array = site.read("jobs/s/round-1/array-001.pbs");
        assert!(
            array.contains(&format!(" 1-2\n#PBS -r y\n#PBS -M me@example.org\n#PBS -m {mail}\n")),
            "{array}"
        );
        assert!(single.contains("#PBS -m a\n") && !single.contains("-r y"));
    }
}

#[test]
fn site_18_torque_numbers_its_elements_names_and_fails_to_delete_what_has_ended() {
    let site = Site::with(&format!("{SMALL}[grid]\njobs = 2"));
    let name = "$(sed -n 's/^#PBS -N //p' jobs/s/round-1/array-001.pbs)";
    let job = format!(
        "printf 'Job Id: 7[%s].h\\n    Job_Name = %s-%s\\n    job_state = Q\\n' $i {name} $i"
    );
    site.install("qstat", &format!("[[ $1 == --version ]] && exec echo Version: 6.1.3\n[[ $1 == -t ]] || exit 0\nfor i in 1 2; do {job}; done"));
    site.install("qselect", "[[ $1 != -u || ! -e sent ]] || printf '7[1].h\\n7[2].h\\n'");
    site.install("qsub", "touch ../../../sent; echo 'qsub: End of File' >&2; exit 1");
    site.install(
        "qdel",
        "echo \"$*\" >>deleted; echo 'qdel: Request invalid for state of job' >&2; exit 170",
    );
    site.plan("");
    site.ok("submit s.toml").prints("7[].h");
    site.ok("cancel s.toml").says("Cancelled 2 jobs");
    assert_eq!(site.read("deleted"), "7[].h\n");
}

#[test]
fn site_19_a_kill_for_memory_that_only_the_output_tells_of_raises_the_request() {
    let kill = "[ -z $WORKER ] || { echo 'Cgroup memory limit exceeded' >>$LOG; kill -9 $WORKER; }";
    let sweep = format!(
        "[command]\nrun = ['sh', '-c', \"sleep 0.1; {kill}; echo x; echo 1\"]\nreplications = 40"
    );
    let setup = "setup = '[[ $PWD != *round-1 ]] || export WORKER=$$ LOG=$PWD/logs/job-001.log'";
    let cluster = Cluster::with(&sweep, &format!("jobs = 1\n{setup}"), &[]);
    cluster.spawn("run s.toml --grid").finish().exits(0).says("Cgroup memory limit exceeded");
    let asked = |round| {
        let plan = cluster.read(&format!("jobs/s/round-{round}/plan.json"));
        serde_json::from_str::<serde_json::Value>(&plan).unwrap()["jobs"][0]["memory_mib"]
            .as_u64()
            .unwrap()
    };
    assert_eq!(asked(2), 2 * asked(1));
}

#[test]
fn site_13_a_script_that_is_sent_again_is_queued_whatever_became_of_it_before() {
    let cluster = Cluster::with(SMALL, "jobs = 2\nmax_array = 1", &["paused"]);
    cluster.plan("");
    cluster.write("jobs/s/round-1/logs/job-001.status", "3");
    cluster.ok("submit s.toml");
    assert_eq!(cluster.states(), ["queued"; 2]);
    cluster.ok("cancel s.toml");
    cluster.shell("qsub jobs/s/round-1/job-002.pbs").exits(0);
    assert_eq!(cluster.states(), ["cancelled", "queued"]);
    cluster.finish();
}

#[test]
fn site_13_one_squeue_finds_jobs_sent_by_hand_after_four_queries_for_the_limits() {
    let site = slurm(SMALL, "jobs = 2\nmax_array = 1");
    let capture = |name: &str| {
        format!("cat '{}'", crate::support::fixture(&format!("slurm/{name}.txt")).display())
    };
    let noted = |body: String| format!("echo >>queries; {body}");
    site.install(
        "scontrol",
        &noted(format!(
            "if [[ $4 == config ]]; then {}; else {}; fi",
            capture("config"),
            capture("partitions")
        )),
    );
    site.install("sacctmgr", &noted(capture("qos")));
    site.plan("");
    site.ok("submit s.toml --limit 1");
    let name = "$(sed -n 's/.*job-name=//p' jobs/s/round-1/job-00$i.slurm)";
    site.install(
        "squeue",
        &noted(format!("for i in 1 2; do echo \"$((41 + i))|PENDING|{name}|Priority\"; done")),
    );
    site.write("queries", "");
    site.ok("submit s.toml").says("nothing left to submit");
    assert_eq!(site.read("queries").len(), 5);
}

#[test]
fn detach_is_refused_where_no_follow_up_job_would_fit() {
    Cluster::with(SMALL, "max_queued = 1", &[])
        .run("run s.toml --grid --detach")
        .exits(2)
        .says("room for two jobs");
}
