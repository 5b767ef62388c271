//! Running replications on threads, and saving them in parts.

mod blocks;
mod execute;
mod feed;
mod parts;
mod process;
mod queue;
mod run;

pub use blocks::{Block, Coverage};
pub use execute::{Event, Measured, Task, execute, measure, simulate, trace};
pub use feed::{Assignment, Feed, Unit, are_too_few};
pub use parts::{JobId, Origin, Outcome, PartError, PartLines, PartReader, PartWriter, Record};
pub use process::Process;
pub use run::{run_feed, run_job};
