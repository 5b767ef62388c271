//! The Hungarian method of `max-weight`, with every output in a lane.
//!
//! An output's key holds its distance, whether it is taken, its rank among ties and the step that
//! reached it, in that order. One minimum then relaxes a distance, and another finds the nearest.

use std::arch::x86_64::*;

use bytemuck::{must_cast_slice, must_cast_slice_mut};

use super::load;
use crate::crossbar::bits::PortSet;
use crate::crossbar::matching::Matching;
use crate::crossbar::queues::Queues;

const NOBODY: u16 = u16::MAX;

/// Four vectors for each word of ports.
type Lanes<const W: usize> = [[__m512i; 4]; W];

struct Search<const W: usize> {
    /// Each output's key at a distance of its price.
    prices: Lanes<W>,
    /// These go by an output's rank.
    output: [[u16; 64]; W],
    input_of: [[u16; 64]; W],
    reached_from: [[u16; 64]; W],
    /// The rank that each input is matched to, and the input of each step.
    rank_of: [[u16; 64]; W],
    steps: [[u16; 64]; W],
}

fn at<const W: usize>(values: &mut [[u16; 64]; W], index: usize) -> &mut u16 {
    &mut values.as_flattened_mut()[index % (64 * W)]
}

/// See [`crate::crossbar::tuned::match_heaviest`].
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn match_heaviest<const W: usize>(
    queues: &Queues<W>,
    order: &[usize],
    tie_breaks: &[u32],
    matching: &mut Matching<W>,
) -> bool {
    let mut search = Search::<W>::new(&tie_breaks[..64 * W], queues.ports());
    for &root in order {
        if search.joins_at_once(root, queues) {
            continue;
        }
        let any = queues.padded_lengths_at(root).iter().fold(0, |any, length| any | length);
        if any >= Search::<W>::LENGTH_BOUND {
            return false;
        }
        search.join(root, queues);
    }
    let (inputs, outputs) = (search.input_of.as_flattened(), search.output.as_flattened());
    let ranks = PortSet::<W>::from_fn(64 * W, |rank| inputs[rank] != NOBODY);
    matching.connect_each(ranks.iter().map(|rank| [inputs[rank], outputs[rank]].map(usize::from)));
    true
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn splat(value: i32) -> __m512i {
    _mm512_set1_epi32(value)
}

/// The numbers of the sixteen ports in a vector.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn ports_in(vector: usize) -> __m512i {
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    _mm512_add_epi32(lanes, splat(16 * vector as i32))
}

