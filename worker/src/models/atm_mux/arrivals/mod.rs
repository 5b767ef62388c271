//! The arrivals of a replication, as a row of time slices that can be read on any thread.
//!
//! Where the slices fall depends only on the parameters and the seed, so every engine sees the
//! same cells at any thread count.

mod markov;
mod pipelined;
mod playback;
mod renewal;
mod slice;
mod windows;

use self::markov::{Chain, MarkovStream, Walk};
pub(super) use self::pipelined::{PipelinedStreams, StepWindows};
use self::playback::Playback;
use self::renewal::RenewalStream;
use self::slice::{CHUNK_CELLS, Tour};
pub(super) use self::slice::{Chunk, Reader, Slice};
pub(super) use self::windows::{MOST_CLASSES, Stamp, Window, class_of, time_of};
use self::windows::{Stamper, Stream, Windows};
use super::sources::{Class, Kind, Sources, Start};
use crate::cpu::Simd;
use crate::random::Seed;

/// Streams that a class of sources is dealt into, which bounds the threads that generate it.
const STREAMS_IN_A_CLASS: u64 = 24;
/// Cells in a window, chosen so that sorting stays in the second-level cache.
const WINDOW_CELLS: u64 = 1 << 14;
/// Windows grow with the buffer up to this, to hold a repair or a batch of the prefix engine.
const LARGE_WINDOW_CELLS: u64 = 1 << 16;

/// The sources, with the tables that all replications share.
pub(super) struct Arrivals<'a> {
    sources: &'a Sources,
    /// For each class, its chain if it can be generated as one stream.
    chains: Vec<Option<Chain>>,
    slice_cells: u64,
    window_cells: u64,
}

impl<'a> Arrivals<'a> {
    /// Arrivals in slices of about `slice_cells` cells or fewer.
    pub(super) fn new(sources: &'a Sources, slice_cells: u64, buffer: u64) -> Self {
        let chain = |class: &Class| match &class.kind {
            Kind::OnOff(source)
                if source.periods().all(|period| period.mean <= markov::LONGEST_MEAN) =>
            {
                Some(Chain::new(class.count, source.rates()?))
            }
            _ => None,
        };
        let chains = sources.classes.iter().map(chain).collect();
        // Each window visits every source, which must stay a small part of its cost.
        let visits: u64 = sources.classes.iter().map(|class| class.count).sum();
        let window_cells = (16 * buffer).clamp(WINDOW_CELLS, LARGE_WINDOW_CELLS).max(4 * visits);
        Self { sources, chains, slice_cells, window_cells: window_cells.min(slice_cells) }
    }

    pub(super) fn path(&self, seed: Seed, simd: Simd) -> Path<'_> {
        let Sources { classes, start, slotted } = self.sources;
        if let ([Some(chain)], false) = (&self.chains[..], slotted) {
            let level = chain.first_level(*start, seed.child(0));
            let first = Tour { chain, level, cells: self.slice_cells, seed: seed.child(1), simd };
            return Path(Cutting::Tours { first, made: 0 });
        }
        let streams = (0..classes.len())
            .flat_map(|class| self.streams(class, seed.child(class as u64), simd));
        let (load, peak) = (self.sources.load(), self.sources.peak_rate());
        let windows = Windows::new(streams.collect(), self.window_cells, load, peak);
        Path(Cutting::Windows(windows))
    }

    fn streams(&self, index: usize, seed: Seed, simd: Simd) -> Vec<Box<dyn Stream + '_>> {
        let (class, start) = (&self.sources.classes[index], self.sources.start);
        let stamper = Stamper::new(index, self.sources.slotted);
        if let Some(chain) = &self.chains[index] {
            let walk =
                Walk::new(chain, chain.first_level(start, seed.child(0)), seed.child(1), simd);
            return vec![Box::new(MarkovStream::new(walk, stamper))];
        }
        let streams = match class.kind {
            Kind::OnOff(_) => class.count.min(STREAMS_IN_A_CLASS),
            _ => class.count,
        };
        let mut phases = seed.child(streams).rng();
        let stream = |stream: u64| -> Box<dyn Stream + '_> {
            let seed = seed.child(stream);
            let aligned = start == Start::Together || class.plays_from_beginning(start);
            let phase = if aligned { 0.0 } else { 1.0 - phases.uniform() };
            match &class.kind {
                Kind::OnOff(source) => {
                    let count = (class.count + stream) / streams;
                    Box::new(RenewalStream::new(source, count, start, stamper, seed, simd))
                }
                Kind::SelfSimilar { traffic, .. } => {
                    Box::new(Playback::self_similar(*traffic, phase, seed, stamper))
                }
                Kind::Recorded(recording) => {
                    Box::new(Playback::recorded(recording, phase, stamper))
                }
            }
        };
        (0..streams).map(stream).collect()
    }
}

/// The slices of one replication, in order.
pub(super) struct Path<'a>(Cutting<'a>);

enum Cutting<'a> {
    Tours { first: Tour<'a>, made: u64 },
    Windows(Windows<'a>),
}

impl<'a> Path<'a> {
    /// The whole path for a pipeline, unless its slices need nothing from each other.
    pub(super) fn into_pipelined(self, threads: usize) -> Result<PipelinedStreams<'a>, Self> {
        match self.0 {
            Cutting::Windows(windows) => Ok(windows.into_pipelined(threads)),
            Cutting::Tours { .. } => Err(self),
        }
    }

    /// At most `count` more slices; none once every source has sent its last cell.
    pub(super) fn next(&mut self, count: usize, threads: usize) -> Vec<Slice<'_>> {
        match &mut self.0 {
            Cutting::Windows(windows) => {
                windows.next(count, threads).into_iter().map(Slice::Window).collect()
            }
            Cutting::Tours { first, made } => {
                let tour = |index| {
                    let level = if index == 0 { first.level } else { first.chain.home() };
                    Slice::Tour(Tour { level, seed: first.seed.child(index), ..*first })
                };
                let indexes = *made..*made + count as u64;
                *made = indexes.end;
                indexes.map(tour).collect()
            }
        }
    }
}
