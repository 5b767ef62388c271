//! The schedulers: each slot, one of them matches inputs to outputs.

mod adaptive;
mod augmenting;
mod bvn;
mod decomposition;
mod ilqf;
mod max_size;
mod max_weight;
mod merging;
mod pim;
mod qps;
mod qps_first;
mod qps_window;
mod reweighted;
mod round_robin;
mod sampling;
mod serena;
#[cfg(test)]
mod tests;
mod wavefront;

use super::counters::Counters;
use super::matching::Matching;
use super::queues::{Pair, Queues};
use super::random::Random;
use crate::cpu::Cpu;

/// What a scheduler's file needs.
mod prelude {
    pub(super) use super::{Scheduler, Setup, Slot};
    pub(super) use crate::crossbar::bits::{PerPort, PortSet};
    pub(super) use crate::crossbar::contest::{Contest, longest, nearness};
    pub(super) use crate::crossbar::matching::Matching;
    pub(super) use crate::crossbar::queues::{Pair, Pairs, Queues, Side};
    pub(super) use crate::crossbar::random::Random;
}

/// What a scheduler is told once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Setup {
    pub(crate) ports: usize,
    pub(crate) iterations: usize,
    /// The slots that are scheduled together.
    pub(crate) window: usize,
    /// The slots for which a changed connection carries nothing.
    pub(crate) reconfiguration: u64,
}

/// The cells themselves, for what is asked too seldom to be kept in [`Queues`].
pub(crate) trait Cells<const W: usize> {
    fn length(&self, queue: Pair<W>) -> u32;

    /// The slots that the head cell of a queue has waited by slot `now`. The queue must hold one.
    fn age(&self, queue: Pair<W>, now: u64) -> u32;
}

/// What a scheduler may look at.
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a, const W: usize> {
    /// Under a speed-up, several matchings share a slot.
    pub(crate) now: u64,
    pub(crate) queues: &'a Queues<W>,
    pub(crate) cells: &'a dyn Cells<W>,
    /// The cells that joined the queues since the last matching.
    pub(crate) arrivals: &'a [Pair<W>],
    pub(crate) cpu: Cpu,
}

/// A matching algorithm for a switch of up to `64 * W` ports.
trait Scheduler<const W: usize>: Sized {
    /// Whether it calls [`Queues::wanted_by`], whose upkeep the others are spared.
    const READS_BY_INPUT: bool = false;
    /// Whether it reads the lengths of queues. One that does not can be spared their upkeep.
    const READS_LENGTHS: bool = true;
    /// Whether it is also compiled for AVX-512, which pays where it goes through rows of lengths.
    const IS_WIDE: bool = false;

    fn new(setup: Setup) -> Self;

    /// Becomes as [`Scheduler::new`] made it. Small drains are over sooner than memory is found.
    fn restart(&mut self, setup: Setup) {
        *self = Self::new(setup);
    }

    /// Adds pairs whose queues hold cells to an empty `matching`.
    ///
    /// Mark it `#[inline(always)]`, so that it is compiled for each kind of processor.
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>);
}

macro_rules! algorithms {
    ($($name:literal => $module:ident :: $type:ident, iterates: $iterates:literal;)*) => {
        /// Names a scheduler.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Algorithm { $($type),* }

        impl Algorithm {
            pub(crate) const NAMES: &[&str] = &[$($name),*];

            pub(crate) fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$type),)*
                    _ => None,
                }
            }

            /// Whether the `iterations` key means anything to it.
            pub(crate) fn iterates(self) -> bool {
                match self { $(Self::$type => $iterates),* }
            }

            /// An empty switch run by this scheduler.
            pub(crate) fn build<const W: usize>(
                self,
                setup: Setup,
                random: Random,
                cpu: Cpu,
            ) -> (Queues<W>, Box<dyn Arbiter<W>>) {
                match self {
                    $(Self::$type => build::<$module::$type<W>, W>(setup, random, cpu)),*
                }
            }
        }
    };
}

algorithms! {
    "pim" => pim::Pim, iterates: true;
    "islip" => round_robin::Islip, iterates: true;
    "rrm" => round_robin::Rrm, iterates: true;
    "drrm" => round_robin::Drrm, iterates: true;
    "ilqf" => ilqf::Ilqf, iterates: true;
    "wavefront" => wavefront::Wavefront, iterates: false;
    "max-size" => max_size::MaxSize, iterates: false;
    "max-weight" => max_weight::MaxWeight, iterates: false;
    "qps" => qps::Qps, iterates: true;
    "serena" => serena::Serena, iterates: false;
    "serena-fixed" => serena::SerenaFixed, iterates: false;
    "sw-qps" => qps_window::SwQps, iterates: false;
    "sb-qps" => qps_window::SbQps, iterates: false;
    "qps-islip" => qps_first::QpsIslip, iterates: true;
    "qps-serena" => qps_first::QpsSerena, iterates: false;
    "iocf" => reweighted::Iocf, iterates: true;
    "ocf" => reweighted::Ocf, iterates: false;
    "lpf" => reweighted::Lpf, iterates: false;
    "bvn" => bvn::Bvn, iterates: false;
    "adaptive-max-weight" => adaptive::AdaptiveMaxWeight, iterates: false;
}

impl Algorithm {
    /// Whether the `window` key means anything to it.
    pub(crate) fn has_window(self) -> bool {
        matches!(self, Self::SwQps | Self::SbQps)
    }
}

/// Any scheduler, as the models use it.
pub(crate) trait Arbiter<const W: usize> {
    /// The queues that send a cell next.
    fn choose(
        &mut self,
        now: u64,
        queues: &Queues<W>,
        cells: &dyn Cells<W>,
        arrivals: &[Pair<W>],
    ) -> &[Pair<W>];

    /// Connections of the last matching that had no cell to send, if it makes such.
    fn idle(&self) -> &[Pair<W>] {
        &[]
    }

    /// What it has counted since it started.
    fn counters(&mut self) -> Counters {
        Counters::default()
    }

    /// Becomes as it was when built, with another stream.
    fn restart(&mut self, random: Random);
}

struct Running<S, const W: usize> {
    scheduler: S,
    setup: Setup,
    /// Boxed, so that handing it to other functions lets the rest stay in registers.
    random: Box<Random>,
    matching: Matching<W>,
    cpu: Cpu,
}

fn build<S: Scheduler<W> + 'static, const W: usize>(
    setup: Setup,
    random: Random,
    cpu: Cpu,
) -> (Queues<W>, Box<dyn Arbiter<W>>) {
    let (scheduler, matching) = (S::new(setup), Matching::new(setup.ports));
    let running = Running { scheduler, setup, random: Box::new(random), matching, cpu };
    (Queues::new(setup.ports, S::READS_LENGTHS, S::READS_BY_INPUT), Box::new(running))
}

impl<S: Scheduler<W>, const W: usize> Arbiter<W> for Running<S, W> {
    fn choose(
        &mut self,
        now: u64,
        queues: &Queues<W>,
        cells: &dyn Cells<W>,
        arrivals: &[Pair<W>],
    ) -> &[Pair<W>] {
        self.cpu.run_wide_if(
            S::IS_WIDE,
            self,
            #[inline(always)]
            move |Self { scheduler, random, matching, cpu, .. }| {
                matching.clear();
                scheduler.schedule(
                    Slot { now, queues, cells, arrivals, cpu: *cpu },
                    random,
                    matching,
                );
            },
        );
        self.matching.pairs()
    }

    fn restart(&mut self, random: Random) {
        self.scheduler.restart(self.setup);
        *self.random = random;
    }
}
