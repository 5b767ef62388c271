//! Batch systems: render, submit, query, cancel. Nothing here knows of sweeps, plans or folders.
//!
//! Each system is a file in `systems` that gives a [`Definition`](definition::Definition).

mod call;
mod client;
mod definition;
mod needs;
mod report;
mod system;
mod systems;

pub(crate) use call::CouldNotAsk;
pub(crate) use client::{Client, Refusal};
pub(crate) use needs::{MailEvent, Needs, Nodes, Site};
pub(crate) use report::{Phase, Report};
pub(crate) use system::{
    System, bare_directive, cores_granted, cores_of_whole_node, element_outputs, element_variables,
    job_variables, last_word,
};
