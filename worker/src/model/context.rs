//! What a running model is given, and how it stops.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::error::RunError;
use super::provenance::Stamp;
use crate::cpu::{Simd, peak_of};
use crate::parallel::lock;
use crate::random::Seed;

/// A model that holds less than this needs no memory worth planning for.
const NOTABLE_BYTES: u64 = 16 << 20;

/// How to run. Only `seed` changes the results of our own models.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The sweep's seed.
    pub seed: u64,
    /// Threads to use.
    pub threads: usize,
    /// The widest instructions to use.
    pub simd: Simd,
    /// Set this to stop promptly.
    pub stop: Arc<AtomicBool>,
    /// Stop at this time.
    pub deadline: Option<Instant>,
    /// The variables for a user's program, in place of this process's own.
    pub environment: Option<Vec<(OsString, OsString)>>,
    /// The folder under which its calls get their own; else that for temporary files.
    #[doc(hidden)]
    pub results: Option<PathBuf>,
}

impl Settings {
    /// Runs to the end, with the best instructions that the processor and `XSWEEP_SIMD` allow.
    pub fn new(seed: u64, threads: usize) -> Self {
        let threads = threads.max(1);
        Self {
            seed,
            threads,
            simd: Simd::detect(),
            stop: Arc::default(),
            deadline: None,
            environment: None,
            results: None,
        }
    }

    /// Whether the flag is set or the deadline has passed.
    pub fn should_stop(&self) -> bool {
        self.stop.load(Relaxed) || self.deadline.is_some_and(|end| Instant::now() >= end)
    }
}

/// What some replications cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// CPU time of all threads and children.
    pub cpu: Duration,
    /// Elapsed time.
    pub wall: Duration,
    /// The largest resident size of a child, or the most that a model held on its one thread; 0
    /// where that is unknown or small.
    pub peak_bytes: u64,
    /// Whether a child died as one does that outgrows its job's memory.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ran_out_of_memory: bool,
}

impl std::ops::AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        self.cpu += other.cpu;
        self.wall += other.wall;
        self.peak_bytes = self.peak_bytes.max(other.peak_bytes);
        self.ran_out_of_memory |= other.ran_out_of_memory;
    }
}

/// What one call of [`Simulation::run`](super::Simulation::run) may use.
#[derive(Debug)]
pub(crate) struct Context<'a> {
    settings: &'a Settings,
    stream: Seed,
    threads: usize,
    fraction_bits: AtomicU64,
    /// Where another process reads the same.
    echo: OnceLock<&'static AtomicU64>,
    first_checkpoint: OnceLock<(Instant, f64)>,
    child_nanos: AtomicU64,
    child_peak_bytes: AtomicU64,
    child_ran_out_of_memory: AtomicBool,
    files: Mutex<Vec<Stamp>>,
    counts: Mutex<Vec<(&'static str, u64)>>,
}

impl<'a> Context<'a> {
    /// For the point whose [stream](super::Point::stream) this is.
    pub(crate) fn new(identity: &str, settings: &'a Settings, threads: usize) -> Self {
        Self {
            settings,
            stream: Seed::of_point(settings.seed, identity),
            threads,
            fraction_bits: AtomicU64::new(0),
            echo: OnceLock::new(),
            first_checkpoint: OnceLock::new(),
            child_nanos: AtomicU64::new(0),
            child_peak_bytes: AtomicU64::new(0),
            child_ran_out_of_memory: AtomicBool::new(false),
            files: Mutex::default(),
            counts: Mutex::default(),
        }
    }

    /// The only source of randomness for a replication.
    pub(crate) fn seed(&self, replication: u64) -> Seed {
        self.stream.child(replication)
    }

    /// Threads for use inside one replication. Above 1, the current rayon pool has that many;
    /// at 1, rayon must not be used, as CPU time is then taken from this thread alone.
    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    /// The widest instructions to use, where the processor has them.
    pub(crate) fn simd(&self) -> Simd {
        self.settings.simd
    }

