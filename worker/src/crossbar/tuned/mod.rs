//! Hand-written forms of the hottest crossbar loops. All use integers only, so each gives the
//! bits of its portable twin, which runs wherever a function here declines.
#![allow(unsafe_code, reason = "calls instructions that were detected at run time")]
#![cfg_attr(not(target_arch = "x86_64"), allow(unused))]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod one_word;

use bytemuck::Zeroable;

use super::bits::{PerPort, PortSet};
use super::contest::Contest;
use super::matching::Matching;
use super::queues::{Pair, Queues, Side};
use super::random::Chance;
use crate::cpu::Cpu;

/// Steps eight xoshiro256++ generators once for each block. False if it has no way to.
#[inline(always)]
pub(super) fn xoshiro(cpu: Cpu, state: &mut [[u64; 8]; 4], blocks: &mut [[u32; 16]]) -> bool {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() {
        // SAFETY: the processor has AVX-512.
        unsafe { avx512::xoshiro(state, blocks) };
    } else if cpu.avx2().is_some() {
        // SAFETY: the processor has AVX2.
        unsafe { avx2::xoshiro(state, blocks) };
    }
    cpu.avx2().is_some()
}

/// Lists, and counts, a cell to its output for each input whose chance happens.
/// The chances beyond `ports` are zero.
#[inline(always)]
pub(crate) fn list_cells<const W: usize>(
    cpu: Cpu,
    ports: usize,
    chances: &PerPort<Chance, W>,
    [draws, outputs]: [&[u32]; 2],
    cells: &mut [Pair<W>],
) -> usize {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx2().is_some() {
        let list = if cpu.avx512().is_some() { avx512::list_cells } else { avx2::list_cells };
        // SAFETY: the processor has the instructions of the one that was chosen.
        return unsafe { list(ports, chances.as_slice(), draws, outputs, cells) };
    }
    let mut count = 0;
    let inputs = chances.as_slice().iter().zip(&draws[..ports]).zip(outputs).enumerate();
    for (input, ((chance, &draw), &output)) in inputs {
        cells[count] = Pair::new(input, output as usize);
        count += usize::from(chance.happens(draw));
    }
    count
}

/// The pointers of a round-robin scheduler, and its rules.
pub(crate) struct Turns<'a, const W: usize, const INPUTS_OFFER: bool, const ALWAYS_MOVES: bool> {
    pub(super) offer_pointer: &'a mut PerPort<usize, W>,
    pub(super) accept_pointer: &'a mut PerPort<usize, W>,
    /// Whether pointers move in this iteration.
    pub(super) moves: bool,
}

impl<const W: usize, const INPUTS_OFFER: bool, const ALWAYS_MOVES: bool>
    Turns<'_, W, INPUTS_OFFER, ALWAYS_MOVES>
{
    pub(super) const OFFERING: Side = if INPUTS_OFFER { Side::Inputs } else { Side::Outputs };
}

/// One iteration of a round-robin scheduler. False if it has no way to.
#[inline(always)]
pub(super) fn match_in_turn<const W: usize, const I: bool, const A: bool>(
    cpu: Cpu,
    queues: &Queues<W>,
    turns: Turns<'_, W, I, A>,
    offers: &mut Contest<W>,
    matching: &mut Matching<W>,
) -> bool {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() && (W == 1 || has_many_free(queues, matching)) {
        // SAFETY: the processor has AVX-512.
        unsafe {
            match W {
                1 => avx512::match_one_word_in_turn(queues, turns, matching),
                _ => avx512::match_in_turn(queues, turns, offers, matching),
            }
        }
        return true;
    }
    // It visits every port, which RRM's later iterations do not repay.
    let suits = W == 1 && (turns.moves || !A);
    if suits {
        one_word::match_in_turn(queues, turns, matching);
    }
    suits
}

