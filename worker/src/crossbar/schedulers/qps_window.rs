//! SW-QPS and SB-QPS (Meng, Gong and Xu, 2020). In each slot, each input proposes one of the cells
//! that have no booking yet. Each output takes its proposals longest queue first, and books each
//! into the first slot of a window in which both ports are free.

use super::prelude::*;
use super::sampling::sample_row;

/// The window starts at this slot, and slides.
pub(super) type SwQps<const W: usize> = Windowed<W, true>;
/// The window is the next batch of slots, and is filled while this one is sent.
pub(super) type SbQps<const W: usize> = Windowed<W, false>;

/// The proposals that an output considers in a slot. It drops the others, at random.
const KNOCKOUT: usize = 3;

pub(super) struct Windowed<const W: usize, const SLIDES: bool> {
    window: usize,
    /// The matchings of two windows, as a ring.
    calendar: Vec<Vec<Pair<W>>>,
    /// This matching's place in the ring. It is not the slot's, which a speed-up shares.
    turn: usize,
    /// For each input, and each output, a bit for each slot of the window that it is booked in.
    busy: [PerPort<u64, W>; 2],
    /// Each queue's cells in the calendar, input by input.
    booked: Vec<u8>,
    /// One input's cells that are not.
    unbooked: PerPort<u32, W>,
    /// How many proposals each output has had, and the scores and inputs of those that it keeps.
    counts: PerPort<usize, W>,
    proposals: PerPort<[(u64, usize); KNOCKOUT], W>,
}

impl<const W: usize, const SLIDES: bool> Scheduler<W> for Windowed<W, SLIDES> {
    const READS_BY_INPUT: bool = true;
    const IS_WIDE: bool = true;

    fn new(Setup { ports, window, .. }: Setup) -> Self {
        Self {
            window,
            calendar: vec![Vec::new(); 2 * window],
            turn: 0,
            busy: [PerPort::new(), PerPort::new()],
            booked: vec![0; ports * ports],
            unbooked: PerPort::new(),
            counts: PerPort::new(),
            proposals: PerPort::new(),
        }
    }

    #[inline(always)]
    fn schedule(&mut self, slot: Slot<'_, W>, random: &mut Random, matching: &mut Matching<W>) {
        let ports = slot.queues.ports();
        let outputs = self.propose(slot, matching.candidates(slot.queues, Side::Inputs), random);
        self.accept(outputs, ports);

        let due = self.calendar[self.turn].drain(..).map(|pair| [pair.input(), pair.output()]);
        matching.connect_each(due.filter(|&[input, output]| {
            self.booked[input * ports + output] -= 1;
            slot.queues.length(input, output) > 0
        }));
        self.turn = (self.turn + 1) % self.calendar.len();
        for busy in &mut self.busy {
            let busy = &mut busy.as_mut_slice()[..ports];
            if SLIDES {
                busy.iter_mut().for_each(|slots| *slots >>= 1);
            } else if self.turn.is_multiple_of(self.window) {
                busy.fill(0);
            }
        }
    }
}

impl<const W: usize, const SLIDES: bool> Windowed<W, SLIDES> {
    /// Returns the outputs that have had a proposal.
    #[inline(always)]
    fn propose(
        &mut self,
        slot: Slot<'_, W>,
        inputs: PortSet<W>,
        random: &mut Random,
    ) -> PortSet<W> {
        let (ports, mut outputs) = (slot.queues.ports(), PortSet::EMPTY);
        // A booking takes nothing from a queue that never runs out.
        let taken = u32::from(!slot.queues.is_saturated);
        for input in inputs.iter() {
            let cells = slot.queues.lengths_at(input).iter().zip(&self.booked[input * ports..]);
            let (row, mut any) = (self.unbooked.as_mut_slice(), 0);
            for (unbooked, (length, &booked)) in row.iter_mut().zip(cells) {
                *unbooked = length.saturating_sub(u32::from(booked).wrapping_mul(taken));
                any |= *unbooked;
            }
            if any == 0 {
                continue;
            }
            let output = sample_row::<W>(slot.cpu, ports, row, random.draw());
            // A reservoir, in which each proposal has the same chance to stay.
            let earlier = self.counts[output];
            let place = if earlier < KNOCKOUT { earlier } else { random.below(earlier + 1) };
            if let Some(kept) = self.proposals[output].get_mut(place) {
                *kept = (longest(row[output], random.draw()), input);
            }
            self.counts[output] += 1;
            outputs.insert(output);
        }
        outputs
    }

    #[inline(always)]
    fn accept(&mut self, outputs: PortSet<W>, ports: usize) {
        let start = if SLIDES { self.turn } else { (self.turn / self.window + 1) * self.window };
        let [busy_inputs, busy_outputs] = &mut self.busy;
        for output in outputs.iter() {
            let count = std::mem::take(&mut self.counts[output]).min(KNOCKOUT);
            let proposals = &mut self.proposals[output][..count];
            proposals.sort_unstable();
            for &(_, input) in proposals.iter().rev() {
                let wait = (busy_inputs[input] | busy_outputs[output]).trailing_ones() as usize;
                if wait < self.window {
                    busy_inputs[input] |= 1 << wait;
                    busy_outputs[output] |= 1 << wait;
                    self.booked[input * ports + output] += 1;
                    self.calendar[(start + wait) % (2 * self.window)]
                        .push(Pair::new(input, output));
                }
            }
        }
    }
}
