//! A queue at each input for each output, served by one of the schedulers.

use super::pool::Pool;
use super::{Fabric, Flow, Limits, record};
use crate::cpu::Aligned;
use crate::crossbar::bits::PerPort;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::{Pair, Pairs, Queues};
use crate::crossbar::schedulers::Arbiter;
use crate::crossbar::traffic::Traffic;
use crate::models::crossbar_load::histogram::Recorder;

pub(crate) struct VirtualQueues<const W: usize> {
    queues: Queues<W>,
    arbiter: Box<dyn Arbiter<W>>,
    pool: Pool<W>,
    buffer: Option<u32>,
    /// Each flow's lost cells, if there is a buffer.
    lost: Aligned<u32>,
    waits: PerPort<u32, W>,
}

impl<const W: usize> VirtualQueues<W> {
    pub(crate) fn new(queues: Queues<W>, arbiter: Box<dyn Arbiter<W>>, limits: Limits) -> Self {
        let (ports, Limits { buffer, remembered }) = (queues.ports(), limits);
        let lost = Pair::<W>::table(buffer.map_or(0, |_| ports));
        Self {
            queues,
            arbiter,
            pool: Pool::new(ports, remembered),
            buffer,
            lost,
            waits: PerPort::new(),
        }
    }
}

impl<const W: usize> Fabric<W> for VirtualQueues<W> {
    fn saturate(&mut self, traffic: &Traffic) {
        self.pool.is_saturated = true;
        self.queues.is_saturated = true;
        self.pool.forget_times();
        traffic.flows().for_each(|flow| self.queues.add(&[flow], |_, _| {}));
    }

    #[inline(always)]
    fn admit(&mut self, now: u32, cells: &mut Pairs<W>) {
        if let Some(buffer) = self.buffer {
            cells.retain(|cell| {
                let [joined, left] = self.pool.counts(cell);
                let full = joined.wrapping_sub(left) >= buffer;
                if full {
                    self.lost[cell.index()] = self.lost[cell.index()].wrapping_add(1);
                }
                !full
            });
        }
        self.pool.push(&mut self.queues, cells.as_slice(), now);
    }

    #[inline(always)]
    fn cross(
        &mut self,
        now: u32,
        arrivals: &[Pair<W>],
        ahead: Option<&[u64]>,
        delays: &mut Recorder,
    ) -> &[Pair<W>] {
        let Self { queues, pool, .. } = self;
        let matched = self.arbiter.choose(now.into(), queues, pool, arrivals);
        if pool.is_saturated {
            matched.iter().for_each(|&queue| _ = pool.count_out(queue));
            return matched;
        }
        let waits = &mut self.waits.as_mut_slice()[..matched.len()];
        pool.pop(queues, matched, now, waits);
        if pool.is_timed() {
            record(matched, waits, ahead, delays);
        }
        matched
    }

    fn counters(&mut self) -> Counters {
        self.arbiter.counters()
    }

    fn flow(&self, flow: Pair<W>) -> Flow {
        let ([joined, crossed], lost) = (self.pool.counts(flow), self.lost.get(flow.index()));
        Flow { offered: joined.wrapping_add(lost.copied().unwrap_or(0)), crossed }
    }

    fn is_timed(&self) -> bool {
        self.pool.is_timed()
    }
}
