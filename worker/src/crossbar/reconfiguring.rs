//! A switch whose connections take time to change, as optical ones do.

use super::counters::Counters;
use super::queues::{Pair, Pairs, Queues};
use super::random::Random;
use super::schedulers::{Arbiter, Cells, Setup};

/// Lets through only the pairs whose connection has settled. A connection lasts until one of its
/// ports is given to another.
pub(super) struct Reconfiguring<const W: usize> {
    arbiter: Box<dyn Arbiter<W>>,
    slots: u64,
    /// Each input's output, and the slot from which that carries cells.
    inputs: Vec<Option<(usize, u64)>>,
    input_of: Vec<Option<usize>>,
    carrying: Pairs<W>,
}

impl<const W: usize> Reconfiguring<W> {
    pub(super) fn new(
        arbiter: Box<dyn Arbiter<W>>,
        Setup { ports, reconfiguration, .. }: Setup,
    ) -> Self {
        let (inputs, input_of) = (vec![None; ports], vec![None; ports]);
        Self { arbiter, slots: reconfiguration, inputs, input_of, carrying: Pairs::new() }
    }
}

impl<const W: usize> Arbiter<W> for Reconfiguring<W> {
    fn choose(
        &mut self,
        now: u64,
        queues: &Queues<W>,
        cells: &dyn Cells<W>,
        arrivals: &[Pair<W>],
    ) -> &[Pair<W>] {
        let mut connect = |pair: Pair<W>| {
            let (input, output) = (pair.input(), pair.output());
            let was_ours = self.input_of[output].replace(input) == Some(input);
            let kept = self.inputs[input].filter(|(own, _)| was_ours && *own == output);
            self.inputs[input].insert(kept.unwrap_or((output, now + self.slots))).1 <= now
        };
        self.carrying.clear();
        for &pair in self.arbiter.choose(now, queues, cells, arrivals) {
            self.carrying.push_if(pair, connect(pair));
        }
        self.arbiter.idle().iter().for_each(|pair| _ = connect(*pair));
        self.carrying.as_slice()
    }

    fn counters(&mut self) -> Counters {
        self.arbiter.counters()
    }

    fn restart(&mut self, random: Random) {
        self.arbiter.restart(random);
        self.inputs.fill(None);
        self.input_of.fill(None);
    }
}
