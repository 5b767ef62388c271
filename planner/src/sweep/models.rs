//! Reading a model's tables and their sub-tables in a sweep file.

use std::collections::BTreeSet;

use xsweep_worker::calling::is_passed_plainly;
use xsweep_worker::input::{self, InputError};
use xsweep_worker::{Model, Value, nearest};

use super::design::Design;
use super::document::{Entry, Node, decimals};
use super::reader::{Reader, fold, joined, spell};
use super::table::{Problem, Setting, Table};
use super::{call, range};

/// Under these names a table is ours, and a plain value is still a program's own parameter.
const OF_EVERY_MODEL: [&str; 3] = ["together", "exclude", "points"];
const GOALS: [&str; 2] = ["until", "find"];
const OF_A_PROGRAM: [&str; 2] = ["call", "columns"];
const IS_EMPTY: &str = "is empty; give it keys, or remove it";
const BELONGS_TO_CALL: &str = "is no parameter; put it under [command.call]";

/// What reading gives beside the points.
#[derive(Debug, Default)]
pub(super) struct Aside {
    pub(super) notes: Vec<String>,
    /// What the points have from other files, to notice edits by.
    pub(super) wording: String,
}

/// Where one table's keys are.
#[derive(Default)]
struct Places {
    heading: usize,
    keys: Vec<(String, usize)>,
    exclusions: Vec<usize>,
    /// Each key with a whole number that was typed with decimals: its line, that text, and the decimals to keep.
    wholes: Vec<(String, usize, String, usize)>,
}

pub(super) fn read(
    reader: &Reader<'_>,
    model: &'static Model,
    heading: Entry,
    aside: &mut Aside,
) -> Result<Table, InputError> {
    let (mut designs, mut places) = (Vec::new(), Vec::new());
    for table in Reader::tables(heading) {
        let mut own = Places { heading: table.line, ..Places::default() };
        designs.push(Reading { reader, model, places: &mut own }.design(table, aside)?);
        places.push(own);
    }
    let table = Table::union(model, &designs)
        .map_err(|problem| places[problem.table].error(reader, problem))?;
    let mut note = |line, text: String| {
        aside.notes.push(InputError::new(reader.path, Some(line), text).to_string())
    };
    for (design, places) in designs.iter().zip(&places) {
        design.idle_exclusions().for_each(|at| {
            note(places.exclusions[at], "this `exclude` leaves out no point".into())
        });
    }
    let loses_decimals = |(key, ..): &&(String, usize, String, usize)| {
        let point = table.points.iter().find(|point| point.get(key).is_some());
        model.key(key).is_none() && point.is_some_and(|point| is_passed_plainly(point, key))
    };
    if let Some((key, line, typed, decimals)) =
        places.iter().flat_map(|places| &places.wholes).find(loses_decimals)
    {
        let whole = typed.split('.').next().unwrap_or(typed);
        note(
            *line,
            format!(
                "{typed} reaches the program as {whole}; {{{key}:.{decimals}f}} would keep the decimals"
            ),
        );
    }
    let contents = table
        .points
        .iter()
        .filter(|_| model.is_external())
        .filter_map(|point| point.get("call.content"));
    aside.wording.extend(contents.map(Value::to_string).collect::<BTreeSet<_>>());
    Ok(table)
}

impl Places {
    fn error(&self, reader: &Reader<'_>, problem: Problem) -> InputError {
        let line = self
            .keys
            .iter()
            .rfind(|(key, _)| *key == problem.key)
            .map_or(self.heading, |(_, line)| *line);
        // A setting is shown as it is written under its own heading.
        let key = (OF_A_PROGRAM.iter().chain(&GOALS))
            .find_map(|table| problem.key.strip_prefix(table)?.strip_prefix('.'))
            .unwrap_or(&problem.key);
        let here = || {
            InputError::new(reader.path, Some(line), format!("`{key}` {}", joined(&problem.text)))
        };
        problem.elsewhere.as_deref().cloned().unwrap_or_else(here)
    }
}

struct Reading<'r> {
    reader: &'r Reader<'r>,
    model: &'static Model,
    places: &'r mut Places,
}

fn is_table(node: &Node) -> bool {
    match node {
        Node::List(nodes) => matches!(nodes.first(), Some(Node::Table(_))),
        node => matches!(node, Node::Table(_)),
    }
}

