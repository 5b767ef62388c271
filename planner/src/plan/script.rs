//! The text of job scripts. Each runs under its batch system, or under plain bash from anywhere.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Job, Plan, log_path};
use crate::batch::{Needs, Nodes, element_outputs, element_variables, job_variables};
use crate::store;
use crate::sweep::Grid;
use crate::text::{clock, quoted};

/// Set by `xsweep run` for the scripts that it runs itself.
pub(crate) const THREADS_VARIABLE: &str = "XSWEEP_THREADS";
/// Collecting takes seconds, but the job may have to wait for late files first.
const FOLLOW_UP_WALLTIME: u64 = 1800;

fn needs<'a>(plan: &Plan, grid: &'a Grid, folder: &Path, stem: &str, tail: &str) -> Needs<'a> {
    let output = folder.join("logs").join(stem).display().to_string();
    let is_plain = output.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+".contains(c));
    Needs {
        name: plan.batch_name(tail),
        cores: plan.cores,
        nodes: plan.nodes,
        memory_mib: grid.memory_mib,
        walltime: 0,
        output: is_plain.then_some(output),
        array: None,
        is_held: false,
        site: &grid.site,
    }
}

/// The user's own, read off a folder that they made. That of PBS hides results from colleagues.
fn umask(folder: &Path) -> u32 {
    folder.metadata().map_or(0o022, |folder| !folder.permissions().mode() & 0o077)
}

fn script(plan: &Plan, needs: &Needs<'_>, body: &[String]) -> String {
    let directives = plan.system.directives(needs);
    format!("#!/bin/bash\n{}\n\n{}\n", directives.join("\n"), body.join("\n"))
}

pub(crate) fn job(
    plan: &Plan,
    number: u32,
    job: &Job,
    grid: &Grid,
    folder: &Path,
    program: &Path,
) -> String {
    let mut needs = needs(plan, grid, folder, &format!("job-{number:03}"), &number.to_string());
    needs.walltime = job.walltime_seconds;
    needs.memory_mib = needs.memory_mib.or(job.memory_mib);
    let any_job_id: String = job_variables().iter().map(|name| format!("${{{name}:-}}")).collect();
    let is_spread = plan.nodes.count > 1 && plan.stage.is_none();
    let log = log_path(Path::new(""), number).display().to_string();
    let mut body = vec![
        format!(
            "# Job {number} of round {}, predicted to take {}.",
            plan.round,
            clock(job.predicted_seconds.ceil() as u64)
        ),
        format!("cd {} || exit 1", quoted(folder)),
        format!("umask {:03o}", umask(folder)),
        "xsweep_walltime=".to_owned(),
    ];
    let batch =
        [format!("    exec >>{log} 2>&1"), format!("    xsweep_walltime={}", job.walltime_seconds)];
    if is_spread {
        body.extend(spread(plan, &folder.join(plan.script_name(number)), &any_job_id, &batch));
    } else {
        body.push(format!("if [[ -n {any_job_id} ]]; then"));
        body.extend(batch);
        body.push("fi".to_owned());
    }
    body.push(format!("export OMP_NUM_THREADS={}", plan.cores));
    body.extend_from_slice(&grid.setup);
    let threads = match plan.nodes.are_whole {
        true => format!("${{{THREADS_VARIABLE}:+--threads=\"${THREADS_VARIABLE}\"}}"),
        false => format!("--threads \"${{{THREADS_VARIABLE}:-{}}}\"", plan.cores),
    };
    body.push(format!(
        "exec {} work {} \\\n    --job {number} {}{threads} \
         ${{xsweep_walltime:+--walltime=$((xsweep_walltime - SECONDS))}}",
        quoted(program),
        quoted(folder.join(Plan::FILE)),
        if is_spread { "${xsweep_node:+--node=\"$xsweep_node\"} " } else { "" },
    ));
    script(plan, &needs, &body)
}

/// The lines by which a script starts itself on each node, with that node's number as its argument.
/// Each has a launch of its own, so that losing one leaves the others running. Under plain bash,
/// one worker does the work of all.
fn spread(plan: &Plan, script: &Path, any_job_id: &str, batch: &[String; 2]) -> Vec<String> {
    let [log, walltime] = batch;
    let own_log = log.replace(".log", ".\"$xsweep_node\".log");
    let launch = plan.system.launch(plan.nodes.count).replace('\n', "\n        ");
    let text = format!(
        r#"xsweep_node=${{1:-}}
if [[ -n $xsweep_node ]]; then
{own_log}
{walltime}
elif [[ -n {any_job_id} ]]; then
{log}
    launch() {{
        {launch}
    }}
    launches=()
    for ((node = 0; node < {}; node++)); do
        launch /bin/bash {} "$node" &
        launches+=("$!")
    done
    # The workers hear the signal themselves, and need a moment to save.
    trap '' TERM
    status=0
    for pid in "${{launches[@]}}"; do
        wait "$pid" || status=$?
    done
    exit "$status"
fi"#,
        plan.nodes.count,
        quoted(script),
    );
    text.lines().map(str::to_owned).collect()
}

