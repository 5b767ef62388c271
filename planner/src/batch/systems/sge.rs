//! Grid Engine and its descendants, whose `qsub`, `qstat` and `qdel` are not those of PBS.

use std::collections::HashMap;

use super::pbs_family::qstat_version;
use crate::batch::call::{Call, CouldNotAsk, user};
use crate::batch::definition::{Batch, Definition, IDS_PER_CALL, Sign};
use crate::batch::limits::{SiteNames, clock_seconds, mebibytes};
use crate::batch::{Client, Flag, Limit, Limits, Listed, Needs, Phase, Queue, Report, Reports};
use crate::text::clock;

pub(super) static SGE: Definition = Definition {
    name: "sge",
    summary: "Grid Engine",
    // It has no --version, but names itself above its usage.
    version: || {
        let is_name = |word| ["SGE", "GE", "UGE", "AGE", "OGS/GE", "OCS", "GCS"].contains(&word);
        let line = qstat_version().lines().find(|line| line.split(' ').next().is_some_and(is_name));
        let unnamed = qstat_version().contains("invalid option argument").then_some("");
        line.or(unnamed).map(str::to_owned)
    },
    family: "sge",
    extension: "sge",
    directive_prefix: "#$",
    spellings: |flag| match flag {
        Flag::Name => &["-N"],
        Flag::Walltime => &["h_rt="],
        Flag::Memory => {
            &["h_vmem=", "h_rss=", "h_data=", "mem_free=", "m_mem_free=", "virtual_free=", "mem="]
        }
        Flag::Queue => &["-q"],
        Flag::Account => &["-A"],
        Flag::Qos | Flag::Cluster => &[],
    },
    variables: &[],
    seconds: clock_seconds,
    unused_keys: &["qos", "cluster"],
    job_variable: "JOB_ID",
    element_variable: "SGE_TASK_ID",
    core_variables: &[],
    slots_variable: Some("NSLOTS"),
    gives_whole_nodes: false,
    launcher,
    element_output: |index| format!("{index}.out"),
    job_id,
    key: |id, element| element.map_or(id.to_owned(), |index| format!("{id}.{index}")),
    // It kills without a word.
    last_word: |_| None,
    signs: &[
        ("failed receiving gdi", Sign::LostAnswer),
        ("jobs are allowed per", Sign::Passing),
        ("unable to send message", Sign::Passing),
        ("no suitable queues", Sign::OverLimits),
        ("parallel environment", Sign::WrongResources),
    ],
    passing_statuses: &[],
    batch: &GridEngine,
};

/// Resources that ask for memory. The first that a site counts as consumable is the one to use.
const MEMORY_RESOURCES: [&str; 7] =
    ["m_mem_free", "mem", "h_rss", "mem_free", "virtual_free", "h_data", "h_vmem"];

struct GridEngine;

/// Worker `$node` runs where the first of its slots is. The script itself takes the first slot.
fn launcher(nodes: u32) -> String {
    format!(
        r#"((node > 0)) || exec "$@"
host=$(awk -v slot=$((node * NSLOTS / {nodes})) '(slot -= $2) < 0 {{ print $1; exit }}' "$PE_HOSTFILE")
set -- "$(printf '%q ' "$@")"
qrsh -inherit -nostdin -V "$host""#
    )
}

/// `5`, or `5.1-6:1` for an array. A site's wrapper may drop -terse.
fn job_id(stdout: &str) -> Option<String> {
    let number = |line: &str| {
        let said = line.strip_prefix("Your job").and_then(|rest| rest.split(' ').nth(1));
        let (number, range) =
            said.unwrap_or(line).split_once('.').unwrap_or((said.unwrap_or(line), "-:"));
        (number.parse::<u64>().is_ok() && range.contains('-') && range.contains(':'))
            .then(|| number.to_owned())
    };
    stdout.lines().rev().find_map(|line| number(line.trim()))
}

