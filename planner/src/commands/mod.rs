//! The command line. Each command parses, calls the rest of the program and prints.

mod calibrate;
mod cancel;
mod collect;
mod completions;
mod doctor;
mod fit;
mod hurst;
mod init;
mod limit;
mod manual;
mod plan;
mod points;
mod print;
mod report;
mod run;
mod scaling;
mod scenario;
mod sim;
mod split;
mod status;
mod submit;
mod work;

use std::collections::BTreeSet;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, Parser, Subcommand};
use xsweep_worker::units::parse_count_within;

use self::print::{Progress, note};
use crate::batch::System;
use crate::cost::Catalogue;
use crate::drive::{Watcher, Workspace};
use crate::split::MAX_JOBS;
use crate::store::Folders;
use crate::store::lock::Lock;
use crate::sweep::grid::MAX_THREADS;
use crate::sweep::{Sweep, expand_range, fitting};
use crate::{batch, error, machine};

/// Long enough for a driver that was just killed to be gone, or for a tie to be broken.
const LOCK_PATIENCE: Duration = Duration::from_millis(400);

/// Plan, run and collect simulation sweeps, here or as grid jobs that end together
#[derive(Debug, Parser)]
#[command(name = "xsweep", version, max_term_width = 100)]
#[command(
    after_help = "Example:\n  xsweep init crossbar-drain\n  xsweep run crossbar_drain.toml\n\n\
    Exit status: 0 done, 1 failed or incomplete, 2 bad input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Common options")]
struct Common {
    /// The folder that holds jobs/ and results/
    #[arg(long, global = true, default_value = ".")]
    dir: PathBuf,
    /// Threads to compute on [default: the cores granted]
    #[arg(long, global = true, value_name = "T", value_parser = thread_counts)]
    threads: Option<ThreadCounts>,
}

/// Rising. Only `scaling` takes several.
#[derive(Clone, Debug)]
struct ThreadCounts(Vec<usize>);

fn thread_counts(text: &str) -> Result<ThreadCounts, String> {
    let texts = text.split(',').map(|text| expand_range(text).unwrap_or(Ok(vec![text.to_owned()])));
    let texts = texts.collect::<Result<Vec<_>, _>>()?.concat();
    let counts: Result<BTreeSet<_>, _> =
        texts.iter().map(|text| count::<MAX_THREADS>(text)).collect();
    Ok(ThreadCounts(counts?.into_iter().collect()))
}

#[derive(Debug, Subcommand)]
enum Command {
    Run(run::Run),
    Init(init::Init),
    Points(points::Points),
    Doctor(doctor::Doctor),
    Calibrate(calibrate::Calibrate),
    Plan(plan::Plan),
    Submit(submit::Submit),
    Status(status::Status),
    Cancel(cancel::Cancel),
    Work(work::Work),
    Collect(collect::Collect),
    Report(report::Report),
    Sim(sim::Sim),
    Scaling(scaling::Scaling),
    Scenario(scenario::Scenario),
    Fit(fit::Fit),
    Split(split::Split),
    Hurst(hurst::Hurst),
    Limit(limit::Limit),
    Completions(completions::Completions),
    Manual(manual::Manual),
}

/// The whole `xsweep` program. Not part of the library's interface.
pub fn main() -> ExitCode {
    if xsweep_worker::supervise_if_asked() {
        return ExitCode::SUCCESS;
    }
    let cli = Cli::parse();
    machine::survive_file_size_limit().and_then(|()| cli.run()).unwrap_or_else(|error| {
        note!("error: {error:#}");
        error::exit_code(&error)
    })
}

impl Cli {
    fn run(self) -> Result<ExitCode> {
        let common = &self.common;
        if common.threads.as_ref().is_some_and(|counts| counts.0.len() > 1)
            && !matches!(self.command, Command::Scaling(_))
        {
            bail!(error::BadInput(
                "--threads takes one number here; `xsweep scaling` compares several".into()
            ));
        }
        match self.command {
            Command::Run(command) => command.run(common),
            Command::Init(command) => command.run(common),
            Command::Points(command) => command.run(),
            Command::Doctor(command) => command.run(common),
            Command::Calibrate(command) => command.run(common),
            Command::Plan(command) => command.run(common),
            Command::Submit(command) => command.run(common),
            Command::Status(command) => command.run(common),
            Command::Cancel(command) => command.run(common),
            Command::Work(command) => command.run(common),
            Command::Collect(command) => command.run(common),
            Command::Report(command) => command.run(common),
            Command::Sim(command) => command.run(common),
            Command::Scaling(command) => command.run(common),
            Command::Scenario(command) => command.run(common),
            Command::Completions(command) => command.run(),
            Command::Manual(command) => command.run(),
            Command::Fit(command) => command.run(),
            Command::Split(command) => command.run(),
            Command::Hurst(command) => command.run(),
            Command::Limit(command) => command.run(),
        }
    }
}

