//! Identical sources with exponential periods and gaps, generated as one stream.
//!
//! The number of sources that are on is a birth-and-death chain, and cells are Poisson at a rate
//! in proportion to it. A *sojourn* is the time between two steps of the chain. It holds a
//! geometric number of cells, and all its gaps are exponential with one mean, so that the cost of
//! a cell does not grow with the number of sources.

use super::CHUNK_CELLS;
use super::stamp::{Stamp, Stamper};
use super::windows::Stream;
use crate::cpu::{Cpu, Simd};
use crate::models::atm_mux::scan::add_up;
use crate::models::atm_mux::sources::{Rates, Start};
use crate::models::atm_mux::time::{CELL, Ticks, round_short};
use crate::random::{Seed, VectorRng};

/// Sojourns whose random numbers are drawn together.
const SOJOURNS: usize = 16 * VectorRng::WIDTH;
/// Cells of a sojourn that are marked by one write.
const STRIDE: usize = 32;

/// With means up to this, no gap of a chunk reaches the 2⁵² ticks that [`round_short`] can take.
pub(super) const LONGEST_MEAN: f64 = 1e7;

/// The chain while a given number of sources are on.
#[derive(Clone, Copy, Debug)]
struct Level {
    /// The mean time to the next cell or step, in ticks.
    mean_wait: f32,
    /// The whole part of an exponential times this is the number of cells in a sojourn.
    /// It is infinite for sources that never stop.
    cells_scale: f32,
}

#[derive(Debug)]
pub(in crate::models::atm_mux) struct Chain {
    levels: Vec<Level>,
    rates: Rates,
    /// The share of time that a source is on.
    duty: f64,
    /// The likeliest level, where slices begin and end.
    home: usize,
}

impl Chain {
    pub(super) fn new(sources: u64, rates: Rates) -> Self {
        let level = |on: u64| {
            let cells = on as f64 * rates.cell;
            let steps = on as f64 * rates.stop + (sources - on) as f64 * rates.start;
            Level {
                mean_wait: (CELL as f64 / (cells + steps)) as f32,
                cells_scale: (1.0 / libm::log1p(steps / cells)) as f32,
            }
        };
        let duty = rates.duty();
        Self {
            levels: (0..=sources).map(level).collect(),
            rates,
            duty,
            home: (((sources + 1) as f64 * duty) as u64).min(sources) as usize,
        }
    }

    fn sources(&self) -> usize {
        self.levels.len() - 1
    }

    /// How many sources are on at time zero.
    pub(super) fn first_level(&self, start: Start, seed: Seed) -> usize {
        let mut rng = seed.rng();
        let is_on = |_: &usize| start == Start::Together || rng.uniform() <= self.duty;
        (0..self.sources()).filter(is_on).count()
    }

    pub(super) fn home(&self) -> usize {
        self.home
    }

    /// The mean cells sent on the way home from the level that a random cell finds.
    pub(super) fn mean_cells_to_home(&self) -> f64 {
        let (Rates { cell, start, stop }, home) = (self.rates, self.home);
        let up = |level: usize| (self.sources() - level) as f64 * start;
        let down = |level: usize| level as f64 * stop;
        // For one side of home: the cells sent there, and the same weighted by their way home.
        let side = |levels: Vec<usize>,
                    inward: &dyn Fn(usize) -> f64,
                    outward: &dyn Fn(usize) -> f64| {
            let mut steps = vec![0.0; levels.len() + 1];
            for (at, &level) in levels.iter().enumerate().rev() {
                steps[at] = (level as f64 * cell + outward(level) * steps[at + 1]) / inward(level);
            }
            let (mut chance, mut last, mut way, mut sums) = (1.0, home, 0.0, [0.0; 2]);
            for (&level, step) in levels.iter().zip(steps) {
                chance *= outward(last) / inward(level);
                (last, way) = (level, way + step);
                sums = [sums[0] + chance * level as f64, sums[1] + chance * level as f64 * way];
            }
            sums
        };
        if stop == 0.0 {
            return 0.0;
        }
        let above = side((home + 1..=self.sources()).collect(), &down, &up);
        let below = side((0..home).rev().collect(), &up, &down);
        (above[1] + below[1]) / (home as f64 + above[0] + below[0])
    }
}

