//! Finding a cycle, which would pass for long memory or hide it.

/// A peak with less of the variance than this moves no estimate much.
const LEAST_SHARE: f64 = 0.01;
/// The ordinates on each side that give the background.
const NEIGHBOURS: usize = 12;
/// Fewer turns than this are a trend.
const FEWEST_TURNS: usize = 4;
/// Noise rises this far above the median of its neighbours about once in 1e9 ordinates.
const PROMINENCE: f64 = 100.0;

/// The period in values of the strongest cycle, given the power at each frequency from 0.
pub(super) fn period(powers: &[f64], values: usize) -> Option<f64> {
    let least = LEAST_SHARE * powers.iter().sum::<f64>();
    let stands_out = |&turns: &usize| {
        let reach = NEIGHBOURS.min(turns - 1);
        let mut around = powers[turns - reach..powers.len().min(turns + reach + 1)].to_vec();
        around.sort_by(f64::total_cmp);
        powers[turns] > PROMINENCE * around[around.len() / 2]
    };
    let peaks = (FEWEST_TURNS..powers.len()).filter(|turns| powers[*turns] >= least);
    let strongest = peaks.filter(stands_out).max_by(|a, b| powers[*a].total_cmp(&powers[*b]));
    strongest.map(|turns| values as f64 / turns as f64)
}
