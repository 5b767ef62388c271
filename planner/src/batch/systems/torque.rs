//! Torque.

use super::pbs::PBS;
use super::pbs_family::{self, Dialect};
use crate::batch::definition::{Definition, Sign};

pub(super) static TORQUE: Definition = Definition {
    name: "torque",
    summary: "Torque",
    version: || {
        let version =
            |line: &str| Some(line.to_lowercase().strip_prefix("version:")?.trim().to_owned());
        pbs_family::qstat_version().lines().find_map(version)
    },
    unused_keys: &["cluster", "parallel_environment", "memory_resource"],
    element_variable: "PBS_ARRAYID",
    // NCPUS is not its own, but is obeyed where somebody sets it.
    core_variables: &["NCPUS", "PBS_NUM_PPN"],
    element_output: |index| format!("out-{index}"),
    signs: &[
        ("maximum number of jobs", Sign::Passing),
        // A job that it is to wait for has just ended.
        ("invalid job dependency", Sign::Passing),
    ],
    batch: &DIALECT,
    ..PBS
};

pub(super) const DIALECT: Dialect = Dialect {
    resources: |needs| {
        let (count, cores) = (needs.nodes.count, needs.sure_cores());
        let mut lines = vec![format!("-l nodes={count}:ppn={cores}")];
        // `mem` is only defined for a job of one node, and `pmem` is that of each core.
        lines.extend(needs.memory().map(|size| match count {
            1 => format!("-l mem={size}mb"),
            _ => format!("-l pmem={}mb", size.div_ceil(cores as u64)),
        }));
        // Slurm's `qsub` refuses the short forms, `-n` and `-f`.
        lines.extend(needs.nodes.are_whole.then(|| "-W node_exclusive=true".to_owned()));
        lines.extend((count > 1).then(|| "-W fault_tolerant=true".to_owned()));
        lines
    },
    // Its -P submits as another user.
    billing: |site| {
        let account = site.payer().map(|account| format!("-A {account}"));
        account.into_iter().chain(site.qos.iter().map(|qos| format!("-l qos={qos}"))).collect()
    },
    element_mail: "",
    numbers_names: true,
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
    out_of_memory_statuses: &[-10],
};