impl<const W: usize> Search<W> {
    const PORT_BITS: u32 = (64 * W).ilog2();
    const TAKEN: i32 = 1 << (2 * Self::PORT_BITS);
    const DISTANCE_SHIFT: u32 = 2 * Self::PORT_BITS + 1;
    /// Distances lie between −1 and 2 times the longest queue.
    const LENGTH_BOUND: u32 = 1 << (29 - Self::DISTANCE_SHIFT);

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
    fn new(tie_breaks: &[u32], ports: usize) -> Self {
        let [mut ties, mut ranks] = [[[splat(0); 4]; W]; 2];
        for (vector, ties) in ties.as_flattened_mut().iter_mut().enumerate() {
            let draws = _mm512_and_si512(load(&tie_breaks[16 * vector..]), splat(!0xffff));
            *ties = _mm512_or_si512(draws, ports_in(vector));
        }
        for &other in &must_cast_slice::<_, i32>(ties.as_flattened())[..ports] {
            for (ranks, &ties) in ranks.as_flattened_mut().iter_mut().zip(ties.as_flattened()) {
                let later = _mm512_cmpgt_epu32_mask(ties, splat(other));
                *ranks = _mm512_mask_add_epi32(*ranks, later, *ranks, splat(64 * W as i32));
            }
        }
        let [mut output, blank] = [[[0; 64]; W]; 2];
        for (port, &rank) in
            must_cast_slice::<_, u32>(ranks.as_flattened())[..ports].iter().enumerate()
        {
            *at(&mut output, (rank >> Self::PORT_BITS) as usize) = port as u16;
        }
        Self {
            prices: ranks,
            output,
            input_of: [[NOBODY; 64]; W],
            reached_from: blank,
            rank_of: blank,
            steps: blank,
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
    fn shifted(values: __m512i) -> __m512i {
        _mm512_sllv_epi32(values, splat(Self::DISTANCE_SHIFT as i32))
    }

    /// Most inputs have a few short queues, and find their nearest output free or too dear.
    /// That needs no vectors, and changes no price.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
    fn joins_at_once(&mut self, root: usize, queues: &Queues<W>) -> bool {
        let wanted = queues.wanted_by(root);
        if wanted.len() > 4 + 2 * W {
            return false;
        }
        let (prices, lengths) = (
            must_cast_slice_mut::<_, i32>(self.prices.as_flattened_mut()),
            queues.padded_lengths_at(root),
        );
        let (mut key, mut any) = (0, 0);
        for output in wanted.iter() {
            any |= lengths[output];
            key = key
                .min(prices[output].wrapping_sub((lengths[output] << Self::DISTANCE_SHIFT) as i32));
        }
        if any >= Self::LENGTH_BOUND || key & Self::TAKEN != 0 {
            return false;
        }
        if key < 0 {
            let rank = (key >> Self::PORT_BITS) as usize % (64 * W);
            prices[usize::from(*at(&mut self.output, rank))] |= Self::TAKEN;
            (*at(&mut self.input_of, rank), *at(&mut self.rank_of, root)) =
                (root as u16, rank as u16);
        }
        true
    }

    /// As `MaxWeight::join`. A matched input's profit is its queue's length less the price.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
    fn join(&mut self, root: usize, queues: &Queues<W>) {
        let (mut keys, mut unsettled) = ([[splat(i32::MAX); 4]; W], !PortSet::<W>::EMPTY);
        let (mut input, mut base, mut step) = (root, 0, 0);
        let (mut cheapest_exit, mut leaver) = (0, root);
        let (mut input, mut rank, total, taken) = loop {
            *at(&mut self.steps, step) = input as u16;
            let start = splat((base << Self::DISTANCE_SHIFT) + step as i32);
            let lengths = queues.padded_lengths_at(input);
            let mut nearest = [splat(i32::MAX); 4];
            for (vector, (keys, &prices)) in
                keys.as_flattened_mut().iter_mut().zip(self.prices.as_flattened()).enumerate()
            {
                let lengths = load(&lengths[16 * vector..]);
                let reached =
                    _mm512_add_epi32(_mm512_sub_epi32(prices, Self::shifted(lengths)), start);
                *keys = _mm512_mask_min_epi32(
                    *keys,
                    _mm512_test_epi32_mask(lengths, lengths),
                    *keys,
                    reached,
                );
                let open = (unsettled.words()[vector / 4] >> (16 * (vector % 4))) as u16;
                let nearest = &mut nearest[vector % 4];
                *nearest = _mm512_mask_min_epi32(*nearest, open, *nearest, *keys);
            }
            let [a, b, c, d] = nearest;
            let key = _mm512_reduce_min_epi32(_mm512_min_epi32(
                _mm512_min_epi32(a, b),
                _mm512_min_epi32(c, d),
            ));
            let so_far = key >> Self::DISTANCE_SHIFT;
            if so_far >= cheapest_exit {
                break (leaver, NOBODY, cheapest_exit, usize::MAX);
            }
            let rank = (key >> Self::PORT_BITS) as usize % (64 * W);
            let (from, output) = (
                *at(&mut self.steps, key as usize),
                usize::from(*at(&mut self.output, rank)) % (64 * W),
            );
            if key & Self::TAKEN == 0 {
                break (from.into(), rank as u16, so_far, output);
            }
            *at(&mut self.reached_from, rank) = from;
            unsettled.remove(output);
            (input, step) = (usize::from(*at(&mut self.input_of, rank)), step + 1);
            let price = must_cast_slice::<_, i32>(self.prices.as_flattened())[output]
                >> Self::DISTANCE_SHIFT;
            base = so_far - price + queues.length(input, output) as i32;
            (cheapest_exit, leaver) = std::hint::select_unpredictable(
                base < cheapest_exit,
                (base, input),
                (cheapest_exit, leaver),
            );
        };
        for (vector, (prices, &keys)) in
            self.prices.as_flattened_mut().iter_mut().zip(keys.as_flattened()).enumerate()
        {
            let distances = _mm512_srav_epi32(keys, splat(Self::DISTANCE_SHIFT as i32));
            let rise = _mm512_max_epi32(_mm512_sub_epi32(splat(total), distances), splat(0));
            let risen = _mm512_add_epi32(*prices, Self::shifted(rise));
            let is_taken = _mm512_cmpeq_epi32_mask(ports_in(vector), splat(taken as i32));
            *prices = _mm512_mask_or_epi32(risen, is_taken, risen, splat(Self::TAKEN));
        }
        loop {
            if rank != NOBODY {
                *at(&mut self.input_of, rank.into()) = input as u16;
            }
            std::mem::swap(at(&mut self.rank_of, input), &mut rank);
            if input == root {
                break;
            }
            input = usize::from(*at(&mut self.reached_from, rank.into()));
        }
    }
}
