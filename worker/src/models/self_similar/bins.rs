//! Counting busy slots in bins, quickly enough to keep up with the generator.

use crate::traffic::self_similar::Slice;

/// Turns consecutive slices, from slot 0 on, into the counts of bins `2^width_bits` slots wide.
#[derive(Debug)]
pub(super) struct Binner {
    width_bits: u32,
    /// Busy slots so far in the bin that is not yet complete.
    open_bin: u64,
    /// For each bin, the last span to start in it: busy slots up to its end, then its end.
    marks: Vec<u64>,
}

impl Binner {
    pub(super) fn new(width_bits: u32) -> Self {
        Self { width_bits, open_bin: 0, marks: Vec::new() }
    }

    /// Puts the bins that end in the slice in `counts`, and returns the slice's busy slots.
    pub(super) fn count(&mut self, slice: &Slice, counts: &mut Vec<u64>) -> u64 {
        let bits = self.width_bits;
        let lead = slice.start & ((1 << bits) - 1);
        let complete = ((lead + u64::from(slice.slots)) >> bits) as usize;
        self.marks.clear();
        self.marks.resize(complete + 1, 0);

        // Overwriting a mark is much cheaper than adding to a count and splitting spans at edges.
        let mut busy = 0;
        for span in slice.spans() {
            busy += u64::from(span.to - span.from);
            self.marks[((lead + u64::from(span.from)) >> bits) as usize] =
                busy << 32 | u64::from(span.to);
        }
        let (mut mark, mut counted) = (0, 0);
        counts.clear();
        counts.extend(self.marks[..complete].iter().enumerate().map(|(bin, &here)| {
            mark = mark.max(here);
            let edge = ((bin as u64 + 1) << bits) - lead;
            let before_edge = (mark >> 32) - u64::from(mark as u32).saturating_sub(edge);
            before_edge - std::mem::replace(&mut counted, before_edge)
        }));
        if let Some(first) = counts.first_mut() {
            *first += std::mem::take(&mut self.open_bin);
        }
        self.open_bin += busy - counted;
        busy
    }
}
