//! Arrays placed for vector instructions. Left to the allocator, one-iteration PIM's speed varies by
//! a third with where they happen to fall.

use std::ops::{Deref, DerefMut};

const LINE: usize = 64;
const PAGE: usize = 4096;

/// An array that begins on a cache line and, if it can, lies within one page.
#[derive(Debug)]
pub(crate) struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
}

impl<T: Copy> Aligned<T> {
    pub(crate) fn filled(value: T, len: usize) -> Self {
        let (size, bytes) = (size_of::<T>(), len * size_of::<T>());
        let room = len + (bytes.min(PAGE) + LINE) / size;
        let mut storage = Vec::with_capacity(room);
        super::prefer_huge_pages(&mut storage);
        storage.resize(room, value);
        let base = storage.as_ptr().addr();
        let mut address = base.next_multiple_of(LINE);
        if bytes <= PAGE && address % PAGE + bytes > PAGE {
            address = address.next_multiple_of(PAGE);
        }
        let start = (address - base) / size;
        storage.truncate(start + len);
        Self { storage, start }
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrays_are_whole_aligned_and_within_a_page() {
        let arrays: Vec<_> = (1..600).map(|len| Aligned::filled(7u64, len)).collect();
        for (array, len) in arrays.iter().zip(1..) {
            let address = array.as_ptr().addr();
            assert_eq!((array.len(), address % LINE), (len, 0));
            assert!(8 * len > PAGE || address % PAGE + 8 * len <= PAGE);
        }
    }
}
