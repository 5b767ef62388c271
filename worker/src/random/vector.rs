//! Random numbers made sixteen at a time, in loops that the compiler vectorises.
//!
//! Only IEEE additions, multiplications and divisions are used, never fused, so every
//! instruction set gives the same bits.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use super::Seed;
use crate::cpu::{Cpu, Simd};

const WIDTH: usize = 16;

/// Words below `2^TAIL_BITS` are too coarse to give an exponential directly.
const TAIL_BITS: u32 = 12;
/// The values that are drawn again, slowly, when one of their words is that small.
const PIECE: usize = 64 * WIDTH;

/// Sixteen xoshiro128++ generators (Blackman and Vigna) stepped together.
///
/// A stream does not depend on the lengths of the blocks that it is drawn in.
#[derive(Clone, Debug)]
pub(crate) struct VectorRng {
    state: State,
    cpu: Cpu,
}

impl VectorRng {
    /// Every block's length is a multiple of this.
    pub(crate) const WIDTH: usize = WIDTH;

    pub(crate) fn new(seed: Seed, simd: Simd) -> Self {
        let mut rng = seed.rng();
        let mut words = [[0; WIDTH]; 4];
        words.as_flattened_mut().fill_with(|| rng.next_u64() as u32);
        // An all-zero generator would stay zero.
        words[0] = words[0].map(|word| word | 1);
        Self { state: State(words), cpu: Cpu::new(simd) }
    }

    /// Fills `block` with uniform values strictly between 0 and 1, of 23 bits.
    pub(crate) fn fill_uniforms(&mut self, block: &mut [f32]) {
        self.fill(block, uniform);
    }

    /// Fills `block` with exponential values of mean 1. Their tail is not cut off.
    pub(crate) fn fill_exponentials(&mut self, block: &mut [f32]) {
        for piece in block.chunks_mut(PIECE) {
            let before = self.state;
            if self.fill(piece, exponential) >> TAIL_BITS == 0 {
                self.state = before;
                piece.as_chunks_mut().0.iter_mut().for_each(|row| self.state.fill_with_tails(row));
            }
        }
    }

    /// Fills `block` with converted words, and returns the least word.
    fn fill(&mut self, block: &mut [f32], convert: impl Fn(u32) -> f32) -> u32 {
        assert!(block.len().is_multiple_of(WIDTH), "a block holds whole rows");
        let start = &mut self.state;
        // Two short loops overlap better in the processor than one long one.
        self.cpu.run(
            #[inline(always)]
            move || {
                let (mut state, mut least) = (*start, [u32::MAX; WIDTH]);
                for row in block.as_chunks_mut::<WIDTH>().0 {
                    let words = state.step();
                    for lane in 0..WIDTH {
                        row[lane] = f32::from_bits(words[lane]);
                        least[lane] = least[lane].min(words[lane]);
                    }
                }
                *start = state;
                for value in block {
                    *value = convert(value.to_bits());
                }
                least.into_iter().fold(u32::MAX, u32::min)
            },
        )
    }
}

#[derive(Clone, Copy, Debug)]
struct State([[u32; WIDTH]; 4]);

impl State {
    #[inline(always)]
    fn step(&mut self) -> [u32; WIDTH] {
        let [a, b, c, d] = &mut self.0;
        let mut words = [0; WIDTH];
        for i in 0..WIDTH {
            words[i] = a[i].wrapping_add(d[i]).rotate_left(7).wrapping_add(a[i]);
            let shifted = b[i] << 9;
            c[i] ^= a[i];
            d[i] ^= b[i];
            b[i] ^= c[i];
            a[i] ^= d[i];
            c[i] ^= shifted;
            d[i] = d[i].rotate_left(11);
        }
        words
    }

    /// An exponential has no memory, so one known to be large is that bound plus a fresh one.
    #[cold]
    #[inline(never)]
    fn fill_with_tails(&mut self, row: &mut [f32; WIDTH]) {
        for (lane, mut word) in self.step().into_iter().enumerate() {
            let mut bound = 0.0;
            while word >> TAIL_BITS == 0 {
                bound += (u32::BITS - TAIL_BITS) as f32 * LN_2;
                word = self.step()[lane];
            }
            row[lane] = bound + exponential(word);
        }
    }
}

#[inline(always)]
fn uniform(word: u32) -> f32 {
    ((word >> 8) | 1) as i32 as f32 / (1 << 24) as f32
}

/// `-ln(word / 2^32)`, taken at the middle of the word's interval of four.
#[inline(always)]
fn exponential(word: u32) -> f32 {
    // Write the word as m·2^e with m in [√½, √2); ln m = 2 atanh s, s = (m − 1)/(m + 1).
    let bits = (((word >> 1) | 1) as i32 as f32).to_bits() as i32;
    let exponent = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((bits - (exponent << 23)) as u32);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let square = s * s;
    let series = 2.0 + square * (0.666_667_8 + square * (0.399_775 + square * 0.298_72));
    (31 - exponent) as f32 * LN_2 - s * series
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro128PlusPlus;

    use super::*;

    #[test]
    fn each_lane_is_xoshiro128_plus_plus() {
        let mut state = VectorRng::new(Seed(1), Simd::Portable).state;
        let bytes = state.0.map(|words| words[5].to_le_bytes());
        let mut twin = Xoshiro128PlusPlus::from_seed(bytes.as_flattened().try_into().unwrap());
        for _ in 0..100 {
            assert_eq!(state.step()[5], twin.next_u32());
        }
    }

    #[test]
    fn the_logarithm_has_single_precision() {
        for word in (1 << TAIL_BITS..=u32::MAX).step_by(4099).chain([u32::MAX]) {
            let exact = -(f64::from(word & !3 | 2) / 2f64.powi(32)).ln();
            let value = f64::from(exponential(word));
            assert!(value >= 0.0 && (value - exact).abs() < 3e-7 * exact.max(0.5), "{word}");
        }
    }

    #[test]
    fn the_tail_goes_on_where_the_words_run_out() {
        let mut vector_rng = VectorRng::new(Seed(2), Simd::detect());
        let (mut block, mut far) = ([0.0; 4096], Vec::new());
        for _ in 0..1 << 16 {
            vector_rng.fill_exponentials(&mut block);
            if block.iter().fold(false, |any, &value| any | (value > 14.0)) {
                far.extend(block.iter().filter(|&&value| value > 14.0).map(|value| value - 14.0));
            }
        }
        // 2^28 · e^-14 = 223 are expected, and their excess is again exponential.
        assert!((163..283).contains(&far.len()), "{}", far.len());
        assert!((far.iter().sum::<f32>() / far.len() as f32 - 1.0).abs() < 0.27);
    }

    #[test]
    fn the_stream_is_pinned_for_every_instruction_set_and_block_length() {
        for simd in Simd::levels() {
            for length in [WIDTH, 4096] {
                let (mut vector_rng, mut values) =
                    (VectorRng::new(Seed(3), simd), vec![0.0; 1 << 22]);
                let (exponentials, uniforms) = values.split_at_mut(3 << 20);
                exponentials
                    .chunks_mut(length)
                    .for_each(|block| vector_rng.fill_exponentials(block));
                uniforms.chunks_mut(length).for_each(|block| vector_rng.fill_uniforms(block));
                let mix = |hash, value: &f32| crate::random::mix(hash ^ u64::from(value.to_bits()));
                assert_eq!(values.iter().fold(0, mix), 14_555_831_235_082_215_970, "{simd:?}");
            }
        }
    }
}
