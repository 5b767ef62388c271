//! Following sources in AVX-512, with no branch for the end of a burst.
//!
//! Gaps are added up in advance, as if one source were always on. An off period then only delays the
//! later cells. Each step stamps a group of cells for one burst, and goes on to the next group or
//! the next burst, whichever begins first.
#![expect(unsafe_code, reason = "vector instructions, and stamping past the end of a list")]

use std::arch::x86_64::*;
use std::hint::{black_box, select_unpredictable};

use bytemuck::must_cast;

use super::draws::{BLOCK, Draws};
use super::{Periods, Source};
use crate::cpu::Avx512;
use crate::models::atm_mux::arrivals::stamp::{Stamp, Stamper};
use crate::models::atm_mux::scan::{LANES, add_up};
use crate::models::atm_mux::sources::OnOff;
use crate::models::atm_mux::time::{LONGEST_PERIOD, Ticks};

/// The cells of a step. This many of the longest gaps still fit in a time.
const GROUP: usize = VECTORS * LANES;
const VECTORS: usize = 3;

#[repr(C, align(64))]
pub(super) struct Timetable {
    /// When each cell is due, on a clock that wraps around.
    times: [Ticks; GROUP + BLOCK],
    /// The cells before this have been handed out.
    sent: usize,
    _avx512: Avx512,
}

/// How far the steps have come, in the cells and in the on period of the source at hand.
struct Place {
    /// The first of the group.
    cell: usize,
    group: [__m512i; VECTORS],
    /// From the table's clock to the window's.
    delay: Ticks,
    /// With that delay, cells of earlier on periods seem to come no later than this.
    on_start: Ticks,
    on_end: Ticks,
}

impl Timetable {
    /// Takes over the gaps that are drawn but not used. Empty bursts would waste the steps.
    pub(super) fn if_quicker(kind: &OnOff, gap: &mut Draws) -> Option<Box<Self>> {
        let has_long_bursts = kind.bursts.is_none_or(|bursts| bursts.on.mean >= kind.gap.mean);
        let avx512 = gap.cpu.avx512().filter(|_| has_long_bursts)?;
        let (mut times, cpu) = ([0; GROUP + BLOCK], gap.cpu);
        let gaps = gap.unused();
        let sent = times.len() - gaps.len() - 1;
        add_up(cpu, 0, gaps, &mut times[sent + 1..]);
        Some(Box::new(Self { times, sent, _avx512: avx512 }))
    }

