//! A user's scheduler as an arbiter: every matching is checked before any cell moves.

use super::isolate::{Pulse, fail, pulse};
use crate::cpu::Cpu;
use crate::crossbar::bits::PortSet;
use crate::crossbar::counters::Counters;
use crate::crossbar::queues::{Pair, Pairs, Queues, Side};
use crate::crossbar::random::Random;
use crate::crossbar::schedulers::{Arbiter, Cells, Slot};

/// A scheduler in another language.
pub(super) trait Guest<const W: usize> {
    /// Begins a replication.
    fn start(&mut self, random: Random);

    /// Gives inputs and outputs, unchecked. The queues that were `served` last may have changed.
    fn schedule(&mut self, slot: Slot<'_, W>, served: &[Pair<W>]) -> &[[i32; 2]];

    fn counters(&mut self) -> Counters;
}

pub(super) struct Checked<G, const W: usize> {
    guest: G,
    /// Until the first slot, so that an arbiter that is restarted at once starts only once.
    random: Option<Random>,
    /// The pairs whose queues hold cells, and the others.
    sending: Pairs<W>,
    idle: Pairs<W>,
    pulse: &'static Pulse,
    cpu: Cpu,
}

impl<G: Guest<W>, const W: usize> Checked<G, W> {
    pub(super) fn new(guest: G, random: Random, cpu: Cpu) -> Self {
        let (sending, idle) = (Pairs::new(), Pairs::new());
        Self { guest, random: Some(random), sending, idle, pulse: pulse(), cpu }
    }
}

/// Lists at most `ports` pairs. Tells whether they are a matching, and whether all have cells.
#[inline(always)]
fn list<const W: usize>(
    pairs: &[[i32; 2]],
    queues: &Queues<W>,
    listed: &mut Pairs<W>,
) -> (bool, bool) {
    let highest = pairs.as_flattened().iter().fold(0, |highest, port| highest.max(*port as u32));
    let (mut inputs, mut outputs, mut empty) = (PortSet::<W>::EMPTY, PortSet::<W>::EMPTY, 0);
    let requests = queues.partners(Side::Outputs).as_slice();
    listed.append(
        #[inline(always)]
        |room| {
            for (pair, place) in pairs.iter().zip(room) {
                let [input, output] = pair.map(|port| port as usize % (64 * W));
                inputs.insert(input);
                outputs.insert(output);
                empty |= !requests[output].words()[input / 64] & 1 << (input % 64);
                *place = Pair::new(input, output);
            }
            pairs.len()
        },
    );
    (
        (highest as usize) < queues.ports() && inputs.len().min(outputs.len()) == pairs.len(),
        empty == 0,
    )
}

/// Ends the run with the first fault of a matching.
#[cold]
fn refuse(pairs: &[[i32; 2]], ports: usize) -> ! {
    let fault = |(at, &[input, output]): (usize, &[i32; 2])| {
        if [input, output].iter().any(|port| *port as usize >= ports) {
            return Some(format!(
                "input {input} is connected to output {output}, and ports run from 0 to {}",
                ports - 1
            ));
        }
        let [earlier_input, earlier_output] =
            *pairs[..at].iter().find(|pair| pair[0] == input || pair[1] == output)?;
        Some(match earlier_input == input {
            true => format!(
                "input {input} is connected to both output {earlier_output} and output {output}"
            ),
            false => format!(
                "output {output} is connected to both input {earlier_input} and input {input}"
            ),
        })
    };
    fail(format!(
        "illegal matching: {}",
        pairs.iter().enumerate().find_map(fault).unwrap_or_default()
    ))
}

impl<G: Guest<W>, const W: usize> Arbiter<W> for Checked<G, W> {
    fn choose(
        &mut self,
        now: u64,
        queues: &Queues<W>,
        cells: &dyn Cells<W>,
        arrivals: &[Pair<W>],
    ) -> &[Pair<W>] {
        if self.random.is_some() {
            self.pulse.begin_replication();
            self.random
                .take()
                .into_iter()
                .for_each(|random| self.pulse.watch(None, || self.guest.start(random)));
        }
        let (slot, ports) = (Slot { now, queues, cells, arrivals, cpu: self.cpu }, queues.ports());
        let pairs =
            self.pulse.watch(Some(now), || self.guest.schedule(slot, self.sending.as_slice()));
        if pairs.len() > ports {
            refuse(pairs, ports);
        }
        self.sending.clear();
        self.idle.clear();
        let (is_legal, all_hold) = self.cpu.run_up_to_avx2(
            &mut self.sending,
            #[inline(always)]
            move |sending| list(pairs, queues, sending),
        );
        if !is_legal {
            refuse(pairs, ports);
        }
        if !all_hold {
            self.sending.retain(|pair| {
                let holds = queues.requesting(pair.output()).contains(pair.input());
                self.idle.push_if(pair, !holds);
                holds
            });
        }
        self.sending.as_slice()
    }

    fn idle(&self) -> &[Pair<W>] {
        self.idle.as_slice()
    }

    fn counters(&mut self) -> Counters {
        if self.random.is_some() { Counters::default() } else { self.guest.counters() }
    }

    fn restart(&mut self, random: Random) {
        self.random = Some(random);
        self.sending.clear();
    }
}