/// A script and its job's name.
#[derive(Debug)]
pub(crate) struct Named {
    pub(crate) file: String,
    pub(crate) name: String,
    /// None for a script that is on disk already.
    pub(crate) text: Option<String>,
}

impl Named {
    pub(crate) fn write(&self, folder: &Path) -> anyhow::Result<()> {
        let write = |text: &String| {
            store::write_with_mode(&folder.join(&self.file), text.as_bytes(), 0o777)
        };
        self.text.as_ref().map_or(Ok(()), write)
    }
}

/// An array whose elements 1, 2, ... run these jobs, which need not be consecutive.
pub(crate) fn array(plan: &Plan, numbers: &[u32], grid: &Grid, folder: &Path) -> Named {
    let stem = format!("array-{:03}", numbers[0]);
    let mut needs = needs(plan, grid, folder, &stem, &format!("a{}", numbers[0]));
    let jobs = || numbers.iter().filter_map(|number| plan.job(*number));
    needs.walltime = jobs().map(|job| job.walltime_seconds).max().unwrap_or_default();
    needs.memory_mib = needs.memory_mib.or(jobs().filter_map(|job| job.memory_mib).max());
    needs.array = Some(numbers.len());
    let line = |some: &[u32]| {
        some.iter().fold("   ".to_owned(), |line, n| line + " " + &plan.script_name(*n))
    };
    // The first variable that is set, or else an error.
    let index = element_variables().iter().rfold(None, |rest, name| match rest {
        None => Some(format!("${{{name}:?only a batch system runs an array}}")),
        Some(rest) => Some(format!("${{{name}:-{rest}}}")),
    });
    let body = [
        format!("cd {} || exit 1", quoted(folder)),
        format!("scripts=(\n{}\n)", numbers.chunks(6).map(line).collect::<Vec<_>>().join("\n")),
        format!("index={}", index.unwrap_or_default()),
        "# shellcheck source=/dev/null".to_owned(),
        "source \"./${scripts[index - 1]}\"".to_owned(),
    ];
    Named {
        file: format!("{stem}.{}", plan.system.extension()),
        text: Some(script(plan, &needs, &body)),
        name: needs.name,
    }
}

/// Where the batch system may have put its own messages about a job, or an element of an array.
pub(crate) fn outputs(folder: &Path, first_job: u32, element: Option<usize>) -> Vec<PathBuf> {
    let names = match element {
        None => vec![format!("job-{first_job:03}.out")],
        Some(index) => {
            element_outputs(index).iter().map(|end| format!("array-{first_job:03}.{end}")).collect()
        }
    };
    names.into_iter().map(|name| folder.join("logs").join(name)).collect()
}

/// How the name of a [`placeholder`] ends.
pub(crate) const PLACEHOLDER: &str = "hold";

/// A held job that does nothing but keep a place in the queue for a follow-up job.
pub(crate) fn placeholder(plan: &Plan, grid: &Grid, folder: &Path) -> Named {
    let needs = needs(plan, grid, folder, PLACEHOLDER, PLACEHOLDER);
    let walltime = grid.max_walltime.min(60);
    let needs = Needs { cores: 1, nodes: Nodes::ONE, walltime, is_held: true, ..needs };
    let text = Some(script(plan, &needs, &["true".to_owned()]));
    Named { file: format!("{PLACEHOLDER}.{}", plan.system.extension()), text, name: needs.name }
}

/// The small job that collects a round and submits the next, by running `command`.
pub(crate) fn follow_up(
    plan: &Plan,
    serial: usize,
    grid: &Grid,
    folder: &Path,
    command: &[String],
) -> Named {
    let stem = format!("follow-up-{serial}");
    let mut needs = needs(plan, grid, folder, &stem, &format!("f{serial}"));
    (needs.cores, needs.nodes) = (1, Nodes::ONE);
    needs.walltime = FOLLOW_UP_WALLTIME.min(grid.max_walltime);
    let mut body = vec![
        format!("cd {} || exit 1", quoted(folder)),
        format!("umask {:03o}", umask(folder)),
        format!("exec >>logs/{stem}.log 2>&1"),
    ];
    // A job's own PATH may lead to no qsub, or to another one.
    body.extend(std::env::var_os("PATH").map(|path| format!("export PATH={}", quoted(path))));
    body.extend_from_slice(&grid.setup);
    let words: Vec<_> = command.iter().chain([&needs.name]).map(quoted).collect();
    body.push(format!("exec {}", words.join(" ")));
    Named {
        file: format!("{stem}.{}", plan.system.extension()),
        text: Some(script(plan, &needs, &body)),
        name: needs.name,
    }
}
