//! Noticing that a user's program is no longer the one that made the saved results.
//!
//! They are kept all the same: mending a program so that its last points finish must not cost
//! the others, and only its user knows whether a change alters the numbers.

use std::fs;

use anyhow::Result;

use super::collected::Collected;
use super::{Folders, digest, write_whole};
use crate::sweep::Sweep;

/// Larger files among the arguments are data, and too slow to read on every command.
const MAX_BYTES: u64 = 64 << 20;

/// Records the files that `run` names, and gives a warning if they changed after results came in.
pub(crate) fn check(
    sweep: &Sweep,
    folders: &Folders,
    collected: &Collected<'_>,
) -> Result<Option<String>> {
    let Some((model, words)) = sweep.program() else { return Ok(None) };
    let files = words.iter().map(|word| sweep.path.with_file_name(word));
    let files = files
        .filter(|path| path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_BYTES));
    let current: String = files.filter_map(|path| fs::read(path).ok()).map(digest).collect();
    let record = folders.parts().join(format!("program-{}.txt", digest(words.join("\0"))));
    let mut own =
        collected.holdings.iter().filter(|holding| holding.point.model().name() == model.name());
    match fs::read_to_string(&record) {
        Ok(earlier) if earlier == current => Ok(None),
        Ok(_) if own.any(|holding| holding.coverage.count() > 0) => Ok(Some(format!(
            "a file named in `run` has changed since results were saved, and those are kept. To compute them anew, add a key such as `build = 2`, or for another sweep of this name use --dir; to accept the change, remove {}",
            record.display()
        ))),
        _ => write_whole(&record, current).map(|()| None),
    }
}
