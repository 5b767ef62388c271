//! Batch systems: render, submit, query, cancel. Nothing here knows of sweeps, plans or folders.
//!
//! Each system is a file in `systems` that gives a [`Definition`](definition::Definition).

mod call;
mod client;
mod definition;
mod flags;
mod limits;
mod manners;
mod needs;
mod report;
mod system;
mod systems;

pub(crate) use call::CouldNotAsk;
pub(crate) use client::{Client, Refusal};
pub(crate) use flags::Flag;
pub(crate) use limits::{Limit, Limits, Queue, mebibytes};
pub(crate) use manners::{Need, may_ask, since_last_submission};
pub(crate) use needs::{MailEvent, Needs, Nodes, Site};
pub(crate) use report::{Grant, Listed, Phase, Report, Reports};
pub(crate) use system::{System, bare_directive, cores_granted, cores_of_whole_node};
