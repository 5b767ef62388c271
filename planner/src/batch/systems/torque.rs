//! Torque.

use super::pbs::PBS;
use super::pbs_family::{self, Dialect};
use crate::batch::definition::{Definition, Sign};

pub(super) static TORQUE: Definition = Definition {
    name: "torque",
    summary: "Torque",
    is_here: || pbs_family::qstat_version().contains("version:") && !pbs_family::is_imitated(),
    element_variable: "PBS_ARRAYID",
    // NCPUS is not its own, but is obeyed where somebody sets it.
    core_variables: &["NCPUS", "PBS_NUM_PPN"],
    element_output: |index| format!("out-{index}"),
    signs: &[("maximum number of jobs", Sign::Passing)],
    batch: &DIALECT,
    ..PBS
};

pub(super) const DIALECT: Dialect = Dialect {
    resources: |needs| {
        let (count, cores) = (needs.nodes.count, needs.sure_cores());
        let mut lines = vec![format!("-l nodes={count}:ppn={cores}")];
        // `mem` is only defined for a job of one node, and `pmem` is that of each core.
        lines.extend(needs.memory_mib.map(|size| match count {
            1 => format!("-l mem={size}mb"),
            _ => format!("-l pmem={}mb", size.div_ceil(cores as u64)),
        }));
        // Slurm's `qsub` refuses the short forms, `-n` and `-f`.
        lines.extend(needs.nodes.are_whole.then(|| "-W node_exclusive=true".to_owned()));
        lines.extend((count > 1).then(|| "-W fault_tolerant=true".to_owned()));
        lines
    },
    cores_attribute: "np",
    array_flag: "-t",
    // It appends the index by itself.
    output_index: "",
    after_array: "afteranyarray",
    // Here -x means XML.
    history_flag: None,
    grouping_flag: None,
    // In OpenPBS, -11 means "rerun".
    out_of_time_statuses: [-11, -12],
    out_of_memory_status: -10,
};
