//! Counting the memory that each thread takes, so that a job can ask for what its models need.
//!
//! A process's resident size would not do: it mixes all threads, and its peak never falls.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    /// The bytes that this thread has taken and not given back, and the most that it has held.
    static HELD: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

/// The system's allocator, with a count. Where a program does not install it, all peaks are 0.
#[derive(Debug)]
pub struct CountingAllocator;

#[inline]
fn count(bytes: isize) {
    let (held, peak) = HELD.get();
    let held = held.wrapping_add(bytes);
    HELD.set((held, peak.max(held)));
}

// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for CountingAllocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size().cast_signed());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size.cast_signed() - layout.size().cast_signed());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.realloc(block, layout, size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-layout.size().cast_signed());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Runs `work`, and gives the most bytes that it held at once on this thread.
pub(crate) fn peak_of<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let (before, earlier_peak) = HELD.get();
    HELD.set((before, before));
    let outcome = work();
    let (held, peak) = HELD.get();
    HELD.set((held, peak.max(earlier_peak)));
    (outcome, peak.abs_diff(before) as u64)
}
