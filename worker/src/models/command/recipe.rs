//! How one point's calls are made: `run`, and the settings of `[command.call]`.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use super::extract::Column;
use super::inputs;
use super::template::{Call, PerCall, Placeholders, Template};
use crate::input::units::parse_count_within;
use crate::input::{quoted, read_clean};
use crate::model::{Key, Kind, ParamError, Params, Role, Value, digest_of_text};

const MOST_CORES: u64 = 1024;
const MOST_RETRIES: u64 = 100;
pub(super) const CORES: &str = "call.cores";
const CONTENT: &str = "call.content";

const fn setting(name: &'static str, role: Role, help: &'static str) -> Key {
    Key::optional(name, Kind::Words, help).role(role)
}

/// Each is a list of words, in which a table is its keys and values in turn.
pub(super) const SETTINGS: &[Key] = &[
    setting("call.optional", Role::Parameter, "The first and the end of each inner list of `run`"),
    setting("call.ok_status", Role::Limit, "The exit statuses of success"),
    setting("call.retries", Role::Limit, "How often a call that fails is made again"),
    setting(CORES, Role::Limit, "The cores of each call, as a number and as written"),
    setting("call.env", Role::Setting, "Variables"),
    setting("call.inputs", Role::Limit, "Files and folders that count by their content"),
    setting("call.templates", Role::Limit, "Files to write, each with its template"),
    setting("call.folder", Role::Limit, "Whether each call has a folder of its own"),
    setting("call.output", Role::Setting, "The file to read in place of standard output"),
    setting("call.keep", Role::Limit, "Patterns of the files to keep"),
    setting("call.columns", Role::Setting, "Each column's name, `label` or `regex`, and its text"),
    setting(
        CONTENT,
        Role::Setting,
        "What the inputs and templates held, and any cores that were told",
    ),
];

pub(super) struct Recipe {
    words: Vec<Template>,
    variables: Vec<(String, Template)>,
    /// The sweep file's.
    pub(super) home: PathBuf,
    pub(super) timeout: Option<Duration>,
    pub(super) ok_statuses: Vec<i32>,
    pub(super) retries: u64,
    cores: String,
    pub(super) has_folder: bool,
    /// As written; each a file or a folder.
    inputs: Vec<String>,
    /// Each file to write, and its template's name.
    templates: Vec<(Template, String)>,
    pub(super) output: Option<Template>,
    pub(super) keep: Vec<Template>,
    pub(super) columns: Vec<Column>,
    /// The values of the settings that tell this point from one with the same streams.
    pub(super) distinction: String,
    content: Vec<String>,
    /// A placeholder whose format loses some of its value.
    pub(super) rounding: Option<String>,
    /// The user's keys.
    pub(super) own: Vec<(String, Value)>,
    /// Each name that a placeholder outside the templates' files gives.
    uses: Vec<(String, bool)>,
}

/// What a call needs from files, as they are now.
pub(super) struct Supplies {
    /// From the sweep file's folder.
    pub(super) inputs: Vec<PathBuf>,
    /// Each name, text and source.
    pub(super) templates: Vec<(Template, Template, PathBuf)>,
    content: Vec<String>,
    /// The keys that the program is told, each with whether any use has no format.
    pub(super) told: Vec<(String, bool)>,
}

/// Whether a file of this name would be in a call's folder.
pub(super) fn is_inside(name: &str) -> bool {
    let parts = || Path::new(name).components().filter(|part| *part != Component::CurDir);
    parts().next().is_some() && parts().all(|part| matches!(part, Component::Normal(_)))
}

