//! `xsweep plan`

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde_json::json;

use super::print::{self, note};
use super::{Common, Terminal, exit_code, job_count, load, warn_of_outdated};
use crate::batch::System;
use crate::drive::adopt::adopt;
use crate::drive::outlook::outlook;
use crate::drive::replan::{self, Options, Planned};
use crate::drive::{Round, dry_run, submit};
use crate::plan::{self, Job, Unit};
use crate::split::Method;
use crate::text::{clock, counted, time};

/// Split what is left into a new round of job scripts; calibrates first if nothing is timed
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Jobs of earlier rounds that were never submitted are superseded. Work that is \
    queued or running is left alone.\n\nExample:\n  xsweep plan jobs/hotspot.toml --jobs 16 --method equal-area"
)]
pub(super) struct Plan {
    /// The sweep file
    sweep: PathBuf,
    /// The number of jobs [default: [grid] jobs, else enough to fit max_walltime]
    #[arg(long, value_name = "K", value_parser = job_count)]
    jobs: Option<usize>,
    /// How to split the work [default: [grid] method, else auto]
    #[arg(long, value_name = "M")]
    method: Option<Method>,
    /// The batch system to write scripts for [default: [grid] system, else the one detected, else pbs]
    #[arg(long, value_name = "S")]
    system: Option<System>,
    /// Also plan what is outdated, as `run --recompute` does
    #[arg(long)]
    recompute: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Plan {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let (sweep, system) = load(&self.sweep, self.system, true)?;
        common.drive(sweep, |workspace| {
            let (grid, terminal) = (&workspace.sweep.grid, Terminal::new()?);
            submit::resolve_all(workspace, &terminal)?;
            workspace.survey()?;
            adopt(workspace)?;
            if self.recompute {
                workspace.collected.set_outdated_aside(u32::MAX)?;
            }
            warn_of_outdated(workspace);
            dry_run::ensure_timed(workspace, dry_run::Venue::Grid, &terminal)?;
            drop(terminal);
            let options = Options::new(workspace, system, self.jobs, self.method);
            let planned = replan::replan(workspace, options)?;
            planned.warnings.iter().for_each(|line| note!("warning: {line}"));
            planned.left_out.iter().for_each(|line| note!("error: {line}"));
            let active = workspace.standings().filter(|job| job.state.is_active()).count();
            if active > 0 {
                note!(
                    "The work of {} that may be queued or running is left alone.",
                    counted(active, "job")
                );
            }
            let round = workspace.rounds.last().filter(|_| planned.is_new);
            match round {
                _ if self.json => {
                    let mut json = as_json(round, &planned, options);
                    json["settings"] = grid.sources_as_json();
                    print::json(&json)?
                }
                Some(round) => {
                    print::data(as_text(round, &planned) + &replan::summary(workspace) + "\n")?
                }
                None => {}
            }
            match round {
                Some(round) => {
                    outlook(workspace).iter().for_each(|line| note!("{line}"));
                    let count = round.plan.jobs.len();
                    if let Some(asked) = options.request.jobs.filter(|asked| *asked > count) {
                        note!("The work fills only {count} of the {asked} jobs asked for.");
                    }
                    note!("Scripts are in {}; `xsweep submit` sends them.", round.folder.display());
                }
                None if planned.left_out.is_empty() => note!("Nothing is left to plan."),
                None => {}
            }
            Ok(exit_code(planned.left_out.is_empty()))
        })
    }
}

/// A job's sizes, as in `ports 2..94 (93 points, 930000 replications)`.
fn sizes(plan: &plan::Plan, job: &Job) -> String {
    let mut models = BTreeMap::<&str, (BTreeSet<usize>, [u128; 3])>::new();
    for task in &job.tasks {
        let (points, counts) = models.entry(plan.points[task.point].model().name()).or_default();
        points.insert(task.point);
        let kind = match task.unit {
            Unit::Replication => 0,
            Unit::Stretch(_) => 1,
            Unit::Join(_) => 2,
        };
        counts[kind] += u128::from(task.count());
    }
    let describe = |(model, (points, counts)): (&&str, &(BTreeSet<usize>, [u128; 3]))| {
        let key = &plan.scopes[*model].axis.key;
        let sizes = || points.iter().filter_map(|point| plan.points[*point].get(key));
        let range = match (sizes().min_by(|a, b| a.order(b)), sizes().max_by(|a, b| a.order(b))) {
            (Some(low), Some(high)) if low != high => format!("{key} {low}..{high} "),
            (Some(only), _) => format!("{key} {only} "),
            _ => String::new(),
        };
        let model = if plan.scopes.len() > 1 { format!("{model} ") } else { String::new() };
        let [replications, stretches, joins] = *counts;
        let work = [
            Some(counted(points.len(), "point")),
            (replications > 0).then(|| counted(replications, "replication")),
            (stretches > 0).then(|| format!("{stretches} of a path's stretches")),
            (joins > 0).then(|| counted(joins, "join")),
        ];
        format!("{model}{range}({})", work.into_iter().flatten().collect::<Vec<_>>().join(", "))
    };
    models.iter().map(describe).collect::<Vec<_>>().join("; ")
}

fn as_text(Round { plan, .. }: &Round, planned: &Planned) -> String {
    let jobs = plan.numbered_jobs().map(|(number, job)| {
        [
            number.to_string(),
            time(job.predicted_seconds),
            clock(job.walltime_seconds),
            sizes(plan, job)
                + &job.memory_mib.map(|size| format!(", about {size} MiB")).unwrap_or_default(),
        ]
    });
    let methods = planned.balances.iter().map(|(method, balance)| {
        let [longest, deviation] =
            [balance.longest, balance.deviation].map(|share| format!("{:.1}%", 100.0 * share));
        [
            format!("{method}{}", if *method == plan.method { " (used)" } else { "" }),
            longest,
            deviation,
        ]
    });
    let jobs = print::columns(["job", "predicted", "walltime", "sizes"], jobs.collect());
    let methods =
        print::columns(["method", "longest over mean", "largest deviation"], methods.collect());
    format!("{jobs}\n{methods}\n")
}

fn as_json(round: Option<&Round>, planned: &Planned, options: Options) -> serde_json::Value {
    let Some(Round { plan, folder, .. }) = round else {
        return json!({"round": null, "method": options.request.method, "jobs": []});
    };
    let jobs = plan.numbered_jobs().map(|(number, job)| {
        json!({
            "job": number,
            "script": folder.join(plan.script_name(number)),
            "predicted_seconds": job.predicted_seconds,
            "walltime_seconds": job.walltime_seconds,
            "memory_mib": job.memory_mib,
            "sizes": sizes(plan, job),
        })
    });
    let imbalance: BTreeMap<_, _> =
        planned.balances.iter().map(|(method, balance)| (method.to_string(), balance)).collect();
    json!({
        "round": plan.round,
        "method": plan.method,
        "system": plan.system,
        "nodes": plan.nodes.count,
        "cores": plan.cores,
        "imbalance": imbalance,
        "jobs": jobs.collect::<Vec<_>>(),
    })
}
