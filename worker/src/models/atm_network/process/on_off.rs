//! Sources that alternate between exponential on and off periods.

use super::draws::{BLOCK, Draws, Words, rounded, whole};
use super::source::BEYOND_ANY_RUN;
use crate::models::atm_network::cell::Time;
use crate::models::atm_network::network::OnOff;

/// From this many cells in a burst, a branch for cells is seldom mispredicted.
const LONG_BURST_CELLS: f64 = 8.0;

/// What happens next while some number of sources are on.
#[derive(Clone, Copy)]
struct State {
    mean_wait: f64,
    /// A random word below this means a cell; otherwise, below the next, that a source starts;
    /// and otherwise that one stops. Words have 63 bits, so that a chance can be 1.
    cell_below: u64,
    start_below: u64,
}

/// Any number of identical sources with exponential gaps. Nothing has a memory, so together they
/// are a Markov chain on how many are on.
#[derive(Clone)]
pub(crate) struct MarkovArrivals {
    states: Vec<State>,
    words: Words,
    has_long_bursts: bool,
    active: usize,
    now: Time,
}

impl MarkovArrivals {
    pub(crate) fn new(shape: OnOff, draws: &mut Draws) -> Self {
        let state = |active: u64| {
            let cells = active as f64 / shape.gap;
            let (starts, stops) = match shape.off {
                0.0 => (0.0, 0.0),
                off => ((shape.sources - active) as f64 / off, active as f64 / shape.on),
            };
            let total = cells + starts + stops;
            let bound = |rate: f64| (rate / total * (1u64 << 63) as f64) as u64;
            State {
                mean_wait: 1.0 / total,
                cell_below: bound(cells),
                start_below: bound(cells + starts),
            }
        };
        let active = (0..shape.sources).filter(|_| draws.uniform() < shape.duty()).count();
        MarkovArrivals {
            states: (0..=shape.sources).map(state).collect(),
            words: draws.words(),
            has_long_bursts: shape.off == 0.0 || shape.on > LONG_BURST_CELLS * shape.gap,
            active,
            now: 0,
        }
    }

    pub(crate) fn fill(&mut self, times: &mut [Time; BLOCK], draws: &mut Draws) -> usize {
        if self.has_long_bursts {
            self.walk::<true>(times, draws)
        } else {
            self.walk::<false>(times, draws)
        }
    }

    #[inline(never)]
    fn walk<const EXPECTS_CELLS: bool>(
        &mut self,
        times: &mut [Time; BLOCK],
        draws: &mut Draws,
    ) -> usize {
        let (mut active, mut now, mut count) = (self.active, self.now, 0);
        let (mut words, mut state) = (self.words, self.states[active]);
        while count == 0 {
            for &wait in draws.block() {
                let word = words.next() >> 1;
                now += rounded(f64::from(wait) * state.mean_wait);
                times[count % BLOCK] = now;
                let (is_cell, no_stop) = (word < state.cell_below, word < state.start_below);
                count += usize::from(is_cell);
                if !(EXPECTS_CELLS && is_cell) {
                    active = active + 2 * usize::from(no_stop) - usize::from(is_cell) - 1;
                    state = self.states[active];
                }
            }
            now = now.min(BEYOND_ANY_RUN);
        }
        (self.active, self.now, self.words) = (active, now, words);
        count
    }
}

/// One source with a fixed gap, whose clock stops while it is off.
#[derive(Clone)]
pub(crate) struct PacedArrivals {
    shape: OnOff,
    now: Time,
    on_until: Time,
}

impl PacedArrivals {
    pub(crate) fn new(shape: OnOff, draws: &mut Draws) -> Self {
        let is_on = draws.uniform() < shape.duty();
        let start = if is_on { 0 } else { whole(draws.exponential() * shape.off) };
        let on =
            if shape.off == 0.0 { BEYOND_ANY_RUN } else { whole(draws.exponential() * shape.on) };
        PacedArrivals { shape, now: start, on_until: start + on }
    }

    #[inline]
    pub(crate) fn next(&mut self, draws: &mut Draws) -> Time {
        self.now = (self.now + rounded(self.shape.gap)).min(BEYOND_ANY_RUN);
        while self.now > self.on_until && self.now < BEYOND_ANY_RUN {
            let pause = whole(draws.exponential() * self.shape.off);
            self.now += pause;
            self.on_until += pause + whole(draws.exponential() * self.shape.on);
        }
        self.now
    }
}
