//! What the systems with `qsub`, `qstat` and `qdel` share, and Slurm's imitation of them.

mod qstat;
mod queues;

use std::collections::HashSet;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::slurm::SLURM;
use crate::batch::call::{Call, CouldNotAsk, PROMPT, Reply, user};
use crate::batch::definition::{Batch, Definition, IDS_PER_CALL};
use crate::batch::limits::mebibytes;
use crate::batch::report::cause_named_in;
use crate::batch::{Client, Flag, Grant, Listed, Needs, Phase, Queue, Report, Reports, Site};
use crate::text::clock;

/// `qstat` and `qdel` exit with these when a job has finished or is unknown. 170 is Torque's.
const GONE: [i32; 3] = [35, 153, 170];
/// Once learnt, these save a call in each query.
static HAS_NO_HISTORY: AtomicBool = AtomicBool::new(false);
static CANNOT_GROUP: AtomicBool = AtomicBool::new(false);

/// Where the members of the family differ.
pub(super) struct Dialect {
    /// The directives for nodes, cores and memory.
    pub(super) resources: fn(&Needs<'_>) -> Vec<String>,
    /// The directives for who pays, and at what rate.
    pub(super) billing: fn(&Site) -> Vec<String>,
    /// The letter that extends mail to an array's elements.
    pub(super) element_mail: &'static str,
    /// Whether it adds `-INDEX` to the name of an array's element.
    pub(super) numbers_names: bool,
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
    pub(super) out_of_memory_statuses: &'static [i32],
}

/// What `qstat --version` says; nothing if there is no `qstat`.
pub(super) fn qstat_version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let reply = Call::new("qstat", ["--version"]).run(PROMPT);
        reply.map(|reply| reply.everything()).unwrap_or_default()
    });
    &VERSION
}

/// Whether the commands on the path are Slurm's.
fn is_imitated() -> bool {
    qstat_version().to_lowercase().contains("unknown option")
        && !qstat_version().contains("pbs_version")
}

/// Slurm's `qsub` works, but its `qstat` hides outcomes and array elements. Its ids never name a
/// server.
fn slurm_behind(ids: &[&str]) -> Option<&'static Definition> {
    (ids.iter().all(|id| !id.contains('.')) && is_imitated()).then_some(&SLURM)
}

pub(super) fn spellings(flag: Flag) -> &'static [&'static str] {
    match flag {
        Flag::Name => &["-N"],
        Flag::Walltime => &["walltime="],
        Flag::Memory => &["mem=", "pmem="],
        Flag::Queue => &["-q"],
        Flag::Account => &["-A"],
        Flag::Qos => &["qos="],
        Flag::Cluster => &[],
    }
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

/// `10[].head` from `10[3].head`, as a list may show an array's elements.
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
        client: Client<'_>,
        ids: &[&str],
    ) -> Result<Vec<(String, Report)>, CouldNotAsk> {
        let reply = loop {
            let history = self.history_flag.filter(|_| !HAS_NO_HISTORY.load(Relaxed));
            let grouping =
                self.grouping_flag.filter(|_| ids.len() > 1 && !CANNOT_GROUP.load(Relaxed));
            let flags = history.into_iter().chain(grouping).chain(["-t", "-f"]);
            let reply = client.ask(Call::new("qstat", flags.chain(ids.iter().copied())))?;
            if history.is_some() && reply.stderr.contains("not configured to maintain job history")
            {
                HAS_NO_HISTORY.store(true, Relaxed);
            } else if grouping.is_some() && reply.status == Some(2) {
                CANNOT_GROUP.store(true, Relaxed);
            } else {
                break answered(reply)?;
            }
        };
        let jobs = qstat::parse(&reply.stdout, self);
        let mut first_words =
            reply.stdout.lines().filter_map(|line| line.split_whitespace().next());
        let is_asked_for = |word: &str| ids.iter().any(|id| qstat::key(id) == qstat::key(word));
        if jobs.is_empty() && first_words.any(is_asked_for) {
            return Err(CouldNotAsk::unreadable("qstat -f", &reply.stdout));
        }
        Ok(jobs)
    }

    /// The ids that `qselect` gives for these options; nothing where a site has not installed it.
    fn select(client: Client<'_>, options: &[&str]) -> Option<Result<Vec<String>, CouldNotAsk>> {
        let reply = client.ask(Call::new("qselect", options.iter().copied())).ok()?;
        let ids = |reply: Reply| {
            let ids = reply.stdout.lines().map(str::trim).filter(|line| qstat::is_id(line));
            let mut ids: Vec<_> = ids.map(|id| whole_array(id.to_owned())).collect();
            ids.dedup();
            ids
        };
        (reply.status != Some(127)).then(|| answered(reply).map(ids))
    }
}

impl Batch for Dialect {
    fn directives(&self, needs: &Needs<'_>) -> Vec<String> {
        let Needs { name, site, .. } = needs;
        let mut lines = vec![format!("-N {name}"), "-S /bin/bash".to_owned()];
        lines.extend(needs.own_resources().unwrap_or_else(|| (self.resources)(needs)));
        lines.extend(needs.walltime.map(|seconds| format!("-l walltime={}", clock(seconds))));
        lines.extend(site.queue.iter().map(|queue| format!("-q {queue}")));
        lines.extend((self.billing)(site));
        lines.extend(needs.array.map(|elements| format!("{} 1-{elements}", self.array_flag)));
        // An array has to be rerunnable, which is not every site's default.
        lines.extend(needs.array.map(|_| "-r y".to_owned()));
        // OpenPBS only takes `-m j` after `-J`.
        if let Some(address) = &site.mail {
            let each = if needs.array.is_some() { self.element_mail } else { "" };
            lines.extend([format!("-M {address}"), format!("-m {}{each}", site.mail_letters())]);
        }
        lines.extend(needs.is_held.then(|| "-h".to_owned()));
        lines.extend(["-j oe".to_owned(), format!("-o {}", needs.output_file(self.output_index))]);
        lines
    }

