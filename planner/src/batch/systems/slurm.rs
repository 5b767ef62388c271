//! Slurm, through `sbatch`, `squeue` and `scancel`.

use std::collections::{BTreeMap, HashMap};

use crate::batch::call::{Call, CouldNotAsk, PROMPT, user};
use crate::batch::definition::{Batch, Definition, IDS_PER_CALL, Sign};
use crate::batch::flags::value_in;
use crate::batch::limits::{clock_seconds, mebibytes};
use crate::batch::{
    Client, Flag, Grant, Limit, Limits, Listed, MailEvent, Needs, Phase, Queue, Report, Reports,
};
use crate::error::Cause;
use crate::text::clock;

pub(super) static SLURM: Definition = Definition {
    name: "slurm",
    summary: "Slurm, through sbatch",
    version: || {
        let said = Call::new("sbatch", ["--version"]).run(PROMPT).ok()?.output().ok()?;
        Some(said.split_whitespace().next_back().unwrap_or_default().to_owned())
    },
    family: "pbs",
    extension: "slurm",
    directive_prefix: "#SBATCH",
    spellings,
    variables: VARIABLES,
    seconds,
    unused_keys: &["parallel_environment", "memory_resource"],
    job_variable: "SLURM_JOB_ID",
    element_variable: "SLURM_ARRAY_TASK_ID",
    core_variables: &["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"],
    slots_variable: None,
    gives_whole_nodes: true,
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
        ("grpsubmit", Sign::Passing),
        ("unable to contact", Sign::Passing),
        ("invalid partition", Sign::WrongQueue),
        ("invalid qos", Sign::WrongQueue),
        ("--cluster", Sign::WrongQueue),
        ("time limit", Sign::OverLimits),
        ("node configuration", Sign::WrongResources),
    ],
    passing_statuses: &[],
    batch: &Slurm,
};

/// `sbatch` lets these override a script's directives.
const VARIABLES: &[(&str, Flag)] = &[
    ("SBATCH_PARTITION", Flag::Queue),
    ("SBATCH_ACCOUNT", Flag::Account),
    ("SBATCH_QOS", Flag::Qos),
    ("SBATCH_CLUSTERS", Flag::Cluster),
    ("SLURM_CLUSTERS", Flag::Cluster),
    ("SBATCH_MEM_PER_NODE", Flag::Memory),
    ("SBATCH_MEM_PER_CPU", Flag::Memory),
    ("SBATCH_MEM_PER_GPU", Flag::Memory),
];

struct Slurm;

fn spellings(flag: Flag) -> &'static [&'static str] {
    match flag {
        Flag::Name => &["--job-name", "-J"],
        Flag::Walltime => &["--time", "-t"],
        Flag::Memory => &["--mem", "--mem-per-cpu", "--mem-per-gpu"],
        Flag::Queue => &["--partition", "-p"],
        Flag::Account => &["--account", "-A"],
        Flag::Qos => &["--qos", "-q"],
        Flag::Cluster => &["--clusters", "--cluster", "-M"],
    }
}

/// Variables that would change what every script says, and those that a job which submits would
/// pass on as if they were the new job's.
pub(super) fn always_hidden(variable: &str) -> bool {
    let is_ours =
        |name| ["JOB_NAME", "TIMELIMIT", "OUTPUT", "ERROR", "ARRAY_INX", "WAIT"].contains(&name);
    variable.strip_prefix("SBATCH_").is_some_and(is_ours)
        || variable.starts_with("SLURM_MEM_PER_")
        || ["SLURM_CPUS_PER_TASK", "SLURM_TRES_PER_TASK"].contains(&variable)
}

/// `M`, `M:S`, `H:M:S`, or `D-H` with minutes and seconds if it likes.
fn seconds(text: &str) -> Option<u64> {
    let Some((days, rest)) = text.split_once('-') else {
        return clock_seconds(text)?.checked_mul(if text.contains(':') { 1 } else { 60 });
    };
    let rest = format!("{rest}{}", ":".repeat(2usize.checked_sub(rest.matches(':').count())?));
    days.parse::<u64>().ok()?.checked_mul(86400)?.checked_add(clock_seconds(&rest).unwrap_or(0))
}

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

fn call(program: &str, cluster: Option<&str>, arguments: &[&str]) -> Call {
    let cluster = cluster.map(|name| format!("--clusters={name}"));
    let call = Call::new(program, cluster.as_deref().into_iter().chain(arguments.iter().copied()));
    // Filters meant for the user's own listings would hide our jobs.
    let filters = ["SQUEUE_", "SCANCEL_", "SINFO_", "SLURM_CLUSTERS"];
    call.without_variables(|name| filters.iter().any(|prefix| name.starts_with(prefix)))
}

