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

#[cfg(test)]
mod tests {
    use crate::{Model, testing};

    #[test]
    fn each_model_declares_the_columns_of_its_rows() {
        let mux =
            "class.NAME.sources=2 off=0 gap=4 buffer=9 cells=1e3 link_rate=155Mb/s warmup=auto";
        for (model, keys) in [
            ("crossbar_drain", "ports=2"),
            ("crossbar_load", "ports=2 load=0.1 slots=100"),
            ("atm_mux", mux),
            ("self_similar", "hurst=0.7 utilization=0.2 slots=1e4"),
            ("atm_network", "scenario=chain duration=1ms"),
        ] {
            let row = testing::row(model, keys, 1);
            let names = row.0.iter().map(|(name, _)| name.as_str());
            let columns: Vec<_> =
                names.skip_while(|name| *name != "replications").skip(1).collect();
            // Only a user's scheduler counts.
            let declared =
                Model::named(model).unwrap().columns().iter().filter(|name| **name != "count.NAME");
            assert_eq!(columns, declared.copied().collect::<Vec<_>>());
        }
    }
}
