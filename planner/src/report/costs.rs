//! The sections on what the work costs: each series' curve, and each host's speed.

use std::collections::{BTreeSet, HashMap};

use xsweep_worker::Clock;

use super::chart::{Axis, Chart, Series, Style};
use super::curves::key_label;
use super::page::{self, Block, Section};
use super::series::FEW_MARKS;
use crate::cost::fit::Fit;
use crate::cost::{Costs, Evidence, Host, Timing};
use crate::drive::Workspace;
use crate::sweep::Table;
use crate::text::{rounded, time};

/// The curves of one model that are shown.
const MAX_CURVES: usize = 40;
/// Dots and their curve are harder to tell apart than lines, so a figure holds fewer.
const CURVES_A_FIGURE: usize = 4;
/// Built-in models that take less than this have no figure of it.
const NOTABLE_MIB: f64 = 128.0;
/// The hosts in the figure: half of them the fastest and half the slowest.
const MAX_HOSTS: usize = 30;
const CURVE_STEPS: u32 = 48;

/// One series' timings, for a host of typical speed.
struct Timed {
    label: String,
    fit: Option<Fit>,
    seconds: Vec<(f64, f64)>,
    peak_mib: Vec<(f64, f64)>,
    largest: f64,
}

pub(super) fn section(workspace: &Workspace<'_>, costs: &Costs<'_>) -> Option<Section> {
    let timed_series = |model: &'static str| {
        let is_ours = move |series: &usize| {
            costs.catalogue.series[*series].model.name() == model
                && costs.curves[*series].as_ref().is_some_and(|curve| !curve.is_guess())
        };
        (0..costs.catalogue.series.len()).filter(is_ours)
    };
    let shown = workspace
        .sweep
        .tables
        .iter()
        .flat_map(|table| timed_series(table.model.name()).take(MAX_CURVES));
    let mut by_series: HashMap<_, _> = shown.map(|series| (series, Vec::new())).collect();
    for (series, timing) in located(workspace, costs) {
        by_series.entry(series).and_modify(|timings| timings.push(timing));
    }
    let (mut figures, mut rows, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    for table in &workspace.sweep.tables {
        let model = table.model.name();
        let own: Vec<_> = timed_series(model).collect();
        if own.len() > MAX_CURVES {
            notes.push(Block::Text(format!(
                "Only the first {MAX_CURVES} of {} series of {model} are shown.",
                own.len()
            )));
        }
        let timed: Vec<_> = own
            .iter()
            .take(MAX_CURVES)
            .map(|series| Timed::new(costs, *series, &by_series[series]))
            .collect();
        let each = timed.len().div_ceil(timed.len().div_ceil(CURVES_A_FIGURE).max(1)).max(1);
        figures.extend(
            timed.chunks(each).map(|some| (format!("{model}-time"), time_chart(table, some))),
        );
        let is_large =
            timed.iter().flat_map(|timed| &timed.peak_mib).any(|(_, mib)| *mib >= NOTABLE_MIB);
        if is_large || table.model.is_external() {
            figures.extend(
                timed
                    .chunks(each)
                    .map(|some| (format!("{model}-memory"), memory_chart(table, some))),
            );
        }
        rows.extend(
            timed.iter().filter_map(|timed| Some(fit_row(model, &timed.label, timed.fit?))),
        );
    }
    let introduction = "Each dot is the median time of one replication at its size, corrected for the speed of \
                        the hosts. Dashed lines are the fitted curves, overhead + a·nᵏ.";
    let mut blocks = vec![Block::Text(introduction.into()), Block::Figures(figures)];
    if !rows.is_empty() {
        let columns = ["Series", "a (s)", "k", "Overhead", "R²", "Scatter", "Sizes", "Doubt"];
        blocks.push(Block::Table(page::Table::new(&columns, rows).without_empty_columns()));
    }
    blocks.extend(notes);
    (!by_series.is_empty()).then(|| Section { title: "Cost".into(), blocks })
}

/// The keys that tell a series from its model's others.
pub(super) fn label(costs: &Costs<'_>, series: usize) -> String {
    let keys = costs.catalogue.distinctions(series).map(|(key, value)| format!("{key} = {value}"));
    keys.collect::<Vec<_>>().join(", ")
}

/// A series' median seconds at each size, for a host of typical speed.
pub(super) fn medians(
    workspace: &Workspace<'_>,
    costs: &Costs<'_>,
    series: usize,
) -> Vec<(f64, f64)> {
    let own = located(workspace, costs).filter(|(own, _)| *own == series).map(|(_, timing)| timing);
    Timed::new(costs, series, &own.collect::<Vec<_>>()).seconds
}

