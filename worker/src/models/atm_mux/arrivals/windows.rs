//! Mixed traffic, cut into windows of equal length.
//!
//! A source's state carries over from one window to the next, so generation is shared out by
//! stream. Merging is then shared out by window.

use std::sync::{Mutex, OnceLock};

use super::pipelined::PipelinedStreams;
use crate::models::atm_mux::time::{CELL, LONGEST_PERIOD, Ticks};
use crate::parallel::{lock, map_each};
use crate::sort::radix_sort;

/// A cell's time in its window above its class, so that rising order breaks ties by source.
pub(in crate::models::atm_mux) type Stamp = u64;

const CLASS_BITS: u32 = 6;
pub(in crate::models::atm_mux) const MOST_CLASSES: usize = 1 << CLASS_BITS;

/// The longest window whose times fit in a stamp, with room to spare.
const LONGEST_WINDOW: Ticks = 1 << 56;
/// Cells in a window at the peak rate, and in all the windows that are held at once.
const PEAK_WINDOW_CELLS: f64 = (1 << 18) as f64;
const PEAK_ROUND_CELLS: f64 = (1 << 21) as f64;
/// Enough that passing the streams between cores is a small part of a step.
const WINDOWS_A_STEP: usize = 4;

pub(in crate::models::atm_mux) fn time_of(stamp: Stamp) -> Ticks {
    (stamp >> CLASS_BITS) as Ticks
}

pub(in crate::models::atm_mux) fn class_of(stamp: Stamp) -> u8 {
    (stamp % MOST_CLASSES as Stamp) as u8
}

/// Above every stamp of a window of this length.
pub(super) fn bound_of(length: Ticks) -> Stamp {
    (length as Stamp) << CLASS_BITS
}

/// One empty window stands for all those that a long silence covers.
pub(super) fn silent_length(quiet: Ticks, length: Ticks) -> Ticks {
    length * (quiet.min(LONGEST_PERIOD) / length).max(1)
}

/// Makes the stamps of one class.
#[derive(Clone, Copy)]
pub(super) struct Stamper {
    class: Stamp,
    /// Clears the part of a slot, in slotted time.
    mask: Ticks,
}

impl Stamper {
    pub(super) fn new(class: usize, slotted: bool) -> Self {
        Self { class: class as Stamp, mask: if slotted { -CELL } else { -1 } }
    }

    #[inline]
    pub(super) fn stamp(self, time: Ticks) -> Stamp {
        ((time & self.mask) as Stamp) << CLASS_BITS | self.class
    }
}

/// Some sources, whose cells do not depend on the thread that asks for them.
pub(super) trait Stream: Send {
    /// Appends the cells of the next `length` ticks, each source's in order.
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>);

    /// A time that can be emitted without a cell or a random draw; `None` after the last cell.
    fn quiet_for(&self) -> Option<Ticks>;
}

/// Buffers for sorting that are kept between windows, since fresh memory costs as much as the sort.
type Spares = Mutex<Vec<Vec<Stamp>>>;

pub(in crate::models::atm_mux) struct Window<'a> {
    pub(in crate::models::atm_mux) length: Ticks,
    /// The stamps of each stream that sent any.
    pieces: Vec<&'a [Stamp]>,
    merged: OnceLock<Vec<Stamp>>,
    /// None if the only piece is in order already.
    spares: Option<&'a Spares>,
}

impl<'a> Window<'a> {
    pub(super) fn in_order(length: Ticks, cells: &'a [Stamp]) -> Self {
        Self { length, pieces: vec![cells], merged: OnceLock::new(), spares: None }
    }

    /// All the cells in order of arrival.
    pub(super) fn merged(&self) -> &[Stamp] {
        let Some(spares) = self.spares else { return self.pieces[0] };
        self.merged.get_or_init(|| {
            let spare = || lock(spares).pop().unwrap_or_default();
            let (mut merged, mut scratch) = (spare(), spare());
            radix_sort(
                &self.pieces,
                |&stamp| stamp,
                bound_of(self.length),
                &mut scratch,
                &mut merged,
            );
            lock(spares).push(scratch);
            merged
        })
    }

