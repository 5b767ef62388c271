//! From the settings under `until` and `find` to a goal, and from each table's goal to each point's.

use xsweep_worker::{Model, nearest};

use super::reader::{fold, spell};
use super::table::{Problem, Setting, problem};
use crate::aim::{Condition, Find, Goal, Goals, Precision};

const FIND_KEYS: [&str; 3] = ["smallest", "largest", "where"];

fn only_text(table: &str, Setting { key, texts }: &Setting) -> Result<String, Problem> {
    match &texts[..] {
        [text] => Ok(text.clone()),
        _ => Err(problem(&format!("{table}.{key}"), "takes one value")),
    }
}

/// A problem's key is `until.COLUMN`.
pub(super) fn until(model: &Model, settings: &[Setting]) -> Result<Vec<Precision>, Problem> {
    let mut all = Vec::<Precision>::new();
    for setting in settings {
        let here = |text| problem(&format!("until.{}", setting.key), text);
        let is_own = model.properties().open_columns || setting.key.contains('.');
        let column = if is_own { setting.key.clone() } else { fold(&setting.key) };
        if all.iter().any(|known| known.column == column) {
            return Err(here("is given twice; keep one".to_owned()));
        }
        all.push(Precision::parse(model, &column, &only_text("until", setting)?).map_err(here)?);
    }
    Ok(all)
}

/// A problem's key is `find` or `find.KEY`. `companions` checks the key to be searched, and gives
/// those that vary in step with it.
pub(super) fn find(
    model: &Model,
    settings: &[Setting],
    companions: impl Fn(&str) -> Result<Vec<String>, String>,
) -> Result<Find, Problem> {
    let (mut searched, mut condition) = (None, None);
    for setting in settings {
        let (here, text) =
            (|text| problem(&format!("find.{}", setting.key), text), only_text("find", setting)?);
        match fold(&setting.key).as_str() {
            "where" => condition = Some(Condition::parse(model, &text).map_err(here)?),
            "smallest" | "largest" if searched.is_some() => {
                return Err(here("is a second key to search; keep one".to_owned()));
            }
            end @ ("smallest" | "largest") => {
                let key = spell(model, text.trim());
                searched = Some((companions(&key).map_err(here)?, key, end == "largest"));
            }
            other => {
                let hint = nearest(other, FIND_KEYS).unwrap_or_default();
                return Err(here(format!("is not a key of `find`; did you mean `{hint}`?")));
            }
        }
    }
    let (companions, key, is_largest) = searched.ok_or_else(|| {
        problem(
            "find",
            "needs the key to search, as in smallest = \"buffer\" or largest = \"load\"",
        )
    })?;
    let condition = condition
        .ok_or_else(|| problem("find", "needs a condition, as in where = \"loss <= 1e-9\""))?;
    Ok(Find { key, companions, is_largest, condition })
}

/// Given each table's goal, and the table of each point.
pub(super) fn of_points(tables: &[&Goal], points: impl Iterator<Item = usize>) -> Goals {
    let mut all = Vec::<Goal>::new();
    let mut place = |goal: &&Goal| {
        let at = all.iter().position(|known| known == *goal).unwrap_or(all.len());
        all.extend((at == all.len() && !goal.is_empty()).then(|| (*goal).clone()));
        (!goal.is_empty()).then_some(at as u32)
    };
    let places: Vec<_> = tables.iter().map(&mut place).collect();
    let places =
        if all.is_empty() { Vec::new() } else { points.map(|table| places[table]).collect() };
    Goals { all, places }
}
