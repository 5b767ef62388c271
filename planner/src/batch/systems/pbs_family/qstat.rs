//! Reading `qstat -f`, as JSON or as text.
//!
//! We ask for text, but a site's wrapper may answer in JSON. That is often invalid, through some
//! job's name or environment, yet always has one attribute a line. So both forms are read line by
//! line, for the few fields that we need.

use std::collections::HashMap;

use super::Dialect;
use crate::batch::report::cause_named_in;
use crate::batch::{Phase, Report};
use crate::error::Cause;

/// `10[3]` from `10[3].head`: servers spell their own names in several ways.
pub(super) fn key(id: &str) -> &str {
    id.split('.').next().unwrap_or(id)
}

/// Whether text has the form `6`, `6.head`, `10[].head` or `10[3].head`.
pub(super) fn is_id(text: &str) -> bool {
    let (number, index) = key(text).split_once('[').unwrap_or((key(text), "]"));
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    !number.is_empty()
        && digits(number)
        && index.strip_suffix(']').is_some_and(digits)
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "[]._-@".contains(c))
}

/// By name, in lower case.
pub(super) type Attributes = HashMap<String, String>;

/// Each job with its full id.
pub(super) fn parse(text: &str, dialect: &Dialect) -> Vec<(String, Report)> {
    let jobs = if text.lines().any(|line| line.starts_with("Job Id:")) {
        blocks(text, "Job Id:")
    } else {
        from_json(text)
    };
    let mut reports: Vec<_> =
        jobs.into_iter().map(|(id, job)| (id.clone(), report(&id, &job, dialect))).collect();
    // Only an array itself says why its elements are not starting.
    let blocked = reports
        .iter()
        .filter(|(_, report)| matches!(report.phase, Phase::Held | Phase::Stuck | Phase::Unlikely));
    let arrays: HashMap<_, _> = blocked
        .filter_map(|(id, report)| Some((key(id).strip_suffix("[]")?.to_owned(), report.clone())))
        .collect();
    for (id, report) in &mut reports {
        if let Some(array) = id.split_once('[').and_then(|(number, _)| arrays.get(number))
            && report.phase == Phase::Queued
        {
            *report = array.clone();
        }
    }
    reports
}

/// Each job, queue or server under such a heading, with its name.
pub(super) fn blocks(text: &str, heading: &str) -> Vec<(String, Attributes)> {
    let mut jobs: Vec<(String, Attributes)> = Vec::new();
    // Long values are folded onto lines that begin with a tab.
    for line in text.replace("\n\t", "").lines() {
        if let Some(id) = line.strip_prefix(heading) {
            jobs.push((id.trim().to_owned(), Attributes::new()));
        } else if let (Some((_, job)), Some((name, value))) =
            (jobs.last_mut(), line.split_once(" = "))
        {
            let known = job.entry(name.trim().to_lowercase()).or_default();
            // A limit has a line for each user or group.
            if known.is_empty() || known.starts_with('[') {
                known.push_str(value.trim());
            }
        }
    }
    jobs
}

fn from_json(text: &str) -> Vec<(String, Attributes)> {
    let mut jobs: Vec<(String, Attributes)> = Vec::new();
    let mut add = |name: &str, value: &str| match jobs.last_mut() {
        _ if value == "{" && is_id(name) => jobs.push((name.to_owned(), Attributes::new())),
        Some((_, job)) => _ = job.entry(name.to_lowercase()).or_insert(value.to_owned()),
        None => {}
    };
    // A site's wrapper may have laid valid JSON out differently.
    let tidied = serde_json::from_str::<serde_json::Value>(text).map(|valid| format!("{valid:#}"));
    let mut job_indent = usize::MAX;
    let mut attribute_indent = None;
    for line in tidied.as_deref().unwrap_or(text).lines() {
        let Some((name, value)) =
            line.trim().strip_prefix('"').and_then(|rest| rest.split_once("\":"))
        else {
            continue;
        };
        let (indent, value) =
            (line.len() - line.trim_start().len(), value.trim().trim_end_matches(','));
        if value == "{" && is_id(name) && indent <= job_indent {
            job_indent = indent;
            add(name, value);
        } else if indent > job_indent && indent == *attribute_indent.get_or_insert(indent) {
            add(
                name,
                &serde_json::from_str(value).unwrap_or_else(|_| value.trim_matches('"').to_owned()),
            );
        }
    }
    jobs
}