/// The clusters that new jobs may go to; none stands for this one.
fn clusters(client: Client<'_>) -> Vec<Option<String>> {
    let several = |names: String| names.split(',').map(|name| Some(name.to_owned())).collect();
    client.asked(Flag::Cluster).map_or(vec![None], several)
}

fn numbers_by_cluster<'i>(ids: &[&'i str]) -> BTreeMap<Option<&'i str>, Vec<&'i str>> {
    let mut numbers = BTreeMap::<_, Vec<_>>::new();
    for id in ids {
        numbers.entry(id.split_once(';').map(|(_, cluster)| cluster)).or_default().push(number(id));
    }
    numbers
}

/// All of this user's jobs: asking by id fails as a whole once the only one is forgotten.
fn jobs(client: Client<'_>, cluster: Option<&str>) -> Result<Vec<(String, Report)>, CouldNotAsk> {
    let user = rustix::process::getuid().as_raw().to_string();
    let arguments = ["-a", "-r", "-h", "-t", "all", "-u", &user, "-o", "%i|%T|%j|%r"];
    let listing = client.ask(call("squeue", cluster, &arguments))?.output()?;
    let jobs =
        listing.lines().filter(|line| line.trim_start().starts_with(|c: char| c.is_ascii_digit()));
    jobs.map(|line| parse_line(line).ok_or_else(|| CouldNotAsk::unreadable("squeue", line)))
        .collect()
}

/// Whether a job waits for something that it will never get. Limits on a user or a group pass.
fn is_hopeless(reason: &str) -> bool {
    let is_limit = reason.starts_with("QOSMax") || reason.starts_with("AssocMax");
    let others = [
        "DependencyNeverSatisfied",
        "PartitionConfig",
        "PartitionTimeLimit",
        "PartitionNodeLimit",
        "BadConstraints",
        "MaxMemPerLimit",
        "InvalidAccount",
        "InvalidQOS",
        "AccountNotAllowed",
        "QOSNotAllowed",
        "QOSMin",
    ];
    (is_limit && (reason.contains("PerJob") || reason.contains("PerNode")))
        || others.iter().any(|other| reason.starts_with(other))
        || reason.contains("launch failed")
}

