//! Picking the values of `[command.columns]` out of a log.

use std::collections::BTreeMap;
use std::sync::Mutex;

use regex::{Regex, RegexBuilder};

use super::printed::{Printed, without_colours};
use crate::input::{quoted, spell_plainly, tidy};
use crate::model::ParamError;
use crate::parallel::lock;

const NUMBER: &str = r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]+)*\.?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|(?i:nan|inf(?:inity)?)(?-u:\b))";
const MOST_REMEMBERED: usize = 2000;

/// Compiling one takes longer than a short call.
static COMPILED: Mutex<BTreeMap<String, Regex>> = Mutex::new(BTreeMap::new());

fn compiled(pattern: &str) -> Result<Regex, regex::Error> {
    let mut known = lock(&COMPILED);
    if let Some(regex) = known.get(pattern) {
        return Ok(regex.clone());
    }
    if known.len() == MOST_REMEMBERED {
        known.clear();
    }
    let regex = RegexBuilder::new(pattern).multi_line(true).build()?;
    Ok(known.entry(pattern.to_owned()).or_insert(regex).clone())
}

pub(super) struct Column {
    pub(super) name: String,
    /// As the user wrote it.
    text: String,
    is_label: bool,
    /// The best first. A value is the first group that took part in the last match that has one.
    patterns: Vec<String>,
}

impl Column {
    pub(super) fn new(name: &str, kind: &str, text: &str) -> Result<Self, ParamError> {
        let refuse = |problem: String| ParamError::new(format!("columns.{name}"), problem);
        let is_label = kind != "regex";
        if name.is_empty() || text.trim().is_empty() {
            return Err(refuse("needs a name, and the label that its number follows".into()));
        }
        let patterns = if is_label { label_patterns(text.trim()) } else { vec![text.to_owned()] };
        if !is_label {
            let last_line = |error: regex::Error| {
                error
                    .to_string()
                    .lines()
                    .next_back()
                    .unwrap_or_default()
                    .trim_start_matches("error: ")
                    .to_owned()
            };
            let regex = compiled(text).map_err(|error| {
                refuse(format!("is no regular expression: {}", last_line(error)))
            })?;
            if regex.captures_len() > 2 && !text.contains('|') {
                return Err(refuse("has several groups; leave one around the value, and write the others as (?:...)".into()));
            }
        }
        Ok(Self { name: name.to_owned(), text: text.to_owned(), is_label, patterns })
    }

    /// The rank of the pattern that found it, and the value.
    fn last_in(&self, text: &str) -> Option<(usize, String)> {
        self.patterns.iter().enumerate().find_map(|(rank, pattern)| {
            let regex = compiled(pattern).ok()?;
            let value = |found: regex::Captures<'_>| {
                let whole = found.get(0).filter(|_| found.len() == 1);
                Some(found.iter().skip(1).flatten().next().or(whole)?.as_str().trim().to_owned())
            };
            Some((rank, regex.captures_iter(text).filter_map(value).last()?))
        })
    }

    /// A label's number, in a spelling that other programs can read.
    fn value(&self, found: &str) -> Result<String, String> {
        let is_grouped = |text: &str| {
            let whole = text.split('.').next().unwrap_or(text);
            whole.split(',').skip(1).all(|group| group.len() == 3)
                && (text.contains('.') || text.matches(',').count() > 1)
        };
        let text =
            if self.is_label { found.trim_start_matches('+').trim_end_matches('.') } else { found };
        let plain = if self.is_label && text.contains(',') && is_grouped(text) {
            text.replace(',', "")
        } else {
            spell_plainly(text).into_owned()
        };
        match !self.is_label || plain.parse::<f64>().is_ok() {
            true => Ok(plain),
            false => Err(format!(
                "printed {} after the last {}, which is not clearly one number; a regex can say what to take",
                quoted(found),
                quoted(&self.text)
            )),
        }
    }
}

/// A label counts where a number or a `:` or `=` follows it, so `delay` does not take `delay max = 9`.
/// Only if there is no such place may words stand between, as in `delay is 9`.
fn label_patterns(label: &str) -> Vec<String> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let edge = |is_word| if is_word { r"(?-u:\b)" } else { "" };
    let words: Vec<_> = label.split_whitespace().map(regex::escape).collect();
    let whole = format!(
        "{}{}{}",
        edge(label.starts_with(is_word)),
        words.join(r"[ \t]+"),
        edge(label.ends_with(is_word))
    );
    let unit = r#"["']?(?:[ \t]*[(\[][^0-9)\]\n]*[)\]])?"#;
    let signed = if label.ends_with([':', '=']) { "" } else { "[:=]" };
    // These match without a group: the end of `hit-rate`, and the start of `flow 2 = 8`.
    let other = format!(r"[0-9A-Za-z]-{whole}|{whole}[ \t]+[0-9]+[ \t]*(?:=|:[ \t])");
    // With whatever shows it to be a time, a fraction or the like.
    let number = format!(r"({NUMBER}(?:[-+:/x][0-9][^ \t\n,;]*)?)");
    let after_sign = format!(r"[ \t]*{signed}[ \t]*(?:\n[ \t]*{number}[ \t]*$|([^ \t\n:=]*))");
    vec![
        format!(r#"{other}|{whole}{unit}(?:(?:[ \t:=|,"']|\.\.+|[-=]>)*{number}|{after_sign})"#),
        format!(r"{other}|{whole}[^0-9\n]*?(?:[ \t:=(\[]|\n[ \t]*){number}"),
    ]
}

