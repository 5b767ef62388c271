//! The sources keep to the layers that `docs/architecture.md` lists.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const CRATES: [&str; 2] = ["planner", "worker"];
/// Methods of lower layers' types that `models` provides, and so imports of it in all but name.
const LOOKUPS: [&str; 3] = ["Model::all", "Model::named", "Point::parse"];
/// The same, from inside those types' own module.
const OWN_LOOKUPS: [&str; 3] = ["Self::all", "Self::named", "Self::parse("];
const OUTPUT_CALLS: [&str; 6] = ["print!(", "println!(", "dbg!(", "stdout()", "stderr()", "exit("];

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Each module of a crate with the number of its row, counted from the top.
fn rows(krate: &str) -> BTreeMap<String, usize> {
    let page = fs::read_to_string(project("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|part| part.starts_with(&format!("The {krate}:")));
    let cells =
        section.unwrap().lines().filter_map(|line| line.strip_prefix('|')?.split('|').next());
    let names = |(row, cell): (usize, &str)| -> Vec<_> {
        cell.split('`').skip(1).step_by(2).map(|name| (name.to_owned(), row)).collect()
    };
    cells.enumerate().flat_map(names).collect()
}

/// A source file without its comments.
struct Source {
    /// Such as `["models", "atm_mux", "queue"]`.
    module: Vec<String>,
    code: String,
    tests: String,
}

impl Source {
    fn new(file: &str, text: &str) -> Self {
        let parts = file.trim_end_matches(".rs").trim_end_matches("/mod").split('/');
        let module: Vec<_> = parts.map(str::to_owned).collect();
        let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let text = lines.collect::<Vec<_>>().join("\n");
        let split = text.split_once("#[cfg(test)]\nmod tests {");
        let is_test = module.iter().any(|name| name == "tests");
        let (code, tests) = if is_test { ("", &*text) } else { split.unwrap_or((&text, "")) };
        Self { module, code: code.to_owned(), tests: tests.to_owned() }
    }

    /// What is wrong with its imports.
    fn faults(&self, rows: &BTreeMap<String, usize>, models: &[String]) -> Vec<String> {
        let own = &self.module[0];
        let mut test_module = self.module.clone();
        test_module.extend((!self.code.is_empty()).then(|| "tests".to_owned()));
        let mut paths = paths_in(&self.code, &self.module);
        // Tests may also use the crate's public names, and its shortcuts for tests.
        let in_tests = paths_in(&self.tests, &test_module);
        paths.extend(in_tests.into_iter().filter(|path| rows.contains_key(&path[0])));
        if rows.contains_key("models") {
            let names = LOOKUPS.iter().chain(OWN_LOOKUPS.iter().filter(|_| own == "model"));
            let lookups = names.filter(|name| self.code.contains(*name));
            paths.extend(lookups.map(|name| vec!["models".to_owned(), (*name).to_owned()]));
        }
        // A model may use itself, but not the list of models nor anything else in it.
        let is_model =
            own == "models" && self.module.get(1).is_some_and(|name| models.contains(name));
        let home = &self.module[..if is_model { 2 } else { 1 }];
        let is_allowed = |path: &Vec<String>| {
            path.starts_with(home) || path[0] == "testing" || rows.get(&path[0]) > rows.get(own)
        };
        let fault =
            |path: &Vec<String>| format!("{} uses {}", self.module.join("::"), path.join("::"));
        paths.iter().filter(|path| !is_allowed(path)).map(fault).collect()
    }
}

/// The paths from the crate's root that `code`, in `module`, spells with `crate::` or `super::`.
fn paths_in(code: &str, module: &[String]) -> Vec<Vec<String>> {
    let spaced =
        code.replace("::", " :: ").replace('{', " { ").replace('}', " } ").replace(',', " , ");
    let is_part = |c: char| c.is_alphanumeric() || "_:{},*".contains(c);
    let words: Vec<_> = spaced.split(|c| !is_part(c)).filter(|word| !word.is_empty()).collect();
    let (mut paths, mut rest) = (Vec::new(), &words[..]);
    while let Some((_, after)) = rest.split_first() {
        rest = match rest {
            ["crate" | "super", "::", ..] => follow(rest, module.to_vec(), &mut paths),
            _ => after,
        };
    }
    paths.retain(|path| !path.is_empty());
    paths
}

/// Reads one path or tree of paths that goes on from `path`, and gives the words after it.
fn follow<'a>(
    words: &'a [&'a str],
    mut path: Vec<String>,
    paths: &mut Vec<Vec<String>>,
) -> &'a [&'a str] {
    let Some((&first, mut rest)) = words.split_first() else { return words };
    match first {
        "{" => loop {
            rest = match rest {
                ["}", after @ ..] => return after,
                [",", after @ ..] | ["as", _, after @ ..] => after,
                _ => follow(rest, path.clone(), paths),
            };
        },
        "crate" => path.clear(),
        "super" => _ = path.pop(),
        name => path.push(name.to_owned()),
    }
    match rest {
        ["::", after @ ..] => follow(after, path, paths),
        _ => {
            paths.push(path);
            rest
        }
    }
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// All of a crate but its roots and its shortcuts for tests.
fn sources(krate: &str) -> Vec<Source> {
    let root = project(krate).join("src");
    let source = |path: PathBuf| {
        let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
        let is_layered =
            file.ends_with(".rs") && !["lib.rs", "main.rs", "testing.rs"].contains(&file);
        is_layered.then(|| Source::new(file, &fs::read_to_string(&path).unwrap()))
    };
    files_under(&root).into_iter().filter_map(source).collect()
}

fn models() -> Vec<String> {
    xsweep_worker::Model::all().iter().map(|model| model.name().to_owned()).collect()
}

#[test]
fn the_page_lists_exactly_the_modules_that_there_are() {
    for krate in CRATES {
        let found: BTreeSet<_> =
            sources(krate).into_iter().map(|source| source.module[0].clone()).collect();
        assert_eq!(found, rows(krate).into_keys().collect(), "{krate}");
    }
    for model in models() {
        assert!(project("worker/src/models").join(&model).is_dir(), "{model} has no folder");
    }
}

#[test]
fn modules_import_only_downward_and_no_model_imports_another() {
    for krate in CRATES {
        let (rows, models) = (rows(krate), models());
        let faults: Vec<_> =
            sources(krate).iter().flat_map(|source| source.faults(&rows, &models)).collect();
        assert!(faults.is_empty(), "in {krate}:\n{}", faults.join("\n"));
    }
}

#[test]
fn only_commands_print_or_exit() {
    for source in
        CRATES.into_iter().flat_map(sources).filter(|source| source.module[0] != "commands")
    {
        // Its whole job is a test, which prints its figures.
        if source.module != ["drive", "simulated_grid"] {
            // A child's output may be sent to ours.
            let code = source.code.replace(".stdout(std::io::stderr())", "");
            // The forked copy that runs a user's scheduler is no process of a caller's.
            let is_copy = source.module == ["crossbar", "own", "isolate"];
            let code = if is_copy {
                code.replace("libc::_exit(", "").replace("called exit(", "")
            } else {
                code
            };
            let found = OUTPUT_CALLS.iter().find(|call| code.contains(*call));
            assert_eq!(found, None, "{}", source.module.join("::"));
        }
    }
}

#[test]
fn each_way_of_breaking_the_layers_is_seen() {
    let (rows, models) = (rows("worker"), models());
    for (file, code, faults) in [
        ("model/key.rs", "use crate::input::units;\nuse super::value::Value;", 0),
        ("model/key.rs", "/// See [`crate::job::Task`].\nfn f() {}", 0),
        ("model/key.rs", "use crate::job::Task;", 1),
        ("model/key.rs", "use crate::{cpu::Cpu, job::{Block as B, Task}};", 2),
        ("model/key.rs", "fn f() { super::super::models::g() }", 1),
        ("model/mod.rs", "use super::job::*;", 1),
        ("model/key.rs", "use crate::Task;", 1),
        ("model/key.rs", "fn f() { Model::named(name); }", 1),
        ("model/key.rs", "fn f() {}\n#[cfg(test)]\nmod tests {\nuse crate::simulate;\n}", 0),
        ("model/tests.rs", "use crate::job::simulate;", 1),
        ("hurst/mod.rs", "use crate::crossbar::PORTS;", 1),
        ("models/atm_mux/queue.rs", "use crate::models::atm_mux::time::CELL;", 0),
        ("models/atm_mux/queue.rs", "use crate::models::self_similar::Summary;", 1),
        ("models/atm_mux/mod.rs", "use super::command::Command;", 1),
        ("models/atm_mux/mod.rs", "use super::*;", 1),
        ("models/atm_mux/mod.rs", "use crate::models;", 1),
        ("models/atm_mux/mod.rs", "fn f() { Model::named(name); }", 1),
        ("model/handle.rs", "fn f() { Self::named(name); }", 1),
    ] {
        let found = Source::new(file, code).faults(&rows, &models);
        assert_eq!(found.len(), faults, "{file}: {code}: {found:?}");
    }
}
