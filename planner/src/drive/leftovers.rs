//! What nobody has done or is doing.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use anyhow::Result;
use xsweep_worker::sharing::Stretches;

use super::board::Claims;
use super::state::State;
use super::{Round, Workspace};
use crate::plan::schedule::{Left, without};
use crate::plan::{Task, Unit};
use crate::share::{self, Worker};
use crate::store::collected::Collected;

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
            let mut left = vec![(Unit::Replication, without(whole, &mut apart))];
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

/// The same without what helpers hold, and claimed so that none of them takes it from now on.
pub(super) fn reclaim(workspace: &mut Workspace<'_>) -> Result<Vec<Left>> {
    let (mut held, now) = (Held::by_working_jobs(workspace), workspace.clock());
    let Workspace { rounds, collected, silences, sweep, .. } = workspace;
    let is_shared = |round: &&Round| round.plan.shares_work() && round.plan.seed == sweep.seed;
    for round in rounds.iter().filter(is_shared).filter(|round| round.is_active()) {
        let mut is_gone = |worker: &Worker| {
            let Some(holder) = round.standing(worker.job) else { return true };
            let runs = holder.attempts.iter().map(|run| &collected.attempts[*run]);
            let mark =
                runs.filter(|run| run.part == worker.part).map(|run| run.heard.to_bits()).max();
            let silent_for = silences.watch(&worker.part, worker.lapses, mark.unwrap_or(0), now);
            // It has been seen to stall, but may have woken to make this claim.
            let is_news =
                (worker.lapses > 0 || mark.is_none()) && silent_for < round.plan.silence();
            !holder.state.is_active() || (holder.stalled_for.is_some() && !is_news)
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
                held.add(collected, round, &staying);
            }
        }
    }
    Ok(held.rest(workspace))
}
