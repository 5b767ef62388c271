//! Random streams. Published results hang on every bit of them, so tests pin them.

mod sampler;
mod vector;

use rand::{Rng as _, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use sha2::{Digest, Sha256};

pub(crate) use self::sampler::{Sampler, Shape};
pub(crate) use self::vector::VectorRng;

/// The root of a tree of independent streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seed(pub(crate) u64);

impl Seed {
    pub(crate) fn of_point(sweep_seed: u64, identity: &str) -> Self {
        let hash = Sha256::new().chain_update(sweep_seed.to_le_bytes()).chain_update(identity);
        Self(hash.finalize()[..8].iter().fold(0, |word, byte| word << 8 | u64::from(*byte)))
    }

    /// The seed of a numbered sub-stream: a replication, a source or a slice.
    #[inline]
    pub(crate) fn child(self, index: u64) -> Self {
        Self(mix(self.0.wrapping_add(mix(index.wrapping_add(1).wrapping_mul(GOLDEN_GAMMA)))))
    }

    #[inline]
    pub(crate) fn rng(self) -> Rng {
        Rng(Xoshiro256PlusPlus::seed_from_u64(self.0))
    }
}

/// The step of SplitMix64's counter.
pub(crate) const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The bijective finaliser of SplitMix64 (Steele, Lea and Flood).
#[inline]
pub(crate) fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

/// xoshiro256++ with our own conversions, because those of `rand` may change between releases.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Rng(Xoshiro256PlusPlus);

impl Rng {
    #[inline]
    pub(crate) fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on `0..bound`, with a relative bias under `bound / 2^64`.
    #[inline]
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next_u64()) * bound as u128) >> 64) as usize
    }

    /// Uniform on (0, 1], so that its logarithm is finite.
    #[inline]
    pub(crate) fn uniform(&mut self) -> f64 {
        ((self.next_u64() >> 11) + 1) as i64 as f64 / (1u64 << 53) as f64
    }
}
