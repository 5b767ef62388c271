//! OpenPBS and PBS Professional.

use super::pbs_family::{self, Dialect};
use crate::batch::definition::{Definition, Sign};

pub(super) static PBS: Definition = Definition {
    name: "pbs",
    summary: "OpenPBS or PBS Professional",
    is_here: || pbs_family::qstat_version().contains("pbs_version"),
    extension: "pbs",
    directive_prefix: "#PBS",
    job_variable: "PBS_JOBID",
    element_variable: "PBS_ARRAY_INDEX",
    core_variables: &["NCPUS"],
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
        let memory = needs.memory_mib.map(|size| format!(":mem={size}mb")).unwrap_or_default();
        let place = [(count > 1).then_some("scatter"), needs.nodes.are_whole.then_some("excl")];
        let place: Vec<_> = place.into_iter().flatten().collect();
        let mut lines = vec![format!("-l select={count}:ncpus={cores}{memory}")];
        lines.extend((!place.is_empty()).then(|| format!("-l place={}", place.join(":"))));
        lines.extend((count > 1).then(|| "-W tolerate_node_failures=all".to_owned()));
        lines
    },
    cores_attribute: "resources_available.ncpus",
    array_flag: "-J",
    output_index: ".^array_index^",
    after_array: "afterany",
    // Without -x it leaves out finished jobs, and without -E it connects once for each id.
    history_flag: Some("-x"),
    grouping_flag: Some("-E"),
    out_of_time_statuses: [-29, -28],
    out_of_memory_status: -27,
};