/// The timings that tell a cost, each with its series and its size.
fn located<'t>(
    workspace: &'t Workspace<'_>,
    costs: &Costs<'_>,
) -> impl Iterator<Item = (usize, (f64, &'t Timing))> {
    let timings =
        workspace.collected.timings.iter().filter(|timing| timing.evidence() != Evidence::AtLeast);
    timings.filter_map(|timing| {
        costs.catalogue.locate(&timing.point).map(|(series, n)| (series, (n, timing)))
    })
}

/// One of the values at each size, for no more sizes than can be told apart.
fn by_size(
    values: impl Iterator<Item = (f64, f64)>,
    pick: impl Fn(&[(f64, f64)]) -> (f64, f64),
) -> Vec<(f64, f64)> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let picked: Vec<_> = values.chunk_by(|a, b| a.0 == b.0).map(pick).collect();
    let mut shown: Vec<_> =
        picked.iter().rev().step_by(picked.len().div_ceil(FEW_MARKS - 1).max(1)).copied().collect();
    shown.extend(picked.first().filter(|first| shown.last() != Some(first)));
    shown
}

impl Timed {
    fn new(costs: &Costs<'_>, series: usize, timings: &[(f64, &Timing)]) -> Self {
        let catalogue = costs.catalogue;
        let slowness: HashMap<_, _> =
            costs.hosts.iter().map(|host| (host.name.as_str(), host.slowness)).collect();
        let seconds = |&(n, timing): &(f64, &Timing)| {
            (n, timing.seconds() / slowness.get(&*timing.host).unwrap_or(&1.0))
        };
        let peak = |&(n, timing): &(f64, &Timing)| {
            (n, timing.usage.peak_bytes as f64 / f64::from(1 << 20))
        };
        let sizes = catalogue.series[series].points.iter().map(|point| catalogue.places[*point].1);
        Self {
            label: label(costs, series),
            fit: costs.curves[series].as_ref().and_then(|curve| curve.fit),
            seconds: by_size(timings.iter().map(seconds), |sorted| sorted[sorted.len() / 2]),
            peak_mib: by_size(timings.iter().map(peak).filter(|(_, mib)| *mib > 0.0), |sorted| {
                sorted[sorted.len() - 1]
            }),
            largest: sizes.chain(timings.iter().map(|(n, _)| *n)).fold(0.0, f64::max),
        }
    }

    /// The fit from the smallest size timed to the largest of the sweep.
    fn curve(&self, fit: Fit) -> Vec<(f64, f64)> {
        let smallest = self.seconds.iter().map(|(n, _)| *n).fold(f64::MAX, f64::min);
        let size = |step| {
            smallest * (self.largest / smallest).powf(f64::from(step) / f64::from(CURVE_STEPS))
        };
        (0..=CURVE_STEPS).map(size).map(|n| (n, fit.at(n))).collect()
    }
}

fn size_axis(table: &Table) -> Axis {
    let (key, first) = (&table.axis.key, &table.points[0]);
    let shift =
        first.get(key).and_then(|value| value.as_number()).map(|n| table.axis.size(first) - n);
    let label = match shift {
        Some(0.0) => key_label(table, key),
        Some(shift) => format!("{} + {}", key_label(table, key), rounded(shift)),
        None => "n".to_owned(),
    };
    Axis::new(label, true)
}

fn time_chart(table: &Table, timed: &[Timed]) -> Chart {
    let kind = if table.model.properties().clock == Clock::Cpu { "CPU" } else { "Elapsed" };
    let y = Axis::new(format!("{kind} time of a replication (s)"), true);
    let title = format!("The cost of {}", table.model.name());
    let mut timings = timed.iter().flat_map(|timed| &timed.seconds);
    if timings.all(|(n, _)| *n == timed[0].largest) {
        // One size makes no curve, so the series are set side by side.
        let mean = |timed: &Timed| {
            let total: f64 = timed.seconds.iter().map(|(_, seconds)| seconds).sum();
            (timed.label.clone(), total / timed.seconds.len() as f64, None)
        };
        return Chart::of_rows(title, y, timed.iter().map(mean).collect());
    }
    let mut chart = Chart::new(title, size_axis(table), y);
    for (look, timed) in timed.iter().enumerate() {
        let exponent = timed.fit.map(|fit| format!("k = {:.2}", fit.k));
        let label: Vec<_> = [timed.label.clone()]
            .into_iter()
            .chain(exponent)
            .filter(|part| !part.is_empty())
            .collect();
        chart.series.push(Series::new(
            label.join(", "),
            Style::Dots,
            Some(look),
            timed.seconds.clone(),
        ));
        chart.series.extend(
            timed.fit.map(|fit| Series::new("", Style::Dashed, Some(look), timed.curve(fit))),
        );
    }
    chart
}

