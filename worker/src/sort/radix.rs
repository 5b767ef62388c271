//! A radix sort on the leading bits, for any item on any processor.

/// The counts of one digit then fit in the first-level cache.
const MOST_DIGIT_BITS: u32 = 11;
const MOST_DIGITS: usize = 1 << MOST_DIGIT_BITS;
/// Below this many items, clearing the counts costs more than comparing.
const FEWEST_FOR_RADIX: usize = 256;

/// Fills `sorted` with all the items of `pieces` by rising key. Every key is below `bound`.
pub(crate) fn radix_sort<T: Copy + Default>(
    pieces: &[&[T]],
    key: impl Fn(&T) -> u64 + Copy,
    bound: u64,
    scratch: &mut Vec<T>,
    sorted: &mut Vec<T>,
) {
    let count = pieces.iter().map(|piece| piece.len()).sum();
    if count < FEWEST_FOR_RADIX || matches!(pieces, [only] if only.is_sorted_by_key(key)) {
        sorted.clear();
        pieces.iter().for_each(|piece| sorted.extend_from_slice(piece));
        sorted.sort_unstable_by_key(key);
        return;
    }
    scratch.resize(count, T::default());
    sorted.resize(count, T::default());
    // Two passes over the leading bits leave only items with very close keys out of order.
    // Few items seldom have such keys, and are quicker to deal among fewer places.
    let key_bits = u64::BITS - (bound - 1).leading_zeros();
    let most_bits = MOST_DIGIT_BITS - u32::from(key_bits > 2 * MOST_DIGIT_BITS && count < 1 << 15);
    let bits = key_bits.div_ceil(2).min(most_bits);
    let ignored = key_bits.saturating_sub(2 * bits);
    let mask = ((1 << bits) - 1) % MOST_DIGITS;
    let low = move |item: &T| (key(item) >> ignored) as usize & mask;
    let high = move |item: &T| (key(item) >> (ignored + bits)) as usize & mask;
    let [mut lows, mut highs] = [[0; MOST_DIGITS]; 2];
    pieces.iter().copied().flatten().for_each(|item| {
        lows[low(item)] += 1;
        highs[high(item)] += 1;
    });
    order_by_digit(pieces, low, &mut lows, mask, scratch);
    order_by_digit(&[scratch], high, &mut highs, mask, sorted);
    if ignored > 0 {
        finish(sorted, key, ignored);
    }
}

/// A stable counting sort, given in `places` how often each digit up to `most` occurs.
#[inline(never)]
fn order_by_digit<T: Copy>(
    pieces: &[&[T]],
    digit: impl Fn(&T) -> usize,
    places: &mut [u32; MOST_DIGITS],
    most: usize,
    sorted: &mut [T],
) {
    let mut before = 0;
    for place in &mut places[..=most] {
        before += std::mem::replace(place, before);
    }
    for piece in pieces {
        for item in *piece {
            let place = &mut places[digit(item) % MOST_DIGITS];
            sorted[*place as usize] = *item;
            *place += 1;
        }
    }
}

/// Sorts each group of items whose keys differ only in their `ignored` bits and are out of order.
fn finish<T>(items: &mut [T], key: impl Fn(&T) -> u64 + Copy, ignored: u32) {
    let mut done = 0;
    let is_descent = |pair: &[T]| key(&pair[0]) > key(&pair[1]);
    while let Some(offset) = items[done..].windows(2).position(is_descent) {
        let descent = done + offset;
        let lead = key(&items[descent]) >> ignored;
        let in_group = |item: &&T| key(item) >> ignored == lead;
        let first = descent - items[..descent].iter().rev().take_while(in_group).count();
        done = descent + items[descent..].iter().take_while(in_group).count();
        items[first..done].sort_unstable_by_key(key);
    }
}
