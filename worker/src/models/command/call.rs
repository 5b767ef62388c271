//! One call of the user's program, from the worker's side.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, kill_process_group};

use super::failure::{SHOWN_BYTES, tail};
use super::supervisor::{self, End, Report};
use crate::input::quoted;
use crate::model::{Context, ParamError, RunError};

pub(super) const MAX_STDOUT_BYTES: usize = 16 << 20;
/// Enough for the results at the end of a log.
const KEPT_STDERR_BYTES: usize = 1 << 20;

/// How often the stop flag and the time-out are looked at.
const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
/// How long a supervisor may take to end a program, which can be stuck in the kernel.
const PATIENCE: Duration = Duration::from_secs(5);
/// A batch system signals a job's processes one by one, and the worker need not be the first.
const SIGNAL_LAG: Duration = Duration::from_millis(200);

/// One start of a program.
pub(super) struct Launch<'a> {
    pub(super) words: &'a [String],
    pub(super) variables: &'a [(String, String)],
    /// Where it runs, and where the user's relative paths start.
    pub(super) folder: &'a Path,
    pub(super) home: &'a Path,
    pub(super) timeout: Option<Duration>,
    pub(super) ok_statuses: &'a [i32],
}

/// What a call wrote.
#[derive(Default)]
pub(super) struct Output {
    pub(super) stdout: Vec<u8>,
    /// Only its end.
    pub(super) stderr: Vec<u8>,
    /// Why it failed, as the end of a sentence that begins with the program.
    pub(super) problem: Option<String>,
}

pub(super) fn too_much_output() -> String {
    format!(
        "printed more than the limit of {} MiB; print a summary, or pick its values with [command.columns]",
        MAX_STDOUT_BYTES >> 20
    )
}

/// Why the worker ended a call.
enum Cut {
    Stopped,
    TimedOut(Duration),
    TooMuchOutput,
}

/// Runs a program to its end, and charges its cost to `cx`. Standard output that grows too long goes
/// to `make_room`, and fails the call if that leaves it so.
pub(super) fn run(
    launch: &Launch<'_>,
    make_room: &mut dyn FnMut(&mut Vec<u8>),
    cx: &Context<'_>,
) -> Result<Output, RunError> {
    let Launch { words, folder, home, timeout, ok_statuses, .. } = *launch;
    let cannot_run = |error: io::Error| {
        RunError::Failed(format!(
            "cannot run {} in {}: {error}",
            quoted(&words[0]),
            folder.display()
        ))
    };
    let mut call = Call::start(launch, cx).map_err(cannot_run)?;
    let cut = call.follow(timeout, make_room, cx).map_err(cannot_run)?;
    let [stdout, stderr, report] =
        call.streams.each_mut().map(|stream| std::mem::take(&mut stream.bytes));
    drop(call);

    let report = serde_json::from_slice::<Report>(&report).ok();
    if let Some(report) = &report {
        cx.charge_child(report.cpu, report.peak_bytes);
    }
    let was_signalled =
        |report: &Report| report.signalled || matches!(report.end, End::Killed { .. });
    if cut.is_none() && report.as_ref().is_none_or(was_signalled) {
        // If the job is ending, this call neither failed nor printed all that it would have.
        std::thread::sleep(SIGNAL_LAG);
        cx.checkpoint(0.0)?;
    }
    let problem = match (cut, report.map(|report| report.end)) {
        (Some(Cut::Stopped), _) => return Err(RunError::Stopped),
        (Some(Cut::TimedOut(limit)), _) => {
            format!("timed out after {} s; raise `timeout` if it needs longer", limit.as_secs_f64())
        }
        (Some(Cut::TooMuchOutput), _) => too_much_output(),
        (None, Some(End::Exited(status))) if ok_statuses.contains(&status) => {
            return Ok(Output { stdout, stderr, problem: None });
        }
        (None, Some(End::Exited(status))) => {
            // A shell passes on its child's death by SIGKILL as this status.
            if status == 128 + Signal::KILL.as_raw() {
                cx.note_out_of_memory();
            }
            let hint = match ok_statuses {
                [0] if status == 255 => {
                    "; if that is its way of success, set `ok_status = [255]` under [command.call]"
                }
                [0] => "",
                _ => ", which is not in `ok_status`",
            };
            format!("exited with status {status}{hint}")
        }
        // Under cgroups that is how a program ends that outgrows its job's memory.
        (None, Some(End::Killed { signal })) if signal == Signal::KILL.as_raw() => {
            cx.note_out_of_memory();
            "was killed by SIGKILL, perhaps for using too much memory".to_owned()
        }
        (None, Some(End::Killed { signal })) => format!("was killed by {}", signal_name(signal)),
        (None, Some(End::NotStarted { os_error })) => {
            return Err(not_started(words, home, os_error));
        }
        (None, Some(End::Cut) | None) => "was lost with the process that supervised it".to_owned(),
    };
    let last_words = tail(&stderr, SHOWN_BYTES).to_lowercase();
    if NO_MEMORY.iter().any(|words| last_words.contains(words)) {
        cx.note_out_of_memory();
    }
    Ok(Output { stdout, stderr, problem: Some(problem) })
}

