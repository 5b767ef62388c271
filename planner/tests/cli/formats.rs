//! What users stored with a release opens in every later one.

use crate::support::{Site, fixture};

#[test]
fn a_sweep_stored_in_format_1_still_opens_and_resumes() {
    let site = Site::new();
    site.shell(&format!("cp -r '{}'/. .", fixture("format-1").display())).exits(0);
    assert_eq!(site.states(), ["done", "out-of-time"]);
    site.run("collect s.toml").exits(1);
    assert_eq!(site.replications_run(), 11, "job 1's work");
    site.ok("work jobs/s/round-1/plan.json --job 2");
    site.run("collect s.toml").exits(1).says("1 replication missing at 1 of");
    assert_eq!(site.replications_run(), 22, "job 2's work is added, and none is repeated");
    site.ok("run s.toml");
    assert_eq!(site.replications_run(), 23, "but for one by the warm-up rule that was corrected");

    let fresh = Site::with(&site.read("s.toml"));
    fresh.ok("run s.toml");
    for model in
        ["crossbar_drain", "crossbar_load", "atm_mux", "self_similar", "atm_network", "command"]
    {
        assert_eq!(site.results(model), fresh.results(model), "{model}");
    }
}

fn finished_in_format_1() -> Site {
    let site = Site::new();
    site.shell(&format!("cp -r '{}'/. .", fixture("format-1-finished").display())).exits(0);
    site
}

/// The first `columns` of each row.
fn leading(table: &str, columns: usize) -> Vec<Vec<&str>> {
    table.lines().map(|line| line.split(',').take(columns).collect()).collect()
}

#[test]
fn points_finished_by_rules_since_corrected_keep_their_values_until_they_are_recomputed() {
    let site = finished_in_format_1();
    site.ok("run s.toml").says("results of 3 points are outdated").says("run --recompute");
    let old = |model: &str| site.read(&format!("expected/{model}.csv"));
    for (model, columns, why) in
        [("crossbar_drain", 10, "line ends"), ("atm_mux", 13, "taken for one cell")]
    {
        assert_eq!(leading(&site.results(model), columns), leading(&old(model), columns));
        assert!(site.results(model).contains(why), "{}", site.results(model));
    }
    let (now, then) = (site.results("crossbar_load"), old("crossbar_load"));
    let (rows, old_rows) = (leading(&now, 99), leading(&then, 99));
    assert!(rows[2].starts_with(&old_rows[2]) && now.contains("biased rule"), "{now}");
    for estimate in ["throughput", "mean_delay", "p99_delay", "mean_occupancy"] {
        let at = rows[0].iter().position(|name| *name == estimate).unwrap();
        assert_eq!(rows[1][at], old_rows[1][at], "with an explicit warmup");
    }

    let before = site.replications_run();
    assert!(!site.ok("run s.toml --recompute").stderr.contains("outdated"));
    assert_eq!(site.replications_run() - before, 50 + 3 + 1);
    let fresh = finished_in_format_1();
    fresh.shell("rm -r results; sed -i 's/\\r//' m.csv; xsweep run s.toml").exits(0);
    site.ok("collect s.toml");
    for model in ["crossbar_drain", "crossbar_load", "atm_mux", "command"] {
        assert_eq!(site.results(model), fresh.results(model), "{model}");
    }
    assert!(site.results("crossbar_drain").contains(",50,6.28,"));
}

#[test]
fn more_replications_are_not_added_to_those_of_a_corrected_rule() {
    let [site, fresh] = [(); 2].map(|()| finished_in_format_1());
    let more = "sed -i 's/replications = 3/replications = 5/' s.toml; xsweep run s.toml";
    site.shell(more).exits(0);
    fresh.shell(&format!("rm -r results; {more}")).exits(0);
    assert_eq!(site.results("crossbar_load"), fresh.results("crossbar_load"));
}

#[test]
fn a_program_that_has_changed_since_format_1_recorded_it_is_noticed() {
    let site = finished_in_format_1();
    site.write("sim.txt", "echo x; echo 9");
    site.ok("collect s.toml").says("command n=1 and 1 more: a file named in `run` has changed");
    site.ok("run s.toml --recompute");
    assert_eq!(site.results("command"), "n,replications,replication,x\n1,1,0,9\n2,1,0,9\n");
}
