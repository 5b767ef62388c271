//! The real fitting and scheduling on a simulated grid, against a single static split.
//!
//! `cargo test over_forty_grids -- --ignored --nocapture` prints the comparison.

use crate::cost::{Catalogue, Costs, Timing};
use crate::plan::schedule::{
    Left, Request, SHORTEST_LATER_JOB, is_time_to_replan, schedule, working_seconds,
};
use crate::plan::{Job, Task};
use crate::split::Method;
use crate::testing::{Noise, sweep, timing};

const NODES: usize = 16;
const REPLICATIONS: u64 = 10_000;
const LOSS: f64 = 0.05;
/// Seconds that every job waits in the queue, and that it takes to call a job lost.
const QUEUE_WAIT: f64 = 300.0;
const GRACE: f64 = 270.0;

/// The paper's fit for its largest sweep, in seconds a replication on the fastest node.
fn true_cost(n: f64) -> f64 {
    5e-7 * n.powf(2.8)
}

#[derive(Clone, Copy, PartialEq)]
enum Strategy {
    /// One equal-area split, with ample walltimes; a lost job is sent again as it was.
    Static,
    /// With this many jobs in a round.
    Replan(usize),
}

struct Running {
    node: usize,
    /// When the driver learns that it has ended.
    known_at: f64,
    done: Vec<Task>,
    undone: Vec<Task>,
}

struct Grid<'a> {
    catalogue: &'a Catalogue<'a>,
    strategy: Strategy,
    slowness: Vec<f64>,
    noise: Noise,
    clock: f64,
    running: Vec<Running>,
    waiting: Vec<Job>,
    undone: Vec<Task>,
    timings: Vec<Timing>,
    newest_round: usize,
}

impl Grid<'_> {
    fn seconds(&self, node: usize, point: usize) -> f64 {
        true_cost(self.catalogue.places[point].1) * self.slowness[node]
    }

    fn plan(&mut self) {
        let mut left: Vec<Left> = Vec::new();
        self.undone.sort_by_key(|task| (task.0, task.1));
        for same in std::mem::take(&mut self.undone).chunk_by(|a, b| a.0 == b.0) {
            left.push(Left {
                point: same[0].0,
                ranges: same.iter().map(|task| task.1..task.2).collect(),
                longest_cut: 0.0,
            });
        }
        let request = Request {
            jobs: Some(if let Strategy::Replan(jobs) = self.strategy { jobs } else { NODES }),
            method: if self.strategy == Strategy::Static {
                Method::EqualArea
            } else {
                Method::Auto
            },
            cores: 1,
            max_walltime: 72 * 3600,
            is_enforced: true,
            shortest_job: SHORTEST_LATER_JOB,
        };
        self.waiting = schedule(&left, &Costs::new(self.catalogue, &self.timings), request).jobs;
        self.newest_round = self.waiting.len();
    }

    fn start(&mut self, job: Job, node: usize) {
        let cost = |task: &Task| self.seconds(node, task.0) * (task.2 - task.1) as f64;
        let needed: f64 = job.tasks.iter().map(cost).sum();
        let allowed = if self.strategy == Strategy::Static {
            needed
        } else {
            working_seconds(job.walltime_seconds as f64)
        };
        let is_lost = self.noise.uniform() < LOSS;
        let runs_for = needed.min(allowed) * if is_lost { self.noise.uniform() } else { 1.0 };
        let (mut time_left, mut done, mut undone) =
            (runs_for * (1.0 + 1e-9), Vec::new(), Vec::new());
        for Task(point, first, end) in job.tasks {
            let count = ((time_left / self.seconds(node, point)) as u64).min(end - first);
            time_left -= count as f64 * self.seconds(node, point);
            done.extend((count > 0).then_some(Task(point, first, first + count)));
            undone.extend((first + count < end).then_some(Task(point, first + count, end)));
        }
        let known_at = self.clock + QUEUE_WAIT + runs_for + if is_lost { GRACE } else { 0.0 };
        self.running.push(Running { node, known_at, done, undone });
    }

    /// Hours until all work is done, and the rounds that it took.
    fn run(mut self) -> (f64, usize) {
        let mut rounds = 0;
        loop {
            let is_due =
                is_time_to_replan(self.newest_round, self.running.len(), self.waiting.len());
            if !self.undone.is_empty() && is_due {
                self.plan();
                rounds += 1;
            }
            while let Some(node) =
                (0..NODES).find(|node| self.running.iter().all(|job| job.node != *node))
                && let Some(job) = self.waiting.pop()
            {
                self.start(job, node);
            }
            self.running.sort_by(|a, b| b.known_at.total_cmp(&a.known_at));
            let Some(Running { node, known_at, done, undone }) = self.running.pop() else {
                return (self.clock / 3600.0, rounds);
            };
            self.clock = known_at;
            if self.strategy == Strategy::Static {
                let again = Job {
                    predicted_seconds: 0.0,
                    walltime_seconds: 0,
                    memory_mib: None,
                    tasks: [&done[..], &undone].concat(),
                };
                self.waiting.extend((!undone.is_empty()).then_some(again));
                continue;
            }
            self.undone.extend(undone);
            for Task(point, first, end) in done {
                let (replications, each) =
                    ((end - first) as f64, self.seconds(node, point) * self.noise.factor(0.03));
                let timed = timing(
                    self.catalogue.points[point],
                    &format!("node{node}"),
                    each * replications,
                );
                self.timings.push(Timing { replications, ..timed });
            }
        }
    }
}

