//! The FIFO buffer and its link. Their whole state is the backlog: the time until the link is free.

#[cfg(target_arch = "x86_64")]
mod avx512;

use std::hint::{black_box, select_unpredictable};

use super::arrivals::Chunk;
use super::counts::{Cells, Counts};
use super::time::{CELL, Ticks};
use super::waits::{self, EVEN_BINS};
use crate::cpu::Cpu;

/// The buffer, and how many classes feed it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Buffer {
    /// Its size, counting the cell being sent.
    pub(super) cells: u64,
    pub(super) classes: usize,
}

impl Buffer {
    /// A cell that would wait longer than this finds the buffer full.
    pub(super) fn longest_wait(self) -> Ticks {
        (self.cells as Ticks - 1) * CELL
    }
}

/// A queue, with the counts of all that it has served.
#[derive(Clone, Debug)]
pub(super) struct Queue {
    longest_wait: Ticks,
    pub(super) backlog: Ticks,
    pub(super) counts: Counts,
}

impl Queue {
    pub(super) fn new(buffer: Buffer, backlog: Ticks) -> Self {
        Self { longest_wait: buffer.longest_wait(), backlog, counts: Counts::new(buffer.classes) }
    }

    pub(super) fn serve(&mut self, chunk: Chunk<'_>, cpu: Cpu) {
        let reach = self.backlog + chunk.gaps.len() as Ticks * CELL;
        let bins = self.counts.waits.bins_up_to(self.longest_wait.min(reach));
        let (backlog, span) = match (&mut self.counts.classes[..], cpu.avx512()) {
            #[cfg(target_arch = "x86_64")]
            (classes, Some(avx512)) if avx512::pays(chunk, self.longest_wait, classes.len()) => {
                avx512::serve(avx512, chunk, self.backlog, self.longest_wait, classes, bins)
            }
            ([only], _) => serve_one_class(chunk.gaps, self.backlog, self.longest_wait, only, bins),
            (classes, _) => serve_classes(chunk, self.backlog, self.longest_wait, classes, bins),
        };
        self.backlog = (backlog - chunk.pause).max(0);
        self.counts.elapsed += (span + chunk.pause) as u128;
    }
}

/// Returns the backlog after the last cell, and the sum of the gaps.
fn serve_classes(
    chunk: Chunk<'_>,
    mut backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    for (&gap, &class) in chunk.gaps.iter().zip(chunk.classes) {
        let cells = &mut classes[usize::from(class)];
        cells.arrived += 1;
        backlog = (backlog - gap).max(0);
        if backlog > longest_wait {
            cells.lost += 1;
        } else {
            cells.waited += backlog as u128;
            bins[waits::bin(backlog)] += 1;
            backlog += CELL;
        }
    }
    (backlog, chunk.gaps.iter().sum())
}

/// [`serve_classes`] with its totals in registers, and one test on the path that most cells take.
#[inline(never)]
fn serve_one_class(
    gaps: &[Ticks],
    backlog: Ticks,
    longest_wait: Ticks,
    cells: &mut Cells,
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    let mut link = Link { backlog, longest_wait, empty: black_box(0), span: 0, waited: 0, lost: 0 };
    // Loads may wait for the histogram's stores, so as many gaps as fit in registers go first.
    let (groups, rest) = gaps.as_chunks();
    for &[a, b, c, d, e, f] in groups {
        link.offer(a, bins);
        link.offer(b, bins);
        link.offer(c, bins);
        link.offer(d, bins);
        link.offer(e, bins);
        link.offer(f, bins);
    }
    for &gap in rest {
        link.offer(gap, bins);
    }
    cells.add(&Cells { arrived: gaps.len() as u64, lost: link.lost, waited: link.waited as u128 });
    (link.backlog, link.span)
}

struct Link {
    backlog: Ticks,
    longest_wait: Ticks,
    /// Zero, hidden from LLVM, which would turn `max(0)` into a branch that cannot be predicted.
    empty: Ticks,
    span: Ticks,
    waited: Ticks,
    lost: u64,
}

impl Link {
    #[inline(always)]
    fn offer(&mut self, gap: Ticks, bins: &mut [u64]) {
        self.span += gap;
        let wait = select_unpredictable(self.backlog < gap, self.empty, self.backlog - gap);
        // The longest wait is a whole number of steps, so a wait within these bins is accepted.
        let even_bins = bins.len().min(EVEN_BINS);
        if let Some(count) = bins[..even_bins].get_mut(waits::steps(wait)) {
            *count += 1;
        } else if wait <= self.longest_wait {
            bins[waits::bin(wait)] += 1;
        } else {
            self.lost += 1;
            self.backlog = wait;
            return;
        }
        self.waited += wait;
        self.backlog = wait + CELL;
    }
}
