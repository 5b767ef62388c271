//! What a figure shows, as plain data.

use xsweep_worker::Figure;

use super::series::FEW_MARKS;

#[derive(Clone, Debug, Default)]
pub(super) struct Axis {
    pub(super) label: String,
    pub(super) log: bool,
    /// Whether it starts at zero whatever the data, as an axis under bars must.
    pub(super) from_zero: bool,
}

impl Axis {
    pub(super) fn new(label: impl Into<String>, log: bool) -> Self {
        Self { label: label.into(), log, from_zero: false }
    }

    pub(super) fn starting_at_zero(label: impl Into<String>) -> Self {
        Self { from_zero: true, ..Self::new(label, false) }
    }

    /// The limit leaves room for sums and differences.
    pub(super) fn can_show(&self, value: f64) -> bool {
        value.abs() < 1e300 && (!self.log || value > 1e-300)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Mark {
    pub(super) x: f64,
    pub(super) y: f64,
    /// Half the width of the value's 95% interval.
    pub(super) interval: Option<f64>,
}

impl From<(f64, f64)> for Mark {
    fn from((x, y): (f64, f64)) -> Self {
        Self { x, y, interval: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Style {
    /// Results, joined and with symbols that tell them apart in black and white.
    Joined,
    Line,
    /// A fit or a bound.
    Dashed,
    Dots,
    Bars,
    /// What lies under a line.
    Area,
    /// Level bars, each as wide as its interval.
    Spans,
    /// Squares of a heat map, so many units wide. Their look is their shade.
    Tiles(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Series {
    /// Its name in the legend, or nothing.
    pub(super) label: String,
    pub(super) style: Style,
    /// Series of one look share their colour and symbol. `None` is black.
    pub(super) look: Option<usize>,
    pub(super) marks: Vec<Mark>,
}

impl Series {
    pub(super) fn new(
        label: impl Into<String>,
        style: Style,
        look: Option<usize>,
        marks: impl IntoIterator<Item = impl Into<Mark>>,
    ) -> Self {
        Self {
            label: label.into(),
            style,
            look,
            marks: marks.into_iter().map(Into::into).collect(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Chart {
    /// Shown under the figure and not in it, as journals want.
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    /// Names to put on the y axis instead of numbers. A mark's y is then an index into them, and
    /// its value is its x.
    pub(super) rows: Vec<String>,
    pub(super) series: Vec<Series>,
}

impl Chart {
    pub(super) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, ..Self::default() }
    }

    /// One dot for each name, with its value and its interval.
    pub(super) fn of_rows(
        title: impl Into<String>,
        x: Axis,
        rows: Vec<(String, f64, Option<f64>)>,
    ) -> Self {
        let marks = rows.iter().zip(0..).map(|(&(_, x, interval), y)| Mark {
            x,
            y: f64::from(y),
            interval,
        });
        let series = vec![Series::new("", Style::Dots, Some(0), marks)];
        let rows = rows.into_iter().map(|(name, ..)| name).collect();
        Self { rows, series, ..Self::new(title, x, Axis::default()) }
    }

    pub(super) fn can_show(&self, mark: &Mark) -> bool {
        self.x.can_show(mark.x) && self.y.can_show(mark.y)
    }

    /// The least and the greatest x of its marks.
    pub(super) fn x_range(&self) -> [f64; 2] {
        self.marks()
            .fold([f64::MAX, f64::MIN], |[low, high], mark| [low.min(mark.x), high.max(mark.x)])
    }

    pub(super) fn marks(&self) -> impl Iterator<Item = &Mark> {
        self.series.iter().flat_map(|series| &series.marks)
    }
}

impl From<Figure> for Chart {
    fn from(figure: Figure) -> Self {
        let (x, y) =
            (Axis::new(figure.x_label, figure.log_x), Axis::new(figure.y_label, figure.log_y));
        let several = figure.lines.len() > 1;
        let series = figure.lines.into_iter().enumerate().map(|(look, line)| {
            let style = match line.points.len() {
                2 if several => Style::Dashed,
                ..=FEW_MARKS => Style::Joined,
                _ => Style::Line,
            };
            Series::new(line.label, style, Some(look), line.points)
        });
        Self { series: series.collect(), ..Self::new(figure.title, x, y) }
    }
}
