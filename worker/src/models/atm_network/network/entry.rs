//! Reading the tables of a network file, with the line of every mistake.

use std::fmt::Display;
use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::input::spelling::nearest_if_close;
use crate::input::{LineIndex, units};
use crate::models::atm_network::cell::{Time, cell_spacing, ticks};

/// Far outside any real network, and far inside what 64 bits of picoseconds hold.
const RATES: RangeInclusive<f64> = 1e3..=1e12;

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {problem}")]
pub(crate) struct FileError {
    pub(crate) line: usize,
    pub(crate) problem: String,
}

pub(crate) type Result<T> = std::result::Result<T, FileError>;

/// One table: the whole file, or a node, link or flow.
pub(crate) struct Entry<'a> {
    pub(crate) table: &'a DeTable<'a>,
    pub(crate) line: usize,
    pub(crate) lines: &'a LineIndex,
}

/// A guess at what `word` meant, if one of the names is close.
pub(crate) fn suggestion<'a>(
    word: &str,
    names: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    nearest_if_close(word, names).map(|name| format!("did you mean `{name}`?"))
}

impl<'a> Entry<'a> {
    fn get(&self, key: &str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.table.get(key)
    }

    pub(crate) fn line_of(&self, key: &str) -> usize {
        self.get(key).map_or(self.line, |value| self.lines.line_at(value.span().start))
    }

    /// An error on the key's line, or on the table's if the key is absent.
    pub(crate) fn error(&self, key: &str, problem: impl Display) -> FileError {
        FileError { line: self.line_of(key), problem: problem.to_string() }
    }

    pub(crate) fn missing(&self, key: &str, example: &str) -> FileError {
        self.error(key, format!("`{key}` is missing; add it, as in {key} = {example}"))
    }

    pub(crate) fn allow_only(&self, owner: &str, keys: &[&str]) -> Result<()> {
        let Some(key) = self.table.keys().find(|key| !keys.contains(&key.get_ref().as_ref()))
        else {
            return Ok(());
        };
        let remedy = suggestion(key.get_ref(), keys.iter().copied())
            .unwrap_or_else(|| format!("its keys are {}", keys.join(", ")));
        let problem = format!("{owner} has no key `{key}`; {remedy}");
        Err(FileError { line: self.lines.line_at(key.span().start), problem })
    }

    /// The key's value if there is one, where `convert` fails on anything but `expected`.
    fn typed<T>(
        &self,
        key: &str,
        expected: impl Display,
        convert: impl FnOnce(&'a DeValue<'a>) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.get(key) else { return Ok(None) };
        let wrong = || self.error(key, format!("`{key}` must be {expected}"));
        convert(value.get_ref()).map(Some).ok_or_else(wrong)
    }

    pub(crate) fn tables(&self, key: &str, most: usize) -> Result<Vec<Entry<'a>>> {
        let entry = |value: &'a Spanned<DeValue<'a>>| {
            let line = self.lines.line_at(value.span().start);
            Some(Entry { table: value.get_ref().as_table()?, line, lines: self.lines })
        };
        let expected = format_args!("a list of tables; begin each with [[{key}]]");
        let entries: Vec<Entry> = self
            .typed(key, expected, |value| value.as_array()?.iter().map(entry).collect())?
            .unwrap_or_default();
        match entries.get(most) {
            Some(extra) => {
                Err(extra.error("", format!("a file may have at most {most} of `{key}`")))
            }
            None => Ok(entries),
        }
    }

    pub(crate) fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.typed(key, "text in quotes", DeValue::as_str)
    }

    pub(crate) fn name(&self) -> Result<Option<&'a str>> {
        let fits =
            |name: &&str| (1..=100).contains(&name.len()) && !name.contains(char::is_control);
        self.typed("name", "1 to 100 characters in quotes", |value| value.as_str().filter(fits))
    }

    pub(crate) fn texts(&self, key: &str) -> Result<Option<Vec<&'a str>>> {
        self.typed(key, r#"a list of names, as in ["a", "b"]"#, |value| {
            value.as_array()?.iter().map(|item| item.get_ref().as_str()).collect()
        })
    }

    pub(crate) fn flag(&self, key: &str) -> Result<bool> {
        Ok(self.typed(key, "true or false", DeValue::as_bool)?.unwrap_or(false))
    }

    pub(crate) fn number(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        let expected = format_args!("a number from {} to {}", range.start(), range.end());
        self.typed(key, expected, |value| number(value).filter(|number| range.contains(number)))
    }

    pub(crate) fn count(&self, key: &str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let expected = format_args!("a whole number from {} to {}", range.start(), range.end());
        self.typed(key, expected, |value| {
            let whole = number(value).filter(|number| *number >= 0.0 && number.fract() == 0.0)?;
            Some(whole as u64).filter(|count| range.contains(count))
        })
    }

    /// Text with a unit, or a bare zero, which needs none.
    fn measure<E: Display>(
        &self,
        key: &str,
        example: &str,
        parse: impl FnOnce(&str) -> std::result::Result<f64, E>,
    ) -> Result<Option<f64>> {
        let expected = format_args!("in quotes with its unit, as in {key} = \"{example}\"");
        let text = self.typed(key, expected, |value| {
            let bare = number(value).or_else(|| value.as_str()?.trim().parse().ok());
            bare.map_or(value.as_str().map(Some), |bare| (bare == 0.0).then_some(None))
        })?;
        let parsed = text.map(|text| text.map_or(Ok(0.0), parse)).transpose();
        parsed.map_err(|error| self.error(key, format!("`{key}`: {error}")))
    }

    /// In ticks; `range` is in seconds.
    pub(crate) fn duration(&self, key: &str, range: RangeInclusive<f64>) -> Result<Option<Time>> {
        match self.measure(key, "2ms", units::parse_seconds)? {
            Some(seconds) if !range.contains(&seconds) => {
                let (least, most) = range.into_inner();
                Err(self.error(key, format!("`{key}` must be from {least}s to {most}s")))
            }
            seconds => Ok(seconds.map(ticks)),
        }
    }

    /// A bit rate, as the ticks between cells.
    pub(crate) fn spacing(&self, key: &str) -> Result<Option<f64>> {
        match self.measure(key, "155Mb/s", units::parse_bit_rate)? {
            Some(0.0) => Err(self.error(
                key,
                format!(
                    "`{key}` is zero, so no cell would ever pass; give a rate such as \"155Mb/s\""
                ),
            )),
            Some(rate) if !RATES.contains(&rate) => {
                Err(self.error(key, format!("`{key}` must be from 1kb/s to 1000Gb/s")))
            }
            rate => Ok(rate.map(cell_spacing)),
        }
    }
}

fn number(value: &DeValue) -> Option<f64> {
    match value {
        DeValue::Integer(integer) => {
            i64::from_str_radix(integer.as_str(), integer.radix()).ok().map(|whole| whole as f64)
        }
        DeValue::Float(float) => float.as_str().parse().ok(),
        _ => None,
    }
}
