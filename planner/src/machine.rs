//! What this process is given: cores, memory, signals and the time.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXCPU, SIGXFSZ};

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The cores that this process can run on.
pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The memory that programs could still have, where the system tells.
pub(crate) fn free_bytes() -> Option<f64> {
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = info.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

/// A flag that Ctrl-C and SIGTERM set, in place of ending the process.
pub(crate) fn stop_flag() -> Result<Arc<AtomicBool>> {
    for signal in [SIGINT, SIGTERM, SIGXCPU] {
        signal_hook::flag::register(signal, STOP.clone())?;
    }
    Ok(STOP.clone())
}

pub(crate) fn is_stopped() -> bool {
    STOP.load(Relaxed)
}

/// Makes a limit on file size an error that can be explained, like a full disk.
pub(crate) fn survive_file_size_limit() -> Result<()> {
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    Ok(())
}

/// Runs two things side by side. Rayon would start a thread for each core of a login node.
pub(crate) fn at_once<A, B: Send>(
    here: impl FnOnce() -> A,
    beside: impl FnOnce() -> B + Send,
) -> (A, B) {
    std::thread::scope(|scope| {
        let beside = scope.spawn(beside);
        (here(), beside.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Seconds since 1970.
pub(crate) fn unix_seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

pub(crate) fn now() -> f64 {
    unix_seconds(SystemTime::now())
}