/// Empty, and so not drawn, unless the model's memory is measured.
fn memory_chart(table: &Table, timed: &[Timed]) -> Chart {
    let dots = |(look, timed): (usize, &Timed)| {
        Series::new(&timed.label, Style::Dots, Some(look), timed.peak_mib.clone())
    };
    let y = Axis::starting_at_zero("Peak memory (MiB)");
    let chart = Chart::new(format!("The memory of {}", table.model.name()), size_axis(table), y);
    Chart { series: timed.iter().enumerate().map(dots).collect(), ..chart }
}

fn fit_row(model: &str, label: &str, fit: Fit) -> Vec<String> {
    vec![
        format!("{model} {label}"),
        format!("{:.2e}", fit.a),
        format!(
            "{:.2}{}",
            fit.k,
            fit.k_error.map(|error| format!(" ± {error:.2}")).unwrap_or_default()
        ),
        if fit.overhead > 0.0 { time(fit.overhead) } else { String::new() },
        format!("{:.4}", fit.r_squared),
        format!("{:.1}%", 100.0 * fit.scatter),
        fit.sizes.to_string(),
        fit.doubt().unwrap_or_default(),
    ]
}

pub(super) fn hosts_section(workspace: &Workspace<'_>, costs: &Costs<'_>) -> Option<Section> {
    let mut hosts: Vec<_> = costs.hosts.iter().collect();
    hosts.sort_by(|a, b| a.slowness.total_cmp(&b.slowness));
    let mut runs = HashMap::<_, (BTreeSet<_>, usize)>::new();
    for origin in workspace.collected.attempts.iter().map(|run| &run.origin) {
        let (processors, jobs) = runs.entry(&origin.process.host).or_default();
        processors.insert(origin.processor.as_str());
        *jobs += usize::from(origin.job.is_some());
    }
    let rows = hosts.iter().map(|host| {
        let (processors, jobs) = runs.remove(&host.name).unwrap_or_default();
        let processors = processors.into_iter().collect::<Vec<_>>().join(", ");
        vec![
            host.name.clone(),
            format!("{:.2}", 1.0 / host.slowness),
            jobs.to_string(),
            time(host.seconds),
            processors,
        ]
    });
    let table = page::Table::new(&["Host", "Speed", "Jobs", "Time measured", "Processor"], rows);
    let mut blocks = vec![Block::Text(
        "A speed of 1 is the typical host's; at 2 the same work takes half as long.".into(),
    )];
    if hosts.len() > 1 {
        blocks.push(Block::Figures(vec![("hosts".into(), hosts_chart(&hosts))]));
    }
    blocks.push(Block::Table(table));
    (!hosts.is_empty()).then(|| Section { title: "Hosts".into(), blocks })
}

/// `hosts` come fastest first.
fn hosts_chart(hosts: &[&Host]) -> Chart {
    let (mut hosts, mut title) = (hosts.to_vec(), "The speed of each host");
    if hosts.len() > MAX_HOSTS {
        hosts.drain(MAX_HOSTS / 2..hosts.len() - MAX_HOSTS / 2);
        title = "The speeds of the fastest and the slowest hosts";
    }
    let speeds = hosts.iter().map(|host| (host.name.clone(), 1.0 / host.slowness, None));
    Chart::of_rows(title, Axis::starting_at_zero("Relative speed"), speeds.collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::Catalogue;
    use crate::testing::{sweep, timing};

    #[test]
    fn a_slow_host_shows_in_its_own_figure_and_not_in_the_curves() {
        let sweep = sweep("ports = '10..20'");
        let catalogue = Catalogue::of(&sweep);
        let mut timings = Vec::new();
        for ((_, point), n) in sweep.points().zip(10..) {
            for (host, slowness) in [("fast", 0.5), ("usual", 1.0), ("slow", 2.0)] {
                timings.push(timing(point, host, f64::from(n * n) * slowness));
            }
        }
        let costs = Costs::new(&catalogue, &timings);
        let near = |value: f64, expected: f64| (value / expected - 1.0).abs() < 1e-3;

        let hosts = hosts_chart(&costs.hosts.iter().collect::<Vec<_>>());
        assert_eq!(hosts.rows, ["fast", "usual", "slow"]);
        assert_eq!(hosts.marks().count(), 3);
        assert!(hosts.marks().zip([2.0, 1.0, 0.5]).all(|(mark, speed)| near(mark.x, speed)));

        let sized: Vec<_> = timings
            .iter()
            .map(|timing| (catalogue.locate(&timing.point).unwrap().1, timing))
            .collect();
        let chart = time_chart(&sweep.tables[0], &[Timed::new(&costs, 0, &sized)]);
        assert_eq!((chart.series[0].label.as_str(), chart.series.len()), ("k = 2.00", 2));
        assert!(chart.series.iter().all(|series| !series.marks.is_empty()));
        assert!(chart.marks().all(|mark| near(mark.y, mark.x * mark.x)));
    }
}
