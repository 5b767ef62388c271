//! What this processor offers, and running code with it.
//!
//! Compute nodes are often older than the machine that built the program, so hot loops are
//! compiled once for each [`Simd`] level, and the level is chosen here at run time.
#![allow(unsafe_code, reason = "calls the allocator, and instructions detected at run time")]

mod aligned;
mod bits;
mod heap;
mod memory;
mod simd;

pub(crate) use aligned::Aligned;
#[cfg(target_arch = "x86_64")]
pub(crate) use bits::store_selected;
pub use heap::CountingAllocator;
pub(crate) use heap::peak_of;
pub(crate) use memory::prefetch;
pub use simd::Simd;

/// Instructions that this processor is known to have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu {
    avx2: Option<Avx2>,
    avx512: Option<Avx512>,
    has_quick_pdep: bool,
}

/// Proof that the processor has the instructions of [`Simd::Avx2`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

/// Proof that the processor has the instructions of [`Simd::Avx512`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Cpu {
    /// The best that this processor has, up to `limit`.
    pub(crate) fn new(limit: Simd) -> Self {
        let level = limit.min(Simd::available());
        Self {
            avx2: (level >= Simd::Avx2).then_some(Avx2(())),
            avx512: (level >= Simd::Avx512).then_some(Avx512(())),
            has_quick_pdep: level >= Simd::Avx2 && !bits::is_pdep_emulated(),
        }
    }

    #[inline(always)]
    pub(crate) fn avx2(self) -> Option<Avx2> {
        self.avx2
    }

    #[inline(always)]
    pub(crate) fn avx512(self) -> Option<Avx512> {
        self.avx512
    }

    /// Runs `work` with the widest instructions. Only what is inlined into it gains, so mark the
    /// closure and what it calls `#[inline(always)]`.
    #[inline]
    pub(crate) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        self.run_on(
            &mut (),
            #[inline(always)]
            |()| work(),
        )
    }

    /// Like [`Cpu::run`]. As an argument rather than a capture, `state` is known to alias nothing.
    #[inline]
    pub(crate) fn run_on<S: ?Sized, R>(self, state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
        match self.avx512 {
            Some(avx512) => avx512.run_on(state, work),
            None => self.run_up_to_avx2(state, work),
        }
    }

    /// [`Cpu::run_on`] if `wide`, which is a constant, and else [`Cpu::run_up_to_avx2`].
    #[inline(always)]
    pub(crate) fn run_wide_if<S: ?Sized, R>(
        self,
        wide: bool,
        state: &mut S,
        work: impl FnOnce(&mut S) -> R,
    ) -> R {
        if wide { self.run_on(state, work) } else { self.run_up_to_avx2(state, work) }
    }

    /// Like [`Cpu::run_on`], for code that gains from bit instructions but not from wider vectors.
    #[inline(always)]
    pub(crate) fn run_up_to_avx2<S: ?Sized, R>(
        self,
        state: &mut S,
        work: impl FnOnce(&mut S) -> R,
    ) -> R {
        match self.avx2 {
            Some(avx2) => avx2.run_on(state, work),
            None => work(state),
        }
    }
}

impl Avx2 {
    /// [`Cpu::run_on`] at this level.
    #[inline(always)]
    pub(crate) fn run_on<S: ?Sized, R>(self, state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
        // SAFETY: `self` proves these features.
        unsafe { with_avx2(state, work) }
    }
}

impl Avx512 {
    /// [`Cpu::run_on`] at this level.
    #[inline(always)]
    pub(crate) fn run_on<S: ?Sized, R>(self, state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
        // SAFETY: `self` proves these features.
        unsafe { with_avx512(state, work) }
    }

    /// The narrower level, which this one includes.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(crate) fn avx2(self) -> Avx2 {
        Avx2(())
    }
}

#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt"))]
unsafe fn with_avx2<S: ?Sized, R>(state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
    work(state)
}

#[cfg_attr(
    target_arch = "x86_64",
    target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt"),
    target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl")
)]
unsafe fn with_avx512<S: ?Sized, R>(state: &mut S, work: impl FnOnce(&mut S) -> R) -> R {
    work(state)
}
