//! The words of `run`, and the `{placeholders}` in them.

use crate::input::spelling::{is_within_slips, nearest};
use crate::model::{ParamError, Value};
use crate::random::Seed;

const PER_CALL: [(&str, Piece); 3] =
    [("seed", Piece::Seed), ("seed64", Piece::Seed64), ("replication", Piece::Replication)];

#[derive(Clone, Debug)]
enum Piece {
    Text(String),
    Seed,
    Seed64,
    Replication,
}

/// A command line with one point's parameters filled in.
#[derive(Debug)]
pub(super) struct Template {
    words: Vec<Vec<Piece>>,
    unused_keys: Vec<String>,
}

impl Template {
    pub(super) fn new(words: &[String], own: &[&(String, Value)]) -> Result<Self, ParamError> {
        if words.first().is_none_or(|program| program.trim().is_empty()) {
            return Err(ParamError::new("run", "needs a program, as in [\"./sim\", \"{n}\"]"));
        }
        let mut unused_keys: Vec<_> = own.iter().map(|(key, _)| key.clone()).collect();
        let mut look_up = |name: &str| {
            if let Some((_, value)) = own.iter().find(|(key, _)| key == name) {
                unused_keys.retain(|key| key != name);
                return Ok(Piece::Text(value.to_string()));
            }
            let per_call = PER_CALL.into_iter().find(|(key, _)| *key == name);
            per_call.map(|(_, piece)| piece).ok_or_else(|| unknown_placeholder(name, own))
        };
        let words = words.iter().map(|word| split(word, &mut look_up)).collect::<Result<_, _>>()?;
        own.iter().try_for_each(|(key, _)| check_key(key, unused_keys.contains(key)))?;
        Ok(Self { words, unused_keys })
    }

    /// The user's keys that no placeholder names.
    pub(super) fn unused_keys(&self) -> &[String] {
        &self.unused_keys
    }

    /// The command line of one replication.
    pub(super) fn fill(&self, replication: u64, seed_of: impl Fn(u64) -> Seed) -> Vec<String> {
        let text = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Seed => short_seed(seed_of(0), replication).to_string(),
            Piece::Seed64 => seed_of(replication).0.to_string(),
            Piece::Replication => replication.to_string(),
        };
        self.words.iter().map(|pieces| pieces.iter().map(text).collect()).collect()
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}

/// Only a name in braces is a placeholder, so most awk, JSON and shell text needs no escaping.
fn split(
    word: &str,
    look_up: &mut impl FnMut(&str) -> Result<Piece, ParamError>,
) -> Result<Vec<Piece>, ParamError> {
    let (mut pieces, mut rest) = (Vec::new(), word);
    while let Some((before, after)) = rest.split_once('{') {
        let text = |end: &str| Piece::Text(format!("{before}{end}"));
        let escaped = after.strip_prefix('{').and_then(|inner| inner.split_once("}}"));
        if let Some((name, tail)) = escaped.filter(|(name, _)| is_name(name)) {
            pieces.push(text(&format!("{{{name}}}")));
            rest = tail;
        } else if let Some((name, tail)) = after.split_once('}')
            && is_name(name)
            && !before.ends_with('$')
        {
            pieces.extend([text(""), look_up(name)?]);
            rest = tail;
        } else {
            pieces.push(text("{"));
            rest = after;
        }
    }
    pieces.push(Piece::Text(rest.to_owned()));
    Ok(pieces)
}

fn unknown_placeholder(name: &str, own: &[&(String, Value)]) -> ParamError {
    let known = own.iter().map(|(key, _)| key.as_str()).chain(PER_CALL.map(|(key, _)| key));
    let hint = nearest(name, known).unwrap_or_default();
    let problem = format!(
        "{{{name}}} is not a key of this table; did you mean {{{hint}}}? To pass the braces \
         themselves, write {{{{{name}}}}}"
    );
    ParamError::new("run", problem)
}

/// Any key is the user's own, so a slip in one of ours would otherwise go unnoticed.
fn check_key(key: &str, unused: bool) -> Result<(), ParamError> {
    if !is_name(key) {
        return Err(ParamError::new(
            key,
            "must begin with a letter and go on with letters, digits, _ or -",
        ));
    }
    let is_slip_for = |ours: &&str| {
        is_within_slips(&key.to_lowercase(), ours, ours.len() / 4)
            && (unused || key == "replication")
    };
    match ["replications", "timeout", "axis"].into_iter().find(is_slip_for) {
        Some(ours) => {
            Err(ParamError::new(key, format!("is too like `{ours}`; did you mean that?")))
        }
        None => Ok(()),
    }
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
        let value =
            |key: &str| if key == "n" { Value::Number(8.0) } else { Value::Text("{n}".into()) };
        let own: Vec<_> = keys.iter().map(|&key| (key.to_owned(), value(key))).collect();
        Template::new(&[word.to_owned()], &own.iter().collect::<Vec<_>>())
    }

    fn filled(word: &str) -> String {
        template(word, &["n", "label"]).unwrap().fill(3, |index| Seed(7).child(index)).remove(0)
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
        assert!(problem(" ", &[]).contains("needs a program"));
        assert_eq!(template("{axes}", &["axes", "build"]).unwrap().unused_keys(), ["build"]);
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
