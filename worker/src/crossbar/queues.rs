//! The virtual output queues of a switch, as a scheduler sees them.

use bytemuck::{Pod, Zeroable};

use super::bits::{PerPort, PortSet};
use super::schedulers::Cells;
use crate::cpu::{Aligned, Cpu};

/// The inputs or the outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Inputs,
    Outputs,
}

impl Side {
    /// An input's value and an output's as this side's and the other's, or the reverse.
    #[inline(always)]
    pub(crate) fn first<T>(self, [one, other]: [T; 2]) -> [T; 2] {
        if self == Self::Inputs { [one, other] } else { [other, one] }
    }
}

/// An input and an output: the name of a queue, a cell or a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Pair<const W: usize>(u32);

impl<const W: usize> Pair<W> {
    #[inline(always)]
    pub(crate) fn new(input: usize, output: usize) -> Self {
        Self((output * 64 * W + input) as u32)
    }

    #[inline(always)]
    pub(crate) fn input(self) -> usize {
        self.index() % (64 * W)
    }

    #[inline(always)]
    pub(crate) fn output(self) -> usize {
        self.index() / (64 * W)
    }

    /// Its place in a [`Pair::table`], and its bit among the requests of all outputs.
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    /// Its place in a table that lies input by input.
    #[inline(always)]
    fn index_by_input(self) -> usize {
        self.input() * 64 * W + self.output()
    }

    /// An array with a zero for each pair.
    pub(crate) fn table<T: Zeroable>(ports: usize) -> Aligned<T> {
        Aligned::zeroed(ports * 64 * W)
    }

    /// Every pair, in the order of a [`Pair::table`].
    pub(crate) fn all(ports: usize) -> impl Iterator<Item = Self> + Clone {
        (0..ports).flat_map(move |output| (0..ports).map(move |input| Self::new(input, output)))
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

/// Bit sets of the queues that hold cells, and their lengths.
#[derive(Clone, Debug)]
pub(crate) struct Queues<const W: usize> {
    ports: usize,
    /// Input by input. Empty if the scheduler does not read them.
    lengths: Aligned<u32>,
    /// What filled queues count by in their stead: a [`Pair::table`], which is quicker to index.
    unread_lengths: Aligned<u32>,
    by_output: PerPort<PortSet<W>, W>,
    by_input: Option<PerPort<PortSet<W>, W>>,
    /// Whether the queues that hold a cell never run out, whatever their length.
    pub(crate) is_saturated: bool,
}

impl<const W: usize> Queues<W> {
    /// Empty queues. The flags pay for [`Queues::length`] and for [`Queues::wanted_by`].
    pub(crate) fn new(ports: usize, lengths: bool, by_input: bool) -> Self {
        Self {
            ports,
            lengths: Pair::<W>::table(if lengths { ports } else { 0 }),
            unread_lengths: Aligned::zeroed(0),
            by_output: PerPort::new(),
            by_input: by_input.then(PerPort::new),
            is_saturated: false,
        }
    }

    #[inline(always)]
    pub(crate) fn ports(&self) -> usize {
        self.ports
    }

    #[inline(always)]
    pub(crate) fn length(&self, input: usize, output: usize) -> u32 {
        self.lengths[input * 64 * W + output]
    }

    /// The lengths of the queues at `input`, by output.
    #[inline(always)]
    pub(crate) fn lengths_at(&self, input: usize) -> &[u32] {
        &self.lengths[input * 64 * W..][..self.ports]
    }

    /// The same, with zeros up to a whole number of words.
    #[inline(always)]
    pub(crate) fn padded_lengths_at(&self, input: usize) -> &[u32] {
        &self.lengths[input * 64 * W..][..64 * W]
    }

    /// [`Queues::padded_lengths_at`] for every input.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn all_lengths(&self) -> &[u32] {
        &self.lengths
    }

    /// The inputs that hold cells for `output`.
    #[inline(always)]
    pub(crate) fn requesting(&self, output: usize) -> PortSet<W> {
        self.by_output[output]
    }

    /// [`Queues::wanted_by`] for every input, or [`Queues::requesting`] for every output.
    #[inline(always)]
    pub(super) fn partners(&self, side: Side) -> &PerPort<PortSet<W>, W> {
        match side {
            Side::Inputs => self.by_input.as_ref().expect("the scheduler sets READS_BY_INPUT"),
            Side::Outputs => &self.by_output,
        }
    }

    /// The outputs that `input` holds cells for. Needs `Scheduler::READS_BY_INPUT`.
    #[inline(always)]
    pub(crate) fn wanted_by(&self, input: usize) -> PortSet<W> {
        self.partners(Side::Inputs)[input]
    }

    /// Gives each queue its length in a [`Pair::table`].
    pub(crate) fn fill(&mut self, lengths: &[u32]) {
        let ports = self.ports;
        let length = |input, output| lengths[Pair::<W>::new(input, output).index()];
        for port in 0..ports {
            self.by_output[port] = PortSet::from_fn(ports, |input| length(input, port) > 0);
            if let Some(by_input) = &mut self.by_input {
                by_input[port] = PortSet::from_fn(ports, |output| length(port, output) > 0);
            }
        }
        for (input, row) in self.lengths.chunks_mut(64 * W).enumerate() {
            (0..ports).for_each(|output| row[output] = length(input, output));
        }
        if self.lengths.is_empty() {
            self.unread_lengths = Aligned::copy_of(lengths);
        }
    }

    /// Becomes again the queues that it is a clone of.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.lengths.copy_from_slice(&other.lengths);
        self.unread_lengths.copy_from_slice(&other.unread_lengths);
        self.by_output.clone_from(&other.by_output);
        self.by_input.clone_from(&other.by_input);
    }

