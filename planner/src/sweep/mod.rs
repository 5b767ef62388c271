//! The sweep file.

mod document;
pub(crate) mod fitting;
pub(crate) mod grid;
mod range;
pub(crate) mod saved;
pub(crate) mod source;
mod table;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use document::{Entry, Node};
pub(crate) use grid::Grid;
use source::Source;
pub(crate) use table::{Axis, Setting, Table};
use xsweep_worker::input::{InputError, read_toml};
use xsweep_worker::units::parse_count_within;
use xsweep_worker::{Model, Point, Value, nearest};

use crate::batch::System;
use crate::text::{exact_time, name_of};

const MAX_POINTS: usize = 1_000_000;
const MAX_REPLICATIONS: u64 = 1_000_000_000_000;
const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Debug)]
pub(crate) struct Sweep {
    /// The file's stem.
    pub(crate) name: String,
    /// Absolute.
    pub(crate) path: PathBuf,
    pub(crate) text: String,
    /// The saved settings that it uses, as a file.
    pub(crate) saved: Option<String>,
    pub(crate) seed: u64,
    pub(crate) tables: Vec<Table>,
    pub(crate) grid: Grid,
}

impl Sweep {
    /// With the user's saved settings, for the system that a flag names or else for its own.
    pub(crate) fn load(path: &Path, system: Option<System>) -> Result<Self, InputError> {
        let mut sweep = Self::read(path)?;
        if let Some(system) = system {
            let _ = sweep.grid.give("system", vec![name_of(&system)], Source::Flag);
        }
        saved::fill(&mut sweep.grid)?;
        sweep.saved = saved::used_by(&sweep.grid);
        Ok(sweep)
    }

    /// The file alone.
    pub(crate) fn read(path: &Path) -> Result<Self, InputError> {
        path.metadata().map_err(|error| {
            let remedy = "name a sweep file, or make one with `xsweep init MODEL`";
            InputError::new(path, None, format!("{error}; {remedy}"))
        })?;
        Self::parse(path, read_file(path)?)
    }

    /// All that the user has written, to notice edits by.
    pub(crate) fn wording(&self) -> String {
        format!("{}{}", self.text, self.saved.as_deref().unwrap_or_default())
    }

    pub(crate) fn parse(path: &Path, text: String) -> Result<Self, InputError> {
        let refuse = |problem: &str| InputError::new(path, None, problem);
        let absolute = absolute(path).map_err(|problem| refuse(&problem))?;
        let name = path.file_stem().and_then(|stem| stem.to_str()).unwrap_or_default().to_owned();
        if name.trim_matches('.').is_empty() {
            return Err(refuse("the file's name names the sweep; give it one"));
        }
        let reader = Reader { path, folder: absolute.parent().unwrap_or(&absolute) };
        let (mut seed, mut tables, mut grid) = (1, Vec::new(), Grid::default());
        for entry in reader.distinct(document::parse(path, &text)?, fold)? {
            match (entry.key.as_str(), Model::named(&entry.key)) {
                ("seed", _) => {
                    let text = reader.texts(&entry)?.join(",");
                    seed = parse_seed(&text).map_err(|problem| reader.error(&entry, problem))?;
                }
                ("grid", _) => reader.grid(reader.entries(entry)?, &mut grid, &Source::Sweep)?,
                (_, Some(model)) => tables.push(reader.table(model, entry)?),
                (key, None) => {
                    let known = Model::all().iter().map(Model::name).chain(["seed", "grid"]);
                    let hint = nearest(key, known).unwrap_or_default();
                    let problem = match entry.node {
                        Node::Table(_) => format!("is no model; did you mean `{hint}`?"),
                        _ => format!(
                            "is unknown here; put it under its table, or did you mean `{hint}`?"
                        ),
                    };
                    return Err(reader.error(&entry, problem));
                }
            }
        }
        if tables.is_empty() {
            return Err(refuse("runs no model; add a table such as [crossbar_drain]"));
        }
        Ok(Self { name, path: absolute, text, saved: None, seed, tables, grid })
    }

    /// A sweep with only its name and no points: enough to find its jobs.
    pub(crate) fn bare(path: &Path) -> Option<Self> {
        let name = path.file_stem()?.to_str()?.to_owned();
        let (path, text) = (absolute(path).ok()?, String::new());
        Some(Self {
            name,
            path,
            text,
            saved: None,
            seed: 1,
            tables: Vec::new(),
            grid: Grid::default(),
        })
    }

