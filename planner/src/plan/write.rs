//! Putting a round on disk: its scripts, the program that they run, and last its plan.

use std::fs;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::{Job, Plan, Scope, Stage, script};
use crate::batch::System;
use crate::cost::Catalogue;
use crate::machine;
use crate::split::Method;
use crate::store::{self, Folders, write_error};
use crate::sweep::Sweep;

/// Jobs whose tasks still name points by their place in the sweep.
#[derive(Debug)]
pub(crate) struct Draft {
    pub(crate) jobs: Vec<Job>,
    pub(crate) method: Method,
    pub(crate) system: System,
    pub(crate) stage: Option<Stage>,
}

pub(crate) fn write_round(
    sweep: &Sweep,
    catalogue: &Catalogue<'_>,
    folders: &Folders,
    round: u32,
    Draft { mut jobs, method, system, stage }: Draft,
) -> Result<Plan> {
    let (mut points, mut places) = (Vec::new(), vec![None; catalogue.points.len()]);
    for task in jobs.iter_mut().flat_map(|job| &mut job.tasks) {
        task.0 = *places[task.0].get_or_insert_with(|| {
            points.push(catalogue.points[task.0].clone());
            points.len() - 1
        });
    }
    let (folder, created) = (folders.round(round), chrono::Utc::now());
    let scopes = sweep.tables.iter().map(|table| {
        (
            table.model.name().to_owned(),
            Scope { axis: table.axis.clone(), replications: table.replications },
        )
    });
    let plan = Plan {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        sweep: sweep.name.clone(),
        sweep_digest: store::digest(&sweep.text),
        id: store::digest(format!("{} {created}", folder.display())),
        round,
        folder: folder.clone(),
        created,
        seed: sweep.seed,
        method,
        system,
        cores: sweep.grid.cores,
        stage,
        scopes: scopes.collect(),
        points,
        jobs,
    };
    let program = pin_program(folders)?;
    fs::create_dir_all(folder.join("logs")).map_err(|error| write_error(&folder, error))?;
    let write_script = |(number, job)| {
        let text = script::job(&plan, number, job, &sweep.grid, &folder, &program);
        let path = folder.join(plan.script_name(number));
        // Syncing thousands of scripts would take longer than all the planning.
        let file =
            fs::File::options().write(true).create(true).truncate(true).mode(0o777).open(&path);
        file.and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| write_error(&path, error))
    };
    let (scripts, text) = machine::at_once(
        || plan.numbered_jobs().try_for_each(write_script),
        || store::to_json(&plan),
    );
    scripts?;
    store::write_whole(&folder.join(Plan::FILE), text?)?;
    Ok(plan)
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
