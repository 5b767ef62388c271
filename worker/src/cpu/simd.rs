//! The levels of vector instructions, and which of them this processor has.

/// A level of vector instructions. Every level gives the same bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Simd {
    /// Whatever the compiler's baseline has.
    Portable,
    /// `avx2,bmi1,bmi2,lzcnt,popcnt`.
    Avx2,
    /// Those of `Avx2`, and `avx512f,avx512bw,avx512cd,avx512dq,avx512vl`.
    Avx512,
}

impl Simd {
    /// The best that this processor has, capped by `XSWEEP_SIMD=off` or `XSWEEP_SIMD=avx2`.
    pub fn detect() -> Self {
        let cap = match std::env::var("XSWEEP_SIMD").map(|cap| cap.to_lowercase()).as_deref() {
            Ok("off" | "0" | "portable") => Self::Portable,
            Ok("avx2") => Self::Avx2,
            _ => Self::Avx512,
        };
        cap.min(Self::available())
    }

    pub(super) fn available() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! has {
                ($($feature:tt),*) => { $(is_x86_feature_detected!($feature))&&* };
            }
            if has!("avx2", "bmi1", "bmi2", "lzcnt", "popcnt") {
                let wide = has!("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl");
                return if wide { Self::Avx512 } else { Self::Avx2 };
            }
        }
        Self::Portable
    }

    /// Every level that this processor can run, the portable one first.
    pub fn levels() -> impl Iterator<Item = Self> {
        [Self::Portable, Self::Avx2, Self::Avx512].into_iter().filter(|s| *s <= Self::available())
    }
}
