//! Jobs of whole nodes, and of several.

use std::fs;

use crate::cluster::Cluster;
use crate::sharing::{CALLS, assert_complete, calls_by};
use crate::support::{SMALL, Site, wait_until};

/// As `pbsnodes -a` lists them: two kinds, and one node that is tied to a queue.
const PBS_NODES: &str = r"
node() { printf '%s\n     np = %s\n     resources_available.ncpus = %s\n%b\n' $1 $2 $2 ${3:+'     queue = big\n'}; }
node a 128; node b 64; node c 128; node d 256 tied";
const SLURM_NODES: &str = "printf '%s\\n' 'batch*|64|3' 'batch*|128|40' 'big|256|99'";

fn site(grid: &str) -> Site {
    let site = Site::with(&format!("{SMALL}[grid]\n{grid}"));
    site.install("pbsnodes", PBS_NODES);
    site.install("sinfo", SLURM_NODES);
    site
}

#[test]
fn each_system_is_asked_for_whole_nodes_in_its_own_words() {
    for (system, lines) in [
        (
            "pbs",
            &["-l select=10:ncpus=128", "-l place=scatter:excl", "-W tolerate_node_failures=all"][..],
        ),
        ("torque", &["-l nodes=10:ppn=128", "-W node_exclusive=true", "-W fault_tolerant=true"]),
        ("slurm", &["--nodes=10", "--ntasks=10", "--exclusive", "--mem=0", "--no-kill"]),
    ] {
        let site = site(&format!("system = '{system}'\ncores = 'all'\nnodes = 10"));
        let script = &site.plan("")[0];
        let text = fs::read_to_string(script).unwrap();
        for line in lines {
            assert!(text.contains(&format!(" {line}\n")), "no {line} in\n{text}");
        }
        assert!(text.contains(if system == "slurm" { "srun " } else { "pbsdsh " }), "{text}");
        site.work(std::slice::from_ref(script));
        site.ok("collect s.toml");
    }
}

#[test]
fn the_size_of_a_node_is_that_of_its_queue_or_else_an_admitted_guess() {
    for system in ["pbs", "torque", "slurm"] {
        let site = site(&format!("system = '{system}'\ncores = 'all'\nqueue = 'big'"));
        assert_eq!(site.json("plan s.toml")["cores"], 256, "{system}");
    }
    let site = Site::with(&format!("{SMALL}[grid]\ncores = 'all'"));
    site.ok("plan s.toml").says("did not say how many cores a node has");
    assert!(site.read("jobs/s/round-1/job-001.pbs").contains("select=1:ncpus=1\n"));
}

#[test]
fn predictions_and_the_cost_count_every_core_that_is_billed() {
    // One call keeps one core busy, and the site bills 256.
    let sweep = "[command]\nrun = ['sh', '-c', 'sleep 0.2; echo x; echo 1']\nreplications = 2";
    let cluster = Cluster::with(sweep, "cores = 'all'\nnodes = 2", &["paused"]);
    cluster.install("pbsnodes", PBS_NODES);
    let hours = |replications: &str| {
        cluster.shell(&format!("sed -i 's/^replications.*/replications = {replications}/' s.toml"));
        let seconds = cluster.json("plan s.toml")["jobs"][0]["predicted_seconds"].as_f64().unwrap();
        let said = cluster
            .ok("submit s.toml --dry-run")
            .says("1 job of 2 whole nodes with 128 cores each");
        let shown = said.stderr.split(" CPU hours").next().unwrap().rsplit(' ').next().unwrap();
        assert!(
            (shown.parse::<f64>().unwrap() / (seconds * 256.0 / 3600.0) - 1.0).abs() < 0.06,
            "{said:?}"
        );
        seconds
    };
    let (one_call, many) = (hours("40"), hours("256_000"));
    assert!((many / one_call / 1000.0 - 1.0).abs() < 0.01, "{one_call} and {many}");
}

#[test]
fn a_whole_node_uses_every_core_that_it_is_granted() {
    let site = site("cores = 'all'");
    let script = &site.plan("")[0];
    assert!(site.script(script).env("NCPUS", "777").output().unwrap().status.success());
    assert!(
        site.parts()
            .iter()
            .any(|part| fs::read_to_string(part).unwrap().contains("\"threads\":777"))
    );
}

#[test]
fn a_job_that_loses_one_of_its_nodes_loses_no_result() {
    let cluster = Cluster::with(CALLS, "nodes = 2\njobs = 1", &[]);
    // Like the real one, it passes on no environment. The first node waits for the second to begin.
    cluster.install(
        "pbsdsh",
        r#"cd "$MOCK_PBS/.." && echo $$ >"node-$2"
        while [[ $2 == 0 && ! -e go ]]; do sleep 0.05; done
        exec env -i PATH="$PATH" WHO="node$2" "${@:4}""#,
    );
    cluster.write("nodefile", "a\nb\n");
    cluster.write("hold-node1", "");
    cluster.plan("");
    let mut driver = cluster.command("run s.toml --grid");
    driver.env("PBS_NODEFILE", cluster.dir.join("nodefile"));
    let driver = crate::support::Background::start(driver);
    wait_until("a call on the second node", || calls_by(&cluster, "node1") == 1);
    cluster.shell("kill -KILL $(<node-1); rm hold-node1; touch go").exits(0);
    driver.finish().exits(0);
    let repeats: Vec<_> =
        crate::sharing::callers(&cluster).into_values().filter(|all| all.len() > 1).collect();
    assert_eq!(repeats.len(), 1, "only the call that was cut");
    assert_complete(&cluster, &[&["node1", &repeats[0][1]]]);
    assert!(cluster.read("jobs/s/round-1/logs/job-001.0.log").contains("done"));
    assert_eq!(cluster.accepted().len(), 2);
}
