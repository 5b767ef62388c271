//! Compiling a C scheduler once, and naming the lines of its crashes.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use super::HEADER;
use crate::model::digest_of_text;
use crate::parallel::lock;

const SHOWN_LINES: usize = 30;

/// Beside a sweep's results, where its jobs find it; else in the user's cache.
fn folder(results: Option<&Path>) -> PathBuf {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    let own = || cache.unwrap_or_else(std::env::temp_dir).join("xsweep");
    results.map_or_else(own, Path::to_owned).join("schedulers")
}

/// The library made from `source`, which is compiled unless it has been. Messages call it `name`.
pub(super) fn library(name: &str, source: &str, results: Option<&Path>) -> Result<PathBuf, String> {
    static COMPILING: Mutex<()> = Mutex::new(());
    let (folder, _turn) = (folder(results), lock(&COMPILING));
    let library = folder.join(format!("{}.so", digest_of_text(&format!("{HEADER}{source}"))));
    if library.is_file() {
        return Ok(library);
    }
    let unwritable = |error| format!("cannot compile `{name}` into {}: {error}", folder.display());
    let scratch = std::fs::create_dir_all(&folder)
        .and_then(|()| tempfile::tempdir_in(&folder))
        .map_err(unwritable)?;
    // A copy is compiled, so that the library holds nothing that the point's digest does not.
    let file = format!("./{}", Path::new(name).file_name().unwrap_or_default().display());
    for (file, text) in [("xsweep.h", HEADER), (&file, source)] {
        std::fs::write(scratch.path().join(file), text).map_err(unwritable)?;
    }
    let compiler = std::env::var("CC")
        .ok()
        .and_then(|words| shlex::split(&words))
        .filter(|words| !words.is_empty());
    let compiler = compiler.unwrap_or_else(|| vec!["cc".into()]);
    // Nothing for this processor alone and no fused arithmetic, as nodes differ and results may not.
    let flags = "-std=gnu11 -O2 -g -ffp-contract=off -fPIC -shared -I. -Wl,-z,defs -Wl,-Bsymbolic -o built.so -x c";
    let mut command = Command::new(&compiler[0]);
    command.args(&compiler[1..]).args(flags.split(' ')).args([&file, "-lm"]).current_dir(&scratch);
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        format!("`{name}` needs a C compiler, and `{}` cannot be run: {error}; load one or set CC, or name a .so built elsewhere", compiler[0])
    })?;
    if !output.status.success() {
        let messages = String::from_utf8_lossy(&output.stderr);
        let shown: Vec<_> = messages.lines().take(SHOWN_LINES).collect();
        return Err(format!("`{name}` does not compile:\n{}", shown.join("\n")));
    }
    std::fs::rename(scratch.path().join("built.so"), &library).map(|()| library).map_err(unwritable)
}

/// A line for each frame: its function and line where `addr2line` is at hand, and else its offset.
pub(super) fn traceback(library: &Path, frames: &[usize]) -> String {
    let offsets: Vec<_> = frames.iter().map(|frame| format!("{frame:#x}")).collect();
    let named = || {
        Command::new("addr2line")
            .arg("-fpise")
            .arg(library)
            .args(&offsets)
            .stdin(Stdio::null())
            .output()
            .ok()
    };
    let named = (!frames.is_empty()).then(named).flatten().filter(|output| output.status.success());
    let text = named.map_or_else(
        || offsets.join("\n"),
        |output| String::from_utf8_lossy(&output.stdout).into_owned(),
    );
    let mut lines: Vec<_> = text.lines().collect();
    // Endless recursion repeats one frame.
    lines.dedup();
    lines
        .iter()
        .map(|line| format!("\n  in {}", line.trim().trim_start_matches("(inlined by) ")))
        .collect()
}
