//! The user's `grid.toml`, from which every sweep takes its defaults.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, Item, Table};
use xsweep_worker::input::InputError;

use super::reader::{Reader, fold};
use super::source::{Given, Source};
use super::{Grid, document, read_file};
use crate::batch::Flag;

/// Names the file, for a home that several clusters share. Empty, it stands for none.
pub(crate) const VARIABLE: &str = "XSWEEP_GRID";
/// What only holds in the queue that the file names.
const OF_ONE_QUEUE: [&str; 8] =
    ["min_walltime", "max_walltime", "max_array", "max_queued", "cores", "nodes", "memory", "qos"];

pub(crate) fn path() -> Option<PathBuf> {
    let named = |variable| std::env::var_os(variable).map(PathBuf::from);
    if let Some(path) = named(VARIABLE) {
        return Some(path).filter(|path| !path.as_os_str().is_empty());
    }
    let home = || named("HOME").map(|home| home.join(".config"));
    let folder = named("XDG_CONFIG_HOME").filter(|folder| folder.is_absolute()).or_else(home)?;
    Some(folder.join("xsweep/grid.toml"))
}

/// The file's text and settings; nothing if there is no such file.
fn read(path: &Path) -> Result<(String, Grid), InputError> {
    let mut grid = Grid::default();
    if !path.exists() {
        return Ok((String::new(), grid));
    }
    let (text, reader) = (read_file(path)?, Reader { path, folder: path });
    let mut entries = Vec::new();
    for entry in document::parse(path, &text)? {
        match fold(&entry.key).as_str() {
            "grid" => entries.extend(reader.entries(entry)?),
            _ => entries.push(entry),
        }
    }
    reader.grid(entries, &mut grid, &Source::Saved(path.to_owned()))?;
    Ok((text, grid))
}

/// Gives `grid` the saved settings that it lacks, unless they were saved for another system or queue.
pub(crate) fn fill(grid: &mut Grid) -> Result<(), InputError> {
    let Some(path) = path() else { return Ok(()) };
    let (_, saved) = read(&path)?;
    if grid.system.zip(saved.system).is_some_and(|(ours, theirs)| ours != theirs) {
        return Ok(());
    }
    let system = grid.system.or(saved.system).unwrap_or_default();
    let queue = |grid: &Grid| system.directed(&grid.site, Flag::Queue).or(grid.site.queue.clone());
    let is_other_queue =
        queue(grid).zip(queue(&saved)).is_some_and(|(ours, theirs)| ours != theirs);
    for (key, Given { texts, source }) in saved.given {
        let is_foreign = is_other_queue && (key == "queue" || OF_ONE_QUEUE.contains(&key.as_str()));
        if !is_foreign && !grid.given.contains_key(&key) {
            grid.give(&key, texts, source)
                .map_err(|problem| InputError::new(&path, None, problem))?;
        }
    }
    Ok(())
}

/// A `[grid]` table with these settings.
pub(crate) fn table<'g>(settings: impl Iterator<Item = (&'g String, &'g Given)>) -> String {
    settings.fold("[grid]\n".into(), |text, (key, given)| {
        text + &format!("{key} = {}\n", given.value(key))
    })
}

/// The settings that `grid` has from the file, as a file; nothing if it has none. The system is left
/// out, since a plan holds its own and a flag may name the same.
pub(crate) fn used_by(grid: &Grid) -> Option<String> {
    let is_saved = |(key, given): &(&String, &Given)| {
        matches!(given.source, Source::Saved(_)) && *key != "system"
    };
    let mut used = grid.given.iter().filter(is_saved).peekable();
    used.peek().is_some().then(|| table(used))
}

/// The file's text with these settings in it. The user's other keys and comments stay, but for
/// the limits of another queue.
pub(crate) fn updated(
    path: &Path,
    settings: &BTreeMap<String, Given>,
) -> Result<String, InputError> {
    let refuse = |problem: &str| InputError::new(path, None, problem);
    let (text, old) = read(path)?;
    let changes = |key: &str| {
        let both = old.given.get(key).zip(settings.get(key));
        both.is_some_and(|(old, new)| !old.texts.concat().eq_ignore_ascii_case(&new.texts.concat()))
    };
    if changes("system") {
        return Err(refuse(&format!(
            "is for another batch system; remove it, or name another file in {VARIABLE}"
        )));
    }
    let dropped = if changes("queue") { &OF_ONE_QUEUE[..] } else { &[] };
    let mut file: DocumentMut =
        text.parse().map_err(|_| refuse("is not TOML, so it cannot be updated; remove it"))?;
    let heading = file.iter().map(|(key, _)| key.to_owned()).find(|key| fold(key) == "grid");
    let table = match heading.or(file.is_empty().then(|| "grid".to_owned())) {
        Some(heading) => {
            file.entry(&heading).or_insert(Item::Table(Table::new())).as_table_like_mut()
        }
        None => file.as_item_mut().as_table_like_mut(),
    };
    if let Some(table) = table {
        let mut settings = settings.clone();
        for key in table.iter().map(|(key, _)| key.to_owned()).collect::<Vec<_>>() {
            let new = settings.remove(&fold(&key));
            match (new, table.get_mut(&key).and_then(Item::as_value_mut)) {
                (Some(given), Some(old)) => {
                    let comment = old.decor().clone();
                    *old = given.value(&fold(&key));
                    *old.decor_mut() = comment;
                }
                _ if dropped.contains(&fold(&key).as_str()) => _ = table.remove(&key),
                _ => {}
            }
        }
        settings.iter().for_each(|(key, given)| _ = table.insert(key, given.value(key).into()));
    }
    Ok(file.to_string())
}