fn parse_line(line: &str) -> Option<(String, Report)> {
    let [id, state, name, reason] = line.trim().splitn(4, '|').collect::<Vec<_>>()[..] else {
        return None;
    };
    let phase = match state {
        "PENDING" if is_hopeless(reason) => Phase::Stuck,
        "PENDING" if reason.starts_with("JobHeld") => Phase::Held,
        "PENDING" | "REQUEUED" | "REQUEUE_FED" => Phase::Queued,
        "SUSPENDED" | "STOPPED" | "REQUEUE_HOLD" | "RESV_DEL_HOLD" | "SPECIAL_EXIT" => Phase::Held,
        "COMPLETED" | "NODE_FAIL" => Phase::Ended,
        "FAILED" | "OUT_OF_MEMORY" | "BOOT_FAIL" => Phase::Failed,
        "TIMEOUT" | "DEADLINE" => Phase::OutOfTime,
        "CANCELLED" | "PREEMPTED" => Phase::Cancelled,
        _ => Phase::Running,
    };
    let cause = Cause::memory_if(state == "OUT_OF_MEMORY" || reason == "OutOfMemory");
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
            let memory = needs.memory().map(|size| format!("--mem={size}M"));
            let all = (nodes.are_whole && needs.may_ask_memory).then(|| "--mem=0".to_owned());
            lines.extend(memory.or(all));
        }
        lines.extend((nodes.count > 1).then(|| "--no-kill".to_owned()));
        lines.extend(needs.walltime.map(|seconds| format!("--time={}", clock(seconds))));
        lines.extend(site.queue.iter().map(|queue| format!("--partition={queue}")));
        lines.extend(site.payer().map(|account| format!("--account={account}")));
        lines.extend(site.qos.iter().map(|qos| format!("--qos={qos}")));
        lines.extend(site.cluster.iter().map(|cluster| format!("--clusters={cluster}")));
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

    fn submission(&self, script: &str, directives: &[String], after: &[&str]) -> Call {
        let numbers: Vec<_> = after.iter().map(|id| number(id)).collect();
        let depend =
            (!after.is_empty()).then(|| format!("--dependency=afterany:{}", numbers.join(":")));
        let overrides_script = |variable: &str| {
            let option = variable.strip_prefix("SBATCH_").map(|name| name.replace('_', "-"));
            let option = option.map(|name| format!("--{}", name.to_lowercase()));
            let flag = VARIABLES.iter().find(|(name, _)| *name == variable);
            let spellings = flag.map_or(option.as_deref().into_iter().collect(), |(_, flag)| {
                spellings(*flag).to_vec()
            });
            value_in(directives, &spellings).is_some()
        };
        Call::new("sbatch", ["--parsable"].into_iter().chain(depend.as_deref()).chain([script]))
            .without_variables(|variable| always_hidden(variable) || overrides_script(variable))
    }

    fn query(&self, client: Client<'_>, ids: &[&str]) -> Result<Reports, CouldNotAsk> {
        let mut reports = Reports::new();
        for (cluster, numbers) in numbers_by_cluster(ids) {
            for (key, report) in jobs(client, cluster)? {
                // Elements cancelled before they began stay under the array's own number or a range.
                let key = key.split_once("_[").map_or(&*key, |(array, _)| array);
                if numbers.contains(&key.split('_').next().unwrap_or(key)) {
                    reports.insert(key.to_owned(), report);
                }
            }
        }
        Ok(reports)
    }

    fn list(&self, client: Client<'_>, _: &[&str]) -> Result<Vec<Listed>, CouldNotAsk> {
        let mut all = Vec::new();
        for cluster in clusters(client) {
            let ending = cluster.as_ref().map(|name| format!(";{name}")).unwrap_or_default();
            let id = |key: &str| format!("{}{ending}", key.split('_').next().unwrap_or(key));
            let jobs = jobs(client, cluster.as_deref())?.into_iter();
            all.extend(jobs.map(|(key, report)| report.listed_as(id(&key))));
        }
        Ok(all)
    }

    fn cancel(&self, client: Client<'_>, ids: &[&str]) -> Result<(), CouldNotAsk> {
        for (cluster, numbers) in numbers_by_cluster(ids) {
            for numbers in numbers.chunks(IDS_PER_CALL) {
                let reply = call("scancel", cluster, numbers).run(client.timeout)?;
                reply.output_despite(&["invalid job id", "already completing or completed"])?;
            }
        }
        Ok(())
    }

    fn queues(&self, client: Client<'_>) -> Result<Vec<Queue>, CouldNotAsk> {
        let cluster = clusters(client).swap_remove(0);
        let show = |what| {
            client.ask(call("scontrol", cluster.as_deref(), &["-a", "-o", "show", what]))?.output()
        };
        let (partitions, config) = (show("partition")?, show("config").unwrap_or_default());
        let config = Config::read(&config);
        let table = |arguments: &[&str]| {
            let is_enforced = config.get("AccountingStorageEnforce").contains("limits");
            let call = call("sacctmgr", None, &[&["-n", "-P", "show"], arguments].concat());
            is_enforced.then(|| client.ask(call).ok()?.output().ok()).flatten().unwrap_or_default()
        };
        let accounting = Accounting {
            qualities: table(&["qos", QOS_COLUMNS]),
            associations: table(&["assoc", &format!("user={}", user()), ASSOCIATION_COLUMNS]),
            account: client.asked(Flag::Account),
            qos: client.asked(Flag::Qos),
        };
        Ok(partitions.lines().filter_map(|line| partition(line, &config, &accounting)).collect())
    }

    fn grant(&self, _: Client<'_>) -> Grant {
        let number =
            |name| std::env::var(name).ok()?.parse::<u64>().ok().filter(|number| *number > 0);
        let cores = number("SLURM_CPUS_ON_NODE");
        let by_core = number("SLURM_MEM_PER_CPU").zip(cores).map(|(size, cores)| size * cores);
        let memory_mib = number("SLURM_MEM_PER_NODE").or(by_core);
        Grant { cores: cores.map(|cores| cores as usize), memory_mib, is_exclusive: false }
    }

    fn node_sizes(&self, client: Client<'_>) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        let (cluster, queue) = (clusters(client).swap_remove(0), client.asked(Flag::Queue));
        let arguments = ["-a", "-e", "-h", "-o", "%P|%c|%D"];
        let listing = client.ask(call("sinfo", cluster.as_deref(), &arguments))?.output()?;
        let kind = |line: &str| {
            let [partition, cores, nodes] = line.trim().split('|').collect::<Vec<_>>()[..] else {
                return None;
            };
            let is_named =
                |queues: &str| queues.split(',').any(|one| one == partition.trim_end_matches('*'));
            let is_ours = queue.as_deref().map_or(partition.ends_with('*'), is_named);
            is_ours.then_some((cores.parse().ok()?, nodes.parse().ok()?))
        };
        Ok(listing.lines().filter_map(kind).collect())
    }
}

