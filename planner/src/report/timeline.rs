//! A round as a bar for each job, from queueing to its end.

use super::chart::{Axis, Chart, Mark, Series, Style};
use super::jobs::unit_for;
use crate::drive::{Round, Standing};
use crate::machine::now;
use crate::store::collected::Attempt;

/// Up to this many jobs get a named row each; more share a numbered axis.
const MOST_ROWS: usize = 24;
/// Each with its look, in the order drawn.
const PHASES: [(&str, usize); 3] = [("queued", 8), ("own work", 5), ("taken work", 1)];

/// A phase of a job, from and to seconds since 1970.
struct Span {
    row: f64,
    phase: usize,
    from: f64,
    to: f64,
}

/// Nothing if no job has been queued or run.
pub(super) fn chart(round: &Round, attempts: &[Attempt]) -> Option<Chart> {
    let has_rows = round.standings.len() <= MOST_ROWS;
    let (mut spans, mut predicted) = (Vec::new(), Vec::new());
    for (job, standing) in round.jobs() {
        let row = f64::from(standing.number - u32::from(has_rows));
        let own = spans_of(round, standing, attempts, row);
        let start = own.iter().filter(|span| span.phase > 0).map(|span| span.from).reduce(f64::min);
        predicted.extend(start.map(|start| (start + job.predicted_seconds, row)));
        spans.extend(own);
    }
    let origin = spans.iter().map(|span| span.from).reduce(f64::min)?;
    let (unit, seconds) = unit_for(spans.iter().map(|span| span.to - origin).fold(0.0, f64::max));
    let bars = PHASES.iter().enumerate().map(|(phase, &(label, look))| {
        let mark = |span: &Span| Mark {
            x: (f64::midpoint(span.from, span.to) - origin) / seconds,
            y: span.row,
            interval: Some((span.to - span.from) / 2.0 / seconds),
        };
        Series::new(
            label,
            Style::Spans,
            Some(look),
            spans.iter().filter(|span| span.phase == phase).map(mark),
        )
    });
    let predicted = predicted.into_iter().map(|(end, row)| ((end - origin) / seconds, row));
    let series = bars.chain([Series::new("predicted end", Style::Dots, None, predicted)]);
    let rows = round.standings.iter().filter(|_| has_rows).map(|job| format!("job {}", job.number));
    let title = format!("Timeline of round {}", round.plan.round);
    Some(Chart {
        series: series.filter(|series| !series.marks.is_empty()).collect(),
        rows: rows.collect(),
        ..Chart::new(
            title,
            Axis::starting_at_zero(format!("Time ({unit})")),
            Axis::new(if has_rows { "" } else { "Job" }, false),
        )
    })
}

/// A node whose clock is behind would seem to start before its job was submitted, and is moved.
fn spans_of(round: &Round, job: &Standing, attempts: &[Attempt], row: f64) -> Vec<Span> {
    let sent = round.ledger.submissions.iter().find(|sent| sent.jobs.contains(&job.number));
    let (submitted, mut spans) = (sent.map(|sent| sent.time), Vec::new());
    for run in job.attempts.iter().map(|run| &attempts[*run]) {
        let from = run.origin.started.max(submitted.unwrap_or(0.0));
        let length =
            if run.outcome.is_some() { run.wall_seconds } else { run.heard - run.origin.started };
        let (to, turn) = (from + length.max(0.0), run.took_after.map(|after| from + after));
        spans.push(Span { row, phase: 1, from, to: turn.unwrap_or(to) });
        spans.extend(turn.map(|turn| Span { row, phase: 2, from: turn, to: to.max(turn) }));
    }
    let left = round.ledger.departures.get(&job.number).map(|left| left.noticed);
    let start = spans.iter().map(|span| span.from).reduce(f64::min).or(left).unwrap_or_else(now);
    spans.extend(submitted.map(|from| Span { row, phase: 0, from, to: start.max(from) }));
    spans
}
