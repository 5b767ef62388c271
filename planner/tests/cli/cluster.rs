//! A site whose batch system is the mock in `tests/mock-pbs`.

use std::fs;
use std::ops::Deref;

use crate::support::{SMALL, Site, expected, fixture};

pub(crate) struct Cluster(Site);

impl Deref for Cluster {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.0
    }
}

impl Cluster {
    pub(crate) fn new() -> Self {
        let mut site = Site::new();
        site.write("pbs/calls", "");
        site.write("pbs/accepted", "");
        site.env.push(("MOCK_PBS".into(), site.dir.join("pbs").display().to_string()));
        for tool in ["qsub", "qstat", "qdel", "qselect"] {
            fs::remove_file(site.bin.join(tool)).unwrap();
            std::os::unix::fs::symlink(fixture("mock-pbs"), site.bin.join(tool)).unwrap();
        }
        Self(site)
    }

    /// A cluster with `s.toml`, and these `switches` of the mock set.
    pub(crate) fn with(sweep: &str, grid: &str, switches: &[&str]) -> Self {
        let cluster = Self::new();
        let grace = if grid.contains("grace") { "" } else { "grace = 0" };
        cluster.write("s.toml", format!("{sweep}\n[grid]\npoll = '100ms'\n{grace}\n{grid}"));
        switches.iter().for_each(|switch| cluster.write(&format!("pbs/{switch}"), ""));
        cluster
    }

    /// The same with every default, as a user would have it.
    pub(crate) fn unhurried(sweep: &str, grid: &str, switches: &[&str]) -> Self {
        let cluster = Self::with(sweep, "", switches);
        cluster.write("s.toml", format!("{sweep}\n[grid]\n{grid}"));
        cluster
    }

    /// Shows the queues of a real OpenPBS: `workq`, `short`, `shut` and `route`.
    pub(crate) fn with_queues(self) -> Self {
        for what in ["queues", "server"] {
            let capture = fixture(&format!("openpbs/limits-{what}.txt"));
            self.write(&format!("pbs/{what}"), fs::read(capture).unwrap());
        }
        self
    }

    /// Refuses scripts as `short` does: all but those of 5 to 10 minutes and at least 2 cores.
    pub(crate) fn enforcing_short(self) -> Self {
        let fits = "grep -Eq 'walltime=00:(0[5-9]|10):00' $1 && grep -q 'ncpus=[2-4]' $1";
        let refuse = "echo 'qsub: Job violates queue and/or server resource limits'; exit 188";
        self.write("pbs/filter", format!("{fits} || {{ {refuse}; }}"));
        self
    }

    /// The calls of these commands so far.
    pub(crate) fn calls_of(&self, tools: &[&str]) -> usize {
        let is_counted = |line: &&str| tools.iter().any(|tool| line.starts_with(tool));
        self.read("pbs/calls").lines().filter(is_counted).count()
    }

    pub(crate) fn clear(&self, switch: &str) {
        fs::remove_file(self.dir.join("pbs").join(switch)).unwrap();
    }

    /// The scripts that became jobs.
    pub(crate) fn accepted(&self) -> Vec<String> {
        self.read("pbs/accepted").lines().map(str::to_owned).collect()
    }

    /// Ends a queued job as the batch system might.
    pub(crate) fn end(&self, job: &str, status: &str) {
        self.write(&format!("pbs/jobs/{job}/status"), status);
        self.write(&format!("pbs/jobs/{job}/state"), "F");
    }

    #[track_caller]
    pub(crate) fn assert_done_once(&self) {
        assert_eq!(self.results("crossbar_drain"), expected(SMALL, "crossbar_drain"));
        assert_eq!(self.replications_run(), 22 * 101);
    }

    #[track_caller]
    pub(crate) fn finish(&self) {
        if self.dir.join("pbs/paused").exists() {
            self.clear("paused");
        }
        self.spawn("run s.toml --grid").finish().exits(0);
        self.assert_done_once();
    }
}
