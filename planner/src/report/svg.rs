//! Draws a chart's frame, labels and legend as SVG.
//!
//! Only shapes, text and presentation attributes are used, which every converter and editor
//! understands. Plotting crates round to whole pixels, which shows as kinks in print.

use maud::{Markup, html};

use super::chart::{Chart, Mark, Series, Style};
use super::legend::shorten;
use super::scale::{Scale, Tick};
use super::series::{self, INK};

/// At a journal's column width of 88 mm, the text is a little over 7 points.
const WIDTH: f64 = 440.0;
const FONT: f64 = 13.0;
/// On a screen, a figure is this much larger than its own units.
const SCREEN_ZOOM: f64 = 1.25;
const PLOT_HEIGHT: f64 = 240.0;
const ROW_HEIGHT: f64 = 20.0;
const MARGIN: f64 = 10.0;
const LEGEND_SAMPLE: f64 = 24.0;
const LEGEND_LINE: f64 = 17.0;
const GRID: &str = "#e4e4e4";

/// The rectangle that holds the data.
pub(super) struct Frame {
    left: f64,
    right: f64,
    pub(super) bottom: f64,
    x: Scale,
    y: Scale,
    /// The number of names on the y axis; 0 if it has numbers.
    pub(super) rows: usize,
}

impl Frame {
    fn around(chart: &Chart) -> Self {
        let marks = || chart.marks().filter(|mark| chart.can_show(mark));
        let rows = chart.rows.len();
        let with_interval = |value: f64, mark: &Mark, has: bool| {
            let half = mark.interval.filter(|_| has).unwrap_or(0.0);
            [value - half, value, value + half]
        };
        let edges = |style, across: fn(&Mark) -> f64| {
            let bars = chart.series.iter().filter(move |series| {
                series.style == style || matches!(series.style, Style::Tiles(_))
            });
            bars.flat_map(|series| &series.marks)
                .flat_map(move |mark| [-0.5, 0.5].map(|side| across(mark) + side))
        };
        let is_level = rows > 0 || chart.series.iter().any(|series| series.style == Style::Spans);
        let xs = marks().flat_map(|mark| with_interval(mark.x, mark, is_level));
        let ys = marks().flat_map(|mark| with_interval(mark.y, mark, !is_level));
        let x = Scale::holding(&chart.x, xs).widened(edges(Style::Bars, |mark| mark.x));
        let y = Scale::holding(&chart.y, ys).widened(edges(Style::Spans, |mark| mark.y));
        let (labels, height) = if rows > 0 {
            (
                widest(chart.rows.iter().map(|name| text_width(&row_label(name)))),
                ROW_HEIGHT * rows as f64,
            )
        } else {
            (widest(y.ticks().iter().map(tick_width)) + FONT + 8.0, PLOT_HEIGHT)
        };
        let overhang = x.ticks().last().map_or(0.0, |tick| tick_width(tick) / 2.0);
        let right = WIDTH - overhang.max(MARGIN);
        Self {
            left: (labels + MARGIN).round(),
            right: right.round(),
            bottom: MARGIN + height,
            x,
            y,
            rows,
        }
    }

    pub(super) fn x(&self, value: f64) -> f64 {
        round(self.left + self.x.position(value) * (self.right - self.left))
    }

    pub(super) fn y(&self, value: f64) -> f64 {
        if self.rows > 0 {
            return MARGIN + ROW_HEIGHT * (value + 0.5);
        }
        round(self.bottom - self.y.position(value) * (self.bottom - MARGIN))
    }
}

pub(super) fn round(coordinate: f64) -> f64 {
    (coordinate * 100.0).round() / 100.0
}

/// A complete SVG document, which may also stand inside HTML.
pub(super) fn draw(chart: &Chart) -> Markup {
    let frame = Frame::around(chart);
    let (legend, legend_height) = legend(chart, &frame);
    let height = frame.bottom + 46.0 + legend_height;
    html! {
        svg xmlns="http://www.w3.org/2000/svg" role="img" viewBox={ "0 0 " (WIDTH) " " (height) }
            width=(WIDTH * SCREEN_ZOOM) height=(height * SCREEN_ZOOM)
            font-family="Helvetica, Arial, sans-serif" font-size=(FONT) fill=(INK) {
            title { (printable(&chart.title)) }
            rect width=(WIDTH) height=(height) fill="#fff" {}
            (x_axis(chart, &frame))
            (y_axis(chart, &frame))
            @for series in &chart.series { (series::draw(series, chart, &frame)) }
            rect x=(frame.left) y=(MARGIN) width=(frame.right - frame.left) height=(frame.bottom - MARGIN)
                fill="none" stroke=(INK) stroke-width="0.8" {}
            (legend)
        }
    }
}

fn x_axis(chart: &Chart, frame: &Frame) -> Markup {
    let Frame { left, right, bottom, .. } = *frame;
    let ticks = frame.x.ticks();
    let xs = || ticks.iter().map(|tick| frame.x(tick.value));
    html! {
        path stroke=(GRID) stroke-width="0.7" d={ @for x in xs() { "M" (x) " " (MARGIN) "V" (bottom) } } {}
        path stroke=(INK) stroke-width="0.8" d={
            @for x in xs() { "M" (x) " " (bottom) "v4.5" }
            @for value in frame.x.minor_ticks() { "M" (frame.x(value)) " " (bottom) "v2.5" }
        } {}
        g text-anchor="middle" {
            @for (tick, x) in ticks.iter().zip(xs()) { text x=(x) y=(bottom + 19.0) { (tick_label(tick)) } }
            text x=((left + right) / 2.0) y=(bottom + 37.0) { (fitted(&chart.x.label, right - left)) }
        }
    }
}

