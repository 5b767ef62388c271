//! Part files: what one run of one job has finished.
//!
//! A part has one writer and only grows, a line of JSON at a time. Each line carries a checksum,
//! so a crash or a full disk costs at most the line being written.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::blocks::Block;
use super::process::{Process, processor};
use crate::model::{Point, Tally, Usage};

const FORMAT: u32 = 1;
/// No last line has more bytes than this.
const LONGEST_END: u64 = 256;
const EXTENSION: &str = "jsonl";

/// A job of a plan.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct JobId {
    /// What tells its plan from any other with the same round number.
    pub plan: String,
    /// The plan's round.
    pub round: u32,
    /// Its number in the plan, from 1.
    pub number: u32,
}

impl JobId {
    /// How the names of its parts begin.
    pub fn prefix(&self) -> String {
        format!("round-{}.{}.job-{:03}.", self.round, self.plan, self.number)
    }
}

/// Who wrote a part.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Origin {
    /// The version of xsweep.
    pub version: String,
    /// Its job; none for a local calibration.
    pub job: Option<JobId>,
    /// The worker.
    pub process: Process,
    /// The processor's name.
    pub processor: String,
    /// When it began, in seconds since 1970.
    pub started: f64,
    /// Which of its job's nodes it ran on, from 0; none if it was the job's only worker.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<u32>,
    /// The threads that it had, where that is recorded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
}

/// How a job ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Outcome {
    /// All its work is saved.
    Done,
    /// It ran to its end, but some replications failed.
    Failed,
    /// It stopped ahead of its walltime.
    OutOfTime,
    /// It was asked to stop.
    Stopped,
}

/// One line of a part. A line that is the same as another is taken for a copy, so each holds a time;
/// `after` is the seconds since the part began.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants explain their fields")]
pub enum Record {
    /// The first line.
    Start(Origin),
    /// `count` replications finished. A dry run keeps no `blocks`, and a join counts none.
    Work { seed: u64, point: Point, count: u64, usage: Usage, blocks: Vec<Block> },
    /// A replication was cut short, `fraction` of the way through; 0 if that is unknown.
    Cut { point: Point, fraction: f64, usage: Usage },
    /// A replication failed.
    Failure { point: Point, replication: u64, message: String, usage: Usage },
    /// A stretch of a replication was run. One that a join corrected has no `usage` of its own.
    #[non_exhaustive]
    Stretch {
        seed: u64,
        point: Point,
        replication: u64,
        stretch: u64,
        usage: Option<Usage>,
        tally: Tally,
        after: f64,
    },
    /// It began some of another `job`'s work, predicted to take `seconds`.
    #[non_exhaustive]
    Took { job: u32, seconds: f64, after: f64 },
    /// Replications that are running have got through work predicted to take `seconds`.
    #[non_exhaustive]
    UnderWay { seconds: f64, after: f64 },
    /// The last line, after `lines` others.
    End { outcome: Outcome, lines: u64, wall_seconds: f64 },
}

#[derive(Serialize, Deserialize)]
struct Line<'a> {
    format: u32,
    sum: &'a str,
    #[serde(borrow)]
    record: &'a RawValue,
}

fn checksum(record: &RawValue) -> u64 {
    Sha256::digest(record.get())[..8].iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}

/// A part that could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the fields")]
pub enum PartError {
    #[error(
        "cannot save to {path}: {cause}; make room or make the folder writable, and run again: \
         what was saved is kept"
    )]
    Write { path: PathBuf, cause: io::Error },
    #[error("cannot read {path}: {cause}")]
    Read { path: PathBuf, cause: io::Error },
    #[error("{path} was written by a later xsweep (format {format}); upgrade to read it")]
    Newer { path: PathBuf, format: u32 },
}

/// Appends to a new part.
#[derive(Debug)]
pub struct PartWriter {
    file: File,
    path: PathBuf,
    lines: u64,
    begun: std::time::Instant,
}

impl PartWriter {
    /// Begins a part in `folder`, under a name that no other process can have.
    pub fn create(folder: &Path, job: Option<JobId>) -> Result<Self, PartError> {
        Self::create_for(folder, Origin { job, ..Origin::default() })
    }

    /// Like [`PartWriter::create`], with the job, node and threads of `origin`.
    #[doc(hidden)]
    pub fn create_for(folder: &Path, origin: Origin) -> Result<Self, PartError> {
        let (process, now) = (Process::current(), SystemTime::now());
        let now = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        let prefix = origin.job.as_ref().map_or("calibration.".to_owned(), JobId::prefix);
        let path = folder.join(format!("{prefix}{:x}-{}.{EXTENSION}", now.as_nanos(), process.pid));
        let file = fs::create_dir_all(folder).and_then(|()| File::create_new(&path));
        let file = file.map_err(|cause| PartError::Write { path: path.clone(), cause })?;
        let mut part = Self { file, path, lines: 0, begun: std::time::Instant::now() };
        part.append(&Record::Start(Origin {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            process,
            processor: processor(),
            started: now.as_secs_f64(),
            ..origin
        }))?;
        Ok(part)
    }

    /// Its file.
    #[doc(hidden)]
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn age(&self) -> Duration {
        self.begun.elapsed()
    }

