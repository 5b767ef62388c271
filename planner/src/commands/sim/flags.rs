//! The flags of `xsweep sim`, which are made from each model's keys.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use xsweep_worker::{Key, Model};

use super::goal_flags::{self, GoalFlags, PROBES};
use crate::error::BadInput;
use crate::sweep::{Setting, Table, parse_seed};
use crate::text::quoted;

pub(in crate::commands) const REPLICATIONS_HELP: &str = "Independent runs of each point";
const TABLES: &str = "tables";
const VALUES_HELP: &str =
    "A value may be a list, 1,10, or a range, 2..64 or 10..200:10. Every combination is a point.";

#[derive(Debug)]
pub(in crate::commands) struct Sim {
    model: &'static Model,
    matches: ArgMatches,
}

pub(in crate::commands) fn flag_name(key: &str) -> String {
    key.replace('_', "-")
}

impl clap::Args for Sim {
    fn augment_args(command: Command) -> Command {
        command
            .about("Run points at once and print CSV")
            .after_help(format!("{VALUES_HELP}\n\nExample:\n  xsweep sim crossbar-drain --ports 2..64 --replications 1000"))
            .subcommand_value_name("MODEL")
            .subcommand_help_heading("Models")
            .subcommand_required(true)
            .arg_required_else_help(true)
            .disable_help_subcommand(true)
            .subcommands(Model::all().iter().map(model_command))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Sim {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let chosen = matches
            .subcommand()
            .and_then(|(name, matches)| Some((Model::named(name)?, matches.clone())));
        let (model, matches) =
            chosen.ok_or(clap::Error::new(clap::error::ErrorKind::MissingSubcommand))?;
        Ok(Self { model, matches })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|sim| *self = sim)
    }
}

/// The flags that choose a model's points, and how to print them.
pub(in crate::commands) fn point_command(model: &'static Model) -> Command {
    let name = flag_name(model.name());
    let seed =
        Arg::new("seed").long("seed").value_name("S").default_value("1").value_parser(parse_seed);
    Command::new(&name)
        .aliases((name != model.name()).then_some(model.name()))
        .about(model.summary())
        .args(model.keys().iter().filter(|key| !key.shapes_trace()).map(key_flag))
        .arg(seed.help("The root of all random streams"))
        .arg(Arg::new("json").long("json").action(ArgAction::SetTrue).help("Print JSON"))
}

fn model_command(model: &'static Model) -> Command {
    let name = flag_name(model.name());
    let mut command = point_command(model)
        .after_help(format!(
            "{VALUES_HELP}\n\nExample:\n  xsweep sim {name}{}",
            example_flags(model)
        ))
        .args(model.keys().iter().filter(|key| key.shapes_trace()).map(key_flag))
        .arg(
            value_flag("replications")
                .value_name("R")
                .help(format!("{REPLICATIONS_HELP} [default: 1]")),
        )
        .args(goal_flags::flags());
    if model.traces() {
        let trace =
            Arg::new("trace").long("trace").value_name("FILE").value_parser(value_parser!(PathBuf));
        command = command
            .arg(trace.help("Write the sample path of one run to FILE, or with - to stdout"));
    }
    let table = value_flag("table")
        .value_name("NAME")
        .help("Print this table in place of the totals, or of what a search found");
    let names = model.details().iter().chain([&PROBES]);
    // A program may have a key of this name.
    command = command.arg(match model.properties().open_keys {
        true => {
            table.help(format!("With {PROBES}, print a search's calls in place of what it found"))
        }
        false => table.action(ArgAction::Set).value_parser(PossibleValuesParser::new(names)),
    });
    if model.properties().open_keys {
        for key in own_keys(&name) {
            if !["help", "dir", "threads"].contains(&key.as_str())
                && command.get_arguments().all(|arg| *arg.get_id() != *key)
            {
                command = command.arg(value_flag(&key).long(&key).hide(true));
            }
        }
    }
    command
}

/// A user's program has whatever parameters follow its model's name on the command line.
fn own_keys(model: &str) -> Vec<String> {
    let words = std::env::args_os()
        .skip_while(|word| word != model)
        .filter_map(|word| word.into_string().ok());
    let key = |word: String| Some(word.strip_prefix("--")?.split('=').next()?.to_owned());
    let is_name = |key: &String| {
        key.starts_with(char::is_alphabetic) && key.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    words.filter_map(key).filter(is_name).collect()
}

fn value_flag(key: &str) -> Arg {
    let flag = Arg::new(key.to_owned()).long(flag_name(key)).action(ArgAction::Append);
    flag.value_name("VALUE").allow_negative_numbers(true)
}

fn key_flag(key: &'static Key) -> Arg {
    let mut help = key.help.to_owned();
    if !key.choices().is_empty() {
        help += &format!(" [{}]", key.choices().join(", "));
    }
    if let Some(members) = key.members() {
        let names: Vec<_> = members.iter().map(|member| member.name).collect();
        help += &format!(". Repeat it, as 'NAME KEY=VALUE ...' with keys {}", names.join(", "));
    }
    help.extend(key.takes_names().then_some(". Repeat it, as NAME=VALUE"));
    help.extend(key.default.map(|default| format!(" [default: {default}]")));
    let flag = value_flag(key.name).aliases(key.name.contains('_').then_some(key.name)).help(help);
    if key.shapes_trace() { flag.requires("trace") } else { flag }
}

/// The model's example table, as flags.
fn example_flags(model: &Model) -> String {
    let plain = |value: &toml::Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string().trim_end_matches(".0").to_owned(), str::to_owned)
    };
    let flag = |(key, value): (&String, &toml::Value)| {
        let items = value
            .as_array()
            .map_or_else(|| vec![plain(value)], |items| items.iter().map(plain).collect());
        let text = match model.key(key) {
            Some(key) if key.takes_words() => {
                quoted(items.iter().map(quoted).collect::<Vec<_>>().join(" "))
            }
            _ if items.iter().all(|item| quoted(item) == *item) => items.join(","),
            _ => quoted(items.join(",")),
        };
        format!(" --{} {text}", flag_name(key))
    };
    let table = model.example().parse::<toml::Table>().unwrap_or_default();
    let flags = table.iter().filter(|(key, value)| *key != "axis" && !value.is_table()).map(flag);
    // Broken by hand, since the help's own wrapping would spoil it for pasting.
    flags.fold(String::new(), |text, flag| {
        let line = text.rsplit('\n').next().unwrap_or_default();
        if line.len() + flag.len() > 68 { text + " \\\n     " + &flag } else { text + &flag }
    })
}

