//! The value of one parameter.

use std::cmp::Ordering;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::input::{read_clean, write_number};

/// The value of one parameter at one point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// A finite number. Counts stay below 2^53, so they are exact.
    Number(f64),
    /// A name or other text.
    Text(String),
    /// A program and its arguments.
    Words(Vec<String>),
    /// An input file. Its content, not its name, identifies the point.
    File {
        /// The name as the user wrote it.
        name: String,
        /// Where it is.
        path: PathBuf,
        /// A hash of its content.
        digest: String,
    },
}

impl Value {
    pub(crate) fn file(name: &str, folder: &Path) -> io::Result<Self> {
        let path = std::path::absolute(folder.join(name))?;
        Ok(Self::File { name: name.to_owned(), digest: file_digest(&path)?, path })
    }

    /// The number, if this is one.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }

    /// The order of result rows: numbers by size, then everything else as text.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.total_cmp(b),
            (Self::Number(_), _) => Ordering::Less,
            (_, Self::Number(_)) => Ordering::Greater,
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => self.to_string().cmp(&other.to_string()),
        }
    }

    /// An unambiguous spelling. Random streams hang on it, so it may never change.
    pub(crate) fn write_identity(&self, out: &mut String) {
        use fmt::Write;
        let _ = match self {
            Self::Number(_) => write!(out, "{self}"),
            Self::Text(_) | Self::Words(_) => write!(out, "{}", serde_json::json!(self)),
            Self::File { digest, .. } => write!(out, "#{digest}"),
        };
    }
}

/// The hash of a text as it would be saved in UTF-8 with `\n` line ends, and so however it was saved.
pub(crate) fn file_digest(path: &Path) -> io::Result<String> {
    let raw = raw_digest(path)?;
    Ok(read_clean(path).map_or(raw, |text| digest_of_text(&text)))
}

pub(crate) fn digest_of_text(text: &str) -> String {
    hexadecimal(Sha256::new_with_prefix(text))
}

/// The hash of a file's bytes, by which the first release knew an input file.
pub fn raw_digest(path: &Path) -> io::Result<String> {
    // A pipe or a device could block, or never end.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    let mut hasher = Sha256::new();
    io::copy(&mut File::open(path)?, &mut hasher)?;
    Ok(hexadecimal(hasher))
}

fn hexadecimal(hasher: Sha256) -> String {
    hasher.finalize()[..12].iter().map(|byte| format!("{byte:02x}")).collect()
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write_number(f, *number),
            Self::Text(text) | Self::File { name: text, .. } => f.write_str(text),
            Self::Words(words) => f.write_str(&words.join(" ")),
        }
    }
}
