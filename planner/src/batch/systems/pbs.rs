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
    resources: |cores, memory| {
        let memory = memory.map(|memory| format!(":{memory}")).unwrap_or_default();
        vec![format!("-l select=1:ncpus={cores}{memory}")]
    },
    array_flag: "-J",
    output_index: ".^array_index^",
    after_array: "afterany",
    // Without -x it leaves out finished jobs, and without -E it connects once for each id.
    history_flag: Some("-x"),
    grouping_flag: Some("-E"),
    out_of_time_statuses: [-29, -28],
    out_of_memory_status: -27,
};
