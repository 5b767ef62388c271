//! A scheduler in Python, which runs in a process of its own. `host.py` is the other side of this file.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use super::checked::Guest;
use super::isolate::{fail, pulse};
use super::tables::Tables;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::Pair;
use crate::crossbar::random::Random;
use crate::crossbar::schedulers::{Setup, Slot};

const INTERPRETER_VARIABLE: &str = "XSWEEP_PYTHON";
const TABLES_FILE: i32 = 4;
/// After so many slots on one core, both processes may be moved to a freer one.
const SLOTS_ON_A_CORE: u64 = 512;

#[derive(Clone, Copy)]
enum Request {
    Schedule,
    Start,
    Counters,
}

pub(super) struct Python<const W: usize> {
    process: Child,
    requests: Option<ChildStdin>,
    replies: BufReader<ChildStdout>,
    message: Vec<u8>,
    reply: Vec<u32>,
    tables: Tables<W>,
    ports: usize,
    /// Of this replication.
    slots: u64,
    cores: Option<CpuSet>,
}

impl<const W: usize> Python<W> {
    pub(super) fn new(
        path: &Path,
        source: &str,
        setup: Setup,
        parameters: &[(String, f64)],
    ) -> Self {
        let Setup { ports, iterations, window, reconfiguration } = setup;
        let (tables, interpreter) = (
            Tables::new(ports, true),
            std::env::var_os(INTERPRETER_VARIABLE).unwrap_or("python3".into()),
        );
        let (mut command, file) = (Command::new(&interpreter), tables.file.as_raw_fd());
        command.args(["-c", include_str!("host.py")]).stdin(Stdio::piped()).stdout(Stdio::piped());
        // The order of a set of strings must not differ from run to run.
        command.env("PYTHONHASHSEED", "0");
        let prepare = move || {
            // SAFETY: these calls are safe after a fork, and touch only the new process.
            unsafe {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::dup2(file, TABLES_FILE);
                libc::fcntl(TABLES_FILE, libc::F_SETFD, 0);
            }
            Ok(())
        };
        // SAFETY: as above.
        let mut process = unsafe { command.pre_exec(prepare) }.spawn().unwrap_or_else(|error| {
            fail(format!("cannot run {}: {error}; load Python in a `setup` line under [grid], or set {INTERPRETER_VARIABLE}", interpreter.display()))
        });
        pulse().helper.store(process.id().cast_signed(), Relaxed);
        let (requests, Some(replies)) = (process.stdin.take(), process.stdout.take()) else {
            fail("Python has no output")
        };
        let setup = serde_json::json!({
            "path": path.to_string_lossy(), "source": source, "parameters": parameters, "ports": ports, "words": W,
            "iterations": iterations, "window": window, "reconfiguration": reconfiguration,
        });
        let (replies, message, cores) =
            (BufReader::new(replies), format!("{setup}\n").into(), sched_getaffinity(None).ok());
        Self {
            process,
            requests,
            replies,
            message,
            reply: Vec::new(),
            tables,
            ports,
            slots: 0,
            cores,
        }
    }

    fn ask(&mut self, request: Request, number: u64, cells: &[Pair<W>]) -> &[u8] {
        self.message.extend(
            [request as u32, size_of_val(cells) as u32].iter().flat_map(|word| word.to_ne_bytes()),
        );
        self.message.extend(number.to_ne_bytes());
        self.message.extend_from_slice(bytemuck::cast_slice(cells));
        let size = self.exchange().unwrap_or_else(|_| {
            let status = self.process.wait().map(|status| status.to_string()).unwrap_or_default();
            fail(format!("Python ended ({status}); it must be version 3.8 or later"))
        });
        &bytemuck::cast_slice(&self.reply)[..size]
    }

    fn exchange(&mut self) -> io::Result<usize> {
        self.requests.iter_mut().try_for_each(|requests| requests.write_all(&self.message))?;
        self.message.clear();
        let mut size = [0; 4];
        self.replies.read_exact(&mut size)?;
        let size = u32::from_ne_bytes(size) as usize;
        self.reply.resize(size.div_ceil(4), 0);
        self.replies
            .read_exact(&mut bytemuck::cast_slice_mut(&mut self.reply)[..size])
            .map(|()| size)
    }

    /// The two processes take turns, and waking another core would take longer than a slot.
    fn share_a_core(&self) {
        let mut here = CpuSet::new();
        here.set(sched_getcpu());
        let cores = match self.slots % SLOTS_ON_A_CORE {
            0 => self.cores.unwrap_or(here),
            _ => here,
        };
        for process in [None, Some(rustix::process::Pid::from_child(&self.process))] {
            let _ = sched_setaffinity(process, &cores);
        }
    }
}

impl<const W: usize> Guest<W> for Python<W> {
    fn start(&mut self, mut random: Random) {
        self.slots = 0;
        self.ask(Request::Start, u64::from(random.draw()) << 32 | u64::from(random.draw()), &[]);
    }

    fn schedule(&mut self, slot: Slot<'_, W>, served: &[Pair<W>]) -> &[[i32; 2]] {
        match self.slots {
            0 => self.tables.refresh(Pair::all(self.ports), slot.cells, slot.now),
            _ => self.tables.refresh(
                served.iter().chain(slot.arrivals).copied(),
                slot.cells,
                slot.now,
            ),
        }
        if matches!(self.slots % SLOTS_ON_A_CORE, 0 | 2) {
            self.share_a_core();
        }
        self.slots += 1;
        bytemuck::cast_slice(self.ask(Request::Schedule, slot.now, slot.arrivals))
    }

    fn counters(&mut self) -> Counters {
        let counted = serde_json::from_slice::<(BTreeMap<String, i64>, _)>(self.ask(
            Request::Counters,
            0,
            &[],
        ));
        let ((counted, asked), mut counters) = (
            counted.unwrap_or_else(|_| fail("a counter has outgrown 63 bits")),
            Counters::default(),
        );
        super::check_counters(counted.len());
        counted.iter().for_each(|(name, count)| counters.add(name, (*count).into()));
        counters.asked = asked;
        counters
    }
}

impl<const W: usize> Drop for Python<W> {
    /// Waiting charges its CPU time to this process.
    fn drop(&mut self) {
        self.requests = None;
        let _ = pulse().watch(None, || self.process.wait());
        pulse().helper.store(0, Relaxed);
        self.cores.inspect(|cores| _ = sched_setaffinity(None, cores));
    }
}
