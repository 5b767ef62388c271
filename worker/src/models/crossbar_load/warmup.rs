//! How long queues take to settle, and the automatic warm-up that follows from it.
//!
//! A path that is measured from the moment when it looks settled is measured from a low, so the
//! length comes from a pilot run with a stream of its own.

use std::sync::{Arc, Mutex};

use super::arrivals::Process;
use super::destinations::Destinations;
use super::switch;
use super::tally::Period;
use super::{CrossbarLoad, Queueing};
use crate::cpu::Cpu;
use crate::model::{Context, RunError};
use crate::parallel::lock;
use crate::random::Seed;

/// Diffusion times in a warm-up. With 10, the delay of iSLIP at 64 ports still reads 2% low.
const SETTLING_FACTOR: f64 = 30.0;
/// The same in relaxation times of one queue, which are its arrivals' variance over its drift squared.
pub(super) const RELAXATIONS: f64 = 5.5;
/// The 99th percentile of an exponential delay, in means.
const EXPONENTIAL_P99: f64 = 4.6;
/// Fewer ports than this give a noisy mean backlog, so their pilot runs longer in proportion.
const STEADY_PORTS: f64 = 16.0;
/// A pilot begins with this many slots for each cell of a burst, and ends short of the least
/// warm-up only if it has outlasted the settling this many times.
const SHORTEST_PILOT: f64 = 1000.0;
const EARLY_END: f64 = 10.0;
/// No replication has this index.
const PILOT: u64 = u64::MAX;
const MOST_REMEMBERED: usize = 64;

/// Each point's pilot runs once in a process, however its replications are divided.
type Outcome = Arc<Mutex<Option<u64>>>;
static PILOTS: Mutex<Vec<(Seed, Option<String>, Outcome)>> = Mutex::new(Vec::new());

/// Slots to run before measuring: `least`, doubled up to `most` while the queues settle.
#[derive(Clone, Copy, Debug)]
pub(super) struct Warmup {
    pub(super) least: u64,
    pub(super) most: u64,
}

impl Warmup {
    pub(super) fn is_automatic(self) -> bool {
        self.least < self.most
    }
}

impl CrossbarLoad {
    /// The variance of the arrivals over that of single cells; nothing where no diffusion fits.
    pub(super) fn dispersion(&self) -> Option<f64> {
        match self.process {
            Process::Bernoulli => Some(1.0),
            Process::Bursty { burst } => Some(2.0 * burst - 1.0),
            Process::SelfSimilar { .. } | Process::Saturated | Process::Recorded => None,
        }
    }

    /// The slots that empty queues take to settle. Their creep can be too slow for a trend to show.
    pub(super) fn settling_slots(&self, period: &Period) -> f64 {
        self.seen_settling(period).max(self.ideal_settling())
    }

    /// No switch settles sooner than its busiest output would by itself. This follows from the load,
    /// so it holds also for a run that happened to stay low.
    fn ideal_settling(&self) -> f64 {
        let Some(dispersion) = self.dispersion() else { return 0.0 };
        let room = self.limits.buffer.map_or(f64::INFINITY, f64::from);
        let relaxation = |(mean, variance): (f64, f64)| {
            let variance = dispersion * variance;
            // A finite buffer forgets its state once diffusion has crossed it.
            let slots = (variance / (1.0 - mean).powi(2)).min(room * room / (3.0 * variance));
            if slots.is_finite() { slots } else { 0.0 }
        };
        RELAXATIONS * self.traffic.offers(self.load).map(relaxation).fold(0.0, f64::max)
    }

    /// Going by the mean backlog of `period`.
    fn seen_settling(&self, period: &Period) -> f64 {
        let Some(dispersion) = self.dispersion().filter(|_| period.sent > 0) else { return 0.0 };
        let ports = self.traffic.ports() as f64;
        let queues =
            if matches!(self.queueing, Queueing::Virtual { .. }) { ports * ports } else { ports };
        let (sent, waiting) = (period.sent as f64, period.waiting as f64);
        let rate = sent / period.slots as f64 / queues;
        // A few long queues among many short ones show in the tail, and hardly in the mean.
        let tail = period.p99_delay().map_or(0.0, |p99| f64::from(p99) / EXPONENTIAL_P99);
        // Overload holds a queue at its limit, and it strays from there only this far.
        let reach = dispersion * period.arrived as f64 / (2.0 * period.lost as f64);
        let length = (rate * tail.max(waiting / sent)).min(reach);
        // A queue gets to a length L by diffusion, which takes about L times its delay.
        SETTLING_FACTOR * length * (length / rate) / dispersion
    }

    pub(super) fn warmup_slots(
        &self,
        destinations: &Destinations,
        cx: &Context<'_>,
    ) -> Result<u64, RunError> {
        if !self.warmup.is_automatic() {
            return Ok(self.warmup.least);
        }
        let (seed, outcome) = (cx.seed(PILOT), remembered(cx.seed(PILOT), &self.contender));
        let mut outcome = lock(&outcome);
        let pilot = || self.pilot(switch::build(self, destinations, seed, Cpu::new(cx.simd())), cx);
        let slots = outcome.map_or_else(|| self.host(cx, pilot), Ok)?;
        Ok(*outcome.insert(slots))
    }

    fn pilot(
        &self,
        mut switch: Box<dyn switch::AnySwitch + '_>,
        cx: &Context<'_>,
    ) -> Result<u64, RunError> {
        let Warmup { least, most } = self.warmup;
        let shortest = match self.process {
            Process::Bernoulli => SHORTEST_PILOT,
            Process::Bursty { burst } => SHORTEST_PILOT * burst,
            Process::SelfSimilar { .. } | Process::Saturated | Process::Recorded => f64::INFINITY,
        };
        let margin = (STEADY_PORTS / self.traffic.ports() as f64).max(1.0);
        let (mut length, mut filling) = (least.min(shortest as u64), 0);
        loop {
            let settling = self.seen_settling(&switch.run_until(length, 2 * length, cx)?);
            let trend = switch.trend();
            let margin = margin * if length < least { EARLY_END } else { 1.0 };
            // Unbounded queues that grow at a steady rate will never settle.
            if length >= least && trend.is_linear() && self.limits.buffer.is_none() {
                return Ok(length);
            }
            if trend.is_growing() {
                filling = length;
            }
            if length == most || (filling < length && length as f64 >= margin * settling) {
                let settling = settling.max(self.ideal_settling());
                let mut doublings = (0..).map(|times| most.min(least << times));
                let is_ample = |&slots: &u64| slots > filling && slots as f64 >= settling;
                return Ok(doublings
                    .find(|slots| is_ample(slots) || *slots == most)
                    .unwrap_or(most));
            }
            length = (2 * length).min(if length < least { least } else { most });
        }
    }
}

fn remembered(seed: Seed, contender: &Option<String>) -> Outcome {
    let mut pilots = lock(&PILOTS);
    if let Some((.., outcome)) =
        pilots.iter().find(|known| known.0 == seed && known.1 == *contender)
    {
        return outcome.clone();
    }
    let outcome = Outcome::default();
    pilots.truncate(MOST_REMEMBERED);
    pilots.insert(0, (seed, contender.clone(), outcome.clone()));
    outcome
}
