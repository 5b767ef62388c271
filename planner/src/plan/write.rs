//! Putting a round on disk: its scripts, the program that they run, and last its plan.

use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::schedule::Request;
use super::{Cost, Job, Plan, Scope, Sharing, Stage, outline, script};
use crate::batch::System;
use crate::cost::Catalogue;
use crate::store::{self, Folders, write_error};
use crate::sweep::{Grid, Sweep, Table};

/// Jobs whose tasks still name points by their place in the sweep.
#[derive(Debug)]
pub(crate) struct Draft {
    pub(crate) jobs: Vec<Job>,
    /// By place in the sweep; none for a calibration stage.
    pub(crate) costs: HashMap<usize, Cost>,
    pub(crate) request: Request,
    pub(crate) system: System,
    pub(crate) stage: Option<Stage>,
}

impl Draft {
    pub(crate) fn into_plan(
        self,
        sweep: &Sweep,
        catalogue: &Catalogue<'_>,
        folder: PathBuf,
        round: u32,
    ) -> Plan {
        let Self { mut jobs, costs, request, system, stage } = self;
        let (mut used, mut places) = (Vec::new(), vec![None; catalogue.points.len()]);
        for task in jobs.iter_mut().flat_map(|job| &mut job.tasks) {
            task.point = *places[task.point].get_or_insert_with(|| {
                used.push(task.point);
                used.len() - 1
            });
        }
        let scopes = sweep.tables.iter().map(|table| {
            let scope =
                Scope { axis: table.axis.clone(), replications: table.replication_range().1 };
            (table.model.name().to_owned(), scope)
        });
        let cost = |point| costs.get(point).copied();
        let sharing = used.iter().map(cost).collect::<Option<_>>().map(|costs| Sharing {
            between_jobs: sweep.grid.share_work,
            silence: sweep.grid.silence,
            memory_mib: sweep.grid.memory_mib,
            costs,
        });
        let is_uneven = |table: &Table| table.replication_range().0 < table.replication_range().1;
        let all: Vec<_> = if sweep.tables.iter().any(is_uneven) {
            sweep.replications().collect()
        } else {
            Vec::new()
        };
        let created = chrono::Utc::now();
        Plan {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            sweep: sweep.name.clone(),
            sweep_digest: store::digest(sweep.wording()),
            id: store::digest(format!("{} {created}", folder.display())),
            round,
            folder,
            created,
            seed: sweep.seed,
            method: request.method,
            system,
            cores: request.cores,
            nodes: request.nodes,
            sharing,
            ended_parts: Vec::new(),
            recomputes: false,
            asks_no_memory: false,
            is_unproven: false,
            is_outline: false,
            stage,
            scopes: scopes.collect(),
            points: used.iter().map(|point| catalogue.points[*point].clone()).collect(),
            replications: used.iter().filter_map(|point| all.get(*point).copied()).collect(),
            jobs,
        }
    }
}

pub(crate) fn write_round(plan: &Plan, grid: &Grid, folders: &Folders) -> Result<()> {
    let folder = &plan.folder;
    let program = pin_program(folders)?;
    fs::create_dir_all(folder.join("logs")).map_err(|error| write_error(folder, error))?;
    let write_script = |(number, job)| {
        let text = script::job(plan, number, job, grid, folder, &program);
        let path = folder.join(plan.script_name(number));
        // Syncing thousands of scripts would take longer than all the planning.
        let file =
            fs::File::options().write(true).create(true).truncate(true).mode(0o777).open(&path);
        file.and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| write_error(&path, error))
    };
    let scripts = || plan.numbered_jobs().try_for_each(write_script);
    store::save_json_after(&folder.join(Plan::FILE), plan, scripts)?;
    outline::save(plan, folder);
    Ok(())
}

/// A copy of this program, so that rebuilding it does not change what waiting jobs run.
pub(crate) fn pin_program(folders: &Folders) -> Result<PathBuf> {
    // The link in /proc still works after the file was replaced.
    let bytes = fs::read("/proc/self/exe").or_else(|_| fs::read(std::env::current_exe()?));
    let bytes = bytes.context("cannot read the xsweep program to copy it")?;
    let path = folders.jobs.join("bin").join(format!("xsweep-{}", store::digest(&bytes)));
    if !path.metadata().is_ok_and(|copy| copy.len() == bytes.len() as u64) {
        store::write_with_mode(&path, &bytes, 0o777)?;
    }
    Ok(path)
}