const QOS_COLUMNS: &str = "format=Name,Flags,MinTRES,MaxWall,MaxTRES,MaxSubmitPU,MaxJobsPU";
const ASSOCIATION_COLUMNS: &str =
    "format=Cluster,Account,Partition,DefaultQOS,MaxWall,MaxTRES,MaxSubmit,MaxJobs";

/// Names with their values, as `scontrol` shows them.
struct Config<'t>(HashMap<&'t str, &'t str>);

impl<'t> Config<'t> {
    fn read(text: &'t str) -> Self {
        Self::of(text.lines())
    }

    fn of(pairs: impl Iterator<Item = &'t str>) -> Self {
        let pairs = pairs.filter_map(|pair| pair.split_once('='));
        Self(pairs.map(|(name, value)| (name.trim(), value.trim())).collect())
    }

    fn get(&self, name: &str) -> &'t str {
        self.0.get(name).copied().unwrap_or_default()
    }

    fn count(&self, name: &str) -> Option<u64> {
        self.get(name).parse().ok()
    }

    fn memory(&self) -> Limits {
        Limits::of([
            (Limit::MaxMemory, self.count("MaxMemPerNode")),
            (Limit::DefaultMemory, self.count("DefMemPerNode")),
            (Limit::DefaultMemoryPerCore, self.count("DefMemPerCPU")),
        ])
    }
}

/// The tables of `sacctmgr`, and what our jobs ask for.
struct Accounting {
    qualities: String,
    associations: String,
    account: Option<String>,
    qos: Option<String>,
}

impl Accounting {
    /// From the last four columns of either table, and the least size that a QOS sets.
    fn limits(most: &[&str], least: &str) -> Limits {
        let [walltime, size, queued, running] = most else { return Limits::default() };
        let (most, least) = (Config::of(size.split(',')), Config::of(least.split(',')));
        Limits::of([
            (Limit::MaxWalltime, seconds(walltime)),
            (Limit::MaxCores, most.count("cpu")),
            (Limit::MinCores, least.count("cpu")),
            (Limit::MaxNodes, most.count("node")),
            (Limit::MinNodes, least.count("node")),
            (Limit::MaxMemory, mebibytes(most.get("mem"))),
            (Limit::MinMemory, mebibytes(least.get("mem"))),
            (Limit::MaxQueued, queued.parse().ok()),
            (Limit::MaxRunning, running.parse().ok()),
        ])
    }

    /// The flags and the limits of a QOS.
    fn quality(&self, name: &str) -> (&str, Limits) {
        let mut rows = self.qualities.lines().map(|line| line.split('|').collect::<Vec<_>>());
        let row = rows.find(|row| row.len() == 7 && row[0].eq_ignore_ascii_case(name));
        row.map(|row| (row[1], Self::limits(&row[3..], row[2]))).unwrap_or_default()
    }

    /// A partition's QOS goes before the job's, and that before the user's association.
    fn apply(&self, cluster: &str, partition: &Config<'_>, own: &Limits) -> Limits {
        let with = |default_qos: &str, association: Limits| {
            let default_qos = if default_qos.is_empty() { "normal" } else { default_qos };
            let (flags, job) = self.quality(self.qos.as_deref().unwrap_or(default_qos));
            let (_, tied) = self.quality(partition.get("QoS"));
            let quality =
                if flags.contains("OverPartQOS") { job.before(&tied) } else { tied.before(&job) };
            let lifted = [
                ("PartitionTimeLimit", Limit::MaxWalltime),
                ("PartitionMaxNodes", Limit::MaxNodes),
                ("PartitionMinNodes", Limit::MinNodes),
            ];
            let lifted = lifted.iter().filter(|(flag, _)| flags.contains(flag)).map(|pair| pair.1);
            quality.before(&association).and(&own.clone().without(&lifted.collect::<Vec<_>>()))
        };
        let rows = self.associations.lines().map(|line| line.split('|').collect::<Vec<_>>());
        let is_ours = |row: &Vec<&str>| {
            row.len() == 8
                && row[0] == cluster
                && self.account.as_ref().is_none_or(|account| account.eq_ignore_ascii_case(row[1]))
                && ["", partition.get("PartitionName")].contains(&row[2])
        };
        let each = rows.filter(is_ours).map(|row| with(row[3], Self::limits(&row[4..], "")));
        each.reduce(Limits::or).unwrap_or_else(|| with("", Limits::default()))
    }
}

