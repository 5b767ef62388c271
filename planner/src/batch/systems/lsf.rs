//! IBM Spectrum LSF, written from its manual and never run.

use crate::batch::call::{Call, CouldNotAsk, PROMPT};
use crate::batch::definition::{Batch, Definition, IDS_PER_CALL, Sign};
use crate::batch::limits::{clock_seconds, mebibytes};
use crate::batch::report::cause_named_in;
use crate::batch::{
    Client, Flag, Limit, Limits, Listed, MailEvent, Needs, Phase, Queue, Report, Reports,
};

pub(super) static LSF: Definition = Definition {
    name: "lsf",
    summary: "IBM Spectrum LSF",
    version: || {
        let said = Call::new("bsub", ["-V"]).run(PROMPT).ok()?.everything();
        let line = said.lines().find(|line| line.contains("LSF"))?;
        let mut words = line.split([' ', ',']);
        let number = words.find(|word| word.starts_with(|c: char| c.is_ascii_digit()));
        Some(number.unwrap_or_default().to_owned())
    },
    family: "lsf",
    extension: "lsf",
    directive_prefix: "#BSUB",
    spellings: |flag| match flag {
        Flag::Name => &["-J"],
        Flag::Walltime => &["-W"],
        Flag::Memory => &["-M", "mem="],
        Flag::Queue => &["-q"],
        Flag::Account => &["-P"],
        Flag::Qos | Flag::Cluster => &[],
    },
    variables: &[("LSB_DEFAULTQUEUE", Flag::Queue)],
    // `[H:]M`
    seconds: |text| clock_seconds(text)?.checked_mul(60),
    unused_keys: &["qos", "cluster", "parallel_environment", "memory_resource"],
    job_variable: "LSB_JOBID",
    element_variable: "LSB_JOBINDEX",
    core_variables: &[],
    slots_variable: Some("LSB_DJOB_NUMPROC"),
    gives_whole_nodes: true,
    // The host file has a line for each slot.
    launcher: |nodes| {
        let line = format!("$((node * LSB_DJOB_NUMPROC / {nodes} + 1))");
        format!(r#"blaunch "$(sed -n "{line}p" "$LSB_DJOB_HOSTFILE")""#)
    },
    element_output: |index| format!("{index}.out"),
    job_id: |stdout| {
        let number = stdout.split_once("Job <")?.1.split_once("> is submitted")?.0;
        number.parse::<u64>().is_ok().then(|| number.to_owned())
    },
    key,
    last_word: |line| {
        let report = || Report { cause: cause_named_in(line), ..Report::new(killed(line), line) };
        line.starts_with("TERM_").then(report)
    },
    signs: &[
        ("pending job threshold", Sign::Passing),
        ("queue has been closed", Sign::Passing),
        ("lsf is down", Sign::Passing),
        // A job that it is to wait for has just been forgotten.
        ("dependency condition", Sign::Passing),
        ("no matching job", Sign::Passing),
        ("no such queue", Sign::WrongQueue),
        ("memlimit", Sign::Memory),
        ("hard limit", Sign::OverLimits),
        ("too many", Sign::OverLimits),
        ("too few", Sign::OverLimits),
    ],
    passing_statuses: &[],
    batch: &Lsf,
};

const COLUMNS: &str = "jobid jobindex stat job_name exit_reason pend_reason delimiter='|'";

struct Lsf;

fn key(id: &str, element: Option<usize>) -> String {
    element.map_or(id.to_owned(), |index| format!("{id}[{index}]"))
}

/// From a reason such as `TERM_RUNLIMIT: job killed after reaching LSF run time limit`.
fn killed(reason: &str) -> Phase {
    let is_any = |words: &[&str]| words.iter().any(|word| reason.contains(word));
    match () {
        () if is_any(&["RUNLIMIT", "CPULIMIT", "DEADLINE", "run time limit"]) => Phase::OutOfTime,
        () if is_any(&["OWNER", "ADMIN", "PREEMPT", "killed by owner"]) => Phase::Cancelled,
        () => Phase::Failed,
    }
}

/// Each of the user's jobs with its number, and its index if it is an element.
fn jobs(client: Client<'_>) -> Result<Vec<(String, Option<usize>, Report)>, CouldNotAsk> {
    let reply = client.ask(Call::new("bjobs", ["-a", "-noheader", "-o", COLUMNS]))?;
    let listing = reply.output_despite(&["job found"])?;
    let lines = listing.lines().filter(|line| line.starts_with(|c: char| c.is_ascii_digit()));
    lines
        .map(|line| parse_job(line).ok_or_else(|| CouldNotAsk::unreadable("bjobs", line)))
        .collect()
}

fn parse_job(line: &str) -> Option<(String, Option<usize>, Report)> {
    let fields = line.splitn(6, '|').map(|field| field.trim().trim_start_matches('-'));
    let [number, index, state, name, ended, waiting] = fields.collect::<Vec<_>>()[..] else {
        return None;
    };
    let phase = match state {
        "PEND" if waiting.contains("never satisfied") => Phase::Stuck,
        "PEND" | "WAIT" | "PROV" => Phase::Queued,
        "PSUSP" | "USUSP" | "SSUSP" => Phase::Held,
        "DONE" | "ZOMBI" => Phase::Ended,
        "EXIT" => killed(ended),
        _ => Phase::Running,
    };
    let said = if phase.is_live() { waiting } else { ended };
    let reason = if said.is_empty() { state.to_owned() } else { format!("{state}: {said}") };
    let name = name.split('[').next()?.to_owned();
    let index = index.parse().ok().filter(|index| *index > 0);
    Some((number.to_owned(), index, Report { phase, name, reason, cause: cause_named_in(ended) }))
}

impl Batch for Lsf {
    fn directives(&self, needs: &Needs<'_>) -> Vec<String> {
        let Needs { name, nodes, site, .. } = needs;
        let range = needs.array.map(|elements| format!("[1-{elements}]")).unwrap_or_default();
        let mut lines = vec![format!("-J \"{name}{range}\"")];
        if let Some(own) = needs.own_resources() {
            lines.extend(own);
        } else {
            let cores = needs.sure_cores();
            let span =
                if nodes.count > 1 { format!("ptile={cores}") } else { "hosts=1".to_owned() };
            lines.extend([
                format!("-n {}", cores * nodes.count as usize),
                format!("-R \"span[{span}]\""),
            ]);
            lines.extend(nodes.are_whole.then(|| "-x".to_owned()));
            // With its unit, since each site chooses what a bare number means.
            if let Some(size) = needs.memory() {
                lines.extend([format!("-M {size}MB"), format!("-R \"rusage[mem={size}MB]\"")]);
            }
        }
        let minutes = needs.walltime.map(|seconds| seconds.div_ceil(60));
        lines.extend(minutes.map(|minutes| format!("-W {}:{:02}", minutes / 60, minutes % 60)));
        lines.extend(site.queue.iter().map(|queue| format!("-q {queue}")));
        lines.extend(site.project.as_ref().or(site.payer()).map(|project| format!("-P {project}")));
        let group = site.account.as_ref().filter(|_| site.project.is_some());
        lines.extend(group.map(|group| format!("-G {group}")));
        if let Some(address) = &site.mail {
            let wants = |event| site.mail_events.contains(&event);
            let end =
                wants(MailEvent::End).then_some("-N").or(wants(MailEvent::Fail).then_some("-Ne"));
            lines.push(format!("-u {address}"));
            lines.extend(
                [wants(MailEvent::Begin).then_some("-B"), end]
                    .into_iter()
                    .flatten()
                    .map(str::to_owned),
            );
        }
        lines.extend(needs.is_held.then(|| "-H".to_owned()));
        lines.push(format!("-o {}", needs.output_file(".%I")));
        lines
    }

    /// It reads directives only from its standard input, and by default tries for ever.
    fn submission(&self, script: &str, _: &[String], after: &[&str]) -> Call {
        let ended: Vec<_> = after.iter().map(|id| format!("ended({id})")).collect();
        let ended = ended.join(" && ");
        let condition = ["-w", &ended].into_iter().filter(|_| !after.is_empty());
        Call::new("bsub", condition).with_variable("LSB_NTRIES", "1").reading(script)
    }

    fn query(&self, client: Client<'_>, _: &[&str]) -> Result<Reports, CouldNotAsk> {
        let jobs = jobs(client)?.into_iter();
        Ok(jobs.map(|(number, index, report)| (key(&number, index), report)).collect())
    }

    fn list(&self, client: Client<'_>, _: &[&str]) -> Result<Vec<Listed>, CouldNotAsk> {
        Ok(jobs(client)?.into_iter().map(|(number, _, report)| report.listed_as(number)).collect())
    }

    fn cancel(&self, client: Client<'_>, ids: &[&str]) -> Result<(), CouldNotAsk> {
        for ids in ids.chunks(IDS_PER_CALL) {
            let reply = Call::new("bkill", ids.iter().copied()).run(client.timeout)?;
            reply.output_despite(&[
                "already finished",
                "no matching job",
                "being terminated",
                "in progress",
            ])?;
        }
        Ok(())
    }

    fn node_sizes(&self, client: Client<'_>) -> Result<Vec<(usize, usize)>, CouldNotAsk> {
        let listing = client.ask(Call::new("bhosts", ["-w"]))?.output()?;
        // Under HOST_NAME, STATUS, JL/U and MAX.
        let slots = |line: &str| Some((line.split_whitespace().nth(3)?.parse().ok()?, 1));
        Ok(listing.lines().filter_map(slots).collect())
    }

    fn queues(&self, client: Client<'_>) -> Result<Vec<Queue>, CouldNotAsk> {
        let show = |program, flag| client.ask(Call::new(program, [flag]))?.output();
        Ok(parse_queues(&show("bqueues", "-l")?, &show("bparams", "-a").unwrap_or_default()))
    }
}

fn parse_queues(listing: &str, parameters: &str) -> Vec<Queue> {
    let array = parameters.lines().find_map(|line| {
        line.trim().strip_prefix("MAX_JOB_ARRAY_SIZE")?.trim_start_matches([' ', '=']).parse().ok()
    });
    let queue = |text: &str| {
        let most = text.split_once("MAXIMUM LIMITS:").map_or(text, |(_, most)| most);
        let numbers =
            |words: Vec<&str>| words.iter().filter_map(|word| word.parse().ok()).collect();
        // The least, the default and the most; or the least and the most; or only the most.
        let tasks: Vec<u64> = under(most, "TASKLIMIT")
            .or_else(|| under(most, "PROCLIMIT"))
            .map(numbers)
            .unwrap_or_default();
        let minutes = under(most, "RUNLIMIT").and_then(|words| words.first()?.parse::<f64>().ok());
        let memory = under(most, "MEMLIMIT").and_then(|words| mebibytes(&words.get(..2)?.concat()));
        Some(Queue {
            name: text.split_whitespace().next()?.to_owned(),
            is_default: text.contains("the default queue"),
            is_open: text.contains("Open:Active"),
            limits: Limits::of([
                (Limit::MaxWalltime, minutes.map(|minutes| (60.0 * minutes) as u64)),
                (Limit::MinCores, tasks.first().copied().filter(|_| tasks.len() > 1)),
                (Limit::MaxCores, tasks.last().copied()),
                (Limit::MaxMemory, memory),
                (Limit::MaxArray, array),
                (
                    Limit::MaxRunning,
                    under(text, "JL/U").and_then(|words| words.first()?.parse().ok()),
                ),
            ]),
            ..Queue::default()
        })
    };
    format!("\n{listing}").split("\nQUEUE:").skip(1).filter_map(queue).collect()
}

/// The words of the line below a heading, from that heading's column on. A size or a time takes
/// several words, as in `16 G` and `60.0 min of head`, and only the first is a number.
fn under<'t>(text: &'t str, heading: &str) -> Option<Vec<&'t str>> {
    let mut lines =
        text.lines().skip_while(|line| !line.split_whitespace().any(|word| word == heading));
    let column = lines.next()?.split_whitespace().position(|word| word == heading)?;
    let words: Vec<_> = lines.next()?.split_whitespace().collect();
    let has_units = ["MEMLIMIT", "RUNLIMIT"].contains(&heading);
    let mut starts = (0..words.len()).filter(|at| !has_units || words[*at].parse::<f64>().is_ok());
    Some(words[starts.nth(column)?..].to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::systems::limits_of;

    #[test]
    fn a_queue_laid_out_as_in_the_manual_gives_its_greatest_limits() {
        let listing = "QUEUE: normal
  -- For most jobs.  This is the default queue.

PARAMETERS/STATISTICS
PRIO NICE STATUS          MAX JL/U JL/P JL/H NJOBS  PEND   RUN
 30   20  Open:Active       -   64    -    -     0     0     0

DEFAULT LIMITS:
 RUNLIMIT
 60.0 min

MAXIMUM LIMITS:
 CPULIMIT           RUNLIMIT
 20.0 min of head   2880.0 min of head

 TASKLIMIT
 2 4 128

 FILELIMIT DATALIMIT MEMLIMIT
   20000 K   20000 K     16 G
-------------------------------------------------------------------------------

QUEUE: night
PRIO NICE STATUS          MAX JL/U
 40   20  Open:Inact_Win    -    -
";
        let queues = parse_queues(listing, "\tMAX_JOB_ARRAY_SIZE = 2000\n");
        let normal = "normal {max_walltime:172800,min_cores:2,max_cores:128,max_memory:16384,max_array:2000,max_running:64}";
        assert_eq!(limits_of(&queues), [normal, "night {max_array:2000}"]);
        assert_eq!(
            queues.iter().map(|queue| [queue.is_default, queue.is_open]).collect::<Vec<_>>(),
            [[true; 2], [false; 2]]
        );
    }
}
