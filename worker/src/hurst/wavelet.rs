//! The log-scale diagram of Abry and Veitch: wavelet energy grows as 2^(j(2H − 1)) with octave j.

use std::f64::consts::LN_2;

use super::Estimate;
use crate::stats::Line;

const FEWEST_COEFFICIENTS: usize = 4;

pub(super) fn estimate(series: &[f64]) -> Option<Estimate> {
    // Daubechies' filter with two vanishing moments, which is blind to a linear trend.
    let root = 3f64.sqrt();
    let smooth = [1.0 + root, 3.0 + root, 3.0 - root, 1.0 - root].map(|tap| tap / 32f64.sqrt());
    let detail = [smooth[3], -smooth[2], smooth[1], -smooth[0]];
    let filter = |values: &[f64], taps: [f64; 4]| -> Vec<f64> {
        let windows = values.windows(taps.len()).step_by(2);
        windows
            .map(|window| window.iter().zip(taps).map(|(value, tap)| value * tap).sum())
            .collect()
    };

    // Sampling bends the finest octaves; a longer series can spare more of them.
    let first_octave = match series.len() {
        ..2048 => 2,
        2048..65_536 => 3,
        _ => 4,
    };
    let mut points = Vec::new();
    let mut approximation = series.to_vec();
    for octave in 1.. {
        let coefficients = filter(&approximation, detail);
        if coefficients.len() < FEWEST_COEFFICIENTS {
            break;
        }
        let count = coefficients.len() as f64;
        let energy = coefficients.iter().map(|value| value * value).sum::<f64>() / count;
        if octave >= first_octave && energy > super::ROUNDING_NOISE {
            // The logarithm of a mean of squares is biased low, by ψ(n/2) − ln(n/2).
            let bias = -(1.0 / count + 1.0 / (3.0 * count * count)) / LN_2;
            let variance = (2.0 / count + 2.0 / (count * count)) / (LN_2 * LN_2);
            points.push((f64::from(octave), libm::log2(energy) - bias, 1.0 / variance));
        }
        approximation = filter(&approximation, smooth);
    }
    let line = Line::weighted(&points)?;
    Some(Estimate { hurst: (line.slope + 1.0) / 2.0, standard_error: line.slope_error / 2.0 })
}
