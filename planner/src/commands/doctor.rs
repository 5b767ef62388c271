//! `xsweep doctor`

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use serde_json::json;

use super::print::{self, note};
use super::{Common, Terminal, exit_code};
use crate::batch::{Limit, Queue, System};
use crate::doctor::probe::{self, Errand, Probe};
use crate::doctor::{Findings, examine, node};
use crate::error::BadInput;
use crate::store;
use crate::sweep::source::Source;
use crate::sweep::{Sweep, saved};
use crate::text::{clock, name_of, time};

/// Say whether sweeps will run on this cluster, and with which [grid] settings
#[derive(Debug, clap::Args)]
#[command(after_help = "It exits with 1 if it finds a problem.\n\n\
    Example:\n  xsweep doctor\n  xsweep doctor --queue short --probe --save")]
pub(super) struct Doctor {
    /// A sweep file whose [grid], `setup` and program are to be checked too
    sweep: Option<PathBuf>,
    /// Submit one tiny job, to see what a compute node can do
    #[arg(long)]
    probe: bool,
    /// Write the settings to xsweep/grid.toml in your configuration folder, as defaults for every sweep
    #[arg(long)]
    save: bool,
    /// The batch system [default: [grid] system, else the one detected]
    #[arg(long, value_name = "S")]
    system: Option<System>,
    /// The queue or partition [default: [grid] queue, else the system's default]
    #[arg(long, value_name = "NAME")]
    queue: Option<String>,
    /// The account to bill [default: [grid] account]
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// How long to wait for the probe's job, as 90s or 1h
    #[arg(long, default_value = "10m", value_name = "TIME", value_parser = patience)]
    wait: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The folder of the probe that is running this command
    #[arg(long, hide = true, requires = "system")]
    on_node: Option<PathBuf>,
}

fn patience(text: &str) -> Result<f64, String> {
    crate::sweep::grid::seconds(text, 0.1)
}

impl Doctor {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        if let Some((system, folder)) = self.system.zip(self.on_node.as_ref()) {
            return node::report(system, folder).map(|()| ExitCode::SUCCESS);
        }
        let sweep = self.sweep.as_deref().map(Sweep::read).transpose()?;
        let mut grid = sweep.as_ref().map(|sweep| sweep.grid.clone()).unwrap_or_default();
        let system = self.system.map(|system| name_of(&system));
        for (key, text) in [("system", &system), ("queue", &self.queue), ("account", &self.account)]
        {
            if let Some(text) = text {
                grid.give(key, vec![text.clone()], Source::Flag)
                    .map_err(|why| BadInput(format!("--{key} {why}")))?;
            }
        }
        saved::fill(&mut grid)?;
        let mut findings = examine(&mut grid);
        if self.probe && findings.system.may_be_here() {
            let errand = Errand {
                system: findings.system,
                grid: &grid,
                sweep: sweep.as_ref(),
                patience: self.wait,
            };
            findings.add(probe::run(errand, &common.dir, &Terminal::new()?)?);
        }
        let saved = self.save.then(|| save(&findings)).transpose();
        match self.json {
            true => print::json(&as_json(&findings, saved.as_ref().ok().and_then(Option::as_ref))),
            false => print::data(as_text(&findings)?),
        }?;
        saved?.inspect(|path| note!("Saved in {}.", path.display()));
        Ok(exit_code(findings.problems.is_empty()))
    }
}

fn save(findings: &Findings) -> Result<PathBuf> {
    let Some(path) = saved::path() else {
        bail!(BadInput(format!(
            "--save has no folder to write in; set HOME or {}",
            saved::VARIABLE
        )));
    };
    // A mistyped queue must not become every sweep's default.
    if findings.settings.is_empty() || !findings.is_queue_known {
        bail!("nothing is saved, as there is no such batch system or queue");
    }
    // A link to it, as from a folder of dotfiles, stays one.
    let file = path.canonicalize().unwrap_or(path.clone());
    store::write_whole(&file, saved::updated(&path, &findings.settings)?)?;
    Ok(path)
}

fn as_json(findings: &Findings, saved: Option<&PathBuf>) -> serde_json::Value {
    let settings = findings.settings.iter().map(|(key, given)| (key.clone(), given.json(key)));
    json!({
        "system": findings.found.as_ref().map(|(system, _)| system),
        "version": findings.found.as_ref().map(|(_, version)| version),
        "queues": findings.queues,
        "probe": findings.probe,
        "problems": findings.problems,
        "cautions": findings.cautions,
        "settings": settings.collect::<serde_json::Value>(),
        "saved": saved.map(|path| path.display().to_string()),
    })
}

