//! The real fitting, scheduling and taking of work on a simulated grid, against a static split.
//!
//! `cargo test --release over_forty_grids -- --ignored --nocapture` prints the comparison.

use std::collections::HashMap;

use crate::batch::Nodes;
use crate::cost::{Catalogue, Costs, Timing};
use crate::plan::schedule::{
    Request, SHORTEST_LATER_JOB, is_time_to_replan, schedule, working_seconds,
};
use crate::plan::{Cost, Job, Task};
use crate::share::simulated::{Cluster, Fate};
use crate::split::Method;
use crate::testing::{Noise, sweep, timing};

const NODES: usize = 16;
const REPLICATIONS: u64 = 10_000;
const LOSS: f64 = 0.05;
/// Seconds that every job waits in the queue, and the most by which a file is late.
const QUEUE_WAIT: f64 = 300.0;
const LAG: f64 = 60.0;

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
    /// Re-planning, and jobs that help each other.
    Share,
}

/// A job with its round and its number there.
type Numbered = (usize, u32, Job);

struct Grid<'a> {
    catalogue: &'a Catalogue<'a>,
    cluster: Cluster<'a>,
    strategy: Strategy,
    slowness: Vec<f64>,
    noise: Noise,
    /// By run: its node, and its job if that is to be sent again.
    running: HashMap<usize, (usize, Option<Job>)>,
    waiting: Vec<Numbered>,
    timings: Vec<Timing>,
    costs: HashMap<usize, Cost>,
    newest_round: usize,
}

impl Grid<'_> {
    fn seconds(&self, node: usize, task: &Task) -> f64 {
        true_cost(self.catalogue.places[task.point].1) * self.slowness[node] * task.count() as f64
    }

    fn request(&self) -> Request {
        let is_static = self.strategy == Strategy::Static;
        Request {
            jobs: Some(if let Strategy::Replan(jobs) = self.strategy { jobs } else { NODES }),
            method: if is_static { Method::EqualArea } else { Method::Auto },
            cores: 1,
            nodes: Nodes::ONE,
            max_walltime: 72 * 3600,
            is_enforced: true,
            shortest_job: SHORTEST_LATER_JOB,
        }
    }

    /// Tells whether there was anything to plan.
    fn plan(&mut self) -> bool {
        let left = self.cluster.leftovers(REPLICATIONS);
        if !left.is_empty() {
            let round = schedule(&left, &Costs::new(self.catalogue, &self.timings), self.request());
            (self.newest_round, self.costs) = (round.jobs.len(), round.costs);
            self.submit(round.jobs);
        }
        !left.is_empty()
    }

    fn submit(&mut self, jobs: Vec<Job>) {
        let round = self.cluster.submit(jobs.clone(), self.costs.clone(), self.request());
        self.waiting.extend((1..).zip(jobs).map(|(number, job)| (round, number, job)));
    }

    fn start(&mut self, (round, number, job): Numbered, node: usize) {
        let needed: f64 = job.tasks.iter().map(|task| self.seconds(node, task)).sum();
        let is_static = self.strategy == Strategy::Static;
        let allowed =
            if is_static { f64::INFINITY } else { working_seconds(job.walltime_seconds as f64) };
        let is_lost = self.noise.uniform() < LOSS;
        let loss = is_lost.then(|| QUEUE_WAIT + needed.min(allowed) * self.noise.uniform());
        let pauses = loss.map(|time| time..f64::INFINITY).into_iter().collect();
        let slowness = self.slowness[node];
        let fate = Fate { starts: QUEUE_WAIT, slowness, allowed, pauses, ..Fate::PLAIN };
        let run = self.cluster.start(round, number, 0, fate);
        self.running.insert(run, (node, (is_static && is_lost).then_some(job)));
    }

    /// Hours until all work is done, the rounds that it took, and the percentage done twice.
    fn run(mut self) -> [f64; 3] {
        let mut rounds = 0;
        loop {
            let is_due =
                is_time_to_replan(self.newest_round, self.running.len(), self.waiting.len());
            rounds += u32::from(is_due && self.plan());
            while let Some(node) =
                (0..NODES).find(|node| self.running.values().all(|job| job.0 != *node))
                && let Some(job) = self.waiting.pop()
            {
                self.start(job, node);
            }
            let Some(run) = self.cluster.next_end() else {
                let twice = 100.0 * self.cluster.repeated_share(REPLICATIONS);
                return [self.cluster.clock() / 3600.0, rounds.into(), twice];
            };
            let (node, again) = self.running.remove(&run).unwrap();
            if self.strategy == Strategy::Static {
                again.into_iter().for_each(|job| self.submit(vec![job]));
                self.newest_round = 0;
                continue;
            }
            let mut saved = self.cluster.saved_by(run);
            saved.sort_by_key(|task| task.point);
            for same in saved.chunk_by(|a, b| a.point == b.point) {
                let seconds: f64 = same.iter().map(|task| self.seconds(node, task)).sum();
                let (point, host) = (self.catalogue.points[same[0].point], format!("node{node}"));
                let timed = timing(point, &host, seconds * self.noise.factor(0.03));
                let replications = same.iter().map(Task::count).sum::<u64>() as f64;
                self.timings.push(Timing { replications, ..timed });
            }
        }
    }
}

