//! All that a batch system's file has to give.

use std::collections::HashMap;
use std::time::Duration;

use super::call::{Call, CouldNotAsk};
use super::needs::Needs;
use super::report::Report;

/// A batch system's names and spellings, and its commands.
pub(super) struct Definition {
    /// For `[grid] system`, and in plans.
    pub(super) name: &'static str,
    /// For `--help`.
    pub(super) summary: &'static str,
    /// Whether it is the system of this machine.
    pub(super) is_here: fn() -> bool,
    /// Of its scripts.
    pub(super) extension: &'static str,
    pub(super) directive_prefix: &'static str,
    /// Set inside any of its jobs.
    pub(super) job_variable: &'static str,
    /// The index of an array's element, from 1.
    pub(super) element_variable: &'static str,
    /// The cores granted, the most exact first.
    pub(super) core_variables: &'static [&'static str],
    /// Shell words that run the command after them on node `$node`, from 0, of a job of so many.
    pub(super) launcher: fn(u32) -> String,
    /// The end of the name of an element's output, after [`Needs::output`] and a dot.
    pub(super) element_output: fn(usize) -> String,
    /// The job id in what a submission printed.
    pub(super) job_id: fn(&str) -> Option<String>,
    /// The key under which [`Batch::query`] reports a job, or an element of an array.
    pub(super) key: fn(&str, Option<usize>) -> String,
    /// What a line that it wrote into a job's output says of that job's end.
    pub(super) last_word: fn(&str) -> Option<Report>,
    /// Words of its refusals, in lower case.
    pub(super) signs: &'static [(&'static str, Sign)],
    /// Exit statuses of a submission that mean [`Sign::Passing`].
    pub(super) passing_statuses: &'static [i32],
    pub(super) batch: &'static dyn Batch,
}

/// An error means "could not ask", never "no such job".
pub(super) trait Batch: Sync {
    /// The lines that open a script, without their prefix.
    fn directives(&self, needs: &Needs<'_>) -> Vec<String>;

    /// The call that submits a script of the current folder, to start when `after` have ended.
    fn submission(&self, script: &str, after: &[&str]) -> Call;

    /// The jobs among `ids` that the system still knows.
    fn query(
        &self,
        ids: &[&str],
        timeout: Duration,
    ) -> Result<HashMap<String, Report>, CouldNotAsk>;

    /// The id of our job of this name.
    fn find(&self, name: &str, timeout: Duration) -> Result<Option<String>, CouldNotAsk>;

    fn cancel(&self, ids: &[&str], timeout: Duration) -> Result<(), CouldNotAsk>;

    /// The cores of each kind of node, with how many there are; of `queue`, where the system tells.
    fn node_sizes(
        &self,
        queue: Option<&str>,
        timeout: Duration,
    ) -> Result<Vec<(usize, usize)>, CouldNotAsk>;
}

/// What some words in a refusal mean. Where several are there, the first of these counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sign {
    /// The request may have arrived though its answer did not.
    LostAnswer,
    /// A limit on queued jobs, or a server that is down.
    Passing,
    WrongQueue,
    OverLimits,
    WrongAccount,
    WrongResources,
}
