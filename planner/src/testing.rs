//! Shortcuts for unit tests.

use std::path::Path;
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xsweep_worker::{Point, Usage};

use crate::cost::Timing;
pub(crate) use crate::sweep::Sweep;

/// A property test of `cases` cases that are the same on every run.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A sweep of `crossbar_drain` with these keys.
pub(crate) fn sweep(keys: &str) -> Sweep {
    Sweep::parse(Path::new("test.toml"), format!("[crossbar_drain]\n{keys}")).unwrap()
}

/// A sweep of a program that is given its seed, with these keys.
pub(crate) fn program(keys: &str) -> Sweep {
    let text = format!("[command]\nrun = ['sh', '{{seed}}']\n{keys}");
    Sweep::parse(Path::new("test.toml"), text).unwrap()
}

/// A job's timing of one replication.
pub(crate) fn timing(point: &Point, host: &str, seconds: f64) -> Timing {
    let mut usage = Usage::default();
    (usage.cpu, usage.wall) = (Duration::from_secs_f64(seconds), Duration::from_secs_f64(seconds));
    Timing { point: point.clone(), host: host.into(), job: Some((1, 1)), replications: 1.0, usage }
}

pub(crate) struct Noise(Xoshiro256PlusPlus);

impl Noise {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub(crate) fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / 2f64.powi(53)
    }

    /// A nearly log-normal factor whose logarithm has deviation `sigma`.
    pub(crate) fn factor(&mut self, sigma: f64) -> f64 {
        (sigma * ((0..12).map(|_| self.uniform()).sum::<f64>() - 6.0)).exp()
    }
}
