//! The virtual output queues of a switch, as a scheduler sees them.

use bytemuck::{Pod, Zeroable};

use super::bits::{PerPort, PortSet};
use crate::cpu::{prefer_huge_pages, prefetch};

/// An input and an output: the name of a queue, a cell or a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Pair<const W: usize>(u32);

impl<const W: usize> Pair<W> {
    #[inline(always)]
    pub(crate) fn new(input: usize, output: usize) -> Self {
        Self((input * 64 * W + output) as u32)
    }

    #[inline(always)]
    pub(crate) fn input(self) -> usize {
        self.index() / (64 * W)
    }

    #[inline(always)]
    pub(crate) fn output(self) -> usize {
        self.index() % (64 * W)
    }

    /// Its place in a [`Pair::table`].
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    /// A vector with an entry for each pair.
    pub(crate) fn table<T: Clone>(ports: usize, value: T) -> Vec<T> {
        let mut table = Vec::with_capacity(ports * 64 * W);
        prefer_huge_pages(&mut table);
        table.resize(ports * 64 * W, value);
        table
    }

    /// Every pair, input by input.
    pub(crate) fn all(ports: usize) -> impl Iterator<Item = Self> + Clone {
        (0..ports).flat_map(move |input| (0..ports).map(move |output| Self::new(input, output)))
    }
}

/// A list of at most one pair for each input.
#[derive(Clone, Debug)]
pub(crate) struct Pairs<const W: usize> {
    /// With room for a whole vector past the last.
    pairs: Box<[Pair<W>]>,
    len: usize,
}

impl<const W: usize> Pairs<W> {
    pub(crate) fn new() -> Self {
        Self { pairs: vec![Pair(0); 64 * W + 16].into(), len: 0 }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, pair: Pair<W>) {
        self.push_if(pair, true);
    }

    /// Appends without a branch, for conditions that cannot be predicted.
    #[inline(always)]
    pub(crate) fn push_if(&mut self, pair: Pair<W>, condition: bool) {
        self.pairs[self.len] = pair;
        self.len += usize::from(condition);
    }

    /// Lets `write` append pairs to the room that it is given, and say how many.
    #[inline(always)]
    pub(crate) fn append(&mut self, write: impl FnOnce(&mut [Pair<W>]) -> usize) {
        self.len += write(&mut self.pairs[self.len..]);
    }

    /// Keeps the pairs that `keep` accepts, in order.
    #[inline(always)]
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(Pair<W>) -> bool) {
        for index in 0..std::mem::take(&mut self.len) {
            let pair = self.pairs[index];
            self.push_if(pair, keep(pair));
        }
    }

    /// Starts the list `turn` places on, wrapping round.
    pub(crate) fn rotate(&mut self, turn: usize) {
        let shift = turn.checked_rem(self.len).unwrap_or(0);
        self.pairs[..self.len].rotate_left(shift);
    }

    #[inline(always)]
    pub(crate) fn as_slice(&self) -> &[Pair<W>] {
        &self.pairs[..self.len]
    }
}

/// The length of every queue, and bit sets of those that hold cells.
#[derive(Clone, Debug)]
pub(crate) struct Queues<const W: usize> {
    ports: usize,
    lengths: Vec<u32>,
    by_output: PerPort<PortSet<W>, W>,
    by_input: Option<PerPort<PortSet<W>, W>>,
}

impl<const W: usize> Queues<W> {
    /// Empty queues. `by_input` pays for [`Queues::wanted_by`].
    pub(crate) fn new(ports: usize, by_input: bool) -> Self {
        Self {
            ports,
            lengths: Pair::<W>::table(ports, 0),
            by_output: PerPort::filled(PortSet::EMPTY),
            by_input: by_input.then(|| PerPort::filled(PortSet::EMPTY)),
        }
    }

    #[inline(always)]
    pub(crate) fn ports(&self) -> usize {
        self.ports
    }

    #[inline(always)]
    pub(crate) fn length(&self, input: usize, output: usize) -> u32 {
        self.lengths[Pair::<W>::new(input, output).index()]
    }

    /// The length of a [`Pair::table`]. Cutting another to it lets the two share a bounds check.
    #[inline(always)]
    pub(crate) fn table_len(&self) -> usize {
        self.lengths.len()
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, queue: Pair<W>) {
        prefetch(&self.lengths[queue.index()]);
    }

    /// The lengths of the queues at `input`, by output.
    #[inline(always)]
    pub(crate) fn lengths_at(&self, input: usize) -> &[u32] {
        &self.lengths[Pair::<W>::new(input, 0).index()..][..self.ports]
    }

    /// The same, with zeros up to a whole number of words.
    #[inline(always)]
    pub(crate) fn padded_lengths_at(&self, input: usize) -> &[u32] {
        &self.lengths[Pair::<W>::new(input, 0).index()..][..64 * W]
    }

    /// The inputs that hold cells for `output`.
    #[inline(always)]
    pub(crate) fn requesting(&self, output: usize) -> PortSet<W> {
        self.by_output[output]
    }

    /// [`Queues::requesting`] for every output.
    #[cfg(target_arch = "x86_64")]
    pub(super) fn requests(&self) -> &[PortSet<W>] {
        self.by_output.as_slice()
    }

    /// The outputs that `input` holds cells for. Needs `Scheduler::READS_BY_INPUT`.
    #[inline(always)]
    pub(crate) fn wanted_by(&self, input: usize) -> PortSet<W> {
        self.by_input.as_ref().expect("the scheduler sets READS_BY_INPUT")[input]
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, queue: Pair<W>, cells: u32) {
        let (input, output) = (queue.input(), queue.output());
        self.lengths[queue.index()] += cells;
        self.by_output[output].insert_if(input, cells > 0);
        if let Some(by_input) = &mut self.by_input {
            by_input[input].insert_if(output, cells > 0);
        }
    }

    /// Takes one cell from a queue that holds some.
    #[inline(always)]
    pub(crate) fn take(&mut self, queue: Pair<W>) {
        let (input, output) = (queue.input(), queue.output());
        let length = &mut self.lengths[queue.index()];
        *length -= 1;
        let emptied = *length == 0;
        self.by_output[output].flip_if(input, emptied);
        if let Some(by_input) = &mut self.by_input {
            by_input[input].flip_if(output, emptied);
        }
    }
}
