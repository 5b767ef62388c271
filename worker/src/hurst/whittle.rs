//! Whittle's approximate maximum likelihood, for fractional Gaussian noise.

use std::f64::consts::{PI, TAU};

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::Estimate;

pub(super) const LOWEST: f64 = 0.01;
pub(super) const HIGHEST: f64 = 0.999;

/// Neighbouring frequencies this close, in ratio, share one value of the model's spectrum.
/// The search then takes about the same time for any length of series.
const BAND_RATIO: usize = 512;

/// Adjacent ordinates of the periodogram.
struct Band {
    frequency: f64,
    ordinates: f64,
    power: f64,
}

/// `None` if the series, which has unit variance, has no power below the Nyquist frequency.
pub(super) fn estimate(powers: &[f64], values: usize) -> Option<Estimate> {
    let bands = bands(powers, values);
    let ordinates: f64 = bands.iter().map(|band| band.ordinates).sum();
    if bands.iter().map(|band| band.power).sum::<f64>() < 1e-12 * ordinates {
        return None;
    }
    // Minus the log-likelihood of an ordinate, with the variance at its best value for this H.
    let misfit = |hurst: f64| {
        let (mut ratio, mut log_density) = (0.0, 0.0);
        for band in &bands {
            let density = spectrum(band.frequency, hurst);
            ratio += band.power / density;
            log_density += band.ordinates * libm::log(density);
        }
        libm::log(ratio) + log_density / ordinates
    };
    let hurst = minimise(misfit, LOWEST, HIGHEST);

    // Fisher's information is the spread of d log f / dH over the frequencies.
    let step = 1e-4;
    let (mut sum, mut squares) = (0.0, 0.0);
    for band in &bands {
        let ratio = spectrum(band.frequency, hurst + step) / spectrum(band.frequency, hurst - step);
        let score = libm::log(ratio) / (2.0 * step);
        sum += band.ordinates * score;
        squares += band.ordinates * score * score;
    }
    Some(Estimate { hurst, standard_error: 1.0 / (squares - sum * sum / ordinates).sqrt() })
}

/// The power at each frequency from 0 to below the Nyquist frequency.
pub(super) fn periodogram(series: &[f64]) -> Vec<f64> {
    let n = series.len();
    let mut transform: Vec<Complex<f64>> = series.iter().map(|&value| value.into()).collect();
    FftPlanner::new().plan_fft_forward(n).process(&mut transform);
    transform[..n.div_ceil(2)].iter().map(Complex::norm_sqr).collect()
}

fn bands(powers: &[f64], n: usize) -> Vec<Band> {
    let end = powers.len();
    let mut bands = Vec::new();
    let mut first = 1;
    while first < end {
        let next = (first + 1 + first / BAND_RATIO).min(end);
        bands.push(Band {
            frequency: PI * (first + next - 1) as f64 / n as f64,
            ordinates: (next - first) as f64,
            power: powers[first..next].iter().sum::<f64>() / n as f64,
        });
        first = next;
    }
    bands
}

/// The spectral density up to a factor: sin²(λ/2) times the sum of |λ + 2πk|^(−2H−1) over all k.
fn spectrum(frequency: f64, hurst: f64) -> f64 {
    const TERMS: u32 = 4;
    let power = 2.0 * hurst + 1.0;
    let mut sum = libm::pow(frequency, -power);
    for shift in [frequency, -frequency] {
        sum += (1..=TERMS).map(|k| libm::pow(TAU * f64::from(k) + shift, -power)).sum::<f64>();
        // The rest as an integral, with the first Euler-Maclaurin correction.
        let edge = TAU * (f64::from(TERMS) + 0.5) + shift;
        sum +=
            libm::pow(edge, -power) * (edge / (TAU * (power - 1.0)) - power * TAU / (24.0 * edge));
    }
    let sine = libm::sin(frequency / 2.0);
    sine * sine * sum
}

/// Golden-section search.
fn minimise(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    let shrink = (5f64.sqrt() - 1.0) / 2.0;
    let at = |x: f64| (x, function(x));
    let (mut left, mut right) = (at(high - shrink * (high - low)), at(low + shrink * (high - low)));
    while high - low > 1e-6 {
        if left.1 < right.1 {
            (high, right) = (right.0, left);
            left = at(high - shrink * (high - low));
        } else {
            (low, left) = (left.0, right);
            right = at(low + shrink * (high - low));
        }
    }
    (low + high) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The autocorrelation at lag 1 is known to be 2^(2H−1) − 1.
    #[test]
    fn the_spectrum_transforms_to_the_autocorrelation() {
        for hurst in [0.2, 0.5, 0.7, 0.9] {
            let (mut variance, mut covariance) = (0.0, 0.0);
            for i in 0..4000 {
                // λ = π t^10 tames the pole at zero.
                let t = (f64::from(i) + 0.5) / 4000.0;
                let frequency = PI * t.powi(10);
                let mass = spectrum(frequency, hurst) * t.powi(9);
                variance += mass;
                covariance += mass * frequency.cos();
            }
            let expected = 2f64.powf(2.0 * hurst - 1.0) - 1.0;
            assert!(
                (covariance / variance - expected).abs() < 1e-5,
                "H = {hurst}: {}",
                covariance / variance
            );
        }
    }
}
