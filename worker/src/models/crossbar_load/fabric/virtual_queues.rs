//! A queue at each input for each output, served by one of the schedulers.

use super::pool::{List, Pool};
use super::{Fabric, Flow, Limits};
use crate::cpu::Cpu;
use crate::crossbar::bits::PerPort;
use crate::crossbar::queues::{Pair, Pairs, Queues};
use crate::crossbar::schedulers::Arbiter;
use crate::crossbar::traffic::Traffic;

pub(crate) struct VirtualQueues<const W: usize> {
    queues: Queues<W>,
    arbiter: Box<dyn Arbiter<W>>,
    lists: Vec<List>,
    pool: Option<Pool>,
    buffer: Option<u32>,
    saturated: bool,
    cpu: Cpu,
}

impl<const W: usize> VirtualQueues<W> {
    pub(crate) fn new(
        queues: Queues<W>,
        arbiter: Box<dyn Arbiter<W>>,
        limits: Limits,
        cpu: Cpu,
    ) -> Self {
        let ports = queues.ports();
        let mut lists = Pair::<W>::table(ports, List::default());
        for (queue, number) in Pair::<W>::all(ports).zip(0..) {
            lists[queue.index()] = List::new(number);
        }
        let pool = Some(Pool::new(ports * ports, limits.remembered));
        Self { queues, arbiter, lists, pool, buffer: limits.buffer, saturated: false, cpu }
    }
}

impl<const W: usize> Fabric<W> for VirtualQueues<W> {
    fn saturate(&mut self, traffic: &Traffic) {
        (self.saturated, self.pool) = (true, None);
        traffic.flows().for_each(|flow| self.queues.add(flow, 1));
    }

    fn admit(&mut self, now: u32, cells: &mut Pairs<W>) {
        if let Some(buffer) = self.buffer {
            cells.retain(|cell| {
                let full = self.queues.length(cell.input(), cell.output()) >= buffer;
                if full {
                    self.lists[cell.index()].flow.offer();
                }
                !full
            });
        }
        let cells = cells.as_slice();
        let (pool, lists) = (self.pool.as_mut(), &mut self.lists[..]);
        let stored = self.cpu.run_up_to_avx2(
            &mut self.queues,
            #[inline(always)]
            move |queues| match pool {
                Some(pool) => pool.push(queues, lists, cells, now),
                None => false,
            },
        );
        if !stored {
            self.pool = None;
            for &cell in cells {
                self.queues.add(cell, 1);
                self.lists[cell.index()].flow.offer();
            }
        }
    }

    fn cross(&mut self, now: u32, arrivals: &[Pair<W>], waits: &mut PerPort<u32, W>) -> &[Pair<W>] {
        let matched = self.arbiter.choose(&self.queues, arrivals);
        let (lists, waits) = (&mut self.lists[..], waits.as_mut_slice());
        if let Some(pool) = &mut self.pool {
            self.cpu.run_up_to_avx2(
                &mut self.queues,
                #[inline(always)]
                move |queues| pool.pop(queues, lists, matched, now, waits),
            );
        } else {
            for &queue in matched {
                lists[queue.index()].flow.cross();
                if !self.saturated {
                    self.queues.take(queue);
                }
            }
        }
        matched
    }

    fn flow(&self, flow: Pair<W>) -> Flow {
        self.lists[flow.index()].flow
    }

    fn is_timed(&self) -> bool {
        self.pool.is_some()
    }
}
