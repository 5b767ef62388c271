//! Who sends how much to whom: as rates under load, and as cells to drain.

use std::path::Path;

use super::queues::Pair;
use crate::input::{InputError, Layout, Table};
use crate::model::{Key, Kind, ParamError, Params};

const NAMES: &[&str] =
    &["uniform", "hotspot", "diagonal", "log-diagonal", "unbalanced", "hot-output"];
const DEFAULT_WEIGHT: f64 = 0.5;

#[derive(Clone, Debug)]
enum Shape {
    Uniform,
    Hotspot,
    Diagonal,
    LogDiagonal,
    Unbalanced { weight: f64 },
    HotOutput { weight: f64 },
    Matrix(Matrix),
}

#[derive(Clone, Debug)]
struct Matrix {
    /// Row by row.
    entries: Vec<f64>,
    largest_row: f64,
    /// The entry that stands for one cell at scale 1.
    cell: f64,
}

/// A traffic pattern on a switch of a given size.
#[derive(Clone, Debug)]
pub(crate) struct Traffic {
    ports: usize,
    shape: Shape,
}

impl Traffic {
    pub(crate) const WEIGHT: Key = Key::optional(
        "weight",
        Kind::Number,
        "Share of an input's load kept for its own output under unbalanced, or sent to output 0 under hot-output (0 to 1; 0.5 if absent)",
    );

    pub(crate) const fn key(default: &'static str) -> Key {
        let help = "Traffic pattern, or a CSV file with a row for each input";
        Key::with_default("traffic", Kind::ChoiceOrFile(NAMES), default, help)
    }

    /// From the keys `ports`, `traffic` and `weight`.
    pub(crate) fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let ports = params.count("ports")? as usize;
        let weight = params.number("weight").unwrap_or(DEFAULT_WEIGHT);
        if !(0.0..=1.0).contains(&weight) {
            return Err(ParamError::new("weight", format!("must be from 0 to 1, not {weight}")));
        }
        let shape = match params.file("traffic") {
            Some(path) => Shape::Matrix(
                Matrix::read(path, ports).map_err(|error| ParamError::new("traffic", error))?,
            ),
            None => match params.text("traffic")? {
                "hotspot" => Shape::Hotspot,
                "diagonal" => Shape::Diagonal,
                "log-diagonal" => Shape::LogDiagonal,
                "unbalanced" => Shape::Unbalanced { weight },
                "hot-output" => Shape::HotOutput { weight },
                _ => Shape::Uniform,
            },
        };
        Ok(Self { ports, shape })
    }

    pub(crate) fn ports(&self) -> usize {
        self.ports
    }

    pub(crate) fn is_uniform(&self) -> bool {
        matches!(self.shape, Shape::Uniform)
    }

    pub(crate) fn is_hotspot(&self) -> bool {
        matches!(self.shape, Shape::Hotspot)
    }

    /// Whether each row is the first one shifted, so that all rows and columns have one sum.
    pub(crate) fn is_pattern(&self) -> bool {
        !matches!(self.shape, Shape::Matrix(_) | Shape::HotOutput { .. })
    }

    /// Whether every input has the same row.
    pub(crate) fn has_equal_rows(&self) -> bool {
        matches!(self.shape, Shape::Uniform | Shape::HotOutput { .. })
    }

    /// How many of the first ports stand for all: the others repeat their rows' and columns' entries.
    pub(crate) fn distinct_ports(&self) -> usize {
        match self.shape {
            Shape::Matrix(_) => self.ports,
            Shape::HotOutput { .. } => 2,
            _ => 1,
        }
    }

    fn distance(&self, input: usize, output: usize) -> usize {
        if output >= input { output - input } else { output + self.ports - input }
    }

    /// Cells a slot from `input` to `output` when the busiest input receives one a slot.
    pub(crate) fn rate(&self, input: usize, output: usize) -> f64 {
        let ports = self.ports as f64;
        match (&self.shape, self.distance(input, output)) {
            (Shape::Uniform, _) => 1.0 / ports,
            (Shape::Hotspot, 0) => 0.5,
            (Shape::Hotspot, _) => 0.5 / (ports - 1.0),
            (Shape::Diagonal, 0) => 2.0 / 3.0,
            (Shape::Diagonal, 1) => 1.0 / 3.0,
            (Shape::Diagonal, _) => 0.0,
            (Shape::LogDiagonal, distance) => halved(distance + 1) / (1.0 - halved(self.ports)),
            (Shape::Unbalanced { weight }, 0) => weight + (1.0 - weight) / ports,
            (Shape::Unbalanced { weight }, _) => (1.0 - weight) / ports,
            (&Shape::HotOutput { weight }, _) if output == 0 => weight,
            (Shape::HotOutput { weight }, _) => (1.0 - weight) / (ports - 1.0),
            (Shape::Matrix(matrix), _) => {
                matrix.entries[input * self.ports + output] / matrix.largest_row
            }
        }
    }

    /// The sum of [`Traffic::rate`] over the outputs.
    pub(crate) fn input_rate(&self, input: usize) -> f64 {
        if !matches!(self.shape, Shape::Matrix(_)) {
            return 1.0;
        }
        (0..self.ports).map(|output| self.rate(input, output)).sum::<f64>().min(1.0)
    }

    /// The pairs that carry any traffic.
    pub(crate) fn flows<const W: usize>(&self) -> impl Iterator<Item = Pair<W>> {
        Pair::all(self.ports).filter(|pair| self.rate(pair.input(), pair.output()) > 0.0)
    }

    /// Whether some output is offered so much that no switch could keep its queues finite.
    pub(crate) fn overloads_an_output(&self, load: f64) -> bool {
        (0..self.distinct_ports()).any(|output| {
            let rates = || (0..self.ports).map(|input| load * self.rate(input, output));
            // One input alone can fill an output without a cell ever waiting.
            rates().sum::<f64>() > 1.0 - 1e-9 && rates().filter(|&rate| rate > 0.0).count() > 1
        })
    }

    /// For each distinct output, the mean and the variance of the cells that independent inputs
    /// offer it in a slot.
    pub(crate) fn offers(&self, load: f64) -> impl Iterator<Item = (f64, f64)> {
        (0..self.distinct_ports()).map(move |output| {
            let rates = (0..self.ports).map(|input| load * self.rate(input, output));
            rates.fold((0.0, 0.0), |(mean, variance), rate| {
                (mean + rate, variance + rate * (1.0 - rate))
            })
        })
    }

    /// The cells in a queue of the matrix to drain: a whole number, possibly huge.
    pub(crate) fn cells(&self, input: usize, output: usize, scale: u64) -> f64 {
        let ports = self.ports as f64;
        let at_scale_one = match (&self.shape, self.distance(input, output)) {
            (Shape::Hotspot, 0) => ports - 1.0,
            (Shape::Uniform | Shape::Hotspot, _) | (Shape::Diagonal, 1) => 1.0,
            (Shape::Diagonal, 0) => 2.0,
            (Shape::Diagonal, _) => 0.0,
            (Shape::LogDiagonal, distance) => ports * halved(distance),
            (&Shape::Unbalanced { weight: 1.0 }, distance) => f64::from(distance == 0),
            (Shape::Unbalanced { weight }, 0) => 1.0 + ports * weight / (1.0 - weight),
            (&Shape::HotOutput { weight: 1.0 }, _) => f64::from(output == 0),
            (Shape::HotOutput { weight }, _) if output == 0 => {
                (ports - 1.0) * weight / (1.0 - weight)
            }
            (Shape::Unbalanced { .. } | Shape::HotOutput { .. }, _) => 1.0,
            (Shape::Matrix(matrix), _) => matrix.entries[input * self.ports + output] / matrix.cell,
        };
        (at_scale_one * scale as f64).round()
    }
}

