//! Batcher's bitonic sort in AVX-512, on as many keys as stay in registers.
//!
//! Ranks run down each lane before going on to the next, so most comparisons are between whole
//! rows and need no shuffle.
#![expect(unsafe_code, reason = "masked loads")]

use std::arch::x86_64::*;

use bytemuck::must_cast;

pub(super) const LANES: usize = 16;
pub(crate) const MOST_KEYS: usize = 16 * LANES;

/// Repeats a body for each constant below 16. A loop left rolled would put the rows in memory.
macro_rules! unroll {
    ($name:ident < $end:expr, $body:block) => {
        unroll!($name < $end, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($name:ident < $end:expr, $body:block, $($value:literal)*) => {
        $({ let $name: usize = $value; if $name < $end $body })*
    };
}

/// Sorts at most [`MOST_KEYS`] into the front of `sorted`, and may spoil the rest.
#[target_feature(enable = "avx512f")]
pub(super) fn sort(keys: &[u32], sorted: &mut [u32; MOST_KEYS]) {
    match keys.len().div_ceil(LANES) {
        0..=2 => sort_rows::<2>(keys, sorted),
        3..=4 => sort_rows::<4>(keys, sorted),
        5..=8 => sort_rows::<8>(keys, sorted),
        _ => sort_rows::<16>(keys, sorted),
    }
}

#[target_feature(enable = "avx512f")]
#[inline(never)]
fn sort_rows<const ROWS: usize>(keys: &[u32], sorted: &mut [u32; MOST_KEYS]) {
    assert!(keys.len() <= ROWS * LANES);
    let mut rows = [_mm512_set1_epi32(-1); ROWS];
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let left = _mm512_sub_epi32(_mm512_set1_epi32(keys.len() as i32), lanes);
    unroll!(row < ROWS, {
        let held = _mm512_cmpgt_epi32_mask(left, _mm512_set1_epi32((row * LANES) as i32));
        let start = keys.as_ptr().wrapping_add(row * LANES);
        // SAFETY: the mask keeps within `keys`.
        rows[row] = unsafe { _mm512_mask_loadu_epi32(rows[row], held, start.cast()) };
    });

    let order = |a, b| [_mm512_min_epu32(a, b), _mm512_max_epu32(a, b)];
    let shuffle = |[a, b]: [__m512i; 2], sources: Shuffle| {
        let [first, second] = must_cast(sources);
        [_mm512_permutex2var_epi32(a, first, b), _mm512_permutex2var_epi32(a, second, b)]
    };
    // Compares the rows whose numbers differ in the bits of each flip.
    macro_rules! order_rows {
        ($($flip:literal)*) => {$(
            unroll!(row < ROWS, {
                let other = row ^ $flip;
                if row < other && other < ROWS {
                    [rows[row], rows[other]] = order(rows[row], rows[other]);
                }
            });
        )*};
    }
    // Makes each group of lanes one sorted run, given that its halves are.
    macro_rules! merge_lanes {
        ($width:literal: $($step:literal)*) => {
            let shuffles = const { shuffles_to_merge($width) };
            $(unroll!(row < ROWS / 2, {
                let pair = shuffle([rows[row], rows[ROWS - 1 - row]], shuffles[$step]);
                let is_last = 1 << $step == $width;
                [rows[row], rows[ROWS - 1 - row]] = if is_last { pair } else { order(pair[0], pair[1]) };
            });)*
            order_rows!(8 4 2 1);
        };
    }
    order_rows!(1 3 1);
    if ROWS > 4 {
        order_rows!(7 2 1);
    }
    if ROWS > 8 {
        order_rows!(15 4 2 1);
    }
    merge_lanes!(2: 0 1);
    merge_lanes!(4: 0 1 2);
    merge_lanes!(8: 0 1 2 3);
    merge_lanes!(16: 0 1 2 3 4);

    // A perfect shuffle for each bit of a row's number makes ranks run along the rows.
    for _ in 0..ROWS.ilog2() {
        let before = rows;
        unroll!(row < ROWS / 2, {
            [rows[2 * row], rows[2 * row + 1]] =
                shuffle([before[row], before[row + ROWS / 2]], INTERLEAVE);
        });
    }
    let sorted = sorted.as_chunks_mut::<LANES>().0;
    unroll!(row < ROWS, { sorted[row] = must_cast(rows[row]) });
}

/// For each place in a pair of rows, the place that its key comes from.
type Shuffle = [u32; 2 * LANES];

const INTERLEAVE: Shuffle = [
    0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28,
    13, 29, 14, 30, 15, 31,
];

/// Each shuffle puts the keys that the next step compares in the same lane of the two rows, the one
/// of lower rank in the first. The shuffle after the last step takes every key home.
const fn shuffles_to_merge(width: usize) -> [Shuffle; 5] {
    let mut shuffles = [[0; 2 * LANES]; 5];
    let mut places = [0; 2 * LANES];
    let mut step = 0;
    while step <= width.ilog2() as usize {
        let (bit, before) = (width >> (step + 1), places);
        let partner = if step == 0 { LANES + width - 1 } else { bit };
        let (mut home, mut lane) = (0, 0);
        while home < 2 * LANES {
            if bit == 0 {
                places[home] = home;
            } else if home & bit == 0 {
                (places[home], places[home ^ partner]) = (lane, LANES + lane);
                lane += 1;
            }
            home += 1;
        }
        while home > 0 {
            home -= 1;
            shuffles[step][places[home]] = if step == 0 { home } else { before[home] } as u32;
        }
        step += 1;
    }
    shuffles
}