impl Common {
    fn threads(&self) -> usize {
        self.threads.as_ref().map_or_else(batch::cores_granted, |counts| counts.0[0])
    }

    /// Opens a sweep's folders to look at them.
    fn inspect<T>(
        &self,
        sweep: &Path,
        action: impl FnOnce(&mut Workspace<'_>) -> Result<T>,
    ) -> Result<T> {
        self.enter(Sweep::load(sweep, None)?, None, action)
    }

    /// Opens a sweep's folders as its only driver.
    fn drive<T>(
        &self,
        sweep: Sweep,
        action: impl FnOnce(&mut Workspace<'_>) -> Result<T>,
    ) -> Result<T> {
        self.enter(sweep, Some(LOCK_PATIENCE), action)
    }

    fn enter<T>(
        &self,
        sweep: Sweep,
        lock: Option<Duration>,
        action: impl FnOnce(&mut Workspace<'_>) -> Result<T>,
    ) -> Result<T> {
        // The process ends after this, and freeing a large sweep piece by piece is slow.
        let sweep = ManuallyDrop::new(sweep);
        let (catalogue, folders) = (Catalogue::of(&sweep), Folders::new(&self.dir, &sweep.name)?);
        let _lock = lock.map(|patience| Lock::take(&folders, patience)).transpose()?;
        let mut workspace = ManuallyDrop::new(Workspace::open(&sweep, &catalogue, folders)?);
        action(&mut workspace)
    }
}

/// Loads a sweep for the batch system or for this machine, and gives the system of its scripts.
fn load(path: &Path, system: Option<System>, is_for_grid: bool) -> Result<(Sweep, System)> {
    let mut sweep = Sweep::load(path, system)?;
    print::remarks(sweep.notes());
    let system = if is_for_grid { fit(&mut sweep) } else { sweep.grid.system.unwrap_or_default() };
    Ok((sweep, system))
}

/// Fits a sweep to its queue, and says which setting came from where.
fn fit(sweep: &mut Sweep) -> System {
    let fitting = fitting::fit(&mut sweep.grid);
    sweep.grid.sources().iter().for_each(|line| note!("{line}"));
    if let Err(why) = &fitting.queues {
        note!("The queue's limits could not be read: {}", why.0.lines().next().unwrap_or_default());
    }
    fitting.problems.iter().for_each(|problem| note!("warning: {problem}"));
    fitting.system
}

fn count<const MAX: u64>(text: &str) -> Result<usize, String> {
    parse_count_within(text, 1, MAX).map(|count| count as usize)
}

fn job_count(text: &str) -> Result<usize, String> {
    count::<MAX_JOBS>(text)
}

/// Warns of outdated results, and gives how many points have some.
fn warn_of_outdated(workspace: &Workspace<'_>) -> usize {
    let outdated = workspace.collected.outdated();
    outdated.inspect(|(_, warning)| note!("warning: {warning}")).map_or(0, |(points, _)| points)
}

fn exit_code(is_done: bool) -> ExitCode {
    if is_done { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// The user at a terminal, or a log file.
struct Terminal {
    progress: Progress,
    stop: Arc<AtomicBool>,
}

impl Terminal {
    fn new() -> Result<Self> {
        Ok(Self { progress: Progress::new(), stop: machine::stop_flag()? })
    }
}

impl Watcher for Terminal {
    fn say(&self, message: &str) {
        self.progress.say(message);
    }

    fn show(&mut self, done: f64, detail: &str) {
        self.progress.show(done, detail);
    }

    fn stop_flag(&self) -> &Arc<AtomicBool> {
        &self.stop
    }
}
