//! One sample path across jobs.

use crate::support::Site;

const LIGHT: &str = "--sources 6 --on 100 --off 200 --gap 2.5 --buffer 100 --cells 3e7";
const NEVER_EMPTY: &str = "--sources 6 --on 100 --off 200 --gap 1 --buffer 5000 --cells 3e7";

/// The sweep file for `sim`'s flags, with a path too long for its dry run to finish.
fn site(flags: &str, rest: &str) -> Site {
    let keys = flags.split("--").skip(1).map(|key| key.replacen(' ', " = ", 1));
    let site = Site::with(&format!("[atm_mux]\n{}\n{rest}", keys.collect::<Vec<_>>().join("\n")));
    site.ok("calibrate s.toml --budget 20ms");
    site
}

#[track_caller]
fn assert_equals_sequential(site: &Site, flags: &str) {
    let whole = site.ok(&format!("sim atm-mux {flags} --engine sequential")).stdout;
    assert_eq!(site.results("atm_mux"), whole.replace("sequential", "auto"));
}

#[test]
fn a_path_run_by_eight_jobs_is_that_of_sequential_also_if_the_buffer_never_empties() {
    for flags in [LIGHT, NEVER_EMPTY] {
        let site = site(flags, "");
        site.ok("plan s.toml --jobs 8").prints("of a path's stretches");
        let scripts = site.plan("--jobs 8");
        assert_eq!(scripts.len(), 8);
        site.work(&scripts[1..]);
        site.run("collect s.toml").exits(1);
        site.work(&scripts[..1]);
        site.ok("collect s.toml");
        assert_equals_sequential(&site, flags);
    }
}

#[test]
fn a_path_that_was_begun_in_stretches_is_planned_again_in_them() {
    let site = site(LIGHT, "");
    site.work(&site.plan("--jobs 4")[1..]);
    let stretches = || {
        let parts = site.parts().into_iter().map(|part| std::fs::read_to_string(part).unwrap());
        parts.map(|text| text.matches("\"replication\":0,\"stretch\"").count()).sum::<usize>()
    };
    let three_quarters = stretches();
    site.ok("run s.toml --jobs 1");
    assert!((1.1..1.6).contains(&(stretches() as f64 / three_quarters as f64)));
    assert_equals_sequential(&site, LIGHT);
}

#[test]
fn a_path_may_outlast_the_walltime_unless_it_cannot_be_divided() {
    let (flags, grid) = (LIGHT.replace("3e7", "1e12"), "[grid]\nmax_walltime = '10m'");
    let plan = site(&flags, grid).json("plan s.toml");
    let jobs = plan["jobs"].as_array().unwrap();
    assert!(
        jobs.len() > 1 && jobs.iter().all(|job| job["predicted_seconds"].as_f64() < Some(600.0))
    );
    let slotted = site(&flags.replace("1e12", "1e14"), &format!("time = 'slotted'\n{grid}"));
    slotted.run("plan s.toml").exits(1).says("too long for max_walltime");
}
