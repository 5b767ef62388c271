//! PIM as it is stated: request, grant, accept. The tuned forms are tested against it.

use super::Hotspot;
use crate::random::Rng;

/// The slots taken to empty the matrix.
pub(super) fn drain(matrix: Hotspot, iterations: usize, rng: &mut Rng) -> u64 {
    let n = matrix.ports;
    let mut cells = vec![vec![matrix.scale; n]; n];
    (0..n).for_each(|port| cells[port][port] = matrix.diagonal());
    let mut slots = 0;
    while cells.iter().flatten().any(|&queue| queue > 0) {
        for (input, output) in matching(&cells, iterations, rng).into_iter().enumerate() {
            if let Some(output) = output {
                cells[input][output] -= 1;
            }
        }
        slots += 1;
    }
    slots
}

/// The output matched to each input.
fn matching(cells: &[Vec<u32>], iterations: usize, rng: &mut Rng) -> Vec<Option<usize>> {
    let ports = 0..cells.len();
    let mut output_of = vec![None; cells.len()];
    for _ in 0..iterations {
        let grants: Vec<Option<usize>> = (ports.clone())
            .map(|output| {
                let free = !output_of.contains(&Some(output));
                let requests =
                    |&input: &usize| output_of[input].is_none() && cells[input][output] > 0;
                pick(ports.clone().filter(|input| free && requests(input)), rng)
            })
            .collect();
        for input in ports.clone() {
            let offers = ports.clone().filter(|&output| grants[output] == Some(input));
            output_of[input] = output_of[input].or(pick(offers, rng));
        }
    }
    output_of
}

fn pick(candidates: impl Iterator<Item = usize>, rng: &mut Rng) -> Option<usize> {
    let candidates: Vec<usize> = candidates.collect();
    candidates.get(rng.below(candidates.len())).copied()
}
