//! A block of gaps added up in advance, so that a burst's cells do not wait for each other.

#[cfg(target_arch = "x86_64")]
mod avx512;

use super::stamp::{Stamp, Stamper};
use crate::cpu::Cpu;
use crate::models::atm_mux::time::Ticks;

/// The cells that vectors stamp at once: enough that most bursts need no second round.
const STRIDE: usize = 32;

/// Cells, each followed by a gap, on a clock that wraps around.
pub(super) struct Timetable {
    /// When each cell is due and when the last gap ends, and then a stride of padding.
    times: Vec<Ticks>,
    cells: usize,
    used: usize,
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    cpu: Cpu,
}

impl Timetable {
    pub(super) fn new(cpu: Cpu) -> Self {
        Self { times: vec![0], cells: 0, used: 0, cpu }
    }

    #[inline(always)]
    pub(super) fn is_used_up(&self) -> bool {
        self.used == self.cells
    }

    /// When the next cell is due.
    #[inline(always)]
    pub(super) fn now(&self) -> Ticks {
        self.times[self.used]
    }

    /// Replaces the cells; the clock goes on.
    pub(super) fn refill(&mut self, gaps: &[Ticks]) {
        let now = self.now();
        self.times.resize(self.times.len().max(gaps.len() + 1 + STRIDE), 0);
        (self.times[0], self.cells, self.used) = (now, gaps.len(), 0);
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.cpu.avx512() {
            return avx512::add_up(avx512, now, gaps, &mut self.times[1..]);
        }
        add_up(now, gaps, &mut self.times[1..]);
    }

    /// Adds one more cell, in the place that `refill` has left for it.
    pub(super) fn push(&mut self, gap: Ticks) {
        self.times[self.cells + 1] = self.times[self.cells].wrapping_add(gap);
        self.cells += 1;
    }

    /// Passes over a cell, and returns its gap.
    pub(super) fn skip(&mut self) -> Ticks {
        let before = self.now();
        self.used += 1;
        self.now().wrapping_sub(before)
    }

    /// Appends the cells that are due by `last`, on a clock that is `ahead` of the table's.
    #[inline(always)]
    pub(super) fn stamp_until(
        &mut self,
        ahead: Ticks,
        last: Ticks,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.cpu.avx512() {
            return avx512::stamp_until(avx512, self, ahead, last, stamper, stamps);
        }
        for time in &self.times[self.used..self.cells] {
            let time = time.wrapping_add(ahead);
            if time > last {
                break;
            }
            stamps.push(stamper.stamp(time));
            self.used += 1;
        }
    }
}

#[inline(always)]
fn add_up(mut now: Ticks, gaps: &[Ticks], times: &mut [Ticks]) {
    for (time, &gap) in times.iter_mut().zip(gaps) {
        now = now.wrapping_add(gap);
        *time = now;
    }
}
