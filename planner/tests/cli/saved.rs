//! The settings that `doctor --save` keeps for every sweep.

use crate::cluster::Cluster;
use crate::support::{SMALL, Site};

const FILE: &str = "config/xsweep/grid.toml";

#[test]
fn a_sweep_takes_saved_settings_as_defaults_and_says_so() {
    let site = Site::with(&format!("{SMALL}[grid]\naccount = 'own'"));
    site.write(
        FILE,
        "[grid]\nsystem = 'slurm'\nqueue = 'long'\naccount = 'lab'\nmin_walltime = '1h'",
    );
    site.ok("plan s.toml")
        .says("grid.toml: min_walltime = \"1h\", queue = \"long\", system = \"slurm\".");
    let script = site.first_script("");
    assert!(
        script.contains("--time=01:00:00\n#SBATCH --partition=long\n#SBATCH --account=own\n"),
        "{script}"
    );
    assert!(
        !site.first_script("--system pbs").contains("long"),
        "another system's settings were used"
    );
    site.write("s.toml", format!("{SMALL}[grid]\nqueue = 'short'"));
    let script = site.first_script("");
    assert!(script.contains("--account=lab") && !script.contains("01:00:00"), "{script}");
    site.shell("XSWEEP_GRID= xsweep plan s.toml --json").prints("\"pbs\"");
    site.ok("run s.toml");
}

#[test]
fn saving_keeps_the_users_own_keys_and_comments_but_not_another_queues_limits() {
    let cluster = Cluster::with(SMALL, "", &[]).with_queues();
    cluster.ok("doctor --queue short --save").says("Saved in");
    cluster.shell(&format!("sed -i 's/^max_walltime.*/& # theirs/' {FILE}; echo \"account = 'lab' # mine\" >>{FILE}")).exits(0);
    cluster.ok("doctor --queue workq --save");
    assert_eq!(
        cluster.read(FILE),
        "[grid]\nmax_array = 10000\nmax_walltime = \"24h\" # theirs\nqueue = \"workq\"\nsystem = \"pbs\"\naccount = \"lab\" # mine\n"
    );
    cluster.write(FILE, "system = 'slurm'");
    cluster.run("doctor --system pbs --save").exits(2).says("for another batch system");
    assert_eq!(cluster.read(FILE), "system = 'slurm'");
}

#[test]
fn an_edit_needs_a_new_plan_and_a_mistake_does_not_stop_cancel() {
    let cluster = Cluster::with(SMALL, "jobs = 2", &["paused"]);
    cluster.plan("");
    cluster.write(FILE, "account = 'lab'");
    cluster.run("submit s.toml").exits(2).says("grid.toml changed");
    cluster.plan("");
    cluster.ok("submit s.toml");
    cluster.write(FILE, "[grid]\nacount = 'lab'");
    cluster.run("status s.toml").exits(2).says("grid.toml, line 2").says("did you mean `account`");
    cluster.ok("cancel s.toml").says("Cancelled 2 jobs");
}

#[test]
fn a_follow_up_job_has_them_on_a_node_that_cannot_see_the_file() {
    let grid =
        "jobs = 2\nshare_work = false\nsetup = '[[ $PWD$PBS_ARRAY_INDEX != *round-12 ]] || exit 3'";
    let cluster = Cluster::with(SMALL, grid, &["paused"]);
    cluster.write(FILE, "account = 'lab'");
    cluster.write("pbs/node", "export XDG_CONFIG_HOME=/nowhere");
    cluster.ok("run s.toml --grid --detach");
    cluster.clear("paused");
    cluster.await_follow_up("Complete");
    assert!(cluster.read("jobs/s/round-2/job-001.pbs").contains("#PBS -A lab\n"));
}

#[test]
fn a_flag_that_names_the_saved_system_changes_nothing() {
    let cluster = Cluster::with(SMALL, "", &["paused"]).with_queues();
    cluster.ok("doctor --save");
    cluster.plan("--system pbs");
    cluster.ok("submit s.toml").says("1 of 1 submitted");
}

#[test]
fn limits_are_saved_under_their_own_queue_and_a_tighter_one_of_the_users_stays() {
    let cluster = Cluster::with(SMALL, "directives = '-q short'", &[]).with_queues();
    cluster.write(FILE, "queue = 'workq'\nmax_walltime = '1h'");
    cluster.ok("doctor --save");
    assert!(cluster.read(FILE).contains("max_walltime = \"1h\""));
    cluster.ok("doctor s.toml --save");
    assert!(cluster.read(FILE).starts_with("queue = \"short\"\nmax_walltime = \"10m\""));
}
