//! Positive random values of a chosen shape, drawn in blocks.

use std::f32::consts::{LOG2_E, PI};
use std::hint::select_unpredictable;

use super::{Seed, VectorRng};
use crate::cpu::{Cpu, Simd};

const BLOCK: usize = 16 * VectorRng::WIDTH;

/// Above this many stages, rejection is quicker than adding exponentials.
const MOST_SUMMED_STAGES: u32 = 12;

/// A distribution on the positive numbers, scaled to a mean of 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Exponential,
    Constant,
    /// Uniform on `1 ± spread`.
    Uniform {
        spread: f64,
    },
    Erlang {
        stages: u32,
    },
    /// Two exponential phases that each give half of the mean; `cv` is at least 1.
    Hyperexponential {
        cv: f64,
    },
    LogNormal {
        cv: f64,
    },
    /// The tail falls as `x^-shape`; `shape` is above 1.
    Pareto {
        shape: f64,
    },
}

impl Shape {
    /// About how large most values are. A skewed shape owes its mean to a few large values.
    pub(crate) fn typical(self) -> f64 {
        match self {
            Self::LogNormal { cv } => 1.0 / (1.0 + cv * cv).sqrt(),
            Self::Hyperexponential { .. } => 0.5,
            Self::Pareto { shape } => (shape - 1.0) / shape,
            _ => 1.0,
        }
    }

    pub(crate) fn has_infinite_variance(self) -> bool {
        matches!(self, Self::Pareto { shape } if shape <= 2.0)
    }

    /// The variance of a log-normal's logarithm, or the logarithm of a long phase's chance.
    fn logarithm(self) -> f64 {
        match self {
            Self::LogNormal { cv } => libm::log1p(cv * cv),
            Self::Hyperexponential { cv } => libm::log(long_phase_chance(cv)),
            _ => 0.0,
        }
    }
}

/// How often a balanced hyperexponential takes its long phase.
fn long_phase_chance(cv: f64) -> f64 {
    (1.0 - ((cv * cv - 1.0) / (cv * cv + 1.0)).sqrt()) / 2.0
}

/// An endless stream of values of one [`Shape`], the same on every CPU.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Sampler {
    block: [f32; BLOCK],
    /// For shapes that take two numbers for a value.
    exponentials: [f32; BLOCK],
    shape: Shape,
    /// [`Shape::logarithm`], which is too slow to take for each block.
    logarithm: f64,
    vector_rng: VectorRng,
    cpu: Cpu,
    used: usize,
}

impl Sampler {
    pub(crate) const BLOCK: usize = BLOCK;

    pub(crate) fn new(shape: Shape, seed: Seed, simd: Simd) -> Self {
        let (vector_rng, cpu) = (VectorRng::new(seed, simd), Cpu::new(simd));
        Self {
            shape,
            logarithm: shape.logarithm(),
            vector_rng,
            cpu,
            block: [1.0; BLOCK],
            exponentials: [0.0; BLOCK],
            used: BLOCK,
        }
    }

    #[inline]
    pub(crate) fn draw(&mut self) -> f64 {
        if self.used >= BLOCK {
            self.refill();
            self.used = 0;
        }
        let value = self.block[self.used];
        self.used += 1;
        f64::from(value)
    }

    /// A whole block of values, for a caller that converts them together.
    pub(crate) fn draw_block(&mut self) -> &[f32; BLOCK] {
        self.refill();
        self.used = BLOCK;
        &self.block
    }

