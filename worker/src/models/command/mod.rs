//! The user's own program as a model: one call is one replication.

mod call;
mod columns;
mod named_files;
mod printed;
mod supervisor;
mod template;

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::columns::{ColumnCheck, check_columns};
use self::named_files::NamedFiles;
use self::printed::Printed;
pub use self::supervisor::supervise_if_asked;
use self::template::Template;
use crate::model::{
    Cell, Clock, Context, Info, Key, Kind, ParamError, Params, Properties, Role, Row, RunError,
    Simulation, Value, missing,
};

/// How much of a successful call's stderr is stored, in case its columns prove to be the odd ones.
const STORED_STDERR_BYTES: usize = 200;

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
        let own: Vec<_> =
            params.values.iter().map(|entry| &**entry).filter(|(name, _)| is_own(name)).collect();
        let timeout = params.get("timeout").and_then(Value::as_number);
        if timeout == Some(0.0) {
            return Err(ParamError::new(
                "timeout",
                "must be above zero; leave it out for no limit",
            ));
        }
        let names =
            params.values.iter().map(|entry| entry.0.as_str()).filter(|&name| name != "run");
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
            let files = NamedFiles::find(&words, &self.folder, cx.environment());
            let output = call::run(&words, &self.folder, self.timeout, cx)?;
            cx.note_files(files.inputs());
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
        self.each_row(tally, &mut |row| rows.push(row));
        rows
    }

    fn each_row(&self, tally: &Self::Tally, each: &mut dyn FnMut(Row)) {
        for Replication { index, printed, .. } in tally {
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
                each(row);
            }
        }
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
            .chain(
                tally.iter().find_map(|call| {
                    Some(format!("the program {}", call.printed.remark.as_ref()?))
                }),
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
