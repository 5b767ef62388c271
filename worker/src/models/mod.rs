//! The list of models. Adding one touches its folder and this file.

mod atm_mux;
pub(crate) mod atm_network;
pub(crate) mod command;
mod crossbar_drain;
mod crossbar_load;
mod lookup;
mod self_similar;

use crate::model::Model;

static MODELS: &[Model] = &[
    Model::of::<crossbar_drain::CrossbarDrain>(), //
    Model::of::<crossbar_load::CrossbarLoad>(),
    Model::of::<atm_mux::AtmMux>(),
    Model::of::<command::Command>(),
    Model::of::<self_similar::SelfSimilar>(),
    Model::of::<atm_network::AtmNetwork>(),
];
