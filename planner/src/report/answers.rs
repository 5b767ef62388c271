//! The opening of the page: what was found, how precisely, and at what cost.

use std::collections::BTreeSet;

use xsweep_worker::Value;

use super::chart::{Axis, Chart, Mark, Series, Style};
use super::curves::{Groups, Keys, Named, Quantity, key_label, panels};
use super::estimates::Outcome;
use super::page::{self, Block};
use crate::aim::{Answer, quantity};
use crate::drive::Workspace;
use crate::store::collected::Collected;
use crate::sweep::Table;
use crate::text::{counted, short, time};

/// The quantities of one model whose range is told.
const TOLD: usize = 3;
const FAR_BELOW: f64 = 1e-6;

/// How far the sweep has come, and what it has cost.
pub(super) fn cost(workspace: &Workspace<'_>) -> Block {
    let collected = &workspace.collected;
    let points = counted(collected.wanted().count(), "point");
    if collected.is_complete() {
        let replications: u128 = collected.wanted().map(|one| u128::from(one.replications)).sum();
        let has_run = |round: &&crate::drive::Round| {
            round.standings.iter().any(|job| !job.attempts.is_empty())
        };
        let rounds = match workspace.rounds.iter().filter(has_run).count() {
            0 => String::new(),
            count => format!(" in {} of jobs", counted(count, "round")),
        };
        let (all, cpu) = (counted(replications, "replication"), time(collected.cpu_seconds));
        return Block::Text(format!(
            "Complete: {points}, {cpu} of CPU time. That is {all}{rounds}."
        ));
    }
    let finished = collected.wanted().filter(|holding| holding.left() == 0).count();
    let share = (100.0 * workspace.done_share(&workspace.weights())).floor();
    let more = if collected.pursuits.is_empty() { "" } else { " that is known to be needed" };
    Block::Notice(format!(
        "Incomplete: {finished} of {points} finished, and about {share}% of the work{more} done. Points \
         that are under way are drawn from the replications that they have so far."
    ))
}

/// An estimate to the digit that its interval supports.
pub(super) fn estimate(value: f64, interval: Option<f64>) -> String {
    match interval.filter(|width| *width > 0.0 && value != 0.0) {
        Some(width) => {
            let digits =
                (value.abs().log10().floor() - width.log10().floor() + 2.0).clamp(2.0, 9.0);
            format!("{} ± {}", short(value, digits as usize), short(width, 2))
        }
        None => short(value, 4),
    }
}