fn partition(line: &str, config: &Config<'_>, accounting: &Accounting) -> Option<Queue> {
    let partition = Config::of(line.split_whitespace());
    let is_whole = partition.get("OverSubscribe") == "EXCLUSIVE"
        || config.get("SelectType") == "select/linear";
    let own = Limits::of([
        (Limit::MaxWalltime, seconds(partition.get("MaxTime"))),
        (Limit::MinNodes, partition.count("MinNodes").filter(|nodes| *nodes > 1)),
        (Limit::MaxNodes, partition.count("MaxNodes")),
        (Limit::MaxNodes, partition.count("TotalNodes")),
        (Limit::MaxCoresPerNode, partition.count("MaxCPUsPerNode")),
        // It is one above the highest index, and 0 or 1 where there are no arrays.
        (Limit::MaxArray, config.count("MaxArraySize").map(|size| size.max(2) - 1)),
        (Limit::WholeNodes, Some(is_whole.into())),
    ]);
    let own = own.and(&partition.memory().before(&config.memory()));
    Some(Queue {
        name: (*partition.0.get("PartitionName")?).to_owned(),
        is_default: partition.get("Default") == "YES",
        is_open: partition.get("State") == "UP",
        limits: accounting.apply(config.get("ClusterName"), &partition, &own),
        ..Queue::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::systems::{capture, limits_of};

    #[test]
    fn site_04_a_limit_on_one_job_is_hopeless_and_one_on_a_user_passes() {
        let phase = |reason: &str| parse_line(&format!("7|PENDING|a|{reason}")).unwrap().1.phase;
        let hopeless = "QOSMaxWallDurationPerJobLimit QOSMaxMemoryPerJob AssocMaxCpuPerJobLimit \
            QOSMaxCpuPerNode AssocMaxMemPerNode QOSMinCpuNotSatisfied PartitionNodeLimit \
            MaxMemPerLimit InvalidAccount InvalidQOS";
        hopeless.split(' ').for_each(|reason| assert_eq!(phase(reason), Phase::Stuck, "{reason}"));
        let passing =
            "QOSMaxJobsPerUserLimit QOSMaxNodePerUserLimit AssocMaxJobsLimit AssocGrpCpuLimit";
        passing.split(' ').for_each(|reason| assert_eq!(phase(reason), Phase::Queued, "{reason}"));
    }

    #[test]
    fn a_real_partitions_limits_are_narrowed_by_its_qos_and_lifted_by_the_jobs() {
        let limits = |qos: Option<&str>| {
            let (qualities, associations) =
                (capture("slurm/qos.txt"), capture("slurm/associations.txt"));
            let accounting =
                Accounting { qualities, associations, account: None, qos: qos.map(str::to_owned) };
            let (config, partitions) =
                (capture("slurm/config.txt"), capture("slurm/partitions.txt"));
            let read = |line| partition(line, &Config::read(&config), &accounting);
            limits_of(&partitions.lines().filter_map(read).collect::<Vec<_>>())
        };
        assert_eq!(
            limits(None)[..3],
            [
                "batch {max_walltime:172800,max_nodes:2,default_memory_per_core:256,max_array:1000,max_queued:100}",
                "debug {max_walltime:600,min_cores:2,max_cores:4,max_nodes:2,max_memory:2048,default_memory_per_core:256,max_array:1000,max_queued:3,max_running:2}",
                "whole {max_walltime:43200,min_nodes:2,max_nodes:2,default_memory_per_core:256,max_array:1000,max_queued:100,whole_nodes:1}",
            ]
        );
        assert!(limits(Some("long"))[0].contains("max_walltime:604800"));
    }

    #[test]
    fn every_form_of_a_time_is_read() {
        let times = ["30", "30:15", "2:00:00", "1-12", "1-00:30", "2-00:00:00", "UNLIMITED"];
        assert_eq!(
            times.map(|time| seconds(time).unwrap_or(0)),
            [1800, 1815, 7200, 129_600, 88_200, 172_800, 0]
        );
    }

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
