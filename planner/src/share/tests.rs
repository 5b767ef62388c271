use std::collections::HashMap;
use std::path::Path;

use xsweep_worker::{PartWriter, Settings, run_job};

use super::pieces::cut;
use super::simulated::{Cluster, Fate};
use crate::batch::{Nodes, System};
use crate::cost::{Catalogue, Costs};
use crate::plan::schedule::{Left, Request, schedule};
use crate::plan::write::Draft;
use crate::plan::{Cost, Job, Plan, Task, Unit};
use crate::split::Method;
use crate::store::collected::Collected;
use crate::store::csv::{Header, Sheet};
use crate::sweep::Sweep;
use crate::testing::{Noise, sweep, timing};

const REPLICATIONS: u64 = 60;
const SIMULATIONS: &str = "[crossbar_drain]\nports = '2..6'\nreplications = 60";
const CALLS: &str = "[command]\nrun = ['true', '{n}']\nn = '2..6'\nreplications = 60";

fn parse(text: &str) -> Sweep {
    Sweep::parse(Path::new("test.toml"), text.into()).unwrap()
}

fn request(jobs: usize, nodes: u32) -> Request {
    Request {
        jobs: Some(jobs),
        method: Method::Auto,
        cores: 1,
        nodes: Nodes { count: nodes, ..Nodes::ONE },
        max_walltime: 100_000,
        is_enforced: true,
        shortest_job: 0.0,
    }
}

/// Plans `left` at its true cost, and gives the round and its number of jobs.
fn submit(
    cluster: &mut Cluster<'_>,
    catalogue: &Catalogue<'_>,
    seconds: &[f64],
    left: &[Left],
    request: Request,
) -> (usize, u32) {
    let timed = catalogue.points.iter().zip(seconds);
    let timings: Vec<_> = timed.map(|(point, seconds)| timing(point, "a", *seconds)).collect();
    let round = schedule(left, &Costs::new(catalogue, &timings), request);
    let jobs = round.jobs.len() as u32;
    (cluster.submit(round.jobs, round.costs, request), jobs)
}

/// A slow or late start, a clock that is off, and perhaps stops, a kill or a short walltime.
fn troubled(noise: &mut Noise) -> Fate {
    let starts = 2000.0 * noise.uniform().powi(4);
    let (mut pauses, mut time) = (Vec::new(), starts);
    while noise.uniform() < 0.5 && time < f64::INFINITY {
        let begins = time + 500.0 * noise.uniform();
        let is_kill = noise.uniform() < 0.3;
        time = if is_kill { f64::INFINITY } else { begins + 700.0 * noise.uniform().powi(2) };
        pauses.push(begins..time);
    }
    Fate {
        starts,
        slowness: noise.factor(0.7),
        clock_rate: 0.98 + 0.04 * noise.uniform(),
        allowed: if noise.uniform() < 0.2 { 900.0 * noise.uniform() } else { f64::INFINITY },
        pauses,
    }
}

/// Runs a sweep to its end through seeded trouble, and gives what each run saved.
fn survive(sweep: &Sweep, seed: u64) -> Vec<Vec<Task>> {
    let (catalogue, mut noise) = (Catalogue::of(sweep), Noise::new(seed));
    let seconds: Vec<_> = catalogue.places.iter().map(|place| place.1 * place.1).collect();
    let mut cluster = Cluster::new(sweep, &catalogue, seconds.clone(), 60.0, Noise::new(!seed));
    let mut saved = Vec::new();
    loop {
        let left = cluster.leftovers(REPLICATIONS);
        if !left.is_empty() {
            let request = request(1 + (6.0 * noise.uniform()) as usize, 1 + (seed % 3) as u32);
            let (round, jobs) = submit(&mut cluster, &catalogue, &seconds, &left, request);
            for (job, node) in
                (1..=jobs).flat_map(|job| (0..request.nodes.count).map(move |node| (job, node)))
            {
                // Now and then a job is requeued, or its script is run twice.
                for _ in 0..if noise.uniform() < 0.15 { 2 } else { 1 } {
                    cluster.start(round, job, node, troubled(&mut noise));
                }
            }
        }
        let Some(run) = cluster.next_end() else { break };
        saved.push(cluster.saved_by(run));
        assert!(saved.len() < 1000, "seed {seed} does not end");
    }
    assert!(cluster.repeated_share(REPLICATIONS) > -1e-9, "seed {seed} left work undone");
    saved
}

