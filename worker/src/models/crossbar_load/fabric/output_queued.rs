//! The ideal switch: a cell reaches its output's queue as it arrives.

use super::line::Line;
use super::{Fabric, Flow, Limits, record};
use crate::cpu::Aligned;
use crate::crossbar::bits::PerPort;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::traffic::Traffic;
use crate::models::crossbar_load::histogram::Recorder;

pub(crate) struct OutputQueued<const W: usize> {
    outputs: Vec<Line<W>>,
    flows: Aligned<Flow>,
    sent: Pairs<W>,
    waits: PerPort<u32, W>,
    saturated: bool,
}

impl<const W: usize> OutputQueued<W> {
    pub(crate) fn new(ports: usize, limits: Limits) -> Self {
        Self {
            outputs: vec![Line::new(limits, ports); ports],
            flows: Pair::<W>::table(ports),
            sent: Pairs::new(),
            waits: PerPort::new(),
            saturated: false,
        }
    }
}

impl<const W: usize> Fabric<W> for OutputQueued<W> {
    fn saturate(&mut self, traffic: &Traffic) {
        self.saturated = true;
        for flow in traffic.flows() {
            self.outputs[flow.output()].push(flow, 0);
        }
    }

    fn admit(&mut self, now: u32, cells: &mut Pairs<W>) {
        // The inputs take turns to be first, so that a full queue favours none of them.
        cells.rotate(now as usize);
        cells.retain(|cell| {
            self.flows[cell.index()].offer();
            self.outputs[cell.output()].push(cell, now)
        });
    }

    fn cross(
        &mut self,
        now: u32,
        _: &[Pair<W>],
        _: Option<&[u64]>,
        delays: &mut Recorder,
    ) -> &[Pair<W>] {
        self.sent.clear();
        for line in &mut self.outputs {
            if let Some((cell, arrived)) = line.pop() {
                self.waits[self.sent.as_slice().len()] = now - arrived;
                self.flows[cell.index()].cross();
                self.sent.push(cell);
                if self.saturated {
                    line.push(cell, now);
                }
            }
        }
        if !self.saturated {
            record(self.sent.as_slice(), self.waits.as_mut_slice(), None, delays);
        }
        self.sent.as_slice()
    }

    fn flow(&self, flow: Pair<W>) -> Flow {
        self.flows[flow.index()]
    }

    fn is_timed(&self) -> bool {
        self.outputs.iter().all(Line::is_timed)
    }
}
