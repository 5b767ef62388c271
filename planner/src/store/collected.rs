//! Everything that the parts say: what is done, what it cost, and how each job went.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::Result;
use xsweep_worker::sharing::Stretches;
use xsweep_worker::{Coverage, Origin, Outcome, PartReader, Point, Record, Usage};

use crate::cost::Timing;
use crate::error::{Cause, Failure};
use crate::machine::unix_seconds;
use crate::sweep::Sweep;

/// One run of one job, or one calibration.
#[derive(Debug, Default)]
pub(crate) struct Attempt {
    pub(crate) origin: Origin,
    /// The name of its file.
    pub(crate) part: String,
    /// Its last sign of life, in seconds since 1970.
    pub(crate) heard: f64,
    /// How it ended, once its last line and all before it have been read.
    pub(crate) outcome: Option<Outcome>,
    pub(crate) cpu_seconds: f64,
    pub(crate) wall_seconds: f64,
    /// The points of which it finished a replication.
    pub(crate) advanced: HashSet<usize>,
    /// The points of which a replication failed, with the last failure.
    pub(crate) failures: BTreeMap<usize, Failure>,
    /// The points of which a replication was cut short, and after how many seconds.
    pub(crate) cuts: BTreeMap<usize, f64>,
    /// Whether it finished any replication, or a stretch of one.
    pub(crate) saved: bool,
    /// The predicted seconds of the work that it took from each other job.
    pub(crate) took: BTreeMap<u32, f64>,
    /// The seconds of its run after which it first did so.
    pub(crate) took_after: Option<f64>,
    /// The predicted seconds that its running replications have got through.
    pub(crate) under_way: f64,
    lines: u64,
    timing_places: HashMap<String, usize>,
}

impl Attempt {
    fn timing(&self, point: Point, replications: f64, usage: Usage) -> Timing {
        let job = self.origin.job.as_ref().map(|job| (job.round, job.number));
        Timing { point, host: self.origin.process.host.clone(), job, replications, usage }
    }
}

/// What is known of one wanted point.
#[derive(Debug)]
pub(crate) struct Holding<'a> {
    pub(crate) point: &'a Point,
    pub(crate) replications: u64,
    pub(crate) coverage: Coverage,
    /// The longest that one of its replications has run without finishing.
    pub(crate) longest_cut: f64,
    /// By replication, for those that jobs have shared.
    pub(crate) stretches: BTreeMap<u64, Stretches>,
    /// How many stretches each of those has.
    stretch_count: u64,
}

impl Holding<'_> {
    pub(crate) fn lacks(&self, replication: u64) -> bool {
        !self.coverage.missing(replication..replication + 1).is_empty()
    }

    pub(crate) fn missing_stretches(
        &self,
        replication: u64,
        wanted: Range<u64>,
    ) -> Vec<Range<u64>> {
        match self.stretches.get(&replication) {
            _ if !self.lacks(replication) => Vec::new(),
            Some(held) => held.missing(wanted),
            None => vec![wanted],
        }
    }

    /// The unfinished replications that have stretches, with the share of those that is saved.
    fn divided(&self) -> impl Iterator<Item = (u64, &Stretches, f64)> {
        self.stretches.iter().filter(|(one, _)| self.lacks(**one)).map(|(&one, held)| {
            let missing = held.missing(0..self.stretch_count).into_iter().flatten().count();
            (one, held, 1.0 - missing as f64 / self.stretch_count as f64)
        })
    }

    pub(crate) fn ready_to_join(&self) -> impl Iterator<Item = (u64, &Stretches)> {
        self.divided().filter(|(.., share)| *share == 1.0).map(|(one, held, _)| (one, held))
    }

    /// Its finished replications, and the shares of divided ones.
    pub(crate) fn done(&self) -> f64 {
        self.coverage.count() as f64 + self.divided().map(|(.., share)| share).sum::<f64>()
    }

    pub(crate) fn missing(&self) -> Vec<Range<u64>> {
        self.coverage.missing(0..self.replications)
    }

    pub(crate) fn left(&self) -> u64 {
        self.replications - self.coverage.count()
    }
}

