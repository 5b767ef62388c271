//! What made a result, beyond its point and its seed.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::value::raw_digest;
use crate::parallel::lock;

/// Reading a larger file in every job would cost too much, so its size and time stand for it.
const MOST_HASHED_BYTES: u64 = 256 << 20;
const MOST_REMEMBERED: usize = 10_000;

static DIGESTS: Mutex<BTreeMap<FileState, String>> = Mutex::new(BTreeMap::new());

/// What made some replications.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Provenance {
    /// How many of its point's corrections it allows for.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub corrections: usize,
    /// The user's program, and the files that its arguments name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<Stamp>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Provenance {
    pub(crate) fn is_plain(&self) -> bool {
        *self == Self::default()
    }
}

/// A file as a call found it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stamp {
    /// As the call named it.
    pub name: String,
    /// Where that led, from the sweep file's folder.
    pub path: PathBuf,
    /// Of its content.
    pub digest: String,
}

impl Stamp {
    /// The digest that a file would be stamped with now.
    pub fn digest_of(path: &Path) -> Option<String> {
        let state = FileState::of(path)?;
        if let Some(known) = lock(&DIGESTS).get(&state) {
            return Some(known.clone());
        }
        let digest = match state.bytes {
            ..=MOST_HASHED_BYTES => raw_digest(path).ok()?,
            bytes => format!("{bytes}@{}", state.modified.0),
        };
        let mut digests = lock(&DIGESTS);
        if digests.len() == MOST_REMEMBERED {
            digests.clear();
        }
        Some(digests.entry(state).or_insert(digest).clone())
    }

    /// Whether a path belongs to the operating system, and so differs from one host to the next.
    pub fn is_of_the_system(path: &Path) -> bool {
        ["/bin", "/sbin", "/usr/bin", "/usr/sbin", "/etc", "/proc", "/sys"]
            .iter()
            .any(|folder| path.starts_with(folder))
    }
}

/// Changes whenever a plain file is written or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileState {
    inode: (u64, u64),
    bytes: u64,
    modified: (i64, i64),
    changed: (i64, i64),
    pub(crate) is_executable: bool,
}

impl FileState {
    pub(crate) fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        Some(Self {
            inode: (file.dev(), file.ino()),
            bytes: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
            is_executable: file.mode() & 0o111 != 0,
        })
    }
}
