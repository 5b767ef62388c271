//! Tests that run the `xsweep` program as its users do.

mod calculators;
mod cluster;
mod command;
mod crashes;
mod docs;
mod fit;
mod formats;
mod grid;
mod installing;
mod limit;
mod network;
mod nodes;
mod outdated;
mod planning;
mod promises;
mod reading;
mod report;
mod scripts;
mod self_similar;
mod sharing;
mod size;
mod slurm;
mod stretches;
mod support;
