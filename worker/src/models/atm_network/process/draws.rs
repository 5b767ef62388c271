//! One source's random numbers.

use crate::cpu::Simd;
use crate::models::atm_network::cell::Time;
use crate::random::{Rng, Seed, VectorRng};

pub(crate) const BLOCK: usize = 64;

#[derive(Clone)]
pub(crate) struct Draws {
    rng: Rng,
    /// Some sources need an exponential for every cell, so those are made in vector blocks.
    vector_rng: VectorRng,
    exponentials: [f32; BLOCK],
    used: usize,
}

impl Draws {
    pub(crate) fn new(seed: Seed, simd: Simd) -> Self {
        Draws {
            rng: seed.child(0).rng(),
            vector_rng: VectorRng::new(seed.child(1), simd),
            exponentials: [0.0; BLOCK],
            used: BLOCK,
        }
    }

    /// With mean 1.
    #[inline(always)]
    pub(crate) fn exponential(&mut self) -> f64 {
        if self.used >= BLOCK {
            self.vector_rng.fill_exponentials(&mut self.exponentials);
            self.used = 0;
        }
        self.used += 1;
        f64::from(self.exponentials[self.used - 1])
    }

    /// A whole block of new exponentials.
    #[inline]
    pub(crate) fn block(&mut self) -> &[f32; BLOCK] {
        self.vector_rng.fill_exponentials(&mut self.exponentials);
        self.used = BLOCK;
        &self.exponentials
    }

    pub(crate) fn words(&mut self) -> Words {
        Words(self.rng.next_u64())
    }

    /// In (0, 1), with neither end.
    #[inline]
    pub(crate) fn uniform(&mut self) -> f64 {
        ((self.rng.next_u64() >> 12) as i64 as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Standard normal, by Box and Muller's method.
    pub(crate) fn normal(&mut self) -> f64 {
        (2.0 * self.exponential()).sqrt() * libm::cos(std::f64::consts::TAU * self.uniform())
    }
}

/// Wang Yi's wyrand: random words for one multiplication each, from a state of one register.
#[derive(Clone, Copy)]
pub(crate) struct Words(u64);

impl Words {
    #[inline(always)]
    pub(crate) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0xa076_1d64_78bd_642f);
        let product = u128::from(self.0) * u128::from(self.0 ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }
}

/// Rounds a span to ticks, for less than a conversion costs. One longer than any run is cut to
/// 2^57, so that a block of them cannot overflow.
#[inline(always)]
pub(crate) fn rounded(ticks: f64) -> Time {
    const SHIFT: f64 = (1u64 << 52) as f64;
    if ticks < SHIFT { (ticks + SHIFT).to_bits() - SHIFT.to_bits() } else { long_span(ticks) }
}

#[cold]
fn long_span(ticks: f64) -> Time {
    whole(ticks).min(1 << 57)
}

/// Rounds a span down to ticks; one too long to hold becomes longer than any run.
#[inline(always)]
pub(crate) fn whole(ticks: f64) -> Time {
    ticks as i64 as Time
}
