//! A point's parameters, as a model reads them.

use std::path::Path;

use super::entry::Entry;
use super::error::{ParamError, missing};
use super::value::Value;

/// The values of one point, defaults included, each already checked against its key's kind.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Params<'a> {
    pub(crate) values: &'a [Entry],
    /// The sweep file's folder, where relative paths start.
    pub(crate) folder: &'a Path,
}

impl<'a> Params<'a> {
    pub(crate) fn get(&self, name: &str) -> Option<&'a Value> {
        self.values.iter().find(|entry| entry.0 == name).map(|entry| &entry.1)
    }

    pub(crate) fn number(&self, name: &str) -> Result<f64, ParamError> {
        self.get(name).and_then(Value::as_number).ok_or_else(|| missing(name))
    }

    pub(crate) fn count(&self, name: &str) -> Result<u64, ParamError> {
        Ok(self.number(name)? as u64)
    }

    pub(crate) fn text(&self, name: &str) -> Result<&'a str, ParamError> {
        match self.get(name) {
            Some(Value::Text(text)) => Ok(text),
            _ => Err(missing(name)),
        }
    }

    /// None if the key is absent.
    pub(crate) fn words(&self, name: &str) -> &'a [String] {
        match self.get(name) {
            Some(Value::Words(words)) => words,
            _ => &[],
        }
    }

    /// The file that a key names, if it names one.
    pub(crate) fn file(&self, name: &str) -> Option<&'a Path> {
        match self.get(name) {
            Some(Value::File { path, .. }) => Some(path),
            _ => None,
        }
    }

    /// The numbers under `key`, which are called `KEY.NAME`.
    pub(crate) fn named(&self, key: &'a str) -> impl Iterator<Item = (&'a str, f64)> + use<'a> {
        self.values.iter().filter_map(move |entry| {
            Some((entry.0.strip_prefix(key)?.strip_prefix('.')?, entry.1.as_number()?))
        })
    }

    /// The names of the groups under `key`, sorted. Members are called `KEY.GROUP.MEMBER`.
    pub(crate) fn groups(&self, key: &str) -> Vec<&'a str> {
        groups(self.values.iter().map(|entry| entry.0.as_str()), key)
    }
}

pub(super) fn groups<'a>(names: impl Iterator<Item = &'a str>, key: &str) -> Vec<&'a str> {
    let members = names.filter_map(split_member);
    let mut names: Vec<_> =
        members.filter_map(|(outer, group, _)| (outer == key).then_some(group)).collect();
    names.sort_unstable();
    names.dedup();
    names
}

/// Splits `KEY.GROUP.MEMBER`; the group's name may hold dots of its own.
pub(crate) fn split_member(name: &str) -> Option<(&str, &str, &str)> {
    let (key, rest) = name.split_once('.')?;
    let (group, member) = rest.rsplit_once('.')?;
    Some((key, group, member))
}
