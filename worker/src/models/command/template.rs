//! Text with `{placeholders}` in it: a word of `run`, a variable, or a whole file.

use std::cell::RefCell;
use std::sync::LazyLock;

use regex::Regex;

use super::format::Format;
use crate::input::spelling::{is_within_slips, nearest};
use crate::model::{ParamError, Value};
use crate::random::Seed;

const PER_CALL: [(&str, PerCall); 3] =
    [("seed", PerCall::Seed), ("seed64", PerCall::Seed64), ("replication", PerCall::Replication)];
/// No placeholder is longer, so a file full of braces is still read in one pass.
const LONGEST_PLACEHOLDER: usize = 400;
/// The format that gives no text, for a key that only decides whether its words are there.
const SWITCH: &str = "?";

/// In an argument that has these, a format is the program's own.
static PYTHON_FORMATS: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?-u)(^|[\s(=,+\[])(f|rf|fr)\\?["']|["']\.format\("#).expect("it is fixed")
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PerCall {
    Seed,
    Seed64,
    Replication,
}

/// The values that differ between a point's calls.
#[derive(Clone, Copy, Debug)]
pub(super) struct Call {
    pub(super) replication: u64,
    seed: u64,
    pub(super) seed64: Seed,
}

impl Call {
    /// For checking what does not depend on the call.
    pub(super) const ANY: Self = Self { replication: 0, seed: 1, seed64: Seed(0) };

    pub(super) fn new(replication: u64, seed_of: impl Fn(u64) -> Seed) -> Self {
        Self {
            replication,
            seed: short_seed(seed_of(0), replication),
            seed64: seed_of(replication),
        }
    }
}

#[derive(Clone, Debug)]
enum Piece {
    Text(String),
    PerCall(PerCall, Option<Format>),
}

/// Text with one point's values filled in.
#[derive(Clone, Debug, Default)]
pub(super) struct Template {
    pieces: Vec<Piece>,
    /// Whether a value in it is empty or false.
    pub(super) is_off: bool,
    /// Whether it is nothing but a switch.
    pub(super) is_only_switch: bool,
    pub(super) has_placeholders: bool,
}

impl Template {
    pub(super) fn fill(&self, call: Call) -> String {
        let text = |piece: &Piece| {
            let (number, format) = match piece {
                Piece::Text(text) => return text.clone(),
                Piece::PerCall(PerCall::Seed, format) => (call.seed, format),
                Piece::PerCall(PerCall::Seed64, format) => (call.seed64.0, format),
                Piece::PerCall(PerCall::Replication, format) => (call.replication, format),
            };
            format
                .and_then(|format| format.apply(&number.to_string()).ok())
                .unwrap_or(number.to_string())
        };
        self.pieces.iter().map(text).collect()
    }

    /// Its text, if that is the same for all of a point's calls.
    pub(super) fn fixed(&self) -> Option<String> {
        let text =
            |piece: &Piece| if let Piece::Text(text) = piece { Some(text.clone()) } else { None };
        self.pieces.iter().map(text).collect()
    }

    pub(super) fn has(&self, wanted: PerCall) -> bool {
        self.pieces.iter().any(|piece| matches!(piece, Piece::PerCall(own, _) if *own == wanted))
    }
}

/// One point's keys, and how its templates have used them.
pub(super) struct Placeholders<'a> {
    pub(super) own: Vec<(&'a str, &'a Value)>,
    /// What `{cores}` stands for, unless that is a key of the user's.
    pub(super) cores: String,
    pub(super) rounding: RefCell<Option<String>>,
    /// Each name with whether it had no format.
    used: RefCell<Vec<(String, bool)>>,
}

impl<'a> Placeholders<'a> {
    pub(super) fn new(own: Vec<(&'a str, &'a Value)>) -> Self {
        Self { own, cores: "1".to_owned(), rounding: RefCell::default(), used: RefCell::default() }
    }

    pub(super) fn is_used(&self, name: &str) -> bool {
        self.used.borrow().iter().any(|(used, _)| used == name)
    }

    pub(super) fn note_uses(&self, uses: &[(String, bool)]) {
        self.used.borrow_mut().extend_from_slice(uses);
    }

    pub(super) fn into_uses(self) -> Vec<(String, bool)> {
        self.used.into_inner()
    }

    fn value(&self, name: &str) -> Option<String> {
        let own = self.own.iter().find(|(key, _)| *key == name).map(|(_, value)| value.to_string());
        own.or_else(|| (name == "cores").then(|| self.cores.clone()))
    }

    /// The name and the format in braces, if they are a placeholder. Only a name in braces is one, or a
    /// key with a format, so most awk, JSON and shell text needs no escaping.
    fn divide<'t>(&self, inner: &'t str) -> Option<(&'t str, Option<&'t str>)> {
        let is_key = |name: &str| {
            self.own.iter().any(|(key, _)| *key == name)
                || PER_CALL.iter().any(|(key, _)| *key == name)
                || name == "cores"
        };
        if is_name(inner) || is_key(inner) {
            return Some((inner, None));
        }
        let (name, format) = inner.rsplit_once(':')?;
        (is_key(name) && (format == SWITCH || Format::parse(format).is_some()))
            .then_some((name, Some(format)))
    }

    /// `key` is the setting that `text` belongs to, for messages.
    pub(super) fn read(&self, key: &str, text: &str) -> Result<Template, ParamError> {
        let (mut template, mut rest) = (Template::default(), text);
        let is_python = key == "run" && PYTHON_FORMATS.is_match(text);
        let braced = |text: &'_ str| {
            let end = text.bytes().take(LONGEST_PLACEHOLDER).position(|byte| byte == b'}')?;
            self.divide(&text[..end])
                .filter(|(_, format)| !is_python || format.is_none())
                .map(|_| end)
        };
        while let Some((before, after)) = rest.split_once('{') {
            let mut push = |end: &str| template.pieces.push(Piece::Text(format!("{before}{end}")));
            let escaped = after
                .strip_prefix('{')
                .and_then(braced)
                .filter(|end| after[end + 1..].starts_with("}}"));
            if let Some(end) = escaped {
                push(&after[..end + 2]);
                rest = &after[end + 3..];
            } else if let Some(end) = braced(after).filter(|_| !before.ends_with('$')) {
                push("");
                self.add(&after[..end], &mut template)
                    .map_err(|problem| ParamError::new(key, problem))?;
                template.is_only_switch = text.len() == end + 2 && after[..end].ends_with(":?");
                rest = &after[end + 1..];
            } else {
                push("{");
                rest = after;
            }
        }
        template.pieces.push(Piece::Text(rest.to_owned()));
        Ok(template)
    }

    fn add(&self, inner: &str, template: &mut Template) -> Result<(), String> {
        let (name, written) = self.divide(inner).unwrap_or((inner, None));
        let format = written.and_then(Format::parse).transpose();
        let format = format.map_err(|problem| format!("has {{{inner}}}, whose end {problem}. To pass the braces themselves, write {{{{{inner}}}}}"))?;
        self.used.borrow_mut().push((name.to_owned(), written.is_none()));
        template.has_placeholders = true;
        let piece = match (self.value(name), PER_CALL.iter().find(|(key, _)| *key == name)) {
            (Some(value), _) => {
                let is_off = value.is_empty() || value.eq_ignore_ascii_case("false");
                template.is_off |= is_off;
                let told =
                    format.and_then(|format| format.apply(&value).ok()?.trim().parse::<f64>().ok());
                if told.is_some_and(|told| Ok(told) != value.parse())
                    && !inner.ends_with(['x', 'X'])
                {
                    self.rounding.replace(Some(inner.to_owned()));
                }
                Piece::Text(match format {
                    _ if written == Some(SWITCH) => String::new(),
                    Some(format) if !is_off => format
                        .apply(&value)
                        .map_err(|problem| format!("has {{{inner}}}, and `{value}` {problem}"))?,
                    _ => value,
                })
            }
            (None, Some(_)) if written == Some(SWITCH) => Piece::Text(String::new()),
            (None, Some((_, per_call))) => Piece::PerCall(*per_call, format),
            (None, None) => return Err(self.unknown(name)),
        };
        template.pieces.push(piece);
        Ok(())
    }

    fn unknown(&self, name: &str) -> String {
        let known = self.own.iter().map(|(key, _)| *key).chain(PER_CALL.map(|(key, _)| key));
        let hint = nearest(name, known).unwrap_or_default();
        format!(
            "{{{name}}} is not a key of this table; did you mean {{{hint}}}? To pass the braces \
             themselves, write {{{{{name}}}}}"
        )
    }

    /// Any key is the user's own, so a slip in one of ours would otherwise go unnoticed.
    pub(super) fn check_keys(&self) -> Result<(), ParamError> {
        for (key, _) in &self.own {
            let is_odd = |c: char| c.is_whitespace() || c.is_control() || "{}=".contains(c);
            if !key.contains(char::is_alphabetic) || key.contains(is_odd) {
                return Err(ParamError::new(*key, "must have letters, and no spaces, braces or ="));
            }
            let is_slip_for = |ours: &&str| {
                is_within_slips(&key.to_lowercase(), ours, ours.len() / 4)
                    && (!self.is_used(key) || *key == "replication")
            };
            if let Some(ours) = ["replications", "timeout", "axis"].into_iter().find(is_slip_for) {
                return Err(ParamError::new(
                    *key,
                    format!("is too like `{ours}`; did you mean that?"),
                ));
            }
        }
        Ok(())
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}

/// A seed from 1 to 2^31 − 1, which fits Fortran's default integer.
///
/// Independent draws of 31 bits would repeat within some 50,000 replications, so a point's seeds
/// are a keyed permutation of the indices instead.
fn short_seed(key: Seed, replication: u64) -> u64 {
    const MASK: u64 = (1 << 31) - 1;
    let mut word = replication % MASK + 1;
    loop {
        for round in 0..4 {
            let round_key = key.child(round).0;
            word = word.wrapping_add(round_key >> 32).wrapping_mul(round_key | 1) & MASK;
            word ^= word >> 15;
        }
        // Walking on along the cycle leaves zero out and keeps the map one to one.
        if word != 0 {
            return word;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn template(word: &str, keys: &[&str]) -> Result<Template, ParamError> {
        let (number, text) = (Value::Number(8.0), Value::Text("{n}".into()));
        let value = |key: &str| if key == "label" { &text } else { &number };
        let placeholders = Placeholders::new(keys.iter().map(|&key| (key, value(key))).collect());
        let template = placeholders.read("run", word)?;
        placeholders.check_keys().map(|()| template)
    }

    fn filled(word: &str) -> String {
        let template = template(word, &["n", "label", "ns3::Tcp::Size", "**.app.rate"]).unwrap();
        template.fill(Call::new(3, |index| Seed(7).child(index)))
    }

    #[test]
    fn only_a_key_takes_a_format() {
        assert_eq!(filled("{n:03d} {replication:02d} {n:?}{cores}"), "008 03 1");
        assert_eq!(filled("{ns3::Tcp::Size} {ns3::Tcp::Size:.1f} {**.app.rate}"), "8 8.0 8");
        assert_eq!(
            filled("{y:.2f} {n:1} {n: n} {a.b} {{y:.2f}} ${n:-1}"),
            "{y:.2f} {n:1} {n: n} {a.b} {{y:.2f}} ${n:-1}"
        );
        assert_eq!(filled("{{n:03d}}"), "{n:03d}");
        assert_eq!(filled("n={n}/3; print(f'{n:.2f} {n:>8}')"), "n=8/3; print(f'{n:.2f} {n:>8}')");
    }

    #[test]
    fn only_names_in_braces_are_replaced() {
        assert_eq!(filled("--size={n}x{n}/{replication}"), "--size=8x8/3");
        assert_eq!(filled(r#"{"a":{"n":{n}}}"#), r#"{"a":{"n":8}}"#);
        assert_eq!(filled("{ print $1 } ${HOME} {} {"), "{ print $1 } ${HOME} {} {");
        assert_eq!(filled("{{n}} {{print}}"), "{n} {print}");
        assert_eq!(filled("{label}"), "{n}", "a value is not searched for placeholders");
    }

    #[test]
    fn slips_are_refused_with_a_hint() {
        let problem = |word, keys| template(word, keys).unwrap_err().to_string();
        assert!(problem("{prots}", &["ports"]).contains("did you mean {ports}?"));
        assert!(problem("x", &["replicatons"]).contains("`replications`"));
        assert!(problem("{replication}", &["replication"]).contains("`replications`"));
        assert!(problem("x", &["a b"]).contains("letters"));
        assert!(problem("{n:3q}", &["n"]).contains("is no format"));
        assert!(problem("{label:d}", &["label"]).contains("is no number"));
        assert!(template("{axes}", &["axes", "build"]).is_ok());
    }

    #[test]
    fn a_points_short_seeds_never_repeat() {
        let seeds: HashSet<_> = (0..300_000).map(|index| short_seed(Seed(1), index)).collect();
        assert_eq!(seeds.len(), 300_000);
        assert!(seeds.iter().all(|seed| (1..1 << 31).contains(seed)));
    }

    #[test]
    fn seeds_are_pinned() {
        assert_eq!(filled("{seed} {seed64}"), "1196088418 18082564949089933013");
    }
}
