//! Cell-level ATM networks on four simulation kernels (Xiao, Simmonds, Unger and Cleary).
//!
//! A file or a `scenario` becomes a `network`, and that a `graph` of logical processes.
//! `process` is the model itself; `partition` divides the graph, and a `kernel` runs it.

mod cell;
mod graph;
mod kernel;
mod network;
mod partition;
mod process;
mod report;
mod scenario;
mod tally;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::ops::Range;

use self::cell::{Time, ticks};
use self::graph::Graph;
use self::kernel::{Effort, Kernel, Pace, Start};
use self::network::Network;
use self::process::Process;
pub use self::scenario::{SCENARIOS, scenario_text};
use self::tally::Tally;
use crate::cpu::Cpu;
use crate::input::{self, InputError};
use crate::model::{
    Context, Info, Key, Kind, ParamError, Params, Plot, Role, Row, RunError, Simulation,
};

const LARGEST_FILE_BYTES: u64 = 16 << 20;

pub(crate) struct AtmNetwork {
    network: Network,
    graph: Graph,
    /// Counting begins at the one, and the run stops at the other.
    warmup: Time,
    end: Time,
    kernel: Kernel,
    detects_silence: bool,
}

impl Simulation for AtmNetwork {
    const INFO: Info = Info {
        name: "atm_network",
        summary: "Loss, delay and utilization in a network of ATM switches, cell by cell",
        example: "scenario = \"wnet-2\"\nload = [0.5, 1, 2, 4]\nduration = \"2s\"\nreplications = 4",
        keys: &[
            Key::optional("scenario", Kind::Choice(SCENARIOS), "A built-in network"),
            Key::optional(
                "network",
                Kind::File,
                "A network file, instead of a scenario; `xsweep scenario NAME` writes one to edit",
            ),
            Key::with_default(
                "duration",
                Kind::Duration,
                "1s",
                "Simulated time of a replication, such as 500ms (up to 24h)",
            ),
            Key::with_default(
                "load",
                Kind::Number,
                "1",
                "Multiplies every source's rate, and divides TCP's pauses (0.001 to 1000)",
            ),
            Key::with_default(
                "kernel",
                Kind::Choice(Kernel::NAMES),
                "task",
                "How events are scheduled; the results are the same",
            )
            .role(Role::Method),
            Key::optional(
                "warmup",
                Kind::Duration,
                "Simulated time before `duration` that is not counted (up to 24h; none if absent)",
            ),
            Key::optional(
                "silence_detection",
                Kind::Choice(&["on", "off"]),
                "Whether an idle TCP sender promises silence until its next transfer; the results \
                 are the same (on if absent)",
            )
            .role(Role::Method),
        ],
        size: "duration",
        columns: report::COLUMNS,
        plots: &[
            Plot { column: "loss", label: "Cell loss ratio", log: true },
            Plot { column: "mean_delay", label: "Mean cell delay (s)", log: false },
            Plot { column: "mean_utilization", label: "Mean link utilization", log: false },
        ],
        details: &["flows", "links"],
        parallel: true,
        traces: true,
        ..Info::BASE
    };

    type Tally = Tally;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let (duration, load) = (params.number("duration")?, params.number("load")?);
        if !(1e-9..=86_400.0).contains(&duration) {
            return Err(ParamError::new("duration", "must be from 1ns to 24h"));
        }
        if !(1e-3..=1e3).contains(&load) {
            return Err(ParamError::new("load", "must be from 0.001 to 1000"));
        }
        let warmup = params.number("warmup").unwrap_or(0.0);
        if warmup > 86_400.0 {
            return Err(ParamError::new("warmup", "must be at most 24h"));
        }
        let (warmup, end) = (ticks(warmup), ticks(warmup) + ticks(duration));
        let network = read_network(params, load)?;
        let kernel = Kernel::named(params.text("kernel")?);
        let detects_silence = params.text("silence_detection") != Ok("off");
        Ok(Self { graph: Graph::new(&network), network, warmup, end, kernel, detects_silence })
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Tally, RunError> {
        let (mut tally, _) = self.replicate(replications.start, cx)?;
        for replication in replications.skip(1) {
            tally.merge(&self.replicate(replication, cx)?.0);
        }
        Ok(tally)
    }

    fn merge(tally: &mut Tally, next: Tally) {
        tally.merge(&next);
    }