    /// Adds a cell to each queue. `each` sees it with its place in the list, in the same loop.
    #[inline(always)]
    pub(crate) fn add(&mut self, queues: &[Pair<W>], mut each: impl FnMut(usize, Pair<W>)) {
        let words = self.by_output.words_mut();
        count_each(
            &mut self.lengths,
            queues,
            1,
            #[inline(always)]
            |at, queue| {
                each(at, queue);
                words[queue.index() / 64 % (64 * W * W)] |= 1 << (queue.index() % 64);
            },
        );
        if let Some(by_input) = &mut self.by_input {
            queues.iter().for_each(|queue| by_input[queue.input()].insert(queue.output()));
        }
    }

    /// The reverse of [`Queues::add`]. `each` says whether the cell was its queue's last.
    #[inline(always)]
    pub(crate) fn take(
        &mut self,
        queues: &[Pair<W>],
        mut each: impl FnMut(usize, Pair<W>) -> bool,
    ) {
        let words = self.by_output.words_mut();
        count_each(
            &mut self.lengths,
            queues,
            -1,
            #[inline(always)]
            |at, queue| {
                let emptied = u64::from(each(at, queue));
                words[queue.index() / 64 % (64 * W * W)] ^= emptied << (queue.index() % 64);
            },
        );
        if let Some(by_input) = &mut self.by_input {
            for queue in queues {
                let emptied = !self.by_output[queue.output()].contains(queue.input());
                by_input[queue.input()].flip_if(queue.output(), emptied);
            }
        }
    }

    /// The same for queues that were [filled](Queues::fill), and so know their lengths.
    #[inline(always)]
    pub(crate) fn drain(&mut self, queues: &[Pair<W>], cpu: Cpu) {
        if W == 1 && self.lengths.is_empty() && self.by_input.is_none() && cpu.avx512().is_none() {
            let (lengths, words) = (&mut *self.unread_lengths, self.by_output.words_mut());
            for queue in queues {
                lengths[queue.index()] -= 1;
                words[queue.output() % 64] ^=
                    u64::from(lengths[queue.index()] == 0) << queue.input();
            }
            return;
        }
        // Few cells are the last, so those are noted as bits and dealt with later. That costs a
        // mispredicted branch, but spares wide sets and vector loads the wait for every store.
        for queues in queues.chunks(64) {
            let emptied = if self.lengths.is_empty() {
                shorten(&mut self.unread_lengths, queues, Pair::index)
            } else {
                shorten(&mut self.lengths, queues, Pair::index_by_input)
            };
            for queue in emptied.iter().map(|at| queues[at]) {
                self.by_output[queue.output()].remove(queue.input());
                if let Some(by_input) = &mut self.by_input {
                    by_input[queue.input()].remove(queue.output());
                }
            }
        }
    }
}

/// For queues that were [filled](Queues::fill), whose cells have all waited since the start.
impl<const W: usize> Cells<W> for Queues<W> {
    fn length(&self, queue: Pair<W>) -> u32 {
        let unread = self.unread_lengths.get(queue.index());
        unread.copied().unwrap_or_else(|| self.lengths[queue.index_by_input()])
    }

    fn age(&self, _: Pair<W>, now: u64) -> u32 {
        now.try_into().unwrap_or(u32::MAX)
    }
}

/// Shows `each` the queues, and in the same loop changes their `lengths`, if those are kept.
#[inline(always)]
fn count_each<const W: usize>(
    lengths: &mut [u32],
    queues: &[Pair<W>],
    change: i32,
    mut each: impl FnMut(usize, Pair<W>),
) {
    if lengths.is_empty() {
        for (at, &queue) in queues.iter().enumerate() {
            each(at, queue);
        }
    } else {
        for (at, &queue) in queues.iter().enumerate() {
            each(at, queue);
            let length = &mut lengths[queue.index_by_input()];
            *length = length.wrapping_add_signed(change);
        }
    }
}

/// Takes a cell from each of at most 64 queues, and gives the places of those that it emptied.
#[inline(always)]
fn shorten<const W: usize>(
    lengths: &mut [u32],
    queues: &[Pair<W>],
    index: impl Fn(Pair<W>) -> usize,
) -> PortSet<1> {
    let mut emptied = 0u64;
    for &queue in queues.iter().rev() {
        let length = &mut lengths[index(queue)];
        *length -= 1;
        emptied = emptied + emptied + u64::from(*length == 0);
    }
    PortSet::from_words([emptied])
}