    /// Call every few milliseconds, from any thread, with the share of the current
    /// replication's time that has passed (0 if unknown). Costs about 30 ns.
    pub(crate) fn checkpoint(&self, fraction: f64) -> Result<(), RunError> {
        self.first_checkpoint.get_or_init(|| (Instant::now(), fraction));
        self.echo.get().copied().unwrap_or(&self.fraction_bits).store(fraction.to_bits(), Relaxed);
        if self.settings.should_stop() { Err(RunError::Stopped) } else { Ok(()) }
    }

    /// In a copy of this process, has checkpoints tell the original.
    pub(crate) fn echo_progress(&self, fraction_bits: &'static AtomicU64) {
        self.echo.get_or_init(|| fraction_bits);
    }

    pub(crate) fn environment(&self) -> Option<&[(OsString, OsString)]> {
        self.settings.environment.as_deref()
    }

    pub(crate) fn results(&self) -> Option<&Path> {
        self.settings.results.as_deref()
    }

    /// Charges a finished child process to these replications.
    pub(crate) fn charge_child(&self, cpu: Duration, peak_bytes: u64) {
        self.child_nanos.fetch_add(cpu.as_nanos() as u64, Relaxed);
        self.child_peak_bytes.fetch_max(peak_bytes, Relaxed);
    }

    /// Tells the planner that these replications need more memory than they had.
    pub(crate) fn note_out_of_memory(&self) {
        self.child_ran_out_of_memory.store(true, Relaxed);
    }

    /// Notes files that these replications depend on, beyond their point.
    pub(crate) fn note_files(&self, files: impl Iterator<Item = Stamp>) {
        lock(&self.files).extend(files);
    }

    pub(crate) fn take_files(&self) -> Vec<Stamp> {
        std::mem::take(&mut lock(&self.files))
    }

    /// Adds to a count of what the method did, which unlike a result may depend on threads.
    pub(crate) fn count(&self, name: &'static str, count: u64) {
        let mut counts = lock(&self.counts);
        match counts.iter_mut().find(|(known, _)| *known == name) {
            Some((_, total)) => *total += count,
            None => counts.push((name, count)),
        }
    }

    pub(crate) fn take_counts(&self) -> Vec<(&'static str, u64)> {
        std::mem::take(&mut lock(&self.counts))
    }

    /// The share given at the last checkpoint.
    pub(crate) fn fraction(&self) -> f64 {
        f64::from_bits(self.fraction_bits.load(Relaxed))
    }

    /// The share of a replication that `wall` covered, or 0 if unknown. The rest is judged by
    /// the pace since the first checkpoint, which leaves out the time of setting up.
    pub(crate) fn share_covered(&self, wall: Duration) -> f64 {
        let Some(&(since, first)) = self.first_checkpoint.get() else { return 0.0 };
        let last = self.fraction().min(1.0);
        let rest = since.elapsed().as_secs_f64() * (1.0 - last) / (last - first).max(0.0);
        let fraction = wall.as_secs_f64() / (wall.as_secs_f64() + rest);
        if fraction.is_finite() { fraction.clamp(0.0, 1.0) } else { 0.0 }
    }

    /// Runs `work` and measures it.
    pub(crate) fn measure<T>(&self, work: impl FnOnce() -> T) -> (T, Usage) {
        use rustix::time::{ClockId, clock_gettime};
        let clock = if self.threads > 1 { ClockId::ProcessCPUTime } else { ClockId::ThreadCPUTime };
        let cpu_now = || Duration::try_from(clock_gettime(clock)).unwrap_or_default();
        let (started, cpu_before) = (Instant::now(), cpu_now());
        let (outcome, held) = peak_of(work);
        let held = if self.threads == 1 && held >= NOTABLE_BYTES { held } else { 0 };
        let children = Duration::from_nanos(self.child_nanos.load(Relaxed));
        let usage = Usage {
            cpu: cpu_now().saturating_sub(cpu_before) + children,
            wall: started.elapsed(),
            peak_bytes: self.child_peak_bytes.load(Relaxed).max(held),
            ran_out_of_memory: self.child_ran_out_of_memory.load(Relaxed),
        };
        (outcome, usage)
    }
}
