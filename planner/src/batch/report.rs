//! What a batch system says of a job.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::error::Cause;

/// Where a batch system says that a job stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Phase {
    Queued,
    Held,
    /// Waiting, and it will not start unless somebody acts.
    Stuck,
    /// Waiting for more than there is now, as while nodes are down or reserved.
    Unlikely,
    /// At another server, of which this one may hear no more.
    Moved,
    /// Also any state that we do not know: the job is there.
    Running,
    /// Ended with no sign of trouble.
    Ended,
    Failed,
    OutOfTime,
    Cancelled,
}

impl Phase {
    pub(crate) fn is_live(self) -> bool {
        !matches!(self, Self::Ended | Self::Failed | Self::OutOfTime | Self::Cancelled)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub(crate) struct Report {
    pub(crate) phase: Phase,
    pub(crate) name: String,
    /// In the batch system's words, for people only.
    pub(crate) reason: String,
    pub(crate) cause: Cause,
}

/// Each under its [`System::key`](super::System::key).
pub(crate) type Reports = HashMap<String, Report>;

/// What a job was given on its first node.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Grant {
    pub(crate) cores: Option<usize>,
    pub(crate) memory_mib: Option<u64>,
    pub(crate) is_exclusive: bool,
}

/// A job, or a whole array, in a list of the user's.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Listed {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) is_live: bool,
}

impl Report {
    pub(super) fn listed_as(self, id: String) -> Listed {
        Listed { id, is_live: self.phase.is_live(), name: self.name }
    }

    /// Of a job whose name and cause of failure are not known.
    pub(crate) fn new(phase: Phase, reason: impl Into<String>) -> Self {
        Self { phase, name: String::new(), reason: reason.into(), cause: Cause::Other }
    }
}

/// What only a batch system, the kernel or our own worker writes, in lower case.
const KILLED_FOR_MEMORY: &[&str] = &[
    "oom-kill",
    "oom kill",
    "out-of-memory handler",
    "exceeded memory limit",
    "exceeded job memory limit",
    "exceeded step memory limit",
    "exceeded virtual memory limit",
    "cgroup mem limit exceeded",
    "cgroup memory limit exceeded",
    "cgroup memsw limit exceeded",
    "term memlimit",
    "term swap",
    "memory allocation of",
];

/// The report that a line of a job's output amounts to, if it tells of a death for memory.
pub(super) fn memory_kill(line: &str) -> Option<Report> {
    let words = line.to_lowercase().replace('_', " ");
    let report = || Report { cause: Cause::OutOfMemory, ..Report::new(Phase::Failed, line.trim()) };
    KILLED_FOR_MEMORY.iter().any(|sign| words.contains(sign)).then(report)
}

/// The cause in a batch system's own sentence, for where it gives no code.
pub(super) fn cause_named_in(sentence: &str) -> Cause {
    let words = sentence.to_lowercase().replace('_', " ");
    let signs = ["out of memory", "killed: mem", "killed: vmem", "killed: pmem", "killed: pvmem"];
    let signs = [&signs[..], &["resource mem", "resource vmem"], KILLED_FOR_MEMORY].concat();
    Cause::memory_if(signs.iter().any(|sign| words.contains(sign)))
}

/// A report in a ledger. Format 1 allows the cause to stand only in the reason.
#[derive(Deserialize)]
struct Stored {
    phase: Phase,
    name: String,
    reason: String,
    cause: Option<Cause>,
}

impl From<Stored> for Report {
    fn from(Stored { phase, name, reason, cause }: Stored) -> Self {
        let cause = cause.unwrap_or_else(|| cause_named_in(&reason));
        Self { phase, name, reason, cause }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_report_keeps_its_cause_and_one_without_gets_it_from_its_reason() {
        let cause = |rest: &str| {
            let text = format!(r#"{{"phase": "failed", "name": "a", {rest}}}"#);
            serde_json::from_str::<Report>(&text).unwrap().cause
        };
        assert_eq!(cause(r#""reason": "OUT_OF_MEMORY: OutOfMemory""#), Cause::OutOfMemory);
        assert_eq!(cause(r#""reason": "exit status -27, out of memory""#), Cause::OutOfMemory);
        assert_eq!(cause(r#""reason": "exit status 3""#), Cause::Other);
        assert_eq!(cause(r#""reason": "", "cause": "out-of-memory""#), Cause::OutOfMemory);
        assert_eq!(cause(r#""reason": "out of memory", "cause": "other""#), Cause::Other);
    }
}
