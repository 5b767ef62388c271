//! Bringing a channel's cells into the nearest cache, which a large network has outgrown.
#![cfg_attr(target_arch = "x86_64", expect(unsafe_code, reason = "a prefetch instruction"))]

use crate::models::atm_network::cell::Cell;

/// Starts to fetch the line that lies so many `bytes` past the start of `cells`.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn fetch(cells: *const Cell, bytes: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address changes nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(cells.cast::<i8>().wrapping_add(bytes));
    }
}
