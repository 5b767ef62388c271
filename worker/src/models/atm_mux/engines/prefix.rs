//! McGough and Mitrani's batch algorithm.
//!
//! A batch has no more cells than the buffer, so whether one of them finds room depends only on
//! departures of earlier batches and on how many cells before it in the batch are lost. Each
//! thread takes one block of the batch through every stage. Where sources are merged, the sum of
//! each one's gaps is left to one thread, as the paper advises when they outnumber processors.

use rayon::prelude::*;

use super::{Round, merge};
use crate::model::RunError;
use crate::models::atm_mux::arrivals::{Reader, Slice, Window, class_of, time_of};
use crate::models::atm_mux::counts::{Cells, Counts};
use crate::models::atm_mux::queue::{Buffer, Queue};
use crate::models::atm_mux::time::{CELL, Ticks};
use crate::models::atm_mux::waits;

/// The blocks of a smaller batch are taken in turn, as waking a thread would cost more.
const FEWEST_CELLS_TO_SHARE: usize = 256;
/// A batch spans at most this many chunks, which keeps its times within 63 bits.
const MOST_CHUNKS: usize = 256;

pub(super) fn serve(
    round: Round<'_>,
    threads: usize,
    slice: &Slice<'_>,
    backlog: Ticks,
) -> Result<Queue, RunError> {
    let blocks = (0..threads).map(|_| Block::new(round.buffer)).collect();
    let queue = Queue::new(round.buffer, backlog);
    let mut batches = Batches { round, blocks, cells: 0, queue };
    match slice {
        Slice::Tour(_) => batches.serve_stream(slice.read(round.limit))?,
        Slice::Window(window) => batches.serve_window(window)?,
    }
    batches.blocks.iter().for_each(|block| batches.queue.counts.add(&block.counts));
    Ok(batches.queue)
}

struct Batches<'a> {
    round: Round<'a>,
    blocks: Vec<Block>,
    /// The size of the present batch, whose times count from the last arrival before it.
    cells: usize,
    queue: Queue,
}

impl Batches<'_> {
    /// Sources generated as one stream need no merge; their gaps are summed by parallel prefix.
    fn serve_stream(&mut self, mut reader: Reader<'_>) -> Result<(), RunError> {
        let size = self.round.buffer.cells as usize;
        let (mut gaps, mut pause, mut chunks) = (Vec::new(), 0, 0);
        loop {
            let chunk = reader.next_chunk();
            if let Some(chunk) = chunk {
                let first = gaps.len();
                gaps.extend_from_slice(chunk.gaps);
                if let Some(gap) = gaps.get_mut(first) {
                    *gap += std::mem::take(&mut pause);
                }
                pause += chunk.pause;
                chunks += 1;
            }
            let flush = chunk.is_none() || chunks == MOST_CHUNKS;
            let ready = if flush { gaps.len() } else { gaps.len() - gaps.len() % size };
            for batch in gaps[..ready].chunks(size) {
                self.sum_gaps(batch);
                self.serve_batch();
            }
            gaps.drain(..ready);
            if flush {
                self.pass_time(std::mem::take(&mut pause));
                chunks = 0;
            }
            let Some(chunk) = chunk else { return Ok(()) };
            self.round.watch.step(chunk.gaps.len())?;
        }
    }

    fn sum_gaps(&mut self, gaps: &[Ticks]) {
        self.begin_batch(gaps.len());
        self.each_block(|block| {
            let mut time = 0;
            block.arrivals.extend(gaps[block.first..block.end].iter().map(|gap| {
                time += gap;
                time
            }));
            block.classes.resize(block.arrivals.len(), 0);
        });
        let mut origin = 0;
        for block in &mut self.blocks {
            block.origin = origin;
            origin += block.arrivals.last().unwrap_or(&0);
        }
    }

    /// Each source's times were summed as it was generated; here they are merged.
    fn serve_window(&mut self, window: &Window<'_>) -> Result<(), RunError> {
        let mut lists = window.unmerged();
        let held = lists.iter().map(|list| list.len() as u64).sum::<u64>();
        let (mut left, mut now) = (held.min(self.round.limit), 0);
        while left > 0 {
            self.begin_batch(left.min(self.round.buffer.cells) as usize);
            self.each_block(|block| {
                let (from, to) =
                    (merge::shares(&lists, block.first), merge::shares(&lists, block.end));
                let pieces = (0..lists.len()).flat_map(|list| &lists[list][from[list]..to[list]]);
                let mut stamps: Vec<_> = pieces.copied().collect();
                stamps.sort();
                block.origin = -now;
                block.arrivals.extend(stamps.iter().map(|&stamp| time_of(stamp)));
                block.classes.extend(stamps.iter().map(|&stamp| class_of(stamp)));
            });
            let taken = merge::shares(&lists, self.cells);
            lists.iter_mut().zip(taken).for_each(|(list, taken)| *list = &list[taken..]);
            lists.retain(|list| !list.is_empty());
            left -= self.cells as u64;
            now += self.serve_batch();
            self.round.watch.step(self.cells)?;
        }
        if held < self.round.limit {
            self.pass_time(window.length - now);
        }
        Ok(())
    }

    fn begin_batch(&mut self, cells: usize) {
        self.cells = cells;
        let count = self.blocks.len();
        for (index, block) in self.blocks.iter_mut().enumerate() {
            (block.first, block.end) = (cells * index / count, cells * (index + 1) / count);
            block.arrivals.clear();
            block.classes.clear();
        }
    }

    /// Marks the losses and finds the departures; returns the time of the last arrival.
    fn serve_batch(&mut self) -> Ticks {
        let (buffer, backlog) = (self.round.buffer, self.queue.backlog);
        self.each_block(|block| block.mark(buffer, backlog));
        // Each pass settles at least the first block that is in doubt.
        while self.blocks.iter().any(|block| !block.doubts.is_empty()) {
            let (mut fewest, mut most) = (0, 0);
            for block in &mut self.blocks {
                block.losses_before = (fewest, most);
                fewest += block.losses;
                most += block.losses + block.doubts.len() as i64;
            }
            self.each_block(Block::resolve);
        }
        // In the (max, +) algebra a block acts on the time that the link falls free as one matrix.
        let mut free_at = backlog;
        for block in &mut self.blocks {
            block.link_free_at = free_at;
            let accepted = block.arrivals.len() as i64 - block.losses;
            free_at = (free_at + accepted * CELL).max(block.finish_alone);
        }
        self.each_block(Block::depart);
        let last =
            self.blocks.iter().rev().find_map(|block| Some(block.origin + block.arrivals.last()?));
        let span = last.unwrap_or(0);
        self.queue.backlog = free_at;
        self.pass_time(span);
        span
    }

    fn pass_time(&mut self, ticks: Ticks) {
        self.queue.backlog = (self.queue.backlog - ticks).max(0);
        self.queue.counts.elapsed += ticks as u128;
    }

    fn each_block(&mut self, stage: impl Fn(&mut Block) + Send + Sync) {
        if self.blocks.len() > 1 && self.cells >= FEWEST_CELLS_TO_SHARE {
            self.blocks.par_iter_mut().for_each(stage);
        } else {
            self.blocks.iter_mut().for_each(stage);
        }
    }
}

/// A cell that finds room only if at least `needs` more cells before it in the batch are lost.
struct Doubt {
    cell: usize,
    needs: i64,
}

/// One thread's share of a batch, aligned so that no two share a cache line.
#[repr(align(128))]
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
