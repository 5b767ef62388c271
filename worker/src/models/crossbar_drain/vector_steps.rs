//! The steps of one-iteration PIM that can run in vector lanes, in their portable form.

use bytemuck::Zeroable;

use crate::random::Seed;

/// Slices handed to [`Instructions::collect`] are a multiple of this long.
pub(super) const WIDTH: usize = 16;
/// Ports are handled this many at a time, with all addresses loaded before the first store:
/// loads then need not wait for stores, which nearly doubles the speed.
pub(super) const BATCH: usize = 8;

/// Each output owns a multiply-with-carry generator (David Thomas's MWC64X, period about 2^63),
/// which takes one 32-bit multiplication a draw on any vector unit.
pub(super) const MULTIPLIER: u64 = 4_294_883_355;

pub(super) fn generator(seed: Seed) -> u64 {
    // Zero and the modulus are the two fixed points.
    let modulus = (MULTIPLIER << 32) - 1;
    1 + ((u128::from(seed.0) * u128::from(modulus - 1)) >> 64) as u64
}

/// A random key in the high half and a queue's place in the low half, so that the largest of
/// an input's grants is a uniform choice among them.
pub(super) trait Grant: Copy + Ord + Zeroable {
    const PLACES: u64;
    /// Less than every real grant, since scratch places come first.
    fn none(scratch_place: u32) -> Self;
    /// From a 32-bit draw times a list's length: the whole part picks the queue, and the
    /// fraction, which is independent of it, is the key.
    fn new(product: u64, list_start: u32) -> Self;
    fn place(self) -> u32;
}

impl Grant for u32 {
    const PLACES: u64 = 1 << 16;

    #[inline(always)]
    fn none(scratch_place: u32) -> Self {
        scratch_place
    }

    #[inline(always)]
    fn new(product: u64, list_start: u32) -> Self {
        ((product >> 16) as u32).rotate_left(16).wrapping_add(list_start)
    }

    #[inline(always)]
    fn place(self) -> u32 {
        self & 0xffff
    }
}

impl Grant for u64 {
    const PLACES: u64 = 1 << 32;

    #[inline(always)]
    fn none(scratch_place: u32) -> Self {
        scratch_place.into()
    }

    #[inline(always)]
    fn new(product: u64, list_start: u32) -> Self {
        product.rotate_left(32).wrapping_add(list_start.into())
    }

    #[inline(always)]
    fn place(self) -> u32 {
        self as u32
    }
}

/// A set of instructions. Holding a value proves that the processor has them.
pub(super) trait Instructions: Copy {
    /// Has every output grant one entry of its list.
    #[inline(always)]
    fn draw<G: Grant>(
        self,
        generators: &mut [u64; BATCH],
        starts: &[u32; BATCH],
        lengths: &[u32; BATCH],
        out: &mut [G; BATCH],
    ) {
        for (((state, &start), &length), grant) in
            generators.iter_mut().zip(starts).zip(lengths).zip(out)
        {
            let (low, carry) = (*state & 0xffff_ffff, *state >> 32);
            *state = low.wrapping_mul(MULTIPLIER).wrapping_add(carry);
            *grant = G::new((low ^ carry).wrapping_mul(length.into()), start);
        }
    }

    /// Moves the accepted places to `senders`, which has `WIDTH` to spare, and counts them.
    /// Places below `scratch` may be left out.
    #[inline(always)]
    fn collect<G: Grant>(self, accepted: &mut [G], _scratch: u32, senders: &mut [u32]) -> usize {
        for ((grant, sender), input) in accepted.iter_mut().zip(senders).zip(0..) {
            *sender = std::mem::replace(grant, G::none(input)).place();
        }
        accepted.len()
    }

    /// Copies the places whose bit is set in `flags` to `out`, and counts them.
    #[inline(always)]
    fn select(self, places: &[u32], flags: &[u8], out: &mut [u32]) -> usize {
        let mut count = 0;
        for (places, flags) in places.chunks(64).zip(flags.as_chunks::<8>().0) {
            let mut bits = u64::from_le_bytes(*flags) & u64::MAX >> (64 - places.len());
            while bits != 0 {
                out[count] = places[bits.trailing_zeros() as usize];
                (bits, count) = (bits & (bits - 1), count + 1);
            }
        }
        count
    }
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Instructions for Portable {}
