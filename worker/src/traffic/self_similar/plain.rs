//! The plain twin: every source and the queue, stepped one slot at a time.

use super::parameters::Traffic;
use super::source::Source;
use crate::random::Seed;

/// Whether the link sends a cell in each slot.
pub(super) fn busy_slots(traffic: &Traffic, seed: Seed, slots: u64) -> Vec<bool> {
    let mut sources = Source::in_equilibrium(traffic, seed);
    let mut queue = 0u64;
    let mut busy = Vec::new();
    for slot in 0..slots {
        for source in &mut sources {
            while source.start + source.length <= slot {
                source.step(traffic);
            }
            queue += u64::from(source.start <= slot);
        }
        busy.push(queue > 0);
        queue = queue.saturating_sub(1);
    }
    busy
}
