//! Schedulers that are others, shown some weight in the place of each queue's length.

use super::ilqf::Ilqf;
use super::max_weight::MaxWeight;
use super::prelude::*;
use crate::cpu::Aligned;

/// Iterative oldest cell first (McKeown, 1995).
pub(super) type Iocf<const W: usize> = Reweighted<Ilqf<W>, Age, W>;
/// Oldest cell first (McKeown, 1995): the matching whose head cells have waited longest in all.
pub(super) type Ocf<const W: usize> = Reweighted<MaxWeight<W>, Age, W>;
/// Longest port first (Mekkittikul and McKeown, 1998): of the matchings with the most pairs, the
/// one whose ports hold the most cells.
pub(super) type Lpf<const W: usize> = Reweighted<MaxWeight<W>, Occupancy<W>, W>;

pub(super) struct Reweighted<S, M, const W: usize> {
    scheduler: S,
    measure: M,
    /// A [`Pair::table`].
    weights: Aligned<u32>,
    shown: Queues<W>,
}

trait Measure<const W: usize> {
    const READS_LENGTHS: bool;

    fn new() -> Self;

    /// This slot's weights, which are above zero, for the queues that hold cells.
    fn weights(&mut self, slot: Slot<'_, W>) -> impl Fn(Pair<W>) -> u32;
}

impl<S: Scheduler<W>, M: Measure<W>, const W: usize> Scheduler<W> for Reweighted<S, M, W> {
    const READS_LENGTHS: bool = M::READS_LENGTHS;

    fn new(setup: Setup) -> Self {
        Self {
            scheduler: S::new(setup),
            measure: M::new(),
            weights: Pair::<W>::table(setup.ports),
            shown: Queues::new(setup.ports, true, S::READS_BY_INPUT),
        }
    }

    fn restart(&mut self, setup: Setup) {
        self.scheduler.restart(setup);
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let weight = self.measure.weights(slot);
        self.weights.fill(0);
        waiting(slot.queues).for_each(|queue| self.weights[queue.index()] = weight(queue));
        self.shown.fill(&self.weights);
        self.scheduler.schedule(Slot { queues: &self.shown, ..slot }, random, matching);
    }
}

/// The queues that hold cells.
#[inline(always)]
fn waiting<const W: usize>(queues: &Queues<W>) -> impl Iterator<Item = Pair<W>> {
    (0..queues.ports()).flat_map(|output| {
        queues.requesting(output).iter().map(move |input| Pair::new(input, output))
    })
}

/// The head cell's age, counting this slot.
pub(super) struct Age;

impl<const W: usize> Measure<W> for Age {
    const READS_LENGTHS: bool = false;

    fn new() -> Self {
        Self
    }

    #[inline(always)]
    fn weights(&mut self, slot: Slot<'_, W>) -> impl Fn(Pair<W>) -> u32 {
        move |queue| slot.cells.age(queue, slot.now).saturating_add(1)
    }
}

/// The cells at the queue's input, and those for its output.
pub(super) struct Occupancy<const W: usize>([PerPort<u64, W>; 2]);

impl<const W: usize> Measure<W> for Occupancy<W> {
    const READS_LENGTHS: bool = true;

    fn new() -> Self {
        Self([PerPort::new(), PerPort::new()])
    }

    #[inline(always)]
    fn weights(&mut self, slot: Slot<'_, W>) -> impl Fn(Pair<W>) -> u32 {
        self.0.iter_mut().for_each(|side| side.as_mut_slice().fill(0));
        let [inputs, outputs] = &mut self.0;
        for queue in waiting(slot.queues) {
            let length = u64::from(slot.queues.length(queue.input(), queue.output()));
            inputs[queue.input()] += length;
            outputs[queue.output()] += length;
        }
        // Capping each port, rather than the sum, keeps the matching a largest one.
        let capped = |cells: u64| cells.min(u64::from(u32::MAX / 2)) as u32;
        move |queue| capped(inputs[queue.input()]) + capped(outputs[queue.output()])
    }
}