/// One iteration of PIM, given each output's draws to grant and to be accepted by.
/// False if it has no way to.
#[inline(always)]
pub(super) fn match_at_random<const W: usize>(
    cpu: Cpu,
    queues: &Queues<W>,
    draws: [&[u32]; 2],
    grants: &mut Contest<W>,
    matching: &mut Matching<W>,
) -> bool {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() && has_many_free(queues, matching) {
        // SAFETY: the processor has AVX-512.
        unsafe { avx512::match_at_random(queues, draws, grants, matching) };
        return true;
    }
    false
}

/// Vector code visits every port and takes long to answer, so a few are better served one by one.
/// Above 1024 ports its sets outgrow the registers.
#[inline(always)]
fn has_many_free<const W: usize>(queues: &Queues<W>, matching: &Matching<W>) -> bool {
    W <= 16 && queues.ports() - matching.pairs().len() > 20 + queues.ports() / 4
}

/// The queue that holds the cell that a uniform `draw` picks, in a row padded to whole words.
/// `None` if it has no way to, the ports are few, or the cells are too many to add up in 32 bits.
#[inline(always)]
pub(super) fn sample(cpu: Cpu, ports: usize, lengths: &[u32], draw: u32) -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() && ports > 8 {
        // SAFETY: the processor has AVX-512.
        return unsafe { avx512::sample(lengths, draw) };
    }
    None
}

/// The whole matching of `max-weight`, given the inputs' order and the outputs' tie-breaks.
/// False, with nothing done, if it has no way to, as when a queue is too long for its keys.
#[inline(always)]
pub(super) fn match_heaviest<const W: usize>(
    cpu: Cpu,
    queues: &Queues<W>,
    order: &[usize],
    tie_breaks: &[u32],
    matching: &mut Matching<W>,
) -> bool {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() && has_long_searches(queues) {
        // SAFETY: the processor has AVX-512.
        return unsafe { avx512::match_heaviest(queues, order, tie_breaks, matching) };
    }
    false
}

/// A vector step goes through a whole row, which pays once enough queues compete.
#[inline(always)]
fn has_long_searches<const W: usize>(queues: &Queues<W>) -> bool {
    // The first few outputs stand for all.
    let outputs = queues.ports().min(16);
    let requests: usize = (0..outputs).map(|output| queues.requesting(output).len()).sum();
    W <= 16 && outputs > 8 && requests > 8 * W.min(4)
}

/// For each of 64 outputs, the length of its longest queue and the inputs that have it.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Longest<const W: usize> {
    lengths: [u32; 64],
    /// Half a word of inputs at a time.
    inputs: [[[u32; 64]; 2]; W],
}

impl<const W: usize> Longest<W> {
    #[inline(always)]
    pub(super) fn at(&self, output: usize) -> (u32, PortSet<W>) {
        let word = |[low, high]: &[[u32; 64]; 2]| {
            u64::from(high[output % 64]) << 32 | u64::from(low[output % 64])
        };
        (self.lengths[output % 64], PortSet::from_words(self.inputs.each_ref().map(word)))
    }
}

/// Fills `found` for the `outputs` of one word, among the `free` inputs.
/// False if it has no way to, or the requests are too few to be worth whole rows.
#[inline(always)]
pub(super) fn find_longest<const W: usize>(
    cpu: Cpu,
    queues: &Queues<W>,
    word: usize,
    outputs: u64,
    free: PortSet<W>,
    found: &mut Longest<W>,
) -> bool {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() && outputs.count_ones() > 2 {
        let (mut inputs, mut requests) = (free, 0);
        if W > 1 {
            inputs = PortSet::EMPTY;
            for bit in PortSet::from_words([outputs]).iter() {
                let requesting = queues.requesting(64 * word + bit) & free;
                (inputs, requests) = (inputs | requesting, requests + requesting.len());
            }
        }
        if W == 1 || 2 * requests > 3 * inputs.len() {
            // SAFETY: the processor has AVX-512.
            unsafe { avx512::find_longest(queues, word, inputs, found) };
            return true;
        }
    }
    false
}
