//! From the text of a network file to a checked `Network`.

use std::collections::{HashMap, HashSet};

use toml::de::DeTable;

use super::entry::{Entry, FileError, Result, suggestion};
use super::routes::Router;
use super::{Flow, Link, Network, Node, Traffic};
use crate::input::{LineIndex, explain_toml};
use crate::models::atm_network::cell::{Time, ticks};
use crate::models::atm_network::graph::{Graph, Role};

const MOST_NODES: usize = 2_000;
const MOST_LINKS: usize = 10_000;
const MOST_FLOWS: usize = 20_000;
const MOST_HOPS: usize = 250;
const DEFAULT_BUFFER: u64 = 1_000;
/// For a buffer, and for the cells in flight on a link: each of those takes memory.
const MOST_CELLS: u64 = 10_000_000;
const LONGEST_DELAY_SECONDS: f64 = 10.0;
const LONGEST_QUEUE_SECONDS: f64 = 10_000.0;

impl Network {
    /// Reads a network, with the rates of its flows multiplied by `load`.
    pub(crate) fn parse(text: &str, load: f64) -> Result<Network> {
        let lines = LineIndex::new(text);
        let document = DeTable::parse(text).map_err(|error| {
            let (line, problem) = explain_toml(text, &error);
            FileError { line, problem }
        })?;
        let file = Entry { table: document.get_ref(), line: 1, lines: &lines };
        file.allow_only("a network file", &["switch", "gateway", "link", "flow"])?;

        let nodes = Nodes::read(&file)?;
        let links = read_links(&file, &nodes)?;
        let flows = read_flows(&file, &nodes, &links, load)?;
        let network = Network { nodes: nodes.list, links, flows };
        network.check_lookahead()?;
        Ok(network)
    }

    fn check_lookahead(&self) -> Result<()> {
        let graph = Graph::new(self);
        let link_of = |role| match role {
            Role::Port { link } => Some(&self.links[link]),
            _ => None,
        };
        let cycles = graph.cycles(|vertex| link_of(vertex.role).is_none_or(|link| link.delay == 0));
        let Some(cycle) = cycles.first() else { return Ok(()) };
        let mut links: Vec<_> =
            cycle.iter().filter_map(|&at| link_of(graph.vertices[at].role)).collect();
        links.sort_by_key(|link| (link.line, link.from));
        let describe = |link: &&Link| {
            let (from, to) = (&self.nodes[link.from].name, &self.nodes[link.to].name);
            format!("`{from}` to `{to}` (line {})", link.line)
        };
        let shown: Vec<_> = links.iter().take(8).map(describe).collect();
        let problem = format!(
            "traffic goes round a cycle with no lookahead, since none of its links has any delay: \
             {}{}; give at least one of them a `delay` above zero",
            shown.join(", "),
            if links.len() > shown.len() { " and more" } else { "" },
        );
        Err(FileError { line: links[0].line, problem })
    }
}

struct Nodes<'a> {
    list: Vec<Node>,
    indices: HashMap<&'a str, usize>,
}

impl<'a> Nodes<'a> {
    fn read(file: &Entry<'a>) -> Result<Self> {
        let mut nodes = Nodes { list: Vec::new(), indices: HashMap::new() };
        for kind in ["switch", "gateway"] {
            for entry in file.tables(kind, MOST_NODES)? {
                entry.allow_only(&format!("a {kind}"), &["name", "buffer"])?;
                let name = entry.name()?.ok_or_else(|| entry.missing("name", "\"a\""))?;
                if nodes.indices.insert(name, nodes.list.len()).is_some() {
                    return Err(
                        entry.error("name", format!("two nodes are named `{name}`; rename one"))
                    );
                }
                let buffer = entry.count("buffer", 1..=MOST_CELLS)?.unwrap_or(DEFAULT_BUFFER);
                nodes.list.push(Node { name: name.into(), is_gateway: kind == "gateway", buffer });
            }
        }
        Ok(nodes)
    }

    fn find(&self, entry: &Entry, key: &str, name: &str) -> Result<usize> {
        self.indices.get(name).copied().ok_or_else(|| {
            let remedy = suggestion(name, self.list.iter().map(|node| &*node.name))
                .unwrap_or_else(|| "declare it as a switch or a gateway".into());
            entry.error(key, format!("unknown node `{name}`; {remedy}"))
        })
    }

    fn optional(&self, entry: &Entry, key: &str) -> Result<Option<usize>> {
        entry.text(key)?.map(|name| self.find(entry, key, name)).transpose()
    }

    /// `from` and `to`, which must differ.
    fn ends(&self, entry: &Entry) -> Result<(usize, usize)> {
        let end =
            |key| self.optional(entry, key)?.ok_or_else(|| entry.missing(key, "\"a node's name\""));
        let (from, to) = (end("from")?, end("to")?);
        if from == to {
            return Err(entry.error("to", "`from` and `to` are the same node; change one"));
        }
        Ok((from, to))
    }

    fn name(&self, node: usize) -> &str {
        &self.list[node].name
    }
}

