//! A scratch folder to run `xsweep` in, cut off from any batch system on this machine.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_xsweep");
/// A sweep of a few hundredths of a second.
pub(crate) const SMALL: &str =
    "[crossbar_drain]\nports = '2..12'\nscale = [1, 3]\nreplications = 101\n";

pub(crate) const BATCH_TOOLS: [&str; 22] = [
    "qsub", "qstat", "qdel", "qselect", "pbsnodes", "pbsdsh", "sbatch", "squeue", "scancel",
    "sinfo", "srun", "scontrol", "sacctmgr", "qconf", "qrsh", "bsub", "bjobs", "bkill", "bqueues",
    "bparams", "bhosts", "blaunch",
];

pub(crate) struct Site {
    /// The working folder.
    pub(crate) dir: PathBuf,
    /// First on the PATH.
    pub(crate) bin: PathBuf,
    pub(crate) env: Vec<(String, String)>,
    _root: tempfile::TempDir,
}

impl Site {
    pub(crate) fn new() -> Self {
        Self::named("work")
    }

    pub(crate) fn named(folder: &str) -> Self {
        // Not the system's folder for temporary files, which may forbid running programs.
        let root = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let (dir, bin) = (root.path().join(folder), root.path().join("bin"));
        [&dir, &bin].iter().for_each(|folder| fs::create_dir(folder).unwrap());
        for tool in BATCH_TOOLS {
            std::os::unix::fs::symlink(fixture("no-batch-system"), bin.join(tool)).unwrap();
        }
        std::os::unix::fs::symlink(PROGRAM, bin.join("xsweep")).unwrap();
        Self { dir, bin, env: Vec::new(), _root: root }
    }

