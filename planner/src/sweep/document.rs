//! A TOML or JSON file as one tree that remembers its lines.

use std::fmt;
use std::path::Path;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};
use xsweep_worker::Value;
use xsweep_worker::input::{InputError, LineIndex, explain_toml};

/// Sweep files nest four deep; this keeps odd ones off the stack's limit.
const MAX_DEPTH: usize = 16;

#[derive(Debug)]
pub(super) enum Node {
    /// A string, number or boolean, as the text that a flag would hold.
    Scalar(String),
    /// A whole number that was typed with so many decimals, as `1.0` is with one.
    Whole(String, usize),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) key: String,
    pub(super) line: usize,
    pub(super) node: Node,
}

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Entry>, InputError> {
    let source = Source { path, text, lines: LineIndex::new(text) };
    let mut code =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("//"));
    if !code.next().is_some_and(|line| line.starts_with(['{', '/'])) {
        return DeTable::parse(text)
            .map_err(|error| source.toml_error(&error))
            .map(|table| source.toml_table(table.get_ref()));
    }
    let root = serde_json::from_str(text).map_err(|error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
        let hint =
            if line.contains("//") || line.contains("/*") { "; JSON has no comments" } else { "" };
        InputError::new(path, Some(error.line()), format!("bad JSON: {error}{hint}"))
    })?;
    source.json_table(root, 0)
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
    lines: LineIndex,
}

impl Source<'_> {
    fn toml_error(&self, error: &toml::de::Error) -> InputError {
        let (line, problem) = explain_toml(self.text, error);
        InputError::new(self.path, Some(line), problem)
    }

    fn toml_table(&self, table: &DeTable<'_>) -> Vec<Entry> {
        let entries = table.iter().map(|(key, value)| Entry {
            key: key.get_ref().to_string(),
            line: self.lines.line_at(key.span().start),
            node: self.toml_node(value.get_ref()),
        });
        entries.collect()
    }

    fn toml_node(&self, value: &DeValue<'_>) -> Node {
        match value {
            DeValue::String(text) => Node::Scalar(text.to_string()),
            DeValue::Integer(whole) => Node::Scalar(
                i128::from_str_radix(whole.as_str(), whole.radix())
                    .map_or_else(|_| whole.to_string(), |whole| whole.to_string()),
            ),
            DeValue::Float(real) => real_node(real.as_str()),
            DeValue::Boolean(flag) => Node::Scalar(flag.to_string()),
            DeValue::Datetime(time) => Node::Scalar(time.to_string()),
            DeValue::Array(items) => {
                Node::List(items.iter().map(|item| self.toml_node(item.get_ref())).collect())
            }
            DeValue::Table(table) => Node::Table(self.toml_table(table)),
        }
    }

    /// A raw value borrows from the text, so its address gives its line.
    fn json_line(&self, raw: &RawValue) -> usize {
        self.lines.line_at(raw.get().as_ptr().addr() - self.text.as_ptr().addr())
    }

    fn json_table(&self, pairs: Pairs<'_>, depth: usize) -> Result<Vec<Entry>, InputError> {
        let entries = pairs.0.into_iter().map(|(key, raw)| {
            Ok(Entry { key, line: self.json_line(raw), node: self.json_node(raw, depth + 1)? })
        });
        entries.collect()
    }

    fn json_node(&self, raw: &RawValue, depth: usize) -> Result<Node, InputError> {
        let refuse =
            |problem: String| InputError::new(self.path, Some(self.json_line(raw)), problem);
        let bad = |error: serde_json::Error| refuse(format!("bad JSON: {error}"));
        let text = raw.get();
        Ok(match text.as_bytes().first() {
            _ if depth > MAX_DEPTH => return Err(refuse("this is nested too deeply".into())),
            Some(b'{') => {
                Node::Table(self.json_table(serde_json::from_str(text).map_err(bad)?, depth)?)
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(text).map_err(bad)?;
                let nodes = items.into_iter().map(|item| self.json_node(item, depth + 1));
                Node::List(nodes.collect::<Result<_, _>>()?)
            }
            Some(b'"') => Node::Scalar(serde_json::from_str(text).map_err(bad)?),
            Some(b'n') => return Err(refuse("null is no value; leave the key out".into())),
            _ if text.contains(['.', 'e', 'E']) => real_node(text),
            _ => Node::Scalar(text.to_owned()),
        })
    }
}

/// One spelling for each number, so that `1e3` and `1000` are the same point.
fn real_node(text: &str) -> Node {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    let plain = number.map_or_else(|| text.to_owned(), |number| Value::Number(number).to_string());
    match decimals(text) {
        Some(typed) if decimals(&plain).is_none() => Node::Whole(plain, typed),
        _ => Node::Scalar(plain),
    }
}

/// How many follow the point of a number that has one and no exponent.
pub(super) fn decimals(number: &str) -> Option<usize> {
    let (_, digits) = number.split_once('.')?;
    digits.bytes().all(|byte| byte.is_ascii_digit()).then_some(digits.len())
}

/// A JSON object in its written order, with any repeated keys.
struct Pairs<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Pairs<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Pairs(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Pairs<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(pair) = map.next_entry()? {
            self.0.push(pair);
        }
        Ok(self)
    }
}