#[test]
fn replanning_beats_a_static_split_and_sharing_beats_that() {
    let [fixed, replanned, _, shared] = compare(4).map(|[hours, .., ideal]| hours / ideal);
    assert!(replanned < 0.9 * fixed && shared < 1.07, "{fixed}, {replanned}, {shared}");
}

#[test]
#[ignore = "plans several hundred rounds"]
fn over_forty_grids() {
    // The table in docs/performance.md, which has one decimal.
    let table = [
        [29.2, 47.1, 1.0, 2.8, 18.7],
        [24.7, 25.7, 3.4, 0.0, 18.7],
        [21.4, 23.9, 4.8, 0.0, 18.7],
        [19.3, 21.9, 1.0, 0.0, 18.7],
    ];
    let found = compare(40);
    for (figure, stated) in found.as_flattened().iter().zip(table.as_flattened()) {
        assert!((figure - stated).abs() <= 0.051, "{figure} is not {stated}: {found:?}");
    }
}

/// The outcome on one grid, and then its ideal hours.
fn trial(strategy: Strategy, seed: u64) -> [f64; 4] {
    let shares = strategy == Strategy::Share;
    let sweep = sweep(&format!("ports = '2..200'\n[grid]\nshare_work = {shares}"));
    let (catalogue, mut noise) = (Catalogue::of(&sweep), Noise::new(seed));
    let seconds: Vec<_> = catalogue.places.iter().map(|place| true_cost(place.1)).collect();
    let calibration = [0, 3, 8, 18, 48, 98, 198].map(|point| {
        let seconds = seconds[point] * noise.factor(0.03);
        Timing { job: None, ..timing(catalogue.points[point], "login", seconds) }
    });
    let slowness: Vec<_> = (0..NODES).map(|_| 1.0 + noise.uniform()).collect();
    let ideal = seconds.iter().sum::<f64>() * REPLICATIONS as f64
        / slowness.iter().map(|slowness| 3600.0 / slowness).sum::<f64>();
    let grid = Grid {
        catalogue: &catalogue,
        cluster: Cluster::new(&sweep, &catalogue, seconds, LAG, Noise::new(!seed)),
        strategy,
        slowness,
        noise,
        running: HashMap::new(),
        waiting: Vec::new(),
        timings: calibration.into(),
        costs: HashMap::new(),
        newest_round: 0,
    };
    let [hours, rounds, twice] = grid.run();
    assert!(hours > ideal && twice > -1e-6, "no schedule beats the ideal, or leaves work undone");
    [hours, rounds, twice, ideal]
}

/// For each strategy: the mean and worst hours, and the mean rounds, repeats and ideal hours.
fn compare(grids: u64) -> [[f64; 5]; 4] {
    [
        (Strategy::Static, "static split"),
        (Strategy::Replan(NODES), "re-planning"),
        (Strategy::Replan(4 * NODES), "with four jobs a node"),
        (Strategy::Share, "jobs help each other"),
    ]
    .map(|(strategy, name)| {
        let trials: Vec<_> = (0..grids).map(|seed| trial(strategy, seed)).collect();
        let [hours, rounds, twice, ideal] =
            std::array::from_fn(|at| trials.iter().map(|one| one[at]).sum::<f64>() / grids as f64);
        let worst = trials.iter().map(|trial| trial[0]).fold(0.0, f64::max);
        println!(
            "{name}: mean {hours:.1} h, {:.3} times the ideal {ideal:.1} h; worst {worst:.1} h; \
             {rounds:.1} rounds; {twice:.2}% done twice",
            hours / ideal
        );
        [hours, worst, rounds, twice, ideal]
    })
}
