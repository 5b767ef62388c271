//! How evenly the flows are served. A flow is the cells from one input to one output.

use bytemuck::Zeroable;

use crate::crossbar::queues::Pair;

/// Counts that may wrap round, since only their differences are used.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Flow {
    pub(super) offered: u32,
    pub(super) crossed: u32,
}

impl Flow {
    #[inline(always)]
    pub(super) fn offer(&mut self) {
        self.offered = self.offered.wrapping_add(1);
    }

    #[inline(always)]
    pub(super) fn cross(&mut self) {
        self.crossed = self.crossed.wrapping_add(1);
    }

    pub(super) fn since(self, before: Self) -> Self {
        Self {
            offered: self.offered.wrapping_sub(before.offered),
            crossed: self.crossed.wrapping_sub(before.crossed),
        }
    }
}

/// Jain's index of delivered over offered, with each flow weighted by what it offered.
///
/// `demand` may replace all flows' offered cells. `held` is the growth of an output's
/// queue: cells that crossed but were not delivered.
pub(super) fn fairness<const W: usize>(
    ports: usize,
    flows: impl Iterator<Item = (Pair<W>, Flow)>,
    demand: impl Fn(Pair<W>) -> Option<f64>,
    held: impl Fn(usize) -> f64,
) -> Option<f64> {
    let mut offered_in_all = 0.0;
    // For each output, the sums of crossed and of crossed² / offered.
    let mut outputs = vec![(0.0, 0.0); ports];
    for (pair, flow) in flows {
        let (offered, crossed) =
            (demand(pair).unwrap_or(flow.offered.into()), f64::from(flow.crossed));
        if offered > 0.0 {
            offered_in_all += f64::from(flow.offered);
            outputs[pair.output()].0 += crossed;
            outputs[pair.output()].1 += crossed * crossed / offered;
        }
    }
    // Input by input, since the order of a sum of fractions shows in its last bits.
    let by_input = Pair::<W>::all(ports).map(|pair| Pair::new(pair.output(), pair.input()));
    let demanded = by_input.map(&demand).sum::<Option<f64>>().unwrap_or(offered_in_all);
    let (mut delivered, mut squares) = (0.0, 0.0);
    for (output, (crossed, crossed_squares)) in outputs.into_iter().enumerate() {
        let share = 1.0 - held(output) / crossed.max(1.0);
        delivered += share * crossed;
        squares += share * share * crossed_squares;
    }
    (squares > 0.0).then(|| (delivered * delivered / (demanded * squares)).min(1.0))
}