    /// What is left of the period in progress at a random instant: a uniform part of a period
    /// that was picked in proportion to its length.
    pub(crate) fn draw_residual(&mut self) -> f64 {
        let (mut uniforms, mut exponentials) = ([0.0; VectorRng::WIDTH], [0.0; VectorRng::WIDTH]);
        self.vector_rng.fill_uniforms(&mut uniforms);
        self.vector_rng.fill_exponentials(&mut exponentials);
        let [part, uniform, exponential] =
            [uniforms[0], uniforms[1], exponentials[0]].map(f64::from);
        match self.shape {
            Shape::Exponential => exponential,
            Shape::Constant => part,
            Shape::Uniform { spread } => {
                part * ((1.0 - spread) * (1.0 - spread) + 4.0 * spread * uniform).sqrt()
            }
            Shape::Erlang { stages } => part * (self.draw() + exponential / f64::from(stages)),
            Shape::Hyperexponential { cv } => {
                let long = long_phase_chance(cv);
                exponential * 0.5 / if uniform < 0.5 { long } else { 1.0 - long }
            }
            Shape::LogNormal { cv } => part * self.draw() * (1.0 + cv * cv),
            Shape::Pareto { shape } => {
                part * (shape - 1.0) / shape * libm::exp(exponential / (shape - 1.0))
            }
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        match self.shape {
            Shape::Constant => {}
            Shape::Exponential => self.vector_rng.fill_exponentials(&mut self.block),
            Shape::Uniform { spread } => {
                let (low, width) = ((1.0 - spread) as f32, (2.0 * spread) as f32);
                self.vector_rng.fill_uniforms(&mut self.block);
                self.map(move |uniform| low + width * uniform);
            }
            Shape::Erlang { stages } if stages <= MOST_SUMMED_STAGES => self.sum_stages(stages),
            Shape::Erlang { stages } => self.reject_to_gamma(f64::from(stages)),
            Shape::Hyperexponential { cv } => {
                let chance = long_phase_chance(cv);
                let (short, long) = ((0.5 / (1.0 - chance)) as f32, (0.5 / chance) as f32);
                // An exponential picks the phase: it resolves smaller chances than a uniform.
                let threshold = -self.logarithm as f32;
                self.vector_rng.fill_exponentials(&mut self.exponentials);
                self.vector_rng.fill_exponentials(&mut self.block);
                self.combine(move |value, pick| {
                    value * select_unpredictable(pick > threshold, long, short)
                });
            }
            Shape::LogNormal { .. } => {
                let variance = self.logarithm;
                let (mean, deviation) = ((-variance / 2.0) as f32, variance.sqrt() as f32);
                self.fill_normals();
                self.map(move |normal| exp(mean + deviation * normal));
            }
            Shape::Pareto { shape } => {
                let (least, inverse) = (((shape - 1.0) / shape) as f32, (1.0 / shape) as f32);
                self.vector_rng.fill_exponentials(&mut self.block);
                self.map(move |exponential| least * exp(exponential * inverse));
            }
        }
    }

    fn sum_stages(&mut self, stages: u32) {
        self.vector_rng.fill_exponentials(&mut self.block);
        for _ in 1..stages {
            self.vector_rng.fill_exponentials(&mut self.exponentials);
            self.combine(|sum, stage| sum + stage);
        }
        let share = 1.0 / stages as f32;
        self.map(move |sum| sum * share);
    }

    /// Marsaglia and Tsang's method for gamma variables.
    fn reject_to_gamma(&mut self, stages: f64) {
        let d = stages - 1.0 / 3.0;
        let (c, scale) = (1.0 / (9.0 * d).sqrt(), d / stages);
        let mut accepted = [0.0; BLOCK];
        let mut count = 0;
        while count < BLOCK {
            let mut exponentials = [0.0; BLOCK];
            self.vector_rng.fill_exponentials(&mut exponentials);
            self.fill_normals();
            for (normal, exponential) in self.block.into_iter().zip(exponentials) {
                let (x, slack) = (f64::from(normal), f64::from(exponential));
                let root = 1.0 + c * x;
                let cube = root * root * root;
                // The first test is a cheap bound on the second, good while the root is above ½.
                let sure = root > 0.5 && slack * 50.0 * d > x * x * x * x;
                if sure || (cube > 0.0 && slack > d * (cube - 1.0 - libm::log(cube)) - x * x / 2.0)
                {
                    accepted[count] = (scale * cube) as f32;
                    count += 1;
                    if count == BLOCK {
                        break;
                    }
                }
            }
        }
        self.block = accepted;
    }

    /// Box and Muller's method.
    fn fill_normals(&mut self) {
        self.vector_rng.fill_exponentials(&mut self.exponentials);
        self.vector_rng.fill_uniforms(&mut self.block);
        self.combine(|uniform, exponential| (2.0 * exponential).sqrt() * sin(PI * (uniform - 0.5)));
    }

    fn map(&mut self, function: impl Fn(f32) -> f32) {
        let block = &mut self.block;
        self.cpu.run(
            #[inline(always)]
            move || {
                for value in block {
                    *value = function(*value);
                }
            },
        );
    }

    /// Combines each value with its exponential.
    fn combine(&mut self, function: impl Fn(f32, f32) -> f32) {
        let (block, others) = (&mut self.block, &self.exponentials);
        self.cpu.run(
            #[inline(always)]
            move || {
                for (value, &other) in block.iter_mut().zip(others) {
                    *value = function(*value, other);
                }
            },
        );
    }
}

/// `e^x` to single precision, without the calls and branches that keep libm from vectorising.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding this leaves the nearest integer in the low bits of the sum.
    const ROUNDER: f32 = 12_582_912.0;
    const LN_2_HIGH: f32 = 355.0 / 512.0;
    const LN_2_LOW: f32 = -2.121_944_4e-4;
    let x = x.clamp(-80.0, 80.0);
    let rounded = x * LOG2_E + ROUNDER;
    let doublings = rounded - ROUNDER;
    let rest = x - doublings * LN_2_HIGH - doublings * LN_2_LOW;
    let mut series = 1.0 / 5040.0;
    for factorial in [720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0] {
        series = series * rest + 1.0 / factorial;
    }
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

/// `sin x` to single precision, for `|x| ≤ π/2`.
#[inline(always)]
fn sin(x: f32) -> f32 {
    let mut series = -1.0 / 39_916_800.0;
    for factorial in [362_880.0, -5040.0, 120.0, -6.0, 1.0] {
        series = series * (x * x) + 1.0 / factorial;
    }
    x * series
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Gamma, LogNormal, Pareto, Uniform};

