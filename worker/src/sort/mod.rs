//! Putting events in order of time, at a cost that does not grow with the number of their sources.

#[cfg(target_arch = "x86_64")]
mod buckets;
#[cfg(target_arch = "x86_64")]
mod network;
mod radix;
#[cfg(target_arch = "x86_64")]
mod split;

#[cfg(target_arch = "x86_64")]
pub(crate) use self::network::MOST_KEYS as SHORT_KEYS_SLACK;
pub(crate) use self::radix::radix_sort;
#[cfg(target_arch = "x86_64")]
pub(crate) use self::split::sort_short_keys;
use crate::cpu::Cpu;

/// Sorts bare keys, with vectors where they are quicker than [`radix_sort`].
#[derive(Default)]
pub(crate) struct KeySorter {
    scratch: Vec<u64>,
    #[cfg(target_arch = "x86_64")]
    buckets: buckets::Buckets,
}

impl KeySorter {
    /// Fills `sorted` with all the keys of `pieces` in rising order. Every key is below `bound`.
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub(crate) fn sort(&mut self, cpu: Cpu, pieces: &[&[u64]], bound: u64, sorted: &mut Vec<u64>) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = cpu.avx512()
            && buckets::are_well_filled(pieces, bound)
        {
            return self.buckets.sort(avx512, pieces, bound - 1, sorted);
        }
        radix_sort(pieces, |&key| key, bound, &mut self.scratch, sorted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::Simd;
    use crate::random::Seed;

    #[test]
    fn agrees_with_the_standard_sort_on_even_and_crowded_keys() {
        let mut rng = Seed(1).rng();
        let (mut sorter, mut sorted) = (KeySorter::default(), vec![7; 99]);
        for (bound, crowd) in [
            (1, 1),
            (7, 7),
            (1 << 21, 1 << 21),
            (1 << 32, 1 << 32),
            (1 << 32, 3),
            (5 << 32 | 9, 5 << 32),
            (1 << 37, 1 << 37),
            (1 << 40, 1 << 40),
            (1 << 40, 1 << 28),
            (999_999_999, 50),
        ] {
            for size in (0..100).step_by(3).chain([3000]) {
                let mut piece = || (0..size).map(|_| bound - 1 - rng.next_u64() % crowd).collect();
                let mut pieces: [Vec<u64>; 3] = [piece(), piece(), piece()];
                pieces[1].sort_unstable();
                let mut expected = pieces.concat();
                expected.sort_unstable();
                for simd in Simd::levels() {
                    let pieces = pieces.each_ref().map(Vec::as_slice);
                    sorter.sort(Cpu::new(simd), &pieces, bound, &mut sorted);
                    assert_eq!(sorted, expected, "{simd:?}");
                }
            }
        }
    }
}
