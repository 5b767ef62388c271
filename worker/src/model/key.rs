//! How a model declares its parameters, and how their text becomes values.

use std::ops::RangeInclusive;
use std::path::Path;

use super::params::Params;
use super::value::Value;
use crate::input::units;

/// The key, and its value, by which contending points share their random numbers.
pub(crate) const STREAMS: &str = "streams";
pub(crate) const COMMON: &str = "common";

/// What a key accepts.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    /// A whole number within both limits.
    Count { min: u64, max: u64 },
    /// Any finite number; the model checks its range.
    Number,
    /// A time such as `500ms`, kept in seconds.
    Duration,
    /// One of these names, in any letter case and with `_` for `-`.
    Choice(&'static [&'static str]),
    /// A file, relative to the sweep file.
    File,
    /// One of these names, or else a file.
    ChoiceOrFile(&'static [&'static str]),
    /// Whatever this function accepts. Equal meanings must give equal values.
    Custom(fn(&str) -> Result<Value, String>),
    /// A list that is one value rather than something to sweep.
    Words,
    /// Named groups of these keys, flattened into parameters called `KEY.GROUP.MEMBER`.
    Groups(&'static [Key]),
    /// Numbers under names that the user chooses, as parameters called `KEY.NAME`.
    Named,
}

/// What a key is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It defines the point, and so its random streams.
    Parameter,
    /// It only chooses how the same numbers are computed.
    Method,
    /// It makes another point, but one with the same random streams and cost curve. It is no column.
    Setting,
    /// It does not change a result, as when it says when to give up. It is no column.
    Limit,
    /// It shapes the output of `sim --trace`, and is no column.
    Trace,
}

/// One key of a model: a line of a sweep file, or a flag of `sim`.
#[derive(Clone, Copy, Debug)]
pub struct Key {
    /// Its name in a sweep file.
    pub name: &'static str,
    /// What it means, with its unit.
    pub help: &'static str,
    /// Its value when absent. Stored results leave defaults out, so one may never change.
    pub default: Option<&'static str>,
    /// Whether it has to be given.
    pub required: bool,
    pub(crate) kind: Kind,
    pub(crate) role: Role,
    /// Whether it is a column only where it is given, so that adding it changed no table.
    pub(crate) is_quiet: bool,
    /// Whether it belongs to what is compared, and so leaves [`COMMON`] streams alone.
    pub(crate) contends: bool,
    /// The value that a word stands for at a point. Both spellings are then one point.
    pub(crate) meaning: Option<fn(&Params<'_>) -> Option<Value>>,
}

impl Key {
    pub(crate) const fn required(name: &'static str, kind: Kind, help: &'static str) -> Self {
        Self { required: true, ..Self::optional(name, kind, help) }
    }

    pub(crate) const fn optional(name: &'static str, kind: Kind, help: &'static str) -> Self {
        Self {
            name,
            help,
            default: None,
            required: false,
            kind,
            role: Role::Parameter,
            is_quiet: false,
            contends: false,
            meaning: None,
        }
    }

    pub(crate) const fn with_default(
        name: &'static str,
        kind: Kind,
        default: &'static str,
        help: &'static str,
    ) -> Self {
        Self { default: Some(default), ..Self::optional(name, kind, help) }
    }

    pub(crate) const fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub(crate) const fn quiet(self) -> Self {
        Self { is_quiet: true, ..self }
    }

    pub(crate) const fn contending(self) -> Self {
        Self { contends: true, ..self }
    }

    pub(crate) const fn meaning(self, meaning: fn(&Params<'_>) -> Option<Value>) -> Self {
        Self { meaning: Some(meaning), ..self }
    }

    /// The names that it accepts, if it takes names.
    pub fn choices(&self) -> &'static [&'static str] {
        match self.kind {
            Kind::Choice(names) | Kind::ChoiceOrFile(names) => names,
            _ => &[],
        }
    }

    /// The keys of each group, if it holds named groups.
    pub fn members(&self) -> Option<&'static [Key]> {
        match self.kind {
            Kind::Groups(members) => Some(members),
            _ => None,
        }
    }

    /// Whether a list is its one value, rather than values to sweep.
    pub fn takes_words(&self) -> bool {
        matches!(self.kind, Kind::Words)
    }

    /// Whether it holds numbers under names that the user chooses.
    #[doc(hidden)]
    pub fn takes_names(&self) -> bool {
        matches!(self.kind, Kind::Named)
    }

    /// Whether it is only for `sim --trace`.
    pub fn shapes_trace(&self) -> bool {
        self.role == Role::Trace
    }

    pub(crate) fn is_column(&self) -> bool {
        matches!(self.role, Role::Parameter | Role::Method) && !self.takes_words()
    }

    pub(crate) fn default_value(&self) -> Option<Value> {
        self.parse(self.default?, Path::new("")).ok()
    }

    /// Reads one value. The error completes a sentence that begins with the key's name.
    pub(crate) fn parse(&self, text: &str, folder: &Path) -> Result<Value, String> {
        let text = text.trim();
        match self.kind {
            // In double quotes, TOML turns the `\t` of `C:\temp` into a tab.
            Kind::File | Kind::ChoiceOrFile(_) if text.contains(char::is_control) => {
                Err("holds a backslash; put the path in single quotes, or use forward slashes"
                    .into())
            }
            Kind::Count { min, max } => {
                units::parse_count_within(text, min, max).map(|count| Value::Number(count as f64))
            }
            Kind::Number | Kind::Named => units::parse_number(text).map(Value::Number),
            Kind::Duration => units::parse_seconds(text).map(Value::Number),
            Kind::Choice(names) => choose(text, names).ok_or_else(|| not_among(text, names)),
            Kind::File => Value::file(text, folder).map_err(|error| {
                format!("cannot read `{text}`: {error}; paths start at the sweep file")
            }),
            Kind::ChoiceOrFile(names) => choose(text, names).map_or_else(
                || {
                    Value::file(text, folder).map_err(|error| {
                        format!("{}, or a file (reading it: {error})", not_among(text, names))
                    })
                },
                Ok,
            ),
            Kind::Custom(parse) => parse(text),
            Kind::Words => Err("needs a list, such as [\"./sim\", \"{n}\"]".to_owned()),
            Kind::Groups(_) => Err("needs a table for each named group".to_owned()),
        }
    }
}

/// For a [`Kind::Custom`] that is a count within limits, or else `word`.
pub(crate) fn count_or(
    word: &str,
    limits: RangeInclusive<u64>,
    text: &str,
) -> Result<Value, String> {
    if text.eq_ignore_ascii_case(word) {
        return Ok(Value::Text(word.to_owned()));
    }
    let count = units::parse_count_within(text, *limits.start(), *limits.end());
    count
        .map(|count| Value::Number(count as f64))
        .map_err(|problem| format!("{problem} (or write {word})"))
}

fn choose(text: &str, names: &[&str]) -> Option<Value> {
    /// Other spellings, each with the name that it gives.
    const ALIASES: &[(&str, &str)] = &[("quasi-diagonal", "hotspot")];
    let find = |text: &str| {
        let alias = ALIASES.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(text));
        names.iter().find(|name| name.eq_ignore_ascii_case(alias.map_or(text, |alias| alias.1)))
    };
    let name = find(text).or_else(|| find(&text.replace('_', "-")))?;
    Some(Value::Text((*name).to_owned()))
}

fn not_among(text: &str, names: &[&str]) -> String {
    format!("`{text}` is unknown; choose from {}", names.join(", "))
}
