//! What the systems with `qsub`, `qstat` and `qdel` share, and Slurm's imitation of them.

mod qstat;

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Duration;

use super::slurm::SLURM;
use crate::batch::call::{Call, CouldNotAsk, PROMPT, Reply};
use crate::batch::definition::{Batch, Definition};
use crate::batch::report::cause_named_in;
use crate::batch::{MailEvent, Needs, Phase, Report};
use crate::text::clock;

/// Keeps a command line well under any system's limit.
const IDS_PER_CALL: usize = 2000;
/// `qstat` and `qdel` exit with these when a job has finished or is unknown.
const GONE: [i32; 2] = [35, 153];

/// Where the members of the family differ.
pub(super) struct Dialect {
    /// The directives for nodes, cores and memory.
    pub(super) resources: fn(&Needs<'_>) -> Vec<String>,
    /// What `pbsnodes` calls a node's cores.
    pub(super) cores_attribute: &'static str,
    pub(super) array_flag: &'static str,
    /// Stands for an element's index in the name of its output.
    pub(super) output_index: &'static str,
    /// The dependency on the end of a whole array.
    pub(super) after_array: &'static str,
    /// Makes `qstat` show finished jobs.
    pub(super) history_flag: Option<&'static str>,
    /// Makes `qstat` ask after several jobs at once.
    pub(super) grouping_flag: Option<&'static str>,
    /// The exit statuses of jobs that were killed for time, and for memory.
    pub(super) out_of_time_statuses: [i32; 2],
    pub(super) out_of_memory_status: i32,
}

/// What `qstat --version` says, in lower case; nothing if there is no `qstat`.
pub(super) fn qstat_version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let reply = Call::new("qstat", ["--version"]).run(PROMPT);
        reply.map(|reply| reply.everything().to_lowercase()).unwrap_or_default()
    });
    &VERSION
}

/// Whether the commands on the path are Slurm's.
pub(super) fn is_imitated() -> bool {
    qstat_version().contains("unknown option") && !qstat_version().contains("pbs_version")
}

/// Slurm's `qsub` works, but its `qstat` hides outcomes and array elements. Its ids never name a
/// server.
fn slurm_behind(ids: &[&str]) -> Option<&'static Definition> {
    (ids.iter().all(|id| !id.contains('.')) && is_imitated()).then_some(&SLURM)
}

pub(super) fn job_id(stdout: &str) -> Option<String> {
    let ids = || stdout.lines().map(str::trim).filter(|line| qstat::is_id(line));
    // A banner may hold a bare number or a version; a server's name has a letter.
    let with_server = ids().rfind(|id| id.contains(char::is_alphabetic));
    with_server.or_else(|| ids().next_back()).map(str::to_owned)
}

pub(super) fn key(id: &str, element: Option<usize>) -> String {
    match (slurm_behind(&[id]), element) {
        (Some(slurm), _) => (slurm.key)(id, element),
        (None, Some(index)) => format!("{}[{index}]", qstat::key(id).trim_end_matches("[]")),
        (None, None) => qstat::key(id).to_owned(),
    }
}

/// `pbsdsh` counts the lines of the node file, which may have one for each core.
pub(super) fn launcher(nodes: u32) -> String {
    format!("pbsdsh -n $((node * $(wc -l <\"$PBS_NODEFILE\") / {nodes})) --")
}

pub(super) fn last_word(line: &str) -> Option<Report> {
    let (_, why) = line.split_once("PBS: job killed")?;
    let is_time = why.contains("walltime") || why.contains("cput");
    let phase = if is_time { Phase::OutOfTime } else { Phase::Failed };
    let cause = cause_named_in(line);
    Some(Report { cause, ..Report::new(phase, line.trim_start_matches("=>> ")) })
}

fn run<'a>(
    program: &str,
    arguments: impl IntoIterator<Item = &'a str>,
    timeout: Duration,
) -> Result<Reply, CouldNotAsk> {
    Ok(Call::new(program, arguments).run(timeout)?)
}

/// `10[].head` from `10[3].head`, as a search by name may list an array's elements.
fn whole_array(id: String) -> String {
    let parts = id.split_once('[').zip(id.split_once(']'));
    parts.map(|((number, _), (_, server))| format!("{number}[]{server}")).unwrap_or(id)
}

/// A server that is down still prints valid, empty JSON, so the exit status has to decide.
fn answered(reply: Reply) -> Result<Reply, CouldNotAsk> {
    let is_answer = reply.status.is_some_and(|status| status == 0 || GONE.contains(&status));
    if is_answer && !reply.stderr.to_lowercase().contains("connect") {
        Ok(reply)
    } else {
        Err(CouldNotAsk(reply.complaint()))
    }
}