/// The result file, after really running each list of tasks into a part.
fn bytes(sweep: &Sweep, runs: &[Vec<Task>]) -> Vec<u8> {
    let (folder, catalogue) = (tempfile::tempdir().unwrap(), Catalogue::of(sweep));
    for run in runs.iter().filter(|run| !run.is_empty()) {
        let real = |task: &Task| xsweep_worker::Task {
            point: catalogue.points[task.point],
            replications: task.range(),
        };
        let (tasks, part): (Vec<_>, _) =
            (run.iter().map(real).collect(), PartWriter::create(folder.path(), None).unwrap());
        run_job(&tasks, &Settings::new(sweep.seed, 1), part, |why| panic!("{why}")).unwrap();
    }
    let mut collected = Collected::for_sweep(sweep, folder.path());
    collected.refresh(folder.path(), |_| true).unwrap();
    let mut header = Header::default();
    let mut sheet = Sheet::new(Vec::new(), &mut header);
    collected
        .each_merged(&sweep.tables[0], |one| one.each_row(None, |row| sheet.push(&row)))
        .unwrap();
    sheet.finish().unwrap()
}

fn survive_all(seeds: u64) {
    let (simulations, calls) = (parse(SIMULATIONS), parse(CALLS));
    let whole = (0..5).map(|point| Task::new(point, Unit::Replication, 0..REPLICATIONS));
    let (expected, mut with_repeats) = (bytes(&simulations, &[whole.collect()]), 0);
    let count = |runs: &[Vec<Task>]| runs.iter().flatten().map(Task::count).sum::<u64>();
    for seed in 0..seeds {
        let runs = survive(&simulations, seed);
        assert!(bytes(&simulations, &runs) == expected, "seed {seed} changed the results");
        with_repeats += u64::from(count(&runs) > 5 * REPLICATIONS);
        assert_eq!(count(&survive(&calls, seed)), 5 * REPLICATIONS, "seed {seed}");
    }
    assert!(with_repeats > 0, "no schedule had a race");
}

#[test]
fn kills_stops_late_files_and_skewed_clocks_change_no_byte_and_double_no_call() {
    survive_all(30);
}

#[test]
#[ignore = "writes ten thousand parts"]
fn a_thousand_troubled_schedules_give_the_same_bytes() {
    survive_all(1000);
}

#[test]
fn each_of_a_thousand_jobs_reads_a_sample_and_makes_under_one_operation_a_second() {
    let (sweep, mut noise) = (sweep("ports = '2..11'"), Noise::new(1));
    let (catalogue, seconds) = (Catalogue::of(&sweep), vec![36.0; 10]);
    let mut cluster = Cluster::new(&sweep, &catalogue, seconds.clone(), 60.0, Noise::new(2));
    let left = cluster.leftovers(10_000);
    let (round, jobs) = submit(&mut cluster, &catalogue, &seconds, &left, request(1000, 1));
    assert_eq!(jobs, 1000);
    for job in 1..=jobs {
        let loss = (noise.uniform() < 0.05).then(|| 3600.0 * noise.uniform()..f64::INFINITY);
        let (slowness, pauses) = (noise.factor(0.25), loss.into_iter().collect());
        cluster.start(round, job, 0, Fate { slowness, pauses, ..Fate::PLAIN });
    }
    while cluster.next_end().is_some() {}
    // The slowest of these nodes would take over two hours by itself.
    assert!(cluster.clock() < 1.25 * 3600.0, "it took {} s", cluster.clock());
    let parts = cluster.into_parts();
    let most = |of: fn(&super::simulated::Part) -> usize| parts.iter().map(of).max().unwrap();
    assert_eq!(most(|part| part.lists_seen.len()), 25);
    assert!(most(|part| part.parts_seen.len()) <= 75, "{}", most(|part| part.parts_seen.len()));
    let mean = parts.iter().map(|part| part.operations as f64).sum::<f64>() / 1000.0 / 3600.0;
    let busiest = most(|part| part.operations as usize) as f64 / 3600.0;
    assert!(mean < 0.5 && busiest < 1.0, "{mean} and {busiest} operations a second");
}

