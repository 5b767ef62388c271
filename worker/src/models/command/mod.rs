//! The user's own program as a model: one call is one replication.

mod attempt;
mod call;
mod columns;
mod extract;
mod failure;
mod folder;
mod format;
mod inputs;
mod named_files;
mod printed;
mod recipe;
mod supervisor;
mod template;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::attempt::{Success, attempt};
pub use self::columns::{ColumnCheck, check_columns};
pub use self::failure::CallFailure;
pub use self::folder::RUNNING_FOLDER;
use self::printed::Printed;
use self::recipe::Recipe;
pub use self::supervisor::supervise_if_asked;
use self::template::Call;
use crate::model::{
    Cell, Clock, Context, Info, Key, Kind, ParamError, Params, Point, Properties, Role, Row,
    RunError, Simulation, Value, missing,
};
use crate::random::Seed;

/// The column that names the folder of a call's kept files.
pub const KEPT_COLUMN: &str = "kept_files";
/// How much of a successful call's stderr is stored, in case its columns prove to be the odd ones.
const STORED_STDERR_BYTES: usize = 200;

pub(crate) struct Command {
    recipe: Recipe,
    /// The columns that come before the program's own.
    leading: Vec<String>,
}

/// What one call gave.
#[derive(Serialize, Deserialize)]
pub(crate) struct Replication {
    index: u64,
    printed: Printed,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    stderr: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kept: Option<String>,
}

impl Simulation for Command {
    const INFO: Info = Info {
        name: "command",
        summary: "Your own program, whose results are read from what it prints or writes",
        // `--help` would print `{n}` as a line break, and would break a longer line at any space.
        example: "run = [\"awk\", \"-vh=sum\", \
                  \"BEGIN{srand({seed});while(i++<{terms})x+=rand();print(h);print(x)}\"]\n\
                  terms = \"50000..500000:50000\"\nreplications = 5",
        keys: &[
            Key::required(
                "run",
                Kind::Words,
                "The program and its arguments, run without a shell in the sweep file's folder. \
                 {KEY} stands for any other key that you add; there are also {seed}, {seed64} \
                 and {replication}",
            ),
            Key::optional(
                "timeout",
                Kind::Duration,
                "Elapsed time after which one call is ended and fails, as in 90s or 2h; no limit \
                 by default",
            )
            .role(Role::Limit),
        ],
        settings: recipe::SETTINGS,
        size: "n",
        properties: Properties {
            open_keys: true,
            open_columns: true,
            program_key: Some("run"),
            cores_key: Some(recipe::CORES),
            side_effects: true,
            is_long_run: false,
            has_batches: false,
            clock: Clock::Elapsed,
            unmeasured_bytes: 2e9,
        },
        ..Info::BASE
    };

