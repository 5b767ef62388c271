//! Mixed traffic for a pipeline: a thread generates and merges a few windows at a time, and passes
//! each stream on to the next step.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::slice::Slice;
use super::windows::{Stamp, Stream, Window, bound_of, silent_length};
use crate::models::atm_mux::time::Ticks;
use crate::parallel::{Step, UsedInOrder};
use crate::sort::radix_sort;

/// The streams of one replication, shared by all steps.
pub(in crate::models::atm_mux) struct PipelinedStreams<'a> {
    streams: Vec<UsedInOrder<Box<dyn Stream + 'a>>>,
    length: Ticks,
    windows: usize,
    /// Whether the latest step had no cell. Only a hint, so it may be late.
    silent: AtomicBool,
}

/// The windows of one step.
#[derive(Default)]
pub(in crate::models::atm_mux) struct StepWindows {
    windows: Vec<(Ticks, Vec<Stamp>)>,
    spares: [Vec<Stamp>; 2],
}

impl StepWindows {
    /// None once every source has sent its last cell.
    pub(in crate::models::atm_mux) fn slices(&self) -> Vec<Slice<'_>> {
        let windows = self.windows.iter().map(|(length, cells)| Window::in_order(*length, cells));
        windows.map(Slice::Window).collect()
    }
}

impl<'a> PipelinedStreams<'a> {
    pub(super) fn new(streams: Vec<Box<dyn Stream + 'a>>, length: Ticks, windows: usize) -> Self {
        let streams = streams.into_iter().map(UsedInOrder::new).collect();
        Self { streams, length, windows, silent: AtomicBool::new(false) }
    }

    pub(in crate::models::atm_mux) fn produce(
        &self,
        step: Step<'_>,
        product: &mut StepWindows,
    ) -> Option<()> {
        let StepWindows { windows, spares: [scratch, merged] } = product;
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
        for (length, cells) in windows {
            radix_sort(&[cells], |&stamp| stamp, bound_of(*length), scratch, merged);
            std::mem::swap(cells, merged);
        }
        Some(())
    }
}
