//! One sample path as stretches of slices, which jobs run apart, each from an empty buffer.
//!
//! Joining them replays each stretch from its true start until the two queues meet. A stretch
//! keeps marks along its way, so that little more is replayed to find where batches end.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::arrivals::Tours;
use super::counts::{Cells, Counts};
use super::engines::{Round, Server, replay};
use super::queue::Queue;
use super::replication::{Experiment, Ledger};
use super::time::Ticks;
use super::watch::Watch;
use super::{AtmMux, PATH_STREAM};
use crate::cpu::Cpu;
use crate::model::{Context, Divisible, RunError, Stretches, Tally};

/// Storing a stretch and repairing its start cost about a tenth of a slice.
const SLICES_A_STRETCH: u64 = 16;
/// Enough to share evenly among many jobs, and few enough to store. A short path has one a slice.
const STRETCHES: Range<u64> = 256..4096;
const MOST_MARKS: u64 = 64;

/// How a path is cut.
#[derive(Clone, Copy, Debug)]
struct Layout {
    stretches: u64,
    marks: u64,
    slices_a_mark: u64,
}

impl Layout {
    fn of(experiment: &Experiment) -> Option<Self> {
        let usual = experiment.arrivals().mean_tour_cells()?;
        let slices = (experiment.length() as f64 / usual) as u64;
        let wanted = (slices / SLICES_A_STRETCH).clamp(STRETCHES.start, STRETCHES.end);
        let each = (slices / wanted).max(1);
        let slices_a_mark = each.div_ceil(MOST_MARKS);
        let marks = each / slices_a_mark;
        let stretches = slices / (marks * slices_a_mark);
        (stretches > 1).then_some(Self { stretches, marks, slices_a_mark })
    }

    fn slices(self, stretch: u64) -> Range<u64> {
        let each = self.marks * self.slices_a_mark;
        stretch * each..(stretch + 1) * each
    }
}

/// What came of serving some slices from a backlog that may be wrong.
#[derive(Serialize, Deserialize)]
struct Stretch {
    slices: Range<u64>,
    slices_a_mark: u64,
    start: Ticks,
    counts: Counts,
    marks: Vec<Mark>,
}

/// Cells arrived, cells lost and ticks waited since the last mark, and the backlog at this one.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Mark(u64, u64, u128, Ticks);

impl Mark {
    fn new(cells: Cells, backlog: Ticks) -> Self {
        Self(cells.arrived, cells.lost, cells.waited, backlog)
    }

    fn cells(self) -> Cells {
        Cells { arrived: self.0, lost: self.1, waited: self.2 }
    }

    fn backlog(self) -> Ticks {
        self.3
    }
}

impl Stretch {
    fn slices_of(&self, mark: usize) -> Range<u64> {
        let first = self.slices.start + mark as u64 * self.slices_a_mark;
        first..first + self.slices_a_mark
    }
}

/// One replication's path.
struct Path<'a> {
    experiment: &'a Experiment,
    layout: Layout,
    tours: &'a Tours<'a>,
    cx: &'a Context<'a>,
}

