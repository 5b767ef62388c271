//! One-iteration PIM in O(n) a slot.
//!
//! Each output lists its non-empty queues. A slot is four short passes: every output draws a
//! place in its list and a random key; every input keeps the grant with the highest key; the
//! accepted queues send a cell; the emptied ones leave their lists. Small switches are run
//! several at a time, as the diagonal blocks of one large one, so that the passes stay long.
#![expect(unsafe_code, reason = "bounds checks would double the work of the inner loops")]

use std::ops::Range;
use std::sync::atomic::{Ordering, compiler_fence};

use bytemuck::Zeroable;

use super::Hotspot;
use super::vector_steps::{self, BATCH, Grant, Instructions, WIDTH};
use crate::cpu::Aligned;
#[cfg(target_arch = "x86_64")]
use crate::cpu::Cpu;
use crate::model::{Context, RunError};
use crate::random::Seed;
use crate::stats::Moments;

/// A queue in its output's list: the input in the low bits, above it the cells less one.
trait Entry: Copy + Into<u32> + Zeroable {
    const BITS: u32;
    fn truncate(word: u32) -> Self;
    /// Subtracts, and says whether that passed zero.
    fn take(&mut self, amount: Self) -> bool;
}

macro_rules! entry {
    ($($word:ty),*) => {$(
        impl Entry for $word {
            const BITS: u32 = <$word>::BITS;

            #[inline(always)]
            fn truncate(word: u32) -> Self {
                word as Self
            }

            #[inline(always)]
            fn take(&mut self, amount: Self) -> bool {
                let passed_zero;
                (*self, passed_zero) = self.overflowing_sub(amount);
                passed_zero
            }
        }
    )*};
}
entry!(u16, u32);

/// Small switches are grouped up to this many outputs, or as many as keep their queues in cache.
const GROUP_OUTPUTS: usize = 255;
const GROUP_QUEUES: usize = 24_000;
const GRANTS_PER_CHECKPOINT: usize = 1 << 19;

/// The slots taken by each of `replications`.
pub(super) fn drain(
    matrix: Hotspot,
    replications: Range<u64>,
    cx: &Context<'_>,
) -> Result<Moments, RunError> {
    // The narrowest layout that holds the matrix. It must not depend on anything else, since
    // the width of a grant's key decides ties.
    match (matrix.ports, matrix.scale) {
        (..=255, ..=256) => SwitchGroup::<u16, u32, 8>::new(matrix).dispatch(replications, cx),
        (..=1023, ..=64) => SwitchGroup::<u16, u64, 10>::new(matrix).dispatch(replications, cx),
        _ => SwitchGroup::<u32, u64, 13>::new(matrix).dispatch(replications, cx),
    }
}

/// Several switches side by side. Ports are numbered through all of them; port `ports` is a
/// sink that takes the grants of outputs with nothing left.
struct SwitchGroup<E, G, const INPUT_BITS: u32> {
    matrix: Hotspot,
    ports: usize,
    /// A scratch entry for each input, to which an input without a grant "sends", so that no
    /// pass needs a branch; then the outputs' lists.
    queues: Aligned<E>,
    scratch: u32,
    generators: Aligned<u64>,
    list_starts: Aligned<u32>,
    list_lengths: Aligned<u32>,
    /// Cells of each diagonal queue beyond those that its entry can count.
    diagonal_reserve: Vec<u32>,
    grants: Aligned<G>,
    accepted: Aligned<G>,
    senders: Aligned<u32>,
    /// A bit for each sender, set if it sent its last counted cell.
    ran_out: Vec<u8>,
    emptied: Aligned<u32>,
    /// Non-empty queues off the diagonal.
    contested: usize,
    slot: u64,
    /// The slot in which each output's list became empty.
    finished_in: Vec<u64>,
    switches: usize,
    /// 2^40 over the ports of a switch, to divide by multiplying.
    reciprocal: u64,
}

impl<E: Entry, G: Grant, const INPUT_BITS: u32> SwitchGroup<E, G, INPUT_BITS> {
    const CAPACITY: u32 = 1 << (E::BITS - INPUT_BITS);
    const INPUT_MASK: u32 = (1 << INPUT_BITS) - 1;