fn read_links(file: &Entry, nodes: &Nodes) -> Result<Vec<Link>> {
    let mut links = Vec::new();
    let mut lines = HashMap::new();
    for entry in file.tables("link", MOST_LINKS)? {
        entry.allow_only("a link", &["from", "to", "rate", "delay", "buffer", "one_way"])?;
        let (a, b) = nodes.ends(&entry)?;
        let spacing = entry.spacing("rate")?.ok_or_else(|| entry.missing("rate", "\"155Mb/s\""))?;
        let cell_time = spacing.round() as Time;
        let delay = entry.duration("delay", 0.0..=LONGEST_DELAY_SECONDS)?.unwrap_or(0);
        if delay / cell_time > MOST_CELLS {
            let problem =
                format!("the link would hold over {MOST_CELLS} cells; lower `delay` or `rate`");
            return Err(entry.error("delay", problem));
        }
        let directions = if entry.flag("one_way")? { 1 } else { 2 };
        for (from, to) in [(a, b), (b, a)].into_iter().take(directions) {
            if let Some(first) = lines.insert((from, to), entry.line) {
                let (from, to) = (nodes.name(from), nodes.name(to));
                let problem = format!(
                    "line {first} already links `{from}` to `{to}`; \
                     a link runs both ways unless it has one_way = true"
                );
                return Err(entry.error("", problem));
            }
            let buffer = entry.count("buffer", 1..=MOST_CELLS)?.unwrap_or(nodes.list[from].buffer);
            if buffer * cell_time > ticks(LONGEST_QUEUE_SECONDS) {
                let problem = format!(
                    "a full buffer would take over {LONGEST_QUEUE_SECONDS}s to send; \
                     lower `buffer` or raise `rate`"
                );
                return Err(entry.error("buffer", problem));
            }
            links.push(Link { from, to, cell_time, delay, buffer, line: entry.line });
        }
    }
    Ok(links)
}

fn read_flows(file: &Entry, nodes: &Nodes, links: &[Link], load: f64) -> Result<Vec<Flow>> {
    let mut router = Router::new(&nodes.list, links);
    let mut names = HashSet::new();
    let mut flows = Vec::new();
    for entry in file.tables("flow", MOST_FLOWS)? {
        let source = Traffic::kind_of(&entry)?;
        let name = entry.name()?.map_or_else(|| format!("flow-{}", flows.len() + 1), String::from);
        if !names.insert(name.clone()) {
            return Err(entry.error("name", format!("two flows are named `{name}`; rename one")));
        }
        let route = match entry.texts("route")? {
            Some(stops) => given_route(&entry, &stops, nodes, &router)?,
            None => shortest_route(&entry, nodes.ends(&entry)?, "", nodes, &mut router)?,
        };
        let traffic = Traffic::read(&entry, source, links[route[0]].cell_time, load)?;
        let mut return_route = Vec::new();
        if matches!(traffic, Traffic::Tcp(_)) {
            let back = |&link: &usize| router.link(links[link].to, links[link].from);
            let ends = (links[route[route.len() - 1]].to, links[route[0]].from);
            return_route = match route.iter().rev().map(back).collect() {
                Some(retraced) => retraced,
                None => {
                    shortest_route(&entry, ends, " for its acknowledgements", nodes, &mut router)?
                }
            };
        }
        if route.len().max(return_route.len()) > MOST_HOPS {
            return Err(entry.error("route", format!("a route may have at most {MOST_HOPS} links")));
        }
        let start = entry.duration("start", 0.0..=86_400.0)?.unwrap_or(0);
        flows.push(Flow { name, route, return_route, start, traffic });
    }
    if flows.is_empty() {
        return Err(file.error("flow", "the network has no flows; add a [[flow]] table"));
    }
    Ok(flows)
}

fn shortest_route(
    entry: &Entry,
    (from, to): (usize, usize),
    purpose: &str,
    nodes: &Nodes,
    router: &mut Router,
) -> Result<Vec<usize>> {
    router.shortest(from, to).ok_or_else(|| {
        let (from, to) = (nodes.name(from), nodes.name(to));
        let problem = format!(
            "the flow has no route from `{from}` to `{to}`{purpose}; \
             add links between them (only switches pass cells on)"
        );
        entry.error("", problem)
    })
}

fn given_route(
    entry: &Entry,
    names: &[&str],
    nodes: &Nodes,
    router: &Router,
) -> Result<Vec<usize>> {
    let wrong = |problem: String| entry.error("route", problem);
    let stops = names.iter().map(|name| nodes.find(entry, "route", name));
    let stops = stops.collect::<Result<Vec<usize>>>()?;
    let [first, between @ .., last] = &stops[..] else {
        return Err(wrong("`route` must list at least two nodes, both ends included".into()));
    };
    for (key, end) in [("from", first), ("to", last)] {
        if nodes.optional(entry, key)?.is_some_and(|node| node != *end) {
            return Err(wrong(format!(
                "`route` disagrees with `{key}`; it must include both ends"
            )));
        }
    }
    let mut seen = HashSet::new();
    if let Some(&again) = stops.iter().find(|&&stop| !seen.insert(stop)) {
        return Err(wrong(format!("`route` visits `{}` twice", nodes.name(again))));
    }
    if let Some(&gateway) = between.iter().find(|&&stop| nodes.list[stop].is_gateway) {
        let name = nodes.name(gateway);
        return Err(wrong(format!(
            "`route` passes through the gateway `{name}`; make it a switch"
        )));
    }
    let link = |pair: &[usize]| {
        router.link(pair[0], pair[1]).ok_or_else(|| {
            let (from, to) = (nodes.name(pair[0]), nodes.name(pair[1]));
            wrong(format!("`route` goes from `{from}` to `{to}`, but no link does; add one"))
        })
    };
    stops.windows(2).map(link).collect()
}
