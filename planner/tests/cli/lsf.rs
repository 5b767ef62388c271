//! Sweeps on the mock in `tests/mock-lsf`.

use std::fs;

use crate::support::{SMALL, Site, expected, fixture};

fn paused(grid: &str) -> Site {
    let mut site = Site::with(&format!("{SMALL}[grid]\npoll = '100ms'\ngrace = 0\n{grid}"));
    site.write("lsf/paused", "");
    site.env.push(("MOCK_LSF".into(), site.dir.join("lsf").display().to_string()));
    for tool in ["bsub", "bjobs", "bkill"] {
        fs::remove_file(site.bin.join(tool)).unwrap();
        std::os::unix::fs::symlink(fixture("mock-lsf"), site.bin.join(tool)).unwrap();
    }
    site
}

#[test]
fn it_is_detected_and_follow_up_jobs_finish_a_sweep() {
    let site = paused(
        "jobs = 2\nshare_work = false\nsetup = '[[ $PWD$LSB_JOBINDEX != *round-12 ]] || exit 3'",
    );
    site.ok("run s.toml --grid --detach").says("system = \"lsf\"");
    site.shell("rm lsf/paused").exits(0);
    site.await_follow_up("Complete");
    assert_eq!(site.states(), ["done", "failed", "done"]);
    assert_eq!(site.results("crossbar_drain"), expected(SMALL, "crossbar_drain"));
}

#[test]
fn its_reasons_give_states_and_the_rest_is_cancelled() {
    let site = paused("jobs = 4");
    site.plan("");
    site.ok("submit s.toml --dry-run").prints("bsub < array-001.lsf");
    site.ok("submit s.toml").prints("1\n");
    for (element, reason) in [(1, "TERM_RUNLIMIT: job killed"), (2, "TERM_MEMLIMIT: job killed")] {
        site.write(&format!("lsf/jobs/1.{element}/reason"), reason);
        site.write(&format!("lsf/jobs/1.{element}/state"), "EXIT");
    }
    site.write("lsf/jobs/1.3/state", "PSUSP");
    assert_eq!(site.states(), ["out-of-time", "failed", "held", "queued"]);
    site.ok("cancel s.toml").says("Cancelled 2 jobs");
    assert_eq!(site.read("lsf/jobs/1.4/state"), "EXIT\n");
}
