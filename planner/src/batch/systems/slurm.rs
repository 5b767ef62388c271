//! Slurm, through `sbatch`, `squeue` and `scancel`.

use std::collections::HashMap;
use std::time::Duration;

use crate::batch::call::{Call, CouldNotAsk, PROMPT};
use crate::batch::definition::{Batch, Definition, Sign};
use crate::batch::{MailEvent, Needs, Phase, Report};
use crate::error::Cause;
use crate::text::clock;

pub(super) static SLURM: Definition = Definition {
    name: "slurm",
    summary: "Slurm, through sbatch",
    is_here: || {
        Call::new("sbatch", ["--version"]).run(PROMPT).is_ok_and(|reply| reply.is_success())
    },
    extension: "slurm",
    directive_prefix: "#SBATCH",
    job_variable: "SLURM_JOB_ID",
    element_variable: "SLURM_ARRAY_TASK_ID",
    core_variables: &["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"],
    launcher: |_| {
        "srun --nodes=1 --ntasks=1 --relative=\"$node\" --cpu-bind=none --export=ALL".to_owned()
    },
    element_output: |index| format!("{index}.out"),
    job_id,
    key: |id, element| {
        element.map_or(number(id).to_owned(), |index| format!("{}_{index}", number(id)))
    },
    last_word: |line| {
        line.contains("DUE TO TIME LIMIT").then(|| Report::new(Phase::OutOfTime, line))
    },
    signs: &[
        ("zero bytes", Sign::LostAnswer),
        ("maxsubmit", Sign::Passing),
        ("unable to contact", Sign::Passing),
        ("invalid partition", Sign::WrongQueue),
        ("time limit", Sign::OverLimits),
        ("node configuration", Sign::WrongResources),
    ],
    passing_statuses: &[],
    batch: &Slurm,
};

struct Slurm;

/// The number in `42` or `42;cluster`.
fn number(id: &str) -> &str {
    id.split(';').next().unwrap_or(id)
}

fn job_id(stdout: &str) -> Option<String> {
    // A site's wrapper may drop --parsable.
    let plain = |line: &str| {
        line.trim().trim_start_matches("Submitted batch job ").replace(" on cluster ", ";")
    };
    stdout.lines().map(plain).rfind(|id| number(id).parse::<u64>().is_ok())
}

/// Runs a command against the cluster that `ids` are on.
fn run(
    program: &str,
    arguments: &[&str],
    ids: &[&str],
    timeout: Duration,
) -> Result<String, CouldNotAsk> {
    let cluster =
        ids.iter().find_map(|id| id.split_once(';')).map(|id| format!("--clusters={}", id.1));
    let call = Call::new(program, cluster.as_deref().into_iter().chain(arguments.iter().copied()));
    // Filters meant for the user's own listings would hide our jobs.
    let reply = call.without_variables(&["SQUEUE_", "SCANCEL_", "SINFO_"]).run(timeout)?;
    if reply.is_success() { Ok(reply.stdout) } else { Err(CouldNotAsk(reply.complaint())) }
}

/// All of this user's jobs: asking by id fails as a whole once the only one is forgotten.
fn queue(ids: &[&str], timeout: Duration) -> Result<HashMap<String, Report>, CouldNotAsk> {
    let user = rustix::process::getuid().as_raw().to_string();
    let arguments = ["-a", "-r", "-h", "-t", "all", "-u", &user, "-o", "%i|%T|%j|%r"];
    let listing = run("squeue", &arguments, ids, timeout)?;
    let jobs =
        listing.lines().filter(|line| line.trim_start().starts_with(|c: char| c.is_ascii_digit()));
    let unreadable =
        |line| CouldNotAsk(format!("cannot read what squeue printed; is it a wrapper?\n{line}"));
    jobs.map(|line| parse_line(line).ok_or_else(|| unreadable(line))).collect()
}

fn parse_line(line: &str) -> Option<(String, Report)> {
    let [id, state, name, reason] = line.trim().splitn(4, '|').collect::<Vec<_>>()[..] else {
        return None;
    };
    let phase = match state {
        "PENDING" if reason.contains("launch failed") || reason == "DependencyNeverSatisfied" => {
            Phase::Stuck
        }
        "PENDING"
            if ["PartitionConfig", "PartitionTimeLimit", "BadConstraints"].contains(&reason) =>
        {
            Phase::Stuck
        }
        "PENDING" if reason.starts_with("JobHeld") => Phase::Held,
        "PENDING" | "REQUEUED" | "REQUEUE_FED" => Phase::Queued,
        "SUSPENDED" | "STOPPED" | "REQUEUE_HOLD" | "RESV_DEL_HOLD" | "SPECIAL_EXIT" => Phase::Held,
        "COMPLETED" | "NODE_FAIL" => Phase::Ended,
        "FAILED" | "OUT_OF_MEMORY" | "BOOT_FAIL" => Phase::Failed,
        "TIMEOUT" | "DEADLINE" => Phase::OutOfTime,
        "CANCELLED" | "PREEMPTED" => Phase::Cancelled,
        _ => Phase::Running,
    };
    let cause = Cause::memory_if(state == "OUT_OF_MEMORY");
    let reason = if reason == "None" { state.to_owned() } else { format!("{state}: {reason}") };
    Some((id.to_owned(), Report { phase, name: name.to_owned(), reason, cause }))
}

