//! What this process is given: cores, memory, signals and the time.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use rustix::process::{Resource, getrlimit};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR2, SIGXCPU, SIGXFSZ};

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

/// The cores of the whole node, whichever of them this process may use.
pub(crate) fn all_cores() -> usize {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    info.lines().filter(|line| line.starts_with("processor")).count().max(cores())
}

/// The bytes that a control group or a resource limit holds this process to.
pub(crate) fn memory_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let files = groups.lines().filter_map(|line| line.split_once(":/")).flat_map(|(_, group)| {
        let layouts =
            [("/sys/fs/cgroup", "memory.max"), ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")];
        Path::new(group).ancestors().flat_map(move |group| {
            layouts.map(|(root, file)| Path::new(root).join(group).join(file))
        })
    });
    let of_groups =
        files.filter_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok());
    let of_process = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    // An unlimited group of version 1 shows the largest number that it can.
    of_groups.chain(of_process.into_iter().flatten()).min().filter(|bytes| *bytes < 1 << 60)
}

/// A flag that Ctrl-C and SIGTERM set, in place of ending the process.
pub(crate) fn stop_flag() -> Result<Arc<AtomicBool>> {
    // SIGUSR2 is how LSF tells of the end of a walltime.
    for signal in [SIGINT, SIGTERM, SIGXCPU, SIGUSR2] {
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
