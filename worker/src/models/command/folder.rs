//! The folder in which one call runs, and what is left of it afterwards.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use glob::{MatchOptions, Pattern};
use tempfile::TempDir;

use super::inputs::files_under;
use super::recipe::{Recipe, Supplies};
use super::template::Call;
use crate::model::{FileState, digest_of_text};

/// Under the results: the files that calls keep, the folders of those that failed, and of those under way.
const KEPT_FOLDER: &str = "calls";
const FAILED_FOLDER: &str = "failed";
/// What is in it when no job runs was left by one that was killed.
pub const RUNNING_FOLDER: &str = "running";
const LONGEST_LABEL: usize = 80;
const MOST_COPIED_BYTES: u64 = 16 << 20;

/// Dropping it removes it.
pub(super) struct Folder {
    root: TempDir,
    /// Where the program runs: so deep in `root` that inputs such as `../data` are in there too.
    pub(super) path: PathBuf,
    results: PathBuf,
    /// The same whenever this call is made.
    name: String,
    keep: Vec<Pattern>,
    linked: Vec<(Option<FileState>, PathBuf)>,
}

impl Folder {
    /// Writes the templates, and brings the inputs and the `named` files from the sweep file's folder.
    pub(super) fn new<'p>(
        recipe: &Recipe,
        supplies: &'p Supplies,
        named: impl Iterator<Item = &'p Path>,
        call: Call,
        results: Option<&Path>,
    ) -> io::Result<Self> {
        let results = std::path::absolute(
            results.map_or_else(|| std::env::temp_dir().join("xsweep"), Path::to_owned),
        )?;
        let keep: Vec<_> = recipe
            .keep
            .iter()
            .filter_map(|pattern| {
                Pattern::new(pattern.fill(call).trim_start_matches("./").trim_end_matches('/')).ok()
            })
            .collect();
        let output = recipe.output.as_ref().map(|name| plain(Path::new(&name.fill(call))));
        let declared = supplies.inputs.iter().map(|file| (file.as_path(), true));
        let mut inputs: Vec<_> = declared.chain(named.map(|file| (file, false))).collect();
        inputs.retain(|(file, _)| file.is_relative() && Some(plain(file)) != output);
        let climbs = |(file, _): &(&Path, bool)| {
            file.components().filter(|part| *part == Component::ParentDir).count()
        };
        fs::create_dir_all(results.join(RUNNING_FOLDER))?;
        let root = tempfile::Builder::new()
            .prefix("call-")
            .permissions(PermissionsExt::from_mode(0o777))
            .tempdir_in(results.join(RUNNING_FOLDER))?;
        let path = (0..inputs.iter().map(climbs).max().unwrap_or(0))
            .fold(root.path().to_owned(), |path, _| path.join("in"));
        fs::create_dir_all(&path)?;
        for (name, text, source) in &supplies.templates {
            let file = with_parents(path.join(name.fill(call)))?;
            fs::write(&file, text.fill(call))?;
            if source.metadata()?.permissions().mode() & 0o100 != 0 {
                fs::set_permissions(&file, PermissionsExt::from_mode(0o755))?;
            }
        }
        let home = std::path::absolute(&recipe.home)?;
        let mut linked = Vec::new();
        for (file, is_declared) in inputs {
            let (source, place) = (home.join(file), with_parents(path.join(file))?);
            if place.symlink_metadata().is_ok() {
                continue;
            }
            // An argument may as well name a log that an earlier run has left.
            if is_declared || needs_its_home(&source) {
                symlink(&source, place)?;
                linked.push((FileState::of(&source), source));
            } else {
                fs::copy(source, place)?;
            }
        }
        Ok(Self { root, path, results, name: name(recipe, call), keep, linked })
    }

    /// A linked file that has changed, which other calls share.
    pub(super) fn spoiled(&self) -> Option<&Path> {
        self.linked
            .iter()
            .find(|(before, file)| FileState::of(file) != *before)
            .map(|(_, file)| file.as_path())
    }

    /// After a success: moves what is to be kept, and gives its folder as seen from the results.
    pub(super) fn finish(self) -> io::Result<Option<String>> {
        if fs::remove_dir_all(self.results.join(FAILED_FOLDER).join(&self.name)).is_ok() {
            let _ = fs::remove_dir(self.results.join(FAILED_FOLDER));
        }
        if self.keep.is_empty() {
            return Ok(None);
        }
        let mut files =
            files_under(&self.path, Path::new(""), false, usize::MAX).map_err(io::Error::other)?;
        files.retain(|file| is_among(&self.keep, file));
        let kept = format!("{KEPT_FOLDER}/{}", self.name);
        let _ = fs::remove_dir_all(self.results.join(&kept));
        for file in &files {
            fs::rename(self.path.join(file), with_parents(self.results.join(&kept).join(file))?)?;
        }
        Ok((!files.is_empty()).then_some(kept))
    }

    /// After a failure: keeps all of it, and gives where the program ran.
    pub(super) fn preserve(self) -> io::Result<PathBuf> {
        let place = with_parents(self.results.join(FAILED_FOLDER).join(&self.name))?;
        let _ = fs::remove_dir_all(&place);
        fs::rename(self.root.path(), &place)?;
        Ok(place
            .join(self.path.strip_prefix(self.root.path()).unwrap_or(Path::new("")))
            .components()
            .collect())
    }
}

/// Whether a file is too large to copy, or is a program, which finds its modules from where it really is.
fn needs_its_home(file: &Path) -> bool {
    let is_script = ["py", "jl", "rb", "pl", "js", "jar"]
        .iter()
        .any(|end| file.extension() == Some(end.as_ref()));
    is_script
        || file.metadata().is_ok_and(|file| {
            file.len() > MOST_COPIED_BYTES || file.permissions().mode() & 0o111 != 0
        })
}

fn plain(file: &Path) -> PathBuf {
    file.components().filter(|part| *part != Component::CurDir).collect()
}

/// A pattern that matches a folder takes all that is in it.
fn is_among(patterns: &[Pattern], file: &Path) -> bool {
    let as_in_a_shell = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
    let mut paths = file.ancestors().filter(|path| !path.as_os_str().is_empty());
    paths.any(|path| patterns.iter().any(|pattern| pattern.matches_path_with(path, as_in_a_shell)))
}

fn with_parents(file: PathBuf) -> io::Result<PathBuf> {
    file.parent().map_or(Ok(()), fs::create_dir_all).map(|()| file)
}

/// As in `n=4_rate=0.1_0-5f3a9c01d2e4`: the keys for people, the replication, and a hash of the call.
fn name(recipe: &Recipe, call: Call) -> String {
    let mut keys: Vec<_> =
        recipe.own.iter().map(|(key, value)| format!("{key}={value}_")).collect();
    keys.sort();
    let safe = |c: char| if c.is_ascii_alphanumeric() || "=.-".contains(c) { c } else { '_' };
    let label: String = keys
        .concat()
        .trim_start_matches(['.', '-'])
        .chars()
        .take(LONGEST_LABEL)
        .map(safe)
        .collect();
    let hash = digest_of_text(&format!("{} {}", call.seed64.0, recipe.distinction));
    format!("{label}{}-{hash:.12}", call.replication)
}
