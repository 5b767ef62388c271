//! Pareto periods in whole slots.
//!
//! A period is a pure function of 64 random bits, made of additions, multiplications and one
//! division. So loops over it vectorise, and every instruction set gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use crate::traffic::MAX_SLOTS;

const FRACTION_BITS: u32 = 52;
const FRACTION_MASK: u64 = (1 << FRACTION_BITS) - 1;
const DITHER_BITS: u32 = 64 - FRACTION_BITS;
/// Adding this rounds to an integer, and leaves that integer in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pareto {
    shape: f64,
    mean: f64,
    scale: f64,
    exponent: f64,
}

impl Pareto {
    pub(super) fn new(shape: f64, mean: f64) -> Self {
        Self { shape, mean, scale: mean * (shape - 1.0) / shape, exponent: -1.0 / shape }
    }

    pub(super) fn mean(&self) -> f64 {
        self.mean
    }

    pub(super) fn shortest(&self) -> f64 {
        self.scale
    }

    /// A whole period.
    pub(super) fn period(&self, bits: u64) -> u64 {
        let mut period = [bits];
        self.periods(&mut period);
        period[0]
    }

    /// Replaces random bits with periods. Short stages keep more vectors in flight than one
    /// long chain would.
    #[inline(always)]
    pub(super) fn periods<const N: usize>(&self, words: &mut [u64; N]) {
        let mut values = [0.0; N];
        for (value, &bits) in values.iter_mut().zip(&*words) {
            *value = self.exponent * log2(uniform(bits));
        }
        for (word, &value) in words.iter_mut().zip(&values) {
            *word = whole_slots(self.scale * exp2(value), *word);
        }
    }

    /// What is left of the period that covers a random instant.
    pub(super) fn residual(&self, bits: u64) -> u64 {
        let (u, shape) = (uniform(bits), self.shape);
        let slots = if u < (shape - 1.0) / shape {
            u * self.mean
        } else {
            self.scale * libm::pow(shape * (1.0 - u), -1.0 / (shape - 1.0))
        };
        whole_slots(slots, bits)
    }
}

/// Uniform on (0, 1), from the high bits.
#[inline(always)]
pub(super) fn uniform(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> DITHER_BITS) - (1.0 - f64::EPSILON / 2.0)
}

/// Rounds up with a probability equal to the fraction, which keeps the mean. Uses the low bits.
#[inline(always)]
fn whole_slots(slots: f64, bits: u64) -> u64 {
    let centre = 1.5 - 0.5 / f64::from(1 << DITHER_BITS);
    let dither = f64::from_bits(1f64.to_bits() | (bits << FRACTION_BITS) >> DITHER_BITS) - centre;
    let capped = if slots < MAX_SLOTS as f64 { slots } else { MAX_SLOTS as f64 };
    (capped + dither + ROUNDER).to_bits() - ROUNDER.to_bits()
}

/// For a positive normal `x`, within 3e-11.
#[inline(always)]
fn log2(x: f64) -> f64 {
    // x = m * 2^e with m between 1/√2 and √2, where the series of artanh converges fastest.
    let shifted = x.to_bits() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let e = f64::from_bits(ROUNDER.to_bits() | shifted >> FRACTION_BITS) - (ROUNDER + 1023.0);
    let m = f64::from_bits((shifted & FRACTION_MASK) + FRAC_1_SQRT_2.to_bits());
    let s = (m - 1.0) / (m + 1.0);
    let term = |power: f64| 2.0 * LOG2_E / power;
    let s2 = s * s;
    let s4 = s2 * s2;
    let high = (term(5.0) + term(7.0) * s2) + (term(9.0) + term(11.0) * s2) * s4;
    e + s * ((term(1.0) + term(3.0) * s2) + high * s4)
}

/// For `x` from 0 to 1000, within 3e-10 of the value.
#[inline(always)]
fn exp2(x: f64) -> f64 {
    /// The Taylor series of 2^f.
    const C: [f64; 9] = {
        let mut terms = [1.0; 9];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] * LN_2 / k as f64;
            k += 1;
        }
        terms
    };
    let rounded = x + ROUNDER;
    let f = x - (rounded - ROUNDER);
    let f2 = f * f;
    let f4 = f2 * f2;
    let low = (C[0] + C[1] * f) + (C[2] + C[3] * f) * f2;
    let high = (C[4] + C[5] * f) + ((C[6] + C[7] * f) + C[8] * f2) * f2;
    f64::from_bits((low + high * f4).to_bits() + (rounded.to_bits() << FRACTION_BITS))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    fn random_bits(count: u64) -> impl Iterator<Item = u64> {
        let mut rng = Seed(1).rng();
        (0..count).map(move |_| rng.next_u64())
    }

    #[test]
    fn the_power_agrees_with_libm_far_into_the_tail() {
        let tail = random_bits(20_000).enumerate().map(|(i, bits)| bits >> (i % 60));
        for bits in tail.chain([0, u64::MAX]) {
            let u = uniform(bits);
            assert!(u > 0.0 && u < 1.0);
            for exponent in [-0.5, -1.0 / 1.4, -0.999] {
                let ratio = exp2(exponent * log2(u)) / libm::pow(u, exponent);
                assert!((ratio - 1.0).abs() < 4e-10, "u = {u}: {ratio}");
            }
        }
    }

    #[test]
    fn rounding_keeps_the_mean() {
        for slots in [0.0, 0.25, 2.857, 7142.5] {
            let total: u64 = (0..4096).map(|bits| whole_slots(slots, bits)).sum();
            assert!((total as f64 / 4096.0 - slots).abs() <= 1.0 / 8192.0);
        }
        assert_eq!(whole_slots(f64::INFINITY, u64::MAX), MAX_SLOTS);
    }

    #[test]
    fn periods_and_residuals_have_their_closed_form_tails() {
        let (pareto, draws) = (Pareto::new(1.4, 3500.0), 200_000);
        let check = |draw: &dyn Fn(u64) -> u64, slots: u64, expected: f64| {
            let share =
                random_bits(draws).filter(|&bits| draw(bits) > slots).count() as f64 / draws as f64;
            let error = (expected * (1.0 - expected) / draws as f64).sqrt();
            assert!(
                (share - expected).abs() <= 4.0 * error,
                "over {slots}: {share}, not {expected}"
            );
        };
        check(&|bits| pareto.period(bits), 999, 1.0);
        check(&|bits| pareto.residual(bits), 700, 0.8);
        for slots in [2000, 30_000, 1_000_000] {
            let ratio = 1000.0 / (slots as f64 + 0.5);
            check(&|bits| pareto.period(bits), slots, libm::pow(ratio, 1.4));
            check(&|bits| pareto.residual(bits), slots, libm::pow(ratio, 0.4) / 1.4);
        }
    }
}
