//! The list of batch systems. Adding one touches its own file and this one.

mod lsf;
mod pbs;
mod pbs_family;
mod sge;
mod slurm;
mod torque;

use super::system::System;

/// The first is the default. A system comes after those whose commands or variables it imitates.
pub(super) static SYSTEMS: &[System] = &[
    System(&pbs::PBS), //
    System(&torque::TORQUE),
    System(&sge::SGE),
    System(&slurm::SLURM),
    System(&lsf::LSF),
];

/// A file of `tests/` that holds a real system's output.
#[cfg(test)]
fn capture(file: &str) -> String {
    let bytes = std::fs::read(format!("{}/tests/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Each queue's name and limits, as JSON without its quotes.
#[cfg(test)]
fn limits_of(queues: &[super::Queue]) -> Vec<String> {
    let json =
        |queue: &super::Queue| serde_json::to_string(&queue.limits).unwrap().replace('"', "");
    queues.iter().map(|queue| format!("{} {}", queue.name, json(queue))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pitfall_11_the_id_is_found_among_banners() {
        let pbs = pbs::PBS.job_id;
        assert_eq!(pbs("Welcome!\n2026\n10[].head\n23.06\nQuota: 5 GB\n").unwrap(), "10[].head");
        assert_eq!(pbs("19\n").unwrap(), "19");
        assert_eq!(pbs("3 jobs queued\n"), None);
        let slurm = slurm::SLURM.job_id;
        assert_eq!(slurm("Your account has 5 hours\n42;north\n").unwrap(), "42;north");
        assert_eq!(slurm("Submitted batch job 42 on cluster north\n").unwrap(), "42;north");
    }

    #[test]
    fn torque_waits_for_arrays_with_its_own_word() {
        let call =
            |system| System(system).submitting("".as_ref(), "next", &["1.h", "2[].h"]).to_string();
        assert_eq!(call(&pbs::PBS), "qsub -W 'depend=afterany:1.h:2[].h' next");
        assert_eq!(call(&torque::TORQUE), "qsub -W 'depend=afterany:1.h,afteranyarray:2[].h' next");
    }

    #[test]
    fn cores_are_taken_from_the_most_exact_variable() {
        let first: Vec<_> = crate::batch::system::core_variables().take(4).collect();
        assert_eq!(first, ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN"]);
    }

    #[test]
    fn site_19_a_last_word_gives_the_phase_and_the_cause() {
        use crate::batch::Phase;
        use crate::error::Cause;
        let output = tempfile::NamedTempFile::new().unwrap();
        let (time, memory) =
            (Some((Phase::OutOfTime, Cause::Other)), Some((Phase::Failed, Cause::OutOfMemory)));
        let (pbs, slurm, lsf) = (&pbs::PBS, &slurm::SLURM, &lsf::LSF);
        for (system, line, expected) in [
            (pbs, "=>> PBS: job killed: walltime 75 exceeded limit 60", time),
            (pbs, "=>> PBS: job killed: mem 9kb exceeded limit 8kb", memory),
            (pbs, "=>> PBS: job killed: pvmem 9 exceeded limit 8", memory),
            (
                pbs,
                "=>> PBS: job killed: ncpus 4 exceeded limit 1",
                Some((Phase::Failed, Cause::Other)),
            ),
            (pbs, "Cgroup memsw limit exceeded: Killed process 4242 (xsweep)", memory),
            (pbs, "*** JOB 7 ON n1 CANCELLED AT 12:00 DUE TO TIME LIMIT ***", time),
            (slurm, "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.batch", memory),
            (slurm, "slurmstepd: error: Detected 1 oom_kill event in StepId=7.batch", memory),
            (slurm, "slurmstepd: error: Exceeded job memory limit", memory),
            (lsf, "TERM_MEMLIMIT: job killed after reaching LSF memory usage limit.", memory),
            (lsf, "TERM_RUNLIMIT: job killed after reaching LSF run time limit.", time),
            (&sge::SGE, "memory allocation of 536870912 bytes failed", memory),
            (pbs, "my program ran out of memory", None),
        ] {
            std::fs::write(&output, format!("earlier\n{line}\nlater\n")).unwrap();
            let report = System(system).last_word(&[output.path().to_owned()]);
            assert_eq!(report.map(|report| (report.phase, report.cause)), expected, "{line}");
        }
    }
}
