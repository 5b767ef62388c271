//! `xsweep run`

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use super::print::note;
use super::{
    Common, LOCK_PATIENCE, Terminal, collect, exit_code, job_count, load, report, warn_of_outdated,
};
use crate::batch::System;
use crate::calibrate::UNASKED;
use crate::drive::adopt::adopt;
use crate::drive::grid::{self, Goal};
use crate::drive::replan::Options;
use crate::drive::{Ending, Watcher, Workspace, dry_run, follow_up, local, ramp};
use crate::plan::script::CARRY_ON;
use crate::split::Method;
use crate::store;

/// A follow-up job may start while the command that submitted it is still leaving.
const FOLLOW_UP_PATIENCE: Duration = Duration::from_secs(240);

/// Calibrate, plan, execute, collect and re-plan until done; run again, it resumes
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  xsweep run jobs/hotspot.toml\n  xsweep run jobs/hotspot.toml --grid --jobs 16"
)]
pub(super) struct Run {
    /// The sweep file, TOML or JSON
    sweep: PathBuf,
    /// Jobs in a round [default: [grid] jobs; else one a thread, or with --grid enough to fit max_walltime]
    #[arg(long, value_name = "K", value_parser = job_count)]
    jobs: Option<usize>,
    /// How to split the work [default: [grid] method, else auto]
    #[arg(long, value_name = "M")]
    method: Option<Method>,
    /// Run the jobs through the batch system, not on this machine
    #[arg(long)]
    grid: bool,
    /// The batch system [default: [grid] system, else the one detected]
    #[arg(long, value_name = "S")]
    system: Option<System>,
    /// Submit and leave; a small dependent job collects each round and submits the next
    #[arg(long, requires = "grid")]
    detach: bool,
    /// Also compute anew what is outdated: made by a program or an input that has changed since, or by
    /// a rule that xsweep has corrected
    #[arg(long)]
    recompute: bool,
    /// The first round whose failures count
    #[arg(long, hide = true)]
    since_round: Option<u32>,
    /// The name of the follow-up job that is running this command
    #[arg(long, hide = true, requires = "detach")]
    follow_up: Option<String>,
    /// The job of the newest round that this follow-up job has room to run afterwards
    #[arg(long, hide = true, requires = "follow_up")]
    carry: Option<u32>,
}

impl Run {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let patience = if self.follow_up.is_some() { FOLLOW_UP_PATIENCE } else { LOCK_PATIENCE };
        let (sweep, system) = load(&self.sweep, self.system, self.grid)?;
        common.enter(sweep, Some(patience), |workspace| {
            workspace.own_job.clone_from(&self.follow_up);
            let mut terminal = Terminal::new()?;
            let ending = self.drive(workspace, system, common, &mut terminal)?;
            drop(terminal);
            if ending == Ending::HandedOver {
                let is_carrying = follow_up::is_carrying(workspace);
                return Ok(if is_carrying { CARRY_ON.into() } else { ExitCode::SUCCESS });
            }
            workspace.survey_files()?;
            let (collected, reported) = (collect::collect(workspace), report::write(workspace));
            let is_complete = collected?;
            reported?;
            if let (Ending::Halted(why), false) = (ending, is_complete) {
                note!("error: {why}");
            }
            Ok(exit_code(is_complete))
        })
    }

    fn drive(
        &self,
        workspace: &mut Workspace<'_>,
        system: System,
        common: &Common,
        terminal: &mut Terminal,
    ) -> Result<Ending> {
        let settings = &workspace.sweep.grid;
        workspace.survey_files()?;
        let options = if self.grid { Options::new } else { Options::local };
        let mut options = options(workspace, system, self.jobs, self.method);
        options.since = self.since_round.unwrap_or(options.since);
        if self.recompute {
            workspace.collected.set_outdated_aside(options.since)?;
        }
        if workspace.collected.is_complete() {
            return Ok(Ending::Finished);
        }
        warn_of_outdated(workspace);
        workspace.survey()?;
        if self.follow_up.is_none() {
            let waiting = follow_up::in_charge(workspace);
            if let Some(id) = waiting
                .map_err(|why| anyhow!("cannot ask after this sweep's follow-up job: {why}. If it is gone, removing {} forgets it and keeps the results", workspace.folders.jobs.display()))?
            {
                if !self.detach {
                    bail!(
                        "job {id} is already driving this sweep; watch it with `xsweep status`, or `xsweep cancel` first"
                    );
                }
                terminal.say(&format!("Job {id} is already driving this sweep."));
                return Ok(Ending::HandedOver);
            }
            store::remove(&grid::cancel_marker(&workspace.folders))?;
        }
        if !self.grid {
            return local::drive(workspace, options, common.threads(), terminal);
        }
        match (self.carry, &self.follow_up, settings.nodes_submit) {
            (Some(job), ..) => follow_up::carry(workspace, job)?,
            (None, Some(_), _) => {}
            (None, None, nodes_submit) => {
                adopt(workspace)?;
                caveat(nodes_submit).filter(|_| self.detach).inspect(|caveat| terminal.say(caveat));
            }
        }
        let is_untimed =
            || settings.calibrate_on_grid && dry_run::untimed_series(workspace).contains(&true);
        let ramp = (ramp::stages_planned(workspace) > 0 || is_untimed()).then_some(UNASKED.seconds);
        if ramp.is_none() {
            dry_run::ensure_timed(workspace, dry_run::Venue::Grid, terminal)?;
        }
        grid::drive(workspace, Goal { options, ramp, sweep: true, detach: self.detach }, terminal)
    }
}

/// What to know before leaving a sweep to its follow-up jobs.
fn caveat(nodes_submit: Option<bool>) -> Option<&'static str> {
    match nodes_submit {
        Some(true) => None,
        Some(false) => Some(
            "warning: nodes may not submit here, so --detach stops after one round; if work is left then, run this command again, or keep it running without --detach",
        ),
        None => Some(
            "Any further round will be submitted from a compute node; `xsweep doctor --probe` tells whether this site allows that.",
        ),
    }
}
