//! Large sweeps, under the cap on memory that login nodes have.

use std::fs;

use crate::support::Site;

/// Runs commands with their address space capped.
#[track_caller]
fn capped(site: &Site, mib: u32, commands: &str) {
    site.shell(&format!("ulimit -v {}; {commands}", mib << 10)).exits(0);
}

#[test]
#[ignore = "runs a million points"]
fn a_million_points_plan_run_collect_and_report_within_2_gib() {
    // Each point is a series of its own, which costs the most.
    let keys = "ports = 2\nscale = '1..10'\niterations = '1..100'\nweight = '0.001..1:0.001'";
    let site = Site::with(&format!("[crossbar_drain]\n{keys}\naxis = 'ports'\nreplications = 7"));
    capped(&site, 2048, "xsweep run s.toml --threads 2; xsweep status s.toml --check");
    assert_eq!(site.shell("wc -l <results/s/crossbar_drain.csv").stdout.trim(), "1000001");
}

#[test]
#[ignore = "writes 16 million rows"]
fn a_program_may_print_its_16_mib_within_2_gib() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', 'echo x; yes {n} | head -c 16777214']\nn = [1, 2]",
    );
    capped(&site, 2048, "xsweep run s.toml --threads 2");
    assert_eq!(site.shell("wc -l <results/s/command.csv").stdout.trim(), "16777215");
}

/// Overwrites the middle of some large files, which only a reader of all of them can notice.
fn spoil(files: impl IntoIterator<Item = std::path::PathBuf>) {
    for file in files {
        let mut bytes = fs::read(&file).unwrap();
        let middle = bytes.len() / 2;
        if middle > 100_000 {
            bytes[middle..middle + 9].fill(b'\0');
            fs::write(file, bytes).unwrap();
        }
    }
}

#[test]
fn a_narrowed_sweep_reads_neither_old_plans_nor_the_lines_of_other_points() {
    let wide = "[crossbar_drain]\nports = 2\nscale = '1..150'\niterations = '1..150'";
    let site = Site::with(wide);
    site.plan("--jobs 3");
    site.ok("run s.toml --jobs 1");
    let (row, status) = (
        site.results("crossbar_drain").lines().nth(1).unwrap().to_owned(),
        site.json("status s.toml"),
    );
    spoil(
        site.parts()
            .into_iter()
            .chain([1, 2].map(|round| site.dir.join(format!("jobs/s/round-{round}/plan.json")))),
    );

    site.write("s.toml", "[crossbar_drain]\nports = 2");
    assert!(!site.ok("collect s.toml").stderr.contains("damaged"));
    assert_eq!(site.results("crossbar_drain").lines().nth(1), Some(&*row));
    assert_eq!(site.json("status s.toml")["jobs"], status["jobs"]);
    site.write("s.toml", wide);
    site.run("collect s.toml").exits(1).says("damaged line");
    site.ok("run s.toml");
}