    fn rows(&self, tally: &Tally) -> Vec<Row> {
        vec![self.total_row(tally)]
    }

    fn for_goals(&self, tally: &Tally) -> Row {
        Row::default().with("loss_upper95", crate::stats::unseen_loss(tally.total.sent as f64))
    }

    fn details(&self, table: &str, tally: &Tally) -> Vec<Row> {
        if table == "flows" { self.flow_rows(tally) } else { self.link_rows(tally) }
    }

    fn trace(&self, cx: &Context<'_>, out: &mut (dyn Write + Send)) -> Result<Tally, RunError> {
        let (tally, effort) = self.replicate(0, cx)?;
        self.write_account(&effort, cx.threads(), out)?;
        Ok(tally)
    }
}

impl AtmNetwork {
    /// The warm-up is run on its own as well, and its counts are taken off. Kernels and processes
    /// thus need no second set of counters.
    fn replicate(&self, index: u64, cx: &Context<'_>) -> Result<(Tally, Effort), RunError> {
        let Self { network, graph, warmup, end, kernel, detects_silence } = self;
        let run = |counted: Range<Time>, done: Time| {
            let mut processes =
                graph.processes(network, counted.clone(), cx.seed(index), cx.simd());
            for process in &mut processes {
                if let Process::Sender(sender) = process {
                    sender.detects_silence = *detects_silence;
                }
            }
            let start = Start {
                graph,
                processes,
                end: counted.end,
                threads: cx.threads(),
                cpu: Cpu::new(cx.simd()),
            };
            let mut checkpoint =
                |reached: Time| cx.checkpoint((done + reached) as f64 / (warmup + end) as f64);
            checkpoint(0)?;
            let outcome = kernel.run(start, Pace::Threads(&mut checkpoint))?;
            let Effort { sessions, rollbacks, events_undone, anti_messages, .. } = outcome.effort;
            cx.count("sessions", sessions);
            if *kernel == Kernel::TimeWarp {
                cx.count("rollbacks", rollbacks);
                cx.count("events_undone", events_undone);
                cx.count("anti_messages", anti_messages);
            }
            Ok::<_, RunError>((Tally::count(network, graph, &outcome, counted.end), outcome.effort))
        };
        let before = (*warmup > 0).then(|| run(0..*warmup, 0)).transpose()?;
        let (mut tally, effort) = run(*warmup..*end, *warmup)?;
        before.iter().for_each(|(before, _)| tally.remove(before));
        Ok((tally.close(), effort))
    }
}

/// The load between 1 and `refused` at which a sound network stops being so.
fn load_limit(text: &str, mut refused: f64) -> f64 {
    let mut allowed = 1.0;
    for _ in 0..12 {
        let middle = f64::sqrt(allowed * refused);
        *if Network::parse(text, middle).is_ok() { &mut allowed } else { &mut refused } = middle;
    }
    allowed
}

fn read_network(params: &Params<'_>, load: f64) -> Result<Network, ParamError> {
    let scenario = params.text("scenario").ok().and_then(|name| Some((name, scenario_text(name)?)));
    match (scenario, params.file("network")) {
        // A scenario is sound as it stands, so only the load can be at fault.
        (Some((name, text)), None) => Network::parse(text, load).map_err(|_| {
            let (side, limit) = (if load > 1.0 { "most" } else { "least" }, load_limit(text, load));
            let problem = format!(
                "can be at {side} about {limit:.3} in {name}, whose sources allow no other rates; \
                 to change them, write it out with `xsweep scenario {name}`"
            );
            ParamError::new("load", problem)
        }),
        (None, Some(path)) => {
            let wrong = |error| ParamError::new("network", error);
            if path.metadata().is_ok_and(|file| file.len() > LARGEST_FILE_BYTES) {
                return Err(wrong(InputError::new(path, None, "a network file may have 16 MiB")));
            }
            Network::parse(&input::read_toml(path).map_err(wrong)?, load)
                .map_err(|error| wrong(InputError::new(path, Some(error.line), error.problem)))
        }
        (Some(_), Some(_)) => {
            Err(ParamError::new("network", "cannot go with `scenario`; give only one of them"))
        }
        (None, None) => {
            let names = SCENARIOS.join(", ");
            let problem = format!("is missing; choose from {names}, or give a `network` file");
            Err(ParamError::new("scenario", problem))
        }
    }
}