impl Recipe {
    /// Reads no file, since results are also written from this.
    pub(super) fn new(
        params: &Params<'_>,
        is_ours: impl Fn(&str) -> bool,
    ) -> Result<Self, ParamError> {
        let own = params.values.iter().filter(|entry| !is_ours(&entry.0));
        let mut placeholders =
            Placeholders::new(own.map(|entry| (entry.0.as_str(), &entry.1)).collect());
        let one = |key: &str| match params.words(key) {
            [] => Ok(None),
            [word] => Ok(Some(word.as_str())),
            _ => Err(ParamError::new(key, "takes one value")),
        };
        let count = |key, text: &str, least, most| {
            parse_count_within(text, least, most).map_err(|problem| ParamError::new(key, problem))
        };
        let fixed = |placeholders: &Placeholders<'_>, key: &str, text: &str| {
            let problem = "cannot differ between a point's calls; make the number a key of its own";
            placeholders.read(key, text)?.fixed().ok_or_else(|| ParamError::new(key, problem))
        };
        if let Some(text) = params.words(CORES).last() {
            placeholders.cores =
                count(CORES, &fixed(&placeholders, CORES, text)?, 1, MOST_CORES)?.to_string();
        }
        let (read, fixed) = (
            |key, text: &str| placeholders.read(key, text),
            |key, text: &str| fixed(&placeholders, key, text),
        );
        let pairs = |key| params.words(key).chunks_exact(2).map(|pair| (&pair[0], &pair[1]));
        let inside = |key, text: &str| {
            let name = read(key, text)?;
            let problem = format!("{} must be inside the call's folder", quoted(text));
            if is_inside(&name.fill(Call::ANY)) {
                Ok(name)
            } else {
                Err(ParamError::new(key, problem))
            }
        };
        let variable = |(name, text): (&String, &String)| match name.is_empty()
            || name.contains(['=', '\0'])
        {
            true => Err(ParamError::new(
                "call.env",
                format!("{} is no name for a variable", quoted(name)),
            )),
            false => Ok((name.clone(), read("call.env", text)?)),
        };
        let pattern = |text: &String| {
            let refuse = |error| {
                ParamError::new("call.keep", format!("{} is no pattern: {error}", quoted(text)))
            };
            glob::Pattern::new(text).map_err(refuse).and_then(|_| inside("call.keep", text))
        };
        let status =
            |text: &String| count("call.ok_status", text, 0, 255).map(|status| status as i32);
        let template = |(name, source): (&String, &String)| {
            Ok((inside("call.templates", name)?, fixed("call.templates", source)?))
        };
        let timeout = params.get("timeout").and_then(Value::as_number);
        if timeout == Some(0.0) {
            return Err(ParamError::new(
                "timeout",
                "must be above zero; leave it out for no limit",
            ));
        }
        let mut recipe = Self {
            words: words(params, &placeholders)?,
            variables: pairs("call.env").map(variable).collect::<Result<_, _>>()?,
            home: params.folder.join("."),
            timeout: timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            ok_statuses: params
                .words("call.ok_status")
                .iter()
                .map(status)
                .collect::<Result<_, _>>()?,
            retries: one("call.retries")?
                .map_or(Ok(0), |text| count("call.retries", text, 0, MOST_RETRIES))?,
            cores: placeholders.cores.clone(),
            has_folder: false,
            inputs: params
                .words("call.inputs")
                .iter()
                .map(|text| fixed("call.inputs", text))
                .collect::<Result<_, _>>()?,
            templates: pairs("call.templates").map(template).collect::<Result<_, ParamError>>()?,
            output: one("call.output")?.map(|text| read("call.output", text)).transpose()?,
            keep: params.words("call.keep").iter().map(pattern).collect::<Result<_, _>>()?,
            columns: params
                .words("call.columns")
                .chunks_exact(3)
                .map(|words| Column::new(&words[0], &words[1], &fixed_unless_regex(words, fixed)?))
                .collect::<Result<_, _>>()?,
            distinction: SETTINGS
                .iter()
                .filter(|key| key.role == Role::Setting)
                .map(|key| format!("{:?}", params.words(key.name)))
                .collect(),
            content: params.words(CONTENT).to_vec(),
            own: placeholders
                .own
                .iter()
                .map(|(key, value)| ((*key).to_owned(), (*value).clone()))
                .collect(),
            rounding: placeholders.rounding.take(),
            uses: Vec::new(),
        };
        recipe.inputs.retain(|name| !name.is_empty());
        if recipe.ok_statuses.is_empty() {
            recipe.ok_statuses.push(0);
        }
        recipe.has_folder = recipe.needs_folder(one("call.folder")?)?;
        if recipe.templates.is_empty() {
            placeholders.check_keys()?;
        }
        recipe.uses = placeholders.into_uses();
        Ok(recipe)
    }

    /// Calls run side by side, so whatever they write under one name needs a folder for each.
    fn needs_folder(&self, asked: Option<&str>) -> Result<bool, ParamError> {
        // Whoever refuses a folder vouches for a name with any placeholder.
        let is_refused = asked.is_some_and(|asked| asked.eq_ignore_ascii_case("false"));
        let is_shared = |name: &Template| {
            !(name.has(PerCall::Seed)
                || name.has(PerCall::Seed64)
                || (is_refused && name.has_placeholders))
        };
        let needs = [
            (!self.templates.is_empty(), "`templates`"),
            (!self.keep.is_empty(), "`keep`"),
            (
                self.output.as_ref().is_some_and(is_shared),
                "an `output` without {seed64} in its name",
            ),
        ];
        let need = needs.iter().find(|(is_needed, _)| *is_needed).map(|(_, what)| what);
        let has_folder = match (asked.map(str::to_lowercase).as_deref(), need) {
            (Some("false"), Some(what)) => {
                return Err(ParamError::new(
                    "call.folder",
                    format!("is false, but {what} needs one; remove this line"),
                ));
            }
            (None | Some("false"), need) => need.is_some(),
            (Some("true"), _) => true,
            _ => return Err(ParamError::new("call.folder", "must be true or false")),
        };
        match &self.output {
            Some(name) if has_folder && is_shared(name) && !is_inside(&name.fill(Call::ANY)) => {
                Err(ParamError::new(
                    "call.output",
                    "must be inside the call's folder, or have {seed64} in its name",
                ))
            }
            _ => Ok(has_folder),
        }
    }

    pub(super) fn words(&self, call: Call) -> Vec<String> {
        self.words.iter().map(|word| word.fill(call)).collect()
    }

    /// The user's own.
    pub(super) fn variables(&self, call: Call) -> Vec<(String, String)> {
        self.variables.iter().map(|(name, value)| (name.clone(), value.fill(call))).collect()
    }

    pub(super) fn cores(&self) -> &str {
        &self.cores
    }

    /// As it could be typed into a shell.
    pub(super) fn line(&self, call: Call) -> String {
        let quote = |word: &str| shlex::try_quote(word).map_or(word.replace('\0', ""), Into::into);
        let (words, variables) = (self.words(call), self.variables(call));
        let variables = variables.iter().map(|(name, value)| format!("{name}={}", quote(value)));
        // Only a first word with `=` needs its quotes.
        let is_plain = |word: &str| {
            !word.is_empty()
                && word.chars().all(|c| c.is_ascii_alphanumeric() || "=_-+.,:/@%".contains(c))
        };
        let words = words
            .iter()
            .enumerate()
            .map(|(at, word)| if at > 0 && is_plain(word) { word.clone() } else { quote(word) });
        variables.chain(words).collect::<Vec<_>>().join(" ")
    }

    pub(super) fn supplies(&self) -> Result<Supplies, ParamError> {
        let mut placeholders =
            Placeholders::new(self.own.iter().map(|(key, value)| (key.as_str(), value)).collect());
        placeholders.cores.clone_from(&self.cores);
        placeholders.note_uses(&self.uses);
        let (mut content, mut templates) = (BTreeMap::new(), Vec::new());
        for (name, source) in &self.templates {
            let refuse = |problem: String| ParamError::new("call.templates", problem);
            let path = self.home.join(source);
            let text = read_clean(&path).map_err(|error| {
                refuse(format!(
                    "cannot use {}: {}; paths start at the sweep file",
                    quoted(source),
                    error.problem
                ))
            })?;
            let template = placeholders.read("", &text).map_err(|error| {
                refuse(format!("in {source}{}: {}", line_of(&error.problem, &text), error.problem))
            })?;
            content.insert(format!("template {}", name.fill(Call::ANY)), digest_of_text(&text));
            templates.push((name.clone(), template, path));
        }
        placeholders.check_keys()?;
        let mut files = Vec::new();
        for name in &self.inputs {
            let (digest, found) = inputs::read(&self.home, name)
                .map_err(|problem| ParamError::new("call.inputs", problem))?;
            content.insert(format!("input {}", name.trim_start_matches("./")), digest);
            files.extend(found);
        }
        if placeholders.is_used("cores") && self.own.iter().all(|(key, _)| key != "cores") {
            content.insert("cores".to_owned(), self.cores.clone());
        }
        let content = content.into_iter().flat_map(|(name, digest)| [name, digest]).collect();
        Ok(Supplies { inputs: files, templates, content, told: placeholders.into_uses() })
    }

    /// The same for a call, whose result must not be stored under another content's name.
    pub(super) fn planned_supplies(&self) -> Result<Supplies, ParamError> {
        let supplies = self.supplies()?;
        let changed =
            supplies.content.chunks(2).find(|now| !self.content.chunks(2).any(|then| then == *now));
        match changed {
            Some(now) => Err(ParamError::new(
                "call",
                format!("{} changed after planning; plan again", now[0]),
            )),
            None => Ok(supplies),
        }
    }

    /// Gives a new point its cores as a number, and the content of its files.
    pub(super) fn complete(&self, given: &mut Vec<(String, Value)>) -> Result<(), ParamError> {
        let content = self.supplies()?.content;
        if let Some((_, Value::Words(words))) = given.iter_mut().find(|(key, _)| key == CORES) {
            // Its own text stays behind the number, as it may be a key's only use.
            *words = [self.cores.clone()].into_iter().chain(words.pop()).collect();
        }
        given.retain(|(key, _)| key != CONTENT);
        given.extend((!content.is_empty()).then(|| (CONTENT.to_owned(), Value::Words(content))));
        Ok(())
    }
}

