//! Naming a process so that others can tell whether it still runs.

use serde::{Deserialize, Serialize};

/// A process on some host.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Process {
    /// The host's name.
    pub host: String,
    /// Its process id there.
    pub pid: u32,
    /// When it began, in the kernel's ticks, so that a reused id is not taken for it.
    birth: Option<u64>,
    /// Containers can share a host's name but not its process ids.
    namespace: Option<String>,
}

impl Process {
    /// This process.
    pub fn current() -> Self {
        Self::local(std::process::id())
    }

    /// A process on this host.
    pub fn local(pid: u32) -> Self {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        let namespace = std::fs::read_link("/proc/self/ns/pid").ok();
        let namespace = namespace.map(|link| link.to_string_lossy().into_owned());
        Self { host, pid, birth: birth(pid), namespace }
    }

    /// Whether it is running, or nothing where that cannot be seen from `here`.
    pub fn is_alive(&self, here: &Self) -> Option<bool> {
        if self.host != here.host || self.namespace != here.namespace {
            return None;
        }
        let pid = rustix::process::Pid::from_raw(self.pid.try_into().ok()?)?;
        match rustix::process::test_kill_process(pid) {
            Err(rustix::io::Errno::SRCH) => Some(false),
            Ok(()) => Some(birth(self.pid) == self.birth),
            // Another user's processes may be hidden in /proc.
            Err(_) => birth(self.pid).map(|birth| Some(birth) == self.birth),
        }
    }
}

/// Nothing for a zombie, or where there is no /proc.
fn birth(pid: u32) -> Option<u64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    fields.next().filter(|state| *state != "Z")?;
    fields.nth(18)?.parse().ok()
}

/// The processor's name, or nothing where the system does not tell.
pub(crate) fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let line = info.lines().find(|line| line.starts_with("model name"));
    line.and_then(|line| line.split_once(':'))
        .map(|(_, name)| name.trim().into())
        .unwrap_or_default()
}
