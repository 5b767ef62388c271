//! The files that a sweep declares as a program's inputs, and their content.

use std::path::{Path, PathBuf};

use crate::input::quoted;
use crate::model::{Stamp, digest_of_text};

/// Every point looks at every file, and a folder of links may lead in a circle.
const MOST_FILES: usize = 10_000;
const DEEPEST: usize = 30;

/// The digest of a file or a whole folder, and its files as seen from `home`.
pub(super) fn read(home: &Path, name: &str) -> Result<(String, Vec<PathBuf>), String> {
    let refuse = |why: String| format!("cannot read {}: {why}", quoted(name));
    let found = home
        .join(name)
        .metadata()
        .map_err(|error| refuse(format!("{error}; paths start at the sweep file")))?;
    let files = if found.is_dir() {
        files_under(home, Path::new(name), true, MOST_FILES).map_err(refuse)?
    } else {
        vec![name.into()]
    };
    let mut digests = String::new();
    for file in &files {
        let digest = Stamp::digest_of(&home.join(file)).ok_or_else(|| {
            refuse(format!("{} is no plain file that can be read", file.display()))
        })?;
        digests += &format!("{} {digest}\n", file.strip_prefix(name).unwrap_or(file).display());
    }
    Ok((digest_of_text(&digests), files))
}

/// The files in a folder and below it, sorted and as seen from `base`.
pub(super) fn files_under(
    base: &Path,
    folder: &Path,
    follows_links: bool,
    most: usize,
) -> Result<Vec<PathBuf>, String> {
    let (mut files, mut folders) = (Vec::new(), vec![(folder.to_owned(), 0)]);
    while let Some((folder, depth)) = folders.pop() {
        for entry in
            std::fs::read_dir(base.join(&folder)).map_err(|error| error.to_string())?.flatten()
        {
            let kind = if follows_links { entry.path().metadata() } else { entry.metadata() };
            match kind {
                Ok(kind) if kind.is_dir() => {
                    folders.push((folder.join(entry.file_name()), depth + 1))
                }
                Ok(kind) if kind.is_file() => files.push(folder.join(entry.file_name())),
                _ => {}
            }
            if files.len() + folders.len() > most || depth > DEEPEST {
                return Err(format!(
                    "it has over {most} files, or over {DEEPEST} levels; name those that matter"
                ));
            }
        }
    }
    files.sort();
    Ok(files)
}
