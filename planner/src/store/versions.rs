//! What made the saved results, and which of them that leaves outdated.
//!
//! They are kept all the same: mending a program so that its last points finish must not cost
//! the others, and only its user knows whether a change alters the numbers.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use xsweep_worker::Point;
use xsweep_worker::reading::{Provenance, Stamp};

use super::digest;
use crate::sweep::Sweep;

/// The first release left larger files out of its record of a program.
const FIRST_RELEASE_MAX_BYTES: u64 = 64 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Version {
    /// Made with these files.
    Files(Vec<Stamp>),
    /// Made by a rule that has been corrected, and so never merged with another version.
    Earlier { fault: &'static str, corrections: usize },
    /// A call of which nothing was recorded.
    Unrecorded,
}

/// Each version has a number.
#[derive(Debug, Default)]
pub(super) struct Versions {
    numbers: HashMap<Version, u32>,
    is_earlier: Vec<bool>,
    /// By name: a file as the latest run found it, and when that began.
    latest: HashMap<String, (f64, Stamp)>,
    /// The sweep file's.
    folder: PathBuf,
    have_unrecorded_calls_changed: bool,
}

/// By version, why it is outdated.
pub(crate) struct Verdicts(Vec<Option<String>>);

impl Verdicts {
    pub(super) fn of(&self, version: u32) -> Option<&str> {
        self.0[version as usize].as_deref()
    }

    pub(super) fn are_all_current(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }
}

impl Versions {
    pub(super) fn for_sweep(sweep: &Sweep, parts: &Path) -> Self {
        let have_unrecorded_calls_changed = sweep.program().is_some_and(|(_, words)| {
            let record =
                fs::read_to_string(parts.join(format!("program-{}.txt", digest(words.join("\0")))));
            let is_small =
                |file: fs::Metadata| file.is_file() && file.len() <= FIRST_RELEASE_MAX_BYTES;
            let files = words.iter().map(|word| sweep.path.with_file_name(word));
            let files = files.filter(|path| path.metadata().is_ok_and(is_small));
            record.is_ok_and(|record| {
                record
                    != files.filter_map(|path| fs::read(path).ok()).map(digest).collect::<String>()
            })
        });
        Self {
            folder: sweep.path.with_file_name(""),
            have_unrecorded_calls_changed,
            ..Self::default()
        }
    }

    /// The version of a block of `point`, from a run that began at `started`.
    pub(super) fn number(
        &mut self,
        point: &Point,
        made: &Provenance,
        is_alias: bool,
        started: f64,
    ) -> u32 {
        let corrections = made.corrections;
        // A block that allows for a correction is from a release that knew of them all.
        let fault = if corrections == 0 { point.corrections().first().copied() } else { None };
        let version = match fault {
            _ if is_alias => Version::Earlier {
                fault: "its random numbers followed the line ends or the encoding of its input file",
                corrections,
            },
            Some(fault) => Version::Earlier { fault, corrections },
            None if made.files.is_empty() && point.model().is_external() => Version::Unrecorded,
            None => Version::Files(made.files.clone()),
        };
        for stamp in &made.files {
            if self
                .latest
                .get(&stamp.name)
                .is_none_or(|(time, known)| *time < started || (*time == started && known != stamp))
            {
                self.latest.insert(stamp.name.clone(), (started, stamp.clone()));
            }
        }
        *self.numbers.entry(version).or_insert_with_key(|version| {
            self.is_earlier.push(matches!(version, Version::Earlier { .. }));
            self.is_earlier.len() as u32 - 1
        })
    }

    pub(super) fn is_earlier(&self, version: u32) -> bool {
        self.is_earlier[version as usize]
    }

    /// A file is current as it is now where the latest run found it. One that cannot be seen from
    /// here, or is this host's own, is current as that run found it.
    pub(super) fn verdicts(&self) -> Verdicts {
        let mut current = HashMap::new();
        let mut has_changed = |stamp: &&Stamp| {
            let (name, (_, latest)) =
                self.latest.get_key_value(&stamp.name).expect("every stamp is noted");
            let now = || {
                let path = Some(self.folder.join(&latest.path))
                    .filter(|path| !Stamp::is_of_the_system(path));
                path.and_then(|path| Stamp::digest_of(&path))
                    .unwrap_or_else(|| latest.digest.clone())
            };
            *current.entry(name).or_insert_with(now) != stamp.digest
        };
        let mut verdicts = vec![None; self.is_earlier.len()];
        for (version, &number) in &self.numbers {
            verdicts[number as usize] = match version {
                Version::Earlier { fault, .. } => {
                    Some(format!("made by an earlier xsweep: {fault}"))
                }
                Version::Unrecorded => (self.have_unrecorded_calls_changed)
                    .then(|| "a file named in `run` has changed since".to_owned()),
                Version::Files(files) => {
                    let changed: Vec<_> = files.iter().filter(&mut has_changed).collect();
                    let tell = |stamp: &&Stamp| {
                        format!(
                            "{} has changed since it ran as {:.8}",
                            stamp.name.replace(char::is_control, " "),
                            stamp.digest
                        )
                    };
                    (!changed.is_empty())
                        .then(|| changed.iter().map(tell).collect::<Vec<_>>().join(", and "))
                }
            };
        }
        Verdicts(verdicts)
    }
}
