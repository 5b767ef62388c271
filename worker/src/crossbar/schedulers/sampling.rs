//! Queue-proportional sampling, which the QPS schedulers share.

use super::prelude::*;
use crate::cpu::Cpu;
use crate::crossbar::tuned;

/// Lets each of `inputs` propose to the output of a uniformly chosen cell, if that is free.
/// The longest queue will win.
#[inline(always)]
pub(super) fn propose<const W: usize>(
    slot: Slot<'_, W>,
    inputs: PortSet<W>,
    is_free: impl Fn(usize) -> bool,
    random: &mut Random,
    proposals: &mut Contest<W>,
) {
    let ports = slot.queues.ports();
    for input in inputs.iter() {
        let row = slot.queues.padded_lengths_at(input);
        let output = sample_row::<W>(slot.cpu, ports, row, random.draw());
        let score = longest(row[output], random.draw_if(is_free(output)));
        proposals.offer_if(output, input, score, is_free(output));
    }
}

/// The queue that holds a uniformly chosen cell, in a padded row of lengths that has one.
#[inline(always)]
pub(super) fn sample_row<const W: usize>(cpu: Cpu, ports: usize, row: &[u32], draw: u32) -> usize {
    match (tuned::sample(cpu, ports, row, draw), row.first_chunk()) {
        (Some(output), _) => output,
        (_, Some(row)) if W == 1 && ports > 32 => sample_of_64(row, draw),
        _ => sample(&row[..ports], draw),
    }
}

/// By halving the row.
#[inline(always)]
fn sample(lengths: &[u32], draw: u32) -> usize {
    let sum = |lengths: &[u32]| lengths.iter().map(|&length| u64::from(length)).sum::<u64>();
    let mut cell = ((u128::from(draw) * u128::from(sum(lengths))) >> 32) as u64;
    let (mut first, mut rest) = (0, lengths);
    while rest.len() > 1 {
        let (low, high) = rest.split_at(rest.len() / 2);
        let below = sum(low);
        let upper = cell >= below;
        cell -= below * u64::from(upper);
        first += low.len() * usize::from(upper);
        rest = std::hint::select_unpredictable(upper, high, low);
    }
    first
}

/// The same in steps of fixed width, which unroll into a few vector instructions.
#[inline(always)]
fn sample_of_64(lengths: &[u32; 64], draw: u32) -> usize {
    if lengths.iter().fold(0, |any, length| any | length) >= 1 << 26 {
        return sample(lengths, draw);
    }
    let (blocks, _) = lengths.as_chunks::<8>();
    let mut before = [0; 9];
    for (at, block) in blocks.iter().enumerate() {
        before[at + 1] = before[at] + block.iter().sum::<u32>();
    }
    let cell = ((u64::from(draw) * u64::from(before[8])) >> 32) as u32;
    let block = before[1..8].iter().filter(|before| **before <= cell).count();
    let (mut passed, mut queue) = (before[block], 8 * block);
    for length in &blocks[block][..7] {
        passed += length;
        queue += usize::from(passed <= cell);
    }
    queue
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fixed_steps_find_the_queue_that_halving_does() {
        for (stride, scale) in [(1, 1), (3, 1), (17, 5), (63, 1), (2, 1 << 25)] {
            let row =
                std::array::from_fn(
                    |at| if at % stride == 0 { scale * (at as u32 % 5 + 1) } else { 0 },
                );
            for draw in (0..=u32::MAX).step_by(4_000_037).chain([u32::MAX]) {
                assert_eq!(sample_of_64(&row, draw), sample(&row, draw), "{stride}, {draw}");
            }
        }
    }
}
