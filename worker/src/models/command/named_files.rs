//! The files that a call names: its program, wherever that is found, and its inputs.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::model::{FileState, Stamp};
use crate::parallel::lock;

/// They only pass the real program on.
const LAUNCHERS: [&str; 8] = ["sh", "bash", "dash", "zsh", "env", "nice", "time", "timeout"];
const MOST_WORDS: usize = 500;

/// Most words of a script are on no `PATH`, and looking for them again would load the file server.
static NOT_ON_THE_PATH: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// The files that are there before a call.
pub(super) struct NamedFiles(Vec<(Stamp, PathBuf, FileState)>);

impl NamedFiles {
    /// `environment` is the call's, if not this process's.
    pub(super) fn find(
        words: &[String],
        folder: &Path,
        environment: Option<&[(OsString, OsString)]>,
    ) -> Self {
        let variable = |name: &str| match environment {
            Some(all) => all.iter().find(|(key, _)| key == name).map(|(_, value)| value.clone()),
            None => std::env::var_os(name),
        };
        let (mut found, mut bases, mut is_cd) = (Vec::new(), vec![PathBuf::new()], false);
        let (search_path, mut seen) = (variable("PATH").unwrap_or_default(), BTreeSet::new());
        for (at, name) in words.iter().flat_map(|word| names_in(word)).take(MOST_WORDS).enumerate()
        {
            let written = expand(name, variable);
            if std::mem::replace(&mut is_cd, name == "cd") {
                bases.push(written);
                continue;
            }
            if !seen.insert(name) {
                continue;
            }
            let is_bare = !name.contains('/') && name.starts_with(char::is_alphabetic);
            let mut beside =
                bases.iter().rev().map(|base| base.join(&written)).filter(|_| at > 0 || !is_bare);
            let path = beside.find(|path| folder.join(path).is_file());
            let path = path.or_else(|| is_bare.then(|| on_path(name, &search_path, folder))?);
            let is_launcher = |path: &Path| LAUNCHERS.iter().any(|name| path.ends_with(name));
            let path = path
                .filter(|path| !Stamp::is_of_the_system(path) || (at == 0 && !is_launcher(path)));
            found.extend(path.and_then(|path| {
                let whole = folder.join(&path);
                let (state, digest) = (FileState::of(&whole)?, Stamp::digest_of(&whole)?);
                Some((Stamp { name: name.to_owned(), path, digest }, whole, state))
            }));
        }
        Self(found)
    }

    /// From the sweep file's folder.
    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|(stamp, ..)| stamp.path.as_path())
    }

    /// After the call: all but those that changed meanwhile, which are taken for its output.
    pub(super) fn inputs(self) -> impl Iterator<Item = Stamp> {
        let is_input = |(_, path, before): &(Stamp, PathBuf, FileState)| {
            before.is_executable || FileState::of(path) == Some(*before)
        };
        self.0.into_iter().filter(is_input).map(|(stamp, ..)| stamp)
    }
}

/// A word itself, and its parts as a shell or a flag would divide it, but for what is written to.
fn names_in(word: &str) -> Vec<&str> {
    let mut names = vec![word];
    for (at, piece) in word.split('>').enumerate() {
        let quoted = piece.split(['"', '\'']).skip(1).step_by(2).filter(|_| at == 0);
        let parts = piece.split(|c: char| c.is_whitespace() || "\"'`;|&()<=,@".contains(c));
        names.extend(parts.filter(|part| !part.is_empty()).skip(usize::from(at > 0)).chain(quoted));
    }
    names.dedup();
    names
}

/// Fills in a leading `~` or variable.
fn expand(name: &str, variable: impl Fn(&str) -> Option<OsString>) -> PathBuf {
    let (first, rest) = name.split_once('/').unwrap_or((name, ""));
    let key = if first == "~" { Some("HOME") } else { first.strip_prefix('$') };
    match key.and_then(|key| {
        variable(
            Some(key.trim_matches(['{', '}']))
                .filter(|key| !key.is_empty() && !key.contains(['=', '\0']))?,
        )
    }) {
        Some(value) if rest.is_empty() => value.into(),
        Some(value) => Path::new(&value).join(rest),
        None => name.into(),
    }
}

fn on_path(name: &str, search_path: &OsStr, folder: &Path) -> Option<PathBuf> {
    if lock(&NOT_ON_THE_PATH).contains(name) {
        return None;
    }
    let is_program =
        |path: &PathBuf| FileState::of(&folder.join(path)).is_some_and(|file| file.is_executable);
    let found = std::env::split_paths(search_path).map(|place| place.join(name)).find(is_program);
    let mut missing = lock(&NOT_ON_THE_PATH);
    if found.is_none() && missing.len() < MOST_WORDS {
        missing.insert(name.to_owned());
    }
    found
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_program_and_its_inputs_are_found_however_they_are_named() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        std::fs::create_dir(at("bin")).unwrap();
        for name in ["sim", "bin/solver", "mesh.cfg", "my mesh.cfg", "log.txt"] {
            std::fs::write(at(name), name).unwrap();
        }
        std::fs::set_permissions(at("bin/solver"), PermissionsExt::from_mode(0o755)).unwrap();
        let environment =
            [("PATH".into(), "bin:/usr/bin:/bin".into()), ("TOOLS".into(), "bin".into())];
        for (words, expected) in [
            (&["./sim", "--config=mesh.cfg", "4"][..], &["./sim", "mesh.cfg"][..]),
            (&["solver", "my mesh.cfg"], &["bin/solver", "my mesh.cfg", "mesh.cfg"]),
            (&["sh", "-c", "nice solver <mesh.cfg 2>>sim | sort"], &["bin/solver", "mesh.cfg"]),
            (&["sh", "-c", "cd bin && ./solver"], &["bin/./solver"]),
            (&["sh", "-c", "\"${TOOLS}/solver\""], &["bin/solver"]),
            (&["./sim", "--log", "log.txt"], &["./sim"]),
        ] {
            let words: Vec<_> = words.iter().map(|word| word.to_string()).collect();
            let files = NamedFiles::find(&words, folder.path(), Some(&environment));
            std::fs::write(at("log.txt"), words.concat()).unwrap();
            let paths: Vec<_> =
                files.inputs().map(|stamp| stamp.path.display().to_string()).collect();
            assert_eq!(paths, expected, "{words:?}");
        }
    }
}
