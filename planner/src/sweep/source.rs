//! Where each setting of `[grid]` came from.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use super::Grid;

/// The keys that take a list.
const LISTS: [&str; 4] = ["setup", "directives", "resources", "mail_events"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    Flag,
    Sweep,
    Saved(PathBuf),
    Directives,
    Calls,
    Machine,
    Queue(String),
    Probe,
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag => f.write_str("the command line"),
            Self::Sweep => f.write_str("the sweep file"),
            Self::Saved(path) => path.display().fmt(f),
            Self::Directives => f.write_str("your directives"),
            Self::Calls => f.write_str("the cores of a call"),
            Self::Machine => f.write_str("this machine"),
            Self::Queue(name) => write!(f, "queue {name}"),
            Self::Probe => f.write_str("the probe"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Given {
    pub(crate) texts: Vec<String>,
    pub(crate) source: Source,
}

impl Given {
    /// As it would be written after `key =`.
    pub(crate) fn value(&self, key: &str) -> toml_edit::Value {
        match &self.texts[..] {
            [text] if !LISTS.contains(&key) => match (text.parse::<bool>(), text.parse::<i64>()) {
                (Ok(flag), _) => flag.into(),
                (_, Ok(count)) if count.to_string() == *text => count.into(),
                _ => text.into(),
            },
            texts => texts.iter().collect(),
        }
    }

    pub(crate) fn json(&self, key: &str) -> serde_json::Value {
        match self.value(key) {
            toml_edit::Value::Boolean(flag) => (*flag.value()).into(),
            toml_edit::Value::Integer(count) => (*count.value()).into(),
            toml_edit::Value::String(text) => text.into_value().into(),
            _ => self.texts.clone().into(),
        }
    }
}

impl Grid {
    /// A sentence for each source.
    pub(crate) fn sources(&self) -> Vec<String> {
        let mut settings = BTreeMap::<_, Vec<_>>::new();
        for (key, given) in &self.given {
            let is_long = LISTS.contains(&key.as_str());
            let setting =
                if is_long { key.clone() } else { format!("{key} = {}", given.value(key)) };
            settings.entry(&given.source).or_default().push(setting);
        }
        settings.iter().map(|(source, all)| format!("From {source}: {}.", all.join(", "))).collect()
    }

    pub(crate) fn sources_as_json(&self) -> serde_json::Value {
        let setting = |(key, given): (&String, &Given)| {
            (
                key.clone(),
                serde_json::json!({"value": given.json(key), "from": given.source.to_string()}),
            )
        };
        self.given.iter().map(setting).collect()
    }
}
