//! The distributions of `on`, `off` and `gap`, as users write them.

use std::fmt;

use crate::input::units::{parse_count_within, parse_number, parse_seconds, split_number};
use crate::model::Value;
use crate::random::Shape;

/// The range of a mean, in cell times. The shortest is a thousand ticks.
const SHORTEST_MEAN: f64 = 1e-3;
const LONGEST_MEAN: f64 = 1e9;
const MOST_STAGES: u64 = 10_000;
const LARGEST_CV: f64 = 100.0;
const LEAST_PARETO_SHAPE: f64 = 1.01;

/// Each family's name, other spellings, and the names of its arguments.
const FAMILIES: &[(&str, &[&str], &[&str])] = &[
    ("exponential", &["exp"], &["mean"]),
    ("constant", &["const", "fixed", "deterministic"], &["mean"]),
    ("uniform", &[], &["low", "high"]),
    ("erlang", &[], &["mean", "stages"]),
    ("hyperexponential", &["hyperexp"], &["mean", "cv"]),
    ("lognormal", &[], &["mean", "cv"]),
    ("pareto", &[], &["mean", "shape"]),
];

/// A random length of time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Period {
    /// In cell times.
    pub(super) mean: f64,
    pub(super) shape: Shape,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Time {
    amount: f64,
    in_seconds: bool,
}

impl Time {
    fn parse(text: &str) -> Result<Self, String> {
        let amount = split_number(text).map(|(amount, _)| amount);
        if amount.is_some_and(|amount| amount < 0.0) {
            return Err(format!("`{text}` is negative; a time is positive"));
        }
        let in_cells =
            parse_number(text).map(|amount| Self { amount: amount.abs(), in_seconds: false });
        in_cells
            .or_else(|_| parse_seconds(text).map(|amount| Self { amount, in_seconds: true }))
            .map_err(|_| {
                format!("`{text}` is not a time; write cell times as 100, or real time as 350ms")
            })
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", Value::Number(self.amount), if self.in_seconds { "s" } else { "" })
    }
}

/// A period as it was written, before the link's rate is known.
#[derive(Clone, Debug)]
pub(super) struct Written {
    mean: Time,
    shape: Shape,
    /// The one spelling that all equal periods share.
    spelling: Value,
}

impl Written {
    /// Reads `100`, `350ms`, `pareto(100, 1.5)`, `pareto(shape=1.5, mean=100)` or `pareto:100:1.5`.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (family, arguments) = split_call(text)?;
        let first = Time::parse(arguments[0])?;
        let (mut mean, mut second) = (first, None);
        let mut number = || {
            let number = parse_number(arguments[1]);
            second = number.clone().ok().map(|number| Value::Number(number).to_string());
            number
        };
        let shape = match family {
            "exponential" => Shape::Exponential,
            "constant" => Shape::Constant,
            "erlang" => {
                number()?;
                let stages = parse_count_within(arguments[1], 1, MOST_STAGES);
                Shape::Erlang {
                    stages: stages.map_err(|problem| format!("has unusable stages: {problem}"))?
                        as u32,
                }
            }
            "hyperexponential" => Shape::Hyperexponential { cv: checked_cv(number()?, 1.0)? },
            "lognormal" => Shape::LogNormal { cv: checked_cv(number()?, 0.0)? },
            "pareto" => Shape::Pareto { shape: checked_pareto_shape(number()?)? },
            _ => {
                let high = Time::parse(arguments[1])?;
                if high.amount <= first.amount
                    || (first.amount > 0.0 && first.in_seconds != high.in_seconds)
                {
                    return Err(format!(
                        "`{text}` needs a low end below its high end, both with units or both without"
                    ));
                }
                mean = Time { amount: f64::midpoint(first.amount, high.amount), ..high };
                second = Some(high.to_string());
                Shape::Uniform { spread: (high.amount - mean.amount) / mean.amount }
            }
        };
        let spelling = match (shape, second) {
            (Shape::Exponential, _) if !mean.in_seconds => Value::Number(mean.amount),
            (Shape::Exponential, _) => Value::Text(mean.to_string()),
            (_, None) => Value::Text(format!("{family}({first})")),
            (_, Some(second)) => Value::Text(format!("{family}({first}, {second})")),
        };
        Ok(Self { mean, shape, spelling })
    }

    pub(super) fn is_zero(&self) -> bool {
        self.mean.amount == 0.0
    }

    /// Converts to cell times, given the link's cells a second if it has been told.
    pub(super) fn resolve(&self, cell_rate: Option<f64>) -> Result<Period, String> {
        let mean = match (self.mean, cell_rate) {
            (Time { amount, in_seconds: false }, _) => amount,
            (Time { amount, .. }, Some(rate)) => amount * rate,
            (_, None) => {
                return Err("is in real time, so give `link_rate` too, such as 155Mb/s".into());
            }
        };
        if !(SHORTEST_MEAN..=LONGEST_MEAN).contains(&mean) {
            return Err(format!(
                "has a mean of {} cell times; it must be from {SHORTEST_MEAN} to {LONGEST_MEAN:e}",
                Value::Number(mean)
            ));
        }
        Ok(Period { mean, shape: self.shape })
    }
}

