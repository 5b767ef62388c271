//! Finding the jobs that a user has submitted by hand, by their names.

use super::answers::LAG;
use super::ledger::Submission;
use super::state::State;
use super::{Round, Workspace};
use crate::batch::{CouldNotAsk, Listed, Need, System, may_ask};
use crate::machine::now;
use crate::plan::script;

/// Looks for them if the newest round has jobs that we have not sent. Needs a recent survey. Without
/// an answer they are only seen once they run.
pub(crate) fn adopt(workspace: &mut Workspace<'_>) -> anyhow::Result<()> {
    let has_unsent = |round: &&Round| {
        let mut unsent = round.standings.iter().filter(|job| job.batch_id.is_none());
        unsent.any(|job| [State::Planned, State::Running].contains(&job.state))
    };
    let calls = |workspace: &Workspace<'_>| {
        workspace.rounds.iter().map(|round| round.ledger.submissions.len()).sum::<usize>()
    };
    let before = calls(workspace);
    let system = workspace.rounds.last().filter(has_unsent).map(|round| round.plan.system);
    if let Some(system) =
        system.filter(|_| may_ask(Need::Opening) && !workspace.collected.is_complete())
        && adopt_listed(workspace, system).is_ok()
        && calls(workspace) > before
    {
        return if may_ask(Need::Opening) {
            workspace.ask_anew()
        } else {
            workspace.survey_files()
        };
    }
    Ok(())
}

/// Enters them in the ledgers, and gives every job of this sweep that the system lists.
pub(super) fn adopt_listed(
    workspace: &mut Workspace<'_>,
    system: System,
) -> Result<Vec<Listed>, CouldNotAsk> {
    let mut listed =
        if system.may_be_here() { workspace.client(system).list()? } else { Vec::new() };
    listed.retain(|job| {
        let mut rounds = workspace.rounds.iter_mut().filter(|round| round.plan.system == system);
        let Some(round) = rounds.find(|round| round.plan.tail_of(&job.name).is_some()) else {
            return false;
        };
        if let Some(jobs) = unsent_jobs(round, &job.name) {
            // It is listed already, so there is no lag to allow for.
            let (name, id, time) = (job.name.clone(), Some(job.id.clone()), now() - LAG);
            workspace.answers.expect(&name);
            round.ledger.adopt(Submission { name, jobs, time, id, caller: None });
        }
        true
    });
    Ok(listed)
}

/// The jobs of the script that gives this name, unless the ledger has any of them.
fn unsent_jobs(round: &Round, name: &str) -> Option<Vec<u32>> {
    let tail = round.plan.tail_of(name)?;
    let jobs = match tail.strip_prefix('a') {
        Some(first) => script::array_jobs(&round.plan, first.parse().ok()?, &round.folder)?,
        None => vec![tail.parse().ok()?],
    };
    let is_unsent = |job: &u32| round.plan.job(*job).is_some() && round.call_of(*job).is_none();
    jobs.iter().all(is_unsent).then_some(jobs)
}