impl Dialect {
    /// Asks for text, as the JSON of OpenPBS can leave out all jobs but the first.
    fn status(
        &self,
        ids: &[&str],
        timeout: Duration,
    ) -> Result<Vec<(String, Report)>, CouldNotAsk> {
        let (mut history, mut grouping) =
            (self.history_flag, self.grouping_flag.filter(|_| ids.len() > 1));
        let reply = loop {
            let flags = history.into_iter().chain(grouping).chain(["-t", "-f"]);
            let reply = run("qstat", flags.chain(ids.iter().copied()), timeout)?;
            if history.is_some() && reply.stderr.contains("not configured to maintain job history")
            {
                history = None;
            } else if grouping.is_some() && reply.status == Some(2) {
                grouping = None;
            } else {
                break answered(reply)?;
            }
        };
        let jobs = qstat::parse(&reply.stdout, self);
        let mut first_words =
            reply.stdout.lines().filter_map(|line| line.split_whitespace().next());
        let is_asked_for = |word: &str| ids.iter().any(|id| qstat::key(id) == qstat::key(word));
        if jobs.is_empty() && first_words.any(is_asked_for) {
            return Err(CouldNotAsk(format!(
                "cannot read what `qstat -f` printed; is it a wrapper?\n{}",
                reply.stdout.trim()
            )));
        }
        Ok(jobs)
    }
}

impl Batch for Dialect {
    fn directives(&self, needs: &Needs<'_>) -> Vec<String> {
        let Needs { name, site, .. } = needs;
        let mut lines = vec![format!("-N {name}"), "-S /bin/bash".to_owned()];
        lines.extend(needs.own_resources().unwrap_or_else(|| (self.resources)(needs)));
        lines.push(format!("-l walltime={}", clock(needs.walltime)));
        lines.extend(site.queue.iter().map(|queue| format!("-q {queue}")));
        lines.extend(site.account.iter().map(|account| format!("-A {account}")));
        if let Some(address) = &site.mail {
            let letters = site.mail_events.iter().map(|event| match event {
                MailEvent::Begin => 'b',
                MailEvent::End => 'e',
                MailEvent::Fail => 'a',
            });
            lines.extend([format!("-M {address}"), format!("-m {}", letters.collect::<String>())]);
        }
        lines.extend(needs.is_held.then(|| "-h".to_owned()));
        lines.extend(needs.array.map(|elements| format!("{} 1-{elements}", self.array_flag)));
        lines.extend(["-j oe".to_owned(), format!("-o {}", needs.output_file(self.output_index))]);
        lines
    }

    fn submission(&self, script: &str, after: &[&str]) -> Call {
        let kind = |id: &&str| if id.contains("[]") { self.after_array } else { "afterany" };
        let mut after = after.to_vec();
        after.sort_by_key(kind);
        let conditions = after.chunk_by(|a, b| kind(a) == kind(b));
        let conditions: Vec<_> =
            conditions.map(|ids| format!("{}:{}", kind(&ids[0]), ids.join(":"))).collect();
        let depend = format!("depend={}", conditions.join(","));
        Call::new("qsub", ["-W", &depend].into_iter().filter(|_| !after.is_empty()).chain([script]))
    }

    fn query(
        &self,
        ids: &[&str],
        timeout: Duration,
    ) -> Result<HashMap<String, Report>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(ids) {
            return slurm.batch.query(ids, timeout);
        }
        let mut reports = HashMap::new();
        for ids in ids.chunks(IDS_PER_CALL) {
            let jobs = self.status(ids, timeout)?.into_iter();
            reports.extend(jobs.map(|(id, report)| (qstat::key(&id).to_owned(), report)));
        }
        Ok(reports)
    }

    fn find(&self, name: &str, timeout: Duration) -> Result<Option<String>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.find(name, timeout);
        }
        if let Ok(reply) = run("qselect", ["-N", name], timeout) {
            return answered(reply).map(|reply| job_id(&reply.stdout).map(whole_array));
        }
        // Some sites install only the common commands.
        let all = answered(run("qstat", ["-f"], timeout)?)?;
        Ok(qstat::parse(&all.stdout, self)
            .into_iter()
            .find(|job| job.1.name == name)
            .map(|job| job.0))
    }

    fn cancel(&self, ids: &[&str], timeout: Duration) -> Result<(), CouldNotAsk> {
        if let Some(slurm) = slurm_behind(ids) {
            return slurm.batch.cancel(ids, timeout);
        }
        let delete = |ids: &[&str]| answered(run("qdel", ids.iter().copied(), timeout)?).map(drop);
        ids.chunks(IDS_PER_CALL).try_for_each(delete)
    }

    fn node_sizes(
        &self,
        queue: Option<&str>,
        timeout: Duration,
    ) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.node_sizes(queue, timeout);
        }
        let listing = answered(run("pbsnodes", ["-a"], timeout)?)?.stdout;
        let attribute = |node: &'_ str, name: &str| {
            let value =
                |line: &str| Some(line.trim().strip_prefix(name)?.strip_prefix(" = ")?.to_owned());
            node.lines().find_map(value)
        };
        // A node that is tied to a queue serves no other, and such a queue has no other nodes.
        let queue_of = |node: &&str| attribute(node, "queue");
        let nodes = || listing.split("\n\n");
        let tie = queue.filter(|_| nodes().any(|node| queue_of(&node).as_deref() == queue));
        let serving = nodes().filter(|node| queue_of(node).as_deref() == tie);
        let size = |node| Some((attribute(node, self.cores_attribute)?.parse().ok()?, 1));
        Ok(serving.filter_map(size).collect())
    }
}
