//! `xsweep scaling`

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::{Arg, ArgMatches, Command, FromArgMatches, value_parser};
use xsweep_worker::scaling::{Measured, measure};
use xsweep_worker::{Model, Point, Settings};

use super::print::{self, Progress, note};
use super::sim::{Sim, point_command};
use super::{Common, count};
use crate::error::BadInput;
use crate::report::speedup;
use crate::{batch, machine, store};

const EXAMPLE: &str = "--threads takes a list here, as 1,2,4 or 1..64*2; by default it doubles up to the cores \
    granted.\n\nExample:\n  xsweep scaling atm-network --scenario wnet-2 --kernel task,time-warp --threads 1,2";

#[derive(Debug)]
pub(super) struct Scaling {
    points: Sim,
    rounds: usize,
    figure: Option<PathBuf>,
}

impl clap::Args for Scaling {
    fn augment_args(command: Command) -> Command {
        let with_flags = |model| {
            let rounds = Arg::new("rounds")
                .long("rounds")
                .value_name("N")
                .default_value("1")
                .value_parser(count::<1000>);
            let figure = Arg::new("figure")
                .long("figure")
                .value_name("FILE")
                .value_parser(value_parser!(PathBuf));
            point_command(model)
                .hide(!Model::is_parallel(model))
                .after_help(EXAMPLE)
                .arg(rounds.help("Time every case so often, in turn, and give its median"))
                .arg(figure.help("Also draw speed-up against threads, as SVG"))
        };
        command
            .about(
                "Time one replication on several numbers of threads, and print the speed-up as CSV",
            )
            .after_help(EXAMPLE)
            .subcommand_value_name("MODEL")
            .subcommand_help_heading("Models")
            .subcommand_required(true)
            .arg_required_else_help(true)
            .disable_help_subcommand(true)
            .subcommands(Model::all().iter().map(with_flags))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Scaling {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let own = matches.subcommand().map(|(_, own)| own);
        Ok(Self {
            points: Sim::from_arg_matches(matches)?,
            rounds: own.and_then(|own| own.get_one("rounds").copied()).unwrap_or(1),
            figure: own.and_then(|own| own.get_one("figure").cloned()),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|scaling| *self = scaling)
    }
}

/// One point on so many threads: its run of median length.
struct Case<'a> {
    point: &'a Point,
    threads: usize,
    run: Measured,
}

impl Case<'_> {
    fn seconds(&self) -> f64 {
        self.run.usage.wall.as_secs_f64()
    }
}

impl Scaling {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        if !self.points.model().is_parallel() {
            let name = self.points.model().name();
            bail!(BadInput(format!(
                "{name} runs each replication on one thread; `xsweep scaling --help` lists the models that use more"
            )));
        }
        let (table, cores) = (self.points.table()?, batch::cores_granted());
        let doubling = || {
            (0..)
                .map(|power| 1 << power)
                .take_while(|threads| *threads < cores)
                .chain([cores])
                .collect()
        };
        let threads: Vec<usize> = common.threads.clone().map_or_else(doubling, |counts| counts.0);
        if threads.last() > Some(&cores) {
            note!("warning: only {cores} of these threads can run at once here");
        }
        let cases = self.time(&table.points, &threads)?;
        let mut fastest = HashMap::<String, f64>::new();
        for case in cases.iter().filter(|case| case.threads == threads[0]) {
            let best = fastest.entry(case.point.identity()).or_insert(f64::INFINITY);
            *best = best.min(case.seconds());
        }
        let of_points = || cases.chunks(threads.len());
        print::rows(self.points.json(), |each| {
            for (first, case) in of_points().flat_map(|own| own.iter().map(|case| (&own[0], case)))
            {
                let row = case
                    .point
                    .parameters()
                    .with("threads", case.threads as u64)
                    .with("wall_seconds", case.seconds())
                    .with("cpu_seconds", case.run.usage.cpu.as_secs_f64())
                    .with("speedup", first.seconds() / case.seconds())
                    .with("speedup_over_fastest", fastest[&case.point.identity()] / case.seconds());
                each(
                    case.run.counts.iter().fold(row, |row, (name, count)| row.with(*name, *count)),
                );
            }
            Ok(())
        })?;
        if let Some(path) = &self.figure {
            let marks = |own: &[Case<'_>]| {
                own.iter()
                    .map(|case| (case.threads as f64, own[0].seconds() / case.seconds()))
                    .collect()
            };
            let lines = of_points().map(|own| (own[0].point, marks(own)));
            store::write_whole(path, speedup::figure(&table, lines.collect()))?;
            note!("Wrote {}", path.display());
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Fails unless all runs of a point, by any method, give the same result.
    fn time<'a>(&self, points: &'a [Point], threads: &[usize]) -> Result<Vec<Case<'a>>> {
        let cases: Vec<_> = points
            .iter()
            .flat_map(|point| threads.iter().map(move |threads| (point, *threads)))
            .collect();
        let (mut runs, mut results) =
            (Vec::from_iter(cases.iter().map(|_| Vec::new())), HashMap::new());
        let (mut progress, stop) = (Progress::on_terminal_only(), machine::stop_flag()?);
        for (done, at) in (0..self.rounds).flat_map(|_| 0..cases.len()).enumerate() {
            let ((point, threads), share) =
                (cases[at], done as f64 / (self.rounds * cases.len()) as f64);
            progress.show(share, "");
            let mut settings = Settings::new(self.points.seed(), threads);
            settings.stop = stop.clone();
            let run = measure(point, &settings).with_context(|| point.to_string())?;
            let (first, expected) =
                results.entry(point.identity()).or_insert((cases[at], run.tally.clone()));
            if run.tally != *expected {
                bail!(
                    "{point} on {threads} threads differs from {} on {}; this is a fault in xsweep, so please report it",
                    first.0,
                    first.1
                );
            }
            runs[at].push(run);
        }
        let median = |((point, threads), mut runs): ((&'a Point, usize), Vec<Measured>)| {
            runs.sort_by_key(|run| run.usage.wall);
            Case { point, threads, run: runs.swap_remove(runs.len() / 2) }
        };
        Ok(cases.into_iter().zip(runs).map(median).collect())
    }
}