#[derive(Debug)]
pub(crate) struct Collected<'a> {
    /// In the order of the points given.
    pub(crate) holdings: Vec<Holding<'a>>,
    /// Of any seed and any point, wanted or not.
    pub(crate) timings: Vec<Timing>,
    pub(crate) attempts: Vec<Attempt>,
    /// Spent on the wanted points with the wanted seed.
    pub(crate) cpu_seconds: f64,
    seed: u64,
    /// A plan may hold only one of the engines that its sweep compares.
    is_whole_sweep: bool,
    by_identity: HashMap<String, Vec<usize>>,
    /// Each part, and the attempt that its lines belong to.
    readers: HashMap<PathBuf, (PartReader, Option<usize>)>,
    /// The attempt of each line read, so that a copied line counts once.
    seen: HashMap<u64, usize>,
}

impl<'a> Collected<'a> {
    pub(crate) fn for_sweep(sweep: &'a Sweep) -> Self {
        let wanted = sweep.points().map(|(table, point)| (point, table.replications));
        Self { is_whole_sweep: true, ..Self::new(sweep.seed, wanted) }
    }

    pub(crate) fn new(seed: u64, wanted: impl Iterator<Item = (&'a Point, u64)>) -> Self {
        let (mut holdings, mut by_identity) = (Vec::new(), HashMap::<_, Vec<_>>::new());
        for (point, replications) in wanted {
            by_identity.entry(point.identity()).or_default().push(holdings.len());
            holdings.push(Holding {
                point,
                replications,
                coverage: Coverage::default(),
                longest_cut: 0.0,
                stretches: BTreeMap::new(),
                stretch_count: 0,
            });
        }
        let (readers, seen) = Default::default();
        Self {
            holdings,
            timings: Vec::new(),
            attempts: Vec::new(),
            cpu_seconds: 0.0,
            seed,
            is_whole_sweep: false,
            by_identity,
            readers,
            seen,
        }
    }

    /// The places of the wanted points that a stored one stands for. Results serve any `engine`,
    /// unless the sweep lists several to compare them.
    pub(crate) fn places(&self, point: &Point) -> Vec<usize> {
        let mut places = self.by_identity.get(&point.identity()).cloned().unwrap_or_default();
        if places.len() > 1 || !self.is_whole_sweep {
            let exact = point.series("");
            places.retain(|place| self.holdings[*place].point.series("") == exact);
        }
        places
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.holdings.iter().all(|holding| holding.left() == 0)
    }

    /// Lines that were whole but failed their checksum.
    pub(crate) fn damaged(&self) -> u64 {
        self.readers.values().map(|(reader, _)| reader.damaged()).sum()
    }

    /// Reads what is new in those parts of `folder` that pass `filter`.
    pub(crate) fn refresh(&mut self, folder: &Path, filter: impl Fn(&Path) -> bool) -> Result<()> {
        let mut paths = PartReader::list(folder)?.into_iter().filter(|path| filter(path));
        paths.try_for_each(|path| self.read_part(path).map(drop))
    }

    /// Reads what is new in one part, and tells whether it has ended.
    pub(crate) fn read_part(&mut self, path: PathBuf) -> Result<bool> {
        let known = self.readers.remove(&path);
        let is_new = known.is_none();
        let (mut reader, mut attempt) = known.unwrap_or((PartReader::new(path.clone()), None));
        let has_ended = |this: &Self, attempt: Option<usize>| {
            attempt.is_some_and(|attempt| this.attempts[attempt].outcome.is_some())
        };
        if is_new || !has_ended(self, attempt) {
            reader.read(|sum, record| attempt = Some(self.take(attempt, sum, record)))?;
            if let (Some(attempt), Ok(time)) =
                (attempt, path.metadata().and_then(|file| file.modified()))
            {
                let attempt = &mut self.attempts[attempt];
                (attempt.heard, attempt.part) = (unix_seconds(time), super::file_name(&path));
            }
        }
        self.readers.insert(path, (reader, attempt));
        Ok(has_ended(self, attempt))
    }

    /// Takes in a line that follows lines of attempt `current`, and gives its own attempt.
    fn take(&mut self, current: Option<usize>, sum: u64, record: Record) -> usize {
        if let Some(&attempt) = self.seen.get(&sum) {
            return attempt;
        }
        let at = current.filter(|_| !matches!(record, Record::Start(_))).unwrap_or_else(|| {
            self.attempts.push(Attempt::default());
            self.attempts.len() - 1
        });
        self.seen.insert(sum, at);
        match record {
            Record::Start(origin) => self.attempts[at].origin = origin,
            Record::Work { seed, point, count, usage, blocks } => {
                let places = if seed == self.seed { self.places(&point) } else { Vec::new() };
                self.cpu_seconds += if places.is_empty() { 0.0 } else { usage.cpu.as_secs_f64() };
                for place in places.into_iter().filter(|_| !blocks.is_empty()) {
                    let holding = &mut self.holdings[place];
                    let wanted = blocks
                        .iter()
                        .filter(|block| block.replications().end <= holding.replications);
                    wanted.for_each(|block| holding.coverage.insert(block.clone()));
                    self.attempts[at].advanced.insert(place);
                }
                self.attempts[at].saved |= count > 0 || !blocks.is_empty();
                self.time(at, point, (count > 0).then_some(count as f64), usage);
            }
            Record::Stretch { seed, point, replication, stretch, usage, tally, .. } => {
                let mut places = if seed == self.seed { self.places(&point) } else { Vec::new() };
                places.retain(|place| replication < self.holdings[*place].replications);
                let known = places.first().map(|place| self.holdings[*place].stretch_count);
                let count = known.filter(|count| *count > 0).or_else(|| Stretches::of(&point));
                let cpu = usage.filter(|_| !places.is_empty()).unwrap_or_default().cpu;
                self.cpu_seconds += cpu.as_secs_f64();
                for place in places {
                    let holding = &mut self.holdings[place];
                    holding
                        .stretches
                        .entry(replication)
                        .or_default()
                        .insert(stretch, tally.clone());
                    holding.stretch_count = count.unwrap_or(1);
                    self.attempts[at].advanced.insert(place);
                }
                self.attempts[at].saved = true;
                let share = usage.and(count).map(|count| 1.0 / count as f64);
                self.time(at, point, share, usage.unwrap_or_default());
            }
            Record::Took { job, seconds, after, .. } => {
                *self.attempts[at].took.entry(job).or_default() += seconds;
                self.attempts[at].took_after.get_or_insert(after);
            }
            Record::UnderWay { seconds, .. } => self.attempts[at].under_way = seconds,
            Record::Cut { point, fraction, usage } => {
                for place in self.places(&point) {
                    self.cpu_seconds += usage.cpu.as_secs_f64();
                    self.attempts[at].cuts.insert(place, usage.wall.as_secs_f64());
                    let longest = &mut self.holdings[place].longest_cut;
                    *longest = longest.max(usage.wall.as_secs_f64());
                }
                let attempt = &mut self.attempts[at];
                attempt.cpu_seconds += usage.cpu.as_secs_f64();
                self.timings.push(attempt.timing(point, fraction.min(0.999), usage));
            }
            Record::Failure { point, replication, message, usage } => {
                for place in self.places(&point) {
                    self.cpu_seconds += usage.cpu.as_secs_f64();
                    let failure = Failure {
                        cause: Cause::memory_if(usage.ran_out_of_memory),
                        message: format!("replication {replication}: {message}"),
                    };
                    self.attempts[at].failures.insert(place, failure);
                }
                self.attempts[at].cpu_seconds += usage.cpu.as_secs_f64();
            }
            Record::End { outcome, lines, wall_seconds } => {
                let attempt = &mut self.attempts[at];
                attempt.outcome = Some(outcome).filter(|_| lines == attempt.lines);
                attempt.wall_seconds = wall_seconds;
            }
            _ => {}
        }
        self.attempts[at].lines += 1;
        at
    }

    /// A job's timings of one point are summed; a calibration's stay apart, to show their spread.
    fn time(&mut self, attempt: usize, point: Point, replications: Option<f64>, usage: Usage) {
        let attempt = &mut self.attempts[attempt];
        attempt.cpu_seconds += usage.cpu.as_secs_f64();
        let Some(replications) = replications else { return };
        if attempt.origin.job.is_some() {
            let place =
                *attempt.timing_places.entry(point.series("")).or_insert(self.timings.len());
            if let Some(timing) = self.timings.get_mut(place) {
                timing.replications += replications;
                timing.usage += usage;
                return;
            }
        }
        self.timings.push(attempt.timing(point, replications, usage));
    }
}
