//! The text of job scripts. Each runs under its batch system, or under plain bash from anywhere.

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Job, Plan, log_path, status_file, telling_log};
use crate::batch::{Limit, Needs, Nodes, System};
use crate::store;
use crate::sweep::{Grid, saved};
use crate::text::{clock, quoted};

/// Set by `xsweep run` for the scripts that it runs itself.
pub(crate) const THREADS_VARIABLE: &str = "XSWEEP_THREADS";
/// Collecting takes seconds, but the job may have to wait for late files first.
const FOLLOW_UP_WALLTIME: u64 = 1800;
/// What a follow-up job gets on top of the walltime of a job that it carries.
const CARRIER_MARGIN: u64 = 300;
/// The exit status by which a follow-up job's command has its script go on to the job that it carries.
pub(crate) const CARRY_ON: u8 = 75;
/// The saved settings for a follow-up job, whose node may not see the user's home folder.
pub(crate) const SAVED_COPY: &str = "grid.toml";
/// Where programs and their libraries are looked for.
const SEARCH_PATHS: [&str; 3] = ["PATH", "LD_LIBRARY_PATH", "PYTHONPATH"];

fn needs<'a>(plan: &Plan, grid: &'a Grid, folder: &Path, stem: &str, tail: &str) -> Needs<'a> {
    let output = folder.join("logs").join(stem).display().to_string();
    let is_plain = output.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+".contains(c));
    Needs {
        name: plan.batch_name(tail),
        cores: plan.cores,
        nodes: plan.nodes,
        memory_mib: grid.memory_mib,
        may_ask_memory: grid.may_ask_memory && !plan.asks_no_memory,
        walltime: None,
        output: is_plain.then_some(output),
        array: None,
        is_held: false,
        site: &grid.site,
    }
}

/// Asks for enough for any of these jobs.
fn sized<'a, 'j>(needs: Needs<'a>, jobs: impl Iterator<Item = &'j Job> + Clone) -> Needs<'a> {
    Needs {
        walltime: jobs.clone().map(|job| job.walltime_seconds).max(),
        memory_mib: needs.memory_mib.or(jobs.filter_map(|job| job.memory_mib).max()),
        ..needs
    }
}

/// Lines that put this process's search paths before a job's own, which not every system passes on.
pub(crate) fn search_paths() -> Vec<String> {
    let export = |name: &str| {
        let (value, mut seen) = (std::env::var_os(name)?, HashSet::new());
        let folders = std::env::split_paths(&value).filter(|folder| seen.insert(folder.clone()));
        let value = std::env::join_paths(folders).ok().filter(|value| !value.is_empty())?;
        Some(format!("export {name}={}\"${{{name}:+:${name}}}\"", quoted(value)))
    };
    SEARCH_PATHS.into_iter().filter_map(export).collect()
}

/// The user's own, read off a folder that they made. That of PBS hides results from colleagues.
fn umask(folder: &Path) -> u32 {
    folder.metadata().map_or(0o022, |folder| !folder.permissions().mode() & 0o077)
}

pub(crate) fn script(system: System, needs: &Needs<'_>, body: &[String]) -> String {
    let directives = system.directives(needs);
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
    let needs = needs(plan, grid, folder, &format!("job-{number:03}"), &number.to_string());
    let needs = sized(needs, [job].into_iter());
    let variables = plan.system.job_variables();
    let any_job_id: String = variables.iter().map(|name| format!("${{{name}:-}}")).collect();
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
    if plan.runs_programs() || is_spread {
        body.extend(search_paths());
    }
    let status = format!("$xsweep_folder/logs/{}", status_file(number));
    let batch = [
        format!("    exec >>{log} 2>&1"),
        format!(
            "    xsweep_folder=$PWD\n    trap 'echo $? >\"{status}\"' EXIT\n    trap 'exit 143' HUP INT TERM USR2 XCPU"
        ),
        format!("    xsweep_walltime={}", job.walltime_seconds),
    ];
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
    script(plan.system, &needs, &body)
}

