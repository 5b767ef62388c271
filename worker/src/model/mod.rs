//! What a model is: the trait that it implements, its keys, its points and its rows.
//!
//! Nothing here knows any model. Finding one by its name belongs to `models`.

mod context;
mod entry;
mod error;
mod handle;
mod info;
mod key;
mod output;
mod params;
mod point;
mod provenance;
mod simulation;
mod stretches;
mod value;

pub(crate) use context::Context;
pub use context::{Settings, Usage};
pub(crate) use error::missing;
pub use error::{ParamError, RunError};
pub use handle::Model;
pub(crate) use info::Info;
pub use info::{Clock, Plot, Properties};
pub use key::Key;
pub(crate) use key::{COMMON, Kind, Role, STREAMS, count_or};
pub(crate) use output::Notes;
pub use output::{Cell, Figure, Line, Row};
pub(crate) use params::Params;
pub use point::Point;
pub(crate) use provenance::FileState;
pub use provenance::{Provenance, Stamp};
pub use simulation::Tally;
pub(crate) use simulation::{AnySimulation, Simulation};
pub(crate) use stretches::Divisible;
pub use stretches::{Stretches, gaps};
pub(crate) use value::digest_of_text;
pub use value::{Value, raw_digest};
