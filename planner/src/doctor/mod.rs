//! Examining a site: whether a sweep will run here, and with which settings.

pub(crate) mod node;
pub(crate) mod probe;

use std::collections::BTreeMap;

use self::probe::Probe;
use crate::batch::{Flag, Queue, System};
use crate::sweep::Grid;
use crate::sweep::fitting::{Fitting, Problem, fit, settings_for};
use crate::sweep::source::{Given, Source};
use crate::text::{exact_time, name_of, time};

/// Files that are this many seconds late come near the shortest wait for them.
const LATE: f64 = 7.0;

#[derive(Debug)]
pub(crate) struct Findings {
    /// The one that jobs are written for.
    pub(crate) system: System,
    /// The one that answers, which may be imitating that, and its version.
    pub(crate) found: Option<(System, String)>,
    pub(crate) queues: Vec<Queue>,
    /// False if they lack the one that jobs would ask for.
    pub(crate) is_queue_known: bool,
    pub(crate) probe: Option<Probe>,
    /// What keeps a sweep from running as it should.
    pub(crate) problems: Vec<Problem>,
    /// What the settings allow for, or only some sweeps meet.
    pub(crate) cautions: Vec<Problem>,
    pub(crate) settings: BTreeMap<String, Given>,
}

/// Asks the batch system, and fits `grid` to its answers.
pub(crate) fn examine(grid: &mut Grid) -> Findings {
    grid.reads_limits = true;
    let Fitting { system, queues, queue, lacks_queue, problems } = fit(grid);
    let found = [Some(system), System::detect()]
        .into_iter()
        .flatten()
        .find_map(|system| Some((system, system.version()?)));
    let mut findings = Findings {
        system,
        found,
        queues: queues.clone().unwrap_or_default(),
        is_queue_known: !lacks_queue,
        probe: None,
        problems,
        cautions: Vec::new(),
        settings: BTreeMap::new(),
    };
    if !system.may_be_here() {
        findings.problems.push(match &findings.found {
            Some((found, _)) => Problem::new(
                format!(
                    "the settings say {}, and this machine has {}",
                    name_of(&system),
                    name_of(found)
                ),
                "change `system` under [grid]",
            ),
            None => Problem::new(
                "no batch system answers here",
                "use a login node, load the site's module for it, or run sweeps without --grid",
            ),
        });
        return findings;
    }
    if let Err(why) = queues {
        let problem = format!("the queues could not be read: {why}");
        findings.problems.push(Problem::new(
            problem,
            "try again, or set `max_walltime` under [grid] from the site's guide",
        ));
    }
    let is_of_site =
        |key: &str| ["system", "queue", "account", "project", "qos", "cluster"].contains(&key);
    findings.settings = grid.given.clone().into_iter().filter(|(key, _)| is_of_site(key)).collect();
    if let Some(queue) = queue {
        let source = Source::Queue(queue.name.clone());
        // Limits are only saved with the name of the queue that has them.
        let default = Some(queue.name.clone()).filter(|name| !name.contains(','));
        let name = grid.client(system).asked(Flag::Queue).or(default);
        name.iter().for_each(|name| findings.settle("queue", name, &source));
        for (key, text) in settings_for(&queue, 1) {
            // A saved value that the queue allows may be the user's choice, or the limit of a hook.
            let saved =
                grid.given.get(key).filter(|given| matches!(given.source, Source::Saved(_)));
            // The environment depends on each sweep's nodes.
            if key != "parallel_environment" {
                findings.settle(key, &saved.map_or(text, |given| given.texts.concat()), &source);
            }
        }
    }
    findings
}

impl Findings {
    fn settle(&mut self, key: &str, text: &str, source: &Source) {
        self.settings
            .insert(key.to_owned(), Given { texts: vec![text.to_owned()], source: source.clone() });
    }

    pub(crate) fn add(&mut self, mut probe: Probe) {
        self.problems.append(&mut probe.problems);
        if let Some(seconds) = probe.files_late_seconds.filter(|seconds| *seconds > LATE) {
            let grace = exact_time(60 * (seconds / 30.0).ceil().max(2.0) as u64);
            let problem = format!("a node's files appeared {} late", time(seconds));
            self.cautions
                .push(Problem::new(problem, format!("`grace = \"{grace}\"` waits for them")));
            self.settle("grace", &grace, &Source::Probe);
        }
        if probe.whole_nodes_billed == Some(true) {
            self.cautions.push(Problem::new(
                "jobs get whole nodes, and pay for them",
                "`cores = \"all\"` uses them",
            ));
            self.settle("cores", "all", &Source::Probe);
        }
        if let Some(may_submit) = probe.node_may_submit {
            self.settle("nodes_submit", &may_submit.to_string(), &Source::Probe);
        }
        if let Some(why) =
            probe.node_refusal.as_ref().filter(|_| probe.node_may_submit == Some(false))
        {
            let problem =
                format!("a node may not submit ({why}), so --detach stops after one round");
            self.cautions.push(Problem::new(
                problem,
                "keep `xsweep run --grid` running, as under tmux or nohup",
            ));
        }
        self.probe = Some(probe);
    }
}
