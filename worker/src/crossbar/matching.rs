//! The connections of one slot.

use super::bits::PortSet;
use super::queues::{Pair, Pairs, Queues, Side};

/// Pairs of an input and an output, with no port used twice.
#[derive(Clone, Debug)]
pub(crate) struct Matching<const W: usize> {
    pairs: Pairs<W>,
    /// The inputs, and the outputs.
    all: [PortSet<W>; 2],
    free: [PortSet<W>; 2],
}

impl<const W: usize> Matching<W> {
    pub(crate) fn new(ports: usize) -> Self {
        let all = [PortSet::all(ports); 2];
        Self { pairs: Pairs::new(), all, free: all }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.pairs.clear();
        self.free = self.all;
    }

    /// Connects each input to its output. Both must be free.
    #[inline(always)]
    pub(crate) fn connect_each(&mut self, connections: impl IntoIterator<Item = [usize; 2]>) {
        let [mut inputs, mut outputs] = self.free;
        self.pairs.append(
            #[inline(always)]
            |room| {
                let mut count = 0;
                for [input, output] in connections {
                    debug_assert!(inputs.contains(input) && outputs.contains(output));
                    room[count] = Pair::new(input, output);
                    inputs.remove(input);
                    outputs.remove(output);
                    count += 1;
                }
                count
            },
        );
        self.free = [inputs, outputs];
    }

    /// Lets `write` list new pairs in the room that it is given, and return their inputs and outputs.
    #[inline(always)]
    pub(super) fn connect_all(&mut self, write: impl FnOnce(&mut [Pair<W>]) -> [PortSet<W>; 2]) {
        self.pairs.append(
            #[inline(always)]
            |room| {
                let [inputs, outputs] = write(room);
                debug_assert!(inputs.len() == outputs.len());
                debug_assert!((inputs & !self.free[0] | outputs & !self.free[1]).is_empty());
                self.free = [self.free[0] & !inputs, self.free[1] & !outputs];
                inputs.len()
            },
        );
    }

    #[inline(always)]
    pub(crate) fn pairs(&self) -> &[Pair<W>] {
        self.pairs.as_slice()
    }

    #[inline(always)]
    pub(crate) fn free_inputs(&self) -> PortSet<W> {
        self.free[0]
    }

    #[inline(always)]
    pub(crate) fn free_outputs(&self) -> PortSet<W> {
        self.free[1]
    }

    /// The free ports of `side`, then those of the other.
    #[inline(always)]
    pub(crate) fn free(&self, side: Side) -> [PortSet<W>; 2] {
        side.first(self.free)
    }

    /// The free ports of `side` that share cells with a free port; none once the matching is
    /// maximal. The inputs need `Scheduler::READS_BY_INPUT`.
    #[inline(always)]
    pub(crate) fn candidates(&self, queues: &Queues<W>, side: Side) -> PortSet<W> {
        let ([own, others], partners) = (self.free(side), queues.partners(side));
        let has_partner = |port| !(partners[port] & others).is_empty();
        if W == 1 || self.pairs().is_empty() {
            return own & PortSet::from_fn(queues.ports(), has_partner);
        }
        let mut candidates = PortSet::EMPTY;
        own.iter().for_each(|port| candidates.insert_if(port, has_partner(port)));
        candidates
    }
}
