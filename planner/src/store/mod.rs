//! The folders that hold a sweep's whole state.

pub(crate) mod collected;
pub(crate) mod csv;
pub(crate) mod lock;
pub(crate) mod program;
pub(crate) mod results;

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::BadInput;

/// The version of every JSON file under `jobs/`.
const FORMAT: u32 = 1;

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
    let write = || {
        let folder = path.parent().unwrap_or(path);
        fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder)?;
        file.as_file_mut().write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failed| failed.error)
    };
    write().map_err(|error| write_error(path, error))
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
    write_whole(path, to_json(content)?)
}

/// Nothing if there is no such file.
pub(crate) fn load_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let damaged = |error| {
        anyhow!(
            "{} is damaged ({error}); remove it and plan again: results are kept",
            path.display()
        )
    };
    // Our own files begin with their version, which saves reading a large plan twice.
    let is_ours = bytes.starts_with(format!("{{\"format\":{FORMAT},").as_bytes());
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
