//! Fitting `[grid]` to the batch system that is here, and to its queue's limits.

use serde::Serialize;

use super::Grid;
use super::grid::{MAX_NODES, MAX_THREADS, YEAR};
use super::source::Source;
use crate::batch::{CouldNotAsk, Flag, Limit, Queue, System};
use crate::split::MAX_JOBS;
use crate::text::{counted, exact_time, name_of};

/// Something that stands in a sweep's way.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Problem {
    pub(crate) problem: String,
    pub(crate) remedy: String,
}

impl Problem {
    pub(crate) fn new(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { problem: problem.into(), remedy: remedy.into() }
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}; {}", self.problem, self.remedy)
    }
}

#[derive(Debug)]
pub(crate) struct Fitting {
    pub(crate) system: System,
    /// Empty where nobody was asked.
    pub(crate) queues: Result<Vec<Queue>, CouldNotAsk>,
    /// The one that will get the jobs.
    pub(crate) queue: Option<Queue>,
    /// Whether there is certainly none.
    pub(crate) lacks_queue: bool,
    pub(crate) problems: Vec<Problem>,
}

/// Settles the system, and narrows the settings to what its queue allows.
pub(crate) fn fit(grid: &mut Grid) -> Fitting {
    if let Some(found) = grid.system.is_none().then(System::detect).flatten() {
        give(grid, "system", name_of(&found), &Source::Machine);
    }
    let system = *grid.system.get_or_insert_default();
    let may_ask = grid.reads_limits && system.may_be_here();
    let queues = if may_ask { grid.client(system).queues() } else { Ok(Vec::new()) };
    let (name, all) =
        (grid.client(system).asked(Flag::Queue), queues.as_deref().unwrap_or_default());
    let queue =
        Queue::serving(all, name.as_deref(), grid.cores.unwrap_or(1) as u64, grid.nodes.into());
    if let Some(queue) = &queue {
        narrow(grid, queue);
    }
    let directed = system.directed_walltime(&grid.site).map(walltime);
    for key in ["min_walltime", "max_walltime"] {
        directed.iter().for_each(|time| give(grid, key, time.clone(), &Source::Directives));
    }
    let mut problems = unused(grid, system);
    problems.extend(queue.iter().flat_map(|queue| misfits(grid, queue)));
    // A pattern, or a queue of another server, is not in the list.
    let is_elsewhere = name.as_ref().is_some_and(|name| name.contains(['@', '*']));
    let lacks_queue = queue.is_none() && !all.is_empty() && !is_elsewhere;
    if lacks_queue {
        let queue = name.map_or("default queue".into(), |name| format!("queue `{name}`"));
        problems.push(Problem::new(format!("there is no {queue}"), choose_among(all)));
    }
    Fitting { system, queues, queue, lacks_queue, problems }
}

fn choose_among(queues: &[Queue]) -> String {
    let open = queues.iter().filter(|queue| queue.is_open).map(|queue| queue.name.as_str());
    format!("set `queue` under [grid] to one of {}", open.take(30).collect::<Vec<_>>().join(", "))
}

/// A value that the key would refuse from a user is not taken from a batch system either.
fn give(grid: &mut Grid, key: &str, text: String, source: &Source) {
    let _ = grid.give(key, vec![text], source.clone());
}

fn walltime(seconds: u64) -> String {
    exact_time(seconds.min(YEAR as u64))
}

/// The settings that follow from a queue, for jobs of so many nodes.
pub(crate) fn settings_for(queue: &Queue, nodes: u32) -> Vec<(&'static str, String)> {
    let get = |limit| queue.limits.get(limit);
    let count = |count: Option<u64>, most: u64| count.map(|count| count.min(most).to_string());
    let nodes = get(Limit::MinNodes).unwrap_or(1).max(nodes.into());
    let cores = get(Limit::MinCores).map(|cores| cores.div_ceil(nodes)).filter(|cores| *cores > 1);
    let is_whole = get(Limit::WholeNodes).is_some();
    let has_all_memory =
        is_whole && get(Limit::DefaultMemory).or(get(Limit::DefaultMemoryPerCore)).is_none();
    let settings = [
        ("max_walltime", get(Limit::MaxWalltime).map(walltime)),
        ("min_walltime", get(Limit::MinWalltime).map(walltime)),
        ("max_array", count(get(Limit::MaxArray), MAX_JOBS)),
        ("max_queued", count(get(Limit::MaxQueued), MAX_JOBS)),
        ("nodes", count(get(Limit::MinNodes).filter(|nodes| *nodes > 1), MAX_NODES.into())),
        ("cores", is_whole.then(|| "all".into()).or(count(cores, MAX_THREADS))),
        ("memory", has_all_memory.then(|| "none".into())),
        ("memory_resource", queue.names.memory_resource.clone()),
        ("parallel_environment", queue.names.environments[usize::from(nodes > 1)].clone()),
    ];
    settings.into_iter().filter_map(|(key, text)| Some((key, text?))).collect()
}

