//! Hand-written forms of the hottest crossbar loops. All use integers only, so each gives the
//! bits of its portable twin.
#![allow(unsafe_code, reason = "calls instructions that were detected at run time")]
#![cfg_attr(not(target_arch = "x86_64"), allow(unused))]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod one_word;

use super::bits::PerPort;
use super::matching::Matching;
use super::queues::{Pair, Queues};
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
    [draws, outputs]: [&PerPort<u32, W>; 2],
    cells: &mut [Pair<W>],
) -> usize {
    #[cfg(target_arch = "x86_64")]
    if cpu.avx2().is_some() {
        let list = if cpu.avx512().is_some() { avx512::list_cells } else { avx2::list_cells };
        // SAFETY: the processor has the instructions of the one that was chosen.
        return unsafe {
            list(ports, chances.as_slice(), draws.as_slice(), outputs.as_slice(), cells)
        };
    }
    let mut count = 0;
    for input in 0..ports.min(64 * W) {
        cells[count] = Pair::new(input, outputs[input] as usize);
        count += usize::from(chances[input].happens(draws[input]));
    }
    count
}

/// One iteration of iSLIP, given the grant and accept pointers. False above 64 ports.
#[inline(always)]
pub(super) fn islip<const W: usize>(
    cpu: Cpu,
    queues: &Queues<W>,
    pointers: [&mut PerPort<usize, W>; 2],
    moves_pointers: bool,
    matching: &mut Matching<W>,
) -> bool {
    if W > 1 {
        return false;
    }
    #[cfg(target_arch = "x86_64")]
    if cpu.avx512().is_some() {
        // SAFETY: the processor has AVX-512.
        unsafe { avx512::islip(queues, pointers, moves_pointers, matching) };
        return true;
    }
    one_word::islip(queues, pointers, moves_pointers, matching);
    true
}
