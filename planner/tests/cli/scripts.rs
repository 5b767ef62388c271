//! The text of job scripts, and what they run.

use std::fs;

use crate::support::{PROGRAM, Ran, SMALL, Site, expected, fixture};

const EVERYTHING: &str = "[grid]
cores = 4
queue = 'long'
account = 'ab-12'
memory = '1.5gb'
mail = 'me@example.org'
mail_events = ['end', 'fail']
setup = ['module load gcc']
";

#[test]
fn pitfall_02_each_dialect_has_its_golden_directives() {
    for system in ["pbs", "torque", "slurm", "sge", "lsf"] {
        let site = Site::with(&format!("{SMALL}{EVERYTHING}"));
        let text = site.first_script(&format!("--system {system}"));
        let plan: serde_json::Value =
            serde_json::from_str(&site.read("jobs/s/round-1/plan.json")).unwrap();
        let output = format!("{}/jobs/s/round-1/logs/job-001.out", site.dir.display());
        // A checkout under a path with spaces gets no file for the batch system's own messages.
        let text = text
            .replace(&output, "OUT")
            .replace("/dev/null", "OUT")
            .replace(&plan["id"].as_str().unwrap()[..5], "ID");
        let golden = fs::read_to_string(fixture(&format!("golden/{system}.txt"))).unwrap();
        assert_eq!(text.split("\n\n").next().unwrap(), golden.trim_end());
        assert!(text.contains("\nmodule load gcc\n"));
    }
}

#[test]
fn pitfall_01_any_sweep_name_gives_a_plain_short_job_name() {
    let site = Site::new();
    for stem in ["2 (x) é", ".hidden", "é", "a_very_long_name_for_a_sweep"] {
        site.write(&format!("{stem}.toml"), SMALL);
        let plan = site.json(&format!("plan '{stem}.toml' --jobs 120"));
        let text = fs::read_to_string(plan["jobs"][119]["script"].as_str().unwrap()).unwrap();
        let name = text.lines().find_map(|line| line.strip_prefix("#PBS -N ")).unwrap();
        assert!(
            name.len() <= 15
                && name.ends_with("_120")
                && name.starts_with(|c: char| c.is_ascii_alphabetic()),
            "{name}"
        );
        assert!(name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'), "{name}");
    }
}

#[test]
fn pitfall_03_the_resource_line_can_be_replaced_and_added_to() {
    let grid = "[grid]\ncores = 2\nmemory = '1gb'\nresources = '-l ncpus={cores},mem={memory}mb'\ndirectives = '-l wd'";
    let text = Site::with(&format!("{SMALL}{grid}")).first_script("");
    assert!(
        text.contains("#PBS -l ncpus=2,mem=1024mb\n")
            && text.contains("#PBS -l wd\n")
            && !text.contains("select")
    );
}

#[test]
fn pitfall_06_the_log_folder_exists_before_any_job_does() {
    let site = Site::with(SMALL);
    let scripts = site.plan("--jobs 1");
    Ran::from(site.script(&scripts[0]).env("PBS_JOBID", "1.head").output().unwrap()).exits(0);
    assert!(site.read("jobs/s/round-1/logs/job-001.log").contains("done"));
}

#[test]
fn pitfall_19_threads_are_those_requested_not_those_of_the_node() {
    let text = Site::with(&format!("{SMALL}[grid]\ncores = 3")).first_script("");
    for line in ["ncpus=3\n", "OMP_NUM_THREADS=3\n", "--threads \"${XSWEEP_THREADS:-3}\""] {
        assert!(text.contains(line), "{text}");
    }
}

#[test]
fn pitfall_20_jobs_run_a_copy_of_the_program_and_record_their_host() {
    let site = Site::with(SMALL);
    site.shell(&format!("cp '{PROGRAM}' mine; ./mine plan s.toml --jobs 1; echo broken >mine"))
        .exits(0);
    site.shell("bash jobs/s/round-1/job-001.pbs").exits(0);
    site.ok("collect s.toml");
    let host = site.shell("uname -n").stdout;
    assert!(site.read("results/s/timings.csv").contains(&format!(",{},1,1,", host.trim())));
    assert!(fs::read_to_string(&site.parts()[1]).unwrap().contains("\"processor\""));
}

#[test]
fn scripts_survive_spaces_quotes_and_shell_syntax_in_paths() {
    let site = Site::named("it's a \"b\" $(touch x) `y` %j:é\\");
    site.write("s.toml", SMALL);
    let scripts = site.plan("--jobs 2");
    assert!(fs::read_to_string(&scripts[0]).unwrap().contains("#PBS -o /dev/null\n"));
    site.work(&scripts);
    site.ok("collect s.toml");
    assert_eq!(site.results("crossbar_drain"), expected(SMALL, "crossbar_drain"));
}

#[test]
fn site_11_each_system_is_detected_by_its_own_answer() {
    for (qstat, sbatch, system) in [
        ("echo 'pbs_version = 23.06.06'", "echo slurm 23.02", "pbs"),
        ("echo 'Version: 6.1.3' >&2", "exit 1", "torque"),
        ("echo 'Unknown option: version' >&2; exit 2", "echo slurm-wlm 22.05.8", "slurm"),
        ("printf 'SGE 8.1.9\\nusage: qstat\\n' >&2; exit 1", "exit 127", "sge"),
        ("printf 'UGE 8.6.18\\nusage: qstat\\n' >&2; exit 1", "exit 127", "sge"),
        ("exit 127", "echo slurm 23.02", "slurm"),
        ("exit 127", "exit 127", "pbs"),
    ] {
        let site = Site::with(SMALL);
        site.install("qstat", qstat);
        site.install("sbatch", sbatch);
        assert_eq!(site.json("plan s.toml")["system"], system, "{qstat}");
    }
}