fn report(id: &str, job: &Attributes, dialect: &Dialect) -> Report {
    let get = |name: &str| job.get(name).map_or("", String::as_str);
    let (comment, status) = (get("comment"), get("exit_status").parse::<i32>().ok());
    let out_of_time = dialect.out_of_time_statuses;
    let phase = match (get("job_state"), status) {
        ("Q", _) if comment.starts_with("Can Never Run") => Phase::Unlikely,
        ("H", _) if comment.contains("too many failed attempts") => Phase::Stuck,
        ("Q" | "W" | "T", _) => Phase::Queued,
        ("M", _) if get("substate") == "92" => Phase::Ended,
        ("M", _) => Phase::Moved,
        ("H" | "S" | "U", _) => Phase::Held,
        ("F" | "X" | "C", Some(status)) if out_of_time.contains(&status) => Phase::OutOfTime,
        ("F" | "X" | "C", _) if comment.contains("exceeded resource walltime") => Phase::OutOfTime,
        // Deleted elements of an array differ from failed ones only in this.
        ("F" | "X", _) if get("substate") == "91" => Phase::Cancelled,
        ("F" | "X" | "C", Some(0)) => Phase::Ended,
        // No status means that it never started; 271 is SIGTERM.
        ("F" | "X" | "C", None | Some(271)) => Phase::Cancelled,
        ("F" | "X" | "C", _) => Phase::Failed,
        _ => Phase::Running,
    };
    let comment = match (get("job_state"), comment) {
        ("S" | "U", _) => "suspended",
        ("M", "") => "moved to another server",
        ("H", "") if get("hold_types") == "u" => "held by its owner",
        ("H", "") => "held by the system or an operator",
        _ => comment,
    };
    let status = status.filter(|_| !phase.is_live());
    let is_over_memory =
        status.is_some_and(|status| dialect.out_of_memory_statuses.contains(&status));
    let cause = if is_over_memory { Cause::OutOfMemory } else { cause_named_in(comment) };
    let status = status.map(|status| {
        format!("exit status {status}{}", if is_over_memory { ", out of memory" } else { "" })
    });
    let reason: Vec<_> =
        [comment].into_iter().chain(status.as_deref()).filter(|part| !part.is_empty()).collect();
    let index = key(id).split_once('[').filter(|_| dialect.numbers_names);
    let ending = index.map(|(_, index)| format!("-{}", index.trim_end_matches(']')));
    let name = get("job_name").strip_suffix(&ending.unwrap_or_default()).unwrap_or(get("job_name"));
    Report { phase, name: name.to_owned(), reason: reason.join("; "), cause }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::systems::{pbs, torque};

    fn capture(file: &str) -> Vec<(String, Report)> {
        parse(&crate::batch::systems::capture(&format!("openpbs/{file}")), &pbs::DIALECT)
    }

    fn phases(file: &str) -> Vec<String> {
        capture(file).iter().map(|(id, report)| format!("{} {:?}", key(id), report.phase)).collect()
    }

    #[test]
    fn real_output_gives_each_state() {
        for (file, expected) in [
            ("queued.json", "7 Queued"),
            ("running.json", "6 Running"),
            ("running-full.txt", "6 Running"),
            ("running-past-walltime.json", "4 Running"),
            ("held-dependency.json", "9 Held"),
            ("held-after-failed-starts.json", "66 Stuck"),
            ("never-runs.json", "69 Unlikely"),
            ("finished.json", "6 Ended"),
            ("finished-full.txt", "6 Ended"),
            ("release/finished.json", "6 Ended"),
            ("known-and-unknown.json", "6 Ended"),
            ("output-folder-missing.json", "65 Ended"),
            ("failed-exit-3.json", "57 Failed"),
            ("walltime-killed.json", "3 OutOfTime"),
            ("walltime-killed-exit-0.json", "5 OutOfTime"),
            ("deleted-while-queued.json", "7 Cancelled"),
            ("deleted-while-running.json", "68 Cancelled"),
            ("dependency-failed.json", "74 Cancelled"),
            ("array-running-parent.json", "10[] Running"),
        ] {
            assert_eq!(phases(file), [expected], "{file}");
        }
        for file in
            ["empty.json", "unknown.json", "finished-without-x.json", "queues.json", "server.json"]
        {
            assert_eq!(phases(file), [""; 0], "{file}");
        }
    }

    #[test]
    fn array_elements_are_read_one_by_one() {
        assert_eq!(phases("array-held.json"), ["2[1] Held", "2[2] Held", "2[] Held"]);
        assert_eq!(phases("several-ids.txt").len(), 7);
        // The parent claims success although an element failed.
        assert_eq!(
            phases("array-finished.json").join(", "),
            "10[1] Ended, 10[2] Failed, 10[3] Ended, 10[4] Ended, 10[] Ended"
        );
        assert_eq!(
            phases("array-running-subjobs.json").join(", "),
            "10[1] Ended, 10[2] Running, 10[3] Running, 10[4] Queued, 10[] Running"
        );
    }

    #[test]
    fn pitfall_12_invalid_json_and_odd_values_do_not_hide_a_job() {
        for (file, id) in [
            ("latin1-env.json", 76),
            ("odd-env.json", 75),
            ("function-env.json", 77),
            ("int-name.json", 81),
            ("release/decimal-env.json", 143),
            ("release/inf-env.json", 144),
            ("release/int-name.json", 147),
            ("release/exponent-name.json", 148),
            ("release/nan-name.json", 149),
        ] {
            assert_eq!(phases(file), [format!("{id} Held")], "{file}");
        }
        assert_eq!(capture("release/nan-name.json")[0].1.name, "nan");
    }

    #[test]
    fn the_reason_is_the_schedulers_own_and_unfolded() {
        assert!(capture("never-runs.json")[0].1.reason.starts_with("Can Never Run: Insufficient"));
        assert!(capture("finished-full.txt")[0].1.reason.ends_with("and finished; exit status 0"));
    }

    #[test]
    fn pitfall_13_jobs_are_matched_by_number_and_index_not_by_server() {
        assert_eq!(key("12345678[7].head.cluster.example.org"), key("12345678[7].hea*"));
        assert_ne!(key("10[1].head"), key("10[11].head"));
    }

    #[test]
    fn site_18_a_real_torque_array_has_one_name_and_each_elements_own_end() {
        let jobs = parse(&crate::batch::systems::capture("torque/array.txt"), &torque::DIALECT);
        assert!(jobs.iter().all(|(_, job)| job.name == "s_a1"));
        let phases: Vec<_> = jobs.iter().map(|(_, job)| format!("{:?}", job.phase)).collect();
        assert_eq!(phases, ["Ended", "Failed", "OutOfTime", "Cancelled", "OutOfTime"]);
    }

    #[test]
    fn torque_has_its_own_codes_and_an_unknown_state_is_still_there() {
        let job = |state, status| {
            let text =
                format!("Job Id: 3.head\n    job_state = {state}\n    exit_status = {status}\n");
            parse(&text, &torque::DIALECT).remove(0).1
        };
        assert_eq!(
            [job("C", -11), job("C", 0), job("C", -10)].map(|job| (job.phase, job.cause)),
            [
                (Phase::OutOfTime, Cause::Other),
                (Phase::Ended, Cause::Other),
                (Phase::Failed, Cause::OutOfMemory)
            ]
        );
        assert_eq!(job("Z", 0).phase, Phase::Running);
    }
}
