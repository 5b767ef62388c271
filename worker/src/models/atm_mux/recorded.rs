//! Recorded traces as sources.

use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::input::InputError;
use crate::parallel::lock;
use crate::traffic::{Batch, Recording};

/// Older recordings are forgotten once those kept have this many rows (about 100 MB).
const MOST_KEPT_BATCHES: usize = 4_000_000;

/// Every point of a sweep is checked several times, and should not read a long trace each time.
static KEPT: Mutex<Vec<Arc<Recorded>>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(super) struct Recorded {
    pub(super) recording: Recording,
    /// The most cells that it sends in one cell time for any length of time.
    pub(super) peak_rate: f64,
    /// The hash of its file, and the cell rate that its seconds were converted at.
    origin: (String, f64),
}

impl Recorded {
    pub(super) fn open(path: &Path, digest: &str, cell_rate: f64) -> Result<Arc<Self>, InputError> {
        let origin = (digest.to_owned(), cell_rate);
        let mut kept = lock(&KEPT);
        if let Some(recorded) = kept.iter().find(|recorded| recorded.origin == origin) {
            return Ok(recorded.clone());
        }
        let recording = Recording::load(path, cell_rate)?;
        let rate =
            |batch: &Batch| batch.cells as f64 / (batch.spacing * batch.cells as f64).max(1.0);
        let peak_rate = recording.batches().iter().map(rate).fold(1.0, f64::max);
        let mut recorded = Self { recording, peak_rate, origin };
        recorded.peak_rate = peak_rate.max(recorded.load());
        while kept.iter().map(|old| old.recording.batches().len()).sum::<usize>()
            > MOST_KEPT_BATCHES
        {
            kept.remove(0);
        }
        let recorded = Arc::new(recorded);
        kept.push(recorded.clone());
        Ok(recorded)
    }

    /// The cell times after which it starts again.
    pub(super) fn lap(&self) -> f64 {
        self.recording.duration().max(1.0)
    }

    pub(super) fn load(&self) -> f64 {
        self.recording.cells() as f64 / self.lap()
    }
}
