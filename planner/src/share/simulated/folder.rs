//! A shared folder in memory, in which the files of other nodes appear late.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use anyhow::Result;
use xsweep_worker::Outcome;

use crate::plan::Task;
use crate::plan::schedule::without;
use crate::share::{Board, Claim, List, Outlook, Pulse, Slot, Worker};
use crate::testing::Noise;

pub(super) struct Folder {
    /// The true time, which no worker sees.
    pub(super) clock: f64,
    pub(super) parts: Vec<Part>,
    /// By round and job.
    pub(super) queued: HashSet<(usize, u32)>,
    /// By round, with when each appears.
    claims: BTreeMap<(usize, Slot), (Claim, f64)>,
    most_lag: f64,
    noise: Noise,
}

/// What one run wrote and when, and what it asked of the file server.
#[derive(Debug, Default)]
pub(crate) struct Part {
    pub(super) marks: Vec<(f64, u64)>,
    pub(super) saved: Vec<(f64, Task)>,
    pub(super) end: Option<(f64, Outcome)>,
    /// Two for each file or folder that it opened: a lookup, and the opening.
    pub(crate) operations: u64,
    pub(crate) lists_seen: HashSet<List>,
    pub(crate) parts_seen: HashSet<usize>,
}

impl Folder {
    pub(super) fn new(most_lag: f64, noise: Noise) -> Self {
        let (parts, queued, claims) = Default::default();
        Self { clock: 0.0, parts, queued, claims, most_lag, noise }
    }

    fn lag(&mut self) -> f64 {
        self.most_lag * self.noise.uniform()
    }
}

/// One round as a run sees it, or else the driver.
pub(super) struct View {
    folder: Rc<RefCell<Folder>>,
    round: usize,
    run: Option<usize>,
    /// The time up to which each part has appeared, and how many of its tasks have been read.
    seen: HashMap<usize, (f64, usize)>,
    saved: Vec<Task>,
}

impl View {
    pub(super) fn new(folder: &Rc<RefCell<Folder>>, round: usize, run: Option<usize>) -> Self {
        Self { folder: folder.clone(), round, run, seen: HashMap::new(), saved: Vec::new() }
    }

    fn count(&self, note: impl FnOnce(&mut Part)) {
        if let Some(run) = self.run {
            let part = &mut self.folder.borrow_mut().parts[run];
            part.operations += 2;
            note(part);
        }
    }

    /// A worker's part, and the time up to which it can be seen.
    fn open(&mut self, worker: &Worker) -> (usize, f64) {
        let part = worker.part.parse().unwrap();
        self.count(|own| _ = own.parts_seen.insert(part));
        let (folder, seen) = (&mut *self.folder.borrow_mut(), self.seen.entry(part).or_default());
        seen.0 = seen.0.max(folder.clock - folder.lag());
        (part, seen.0)
    }
}

impl Board for View {
    fn claim(&mut self, slot: Slot, claim: &Claim) -> Result<bool> {
        self.count(|_| {});
        let folder = &mut *self.folder.borrow_mut();
        let (is_new, appears) =
            (!folder.claims.contains_key(&(self.round, slot)), folder.clock + folder.lag());
        folder.claims.entry((self.round, slot)).or_insert_with(|| (claim.clone(), appears));
        Ok(is_new)
    }

    fn slots(&mut self, list: List) -> Vec<Slot> {
        self.count(|own| _ = own.lists_seen.insert(list));
        let (folder, at) =
            (self.folder.borrow(), |piece| (self.round, Slot { list, piece, turn: 0 }));
        let claims = folder.claims.range(at(0)..at(usize::MAX));
        claims.filter(|(_, claim)| claim.1 <= folder.clock).map(|(key, _)| key.1).collect()
    }

    fn read(&mut self, slot: Slot) -> Option<Claim> {
        self.count(|_| {});
        let folder = self.folder.borrow();
        let (claim, appears) = folder.claims.get(&(self.round, slot))?;
        (*appears <= folder.clock).then(|| claim.clone())
    }
}

impl Outlook for View {
    fn is_queued(&mut self, job: u32) -> bool {
        // The ledger's listing, and a submission.
        (0..2).for_each(|_| self.count(|_| {}));
        self.folder.borrow().queued.contains(&(self.round, job))
    }

    fn pulse(&mut self, worker: &Worker) -> Pulse {
        // Once for its time, and once for its last line.
        self.count(|_| {});
        let (part, until) = self.open(worker);
        let Part { marks, end, .. } = &self.folder.borrow().parts[part];
        let mark = marks[..marks.partition_point(|mark| mark.0 <= until)].last();
        let outcome = end.filter(|end| end.0 <= until).map(|end| end.1);
        Pulse { mark: mark.map_or(0, |mark| mark.1), outcome, is_alive: None }
    }

    fn unsaved(&mut self, workers: &[Worker], tasks: &[Task]) -> Vec<Task> {
        for worker in workers {
            let (part, until) = self.open(worker);
            let (folder, read) = (self.folder.borrow(), &mut self.seen.get_mut(&part).unwrap().1);
            let news = folder.parts[part].saved[*read..].iter().take_while(|one| one.0 <= until);
            let before = self.saved.len();
            self.saved.extend(news.map(|one| one.1));
            *read += self.saved.len() - before;
        }
        let rest = |task: &Task| {
            let (Task { point, unit, .. }, saved) = (*task, self.saved.iter());
            let mut saved: Vec<_> =
                saved.filter(|one| one.point == point).map(Task::range).collect();
            let rest = without(std::iter::once(task.range()).collect(), &mut saved);
            rest.into_iter().map(move |range| Task::new(point, unit, range))
        };
        tasks.iter().flat_map(rest).collect()
    }
}
