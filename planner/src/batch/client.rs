//! Talking to a batch system, and telling what its refusals mean.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use super::call::{CouldNotAsk, NoReply, Reply};
use super::definition::Sign;
use super::report::Report;
use super::system::{System, definitions};

/// Words that any system, or a site's own filter, may refuse with.
const COMMON_SIGNS: &[(&str, Sign)] = &[
    ("timed out", Sign::LostAnswer),
    ("timeout", Sign::LostAnswer),
    ("communication", Sign::LostAnswer),
    ("reset by peer", Sign::LostAnswer),
    ("job limit", Sign::Passing),
    ("too many jobs", Sign::Passing),
    ("temporarily", Sign::Passing),
    ("account", Sign::WrongAccount),
    ("resource", Sign::WrongResources),
];

/// Why a submission gave no id, in the batch system's own words.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The job certainly does not exist, and asking again will not help.
    Final(String),
    /// It certainly does not exist, but a limit or an outage may pass.
    ForNow(String),
    /// It may exist.
    Unclear(String),
}

/// A batch system, and how long to wait for each of its answers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Client {
    pub(crate) system: System,
    pub(crate) timeout: Duration,
}

impl Client {
    /// Submits a script from its own folder, so that no odd path has to pass through the system.
    /// `on_start` is told the process that makes the call.
    pub(crate) fn submit(
        self,
        folder: &Path,
        script: &str,
        after: &[&str],
        on_start: impl FnOnce(u32),
    ) -> Result<String, Refusal> {
        let call = self.system.0.batch.submission(script, after).inside(folder);
        let reply =
            call.watch(self.timeout, on_start).map_err(|NoReply { did_start, message }| {
                if did_start { Refusal::Unclear(message) } else { Refusal::Final(message) }
            })?;
        match (self.system.0.job_id)(&reply.stdout) {
            Some(id) if reply.is_success() => Ok(id),
            None if reply.is_success() => {
                Err(Refusal::Unclear(format!("no job id in: {}", reply.everything())))
            }
            Some(_) => Err(Refusal::Unclear(reply.complaint())),
            None => Err(refusal(&reply)),
        }
    }

    /// The jobs among `ids` that the system still knows, each under its [`System::key`].
    pub(crate) fn query(self, ids: &[&str]) -> Result<HashMap<String, Report>, CouldNotAsk> {
        self.system.0.batch.query(ids, self.timeout)
    }

    /// The id of our job of this name.
    pub(crate) fn find(self, name: &str) -> Result<Option<String>, CouldNotAsk> {
        self.system.0.batch.find(name, self.timeout)
    }

    pub(crate) fn cancel(self, ids: &[&str]) -> Result<(), CouldNotAsk> {
        self.system.0.batch.cancel(ids, self.timeout)
    }

    /// The cores of the commonest kind of node, if the system will say.
    pub(crate) fn node_size(self, queue: Option<&str>) -> Option<usize> {
        let mut counts = HashMap::<_, usize>::new();
        for (cores, nodes) in self.system.0.batch.node_sizes(queue, self.timeout).ok()? {
            *counts.entry(cores).or_default() += nodes;
        }
        let kinds = counts.into_iter().filter(|(cores, _)| *cores > 0);
        kinds.max_by_key(|&(cores, nodes)| (nodes, Reverse(cores))).map(|(cores, _)| cores)
    }
}

/// Every system's signs count, since the one that answered may be imitating the one asked.
fn refusal(reply: &Reply) -> Refusal {
    let (complaint, words) = (reply.complaint(), reply.everything().to_lowercase());
    let Some(status) = reply.status else { return Refusal::Unclear(complaint) };
    let signs = definitions().flat_map(|system| system.signs).chain(COMMON_SIGNS);
    let seen = signs.filter(|(sign, _)| words.contains(sign)).map(|(_, meaning)| *meaning);
    let is_passing = definitions().any(|system| system.passing_statuses.contains(&status));
    let keys = match seen.chain(is_passing.then_some(Sign::Passing)).min() {
        Some(Sign::LostAnswer) => return Refusal::Unclear(complaint),
        Some(Sign::Passing) => return Refusal::ForNow(complaint),
        None => return Refusal::Final(complaint),
        Some(Sign::WrongQueue) => "`queue`",
        Some(Sign::OverLimits) => "`max_walltime`, `cores` and `memory`",
        Some(Sign::WrongAccount) => "`account`",
        Some(Sign::WrongResources) => "`cores`, `memory`, `resources` and `directives`",
    };
    Refusal::Final(format!("{complaint}\nCheck {keys} under [grid]."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_told_by_its_weightiest_sign() {
        for (status, stderr, expected) in [
            (None, "", "Unclear"),
            (Some(1), "Socket timed out; invalid account", "Unclear"),
            (Some(38), "qsub: rejected by a hook", "ForNow"),
            (Some(1), "AssocMaxSubmitJobLimit for this account", "ForNow"),
            (Some(1), "qsub: Unknown queue", "Check `queue`"),
            (Some(1), "Job violates queue and/or server resource limits", "Check `max_walltime`"),
            (Some(1), "qsub: Unknown resource", "Check `cores`"),
            (Some(1), "no", "Final(\"qsub exited with 1: no\")"),
        ] {
            let (program, stdout) = ("qsub".into(), String::new());
            let told =
                format!("{:?}", refusal(&Reply { program, status, stdout, stderr: stderr.into() }));
            assert!(told.contains(expected), "{stderr}: {told}");
        }
    }
}
