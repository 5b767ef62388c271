//! Mixed traffic for a pipeline: a thread generates and merges a few windows at a time, and passes
//! each stream on to the next step.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::slice::Slice;
use super::stamp::{Packing, Stamp};
use super::windows::{Stream, Window, are_in_order, silent_length};
use crate::cpu::Cpu;
use crate::models::atm_mux::time::Ticks;
use crate::parallel::{Step, UsedInOrder};
use crate::sort::KeySorter;

/// The streams of one replication, shared by all steps.
pub(in crate::models::atm_mux) struct PipelinedStreams<'a> {
    streams: Vec<UsedInOrder<Box<dyn Stream + 'a>>>,
    length: Ticks,
    windows: usize,
    packing: Packing,
    cpu: Cpu,
    is_in_order: bool,
    /// Whether the latest step had no cell. Only a hint, so it may be late.
    silent: AtomicBool,
}

/// The windows of one step.
#[derive(Default)]
pub(in crate::models::atm_mux) struct StepWindows {
    windows: Vec<(Ticks, Vec<Stamp>)>,
    sorter: KeySorter,
    merged: Vec<Stamp>,
}

impl<'a> PipelinedStreams<'a> {
    pub(super) fn new(
        streams: Vec<Box<dyn Stream + 'a>>,
        length: Ticks,
        windows: usize,
        packing: Packing,
        cpu: Cpu,
    ) -> Self {
        let is_in_order = are_in_order(&streams);
        let streams = streams.into_iter().map(UsedInOrder::new).collect();
        Self { streams, length, windows, packing, cpu, is_in_order, silent: AtomicBool::new(false) }
    }

    /// None once every source has sent its last cell.
    pub(in crate::models::atm_mux) fn slices<'s>(
        &self,
        product: &'s StepWindows,
    ) -> Vec<Slice<'s>> {
        let window = |(length, cells): &'s (_, Vec<_>)| {
            Window::in_order(*length, cells, self.packing, self.cpu)
        };
        product.windows.iter().map(window).map(Slice::Window).collect()
    }

    pub(in crate::models::atm_mux) fn produce(
        &self,
        step: Step<'_>,
        product: &mut StepWindows,
    ) -> Option<()> {
        let StepWindows { windows, sorter, merged } = product;
        windows.resize_with(self.windows, Default::default);
        for (length, cells) in windows.iter_mut() {
            *length = self.length;
            cells.clear();
        }
        if self.silent.load(Relaxed) {
            let quiet = self.streams.iter().map(|stream| Some(step.wait_for(stream)?.quiet_for()));
            match quiet.collect::<Option<Vec<_>>>()?.into_iter().flatten().min() {
                Some(quiet) => windows[0].0 = silent_length(quiet, self.length),
                None => windows.clear(),
            }
        }
        for shared in &self.streams {
            let mut stream = step.wait_for(shared)?;
            windows.iter_mut().for_each(|(length, cells)| stream.emit(*length, cells));
            drop(stream);
            step.pass_on(shared);
        }
        self.silent.store(windows.iter().all(|(_, cells)| cells.is_empty()), Relaxed);
        if !self.is_in_order {
            for (length, cells) in windows {
                sorter.sort(self.cpu, &[cells], self.packing.bound_of(*length), merged);
                std::mem::swap(cells, merged);
            }
        }
        Some(())
    }
}
