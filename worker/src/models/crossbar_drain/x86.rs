//! The vector steps of one-iteration PIM for AVX2 and AVX-512.
#![expect(unsafe_code, reason = "vector loads and stores")]

use std::arch::x86_64::*;

use super::vector_steps::{Grant, Instructions, MULTIPLIER};
use crate::cpu::{Avx2, Avx512, store_selected};

/// Empties `N` inputs' choices, and gives their places.
#[inline(always)]
fn take_places<G: Grant, const N: usize>(accepted: &mut [G; N]) -> [u32; N] {
    std::mem::replace(accepted, [G::none(0); N]).map(G::place)
}

impl Instructions for Avx2 {
    #[inline(always)]
    fn draw<G: Grant>(
        self,
        generators: &mut [u64; 8],
        starts: &[u32; 8],
        lengths: &[u32; 8],
        out: &mut [G; 8],
    ) {
        for half in [0, 4] {
            // SAFETY: `self` proves AVX2, and each load and store covers half of its array.
            unsafe {
                let generators = generators.as_mut_ptr().add(half).cast();
                let state = _mm256_loadu_si256(generators);
                let carry = _mm256_srli_epi64::<32>(state);
                let next = _mm256_mul_epu32(state, _mm256_set1_epi64x(MULTIPLIER as i64));
                _mm256_storeu_si256(generators, _mm256_add_epi64(next, carry));
                let lengths =
                    _mm256_cvtepu32_epi64(_mm_loadu_si128(lengths.as_ptr().add(half).cast()));
                let product = _mm256_mul_epu32(_mm256_xor_si256(state, carry), lengths);
                let starts = _mm_loadu_si128(starts.as_ptr().add(half).cast());
                let out = out.as_mut_ptr().add(half);
                if size_of::<G>() == 4 {
                    let bytes = _mm256_set1_epi64x(0x0b0a_0d0c_0302_0504);
                    let packed =
                        _mm256_permute4x64_epi64::<0b1000>(_mm256_shuffle_epi8(product, bytes));
                    _mm_storeu_si128(
                        out.cast(),
                        _mm_add_epi32(_mm256_castsi256_si128(packed), starts),
                    );
                } else {
                    let swapped = _mm256_shuffle_epi32::<0b1011_0001>(product);
                    _mm256_storeu_si256(
                        out.cast(),
                        _mm256_add_epi64(swapped, _mm256_cvtepu32_epi64(starts)),
                    );
                }
            }
        }
    }

    #[inline(always)]
    fn select(self, places: &[u32], flags: &[u8], out: &mut [u32]) -> usize {
        assert!(out.len() >= places.len());
        let mut count = 0;
        for (chunk, &mask) in places.as_chunks::<8>().0.iter().zip(flags) {
            // SAFETY: `self` proves AVX2. At most the chunks before this one were kept, so
            // eight more places fit in `out`.
            count += unsafe {
                store_selected(
                    _mm256_loadu_si256(chunk.as_ptr().cast()),
                    mask,
                    out.as_mut_ptr().add(count),
                )
            };
        }
        count
    }

    #[inline(always)]
    fn collect<G: Grant>(self, accepted: &mut [G], scratch: u32, senders: &mut [u32]) -> usize {
        assert!(senders.len() >= accepted.len());
        let mut count = 0;
        for chunk in accepted.as_chunks_mut::<8>().0 {
            // SAFETY: `self` proves AVX2. At most the chunks before this one were kept, so
            // eight more places fit in `senders`.
            unsafe {
                let places = _mm256_loadu_si256(take_places(chunk).as_ptr().cast());
                let real = _mm256_cmpgt_epi32(places, _mm256_set1_epi32(scratch as i32 - 1));
                let mask = _mm256_movemask_ps(_mm256_castsi256_ps(real)) as u8;
                count += store_selected(places, mask, senders.as_mut_ptr().add(count));
            }
        }
        count
    }
}

impl Instructions for Avx512 {
    #[inline(always)]
    fn draw<G: Grant>(
        self,
        generators: &mut [u64; 8],
        starts: &[u32; 8],
        lengths: &[u32; 8],
        out: &mut [G; 8],
    ) {
        // SAFETY: `self` proves AVX-512, and each load and store is the size of its array.
        unsafe {
            let state = _mm512_loadu_si512(generators.as_ptr().cast());
            let carry = _mm512_srli_epi64::<32>(state);
            let next = _mm512_mul_epu32(state, _mm512_set1_epi64(MULTIPLIER as i64));
            _mm512_storeu_si512(generators.as_mut_ptr().cast(), _mm512_add_epi64(next, carry));
            let lengths = _mm512_cvtepu32_epi64(_mm256_loadu_si256(lengths.as_ptr().cast()));
            let product = _mm512_mul_epu32(_mm512_xor_si512(state, carry), lengths);
            let starts = _mm256_loadu_si256(starts.as_ptr().cast());
            if size_of::<G>() == 4 {
                let words =
                    _mm256_setr_epi16(2, 1, 6, 5, 10, 9, 14, 13, 18, 17, 22, 21, 26, 25, 30, 29);
                let packed = _mm512_permutexvar_epi16(_mm512_zextsi256_si512(words), product);
                let grants = _mm256_add_epi32(_mm512_castsi512_si256(packed), starts);
                _mm256_storeu_si256(out.as_mut_ptr().cast(), grants);
            } else {
                let grants = _mm512_add_epi64(
                    _mm512_rol_epi64::<32>(product),
                    _mm512_cvtepu32_epi64(starts),
                );
                _mm512_storeu_si512(out.as_mut_ptr().cast(), grants);
            }
        }
    }

    #[inline(always)]
    fn select(self, places: &[u32], flags: &[u8], out: &mut [u32]) -> usize {
        self.avx2().select(places, flags, out)
    }

    #[inline(always)]
    fn collect<G: Grant>(self, accepted: &mut [G], scratch: u32, senders: &mut [u32]) -> usize {
        assert!(senders.len() >= accepted.len());
        let mut count = 0;
        for chunk in accepted.as_chunks_mut::<16>().0 {
            // SAFETY: `self` proves AVX-512. At most the chunks before this one were kept, so
            // sixteen more places fit in `senders`.
            unsafe {
                let places = _mm512_loadu_si512(take_places(chunk).as_ptr().cast());
                let real = _mm512_cmpge_epu32_mask(places, _mm512_set1_epi32(scratch as i32));
                // Compressing straight to memory is very slow on Zen 4.
                let packed = _mm512_maskz_compress_epi32(real, places);
                _mm512_storeu_si512(senders.as_mut_ptr().add(count).cast(), packed);
                count += real.count_ones() as usize;
            }
        }
        count
    }
}
