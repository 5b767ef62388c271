//! Sources that the network cannot influence.

use std::ops::Range;

use super::draws::{BLOCK, Draws, whole};
use super::ethernet::EthernetArrivals;
use super::mpeg::MpegArrivals;
use super::on_off::{MarkovArrivals, PacedArrivals};
use super::{Behaviour, Outbox};
use crate::cpu::Simd;
use crate::models::atm_network::cell::{Cell, NEVER, Time};
use crate::models::atm_network::network::OpenLoop;
use crate::random::Seed;

/// A source's clock stops here, so that adding a span to it cannot overflow.
pub(crate) const BEYOND_ANY_RUN: Time = 1 << 61;

/// Each gives the times of its cells, counted from the source's start; they never decrease.
#[derive(Clone)]
enum Arrivals {
    Constant {
        gap: Time,
        now: Time,
    },
    /// An exponential of mean `empty_scale`, rounded down, is the geometric number of empty slots.
    Bernoulli {
        slot: Time,
        empty_scale: f64,
        now: Time,
    },
    Markov(MarkovArrivals),
    Paced(PacedArrivals),
    Ethernet(EthernetArrivals),
    Mpeg(MpegArrivals),
}

impl Arrivals {
    fn new(traffic: &OpenLoop, draws: &mut Draws) -> Self {
        match *traffic {
            OpenLoop::Constant { gap } => Arrivals::Constant { gap, now: 0 },
            OpenLoop::Bernoulli { slot, chance } => {
                Arrivals::Bernoulli { slot, empty_scale: -1.0 / libm::log1p(-chance), now: 0 }
            }
            OpenLoop::OnOff(shape) if shape.paced => {
                Arrivals::Paced(PacedArrivals::new(shape, draws))
            }
            OpenLoop::OnOff(shape) => Arrivals::Markov(MarkovArrivals::new(shape, draws)),
            OpenLoop::Ethernet(shape) => Arrivals::Ethernet(EthernetArrivals::new(shape, draws)),
            OpenLoop::Mpeg(ref shape) => Arrivals::Mpeg(MpegArrivals::new(shape.clone(), draws)),
        }
    }

    /// Writes the next times, at least one, and returns how many.
    fn fill(&mut self, times: &mut [Time; BLOCK], draws: &mut Draws) -> usize {
        let advance = |now: &mut Time, span: Time| {
            *now = now.saturating_add(span).min(BEYOND_ANY_RUN);
            *now
        };
        match self {
            Arrivals::Constant { gap, now } => times.fill_with(|| advance(now, *gap)),
            Arrivals::Bernoulli { slot, empty_scale, now } => times.fill_with(|| {
                let slots = whole(draws.exponential() * *empty_scale) + 1;
                advance(now, slots.saturating_mul(*slot))
            }),
            Arrivals::Markov(arrivals) => return arrivals.fill(times, draws),
            Arrivals::Paced(arrivals) => times.fill_with(|| arrivals.next(draws)),
            Arrivals::Ethernet(arrivals) => times.fill_with(|| arrivals.next(draws)),
            Arrivals::Mpeg(arrivals) => return arrivals.fill(times, draws),
        }
        BLOCK
    }
}

/// Nothing can change such a source's future, so each of its events sends a block of cells ahead.
#[derive(Clone)]
pub(crate) struct Source {
    hop: u32,
    lifetime: Range<Time>,
    /// The time of the last cell sent, which is when the next ones are made.
    last: Time,
    pub(crate) cells_sent: u64,
    arrivals: Arrivals,
    draws: Draws,
}

impl Source {
    pub(crate) fn new(
        traffic: &OpenLoop,
        hop: u32,
        lifetime: Range<Time>,
        seed: Seed,
        simd: Simd,
    ) -> Self {
        let mut draws = Draws::new(seed, simd);
        let arrivals = Arrivals::new(traffic, &mut draws);
        Source { hop, last: lifetime.start, lifetime, cells_sent: 0, arrivals, draws }
    }
}

impl Behaviour for Source {
    fn receive(&mut self, _cell: Cell, _out: &mut impl Outbox) {
        unreachable!("no channel leads to a source");
    }

    fn timer(&self) -> Time {
        self.last
    }

    #[inline(never)]
    fn fire(&mut self, out: &mut impl Outbox) {
        let mut times = [0; BLOCK];
        let count = self.arrivals.fill(&mut times, &mut self.draws);
        let (Range { start, end }, mut last) = (self.lifetime.clone(), self.last);
        let ends = start + times[count - 1] >= end;
        let count =
            if ends { times[..count].partition_point(|time| start + time < end) } else { count };
        // Cells drawn for the same tick are moved apart, to keep the channel in strict order.
        let apart = times[..count].iter().map(|time| {
            last = (start + time).max(last + 1);
            last
        });
        out.send_new(self.hop, apart);
        self.last = if ends { NEVER } else { last };
        self.cells_sent += count as u64;
    }

    fn promise(&self, _now: Time) -> Time {
        self.last.saturating_add(1)
    }
}
