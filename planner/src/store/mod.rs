//! The folders that hold a sweep's whole state.

mod attempt;
pub(crate) mod collected;
pub(crate) mod csv;
pub(crate) mod failed;
mod holding;
mod index;
pub(crate) mod lock;
pub(crate) mod merge;
mod places;
pub(crate) mod pursued;
pub(crate) mod remarks;
pub(crate) mod results;
pub(crate) mod summary;
mod versions;

use std::fs::{self, Permissions};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::BadInput;
use crate::machine;

/// The version of every JSON file under `jobs/`.
const FORMAT: u32 = 1;
/// A larger file is parsed as it is read, which is slower but takes no memory.
const MOST_READ_AT_ONCE: u64 = 32 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Folders {
    /// The `--dir`, absolute.
    pub(crate) root: PathBuf,
    /// `jobs/NAME`
    pub(crate) jobs: PathBuf,
    /// `results/NAME`
    pub(crate) results: PathBuf,
}

impl Folders {
    pub(crate) fn new(dir: &Path, name: &str) -> Result<Self> {
        let root = crate::sweep::absolute(dir)
            .map_err(|problem| BadInput(format!("--dir {}: {problem}", dir.display())))?;
        Ok(Self {
            jobs: root.join("jobs").join(name),
            results: root.join("results").join(name),
            root,
        })
    }

    pub(crate) fn parts(&self) -> PathBuf {
        self.results.join("parts")
    }

    pub(crate) fn round(&self, round: u32) -> PathBuf {
        self.jobs.join(format!("round-{round}"))
    }

    /// The numbers of the round folders, also of those whose planning was cut short.
    pub(crate) fn round_numbers(&self) -> Result<Vec<u32>> {
        let number = |name: &String| name.strip_prefix("round-")?.parse().ok();
        let mut numbers: Vec<u32> = list(&self.jobs)?.iter().filter_map(number).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Makes both folders, and finds out now rather than after hours if they are unwritable.
    pub(crate) fn create(&self) -> Result<()> {
        for folder in [&self.jobs, &self.parts()] {
            let made = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
            made.map_err(|error| match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    write_error(folder, error)
                }
                _ => BadInput(format!(
                    "cannot write in {}: {error}; choose a writable folder with --dir",
                    folder.display()
                ))
                .into(),
            })?;
        }
        Ok(())
    }
}

pub(crate) fn write_error(path: &Path, error: io::Error) -> anyhow::Error {
    anyhow!(
        "cannot write {}: {error}; make room or make the folder writable, and run again: what \
         was saved is kept",
        path.display()
    )
}

/// Replaces a file in one step, so that readers see the old one or the new one.
pub(crate) fn write_whole(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write_with_mode(path, bytes.as_ref(), 0o666)
}

pub(crate) fn write_with_mode(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let mut file = Replacement::new(path, mode)?;
    file.write_all(bytes).map_err(|error| write_error(path, error))?;
    file.commit()
}

/// A file that takes another's place once it is whole.
struct Replacement {
    file: tempfile::NamedTempFile,
    path: PathBuf,
}

impl Replacement {
    fn new(path: &Path, mode: u32) -> Result<Self> {
        let folder = path.parent().unwrap_or(path);
        let create = |()| {
            tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)
        };
        let file = fs::create_dir_all(folder)
            .and_then(create)
            .map_err(|error| write_error(path, error))?;
        Ok(Self { file, path: path.to_owned() })
    }

    fn commit(self) -> Result<()> {
        self.file.as_file().sync_all().map_err(|error| write_error(&self.path, error))?;
        self.commit_lightly()
    }

    /// Without waiting for the disk.
    fn commit_lightly(self) -> Result<()> {
        self.file
            .persist(&self.path)
            .map(drop)
            .map_err(|failed| write_error(&self.path, failed.error))
    }

    fn of_json(path: &Path, content: &impl Serialize) -> Result<Self> {
        let mut out = BufWriter::with_capacity(1 << 16, Self::new(path, 0o666)?);
        let written = serde_json::to_writer(&mut out, &Versioned { format: FORMAT, content });
        let file = written.map_err(io::Error::from).and_then(|()| out.write_all(b"\n"));
        file.and_then(|()| Ok(out.into_inner()?)).map_err(|error| write_error(path, error))
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Removes a file that may be gone already.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(write_error(path, error)),
        _ => Ok(()),
    }
}

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The names in a folder that may not exist yet, sorted.
pub(crate) fn list(folder: &Path) -> Result<Vec<String>> {
    let name =
        |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    let mut names: Vec<_> =
        match fs::read_dir(folder).and_then(|entries| entries.map(name).collect()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            names => names.with_context(|| format!("cannot read {}", folder.display()))?,
        };
    names.sort();
    Ok(names)
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    format: u32,
    #[serde(flatten)]
    content: &'a T,
}

#[derive(Deserialize)]
struct Version {
    format: u32,
}

pub(crate) fn to_json(content: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(&Versioned { format: FORMAT, content })? + "\n")
}

pub(crate) fn save_json(path: &Path, content: &impl Serialize) -> Result<()> {
    Replacement::of_json(path, content)?.commit()
}

/// Like [`save_json`], but the file is put in its place only after `first` has been done beside it.
pub(crate) fn save_json_after(
    path: &Path,
    content: &(impl Serialize + Sync),
    first: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let (first, file) = machine::at_once(first, || Replacement::of_json(path, content));
    first.and(file)?.commit()
}

/// For a file that only saves time, and so need not survive a crash.
pub(crate) fn save_json_lightly(path: &Path, content: &impl Serialize) -> Result<()> {
    Replacement::of_json(path, content)?.commit_lightly()
}

/// Nothing if there is no such file.
pub(crate) fn load_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let unreadable = || format!("cannot read {}", path.display());
    let (mut bytes, mut file) = match fs::File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => (Vec::new(), file.with_context(unreadable)?),
    };
    (&mut file).take(MOST_READ_AT_ONCE).read_to_end(&mut bytes).with_context(unreadable)?;
    let damaged = |error| {
        anyhow!(
            "{} is damaged ({error}); remove it and plan again: results are kept",
            path.display()
        )
    };
    // Our own files begin with their version, which saves reading a large plan twice.
    let is_ours = bytes.starts_with(format!("{{\"format\":{FORMAT},").as_bytes());
    if is_ours && bytes.len() as u64 == MOST_READ_AT_ONCE {
        let all = BufReader::with_capacity(1 << 16, bytes.as_slice().chain(file));
        return serde_json::from_reader(all).map(Some).map_err(damaged);
    }
    file.read_to_end(&mut bytes).with_context(unreadable)?;
    let format = if is_ours {
        FORMAT
    } else {
        serde_json::from_slice::<Version>(&bytes).map_err(damaged)?.format
    };
    if format > FORMAT {
        bail!(
            "{} was written by a later xsweep (format {format}); upgrade to read it",
            path.display()
        );
    }
    serde_json::from_slice(&bytes).map(Some).map_err(damaged)
}

/// Twelve hexadecimal digits that stand for some content.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes)[..6].iter().map(|byte| format!("{byte:02x}")).collect()
}