    fn submission(&self, script: &str, _: &[String], after: &[&str]) -> Call {
        let kind = |id: &&str| if id.contains("[]") { self.after_array } else { "afterany" };
        let mut after = after.to_vec();
        after.sort_by_key(kind);
        let conditions = after.chunk_by(|a, b| kind(a) == kind(b));
        let conditions: Vec<_> =
            conditions.map(|ids| format!("{}:{}", kind(&ids[0]), ids.join(":"))).collect();
        let depend = format!("depend={}", conditions.join(","));
        let options = ["-W", &depend].into_iter().filter(|_| !after.is_empty());
        // Slurm's `qsub` calls `sbatch`.
        Call::new("qsub", options.chain([script])).without_variables(super::slurm::always_hidden)
    }

    fn query(&self, client: Client<'_>, ids: &[&str]) -> Result<Reports, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(ids) {
            return slurm.batch.query(client, ids);
        }
        let mut reports = Reports::new();
        for ids in ids.chunks(IDS_PER_CALL) {
            let jobs = self.status(client, ids)?.into_iter();
            reports.extend(jobs.map(|(id, report)| (qstat::key(&id).to_owned(), report)));
        }
        Ok(reports)
    }

    fn list(&self, client: Client<'_>, known: &[&str]) -> Result<Vec<Listed>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.list(client, known);
        }
        let mut jobs = Vec::new();
        if let Some(ids) = Self::select(client, &["-u", user()]) {
            let (mut ids, known) =
                (ids?, HashSet::<_>::from_iter(known.iter().map(|id| qstat::key(id))));
            ids.retain(|id| !known.contains(qstat::key(id)));
            for ids in ids.chunks(IDS_PER_CALL) {
                jobs.extend(
                    self.status(client, &ids.iter().map(String::as_str).collect::<Vec<_>>())?,
                );
            }
        } else {
            jobs = qstat::parse(&answered(client.ask(Call::new("qstat", ["-f"]))?)?.stdout, self);
        }
        Ok(jobs.into_iter().map(|(id, report)| report.listed_as(whole_array(id))).collect())
    }

    fn list_named(&self, client: Client<'_>, name: &str) -> Result<Vec<Listed>, CouldNotAsk> {
        let can_select = !self.numbers_names && slurm_behind(&[]).is_none();
        let Some(ids) = can_select.then(|| Self::select(client, &["-N", name])).flatten() else {
            return self.list(client, &[]);
        };
        Ok(ids?.into_iter().map(|id| Listed { id, name: name.to_owned(), is_live: true }).collect())
    }

    fn cancel(&self, client: Client<'_>, ids: &[&str]) -> Result<(), CouldNotAsk> {
        if let Some(slurm) = slurm_behind(ids) {
            return slurm.batch.cancel(client, ids);
        }
        let delete =
            |ids: &[&str]| answered(Call::new("qdel", ids.iter().copied()).run(client.timeout)?);
        ids.chunks(IDS_PER_CALL).try_for_each(|ids| delete(ids).map(drop))
    }

    fn queues(&self, client: Client<'_>) -> Result<Vec<Queue>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.queues(client);
        }
        let show = |what| client.ask(Call::new("qstat", [what, "-f"]))?.output();
        Ok(queues::parse(&show("-Q")?, &show("-B").unwrap_or_default(), user()))
    }

    fn grant(&self, client: Client<'_>) -> Grant {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.grant(client);
        }
        let show = |program, words: &[&str]| {
            let reply = client.ask(Call::new(program, words.iter().copied()));
            reply.map(|reply| reply.stdout).unwrap_or_default()
        };
        let id = std::env::var("PBS_JOBID").unwrap_or_default();
        let (_, job) =
            qstat::blocks(&show("qstat", &["-f", &id]), "Job Id:").pop().unwrap_or_default();
        let get = |name: &str| job.get(name).map_or("", String::as_str);
        let host = get("exec_host").split('/').next().unwrap_or_default();
        let is_kept_whole = |line: &str| {
            line.contains("sharing = ") && line.contains("excl") && !line.contains("ignore")
        };
        Grant {
            cores: get("resource_list.ncpus")
                .parse()
                .ok()
                .filter(|_| get("resource_list.nodect") == "1"),
            memory_mib: mebibytes(get("resource_list.mem")),
            is_exclusive: get("resource_list.place").contains("excl")
                || get("node_exclusive") == "True"
                || (!host.is_empty() && show("pbsnodes", &[host]).lines().any(is_kept_whole)),
        }
    }

    fn node_sizes(&self, client: Client<'_>) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        if let Some(slurm) = slurm_behind(&[]) {
            return slurm.batch.node_sizes(client);
        }
        let listing = answered(client.ask(Call::new("pbsnodes", ["-a"]))?)?.stdout;
        let queue = client.asked(Flag::Queue);
        let queue = queue.as_deref();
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
