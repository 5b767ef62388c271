//! McGough and Mitrani's batch algorithm.
//!
//! A batch has no more cells than the buffer, so whether one of them finds room depends only on
//! departures of earlier batches and on how many cells before it in the batch are lost. Each
//! thread takes one block of the batch through every stage. Where sources are merged, the sum of
//! each one's gaps is left to one thread, as the paper advises when they outnumber processors.
//! The threads stay together for a whole round, and each finds the prefixes over all blocks itself.

use std::ops::Range;

use super::{Round, in_order, merge};
use crate::model::RunError;
use crate::models::atm_mux::arrivals::{Packing, Reader, Slice, Spacing, Stamp};
use crate::models::atm_mux::counts::{Cells, Counts};
use crate::models::atm_mux::queue::{Buffer, Queue};
use crate::models::atm_mux::time::{CELL, Ticks};
use crate::models::atm_mux::waits;
use crate::parallel::{Abandoned, Board, Member, in_step, map_each};
use crate::sort::radix_sort;

/// One thread takes all blocks of a smaller buffer's batches, as meeting would cost more.
const FEWEST_CELLS_TO_SHARE: u64 = 256;
/// A batch spans at most this many chunks, which keeps its times within 63 bits.
const MOST_CHUNKS: usize = 256;

/// Serves consecutive slices, and returns the queue as each one leaves it.
pub(super) fn serve<'s>(
    round: Round<'_>,
    threads: usize,
    slices: &'s [Slice<'_>],
    backlog: Ticks,
) -> Result<Vec<Queue>, RunError> {
    let (summaries, cuts) = (Board::new(threads), Board::new(threads));
    let is_alone = threads == 1 || round.buffer.cells < FEWEST_CELLS_TO_SHARE;
    let unmerged = |slice: &'s Slice<'_>| {
        if let Slice::Window(window) = slice { window.unmerged() } else { Vec::new() }
    };
    let lists = map_each(threads, slices, unmerged);
    let shares = in_step(is_alone, |member| {
        let own =
            threads * member.index / member.count..threads * (member.index + 1) / member.count;
        let mut batches = Batches {
            round,
            member,
            summaries: &summaries,
            cuts: &cuts,
            blocks: own.clone().map(|_| Block::new(round.buffer)).collect(),
            own,
            all: vec![Summary::default(); threads],
            queue: Queue::new(round.buffer, backlog),
            gaps: Vec::new(),
            merger: Merger::default(),
            arrived: 0,
            batches: 0,
            passes: 0,
        };
        let mut lists = lists.iter().cloned();
        let queues = in_order(slices, backlog, round.limit, |slice, backlog| {
            batches.serve_slice(slice, lists.next().unwrap_or_default(), backlog)
        });
        if batches.member.index == 0 {
            round.watch.count("batches", batches.batches);
            round.watch.count("iterations", batches.passes);
        }
        queues
    });
    let mut shares = shares.into_iter();
    let mut queues = shares.next().unwrap_or(Ok(Vec::new()))?;
    for share in shares {
        queues.iter_mut().zip(share?).for_each(|(queue, other)| queue.counts.add(&other.counts));
    }
    Ok(queues)
}

/// The member that left has the reason, and that is nearly always the same.
impl From<Abandoned> for RunError {
    fn from(_: Abandoned) -> Self {
        Self::Stopped
    }
}

/// What the other threads need to know of a block.
#[derive(Clone, Copy, Default)]
struct Summary {
    cells: i64,
    /// The time of its last arrival.
    last: Ticks,
    losses: i64,
    doubts: i64,
    finish_alone: Ticks,
}

/// One thread's part. Times count from the last arrival before the present batch.
struct Batches<'a> {
    round: Round<'a>,
    member: Member<'a>,
    summaries: &'a Board<Summary>,
    /// For each block, how many stamps each list gives to it and to those before it.
    cuts: &'a Board<Vec<usize>>,
    /// Its blocks, and their places among all.
    blocks: Vec<Block>,
    own: Range<usize>,
    all: Vec<Summary>,
    /// With the backlog of all, and the counts of its own blocks.
    queue: Queue,
    /// Kept for its room, between slices.
    gaps: Vec<Ticks>,
    merger: Merger,
    arrived: u64,
    batches: u64,
    passes: u64,
}