/// A limit replaces a looser one, whoever gave that. A job's size is only changed from its default.
fn narrow(grid: &mut Grid, queue: &Queue) {
    let (source, get) = (Source::Queue(queue.name.clone()), |limit| queue.limits.get(limit));
    let is_below = |limit, setting| get(limit).is_some_and(|most| most < setting);
    for (key, text) in settings_for(queue, grid.nodes) {
        let is_taken = match key {
            "max_walltime" => is_below(Limit::MaxWalltime, grid.max_walltime),
            "min_walltime" => get(Limit::MinWalltime) > Some(grid.min_walltime),
            "max_array" => is_below(Limit::MaxArray, grid.max_array as u64),
            "max_queued" => is_below(Limit::MaxQueued, grid.max_queued as u64),
            "parallel_environment" if (grid.cores, grid.nodes) == (Some(1), 1) => false,
            "cores" if grid.given.get(key).is_some_and(|given| given.source == Source::Calls) => {
                text.parse().ok().is_none_or(|least: usize| Some(least) > grid.cores)
            }
            _ => !grid.given.contains_key(key),
        };
        if is_taken {
            give(grid, key, text, &source);
        }
    }
    if let Some(least) = get(Limit::MinWalltime).filter(|least| *least > grid.max_walltime) {
        give(grid, "max_walltime", walltime(least), &source);
    }
    grid.limits = queue.limits.clone();
}

/// Settings that would silently do nothing.
fn unused(grid: &Grid, system: System) -> Vec<Problem> {
    let keys = system.unused_keys().iter().filter(|key| grid.given.contains_key(**key));
    let unused = |key| {
        Problem::new(
            format!("`{key}` means nothing to {}", system.summary()),
            "remove it, or use `directives`",
        )
    };
    let mut problems: Vec<_> = keys.map(unused).collect();
    if system.directed(&grid.site, Flag::Name).is_some() {
        problems.push(Problem::new(
            "the job name in `directives` is not used, as jobs are found by their own",
            "remove it",
        ));
    }
    if grid.memory_mib.is_some()
        && grid.site.resources.is_none()
        && system.directed(&grid.site, Flag::Memory).is_some()
    {
        problems.push(Problem::new(
            "`memory` is not asked for, as `directives` ask for some too",
            "keep one",
        ));
    }
    problems
}

/// What the queue will refuse, or bill for nothing.
fn misfits(grid: &Grid, queue: &Queue) -> Vec<Problem> {
    let (name, nodes, cores) =
        (&queue.name, u64::from(grid.nodes), grid.cores.map(|cores| cores as u64));
    let (all_cores, memory) = (cores.map(|cores| cores * nodes), grid.memory_mib);
    type Unit = fn(u64) -> String;
    let (as_cores, as_nodes): (Unit, Unit) =
        (|count| counted(count, "core"), |count| counted(count, "node"));
    let checks: [(_, _, _, _, Unit); 6] = [
        ("cores", all_cores, Some(Limit::MinCores), Limit::MaxCores, as_cores),
        ("cores", cores, None, Limit::MaxCoresPerNode, |count| format!("{count} cores a node")),
        ("nodes", Some(nodes), Some(Limit::MinNodes), Limit::MaxNodes, as_nodes),
        ("memory", memory, Some(Limit::MinMemory), Limit::MaxMemory, |size| format!("{size} MiB")),
        (
            "memory",
            memory.zip(cores).map(|(size, cores)| size / cores),
            None,
            Limit::MaxMemoryPerCore,
            |size| format!("{size} MiB a core"),
        ),
        (
            "directives",
            Some(grid.max_walltime),
            Some(Limit::MinWalltime),
            Limit::MaxWalltime,
            walltime,
        ),
    ];
    let misfit =
        |(key, asked, least, most, unit): (&str, Option<u64>, Option<Limit>, Limit, Unit)| {
            let (asked, get) = (asked?, |limit| queue.limits.get(limit));
            let over = get(most).filter(|most| asked > *most).map(|most| ("at most", most));
            let (bound, limit) = over.or(least
                .and_then(get)
                .filter(|least| asked < *least)
                .map(|least| ("at least", least)))?;
            let problem = format!(
                "jobs ask for {}, and queue {name} takes {bound} {}",
                unit(asked),
                unit(limit)
            );
            Some(Problem::new(problem, format!("change `{key}` or `queue` under [grid]")))
        };
    let mut problems: Vec<_> = checks.into_iter().filter_map(misfit).collect();
    if !queue.is_open {
        problems.push(Problem::new(
            format!("queue {name} is closed"),
            "wait, or change `queue` under [grid]",
        ));
    }
    if let Some(cores) = cores.filter(|_| queue.limits.get(Limit::WholeNodes).is_some()) {
        let problem =
            format!("queue {name} bills whole nodes, of which jobs use {}", as_cores(cores));
        problems.push(Problem::new(problem, "set `cores = \"all\"` under [grid]"));
    }
    problems
}
