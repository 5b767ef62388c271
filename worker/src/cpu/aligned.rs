//! Arrays placed for speed. Left to the allocator, one-iteration PIM's varies by a third with where
//! they happen to fall, and a large switch spends much of its time translating addresses.

use std::ops::{Deref, DerefMut};

use bytemuck::Zeroable;

const LINE: usize = 64;
const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// An array that begins on a cache line, and lies within one page if it can. A large one asks for
/// huge pages. The size of `T` must be a power of two, up to 16.
#[derive(Debug)]
pub(crate) struct Aligned<T> {
    /// A part of `_storage`, which is never touched again.
    values: *mut [T],
    _storage: Vec<T>,
}

impl<T: Zeroable> Aligned<T> {
    /// The system supplies a large one's memory only as it is used.
    pub(crate) fn zeroed(len: usize) -> Self {
        let (size, bytes) = (size_of::<T>(), len * size_of::<T>());
        let is_large = bytes >= HUGE_PAGE / 4;
        let room = if is_large {
            bytes.next_multiple_of(HUGE_PAGE) + HUGE_PAGE
        } else {
            bytes + bytes.min(PAGE) + LINE
        };
        let mut storage: Vec<T> = bytemuck::zeroed_vec(room / size);
        let base = storage.as_ptr().addr();
        let mut address = base.next_multiple_of(if is_large { HUGE_PAGE } else { LINE });
        if bytes <= PAGE && address % PAGE + bytes > PAGE {
            address = address.next_multiple_of(PAGE);
        }
        let start = (address - base) / size;
        #[cfg(target_os = "linux")]
        if is_large {
            let pages = storage.as_mut_ptr().with_addr(address);
            // SAFETY: the range lies inside the vector, and the advice changes no content.
            unsafe { libc::madvise(pages.cast(), room - HUGE_PAGE, libc::MADV_HUGEPAGE) };
        }
        Self { values: &raw mut storage[start..][..len], _storage: storage }
    }
}

impl<T: Copy + Zeroable> Aligned<T> {
    pub(crate) fn copy_of(values: &[T]) -> Self {
        let mut copy = Self::zeroed(values.len());
        copy.copy_from_slice(values);
        copy
    }
}

impl<T: Copy + Zeroable> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        Self::copy_of(self)
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the storage lives as long as `self`, and nothing else refers to it.
        unsafe { &*self.values }
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above.
        unsafe { &mut *self.values }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_are_whole_aligned_and_within_a_page() {
        let arrays: Vec<_> = (1..600).map(Aligned::<u64>::zeroed).collect();
        for (array, len) in arrays.iter().zip(1..) {
            let address = array.as_ptr().addr();
            assert_eq!((array.len(), address % LINE), (len, 0));
            assert!(8 * len > PAGE || address % PAGE + 8 * len <= PAGE);
        }
        let large = Aligned::<u16>::zeroed(1_234_567);
        assert_eq!((large.len(), large.as_ptr().addr() % HUGE_PAGE), (1_234_567, 0));
    }
}
