//! On/off sources with periods and gaps of any distribution, each followed on its own.

use super::stamp::{Stamp, Stamper};
use super::timetable::Timetable;
use super::windows::Stream;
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

    #[inline(always)]
    fn whole(&mut self) -> Ticks {
        if self.used >= Sampler::BLOCK {
            self.refill();
            self.used = 0;
        }
        let ticks = self.block[self.used];
        self.used += 1;
        ticks
    }

    fn residual(&mut self) -> Ticks {
        to_ticks(self.sampler.draw_residual() * self.mean)
    }
}

/// A source in an on period, which may be yet to begin.
#[derive(Clone, Copy)]
struct Source {
    /// When its next cell would come if it stayed on.
    next: Ticks,
    on_end: Ticks,
}

/// A few sources of one class, which share their random streams.
pub(super) struct RenewalStream {
    sources: Vec<Source>,
    gap: Draws,
    /// The gaps that are drawn but not yet used.
    table: Timetable,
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
            Source { next: now + gap_left, on_end: now + on_left }
        };
        let sources = (0..sources).map(source).collect();
        let mut table = Timetable::new(gap.cpu);
        table.refill(&gap.block[gap.used..]);
        Self { sources, gap, table, bursts, stamper }
    }

    #[inline(always)]
    fn follow_sources(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        let (stamper, table) = (self.stamper, &mut self.table);
        for source in &mut self.sources {
            let (mut ahead, mut on_end) = (source.next.wrapping_sub(table.now()), source.on_end);
            loop {
                table.stamp_until(ahead, on_end.min(length - 1), stamper, stamps);
                if table.is_used_up() {
                    self.gap.refill();
                    table.refill(&self.gap.block);
                } else if on_end >= length {
                    break;
                } else if let Some((on, off)) = &mut self.bursts {
                    // The gap's clock stands still through the off period.
                    let off = off.whole();
                    ahead = ahead.wrapping_add(off);
                    on_end += off + on.whole();
                } else {
                    on_end += LONGEST_PERIOD;
                }
            }
            let next = table.now().wrapping_add(ahead);
            *source = Source { next: next - length, on_end: on_end - length };
        }
    }
}

impl Stream for RenewalStream {
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        self.gap.cpu.run_on(
            self,
            #[inline(always)]
            move |stream| stream.follow_sources(length, stamps),
        );
    }

    fn quiet_for(&self) -> Option<Ticks> {
        self.sources.iter().map(|source| source.next.min(source.on_end)).min()
    }

    fn is_in_order(&self) -> bool {
        self.sources.len() == 1
    }
}
