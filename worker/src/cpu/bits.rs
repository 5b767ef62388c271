//! Finding and packing by the set bits of a word.

use super::Cpu;

impl Cpu {
    /// The position of the set bit that has `rank` set bits below it, given their number.
    #[inline(always)]
    pub(crate) fn nth_set_bit(self, word: u64, rank: impl FnOnce(u32) -> u32) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.has_quick_pdep {
            let bit = 1u64.wrapping_shl(rank(word.count_ones()));
            // SAFETY: `new` found BMI2.
            return unsafe { std::arch::x86_64::_pdep_u64(bit, word) }.trailing_zeros() as usize;
        }
        nth_set_bit(word, rank)
    }
}

/// AMD processors before Zen 3 emulate PDEP in microcode, slower than the portable code. Only AMD
/// has SSE4a, and its VAES arrived with Zen 3.
pub(super) fn is_pdep_emulated() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("sse4a") && !is_x86_feature_detected!("vaes");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

/// Stores the lanes that `mask` selects side by side, and counts them.
///
/// # Safety
/// Needs AVX2, and room for eight words at `out`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) unsafe fn store_selected(
    words: std::arch::x86_64::__m256i,
    mask: u8,
    out: *mut u32,
) -> usize {
    use std::arch::x86_64::*;
    // SAFETY: by the caller's promise.
    unsafe {
        let lanes = _mm_loadl_epi64(IN_BYTE[usize::from(mask)].as_ptr().cast());
        let packed = _mm256_permutevar8x32_epi32(words, _mm256_cvtepu8_epi32(lanes));
        _mm256_storeu_si256(out.cast(), packed);
    }
    mask.count_ones() as usize
}

/// Finds the byte by comparing all eight running counts at once, then looks inside it.
#[inline(always)]
fn nth_set_bit(word: u64, rank: impl FnOnce(u32) -> u32) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let pairs = word - (word >> 1 & (0x55 * ONES));
    let nibbles = (pairs & (0x33 * ONES)) + (pairs >> 2 & (0x33 * ONES));
    let running = ((nibbles + (nibbles >> 4)) & (0x0f * ONES)).wrapping_mul(ONES);
    let rank = rank((running >> 56) as u32);
    let beyond = !((u64::from(rank | 0x80) * ONES) - running) & (0x80 * ONES);
    let start = beyond.trailing_zeros() & 56;
    let skipped = (running << 8 >> start) as u8;
    let within = (rank as u8).wrapping_sub(skipped) % 8;
    start as usize + usize::from(IN_BYTE[usize::from((word >> start) as u8)][usize::from(within)])
}

/// The positions of each byte's set bits.
static IN_BYTE: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut byte = 0;
    while byte < 256 {
        let (mut rest, mut rank) = (byte, 0);
        while rest != 0 {
            table[byte][rank] = usize::trailing_zeros(rest) as u8;
            rest &= rest - 1;
            rank += 1;
        }
        byte += 1;
    }
    table
};
