//! Network files, good and bad, and the model's keys.

use std::cell::RefCell;

use proptest::prelude::*;

use super::model;
use crate::models::atm_network::kernel::Kernel;
use crate::models::atm_network::network::Network;
use crate::testing::seeded;
use crate::{Point, Settings, simulate};

const FILE: &str = r#"switch = [{ name = "left" }, { name = "right", buffer = 50 }, { name = "top" }]
gateway = [{ name = "gate" }, { name = "island" }]
link = [
  { from = "left", to = "right", rate = "155Mb/s", delay = "5ms" },
  { from = "left", to = "top", rate = "45Mb/s", delay = "1ms" },
  { from = "top", to = "right", rate = "155Mb/s", delay = "2ms", buffer = 7 },
  { from = "left", to = "gate", rate = "155Mb/s" },
  { from = "gate", to = "right", rate = "155Mb/s" },
]
[[flow]]
from = "left"
to = "right"
source = "mpeg"
rate = "4Mb/s"
[[flow]]
name = "files"
route = ["right", "left"]
source = "tcp"
"#;

#[test]
fn routes_are_the_quickest_that_avoid_gateways_or_as_given() {
    let network = Network::parse(FILE, 1.0).unwrap();
    let stops =
        |route: &[usize]| route.iter().map(|&link| network.ends(&[link]).1).collect::<Vec<_>>();
    assert_eq!(stops(&network.flows[0].route), ["top", "right"]);
    assert_eq!(stops(&network.flows[1].route), ["left"]);
    assert_eq!(stops(&network.flows[1].return_route), ["right"]);
    let buffers: Vec<u64> = network.links.iter().map(|link| link.buffer).take(6).collect();
    assert_eq!(buffers, [1000, 50, 1000, 1000, 7, 7]);
}

