//! Everything that the parts say: what is done, what it cost, and how each job went.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use xsweep_worker::reading::PartLines;
use xsweep_worker::sharing::Stretches;
use xsweep_worker::{Block, PartReader, Point, Record, Usage};

pub(crate) use super::attempt::Attempt;
use super::failed::Failed;
pub(crate) use super::holding::Holding;
use super::holding::Kept;
use super::index::{ALWAYS, Index, are_worth_indexing};
use super::places::{Places, key};
use super::pursued::Pursuits;
use super::versions::{Verdicts, Versions};
use crate::cost::Timing;
use crate::error::{Cause, Failure};
use crate::machine::{now, unix_seconds};
use crate::sweep::Sweep;

/// A part that has not been touched for so many seconds is unlikely to grow.
const ABANDONED: f64 = 3600.0;

#[derive(Debug)]
struct Part {
    path: PathBuf,
    offset: u64,
    damaged: u64,
    /// The one that its latest line belongs to.
    attempt: Option<usize>,
    /// Its lines so far, while an index of it is to be written.
    lines: Option<Vec<(u64, u64)>>,
}

/// Where a line is.
#[derive(Clone, Copy)]
struct Source {
    part: u32,
    offset: u64,
}

#[derive(Debug)]
pub(crate) struct Collected<'a> {
    /// In the order of the points given.
    pub(crate) holdings: Vec<Holding<'a>>,
    /// Of any seed. Those of points that are not wanted are left out if there are very many.
    pub(crate) timings: Vec<Timing>,
    pub(crate) attempts: Vec<Attempt>,
    /// Spent on the wanted points with the wanted seed.
    pub(crate) cpu_seconds: f64,
    /// Whether outdated results count as missing.
    pub(crate) is_recomputing: bool,
    pub(crate) pursuits: Pursuits<'a>,
    seed: u64,
    places: Places<'a>,
    versions: Versions,
    parts: Vec<Part>,
    part_numbers: HashMap<PathBuf, usize>,
    /// The attempt of each line read, so that a copied line counts once.
    seen: HashMap<u64, u32>,
    uses_indexes: bool,
}

impl<'a> Collected<'a> {
    pub(crate) fn for_sweep(sweep: &'a Sweep, parts: &Path) -> Self {
        let wanted = sweep.points().map(|(_, point)| point).zip(sweep.replications());
        let mut collected = Self::new(sweep.seed, wanted);
        (collected.places.is_whole_sweep, collected.versions) =
            (true, Versions::for_sweep(sweep, parts));
        let goals = sweep
            .tables
            .iter()
            .flat_map(|table| (0..table.points.len()).map(|point| table.goals.of(point)));
        collected
            .holdings
            .iter_mut()
            .zip(goals)
            .for_each(|(holding, goal)| holding.has_goal = goal.is_some());
        collected.pursuits = Pursuits::of(sweep);
        collected.forget_judgements();
        collected
    }

    /// Until [`Collected::pursue`], points with a goal then want nothing.
    fn forget_judgements(&mut self) {
        self.pursuits.begin_anew();
        for holding in self.holdings.iter_mut().filter(|holding| holding.has_goal) {
            (holding.replications, holding.note) = (0, None);
        }
    }

