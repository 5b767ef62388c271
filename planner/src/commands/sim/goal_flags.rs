//! The flags of `xsweep sim` that stand for `[MODEL.until]` and `[MODEL.find]`.
//!
//! A user's program may have keys of the same names, which keep their meaning.

use clap::{Arg, ArgAction, ArgMatches};
use xsweep_worker::Model;

use crate::error::BadInput;
use crate::sweep::Setting;

/// The table of a search's points.
pub(super) const PROBES: &str = "probes";
const FIND: [&str; 3] = ["smallest", "largest", "where"];

pub(super) fn flags() -> [Arg; 4] {
    let flag = |name: &'static str, value: &'static str, help: &'static str| {
        let flag = Arg::new(name).long(name).value_name(value).help(help);
        flag.action(ArgAction::Append).allow_negative_numbers(true)
    };
    [
        flag(
            "until",
            "COLUMN=WIDTH",
            "Run each point until a 95% half-width is within this, as in mean_delay=1% or throughput=0.001. --replications is then the most [default: 100000]",
        ),
        flag("smallest", "KEY", "Search this key's values for the smallest that meets --where"),
        flag("largest", "KEY", "The same for the largest"),
        flag("where", "CONDITION", "What a search looks for, as in 'loss <= 1e-9'"),
    ]
}

#[derive(Debug, Default)]
pub(super) struct GoalFlags {
    pub(super) until: Vec<Setting>,
    pub(super) find: Vec<Setting>,
}

impl GoalFlags {
    pub(super) fn read(model: &Model, matches: &ArgMatches) -> Result<Self, BadInput> {
        let texts = |id: &str| -> Vec<String> {
            matches.try_get_many(id).ok().flatten().into_iter().flatten().cloned().collect()
        };
        let (is_open, run) = (model.properties().open_keys, texts("run").concat());
        let is_passed = |id: &str| is_open && run.contains(&format!("{{{id}"));
        let mut flags = Self::default();
        let until = texts("until");
        if !is_passed("until") && (!is_open || until.iter().all(|text| text.contains('='))) {
            for text in until.iter().flat_map(|text| text.split(',')) {
                let (column, width) = text.split_once('=').ok_or_else(|| {
                    BadInput(format!(
                        "--until {text}: name a column and its precision, as in mean_delay=1%"
                    ))
                })?;
                flags.until.push(Setting { key: column.trim().into(), texts: vec![width.into()] });
            }
        }
        let given = FIND.map(|id| Setting { key: id.into(), texts: texts(id) });
        let given: Vec<_> =
            given.into_iter().filter(|one| !one.texts.is_empty() && !is_passed(&one.key)).collect();
        let is_whole = given.len() > 1 && given.iter().any(|one| one.key == "where");
        if !is_whole && !is_open && !given.is_empty() {
            return Err(BadInput(
                "a search takes --smallest KEY or --largest KEY, and --where CONDITION".into(),
            ));
        }
        flags.find = if is_whole { given } else { Vec::new() };
        Ok(flags)
    }

    /// Whether a flag is one of these, and no key.
    pub(super) fn has(&self, id: &str) -> bool {
        (id == "until" && !self.until.is_empty())
            || self.find.iter().any(|setting| setting.key == id)
    }
}
