//! The paper's problem on its own: the sizes `from..=to`, each costing n^k.

use std::ops::RangeInclusive;

use super::{Balance, MAX_JOBS, Method, cuts};

/// Costs are summed one by one this far, and integrated beyond.
const SUMMED: u64 = 100_000;
pub(crate) const MAX_SIZE: u64 = 1_000_000_000_000;

/// Why sizes cannot be [`split`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SplitError {
    /// The range is reversed, holds only 0, or goes beyond 10^12.
    #[error("give a rising range of sizes that ends from 1 to {MAX_SIZE}")]
    Sizes,
    /// The exponent is not above −1 and up to 20.
    #[error("give an exponent above -1 and up to 20")]
    Exponent,
    /// The number of jobs is not from 1 to 100,000.
    #[error("give from 1 to {MAX_JOBS} jobs")]
    Jobs,
}

/// Cuts a range of sizes, each costing n^`exponent`, into at most `jobs` of nearly equal cost.
///
/// ```
/// use xsweep::{Method, split};
///
/// // 1 + 2 + ... + 14 = 15 + 16 + ... + 20
/// let jobs = split(1..=20, 1.0, 2, Method::EqualArea)?;
/// assert_eq!((jobs[0].from, jobs[0].to, jobs[1].from, jobs[1].to), (1, 14, 15, 20));
/// assert!((jobs[0].share - 0.5).abs() < 1e-12);
///
/// assert_eq!(split(1..=20, 1.0, 0, Method::Auto).unwrap_err(), xsweep::SplitError::Jobs);
/// # Ok::<(), xsweep::SplitError>(())
/// ```
pub fn split(
    sizes: RangeInclusive<u64>,
    exponent: f64,
    jobs: usize,
    method: Method,
) -> Result<Vec<Piece>, SplitError> {
    Ok(split_sizes(sizes, exponent, jobs, method, true)?.1)
}

/// Like [`split`], with the integer shift optional. Gives the method used too.
pub(crate) fn split_sizes(
    sizes: RangeInclusive<u64>,
    exponent: f64,
    jobs: usize,
    method: Method,
    shift: bool,
) -> Result<(Method, Vec<Piece>), SplitError> {
    let (from, to) = sizes.into_inner();
    if !(from.max(1)..=MAX_SIZE).contains(&to) {
        return Err(SplitError::Sizes);
    } else if !(1..=MAX_JOBS).contains(&(jobs as u64)) {
        return Err(SplitError::Jobs);
    }
    // Size 0 costs nothing, and goes along with size 1.
    let interval = Interval::new(from.max(1), to, checked_exponent(exponent)?);
    let (method, mut pieces) = interval.split(jobs as u64, method, shift);
    pieces.iter_mut().filter(|piece| piece.from == 1).for_each(|piece| piece.from = from);
    Ok((method, pieces))
}

pub(crate) fn checked_exponent(exponent: f64) -> Result<f64, SplitError> {
    if exponent > -1.0 && exponent <= 20.0 { Ok(exponent) } else { Err(SplitError::Exponent) }
}

/// One job of a [`split`]. Striped jobs each take a share of the replications of every size.
#[derive(Clone, Copy, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Piece {
    /// Its smallest size.
    pub from: u64,
    /// Its largest size.
    pub to: u64,
    /// Its share of the whole cost.
    pub share: f64,
    /// The equal-area boundary before rounding.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) boundary: Option<f64>,
}

struct Interval {
    from: u64,
    to: u64,
    exponent: f64,
    sums: Vec<f64>,
}

impl Interval {
    /// Needs `1 <= from <= to` and an exponent above −1.
    fn new(from: u64, to: u64, exponent: f64) -> Self {
        let mut sums = vec![0.0];
        for n in from..=to.min(from + SUMMED - 1) {
            sums.push(sums[sums.len() - 1] + (n as f64 / to as f64).powf(exponent));
        }
        Self { from, to, exponent, sums }
    }

    /// The cost of the first `sizes`, with that of the last size as the unit.
    fn before(&self, sizes: u64) -> f64 {
        let (to, power) = (self.to as f64, self.exponent + 1.0);
        let area = |sizes| (((self.from + sizes) as f64 - 0.5) / to).powf(power) * to / power;
        let summed = self.sums.get(sizes as usize).copied();
        summed.unwrap_or_else(|| self.sums[SUMMED as usize] + area(sizes) - area(SUMMED))
    }

    fn boundary(&self, share: f64) -> f64 {
        let (to, power) = (self.to as f64, self.exponent + 1.0);
        let start = ((self.from - 1) as f64 / to).powf(power);
        (start + share * (1.0 - start)).powf(1.0 / power) * to
    }

    /// The method used, which matters for `auto`, and at most `jobs` pieces.
    fn split(&self, jobs: u64, method: Method, shift: bool) -> (Method, Vec<Piece>) {
        let sizes = self.to - self.from + 1;
        let count = jobs.min(sizes);
        let boundary = |job: u64| self.boundary(job as f64 / count as f64);
        let cuts = match method {
            Method::Auto => {
                let longest = |method| balance(&self.split(jobs, method, shift).1).longest;
                return self.split(jobs, Method::choose(longest), shift);
            }
            Method::Striped => {
                let (from, to, share) = (self.from, self.to, 1.0 / jobs as f64);
                return (
                    method,
                    (0..jobs).map(|_| Piece { from, to, share, boundary: None }).collect(),
                );
            }
            Method::Contiguous => cuts::shortest_longest(sizes, count, |cut| self.before(cut)),
            Method::EqualArea => {
                let nearest = |job| (boundary(job).round() as u64 + 1).saturating_sub(self.from);
                let mut cuts: Vec<_> =
                    [0].into_iter().chain((1..count).map(nearest)).chain([sizes]).collect();
                cuts::separate(&mut cuts);
                if shift {
                    cuts::shift(&mut cuts, |cut| self.before(cut));
                }
                cuts
            }
        };
        let pieces = cuts.windows(2).zip(1..).map(|(cut, job)| Piece {
            from: self.from + cut[0],
            to: self.from + cut[1] - 1,
            share: (self.before(cut[1]) - self.before(cut[0])) / self.before(sizes),
            boundary: (method == Method::EqualArea).then(|| boundary(job)),
        });
        (method, pieces.collect())
    }
}

pub(crate) fn balance(pieces: &[Piece]) -> Balance {
    Balance::of(&pieces.iter().map(|piece| piece.share).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boundaries_are_those_of_the_papers_table() {
        let (_, pieces) = Interval::new(1, 1_000_000, 3.0).split(8, Method::EqualArea, false);
        let ends: Vec<_> = pieces.iter().map(|piece| piece.to).collect();
        assert_eq!(ends, [594604, 707107, 782542, 840896, 889140, 930605, 967168, 1000000]);
        assert!(balance(&pieces).deviation < 1e-4);
    }

    #[test]
    fn sixteen_jobs_up_to_a_hundred_have_the_known_imbalances() {
        let percent = |method, shift| {
            let balance = balance(&Interval::new(2, 100, 3.0).split(16, method, shift).1);
            format!("{:.1} {:.1}", 100.0 * balance.deviation, 100.0 * balance.longest)
        };
        assert_eq!(percent(Method::EqualArea, false), "41.0 23.6");
        assert_eq!(percent(Method::EqualArea, true), "23.6 23.6");
        assert!(percent(Method::Contiguous, true).ends_with(" 19.9"));
        assert_eq!(percent(Method::Auto, true), "0.0 0.0");
    }
}
