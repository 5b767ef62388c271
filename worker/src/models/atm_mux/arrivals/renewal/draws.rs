//! Periods and gaps in ticks, drawn a block at a time.

use crate::cpu::{Cpu, Simd};
use crate::models::atm_mux::period::Period;
use crate::models::atm_mux::time::{CELL, SHORT, Ticks, round_short, to_ticks};
use crate::random::{Sampler, Seed};

pub(super) const BLOCK: usize = Sampler::BLOCK;

/// The draws of one [`Period`].
#[repr(C)]
pub(super) struct Draws {
    block: [Ticks; BLOCK],
    sampler: Sampler,
    mean: f64,
    pub(super) cpu: Cpu,
    pub(super) used: usize,
}

impl Draws {
    pub(super) fn new(period: Period, seed: Seed, simd: Simd) -> Self {
        Self {
            sampler: Sampler::new(period.shape, seed, simd),
            mean: period.mean,
            cpu: Cpu::new(simd),
            block: [0; BLOCK],
            used: BLOCK,
        }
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
    #[inline(never)]
    pub(super) fn next_block(&mut self) -> &[Ticks; BLOCK] {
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
        block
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