    pub(crate) fn new(seed: u64, wanted: impl Iterator<Item = (&'a Point, u64)>) -> Self {
        let mut holdings: Vec<_> =
            wanted.map(|(point, count)| Holding::new(point, count)).collect();
        holdings.shrink_to_fit();
        let (timings, attempts, versions, parts, part_numbers, seen) = Default::default();
        Self {
            places: Places::new(holdings.iter().map(|holding| holding.point).collect()),
            holdings,
            timings,
            attempts,
            cpu_seconds: 0.0,
            is_recomputing: false,
            pursuits: Pursuits::default(),
            seed,
            versions,
            parts,
            part_numbers,
            seen,
            uses_indexes: false,
        }
    }

    /// The places of the wanted points that a stored one stands for.
    pub(crate) fn places(&self, point: &Point) -> Vec<usize> {
        self.locate(point).places
    }

    fn locate(&self, point: &Point) -> Located {
        let key = key(&point.identity());
        let direct = Some(self.places.find(point, key)).filter(|places| !places.is_empty());
        let (is_alias, key) = (direct.is_none(), key.0);
        Located {
            places: direct.unwrap_or_else(|| self.places.find_by_alias(point)),
            is_alias,
            key,
        }
    }

    /// The points that are wanted so far: of a search, only its probes.
    pub(crate) fn wanted(&self) -> impl Iterator<Item = &Holding<'a>> + Clone {
        self.holdings.iter().filter(|holding| holding.replications > 0)
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.holdings.iter().all(|holding| holding.left() == 0)
    }

    /// Lines that were whole but failed their checksum.
    pub(crate) fn damaged(&self) -> u64 {
        self.parts.iter().map(|part| part.damaged).sum()
    }

    pub(super) fn part_path(&self, part: u32) -> &Path {
        &self.parts[part as usize].path
    }

    pub(super) fn verdicts(&self) -> Verdicts {
        self.versions.verdicts()
    }

    /// From now on, counts as missing what is outdated, unless it was made in round `since` or
    /// later. Nothing changes on disk.
    pub(crate) fn set_outdated_aside(&mut self, since: u32) -> Result<()> {
        let verdicts = self.verdicts();
        let is_new = |block: &Kept| {
            let run = self.parts[block.part as usize].attempt.map(|run| &self.attempts[run].origin);
            run.and_then(|run| run.job.as_ref()).is_some_and(|job| job.round >= since)
        };
        for holding in &mut self.holdings {
            holding.retain(|block| {
                verdicts.of(block.version).is_none() || (!block.is_earlier && is_new(block))
            });
        }
        self.is_recomputing = true;
        self.forget_judgements();
        self.pursue()
    }

    /// Reads what is new in those parts of `folder` that pass `filter`.
    pub(crate) fn refresh(&mut self, folder: &Path, filter: impl Fn(&Path) -> bool) -> Result<()> {
        let mut paths = PartReader::list(folder)?;
        paths.retain(|path| filter(path));
        // A large sweep that is run here and now will have large parts.
        self.uses_indexes = self.uses_indexes
            || (self.places.is_whole_sweep
                && (self.holdings.len() > 20_000
                    || (self.parts.is_empty() && are_worth_indexing(&paths)))
                && !self.places.has_aliases());
        paths.into_iter().try_for_each(|path| self.read_part(path).map(drop))
    }

    /// Reads what is new in one part, and tells whether it has ended.
    pub(crate) fn read_part(&mut self, path: PathBuf) -> Result<bool> {
        let (number, is_new) = match self.part_numbers.get(&path) {
            Some(&number) => (number, false),
            None => (self.parts.len(), true),
        };
        let has_ended = |this: &Self| {
            this.parts[number].attempt.is_some_and(|run| this.attempts[run].outcome.is_some())
        };
        if !is_new && has_ended(self) {
            return Ok(true);
        }
        let mut lines = PartLines::open(path.clone())?;
        if is_new {
            let index = self.uses_indexes.then(|| Index::load(&path)).flatten();
            let to_index = (self.uses_indexes && index.is_none()).then(Vec::new);
            self.parts.push(Part {
                path: path.clone(),
                offset: 0,
                damaged: 0,
                attempt: None,
                lines: to_index,
            });
            self.part_numbers.insert(path.clone(), number);
            index.map_or(Ok(()), |index| self.read_by_index(number, &index, &mut lines))?;
        }
        while let Some((end, line)) = lines.at(self.parts[number].offset)? {
            self.take_line(number, self.parts[number].offset, line);
            self.parts[number].offset = end;
        }
        let Some(run) = self.parts[number].attempt.map(|run| &mut self.attempts[run]) else {
            return Ok(false);
        };
        if let Ok(time) = path.metadata().and_then(|file| file.modified()) {
            (run.heard, run.part) = (unix_seconds(time), super::file_name(&path));
        }
        let (Attempt { cpu_seconds, saved, outcome, heard, .. }, part) =
            (&*run, &mut self.parts[number]);
        if let Some(lines) = part.lines.take_if(|_| outcome.is_some() || now() - heard > ABANDONED)
        {
            Index {
                length: part.offset,
                lines,
                cpu_seconds: *cpu_seconds,
                saved: *saved,
                outcome: *outcome,
            }
            .save(&path);
        }
        Ok(has_ended(self))
    }