    /// A site whose `s.toml` holds `sweep`.
    pub(crate) fn with(sweep: &str) -> Self {
        let site = Self::new();
        site.write("s.toml", sweep);
        site
    }

    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        let path = self.dir.join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub(crate) fn read(&self, file: &str) -> String {
        fs::read_to_string(self.dir.join(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
    }

    /// Puts a shell script on the PATH.
    pub(crate) fn install(&self, tool: &str, body: &str) {
        let (path, source) = (self.bin.join(tool), self.bin.join(format!("{tool}.source")));
        fs::write(&source, format!("#!/bin/bash\n{body}\n")).unwrap();
        fs::set_permissions(&source, fs::Permissions::from_mode(0o755)).unwrap();
        let _ = fs::remove_file(&path);
        // A file that this process had open may be "busy" in a child forked by another test.
        assert!(Command::new("cp").arg(source).arg(path).status().unwrap().success());
    }

    pub(crate) fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        let path = format!("{}:{}", self.bin.display(), std::env::var("PATH").unwrap());
        command.current_dir(&self.dir).env("PATH", path).stdin(Stdio::null());
        for name in ["PBS_JOBID", "SLURM_JOB_ID", "JOB_ID", "LSB_JOBID", "XSWEEP_GRID"] {
            command.env_remove(name);
        }
        command.env("XDG_CACHE_HOME", self.dir.join("cache"));
        command.env("XDG_CONFIG_HOME", self.dir.join("config")).envs(self.env.iter().cloned());
        command
    }

    /// `xsweep` with arguments as a shell would split them.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(PROGRAM);
        command.args(shlex::split(arguments).unwrap());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> Ran {
        Ran::from(self.command(arguments).output().unwrap())
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub(crate) fn ok(&self, arguments: &str) -> Ran {
        self.run(arguments).exits(0)
    }

    #[track_caller]
    pub(crate) fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json")).stdout).unwrap()
    }

    pub(crate) fn shell(&self, script: &str) -> Ran {
        Ran::from(self.program("bash").args(["-euo", "pipefail", "-c", script]).output().unwrap())
    }

    pub(crate) fn spawn(&self, arguments: &str) -> Background {
        Background::start(self.command(arguments))
    }

    /// Plans `s.toml`, and gives the scripts.
    #[track_caller]
    pub(crate) fn plan(&self, flags: &str) -> Vec<PathBuf> {
        let plan = self.json(&format!("plan s.toml {flags}"));
        plan["jobs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|job| job["script"].as_str().unwrap().into())
            .collect()
    }

    /// A job script under plain bash, from another folder.
    pub(crate) fn script(&self, script: &Path) -> Command {
        let mut bash = self.program("bash");
        bash.arg(script).current_dir("/");
        bash
    }

    #[track_caller]
    pub(crate) fn work(&self, scripts: &[PathBuf]) {
        scripts
            .iter()
            .for_each(|script| _ = Ran::from(self.script(script).output().unwrap()).exits(0));
    }

    /// The state of each job of `s.toml`, oldest round first.
    #[track_caller]
    pub(crate) fn states(&self) -> Vec<String> {
        let status = self.json("status s.toml");
        status["jobs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|job| job["state"].as_str().unwrap().into())
            .collect()
    }

    /// The text of the first script of a new round.
    #[track_caller]
    pub(crate) fn first_script(&self, flags: &str) -> String {
        fs::read_to_string(&self.plan(&format!("--jobs 1 {flags}"))[0]).unwrap()
    }

    /// Waits until a follow-up job of `s.toml` has written this.
    #[track_caller]
    pub(crate) fn await_follow_up(&self, text: &str) {
        let logs = "cat jobs/s/round-*/logs/follow-up-*.log";
        wait_until(text, || self.shell(logs).stdout.contains(text));
    }

    /// A model's merged results for `s.toml`.
    pub(crate) fn results(&self, model: &str) -> String {
        self.read(&format!("results/s/{model}.csv"))
    }

    /// One column of a CSV file.
    #[track_caller]
    pub(crate) fn column(&self, file: &str, name: &str) -> Vec<String> {
        column(&self.read(file), name)
    }

    pub(crate) fn parts(&self) -> Vec<PathBuf> {
        xsweep_worker::PartReader::list(&self.dir.join("results/s/parts")).unwrap()
    }

    /// The replications that jobs have run for `s.toml`, counting repeats.
    pub(crate) fn replications_run(&self) -> u64 {
        let timings = self.read("results/s/timings.csv");
        let rows = timings.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
        rows.filter(|row| row[4] != "calibration")
            .filter_map(|row| row[6].parse::<u64>().ok())
            .sum()
    }
}

#[track_caller]
pub(crate) fn column(text: &str, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let at = reader.headers().unwrap().iter().position(|own| own == name);
    let at = at.unwrap_or_else(|| panic!("no column {name} in:\n{text}"));
    reader.records().map(|row| row.unwrap()[at].to_owned()).collect()
}

pub(crate) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)
}

/// The merged results of one model when a sweep is run locally in one go.
pub(crate) fn expected(sweep: &str, model: &str) -> String {
    let site = Site::with(sweep.split("[grid]").next().unwrap());
    site.ok("run s.toml --threads 8");
    site.results(model)
}

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

impl Ran {
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Its messages must hold `text`.
    #[track_caller]
    pub(crate) fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in:\n{}", self.stderr);
        self
    }

    /// Its output must hold `text`.
    #[track_caller]
    pub(crate) fn prints(self, text: &str) -> Self {
        assert!(self.stdout.contains(text), "no {text:?} in:\n{}", self.stdout);
        self
    }
}

/// A process that is killed if the test leaves it behind.
pub(crate) struct Background {
    pub(crate) child: Child,
    log: tempfile::NamedTempFile,
}

impl Background {
    pub(crate) fn start(mut command: Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        Self {
            child: command.stdout(Stdio::null()).stderr(log.reopen().unwrap()).spawn().unwrap(),
            log,
        }
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn messages(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    pub(crate) fn finish(mut self) -> Ran {
        let ended = happens(|| self.child.try_wait().unwrap().is_some());
        assert!(ended, "it did not end:\n{}", self.messages());
        Ran {
            code: self.child.wait().unwrap().code(),
            stdout: String::new(),
            stderr: self.messages(),
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The limit only keeps a broken program from hanging the tests.
fn happens(mut condition: impl FnMut() -> bool) -> bool {
    let begun = Instant::now();
    while !condition() {
        if begun.elapsed() > Duration::from_secs(300) {
            return false;
        }
        std::thread::sleep(
            (begun.elapsed() / 10).clamp(Duration::from_millis(10), Duration::from_millis(500)),
        );
    }
    true
}

#[track_caller]
pub(crate) fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(happens(condition), "never happened: {what}");
}
