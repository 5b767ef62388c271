//! Running a batch system's command, with a time limit and its two streams apart.

use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::machine;
use crate::text::quoted;

/// The limit for commands that need no server.
pub(super) const PROMPT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Call {
    command: Command,
    /// A file for its standard input.
    input: Option<PathBuf>,
}

#[derive(Clone, Debug)]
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

impl CouldNotAsk {
    pub(super) fn unreadable(command: &str, text: &str) -> Self {
        let text: String = text.trim().chars().take(2000).collect();
        Self(format!("cannot read what `{command}` printed; is it a wrapper?\n{text}"))
    }
}

impl Call {
    pub(super) fn new<'a>(program: &str, arguments: impl IntoIterator<Item = &'a str>) -> Self {
        let mut command = Command::new(program);
        // Its own group keeps Ctrl-C from cutting a submission in half.
        command.args(arguments).stdin(Stdio::null()).process_group(0);
        Self { command, input: None }
    }

    /// Hides the variables whose names pass the test.
    pub(super) fn without_variables(mut self, is_hidden: impl Fn(&str) -> bool) -> Self {
        for (name, _) in std::env::vars_os().filter(|(name, _)| is_hidden(&name.to_string_lossy()))
        {
            self.command.env_remove(name);
        }
        self
    }

    pub(super) fn with_variable(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    pub(super) fn reading(self, file: &str) -> Self {
        Self { input: Some(file.into()), ..self }
    }

    pub(super) fn inside(mut self, folder: &Path) -> Self {
        self.command.current_dir(folder).env("PWD", folder);
        self.input = self.input.map(|file| folder.join(file));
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
        let program = self.command.get_program().to_string_lossy().into_owned();
        // Files, not pipes: OpenPBS's qsub leaves a helper behind that could hold a pipe open.
        let mut start = || {
            let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
            if let Some(file) = &self.input {
                self.command.stdin(std::fs::File::open(file)?);
            }
            let child =
                self.command.stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn()?;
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
        let hidden = self.command.get_envs().filter(|(_, value)| value.is_none());
        let hidden: String = hidden.map(|(name, _)| format!("-u {} ", quoted(name))).collect();
        let env = if hidden.is_empty() { "" } else { "env " };
        write!(f, "{env}{hidden}{}", self.command.get_program().display())?;
        self.command.get_args().try_for_each(|word| write!(f, " {}", quoted(word)))?;
        self.input.iter().try_for_each(|file| write!(f, " < {}", quoted(file)))
    }
}

/// The name by which a batch system knows whoever runs this.
pub(super) fn user() -> &'static str {
    static NAME: LazyLock<String> = LazyLock::new(|| {
        let reply = Call::new("id", ["-un"]).run(PROMPT).ok().filter(Reply::is_success);
        let name = reply.map(|reply| reply.stdout.trim().to_owned());
        name.or_else(|| std::env::var("USER").ok()).unwrap_or_default()
    });
    &NAME
}

impl Reply {
    pub(super) fn is_success(&self) -> bool {
        self.status == Some(0)
    }

    /// What it printed, if it succeeded.
    pub(super) fn output(self) -> Result<String, CouldNotAsk> {
        if self.is_success() { Ok(self.stdout) } else { Err(CouldNotAsk(self.complaint())) }
    }

    /// The same, where lines with any of these words in lower case only tell of jobs that are gone.
    pub(super) fn output_despite(self, harmless: &[&str]) -> Result<String, CouldNotAsk> {
        let is_harmless = |line: &str| harmless.iter().any(|words| line.contains(words));
        let said = self.everything().to_lowercase();
        if self.status.is_some() && !said.is_empty() && said.lines().all(is_harmless) {
            return Ok(String::new());
        }
        self.output()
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
