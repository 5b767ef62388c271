//! Periods and gaps in ticks, drawn a block at a time.

use crate::cpu::{Cpu, Simd};
use crate::models::atm_mux::period::Period;
use crate::models::atm_mux::time::{CELL, SHORT, Ticks, round_short, to_ticks};
use crate::random::{Sampler, Seed, Shape};

pub(super) const BLOCK: usize = Sampler::BLOCK;

/// The draws of one [`Period`].
#[repr(C, align(64))]
pub(super) struct Draws {
    block: [Ticks; BLOCK],
    sampler: Sampler,
    mean: f64,
    is_constant: bool,
    pub(super) cpu: Cpu,
    pub(super) used: usize,
}

impl Draws {
    pub(super) fn new(period: Period, seed: Seed, simd: Simd) -> Self {
        let mut draws = Self {
            sampler: Sampler::new(period.shape, seed, simd),
            mean: period.mean,
            is_constant: period.shape == Shape::Constant,
            cpu: Cpu::new(simd),
            block: [0; BLOCK],
            used: BLOCK,
        };
        if draws.is_constant {
            draws.refill();
        }
        draws
    }

    /// At least one draw that has not been used.
    #[inline]
    pub(super) fn unused(&mut self) -> &[Ticks] {
        if self.used >= BLOCK {
            self.next_block();
            self.used = 0;
        }
        &self.block[self.used..]
    }

    /// Replaces the block, used or not.
    pub(super) fn next_block(&mut self) -> &[Ticks; BLOCK] {
        if !self.is_constant {
            self.refill();
        }
        &self.block
    }

    #[inline(never)]
    fn refill(&mut self) {
        let (values, block, mean) = (self.sampler.draw_block(), &mut self.block, self.mean);
        let all_short = self.cpu.run(
            #[inline(always)]
            || {
                let mut all_short = true;
                for (ticks, &value) in block.iter_mut().zip(values) {
                    let exact = f64::from(value) * (mean * CELL as f64);
                    all_short &= exact < SHORT;
                    *ticks = round_short(exact);
                }
                all_short
            },
        );
        if !all_short {
            *block = values.map(|value| to_ticks(f64::from(value) * mean));
        }
    }

    #[inline]
    pub(super) fn whole(&mut self) -> Ticks {
        let ticks = self.unused()[0];
        self.used += 1;
        ticks
    }

    pub(super) fn residual(&mut self) -> Ticks {
        to_ticks(self.sampler.draw_residual() * self.mean)
    }
}
