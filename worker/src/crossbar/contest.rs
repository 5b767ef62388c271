//! Ports of one side make offers, and each port of the other takes its best.

use super::MAX_PORTS;
use super::bits::{Members, PerPort, PortSet};
use super::matching::Matching;
use super::queues::{Pair, Side};

/// The best offer to each port.
#[derive(Debug)]
pub(crate) struct Contest<const W: usize> {
    /// The score, then the offering port, so that one comparison orders both. 0 if there is none.
    pub(super) best: PerPort<u64, W>,
    offered: PortSet<W>,
}

impl<const W: usize> Contest<W> {
    pub(crate) fn new() -> Self {
        Self { best: PerPort::new(), offered: PortSet::EMPTY }
    }

    /// Of equal scores, which must be below 2^52, the higher `from` wins.
    #[inline(always)]
    pub(crate) fn offer(&mut self, to: usize, from: usize, score: u64) {
        self.offer_if(to, from, score, true);
    }

    /// Offers without a branch, for conditions that cannot be predicted.
    #[inline(always)]
    pub(crate) fn offer_if(&mut self, to: usize, from: usize, score: u64, condition: bool) {
        let key = std::hint::select_unpredictable(condition, key(score, from), 0);
        self.best[to] = self.best[to].max(key);
        self.offered.insert_if(to, condition);
    }

    /// The ports that have had an offer.
    #[inline(always)]
    pub(crate) fn offered(&self) -> PortSet<W> {
        self.offered
    }

    /// Lets each of `ports` offer to a port with a score, in a loop that keeps to its registers.
    #[inline(always)]
    pub(crate) fn offer_each(
        &mut self,
        ports: PortSet<W>,
        mut choose: impl FnMut(usize) -> (usize, u64),
    ) {
        let (best, mut offered) = (self.best.as_mut_slice(), self.offered);
        for from in ports.iter() {
            let (to, score) = choose(from);
            let best = &mut best[to % (64 * W)];
            *best = key(score, from).max(*best);
            offered.insert(to);
        }
        self.offered = offered;
    }

    /// Each port that had an offer, and the port that it chose.
    /// Reading them all leaves the contest ready for new offers.
    #[inline(always)]
    pub(crate) fn winners(&mut self) -> Winners<'_, W> {
        let ports = std::mem::replace(&mut self.offered, PortSet::EMPTY).iter();
        Winners { ports, best: self.best.as_mut_slice() }
    }

    /// Connects the winners, given the side that made the offers.
    #[inline(always)]
    pub(crate) fn connect(&mut self, offering: Side, matching: &mut Matching<W>) {
        matching.connect_all(
            #[inline(always)]
            |room| {
                let (offered, mut accepted) = (self.offered, PortSet::EMPTY);
                for (at, (to, from)) in self.winners().enumerate() {
                    let [input, output] = offering.first([from, to]);
                    room[at] = Pair::new(input, output);
                    accepted.insert(from);
                }
                offering.first([accepted, offered])
            },
        );
    }
}

#[inline(always)]
fn key(score: u64, from: usize) -> u64 {
    score * MAX_PORTS as u64 + from as u64
}

/// See [`Contest::winners`].
pub(crate) struct Winners<'a, const W: usize> {
    ports: Members<W>,
    best: &'a mut [u64],
}

impl<const W: usize> Iterator for Winners<'_, W> {
    type Item = (usize, usize);

    #[inline(always)]
    fn next(&mut self) -> Option<(usize, usize)> {
        let port = self.ports.next()?;
        Some((port, (std::mem::take(&mut self.best[port % (64 * W)]) % MAX_PORTS as u64) as usize))
    }
}

/// A score that is higher the sooner a round-robin `pointer` reaches `port`.
#[inline(always)]
pub(crate) fn nearness(pointer: usize, port: usize) -> u64 {
    (pointer.wrapping_sub(port + 1) % MAX_PORTS) as u64
}

/// A score that prefers the longer queue, and breaks ties by `draw`.
#[inline(always)]
pub(crate) fn longest(length: u32, draw: u32) -> u64 {
    u64::from(length) << 20 | u64::from(draw >> 12)
}
