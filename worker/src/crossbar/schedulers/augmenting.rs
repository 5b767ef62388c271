//! Grows a matching by breadth-first augmenting paths.

use super::prelude::*;

pub(super) struct Paths<const W: usize> {
    /// Both mean something only for matched ports.
    pub(super) input_of: PerPort<usize, W>,
    pub(super) output_of: PerPort<usize, W>,
    frontier: Vec<usize>,
    reached_from: PerPort<usize, W>,
}

impl<const W: usize> Paths<W> {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            input_of: PerPort::new(),
            output_of: PerPort::new(),
            frontier: Vec::with_capacity(ports),
            reached_from: PerPort::new(),
        }
    }

    /// Matches the input `root` by a path through `unseen` outputs, and gives the `free` one that
    /// it ends at, which `choose` picks. If there is none, it gives the outputs still unseen.
    #[inline(always)]
    pub(super) fn augment(
        &mut self,
        root: usize,
        [free, mut unseen]: [PortSet<W>; 2],
        wanted_by: impl Fn(usize) -> PortSet<W>,
        choose: impl FnOnce(PortSet<W>) -> usize,
    ) -> Result<usize, PortSet<W>> {
        self.frontier.clear();
        self.frontier.push(root);
        let mut visited = 0;
        while let Some(&(mut input)) = self.frontier.get(visited) {
            visited += 1;
            let wanted = wanted_by(input) & unseen;
            if !(wanted & free).is_empty() {
                let end = choose(wanted & free);
                let mut output = end;
                loop {
                    self.input_of[output] = input;
                    std::mem::swap(&mut self.output_of[input], &mut output);
                    if input == root {
                        return Ok(end);
                    }
                    input = self.reached_from[output];
                }
            }
            for output in wanted.iter() {
                unseen.remove(output);
                self.reached_from[output] = input;
                self.frontier.push(self.input_of[output]);
            }
        }
        Err(unseen)
    }
}
