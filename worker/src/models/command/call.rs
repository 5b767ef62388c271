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

use super::supervisor::{self, End, Report};
use crate::input::quoted;
use crate::model::{Context, ParamError, RunError};

const MAX_STDOUT_BYTES: usize = 16 << 20;
const SHOWN_STDERR_BYTES: usize = 1500;
const SHOWN_STDERR_LINES: usize = 12;

/// How often the stop flag and the time-out are looked at.
const TICK: Timespec = Timespec { tv_sec: 0, tv_nsec: 20_000_000 };
/// How long a supervisor may take to end a program, which can be stuck in the kernel.
const PATIENCE: Duration = Duration::from_secs(5);
/// A batch system signals a job's processes one by one, and the worker need not be the first.
const SIGNAL_LAG: Duration = Duration::from_millis(200);

/// What a call that succeeded wrote.
pub(super) struct Output {
    pub(super) stdout: Vec<u8>,
    /// Only its end.
    pub(super) stderr: Vec<u8>,
}

/// Why the worker ended a call.
enum Cut {
    Stopped,
    TimedOut(Duration),
    TooMuchOutput,
}

/// Runs `words` in `folder` to their end, and charges their cost to `cx`.
pub(super) fn run(
    words: &[String],
    folder: &Path,
    timeout: Option<Duration>,
    cx: &Context<'_>,
) -> Result<Output, RunError> {
    let cannot_run = |error: io::Error| {
        RunError::Failed(format!(
            "cannot run {} in {}: {error}",
            quoted(&words[0]),
            folder.display()
        ))
    };
    let mut call = Call::start(words, folder, cx).map_err(cannot_run)?;
    let cut = call.follow(timeout, cx).map_err(cannot_run)?;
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
        (Some(Cut::TooMuchOutput), _) => format!(
            "printed more than the limit of {} MiB; print a summary, and write bulk data to a file",
            MAX_STDOUT_BYTES >> 20
        ),
        (None, Some(End::Exited(0))) => return Ok(Output { stdout, stderr }),
        (None, Some(End::Exited(status))) => {
            // A shell passes on its child's death by SIGKILL as this status.
            if status == 128 + Signal::KILL.as_raw() {
                cx.note_out_of_memory();
            }
            format!("exited with status {status}")
        }
        // Under cgroups that is how a program ends that outgrows its job's memory.
        (None, Some(End::Killed { signal })) if signal == Signal::KILL.as_raw() => {
            cx.note_out_of_memory();
            "was killed by SIGKILL, perhaps for using too much memory".to_owned()
        }
        (None, Some(End::Killed { signal })) => format!("was killed by {}", signal_name(signal)),
        (None, Some(End::NotStarted { os_error })) => {
            return Err(not_started(words, folder, os_error));
        }
        (None, Some(End::Cut) | None) => "was lost with the process that supervised it".to_owned(),
    };
    let last_words = tail(&stderr, SHOWN_STDERR_BYTES).to_lowercase();
    if NO_MEMORY.iter().any(|words| last_words.contains(words)) {
        cx.note_out_of_memory();
    }
    Err(failure(words, &problem, &stderr))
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
    fn start(words: &[String], folder: &Path, cx: &Context<'_>) -> io::Result<Self> {
        let (socket, far_end) = UnixStream::pair()?;
        let report = OwnedFd::from(socket.try_clone()?);
        let mut command = supervisor::command(words, far_end)?;
        if let Some(variables) = cx.environment() {
            command.env_clear().envs(variables.iter().cloned());
        }
        let mut supervisor = command
            .current_dir(folder)
            // Every core that the job was granted runs a call of its own.
            .env("OMP_NUM_THREADS", "1")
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
    fn follow(&mut self, timeout: Option<Duration>, cx: &Context<'_>) -> io::Result<Option<Cut>> {
        let started = Instant::now();
        let mut cut: Option<(Cut, Instant)> = None;
        loop {
            let had_ended = self.streams[2].source.is_none();
            let had_data = self.read_some()?;
            let [stdout, stderr, _] = &mut self.streams;
            stderr.bytes.drain(..stderr.bytes.len().saturating_sub(SHOWN_STDERR_BYTES));
            if let Some((_, at)) = cut {
                stdout.bytes.clear();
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

/// A failed call, with a command line that repeats it and the end of its stderr.
pub(super) fn failure(words: &[String], problem: &str, stderr: &[u8]) -> RunError {
    let line = shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default();
    let note = stderr_note(&tail(stderr, SHOWN_STDERR_BYTES));
    RunError::Failed(format!("the program {problem}\n  call: {line}{note}"))
}

/// The last lines of `stderr`, safe to show on a terminal.
pub(super) fn tail(stderr: &[u8], max_bytes: usize) -> String {
    let text = String::from_utf8_lossy(&stderr[stderr.len().saturating_sub(max_bytes)..]);
    let lines: Vec<_> = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).collect();
    let last = lines[lines.len().saturating_sub(SHOWN_STDERR_LINES)..].join("\n");
    last.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "")
}

/// The lines that end a message about a call.
pub(super) fn stderr_note(tail: &str) -> String {
    if tail.is_empty() {
        "\n  its stderr was empty".to_owned()
    } else {
        format!("\n  its stderr ended:\n    {}", tail.replace('\n', "\n    "))
    }
}
