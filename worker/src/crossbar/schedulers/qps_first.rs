//! A round of queue-proportional sampling as another scheduler's start (Gong, Tune, Liu, Yang and
//! Xu, 2017).

use super::merging::Merging;
use super::prelude::*;
use super::round_robin::Islip;
use super::sampling::propose;

/// iSLIP's iterations match the ports that the round left free.
pub(super) struct QpsIslip<const W: usize> {
    proposals: Contest<W>,
    islip: Islip<W>,
}

impl<const W: usize> Scheduler<W> for QpsIslip<W> {
    const READS_BY_INPUT: bool = true;
    const IS_WIDE: bool = true;

    fn new(setup: Setup) -> Self {
        Self { proposals: Contest::new(), islip: Islip::new(setup) }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let inputs = matching.candidates(slot.queues, Side::Inputs);
        propose(slot, inputs, |_| true, random, &mut self.proposals);
        self.proposals.connect(Side::Inputs, matching);
        self.islip.extend(slot, false, matching);
    }
}

/// The round takes the place of SERENA's arrivals. The other ports pair up in order, as in the
/// authors' simulator.
pub(super) struct QpsSerena<const W: usize> {
    proposals: Contest<W>,
    merging: Merging<W>,
}

impl<const W: usize> Scheduler<W> for QpsSerena<W> {
    const READS_BY_INPUT: bool = true;
    const IS_WIDE: bool = true;

    fn new(Setup { ports, .. }: Setup) -> Self {
        Self { proposals: Contest::new(), merging: Merging::new(ports) }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let inputs = matching.candidates(slot.queues, Side::Inputs);
        propose(slot, inputs, |_| true, random, &mut self.proposals);
        self.merging.merge(slot.queues, &mut self.proposals, 0, matching);
    }
}
