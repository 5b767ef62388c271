//! Draws one series of a chart: its line, symbols, bars and intervals.

use std::collections::HashSet;

use maud::{Markup, html};

use super::chart::{Chart, Mark, Series, Style};
use super::svg::{Frame, round};

pub(super) const INK: &str = "#222";

/// The first six are Okabe and Ito's, which readers with a colour deficiency can tell apart; the
/// rest are from Paul Tol's muted scheme.
const COLOURS: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255",
    "#999933", "#117733",
];

/// From light to dark: ColorBrewer's YlGnBu.
pub(super) const SHADES: [&str; 6] =
    ["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494"];

/// How many series one chart can tell apart.
pub(super) const LOOKS: usize = COLOURS.len();

/// Outlines around the current point: circle, square, triangle, diamond, inverted triangle.
const SYMBOLS: [&str; 5] = [
    "m-2.8 0a2.8 2.8 0 1 0 5.6 0a2.8 2.8 0 1 0-5.6 0z",
    "m-2.5-2.5h5v5h-5z",
    "m0-3.5l3.2 5.6h-6.4z",
    "m0-3.5l3.5 3.5-3.5 3.5-3.5-3.5z",
    "m0 3.5l3.2-5.6h-6.4z",
];
const SMALL_DOT: &str = "m-1.2 0a1.2 1.2 0 1 0 2.4 0a1.2 1.2 0 1 0-2.4 0z";

/// Up to this many marks each get a symbol and whiskers. More get a few symbols and a band.
pub(super) const FEW_MARKS: usize = 40;
const SYMBOLS_ON_A_DENSE_LINE: usize = 8;
const AREA_OPACITY: &str = "0.45";
const BAR_WIDTH: f64 = 0.72;

fn colour(series: &Series) -> &'static str {
    let colours = if let Style::Tiles(_) = series.style { &SHADES[..] } else { &COLOURS };
    series.look.map_or(INK, |look| colours[look % colours.len()])
}

pub(super) fn draw(series: &Series, chart: &Chart, frame: &Frame) -> Markup {
    let marks: Vec<_> = series.marks.iter().copied().filter(|mark| chart.can_show(mark)).collect();
    let at = |mark: &Mark| (frame.x(mark.x), frame.y(mark.y));
    let few = marks.len() <= FEW_MARKS;
    // A value that the axis cannot show leaves a gap, so that the line claims nothing about it.
    let lines = || {
        let stretches = series.marks.split(|mark| !chart.can_show(mark));
        line(
            series,
            &stretches.map(|marks| path(&thinned(marks.iter().map(at)))).collect::<String>(),
        )
    };
    html! {
        @match series.style {
            Style::Line | Style::Dashed => { (band(series, &marks, frame)) (lines()) }
            Style::Tiles(side) => (tiles(series, side as f64 / 2.0, frame)),
            Style::Area => (area(series, &marks, frame)),
            Style::Bars => (bars(series, &marks, frame)),
            Style::Spans => (spans(series, &marks, frame)),
            Style::Joined if few => {
                (whiskers(series, &marks, frame)) (lines()) (symbols(series, marks.iter().map(at), false))
            }
            Style::Joined => {
                @let stride = marks.len() / SYMBOLS_ON_A_DENSE_LINE;
                // Staggered, so that the symbols of lines that coincide do not hide each other.
                @let first = stride * (series.look.unwrap_or(0) * 3 % LOOKS + 1) / (LOOKS + 1);
                (band(series, &marks, frame)) (lines())
                (symbols(series, marks.iter().skip(first).step_by(stride).map(at), false))
            }
            Style::Dots => {
                (whiskers(series, &marks, frame)) (symbols(series, marks.iter().map(at), !few))
            }
        }
    }
}

/// What stands for a series in the legend, from (`x`, `y`) to the right.
pub(super) fn sample(series: &Series, x: f64, y: f64, width: f64) -> Markup {
    let symbol = symbols(series, [(round(x + width / 2.0), y)].into_iter(), false);
    let line = line(series, &format!("M{x} {y}h{width}"));
    html! {
        @match series.style {
            Style::Line | Style::Dashed => (line),
            Style::Joined => { (line) (symbol) }
            Style::Dots => (symbol),
            Style::Bars | Style::Spans | Style::Area | Style::Tiles(_) => rect x=(round(x + 5.0)) y=(y - 5.0) width=(width - 10.0) height="10" fill=(colour(series))
                fill-opacity=[(series.style == Style::Area).then_some(AREA_OPACITY)] {},
        }
    }
}

fn line(series: &Series, path: &str) -> Markup {
    let (width, dashes) = match series.style {
        Style::Dashed => ("1.2", Some("5 3")),
        Style::Line => ("1.1", None),
        _ => ("1.5", None),
    };
    html! {
        path d=(path) fill="none" stroke=(colour(series)) stroke-width=(width) stroke-dasharray=[dashes]
            stroke-linejoin="round" {}
    }
}

fn path(points: &[(f64, f64)]) -> String {
    let step = |(index, (x, y)): (usize, &(f64, f64))| {
        format!("{}{x} {y}", if index == 0 { 'M' } else { 'L' })
    };
    points.iter().enumerate().map(step).collect()
}

