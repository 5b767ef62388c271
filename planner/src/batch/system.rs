//! A batch system as others know it, and what has to allow for any of them.
//!
//! One system often imitates another's commands, so a script may be run by another than the one
//! that it was written for.

use std::fmt;
use std::path::Path;

use clap::ValueEnum;
use clap::builder::PossibleValue;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::definition::Definition;
use super::needs::Needs;
use super::report::Report;
use super::systems::SYSTEMS;
use crate::machine;

#[derive(Clone, Copy)]
pub(crate) struct System(pub(super) &'static Definition);

impl System {
    /// The system that answers here, and else the default.
    pub(crate) fn detect() -> Self {
        SYSTEMS.iter().copied().find(|system| (system.0.is_here)()).unwrap_or_default()
    }

    pub(crate) fn extension(self) -> &'static str {
        self.0.extension
    }

    /// The lines that open a script.
    pub(crate) fn directives(self, needs: &Needs<'_>) -> Vec<String> {
        let ours = self.0.batch.directives(needs);
        let lines = ours.iter().chain(&needs.site.directives);
        lines.map(|line| format!("{} {line}", self.0.directive_prefix)).collect()
    }

    /// The command line that submits a script of the current folder.
    pub(crate) fn submission(self, script: &str, after: &[&str]) -> String {
        self.0.batch.submission(script, after).to_string()
    }

    /// The key under which a query reports a job, or an element of an array.
    pub(crate) fn key(self, id: &str, element: Option<usize>) -> String {
        (self.0.key)(id, element)
    }

    /// The id by which one element of an array is cancelled.
    pub(crate) fn element_id(self, id: &str, element: Option<usize>) -> String {
        id.replacen(&self.key(id, None), &self.key(id, element), 1)
    }

    /// Shell lines that run `"$@"` on node `$node` of a job, also under a system that imitates this.
    pub(crate) fn launch(self, nodes: u32) -> String {
        let run = |system: &Definition| format!("{} \"$@\"", (system.launcher)(nodes));
        let later = definitions().skip_while(|system| system.name != self.0.name);
        let imitators = later.filter(|system| system.job_variable != self.0.job_variable);
        imitators.fold(run(self.0), |rest, system| {
            let (variable, run) = (system.job_variable, run(system));
            format!("[[ -z ${{{variable}:-}} ]] || exec {run}\n{rest}")
        })
    }
}

pub(super) fn definitions() -> impl DoubleEndedIterator<Item = &'static Definition> {
    SYSTEMS.iter().map(|system| system.0)
}

fn distinct<T: PartialEq>(each: impl Fn(&Definition) -> T) -> Vec<T> {
    let mut values = Vec::new();
    for value in definitions().map(each) {
        if !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

/// Any of these shows a script that a batch system is running it.
pub(crate) fn job_variables() -> Vec<&'static str> {
    distinct(|system| system.job_variable)
}

/// One of these holds the index of an array's element.
pub(crate) fn element_variables() -> Vec<&'static str> {
    distinct(|system| system.element_variable)
}

/// How the name of an element's output may end.
pub(crate) fn element_outputs(index: usize) -> Vec<String> {
    distinct(|system| (system.element_output)(index))
}

/// The first of these that is set holds the cores granted.
pub(super) fn core_variables() -> impl Iterator<Item = &'static str> {
    definitions().rev().flat_map(|system| system.core_variables).copied()
}

fn core_variable() -> Option<usize> {
    core_variables().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// The cores of the batch job that we are in, and otherwise of the machine.
pub(crate) fn cores_granted() -> usize {
    core_variable().unwrap_or(usize::MAX).clamp(1, machine::cores())
}

/// The same for a job that has its node to itself, where the variable may only echo the request.
pub(crate) fn cores_of_whole_node() -> usize {
    core_variable().unwrap_or(0).max(machine::cores())
}

/// A directive that the user may have pasted with its prefix.
pub(crate) fn bare_directive(line: &str) -> &str {
    definitions().fold(line, |line, system| line.trim_start_matches(system.directive_prefix)).trim()
}

/// What a batch system wrote into the output of a job that it has since forgotten.
pub(crate) fn last_word(output: &Path) -> Option<Report> {
    let text = String::from_utf8_lossy(&std::fs::read(output).ok()?).into_owned();
    text.lines().rev().find_map(|line| definitions().find_map(|system| (system.last_word)(line)))
}

impl Default for System {
    fn default() -> Self {
        SYSTEMS[0]
    }
}

impl PartialEq for System {
    fn eq(&self, other: &Self) -> bool {
        self.0.name == other.0.name
    }
}

impl Eq for System {}

impl std::hash::Hash for System {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.name.hash(state);
    }
}

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name)
    }
}

impl ValueEnum for System {
    fn value_variants<'a>() -> &'a [Self] {
        SYSTEMS
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.0.name).help(self.0.summary))
    }
}

impl Serialize for System {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.0.name)
    }
}

impl<'de> Deserialize<'de> for System {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        Self::from_str(&name, false)
            .map_err(|_| serde::de::Error::custom(format!("unknown batch system `{name}`")))
    }
}
