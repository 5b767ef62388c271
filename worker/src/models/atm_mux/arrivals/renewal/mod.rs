//! On/off sources with periods and gaps of any distribution, each followed on its own.

mod draws;
#[cfg(target_arch = "x86_64")]
mod timetable;

use self::draws::Draws;
#[cfg(target_arch = "x86_64")]
use self::timetable::Timetable;
use super::stamp::{Stamp, Stamper};
use super::windows::Stream;
use crate::cpu::Simd;
use crate::models::atm_mux::sources::{OnOff, Start};
use crate::models::atm_mux::time::{LONGEST_PERIOD, Ticks};
use crate::random::Seed;

struct Periods {
    gap: Draws,
    /// On and off periods; none if the sources are always on.
    bursts: Option<(Draws, Draws)>,
}

/// A source in an on period, which may be yet to begin.
#[derive(Clone, Copy)]
struct Source {
    /// When its next cell would come if it stayed on.
    next: Ticks,
    on_end: Ticks,
}

impl Source {
    #[inline(always)]
    fn quiet_for(self) -> Ticks {
        self.next.min(self.on_end)
    }

    /// Appends its cells of the next `length` ticks, and counts its times from their end.
    fn follow(
        &mut self,
        length: Ticks,
        Periods { gap, bursts }: &mut Periods,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) {
        let Self { mut next, mut on_end } = *self;
        loop {
            let last = on_end.min(length - 1);
            while next <= last {
                let before = stamps.len();
                for gap in gap.unused() {
                    stamps.push(stamper.stamp(next));
                    next += gap;
                    if next > last {
                        break;
                    }
                }
                gap.used += stamps.len() - before;
            }
            if on_end >= length {
                break;
            }
            let Some((on, off)) = bursts else {
                on_end += LONGEST_PERIOD;
                continue;
            };
            let mut taken = 0;
            for (on, off) in on.unused().iter().zip(off.unused()) {
                // The gap's clock stands still through the off period.
                (next, on_end, taken) = (next + off, on_end + off + on, taken + 1);
                if next <= on_end || on_end >= length {
                    break;
                }
            }
            on.used += taken;
            off.used += taken;
        }
        *self = Self { next: next - length, on_end: on_end - length };
    }
}

/// A few sources of one class, which share their random streams.
pub(super) struct RenewalStream {
    sources: Vec<Source>,
    periods: Periods,
    stamper: Stamper,
    #[cfg(target_arch = "x86_64")]
    timetable: Option<Box<Timetable>>,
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
        Self {
            sources,
            #[cfg(target_arch = "x86_64")]
            timetable: Timetable::if_quicker(kind, &mut gap),
            periods: Periods { gap, bursts },
            stamper,
        }
    }
}

impl Stream for RenewalStream {
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        #[cfg(target_arch = "x86_64")]
        if let Some(timetable) = &mut self.timetable {
            return timetable.follow(
                &mut self.sources,
                length,
                &mut self.periods,
                self.stamper,
                stamps,
            );
        }
        for source in &mut self.sources {
            source.follow(length, &mut self.periods, self.stamper, stamps);
        }
    }

    fn quiet_for(&self) -> Option<Ticks> {
        self.sources.iter().map(|source| source.quiet_for()).min()
    }

    fn is_in_order(&self) -> bool {
        self.sources.len() == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::atm_mux::arrivals::Packing;
    use crate::models::atm_mux::period::Period;
    use crate::models::atm_mux::sources::Bursts;
    use crate::models::atm_mux::time::CELL;
    use crate::random::Shape;

    #[test]
    fn every_level_sends_the_same_stamps_through_ties_and_the_longest_periods() {
        let mut rng = Seed(1).rng();
        let shapes = [Shape::Constant, Shape::Exponential, Shape::Pareto { shape: 1.1 }];
        for case in 0..300 {
            // Gaps of less than a tick, of a few cells, and of the longest period.
            let (scale, length) = [(5e-7, 300), (1.0, 500 * CELL), (1e11, 1 << 56)][rng.below(3)];
            let mut period = |means: [f64; 3]| Period {
                shape: shapes[rng.below(3)],
                mean: scale * means[rng.below(3)],
            };
            let gap = period([1.5, 2.0, 8.0]);
            let bursts = Bursts { on: period([2.0, 8.0, 400.0]), off: period([0.01, 8.0, 900.0]) };
            let kind = OnOff { gap, bursts: (case % 5 > 0).then_some(bursts) };
            let (sources, start) =
                ([1, 3, 70][rng.below(3)], [Start::Random, Start::Together][rng.below(2)]);
            let stamper = Packing::new(3, scale == 1.0 && case % 2 == 0).stamper(2);
            let follow = |simd| {
                let mut stream =
                    RenewalStream::new(&kind, sources, start, stamper, Seed(case), simd);
                let mut stamps = Vec::new();
                let emit = |_| {
                    stream.emit(length, &mut stamps);
                    (stamps.len(), stream.quiet_for())
                };
                ((0..12).map(emit).collect::<Vec<_>>(), stamps)
            };
            let plain = follow(Simd::Portable);
            assert!(Simd::levels().all(|simd| follow(simd) == plain), "{kind:?}");
        }
    }
}
