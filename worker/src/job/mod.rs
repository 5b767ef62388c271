//! Running replications on threads, and saving them in parts.

mod blocks;
mod execute;
mod parts;
mod process;
mod run;

pub use blocks::{Block, Coverage};
pub use execute::{Event, Task, execute, simulate, trace};
pub use parts::{JobId, Origin, Outcome, PartError, PartReader, PartWriter, Record};
pub use process::Process;
pub use run::run_job;
