//! Talking to a batch system, and telling what its refusals mean.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use super::call::{Call, CouldNotAsk, NoReply, Reply};
use super::definition::Sign;
use super::flags::Flag;
use super::limits::Queue;
use super::manners;
use super::needs::Site;
use super::report::{Grant, Listed, Reports};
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
    ("memory", Sign::Memory),
    ("--mem", Sign::Memory),
    ("project", Sign::WrongAccount),
    ("account", Sign::WrongAccount),
    ("resource", Sign::WrongResources),
];

/// Why a submission gave no id, in the batch system's own words.
#[derive(Debug)]
pub(crate) enum Refusal {
    /// The job certainly does not exist, and asking again will not help.
    Final(String),
    /// The same, but it might be taken if it asked for no memory.
    Memory(String),
    /// It certainly does not exist, but a limit or an outage may pass.
    ForNow(String),
    /// It may exist.
    Unclear(String),
}

impl Refusal {
    pub(crate) fn is_final(&self) -> bool {
        matches!(self, Self::Final(_) | Self::Memory(_))
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (Self::Final(why) | Self::Memory(why) | Self::ForNow(why) | Self::Unclear(why)) = self;
        f.write_str(why)
    }
}

/// A batch system, and how long to wait for each of its answers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Client<'a> {
    pub(super) system: System,
    site: &'a Site,
    pub(super) timeout: Duration,
    may_reuse: bool,
}

impl<'a> Client<'a> {
    pub(crate) fn new(system: System, site: &'a Site, timeout: Duration) -> Self {
        Self { system, site, timeout, may_reuse: false }
    }

    /// Submits a script from its own folder, so that no odd path has to pass through the system.
    /// `on_start` is told the process that makes the call.
    pub(crate) fn submit(
        self,
        folder: &Path,
        script: &str,
        after: &[&str],
        on_start: impl FnOnce(u32),
    ) -> Result<String, Refusal> {
        let call = self.system.submitting(folder, script, after).inside(folder);
        let reply = call.watch(self.timeout, on_start);
        manners::note_submission();
        let reply = reply.map_err(|NoReply { did_start, message }| {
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

    /// The jobs among `ids` that the system still knows.
    pub(crate) fn query(self, ids: &[&str]) -> Result<Reports, CouldNotAsk> {
        self.system.0.batch.query(self, ids)
    }

    /// The user's jobs that have not ended; perhaps without those `known`. Most systems answer a
    /// query with this same list, so just after one it costs nothing.
    pub(crate) fn list(self, known: &[&str]) -> Result<Vec<Listed>, CouldNotAsk> {
        let mut jobs = self.system.0.batch.list(Self { may_reuse: true, ..self }, known)?;
        jobs.retain(|job| job.is_live);
        jobs.sort();
        jobs.dedup();
        Ok(jobs)
    }

    /// The id of our job of this name.
    pub(crate) fn find(self, name: &str) -> Result<Option<String>, CouldNotAsk> {
        let jobs = self.system.0.batch.list_named(self, name)?.into_iter();
        Ok(jobs.filter(|job| job.name == name).max_by_key(|job| job.is_live).map(|job| job.id))
    }

    pub(crate) fn cancel(self, ids: &[&str]) -> Result<(), CouldNotAsk> {
        self.system.0.batch.cancel(self, ids)
    }

    pub(crate) fn queues(self) -> Result<Vec<Queue>, CouldNotAsk> {
        let queues = self.system.0.batch.queues(self)?;
        if queues.is_empty() { Err(CouldNotAsk("it listed no queues".into())) } else { Ok(queues) }
    }

    /// Of the job that we are in.
    pub(crate) fn grant(self) -> Grant {
        self.system.0.batch.grant(self)
    }

    /// What jobs ask for, by a directive of the user's, a key or a variable.
    pub(crate) fn asked(self, flag: Flag) -> Option<String> {
        let key = match flag {
            Flag::Queue => self.site.queue.as_ref(),
            Flag::Account => self.site.payer(),
            Flag::Qos => self.site.qos.as_ref(),
            Flag::Cluster => self.site.cluster.as_ref(),
            Flag::Name | Flag::Walltime | Flag::Memory => None,
        };
        let mut variables = self.system.0.variables.iter().filter(|(_, meant)| *meant == flag);
        let variable = || variables.find_map(|(name, _)| std::env::var(name).ok());
        let asked = self.system.directed(self.site, flag).or(key.cloned()).or_else(variable);
        asked.filter(|value| !value.is_empty())
    }

    /// Runs a command that the server has to answer.
    pub(super) fn ask(self, call: Call) -> Result<Reply, CouldNotAsk> {
        let query = call.to_string();
        if let Some(reply) = self.may_reuse.then(|| manners::fresh_reply(&query)).flatten() {
            return Ok(reply);
        }
        let reply = call.run(self.timeout);
        manners::note_query(query, reply.as_ref().ok());
        Ok(reply?)
    }

    /// The cores of the commonest kind of node, if the system will say.
    pub(crate) fn node_size(self) -> Option<usize> {
        let mut counts = HashMap::<_, usize>::new();
        for (cores, nodes) in self.system.0.batch.node_sizes(self).ok()? {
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
        Some(Sign::Memory) => {
            let remedy = "Check `memory` under [grid]; \"none\" asks for none.";
            return Refusal::Memory(format!("{complaint}\n{remedy}"));
        }
        Some(Sign::WrongQueue) => "`queue`, `qos` and `cluster`",
        Some(Sign::OverLimits) => "`max_walltime`, `min_walltime`, `cores` and `memory`",
        Some(Sign::WrongAccount) => "`account` and `project`",
        Some(Sign::WrongResources) => "`cores`, `memory`, `resources` and `directives`",
    };
    Refusal::Final(format!(
        "{complaint}\nCheck {keys} under [grid]; `xsweep doctor` lists the queues."
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn site_16_a_refusal_is_told_by_its_weightiest_sign() {
        for (status, stderr, expected) in [
            (None, "", "Unclear"),
            (Some(1), "Socket timed out; invalid account", "Unclear"),
            (Some(38), "qsub: rejected by a hook", "ForNow"),
            (Some(1), "AssocMaxSubmitJobLimit for this account", "ForNow"),
            (Some(1), "AssocGrpSubmitJobsLimit\nJob violates accounting/QOS policy", "ForNow"),
            (Some(208), "qsub: submit error (Invalid Job Dependency)", "ForNow"),
            (Some(255), "Pending job threshold reached. Job not submitted.", "ForNow"),
            (Some(25), "job rejected: only 3 jobs are allowed per user", "ForNow"),
            (Some(1), "Memory specification can not be satisfied", "Memory("),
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