    fn read_by_index(&mut self, number: usize, index: &Index, lines: &mut PartLines) -> Result<()> {
        for &(key, offset) in &index.lines {
            if key == ALWAYS || self.places.may_have(key) {
                self.take_line(number, offset, lines.at(offset)?.and_then(|(_, line)| line));
            }
        }
        let part = &mut self.parts[number];
        part.offset = index.length;
        if let Some(run) = part.attempt.map(|run| &mut self.attempts[run]) {
            (run.cpu_seconds, run.saved, run.lines) =
                (index.cpu_seconds, index.saved, index.lines.len() as u64);
            run.outcome = index.outcome.filter(|_| part.damaged == 0);
        }
        Ok(())
    }

    fn take_line(&mut self, number: usize, offset: u64, line: Option<(u64, Record)>) {
        let part = &mut self.parts[number];
        let Some((sum, record)) = line else {
            (part.damaged, part.lines) = (part.damaged + 1, None);
            return;
        };
        if let Some(&run) = self.seen.get(&sum) {
            (part.attempt, part.lines) = (Some(run as usize), None);
            return;
        }
        if part.attempt.is_none() || matches!(record, Record::Start(_)) {
            // An index tells of one attempt.
            part.lines = part.lines.take().filter(|_| part.attempt.is_none());
            part.attempt = Some(self.attempts.len());
            self.attempts.push(Attempt::default());
        }
        let run = part.attempt.unwrap_or_default();
        self.seen.insert(sum, run as u32);
        let key = self.take(run, Source { part: number as u32, offset }, record);
        self.attempts[run].lines += 1;
        self.parts[number].lines.iter_mut().for_each(|lines| lines.push((key, offset)));
    }