    type Tally = Vec<Replication>;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        params.get("run").ok_or_else(|| missing("run"))?;
        let recipe = Recipe::new(params, is_ours)?;
        let names = params.values.iter().map(|entry| entry.0.as_str());
        let names = names.filter(|&name| name == "timeout" || !is_ours(name));
        let kept = (!recipe.keep.is_empty()).then_some(KEPT_COLUMN);
        let leading =
            names.chain(["replications", "replication"]).chain(kept).map(str::to_owned).collect();
        Ok(Self { recipe, leading })
    }

    fn complete(given: &mut Vec<(String, Value)>, folder: &Path) -> Result<(), ParamError> {
        if given.iter().all(|(name, _)| recipe::SETTINGS.iter().all(|key| key.name != name)) {
            return Ok(());
        }
        let values: Vec<_> = given.iter().cloned().map(Arc::new).collect();
        Self::new(&Params { values: &values, folder })?.recipe.complete(given)
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Self::Tally, RunError> {
        let replication = |index| {
            let call = Call::new(index, |replication| cx.seed(replication));
            let mut outcome = attempt(&self.recipe, call, cx);
            for _ in 0..self.recipe.retries {
                if let Err(RunError::Failed(_)) = outcome {
                    outcome = attempt(&self.recipe, call, cx);
                }
            }
            let Success { printed, stderr, kept } = outcome?;
            Ok(Replication {
                index,
                printed,
                stderr: failure::tail(&stderr, STORED_STDERR_BYTES),
                kept,
            })
        };
        replications.map(replication).collect()
    }

    fn merge(tally: &mut Self::Tally, mut next: Self::Tally) {
        tally.append(&mut next);
    }

    fn rows(&self, tally: &Self::Tally) -> Vec<Row> {
        let mut rows = Vec::new();
        self.each_row(tally, &mut |row| rows.push(row));
        rows
    }

    fn each_row(&self, tally: &Self::Tally, each: &mut dyn FnMut(Row)) {
        for Replication { index, printed, kept, .. } in tally {
            let columns = self.column_names(&printed.columns);
            for values in printed.rows() {
                let mut row = Row::default().with("replication", *index);
                for (name, text) in columns.iter().zip(&values) {
                    let cell = |text: &str| if text.is_empty() { Cell::Empty } else { text.into() };
                    row = row.with(name, cell(text));
                    let members = printed::members(name, text).into_iter();
                    let members = members.filter(|(name, _)| !columns.contains(name));
                    row.0.extend(members.map(|(name, text)| (name, cell(&text))));
                }
                row.0
                    .extend(kept.iter().map(|kept| (KEPT_COLUMN.to_owned(), kept.as_str().into())));
                each(row);
            }
        }
    }

    fn remarks(&self, tally: &Self::Tally) -> Vec<String> {
        let is_empty = tally.iter().all(|call| call.printed.rows().next().is_none());
        let header =
            tally.first().filter(|_| is_empty).map(|call| printed::list(&call.printed.columns));
        let told = self.recipe.supplies().map(|supplies| supplies.told);
        let is_unused = |key: &&String| {
            told.as_ref().is_ok_and(|told| told.iter().all(|(name, _)| name != *key))
        };
        let unused = self.recipe.own.iter().map(|(key, _)| key).filter(is_unused);
        let keeps_none =
            !self.recipe.keep.is_empty() && tally.iter().any(|call| call.kept.is_none());
        unused
            .map(|key| format!("`run` has no {{{key}}}, so the program is not told {key}"))
            .chain(self.recipe.rounding.iter().map(|inner| {
                format!(
                    "{{{inner}}} rounds its key, so the program is not told the value in the row"
                )
            }))
            .chain(keeps_none.then(|| {
                "no file was kept; none matched `keep`, or the call is older than that".to_owned()
            }))
            .chain(
                header
                    .map(|header| format!("the program printed no rows, only the header {header}")),
            )
            .chain(
                tally.iter().find_map(|call| {
                    Some(format!("the program {}", call.printed.remark.as_ref()?))
                }),
            )
            .collect()
    }
}

fn is_ours(name: &str) -> bool {
    Command::INFO.keys.iter().chain(recipe::SETTINGS).any(|key| key.name == name)
}

fn recipe_of(point: &Point) -> Option<Recipe> {
    point.model().is_external().then(|| Recipe::new(&point.params(), is_ours).ok())?
}

/// What a replication of a point runs under a sweep's seed; nothing for a built-in model.
pub fn command_line(point: &Point, seed: u64, replication: u64) -> Option<String> {
    let stream = Seed::of_point(seed, &point.stream());
    Some(recipe_of(point)?.line(Call::new(replication, |index| stream.child(index))))
}

/// Whether a point runs a program whose calls may differ from each other.
pub fn is_seeded(point: &Point) -> bool {
    let has_templates = point.get("call.templates").is_some();
    has_templates || command_line(point, 1, 0) != command_line(point, 1, 1)
}

/// Whether a point's program is given a key without a format.
pub fn is_passed_plainly(point: &Point, key: &str) -> bool {
    let supplies = recipe_of(point).and_then(|recipe| recipe.supplies().ok());
    supplies.is_some_and(|supplies| {
        supplies.told.iter().any(|(name, is_plain)| name == key && *is_plain)
    })
}

impl Command {
    /// Programs often echo their parameters, and a table cannot have two columns of one name.
    fn column_names(&self, printed: &[String]) -> Vec<String> {
        let rename = |column: &String| {
            let mut name = column.clone();
            while self.leading.contains(&name) || (name != *column && printed.contains(&name)) {
                name.push_str("_printed");
            }
            name
        };
        printed.iter().map(rename).collect()
    }
}
