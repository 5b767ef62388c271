//! The upper bound of drain throughput, extrapolated to infinite size and scale.

use xsweep_worker::Value;

use super::MAX_FIGURES;
use super::chart::{Chart, Mark, Series, Style};
use super::curves::{Groups, Keys};
use super::estimates::Outcome;
use super::page::Block;
use crate::limit::{Measurement, extrapolate};
use crate::sweep::Table;

/// The keys that the extrapolation runs over.
const SIZES: [&str; 2] = ["ports", "scale"];

/// Draws each bound into the throughput figures that show its results, and says what it is.
pub(super) fn blocks(
    table: &Table,
    keys: &Keys<'_>,
    outcomes: &[Outcome<'_>],
    figures: &mut [(String, Chart)],
) -> Vec<Block> {
    if table.model.name() != "crossbar_drain" {
        return Vec::new();
    }
    let named = |outcome: &Outcome<'_>| {
        let others = keys
            .x()
            .into_iter()
            .chain(keys.series.iter().copied())
            .filter(|key| !SIZES.contains(key));
        let name = others.filter_map(|key| Some(format!("{key} = {}", outcome.point.get(key)?)));
        Some((name.collect(), measurement(outcome)?))
    };
    let mut blocks = Vec::new();
    for (name, measurements) in
        Groups::of(outcomes.iter().filter_map(named)).0.iter().take(MAX_FIGURES)
    {
        let subject =
            if name.is_empty() { String::new() } else { format!(" for {}", name.join(", ")) };
        match extrapolate(measurements) {
            Ok(limit) => {
                blocks.push(Block::Text(format!(
                    "The upper bound of throughput{subject}, extrapolated to infinite ports and scale, is {limit}."
                )));
                let throughputs =
                    figures.iter_mut().filter(|(stem, _)| stem.contains("-throughput"));
                for (_, chart) in throughputs.filter(|(_, chart)| chart.rows.is_empty()) {
                    draw(chart, name, limit.limit, limit.uncertainty, &limit.to_string());
                }
            }
            // One remedy serves every series of a sweep.
            Err(_) if !blocks.is_empty() => {}
            Err(lack) => {
                blocks.push(Block::Text(format!("No upper bound is drawn{subject}: {lack}.")))
            }
        }
    }
    blocks
}

fn measurement(outcome: &Outcome<'_>) -> Option<Measurement> {
    let [ports, scale] = SIZES.map(|key| outcome.point.get(key).and_then(Value::as_number));
    let at = outcome.point.model().plots().iter().position(|plot| plot.column == "throughput")?;
    let (throughput, ci95) =
        Some(outcome.lines.first()?.1[at]).filter(|(value, _)| value.is_finite())?;
    Some(Measurement { ports: ports?, scale: scale?, throughput, ci95 })
}

/// Adds the bound if the chart has a line that is one of `name`'s, by its own label or the title.
fn draw(chart: &mut Chart, name: &[String], y: f64, interval: f64, text: &str) {
    let names = |label: &str, part: &String| label.split(", ").any(|own| own == part);
    let own: Vec<_> = name.iter().filter(|part| !names(&chart.title, part)).cloned().collect();
    let is_ours = |series: &Series| {
        series.style == Style::Joined && own.iter().all(|part| names(&series.label, part))
    };
    if !chart.series.iter().any(is_ours) {
        return;
    }
    let xs = || chart.marks().map(|mark| mark.x);
    let ends = [xs().fold(f64::MAX, f64::min), xs().fold(f64::MIN, f64::max)];
    let label = [format!("bound {text}")].into_iter().chain(own).collect::<Vec<_>>().join(", ");
    let marks = ends.map(|x| Mark { x, y, interval: Some(interval) });
    chart.series.push(Series::new(label, Style::Dashed, None, marks));
}
