//! Running a simulation in a copy of this process, so that a scheduler's crash or hang ends only that.
//!
//! A slot takes less time than a message between processes would, so the whole simulation moves.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize};
use std::sync::{Once, OnceLock};
use std::time::Duration;

use memmap2::MmapOptions;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::model::{Context, RunError};

/// Where the copy, and Python, write their result or what went wrong.
const REPORT_FILE: c_int = 3;
const MOST_FRAMES: usize = 24;
const LONGEST_NAP: Duration = Duration::from_millis(10);
/// For a hung scheduler to write where it is.
const LAST_WORDS: Duration = Duration::from_secs(2);
const CRASHES: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGABRT, libc::SIGTRAP];

/// What the copy shows of itself, in memory that both processes have. All zeros at first.
#[derive(Debug)]
pub(super) struct Pulse {
    /// One more than the slot being scheduled; 0 while the scheduler starts.
    slot: AtomicU64,
    /// Odd while the user's code runs.
    calls: AtomicU64,
    fraction_bits: AtomicU64,
    has_result: AtomicBool,
    /// The process that runs the user's code, if that is another.
    pub(super) helper: AtomicI32,
    /// Where the user's library is loaded, and the offsets in it of a crash's frames.
    pub(super) library: AtomicUsize,
    frames: [AtomicUsize; MOST_FRAMES],
}

/// Set only in the copy.
static PULSE: OnceLock<&'static Pulse> = OnceLock::new();

pub(super) fn pulse() -> &'static Pulse {
    PULSE.get().expect("a user's scheduler runs only in isolation")
}

impl Pulse {
    /// Runs the user's code, in a slot or else to start or stop it.
    #[inline(always)]
    pub(super) fn watch<T>(&self, slot: Option<u64>, call: impl FnOnce() -> T) -> T {
        let calls = self.calls.load(Relaxed);
        slot.inspect(|slot| self.slot.store(slot + 1, Relaxed));
        self.calls.store(calls + 1, Relaxed);
        let outcome = call();
        self.calls.store(calls + 2, Relaxed);
        outcome
    }

    pub(super) fn begin_replication(&self) {
        self.slot.store(0, Relaxed);
    }
}

/// Ends the copy, with a sentence about the scheduler unless Python has written one.
pub(super) fn fail(message: impl AsRef<[u8]>) -> ! {
    // SAFETY: the copy has this file open, and ends here.
    let mut report = unsafe { File::from_raw_fd(REPORT_FILE) };
    if report.stream_position().is_ok_and(|written| written == 0) {
        let _ = report.write_all(message.as_ref());
    }
    // SAFETY: only the user's code has used C's streams, and nothing of the original may be dropped.
    unsafe {
        libc::fflush(std::ptr::null_mut());
        libc::_exit(1)
    }
}

/// How a copy ended without a result.
#[derive(Debug)]
pub(super) struct Mishap {
    pub(super) slot: Option<u64>,
    pub(super) what: String,
    /// Offsets in the user's library, innermost first.
    pub(super) frames: Vec<usize>,
}

/// The base of the library that an address lies in.
pub(super) fn library_of(address: *const c_void) -> usize {
    // SAFETY: the structure is plain data, which `dladdr` only fills in.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(address, &raw mut found);
        found.dli_fbase.addr()
    }
}

fn backtrace() -> [*mut c_void; MOST_FRAMES] {
    let mut frames = [std::ptr::null_mut(); MOST_FRAMES];
    #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
    // SAFETY: there is room for so many frames.
    unsafe {
        libc::backtrace(frames.as_mut_ptr(), MOST_FRAMES as c_int)
    };
    frames
}

