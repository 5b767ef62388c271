//! What is kept of the replications, and the row and figures made from it.

use serde::{Deserialize, Serialize};

use super::scales::{Meter, Scales, hurst_of};
use crate::model::{Figure, Line, Row};
use crate::stats::Moments;
use crate::traffic::self_similar::Traffic;

pub(super) const COLUMNS: &[&str] = &[
    "busy_slots",
    "measured_utilization",
    "measured_hurst",
    "measured_utilization_ci95",
    "measured_hurst_ci95",
];

/// Real numbers are summed in fixed point, which is exact in any grouping.
const UNIT: f64 = 1e6;
/// Keeps a freak estimate of H positive: the slope between finite variances is far smaller.
const HURST_OFFSET: f64 = 100.0;
/// The relative error in utilization that is worth a remark.
const NOTABLE_ERROR: f64 = 0.05;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    busy_slots: Moments,
    /// Over the replications that gave an estimate.
    hurst: Moments,
    /// For each plotted scale: how many of those had a variance there, and the sum of their log2.
    log_variances: Vec<(u64, i64)>,
    /// From replication 0: a scale, and the counts of its first bins.
    samples: Vec<(u32, Vec<u64>)>,
}

impl Summary {
    pub(super) fn of(meter: &Meter, scales: &Scales, keep_samples: bool) -> Self {
        let mut summary = Self::default();
        summary.busy_slots.add(meter.busy_slots);
        let log_variances = meter.log_variances();
        if let Some(line) = scales.fit(&log_variances) {
            summary.hurst.add(((hurst_of(line) + HURST_OFFSET) * UNIT).round() as u64);
            summary.log_variances =
                log_variances.iter().map(|log| (1, (log * UNIT).round() as i64)).collect();
        }
        if keep_samples {
            summary.samples = meter.samples();
        }
        summary
    }

    pub(super) fn merge(&mut self, next: Self) {
        self.busy_slots.merge(next.busy_slots);
        self.hurst.merge(next.hurst);
        self.log_variances.resize(self.log_variances.len().max(next.log_variances.len()), (0, 0));
        for (total, (count, sum)) in self.log_variances.iter_mut().zip(next.log_variances) {
            *total = (total.0 + count, total.1 + sum);
        }
        self.samples.extend(next.samples);
    }

    pub(super) fn row(&self, slots: u64) -> Row {
        let share = |busy: f64| busy / slots as f64;
        Row::default()
            .with("busy_slots", self.busy_slots.sum)
            .with("measured_utilization", self.busy_slots.mean().map(share))
            .with("measured_hurst", self.hurst.mean().map(|mean| mean / UNIT - HURST_OFFSET))
            .with("measured_utilization_ci95", self.busy_slots.ci95().map(share))
            .with("measured_hurst_ci95", self.hurst.ci95().map(|ci95| ci95 / UNIT))
    }

    pub(super) fn remarks(&self, traffic: &Traffic, slots: u64) -> Vec<String> {
        let mut remarks = Vec::new();
        let (measured, all) = (self.hurst.count, self.busy_slots.count);
        if measured == 0 {
            remarks.push(
                "H could not be measured, as the run holds too few bursts; raise `slots`"
                    .to_owned(),
            );
        } else if measured < all {
            remarks.push(format!(
                "H could be measured in only {measured} of {all} replications; raise `slots`"
            ));
        }
        let (asked, found) =
            (traffic.utilization, self.busy_slots.mean().unwrap_or(0.0) / slots as f64);
        if (found / asked - 1.0).abs() > NOTABLE_ERROR {
            remarks.push(format!(
                "utilization is {:.0}% {} the request: heavy tails make it converge slowly, the more so at \
                 high H, and the traffic is not rescaled",
                100.0 * (found / asked - 1.0).abs(),
                if found < asked { "below" } else { "above" },
            ));
        }
        remarks
    }

    pub(super) fn figures(&self, scales: &Scales) -> Vec<Figure> {
        let traffic = self.samples.iter().map(|(scale, counts)| traffic_figure(1 << scale, counts));
        self.variance_time_figure(scales).into_iter().chain(traffic).collect()
    }

    /// Logarithms are averaged, so that the line's slope gives exactly `measured_hurst`.
    fn variance_time_figure(&self, scales: &Scales) -> Option<Figure> {
        let logs: Vec<f64> = self
            .log_variances
            .iter()
            .map(|&(count, sum)| sum as f64 / count as f64 / UNIT)
            .collect();
        let fit = scales.fit(&logs)?;
        let point = |scale: u32, log: f64| (libm::exp2(scale.into()), libm::exp2(log));
        let on_fit = |scale: u32| point(scale, fit.intercept + fit.slope * f64::from(scale));
        let (first, octaves) = (scales.plotted.start, logs.len() as u32 - 1);
        let line = |label: String, points: Vec<(f64, f64)>| Line { label, points };
        Some(Figure {
            title: "Variance-time plot".into(),
            x_label: "Bin width (slots)".into(),
            y_label: "Variance of utilization".into(),
            log_x: true,
            log_y: true,
            lines: vec![
                line(
                    "measured".into(),
                    (first..).zip(&logs).map(|(scale, &log)| point(scale, log)).collect(),
                ),
                line(
                    format!("fit, H = {:.3}", hurst_of(fit)),
                    vec![on_fit(first), on_fit(scales.fitted.end - 1)],
                ),
                line(
                    "no memory, H = 0.5".into(),
                    vec![
                        point(first, logs[0]),
                        point(first + octaves, logs[0] - f64::from(octaves)),
                    ],
                ),
            ],
        })
    }
}

fn traffic_figure(bin: u64, counts: &[u64]) -> Figure {
    let points =
        (0..).zip(counts).map(|(index, &count)| (f64::from(index), count as f64 / bin as f64));
    Figure {
        title: format!("Traffic in bins of {bin} slots"),
        x_label: "Time (bins)".into(),
        y_label: "Utilization".into(),
        lines: vec![Line { label: String::new(), points: points.collect() }],
        ..Figure::default()
    }
}