impl Path<'_> {
    fn round(&self, limit: u64, fraction: f64) -> Result<Round<'_>, RunError> {
        let watch = Watch::new(self.cx, fraction, 0.0)?;
        Ok(Round { buffer: self.experiment.buffer, limit, watch, cpu: Cpu::new(self.cx.simd()) })
    }

    fn run(&self, index: u64, start: Ticks) -> Result<Stretch, RunError> {
        let Layout { marks, slices_a_mark, .. } = self.layout;
        let (slices, counts) = (self.layout.slices(index), Counts::new(1));
        let mut stretch = Stretch { slices, slices_a_mark, start, counts, marks: Vec::new() };
        let (mut server, mut backlog) = (Server::new(self.experiment.engine, 1), start);
        // One slice of slow sources can be longer than the whole run. The join passes that over.
        let mut room = self.experiment.length();
        for mark in 0..marks as usize {
            let mut cells = Cells::default();
            for slice in stretch.slices_of(mark).map(|index| self.tours.slice(index)) {
                let round = self.round(room, mark as f64 / marks as f64)?;
                for queue in server.serve(round, &[slice], backlog)? {
                    cells.add(&queue.counts.all());
                    stretch.counts.add(&queue.counts);
                    room -= queue.counts.all().arrived;
                    backlog = queue.backlog;
                }
            }
            stretch.marks.push(Mark::new(cells, backlog));
        }
        stretch.counts.waits.trim();
        Ok(stretch)
    }

    /// Changes the backlog at the start, and tells whether the queues met before the first mark.
    fn repair(&self, stretch: &mut Stretch, start: Ticks, done: f64) -> Result<bool, RunError> {
        let (mut guess, mut truth) = (std::mem::replace(&mut stretch.start, start), start);
        let (round, mut has_met) = (self.round(u64::MAX, done)?, true);
        for at in 0..stretch.marks.len() {
            if guess == truth {
                break;
            }
            let [mut wrong, mut right] = [guess, truth].map(|at| Queue::new(round.buffer, at));
            for index in stretch.slices_of(at) {
                replay(round, &self.tours.slice(index), &mut wrong, &mut right)?;
            }
            let (mut cells, end) = (stretch.marks[at].cells(), stretch.marks[at].backlog());
            cells.add(&right.counts.all());
            cells.remove(&wrong.counts.all());
            stretch.counts.add(&right.counts);
            stretch.counts.remove(&wrong.counts);
            guess = end;
            truth = if wrong.backlog == right.backlog { end } else { right.backlog };
            stretch.marks[at] = Mark::new(cells, truth);
            has_met &= guess == truth;
        }
        Ok(has_met)
    }

    /// Enters a stretch with a true start, in which neither the warm-up nor the run ends.
    fn enter(&self, stretch: &Stretch, ledger: &mut Ledger<'_>) -> Result<(), RunError> {
        let round = self.round(u64::MAX, ledger.fraction())?;
        ledger.count_ahead(&stretch.counts);
        for (at, mark) in stretch.marks.iter().enumerate() {
            let slices = stretch.slices_of(at);
            if stretch.slices_a_mark == 1 || !ledger.would_end_a_batch(mark.cells().arrived) {
                ledger.pass(mark.cells(), stretch.slices_a_mark, mark.backlog());
                continue;
            }
            for index in slices {
                let queue = round.serve(&self.tours.slice(index), ledger.backlog())?;
                ledger.pass(queue.counts.all(), 1, queue.backlog);
            }
        }
        Ok(())
    }

    fn serve_in_turn(&self, slices: Range<u64>, ledger: &mut Ledger<'_>) -> Result<(), RunError> {
        for slice in slices.map(|index| self.tours.slice(index)) {
            if ledger.is_done() {
                break;
            }
            let round = self.round(ledger.cells_left(), ledger.fraction())?;
            ledger.record(round, &slice, round.serve(&slice, ledger.backlog())?)?;
        }
        Ok(())
    }

    fn join(&self, held: &Stretches, keep: &mut dyn FnMut(u64, Tally)) -> Result<Tally, RunError> {
        let (mut ledger, mut index) = (Ledger::new(self.experiment), 0);
        while !ledger.is_done() {
            let (slices, start) = (self.layout.slices(index), ledger.backlog());
            let runs = held.runs(index).iter().filter_map(|run| run.load::<Stretch>().ok());
            let mut best =
                runs.filter(|run| run.slices == slices).min_by_key(|run| run.start != start);
            let is_new =
                best.is_none() && ledger.slices_left() as u64 / 2 > slices.end - slices.start;
            if is_new {
                best = Some(self.run(index, start)?);
            }
            match best.filter(|run| ledger.has_no_end_within(run.counts.all().arrived)) {
                Some(mut stretch) => {
                    if !self.repair(&mut stretch, start, ledger.fraction())? || is_new {
                        keep(index, Tally::store(&stretch)?);
                    }
                    self.enter(&stretch, &mut ledger)?;
                }
                None => self.serve_in_turn(slices, &mut ledger)?,
            }
            index += 1;
        }
        Tally::store(&ledger.close())
    }
}

impl AtmMux {
    /// A run to a precision has no length to divide, and the rare estimator no path.
    pub(super) fn is_divisible(&self) -> bool {
        self.rare.is_none()
            && self.experiment.precision.is_none()
            && Layout::of(&self.experiment).is_some()
    }

    fn on_path<T>(
        &self,
        replication: u64,
        cx: &Context<'_>,
        work: impl FnOnce(&Path<'_>) -> Result<T, RunError>,
    ) -> Result<T, RunError> {
        let (experiment, arrivals) = (&self.experiment, self.experiment.arrivals());
        let tours = arrivals.tours(cx.seed(replication).child(PATH_STREAM), cx.simd());
        let (tours, layout) = (tours.zip(Layout::of(experiment)))
            .ok_or_else(|| RunError::Failed("these sources have no stretches".into()))?;
        work(&Path { experiment, layout, tours: &tours, cx })
    }
}

impl Divisible for AtmMux {
    fn count(&self) -> u64 {
        Layout::of(&self.experiment).map_or(0, |layout| layout.stretches)
    }

    fn run(&self, replication: u64, stretch: u64, cx: &Context<'_>) -> Result<Tally, RunError> {
        self.on_path(replication, cx, |path| Tally::store(&path.run(stretch, 0)?))
    }

    fn join(
        &self,
        replication: u64,
        held: &Stretches,
        keep: &mut dyn FnMut(u64, Tally),
        cx: &Context<'_>,
    ) -> Result<Tally, RunError> {
        self.on_path(replication, cx, |path| path.join(held, keep))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Simulation;
    use crate::{Point, Settings, simulate};

    /// Only a path of over 1e11 cells has such a layout of its own accord.
    #[test]
    fn marks_several_slices_apart_give_the_same_batches() {
        for (buffer, gap, warmup) in [(100, 2.5, 0), (5000, 2.2, 300_000), (20_000, 1.5, 0)] {
            let keys = format!(
                "sources=6 on=100 off=200 gap={gap} buffer={buffer} warmup={warmup} cells=3e6"
            );
            let (point, settings) = (Point::parse("atm_mux", &keys).unwrap(), Settings::new(1, 1));
            let cx = Context::new(&point.identity(), &settings, 1);
            let joined = AtmMux::new(&point.params()).unwrap().on_path(0, &cx, |path| {
                let layout = Layout { stretches: 7, marks: 3, slices_a_mark: 3 };
                let path = Path { layout, ..*path };
                let mut held = Stretches::default();
                for index in 0..layout.stretches {
                    held.insert(index, Tally::store(&path.run(index, 0)?)?);
                }
                path.join(&held, &mut |_, _| {})
            });
            assert_eq!(joined.unwrap(), simulate(&point, 1, &settings).unwrap(), "{keys}");
        }
    }
}
