//! What a batch system says of a job.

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
        matches!(self, Self::Queued | Self::Held | Self::Stuck | Self::Running)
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

impl Report {
    /// Of a job whose name and cause of failure are not known.
    pub(crate) fn new(phase: Phase, reason: impl Into<String>) -> Self {
        Self { phase, name: String::new(), reason: reason.into(), cause: Cause::Other }
    }
}

/// The cause in a batch system's own sentence, for where it gives no code.
pub(super) fn cause_named_in(sentence: &str) -> Cause {
    let words = sentence.to_lowercase().replace('_', " ");
    let signs = ["out of memory", "killed: mem", "killed: vmem"];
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