/// A remark, if `weight` is given to a pattern that has none.
pub(super) fn unused_weight(params: &Params<'_>) -> Option<String> {
    let has_weight = matches!(params.text("traffic"), Ok("unbalanced" | "hot-output"));
    let is_unused = params.get("weight").is_some() && !has_weight;
    is_unused
        .then(|| "`weight` has no effect unless `traffic` is unbalanced or hot-output".to_owned())
}

fn halved(times: usize) -> f64 {
    libm::scalbn(1.0, -(times as i32))
}

impl Matrix {
    fn read(path: &Path, ports: usize) -> Result<Self, InputError> {
        let table = Table::read(path, Layout::Matrix)?;
        let rows = table.matrix()?;
        let (height, width) = (rows.len(), rows.first().map_or(0, |(_, row)| row.len()));
        if height != width {
            return Err(table.error(format!(
                "has {height} rows of {width} numbers; it needs a row for each input \
                 and a column for each output, equally many"
            )));
        }
        if height != ports {
            return Err(table.error(format!(
                "is a matrix for {height} ports, not {ports}; set `ports` to {height}"
            )));
        }
        if let Some((line, _)) = rows.iter().find(|(_, row)| row.iter().any(|&entry| entry < 0.0)) {
            return Err(InputError::new(
                path,
                Some(*line),
                "traffic cannot be negative; use 0 for none",
            ));
        }
        let largest_row = rows.iter().map(|(_, row)| row.iter().sum()).fold(0.0, f64::max);
        if !f64::is_normal(largest_row) {
            return Err(table.error("needs some traffic; give an entry between 1e-300 and 1e300"));
        }
        let entries: Vec<f64> = rows.into_iter().flat_map(|(_, row)| row).collect();
        let cell = if entries.iter().all(|entry| entry.fract() == 0.0) {
            1.0
        } else {
            entries.iter().copied().filter(|&entry| entry > 0.0).fold(f64::MAX, f64::min)
        };
        Ok(Self { entries, largest_row, cell })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_row<T>(shape: Shape, value: impl Fn(&Traffic, usize, usize) -> T) -> [T; 4] {
        let traffic = Traffic { ports: 4, shape };
        [0, 1, 2, 3].map(|distance| value(&traffic, 3, (3 + distance) % 4))
    }

    #[test]
    fn patterns_have_their_rates_and_cells() {
        for (shape, rates, cells) in [
            (Shape::Uniform, [1, 1, 1, 1], [3, 3, 3, 3]),
            (Shape::Hotspot, [3, 1, 1, 1], [9, 3, 3, 3]),
            (Shape::Diagonal, [2, 1, 0, 0], [6, 3, 0, 0]),
            (Shape::LogDiagonal, [8, 4, 2, 1], [12, 6, 3, 2]),
            (Shape::Unbalanced { weight: 0.0 }, [1, 1, 1, 1], [3, 3, 3, 3]),
            (Shape::Unbalanced { weight: 0.5 }, [5, 1, 1, 1], [15, 3, 3, 3]),
            (Shape::Unbalanced { weight: 1.0 }, [1, 0, 0, 0], [3, 0, 0, 0]),
        ] {
            let total = f64::from(rates.iter().sum::<u32>());
            for (rate, expected) in first_row(shape.clone(), Traffic::rate).into_iter().zip(rates) {
                assert!((rate - f64::from(expected) / total).abs() < 1e-15, "{shape:?}");
            }
            assert_eq!(first_row(shape, |traffic, i, o| traffic.cells(i, o, 3) as u32), cells);
        }
    }

    #[test]
    fn a_hot_output_takes_its_share_of_every_input() {
        for (weight, rates, cells, most_load) in [
            (0.0, [0.0, 1.0 / 3.0], [0.0, 2.0], 0.75),
            (0.25, [0.25, 0.25], [2.0, 2.0], 1.0),
            (0.625, [0.625, 0.125], [10.0, 2.0], 0.4),
            (1.0, [1.0, 0.0], [2.0, 0.0], 0.25),
        ] {
            let traffic = Traffic { ports: 4, shape: Shape::HotOutput { weight } };
            for (input, output) in (0..16).map(|k| (k / 4, k % 4)) {
                assert_eq!(traffic.rate(input, output), rates[output.min(1)]);
                assert_eq!(traffic.cells(input, output, 2), cells[output.min(1)]);
            }
            assert!(traffic.overloads_an_output(most_load), "{weight}");
            assert!(!traffic.overloads_an_output(most_load - 0.001), "{weight}");
        }
    }

    #[test]
    fn quasi_diagonal_is_the_same_point_as_hotspot() {
        for (model, keys) in [("crossbar_drain", "ports=4"), ("crossbar_load", "ports=4 load=0.5")]
        {
            let point =
                |name| crate::Point::parse(model, &format!("{keys} traffic={name}")).unwrap();
            for spelling in ["quasi-diagonal", "Quasi_Diagonal"] {
                assert_eq!(point(spelling).identity(), point("hotspot").identity());
                assert_eq!(point(spelling).parameters(), point("hotspot").parameters());
            }
        }
    }

    fn read(text: &str, ports: usize) -> Result<Traffic, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let matrix = Matrix::read(file.path(), ports).map_err(|error| error.to_string())?;
        Ok(Traffic { ports, shape: Shape::Matrix(matrix) })
    }

