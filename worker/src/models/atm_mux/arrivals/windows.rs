//! Mixed traffic, cut into windows of equal length.
//!
//! A source's state carries over from one window to the next, so generation is shared out by
//! stream. Merging is then shared out by window.

use std::sync::{Mutex, OnceLock};

use super::pipelined::PipelinedStreams;
use super::stamp::{Packing, Stamp};
use crate::cpu::Cpu;
use crate::models::atm_mux::time::{CELL, LONGEST_PERIOD, Ticks};
use crate::parallel::{lock, map_each};
use crate::sort::KeySorter;

/// The longest window whose times fit in a stamp, with room to spare.
const LONGEST_WINDOW: Ticks = 1 << 56;
/// Cells in a window at the peak rate, and in all the windows that are held at once.
const PEAK_WINDOW_CELLS: f64 = (1 << 18) as f64;
const PEAK_ROUND_CELLS: f64 = (1 << 21) as f64;
/// Enough that passing the streams between cores is a small part of a step.
const WINDOWS_A_STEP: usize = 4;

/// One empty window stands for all those that a long silence covers.
pub(super) fn silent_length(quiet: Ticks, length: Ticks) -> Ticks {
    length * (quiet.min(LONGEST_PERIOD) / length).max(1)
}

/// Some sources, whose cells do not depend on the thread that asks for them.
pub(super) trait Stream: Send {
    /// Appends the cells of the next `length` ticks, each source's in order.
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>);

    /// A time that can be emitted without a cell or a random draw; `None` after the last cell.
    fn quiet_for(&self) -> Option<Ticks>;

    /// Whether the cells of all its sources together are sure to come in order.
    fn is_in_order(&self) -> bool {
        false
    }
}

/// Whether the cells of these streams need no sorting.
pub(super) fn are_in_order(streams: &[Box<dyn Stream + '_>]) -> bool {
    matches!(streams, [only] if only.is_in_order())
}

/// Room for sorting that is kept between windows, since fresh memory costs as much as the sort.
#[derive(Default)]
struct Spares {
    sorters: Vec<KeySorter>,
    merged: Vec<Vec<Stamp>>,
}

pub(in crate::models::atm_mux) struct Window<'a> {
    pub(in crate::models::atm_mux) length: Ticks,
    pub(in crate::models::atm_mux) packing: Packing,
    cpu: Cpu,
    /// The stamps of each stream that sent any.
    pieces: Vec<&'a [Stamp]>,
    merged: OnceLock<Vec<Stamp>>,
    /// None if the only piece is in order already.
    spares: Option<&'a Mutex<Spares>>,
}

impl<'a> Window<'a> {
    pub(super) fn in_order(length: Ticks, cells: &'a [Stamp], packing: Packing, cpu: Cpu) -> Self {
        Self { length, packing, cpu, pieces: vec![cells], merged: OnceLock::new(), spares: None }
    }

    /// All the cells in order of arrival.
    pub(super) fn merged(&self) -> &[Stamp] {
        let Some(spares) = self.spares else { return self.pieces[0] };
        self.merged.get_or_init(|| {
            let mut sorter = lock(spares).sorters.pop().unwrap_or_default();
            let mut merged = lock(spares).merged.pop().unwrap_or_default();
            sorter.sort(self.cpu, &self.pieces, self.packing.bound_of(self.length), &mut merged);
            lock(spares).sorters.push(sorter);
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
            lock(spares).merged.extend(self.merged.take());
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
    spares: Mutex<Spares>,
    packing: Packing,
    cpu: Cpu,
    is_in_order: bool,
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
        packing: Packing,
        cpu: Cpu,
    ) -> Self {
        let peak_cells = PEAK_WINDOW_CELLS.max(cells as f64);
        let slots = (cells as f64 / load).min(peak_cells / peak);
        let slots = (slots as Ticks).clamp(1, LONGEST_WINDOW / CELL);
        let feed = |stream| Feed { stream, stamps: Vec::new(), bounds: vec![0] };
        Self {
            is_in_order: are_in_order(&streams),
            feeds: streams.into_iter().map(feed).collect(),
            spares: Mutex::default(),
            packing,
            cpu,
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
            self.packing,
            self.cpu,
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
        let (packing, cpu) = (self.packing, self.cpu);
        let window = |(index, length)| {
            if self.is_in_order {
                return Window::in_order(length, self.feeds[0].piece(index), packing, cpu);
            }
            let pieces = self.feeds.iter().map(|feed| feed.piece(index));
            let pieces = pieces.filter(|piece| !piece.is_empty()).collect();
            Window {
                length,
                packing,
                cpu,
                pieces,
                merged: OnceLock::new(),
                spares: Some(&self.spares),
            }
        };
        lengths.into_iter().enumerate().map(window).collect()
    }
}