/// Splits `1,10` or `[1, 10]` at the commas outside parentheses.
fn list(text: &str) -> Vec<String> {
    if Path::new(text).is_file() {
        return vec![text.to_owned()];
    }
    let inner = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    split_outside_parentheses(inner, |c| c == ',')
        .map(|item| item.trim().trim_matches('"').to_owned())
        .collect()
}

fn split_outside_parentheses(text: &str, is_gap: fn(char) -> bool) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    text.split(move |c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth <= 0 && is_gap(c)
    })
}

impl Sim {
    pub(in crate::commands) fn model(&self) -> &'static Model {
        self.model
    }

    pub(in crate::commands) fn seed(&self) -> u64 {
        self.matches.get_one("seed").copied().unwrap_or(1)
    }

    pub(in crate::commands) fn json(&self) -> bool {
        self.matches.get_flag("json")
    }

    pub(super) fn trace(&self) -> Option<&PathBuf> {
        self.matches.try_get_one("trace").ok().flatten()
    }

    pub(super) fn table_name(&self) -> Option<&str> {
        let chosen = self.matches.try_get_one::<String>("table").ok().flatten()?.as_str();
        let is_search =
            GoalFlags::read(self.model, &self.matches).is_ok_and(|goal| !goal.find.is_empty());
        Some(chosen)
            .filter(|name| !self.model.properties().open_keys || (is_search && *name == PROBES))
    }

    pub(in crate::commands) fn table(&self) -> Result<Table> {
        let (mut settings, goal) = (Vec::new(), GoalFlags::read(self.model, &self.matches)?);
        for id in self
            .matches
            .ids()
            .map(clap::Id::as_str)
            .filter(|id| !goal.has(id) && (*id != "table" || self.table_name().is_none()))
        {
            let Ok(Some(texts)) = self.matches.try_get_many::<String>(id) else { continue };
            let refuse = |problem: &str| BadInput(format!("--{}: {problem}", flag_name(id)));
            let mut own = Vec::new();
            for text in texts {
                match self.model.key(id) {
                    Some(key) if key.members().is_some() => {
                        settings.extend(
                            group(id, text)
                                .ok_or_else(|| refuse("write it as 'NAME KEY=VALUE ...'"))?,
                        );
                    }
                    Some(key) if key.takes_names() => {
                        let (name, values) =
                            text.split_once('=').ok_or_else(|| refuse("write it as NAME=VALUE"))?;
                        settings.push(Setting {
                            key: format!("{id}.{}", name.trim()),
                            texts: list(values),
                        });
                    }
                    Some(key) if key.takes_words() => {
                        let words = serde_json::from_str(text).ok().or_else(|| shlex::split(text));
                        own.extend(words.ok_or_else(|| refuse("a quote is not closed"))?);
                    }
                    _ => own.extend(list(text)),
                }
            }
            settings.extend((!own.is_empty()).then(|| Setting { key: id.to_owned(), texts: own }));
        }
        // Asking to see a table is asking for it to be made.
        if let Some(name) =
            self.table_name().filter(|name| *name != PROBES && self.model.key(TABLES).is_some())
        {
            settings.retain(|setting| setting.key != TABLES);
            settings.push(Setting { key: TABLES.into(), texts: vec![name.into()] });
        }
        let table =
            Table::new(self.model, settings, [&goal.until, &goal.find], &std::env::current_dir()?);
        table.map_err(|problem| {
            let flag = match problem.key.split_once('.') {
                Some(("until", column)) => format!("until {column}"),
                Some(("find", key)) => key.to_owned(),
                Some((outer, name)) if self.model.key(outer).is_some_and(Key::takes_names) => {
                    format!("{outer} {name}")
                }
                _ => flag_name(&problem.key),
            };
            BadInput(format!("--{flag} {}", problem.text)).into()
        })
    }
}

/// The members of one named group, from `voice sources=6 on=100`.
fn group(key: &str, text: &str) -> Option<Vec<Setting>> {
    let mut words =
        split_outside_parentheses(text, char::is_whitespace).filter(|word| !word.is_empty());
    let name = words.next().filter(|name| !name.contains('='))?.trim_end_matches(':');
    let setting = |word: &str| {
        let (member, value) = word.split_once('=')?;
        Some(Setting {
            key: format!("{key}.{name}.{}", member.replace('-', "_")),
            texts: list(value),
        })
    };
    words.map(setting).collect::<Option<Vec<_>>>().filter(|settings| !settings.is_empty())
}