impl Batches<'_> {
    /// Also gives how many cells arrived in all blocks.
    fn serve_slice(
        &mut self,
        slice: &Slice<'_>,
        lists: Vec<&[Stamp]>,
        backlog: Ticks,
    ) -> Result<(Queue, u64), RunError> {
        self.queue.backlog = backlog;
        match slice {
            Slice::Tour(_) => self.serve_stream(slice.read(self.round.limit))?,
            Slice::Window(window) => self.serve_window(lists, window.length, window.packing)?,
        }
        let mut queue = std::mem::replace(&mut self.queue, Queue::new(self.round.buffer, 0));
        for block in &mut self.blocks {
            queue
                .counts
                .add(&std::mem::replace(&mut block.counts, Counts::new(self.round.buffer.classes)));
        }
        Ok((queue, std::mem::take(&mut self.arrived)))
    }

    /// Sources generated as one stream need no merge; their gaps are summed by parallel prefix.
    /// Each thread draws the stream for itself, which is faster than reading another's cache.
    fn serve_stream(&mut self, mut reader: Reader<'_>) -> Result<(), RunError> {
        let size = self.round.buffer.cells as usize;
        let (mut gaps, mut pause, mut chunks) = (std::mem::take(&mut self.gaps), 0, 0);
        loop {
            let chunk = reader.next_chunk();
            if let Some(chunk) = chunk {
                let first = gaps.len();
                let Spacing::Gaps(drawn) = chunk.spacing else { unreachable!("a tour has gaps") };
                gaps.extend_from_slice(drawn);
                if let Some(gap) = gaps.get_mut(first) {
                    *gap += std::mem::take(&mut pause);
                }
                pause += chunk.pause;
                chunks += 1;
            }
            let flush = chunk.is_none() || chunks == MOST_CHUNKS;
            let ready = if flush { gaps.len() } else { gaps.len() - gaps.len() % size };
            for batch in gaps[..ready].chunks(size) {
                self.sum_gaps(batch)?;
                self.serve_batch()?;
            }
            gaps.drain(..ready);
            if flush {
                self.pass_time(std::mem::take(&mut pause));
                chunks = 0;
            }
            let Some(chunk) = chunk else {
                self.gaps = gaps;
                return Ok(());
            };
            self.step(chunk.len())?;
        }
    }

    /// One member's checkpoints do for all.
    fn step(&mut self, cells: usize) -> Result<(), RunError> {
        if self.member.index == 0 { self.round.watch.step(cells) } else { Ok(()) }
    }

    fn sum_gaps(&mut self, gaps: &[Ticks]) -> Result<(), Abandoned> {
        self.begin_batch(gaps.len());
        for block in &mut self.blocks {
            let mut time = 0;
            block.arrivals.extend(gaps[block.first..block.end].iter().map(|gap| {
                time += gap;
                time
            }));
            block.classes.resize(block.arrivals.len(), 0);
            block.origin = 0;
        }
        self.exchange()?;
        for (block, place) in self.blocks.iter_mut().zip(self.own.clone()) {
            block.origin = self.all[..place].iter().map(|earlier| earlier.last).sum();
        }
        Ok(())
    }

    /// Each source's times were summed as it was generated; here they are merged.
    fn serve_window(
        &mut self,
        mut lists: Vec<&[Stamp]>,
        length: Ticks,
        packing: Packing,
    ) -> Result<(), RunError> {
        let held = lists.iter().map(|list| list.len() as u64).sum::<u64>();
        let (mut left, mut now) = (held.min(self.round.limit), 0);
        while left > 0 {
            let cells = left.min(self.round.buffer.cells) as usize;
            self.begin_batch(cells);
            for (block, place) in self.blocks.iter().zip(self.own.clone()) {
                self.cuts.post(&self.member, place, |cut| *cut = merge::shares(&lists, block.end));
            }
            self.member.meet()?;
            let cut = |place: Option<usize>| {
                place.map_or(vec![0; lists.len()], |place| {
                    self.cuts.read(&self.member, place, Vec::clone)
                })
            };
            for (block, place) in self.blocks.iter_mut().zip(self.own.clone()) {
                let (from, to) = (cut(place.checked_sub(1)), cut(Some(place)));
                let pieces: Vec<_> =
                    (0..lists.len()).map(|list| &lists[list][from[list]..to[list]]).collect();
                let stamps = self.merger.merge(&pieces);
                block.origin = -now;
                block.arrivals.extend(stamps.iter().map(|&stamp| packing.time_of(stamp)));
                block.classes.extend(stamps.iter().map(|&stamp| packing.class_of(stamp)));
            }
            let taken = cut(Some(self.all.len() - 1));
            lists.iter_mut().zip(taken).for_each(|(list, taken)| *list = &list[taken..]);
            lists.retain(|list| !list.is_empty());
            left -= cells as u64;
            now += self.serve_batch()?;
            self.step(cells)?;
        }
        if held < self.round.limit {
            self.pass_time(length - now);
        }
        Ok(())
    }

    fn begin_batch(&mut self, cells: usize) {
        (self.arrived, self.batches) = (self.arrived + cells as u64, self.batches + 1);
        let count = self.all.len();
        for (block, place) in self.blocks.iter_mut().zip(self.own.clone()) {
            (block.first, block.end) = (cells * place / count, cells * (place + 1) / count);
            block.arrivals.clear();
            block.classes.clear();
        }
    }

    /// Tells the others of its blocks, and hears of theirs.
    fn exchange(&mut self) -> Result<(), Abandoned> {
        for (block, place) in self.blocks.iter().zip(self.own.clone()) {
            self.summaries.post(&self.member, place, |summary| *summary = block.summary());
        }
        self.member.meet()?;
        for (place, summary) in self.all.iter_mut().enumerate() {
            *summary = self.summaries.read(&self.member, place, |summary| *summary);
        }
        Ok(())
    }

    /// Marks the losses and finds the departures; returns the time of the last arrival.
    fn serve_batch(&mut self) -> Result<Ticks, Abandoned> {
        let (buffer, backlog) = (self.round.buffer, self.queue.backlog);
        self.blocks.iter_mut().for_each(|block| block.mark(buffer, backlog));
        self.exchange()?;
        self.passes += 1;
        // Each pass settles at least the first block that is in doubt.
        while self.all.iter().any(|block| block.doubts > 0) {
            for (block, place) in self.blocks.iter_mut().zip(self.own.clone()) {
                let add = |(fewest, most), one: &Summary| {
                    (fewest + one.losses, most + one.losses + one.doubts)
                };
                block.losses_before = self.all[..place].iter().fold((0, 0), add);
                block.resolve();
            }
            self.exchange()?;
            self.passes += 1;
        }
        // In the (max, +) algebra a block acts on the time that the link falls free as one matrix.
        let after = |free_at: Ticks, block: &Summary| {
            (free_at + (block.cells - block.losses) * CELL).max(block.finish_alone)
        };
        for (block, place) in self.blocks.iter_mut().zip(self.own.clone()) {
            block.link_free_at = self.all[..place].iter().fold(backlog, after);
            block.depart();
        }
        let span = self.all.iter().rfind(|block| block.cells > 0).map_or(0, |block| block.last);
        self.queue.backlog = self.all.iter().fold(backlog, after);
        self.pass_time(span);
        Ok(span)
    }

    fn pass_time(&mut self, ticks: Ticks) {
        self.queue.backlog = (self.queue.backlog - ticks).max(0);
        if self.member.index == 0 {
            self.queue.counts.elapsed += ticks as u128;
        }
    }
}

