//! A small process between the worker and each call of the user's program.
//!
//! A worker that is killed cannot end its children, so somebody else must. The supervisor is this
//! same executable in a process group of its own. Its standard input is a socket that only the
//! worker holds, and so closes however the worker ends. On Linux it adopts orphans, which finds
//! even those descendants that leave their group or session.
//!
//! It also makes the measurements true: the kernel counts the memory of whoever starts a program
//! into that program's peak, and a worker can be large.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{self, Pid, Signal, WaitOptions};
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

/// The name by which a process knows that it is a supervisor. `killall xsweep` must not match it.
const NAME: &str = "call-supervisor";

/// How long a program has between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_millis(500);

static CAN_SUPERVISE: AtomicBool = AtomicBool::new(false);

/// What a supervisor tells the worker before it ends.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) end: End,
    /// A signal came from outside, so the whole job may be ending.
    pub(super) signalled: bool,
    pub(super) cpu: Duration,
    pub(super) peak_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum End {
    Exited(i32),
    Killed {
        signal: i32,
    },
    NotStarted {
        os_error: i32,
    },
    /// The worker asked for the end.
    Cut,
}

/// Serves as the supervisor of a user's program, if this process was started as one.
///
/// A program that runs the `command` model must call this first in `main`, and return at once if
/// the answer is true.
#[must_use]
pub fn supervise_if_asked() -> bool {
    let mut arguments = std::env::args_os();
    if arguments.next().is_none_or(|name| name != NAME) {
        CAN_SUPERVISE.store(true, Relaxed);
        return false;
    }
    // A missing report tells the worker that something went wrong.
    let _ = supervise(&arguments.collect::<Vec<_>>());
    // Where orphans cannot be adopted, those still in our group end with us.
    let _ = signal_own_group(Signal::KILL);
    true
}

/// The command that runs `words` under a supervisor, which reports through `socket`.
pub(super) fn command(words: &[String], socket: UnixStream) -> io::Result<Command> {
    if !CAN_SUPERVISE.load(Relaxed) {
        return Err(io::Error::other("`main` has not called `supervise_if_asked`"));
    }
    // The link still works after the executable has been replaced or removed.
    let link = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.is_symlink());
    let mut command = Command::new(link.map_or_else(std::env::current_exe, Ok)?);
    command.arg0(NAME).args(words).process_group(0).stdin(std::os::fd::OwnedFd::from(socket));
    Ok(command)
}

fn supervise(words: &[OsString]) -> io::Result<()> {
    let worker = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let signalled = Arc::new(AtomicBool::new(false));
    for signal in [SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2] {
        signal_hook::flag::register(signal, signalled.clone())?;
    }
    let (deaths, on_death) = UnixStream::pair()?;
    signal_hook::low_level::pipe::register(SIGCHLD, on_death)?;
    #[cfg(target_os = "linux")]
    let _ = process::set_child_subreaper(Some(process::getpid()));

    let (program, arguments) = words.split_first().ok_or(io::ErrorKind::InvalidInput)?;
    let end = match Command::new(program).args(arguments).stdin(Stdio::null()).spawn() {
        Ok(child) => {
            let end = watch(Pid::from_child(&child), &worker, &deaths);
            kill_descendants();
            end?
        }
        Err(error) => End::NotStarted { os_error: error.raw_os_error().unwrap_or_default() },
    };

    let (own, children) =
        (getrusage(UsageWho::RUSAGE_SELF)?, getrusage(UsageWho::RUSAGE_CHILDREN)?);
    let cpu = own.user_time() + own.system_time() + children.user_time() + children.system_time();
    let bytes_per_unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    let report = Report {
        end,
        signalled: signalled.load(Relaxed),
        cpu: Duration::from_micros(cpu.num_microseconds() as u64),
        peak_bytes: children.max_rss() as u64 * bytes_per_unit,
    };
    io::Write::write_all(&mut &worker, &serde_json::to_vec(&report)?)
}

/// Waits until the program ends, or until the worker hangs up and the grace has passed.
fn watch(program: Pid, worker: &UnixStream, mut deaths: &UnixStream) -> io::Result<End> {
    let mut cut_at: Option<Instant> = None;
    loop {
        while let Some((pid, status)) = process::wait(WaitOptions::NOHANG)? {
            if pid == program {
                return Ok(match (cut_at, status.terminating_signal()) {
                    (Some(_), _) => End::Cut,
                    (None, Some(signal)) => End::Killed { signal },
                    (None, None) => End::Exited(status.exit_status().unwrap_or_default()),
                });
            }
        }
        let grace_left = cut_at.map(|cut_at| GRACE.saturating_sub(cut_at.elapsed()));
        if grace_left == Some(Duration::ZERO) {
            process::kill_process(program, Signal::KILL)?;
            return Ok(End::Cut);
        }
        let timeout = grace_left.and_then(|left| Timespec::try_from(left).ok());
        let mut sources =
            [deaths, worker].map(|source| PollFd::from_borrowed_fd(source.as_fd(), PollFlags::IN));
        let watched = if cut_at.is_some() { 1 } else { 2 };
        match poll(&mut sources[..watched], timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        let [died, hung_up] = sources.map(|source| !source.revents().is_empty());
        if died {
            let _ = deaths.read(&mut [0; 64])?;
        }
        if hung_up {
            cut_at = Some(Instant::now());
            signal_own_group(Signal::TERM)?;
        }
    }
}

/// Does nothing unless we lead the group, which a supervisor started by a worker does.
fn signal_own_group(signal: Signal) -> rustix::io::Result<()> {
    process::kill_process_group(process::getpid(), signal)
}

/// Each child that dies leaves its own children to us, so this goes on until there are none.
fn kill_descendants() {
    while let Ok(reaped) = process::wait(WaitOptions::NOHANG) {
        if reaped.is_none() {
            let kill = |child: &Pid| process::kill_process(*child, Signal::KILL).is_ok();
            if children().iter().filter(|child| kill(child)).count() == 0 {
                return;
            }
            let _ = process::wait(WaitOptions::empty());
        }
    }
}

/// Our children. Their ids cannot pass to another process before we have waited for them.
fn children() -> Vec<Pid> {
    let own_id = std::process::id().to_string();
    let child = |entry: std::fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        // The line is `ID (NAME) STATE PARENT ...`, and a name may hold anything.
        (stat.rsplit_once(')')?.1.split_whitespace().nth(1)? == own_id).then_some(pid)
    };
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(child).collect()
}
