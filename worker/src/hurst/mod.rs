//! Estimating the Hurst parameter of a series or a trace.

mod blocks;
mod cycle;
mod series;
#[cfg(test)]
mod tests;
mod trace;
mod wavelet;
mod whittle;

pub use series::{MoreOptions, Reading, Series, SeriesOptions};

/// Fewer values leave no range of scales to fit.
const FEWEST_VALUES: usize = 128;
/// A variance below this, in a series of unit variance, is only rounding.
const ROUNDING_NOISE: f64 = 1e-20;

/// Why a series has no Hurst parameter.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HurstError {
    /// Holds the number of values.
    #[error(
        "too short to estimate H; at least {FEWEST_VALUES} values are needed, and a few thousand are better"
    )]
    TooShort(usize),
    /// Every value is the same.
    #[error(
        "the series is constant, so it has no Hurst parameter; check that this is the right column"
    )]
    Constant,
    /// Two values take turns.
    #[error("the series only alternates between two values, so it has no Hurst parameter")]
    Alternating,
    /// Holds the position, from 1.
    #[error("value {0} of the series is not a finite number")]
    NotFinite(usize),
}

/// A value of H with its standard error, which assumes Gaussian values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The estimate.
    pub hurst: f64,
    /// Its standard error.
    pub standard_error: f64,
}

/// H by four methods. One that finds too few scales with any variation gives `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimates {
    /// Approximate maximum likelihood for fractional Gaussian noise.
    pub whittle: Estimate,
    /// The slope of wavelet energy against scale.
    pub wavelet: Option<Estimate>,
    /// The slope of the variance-time plot.
    pub aggregated_variance: Option<f64>,
    /// The slope of R/S against block size.
    pub rescaled_range: Option<f64>,
    /// The period of a strong cycle, in values.
    pub cycle: Option<f64>,
}

impl Estimates {
    /// Estimates H of values taken at equal steps.
    pub fn of(series: &[f64]) -> Result<Self, HurstError> {
        let series = standardised(series)?;
        let powers = whittle::periodogram(&series);
        Ok(Self {
            cycle: cycle::period(&powers, series.len()),
            whittle: whittle::estimate(&powers, series.len()).ok_or(HurstError::Alternating)?,
            wavelet: wavelet::estimate(&series),
            aggregated_variance: blocks::aggregated_variance(&series),
            rescaled_range: blocks::rescaled_range(&series),
        })
    }

    /// A reason to distrust the estimates, with its remedy.
    pub fn warning(&self) -> Option<&'static str> {
        let whittle = self.whittle.hurst;
        let disagrees = |wavelet: Estimate| {
            (wavelet.hurst - whittle).abs() > 0.05 + 3.0 * wavelet.standard_error
        };
        let wanders = |wavelet: Estimate| wavelet.hurst > 1.0 + 3.0 * wavelet.standard_error;
        if self.cycle.is_some() {
            Some(
                "the series has a strong cycle, which no estimate here allows for; subtract it, or \
                 use a --bin that is a multiple of its period",
            )
        } else if whittle > whittle::HIGHEST - 0.005 || self.wavelet.is_some_and(wanders) {
            Some(
                "the estimates are at or beyond their upper limit, so this looks like a random walk \
                 or a running total and not like noise; --difference estimates H from its steps",
            )
        } else if whittle < whittle::LOWEST + 0.005 {
            Some(
                "Whittle's estimate is at its lower limit; the series may be periodic, or differenced once too often",
            )
        } else if self.wavelet.is_some_and(disagrees) {
            Some(
                "the Whittle and wavelet estimates disagree, so this is not fractional Gaussian \
                 noise and the standard errors are too small; heavy tails, short-range \
                 correlation or a cycle can do that, so compare several values of --bin",
            )
        } else {
            None
        }
    }
}

/// The series with mean 0 and variance 1.
fn standardised(series: &[f64]) -> Result<Vec<f64>, HurstError> {
    if let Some(index) = series.iter().position(|value| !value.is_finite()) {
        return Err(HurstError::NotFinite(index + 1));
    }
    if series.len() < FEWEST_VALUES {
        return Err(HurstError::TooShort(series.len()));
    }
    // Scaling first keeps the squares of very large or small values in range.
    let largest = series.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
    let mut values: Vec<f64> =
        series.iter().map(|value| value / largest - series[0] / largest).collect();
    let mean = blocks::mean(&values);
    let deviation = (blocks::squared_deviations(&values) / values.len() as f64).sqrt();
    if deviation < 16.0 * f64::EPSILON {
        return Err(HurstError::Constant);
    }
    values.iter_mut().for_each(|value| *value = (*value - mean) / deviation);
    Ok(values)
}