/// The lines by which a script starts itself on each node, with that node's number as its argument.
/// Each has a launch of its own, so that losing one leaves the others running. Under plain bash,
/// one worker does the work of all.
fn spread(plan: &Plan, script: &Path, any_job_id: &str, batch: &[String; 3]) -> Vec<String> {
    let [log, status, walltime] = batch;
    let own_log = log.replace(".log", ".\"$xsweep_node\".log");
    let launch = plan.system.launch(plan.nodes.count).replace('\n', "\n        ");
    let text = format!(
        r#"xsweep_node=${{1:-}}
if [[ -n $xsweep_node ]]; then
{own_log}
{walltime}
elif [[ -n {any_job_id} ]]; then
{log}
{status}
    launch() {{
        {launch}
    }}
    launches=()
    for ((node = 0; node < {}; node++)); do
        launch /bin/bash {} "$node" &
        launches+=("$!")
    done
    # The workers hear the signal themselves, and need a moment to save.
    trap '' TERM USR2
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
    let needs = needs(plan, grid, folder, &stem, &format!("a{}", numbers[0]));
    let mut needs = sized(needs, numbers.iter().filter_map(|number| plan.job(*number)));
    needs.array = Some(numbers.len());
    let line = |some: &[u32]| {
        some.iter().fold("   ".to_owned(), |line, n| line + " " + &plan.script_name(*n))
    };
    // The first variable that is set, or else an error.
    let index = plan.system.element_variables().iter().rfold(None, |rest, name| match rest {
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
        text: Some(script(plan.system, &needs, &body)),
        name: needs.name,
    }
}

/// The jobs of the array that begins with this one, from its script.
pub(crate) fn array_jobs(plan: &Plan, first: u32, folder: &Path) -> Option<Vec<u32>> {
    let file = folder.join(format!("array-{first:03}.{}", plan.system.extension()));
    let text = std::fs::read_to_string(file).ok()?;
    let scripts = text.split_once("scripts=(")?.1.split_once(')')?.0.split_whitespace();
    scripts.map(|script| script.strip_prefix("job-")?.split('.').next()?.parse().ok()).collect()
}

/// Where something may have been said of a job's end. `name` is that of the call that made it.
pub(crate) fn outputs(
    plan: &Plan,
    folder: &Path,
    name: &str,
    job: u32,
    element: Option<usize>,
) -> Vec<PathBuf> {
    let tail = plan.tail_of(name).unwrap_or_default();
    let names = match (element, tail.strip_prefix('f')) {
        (Some(index), _) => {
            let (first, ends) = (tail.trim_start_matches('a'), plan.system.element_outputs(index));
            ends.iter().map(|end| format!("array-{first:0>3}.{end}")).collect()
        }
        (None, Some(serial)) => vec![format!("follow-up-{serial}.out")],
        (None, None) => vec![format!("job-{job:03}.out")],
    };
    let own = names.into_iter().map(|name| folder.join("logs").join(name));
    [telling_log(folder, job)].into_iter().chain(own).collect()
}

/// How the name of a [`placeholder`] ends.
pub(crate) const PLACEHOLDER: &str = "hold";

/// A held job that does nothing but keep a place in the queue for a follow-up job. It asks for what
/// a working job does, so that it goes to the same queue.
pub(crate) fn placeholder(plan: &Plan, grid: &Grid, folder: &Path) -> Named {
    let needs =
        sized(needs(plan, grid, folder, PLACEHOLDER, PLACEHOLDER), plan.jobs.iter().take(1));
    let needs = Needs { is_held: true, ..needs };
    let text = Some(script(plan.system, &needs, &["true".to_owned()]));
    Named { file: format!("{PLACEHOLDER}.{}", plan.system.extension()), text, name: needs.name }
}

/// How much a follow-up job asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// As little as the queue is known to take.
    Least,
    /// What the queue has taken for the round's jobs.
    Working,
    /// Enough to go on to this job of the round.
    Carrying(u32),
}

/// The job that collects a round and submits the next, by running `command`.
pub(crate) fn follow_up(
    plan: &Plan,
    serial: usize,
    shape: Shape,
    grid: &Grid,
    folder: &Path,
    command: &[String],
) -> Named {
    let stem = format!("follow-up-{serial}");
    let needs = needs(plan, grid, folder, &stem, &format!("f{serial}"));
    let mut body = vec![
        format!("cd {} || exit 1", quoted(folder)),
        format!("umask {:03o}", umask(folder)),
        format!("exec >>logs/{stem}.log 2>&1"),
    ];
    // A job's own PATH may lead to no qsub, or to another one.
    body.extend(search_paths());
    body.push(format!("export {}={}", saved::VARIABLE, quoted(folder.join(SAVED_COPY))));
    body.extend_from_slice(&grid.setup);
    let words: Vec<_> = command.iter().chain([&needs.name]).map(quoted).collect();
    let command = words.join(" ");
    let needs = match shape {
        Shape::Least => least(needs, grid, FOLLOW_UP_WALLTIME),
        Shape::Working => sized(needs, plan.jobs.iter()),
        Shape::Carrying(number) => sized(needs, plan.job(number).into_iter()),
    };
    let own = needs.walltime.unwrap_or_default();
    let margin = if let Shape::Carrying(number) = shape {
        let margin = grid.allowed_walltime(own + CARRIER_MARGIN).saturating_sub(own);
        body.extend([
            format!("status=0\n{command} --carry={number} || status=$?"),
            format!("((status == {CARRY_ON})) || exit \"$status\""),
            format!("SECONDS=$((SECONDS > {margin} ? SECONDS - {margin} : 0))"),
            "# shellcheck source=/dev/null".to_owned(),
            format!("source {}", quoted(folder.join(plan.script_name(number)))),
        ]);
        margin
    } else {
        body.push(format!("exec {command}"));
        0
    };
    Named {
        file: format!("{stem}.{}", plan.system.extension()),
        text: Some(script(
            plan.system,
            &Needs { walltime: Some(own + margin), ..needs.clone() },
            &body,
        )),
        name: needs.name,
    }
}

/// Shrinks a job to the least that the queue is known to take.
pub(crate) fn least<'a>(needs: Needs<'a>, grid: &Grid, walltime: u64) -> Needs<'a> {
    let at_least = |limit| grid.limits.get(limit).unwrap_or(1);
    let nodes = at_least(Limit::MinNodes);
    Needs {
        cores: at_least(Limit::MinCores).div_ceil(nodes) as usize,
        nodes: Nodes { count: nodes as u32, ..Nodes::ONE },
        memory_mib: needs.memory_mib.or(grid.limits.get(Limit::MinMemory)),
        walltime: Some(grid.allowed_walltime(walltime)),
        ..needs
    }
}
