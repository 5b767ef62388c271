//! Least-squares lines.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub(crate) slope: f64,
    pub(crate) intercept: f64,
    /// Holds when each weight is the inverse of its point's variance.
    pub(crate) slope_error: f64,
}

impl Line {
    /// Fits `(x, y)` points. `None` unless there are three or more, all finite.
    pub(crate) fn through(points: impl IntoIterator<Item = (f64, f64)>) -> Option<Self> {
        Self::weighted(&points.into_iter().map(|(x, y)| (x, y, 1.0)).collect::<Vec<_>>())
    }

    /// Fits `(x, y, weight)` points.
    pub(crate) fn weighted(points: &[(f64, f64, f64)]) -> Option<Self> {
        let sum = |term: &dyn Fn(f64, f64) -> f64| {
            points.iter().map(|&(x, y, weight)| weight * term(x, y)).sum::<f64>()
        };
        let total = sum(&|_, _| 1.0);
        let (mean_x, mean_y) = (sum(&|x, _| x) / total, sum(&|_, y| y) / total);
        let spread = sum(&|x, _| (x - mean_x) * (x - mean_x));
        let slope = sum(&|x, y| (x - mean_x) * (y - mean_y)) / spread;
        (points.len() >= 3 && slope.is_finite()).then(|| Self {
            slope,
            intercept: mean_y - slope * mean_x,
            slope_error: 1.0 / spread.sqrt(),
        })
    }
}
