//! Running a batch system's command, with a time limit and its two streams apart.

use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::machine;
use crate::text::quoted;

/// The limit for commands that need no server.
pub(super) const PROMPT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Call(Command);

#[derive(Debug)]
pub(super) struct Reply {
    pub(super) program: String,
    /// None if a signal ended it.
    pub(super) status: Option<i32>,
    pub(super) stdout: String,
    pub(super) stderr: String,
}

#[derive(Debug)]
pub(super) struct NoReply {
    pub(super) did_start: bool,
    pub(super) message: String,
}

/// The batch system gave no usable answer, which says nothing of any job.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct CouldNotAsk(pub(crate) String);

impl From<NoReply> for CouldNotAsk {
    fn from(failure: NoReply) -> Self {
        Self(failure.message)
    }
}

impl Call {
    pub(super) fn new<'a>(program: &str, arguments: impl IntoIterator<Item = &'a str>) -> Self {
        let mut command = Command::new(program);
        // Its own group keeps Ctrl-C from cutting a submission in half.
        command.args(arguments).stdin(Stdio::null()).process_group(0);
        Self(command)
    }

    /// Hides the variables whose names begin with any of these.
    pub(super) fn without_variables(mut self, prefixes: &[&str]) -> Self {
        for (name, _) in std::env::vars_os() {
            if prefixes.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
            {
                self.0.env_remove(name);
            }
        }
        self
    }

    pub(super) fn inside(mut self, folder: &Path) -> Self {
        self.0.current_dir(folder).env("PWD", folder);
        self
    }

    pub(super) fn run(self, limit: Duration) -> Result<Reply, NoReply> {
        self.watch(limit, |_| {})
    }

    /// Like `run`, and tells `on_start` the command's process id.
    pub(super) fn watch(
        mut self,
        limit: Duration,
        on_start: impl FnOnce(u32),
    ) -> Result<Reply, NoReply> {
        let program = self.0.get_program().to_string_lossy().into_owned();
        // Files, not pipes: OpenPBS's qsub leaves a helper behind that could hold a pipe open.
        let mut start = || {
            let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
            let child = self.0.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn()?;
            Ok((child, stdout, stderr))
        };
        let (mut child, stdout, stderr) = start().map_err(|error: io::Error| NoReply {
            did_start: false,
            message: format!(
                "cannot run {program}: {error}; use a login node, set `system` under [grid], or \
                 run without --grid"
            ),
        })?;
        let failed =
            |problem: String| NoReply { did_start: true, message: format!("{program} {problem}") };
        let begun = Instant::now();
        on_start(child.id());
        let status = loop {
            match child.try_wait().map_err(|error| failed(error.to_string()))? {
                Some(status) => break status.code(),
                // It is left running, as it may be in the middle of making a job.
                None if begun.elapsed() > PROMPT / 5 && machine::is_stopped() => {
                    return Err(failed("had not answered when we were stopped".to_owned()));
                }
                None if begun.elapsed() > limit => {
                    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
                    let _ = child.wait();
                    return Err(failed(format!("gave no answer in {limit:?}")));
                }
                None => std::thread::sleep(
                    (begun.elapsed() / 10).clamp(Duration::from_millis(1), PROMPT / 100),
                ),
            }
        };
        let text = |mut file: std::fs::File| {
            let mut bytes = Vec::new();
            let read = file.rewind().and_then(|()| file.read_to_end(&mut bytes));
            read.map(|_| String::from_utf8_lossy(&bytes).into_owned())
                .map_err(|error| failed(error.to_string()))
        };
        Ok(Reply { stdout: text(stdout)?, stderr: text(stderr)?, program, status })
    }
}

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.0.get_program().display())?;
        self.0.get_args().try_for_each(|word| write!(f, " {}", quoted(word)))
    }
}

impl Reply {
    pub(super) fn is_success(&self) -> bool {
        self.status == Some(0)
    }

    /// Both streams, since Slurm's `qsub` complains on stdout.
    pub(super) fn everything(&self) -> String {
        format!("{}\n{}", self.stderr.trim(), self.stdout.trim()).trim().to_owned()
    }

    pub(super) fn complaint(&self) -> String {
        let status =
            self.status.map_or("was killed".to_owned(), |status| format!("exited with {status}"));
        let said = if self.stderr.trim().is_empty() { &self.stdout } else { &self.stderr };
        format!("{} {status}: {}", self.program, said.trim().chars().take(2000).collect::<String>())
    }
}
