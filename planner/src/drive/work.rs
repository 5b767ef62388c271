//! One job of a plan, as its script runs it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use xsweep_worker::sharing::{self, Assignment, Feed, Stretches, are_too_few, run_feed};
use xsweep_worker::{Origin, Outcome, PartWriter, Process, Settings, run_job};

use super::board::View;
use super::local::PARENT_VARIABLE;
use crate::calibrate::trial::{self, Trial};
use crate::calibrate::{Budget, Overrun, Terms, calibrate};
use crate::cost::Catalogue;
use crate::plan::schedule::working_seconds;
use crate::plan::{Job, Plan, Task, Unit};
use crate::share::{Helper, Limits, Next, Ticket, Worker};
use crate::store::collected::Collected;
use crate::store::{self, Folders};
use crate::{batch, machine};

/// A job, or one node of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Post<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) plan_file: &'a Path,
    pub(crate) job: u32,
    pub(crate) node: Option<u32>,
}

/// Every core of this node, unless the job's calls would not then fit its memory.
pub(crate) fn threads_of_whole_node(plan: &Plan, job: &Job) -> usize {
    let by_core =
        |task: &Task| Some(plan.cost(task).bytes? / plan.points[task.point].cores() as f32);
    let each = job.tasks.iter().filter_map(by_core).reduce(f32::max);
    let granted = chosen_memory(plan).or_else(machine::free_bytes);
    let fitting = each.zip(granted).map(|(each, free)| free / f64::from(each));
    batch::cores_of_whole_node(plan.system, plan.nodes.count)
        .min(fitting.map_or(usize::MAX, |calls| calls as usize))
        .max(1)
}

fn chosen_memory(plan: &Plan) -> Option<f64> {
    Some(plan.sharing.as_ref()?.memory_mib? as f64 * 1048576.0)
}

/// Runs what a job has left into a new part, and tells `on_failure` of each failure.
pub(crate) fn run(
    post: Post<'_>,
    folders: &Folders,
    settings: &Settings,
    on_failure: impl FnMut(&str),
) -> Result<Outcome> {
    let plan = post.plan;
    let job = plan.job(post.job).context("the plan has no such job")?;
    let collected = read_what_is_saved(post, folders)?;
    let mut origin = Origin::default();
    (origin.job, origin.node) = (Some(plan.job_id(post.job)), post.node);
    origin.threads = Some(settings.threads);
    let is_rerun = (collected.attempts.iter())
        .any(|run| run.origin.job == origin.job && run.origin.node == origin.node);
    let part = PartWriter::create_for(&folders.parts(), origin)?;
    if let Some(stage) = plan.stage {
        let catalogue =
            Catalogue::new(plan.points.iter().map(|point| (&plan.scope(point).axis, point)));
        let own: BTreeSet<_> = job.tasks.iter().map(|task| task.point).collect();
        let seconds = stage.budget_seconds.min(working_seconds(job.walltime_seconds as f64));
        let (budget, is_own) = (Budget { seconds, thrifty: false }, |point| own.contains(&point));
        let terms = Terms { budget, overrun: Overrun::with_threads(1), say: &|_| {} };
        return calibrate(&catalogue, &collected.holdings, is_own, terms, settings, part);
    }
    if plan.sharing.is_none() {
        let tasks =
            job.tasks.iter().flat_map(|task| task.missing_from(&collected.holdings[task.point]));
        let tasks = tasks.map(|task| xsweep_worker::Task {
            point: &plan.points[task.point],
            replications: task.range(),
        });
        return Ok(run_job(&tasks.collect::<Vec<_>>(), settings, part, on_failure)?);
    }
    let stretches = joins(plan).map(|(point, replication)| {
        let held = collected.holdings[point].stretches.get(&replication);
        ((point, replication), held.cloned().unwrap_or_default())
    });
    let stretches = stretches.collect();
    let (name, begun) = (store::file_name(part.path()), Instant::now());
    let process = Process::current();
    let me = Worker { job: post.job, node: post.node, part: name, process, lapses: 0, pace: 0.0 };
    let limits = Limits {
        threads: settings.threads,
        deadline: (settings.deadline)
            .map_or(f64::INFINITY, |end| end.saturating_duration_since(begun).as_secs_f64()),
        bytes: match job.memory_mib {
            _ if plan.nodes.are_whole => chosen_memory(plan).or_else(machine::free_bytes),
            // Jobs that all have the user's own memory can each run what any other can.
            _ if chosen_memory(plan).is_some() => Some(f64::INFINITY),
            request => request.map(|size| size as f64 * 1048576.0),
        },
        is_rerun,
    };
    let round_folder = post.plan_file.parent().unwrap_or(Path::new("."));
    let view = View::new(plan, round_folder, folders.parts(), collected);
    let mut supply = Supply {
        post,
        settings,
        helper: Helper::new(plan, view, me, limits),
        stretches: &stretches,
        begun,
        given: Vec::new(),
        sharing_threads: HashMap::new(),
        trial: Trial::new(plan.is_unproven),
        error: None,
    };
    let outcome = run_feed(&mut supply, settings, part, on_failure)?;
    supply.error.map_or(Ok(outcome), Err)
}

/// The point and the replication of each join in the plan.
fn joins(plan: &Plan) -> impl Iterator<Item = (usize, u64)> {
    plan.jobs.iter().flat_map(|job| &job.tasks).filter_map(|task| match task.unit {
        Unit::Join(replication) => Some((task.point, replication)),
        _ => None,
    })
}

