//! One tiny job, and what it shows of the compute nodes.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::node::{HELD, Node, REPORT};
use crate::batch::{Client, Limit, Need, Needs, Nodes, Phase, Refusal, System, may_ask};
use crate::drive::Watcher;
use crate::machine::unix_seconds;
use crate::plan::script::{least, script, search_paths};
use crate::plan::write::pin_program;
use crate::store::{self, Folders, write_error};
use crate::sweep::fitting::Problem;
use crate::sweep::{Grid, Sweep};
use crate::text::{clock, counted, name_of, quoted, time};

const WALLTIME: u64 = 300;
/// Seconds to wait for the files of a job that is gone. NFS hides them for up to a minute.
const LATEST_FILES: f64 = 75.0;
/// The exit status of a script that cannot enter its folder.
const NO_FOLDER: u8 = 97;

/// Nothing stands for what the job did not get far enough to show.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Probe {
    pub(crate) job: Option<String>,
    pub(crate) host: Option<String>,
    pub(crate) folder_visible: Option<bool>,
    pub(crate) files_late_seconds: Option<f64>,
    pub(crate) binary_runs: Option<bool>,
    pub(crate) cores: Option<usize>,
    pub(crate) memory_mib: Option<u64>,
    pub(crate) whole_nodes_billed: Option<bool>,
    pub(crate) setup_works: Option<bool>,
    pub(crate) program_found: Option<bool>,
    pub(crate) node_may_submit: Option<bool>,
    pub(crate) node_refusal: Option<String>,
    #[serde(skip)]
    pub(super) problems: Vec<Problem>,
}

/// What to probe with.
#[derive(Clone, Copy)]
pub(crate) struct Errand<'a> {
    pub(crate) system: System,
    pub(crate) grid: &'a Grid,
    pub(crate) sweep: Option<&'a Sweep>,
    /// Seconds to wait for the job.
    pub(crate) patience: f64,
}

/// Runs the job in a folder under `dir` that stands where a round's would, and removes that.
pub(crate) fn run(errand: Errand<'_>, dir: &Path, watcher: &dyn Watcher) -> Result<Probe> {
    let jobs = std::path::absolute(dir)?.join("jobs");
    let was_there = jobs.exists();
    let scratch = std::fs::create_dir_all(&jobs).and_then(|()| tempfile::tempdir_in(&jobs));
    let scratch = scratch.map_err(|error| write_error(&jobs, error))?;
    let probe = run_in(errand, &Folders::new(dir, &store::file_name(scratch.path()))?, watcher);
    drop(scratch);
    if !was_there {
        let _ = std::fs::remove_dir(jobs);
    }
    probe
}

fn run_in(errand: Errand<'_>, folders: &Folders, watcher: &dyn Watcher) -> Result<Probe> {
    let (Errand { system, grid, .. }, folder) = (errand, folders.round(1));
    let smallest = Needs {
        name: "xsweep_probe".to_owned(),
        cores: 1,
        nodes: Nodes::ONE,
        memory_mib: grid.memory_mib,
        may_ask_memory: grid.may_ask_memory,
        walltime: None,
        output: None,
        array: None,
        is_held: false,
        site: &grid.site,
    };
    let needs = least(smallest, grid, WALLTIME);
    let held = Needs { is_held: true, ..needs.clone() };
    store::write_whole(&folder.join(HELD), script(system, &held, &["true".to_owned()]))?;
    let body = body(errand, &folder, &pin_program(folders)?);
    store::write_whole(&folder.join("probe"), script(system, &needs, &body))?;
    watcher.say(&format!(
        "Submitting one job of {} for at most {}. From its node it tries to submit a held job, which it cancels.",
        counted(needs.cores * needs.nodes.count as usize, "core"),
        clock(needs.walltime.unwrap_or_default()),
    ));
    let (client, mut probe) = (grid.client(system), Probe::default());
    let id = match client.submit(&folder, "probe", &[], |_| {}) {
        Ok(id) => probe.job.insert(id).clone(),
        Err(refusal) => {
            let text = refusal.to_string();
            let remedy = match &refusal {
                Refusal::Unclear(_) => "cancel any job named xsweep_probe, and try again",
                Refusal::ForNow(_) => "try again later",
                _ => "check `queue`, `account`, `project` and `directives` under [grid]",
            };
            let (why, remedy) =
                text.split_once("\nCheck").map_or((&*text, remedy.to_owned()), |(why, keys)| {
                    (why, format!("check{}", keys.split(';').next().unwrap_or(keys)))
                });
            probe.problems.push(Problem::new(format!("the job was refused: {why}"), remedy));
            return Ok(probe);
        }
    };
    watcher.say(&format!("Waiting up to {} for job {id}.", time(errand.patience)));
    match wait(errand, client, &id, &folder, watcher) {
        Ok(()) => probe.read(errand, needs.cores, &folder)?,
        Err((folder_visible, problem)) => {
            let _ = client.cancel(&[&id]);
            probe.folder_visible = folder_visible;
            probe.problems.push(problem);
        }
    }
    Ok(probe)
}