/// Each job's number, its index if it is an element, and its report. Ended ones are not shown.
fn jobs(client: Client<'_>) -> Result<Vec<(String, Option<usize>, Report)>, CouldNotAsk> {
    let call = Call::new("qstat", ["-xml", "-g", "d", "-s", "prs", "-u", user()]);
    parse_jobs(&client.ask(call)?.output()?)
}

fn parse_jobs(xml: &str) -> Result<Vec<(String, Option<usize>, Report)>, CouldNotAsk> {
    let document = xml.find('<').and_then(|at| roxmltree::Document::parse(&xml[at..]).ok());
    let document = document.filter(|document| document.root_element().has_tag_name("job_info"));
    let document = document.ok_or_else(|| CouldNotAsk::unreadable("qstat -xml", xml))?;
    let job = |job: roxmltree::Node<'_, '_>| {
        let get = |name| job.children().find(|child| child.has_tag_name(name))?.text();
        let (number, state) = (get("JB_job_number")?, get("state").unwrap_or_default());
        let (phase, reason) = match state {
            _ if state.contains('E') => {
                (Phase::Stuck, format!("in error; `qstat -j {number}` says why"))
            }
            _ if state.contains(['s', 'S', 'T']) => (Phase::Held, "suspended".to_owned()),
            _ if state.contains('q') && state.contains('h') => (Phase::Held, "held".to_owned()),
            _ if state.contains('q') => (Phase::Queued, String::new()),
            _ => (Phase::Running, String::new()),
        };
        let report = Report { name: get("JB_name")?.to_owned(), ..Report::new(phase, reason) };
        Some((number.to_owned(), get("tasks").and_then(|index| index.parse().ok()), report))
    };
    Ok(document
        .descendants()
        .filter(|node| node.has_tag_name("job_list"))
        .filter_map(job)
        .collect())
}

impl Batch for GridEngine {
    fn directives(&self, needs: &Needs<'_>) -> Vec<String> {
        let Needs { name, nodes, site, .. } = needs;
        // Without `-w e`, a job that no queue suits waits for ever and gives no reason.
        let mut lines = vec![format!("-N {name}"), "-S /bin/bash".to_owned(), "-w e".to_owned()];
        if let Some(own) = needs.own_resources() {
            lines.extend(own);
        } else {
            let (cores, usual) = (needs.sure_cores(), if nodes.count > 1 { "mpi" } else { "smp" });
            let environment = site.parallel_environment.as_deref().unwrap_or(usual);
            let slots = cores * nodes.count as usize;
            let or_more = if nodes.size_is_guessed { "-" } else { "" };
            let has_own = site.directives.iter().any(|line| line.starts_with("-pe "));
            if (slots > 1 || nodes.are_whole) && !has_own {
                lines.push(format!("-pe {environment} {slots}{or_more}"));
            }
            // Memory is asked for by the slot.
            let resource = site.memory_resource.as_deref().unwrap_or("h_rss");
            lines.extend(
                needs
                    .memory()
                    .map(|size| format!("-l {resource}={}M", size.div_ceil(cores as u64))),
            );
        }
        lines.extend(needs.walltime.map(|seconds| format!("-l h_rt={}", clock(seconds))));
        lines.extend(site.queue.iter().map(|queue| format!("-q {queue}")));
        lines.extend(site.account.iter().map(|account| format!("-A {account}")));
        lines.extend(site.project.iter().map(|project| format!("-P {project}")));
        if let Some(address) = &site.mail {
            lines.extend([format!("-M {address}"), format!("-m {}", site.mail_letters())]);
        }
        lines.extend(needs.is_held.then(|| "-h".to_owned()));
        lines.extend(needs.array.map(|elements| format!("-t 1-{elements}")));
        lines.extend(["-j y".to_owned(), format!("-o {}", needs.output_file(".$TASK_ID"))]);
        lines
    }

    fn submission(&self, script: &str, _: &[String], after: &[&str]) -> Call {
        let ids = after.join(",");
        let hold = ["-hold_jid", &ids].into_iter().filter(|_| !after.is_empty());
        Call::new("qsub", ["-terse"].into_iter().chain(hold).chain([script]))
    }

