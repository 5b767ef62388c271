//! From a file's tree to texts, with errors that name their line.

use std::collections::HashMap;
use std::path::Path;

use xsweep_worker::Model;
use xsweep_worker::input::InputError;

use super::Grid;
use super::document::{Entry, Node};
use super::source::Source;
use crate::text::exact_time;

/// Our own keys may be written in any letter case, and with `-` for `_`.
pub(super) fn fold(key: &str) -> String {
    key.to_lowercase().replace('-', "_")
}

pub(super) struct Reader<'a> {
    pub(super) path: &'a Path,
    pub(super) folder: &'a Path,
}

impl Reader<'_> {
    pub(super) fn error(&self, entry: &Entry, problem: impl std::fmt::Display) -> InputError {
        InputError::new(self.path, Some(entry.line), format!("`{}` {}", entry.key, joined(problem)))
    }

    pub(super) fn distinct(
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

    pub(super) fn entries(&self, entry: Entry) -> Result<Vec<Entry>, InputError> {
        match entry.node {
            Node::Table(entries) => Ok(entries),
            _ => Err(self.error(&entry, "must be one table, under a heading in single brackets")),
        }
    }

    /// One table, or each of a list of them.
    pub(super) fn tables(entry: Entry) -> Vec<Entry> {
        let Entry { key, line, node } = entry;
        let table = |node| {
            // A list has one line, so each of its tables goes by its first key's.
            let first = if let Node::Table(entries) = &node {
                entries.first().map(|entry| entry.line)
            } else {
                None
            };
            Entry { key: key.clone(), line: first.unwrap_or(line), node }
        };
        match node {
            Node::List(nodes) if !nodes.is_empty() => nodes.into_iter().map(table).collect(),
            node => vec![Entry { key, line, node }],
        }
    }

    pub(super) fn texts(&self, entry: &Entry) -> Result<Vec<String>, InputError> {
        let nodes = match &entry.node {
            Node::List(nodes) => nodes,
            node => std::slice::from_ref(node),
        };
        let text = |node: &Node| match node {
            Node::Scalar(text) | Node::Whole(text, _) => Ok(text.clone()),
            Node::Table(inner) if !inner.is_empty() && std::ptr::eq(node, &entry.node) => {
                let quoted = format!("\"{}.{}\"", entry.key, inner[0].key);
                Err(self.error(entry, format!("must be a value or a list of values; a key with dots needs quotes, as in {quoted}")))
            }
            _ => Err(self.error(entry, "must be a value or a list of values")),
        };
        nodes.iter().map(text).collect()
    }

    pub(super) fn grid(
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
}

/// A problem that begins with the offending value reads as `key = value ...`.
pub(super) fn joined(problem: impl std::fmt::Display) -> String {
    let problem = problem.to_string();
    if problem.starts_with(['`', '"']) { format!("= {problem}") } else { problem }
}

/// The user's own keys are columns and placeholders, so they keep their spelling.
pub(super) fn spell(model: &Model, key: &str) -> String {
    match fold(key) {
        _ if key.contains('.') && model.key(key).is_some_and(|key| key.takes_names()) => {
            key.to_owned()
        }
        ours if model.key(&ours).is_some() || ours == "replications" || ours == "axis" => ours,
        _ => key.to_owned(),
    }
}
