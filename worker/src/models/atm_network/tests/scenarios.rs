//! The built-in scenarios against the paper.

use super::{assert_near, scenario};
use crate::models::atm_network::cell::seconds;
use crate::models::atm_network::network::Network;
use crate::testing::row_with;
use crate::{Settings, Simd};

/// The length of the longest route, at 5 µs a kilometre.
fn span_kilometres(network: &Network) -> f64 {
    let delay = |route: &[usize]| route.iter().map(|&link| network.links[link].delay).sum::<u64>();
    seconds(network.flows.iter().map(|flow| delay(&flow.route)).max().unwrap() as f64) / 5e-6
}

#[test]
fn counts_are_those_of_the_papers_table_1() {
    let ntn = [62, 269, 24, 0, 0, 54, 39];
    for (name, expected) in [
        ("wnet-1", [10, 2, 0, 0, 0, 11, 9]),
        ("wnet-2", [10, 8, 3, 2, 2, 11, 6]),
        ("ntn-1", ntn),
        ("ntn-2", ntn),
        ("ntn-3", ntn),
    ] {
        let network = scenario(name, 1.0).network;
        let flows = |kind| network.flows.iter().filter(|flow| flow.traffic.kind() == kind).count();
        let nodes =
            |gateway| network.nodes.iter().filter(|node| node.is_gateway == gateway).count();
        let sources = ["ethernet", "mpeg", "tcp", "constant", "bernoulli"].map(flows);
        assert_eq!([&sources[..], &[nodes(false), nodes(true)]].concat(), expected, "{name}");
        let kilometres = if name.starts_with("ntn") { 3000.0 } else { 800.0 };
        assert_near(span_kilometres(&network), kilometres, 0.05 * kilometres);
    }
}

#[test]
fn a_quarter_of_the_national_flows_cross_a_backbone_of_45_megabits() {
    let routes = |name| scenario(name, 1.0).network.flows.into_iter().map(|flow| flow.route);
    assert!(routes("ntn-1").eq(routes("ntn-2")) && routes("ntn-1").eq(routes("ntn-3")));
    let network = scenario("ntn-1", 1.0).network;
    let region = |node: usize| network.nodes[node].name.split('-').next();
    let is_backbone =
        |&link: &usize| region(network.links[link].from) != region(network.links[link].to);
    assert_near(
        routes("ntn-1").filter(|route| route.iter().any(is_backbone)).count() as f64,
        88.75,
        1.0,
    );
    for link in (0..network.links.len()).filter(is_backbone) {
        assert_near(424.0 / seconds(network.links[link].cell_time as f64), 45e6, 10.0);
    }
}

#[test]
fn national_links_are_30_50_and_80_percent_busy() {
    for (name, expected) in [("ntn-1", 0.3), ("ntn-2", 0.5), ("ntn-3", 0.8)] {
        let model = scenario(name, 0.6);
        let row = model.total_row(&model.tally(2));
        assert_near(row.number("mean_utilization").unwrap(), expected, 0.03 * expected);
    }
}

#[test]
fn wnet_1_is_light_but_for_one_saturated_line() {
    let model = scenario("wnet-1", 4.0);
    let tally = model.tally(4);
    assert_near(model.total_row(&tally).number("mean_utilization").unwrap(), 0.175, 0.025);
    let links = model.link_rows(&tally);
    let saturated: Vec<_> =
        links.iter().filter(|link| link.number("utilization") > Some(0.9)).collect();
    assert_eq!(saturated.len(), 1, "{saturated:?}");
    assert_eq!(saturated[0].get("to").unwrap().to_string(), "wnet-gate3");
}

#[test]
fn tcp_carries_70_percent_of_wnet_2() {
    let tally = scenario("wnet-2", 10.0).tally(2);
    let tcp: u64 =
        tally.circuits.iter().filter(|flow| flow.tcp.is_some()).map(|flow| flow.sent).sum();
    assert_near(tcp as f64 / tally.total.sent as f64, 0.7, 0.03);
}

#[test]
fn the_chain_has_the_loss_and_delay_that_it_has_in_ns_3() {
    let model = scenario("chain", 0.4);
    let row = model.total_row(&model.tally(100));
    // From 32 such runs of ns-3, within four standard errors of the difference.
    assert_near(row.number("loss").unwrap(), 0.00421, 0.00065);
    assert_near(row.number("mean_delay").unwrap(), 567.4e-6, 6e-6);
    assert_near(row.number("mean_utilization").unwrap(), 0.8, 0.01);
}

/// Published results hang on these.
#[test]
fn digests_are_pinned_on_every_instruction_set() {
    for (name, digest) in [
        ("chain", "61468d91732558ab"),
        ("wnet-1", "671c809a98919d3f"),
        ("wnet-2", "d41e1589d85193c1"),
        ("ntn-3", "9437b844748dc97c"),
    ] {
        for simd in Simd::levels() {
            let mut settings = Settings::new(1, 1);
            settings.simd = simd;
            let row =
                row_with("atm_network", &format!("scenario={name} duration=100ms"), 2, &settings);
            assert_eq!(row.get("digest").unwrap().to_string(), digest, "{name} with {simd:?}");
        }
    }
}
