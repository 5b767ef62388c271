//! A batch system as others know it, and what has to allow for any of them.
//!
//! One system often imitates another's commands, so a script may be run by another than the one
//! that it was written for.

use std::fmt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use clap::builder::PossibleValue;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::call::Call;
use super::definition::Definition;
use super::flags::{Flag, value_in};
use super::needs::{Needs, Site};
use super::report::{Report, memory_kill};
use super::systems::SYSTEMS;
use crate::machine;

#[derive(Clone, Copy)]
pub(crate) struct System(pub(super) &'static Definition);

impl System {
    /// The system that answers here.
    pub(crate) fn detect() -> Option<Self> {
        SYSTEMS.iter().copied().find(|system| system.version().is_some())
    }

    /// Whether it answers here, or another does that may imitate it.
    pub(crate) fn may_be_here(self) -> bool {
        self.version().is_some() || self.family().any(|system| (system.version)().is_some())
    }

    /// Nothing unless it is the system of this machine.
    pub(crate) fn version(self) -> Option<String> {
        (self.0.version)()
    }

    pub(crate) fn summary(self) -> &'static str {
        self.0.summary
    }

    /// The keys of `[grid]` that it has no directive for.
    pub(crate) fn unused_keys(self) -> &'static [&'static str] {
        self.0.unused_keys
    }

    pub(crate) fn extension(self) -> &'static str {
        self.0.extension
    }

    /// The lines that open a script. Systems differ on which of two counts, so the user's own
    /// walltime and memory replace ours, and our name stands on both sides of theirs.
    pub(crate) fn directives(self, needs: &Needs<'_>) -> Vec<String> {
        let is_ours = |flag| self.directed(needs.site, flag).is_none();
        let ours = self.0.batch.directives(&Needs {
            walltime: needs.walltime.filter(|_| is_ours(Flag::Walltime)),
            may_ask_memory: needs.may_ask_memory && is_ours(Flag::Memory),
            ..needs.clone()
        });
        let name = ours.first().filter(|_| !is_ours(Flag::Name));
        let lines = ours.iter().chain(&needs.site.directives).chain(name);
        lines.map(|line| format!("{} {line}", self.0.directive_prefix)).collect()
    }

    /// What the user's own directives give for this.
    pub(crate) fn directed(self, site: &Site, flag: Flag) -> Option<String> {
        value_in(site.resources.iter().flatten().chain(&site.directives), (self.0.spellings)(flag))
    }

    /// In seconds.
    pub(crate) fn directed_walltime(self, site: &Site) -> Option<u64> {
        (self.0.seconds)(&self.directed(site, Flag::Walltime)?)
    }

    pub(super) fn submitting(self, folder: &Path, script: &str, after: &[&str]) -> Call {
        let text = std::fs::read_to_string(folder.join(script)).unwrap_or_default();
        let directives = text.lines().filter_map(|line| line.strip_prefix(self.0.directive_prefix));
        self.0.batch.submission(script, &directives.map(str::to_owned).collect::<Vec<_>>(), after)
    }

    /// The command line that submits a script from inside its folder.
    pub(crate) fn submission(self, folder: &Path, script: &str) -> String {
        self.submitting(folder, script, &[]).to_string()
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
        let later = self.family().skip_while(|system| system.name != self.0.name);
        let imitators = later.filter(|system| system.job_variable != self.0.job_variable);
        imitators.fold(run(self.0), |rest, system| {
            let (variable, run) = (system.job_variable, run(system));
            format!("[[ -z ${{{variable}:-}} ]] || exec {run}\n{rest}")
        })
    }

    fn family(self) -> impl Iterator<Item = &'static Definition> {
        definitions().filter(move |system| system.family == self.0.family)
    }

    fn distinct<T: PartialEq>(self, each: impl Fn(&Definition) -> T) -> Vec<T> {
        let mut values = Vec::new();
        for value in self.family().map(each) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
        values
    }

    /// Any of these shows a script that a batch system is running it.
    pub(crate) fn job_variables(self) -> Vec<&'static str> {
        self.distinct(|system| system.job_variable)
    }

    /// One of these holds the index of an array's element.
    pub(crate) fn element_variables(self) -> Vec<&'static str> {
        self.distinct(|system| system.element_variable)
    }

    /// How the name of an element's output may end.
    pub(crate) fn element_outputs(self, index: usize) -> Vec<String> {
        self.distinct(|system| (system.element_output)(index))
    }

    /// What was written into these outputs of a job's end.
    pub(crate) fn last_word(self, outputs: &[PathBuf]) -> Option<Report> {
        let told = |line| self.family().find_map(|system| (system.last_word)(line));
        let texts = outputs.iter().filter_map(|file| std::fs::read(file).ok());
        let text = String::from_utf8_lossy(&texts.collect::<Vec<_>>().join(&b'\n')).into_owned();
        text.lines().rev().find_map(told).or_else(|| text.lines().rev().find_map(memory_kill))
    }
}

pub(super) fn definitions() -> impl DoubleEndedIterator<Item = &'static Definition> {
    SYSTEMS.iter().map(|system| system.0)
}

/// The first of these that is set holds the cores granted.
pub(super) fn core_variables() -> impl Iterator<Item = &'static str> {
    definitions().rev().flat_map(|system| system.core_variables).copied()
}

fn number_in(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok()
}

/// The cores of the batch job that we are in, and otherwise of the machine.
pub(crate) fn cores_granted() -> usize {
    let slots = definitions().filter_map(|system| system.slots_variable);
    let granted = core_variables().chain(slots).find_map(number_in);
    granted.unwrap_or(usize::MAX).clamp(1, machine::cores())
}

/// The same for a job that asked for so many whole nodes, where a variable may only echo the request.
pub(crate) fn cores_of_whole_node(system: System, nodes: u32) -> usize {
    match system.0.slots_variable.filter(|_| !system.0.gives_whole_nodes).and_then(number_in) {
        Some(slots) => (slots / nodes as usize).max(1),
        None => core_variables().find_map(number_in).unwrap_or(0).max(machine::cores()),
    }
}

/// A directive that the user may have pasted with its prefix.
pub(crate) fn bare_directive(line: &str) -> &str {
    definitions().fold(line, |line, system| line.trim_start_matches(system.directive_prefix)).trim()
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