/// Grid Engine and Torque limit memory by making allocations fail. Programs in common languages
/// then say one of these.
const NO_MEMORY: [&str; 7] = [
    "cannot allocate",
    "out of memory",
    "bad_alloc",
    "memoryerror",
    "memory exhausted",
    "memory allocation",
    "error allocating",
];

struct Stream {
    /// `None` after its end.
    source: Option<std::fs::File>,
    bytes: Vec<u8>,
}

/// A running supervisor. Dropping it ends its process group.
struct Call {
    supervisor: Child,
    socket: UnixStream,
    /// Standard output, standard error, and the supervisor's report.
    streams: [Stream; 3],
}

impl Call {
    fn start(launch: &Launch<'_>, cx: &Context<'_>) -> io::Result<Self> {
        let Launch { words, variables, folder, home, .. } = *launch;
        let (socket, far_end) = UnixStream::pair()?;
        let report = OwnedFd::from(socket.try_clone()?);
        let mut words = words.to_vec();
        // A script may look for its neighbours, so it is not started through its link.
        if folder != home && folder.join(&words[0]).is_symlink() && words[0].contains('/') {
            words[0] = std::path::absolute(home.join(&words[0]))?.display().to_string();
        }
        let mut command = supervisor::command(&words, far_end)?;
        if let Some(variables) = cx.environment() {
            command.env_clear().envs(variables.iter().cloned());
        }
        let mut supervisor = command
            .current_dir(folder)
            .envs(variables.iter().map(|(name, value)| (name, value)))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let sources = [
            supervisor.stdout.take().map(OwnedFd::from),
            supervisor.stderr.take().map(OwnedFd::from),
            Some(report),
        ];
        let streams =
            sources.map(|source| Stream { source: source.map(Into::into), bytes: Vec::new() });
        Ok(Self { supervisor, socket, streams })
    }