#[derive(Default)]
struct Merger {
    scratch: Vec<Stamp>,
    merged: Vec<Stamp>,
}

impl Merger {
    /// Puts ordered pieces in one order.
    fn merge(&mut self, pieces: &[&[Stamp]]) -> &[Stamp] {
        let first = pieces.iter().filter_map(|piece| piece.first()).min().copied().unwrap_or(0);
        let last = pieces.iter().filter_map(|piece| piece.last()).max().copied().unwrap_or(0);
        radix_sort(
            pieces,
            move |stamp| stamp - first,
            last - first + 1,
            &mut self.scratch,
            &mut self.merged,
        );
        &self.merged
    }
}

/// A cell that finds room only if at least `needs` more cells before it in the batch are lost.
struct Doubt {
    cell: usize,
    needs: i64,
}

/// One thread's share of a batch.
struct Block {
    first: usize,
    end: usize,
    /// Arrival times, counted from `origin`.
    arrivals: Vec<Ticks>,
    origin: Ticks,
    classes: Vec<u8>,
    lost: Vec<bool>,
    losses: i64,
    doubts: Vec<Doubt>,
    /// The fewest and the most cells that earlier blocks may lose.
    losses_before: (i64, i64),
    /// When the link would have sent this block if it had nothing else to send.
    finish_alone: Ticks,
    link_free_at: Ticks,
    longest_wait: Ticks,
    counts: Counts,
}