    /// Hands a record to the system, where it survives the death of this process.
    pub fn append(&mut self, record: &Record) -> Result<(), PartError> {
        self.lines += 1;
        let mut write = || {
            let record = serde_json::value::to_raw_value(record)?;
            let sum = format!("{:016x}", checksum(&record));
            let mut line =
                serde_json::to_vec(&Line { format: FORMAT, sum: &sum, record: &record })?;
            line.push(b'\n');
            self.file.write_all(&line)
        };
        write().map_err(|cause| self.error(cause))
    }

    pub(crate) fn show_life(&self) {
        // Only a hint for watchers, and some file systems refuse it.
        let _ = self.file.set_modified(SystemTime::now());
    }

    /// Makes what was appended survive the death of this host.
    pub(crate) fn sync(&self) -> Result<(), PartError> {
        self.file.sync_data().map_err(|cause| self.error(cause))
    }

    /// Writes the last line.
    pub fn finish(mut self, outcome: Outcome) -> Result<(), PartError> {
        let wall_seconds = self.age().as_secs_f64();
        self.append(&Record::End { outcome, lines: self.lines, wall_seconds })?;
        self.sync()
    }

    fn error(&self, cause: io::Error) -> PartError {
        PartError::Write { path: self.path.clone(), cause }
    }
}

/// Reads a part, also while it grows.
#[derive(Debug)]
pub struct PartReader {
    path: PathBuf,
    offset: u64,
    damaged: u64,
}

impl PartReader {
    /// The parts in `folder`, in order of name. Listing, unlike asking for a name, makes NFS look.
    pub fn list(folder: &Path) -> Result<Vec<PathBuf>, PartError> {
        let paths = fs::read_dir(folder).and_then(|all| all.map(|one| Ok(one?.path())).collect());
        let mut paths: Vec<PathBuf> = match paths {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
            paths => paths.map_err(|cause| PartError::Read { path: folder.into(), cause })?,
        };
        paths.retain(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
        paths.sort();
        Ok(paths)
    }

    /// A reader at the start of a part.
    pub fn new(path: PathBuf) -> Self {
        Self { path, offset: 0, damaged: 0 }
    }

    /// A reader that skips to the last line or two of a part of `length` bytes.
    #[doc(hidden)]
    pub fn near_end(path: PathBuf, length: u64) -> Self {
        Self { offset: length.saturating_sub(LONGEST_END), ..Self::new(path) }
    }

    /// How many lines so far were whole but wrong.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    /// Gives each record that is new since the last call, with a checksum that copies share.
    pub fn read(&mut self, mut each: impl FnMut(u64, Record)) -> Result<(), PartError> {
        let mut lines = PartLines::open(self.path.clone())?;
        while let Some((end, line)) = lines.at(self.offset)? {
            match line {
                Some((sum, record)) => each(sum, record),
                None => self.damaged += 1,
            }
            self.offset = end;
        }
        Ok(())
    }
}

/// An open part, whose lines can be read in any order.
#[derive(Debug)]
pub struct PartLines {
    path: PathBuf,
    file: BufReader<File>,
    position: u64,
}

/// A line's checksum and its content; nothing if it is damaged.
type Checked<T> = Option<(u64, T)>;

impl PartLines {
    /// Opens a part.
    pub fn open(path: PathBuf) -> Result<Self, PartError> {
        match File::open(&path) {
            Ok(file) => Ok(Self { path, file: BufReader::new(file), position: 0 }),
            Err(cause) => Err(PartError::Read { path, cause }),
        }
    }

    /// The line at an offset, after the offset of the next. One without its end is torn, or still
    /// being written.
    pub fn at<T: DeserializeOwned>(
        &mut self,
        offset: u64,
    ) -> Result<Option<(u64, Checked<T>)>, PartError> {
        let (failed, mut bytes) =
            (|cause| PartError::Read { path: self.path.clone(), cause }, Vec::new());
        self.file.seek_relative(offset as i64 - self.position as i64).map_err(failed)?;
        self.position = offset + self.file.read_until(b'\n', &mut bytes).map_err(failed)? as u64;
        if !bytes.ends_with(b"\n") {
            return Ok(None);
        }
        let line = serde_json::from_slice::<Line<'_>>(&bytes).ok();
        let sound = line
            .map(|line| (checksum(line.record), line))
            .filter(|(sum, line)| u64::from_str_radix(line.sum, 16) == Ok(*sum));
        if let Some((_, Line { format, .. })) =
            sound.as_ref().filter(|(_, line)| line.format > FORMAT)
        {
            return Err(PartError::Newer { path: self.path.clone(), format: *format });
        }
        let record = sound
            .and_then(|(sum, line)| Some((sum, serde_json::from_str(line.record.get()).ok()?)));
        Ok(Some((self.position, record)))
    }

    /// The blocks in the line at an offset, which has been read before.
    pub fn blocks(&mut self, offset: u64) -> Result<Vec<Block>, PartError> {
        #[derive(Deserialize)]
        enum Work {
            #[serde(rename = "work")]
            Of { blocks: Vec<Block> },
        }
        let Some((_, Some((_, Work::Of { blocks })))) = self.at(offset)? else {
            let cause = io::Error::other("it changed while it was being read; try again");
            return Err(PartError::Read { path: self.path.clone(), cause });
        };
        Ok(blocks)
    }
}