    /// Takes in a line of attempt `at`, and gives its key for an index.
    fn take(&mut self, at: usize, source: Source, record: Record) -> u64 {
        let Located { mut places, is_alias, key } = match &record {
            Record::Work { point, .. }
            | Record::Stretch { point, .. }
            | Record::Cut { point, .. }
            | Record::Failure { point, .. } => self.locate(point),
            _ => Located { places: Vec::new(), is_alias: false, key: ALWAYS },
        };
        let own = places.first().map(|place| self.holdings[*place].point);
        // The sweep's own copy of a point takes no memory.
        let shared =
            |point: Point| own.filter(|own| own.is_same_as(&point)).cloned().unwrap_or(point);
        match record {
            Record::Start(origin) => {
                (self.attempts[at].host, self.attempts[at].origin) =
                    (origin.process.host.as_str().into(), origin);
            }
            Record::Work { seed, point, count, usage, blocks } => {
                places.retain(|_| seed == self.seed);
                self.cpu_seconds += if places.is_empty() { 0.0 } else { usage.cpu.as_secs_f64() };
                for place in places.into_iter().filter(|_| !blocks.is_empty()) {
                    self.keep(place, &blocks, source, is_alias, self.attempts[at].origin.started);
                    self.attempts[at].advanced.insert(place);
                }
                self.attempts[at].saved |= count > 0 || !blocks.is_empty();
                self.time(at, shared(point), (count > 0).then_some(count as f64), usage);
            }
            Record::Stretch { seed, point, replication, stretch, usage, tally, .. } => {
                places.retain(|place| seed == self.seed && replication < self.holdings[*place].cap);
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
                self.time(at, shared(point), share, usage.unwrap_or_default());
            }
            Record::Took { job, seconds, after, .. } => {
                *self.attempts[at].took.entry(job).or_default() += seconds;
                self.attempts[at].took_after.get_or_insert(after);
            }
            Record::UnderWay { seconds, .. } => self.attempts[at].under_way = seconds,
            Record::Cut { point, fraction, usage } => {
                for place in places {
                    self.cpu_seconds += usage.cpu.as_secs_f64();
                    self.attempts[at].cuts.insert(place, usage.wall.as_secs_f64());
                    let longest = &mut self.holdings[place].longest_cut;
                    *longest = longest.max(usage.wall.as_secs_f64());
                }
                let attempt = &mut self.attempts[at];
                attempt.cpu_seconds += usage.cpu.as_secs_f64();
                self.timings.push(attempt.timing(point, fraction.min(0.999), usage));
            }
            Record::Failure { replication, message, usage, .. } => {
                for place in places {
                    self.cpu_seconds += usage.cpu.as_secs_f64();
                    let cause = Cause::memory_if(usage.ran_out_of_memory);
                    let failure = Failure { cause, message: message.clone() };
                    self.attempts[at].failed.push(Failed { place, replication, failure });
                }
                self.attempts[at].cpu_seconds += usage.cpu.as_secs_f64();
            }
            Record::End { outcome, lines, wall_seconds } => {
                let attempt = &mut self.attempts[at];
                attempt.outcome = Some(outcome).filter(|_| lines == attempt.lines);
                (attempt.wall_seconds, attempt.timing_places) = (wall_seconds, HashMap::new());
            }
            _ => {}
        }
        key
    }

    fn keep(
        &mut self,
        place: usize,
        blocks: &[Block],
        Source { part, offset }: Source,
        is_alias: bool,
        started: f64,
    ) {
        let (holding, mut last) = (&mut self.holdings[place], None);
        for block in blocks.iter().filter(|block| block.is_aligned()) {
            let (range, made) = (block.replications(), block.made());
            let known = last.filter(|(same, _)| *same == made).map(|(_, version)| version);
            let version = known
                .unwrap_or_else(|| self.versions.number(holding.point, made, is_alias, started));
            last = Some((made, version));
            let is_earlier = self.versions.is_earlier(version);
            // A job cannot add to what an earlier rule made.
            let is_aside = is_earlier
                && (self.is_recomputing || holding.has_goal || !self.places.is_whole_sweep);
            if holding.can_use(&range) && !is_aside {
                let power = (range.end - range.start).ilog2() as u8;
                holding.keep(Kept { first: range.start, offset, part, version, power, is_earlier });
            }
        }
    }

    /// A job's timings of one point are summed; a calibration's stay apart, to show their spread.
    fn time(&mut self, attempt: usize, point: Point, replications: Option<f64>, usage: Usage) {
        let attempt = &mut self.attempts[attempt];
        attempt.cpu_seconds += usage.cpu.as_secs_f64();
        let Some(replications) = replications else { return };
        if attempt.origin.job.is_some() {
            let place = *attempt
                .timing_places
                .entry(key(&point.series("")).0)
                .or_insert(self.timings.len());
            if let Some(timing) = self.timings.get_mut(place) {
                timing.replications += replications;
                timing.usage += usage;
                return;
            }
        }
        self.timings.push(attempt.timing(point, replications, usage));
    }
}

/// The wanted points that a stored one stands for.
struct Located {
    places: Vec<usize>,
    /// Whether it is known by other hashes of its input files.
    is_alias: bool,
    key: u64,
}