/// A part of a walk.
pub(in crate::models::atm_mux) struct Leg<'a> {
    /// The time before each cell, and after the last.
    pub(super) gaps: &'a [Ticks],
    pub(super) pause: Ticks,
}

/// One walk of a [`Chain`], and the cells that go with it.
pub(super) struct Walk<'a> {
    chain: &'a Chain,
    level: usize,
    vector_rng: VectorRng,
    cpu: Cpu,
    space: Box<Workspace>,
    /// Sojourns in `space` whose random numbers have been used.
    used: usize,
}

#[repr(C, align(64))]
struct Workspace {
    /// For each sojourn, the exponentials that give its cells and the wait for its last step.
    sizes: [f32; SOJOURNS],
    last_waits: [f32; SOJOURNS],
    /// For each sojourn, the level below which its step is upward.
    up_below: [u32; SOJOURNS],
    /// For each cell, an exponential, its mean, and the time that went by in steps before it.
    exponentials: [f32; CHUNK_CELLS],
    gaps: [Ticks; CHUNK_CELLS],
    mean_waits: [f32; CHUNK_CELLS + STRIDE],
    stepping: [f32; CHUNK_CELLS + 1],
}

impl<'a> Walk<'a> {
    pub(super) fn new(chain: &'a Chain, level: usize, seed: Seed, simd: Simd) -> Self {
        let space = Box::new(Workspace {
            sizes: [0.0; SOJOURNS],
            last_waits: [0.0; SOJOURNS],
            up_below: [0; SOJOURNS],
            exponentials: [0.0; CHUNK_CELLS],
            gaps: [0; CHUNK_CELLS],
            mean_waits: [0.0; CHUNK_CELLS + STRIDE],
            stepping: [0.0; CHUNK_CELLS + 1],
        });
        let (vector_rng, cpu) = (VectorRng::new(seed, simd), Cpu::new(simd));
        Self { chain, level, vector_rng, cpu, space, used: SOJOURNS }
    }

    pub(super) fn is_home(&self) -> bool {
        self.level == self.chain.home
    }

