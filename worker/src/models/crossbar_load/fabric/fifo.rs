//! One queue at each input, so a cell that loses its output blocks those behind
//! it (Karol, Hluchyj and Morgan, 1987). Each output picks a head cell at random.

use super::line::Line;
use super::{Fabric, Flow, Limits, record};
use crate::cpu::Aligned;
use crate::crossbar::bits::PerPort;
use crate::crossbar::contest::Contest;
use crate::crossbar::queues::{Pair, Pairs};
use crate::crossbar::random::Random;
use crate::crossbar::traffic::Traffic;
use crate::models::crossbar_load::destinations::Destinations;
use crate::models::crossbar_load::histogram::Recorder;

pub(crate) struct Fifo<const W: usize> {
    inputs: Vec<Line<W>>,
    flows: Aligned<Flow>,
    heads: Contest<W>,
    crossed: Pairs<W>,
    waits: PerPort<u32, W>,
    random: Random,
    /// Under saturation, where the cell that replaces a departed one goes.
    refill: Option<Destinations>,
}

impl<const W: usize> Fifo<W> {
    pub(crate) fn new(ports: usize, limits: Limits, random: Random) -> Self {
        let inputs = vec![Line::new(limits, ports); ports];
        let flows = Pair::<W>::table(ports);
        Self {
            inputs,
            flows,
            heads: Contest::new(),
            crossed: Pairs::new(),
            waits: PerPort::new(),
            random,
            refill: None,
        }
    }

    fn replace(&mut self, input: usize) {
        if let Some(destinations) = &self.refill {
            let output = destinations.pick(input, self.random.draw());
            self.inputs[input].push(Pair::new(input, output), 0);
        }
    }
}

impl<const W: usize> Fabric<W> for Fifo<W> {
    fn saturate(&mut self, traffic: &Traffic) {
        self.refill = Some(Destinations::new(traffic));
        for input in (0..traffic.ports()).filter(|&input| traffic.input_rate(input) > 0.0) {
            self.replace(input);
        }
    }

    fn admit(&mut self, now: u32, cells: &mut Pairs<W>) {
        cells.retain(|cell| {
            self.flows[cell.index()].offer();
            self.inputs[cell.input()].push(cell, now)
        });
    }

    fn cross(
        &mut self,
        now: u32,
        _: &[Pair<W>],
        ahead: Option<&[u64]>,
        delays: &mut Recorder,
    ) -> &[Pair<W>] {
        for head in self.inputs.iter().filter_map(Line::front) {
            self.heads.offer(head.output(), head.input(), self.random.draw().into());
        }
        self.crossed.clear();
        let winners = self.heads.winners().filter_map(|(_, input)| self.inputs[input].pop());
        for (index, (cell, arrived)) in winners.enumerate() {
            self.flows[cell.index()].cross();
            self.crossed.push(cell);
            self.waits[index] = now - arrived;
        }
        if self.refill.is_none() {
            record(self.crossed.as_slice(), self.waits.as_mut_slice(), ahead, delays);
        } else {
            for index in 0..self.crossed.as_slice().len() {
                self.replace(self.crossed.as_slice()[index].input());
            }
        }
        self.crossed.as_slice()
    }

    fn flow(&self, flow: Pair<W>) -> Flow {
        self.flows[flow.index()]
    }

    fn is_timed(&self) -> bool {
        self.inputs.iter().all(Line::is_timed)
    }
}
