//! The environment that `[grid] setup` makes. A dry run keeps the results of the user's program,
//! so it has to run the same program as the jobs will.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};

use crate::error::BadInput;
use crate::text::quoted;

/// The variables after bash has run `lines` in `folder`.
pub(crate) fn environment(lines: &[String], folder: &Path) -> Result<Vec<(OsString, OsString)>> {
    // A file, as the lines may print, or start something that would hold a pipe open.
    let listing = tempfile::NamedTempFile::new_in(folder)
        .map_err(|error| crate::store::write_error(folder, error))?;
    let path = std::path::absolute(listing.path())?;
    let script = format!("{}\nexec /usr/bin/env -0 >|{}", lines.join("\n"), quoted(&path));
    let mut bash = Command::new("bash");
    bash.args(["-c", &script]).current_dir(folder).stdin(Stdio::null()).stdout(std::io::stderr());
    bash.status().context("cannot run bash, which `setup` needs")?;
    let listed = std::fs::read(&path)?;
    if listed.is_empty() {
        let problem =
            "`setup` under [grid] fails on this machine; mend it, or set calibrate = \"grid\"";
        bail!(BadInput(problem.into()));
    }
    let variable = |entry: &[u8]| {
        let (name, value) = entry.split_at(entry.iter().position(|&byte| byte == b'=')?);
        Some((OsStr::from_bytes(name).to_owned(), OsStr::from_bytes(&value[1..]).to_owned()))
    };
    Ok(listed.split(|&byte| byte == 0).filter_map(variable).collect())
}
