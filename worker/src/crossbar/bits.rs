//! Sets of ports as bits, and arrays with an entry for each port.
//!
//! Both have room for `64 * W` ports, with `W` fixed at compile time, so loops
//! over words unroll and indexing needs no bounds check.

use std::ops::{BitAnd, BitOr, Index, IndexMut, Not};

use bytemuck::{Pod, Zeroable};

use crate::cpu::Cpu;

/// A set of ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct PortSet<const W: usize>([u64; W]);

impl<const W: usize> PortSet<W> {
    pub(crate) const EMPTY: Self = Self([0; W]);

    /// The ports `0..ports`.
    pub(crate) fn all(ports: usize) -> Self {
        Self::from_fn(ports, |_| true)
    }

    /// Those of `0..ports` that `member` accepts.
    #[inline(always)]
    pub(crate) fn from_fn(ports: usize, member: impl Fn(usize) -> bool) -> Self {
        let mut set = Self::EMPTY;
        for (index, word) in set.0.iter_mut().enumerate() {
            for bit in 0..ports.saturating_sub(64 * index).min(64) {
                *word |= u64::from(member(64 * index + bit)) << bit;
            }
        }
        set
    }

    #[inline(always)]
    pub(crate) fn from_words(words: [u64; W]) -> Self {
        Self(words)
    }

    #[inline(always)]
    pub(crate) fn words(&self) -> &[u64; W] {
        &self.0
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, port: usize) {
        self.insert_if(port, true);
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, port: usize) {
        self.0[port / 64 % W] &= !(1 << (port % 64));
    }

    /// Inserts without a branch, for conditions that cannot be predicted.
    #[inline(always)]
    pub(crate) fn insert_if(&mut self, port: usize, condition: bool) {
        self.0[port / 64 % W] |= u64::from(condition) << (port % 64);
    }

    /// Inserts or removes without a branch, for conditions that cannot be predicted.
    #[inline(always)]
    pub(crate) fn flip_if(&mut self, port: usize, condition: bool) {
        self.0[port / 64 % W] ^= u64::from(condition) << (port % 64);
    }

    #[inline(always)]
    pub(crate) fn contains(&self, port: usize) -> bool {
        self.0[port / 64 % W] >> (port % 64) & 1 == 1
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// The first member at or after `start`, wrapping round: a round-robin arbiter's choice.
    /// The set must not be empty.
    #[inline(always)]
    pub(crate) fn next_from(&self, start: usize) -> usize {
        debug_assert!(!self.is_empty());
        if W == 1 {
            return next_in_word(self.0[0], start);
        }
        let mut index = start / 64 % W;
        let mut word = self.0[index] & (u64::MAX << (start % 64));
        for _ in 0..W {
            if word != 0 {
                break;
            }
            index = (index + 1) % W;
            word = self.0[index];
        }
        index * 64 + word.trailing_zeros() as usize
    }

    /// The member that a uniform `draw` picks, all being equally likely.
    /// The set must not be empty.
    #[inline(always)]
    pub(crate) fn pick(&self, draw: u32, cpu: Cpu) -> usize {
        self.ranked(|members| ((u64::from(draw) * u64::from(members)) >> 32) as u32, cpu)
    }

    /// The member that has `rank` members below it, given their number.
    #[inline(always)]
    pub(crate) fn ranked(&self, rank: impl FnOnce(u32) -> u32, cpu: Cpu) -> usize {
        debug_assert!(!self.is_empty());
        if W == 1 {
            return cpu.nth_set_bit(self.0[0], rank);
        }
        let mut before = [0; W];
        let mut members = 0;
        for (before, word) in before.iter_mut().zip(&self.0) {
            *before = members;
            members += word.count_ones();
        }
        let rank = rank(members);
        let mut index = 0;
        let mut step = W / 2;
        while step > 0 {
            index += usize::from(before[(index + step) % W] <= rank) * step;
            step /= 2;
        }
        index * 64 + cpu.nth_set_bit(self.0[index % W], |_| rank - before[index % W])
    }

    /// The members in increasing order.
    #[inline(always)]
    pub(crate) fn iter(self) -> Members<W> {
        Members { words: self.0, index: 0, word: self.0[0] }
    }
}

/// [`PortSet::next_from`] for a set of one word. An empty set gives any port.
#[inline(always)]
pub(super) fn next_in_word(set: u64, start: usize) -> usize {
    (start + set.rotate_right(start as u32).trailing_zeros() as usize) % 64
}

impl<const W: usize> BitAnd for PortSet<W> {
    type Output = Self;

