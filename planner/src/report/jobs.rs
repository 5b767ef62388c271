//! The section that sets each job's predicted time against its measured one.

use xsweep_worker::{Clock, Model};

use super::chart::{Axis, Chart, Series, Style};
use super::page::{Block, Section, Table};
use super::{MAX_FIGURES, timeline};
use crate::drive::state::State;
use crate::drive::{Round, Workspace};
use crate::text::{counted, name_of, time};

/// One job's times, in seconds.
struct Times {
    number: u32,
    predicted: f64,
    measured: f64,
    is_done: bool,
}

pub(super) fn section(workspace: &Workspace<'_>) -> Option<Section> {
    let rounds = &workspace.rounds;
    let has_run = |round: &&Round| times(round).iter().any(|job| job.measured > 0.0);
    let drawn = rounds.iter().filter(has_run).chain(rounds.last().filter(|last| !has_run(last)));
    let figures = drawn.take(MAX_FIGURES).flat_map(|round| {
        let name = |stem| format!("{stem}-round-{}", round.plan.round);
        let timeline = timeline::chart(round, &workspace.collected.attempts);
        timeline
            .map(|chart| (name("timeline"), chart))
            .into_iter()
            .chain([(name("jobs"), chart(round))])
    });
    let (mut figures, mut later): (Vec<_>, _) = (figures.collect(), None);
    if figures.len() > 2 {
        later =
            Some(Block::Folded("Later rounds".into(), vec![Block::Figures(figures.split_off(2))]));
    }
    let round_columns =
        ["Round", "Method", "Jobs", "Done", "Predicted", "Measured", "Longest over the mean"];
    let job_columns = [
        "Round",
        "Job",
        "State",
        "Host",
        "Predicted",
        "CPU time",
        "Wall time",
        "Gave",
        "Took",
        "Walltime asked",
    ];
    let jobs = rounds.iter().flat_map(|round| job_rows(workspace, round));
    let mut blocks = vec![
        Block::Text(
            "A job's measured time is its CPU time for each core, or its wall time if it runs your own program. What it gave to other jobs and took from them is in predicted time on one core.".into(),
        ),
        Block::Figures(figures),
        Block::Table(Table::new(&round_columns, rounds.iter().map(round_row))),
        Block::Folded("Every job".into(), vec![Block::Table(Table::new(&job_columns, jobs))]),
    ];
    blocks.extend(later);
    (!rounds.is_empty()).then(|| Section { title: "Jobs".into(), blocks })
}

fn times(round: &Round) -> Vec<Times> {
    let plan = &round.plan;
    let times = round.jobs().map(|(job, standing)| {
        let own = job.tasks.iter().map(|task| plan.points[task.point].model());
        let all =
            plan.scopes.keys().filter(|_| plan.is_outline).filter_map(|name| Model::named(name));
        let mut models = own.chain(all);
        let is_all_cpu = models.all(|model| model.properties().clock == Clock::Cpu);
        Times {
            number: standing.number,
            predicted: job.predicted_seconds,
            measured: if is_all_cpu {
                standing.cpu_seconds / plan.billed_cores()
            } else {
                standing.wall_seconds
            },
            is_done: standing.state == State::Done,
        }
    });
    times.collect()
}

/// The unit for an axis up to so many seconds, and its length.
pub(super) fn unit_for(longest: f64) -> (&'static str, f64) {
    match longest {
        ..300.0 => ("s", 1.0),
        ..10_800.0 => ("min", 60.0),
        _ => ("h", 3600.0),
    }
}

fn chart(round: &Round) -> Chart {
    let jobs = times(round);
    let longest = jobs.iter().map(|job| job.predicted.max(job.measured)).fold(0.0, f64::max);
    let (unit, seconds) = unit_for(longest);
    let bars = |label, look, is_done| {
        let jobs = jobs.iter().filter(|job| job.is_done == is_done && job.measured > 0.0);
        Series::new(
            label,
            Style::Bars,
            Some(look),
            jobs.map(|job| (f64::from(job.number), job.measured / seconds)),
        )
    };
    let predicted = jobs.iter().map(|job| (f64::from(job.number), job.predicted / seconds));
    let series = [
        bars("measured", 5, true),
        bars("unfinished", 4, false),
        Series::new("predicted", Style::Dots, None, predicted),
    ];
    let title =
        format!("Round {}: {}, {}", round.plan.round, counted(jobs.len(), "job"), method(round));
    let chart = Chart::new(
        title,
        Axis::new("Job", false),
        Axis::starting_at_zero(format!("Time ({unit})")),
    );
    Chart {
        series: series.into_iter().filter(|series| !series.marks.is_empty()).collect(),
        ..chart
    }
}

fn method(round: &Round) -> String {
    if round.plan.stage.is_some() { "calibration".to_owned() } else { name_of(&round.plan.method) }
}

fn measured(seconds: f64) -> String {
    if seconds > 0.0 { time(seconds) } else { String::new() }
}

fn round_row(round: &Round) -> Vec<String> {
    let jobs = times(round);
    let done = jobs.iter().filter(|job| job.is_done).count();
    let total: f64 = jobs.iter().map(|job| job.measured).sum();
    let longest = jobs.iter().map(|job| job.measured).fold(0.0, f64::max);
    let imbalance =
        (done == jobs.len() && total > 0.0).then(|| longest * jobs.len() as f64 / total - 1.0);
    vec![
        round.plan.round.to_string(),
        method(round),
        jobs.len().to_string(),
        done.to_string(),
        time(jobs.iter().map(|job| job.predicted).sum()),
        measured(total),
        imbalance.map(|share| format!("{:.1}%", 100.0 * share)).unwrap_or_default(),
    ]
}

fn job_rows(workspace: &Workspace<'_>, round: &Round) -> impl Iterator<Item = Vec<String>> {
    round.jobs().map(|(job, standing)| {
        let run = standing.attempts.last().map(|run| &workspace.collected.attempts[*run]);
        vec![
            round.plan.round.to_string(),
            standing.number.to_string(),
            standing.state.to_string(),
            run.map(|run| run.origin.process.host.clone()).unwrap_or_default(),
            time(job.predicted_seconds),
            measured(standing.cpu_seconds),
            measured(standing.wall_seconds),
            measured(standing.gave_seconds),
            measured(standing.took_seconds),
            time(job.walltime_seconds as f64),
        ]
    })
}
