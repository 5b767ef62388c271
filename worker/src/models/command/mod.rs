//! The user's own program as a model: one call is one replication.

mod call;
mod printed;
mod supervisor;
mod template;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::printed::Printed;
pub use self::supervisor::supervise_if_asked;
use self::template::Template;
use crate::model::{
    Cell, Clock, Context, Info, Key, Kind, ParamError, Params, Point, Properties, Role, Row,
    RunError, Simulation, Tally, Value, missing,
};

/// How much of a successful call's stderr is stored, in case its columns prove to be the odd ones.
const STORED_STDERR_BYTES: usize = 200;
/// Enough sets of columns to tell the usual one from the odd ones.
const MOST_KINDS: usize = 8;

pub(crate) struct Command {
    template: Template,
    folder: PathBuf,
    timeout: Option<Duration>,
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
}

impl Simulation for Command {
    const INFO: Info = Info {
        name: "command",
        summary: "Your own program, which prints CSV or one JSON object a line",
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
        size: "n",
        properties: Properties {
            open_keys: true,
            open_columns: true,
            program_key: Some("run"),
            side_effects: true,
            clock: Clock::Elapsed,
            unmeasured_bytes: 2e9,
        },
        ..Info::BASE
    };

    type Tally = Vec<Replication>;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let Some(Value::Words(words)) = params.get("run") else { return Err(missing("run")) };
        let is_own = |name: &str| Self::INFO.keys.iter().all(|key| key.name != name);
        let own: Vec<_> = params.values.iter().filter(|(name, _)| is_own(name)).collect();
        let timeout = params.get("timeout").and_then(Value::as_number);
        if timeout == Some(0.0) {
            return Err(ParamError::new(
                "timeout",
                "must be above zero; leave it out for no limit",
            ));
        }
        let names =
            params.values.iter().map(|(name, _)| name.as_str()).filter(|&name| name != "run");
        Ok(Self {
            template: Template::new(words, &own)?,
            folder: params.folder.join("."),
            timeout: timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            leading: names.chain(["replications", "replication"]).map(str::to_owned).collect(),
        })
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Self::Tally, RunError> {
        let call = |index| {
            let words = self.template.fill(index, |replication| cx.seed(replication));
            let output = call::run(&words, &self.folder, self.timeout, cx)?;
            let printed = Printed::parse(&String::from_utf8_lossy(&output.stdout))
                .map_err(|problem| call::failure(&words, &problem, &output.stderr))?;
            Ok(Replication {
                index,
                printed,
                stderr: call::tail(&output.stderr, STORED_STDERR_BYTES),
            })
        };
        replications.map(call).collect()
    }

    fn merge(tally: &mut Self::Tally, mut next: Self::Tally) {
        tally.append(&mut next);
    }

    fn rows(&self, tally: &Self::Tally) -> Vec<Row> {
        let mut rows = Vec::new();
        for Replication { index, printed, .. } in tally {
            let columns = self.column_names(&printed.columns);
            rows.extend(printed.rows().map(|values| {
                let cell = |text: &str| if text.is_empty() { Cell::Empty } else { text.into() };
                let start = Row::default().with("replication", *index);
                columns
                    .iter()
                    .zip(&values)
                    .fold(start, |row, (name, text)| row.with(name, cell(text)))
            }));
        }
        rows
    }

    fn remarks(&self, tally: &Self::Tally) -> Vec<String> {
        let is_empty = tally.iter().all(|call| call.printed.rows().next().is_none());
        let header =
            tally.first().filter(|_| is_empty).map(|call| printed::list(&call.printed.columns));
        let unused = self.template.unused_keys().iter();
        unused
            .map(|key| format!("`run` has no {{{key}}}, so the program is not told {key}"))
            .chain(
                header
                    .map(|header| format!("the program printed no rows, only the header {header}")),
            )
            .collect()
    }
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

/// Checks that every call of a user's program printed the same columns, in whatever order.
///
/// No single job sees every call, so this is for whoever joins their results. Points of other
/// models are passed over.
pub fn check_columns<'a>(
    results: impl IntoIterator<Item = (&'a Point, &'a Tally)>,
) -> Result<(), RunError> {
    // Each set of columns, with its first call and its number of calls.
    let mut kinds: Vec<(&Point, Replication, u64)> = Vec::new();
    let is_ours = |point: &Point| point.model().name() == Command::INFO.name;
    for (point, tally) in results.into_iter().filter(|(point, _)| is_ours(point)) {
        for call in tally.load::<Vec<Replication>>()? {
            let is_alike = |first: &Replication| call.printed.has_columns(&first.printed.columns);
            match kinds.iter().position(|(_, first, _)| is_alike(first)) {
                Some(kind) => kinds[kind].2 += 1,
                None if kinds.len() < MOST_KINDS => kinds.push((point, call, 1)),
                None => {}
            }
        }
    }
    kinds.sort_by_key(|(.., calls)| std::cmp::Reverse(*calls));
    let [(usual_point, usual, _), (point, call, _), ..] = &kinds[..] else { return Ok(()) };
    Err(RunError::Failed(format!(
        "{point}, replication {}: the columns changed: it printed {}, but replication {} of \
         {usual_point} printed {}; make the program print the same columns every time, and add a \
         key such as `build = 2` to run it all again{}",
        call.index,
        printed::list(&call.printed.columns),
        usual.index,
        printed::list(&usual.printed.columns),
        call::stderr_note(&call.stderr),
    )))
}
