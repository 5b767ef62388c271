//! The kinds of failure that decide what happens next.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use xsweep_worker::input::InputError;
use xsweep_worker::{ParamError, RunError};

/// Something the user gave cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(pub(crate) String);

/// Why work failed, as far as planning it again can help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Cause {
    OutOfMemory,
    /// Also a cause that only a later release knows.
    #[serde(other)]
    Other,
}

impl Cause {
    pub(crate) fn memory_if(is_out_of_memory: bool) -> Self {
        if is_out_of_memory { Self::OutOfMemory } else { Self::Other }
    }
}

/// Why some replications gave no result.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Failure {
    pub(crate) cause: Cause,
    pub(crate) message: String,
}

/// 2 for bad input, 1 for anything else.
pub(crate) fn exit_code(error: &anyhow::Error) -> ExitCode {
    let is_bad_input = error.chain().any(|cause| {
        cause.is::<BadInput>()
            || cause.is::<InputError>()
            || cause.is::<ParamError>()
            || matches!(cause.downcast_ref(), Some(RunError::Param(_)))
    });
    ExitCode::from(if is_bad_input { 2 } else { 1 })
}