/// Keeps the extremes of each half unit of width, which looks the same and bounds the file's size.
fn thinned(points: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let points: Vec<_> = points.collect();
    let mut kept = Vec::new();
    for slice in points.chunk_by(|a, b| (2.0 * a.0).floor() == (2.0 * b.0).floor()) {
        let by_y = |a: &usize, b: &usize| slice[*a].1.total_cmp(&slice[*b].1);
        let extremes = [(0..slice.len()).min_by(by_y), (0..slice.len()).max_by(by_y)];
        let keep = |index: &usize| extremes.contains(&Some(*index));
        kept.extend((0..slice.len()).filter(keep).map(|index| slice[index]));
    }
    kept
}

fn symbols(series: &Series, points: impl Iterator<Item = (f64, f64)>, small: bool) -> Markup {
    let look = series.look.unwrap_or(3) % LOOKS;
    let shape = if small { SMALL_DOT } else { SYMBOLS[look % SYMBOLS.len()] };
    let fill = if look < SYMBOLS.len() || small { colour(series) } else { "#fff" };
    let mut drawn = HashSet::new();
    let points = points.filter(|(x, y)| drawn.insert((*x as i32, *y as i32)));
    html! {
        path fill=(fill) stroke=(colour(series)) stroke-width=(if small { 0 } else { 1 })
            d={ @for (x, y) in points { "M" (x) " " (y) (shape) } } {}
    }
}

fn whiskers(series: &Series, marks: &[Mark], frame: &Frame) -> Markup {
    let whisker = |mark: &Mark| {
        let (x, y, half) = (frame.x(mark.x), frame.y(mark.y), mark.interval?);
        Some(if frame.rows > 0 {
            let (from, to) = (frame.x(mark.x - half), frame.x(mark.x + half));
            format!("M{from} {y}m0-3v6m0-3H{to}m0-3v6")
        } else {
            let (from, to) = (frame.y(mark.y - half), frame.y(mark.y + half));
            format!("M{x} {from}m-3 0h6m-3 0V{to}m-3 0h6")
        })
    };
    let path: String = marks.iter().filter_map(whisker).collect();
    html! { @if !path.is_empty() { path d=(path) fill="none" stroke=(colour(series)) {} } }
}

fn band(series: &Series, marks: &[Mark], frame: &Frame) -> Markup {
    let edge = |marks: &[Mark], side: f64| {
        let at =
            |mark: &Mark| (frame.x(mark.x), frame.y(mark.y + side * mark.interval.unwrap_or(0.0)));
        thinned(marks.iter().map(at))
    };
    let outline = |marks: &[Mark]| {
        let points: Vec<_> =
            edge(marks, 1.0).into_iter().chain(edge(marks, -1.0).into_iter().rev()).collect();
        path(&points)
    };
    let path: String = marks.split(|mark| mark.interval.is_none()).map(outline).collect();
    html! { @if !path.is_empty() { path d=(path) fill=(colour(series)) fill-opacity="0.25" {} } }
}

fn area(series: &Series, marks: &[Mark], frame: &Frame) -> Markup {
    let feet = [marks.last(), marks.first()]
        .into_iter()
        .flatten()
        .map(|mark| (frame.x(mark.x), frame.bottom));
    let points: Vec<_> =
        marks.iter().map(|mark| (frame.x(mark.x), frame.y(mark.y))).chain(feet).collect();
    html! { path d={ (path(&points)) "z" } fill=(colour(series)) fill-opacity=(AREA_OPACITY) stroke="#fff" stroke-width="0.6" {} }
}

fn tiles(series: &Series, half: f64, frame: &Frame) -> Markup {
    html! {
        path fill=(colour(series)) shape-rendering="crispEdges" d={
            @for Mark { x, y, .. } in &series.marks {
                "M" (frame.x(x - half)) " " (frame.y(y - half)) "H" (frame.x(x + half))
                "V" (frame.y(y + half)) "H" (frame.x(x - half)) "z"
            }
        } {}
    }
}

fn bars(series: &Series, marks: &[Mark], frame: &Frame) -> Markup {
    html! {
        path fill=(colour(series)) d={
            @for mark in marks {
                "M" (frame.x(mark.x - BAR_WIDTH / 2.0)) " " (frame.bottom) "V" (frame.y(mark.y))
                "H" (frame.x(mark.x + BAR_WIDTH / 2.0)) "V" (frame.bottom) "z"
            }
        } {}
    }
}

fn spans(series: &Series, marks: &[Mark], frame: &Frame) -> Markup {
    html! {
        path fill=(colour(series)) d={
            @for mark in marks {
                @let [left, right] = [-1.0, 1.0].map(|side| frame.x(mark.x + side * mark.interval.unwrap_or(0.0)));
                "M" (left) " " (round(frame.y(mark.y - BAR_WIDTH / 2.0))) "H" (right)
                "V" (round(frame.y(mark.y + BAR_WIDTH / 2.0))) "H" (left) "z"
            }
        } {}
    }
}