    #[inline(always)]
    fn bitand(mut self, other: Self) -> Self {
        for (word, other) in self.0.iter_mut().zip(other.0) {
            *word &= other;
        }
        self
    }
}

impl<const W: usize> BitOr for PortSet<W> {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        !(!self & !other)
    }
}

impl<const W: usize> Not for PortSet<W> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}

/// See [`PortSet::iter`].
pub(crate) struct Members<const W: usize> {
    words: [u64; W],
    index: usize,
    word: u64,
}

impl<const W: usize> Iterator for Members<W> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.word == 0 {
            if W == 1 || self.index + 1 == W {
                return None;
            }
            self.index += 1;
            self.word = self.words[self.index % W];
        }
        let bit = self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        Some(self.index * 64 + bit)
    }
}

/// One value for each port.
#[derive(Debug)]
pub(crate) struct PerPort<T, const W: usize>(Box<OnCacheLine<[[T; 64]; W]>>);

#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(align(64))]
struct OnCacheLine<T>(T);

impl<T: Zeroable, const W: usize> PerPort<T, W> {
    /// All zeros, made in place, since the largest would not fit on a thread's stack.
    pub(crate) fn new() -> Self {
        Self(bytemuck::zeroed_box())
    }
}

impl<T: Copy + Zeroable, const W: usize> Clone for PerPort<T, W> {
    fn clone(&self) -> Self {
        let mut copy = Self::new();
        copy.clone_from(self);
        copy
    }

    fn clone_from(&mut self, other: &Self) {
        self.as_mut_slice().copy_from_slice(other.as_slice());
    }
}

impl<T, const W: usize> PerPort<T, W> {
    #[inline(always)]
    pub(crate) fn as_slice(&self) -> &[T] {
        self.0.0.as_flattened()
    }

    #[inline(always)]
    pub(crate) fn as_mut_slice(&mut self) -> &mut [T] {
        self.0.0.as_flattened_mut()
    }
}

impl<const W: usize> PerPort<PortSet<W>, W> {
    /// All the sets, one after another.
    #[inline(always)]
    pub(super) fn words_mut(&mut self) -> &mut [u64] {
        bytemuck::must_cast_slice_mut(self.as_mut_slice())
    }
}

impl<T, const W: usize> Index<usize> for PerPort<T, W> {
    type Output = T;

    #[inline(always)]
    fn index(&self, port: usize) -> &T {
        &self.as_slice()[port % (64 * W)]
    }
}

impl<T, const W: usize> IndexMut<usize> for PerPort<T, W> {
    #[inline(always)]
    fn index_mut(&mut self, port: usize) -> &mut T {
        &mut self.as_mut_slice()[port % (64 * W)]
    }
}

/// Evaluates `$body` with the constant `$W` set to the words that `$ports` ports need.
macro_rules! with_words {
    ($ports:expr, $W:ident => $body:expr) => {
        $crate::crossbar::bits::with_words!($ports, $W in [1, 2, 4, 8, 16] => $body)
    };
    ($ports:expr, $W:ident in [$($words:literal),*] => $body:expr) => {
        match usize::div_ceil($ports, 64).next_power_of_two() {
            $($words => {
                const $W: usize = $words;
                $body
            })*
            _ => {
                const $W: usize = $crate::crossbar::MAX_PORTS / 64;
                $body
            }
        }
    };
}
pub(crate) use with_words;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::Simd;

    fn check<const W: usize>() {
        let ports = 64 * W;
        for stride in [1, 2, 7, 63, 65, 1000] {
            let member =
                |port: usize| (port * port + 3 * port).is_multiple_of(stride) || port == ports - 2;
            let set = PortSet::<W>::from_fn(ports, member);
            let members: Vec<usize> = (0..ports).filter(|&port| member(port)).collect();
            assert_eq!(set.iter().collect::<Vec<_>>(), members);
            for start in 0..=ports {
                let next = members.iter().find(|&&port| port >= start).unwrap_or(&members[0]);
                assert_eq!(set.next_from(start), *next);
            }
            for (rank, &port) in members.iter().enumerate() {
                let draw = ((rank as u64) << 32).div_ceil(members.len() as u64) as u32;
                assert_eq!(set.pick(draw, Cpu::new(Simd::Avx512)), port);
                assert_eq!(set.pick(draw, Cpu::new(Simd::Portable)), port);
            }
        }
    }

    #[test]
    fn sets_agree_with_lists() {
        check::<1>();
        check::<2>();
        check::<8>();
        check::<16>();
    }
}
