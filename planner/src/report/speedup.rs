//! The figure of `xsweep scaling`.

use xsweep_worker::Point;

use super::chart::{Axis, Chart, Series, Style};
use super::curves::Keys;
use super::svg;
use crate::sweep::Table;

/// Speed-up against threads as SVG: a line for each point, beside the ideal one.
pub(crate) fn figure(table: &Table, lines: Vec<(&Point, Vec<(f64, f64)>)>) -> String {
    let keys = Keys::of(table);
    let threads = || lines.iter().take(1).flat_map(|(_, marks)| marks).map(|(threads, _)| *threads);
    let fewest = threads().next().unwrap_or(1.0);
    let ideal = Series::new(
        "ideal",
        Style::Dashed,
        None,
        threads().map(|threads| (threads, threads / fewest)),
    );
    let measured = lines.iter().enumerate().map(|(look, (point, marks))| {
        let name = Some(keys.describe(point)).filter(|name| !name.is_empty());
        Series::new(
            name.unwrap_or("measured".into()),
            Style::Joined,
            Some(look),
            marks.iter().copied(),
        )
    });
    let chart = Chart::new(
        "Speed-up against threads",
        Axis::new("Threads", false),
        Axis::starting_at_zero("Speed-up"),
    );
    svg::draw(&Chart { series: measured.chain([ideal]).collect(), ..chart }).into_string()
}
