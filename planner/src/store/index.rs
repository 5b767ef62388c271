//! The index of a large part, by which a narrowed sweep reads only the lines that it wants.
//!
//! It only saves time: any reader may write one, and one that is missing or does not fit is ignored.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xsweep_worker::Outcome;

use super::{file_name, load_json};

/// The key of a line that every reader wants.
pub(super) const ALWAYS: u64 = 0;
/// A sweep with less than this in all its parts is quick to read whole.
const LEAST_BYTES: u64 = 8 << 20;
const FEWEST_LINES: usize = 16;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Index {
    /// The bytes of the part that it covers.
    pub(super) length: u64,
    /// For each line, how its point's key begins, and its offset.
    pub(super) lines: Vec<(u64, u64)>,
    /// What the lines add up to.
    pub(super) cpu_seconds: f64,
    pub(super) saved: bool,
    pub(super) outcome: Option<Outcome>,
}

pub(super) fn are_worth_indexing(parts: &[PathBuf]) -> bool {
    let mut total = 0;
    parts.iter().any(|part| {
        total += part.metadata().map_or(0, |file| file.len());
        total > LEAST_BYTES
    })
}

impl Index {
    fn path(part: &Path) -> PathBuf {
        part.parent()
            .unwrap_or(part)
            .with_file_name("index")
            .join(file_name(&part.with_extension("json")))
    }

    pub(super) fn load(part: &Path) -> Option<Self> {
        let index: Self = load_json(&Self::path(part)).ok()??;
        Some(index).filter(|index| part.metadata().is_ok_and(|file| file.len() == index.length))
    }

    pub(super) fn save(&self, part: &Path) {
        let path = Self::path(part);
        let folder = path.parent().unwrap_or(&path);
        if self.lines.len() >= FEWEST_LINES && fs::create_dir_all(folder).is_ok() {
            let _ = super::save_json_lightly(&path, self);
        }
    }
}