    fn query(&self, client: Client<'_>, _: &[&str]) -> Result<Reports, CouldNotAsk> {
        let jobs = jobs(client)?.into_iter();
        Ok(jobs.map(|(number, index, report)| ((SGE.key)(&number, index), report)).collect())
    }

    fn list(&self, client: Client<'_>, _: &[&str]) -> Result<Vec<Listed>, CouldNotAsk> {
        Ok(jobs(client)?.into_iter().map(|(number, _, report)| report.listed_as(number)).collect())
    }

    fn cancel(&self, client: Client<'_>, ids: &[&str]) -> Result<(), CouldNotAsk> {
        for ids in ids.chunks(IDS_PER_CALL) {
            let reply = Call::new("qdel", ids.iter().copied()).run(client.timeout)?;
            reply.output_despite(&[
                "does not exist",
                "has deleted",
                "for deletion",
                "already in deletion",
            ])?;
        }
        Ok(())
    }

    fn node_sizes(&self, client: Client<'_>) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        let queue = client.asked(Flag::Queue);
        let only = queue.iter().flat_map(|queue| ["-q", queue]);
        let listing = client.ask(Call::new("qstat", ["-f"].into_iter().chain(only)))?.output()?;
        // As in `all.q@node1 BIP 0/2/8`: reserved, used and all slots.
        let slots = |line: &str| {
            let mut words = line.split_whitespace();
            words.next().filter(|instance| instance.contains('@'))?;
            Some((words.nth(1)?.rsplit('/').next()?.parse().ok()?, 1))
        };
        Ok(listing.lines().filter_map(slots).collect())
    }

    fn queues(&self, client: Client<'_>) -> Result<Vec<Queue>, CouldNotAsk> {
        let text =
            client.ask(Call::new("qconf", ["-sconf", "global", "-sc", "-sq", "*"]))?.output()?;
        let mut names: Vec<_> = records(&text, "qname").iter().flat_map(environments_of).collect();
        names.sort();
        names.dedup();
        let show = Call::new("qconf", names.iter().flat_map(|name| ["-sp", name]));
        let environments = (!names.is_empty()).then(|| client.ask(show).ok()).flatten();
        Ok(parse_queues(&text, &environments.map(|reply| reply.stdout).unwrap_or_default()))
    }
}

type Record = HashMap<String, String>;

/// The lines of `qconf` as names and values, in records that each begin with the name `first`.
/// What stands before those is a record too.
fn records(text: &str, first: &str) -> Vec<Record> {
    let mut records = vec![Record::new()];
    for line in text.replace("\\\n", " ").lines() {
        let Some((name, value)) = line.split_once(char::is_whitespace) else { continue };
        if name == first {
            records.push(Record::new());
        }
        records.last_mut().map(|record| record.entry(name.into()).or_insert(value.trim().into()));
    }
    records
}

fn environments_of(queue: &Record) -> Vec<String> {
    let words = queue.get("pe_list").into_iter().flat_map(|list| list.split([' ', ',', ']']));
    // Some hosts may have their own, as in `NONE,[@big=smp mpi]`.
    let names = words.filter_map(|word| word.rsplit('=').next());
    names.filter(|name| !["", "NONE"].contains(name)).map(str::to_owned).collect()
}