    #[test]
    fn a_matrix_holds_cells_if_whole_and_otherwise_rates() {
        let counts = read("6,2\n0,4\n", 2).unwrap();
        assert_eq!(
            (counts.cells(0, 0, 10), counts.rate(0, 0), counts.input_rate(1)),
            (60.0, 0.75, 0.5)
        );
        let rates = read("\u{feff}from;out 1;out 2\r\nin 1;0,75;0,25\r\nin 2;0;1\r\n", 2).unwrap();
        assert_eq!((rates.cells(0, 0, 10), rates.rate(0, 1)), (30.0, 0.25));
        assert!(rates.overloads_an_output(0.8) && !rates.overloads_an_output(0.79));
    }

    #[test]
    fn a_bad_matrix_says_what_is_wrong() {
        for (text, ports, problem) in [
            ("1 2 3\n4 5 6\n", 2, "2 rows of 3"),
            ("1 2\n3 4\n", 4, "set `ports` to 2"),
            ("1 2\n3 -4\n", 2, "line 2: traffic cannot be negative"),
            ("0 0\n0 0\n", 2, "needs some traffic"),
            ("1e308 1e308\n0 0\n", 2, "needs some traffic"),
        ] {
            let error = read(text, ports).unwrap_err();
            assert!(error.contains(problem), "{error}");
        }
    }
}
