//! The queues as plain arrays that another process can map, kept up by what each slot changed.

use std::fs::File;

use memmap2::MmapMut;

use super::isolate::{fail, scratch_file};
use crate::crossbar::queues::Pair;
use crate::crossbar::schedulers::Cells;

/// Each output's set of inputs, each input's set of outputs, and then by input and output the
/// lengths and the slots in which the head cells arrived.
pub(super) struct Tables<const W: usize> {
    pub(super) file: File,
    memory: MmapMut,
    ports: usize,
    has_heads: bool,
}

impl<const W: usize> Tables<W> {
    pub(super) fn new(ports: usize, has_heads: bool) -> Self {
        let made = scratch_file(16 * ports * W + 8 * ports * ports).and_then(|file| {
            // SAFETY: the file has no name, and the one other process that gets it only reads.
            Ok(Self { memory: unsafe { MmapMut::map_mut(&file) }?, file, ports, has_heads })
        });
        made.unwrap_or_else(|error| fail(format!("there is no room for its tables: {error}")))
    }

    /// The sets by output and by input, and the lengths and the heads.
    #[inline(always)]
    pub(super) fn parts(&mut self) -> ([&mut [u64]; 2], [&mut [u32]; 2]) {
        let (sets, queues) = self.memory.split_at_mut(16 * self.ports * W);
        let sets = bytemuck::cast_slice_mut(sets).split_at_mut(self.ports * W);
        (sets.into(), bytemuck::cast_slice_mut(queues).split_at_mut(self.ports * self.ports).into())
    }

    #[inline(always)]
    pub(super) fn refresh(
        &mut self,
        queues: impl Iterator<Item = Pair<W>>,
        cells: &dyn Cells<W>,
        now: u64,
    ) {
        let (ports, has_heads) = (self.ports, self.has_heads);
        let ([inputs, outputs], [lengths, heads]) = self.parts();
        for queue in queues {
            let (input, output, length) = (queue.input(), queue.output(), cells.length(queue));
            for (sets, set, member) in
                [(&mut *inputs, output, input), (&mut *outputs, input, output)]
            {
                let word = &mut sets[set * W + member / 64];
                *word = *word & !(1 << (member % 64)) | u64::from(length > 0) << (member % 64);
            }
            lengths[input * ports + output] = length;
            if has_heads && length > 0 {
                heads[input * ports + output] = (now as u32).wrapping_sub(cells.age(queue, now));
            }
        }
    }
}
