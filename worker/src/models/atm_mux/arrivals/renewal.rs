//! On/off sources with periods and gaps of any distribution, each followed on its own.

use super::windows::{Stamp, Stamper, Stream};
use crate::cpu::{Cpu, Simd};
use crate::models::atm_mux::period::Period;
use crate::models::atm_mux::sources::{OnOff, Start};
use crate::models::atm_mux::time::{CELL, LONGEST_PERIOD, SHORT, Ticks, round_short, to_ticks};
use crate::random::{Sampler, Seed};

/// The draws of one [`Period`].
struct Draws {
    sampler: Sampler,
    mean: f64,
    cpu: Cpu,
    block: [Ticks; Sampler::BLOCK],
    used: usize,
}

impl Draws {
    fn new(period: Period, seed: Seed, simd: Simd) -> Self {
        Self {
            sampler: Sampler::new(period.shape, seed, simd),
            mean: period.mean,
            cpu: Cpu::new(simd),
            block: [0; Sampler::BLOCK],
            used: Sampler::BLOCK,
        }
    }

    /// At least one draw that has not been used.
    #[inline]
    fn unused(&mut self) -> &[Ticks] {
        if self.used >= Sampler::BLOCK {
            self.refill();
            self.used = 0;
        }
        &self.block[self.used..]
    }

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
    fn whole(&mut self) -> Ticks {
        let ticks = self.unused()[0];
        self.used += 1;
        ticks
    }

    fn residual(&mut self) -> Ticks {
        to_ticks(self.sampler.draw_residual() * self.mean)
    }
}

/// A source at an instant when it is on.
#[derive(Clone, Copy)]
struct Source {
    now: Ticks,
    gap_left: Ticks,
    on_left: Ticks,
}

/// A few sources of one class, which share their random streams.
pub(super) struct RenewalStream {
    sources: Vec<Source>,
    gap: Draws,
    /// On and off periods; none if the sources are always on.
    bursts: Option<(Draws, Draws)>,
    stamper: Stamper,
}

impl RenewalStream {
    pub(super) fn new(
        kind: &OnOff,
        sources: u64,
        start: Start,
        stamper: Stamper,
        seed: Seed,
        simd: Simd,
    ) -> Self {
        let draws = |period, index| Draws::new(period, seed.child(index), simd);
        let mut gap = draws(kind.gap, 0);
        let mut bursts = kind.bursts.map(|bursts| (draws(bursts.on, 1), draws(bursts.off, 2)));
        let mut rng = seed.child(3).rng();
        let source = |_| {
            let gap_left = match start {
                Start::Together => gap.whole(),
                // Such a gap's residual has no mean, and would silence a source for the whole run.
                Start::Random if kind.gap.shape.has_infinite_variance() => {
                    (gap.whole() as f64 * rng.uniform()) as Ticks
                }
                Start::Random => gap.residual(),
            };
            let (now, on_left) = match &mut bursts {
                None => (0, LONGEST_PERIOD),
                Some((on, _)) if start == Start::Together => (0, on.whole()),
                Some((on, _)) if rng.uniform() <= kind.duty() => (0, on.residual()),
                Some((on, off)) => (off.residual(), on.whole()),
            };
            Source { now, gap_left, on_left }
        };
        let sources = (0..sources).map(source).collect();
        Self { sources, gap, bursts, stamper }
    }
}

impl Stream for RenewalStream {
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        let stamper = self.stamper;
        for source in &mut self.sources {
            let Source { mut now, mut gap_left, mut on_left } = *source;
            loop {
                let (on_end, mut next) = (now + on_left, now + gap_left);
                let last = on_end.min(length - 1);
                while next <= last {
                    let before = stamps.len();
                    for gap in self.gap.unused() {
                        stamps.push(stamper.stamp(next));
                        (now, next) = (next, next + gap);
                        if next > last {
                            break;
                        }
                    }
                    self.gap.used += stamps.len() - before;
                }
                (on_left, gap_left) = (on_end - now, next - now);
                if gap_left <= on_left || now + on_left >= length {
                    break;
                }
                // The gap's clock stands still through the off period.
                gap_left -= on_left;
                now += on_left;
                on_left = match &mut self.bursts {
                    Some((on, off)) => {
                        now += off.whole();
                        on.whole()
                    }
                    None => LONGEST_PERIOD,
                };
            }
            *source = Source { now: now - length, gap_left, on_left };
        }
    }

    fn quiet_for(&self) -> Option<Ticks> {
        self.sources.iter().map(|source| source.now + source.gap_left.min(source.on_left)).min()
    }
}