/// The plan allows for all that was saved before it, and claims lead to its other jobs' parts.
fn read_what_is_saved<'a>(post: Post<'a>, folders: &Folders) -> Result<Collected<'a>> {
    let plan = post.plan;
    let mut collected = Collected::new(plan.seed, plan.wanted());
    let modified = |path: &Path| path.metadata().and_then(|file| file.modified()).ok();
    let planned =
        modified(post.plan_file).and_then(|time| time.checked_sub(Duration::from_secs(60)));
    let (own, sibling) = (plan.job_id(post.job).prefix(), format!(".{}.", plan.id));
    let ended: HashSet<_> = plan.ended_parts.iter().collect();
    let has_joins = joins(plan).next().is_some();
    collected.refresh(&folders.parts(), |part| {
        let name = store::file_name(part);
        let is_new = || !ended.contains(&store::digest(&name)) && modified(part) >= planned;
        name.starts_with(&own)
            || (!name.contains(&sibling) && (has_joins || (!plan.recomputes && is_new())))
    })?;
    Ok(collected)
}

/// Gives the worker's threads what its [`Helper`] decides on.
struct Supply<'a> {
    post: Post<'a>,
    settings: &'a Settings,
    helper: Helper<'a, View<'a>>,
    stretches: &'a HashMap<(usize, u64), Stretches>,
    begun: Instant,
    /// By label.
    given: Vec<(Ticket, Task)>,
    /// By job: whether its replications are too few for a thread each.
    sharing_threads: HashMap<u32, bool>,
    trial: Trial,
    error: Option<anyhow::Error>,
}

impl<'a> Supply<'a> {
    fn now(&self) -> f64 {
        self.begun.elapsed().as_secs_f64()
    }

    fn assign(&mut self, ticket: Ticket, owner: u32, task: Task) -> Assignment<'a> {
        let (plan, threads) = (self.post.plan, self.settings.threads);
        let unit = match task.unit {
            Unit::Replication => sharing::Unit::Replication,
            Unit::Stretch(of) => sharing::Unit::Stretch(of),
            Unit::Join(of) => sharing::Unit::Join(of, &self.stretches[&(task.point, of)]),
        };
        let are_few = *self.sharing_threads.entry(owner).or_insert_with(|| {
            let tasks = plan.job(owner).into_iter().flat_map(|job| &job.tasks);
            let work = tasks.map(|task| (&plan.points[task.point], task.count()));
            are_too_few(work, threads * plan.nodes.count as usize)
        });
        let point = &plan.points[task.point];
        let mut assignment = Assignment::new(self.given.len(), point, unit, task.range());
        assignment.shares_threads =
            are_few && point.model().is_parallel() && task.unit == Unit::Replication;
        assignment.seconds = plan.seconds(&task);
        assignment.taken_from = Some(owner).filter(|owner| *owner != self.post.job);
        self.given.push((ticket, task));
        assignment
    }
}

impl<'a> Feed<'a> for Supply<'a> {
    fn more(&mut self) -> Vec<Assignment<'a>> {
        // The queue cannot pass on the part's signs of life while this waits.
        let mut has_waited = false;
        while !self.settings.should_stop() && self.may_go_on(has_waited) {
            match self.helper.next(self.now()) {
                Ok(Next::Run(ticket, owner, tasks)) => {
                    return tasks
                        .into_iter()
                        .map(|task| self.assign(ticket, owner, task))
                        .collect();
                }
                Ok(Next::Wait) => {
                    std::thread::sleep(self.heartbeat().min(Duration::from_secs(1)));
                    has_waited = true;
                }
                Ok(Next::Leave) => break,
                Err(error) => {
                    self.error = Some(error);
                    break;
                }
            }
        }
        Vec::new()
    }

    fn has_own_work(&self) -> bool {
        self.error.is_some() || self.helper.has_own_work()
    }

    fn ended(&mut self, of: &Assignment<'a>, count: u64, busy: Duration, failure: Option<&str>) {
        if of.point.model().is_external() {
            self.trial.note(failure);
        }
        let (ticket, task) = self.given[of.label];
        self.helper.ended(ticket, &task, count, busy.as_secs_f64(), failure.is_some());
    }

    fn may_go_on(&mut self, has_shown_life: bool) -> bool {
        let may_go_on = self.helper.may_go_on(self.now(), has_shown_life)
            && !self.trial.has_failed(trial::CALLS);
        self.settings.stop.fetch_or(!may_go_on, Relaxed);
        may_go_on
    }

    fn heartbeat(&self) -> Duration {
        Duration::from_secs_f64(self.post.plan.silence() / 10.0)
    }
}

/// Under a local `xsweep run`, arranges to stop if that is killed. Gives whether there is one.
pub(crate) fn stop_with_driver(settings: &Settings) -> bool {
    let Some(driver) = std::env::var(PARENT_VARIABLE).ok().and_then(|pid| pid.parse::<u32>().ok())
    else {
        return false;
    };
    let stop = settings.stop.clone();
    std::thread::spawn(move || {
        while std::os::unix::process::parent_id() == driver {
            std::thread::sleep(Duration::from_millis(100));
        }
        stop.store(true, Relaxed);
    });
    true
}