    /// The model that starts a program of the user's, if one does, and that program's words.
    pub(crate) fn program(&self) -> Option<(&'static Model, &[String])> {
        self.tables.iter().find_map(|table| {
            match table.points[0].get(table.model.properties().program_key?)? {
                Value::Words(words) => Some((table.model, &words[..])),
                _ => None,
            }
        })
    }

    /// Every point with its table. Elsewhere a point is known by its place in this order.
    pub(crate) fn points(&self) -> impl Iterator<Item = (&Table, &Point)> {
        self.tables.iter().flat_map(|table| table.points.iter().map(move |point| (table, point)))
    }
}

fn read_file(path: &Path) -> Result<String, InputError> {
    if !path.metadata().is_ok_and(|found| found.is_file() && found.len() <= MAX_FILE_BYTES) {
        return Err(InputError::new(path, None, "this must be a plain file of at most 16 MiB"));
    }
    read_toml(path)
}

pub(crate) fn parse_seed(text: &str) -> Result<u64, String> {
    text.parse().or_else(|_| parse_count_within(text, 0, u64::MAX))
}

/// An absolute path that can be written into scripts and plans.
pub(crate) fn absolute(path: &Path) -> Result<PathBuf, String> {
    let path = std::path::absolute(path).map_err(|error| error.to_string())?;
    match path.to_str() {
        Some(text) if !text.contains(char::is_control) => Ok(path),
        _ => Err("its path must be UTF-8 text on one line; rename it".to_owned()),
    }
}

/// Our own keys may be written in any letter case, and with `-` for `_`.
fn fold(key: &str) -> String {
    key.to_lowercase().replace('-', "_")
}

struct Reader<'a> {
    path: &'a Path,
    folder: &'a Path,
}

impl Reader<'_> {
    fn error(&self, entry: &Entry, problem: impl std::fmt::Display) -> InputError {
        InputError::new(self.path, Some(entry.line), format!("`{}` {}", entry.key, joined(problem)))
    }

    fn distinct(
        &self,
        mut entries: Vec<Entry>,
        spell: impl Fn(&str) -> String,
    ) -> Result<Vec<Entry>, InputError> {
        let mut lines = HashMap::new();
        for entry in &mut entries {
            entry.key = spell(&entry.key);
            if let Some(line) = lines.insert(entry.key.clone(), entry.line) {
                return Err(self.error(entry, format!("is also on line {line}; keep one")));
            }
        }
        Ok(entries)
    }

    fn entries(&self, entry: Entry) -> Result<Vec<Entry>, InputError> {
        match entry.node {
            Node::Table(entries) => Ok(entries),
            _ => Err(self.error(&entry, "must be one table, under a heading in single brackets")),
        }
    }

    fn texts(&self, entry: &Entry) -> Result<Vec<String>, InputError> {
        let nodes = match &entry.node {
            Node::List(nodes) => nodes,
            node => std::slice::from_ref(node),
        };
        let text = |node: &Node| match node {
            Node::Scalar(text) => Ok(text.clone()),
            _ => Err(self.error(entry, "must be a value or a list of values")),
        };
        nodes.iter().map(text).collect()
    }

    fn grid(
        &self,
        entries: Vec<Entry>,
        grid: &mut Grid,
        source: &Source,
    ) -> Result<(), InputError> {
        let entries = self.distinct(entries, fold)?;
        for entry in &entries {
            let given = grid.give(&entry.key, self.texts(entry)?, source.clone());
            given.map_err(|problem| self.error(entry, problem))?;
        }
        match entries.iter().find(|entry| entry.key == "min_walltime") {
            Some(entry) if grid.min_walltime > grid.max_walltime => {
                let most = exact_time(grid.max_walltime);
                Err(self.error(entry, format!("is above max_walltime = {most}; raise that")))
            }
            _ => Ok(()),
        }
    }

    fn table(&self, model: &'static Model, heading: Entry) -> Result<Table, InputError> {
        let heading_line = heading.line;
        // The user's own keys are columns and placeholders, so they keep their spelling.
        let spell = |key: &str| match fold(key) {
            ours if model.key(&ours).is_some() || ours == "replications" || ours == "axis" => ours,
            _ => key.to_owned(),
        };
        let mut flat = Vec::new();
        for entry in self.distinct(self.entries(heading)?, spell)? {
            match model.key(&entry.key) {
                Some(key) if key.members().is_some() => {
                    for group in self.distinct(self.entries(entry)?, str::to_owned)? {
                        let prefix = format!("{}.{}.", key.name, group.key);
                        flat.extend(
                            self.distinct(self.entries(group)?, |k| prefix.clone() + &fold(k))?,
                        );
                    }
                }
                Some(key) if key.shapes_trace() => {
                    return Err(self.error(&entry, "belongs to `xsweep sim --trace`; remove it"));
                }
                Some(key) if key.takes_words() && !matches!(entry.node, Node::List(_)) => {
                    return Err(self.error(&entry, "must be a list, such as [\"./sim\", \"{n}\"]"));
                }
                _ => flat.push(entry),
            }
        }
        let setting =
            |entry: &Entry| Ok(Setting { key: entry.key.clone(), texts: self.texts(entry)? });
        let settings = flat.iter().map(setting).collect::<Result<_, InputError>>()?;
        Table::new(model, settings, self.folder).map_err(|problem| {
            let line = flat.iter().find(|entry| entry.key == problem.key).map(|entry| entry.line);
            let text = format!("`{}` {}", problem.key, joined(problem.text));
            InputError::new(self.path, line.or(Some(heading_line)), text)
        })
    }
}