fn y_axis(chart: &Chart, frame: &Frame) -> Markup {
    let Frame { left, right, bottom, .. } = *frame;
    let (labels, minor): (Vec<_>, _) = if frame.rows > 0 {
        let label =
            |(name, row): (&String, u32)| (frame.y(row.into()), html! { (row_label(name)) });
        (chart.rows.iter().zip(0..).map(label).collect(), Vec::new())
    } else {
        let ticks = frame.y.ticks();
        (
            ticks.iter().map(|tick| (frame.y(tick.value), tick_label(tick))).collect(),
            frame.y.minor_ticks(),
        )
    };
    html! {
        path stroke=(GRID) stroke-width="0.7" d={ @for (y, _) in &labels { "M" (left) " " (y) "H" (right) } } {}
        path stroke=(INK) stroke-width="0.8" d={
            @for (y, _) in &labels { "M" (left) " " (y) "h-4.5" }
            @for value in minor { "M" (left) " " (frame.y(value)) "h-2.5" }
        } {}
        g text-anchor="end" {
            @for (y, label) in &labels { text x=(left - 7.0) y=(round(y + 0.35 * FONT)) { (label) } }
        }
        text text-anchor="middle" transform={ "translate(" (FONT + 1.0) " " ((MARGIN + bottom) / 2.0) ") rotate(-90)" } {
            (fitted(&chart.y.label, bottom + MARGIN))
        }
    }
}

/// The legend stands under the axes, where it hides no data. Gives its height too.
fn legend(chart: &Chart, frame: &Frame) -> (Markup, f64) {
    let room = WIDTH - 2.0 * MARGIN;
    let is_listed = |series: &&Series| {
        !series.label.is_empty() && series.marks.iter().any(|mark| chart.can_show(mark))
    };
    // A bound does not share the keys of the lines.
    let (guides, lines): (Vec<_>, Vec<_>) =
        chart.series.iter().filter(is_listed).partition(|series| series.style == Style::Dashed);
    let (heading, labels) =
        shorten(&lines.iter().map(|series| series.label.as_str()).collect::<Vec<_>>());
    let labels = labels.into_iter().chain(guides.iter().map(|series| series.label.clone()));
    let labels = labels.map(|label| fitted(&label, room - LEGEND_SAMPLE - 6.0));
    let entries: Vec<_> = lines.iter().chain(&guides).zip(labels).collect();
    let headed = if heading.is_empty() { 0.0 } else { LEGEND_LINE };
    let entry_width =
        widest(entries.iter().map(|(_, label)| text_width(label))) + LEGEND_SAMPLE + 16.0;
    let lines = entries.len().div_ceil(((room / entry_width) as usize).max(1));
    let columns = entries.len().div_ceil(lines.max(1)).max(1);
    let width = entry_width * columns as f64;
    let left = ((frame.left + frame.right - width) / 2.0).min(WIDTH - width).max(MARGIN);
    let markup = html! {
        @if !heading.is_empty() {
            text x=(round(left)) y=(round(frame.bottom + 54.0 + 0.35 * FONT)) font-style="italic" { (fitted(&heading, WIDTH - left)) }
        }
        @for (index, (series, label)) in entries.iter().enumerate() {
            @let x = round(left + entry_width * (index % columns) as f64);
            @let y = frame.bottom + 54.0 + headed + LEGEND_LINE * (index / columns) as f64;
            (series::sample(series, x, y, LEGEND_SAMPLE))
            text x=(round(x + LEGEND_SAMPLE + 5.0)) y=(round(y + 0.35 * FONT)) { (label) }
        }
    };
    (markup, headed + LEGEND_LINE * lines as f64 + if lines > 0 { 3.0 } else { 0.0 })
}

fn tick_label(tick: &Tick) -> Markup {
    html! {
        (tick.text)
        @if let Some(exponent) = tick.exponent {
            tspan dy="-5" font-size="9.5" { (exponent.to_string().replace('-', "−")) }
        }
    }
}

fn tick_width(tick: &Tick) -> f64 {
    text_width(&tick.text)
        + tick.exponent.map_or(0.0, |exponent| 5.6 * exponent.to_string().len() as f64)
}

fn row_label(name: &str) -> String {
    fitted(name, WIDTH / 2.0)
}

fn widest(widths: impl Iterator<Item = f64>) -> f64 {
    widths.fold(0.0, f64::max)
}

/// A generous estimate, since the reader's font is not known.
fn char_width(c: char) -> f64 {
    FONT * match c {
        ' ' | '.' | ',' | ':' | 'f' | 'i' | 'j' | 'l' | 't' | 'I' => 0.33,
        'r' | '(' | ')' | '-' => 0.4,
        'm' | 'w' | 'M' | 'W' | '%' | '@' => 0.92,
        'A'..='Z' | '=' | '+' | '±' | '×' | '−' | '<' | '>' => 0.78,
        '\u{2E80}'.. => 1.05,
        _ => 0.62,
    }
}

fn text_width(text: &str) -> f64 {
    text.chars().map(char_width).sum()
}

/// Shortens a label in its middle, since names often differ only at their end.
fn fitted(text: &str, width: f64) -> String {
    let text = printable(text);
    if text_width(&text) <= width {
        return text;
    }
    let half = |chars: &mut dyn Iterator<Item = char>| -> Vec<char> {
        let mut left = (width - FONT) / 2.0;
        let fits = |&c: &char| {
            left -= char_width(c);
            left >= 0.0
        };
        chars.take_while(fits).collect()
    };
    let (start, end) = (half(&mut text.chars()), half(&mut text.chars().rev()));
    start.into_iter().chain(['…']).chain(end.into_iter().rev()).collect()
}

/// XML has no way to write most control characters.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), " ")
}