fn parse_queues(text: &str, environments: &str) -> Vec<Queue> {
    let (mut queues, environments) = (records(text, "qname"), records(environments, "pe_name"));
    let global = queues.remove(0);
    let count = |name: &str| global.get(name)?.parse().ok();
    // A resource's line gives its shortcut, type, relation, whether it may be asked for, whether
    // it is consumable, and its default.
    let column = |name: &str, at| global.get(name)?.split_whitespace().nth(at);
    let memory = MEMORY_RESOURCES.into_iter().find(|name| column(name, 4) == Some("YES"));
    let queue = |queue: &Record| {
        // Hosts with limits of their own follow in brackets.
        let get = |name: &str| queue.get(name)?.split(',').next();
        let environment = |suits: fn(&str, &str) -> bool, usual: &str| {
            let own = environments_of(queue);
            let name = |one: &Record| {
                let name = one.get("pe_name").filter(|name| own.contains(name))?;
                suits(one.get("allocation_rule")?, one.get("control_slaves")?).then(|| name.clone())
            };
            environments.iter().filter_map(name).min_by_key(|name| name != usual)
        };
        let environments = [
            environment(|rule, _| rule == "$pe_slots", "smp"),
            environment(|rule, is_tight| rule != "$pe_slots" && is_tight == "TRUE", "mpi"),
        ];
        Some(Queue {
            name: get("qname")?.to_owned(),
            // A job that names no queue goes to any that suits it.
            is_default: true,
            is_open: get("qtype")?.contains("BATCH") || !environments_of(queue).is_empty(),
            limits: Limits::of([
                (Limit::MaxWalltime, get("h_rt").and_then(clock_seconds)),
                (Limit::MaxWalltime, get("s_rt").and_then(clock_seconds)),
                (Limit::DefaultMemoryPerCore, memory.and_then(|name| mebibytes(column(name, 5)?))),
                (Limit::MaxMemoryPerCore, get("h_vmem").and_then(mebibytes)),
                (Limit::MaxCoresPerNode, queue.get("slots").and_then(|slots| most_slots(slots))),
                (Limit::MaxArray, count("max_aj_tasks")),
                (Limit::MaxQueued, count("max_u_jobs")),
            ]),
            names: SiteNames { environments, memory_resource: memory.map(str::to_owned) },
            routes: Vec::new(),
        })
    };
    queues.iter().filter_map(queue).collect()
}

/// 64 from `1,[small=8],[big=64]`.
fn most_slots(list: &str) -> Option<u64> {
    let slots = |entry: &str| entry.rsplit('=').next()?.trim().trim_end_matches(']').parse().ok();
    list.split(',').filter_map(slots).max()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::systems::{capture, limits_of};

    #[test]
    fn the_id_is_found_with_or_without_terse() {
        for said in [
            "Welcome\n23.06\n5\n",
            "5.1-6:1\n",
            "Your job 5 (\"a\") has been submitted",
            "Your job-array 5.1-6:1 (\"a\")",
        ] {
            assert_eq!(job_id(said).as_deref(), Some("5"), "{said}");
        }
        assert_eq!(job_id("23.06\n3 jobs\n"), None);
    }

    #[test]
    fn real_output_gives_each_state_and_a_table_is_no_empty_queue() {
        let jobs = parse_jobs(&capture("sge/jobs.xml")).unwrap();
        let mut states: Vec<_> = jobs
            .iter()
            .map(|(_, index, job)| format!("{}{index:?} {:?}", job.name, job.phase))
            .collect();
        states.sort();
        assert_eq!(
            states.join(", "),
            "arraySome(1) Running, arraySome(2) Queued, brokenNone Stuck, heldNone Held, pausedNone Held"
        );
        assert!(parse_jobs("job-ID prior name\n5 0.5 a").is_err());
    }

    #[test]
    fn a_real_queue_gives_its_limits_and_the_sites_names() {
        let (text, environments) =
            (capture("sge/configuration.txt"), capture("sge/environments.txt"));
        let queues = parse_queues(&text, &environments.replace("smp", "threads"));
        assert_eq!(
            limits_of(&queues),
            ["all.q {max_walltime:86400,max_cores_per_node:8,max_array:75000}"]
        );
        assert_eq!(queues[0].names.environments, [None, Some("mpi".to_owned())]);
        let consumable = "h_vmem     MEMORY    <=    YES         YES        2G";
        let text = text.replace("h_vmem     MEMORY    <=    YES         NO         0", consumable);
        let queue = parse_queues(&text.replace("mpi smp", "NONE,[@a=mpi \\\n smp]"), &environments)
            .remove(0);
        assert_eq!(
            (queue.names.environments[0].as_deref(), queue.names.memory_resource.as_deref()),
            (Some("smp"), Some("h_vmem"))
        );
        assert_eq!(queue.limits.get(Limit::DefaultMemoryPerCore), Some(2048));
    }
}
