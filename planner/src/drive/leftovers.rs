//! What nobody has done or is doing.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use anyhow::Result;
use xsweep_worker::sharing::Stretches;

use super::board::Claims;
use super::state::State;
use super::{Round, Standing, Workspace};
use crate::machine::now;
use crate::plan::schedule::{Left, without};
use crate::plan::{Task, Unit};
use crate::share::{self, Slot, Worker};
use crate::store::collected::{Attempt, Collected};

/// No two clocks of a site are taken to be further apart than this.
const MOST_SKEW: f64 = 3600.0;

/// The work that is in good hands, by the place of its point in the sweep.
#[derive(Debug, Default)]
struct Held(HashMap<usize, HashMap<Unit, Vec<Range<u64>>>>);

impl Held {
    fn by_working_jobs(workspace: &Workspace<'_>) -> Self {
        let mut held = Self::default();
        for round in workspace.rounds.iter().filter(|round| round.plan.seed == workspace.sweep.seed)
        {
            let working = round.jobs().filter(|(_, standing)| standing.is_at_work());
            held.add(&workspace.collected, round, working.flat_map(|(job, _)| &job.tasks));
        }
        held
    }

    fn add<'t>(
        &mut self,
        collected: &Collected<'_>,
        round: &Round,
        tasks: impl IntoIterator<Item = &'t Task>,
    ) {
        let mut places = HashMap::new();
        for task in tasks {
            let find = || collected.places(&round.plan.points[task.point]);
            for &place in &*places.entry(task.point).or_insert_with(find) {
                self.0.entry(place).or_default().entry(task.unit).or_default().push(task.range());
            }
        }
    }

    fn rest(mut self, workspace: &Workspace<'_>) -> Vec<Left> {
        let mut all = Vec::new();
        for &point in workspace.catalogue.series.iter().flat_map(|series| &series.points) {
            let holding = &workspace.collected.holdings[point];
            let mut held = self.0.remove(&point).unwrap_or_default();
            // A replication that was begun in stretches goes on in them.
            let mut divided: BTreeSet<_> = holding.stretches.keys().copied().collect();
            divided.extend(held.keys().filter_map(|unit| unit.replication()));
            let mut free =
                |unit, ranges| without(ranges, &mut held.remove(&unit).unwrap_or_default());
            let whole = free(Unit::Replication, holding.missing());
            divided.retain(|one| whole.iter().any(|range| range.contains(one)));
            let mut apart: Vec<_> = divided.iter().map(|&one| one..one + 1).collect();
            let mut left = vec![(Unit::Replication, holding.pieces(without(whole, &mut apart)))];
            for one in divided {
                let stretches = Stretches::of(holding.point).unwrap_or(0);
                let missing = holding.missing_stretches(one, 0..stretches);
                left.push(match missing.is_empty() {
                    true => {
                        (Unit::Join(one), free(Unit::Join(one), std::iter::once(0..1).collect()))
                    }
                    false => (Unit::Stretch(one), free(Unit::Stretch(one), missing)),
                });
            }
            let longest_cut = holding.longest_cut;
            let left = left.into_iter().filter(|(_, ranges)| !ranges.is_empty());
            all.extend(left.map(|(unit, ranges)| Left { point, unit, ranges, longest_cut }));
        }
        all
    }
}

/// What is in no working job's list, in order of series and size. Needs a recent survey.
pub(crate) fn unclaimed(workspace: &Workspace<'_>) -> Vec<Left> {
    Held::by_working_jobs(workspace).rest(workspace)
}

/// The same without what helpers hold, and claimed so that none of them takes it from now on. Also
/// tells whether anything was left with a holder.
pub(super) fn reclaim(workspace: &mut Workspace<'_>) -> Result<(Vec<Left>, bool)> {
    let (mut held, clock) = (Held::by_working_jobs(workspace), workspace.clock());
    let Workspace { rounds, collected, silences, sweep, here, .. } = workspace;
    let mut is_held_back = false;
    for round in rounds.iter_mut().filter(|round| round.plan.seed == sweep.seed) {
        let runs = |job: &Standing| {
            job.attempts.iter().map(|run| &collected.attempts[*run]).collect::<Vec<_>>()
        };
        // Only a batch system or its own host can tell that a worker has ended for good.
        let may_wake = |job: &Standing| {
            let is_open = |run: &&Attempt| {
                run.outcome.is_none() && run.origin.process.is_alive(here) != Some(false)
            };
            job.batch_id.is_none() && runs(job).iter().any(is_open)
        };
        let is_shared = round.plan.shares_work() && round.is_active();
        if round.plan.sharing.is_none() || !(is_shared || round.standings.iter().any(may_wake)) {
            continue;
        }
        round.load_whole()?;
        let mut is_gone = |slot: Slot, worker: Option<&Worker>, is_risky: bool| {
            let silence = round.plan.silence();
            let Some(worker) = worker else {
                let name = format!("{} {slot:?}", round.plan.id);
                return !round.is_active() || silences.watch(&name, 0, 0, clock) >= silence;
            };
            let Some(holder) = round.standing(worker.job) else { return true };
            let own = runs(holder).into_iter().filter(|run| run.part == worker.part);
            let heard = own.map(|run| run.heard).reduce(f64::max);
            let mark = heard.unwrap_or(0.0).to_bits();
            let is_silent = silences.watch(&worker.part, worker.lapses, mark, clock) >= silence;
            if holder.state.is_active() {
                // It has been seen to stall, but may have woken to make this claim.
                holder.stalled_for.is_some()
                    && (is_silent || (worker.lapses == 0 && heard.is_some()))
            } else {
                let is_long_ago = heard.is_some_and(|heard| now() - heard > silence + MOST_SKEW);
                !is_risky || !may_wake(holder) || is_silent || is_long_ago
            }
        };
        let is_over = |state| ![State::Planned, State::Superseded].contains(&state);
        for job in round.standings.iter().filter(|job| !job.is_at_work() && is_over(job.state)) {
            let is_unfinished = |task: &Task| round.is_saved(task, collected) == Some(false);
            if round.plan.jobs[job.number as usize - 1].tasks.iter().any(is_unfinished) {
                let mut board = Claims::of(&round.folder);
                let staying = share::reclaim(
                    &round.plan,
                    job.number,
                    &mut board,
                    is_unfinished,
                    &mut is_gone,
                )?;
                is_held_back |= !staying.is_empty();
                held.add(collected, round, &staying);
            }
        }
    }
    Ok((held.rest(workspace), is_held_back))
}
