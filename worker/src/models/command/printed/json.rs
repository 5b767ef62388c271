//! Output that is JSON: one object for each row.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Builder, EXPECTED, Printed, Skipped, list};

/// An object with more members holds data rather than columns, and so stays text.
const MOST_MEMBERS: usize = 100;
const DEEPEST: usize = 8;

pub(super) fn is_json(text: &str) -> bool {
    let is_object = |line: &str| line == "{" || (line.starts_with("{\"") && line.ends_with('}'));
    let start = text.trim_start();
    start.strip_prefix('[').unwrap_or(start).trim_start().starts_with('{')
        || text.lines().any(|line| is_object(line.trim()))
}

pub(super) fn parse(text: &str) -> Result<Printed, String> {
    let text = without_pythons_numbers(text);
    let (mut printed, mut skipped, mut count) = (None::<Builder>, Skipped::default(), 0);
    let mut rest = text.trim_start();
    // The brackets and commas of a list of objects are passed over like spaces.
    let is_list = rest.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    let is_padding = |c: char| c.is_whitespace() || (is_list && "[,]".contains(c));
    loop {
        rest = rest.trim_start_matches(is_padding);
        if !rest.starts_with('{') {
            let Some(line) = rest.lines().next() else { break };
            if line.contains("{\"") {
                return Err(format!("printed {} around its JSON; {EXPECTED}", super::quoted(line)));
            }
            skipped.add(line);
            rest = &rest[line.len()..];
            continue;
        }
        let mut objects = serde_json::Deserializer::from_str(rest).into_iter::<Object>();
        let Some(object) = objects.next() else { break };
        let Object(names, values) = object.map_err(|error| {
            let line = text[..text.len() - rest.len()].matches('\n').count() + error.line();
            let problem = error.to_string();
            let problem = problem.split(" at line").next().unwrap_or_default();
            format!("printed faulty JSON on line {line} ({problem}); {EXPECTED}")
        })?;
        (rest, count) = (&rest[objects.byte_offset()..], count + 1);
        let table = match &mut printed {
            Some(table) => table,
            None => printed.insert(Builder::new(names.clone())?),
        };
        if names == table.columns {
            table.push(&values);
            continue;
        }
        let value = |column| Some(&values[names.iter().position(|name| name == column)?]);
        let row: Option<Vec<_>> = table.columns.iter().map(value).collect();
        let Some(row) = row.filter(|row| row.len() == names.len()) else {
            let (found, expected) = (list(&names), list(&table.columns));
            return Err(format!(
                "changed its columns: object {count} has {found}, but the first has {expected}"
            ));
        };
        table.push(&row);
    }
    Ok(printed.ok_or_else(|| format!("printed nothing; {EXPECTED}"))?.finish(skipped))
}

/// Python's `json` module writes `NaN` for a missing number, and `Infinity`.
fn without_pythons_numbers(text: &str) -> Cow<'_, str> {
    const WORDS: [(&str, &str); 3] =
        [("NaN", "null"), ("-Infinity", "\"-inf\""), ("Infinity", "\"inf\"")];
    if !WORDS.iter().any(|(word, _)| text.contains(word)) {
        return text.into();
    }
    let (mut mended, mut rest, mut is_quoted, mut is_escaped) = (String::new(), text, false, false);
    while let Some(c) = rest.chars().next() {
        if let Some((word, json)) =
            WORDS.iter().find(|(word, _)| !is_quoted && rest.starts_with(word))
        {
            mended.push_str(json);
            rest = &rest[word.len()..];
            continue;
        }
        is_quoted = c != '\n' && is_quoted != (c == '"' && !is_escaped);
        is_escaped = c == '\\' && !is_escaped;
        mended.push(c);
        rest = &rest[c.len_utf8()..];
    }
    mended.into()
}

/// The innermost members of a value that is an object, each named by its path, as in `delay.mean`.
pub(in super::super) fn members(name: &str, value: &str) -> Vec<(String, String)> {
    let mut all = Vec::new();
    add_members(name, value, DEEPEST, &mut all);
    if all.len() > MOST_MEMBERS { Vec::new() } else { all }
}

/// Tells whether the value is an object.
fn add_members(name: &str, value: &str, depth: usize, all: &mut Vec<(String, String)>) -> bool {
    let object = (depth > 0 && value.starts_with('{')).then(|| serde_json::from_str(value).ok());
    let Some(Some(Object(names, values))) = object else { return false };
    for (member, value) in names.iter().zip(values) {
        let path = format!("{name}.{member}");
        if !add_members(&path, &value, depth - 1, all) {
            all.push((path, value));
        }
    }
    true
}

/// A JSON object's names and values, in the order printed.
struct Object(Vec<String>, Vec<String>);

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new(), Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            let text = serde_json::from_str::<Option<String>>(value.get());
            self.0.push(name);
            self.1.push(text.map_or_else(|_| value.get().to_owned(), Option::unwrap_or_default));
        }
        Ok(self)
    }
}
