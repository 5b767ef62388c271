//! `xsweep submit`

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use super::print::{self, note};
use super::{Common, Terminal, exit_code, fit, job_count, warn_of_outdated};
use crate::batch::Refusal;
use crate::drive::adopt::adopt;
use crate::drive::{Round, Workspace, grid, submit};
use crate::error::BadInput;
use crate::plan::outline;
use crate::store::{self, Folders};
use crate::sweep::Sweep;
use crate::text::{quoted, rounded};

/// Send the planned jobs to the batch system; run again, it sends only the rest
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  xsweep plan jobs/hotspot.toml\n  xsweep submit jobs/hotspot.toml --dry-run"
)]
pub(super) struct Submit {
    /// The sweep file
    sweep: PathBuf,
    /// Print the commands without running them
    #[arg(long)]
    dry_run: bool,
    /// Send at most this many jobs now [default: all]
    #[arg(long, value_name = "N", value_parser = job_count)]
    limit: Option<usize>,
}

impl Submit {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let mut sweep = Sweep::load(&self.sweep, None)?;
        let folders = Folders::new(&common.dir, &sweep.name)?;
        let newest = folders
            .round_numbers()?
            .into_iter()
            .rev()
            .find_map(|round| outline::load(&folders.round(round)).transpose());
        let Some(system) = newest.transpose()?.map(|plan| plan.system) else {
            bail!(BadInput("nothing is planned; run `xsweep plan` first".into()));
        };
        if sweep.grid.system.is_some_and(|own| own != system) {
            sweep = Sweep::load(&self.sweep, Some(system))?;
        }
        sweep.grid.system = Some(system);
        fit(&mut sweep);
        common.drive(sweep, |workspace| self.send(workspace))
    }

    fn send(&self, workspace: &mut Workspace<'_>) -> Result<ExitCode> {
        let terminal = Terminal::new()?;
        if !self.dry_run
            && let Some(why) = submit::resolve_all(workspace, &terminal)?
        {
            bail!(
                "cannot tell whether an interrupted submission went through, so nothing is sent: {why}"
            );
        }
        workspace.survey()?;
        adopt(workspace)?;
        warn_of_outdated(workspace);
        let pending = submit::pending(workspace);
        let round = workspace.rounds.last().context("the plan was removed")?;
        if pending.is_empty() || workspace.collected.is_complete() {
            note!(
                "Round {} has nothing left to submit; `xsweep status` shows its jobs.",
                round.plan.round
            );
            return Ok(ExitCode::SUCCESS);
        }
        let plan_again = |why: &str| BadInput(format!("{why}; run `xsweep plan` again"));
        if submit::is_stale(workspace) {
            let or_saved =
                if workspace.sweep.saved.is_some() { ", or grid.toml changed" } else { "" };
            bail!(plan_again(&format!(
                "{} changed or moved after planning{or_saved}",
                self.sweep.display()
            )));
        }
        if submit::misfits(workspace) {
            bail!(plan_again("the planned jobs are outside the queue's limits"));
        }
        let most = submit::room(workspace, 0).min(self.limit.unwrap_or(usize::MAX));
        let jobs = &pending[..pending.len().min(most)];
        let calls = submit::calls(workspace, jobs, workspace.sweep.grid.max_array);
        show_cost(round, &calls);
        if self.dry_run {
            return show_commands(workspace, round, &calls).map(|()| ExitCode::SUCCESS);
        }
        let total = round.plan.jobs.len();
        store::remove(&grid::cancel_marker(&workspace.folders))?;
        let sent = submit::submit(workspace, jobs, &terminal)?;
        print::data(sent.ids.iter().map(|id| format!("{id}\n")).collect::<String>())?;
        let is_hopeless = sent.jobs == 0 && sent.refusal.as_ref().is_some_and(Refusal::is_final);
        let has_rest = sent.jobs < pending.len() && !is_hopeless;
        let rest = if has_rest { "; `xsweep submit` again sends the rest" } else { "" };
        note!("{} of {total} submitted{rest}.", total - pending.len() + sent.jobs);
        match sent.refusal {
            Some(why) => bail!("{why}"),
            None => Ok(exit_code(sent.jobs == jobs.len())),
        }
    }
}

fn show_cost(Round { plan, .. }: &Round, calls: &[&[u32]]) {
    let numbers = calls.concat();
    let jobs = numbers.iter().filter_map(|number| plan.job(*number));
    let requested = |call: &&[u32]| {
        let walltimes = call.iter().filter_map(|number| Some(plan.job(*number)?.walltime_seconds));
        walltimes.max().unwrap_or(0) as f64 * call.len() as f64
    };
    let hours = |seconds: f64| rounded(seconds * plan.billed_cores() / 3600.0);
    note!(
        "Round {}: {}, {} CPU hours predicted, {} requested.",
        plan.round,
        plan.describe_jobs(numbers.len()),
        hours(jobs.map(|job| job.predicted_seconds).sum()),
        hours(calls.iter().map(requested).sum()),
    );
}

/// Arrays' scripts are written, so that the commands can be read and run as they stand.
fn show_commands(workspace: &Workspace<'_>, round: &Round, calls: &[&[u32]]) -> Result<()> {
    let mut commands = format!("cd {}\n", quoted(&round.folder));
    for script in calls.iter().filter_map(|some| submit::script_for(workspace, some)) {
        script.write(&round.folder)?;
        commands += &format!("{}\n", round.plan.system.submission(&round.folder, &script.file));
    }
    print::data(commands)
}