extern "C" fn note_crash(signal: c_int) {
    // After this handler's frames comes the place itself, and then addresses just past each call.
    const OF_HANDLER: usize = 2;
    let (pulse, all) = (pulse(), backtrace());
    let (base, mut noted) = (pulse.library.load(Relaxed), pulse.frames.iter());
    for (at, frame) in
        all.into_iter().enumerate().filter(|(_, frame)| base != 0 && library_of(*frame) == base)
    {
        noted.next().inspect(|place| {
            place.store(frame.addr() - base - usize::from(at > OF_HANDLER), Relaxed)
        });
    }
    // SAFETY: the signal's default action is back, and ends the process.
    unsafe { libc::raise(signal) };
}

fn run_copy<T: Serialize>(
    pulse: &'static Pulse,
    report: &File,
    cx: &Context<'_>,
    work: impl FnOnce() -> Result<T, RunError>,
) -> ! {
    // SAFETY: these calls change only this process, whose other threads and their files are gone.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        // Neither a core file of the whole planner, nor the scheduler's prints among the results.
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        libc::dup2(2, 1);
        libc::dup2(report.as_raw_fd(), REPORT_FILE);
        libc::fcntl(REPORT_FILE, libc::F_SETFD, 0);
        // Other threads wait for their pipes to close.
        if libc::syscall(libc::SYS_close_range, REPORT_FILE + 1, u32::MAX, 0) != 0 {
            (REPORT_FILE + 1..4096).for_each(|file| _ = libc::close(file));
        }
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = note_crash as *const () as usize;
        action.sa_flags = libc::SA_ONSTACK | libc::SA_RESETHAND | libc::SA_NODEFER;
        CRASHES.iter().for_each(|signal| {
            _ = libc::sigaction(*signal, &raw const action, std::ptr::null_mut())
        });
    }
    PULSE.get_or_init(|| pulse);
    cx.echo_progress(&pulse.fraction_bits);
    let outcome = catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| fail("xsweep failed beside it; does it write out of bounds?"));
    let outcome = outcome
        .map_err(|error| Some(error.to_string()).filter(|_| !matches!(error, RunError::Stopped)));
    pulse.has_result.store(true, Relaxed);
    fail(serde_json::to_vec(&outcome).unwrap_or_default())
}

/// Waits for the copy, and ends it if `cx` says stop or one call outlasts `patience`. Gives its
/// status, and whether it hung.
fn supervise(
    copy: libc::pid_t,
    pulse: &Pulse,
    patience: Duration,
    cx: &Context<'_>,
) -> Result<(c_int, bool), RunError> {
    // SAFETY: the copy has not been reaped, and its helper dies with it.
    let signal = |process, signal| unsafe { libc::kill(process, signal) };
    // Naps are added up in place of reading a clock, so that a suspended job has not hung.
    let (mut nap, mut stuck, mut calls, mut is_stopped) =
        (Duration::from_micros(50), Duration::ZERO, 0, false);
    loop {
        // SAFETY: both are plain data, which `wait4` only fills in.
        let (ended, status, usage) = unsafe {
            let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
            (libc::wait4(copy, &raw mut status, libc::WNOHANG, &raw mut usage), status, usage)
        };
        if ended != 0 {
            let time =
                |time: libc::timeval| Duration::new(time.tv_sec as u64, 1000 * time.tv_usec as u32);
            cx.charge_child(
                time(usage.ru_utime) + time(usage.ru_stime),
                1024 * usage.ru_maxrss as u64,
            );
            return if is_stopped {
                Err(RunError::Stopped)
            } else {
                Ok((status, stuck > patience))
            };
        }
        std::thread::sleep(nap);
        let (now, had_hung) = (pulse.calls.load(Relaxed), stuck > patience);
        stuck =
            if had_hung || (now % 2 == 1 && now == calls) { stuck + nap } else { Duration::ZERO };
        (calls, nap) = (now, LONGEST_NAP.min(nap + nap / 8));
        is_stopped |= cx.checkpoint(f64::from_bits(pulse.fraction_bits.load(Relaxed))).is_err();
        if is_stopped || stuck > patience + LAST_WORDS {
            signal(copy, libc::SIGKILL);
        } else if stuck > patience && !had_hung {
            signal(
                Some(pulse.helper.load(Relaxed)).filter(|helper| *helper > 0).unwrap_or(copy),
                libc::SIGABRT,
            );
        }
    }
}