/// Braces belong to a regular expression's own syntax.
fn fixed_unless_regex(
    column: &[String],
    fixed: impl Fn(&'static str, &str) -> Result<String, ParamError>,
) -> Result<String, ParamError> {
    if column[1] == "regex" { Ok(column[2].clone()) } else { fixed("call.columns", &column[2]) }
}

/// `, line 3` for the first placeholder that a message names.
fn line_of(problem: &str, text: &str) -> String {
    let named =
        problem.find('{').zip(problem.find('}')).and_then(|(from, to)| problem.get(from..=to));
    let line = named.and_then(|named| text.lines().position(|line| line.contains(named)));
    line.map(|at| format!(", line {}", at + 1)).unwrap_or_default()
}

/// The words of `run`, without the inner lists that are off.
fn words(
    params: &Params<'_>,
    placeholders: &Placeholders<'_>,
) -> Result<Vec<Template>, ParamError> {
    let read = |word: &String| placeholders.read("run", word).map(Some);
    let mut words = params.words("run").iter().map(read).collect::<Result<Vec<_>, _>>()?;
    let bounds: Vec<usize> =
        params.words("call.optional").iter().filter_map(|at| at.parse().ok()).collect();
    for bounds in bounds.chunks_exact(2) {
        let list = words.get_mut(bounds[0]..bounds[1]).unwrap_or_default();
        if list.iter().flatten().any(|word| word.is_off) {
            list.fill(None);
        }
    }
    let words: Vec<_> = words.into_iter().flatten().filter(|word| !word.is_only_switch).collect();
    match words.first() {
        Some(program) if !program.fill(Call::ANY).trim().is_empty() => Ok(words),
        _ => Err(ParamError::new("run", "needs a program, as in [\"./sim\", \"{n}\"]")),
    }
}
