//! Figures of the tables that a crossbar writes on request: heat maps of its pairs, and its delays.

use anyhow::Result;

use super::chart::{Axis, Chart, Mark, Series, Style};
use super::series::SHADES;
use crate::store::merge::Merged;
use crate::text::short;

/// More ports than this share tiles, which show their mean.
const MOST_TILES: usize = 64;
const MAPS: [(&str, &str); 3] =
    [("throughput", "Throughput"), ("mean_delay", "Mean delay"), ("loss", "Loss")];

pub(super) fn charts(one: &Merged<'_>) -> Result<Vec<Chart>> {
    let (mut pairs, mut tail) = (Vec::new(), Vec::new());
    if one.point.model().details().contains(&"pairs") {
        one.each_row(Some("pairs"), |row| pairs.push(MAPS.map(|(column, _)| row.number(column))))?;
        one.each_row(Some("delays"), |row| {
            tail.extend(row.number("delay").zip(row.number("share_longer")))
        })?;
    }
    let maps = (0..MAPS.len()).filter_map(|at| {
        heat_map(MAPS[at].1, &pairs.iter().map(|pair| pair[at]).collect::<Vec<_>>())
    });
    tail.retain(|(_, share)| *share > 0.0);
    let tail = (!tail.is_empty()).then(|| Chart {
        series: vec![Series::new("", Style::Line, Some(0), tail)],
        ..Chart::new(
            "Tail of the delay",
            Axis::new("Delay (slots)", false),
            Axis::new("Share of cells delayed longer", true),
        )
    });
    Ok(maps.chain(tail).collect())
}

/// `values` lie input by input. Nothing if none is above zero.
fn heat_map(subject: &str, values: &[Option<f64>]) -> Option<Chart> {
    let ports = values.len().isqrt();
    let side = ports.div_ceil(MOST_TILES).max(1);
    let tile = |(input, output): (usize, usize)| {
        let span = |first: usize| first..ports.min(first + side);
        let own: Vec<_> = span(input)
            .flat_map(|input| span(output).filter_map(move |output| values[input * ports + output]))
            .collect();
        let [x, y] = [output, input].map(|first| first as f64 + (side - 1) as f64 / 2.0);
        (!own.is_empty())
            .then(|| (Mark { x, y, interval: None }, own.iter().sum::<f64>() / own.len() as f64))
    };
    let corners = (0..ports)
        .step_by(side)
        .flat_map(|input| (0..ports).step_by(side).map(move |output| (input, output)));
    let tiles: Vec<_> = corners.filter_map(tile).collect();
    let most = tiles.iter().map(|tile| tile.1).reduce(f64::max).filter(|most| *most > 0.0)?;
    let step = most / SHADES.len() as f64;
    let shade = |shade: usize| {
        let own =
            tiles.iter().filter(|tile| ((tile.1 / step) as usize).min(SHADES.len() - 1) == shade);
        let label = format!("up to {}", short(step * (shade + 1) as f64, 3));
        Series::new(label, Style::Tiles(side), Some(shade), own.map(|tile| tile.0))
    };
    let chart = Chart::new(
        format!("{subject} of each pair"),
        Axis::new("Output", false),
        Axis::new("Input", false),
    );
    Some(Chart { series: (0..SHADES.len()).map(shade).collect(), ..chart })
}
