//! An axis's range and its ticks.

use super::chart::Axis;

/// The share of the data's range that is left free at each end.
const PADDING: f64 = 0.04;
const MAX_TICKS: f64 = 7.0;

/// A labelled value on an axis, written `text`, or `text` with a raised `exponent`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Tick {
    pub(super) value: f64,
    pub(super) text: String,
    pub(super) exponent: Option<i32>,
}

#[derive(Clone, Debug)]
pub(super) struct Scale {
    log: bool,
    /// The ends, as logarithms on a logarithmic axis.
    low: f64,
    high: f64,
    /// Whether every value is a whole number, so that ticks between them would mean nothing.
    whole: bool,
}

impl Scale {
    /// A scale that holds those of `values` that the axis can show.
    pub(super) fn holding(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let (mut low, mut high, mut whole) = (f64::INFINITY, f64::NEG_INFINITY, true);
        for value in
            values.chain(axis.from_zero.then_some(0.0)).filter(|&value| axis.can_show(value))
        {
            whole &= value.fract() == 0.0;
            let value = if axis.log { value.log10() } else { value };
            (low, high) = (low.min(value), high.max(value));
        }
        if low > high {
            (low, high) = (0.0, 1.0);
        }
        let size = low.abs().max(high.abs());
        let padding = match high - low {
            span if span > (1e-9 * size).max(if axis.log { 1e-9 } else { 1e-290 }) => {
                PADDING * span
            }
            _ if axis.log => 0.5,
            _ if size < 1e-280 => 1.0,
            _ => 0.1 * size,
        };
        let low = if axis.from_zero && low == 0.0 { 0.0 } else { low - padding };
        Self { log: axis.log, low, high: high + padding, whole }
    }

    /// Makes room on a linear scale for things that are not data, such as the edges of bars.
    pub(super) fn widened(self, edges: impl Iterator<Item = f64>) -> Self {
        edges.fold(self, |scale, edge| Self {
            low: scale.low.min(edge),
            high: scale.high.max(edge),
            ..scale
        })
    }

    /// Where a value lies, from 0 to 1. Values beyond an end are put at that end.
    pub(super) fn position(&self, value: f64) -> f64 {
        let value = if self.log { value.max(f64::MIN_POSITIVE).log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub(super) fn ticks(&self) -> Vec<Tick> {
        let span = self.high - self.low;
        if !self.log {
            return round_ticks(self.low, self.high, self.whole);
        }
        if span < 1.0 {
            return round_ticks(10f64.powf(self.low), 10f64.powf(self.high), self.whole);
        }
        let multiples: &[i32] = if span < 2.5 { &[1, 2, 5] } else { &[1] };
        let stride = (span / MAX_TICKS).ceil() as i32;
        let plain = self.low > -4.0 && self.high < 5.0;
        let ticks = self.decades(multiples).filter(|(_, exponent)| exponent % stride == 0);
        ticks.map(|(multiple, exponent)| tick(multiple.into(), exponent, plain)).collect()
    }

    /// The unlabelled ticks that show an axis to be logarithmic.
    pub(super) fn minor_ticks(&self) -> Vec<f64> {
        let multiples: &[i32] = match self.high - self.low {
            span if !self.log || !(1.0..40.0).contains(&span) => return Vec::new(),
            ..8.0 => &[1, 2, 3, 4, 5, 6, 7, 8, 9],
            _ => &[1],
        };
        let value = |(multiple, exponent)| f64::from(multiple) * 10f64.powi(exponent);
        self.decades(multiples).map(value).collect()
    }

    /// Each `multiple`·10^`exponent` within the range.
    fn decades(&self, multiples: &[i32]) -> impl Iterator<Item = (i32, i32)> {
        let exponents = (self.low.floor() as i32).max(-307)..=(self.high.floor() as i32).min(307);
        let all = exponents
            .flat_map(|exponent| multiples.iter().map(move |&multiple| (multiple, exponent)));
        all.filter(|&(multiple, exponent)| {
            (self.low..=self.high).contains(&(f64::from(multiple).log10() + f64::from(exponent)))
        })
    }
}

/// The multiples of 1, 2 or 5 times a power of ten.
fn round_ticks(low: f64, high: f64, whole: bool) -> Vec<Tick> {
    let plain = (1e-3..1e6).contains(&low.abs().max(high.abs()));
    // Labels with exponents are wide.
    let least_step = (high - low) / if plain { MAX_TICKS } else { 5.0 };
    let least_step = if whole { least_step.max(1.0) } else { least_step };
    let exponent = least_step.log10().floor() as i32;
    let power = 10f64.powi(exponent);
    let (multiple, exponent) = [1, 2, 5]
        .into_iter()
        .find(|&multiple| f64::from(multiple) * power >= least_step)
        .map_or((1, exponent + 1), |multiple| (multiple, exponent));
    let step = f64::from(multiple) * 10f64.powi(exponent);
    let steps = (low / step).ceil() as i64..=(high / step).floor() as i64;
    steps.map(|steps| tick(steps * i64::from(multiple), exponent, plain)).collect()
}

/// The tick at `digits`·10^`exponent`.
fn tick(digits: i64, exponent: i32, plain: bool) -> Tick {
    let value: f64 = format!("{digits}e{exponent}").parse().unwrap_or_default();
    let (text, exponent) = match format!("{value:e}").split_once('e') {
        _ if plain => (format!("{value:.*}", (-exponent).max(0) as usize), None),
        Some(("1", exponent)) => ("10".to_owned(), exponent.parse().ok()),
        Some((mantissa, exponent)) if digits != 0 => {
            (format!("{mantissa}×10"), exponent.parse().ok())
        }
        _ => ("0".to_owned(), None),
    };
    Tick { value, text: text.replace('-', "−"), exponent }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn labels(log: bool, values: &[f64]) -> String {
        let ticks = Scale::holding(&Axis::new("", log), values.iter().copied()).ticks();
        let label =
            |tick: Tick| tick.text + &tick.exponent.map(|e| format!("^{e}")).unwrap_or_default();
        ticks.into_iter().map(label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_numbers() {
        assert_eq!(labels(false, &[2.0, 200.0]), "0 50 100 150 200");
        assert_eq!(labels(false, &[0.61, 0.78]), "0.65 0.70 0.75");
        assert_eq!(labels(false, &[-1.0, 1.0]), "−1 0 1");
        assert_eq!(labels(false, &[0.0, 4e9]), "0 10^9 2×10^9 3×10^9 4×10^9");
        assert_eq!(labels(true, &[2.0, 200.0]), "2 5 10 20 50 100 200");
        assert_eq!(labels(true, &[0.0, 1e-12, 1e-2]), "10^-12 10^-10 10^-8 10^-6 10^-4 10^-2");
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn any_values_give_a_usable_scale(values in prop::collection::vec(prop::num::f64::ANY, 0..4), log: bool) {
            let axis = Axis::new("", log);
            let scale = Scale::holding(&axis, values.iter().copied());
            prop_assert!((1..=10).contains(&scale.ticks().len()), "{scale:?}");
            for value in values.into_iter().filter(|&value| axis.can_show(value)) {
                prop_assert!((0.01..0.99).contains(&scale.position(value)), "{scale:?}");
            }
        }
    }
}
