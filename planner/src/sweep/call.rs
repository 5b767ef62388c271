//! Reading `run`, `[command.call]` and `[command.columns]` as the lists of words that a point holds.

use xsweep_worker::input::InputError;
use xsweep_worker::{Model, nearest};

use super::document::{Entry, Node};
use super::reader::{Reader, fold};
use super::table::Setting;

pub(super) const KEYS: [&str; 9] =
    ["ok_status", "cores", "inputs", "env", "folder", "templates", "output", "keep", "retries"];

/// `run` as one list, and where its inner lists were.
pub(super) fn words(reader: &Reader<'_>, entry: Entry) -> Result<Vec<Setting>, InputError> {
    let Entry { key, line, node } = entry;
    let (mut words, mut bounds) = (Vec::new(), Vec::new());
    for node in if let Node::List(nodes) = node { nodes } else { vec![node] } {
        let (first, is_inner) = (words.len(), matches!(node, Node::List(_)));
        words.extend(reader.texts(&Entry { key: key.clone(), line, node })?);
        bounds
            .extend([first, words.len()].into_iter().filter(|_| is_inner).map(|at| at.to_string()));
    }
    let optional =
        (!bounds.is_empty()).then(|| Setting { key: "call.optional".into(), texts: bounds });
    Ok([Setting { key, texts: words }].into_iter().chain(optional).collect())
}

/// The settings of one sub-table. Their lines are added to `lines`.
pub(super) fn settings(
    reader: &Reader<'_>,
    model: &Model,
    table: Entry,
    lines: &mut Vec<(String, usize)>,
) -> Result<Vec<Setting>, InputError> {
    if table.key == "columns" {
        lines.push(("call.columns".into(), table.line));
        let mut texts = Vec::new();
        for column in reader.distinct(reader.entries(table)?, str::to_owned)? {
            lines.push((format!("columns.{}", column.key), column.line));
            texts.extend(self::column(reader, column)?);
        }
        return Ok((!texts.is_empty())
            .then(|| Setting { key: "call.columns".into(), texts })
            .into_iter()
            .collect());
    }
    let mut settings = Vec::new();
    for entry in reader.distinct(reader.entries(table)?, fold)? {
        let key = format!("call.{}", entry.key);
        lines.push((key.clone(), entry.line));
        let texts = match entry.key.as_str() {
            "env" | "templates" => pairs(reader, entry)?,
            "cores" => vec![one(reader, &entry)?],
            known if KEYS.contains(&known) => reader.texts(&entry)?,
            ours if model.key(ours).is_some() || ours == "replications" => {
                return Err(reader.error(&entry, "belongs under [command], above this heading"));
            }
            other => {
                let hint = nearest(other, KEYS).unwrap_or_default();
                let problem = format!(
                    "is not a key of command.call; did you mean `{hint}`? A parameter of your own belongs above this heading"
                );
                return Err(reader.error(&entry, problem));
            }
        };
        settings.extend((!texts.is_empty()).then_some(Setting { key, texts }));
    }
    Ok(settings)
}

fn one(reader: &Reader<'_>, entry: &Entry) -> Result<String, InputError> {
    match &entry.node {
        Node::Scalar(text) | Node::Whole(text, _) => Ok(text.clone()),
        _ => Err(reader.error(
            entry,
            "takes one value; to sweep it, write \"{KEY}\" and give that key the values",
        )),
    }
}

/// Sorted, as their order means nothing.
fn pairs(reader: &Reader<'_>, entry: Entry) -> Result<Vec<String>, InputError> {
    let example =
        if entry.key == "env" { r#"{ NAME = "{n}" }"# } else { r#"{ "case.in" = "case.tmpl" }"# };
    if !matches!(entry.node, Node::Table(_)) {
        return Err(reader.error(&entry, format!("must be a table, such as {example}")));
    }
    let mut pairs = Vec::new();
    for inner in reader.distinct(reader.entries(entry)?, str::to_owned)? {
        if let Node::Table(_) = inner.node {
            return Err(
                reader.error(&inner, format!("has a dot, so it needs quotes, as in {example}"))
            );
        }
        pairs.push([inner.key.clone(), one(reader, &inner)?]);
    }
    pairs.sort();
    Ok(pairs.concat())
}

/// Its name, its kind and its text.
fn column(reader: &Reader<'_>, entry: Entry) -> Result<[String; 3], InputError> {
    let (kind, text) = match &entry.node {
        Node::Scalar(label) => ("label".to_owned(), label.clone()),
        Node::Table(inner)
            if inner.len() == 1 && ["regex", "label"].contains(&fold(&inner[0].key).as_str()) =>
        {
            (fold(&inner[0].key), one(reader, &inner[0])?)
        }
        _ => {
            return Err(reader.error(
                &entry,
                r#"must be a label, such as "Mean delay", or { regex = 'delay (\d+)' }"#,
            ));
        }
    };
    Ok([entry.key, kind, text])
}