/// A problem that begins with the offending value reads as `key = value ...`.
fn joined(problem: impl std::fmt::Display) -> String {
    let problem = problem.to_string();
    if problem.starts_with(['`', '"']) { format!("= {problem}") } else { problem }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Sweep, String> {
        Sweep::parse(Path::new("s.toml"), text.to_owned()).map_err(|error| error.to_string())
    }

    fn identities(text: &str) -> Vec<String> {
        parse(text).unwrap().points().map(|(_, point)| point.identity()).collect()
    }

    #[test]
    fn toml_and_json_give_the_same_sorted_points() {
        let toml = identities("[Crossbar-Drain]\nSCALE = [1e1, 1, 10]\nports = ['9', '2..3']");
        assert_eq!(toml.len(), 6);
        assert_eq!(toml[..2], ["crossbar_drain ports=2", "crossbar_drain ports=2 scale=10"]);
        assert_eq!(
            identities(r#"{"crossbar_drain": {"ports": [2, 3, 9], "scale": [1, 10.0]}}"#),
            toml
        );
    }

    #[test]
    fn the_axis_is_the_one_range_or_else_the_size() {
        let axis =
            |keys| parse(&format!("[crossbar_drain]\n{keys}")).unwrap().tables[0].axis.key.clone();
        assert_eq!(axis("ports = [4, 8]\nscale = '1..5'"), "scale");
        assert_eq!(axis("ports = '4..8'\nscale = '1..5'"), "ports");
        assert_eq!(axis("ports = '4..8'\naxis = 'iterations'"), "iterations");
    }

    #[test]
    fn errors_name_the_line_and_the_remedy() {
        for (keys, expected) in [
            ("ports = '9..2'", "line 2: `ports` = `9..2` is reversed, so it is empty; write 2..9"),
            ("ports = []", "line 2: `ports` is an empty list"),
            ("ports = 4\nreplications = 0", "line 3: `replications` = `0` is not allowed"),
            (
                "ports = 4\nreplicatons = 5",
                "line 3: `replicatons` is not a key of crossbar_drain; did you mean `replications`?",
            ),
            ("ports = 4\nSeed = 3", "line 3: `Seed` belongs at the top of the file"),
            ("ports = '2-9'", "a range is written 2..9"),
            ("ports = 5000", "from 2 to 4096"),
            ("ports = 2..9", "write `ports = \"2..9\"`"),
            ("scale = 2", "line 1: `ports` is missing"),
            ("ports = 4\nPorts = 5", "is also on line 2"),
            ("ports = 4\naxis = 'port'", "did you mean `ports`?"),
            ("ports = '2..4000'\nscale = '1..4000'", "over 1000000 points"),
            (
                "ports = 4\n[grid]\nqeue = 'a'",
                "line 4: `qeue` is not a key of grid; did you mean `queue`?",
            ),
            ("ports = 4\n[crosbar_drain]", "did you mean `crossbar_drain`?"),
        ] {
            let error = parse(&format!("[crossbar_drain]\n{keys}")).unwrap_err();
            assert!(error.starts_with("s.toml") && error.contains(expected), "{error}");
        }
        assert!(parse("{\n\"crossbar_drain\": {\n\"prots\": 4}}").unwrap_err().contains("line 3"));
    }
}
