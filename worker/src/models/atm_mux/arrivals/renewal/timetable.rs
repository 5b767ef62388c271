//! Following sources with vectors, and with no branch for the end of a burst.
//!
//! Gaps are added up in advance, as if one source were always on. An off period then only delays the
//! later cells. Each step stamps a group of cells for one burst, and goes on to the next group or
//! the next burst, whichever begins first.

use std::hint::{black_box, select_unpredictable};

use super::Source;
use super::draws::{BLOCK, Draws};
use crate::models::atm_mux::arrivals::stamp::{Stamp, Stamper};
use crate::models::atm_mux::scan::add_up;
use crate::models::atm_mux::time::{LONGEST_PERIOD, Ticks};

/// The cells of a step. This many of the longest gaps still fit in a time.
const GROUP: usize = 16;

pub(super) struct Timetable {
    /// When each cell is due, on a clock that wraps around.
    times: [Ticks; GROUP + BLOCK],
    stamps: [Stamp; GROUP + BLOCK],
    /// The cells before this have been handed out.
    sent: usize,
}

impl Timetable {
    /// Takes over the gaps that are drawn but not used.
    pub(super) fn new(gap: &mut Draws) -> Self {
        let (mut times, cpu) = ([0; GROUP + BLOCK], gap.cpu);
        let gaps = gap.unused();
        let sent = times.len() - gaps.len() - 1;
        add_up(cpu, 0, gaps, &mut times[sent + 1..]);
        Self { times, stamps: [0; GROUP + BLOCK], sent }
    }

    /// Does what [`Source::follow`] does, for each source in turn.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        sources: &mut [Source],
        length: Ticks,
        gap: &mut Draws,
        bursts: &mut Option<(Draws, Draws)>,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) {
        let mut cell = self.sent;
        // Hidden from LLVM, which would make each step wait to take that time from a vector.
        let last_lane = black_box(GROUP - 1) % GROUP;
        for source in sources {
            let delay = source.next.wrapping_sub(self.times[cell]);
            let mut burst = Burst { delay, after: -1, end: source.on_end };
            loop {
                if cell > BLOCK {
                    self.send(cell, stamps);
                    self.refill(gap);
                    cell -= BLOCK;
                }
                let (ons, offs) = match bursts {
                    Some((on, off)) => (on.unused(), off.unused()),
                    None => (&[LONGEST_PERIOD][..], &[0][..]),
                };
                let (taken, is_done) = self.stamp(&mut cell, &mut burst, length, ons, offs, stamper, last_lane);
                if let Some((on, off)) = bursts {
                    on.used += taken;
                    off.used += taken;
                }
                if is_done {
                    break;
                }
            }
            let last = burst.after.max(length - 1);
            let is_due = |time: &&Ticks| time.wrapping_add(burst.delay) <= last;
            cell += self.times[cell..][..GROUP].iter().filter(is_due).count();
            let next = self.times[cell].wrapping_add(burst.delay);
            *source = Source { next: next - length, on_end: burst.end - length };
        }
        self.send(cell, stamps);
    }

    /// Steps until the cells or the periods run out. Returns how many bursts it began, and whether
    /// the window has ended within the group at `cell`.
    #[inline(always)]
    fn stamp(
        &mut self,
        cell: &mut usize,
        burst: &mut Burst,
        length: Ticks,
        ons: &[Ticks],
        offs: &[Ticks],
        stamper: Stamper,
        last_lane: usize,
    ) -> (usize, bool) {
        let mut taken = 0;
        let mut group = [0; GROUP];
        group.copy_from_slice(&self.stamps[*cell..][..GROUP]);
        let periods = ons.len().min(offs.len());
        let (ons, offs) = (&ons[..periods], &offs[..periods]);
        while *cell <= BLOCK && taken < periods {
            let Burst { delay, after, end } = *burst;
            let times = &self.times[*cell..][..GROUP];
            for (stamp, time) in group.iter_mut().zip(times) {
                let time = time.wrapping_add(delay);
                *stamp = select_unpredictable(time > after, stamper.stamp(time), *stamp);
            }
            self.stamps[*cell..][..GROUP].copy_from_slice(&group);
            let latest = times[last_lane].wrapping_add(delay);
            if latest.min(end) >= length {
                return (taken, true);
            }
            let (on, off, has_ended) = (ons[taken], offs[taken], latest > end);
            burst.delay = select_unpredictable(has_ended, delay.wrapping_add(off), delay);
            burst.after = select_unpredictable(has_ended, end + off, after);
            burst.end = select_unpredictable(has_ended, end + off + on, end);
            *cell = select_unpredictable(has_ended, *cell, *cell + GROUP);
            taken += usize::from(has_ended);
        }
        (taken, false)
    }

    fn send(&mut self, until: usize, stamps: &mut Vec<Stamp>) {
        stamps.extend_from_slice(&self.stamps[self.sent..until]);
        self.sent = until;
    }

    /// Keeps the last group, and adds a block of gaps behind it.
    fn refill(&mut self, gap: &mut Draws) {
        self.times.copy_within(BLOCK.., 0);
        self.stamps.copy_within(BLOCK.., 0);
        self.sent -= BLOCK;
        add_up(gap.cpu, self.times[GROUP - 1], gap.next_block(), &mut self.times[GROUP..]);
    }
}

/// An on period. With its `delay`, cells of earlier ones seem to come no later than `after`.
#[derive(Clone, Copy)]
struct Burst {
    delay: Ticks,
    after: Ticks,
    end: Ticks,
}
