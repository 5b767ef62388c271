//! Finding the jobs that a user has submitted by hand, by their names.

use super::answers::LAG;
use super::ledger::Submission;
use super::state::State;
use super::{Round, Standing, Workspace};
use crate::batch::{CouldNotAsk, Listed, Need, System, may_ask};
use crate::machine::now;
use crate::plan::script;

/// Looks for them if the newest round has jobs that a user might have sent, or sent again. Needs a
/// recent survey. Without an answer they are only seen once they run.
pub(crate) fn adopt(workspace: &mut Workspace<'_>) -> anyhow::Result<()> {
    let round = workspace.rounds.last().filter(|round| round.standings.iter().any(is_free));
    let Some(system) =
        round.filter(|_| !workspace.collected.is_complete()).map(|round| round.plan.system)
    else {
        return Ok(());
    };
    let sent = workspace.rounds.iter().flat_map(|round| &round.ledger.submissions);
    let known: Vec<_> = sent.filter_map(|sent| sent.id.clone()).collect();
    match adopt_listed(workspace, system, &known) {
        Ok(ours) if ours.iter().all(|job| known.contains(&job.id)) => Ok(()),
        Ok(_) if may_ask(Need::Opening) => workspace.ask_anew(),
        _ => workspace.survey_files(),
    }
}

/// Whether it is unfinished, and no call of ours is at work on it.
fn is_free(job: &Standing) -> bool {
    job.state != State::Done
        && (job.batch_id.is_none() || !job.state.is_active() || job.live.is_none())
        && job.state != State::CouldNotAsk
}

/// Enters them in the ledgers, and gives this sweep's jobs that the system lists, at least those not `known`.
pub(super) fn adopt_listed(
    workspace: &mut Workspace<'_>,
    system: System,
    known: &[String],
) -> Result<Vec<Listed>, CouldNotAsk> {
    let known: Vec<_> = known.iter().map(String::as_str).collect();
    let mut listed =
        if system.may_be_here() { workspace.client(system).list(&known)? } else { Vec::new() };
    listed.retain(|job| {
        let mut rounds = workspace.rounds.iter_mut().filter(|round| round.plan.system == system);
        let Some(round) = rounds.find(|round| round.plan.tail_of(&job.name).is_some()) else {
            return false;
        };
        if let Some(jobs) = free_jobs(round, job) {
            // It is listed already, so there is no lag to allow for; but it is the jobs' latest call.
            let earlier = jobs.iter().filter_map(|job| Some(round.call_of(*job)?.0.time + 1e-3));
            let (name, id, time) =
                (job.name.clone(), Some(job.id.clone()), earlier.fold(now() - LAG, f64::max));
            workspace.answers.expect(&name);
            round.begin_anew(&jobs);
            round.ledger.adopt(Submission { name, jobs, time, id, caller: None });
        }
        true
    });
    Ok(listed)
}

/// The jobs of the script that gave a listed job its name, unless it or another call for them is known.
fn free_jobs(round: &Round, listed: &Listed) -> Option<Vec<u32>> {
    let tail = round.plan.tail_of(&listed.name)?;
    let jobs = match tail.strip_prefix('a') {
        Some(first) => script::array_jobs(&round.plan, first.parse().ok()?, &round.folder)?,
        None => vec![tail.parse().ok()?],
    };
    let key = |id: &str| round.plan.system.key(id, None);
    let is_known = round
        .ledger
        .submissions
        .iter()
        .filter_map(Submission::known_id)
        .any(|id| key(id) == key(&listed.id));
    let standings: Vec<_> = jobs.iter().map(|job| round.standing(*job)).collect::<Option<_>>()?;
    (!is_known && standings.iter().all(|job| is_free(job) || job.state == State::Done))
        .then_some(jobs)
}
