//! `xsweep doctor`, against the mock PBS.

use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::support::{SMALL, Site};

fn cluster(grid: &str) -> Cluster {
    Cluster::with(SMALL, grid, &[]).with_queues()
}

/// What the probe finds where it finds a problem.
fn probed(cluster: &Cluster, flags: &str) -> Value {
    let ran = cluster.run(&format!("doctor s.toml --probe --json {flags}")).exits(1);
    assert!(!cluster.dir.join("jobs").exists(), "the probe left its folder");
    serde_json::from_str(&ran.stdout).unwrap()
}

#[test]
fn it_names_the_system_and_lists_the_queues_without_submitting() {
    let cluster = cluster("");
    let ran = cluster.ok("doctor").prints("version 23.06.06").prints("max_walltime = \"24h\"");
    let short = ran.stdout.lines().find(|line| line.starts_with("short")).unwrap();
    assert_eq!(
        short.split_whitespace().collect::<Vec<_>>().join(" "),
        "short 00:05:00 to 00:10:00 2 to 4 - 2048 MiB 10000 3 3 running"
    );
    let found = cluster.json("doctor --queue short");
    assert_eq!(found["queues"][1]["limits"]["min_walltime"], 300);
    assert_eq!(
        (&found["settings"]["cores"], &found["settings"]["max_walltime"]),
        (&json!(2), &json!("10m"))
    );
    assert!(cluster.accepted().is_empty() && !cluster.dir.join("config").exists());
}

#[test]
fn each_problem_has_its_remedy() {
    Site::new()
        .run("doctor --save")
        .exits(1)
        .prints("no batch system")
        .prints("Remedy: use a login node")
        .says("nothing is saved");
    cluster("")
        .run("doctor --queue nosuch --save")
        .exits(1)
        .prints("one of workq, short, route")
        .says("nothing is saved");
    cluster("").run("doctor --queue 'a b'").exits(2).says("--queue");
    cluster("").run("doctor --system lsf").exits(1).prints("this machine has pbs");
    cluster("queue = 'shut'").run("doctor s.toml").exits(1).prints("queue shut is closed");
    cluster("queue = 'short'\ncores = 8")
        .run("doctor s.toml")
        .exits(1)
        .prints("takes at most 4 cores")
        .prints("change `cores`");
}

#[test]
fn the_probe_is_announced_meets_the_queues_limits_and_leaves_nothing_behind() {
    let cluster = cluster("queue = 'short'\nsetup = 'true'").enforcing_short();
    cluster.write("pbs/node", "export NCPUS=1; ulimit -d 4000000");
    let ran = cluster.ok("doctor s.toml --probe --json").says("Submitting one job of 2 cores");
    let probe = &serde_json::from_str::<Value>(&ran.stdout).unwrap()["probe"];
    for finding in ["folder_visible", "binary_runs", "setup_works", "node_may_submit"] {
        assert_eq!(probe[finding], true, "{finding}");
    }
    assert!(
        probe["cores"] == 1
            && probe["memory_mib"].as_u64().unwrap() <= 3906
            && probe["whole_nodes_billed"] == false,
        "{probe}"
    );
    assert_eq!(cluster.accepted(), ["probe", "held"]);
    assert!(cluster.read("pbs/jobs/2/state") == "F\n" && !cluster.dir.join("jobs").exists());
}

#[test]
fn the_probe_finds_what_is_wrong_on_a_node() {
    let problem = |found: &Value| found["problems"][0]["problem"].as_str().unwrap().to_owned();
    let found = probed(&cluster("setup = ['no-such-module load gcc', 'true']"), "");
    assert!(
        problem(&found).contains("fails at `no-such-module load gcc`")
            && found["probe"]["binary_runs"] == true
    );
    assert!(problem(&probed(&cluster("setup = 'exit 0'"), "")).contains("`setup` ends the job"));

    let blind = cluster("");
    blind.write("pbs/node", "cd() { return 1; }");
    assert_eq!(probed(&blind, "")["probe"]["folder_visible"], false);

    let foreign = cluster("setup = 'chmod -x ../bin/*'");
    assert!(problem(&probed(&foreign, "")).contains("does not run on a node"));

    let lacking = cluster("");
    lacking.write("s.toml", "[command]\nrun = ['mine']\n[grid]\nsetup = 'rm ../../../../bin/mine'");
    lacking.install("mine", "true");
    assert!(problem(&probed(&lacking, "")).contains("does not find `mine`"));

    let busy = cluster("");
    busy.write("pbs/paused", "");
    assert!(problem(&probed(&busy, "--wait 1s")).contains("had not begun"));
    assert_eq!(busy.read("pbs/jobs/1/state"), "F\n");
}

#[test]
fn the_probe_turns_a_sites_ways_into_settings() {
    let cluster = cluster("");
    // The last file appears with a time of 40 s ago.
    cluster.write("s.toml", format!("{SMALL}[grid]\nsetup = 'trap \"finish; touch -d -40seconds ended.old; mv ended.old ended\" EXIT; eval \"$(declare -f finish | sed s/ended/ended.old/)\"'"));
    cluster.write(
        "pbs/filter",
        "[[ -z ${PBS_JOBID:-} ]] || { echo 'qsub: not from a compute node'; exit 1; }",
    );
    cluster.install("pbsnodes", "echo '     sharing = force_excl'");
    cluster.write("pbs/node", "echo '    exec_host = n1/0' >\"$MOCK_PBS/jobs/1/more\"");
    let ran = cluster.ok("doctor s.toml --probe").prints("not from a compute node").prints("tmux");
    ran.prints("nodes_submit = false").prints("cores = \"all\"").prints("grace = \"2m\"");
}

#[test]
fn cores_that_the_user_asked_for_are_not_taken_for_a_whole_node() {
    let cluster = cluster("resources = '-l select=1:ncpus=4'");
    cluster.write(
        "pbs/node",
        "printf '    Resource_List.%s\\n' 'ncpus = 4' 'nodect = 1' >\"$MOCK_PBS/jobs/1/more\"",
    );
    let found = cluster.json("doctor s.toml --probe");
    assert!(found["probe"]["cores"] == 4 && found["settings"]["cores"].is_null(), "{found}");
}
