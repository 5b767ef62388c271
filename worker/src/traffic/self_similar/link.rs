//! Time-parallel generation (Nikolaidis, Cooper, Perumalla and Fujimoto, 1997).
//!
//! Each thread takes a step of a few consecutive slices. It has the sources send their bursts, and
//! passes each group of them on to the next step. It merges each slice into a queue that starts
//! empty. One quick pass in time order then fixes up the backlogs.

use super::parameters::Traffic;
use super::slice::Slice;
use super::source::{Inbox, Source, send_all};
use crate::cpu::{Cpu, Simd};
use crate::parallel::{Step, UsedInOrder, pipeline};
use crate::random::Seed;

/// A slice of this many bursts is sorted within the second-level cache.
const SLICE_BURSTS: usize = 20_000;
const SLICES_A_STEP: usize = 4;
/// Bounds the memory. More threads would only wait for the pass in time order.
const MAX_THREADS: usize = 8;
/// A step follows one group behind the step before, so small groups keep the threads from waiting.
const GROUPS_A_THREAD: usize = 4;

/// How the work is cut up. It never changes the trace.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Division {
    pub(crate) slice_slots: u32,
    /// In a step.
    pub(super) slices: usize,
    pub(super) groups: usize,
    pub(super) threads: usize,
    pub(super) simd: Simd,
}

impl Division {
    pub(crate) fn new(traffic: &Traffic, threads: usize, simd: Simd) -> Self {
        let (slice_slots, threads) =
            (traffic.slice_holding(SLICE_BURSTS), threads.min(MAX_THREADS));
        Self {
            slice_slots,
            slices: SLICES_A_STEP,
            groups: GROUPS_A_THREAD * threads,
            threads,
            simd,
        }
    }
}

/// The slices of one step, before and after they are merged.
#[derive(Default)]
struct StepSlices {
    inboxes: Vec<Inbox>,
    slices: Vec<Slice>,
}

/// Generates the first `slots` slots, and hands them to `consume` a slice at a time, in order.
pub(crate) fn generate<E: Send>(
    traffic: &Traffic,
    seed: Seed,
    slots: u64,
    division: Division,
    mut consume: impl FnMut(&Slice) -> Result<(), E> + Send,
) -> Result<(), E> {
    let slice_slots = u64::from(division.slice_slots);
    let cpu = Cpu::new(division.simd);
    let mut sources = Source::in_equilibrium(traffic, seed);
    let groups: Vec<_> = sources
        .chunks_mut(traffic.sources.div_ceil(division.groups))
        .map(UsedInOrder::new)
        .collect();
    let produce = |step: Step<'_>, StepSlices { inboxes, slices }: &mut StepSlices| {
        inboxes.resize_with(division.slices, Inbox::default);
        slices.resize_with(division.slices, Slice::default);
        // Slices after the end are empty.
        for (inbox, index) in inboxes.iter_mut().zip(step.number * division.slices as u64..) {
            let start = slots.min(index * slice_slots);
            inbox.open(start, slice_slots.min(slots - start) as u32);
        }
        for group in &groups {
            send_all(cpu, traffic, &mut step.wait_for(group)?, inboxes);
            step.pass_on(group);
        }
        slices.iter_mut().zip(inboxes).for_each(|(slice, inbox)| slice.merge(inbox));
        Some(())
    };
    let mut backlog = 0;
    pipeline(division.threads, produce, |product| {
        product.slices.iter_mut().find_map(|slice| {
            backlog = slice.fix_up(backlog);
            let consumed = consume(slice);
            (consumed.is_err() || slice.end() == slots).then_some(consumed)
        })
    })
}