#[test]
fn mistakes_are_explained_with_their_line() {
    for (good, bad, line, explanation) in [
        (r#"to = "top""#, r#"to = "tpo""#, 5, "unknown node `tpo`; did you mean `top`?"),
        ("\nto = \"right\"", "\nto = \"nowhere\"", 12, "unknown node `nowhere`; declare it"),
        ("\nto = \"right\"", "\nto = \"island\"", 10, "no route from `left` to `island`"),
        ("45Mb/s", "0Mb/s", 5, "`rate` is zero"),
        (r#""4Mb/s""#, "0", 14, "`rate` is zero"),
        (r#""45Mb/s""#, "45", 5, "with its unit"),
        ("45Mb/s", "-45Mb/s", 5, "from 1kb/s"),
        ("5ms", "0ms", 4, "cycle with no lookahead"),
        ("5ms", "5 miles", 4, "is not a time"),
        ("buffer = 7", "bufer = 7", 6, "did you mean `buffer`?"),
        ("buffer = 7", "buffer = 0", 6, "whole number from 1"),
        (r#"["right", "left"]"#, r#"["right", "gate", "left"]"#, 17, "through the gateway"),
        (r#"["right", "left"]"#, r#"["top", "gate"]"#, 17, "but no link does"),
        (r#"["right", "left"]"#, r#"["top", "left", "top"]"#, 17, "visits `top` twice"),
        (r#"from = "gate""#, r#"from = "left""#, 8, "line 4 already links"),
        (r#""island""#, r#""top""#, 2, "two nodes are named"),
        ("mpeg", "video", 13, "one of constant"),
        ("\"tcp\"", "\"tcp\"\nrate = \"1Mb/s\"", 19, "has no key `rate`"),
        ("\"tcp\"", "\"tcp\"\nwindow = 100", 19, "from 1460"),
        ("rate = \"4Mb/s\"\n", "", 10, "`rate` is missing"),
        ("\"files\"", "files", 16, "write `name = \"files\"`"),
    ] {
        assert!(FILE.contains(good), "{good}");
        let error = Network::parse(&FILE.replacen(good, bad, 1), 1.0).unwrap_err();
        assert!(error.line == line && error.problem.contains(explanation), "{bad}: {error}");
    }
}

#[test]
fn a_ring_of_routes_needs_delay_on_one_link() {
    let ring = |delay: &str| {
        let text = format!(
            "switch = [{{ name = 'a' }}, {{ name = 'b' }}, {{ name = 'c' }}]
            link = [
              {{ from = 'a', to = 'b', rate = '1Mb/s', one_way = true }},
              {{ from = 'b', to = 'c', rate = '1Mb/s', one_way = true }},
              {{ from = 'c', to = 'a', rate = '1Mb/s', one_way = true, delay = '{delay}' }}]
            flow = [
              {{ from = 'a', to = 'c', source = 'constant', rate = '64kb/s' }},
              {{ from = 'b', to = 'a', source = 'constant', rate = '64kb/s' }},
              {{ from = 'c', to = 'b', source = 'constant', rate = '64kb/s' }}]"
        );
        Network::parse(&text, 1.0)
    };
    assert!(ring("1ns").is_ok());
    let error = ring("0").unwrap_err();
    assert!(error.line == 3 && error.problem.contains("`c` to `a` (line 5)"), "{error}");
}

#[test]
fn keys_are_checked() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bad.toml");
    std::fs::write(&path, FILE.replace("45Mb/s", "0Mb/s")).unwrap();
    let file = format!("network={}", path.display());
    for (point, key, explanation) in [
        ("duration=1s", "scenario", "is missing"),
        (&format!("scenario=chain {file}"), "network", "only one"),
        (&file, "network", "bad.toml, line 5: "),
        ("scenario=chain duration=0", "duration", "from 1ns"),
        ("scenario=chain load=0", "load", "from 0.001"),
        ("scenario=wnet-1 load=100", "load", "can be at most about"),
    ] {
        let error = Point::parse("atm_network", point).unwrap_err();
        assert!(error.key == key && error.problem.contains(explanation), "{point}: {error}");
    }
}

#[test]
fn stored_tallies_give_a_row_for_each_flow_and_link_whatever_the_kernel() {
    let tables = |kernel: &str, threads| {
        let point = format!("scenario=wnet-2 duration=50ms kernel={kernel}");
        let point = Point::parse("atm_network", &point).unwrap();
        let tally = simulate(&point, 3, &Settings::new(1, threads)).unwrap();
        let rows = |table| point.rows(Some(table), 3, &tally).unwrap().len();
        assert_eq!((rows("flows"), rows("links")), (25 + 3, 2 * 16));
        tally
    };
    assert!(Kernel::NAMES.iter().all(|kernel| tables(kernel, 2) == tables("task", 1)));
}

#[test]
fn extreme_values_are_refused_or_run() {
    let cases = (
        0..6usize,
        prop::array::uniform3(prop::sample::select(vec!["1kb/s", "1Mb/s", "1000Gb/s"])),
        prop::array::uniform4(prop::sample::select(vec!["0", "1ns", "1ms", "10s", "24h"])),
        prop::sample::select(vec![1, 1_000, 65_495]),
        prop::sample::select(vec![0.001, 1.0, 1000.0]),
    );
    let has_sent = RefCell::new([false; 6]);
    proptest!(seeded(600), |((source, rates, times, count, load) in cases)| {
        let ([line, rate, peak], [delay, a, b, c]) = (rates, times);
        let flow = [
            format!("source = 'constant', rate = '{rate}', start = '{a}'"),
            format!("source = 'bernoulli', rate = '{rate}', peak = '{peak}'"),
            format!("source = 'on-off', sources = {count}, on = '{a}', off = '{b}', gap = '{c}'"),
            format!("source = 'ethernet', rate = '{rate}', peak = '{peak}', burst = '{a}', hurst = 0.99"),
            format!("source = 'mpeg', rate = '{rate}', fps = {count}"),
            format!("source = 'tcp', peak = '{peak}', segment = {count}, transfer = 1e4, pause = '{a}'"),
        ];
        let link = format!("rate = '{line}', delay = '{delay}', buffer = {count}");
        let text = super::one_link(&link, &[&flow[source]]);
        if let Ok(network) = Network::parse(&text, load) {
            let seconds = (2e3 / network.flows[0].traffic.peak_rate() / 1e12).min(86_400.0);
            let graph = crate::models::atm_network::graph::Graph::new(&network);
            let model = super::AtmNetwork { network, graph, ..model(FILE, seconds) };
            let total = model.tally(1).total;
            prop_assert_eq!(total.sent, total.deliveries.delays.count + total.lost + total.in_flight);
            has_sent.borrow_mut()[source] |= total.sent > 0;
        }
    });
    assert_eq!(has_sent.into_inner(), [true; 6], "a kind of source was always refused or silent");
}