#[test]
fn replanning_finishes_sooner_than_a_static_split() {
    compare(5);
}

#[test]
#[ignore = "plans several hundred rounds"]
fn over_forty_grids() {
    // The table in docs/clusters.md, which has one decimal.
    let table = [[29.2, 47.1, 1.0, 18.7], [24.7, 25.7, 3.3, 18.7], [21.4, 23.9, 4.5, 18.7]];
    let found = compare(40);
    for (figure, stated) in found.as_flattened().iter().zip(table.as_flattened()) {
        assert!((figure - stated).abs() <= 0.05, "{figure} is not {stated}: {found:?}");
    }
}

/// For each strategy: the mean and worst hours, the mean rounds, and the mean ideal hours.
fn compare(grids: u64) -> [[f64; 4]; 3] {
    let sweep = sweep("ports = '2..200'");
    let catalogue = Catalogue::of(&sweep);
    let trial = |strategy, seed| {
        let mut noise = Noise::new(seed);
        let calibration = [0, 3, 8, 18, 48, 98, 198].map(|point| {
            let seconds = true_cost(catalogue.places[point].1) * noise.factor(0.03);
            Timing { job: None, ..timing(catalogue.points[point], "login", seconds) }
        });
        let grid = Grid {
            catalogue: &catalogue,
            strategy,
            slowness: (0..NODES).map(|_| 1.0 + noise.uniform()).collect(),
            noise,
            clock: 0.0,
            running: Vec::new(),
            waiting: Vec::new(),
            undone: (0..catalogue.points.len()).map(|point| Task(point, 0, REPLICATIONS)).collect(),
            timings: calibration.into(),
            newest_round: 0,
        };
        let ideal = catalogue.places.iter().map(|place| true_cost(place.1)).sum::<f64>()
            * REPLICATIONS as f64
            / grid.slowness.iter().map(|slowness| 3600.0 / slowness).sum::<f64>();
        (grid.run(), ideal)
    };
    let [fixed, replanned, finer] = [
        (Strategy::Static, "static split"),
        (Strategy::Replan(NODES), "re-planning"),
        (Strategy::Replan(4 * NODES), "with four jobs a node"),
    ]
    .map(|(strategy, name)| {
        let trials: Vec<_> = (0..grids).map(|seed| trial(strategy, seed)).collect();
        assert!(
            trials.iter().all(|((hours, _), ideal)| hours > ideal),
            "no schedule beats the ideal"
        );
        let mean = |of: fn(&((f64, usize), f64)) -> f64| {
            trials.iter().map(of).sum::<f64>() / trials.len() as f64
        };
        let (hours, worst) =
            (mean(|trial| trial.0.0), trials.iter().map(|trial| trial.0.0).fold(0.0, f64::max));
        let (rounds, ideal) = (mean(|trial| trial.0.1 as f64), mean(|trial| trial.1));
        println!(
            "{name}: mean {hours:.1} h, worst {worst:.1} h, {rounds:.1} rounds; ideal {ideal:.1} h"
        );
        [hours, worst, rounds, ideal]
    });
    assert!(replanned[0] < 0.9 * fixed[0] && replanned[1] < 0.75 * fixed[1]);
    assert!(finer[0] < 0.95 * replanned[0]);
    [fixed, replanned, finer]
}