/// The value of a key that holds a period.
pub(super) fn parse_value(text: &str) -> Result<Value, String> {
    Ok(Written::parse(text)?.spelling)
}

/// The family that `text` names, and its arguments in that family's order.
fn split_call(text: &str) -> Result<(&'static str, Vec<&str>), String> {
    if !text.starts_with(char::is_alphabetic) {
        return Ok(("exponential", vec![text]));
    }
    let (name, list) =
        text.strip_suffix(')').unwrap_or(text).split_once(['(', ':']).unwrap_or((text, ""));
    let plain_name = name.trim().to_lowercase().replace(['-', '_'], "");
    let known = FAMILIES
        .iter()
        .find(|(family, others, _)| *family == plain_name || others.contains(&&*plain_name));
    let &(family, _, names) = known.ok_or_else(|| {
        let forms: Vec<_> = FAMILIES.iter().map(|(family, _, names)| form(family, names)).collect();
        format!("`{text}` is not a distribution; give a mean, or one of {}", forms.join(", "))
    })?;
    let misfit = || format!("`{text}` has the wrong arguments; write {}", form(family, names));
    let mut arguments = vec![""; names.len()];
    for (position, argument) in list.split([',', ':']).enumerate() {
        let (place, value) = match argument.split_once('=') {
            Some((name, value)) => (names.iter().position(|known| *known == name.trim()), value),
            None => (Some(position), argument),
        };
        let free = place.and_then(|place| arguments.get_mut(place)).filter(|slot| slot.is_empty());
        *free.ok_or_else(misfit)? = value.trim();
    }
    if arguments.contains(&"") { Err(misfit()) } else { Ok((family, arguments)) }
}

fn form(family: &str, names: &[&str]) -> String {
    format!("{family}({})", names.join(", "))
}

fn checked_cv(cv: f64, least: f64) -> Result<f64, String> {
    if (least..=LARGEST_CV).contains(&cv) {
        return Ok(cv);
    }
    Err(format!(
        "needs a cv, the standard deviation over the mean, from {least} to {LARGEST_CV}, not {cv}"
    ))
}

fn checked_pareto_shape(shape: f64) -> Result<f64, String> {
    if shape >= LEAST_PARETO_SHAPE {
        return Ok(shape);
    }
    let why = if shape <= 1.0 { "has no finite mean" } else { "would never come near its mean" };
    Err(format!(
        "is a Pareto of shape {shape}, which {why}; write pareto(mean, shape) with a shape of {LEAST_PARETO_SHAPE} or more"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_periods_share_one_spelling_that_reads_back() {
        for (texts, spelling) in [
            (&["100", "1e2", "exp(100)", "Exponential:100"][..], "100"),
            (&["350ms", "0.35 s", "exp(mean=350ms)"], "0.35s"),
            (&["const(2.5)", "constant:2.5"], "constant(2.5)"),
            (
                &["pareto(100,1.50)", "pareto(shape=1.5, mean=100)", "pareto:100:1.5"],
                "pareto(100, 1.5)",
            ),
            (&["log-normal(1ms, 2)"], "lognormal(0.001s, 2)"),
            (&["uniform(0, 2ms)"], "uniform(0, 0.002s)"),
        ] {
            for text in texts.iter().chain([&spelling]) {
                assert_eq!(parse_value(text).unwrap().to_string(), spelling);
            }
        }
    }

    #[test]
    fn real_time_is_converted_at_the_cell_rate() {
        let period = Written::parse("uniform(1s, 3s)").unwrap().resolve(Some(1000.0));
        assert_eq!(period, Ok(Period { mean: 2000.0, shape: Shape::Uniform { spread: 0.5 } }));
    }
}
