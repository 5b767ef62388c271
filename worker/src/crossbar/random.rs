//! Random numbers made a block at a time, which vector instructions do quickly.

use bytemuck::{Pod, Zeroable};

use super::tuned;
use crate::cpu::{Aligned, Cpu};
use crate::random::Seed;

const LANES: usize = 8;
/// Each lane's 64 bits make two draws.
const BLOCK: usize = 2 * LANES;
/// Single draws are made this many at a time.
const RESERVE: usize = 8 * BLOCK;

/// Eight xoshiro256++ generators (Blackman and Vigna) stepped together.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Random {
    state: [[u64; LANES]; 4],
    reserve: [u32; RESERVE],
    used: usize,
    cpu: Cpu,
}

impl Random {
    pub(crate) fn new(seed: Seed, cpu: Cpu) -> Self {
        let mut source = seed.rng();
        let state = [(); 4].map(|()| [(); LANES].map(|()| source.next_u64()));
        Self { state, reserve: [0; RESERVE], used: RESERVE, cpu }
    }

    /// Overwrites the first `count` of `draws`, whose length is a multiple of 16.
    #[inline(always)]
    pub(crate) fn fill(&mut self, draws: &mut [u32], count: usize) {
        generate(&mut self.state, &mut draws[..count.next_multiple_of(BLOCK)], self.cpu);
    }

    #[inline(always)]
    pub(crate) fn draw(&mut self) -> u32 {
        self.draw_if(true)
    }

    /// Two draws, quicker than one after the other.
    #[inline(always)]
    pub(crate) fn draw_two(&mut self) -> [u32; 2] {
        let Some(&draws) = self.reserve.get(self.used..).and_then(<[u32]>::first_chunk) else {
            return [self.draw(), self.draw()];
        };
        self.used += 2;
        draws
    }

    /// The next draw, which is used up only on `condition`.
    #[inline(always)]
    pub(crate) fn draw_if(&mut self, condition: bool) -> u32 {
        if self.used >= RESERVE {
            self.restock();
        }
        let draw = self.reserve[self.used % RESERVE];
        self.used += usize::from(condition);
        draw
    }

    #[cold]
    fn restock(&mut self) {
        generate(&mut self.state, &mut self.reserve, self.cpu);
        self.used = 0;
    }

    /// A number in `0..bound`.
    #[inline(always)]
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        ((u64::from(self.draw()) * bound as u64) >> 32) as usize
    }

    #[inline(always)]
    pub(crate) fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}

/// Two draws for each port, again and again, made many turns ahead.
/// Nothing else may draw from the same [`Random`] meanwhile.
pub(crate) struct DrawsAhead {
    draws: Aligned<u32>,
    /// The ports, rounded up to whole blocks.
    row: usize,
    used: usize,
    /// It doubles, so that a short run pays for few draws.
    made: usize,
}

impl DrawsAhead {
    pub(crate) fn new(ports: usize) -> Self {
        let row = ports.next_multiple_of(BLOCK);
        let len = 2 * row * (2 * RESERVE / row).max(1);
        Self { draws: Aligned::zeroed(len), row, used: 0, made: 0 }
    }

    /// This turn's two rows.
    #[inline(always)]
    pub(crate) fn peek(&mut self, random: &mut Random) -> [&[u32]; 2] {
        if self.used == self.made {
            self.made = (2 * self.made).clamp(2 * self.row, self.draws.len());
            random.fill(&mut self.draws, self.made);
            self.used = 0;
        }
        let (first, rest) = self.draws[self.used..].split_at(self.row);
        [first, &rest[..self.row]]
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        self.used += 2 * self.row;
    }

    /// Drops the draws that were made ahead, so that another stream can begin.
    pub(crate) fn discard(&mut self) {
        (self.used, self.made) = (0, 0);
    }
}

#[inline(always)]
fn generate(state: &mut [[u64; LANES]; 4], draws: &mut [u32], cpu: Cpu) {
    let blocks = draws.as_chunks_mut().0;
    if !tuned::xoshiro(cpu, state, blocks) {
        step_each_lane(state, blocks);
    }
}

/// Two lanes at a time go through all the blocks, so that their state stays in registers.
#[inline(never)]
fn step_each_lane(state: &mut [[u64; LANES]; 4], blocks: &mut [[u32; BLOCK]]) {
    for first in (0..LANES).step_by(2) {
        let mut lanes = [first, first + 1].map(|lane| state.each_ref().map(|words| words[lane]));
        for block in &mut *blocks {
            for (lane, [a, b, c, d]) in (first..).zip(&mut lanes) {
                let value = a.wrapping_add(*d).rotate_left(23).wrapping_add(*a);
                let shifted = *b << 17;
                *c ^= *a;
                *d ^= *b;
                *b ^= *c;
                *a ^= *d;
                *c ^= shifted;
                *d = d.rotate_left(45);
                block[2 * lane..][..2].copy_from_slice(&[value as u32, (value >> 32) as u32]);
            }
        }
        for (lane, stepped) in (first..).zip(lanes) {
            state.iter_mut().zip(stepped).for_each(|(words, word)| words[lane] = word);
        }
    }
}

/// A probability, to be tested against draws.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Chance(u32);

impl Chance {
    pub(crate) fn new(probability: f64) -> Self {
        Self((probability * f64::from(1u32 << 31)).round() as u32)
    }

    #[inline(always)]
    pub(crate) fn happens(self, draw: u32) -> bool {
        draw / 2 < self.0
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::cpu::Simd;

    #[test]
    fn each_lane_is_xoshiro256_plus_plus() {
        for simd in Simd::levels() {
            let mut random = Random::new(Seed(1), Cpu::new(simd));
            let start = random.state;
            let mut draws = [0; 20 * BLOCK];
            random.fill(&mut draws, 4 * BLOCK - 1);
            draws[4 * BLOCK..].fill_with(|| random.draw());
            for lane in 0..LANES {
                let bytes = start.map(|words| words[lane].to_le_bytes());
                let seed = bytes.as_flattened().try_into().unwrap();
                let mut twin = Xoshiro256PlusPlus::from_seed(seed);
                for block in draws.chunks(BLOCK) {
                    let value = u64::from(block[2 * lane]) | u64::from(block[2 * lane + 1]) << 32;
                    assert_eq!(value, twin.next_u64());
                }
            }
        }
    }
}
