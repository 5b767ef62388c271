//! The sweep file.

mod call;
mod design;
mod document;
pub(crate) mod fitting;
mod goal;
pub(crate) mod grid;
mod models;
mod range;
mod reader;
pub(crate) mod saved;
pub(crate) mod source;
mod table;

use std::path::{Path, PathBuf};

use document::Node;
pub(crate) use grid::Grid;
use models::Aside;
pub(crate) use range::expand as expand_range;
use reader::{Reader, fold};
use source::Source;
pub(crate) use table::{Axis, Setting, Table};
use xsweep_worker::input::{InputError, read_toml};
use xsweep_worker::units::parse_count_within;
use xsweep_worker::{Model, Point, Value, nearest};

use crate::batch::System;
use crate::text::name_of;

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
    aside: Aside,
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
        sweep.make_room_for_calls().map_err(|problem| InputError::new(path, None, problem))?;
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
        format!("{}{}{}", self.text, self.saved.as_deref().unwrap_or_default(), self.aside.wording)
    }

    /// What its user should hear before it runs.
    pub(crate) fn notes(&self) -> &[String] {
        &self.aside.notes
    }

    /// Gives jobs the cores of the widest call, unless the sweep file asks for fewer.
    fn make_room_for_calls(&mut self) -> Result<(), String> {
        let programs = self.tables.iter().filter(|table| table.model.is_external());
        let widest = programs.flat_map(|table| &table.points).map(Point::cores).max().unwrap_or(1);
        match self.grid.cores.filter(|cores| *cores < widest) {
            Some(cores)
                if self
                    .grid
                    .given
                    .get("cores")
                    .is_some_and(|given| given.source == Source::Sweep) =>
            {
                Err(format!(
                    "a call takes {widest} cores, and `cores` under [grid] gives a job {cores}; raise that, or remove it"
                ))
            }
            Some(_) => self.grid.give("cores", vec![widest.to_string()], Source::Calls),
            None => Ok(()),
        }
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
        let mut aside = Aside::default();
        for entry in reader.distinct(document::parse(path, &text)?, fold)? {
            match (entry.key.as_str(), Model::named(&entry.key)) {
                ("seed", _) => {
                    let text = reader.texts(&entry)?.join(",");
                    seed = parse_seed(&text).map_err(|problem| reader.error(&entry, problem))?;
                }
                ("grid", _) => reader.grid(reader.entries(entry)?, &mut grid, &Source::Sweep)?,
                (_, Some(model)) => tables.push(models::read(&reader, model, entry, &mut aside)?),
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
        Ok(Self { name, path: absolute, text, saved: None, seed, tables, grid, aside })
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
            aside: Aside::default(),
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

    /// Those of each point, in the order of [`Sweep::points`].
    pub(crate) fn replications(&self) -> impl Iterator<Item = u64> {
        self.tables.iter().flat_map(|table| &table.replications).copied()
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
