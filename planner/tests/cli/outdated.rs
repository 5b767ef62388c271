//! Results that no longer belong to the program, the inputs or the sweep.

use crate::cluster::Cluster;
use crate::support::{SMALL, Site};

/// Each row's value of `x`, and whether it is marked.
fn rows(site: &Site) -> Vec<(String, bool)> {
    let row =
        |line: &str| (line.split(',').nth(3).unwrap().to_owned(), line.contains("has changed"));
    site.results("command").lines().skip(1).map(row).collect()
}

fn marked(values: &[(&str, bool)]) -> Vec<(String, bool)> {
    values.iter().map(|&(value, is_marked)| (value.to_owned(), is_marked)).collect()
}

#[test]
fn a_change_is_noticed_however_the_file_is_named_and_only_its_rows_are_recomputed() {
    for (run, changed) in [
        ("['../bin/solver', '{n}']", "../bin/solver"),
        ("['solver', '{n}']", "../bin/solver"),
        ("['sh', '-c', 'nice solver {n} 2>>log | cat']", "../bin/solver"),
        ("['solver', '{n}', '--input=case.in']", "case.in"),
    ] {
        let site = Site::with(&format!("[command]\nrun = {run}\nn = '1..2'"));
        site.install("solver", "echo $1 >>calls; echo x; cat case.in - <<<'' | head -1 | tr 0 7");
        site.write("case.in", "7\n");
        assert!(!site.ok("run s.toml").stderr.contains("outdated"), "{run}");
        site.shell(&format!(
            "sed -i 's/^7/8/; s/tr 0 7/tr 7 8/' {changed}; sed -i s/1..2/1..3/ s.toml"
        ))
        .exits(0);
        site.ok("run s.toml").says("2 points are outdated, so the results mix versions");
        assert_eq!(rows(&site), marked(&[("7", true), ("7", true), ("8", false)]), "{run}");
        site.ok("status s.toml").says("command n=1 and 1 more");
        assert_eq!(site.json("status s.toml")["outdated"], 2);
        assert!(site.read("results/s/report.html").contains("mix versions"));

        site.ok("run s.toml --recompute");
        site.ok("collect s.toml");
        assert_eq!(
            site.results("command"),
            "n,replications,replication,x\n1,1,0,8\n2,1,0,8\n3,1,0,8\n"
        );
        assert_eq!(site.read("calls").lines().count(), 5, "{run}");
    }
}

#[test]
fn a_change_between_two_jobs_of_a_plan_is_noticed_and_going_back_costs_nothing() {
    let site = Site::with("[command]\nrun = ['sh', 'sim']\nreplications = 40");
    site.write("sim", "sleep 0.02; echo x; echo 1");
    let scripts = site.plan("--jobs 2");
    site.work(&scripts[..1]);
    site.write("sim", "echo x; echo 2");
    site.work(&scripts[1..]);
    site.ok("collect s.toml").says("mix versions").says("sim has changed");
    let table = site.results("command");
    assert!(
        table.lines().skip(1).all(|row| row.contains("has changed") != row.ends_with(",2,")),
        "{table}"
    );
    site.work(&site.plan("--recompute"));
    site.write("sim", "sleep 0.02; echo x; echo 1");
    site.ok("collect s.toml");
    let is_marked = |table: &str| {
        table.lines().skip(1).map(|row| row.contains("has changed")).collect::<Vec<_>>()
    };
    assert!(
        is_marked(&table).iter().zip(is_marked(&site.results("command"))).all(|(a, b)| *a != b)
    );
}

#[test]
fn follow_up_jobs_carry_a_recomputation_on() {
    let cluster =
        Cluster::with("[command]\nrun = ['sh', 'sim']\nreplications = 9", "jobs = 2", &["paused"]);
    cluster.write("sim", "echo x; echo 1");
    cluster.ok("run s.toml");
    cluster.write("sim", "echo x; echo 2");
    cluster.ok("run s.toml --grid --detach --recompute");
    // The follow-up job has to plan this one's work again.
    cluster.end("2[2]", "137");
    cluster.clear("paused");
    let logs = "cat jobs/s/round-*/logs/follow-up-*.log";
    crate::support::wait_until("the end", || cluster.shell(logs).stdout.contains("Complete"));
    assert_eq!(cluster.results("command").matches(",2\n").count(), 9);
}

#[test]
fn a_file_that_the_program_writes_is_no_input() {
    let site = Site::with("[command]\nrun = ['sh', 'sim', 'log.txt']\nreplications = 5");
    site.write("sim", "echo ran >>$1; echo x; echo 1");
    site.write("log.txt", "");
    assert!(!site.ok("run s.toml").stderr.contains("outdated"));
}

#[test]
fn the_table_of_a_model_that_left_the_sweep_is_moved_aside() {
    let both = format!("{SMALL}[atm_network]\nscenario = 'chain'\nduration = '1ms'");
    let site = Site::with(&both);
    site.ok("run s.toml");
    let table = site.results("atm_network");
    site.write("s.toml", SMALL);
    site.ok("collect s.toml").says("dropped/atm_network.flows.csv");
    site.shell("ls results/s/atm_network*").exits(2);
    assert_eq!(site.read("results/s/dropped/atm_network.csv"), table);
    site.write("s.toml", both);
    site.ok("collect s.toml");
    assert_eq!(site.results("atm_network"), table);
}

#[test]
fn status_tells_by_its_exit_status_only_when_asked() {
    let site = Site::with(SMALL);
    site.ok("status s.toml");
    site.run("status s.toml --check").exits(1).prints("0 of 22 points");
    site.ok("run s.toml");
    site.ok("status s.toml --check --json");
}
