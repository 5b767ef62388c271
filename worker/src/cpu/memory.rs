//! Hints that hide the cost of scattered loads.
#![cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), allow(unused))]

/// Starts to bring `values[index]`, if there is one, into the cache.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch changes nothing.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(index).cast());
    }
}

/// Asks for huge pages behind a vector's capacity. A large switch touches
/// so many small pages that translating addresses would take most of its time.
pub(crate) fn prefer_huge_pages<T>(vector: &mut Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = vector.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let pages = (vector.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE;
    #[cfg(target_os = "linux")]
    if pages > 0 {
        // SAFETY: the range lies inside the vector, and the advice changes no content.
        unsafe { libc::madvise(start.add(skipped).cast(), pages * HUGE_PAGE, libc::MADV_HUGEPAGE) };
    }
}
