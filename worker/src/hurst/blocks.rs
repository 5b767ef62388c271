//! The two classical estimators, which cut the series into ever larger blocks.

use crate::stats::Line;

/// The variance of the means of blocks of m values falls as m^(2H − 2).
pub(super) fn aggregated_variance(series: &[f64]) -> Option<f64> {
    // With few blocks the common mean absorbs much of the variance, and H comes out low.
    let largest = (series.len() / 100).max(8);
    let slope = log_slope(1, largest, |size| {
        let means: Vec<f64> = series.chunks_exact(size).map(mean).collect();
        squared_deviations(&means) / (means.len() - 1) as f64
    })?;
    Some(1.0 + slope / 2.0)
}

/// The range of a block's running sum, over its standard deviation, grows as m^H.
pub(super) fn rescaled_range(series: &[f64]) -> Option<f64> {
    // Small blocks give too high an H.
    let smallest = (series.len() / 256).clamp(8, 64);
    log_slope(smallest, series.len() / 4, |size| {
        mean(&series.chunks_exact(size).filter_map(block_rescaled_range).collect::<Vec<_>>())
    })
}

fn block_rescaled_range(block: &[f64]) -> Option<f64> {
    let centre = mean(block);
    let (mut sum, mut lowest, mut highest) = (0.0, 0f64, 0f64);
    for value in block {
        sum += value - centre;
        (lowest, highest) = (lowest.min(sum), highest.max(sum));
    }
    let variance = squared_deviations(block) / block.len() as f64;
    (variance > super::ROUNDING_NOISE).then(|| (highest - lowest) / variance.sqrt())
}

/// The slope of `statistic` on log axes, over sizes that double.
fn log_slope(smallest: usize, largest: usize, statistic: impl Fn(usize) -> f64) -> Option<f64> {
    let points = std::iter::successors(Some(smallest), |size| Some(size * 2))
        .take_while(|&size| size <= largest)
        .map(|size| (size as f64, statistic(size)))
        .filter(|&(_, value)| value > super::ROUNDING_NOISE)
        .map(|(size, value)| (libm::log(size), libm::log(value)));
    Line::through(points).map(|line| line.slope)
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn squared_deviations(values: &[f64]) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre) * (value - centre)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rescaled_range_of_a_block_worked_by_hand() {
        // Deviations -2, -1, 3, 0; running sums -2, -3, 0, 0; variance 14/4.
        assert_eq!(block_rescaled_range(&[1.0, 2.0, 6.0, 3.0]), Some(3.0 / 3.5f64.sqrt()));
        assert_eq!(block_rescaled_range(&[0.1; 7]), None);
    }
}
