//! The planning paper's figures for its experiment, the drain: the upper bound of throughput, and
//! the cuts of equal area under the cost curve.

use std::f64::consts::E;

use xsweep_worker::{Point, Value};

use super::MAX_FIGURES;
use super::chart::{Axis, Chart, Mark, Series, Style};
use super::curves::{Groups, Keys};
use super::estimates::Outcome;
use super::legend::parts;
use super::page::{Block, Section};
use crate::cost::Costs;
use crate::drive::Workspace;
use crate::limit::{Measurement, extrapolate};
use crate::split::Method;
use crate::split::interval::split;
use crate::sweep::Table;
use crate::text::rounded;

/// The keys that the extrapolation runs over.
const SIZES: [&str; 2] = ["ports", "scale"];

const MODEL: &str = "crossbar_drain";
/// The jobs that the cuts are drawn for, unless the sweep has a number of its own within `CUT_JOBS`.
const USUAL_JOBS: usize = 8;
const CUT_JOBS: std::ops::RangeInclusive<usize> = 3..=32;

/// The bound of one-iteration PIM, on the patterns for which it can be derived.
fn derived(point: &Point) -> Option<(f64, &'static str)> {
    let text = |key| point.get(key).map(Value::to_string).unwrap_or_default();
    match [text("scheduler"), text("iterations"), text("traffic")].each_ref().map(String::as_str) {
        ["pim", "1", "hotspot"] => Some((2.0 * (E - 1.0) / (2.0 * E - 1.0), "2(e − 1)/(2e − 1)")),
        ["pim", "1", "uniform"] => Some((1.0 - 1.0 / E, "1 − 1/e")),
        ["pim", "1", "diagonal"] => Some((9.0 / 11.0, "9/11")),
        _ => None,
    }
}

/// Draws each bound into the throughput figures that show its results. Says what they are, and what
/// the sweep lacks to extrapolate one.
pub(super) fn bounds(
    table: &Table,
    keys: &Keys<'_>,
    outcomes: &[Outcome<'_>],
    figures: &mut [(String, Chart)],
) -> (Vec<String>, Option<String>) {
    let (mut facts, mut hint) = (Vec::new(), None);
    if table.model.name() != MODEL {
        return (facts, hint);
    }
    let named = |outcome: &Outcome<'_>| {
        let others = keys
            .x()
            .into_iter()
            .chain(keys.series.iter().copied())
            .filter(|key| !SIZES.contains(key));
        let name = others.filter_map(|key| Some(format!("{key} = {}", outcome.point.get(key)?)));
        Some((name.collect(), (derived(outcome.point), measurement(outcome)?)))
    };
    for (name, own) in Groups::of(outcomes.iter().filter_map(named)).0.iter().take(MAX_FIGURES) {
        let subject =
            if name.is_empty() { String::new() } else { format!(" for {}", name.join(", ")) };
        let (theory, measurements) =
            (own[0].0, own.iter().map(|(_, one)| *one).collect::<Vec<_>>());
        let by_theory = theory.map(|(bound, formula)| format!("{formula} = {bound:.4}"));
        let (y, interval, label, fact) = match (extrapolate(&measurements), theory.zip(by_theory)) {
            (Ok(limit), theory) => {
                let check =
                    theory.map(|(_, text)| format!("; theory gives {text}")).unwrap_or_default();
                (
                    limit.limit,
                    Some(limit.uncertainty),
                    limit.to_string(),
                    format!("{limit} by extrapolation{check}"),
                )
            }
            (Err(_), Some(((bound, _), text))) => {
                (bound, None, format!("{bound:.4}, by theory"), format!("{text} by theory"))
            }
            (Err(lack), None) => {
                // One remedy serves every series of a sweep.
                hint.get_or_insert(format!(
                    "For an upper bound of throughput{subject} there is {lack}."
                ));
                continue;
            }
        };
        facts.push(format!(
            "The upper bound of throughput{subject}, at infinite ports and scale, is {fact}."
        ));
        let throughputs = figures.iter_mut().filter(|(stem, _)| stem.contains("-throughput"));
        for (_, chart) in throughputs.filter(|(_, chart)| chart.rows.is_empty()) {
            draw(chart, name, y, interval, &label);
        }
    }
    (facts, hint)
}

/// Puts beside the throughput the figure of time against ports for the costliest series, with its
/// fitted curve and the sizes that the equal-area method gives each job.
pub(super) fn add_cuts(
    workspace: &Workspace<'_>,
    table: &Table,
    costs: &Costs<'_>,
    section: &mut Section,
) {
    let figures = section.blocks.iter_mut().find_map(|block| match block {
        Block::Figures(figures) => Some(figures),
        _ => None,
    });
    if let Some(figures) =
        figures.filter(|_| table.model.name() == MODEL && table.axis.key == SIZES[0])
    {
        figures.extend(cuts(workspace, costs).map(|chart| (format!("{MODEL}-equal-area"), chart)));
    }
}

