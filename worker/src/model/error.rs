//! Why a point cannot be made, or run.

use std::io;

/// A parameter that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}")]
#[non_exhaustive]
pub struct ParamError {
    /// The key at fault, by which callers find its line or flag.
    pub key: String,
    /// What is wrong, and the remedy.
    pub problem: String,
}

impl ParamError {
    pub(crate) fn new(key: impl Into<String>, problem: impl ToString) -> Self {
        Self { key: key.into(), problem: problem.to_string() }
    }
}

pub(crate) fn missing(name: &str) -> ParamError {
    ParamError::new(name, "is missing; give it a value")
}

/// Why replications gave no tally.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// Asked to stop.
    #[error("stopped before the end")]
    Stopped,
    /// A parameter, or a file that it names, turned out to be unusable.
    #[error(transparent)]
    Param(#[from] ParamError),
    /// A trace could not be written.
    #[error("cannot write the trace: {0}")]
    Output(io::Error),
    /// Anything else, in the user's terms.
    #[error("{0}")]
    Failed(String),
}

// Not derived: as a source, the cause would be printed twice.
impl From<io::Error> for RunError {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

impl RunError {
    pub(crate) fn unreadable(error: serde_json::Error) -> Self {
        Self::Failed(format!("a tally does not have its model's form: {error}"))
    }
}