/// The shell does all that must be told even if xsweep cannot run on the node.
fn body(
    Errand { system, grid, sweep, .. }: Errand<'_>,
    folder: &Path,
    program: &Path,
) -> Vec<String> {
    let mut lines = vec![
        format!("cd {} || exit {NO_FOLDER}", quoted(folder)),
        "exec >setup.log 2>&1\nxsweep_folder=$PWD".to_owned(),
        format!(
            "finish() {{\n    trap - ERR\n    set +e\n    cd \"$xsweep_folder\" || exit 1\n    \
             {} doctor --system={} --on-node=\"$PWD\" >binary.log 2>&1\n    : >ended\n}}\ntrap finish EXIT",
            quoted(program),
            name_of(&system),
        ),
    ];
    lines.extend(search_paths());
    lines.push(r#"trap 'echo "$BASH_COMMAND" >>"$xsweep_folder/setup-failed"' ERR"#.to_owned());
    lines.extend_from_slice(&grid.setup);
    lines.push("trap - ERR\n: >\"$xsweep_folder/setup-ended\"".to_owned());
    lines.extend(sweep.and_then(program_of).map(|(folder, name)| {
        format!(
            "cd {} && command -v -- {} >\"$xsweep_folder/program\"",
            quoted(folder),
            quoted(name)
        )
    }));
    lines
}

/// The program of a sweep, with the folder that it is called in.
fn program_of(sweep: &Sweep) -> Option<(PathBuf, &String)> {
    let name = sweep.program()?.1.first().filter(|name| !name.contains('{'))?;
    Some((sweep.path.parent()?.to_owned(), name))
}

/// Returns once the job's last file is there. Else gives what is known of the folder, and why.
fn wait(
    errand: Errand<'_>,
    client: Client<'_>,
    id: &str,
    folder: &Path,
    watcher: &dyn Watcher,
) -> Result<(), (Option<bool>, Problem)> {
    let (begun, mut gone, mut reason) = (Instant::now(), None::<Instant>, String::new());
    // Listing the folder, unlike asking for one file, is how a driver looks.
    let has =
        |file: &str| store::list(folder).is_ok_and(|files| files.iter().any(|name| name == file));
    while !has("ended") {
        let (has_begun, waited) = (has("setup.log"), begun.elapsed().as_secs_f64());
        let known = has_begun.then_some(true);
        let is_due = errand.grid.poll.is_some() || (waited > 2.0 && may_ask(Need::Routine));
        if gone.is_none()
            && is_due
            && let Ok(mut reports) = client.query(&[id])
        {
            match reports.remove(&errand.system.key(id, None)) {
                Some(report) if report.phase == Phase::Stuck => {
                    let problem = format!("the job cannot start: {}", report.reason);
                    return Err((
                        None,
                        Problem::new(
                            problem,
                            "check `queue`, `account`, `qos` and `directives` under [grid]",
                        ),
                    ));
                }
                Some(report) => {
                    (gone, reason) = ((!report.phase.is_live()).then(Instant::now), report.reason)
                }
                // A young job may not be listed yet.
                None => {
                    gone = (waited > errand.grid.grace.unwrap_or(LATEST_FILES)).then(Instant::now)
                }
            }
        }
        let reason = if reason.is_empty() { String::new() } else { format!(" ({reason})") };
        let has_no_folder = reason.contains(&format!("exit status {NO_FOLDER}"));
        let is_overdue = |gone: Instant| {
            gone.elapsed().as_secs_f64() > errand.grid.grace.unwrap_or(LATEST_FILES)
        };
        if (has_no_folder || gone.is_some_and(is_overdue)) && !has("ended") {
            let problem = match has_begun {
                true => Problem::new(
                    format!("the job was killed{reason}"),
                    "see that `setup` ends within minutes",
                ),
                false => Problem::new(
                    format!(
                        "the job ended{reason} and wrote nothing, so its node cannot see or write this folder"
                    ),
                    "work on a file system that the nodes share, such as scratch, or name one with --dir",
                ),
            };
            return Err((Some(has_begun), problem));
        }
        if watcher.is_stopped() || (gone.is_none() && waited > errand.patience) {
            let problem = format!(
                "the job had not {} after {}{reason}, and was cancelled",
                if has_begun { "ended" } else { "begun" },
                time(waited)
            );
            return Err((
                known,
                Problem::new(problem, "give a longer --wait, or a less busy --queue"),
            ));
        }
        watcher.wait((waited / 50.0).clamp(0.1, 1.0));
    }
    Ok(())
}

impl Probe {
    /// Takes in what a job of so many cores has left.
    fn read(&mut self, errand: Errand<'_>, cores: usize, folder: &Path) -> Result<()> {
        let text = |file: &str| {
            String::from_utf8_lossy(&std::fs::read(folder.join(file)).unwrap_or_default())
                .trim()
                .to_owned()
        };
        let last_line =
            |file| text(file).lines().next_back().unwrap_or("it said nothing").to_owned();
        // Both times are the file server's, so the machines' clocks do not matter.
        store::write_whole(&folder.join("seen"), "")?;
        let written = |file: &str| {
            folder.join(file).metadata().and_then(|file| file.modified()).map(unix_seconds)
        };
        self.files_late_seconds = Some((written("seen")? - written("ended")?).max(0.0));
        self.folder_visible = Some(true);

        let (failed, has_ended) = (text("setup-failed"), folder.join("setup-ended").exists());
        self.setup_works = Some(failed.is_empty() && has_ended);
        if self.setup_works == Some(false) {
            let what = failed
                .lines()
                .next()
                .map_or("ends the job".to_owned(), |line| format!("fails at `{line}`"));
            let remedy =
                "mend it; `module` may need a line such as `source /etc/profile` before it";
            self.problems.push(Problem::new(
                format!("on a node, `setup` {what}: {}", last_line("setup.log")),
                remedy,
            ));
        }
        if let Some((_, name)) = errand.sweep.and_then(program_of).filter(|_| has_ended) {
            self.program_found = Some(!text("program").is_empty());
            let remedy =
                "load it in `setup`, or give its path on a file system that the nodes share";
            self.problems.extend(
                text("program")
                    .is_empty()
                    .then(|| Problem::new(format!("a node does not find `{name}`"), remedy)),
            );
        }

        let node: Option<Node> = store::load_json(&folder.join(REPORT))?;
        self.binary_runs = Some(node.is_some());
        let Some(node) = node else {
            let remedy = "build it on a node or statically, and work on a file system that lets programs run";
            self.problems.push(Problem::new(
                format!("xsweep does not run on a node: {}", last_line("binary.log")),
                remedy,
            ));
            return Ok(());
        };
        if let Some(id) = &node.left_behind {
            let _ = errand.grid.client(errand.system).cancel(&[id]);
        }
        // A job may get both threads of a core for one.
        let has_more =
            node.cores > 2 * cores || (node.cores > cores && node.cores >= node.all_cores);
        // What the user asks for says nothing of the site.
        let site = &errand.grid.site;
        let is_sized = |line: &String| {
            ["excl", "-x", "cpus", "tasks", "ppn", "-pe ", "-n ", "-c ", "mem", "gpu"]
                .iter()
                .any(|word| line.contains(word))
        };
        let is_plain = site.resources.is_none() && !site.directives.iter().any(is_sized);
        let is_whole = node.is_exclusive || (has_more && errand.grid.memory_mib.is_none());
        self.whole_nodes_billed = (errand.grid.limits.get(Limit::WholeNodes).map(|_| true))
            .or((is_plain || !is_whole).then_some(is_whole));
        (self.host, self.cores, self.memory_mib) =
            (Some(node.host), Some(node.cores), node.memory_mib);
        (self.node_may_submit, self.node_refusal) = (node.may_submit, node.refusal);
        Ok(())
    }
}