/// A sentence for each of the first quantities: its extremes, where they are, and its precision.
pub(super) fn ranges(
    keys: &Keys<'_>,
    quantities: &[Quantity],
    outcomes: &[Outcome<'_>],
) -> Vec<String> {
    let tell = |(at, quantity): (usize, &Quantity)| {
        let all = outcomes
            .iter()
            .flat_map(|one| one.lines.iter().map(move |line| (one, &line.0, line.1[at])));
        let all = all
            .filter(|(.., (value, _))| value.is_finite() && (*value > 0.0 || !quantity.axis.log));
        let by_value = |a: &(_, _, (f64, _)), b: &(_, _, (f64, _))| a.2.0.total_cmp(&b.2.0);
        let (least, most) = (all.clone().min_by(by_value)?, all.clone().max_by(by_value)?);
        let [from, to] = [least, most].map(|(one, labels, (value, interval))| {
            let place = [keys.describe(one.point)].into_iter().chain(labels.iter().cloned());
            let place = place.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
            estimate(value, interval)
                + &if place.is_empty() { place } else { format!(" at {place}") }
        });
        if least.2.0 == most.2.0 {
            return Some(format!("{} is {}.", quantity.axis.label, estimate(most.2.0, most.2.1)));
        }
        let mut shares: Vec<_> =
            all.filter_map(|(.., (value, width))| Some(100.0 * width? / value.abs())).collect();
        shares.retain(|share| share.is_finite() && *share > 0.0);
        shares.sort_by(f64::total_cmp);
        let precision = shares.last().map(|widest| {
            format!(
                " Its intervals are typically ±{}%, and at most ±{}%.",
                short(shares[shares.len() / 2], 2),
                short(*widest, 2)
            )
        });
        Some(format!(
            "{} runs from {from} to {to}.{}",
            quantity.axis.label,
            precision.unwrap_or_default()
        ))
    };
    quantities.iter().enumerate().filter_map(tell).take(TOLD).collect()
}

/// How the points under `until` have fared.
pub(super) fn precision(table: &Table, collected: &Collected<'_>) -> Vec<String> {
    let own = collected
        .holdings
        .iter()
        .filter(|holding| holding.point.model().name() == table.model.name());
    let goals = table.goals.all.iter().filter(|goal| goal.find.is_none());
    let tell = |goal| {
        let points = own.clone().enumerate().filter(|(at, _)| table.goals.of(*at) == Some(goal));
        let ended =
            points.clone().map(|(_, holding)| holding).filter(|holding| holding.left() == 0);
        let precise =
            ended.filter(|holding| holding.note.is_none()).map(|holding| holding.replications);
        let asked: Vec<_> = goal.until.iter().map(ToString::to_string).collect();
        let counts = match (precise.clone().min(), precise.clone().max()) {
            (Some(least), Some(most)) if least < most => {
                format!(", after {least} to {most} replications")
            }
            (Some(all), _) => format!(", after {}", counted(all, "replication")),
            _ => String::new(),
        };
        format!(
            "{} of {} have {}{counts}.",
            precise.count(),
            counted(points.count(), "point"),
            asked.join(" and ")
        )
    };
    goals.map(tell).collect()
}

/// For each question that `find` asks: its answers as a table, and as a figure where they make a line.
pub(super) fn found(table: &Table, answers: &[Answer<'_>]) -> Vec<Block> {
    let mut blocks = Vec::new();
    for question in answers.iter().map(|answer| answer.find.to_string()).collect::<BTreeSet<_>>() {
        let own: Vec<_> =
            answers.iter().filter(|answer| answer.find.to_string() == question).cloned().collect();
        let (find, others) = (own[0].find, Answer::distinctions(&own));
        let text = |value: Option<&Value>| value.map(ToString::to_string).unwrap_or_default();
        let row = |answer: &Answer<'_>| {
            let [low, high] =
                answer.open.map(|point| text(point.and_then(|point| point.get(&find.key))));
            let there =
                answer.found.as_ref().map(|(_, reading, _)| match reading.cell.as_number() {
                    Some(value) => estimate(value, reading.half_width),
                    None => reading.cell.to_string(),
                });
            let open = if low == high { String::new() } else { format!("{low} to {high}") };
            let found = text(answer.found.as_ref().and_then(|found| found.0.get(&find.key)));
            let keys = others.iter().map(|key| text(answer.sample.get(key)));
            keys.chain([
                found,
                open,
                there.unwrap_or_default(),
                answer.note.clone().unwrap_or_default(),
            ])
            .collect()
        };
        let there = format!("{} there", find.condition.column);
        let columns = [&others[..], &[&find.key, "Left open by noise", &there, "Note"]].concat();
        blocks.push(Block::Text(format!("T{}:", &question[1..])));
        blocks.push(Block::Table(
            page::Table::new(&columns, own.iter().map(row)).without_empty_columns(),
        ));
        let charts = charts(table, &own, &others).into_iter();
        blocks.push(Block::Figures(
            charts.map(|chart| (format!("{}-found", table.model.name()), chart)).collect(),
        ));
    }
    blocks
}

/// Draws what a search compares a column with. On a logarithmic axis, probes far below it would
/// leave the boundary a speck, so they are dropped.
pub(super) fn add_threshold(table: &Table, column: &str, chart: &mut Chart) {
    let finds = table.goals.all.iter().filter_map(|goal| goal.find.as_ref());
    let mut own = finds.map(|find| &find.condition).filter(|condition| condition.column == column);
    let Some((y, condition)) =
        own.find_map(|one| Some((one.threshold()?, one))).filter(|_| chart.rows.is_empty())
    else {
        return;
    };
    let is_log = chart.y.log;
    let is_near = |mark: &Mark| !is_log || mark.y.is_nan() || mark.y >= FAR_BELOW * y;
    if chart.marks().any(|mark| chart.can_show(mark) && is_near(mark)) {
        let before = chart.marks().count();
        chart.series.iter_mut().for_each(|series| series.marks.retain(is_near));
        chart.title += if chart.marks().count() < before {
            ", without the probes far below the limit"
        } else {
            ""
        };
    }
    let ends = chart.x_range().map(|x| (x, y));
    chart.series.push(Series::new(condition.to_string(), Style::Dashed, None, ends));
}

fn charts(table: &Table, answers: &[Answer<'_>], others: &[&str]) -> Vec<Chart> {
    let find = answers[0].find;
    let is_numeric = |key: &&&str| {
        answers.iter().all(|one| one.sample.get(key).and_then(Value::as_number).is_some())
    };
    let Some(along) = others.iter().find(is_numeric).filter(|_| answers.len() > 2) else {
        return Vec::new();
    };
    let size = |point: Option<&xsweep_worker::Point>| Some(quantity(point?.get(&find.key)?)?.0);
    let mark = |answer: &Answer<'_>| {
        let (x, y) = (
            answer.sample.get(along)?.as_number()?,
            size(answer.found.as_ref().map(|found| found.0))?,
        );
        let name = others
            .iter()
            .filter(|key| *key != along)
            .filter_map(|key| Some(format!("{key} = {}", answer.sample.get(key)?)));
        let interval = answer
            .open
            .iter()
            .map(|end| Some((size(*end)? - y).abs()))
            .try_fold(0.0, |most, far| Some(far?.max(most)));
        Some((name.collect(), Mark { x, y, interval }))
    };
    let chart = |(shared, lines): Named<Named<Mark>>| {
        let series = lines.into_iter().enumerate().map(|(look, (name, marks))| {
            Series::new(name.join(", "), Style::Joined, Some(look), marks)
        });
        let title = [format!("T{}, against {along}", &find.to_string()[1..])]
            .into_iter()
            .chain(shared)
            .collect::<Vec<_>>();
        let [x, y] = [along, find.key.as_str()].map(|key| Axis::new(key_label(table, key), false));
        Chart { series: series.collect(), ..Chart::new(title.join(", "), x, y) }
    };
    panels(Groups::of(answers.iter().filter_map(mark)).0)
        .into_iter()
        .take(super::MAX_FIGURES)
        .map(chart)
        .collect()
}