fn cuts(workspace: &Workspace<'_>, costs: &Costs<'_>) -> Option<Chart> {
    let catalogue = costs.catalogue;
    let sizes = |series: usize| {
        catalogue.series[series].points.iter().map(|point| catalogue.places[*point].1)
    };
    let own = (0..catalogue.series.len())
        .filter(|series| catalogue.series[*series].model.name() == MODEL);
    let fits = own.filter_map(|series| {
        Some((series, costs.curves[series].as_ref()?.fit?, sizes(series).next_back()?))
    });
    let (series, fit, largest) = fits.max_by(|a, b| a.1.at(a.2).total_cmp(&b.1.at(b.2)))?;
    let planned = workspace
        .rounds
        .iter()
        .find(|round| round.plan.stage.is_none())
        .map(|round| round.plan.jobs.len());
    let jobs = [planned, workspace.sweep.grid.jobs]
        .into_iter()
        .flatten()
        .find(|jobs| CUT_JOBS.contains(jobs))
        .unwrap_or(USUAL_JOBS);
    // The cuts are of consecutive sizes, and say little of a few far apart.
    let smallest = sizes(series).next().filter(|_| sizes(series).len() >= 2 * jobs)?;
    let pieces = split(smallest as u64..=largest as u64, fit.k, jobs, Method::EqualArea).ok()?;
    let (unit, size) = if fit.at(largest) < 1.0 { ("ms", 1e-3) } else { ("s", 1.0) };
    let curve = |from: f64, to: f64, steps: u32| {
        let n = move |step| from + (to - from) * f64::from(step) / f64::from(steps);
        (0..=steps).map(n).map(move |n| (n, fit.at(n) / size))
    };
    let keys = super::costs::label(costs, series);
    let title = format!(
        "Time against ports{}, and the cuts that give {} jobs equal areas under the fitted curve",
        if keys.is_empty() { keys } else { format!(" at {keys}") },
        pieces.len()
    );
    let y = Axis::starting_at_zero(format!("CPU time of a replication ({unit})"));
    let mut chart = Chart::new(title, Axis::new("Ports", false), y);
    for (at, piece) in pieces.iter().enumerate() {
        let (from, to) = ((piece.from as f64 - 1.0).max(smallest), piece.to as f64);
        let label = if at == 0 { "one job's sizes" } else { "" };
        chart.series.push(Series::new(
            label,
            Style::Area,
            Some(if at % 2 == 0 { 5 } else { 4 }),
            curve(from, to, 12),
        ));
    }
    let measured = super::costs::medians(workspace, costs, series).into_iter();
    let measured = measured
        .filter(|(n, _)| (smallest..=largest).contains(n))
        .map(|(n, seconds)| (n, seconds / size));
    chart.series.push(Series::new("measured", Style::Dots, Some(0), measured));
    chart.series.push(Series::new(
        format!("fit, k = {}", rounded(fit.k)),
        Style::Line,
        None,
        curve(smallest, largest, 60),
    ));
    Some(chart)
}

fn measurement(outcome: &Outcome<'_>) -> Option<Measurement> {
    let [ports, scale] = SIZES.map(|key| outcome.point.get(key).and_then(Value::as_number));
    let at = outcome.point.model().plots().iter().position(|plot| plot.column == "throughput")?;
    let (throughput, ci95) =
        Some(outcome.lines.first()?.1[at]).filter(|(value, _)| value.is_finite())?;
    Some(Measurement { ports: ports?, scale: scale?, throughput, ci95 })
}

/// Adds the bound if the chart has a line that is one of `name`'s, by its own label or the title.
fn draw(chart: &mut Chart, name: &[String], y: f64, interval: Option<f64>, text: &str) {
    let names = |label: &str, part: &String| parts(label).contains(&part.as_str());
    let own: Vec<_> = name.iter().filter(|part| !names(&chart.title, part)).cloned().collect();
    let is_ours = |series: &Series| {
        series.style == Style::Joined && own.iter().all(|part| names(&series.label, part))
    };
    if !chart.series.iter().any(is_ours) {
        return;
    }
    let label = [format!("bound {text}")].into_iter().chain(own).collect::<Vec<_>>().join(", ");
    let marks = chart.x_range().map(|x| Mark { x, y, interval });
    chart.series.push(Series::new(label, Style::Dashed, None, marks));
}
