//! The FIFO buffer and its link. Their whole state is the backlog: the time until the link is free.

#[cfg(target_arch = "x86_64")]
mod avx512;

use std::hint::{black_box, select_unpredictable};

use super::arrivals::{Chunk, Spacing};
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
        let Self { longest_wait, backlog, .. } = *self;
        let reach = backlog + chunk.len() as Ticks * CELL;
        let bins = self.counts.waits.bins_up_to(longest_wait.min(reach));
        let (backlog, span) = match (&mut self.counts.classes[..], chunk.spacing, cpu.avx512()) {
            #[cfg(target_arch = "x86_64")]
            (classes, _, Some(avx512)) if avx512::pays(chunk, longest_wait, classes.len()) => {
                avx512::serve(avx512, cpu, chunk, backlog, longest_wait, classes, bins)
            }
            (classes, Spacing::Gaps(gaps), _) => {
                serve_one_class(gaps, |gap| gap, backlog, longest_wait, &mut classes[0], bins)
            }
            ([only], Spacing::Stamps { stamps, packing, start: mut now }, _) => {
                // Without class bits, one multiplication unpacks a stamp.
                let unit = packing.time_of(1);
                let gap_before = move |stamp| {
                    let time = stamp as Ticks * unit;
                    time - std::mem::replace(&mut now, time)
                };
                serve_one_class(stamps, gap_before, backlog, longest_wait, only, bins)
            }
            (classes, Spacing::Stamps { stamps, packing, start }, _) => {
                let cells =
                    stamps.iter().map(|&stamp| (packing.time_of(stamp), packing.class_of(stamp)));
                serve_classes(cells, start, backlog, longest_wait, classes, bins)
            }
        };
        self.backlog = (backlog - chunk.pause).max(0);
        self.counts.elapsed += (span + chunk.pause) as u128;
    }
}

/// Returns the backlog after the last cell, and the time until it arrived.
fn serve_classes(
    arrivals: impl Iterator<Item = (Ticks, u8)>,
    start: Ticks,
    mut backlog: Ticks,
    longest_wait: Ticks,
    classes: &mut [Cells],
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    // See `Link::empty`.
    let (mut now, empty) = (start, black_box(0));
    for (time, class) in arrivals {
        let gap = time - std::mem::replace(&mut now, time);
        let cells = &mut classes[usize::from(class)];
        cells.arrived += 1;
        backlog = select_unpredictable(backlog < gap, empty, backlog - gap);
        if backlog > longest_wait {
            cells.lost += 1;
        } else {
            cells.waited += backlog as u128;
            bins[waits::bin(backlog)] += 1;
            backlog += CELL;
        }
    }
    (backlog, now - start)
}

/// [`serve_classes`] with its totals in registers, and one test on the path that most cells take.
#[inline(never)]
fn serve_one_class<T: Copy>(
    arrivals: &[T],
    mut gap_before: impl FnMut(T) -> Ticks,
    backlog: Ticks,
    longest_wait: Ticks,
    cells: &mut Cells,
    bins: &mut [u64],
) -> (Ticks, Ticks) {
    let mut link = Link { backlog, longest_wait, empty: black_box(0), span: 0, waited: 0, lost: 0 };
    // Loads may wait for the histogram's stores, so as many gaps as fit in registers go first.
    let (groups, rest) = arrivals.as_chunks();
    for &[a, b, c, d, e, f] in groups {
        link.offer(gap_before(a), bins);
        link.offer(gap_before(b), bins);
        link.offer(gap_before(c), bins);
        link.offer(gap_before(d), bins);
        link.offer(gap_before(e), bins);
        link.offer(gap_before(f), bins);
    }
    for &arrival in rest {
        link.offer(gap_before(arrival), bins);
    }
    cells.add(&Cells {
        arrived: arrivals.len() as u64,
        lost: link.lost,
        waited: link.waited as u128,
    });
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu::Simd;
    use crate::models::atm_mux::arrivals::Packing;
    use crate::random::Seed;

    #[test]
    fn every_level_counts_what_the_plain_loop_does() {
        let mut rng = Seed(1).rng();
        for _ in 0..400 {
            let cells = [1, 17, 100, 300, 5000, 10_000_000][rng.below(6)];
            let (buffer, slotted) =
                (Buffer { cells, classes: [1, 1, 3, 9][rng.below(4)] }, rng.below(2) == 0);
            let packing = Packing::new(buffer.classes, slotted);
            let widest = [1, CELL, 2 * CELL, 3 * CELL, 1 << 45][rng.below(5)] as usize;
            let backlog = (buffer.longest_wait() + CELL - rng.below(90 << 20) as Ticks).max(0);
            let mut time = 5 * CELL;
            let stamps: Vec<_> = (0..rng.below(1025))
                .map(|_| {
                    time += rng.below(widest) as Ticks;
                    packing.stamper(rng.below(buffer.classes)).stamp(time)
                })
                .collect();
            let chunk = Chunk {
                spacing: Spacing::Stamps { stamps: &stamps, packing, start: 5 * CELL },
                pause: 0,
            };
            let gaps: Vec<_> = (0..chunk.len()).map(|index| chunk.cell(index).0).collect();

            let (mut plain, longest) = (Counts::new(buffer.classes), buffer.longest_wait());
            let arrivals =
                stamps.iter().map(|&stamp| (packing.time_of(stamp), packing.class_of(stamp)));
            let bins = plain.waits.bins_up_to(longest.min(backlog + chunk.len() as Ticks * CELL));
            let (left, span) =
                serve_classes(arrivals, 5 * CELL, backlog, longest, &mut plain.classes, bins);
            plain.elapsed = span as u128;

            let as_gaps =
                (buffer.classes == 1).then_some(Chunk { spacing: Spacing::Gaps(&gaps), pause: 0 });
            for simd in Simd::levels() {
                for chunk in as_gaps.into_iter().chain([chunk]) {
                    let mut queue = Queue::new(buffer, backlog);
                    queue.serve(chunk, Cpu::new(simd));
                    assert_eq!((queue.backlog, &queue.counts), (left, &plain), "{simd:?}");
                }
            }
        }
    }
}
