//! On/off sources, and the bursts that they send into time slices.

use super::parameters::Traffic;
use super::pareto::uniform;
use crate::cpu::Cpu;
use crate::random::{GOLDEN_GAMMA, Seed, mix};

/// Each source draws from SplitMix64. Its counter lets it draw a block of cycles at once, and
/// forget those that it did not use.
const STEP: u64 = GOLDEN_GAMMA;
const CYCLE_STEP: u64 = STEP.wrapping_mul(2);

/// A source, waiting to send its next burst.
#[derive(Clone, Copy, Debug)]
pub(super) struct Source {
    pub(super) start: u64,
    pub(super) length: u64,
    counter: u64,
}

impl Source {
    /// All the sources, as found at a random instant long after they began.
    pub(super) fn in_equilibrium(traffic: &Traffic, seed: Seed) -> Vec<Self> {
        let mut rng = seed.rng();
        let chance_on = traffic.utilization / traffic.sources as f64;
        let source = |_| {
            let (start, length) = if uniform(rng.next_u64()) < chance_on {
                (0, traffic.on.residual(rng.next_u64()))
            } else {
                (traffic.off.residual(rng.next_u64()), traffic.on.period(rng.next_u64()))
            };
            Self { start, length, counter: rng.next_u64() }
        };
        (0..traffic.sources).map(source).collect()
    }

    /// Draws the off and on periods of the cycles that follow the waiting burst.
    #[inline(always)]
    fn draw<const N: usize>(&self, traffic: &Traffic, off: &mut [u64; N], on: &mut [u64; N]) {
        let mut counter = self.counter;
        for (off, on) in off.iter_mut().zip(&mut *on) {
            (*off, *on) = (mix(counter), mix(counter.wrapping_add(STEP)));
            counter = counter.wrapping_add(CYCLE_STEP);
        }
        traffic.off.periods(off);
        traffic.on.periods(on);
    }

    /// Moves to the next burst, one period at a time.
    #[cfg(test)]
    pub(super) fn step(&mut self, traffic: &Traffic) {
        self.start += self.length + traffic.off.period(mix(self.counter));
        self.length = traffic.on.period(mix(self.counter.wrapping_add(STEP)));
        self.counter = self.counter.wrapping_add(CYCLE_STEP);
    }

    /// Sends every burst that starts before the last of `inboxes` ends.
    #[inline(always)]
    fn send<const BLOCK: usize>(&mut self, traffic: &Traffic, inboxes: &mut [Inbox]) {
        let mut source = *self;
        let mut used = BLOCK;
        let (mut off, mut on) = ([0; BLOCK], [0; BLOCK]);
        for inbox in inboxes {
            let (first, slots) = (inbox.start, u64::from(inbox.slots));
            while source.start < first + slots {
                if used == BLOCK {
                    source.draw(traffic, &mut off, &mut on);
                    source.counter =
                        source.counter.wrapping_add(CYCLE_STEP.wrapping_mul(BLOCK as u64));
                    used = 0;
                }
                let offset = (source.start - first) as u32;
                if (1..=slots).contains(&source.length) {
                    inbox.bursts.push(Burst { offset, length: source.length as u32 });
                } else if source.length > slots {
                    inbox.bursts.push(Burst { offset, length: inbox.slots });
                    inbox.overhang = inbox.overhang.saturating_add(source.length - slots);
                }
                source.start += source.length + off[used];
                source.length = on[used];
                used += 1;
            }
        }
        let unused = (BLOCK - used) as u64;
        *self = Self {
            counter: source.counter.wrapping_sub(CYCLE_STEP.wrapping_mul(unused)),
            ..source
        };
    }
}

/// Advances `sources` to the end of the last inbox. The inboxes cover consecutive slices.
pub(super) fn send_all(cpu: Cpu, traffic: &Traffic, sources: &mut [Source], inboxes: &mut [Inbox]) {
    let slots: u64 = inboxes.iter().map(|inbox| u64::from(inbox.slots)).sum();
    let cycles_each = slots as f64 / (traffic.on.mean() + traffic.off.mean());
    // Long blocks are faster, but each source wastes half of its last one.
    let send = if cycles_each < 64.0 { send_in_blocks::<8> } else { send_in_blocks::<32> };
    send(cpu, traffic, sources, inboxes);
}

fn send_in_blocks<const BLOCK: usize>(
    cpu: Cpu,
    traffic: &Traffic,
    sources: &mut [Source],
    inboxes: &mut [Inbox],
) {
    let end = inboxes.last().map_or(0, |last| last.start + u64::from(last.slots));
    cpu.run_on(
        inboxes,
        #[inline(always)]
        move |inboxes| {
            for source in sources.iter_mut().filter(|source| source.start < end) {
                source.send::<BLOCK>(traffic, inboxes);
            }
        },
    );
}

/// An on period, timed from the start of its slice.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(8))]
pub(super) struct Burst {
    pub(super) offset: u32,
    pub(super) length: u32,
}

/// The bursts that start in one slice, in no order.
#[derive(Clone, Debug, Default)]
pub(super) struct Inbox {
    pub(super) start: u64,
    pub(super) slots: u32,
    pub(super) bursts: Vec<Burst>,
    /// Cells cut from bursts longer than the slice; they cannot leave before it ends.
    pub(super) overhang: u64,
}

impl Inbox {
    pub(super) fn open(&mut self, start: u64, slots: u32) {
        (self.start, self.slots, self.overhang) = (start, slots, 0);
        self.bursts.clear();
    }
}