impl Batch for Slurm {
    fn directives(&self, needs: &Needs<'_>) -> Vec<String> {
        let Needs { name, cores, nodes, site, .. } = needs;
        let mut lines = vec![format!("--job-name={name}")];
        if let Some(own) = needs.own_resources() {
            lines.extend(own);
        } else {
            lines.extend(["nodes", "ntasks"].map(|what| format!("--{what}={}", nodes.count)));
            lines.push(match nodes.are_whole {
                true => "--exclusive".to_owned(),
                false => format!("--cpus-per-task={cores}"),
            });
            // `--exclusive` gives all cores, but only the memory that is asked for.
            let memory = needs.memory_mib.map(|size| format!("--mem={size}M"));
            lines.extend(memory.or(nodes.are_whole.then(|| "--mem=0".to_owned())));
        }
        lines.extend((nodes.count > 1).then(|| "--no-kill".to_owned()));
        lines.push(format!("--time={}", clock(needs.walltime)));
        lines.extend(site.queue.iter().map(|queue| format!("--partition={queue}")));
        lines.extend(site.account.iter().map(|account| format!("--account={account}")));
        if let Some(address) = &site.mail {
            let events = site.mail_events.iter().map(|event| match event {
                MailEvent::Begin => "BEGIN",
                MailEvent::End => "END",
                MailEvent::Fail => "FAIL",
            });
            lines.push(format!("--mail-user={address}"));
            lines.push(format!("--mail-type={}", events.collect::<Vec<_>>().join(",")));
        }
        lines.extend(needs.is_held.then(|| "--hold".to_owned()));
        lines.extend(needs.array.map(|elements| format!("--array=1-{elements}")));
        lines.push(format!("--output={}", needs.output_file(".%a")));
        lines
    }

    fn submission(&self, script: &str, after: &[&str]) -> Call {
        let numbers: Vec<_> = after.iter().map(|id| number(id)).collect();
        let depend =
            (!after.is_empty()).then(|| format!("--dependency=afterany:{}", numbers.join(":")));
        Call::new("sbatch", ["--parsable"].into_iter().chain(depend.as_deref()).chain([script]))
    }

    fn query(
        &self,
        ids: &[&str],
        timeout: Duration,
    ) -> Result<HashMap<String, Report>, CouldNotAsk> {
        let mut reports = queue(ids, timeout)?;
        // Elements cancelled before they began stay under the array's own number or a range.
        let folded: Vec<_> = (reports.iter())
            .filter_map(|(key, report)| Some((key.split_once("_[")?.0.to_owned(), report.clone())))
            .collect();
        reports.extend(folded);
        Ok(reports)
    }

    fn find(&self, name: &str, timeout: Duration) -> Result<Option<String>, CouldNotAsk> {
        let found = queue(&[], timeout)?.into_iter().find(|(_, report)| report.name == name);
        Ok(found.and_then(|(key, _)| key.split('_').next().map(str::to_owned)))
    }

    fn cancel(&self, ids: &[&str], timeout: Duration) -> Result<(), CouldNotAsk> {
        let numbers: Vec<_> = ids.iter().map(|id| number(id)).collect();
        numbers.chunks(2000).try_for_each(|numbers| run("scancel", numbers, ids, timeout).map(drop))
    }

    fn node_sizes(
        &self,
        queue: Option<&str>,
        timeout: Duration,
    ) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        let listing = run("sinfo", &["-a", "-e", "-h", "-o", "%P|%c|%D"], &[], timeout)?;
        let kind = |line: &str| {
            let [partition, cores, nodes] = line.trim().split('|').collect::<Vec<_>>()[..] else {
                return None;
            };
            let is_named =
                |queues: &str| queues.split(',').any(|one| one == partition.trim_end_matches('*'));
            let is_ours = queue.map_or(partition.ends_with('*'), is_named);
            is_ours.then_some((cores.parse().ok()?, nodes.parse().ok()?))
        };
        Ok(listing.lines().filter_map(kind).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_and_reasons_are_read() {
        for (line, phase) in [
            ("7_2|PENDING|a|Resources", Phase::Queued),
            ("7|PENDING|a|JobHeldUser", Phase::Held),
            ("7|PENDING|a|DependencyNeverSatisfied", Phase::Stuck),
            ("7|COMPLETING|a|None", Phase::Running),
            ("7|SOMETHING_NEW|a|None", Phase::Running),
            ("7|TIMEOUT|a|TimeLimit", Phase::OutOfTime),
            ("7|OUT_OF_MEMORY|a|OutOfMemory", Phase::Failed),
            ("7|CANCELLED|a|None", Phase::Cancelled),
        ] {
            let (_, report) = parse_line(line).unwrap();
            assert_eq!(report.phase, phase, "{line}");
            assert_eq!(report.cause == Cause::OutOfMemory, line.ends_with("OutOfMemory"), "{line}");
        }
        assert_eq!(parse_line("7|PENDING|a|Priority").unwrap().1.reason, "PENDING: Priority");
        assert_eq!(parse_line("CLUSTER: north"), None);
    }
}