impl Block {
    fn new(buffer: Buffer) -> Self {
        Self {
            first: 0,
            end: 0,
            arrivals: Vec::new(),
            origin: 0,
            classes: Vec::new(),
            lost: Vec::new(),
            losses: 0,
            doubts: Vec::new(),
            losses_before: (0, 0),
            finish_alone: 0,
            link_free_at: 0,
            longest_wait: buffer.longest_wait(),
            counts: Counts::new(buffer.classes),
        }
    }

    fn summary(&self) -> Summary {
        Summary {
            cells: self.arrivals.len() as i64,
            last: self.origin + self.arrivals.last().unwrap_or(&0),
            losses: self.losses,
            doubts: self.doubts.len() as i64,
            finish_alone: self.finish_alone,
        }
    }

    /// Accepts the cells that find room even if none is lost, and weighs the others.
    fn mark(&mut self, buffer: Buffer, backlog: Ticks) {
        self.lost.clear();
        self.lost.resize(self.arrivals.len(), false);
        for (cell, arrival) in self.arrivals.iter().enumerate() {
            // Earlier batches' cells leave one cell time apart, so they are counted, not searched.
            let staying = ((backlog - self.origin - arrival).max(0) + CELL - 1) / CELL;
            let needs = staying + (self.first + cell + 1) as i64 - buffer.cells as i64;
            if needs > 0 {
                self.doubts.push(Doubt { cell, needs });
            }
        }
        (self.losses, self.losses_before) = (0, (0, self.first as i64));
        self.settle();
    }

    fn resolve(&mut self) {
        if !self.doubts.is_empty() {
            self.settle();
        }
    }

    /// Decides every cell whose fate is the same at both bounds on the losses before it.
    fn settle(&mut self) {
        let (fewest, mut most) = self.losses_before;
        let mut newly_lost = 0;
        self.doubts.retain_mut(|doubt| {
            doubt.needs -= newly_lost;
            if doubt.needs > most {
                self.lost[doubt.cell] = true;
                newly_lost += 1;
                return false;
            }
            let in_doubt = doubt.needs > fewest;
            most += i64::from(in_doubt);
            in_doubt
        });
        self.losses += newly_lost;
        if self.doubts.is_empty() {
            let accepted = self.arrivals.iter().zip(&self.lost).filter(|(_, lost)| !**lost);
            self.finish_alone = accepted
                .fold(0, |free_at, (arrival, _)| (self.origin + arrival).max(free_at) + CELL);
        }
    }

    fn depart(&mut self) {
        let reach = self.link_free_at + self.arrivals.len() as Ticks * CELL;
        let bins = self.counts.waits.bins_up_to(self.longest_wait.min(reach));
        let mut free_at = self.link_free_at - self.origin;
        for ((&arrival, &class), &lost) in self.arrivals.iter().zip(&self.classes).zip(&self.lost) {
            let mut wait = 0;
            if !lost {
                wait = (free_at - arrival).max(0);
                free_at = arrival + wait + CELL;
                bins[waits::bin(wait)] += 1;
            }
            let fate = Cells { arrived: 1, lost: lost.into(), waited: wait as u128 };
            self.counts.classes[usize::from(class)].add(&fate);
        }
    }
}
