//! An iteration of offers and accepts, eight ports at a time.

use std::arch::x86_64::*;

use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};

use super::lanes::{
    next_from, next_nearby, occupied, pick_in_word, pick_word, ports_from, sets_among, splat,
};
use super::{load, store};
use crate::crossbar::MAX_PORTS;
use crate::crossbar::bits::{PerPort, PortSet};
use crate::crossbar::contest::Contest;
use crate::crossbar::matching::Matching;
use crate::crossbar::queues::{Pair, Queues, Side};
use crate::crossbar::tuned::Turns;

const PORT_BITS: u32 = MAX_PORTS.ilog2();
/// Set in every offer, so that none is 0.
const OFFERED: u64 = 1 << 63;

/// The members among the eight ports from `first`.
fn byte_of<const W: usize>(set: &PortSet<W>, first: usize) -> u8 {
    must_cast_slice::<u64, u8>(set.words())[first / 8 % (8 * W)]
}

/// See [`crate::crossbar::tuned::match_at_random`].
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn match_at_random<const W: usize>(
    queues: &Queues<W>,
    [grant_draws, accept_draws]: [&[u32]; 2],
    grants: &mut Contest<W>,
    matching: &mut Matching<W>,
) {
    let widen =
        |draws: &[u32]| _mm512_cvtepu32_epi64(pod_read_unaligned(must_cast_slice(&draws[..8])));
    let (requests, [open, free]) = (queues.partners(Side::Outputs), matching.free(Side::Outputs));
    // Two short passes overlap better in the processor than one long one.
    let mut found = [[[splat(0); 2]; 8]; W];
    let found = found.as_flattened_mut();
    for first in (0..queues.ports().min(64 * W)).step_by(8) {
        let sets = sets_among(&requests.as_slice()[first..], &free);
        found[first / 8] = pick_word(&sets, widen(&grant_draws[first..]));
    }
    compete(&mut grants.best, queues.ports(), &open, |first| {
        let (granting, inputs) = pick_in_word(found[first / 8]);
        (granting, inputs, widen(&accept_draws[first..]))
    });
    accept(&mut grants.best, queues.ports(), Side::Outputs, matching, |_, _, _| {});
}

/// See [`crate::crossbar::tuned::match_in_turn`].
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn match_in_turn<const W: usize, const I: bool, const ALWAYS_MOVES: bool>(
    queues: &Queues<W>,
    Turns { offer_pointer, accept_pointer, moves }: Turns<'_, W, I, ALWAYS_MOVES>,
    offers: &mut Contest<W>,
    matching: &mut Matching<W>,
) {
    let side = Turns::<W, I, ALWAYS_MOVES>::OFFERING;
    let (partners, [open, free]) = (queues.partners(side), matching.free(side));
    let (offer_pointer, accept_pointer) =
        (offer_pointer.as_mut_slice(), accept_pointer.as_mut_slice());
    let mut chosen = [[splat(0); 8]; W];
    let chosen = chosen.as_flattened_mut();
    compete(&mut offers.best, queues.ports(), &open, |first| {
        let (sets, pointers) = (&partners.as_slice()[first..], load(&offer_pointer[first..]));
        // Pointers move only in the first iteration, when every partner is free.
        let (offering, to) = match (W >= 4 && moves).then(|| next_nearby(sets, pointers)) {
            Some((u8::MAX, to)) => (u8::MAX, to),
            _ => next_from(&sets_among(sets, &free), pointers),
        };
        // SAFETY: both searches give ports below `64 * W`, and each has a pointer.
        let pointers = unsafe { _mm512_i64gather_epi64::<8>(to, accept_pointer.as_ptr().cast()) };
        if moves && ALWAYS_MOVES {
            point_past(&mut offer_pointer[first..], offering, to);
        }
        chosen[first / 8] = to;
        let distance = _mm512_sub_epi64(pointers, ports_from(first + 1));
        (offering, to, _mm512_and_si512(distance, splat(MAX_PORTS as u64 - 1)))
    });
    accept(&mut offers.best, queues.ports(), side, matching, |first, offered, from| {
        if moves {
            point_past(&mut accept_pointer[first..], offered, from);
        }
    });
    if moves && !ALWAYS_MOVES {
        let accepted = !matching.free(side)[0];
        for first in (0..queues.ports().min(64 * W)).step_by(8) {
            point_past(&mut offer_pointer[first..], byte_of(&accepted, first), chosen[first / 8]);
        }
    }
}