pub(super) fn isolated<T: Serialize + DeserializeOwned>(
    patience: Duration,
    cx: &Context<'_>,
    work: impl FnOnce() -> Result<T, RunError>,
) -> Result<Result<T, Mishap>, RunError> {
    let refuse =
        |error| RunError::Failed(format!("cannot start a process for the scheduler: {error}"));
    let (mut report, page) =
        (scratch_file(0).map_err(refuse)?, scratch_file(size_of::<Pulse>()).map_err(refuse)?);
    let page = MmapOptions::new().map_raw(&page).map_err(refuse)?;
    // SAFETY: the page is aligned, zeros are a pulse, and the copy never unmaps it.
    let pulse: &'static Pulse = unsafe { &*page.as_ptr().cast() };
    // The first call loads a library, which a signal handler could not.
    static LOADED: Once = Once::new();
    LOADED.call_once(|| _ = std::hint::black_box(backtrace()));
    // SAFETY: the copy takes no lock that another thread may hold, but the C library's, which that resets.
    let (status, has_hung) = match unsafe { libc::fork() } {
        0 => run_copy(pulse, &report, cx, work),
        ..0 => return Err(refuse(std::io::Error::last_os_error())),
        copy => supervise(copy, pulse, patience, cx)?,
    };
    let mut text = Vec::new();
    report.rewind().and_then(|()| report.read_to_end(&mut text)).map_err(refuse)?;
    if pulse.has_result.load(Relaxed) && libc::WIFEXITED(status) {
        let outcome: Result<T, Option<String>> =
            serde_json::from_slice(&text).map_err(RunError::unreadable)?;
        return outcome
            .map(Ok)
            .map_err(|message| message.map_or(RunError::Stopped, RunError::Failed));
    }
    let text = String::from_utf8_lossy(&text);
    // Python's handler of signals also lists the frames of our own script, and its extensions.
    let is_the_users = |line: &&str| {
        !["File \"<string>\"", "Extension modules", "Fatal Python error: Aborted"]
            .iter()
            .any(|ours| line.contains(ours))
    };
    let lines: Vec<_> = text.lines().filter(is_the_users).filter(|line| !line.is_empty()).collect();
    let cause = match libc::WTERMSIG(status) {
        _ if has_hung => Some(format!(
            "it hung: one call took over {} s; if it needs that, raise `slot_timeout`",
            patience.as_secs_f64()
        )),
        _ if !lines.is_empty() => {
            (lines.len() > 1).then(|| "it raised an exception or crashed".to_owned())
        }
        _ if libc::WIFEXITED(status) => {
            Some(format!("it called exit({})", libc::WEXITSTATUS(status)))
        }
        signal => {
            if signal == libc::SIGKILL {
                cx.note_out_of_memory();
            }
            Some(format!(
                "it crashed with {}",
                signal_hook::low_level::signal_name(signal).unwrap_or("a signal")
            ))
        }
    };
    Ok(Err(Mishap {
        slot: pulse.slot.load(Relaxed).checked_sub(1),
        what: cause.as_deref().into_iter().chain(lines).collect::<Vec<_>>().join("\n"),
        frames: pulse
            .frames
            .iter()
            .map(|frame| frame.load(Relaxed))
            .filter(|frame| *frame > 0)
            .collect(),
    }))
}

/// A nameless file of zeros, in memory if possible.
pub(super) fn scratch_file(bytes: usize) -> std::io::Result<File> {
    let file = rustix::fs::memfd_create("xsweep", rustix::fs::MemfdFlags::CLOEXEC).map(File::from);
    let file = file.or_else(|_| tempfile::tempfile())?;
    file.set_len(bytes as u64).map(|()| file)
}