    /// Does what [`Source::follow`] does, for each source in turn.
    pub(super) fn follow(
        &mut self,
        sources: &mut [Source],
        length: Ticks,
        periods: &mut Periods,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) {
        // SAFETY: `_avx512` proves the features.
        unsafe { self.follow_each(sources, length, periods, stamper, stamps) }
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512dq,bmi1,popcnt")]
    fn follow_each(
        &mut self,
        sources: &mut [Source],
        length: Ticks,
        periods: &mut Periods,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) {
        let mut place = Place {
            cell: self.sent,
            group: [_mm512_setzero_si512(); VECTORS],
            delay: 0,
            on_start: 0,
            on_end: 0,
        };
        stamps.reserve(self.times.len());
        for sources in sources.chunks_mut(u64::BITS as usize) {
            // Passing over an idle source would be a branch that cannot be predicted.
            let mut busy = 0u64;
            for (index, source) in sources.iter_mut().enumerate() {
                busy |= u64::from(source.quiet_for() < length) << index;
                *source = Source { next: source.next - length, on_end: source.on_end - length };
            }
            while busy != 0 {
                let source = &mut sources[busy.trailing_zeros() as usize];
                busy &= busy - 1;
                place.delay = (source.next + length).wrapping_sub(self.times[place.cell]);
                (place.on_start, place.on_end) = (-1, source.on_end + length);
                while !self.step_on(&mut place, length, &mut periods.bursts, stamper, stamps) {
                    if place.cell > BLOCK {
                        self.send(place.cell, stamps);
                        stamps.reserve(self.times.len());
                        self.refill(&mut periods.gap);
                        place.cell -= BLOCK;
                    }
                }
                let last = _mm512_set1_epi64(place.on_start.max(length - 1));
                for times in self.times_at(&place) {
                    place.cell += _mm512_cmple_epi64_mask(times, last).count_ones() as usize;
                }
                let next = self.times[place.cell].wrapping_add(place.delay);
                *source = Source { next: next - length, on_end: place.on_end - length };
            }
        }
        self.send(place.cell, stamps);
    }

    /// Steps until the cells or periods at hand run out, or else the window ends within the group,
    /// and says whether it has.
    #[target_feature(enable = "avx512f,avx512dq")]
    #[inline]
    fn step_on(
        &mut self,
        place: &mut Place,
        length: Ticks,
        bursts: &mut Option<(Draws, Draws)>,
        stamper: Stamper,
        stamps: &mut Vec<Stamp>,
    ) -> bool {
        let (ons, offs) = match bursts {
            Some((on, off)) => (on.unused(), off.unused()),
            None => (&[LONGEST_PERIOD][..], &[0][..]),
        };
        // Hidden from LLVM, which would make each step wait to take that time out of a vector.
        let last_lane = black_box(GROUP - 1).min(GROUP - 1);
        let (periods, mut taken, mut is_over) = (ons.len().min(offs.len()), 0, false);
        let (ons, offs) = (&ons[..periods], &offs[..periods]);
        while place.cell <= BLOCK && taken < periods {
            let Place { cell, delay, on_start, on_end, .. } = *place;
            for (times, stamps) in self.times_at(place).into_iter().zip(&mut place.group) {
                let are_own = _mm512_cmpgt_epi64_mask(times, _mm512_set1_epi64(on_start));
                *stamps = _mm512_mask_mov_epi64(*stamps, are_own, stamper.stamp_lanes(times));
            }
            let room = &mut stamps.spare_capacity_mut()[cell - self.sent..][..GROUP];
            // SAFETY: `room` is as long as the group.
            unsafe { room.as_mut_ptr().cast::<[__m512i; VECTORS]>().write_unaligned(place.group) };
            let latest = self.times[cell + last_lane].wrapping_add(delay);
            is_over = latest.min(on_end) >= length;
            if is_over {
                break;
            }
            let (on, off, is_off) = (ons[taken], offs[taken], latest > on_end);
            place.delay = select_unpredictable(is_off, delay.wrapping_add(off), delay);
            place.on_start = select_unpredictable(is_off, on_end + off, on_start);
            place.on_end = select_unpredictable(is_off, on_end + off + on, on_end);
            place.cell = select_unpredictable(is_off, cell, cell + GROUP);
            taken += usize::from(is_off);
        }
        if let Some((on, off)) = bursts {
            on.used += taken;
            off.used += taken;
        }
        is_over
    }

    /// The times of the group at `place`, on the window's clock.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn times_at(&self, place: &Place) -> [__m512i; VECTORS] {
        let times = self.times[place.cell..].first_chunk::<GROUP>().expect("a group is at hand");
        let [a, b, c] = must_cast(*times);
        let delay = _mm512_set1_epi64(place.delay);
        [_mm512_add_epi64(a, delay), _mm512_add_epi64(b, delay), _mm512_add_epi64(c, delay)]
    }

    /// Hands out the stamps of the cells before `until`.
    fn send(&mut self, until: usize, stamps: &mut Vec<Stamp>) {
        // SAFETY: a place moves on only within a group that a step has written, and steps write from
        // the end of the list on, since `sent`.
        unsafe { stamps.set_len(stamps.len() + until - self.sent) };
        self.sent = until;
    }

    /// Keeps the last group's times, and adds a block of gaps behind them.
    fn refill(&mut self, gap: &mut Draws) {
        self.times.copy_within(BLOCK.., 0);
        self.sent -= BLOCK;
        add_up(gap.cpu, self.times[GROUP - 1], gap.next_block(), &mut self.times[GROUP..]);
    }
}