    fn new(matrix: Hotspot) -> Self {
        let n = matrix.ports;
        let switches = (GROUP_OUTPUTS / n).min(GROUP_QUEUES / (n * n)).max(1);
        let (ports, padded) = (switches * n, (switches * n + 1).next_multiple_of(WIDTH));
        assert!(ports <= Self::INPUT_MASK as usize && matrix.scale <= Self::CAPACITY);
        assert!((padded + ports * n) as u64 <= G::PLACES);
        Self {
            matrix,
            ports: 0,
            queues: Aligned::zeroed(padded + ports * n),
            scratch: padded as u32,
            generators: Aligned::zeroed(padded),
            list_starts: Aligned::zeroed(padded),
            list_lengths: Aligned::zeroed(padded),
            diagonal_reserve: vec![0; ports],
            grants: Aligned::zeroed(padded),
            ran_out: vec![0; padded / BATCH + WIDTH],
            accepted: Aligned::zeroed(padded),
            senders: Aligned::zeroed(padded + WIDTH),
            emptied: Aligned::zeroed(padded + WIDTH),
            contested: 0,
            slot: 0,
            finished_in: vec![0; ports],
            switches,
            reciprocal: (1u64 << 40).div_ceil(n as u64),
        }
    }

    #[inline(always)]
    fn entry(input: usize, cells: u32) -> E {
        E::truncate((cells - 1) << INPUT_BITS | input as u32)
    }

    #[inline(always)]
    fn load(&mut self, seeds: impl Iterator<Item = Seed>) {
        let (n, scale) = (self.matrix.ports, self.matrix.scale);
        let counted = self.matrix.diagonal().min(Self::CAPACITY);
        self.ports = 0;
        for seed in seeds.take(self.switches) {
            let first = self.ports;
            for output in first..first + n {
                self.list_starts[output] = self.scratch + (output * n) as u32;
                let list = &mut self.queues[self.list_starts[output] as usize..][..n];
                for (entry, input) in list.iter_mut().zip(first..) {
                    *entry = Self::entry(input, scale);
                }
                list[output - first] = Self::entry(output, counted);
                self.diagonal_reserve[output] = self.matrix.diagonal() - counted;
                self.list_lengths[output] = n as u32;
                self.generators[output] =
                    vector_steps::generator(seed.child((output - first) as u64));
            }
            self.ports += n;
        }
        (self.slot, self.contested) = (0, self.ports * (n - 1));
        // The outputs that only fill the last batch grant to the sink.
        self.list_lengths[self.ports..].fill(0);
        self.list_starts[self.ports..].fill(self.scratch - 1);
        self.queues[self.scratch as usize - 1] = Self::entry(self.ports, 1);
    }

    fn dispatch(mut self, range: Range<u64>, cx: &Context<'_>) -> Result<Moments, RunError> {
        #[cfg(target_arch = "x86_64")]
        {
            let cpu = Cpu::new(cx.simd());
            if let Some(avx512) = cpu.avx512() {
                return avx512.run_on(
                    &mut self,
                    #[inline(always)]
                    |group| group.drain(avx512, range, cx),
                );
            } else if let Some(avx2) = cpu.avx2() {
                return avx2.run_on(
                    &mut self,
                    #[inline(always)]
                    |group| group.drain(avx2, range, cx),
                );
            }
        }
        self.drain(vector_steps::Portable, range, cx)
    }

    #[inline(always)]
    fn drain(
        &mut self,
        simd: impl Instructions,
        replications: Range<u64>,
        cx: &Context<'_>,
    ) -> Result<Moments, RunError> {
        let (n, mut taken, mut unchecked) = (self.matrix.ports, Moments::default(), 0);
        for first in replications.clone().step_by(self.switches) {
            self.load((first..replications.end).map(|replication| cx.seed(replication)));
            while self.contested > 0 {
                self.arbitrate(simd);
                let emptied = self.send(simd);
                self.unlist(emptied);
                unchecked += self.ports;
                if unchecked > GRANTS_PER_CHECKPOINT {
                    unchecked = 0;
                    cx.checkpoint(self.matrix.progress(self.slot))?;
                }
            }
            for first in (0..self.ports).step_by(n) {
                taken
                    .add((first..first + n).map(|output| self.last_slot(output)).fold(0, u64::max));
            }
        }
        Ok(taken)
    }

