//! OpenPBS and PBS Professional.

use super::pbs_family::{self, Dialect};
use crate::batch::definition::{Definition, Sign};
use crate::batch::limits::clock_seconds;

pub(super) static PBS: Definition = Definition {
    name: "pbs",
    summary: "OpenPBS or PBS Professional",
    version: || {
        let (_, version) = pbs_family::qstat_version().split_once("pbs_version")?;
        version.trim_start_matches([' ', '=']).lines().next().map(str::to_owned)
    },
    family: "pbs",
    extension: "pbs",
    directive_prefix: "#PBS",
    spellings: pbs_family::spellings,
    variables: &[],
    seconds: clock_seconds,
    unused_keys: &["qos", "cluster", "parallel_environment", "memory_resource"],
    job_variable: "PBS_JOBID",
    element_variable: "PBS_ARRAY_INDEX",
    core_variables: &["NCPUS"],
    slots_variable: None,
    gives_whole_nodes: true,
    launcher: pbs_family::launcher,
    element_output: |index| format!("{index}.out"),
    job_id: pbs_family::job_id,
    key: pbs_family::key,
    last_word: pbs_family::last_word,
    signs: &[
        ("end of file", Sign::LostAnswer),
        ("premature end", Sign::LostAnswer),
        ("per-user limit", Sign::Passing),
        ("would exceed", Sign::Passing),
        ("not enabled", Sign::Passing),
        ("cannot connect", Sign::Passing),
        ("unknown queue", Sign::WrongQueue),
        ("resource limits", Sign::OverLimits),
    ],
    passing_statuses: &[38],
    batch: &DIALECT,
};

pub(super) const DIALECT: Dialect = Dialect {
    resources: |needs| {
        let (count, cores) = (needs.nodes.count, needs.sure_cores());
        let memory = needs.memory().map(|size| format!(":mem={size}mb")).unwrap_or_default();
        let place = [(count > 1).then_some("scatter"), needs.nodes.are_whole.then_some("excl")];
        let place: Vec<_> = place.into_iter().flatten().collect();
        let mut lines = vec![format!("-l select={count}:ncpus={cores}{memory}")];
        lines.extend((!place.is_empty()).then(|| format!("-l place={}", place.join(":"))));
        lines.extend((count > 1).then(|| "-W tolerate_node_failures=all".to_owned()));
        lines
    },
    billing: |site| {
        let account = site.account.iter().map(|account| format!("-A {account}"));
        account.chain(site.project.iter().map(|project| format!("-P {project}"))).collect()
    },
    element_mail: "j",
    numbers_names: false,
    cores_attribute: "resources_available.ncpus",
    array_flag: "-J",
    output_index: ".^array_index^",
    after_array: "afterany",
    // Without -x it leaves out finished jobs, and without -E it connects once for each id.
    history_flag: Some("-x"),
    grouping_flag: Some("-E"),
    out_of_time_statuses: [-29, -28],
    out_of_memory_statuses: &[-27, -26],
};