/// The latest value of each column, in a log that is read a part at a time.
pub(super) struct Finds<'c> {
    columns: &'c [Column],
    found: Vec<Option<(usize, String)>>,
}

impl<'c> Finds<'c> {
    pub(super) fn new(columns: &'c [Column]) -> Self {
        Self { columns, found: vec![None; columns.len()] }
    }

    pub(super) fn read(&mut self, bytes: &[u8]) {
        let text = tidy(without_colours(&String::from_utf8_lossy(bytes)).into_owned());
        for (column, known) in self.columns.iter().zip(&mut self.found) {
            let is_better =
                |(rank, _): &(usize, String)| known.as_ref().is_none_or(|(known, _)| rank <= known);
            *known = column.last_in(&text).filter(is_better).or(known.clone());
        }
    }

    /// Reads a part that is not the last, and leaves its end, where a match may be cut in two.
    pub(super) fn make_room(&mut self, bytes: &mut Vec<u8>) {
        const OVERLAP: usize = 1 << 16;
        let line_start = |end: usize| {
            bytes[..end].iter().rposition(|byte| *byte == b'\n').map_or(end, |at| at + 1)
        };
        let (whole, kept) =
            (line_start(bytes.len()), line_start(bytes.len().saturating_sub(OVERLAP)));
        self.read(&bytes[..whole]);
        bytes.drain(..kept.max(bytes.len().saturating_sub(2 * OVERLAP)));
    }

    /// What is still missing is sought in `stderr`, where some simulators log. The error completes a
    /// sentence that begins with the program.
    pub(super) fn finish(self, stderr: &[u8]) -> Result<Printed, String> {
        let mut elsewhere = Self::new(self.columns);
        if self.found.contains(&None) {
            elsewhere.read(stderr);
        }
        let value = |((column, found), other): ((&Column, Option<(usize, String)>), _)| match found
            .or(other)
        {
            Some((_, found)) => column.value(&found),
            None => {
                let what = if column.is_label { "no number after" } else { "nothing that matches" };
                Err(format!(
                    "printed {what} {}, for column {}",
                    quoted(&column.text),
                    quoted(&column.name)
                ))
            }
        };
        let values: Result<Vec<_>, _> =
            self.columns.iter().zip(self.found).zip(elsewhere.found).map(value).collect();
        Printed::of_row(self.columns.iter().map(|column| column.name.clone()).collect(), &values?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(kind: &str, text: &str, log: &str) -> Result<String, String> {
        let columns = [Column::new("x", kind, text).map_err(|error| error.problem)?];
        let mut finds = Finds::new(&columns);
        finds.read(log.as_bytes());
        Ok(finds.finish(b"on stderr: 7")?.rows().next().unwrap()[0].to_owned())
    }

    #[test]
    fn a_label_gives_the_number_after_its_last_place() {
        for (label, log, expected) in [
            ("Mean delay", "Mean delay = 10\nMean  delay = 22.5 (1 samples)\n", "22.5"),
            ("delay", "delay: 3\ndelay max: 9\nmax_delay: 8\n", "3"),
            ("delay", "delay (ms) ..... -1.5e-3, loss 4", "-1.5e-3"),
            ("delay", "{\"delay\": .5}", ".5"),
            ("delay:", "\x1b[1mdelay:\x1b[0m +1.5e+06ns\r\n", "1.5e+06"),
            ("flow 1", "flow 1 5\nflow 10 6\n", "5"),
            ("Total time", "Total time is about 12.\n", "12"),
            ("energy", "energy=0.125D+02", "12.5"),
            ("cycles", "cycles 1,234,567", "1234567"),
            ("rate", "rate = 12,5", "12.5"),
            ("rate", "rate = 1\nrate = -nan\n", "-nan"),
            ("on stderr", "", "7"),
            ("loss", "loss = 1.5-100", "1.5e-100"),
            ("rx", "rx: 5 %\nrx:\n  7\n", "7"),
            ("flow", "flow = 4\nflow 2 = 8\n", "4"),
            ("rate", "rate = 3\nhit-rate = 9\n", "3"),
        ] {
            assert_eq!(found("label", label, log).as_deref(), Ok(expected), "{log}");
        }
    }

    #[test]
    fn an_earlier_or_a_doubtful_number_is_not_passed_off_as_the_value() {
        for value in ["", "00:01:23", "3/4", "0x1F", "10-20"] {
            assert!(
                found("label", "delay", &format!("delay = 3\ndelay = {value}\nend")).is_err(),
                "{value}"
            );
        }
        for log in [
            "delay = 3\ndelay = unstable\n",
            "delay = 1,234",
            "delay = 1,2,3",
            "delays 3",
            "delay info",
        ] {
            assert!(found("label", "delay", log).is_err(), "{log}");
        }
    }

    #[test]
    fn a_regex_gives_its_group_or_its_whole_match() {
        assert_eq!(found("regex", r"^hops: (\d+)$", "hops: 3\nhops: 4\nx").unwrap(), "4");
        assert_eq!(found("regex", "stable|unstable", "it is unstable").unwrap(), "unstable");
        assert!(found("regex", "(a", "").unwrap_err().contains("unclosed group"));
        assert!(found("regex", "(a)(b)", "").unwrap_err().contains("several groups"));
    }
}