impl Reading<'_> {
    fn design(&mut self, table: Entry, aside: &mut Aside) -> Result<Design, InputError> {
        let (reader, model) = (self.reader, self.model);
        let of_program = OF_A_PROGRAM.iter().filter(|_| model.is_external());
        let ours: Vec<_> = OF_EVERY_MODEL.iter().chain(&GOALS).chain(of_program).copied().collect();
        let (mut plain, mut tables, mut extra) = (Vec::new(), Vec::new(), Vec::new());
        for mut entry in reader.entries(table)? {
            let is_group = model.key(&spell(model, &entry.key)).is_some();
            match ours.iter().find(|name| **name == fold(&entry.key)) {
                Some(name) if is_table(&entry.node) => {
                    entry.key = (*name).to_owned();
                    tables.push(entry);
                }
                Some(name) if !model.properties().open_keys && GOALS.contains(name) => {
                    let heading = format!("[{}.{name}]", model.name());
                    return Err(
                        reader.error(&entry, format!("is a table; write its keys under {heading}"))
                    );
                }
                None if is_table(&entry.node) && !is_group => {
                    if model.is_external() && call::KEYS.contains(&fold(&entry.key).as_str()) {
                        return Err(reader.error(&entry, BELONGS_TO_CALL));
                    }
                    let hint = nearest(&entry.key, ours.iter().copied()).unwrap_or_default();
                    let dots = if model.properties().open_keys {
                        " A key with dots needs quotes."
                    } else {
                        ""
                    };
                    return Err(reader.error(
                        &entry,
                        format!(
                            "is no sub-table of {}; did you mean `{hint}`?{dots}",
                            model.name()
                        ),
                    ));
                }
                _ => plain.push(entry),
            }
        }
        let (calls, mut tables): (Vec<_>, Vec<_>) = reader
            .distinct(tables, fold)?
            .into_iter()
            .partition(|entry| OF_A_PROGRAM.contains(&entry.key.as_str()));
        for entry in calls {
            extra.extend(call::settings(reader, model, entry, &mut self.places.keys)?);
        }
        let mut settings = self.settings(plain)?;
        settings.extend(extra);
        let mut design = Design::new(model, settings, reader.folder)
            .map_err(|problem| self.places.error(reader, problem))?;
        let mut goals = [Vec::new(), Vec::new()];
        for table in tables.extract_if(.., |entry| GOALS.contains(&entry.key.as_str())) {
            let at = usize::from(table.key == GOALS[1]);
            goals[at] = self.goal(table)?;
        }
        // An exclusion may name the keys of any other.
        tables.sort_by_key(|entry| entry.key == "exclude");
        for table in tables.into_iter().flat_map(Reader::tables) {
            let (kind, line, known) = (table.key.clone(), table.line, self.places.keys.len());
            if matches!(&table.node, Node::Table(entries) if entries.is_empty()) {
                return Err(reader.error(&table, IS_EMPTY));
            }
            let entries = reader.entries(table)?;
            let added = match kind.as_str() {
                "points" => {
                    let (path, rows) = self.rows(entries)?;
                    aside.wording += &rows.names.join(",");
                    aside.wording.extend(
                        rows.rows.iter().map(|(_, cells)| format!("\n{}", cells.join(","))),
                    );
                    design.add_rows(&path, rows)
                }
                "together" => design.add_together(self.settings(entries)?),
                _ => design.exclude(self.settings(entries)?),
            };
            added.map_err(|problem| self.places.error(reader, problem))?;
            if kind == "exclude" {
                // A later fault in one of these keys is where it got its values.
                self.places.keys.truncate(known);
                self.places
                    .wholes
                    .retain(|whole| self.places.keys.iter().any(|(_, line)| *line == whole.1));
                self.places.keys.push((kind, line));
                self.places.exclusions.push(line);
            }
        }
        design.aim(&goals[0], &goals[1]).map_err(|problem| self.places.error(reader, problem))?;
        Ok(design)
    }

    /// The settings under `until` or `find`.
    fn goal(&mut self, table: Entry) -> Result<Vec<Setting>, InputError> {
        let name = table.key.clone();
        if matches!(&table.node, Node::Table(entries) if entries.is_empty()) {
            return Err(self.reader.error(&table, IS_EMPTY));
        }
        self.places.keys.push((name.clone(), table.line));
        let setting = |entry: Entry| {
            self.places.keys.push((format!("{name}.{}", entry.key), entry.line));
            Ok(Setting { texts: self.reader.texts(&entry)?, key: entry.key })
        };
        self.reader.entries(table)?.into_iter().map(setting).collect()
    }

    fn rows(&self, entries: Vec<Entry>) -> Result<(std::path::PathBuf, input::Design), InputError> {
        let entries = self.reader.distinct(entries, fold)?;
        if let Some(other) = entries.iter().find(|entry| entry.key != "file") {
            return Err(self
                .reader
                .error(other, "is not a key of `points`, which takes `file = \"design.csv\"`"));
        }
        let [name] = &self.reader.texts(&entries[0])?[..] else {
            return Err(self.reader.error(&entries[0], "takes one file"));
        };
        let path = self.reader.path.with_file_name("").join(name);
        if !path.is_file() {
            return Err(self.reader.error(
                &entries[0],
                format!("`{name}` is no file; paths start at the sweep file"),
            ));
        }
        input::Design::read(&path).map(|rows| (path, rows))
    }

    fn settings(&mut self, entries: Vec<Entry>) -> Result<Vec<Setting>, InputError> {
        let (reader, model, mut settings, mut flat) =
            (self.reader, self.model, Vec::new(), Vec::new());
        for entry in reader.distinct(entries, |key| spell(model, key))? {
            match model.key(&entry.key) {
                Some(key) if key.members().is_some() && !entry.key.contains('.') => {
                    for group in reader.distinct(reader.entries(entry)?, str::to_owned)? {
                        let prefix = format!("{}.{}.", key.name, group.key);
                        flat.extend(
                            reader
                                .distinct(reader.entries(group)?, |k| prefix.clone() + &fold(k))?,
                        );
                    }
                }
                Some(key) if key.takes_names() && !entry.key.contains('.') => {
                    flat.extend(
                        reader.distinct(reader.entries(entry)?, |name| {
                            format!("{}.{name}", key.name)
                        })?,
                    );
                }
                Some(key) if key.shapes_trace() => {
                    return Err(reader.error(&entry, "belongs to `xsweep sim --trace`; remove it"));
                }
                Some(_) if entry.key.starts_with("call.") => {
                    return Err(reader.error(&entry, BELONGS_TO_CALL));
                }
                Some(key) if key.takes_words() && !matches!(entry.node, Node::List(_)) => {
                    let example =
                        if model.is_external() { r#"["./sim", "{n}"]"# } else { r#"["pairs"]"# };
                    return Err(reader.error(&entry, format!("must be a list, such as {example}")));
                }
                _ => flat.push(entry),
            }
        }
        for entry in flat {
            self.places.keys.push((entry.key.clone(), entry.line));
            if model.key(&entry.key).is_some_and(|key| key.takes_words()) {
                settings.extend(call::words(reader, entry)?);
                continue;
            }
            let whole = lost_decimals(&entry.node)
                .map(|(whole, decimals)| (entry.key.clone(), entry.line, whole, decimals));
            self.places.wholes.extend(whole);
            settings.push(Setting { texts: reader.texts(&entry)?, key: entry.key });
        }
        Ok(settings)
    }
}

/// A whole number that was typed with decimals, or that ends such a range, and the most decimals
/// of any value beside it.
fn lost_decimals(node: &Node) -> Option<(String, usize)> {
    let nodes = if let Node::List(nodes) = node { nodes } else { std::slice::from_ref(node) };
    let (mut whole, mut most) = (None, 0);
    for node in nodes {
        match node {
            Node::Whole(text, typed) => {
                (whole, most) =
                    (whole.or(Some(format!("{text}.{}", "0".repeat(*typed)))), most.max(*typed))
            }
            Node::Scalar(text) if range::expand(text).is_some() => {
                for number in
                    text.split("..").flat_map(|part| part.split([':', '*'])).map(str::trim)
                {
                    most = most.max(decimals(number).unwrap_or(0));
                    let typed = number
                        .split_once('.')
                        .filter(|(_, zeros)| zeros.bytes().all(|byte| byte == b'0'));
                    whole = whole.or(typed.map(|_| number.to_owned()));
                }
            }
            Node::Scalar(text) => most = most.max(decimals(text).unwrap_or(0)),
            _ => {}
        }
    }
    whole.map(|whole| (whole, most))
}
