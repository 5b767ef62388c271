//! The link's busy runs one at a time, for models that take this traffic as their input.

use super::parameters::Traffic;
use super::slice::Slice;
use super::source::{Inbox, Source, send_all};
use crate::cpu::{Cpu, Simd};
use crate::random::Seed;
use crate::traffic::{MAX_SLOTS, Run};

/// The busy runs up to [`MAX_SLOTS`], in order and in constant memory.
///
/// Runs never overlap, but may touch: a long one comes in pieces, so that `next` returns soon.
#[derive(Clone, Debug)]
pub(crate) struct BusyRuns {
    traffic: Traffic,
    cpu: Cpu,
    sources: Vec<Source>,
    slice_slots: u32,
    slice: Slice,
    next_span: usize,
    now: u64,
    backlog: u64,
}

impl Traffic {
    pub(crate) fn busy_runs(&self, seed: Seed) -> BusyRuns {
        BusyRuns {
            traffic: *self,
            cpu: Cpu::new(Simd::detect()),
            sources: Source::in_equilibrium(self, seed),
            // Small, since a switch keeps a stream for every port.
            slice_slots: self.slice_holding((8 * self.sources).clamp(1 << 10, 1 << 18)),
            slice: Slice::default(),
            next_span: 0,
            now: 0,
            backlog: 0,
        }
    }
}

impl BusyRuns {
    #[inline(never)]
    fn next_from_later_slices(&mut self) -> Option<Run> {
        while self.now < MAX_SLOTS {
            // Heavy tails make silences and bursts of any length: cross them in one step.
            let next_burst =
                self.sources.iter().fold(MAX_SLOTS, |first, source| first.min(source.start));
            if next_burst - self.now >= u64::from(self.slice_slots) || next_burst == MAX_SLOTS {
                let run = Run { start: self.now, length: self.backlog.min(next_burst - self.now) };
                self.backlog -= run.length;
                self.now = next_burst;
                if run.length > 0 {
                    return Some(run);
                }
                continue;
            }
            let mut inbox = [Inbox::default()];
            inbox[0].open(self.now, (MAX_SLOTS - self.now).min(self.slice_slots.into()) as u32);
            send_all(self.cpu, &self.traffic, &mut self.sources, &mut inbox);
            self.slice.merge(&inbox[0]);
            self.backlog = self.slice.fix_up(self.backlog);
            self.now += u64::from(self.slice.slots);
            self.next_span = 1;
            if let Some(run) = self.slice.runs().next() {
                return Some(run);
            }
        }
        None
    }
}

impl Iterator for BusyRuns {
    type Item = Run;

    #[inline]
    fn next(&mut self) -> Option<Run> {
        match self.slice.spans().get(self.next_span) {
            Some(&span) => {
                self.next_span += 1;
                Some(self.slice.run(span))
            }
            None => self.next_from_later_slices(),
        }
    }
}