/// Jobs with these tasks, in which a replication of point 0 takes a second and of point 1 an hour.
fn two_points(jobs: &[&[(usize, u64, u64)]]) -> (Vec<Job>, HashMap<usize, Cost>) {
    let task =
        |&(point, first, end): &(usize, u64, u64)| Task::new(point, Unit::Replication, first..end);
    let job = |tasks: &&[_]| Job {
        predicted_seconds: 0.0,
        walltime_seconds: 0,
        memory_mib: None,
        tasks: tasks.iter().map(task).collect(),
    };
    let cost = |seconds| Cost { seconds, doubt: 1.0, ..Cost::default() };
    (jobs.iter().map(job).collect(), [(0, cost(1.0)), (1, cost(3600.0))].into())
}

/// What job 1 saves while the others wait in the queue.
fn saved_alone(
    (jobs, costs): (Vec<Job>, HashMap<usize, Cost>),
    grid: &str,
    allowed: f64,
) -> Vec<(usize, u64, u64)> {
    let sweep = sweep(&format!("ports = [2, 3]\n[grid]\n{grid}"));
    let catalogue = Catalogue::of(&sweep);
    let mut cluster = Cluster::new(&sweep, &catalogue, vec![1.0, 3600.0], 0.0, Noise::new(1));
    let round = cluster.submit(jobs, costs, request(2, 1));
    let run = cluster.start(round, 1, 0, Fate { allowed, ..Fate::PLAIN });
    cluster.next_end();
    assert!(cluster.clock() < allowed, "it began what it could not finish, or idled");
    cluster.saved_by(run).iter().map(|task| (task.point, task.first, task.end)).collect()
}

#[test]
fn work_is_taken_from_the_far_end_of_the_list_that_would_end_last() {
    let plan = || two_points(&[&[(0, 0, 2)], &[(0, 10, 12)], &[(0, 20, 25)]]);
    assert_eq!(saved_alone(plan(), "", 5.5), [(0, 0, 2), (0, 24, 25), (0, 23, 24), (0, 22, 23)]);
    assert_eq!(saved_alone(plan(), "share_work = false", 99.0), [(0, 0, 2)]);
}

#[test]
fn a_job_takes_only_what_fits_its_walltime_and_its_memory() {
    let plan = || two_points(&[&[(0, 0, 2)], &[(0, 10, 11), (1, 0, 1)]]);
    assert_eq!(saved_alone(plan(), "", 4000.0), [(0, 0, 2), (1, 0, 1), (0, 10, 11)]);
    assert_eq!(saved_alone(plan(), "", 3000.0), [(0, 0, 2), (0, 10, 11)]);
    let (jobs, mut costs) = plan();
    costs.get_mut(&1).unwrap().bytes = Some(8e9);
    assert_eq!(saved_alone((jobs, costs), "", 4000.0), [(0, 0, 2), (0, 10, 11)]);
}

#[test]
fn the_cut_into_pieces_never_changes() {
    let sweep = sweep("ports = [2, 3]");
    let plan = |nodes| -> Plan {
        let (jobs, costs) = two_points(&[&[(0, 0, 1000), (1, 0, 2), (0, 5000, 22_400)]]);
        let (request, system) = (request(1, nodes), System::default());
        let draft = Draft { jobs, costs, request, system, stage: None };
        draft.into_plan(&sweep, &Catalogue::of(&sweep), "".into(), 1)
    };
    // 25,600 s in 256 pieces of 100 s, but for the two replications that are longer.
    let pieces = cut(&plan(1), 1).remove(0);
    let firsts: Vec<_> = pieces.iter().map(|piece| piece.tasks[0].first).collect();
    let expected = (0..1000).step_by(100).chain([0, 1]).chain((5000..22_400).step_by(100));
    assert_eq!(firsts, expected.collect::<Vec<_>>());
    // In pieces of 50 s, the first half ends 4,600 s into the last task.
    let halves = cut(&plan(2), 1);
    assert_eq!((halves[0].len(), halves[1].len(), halves[1][0].tasks[0].first), (114, 256, 9600));
}