    /// Walks on for at most `cells` cells.
    pub(super) fn advance(&mut self, cells: usize) -> Leg<'_> {
        self.next_chunk(cells.min(CHUNK_CELLS), usize::MAX)
    }

    /// Walks on, and stops on reaching the home level.
    pub(super) fn head_home(&mut self) -> Leg<'_> {
        self.next_chunk(CHUNK_CELLS, self.chain.home)
    }

    fn next_chunk(&mut self, room: usize, stop_level: usize) -> Leg<'_> {
        if self.used == SOJOURNS {
            self.draw_sojourns();
        }
        let cpu = self.cpu;
        let cells = cpu.run(
            #[inline(always)]
            || self.lay_out(room, stop_level),
        );
        let Workspace { exponentials, gaps, mean_waits, stepping, .. } = &mut *self.space;
        let pause = round_short(stepping[cells].into());
        let padded = cells.next_multiple_of(VectorRng::WIDTH);
        self.vector_rng.fill_exponentials(&mut exponentials[..padded]);
        cpu.run(
            #[inline(always)]
            || {
                for cell in 0..padded.min(CHUNK_CELLS) {
                    gaps[cell] = round_short(
                        (exponentials[cell] * mean_waits[cell] + stepping[cell]).into(),
                    );
                }
            },
        );
        stepping[..=cells].fill(0.0);
        Leg { gaps: &gaps[..cells], pause }
    }

    fn draw_sojourns(&mut self) {
        let Workspace { sizes, last_waits, up_below, .. } = &mut *self.space;
        let mut uniforms = [0.0; SOJOURNS];
        self.vector_rng.fill_exponentials(sizes);
        self.vector_rng.fill_exponentials(last_waits);
        self.vector_rng.fill_uniforms(&mut uniforms);
        let (sources, duty) = (self.chain.sources() as u32, self.chain.duty);
        let (on, off) = (duty as f32, (1.0 - duty) as f32);
        // "The step is upward" solved for the level, so that the walk waits for no table.
        self.cpu.run(
            #[inline(always)]
            || {
                for (level, uniform) in up_below.iter_mut().zip(uniforms) {
                    let weight = (1.0 - uniform) * on;
                    let share = weight / (weight + uniform * off);
                    *level = (whole_part(sources as f32 * share) + 1).min(sources);
                }
            },
        );
        self.used = 0;
    }

    /// Takes steps until `room` cells are laid out or the drawn sojourns run out; returns the cells.
    #[inline(always)]
    fn lay_out(&mut self, room: usize, stop_level: usize) -> usize {
        let space = &mut *self.space;
        let levels = &self.chain.levels[..];
        let room = room.min(CHUNK_CELLS);
        let (mut level, mut sojourn, mut cells) = (self.level, self.used, 0);
        while sojourn < SOJOURNS && level != stop_level {
            let Level { mean_wait, cells_scale } = levels[level];
            let size = space.sizes[sojourn] * cells_scale;
            let size = if size < CHUNK_CELLS as f32 { size } else { CHUNK_CELLS as f32 };
            let end = cells + whole_part(size) as usize;
            sojourn += 1;
            if end >= room {
                // What is left of a geometric number is geometric again, so it is drawn afresh.
                space.mean_waits[cells..room].fill(mean_wait);
                cells = room;
                break;
            }
            loop {
                space.mean_waits[cells..cells + STRIDE].fill(mean_wait);
                cells += STRIDE;
                if cells >= end {
                    break;
                }
            }
            cells = end;
            space.stepping[cells] += space.last_waits[sojourn - 1] * mean_wait;
            level = level + 2 * usize::from(level < space.up_below[sojourn - 1] as usize) - 1;
        }
        (self.level, self.used) = (level, sojourn);
        cells
    }
}

/// Rounds `0 ≤ value < 2²²` down without a cast. An odd whole number may go to the one below.
#[inline(always)]
fn whole_part(value: f32) -> u32 {
    const ROUNDER: f32 = (3 << 22) as f32;
    (value - 0.5 + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits())
}

/// A walk that goes on for ever, to be merged with other streams.
pub(super) struct MarkovStream<'a> {
    walk: Walk<'a>,
    stamper: Stamper,
    /// Arrivals that are drawn but not yet handed out, and how far the walk has come.
    ahead: Vec<Ticks>,
    horizon: Ticks,
}

impl<'a> MarkovStream<'a> {
    pub(super) fn new(walk: Walk<'a>, stamper: Stamper) -> Self {
        Self { walk, stamper, ahead: Vec::new(), horizon: 0 }
    }
}

impl Stream for MarkovStream<'_> {
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        let (cpu, stamper) = (self.walk.cpu, self.stamper);
        loop {
            let due = self.ahead.partition_point(|&time| time < length);
            let before = stamps.len();
            stamps.extend_from_slice(bytemuck::must_cast_slice(&self.ahead[..due]));
            cpu.run_on(
                &mut stamps[before..],
                #[inline(always)]
                move |times| {
                    times.iter_mut().for_each(|time| *time = stamper.stamp(*time as Ticks))
                },
            );
            if self.horizon >= length {
                self.ahead.drain(..due);
                break;
            }
            let leg = self.walk.advance(CHUNK_CELLS);
            self.ahead.resize(leg.gaps.len(), 0);
            self.horizon = add_up(cpu, self.horizon, leg.gaps, &mut self.ahead) + leg.pause;
        }
        self.ahead.iter_mut().for_each(|time| *time -= length);
        self.horizon -= length;
    }

    fn quiet_for(&self) -> Option<Ticks> {
        Some(self.ahead.first().copied().unwrap_or(self.horizon))
    }

    fn is_in_order(&self) -> bool {
        true
    }
}
