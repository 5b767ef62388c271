//! Dividing work into jobs that end together. Pure functions of predicted costs.

mod cuts;
pub(crate) mod interval;
mod striped;

use serde::{Deserialize, Serialize};

use crate::text::name_of;

/// The most jobs in one split.
pub(crate) const MAX_JOBS: u64 = 100_000;
/// `auto` keeps the paper's method while its longest job is within this of the mean.
const GOOD_ENOUGH: f64 = 0.02;

/// A way of dividing work into jobs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Equal-area if that is within 2% of even, else the best of the others
    Auto,
    /// Consecutive sizes with equal areas under the cost curve, as in the paper
    EqualArea,
    /// Consecutive sizes, cut so that the longest job is shortest
    Contiguous,
    /// An equal share of every point's replications
    Striped,
}

impl Method {
    pub(crate) const CONCRETE: [Self; 3] = [Self::EqualArea, Self::Contiguous, Self::Striped];

    /// What `auto` stands for, given each method's longest job over the mean.
    pub(crate) fn choose(longest: impl Fn(Self) -> f64) -> Self {
        if longest(Self::EqualArea) <= GOOD_ENOUGH {
            Self::EqualArea
        } else if longest(Self::Contiguous) < longest(Self::Striped) {
            Self::Contiguous
        } else {
            Self::Striped
        }
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&name_of(self))
    }
}

/// The replications of one point that are to be run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    /// At least 1.
    pub(crate) count: u64,
    /// The positive cost of each.
    pub(crate) seconds: f64,
}

impl Item {
    fn total(&self) -> f64 {
        self.count as f64 * self.seconds
    }
}

/// `count` of an item's replications, after its first `skip`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Share {
    pub(crate) item: usize,
    pub(crate) skip: u64,
    pub(crate) count: u64,
}

/// How uneven jobs are, as fractions of the mean job.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Balance {
    /// The longest job over the mean, less one.
    pub(crate) longest: f64,
    /// The largest deviation either way.
    pub(crate) deviation: f64,
}

impl Balance {
    pub(crate) fn of(loads: &[f64]) -> Self {
        let mean = loads.iter().sum::<f64>() / loads.len() as f64;
        let excess = loads.iter().map(|load| load / mean - 1.0);
        Self {
            longest: excess.clone().fold(0.0, f64::max),
            deviation: excess.map(f64::abs).fold(0.0, f64::max),
        }
    }
}

/// Items divided into jobs, none of them empty.
#[derive(Debug)]
pub(crate) struct Split {
    pub(crate) method: Method,
    pub(crate) jobs: Vec<Vec<Share>>,
    /// What each method would give.
    pub(crate) balances: [(Method, Balance); 3],
}

/// Divides at least one item, in order of series and size, into at most `jobs`.
pub(crate) fn split(items: &[Item], jobs: usize, method: Method) -> Split {
    let replications = items.iter().fold(0u64, |sum, item| sum.saturating_add(item.count));
    let jobs = jobs.min(replications.try_into().unwrap_or(usize::MAX));
    let mut candidates = Method::CONCRETE.map(|method| {
        let shares = match method {
            Method::Striped => striped::split(items, jobs),
            _ => whole_points(items, jobs.min(items.len()), method),
        };
        let seconds = |share: &Share| items[share.item].seconds * share.count as f64;
        let mut loads: Vec<f64> = shares.iter().map(|job| job.iter().map(seconds).sum()).collect();
        // A job that a method cannot fill counts against it.
        loads.resize(jobs, 0.0);
        (method, Balance::of(&loads), shares)
    });
    let balances = candidates.each_ref().map(|(method, balance, _)| (*method, *balance));
    let place = |method| Method::CONCRETE.iter().position(|other| *other == method);
    let longest = |method| place(method).map_or(0.0, |at| balances[at].1.longest);
    let at = place(method).or_else(|| place(Method::choose(longest))).unwrap_or_default();
    Split { method: candidates[at].0, jobs: std::mem::take(&mut candidates[at].2), balances }
}

fn whole_points(items: &[Item], jobs: usize, method: Method) -> Vec<Vec<Share>> {
    let mut sums = vec![0.0];
    items.iter().for_each(|item| sums.push(sums[sums.len() - 1] + item.total()));
    let (count, before) = (items.len() as u64, |cut: u64| sums[cut as usize]);
    let cuts = if method == Method::Contiguous {
        cuts::shortest_longest(count, jobs as u64, before)
    } else {
        // The area comes from the predictions themselves, so it holds for any number of series.
        // Each boundary is rounded up, and the shift may round it down.
        let area = |job: usize| before(count) * job as f64 / jobs as f64;
        let boundary = |job| cuts::first_where(0, count, |cut| before(cut) >= area(job));
        let mut cuts: Vec<_> = (0..jobs).map(boundary).chain([count]).collect();
        cuts::separate(&mut cuts);
        cuts::shift(&mut cuts, before);
        cuts
    };
    let whole = |item: usize| Share { item, skip: 0, count: items[item].count };
    cuts.windows(2).map(|cut| (cut[0] as usize..cut[1] as usize).map(whole).collect()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn power_law(sizes: impl Iterator<Item = u32>, exponent: f64, count: u64) -> Vec<Item> {
        sizes.map(|n| Item { count, seconds: f64::from(n).powf(exponent) }).collect()
    }

    fn longest_of(split: &Split, method: Method) -> f64 {
        split.balances.iter().find(|(other, _)| *other == method).unwrap().1.longest
    }

    /// Tries every way to cut.
    fn shortest_longest(costs: &[f64], jobs: usize) -> f64 {
        if jobs == 1 {
            return costs.iter().sum();
        }
        let cut_at =
            |cut| shortest_longest(&costs[..cut], 1).max(shortest_longest(&costs[cut..], jobs - 1));
        (1..=costs.len() + 1 - jobs).map(cut_at).fold(f64::INFINITY, f64::min)
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn contiguous_is_the_best_cut(costs in prop::collection::vec(0.01..50.0, 5..11), jobs in 1..6usize) {
            let items: Vec<_> = costs.iter().map(|&seconds| Item { count: 1, seconds }).collect();
            let split = split(&items, jobs, Method::Contiguous);
            let best = shortest_longest(&costs, jobs) * jobs as f64 / costs.iter().sum::<f64>() - 1.0;
            prop_assert!((longest_of(&split, Method::Contiguous) - best).abs() < 1e-6);
            prop_assert_eq!(split.jobs.len(), jobs);
        }
    }

    #[test]
    fn auto_keeps_equal_area_only_while_it_is_even() {
        let few = split(&power_law(2..2001, 3.0, 10_000), 4, Method::Auto);
        assert_eq!(few.method, Method::EqualArea);
        let many = split(&power_law(2..101, 3.0, 10_000), 16, Method::Auto);
        assert_eq!(many.method, Method::Striped);
        assert!(longest_of(&many, Method::Striped) < 1e-9);
        assert!((0.19..0.24).contains(&longest_of(&many, Method::EqualArea)));
    }

    #[test]
    fn one_point_is_striped_rather_than_left_in_one_job() {
        assert_eq!(split(&power_law(9..10, 2.0, 100), 8, Method::Auto).jobs.len(), 8);
    }

    #[test]
    fn a_huge_sweep_is_striped_evenly_in_few_shares() {
        let split = split(&power_law(1..100_001, 2.0, 9999), 10_000, Method::Striped);
        assert!(split.jobs.iter().map(Vec::len).sum::<usize>() <= 300_000);
        assert!(longest_of(&split, Method::Striped) < 0.001);
    }
}
