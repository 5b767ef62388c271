//! All that a batch system's file has to give.

use super::call::{Call, CouldNotAsk};
use super::client::Client;
use super::flags::Flag;
use super::limits::Queue;
use super::needs::Needs;
use super::report::{Grant, Listed, Report, Reports};

/// A batch system's names and spellings, and its commands.
pub(super) struct Definition {
    /// For `[grid] system`, and in plans.
    pub(super) name: &'static str,
    /// For `--help`.
    pub(super) summary: &'static str,
    /// Nothing unless it is the system of this machine.
    pub(super) version: fn() -> Option<String>,
    /// The same for systems that may run each other's scripts.
    pub(super) family: &'static str,
    /// Of its scripts.
    pub(super) extension: &'static str,
    pub(super) directive_prefix: &'static str,
    /// The options, and the resources with their `=`, by which a directive asks for this.
    pub(super) spellings: fn(Flag) -> &'static [&'static str],
    /// The variables that ask for something where no directive does.
    pub(super) variables: &'static [(&'static str, Flag)],
    /// Reads a walltime as it is written in a directive.
    pub(super) seconds: fn(&str) -> Option<u64>,
    /// The keys of `[grid]` that it has no directive for.
    pub(super) unused_keys: &'static [&'static str],
    /// Set inside any of its jobs.
    pub(super) job_variable: &'static str,
    /// The index of an array's element, from 1.
    pub(super) element_variable: &'static str,
    /// The cores granted on this node, the most exact first.
    pub(super) core_variables: &'static [&'static str],
    /// The cores granted on all nodes together.
    pub(super) slots_variable: Option<&'static str>,
    /// Whether it can keep other jobs off a node.
    pub(super) gives_whole_nodes: bool,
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
    /// The lines that open a script, without their prefix. The first names the job.
    fn directives(&self, needs: &Needs<'_>) -> Vec<String>;

    /// The call that submits a script of the current folder, which has these directives, to start
    /// when `after` have ended.
    fn submission(&self, script: &str, directives: &[String], after: &[&str]) -> Call;

    /// The jobs among `ids` that the system still knows.
    fn query(&self, client: Client<'_>, ids: &[&str]) -> Result<Reports, CouldNotAsk>;

    /// The user's jobs, at least those that have not ended and are not `known`.
    fn list(&self, client: Client<'_>, known: &[&str]) -> Result<Vec<Listed>, CouldNotAsk>;

    /// The same, where only those of this name are wanted.
    fn list_named(&self, client: Client<'_>, _name: &str) -> Result<Vec<Listed>, CouldNotAsk> {
        self.list(client, &[])
    }

    /// A job that has ended is no error.
    fn cancel(&self, client: Client<'_>, ids: &[&str]) -> Result<(), CouldNotAsk>;

    /// The cores of each kind of node, with how many there are; of our queue, where the system tells.
    fn node_sizes(&self, client: Client<'_>) -> Result<Vec<(usize, usize)>, CouldNotAsk>;

    /// Every queue, with the limits that hold there for this user.
    fn queues(&self, client: Client<'_>) -> Result<Vec<Queue>, CouldNotAsk>;

    /// What only the system can tell of the job that we are in.
    fn grant(&self, _: Client<'_>) -> Grant {
        Grant::default()
    }
}

/// Keeps a command line well under any system's limit.
pub(super) const IDS_PER_CALL: usize = 2000;

/// What some words in a refusal mean. Where several are there, the first of these counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sign {
    /// The request may have arrived though its answer did not.
    LostAnswer,
    /// A limit on queued jobs, or a server that is down.
    Passing,
    WrongQueue,
    Memory,
    OverLimits,
    WrongAccount,
    WrongResources,
}
