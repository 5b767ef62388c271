//! The folder in which one call runs, and what is left of it afterwards.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use glob::{MatchOptions, Pattern};
use tempfile::TempDir;

use super::inputs::{digest_of_text, files_under};
use super::recipe::{Recipe, Supplies};
use super::template::Call;

/// Under the results: the files that calls keep, the folders of those that failed, and of those under way.
const KEPT_FOLDER: &str = "calls";
const FAILED_FOLDER: &str = "failed";
/// What is in it when no job runs was left by one that was killed.
pub const RUNNING_FOLDER: &str = "running";
const LONGEST_LABEL: usize = 80;

/// Dropping it removes it.
pub(super) struct Folder {
    root: TempDir,
    /// Where the program runs: so deep in `root` that inputs such as `../data` are in there too.
    pub(super) path: PathBuf,
    results: PathBuf,
    /// The same whenever this call is made.
    name: String,
    keep: Vec<Pattern>,
}

impl Folder {
    /// Writes the templates, and links the inputs and the `named` files of the sweep file's folder.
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
        // What an earlier run by hand has left under the name of an output must not be written through.
        let output = recipe.output.as_ref().map(|name| name.fill(call));
        let is_output = |file: &&Path| {
            output.as_ref().is_some_and(|output| plain(Path::new(output)) == plain(file))
                || is_among(&keep, &plain(file))
        };
        let inputs = supplies
            .inputs
            .iter()
            .map(PathBuf::as_path)
            .chain(named.filter(|file| !is_output(file)));
        let inputs: Vec<_> = inputs.filter(|file| file.is_relative()).collect();
        let climbs =
            |file: &&Path| file.components().filter(|part| *part == Component::ParentDir).count();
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
        for file in inputs {
            match symlink(home.join(file), with_parents(path.join(file))?) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
                _ => {}
            }
        }
        Ok(Self { root, path, results, name: name(recipe, call), keep })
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