    /// The cells as they were generated: ordered lists, at most one for each source.
    pub(in crate::models::atm_mux) fn unmerged(&self) -> Vec<&[Stamp]> {
        self.pieces.iter().flat_map(|piece| piece.chunk_by(|first, next| first <= next)).collect()
    }
}

impl Drop for Window<'_> {
    fn drop(&mut self) {
        if let Some(spares) = self.spares {
            lock(spares).extend(self.merged.take());
        }
    }
}

/// A stream, and what it sent in the latest windows. No two feeds share a cache line.
#[repr(align(128))]
struct Feed<'a> {
    stream: Box<dyn Stream + 'a>,
    stamps: Vec<Stamp>,
    /// Where each window's stamps begin, and where the last one's end.
    bounds: Vec<usize>,
}

impl Feed<'_> {
    fn fill(&mut self, lengths: &[Ticks]) {
        // Room that a past burst needed is given back.
        let usual = 4 * self.stamps.len().max(1024);
        self.stamps.clear();
        self.stamps.shrink_to(usual);
        self.bounds.truncate(1);
        for &length in lengths {
            self.stream.emit(length, &mut self.stamps);
            self.bounds.push(self.stamps.len());
        }
    }

    fn piece(&self, window: usize) -> &[Stamp] {
        &self.stamps[self.bounds[window]..self.bounds[window + 1]]
    }
}

pub(super) struct Windows<'a> {
    feeds: Vec<Feed<'a>>,
    spares: Spares,
    length: Ticks,
    most_at_once: usize,
}

impl<'a> Windows<'a> {
    /// Windows of about `cells` cells, or fewer if a burst would make them too large.
    pub(super) fn new(
        streams: Vec<Box<dyn Stream + 'a>>,
        cells: u64,
        load: f64,
        peak: f64,
    ) -> Self {
        let peak_cells = PEAK_WINDOW_CELLS.max(cells as f64);
        let slots = (cells as f64 / load).min(peak_cells / peak);
        let slots = (slots as Ticks).clamp(1, LONGEST_WINDOW / CELL);
        let feed = |stream| Feed { stream, stamps: Vec::new(), bounds: vec![0] };
        Self {
            feeds: streams.into_iter().map(feed).collect(),
            spares: Spares::default(),
            length: slots * CELL,
            most_at_once: ((PEAK_ROUND_CELLS / (peak * slots as f64)) as usize).max(1),
        }
    }

    /// The same windows, for a pipeline on `threads`.
    pub(super) fn into_pipelined(self, threads: usize) -> PipelinedStreams<'a> {
        let windows = (self.most_at_once / (2 * threads)).clamp(1, WINDOWS_A_STEP);
        PipelinedStreams::new(
            self.feeds.into_iter().map(|feed| feed.stream).collect(),
            self.length,
            windows,
        )
    }

    /// At most `count` more windows, made on `threads` if more than one is asked for. None come
    /// once every source has sent its last cell.
    pub(super) fn next(&mut self, count: usize, threads: usize) -> Vec<Window<'_>> {
        let mut lengths = vec![self.length; count.min(self.most_at_once)];
        if self.feeds.iter().all(|feed| feed.stamps.is_empty()) {
            let Some(quiet) = self.feeds.iter().filter_map(|feed| feed.stream.quiet_for()).min()
            else {
                return Vec::new();
            };
            lengths[0] = silent_length(quiet, self.length);
        }
        map_each(if count == 1 { 1 } else { threads }, &mut self.feeds, |feed| feed.fill(&lengths));
        let window = |(index, length)| {
            let pieces = self.feeds.iter().map(|feed| feed.piece(index));
            let pieces = pieces.filter(|piece| !piece.is_empty()).collect();
            Window { length, pieces, merged: OnceLock::new(), spares: Some(&self.spares) }
        };
        lengths.into_iter().enumerate().map(window).collect()
    }
}