fn as_text(findings: &Findings) -> Result<String> {
    let mut text = match &findings.found {
        Some((system, version)) => {
            format!("Batch system: {} ({}), version {version}\n", name_of(system), system.summary())
        }
        None => "Batch system: none\n".to_owned(),
    };
    if !findings.queues.is_empty() {
        let header = ["queue", "walltime", "cores", "nodes", "memory", "array", "jobs a user", ""];
        write!(
            text,
            "\n{}",
            print::columns(header, findings.queues.iter().map(queue_row).collect())
        )?;
    }
    if let Some(probe) = findings.probe.as_ref().filter(|probe| probe.folder_visible.is_some()) {
        write!(text, "\n{}", probe_table(probe))?;
    }
    for (kind, all) in [("Problem", &findings.problems), ("Caution", &findings.cautions)] {
        for one in all {
            write!(text, "\n{kind}: {}\nRemedy: {}\n", one.problem, one.remedy)?;
        }
    }
    if findings.problems.is_empty() {
        let rest =
            if findings.probe.is_some() { "" } else { "; --probe also tries a compute node" };
        writeln!(text, "\nNo problems found{rest}.")?;
    }
    if !findings.settings.is_empty() {
        write!(text, "\n{}", saved::table(findings.settings.iter()))?;
    }
    Ok(text)
}

fn queue_row(queue: &Queue) -> [String; 8] {
    let get = |limit| queue.limits.get(limit);
    let count = |count: u64| count.to_string();
    let size = |size: u64| format!("{size} MiB");
    let range = |least: Option<u64>, most: Option<u64>, unit: fn(u64) -> String| match (least, most)
    {
        (Some(least), Some(most)) => format!("{} to {}", unit(least), unit(most)),
        (Some(least), None) => format!("from {}", unit(least)),
        (None, Some(most)) => unit(most),
        (None, None) => "-".to_owned(),
    };
    let notes = [
        queue.is_default.then(|| "default".to_owned()),
        (!queue.is_open).then(|| "closed".to_owned()),
        (!queue.routes.is_empty()).then(|| format!("routes to {}", queue.routes.join(", "))),
        get(Limit::WholeNodes).map(|_| "whole nodes".to_owned()),
        get(Limit::MaxCoresPerNode).map(|cores| format!("{cores} cores a node")),
        get(Limit::MaxMemoryPerCore).map(|most| format!("{} a core", size(most))),
        get(Limit::DefaultMemory).map(|default| format!("{} unasked", size(default))),
        get(Limit::DefaultMemoryPerCore).map(|default| format!("{} a core unasked", size(default))),
        get(Limit::MaxRunning).map(|jobs| format!("{jobs} running")),
    ];
    [
        queue.name.clone(),
        range(get(Limit::MinWalltime), get(Limit::MaxWalltime), clock),
        range(get(Limit::MinCores), get(Limit::MaxCores), count),
        range(get(Limit::MinNodes), get(Limit::MaxNodes), count),
        range(get(Limit::MinMemory), get(Limit::MaxMemory), size),
        range(None, get(Limit::MaxArray), count),
        range(None, get(Limit::MaxQueued), count),
        notes.into_iter().flatten().collect::<Vec<_>>().join("; "),
    ]
}

fn probe_table(probe: &Probe) -> String {
    let answer = |is: Option<bool>| is.map(|is| if is { "yes" } else { "no" }.to_owned());
    let memory = probe.memory_mib.map(|size| format!("{size} MiB"));
    let rows = [
        ("folder is visible", answer(probe.folder_visible)),
        ("files appear within", probe.files_late_seconds.map(time)),
        ("xsweep runs", answer(probe.binary_runs)),
        ("cores granted", probe.cores.map(|cores| cores.to_string())),
        ("memory granted", memory.or(probe.cores.map(|_| "no limit".to_owned()))),
        ("whole nodes are billed", answer(probe.whole_nodes_billed)),
        ("setup works", answer(probe.setup_works)),
        ("program is found", answer(probe.program_found)),
        (
            "node may submit",
            answer(probe.node_may_submit)
                .or(probe.node_refusal.as_ref().map(|why| format!("unknown: {why}"))),
        ),
    ];
    let rows = rows.into_iter().filter_map(|(what, answer)| Some([what.to_owned(), answer?]));
    print::columns(["probe", probe.host.as_deref().unwrap_or_default()], rows.collect())
}