/// The same up to 64 ports. Nothing is scattered: a port finds its offers by
/// comparing its number with those that all of the other side chose.
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(crate) fn match_one_word_in_turn<const W: usize, const I: bool, const ALWAYS_MOVES: bool>(
    queues: &Queues<W>,
    Turns { offer_pointer, accept_pointer, moves }: Turns<'_, W, I, ALWAYS_MOVES>,
    matching: &mut Matching<W>,
) {
    let side = Turns::<W, I, ALWAYS_MOVES>::OFFERING;
    let (partners, [open, free]) = (queues.partners(side), matching.free(side));
    let (offer_pointer, accept_pointer) =
        (offer_pointer.as_mut_slice(), accept_pointer.as_mut_slice());
    let groups = queues.ports().div_ceil(8).min(8);
    let (mut offering, mut chosen, mut chosen_bytes) = (0, [splat(0); 8], splat(0));
    for group in 0..groups {
        let sets = sets_among(&partners.as_slice()[8 * group..], &free);
        let found;
        (found, chosen[group]) = next_from(&sets, load(&offer_pointer[8 * group..]));
        offering |= u64::from(found) << (8 * group);
        let bytes = _mm512_cvtepi64_epi8(chosen[group]);
        chosen_bytes = _mm512_mask_broadcastq_epi64(chosen_bytes, 1 << group, bytes);
    }
    offering &= open.words()[0];
    if offering == 0 {
        return;
    }

    let (mut offers, mut to) = ([0u64; 64], splat(0));
    for group in offers.as_chunks_mut::<8>().0.iter_mut().take(groups) {
        for offers in group {
            let found = _mm512_mask_cmpeq_epi8_mask(offering, chosen_bytes, to);
            // SAFETY: it is a valid reference. Volatile, or the compiler assembles each
            // vector from eight masks in registers, which is slower than through memory.
            unsafe { std::ptr::write_volatile(offers, found) };
            to = _mm512_add_epi8(to, _mm512_set1_epi8(1));
        }
    }
    connect(8 * groups, side, matching, |first| {
        let (offered, from) = next_from(&[load(&offers[first..])], load(&accept_pointer[first..]));
        if moves {
            point_past(&mut accept_pointer[first..], offered, from);
        }
        (offered, from)
    });
    if moves {
        let moving = if ALWAYS_MOVES { offering } else { !matching.free(side)[0].words()[0] };
        for (group, &to) in chosen.iter().enumerate().take(groups) {
            point_past(&mut offer_pointer[8 * group..], (moving >> (8 * group)) as u8, to);
        }
    }
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn point_past(pointers: &mut [usize], moving: u8, ports: __m512i) {
    store(pointers, _mm512_mask_add_epi64(load(pointers), moving, ports, splat(1)));
}

/// [`Contest::offer`] for the `open` ports. Given the first of eight, `choose` says which of
/// them offer, to whom and with what score.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn compete<const W: usize>(
    best: &mut PerPort<u64, W>,
    ports: usize,
    open: &PortSet<W>,
    mut choose: impl FnMut(usize) -> (u8, __m512i, __m512i),
) {
    let (mut listed, mut count) = ([[[0u64; 64]; W]; 2], 0);
    let [keys, receivers] = listed.each_mut().map(|list| list.as_flattened_mut());
    for first in (0..ports.min(64 * W)).step_by(8) {
        let (offering, to, scores) = choose(first);
        let offering = offering & byte_of(open, first);
        let from = _mm512_or_si512(ports_from(first), splat(OFFERED));
        let key = _mm512_or_si512(_mm512_slli_epi64::<PORT_BITS>(scores), from);
        store(&mut keys[count..], _mm512_maskz_compress_epi64(offering, key));
        store(&mut receivers[count..], _mm512_mask_compress_epi64(ports_from(first), offering, to));
        count += offering.count_ones() as usize;
    }
    // In eights, whose number is easier to predict. Keys past the last are 0, and change nothing.
    let eights = keys.as_chunks::<8>().0.iter().zip(receivers.as_chunks::<8>().0);
    for (keys, receivers) in eights.take(count.div_ceil(8)) {
        for (&key, &to) in keys.iter().zip(receivers) {
            let best = &mut best[to as usize];
            *best = key.max(*best);
        }
    }
}

/// [`Contest::connect`]. `each` sees the first of eight ports, which had offers, and from whom.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn accept<const W: usize>(
    best: &mut PerPort<u64, W>,
    ports: usize,
    offering: Side,
    matching: &mut Matching<W>,
    mut each: impl FnMut(usize, u8, __m512i),
) {
    connect(ports, offering, matching, |first| {
        let best = &mut best.as_mut_slice()[first..];
        let keys = load(best);
        store(best, splat(0));
        let (offered, from) = (occupied(keys), _mm512_and_si512(keys, splat(MAX_PORTS as u64 - 1)));
        each(first, offered, from);
        (offered, from)
    });
}

/// Connects every eight ports of the accepting side to the partners that `choose` gives them.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
fn connect<const W: usize>(
    ports: usize,
    offering: Side,
    matching: &mut Matching<W>,
    mut choose: impl FnMut(usize) -> (u8, __m512i),
) {
    // A few words of accepted ports are gathered in vectors, and more through a byte for each.
    let is_narrow = W <= 4;
    matching.connect_all(|pairs| {
        let (mut count, mut accepting, mut accepted) = (0, [0u64; W], [splat(0); W]);
        for first in (0..ports.min(64 * W)).step_by(8) {
            let (matched, from) = choose(first);
            let [inputs, outputs] = offering.first([from, ports_from(first)]);
            let rows = _mm512_sllv_epi64(outputs, splat((64 * W).ilog2().into()));
            let found = _mm512_cvtepi64_epi32(_mm512_add_epi64(rows, inputs));
            let found: [Pair<W>; 8] = must_cast(_mm256_maskz_compress_epi32(matched, found));
            pairs[count..][..8].copy_from_slice(&found);
            count += matched.count_ones() as usize;
            accepting[first / 64] |= u64::from(matched) << (first % 64);
            for (index, word) in accepted.iter_mut().enumerate().filter(|_| is_narrow) {
                let place = _mm512_sub_epi64(from, splat(64 * index as u64));
                *word = _mm512_or_si512(*word, _mm512_maskz_sllv_epi64(matched, splat(1), place));
            }
        }
        let mut words = [0; W];
        if is_narrow {
            for (word, &lanes) in words.iter_mut().zip(&accepted) {
                *word = _mm512_reduce_or_epi64(lanes) as u64;
            }
        } else {
            let mut flags = [[0u8; 64]; W];
            for pair in &pairs[..count] {
                let [from, _] = offering.first([pair.input(), pair.output()]);
                flags.as_flattened_mut()[from % (64 * W)] = u8::MAX;
            }
            for (word, flags) in words.iter_mut().zip(&flags) {
                *word = _mm512_movepi8_mask(load(flags));
            }
        }
        offering.first([words, accepting]).map(PortSet::from_words)
    });
}