    /// Reads until the supervisor has ended, and tells whether we asked it to.
    fn follow(
        &mut self,
        timeout: Option<Duration>,
        make_room: &mut dyn FnMut(&mut Vec<u8>),
        cx: &Context<'_>,
    ) -> io::Result<Option<Cut>> {
        let started = Instant::now();
        let mut cut: Option<(Cut, Instant)> = None;
        loop {
            let had_ended = self.streams[2].source.is_none();
            let had_data = self.read_some()?;
            let [stdout, stderr, _] = &mut self.streams;
            if stderr.bytes.len() > 2 * KEPT_STDERR_BYTES {
                keep_end(&mut stderr.bytes, KEPT_STDERR_BYTES);
            }
            if stdout.bytes.len() > MAX_STDOUT_BYTES {
                make_room(&mut stdout.bytes);
            }
            if let Some((_, at)) = cut {
                keep_end(&mut stdout.bytes, SHOWN_BYTES);
                if at.elapsed() > PATIENCE {
                    break;
                }
            } else {
                let reason = if stdout.bytes.len() > MAX_STDOUT_BYTES {
                    Some(Cut::TooMuchOutput)
                } else if cx.checkpoint(0.0).is_err() {
                    Some(Cut::Stopped)
                } else {
                    timeout.filter(|&limit| started.elapsed() > limit).map(Cut::TimedOut)
                };
                cut = reason.map(|reason| (reason, Instant::now()));
                if cut.is_some() {
                    let _ = self.socket.shutdown(Shutdown::Write);
                }
            }
            // A stranger may hold a pipe open, so the supervisor's end counts and theirs do not.
            if self.streams.iter().all(|stream| stream.source.is_none()) || (had_ended && !had_data)
            {
                break;
            }
        }
        Ok(cut.map(|(reason, _)| reason))
    }

    /// Waits for a tick at most, and tells whether any stream had something.
    fn read_some(&mut self) -> io::Result<bool> {
        let open = self.streams.iter().filter_map(|stream| stream.source.as_ref());
        let mut polled: Vec<_> =
            open.map(|source| PollFd::from_borrowed_fd(source.as_fd(), PollFlags::IN)).collect();
        match poll(&mut polled, Some(&TICK)) {
            Err(Errno::INTR) => return Ok(true),
            outcome => outcome?,
        };
        let ready: Vec<_> = polled.iter().map(|source| !source.revents().is_empty()).collect();
        let open = self.streams.iter_mut().filter(|stream| stream.source.is_some());
        let mut buffer = [0; 1 << 16];
        for (stream, _) in open.zip(&ready).filter(|(_, ready)| **ready) {
            match stream.source.as_mut().map_or(Ok(0), |source| source.read(&mut buffer))? {
                0 => stream.source = None,
                count => stream.bytes.extend(&buffer[..count]),
            }
        }
        Ok(ready.contains(&true))
    }
}

impl Drop for Call {
    /// This matters only if the supervisor was itself killed, or could not be followed.
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.supervisor), Signal::KILL);
        let _ = self.supervisor.wait();
    }
}

fn signal_name(signal: i32) -> String {
    signal_hook::low_level::signal_name(signal)
        .map_or_else(|| format!("signal {signal}"), str::to_owned)
}

fn not_started(words: &[String], folder: &Path, os_error: i32) -> RunError {
    let (program, error) = (&words[0], Errno::from_raw_os_error(os_error.max(1)));
    let remedy = match (error, folder.join(program).is_file(), program.contains('/')) {
        (Errno::NOENT, true, false) => {
            format!("write ./{program} for the file beside the sweep file")
        }
        (Errno::NOENT, true, true) => {
            "the interpreter in its #! line is missing, or that line has a Windows line end"
                .to_owned()
        }
        (Errno::NOENT, false, _) if program.contains(' ') => {
            "there is no shell, so give each argument as a string of its own".to_owned()
        }
        (Errno::NOENT, false, true) => {
            format!("relative paths start at {}", folder.components().as_path().display())
        }
        (Errno::NOENT, false, false) => "it is not on the PATH".to_owned(),
        (Errno::ACCESS, true, _) => "make it executable with chmod +x".to_owned(),
        (Errno::NOEXEC, ..) => {
            "a script needs a #! line, and a binary must be built for this machine".to_owned()
        }
        _ => "check the first word".to_owned(),
    };
    ParamError::new("run", format!("cannot start {}: {error}; {remedy}", quoted(program))).into()
}

pub(super) fn keep_end(bytes: &mut Vec<u8>, count: usize) {
    bytes.drain(..bytes.len().saturating_sub(count));
}