    /// Grant and accept: leaves each input's choice in `accepted`.
    #[inline(always)]
    fn arbitrate(&mut self, simd: impl Instructions) {
        let batches = self.ports.div_ceil(BATCH);
        let generators = &mut self.generators.as_chunks_mut::<BATCH>().0[..batches];
        let starts = &self.list_starts.as_chunks::<BATCH>().0[..batches];
        let lengths = &self.list_lengths.as_chunks::<BATCH>().0[..batches];
        let grants = &mut self.grants.as_chunks_mut::<BATCH>().0[..batches];
        for at in 0..batches {
            simd.draw(&mut generators[at], &starts[at], &lengths[at], &mut grants[at]);
        }
        let (queues, accepted) = (&self.queues[..], &mut self.accepted[..]);
        for grants in &*grants {
            let inputs = grants.each_ref().map(|grant| {
                // SAFETY: `draw` gives a place in the output's list, or its start if that is empty.
                let entry = unsafe { *queues.get_unchecked(grant.place() as usize) };
                // Keeps the compiler from making a gather, which measures no faster.
                compiler_fence(Ordering::SeqCst);
                (entry.into() & Self::INPUT_MASK) as usize
            });
            for (grant, input) in grants.iter().zip(inputs) {
                // SAFETY: every entry names an input or the sink, and `accepted` covers both.
                let best = unsafe { accepted.get_unchecked_mut(input) };
                *best = (*grant).max(*best);
            }
        }
    }

    /// Takes a cell from each accepted queue, and lists in `emptied` the entries that ran out.
    #[inline(always)]
    fn send(&mut self, simd: impl Instructions) -> usize {
        self.accepted[self.ports] = G::none(self.ports as u32);
        let accepted = &mut self.accepted[..self.ports.next_multiple_of(WIDTH)];
        let count = simd.collect(accepted, self.scratch, &mut self.senders);
        // Scratch entries fill the last batch.
        self.senders[count..count + BATCH].copy_from_slice(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let senders = &self.senders[..count.next_multiple_of(BATCH)];
        let queues = &mut self.queues[..];
        for (&places, flags) in senders.as_chunks::<BATCH>().0.iter().zip(&mut self.ran_out) {
            *flags =
                places.map(|place| place as usize).into_iter().rev().fold(0u32, |flags, place| {
                    // SAFETY: a sender is a granted place or a scratch entry.
                    let queue = unsafe { queues.get_unchecked_mut(place) };
                    flags + flags + u32::from(queue.take(E::truncate(1 << INPUT_BITS)))
                }) as u8;
        }
        simd.select(senders, &self.ran_out, &mut self.emptied)
    }

    /// Ends the slot by removing emptied queues from their lists.
    #[inline(always)]
    fn unlist(&mut self, emptied: usize) {
        self.slot += 1;
        let (n, scratch) = (self.matrix.ports, self.scratch as usize);
        let (queues, lengths) = (&mut self.queues[..], &mut self.list_lengths[..]);
        let mut contested = self.contested;
        for &place in &self.emptied[..emptied] {
            let place = place as usize;
            let Some(offset) = place.checked_sub(scratch) else { continue };
            let output = ((offset as u64 * self.reciprocal) >> 40) as usize;
            if (queues[place].into() & Self::INPUT_MASK) as usize != output {
                contested -= 1;
            } else if self.diagonal_reserve[output] > 0 {
                let cells = self.diagonal_reserve[output].min(Self::CAPACITY);
                self.diagonal_reserve[output] -= cells;
                queues[place] = Self::entry(output, cells);
                continue;
            }
            let length = lengths[output] - 1;
            lengths[output] = length;
            queues[place] = queues[scratch + output * n + length as usize];
            if length == 0 {
                queues[place] = Self::entry(self.ports, 1);
                self.finished_in[output] = self.slot;
            }
        }
        self.contested = contested;
    }

    /// The slot of an output's last cell, once only diagonal queues are left: nothing conflicts
    /// then, so each sends a cell a slot.
    fn last_slot(&self, output: usize) -> u64 {
        if self.list_lengths[output] == 0 {
            return self.finished_in[output];
        }
        let entry: u32 = self.queues[self.list_starts[output] as usize].into();
        self.slot + u64::from((entry >> INPUT_BITS) + 1 + self.diagonal_reserve[output])
    }
}

#[cfg(test)]
mod tests;