    use super::*;

    const DRAWS: usize = 100_000;

    type Cdf = Box<dyn Fn(f64) -> f64>;

    fn cases() -> Vec<(Shape, Cdf)> {
        fn cdf(distribution: impl ContinuousCDF<f64, f64> + 'static) -> Cdf {
            Box::new(move |x| distribution.cdf(x))
        }
        let erlang = |stages: u32| cdf(Gamma::new(stages.into(), stages.into()).unwrap());
        // Phases of chance 0.9 and 0.1 with balanced means have a squared cv of 41/9.
        let phases = |x: f64| 1.0 - 0.9 * (-1.8 * x).exp() - 0.1 * (-0.2 * x).exp();
        let log_normal = LogNormal::new(-(5f64.ln()) / 2.0, 5f64.ln().sqrt()).unwrap();
        vec![
            (Shape::Exponential, erlang(1)),
            (Shape::Uniform { spread: 0.5 }, cdf(Uniform::new(0.5, 1.5).unwrap())),
            (Shape::Erlang { stages: 3 }, erlang(3)),
            (Shape::Erlang { stages: 13 }, erlang(13)),
            (Shape::Hyperexponential { cv: 41f64.sqrt() / 3.0 }, Box::new(phases)),
            (Shape::LogNormal { cv: 2.0 }, cdf(log_normal)),
            (Shape::Pareto { shape: 1.5 }, cdf(Pareto::new(1.0 / 3.0, 1.5).unwrap())),
        ]
    }

    /// Kolmogorov's test at the 0.1% level, on every hundredth value.
    fn assert_follows(shape: Shape, mut values: Vec<f64>, mut cdf: impl FnMut(f64) -> f64) {
        values.sort_by(f64::total_cmp);
        for (rank, &value) in values.iter().enumerate().step_by(100) {
            let distance = (cdf(value) - rank as f64 / DRAWS as f64).abs();
            assert!(distance < 1.95 / (DRAWS as f64).sqrt(), "{shape:?} at {value}: {distance}");
        }
    }

    #[test]
    fn values_follow_their_distributions() {
        for (shape, cdf) in cases() {
            let mut sampler = Sampler::new(shape, Seed(1), Simd::detect());
            assert_follows(shape, (0..DRAWS).map(|_| sampler.draw()).collect(), cdf);
        }
    }

    #[test]
    fn residuals_have_the_integrated_tail() {
        let constant: Cdf = Box::new(|x| f64::from(x >= 1.0));
        for (shape, cdf) in cases().into_iter().chain([(Shape::Constant, constant)]) {
            let mut sampler = Sampler::new(shape, Seed(2), Simd::detect());
            let (mut last, mut area) = (0.0, 0.0);
            let integral = |x: f64| {
                area += (x - last) * (1.0 - cdf(f64::midpoint(last, x)));
                last = x;
                area
            };
            assert_follows(shape, (0..DRAWS).map(|_| sampler.draw_residual()).collect(), integral);
        }
    }

    #[test]
    fn exp_and_sin_have_single_precision() {
        for step in -1000..=1000 {
            let (x, angle) = (step as f32 * 0.079, step as f32 * PI / 2000.0);
            assert!((f64::from(exp(x)) / f64::from(x).exp() - 1.0).abs() < 3e-7, "{x}");
            assert!((f64::from(sin(angle)) - f64::from(angle).sin()).abs() < 3e-7, "{angle}");
        }
    }

    #[test]
    fn the_streams_are_pinned_for_every_instruction_set() {
        for simd in Simd::levels() {
            let mut hash = 0;
            for (shape, _) in cases() {
                let mut sampler = Sampler::new(shape, Seed(3), simd);
                hash ^= sampler.draw_residual().to_bits();
                (0..5000).for_each(|_| hash = crate::random::mix(hash ^ sampler.draw().to_bits()));
            }
            assert_eq!(hash, 12_507_012_473_382_111_908, "{simd:?}");
        }
    }
}
