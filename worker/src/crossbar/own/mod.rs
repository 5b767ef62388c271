//! A scheduler of the user's own: a C or Python file, or a shared library.
#![expect(unsafe_code, reason = "calls the user's C code, in a process of its own")]

mod checked;
mod compile;
mod isolate;
mod library;
mod python;
mod tables;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::checked::Checked;
use self::isolate::{Mishap, fail, isolated};
use self::library::Library;
use self::python::Python;
use super::counters::Counters;
use super::random::Random;
use super::schedulers::{Arbiter, Setup};
use crate::cpu::Cpu;
use crate::input::read_clean;
use crate::model::{Context, Key, Kind, ParamError, Params, Role, RunError, Value};

const HEADER: &str = include_str!("xsweep.h");
/// What `xsweep init scheduler` writes, by the file's extension.
pub const SCHEDULER_TEMPLATES: [(&str, &str); 3] =
    [("c", include_str!("islip.c")), ("py", include_str!("islip.py")), ("h", HEADER)];
const USUAL_TIMEOUT: f64 = 10.0;
const MOST_COUNTERS: usize = 100;

pub(crate) const PARAM: Key =
    Key::optional("param", Kind::Named, "Numbers for a scheduler of your own, by name")
        .contending();

pub(crate) const SLOT_TIMEOUT: Key = Key::optional(
    "slot_timeout",
    Kind::Duration,
    "Time for one call of a scheduler of your own, after which it has hung (10s if absent)",
)
.role(Role::Limit);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Language {
    C,
    Python,
    Compiled,
}

#[derive(Clone, Debug)]
pub(crate) struct Own {
    name: String,
    path: PathBuf,
    language: Language,
    parameters: Vec<(String, f64)>,
    timeout: Duration,
    /// The text of a Python file, or else the path of the library.
    code: OnceLock<(String, PathBuf)>,
}

fn check_counters(count: usize) {
    if count > MOST_COUNTERS {
        fail(format!("it has over {MOST_COUNTERS} counters, and each is a column"));
    }
}

impl Own {
    /// Nothing unless `scheduler` names a file.
    pub(crate) fn read(params: &Params<'_>) -> Result<Option<Self>, ParamError> {
        let Some(Value::File { name, path, .. }) = params.get("scheduler") else { return Ok(None) };
        let refuse = |problem: &str| ParamError::new("scheduler", format!("`{name}` {problem}"));
        let language = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("py") => Language::Python,
            Some("c" | "so") if cfg!(target_feature = "crt-static") => {
                return Err(refuse(
                    "cannot be loaded by the static xsweep; install the wheel with pip, or the glibc archive",
                ));
            }
            Some("c") => Language::C,
            Some("so") => Language::Compiled,
            _ => {
                return Err(refuse(
                    "must end in .c, .py or .so; `xsweep init scheduler FILE.c` writes one",
                ));
            }
        };
        let timeout =
            Duration::try_from_secs_f64(params.number(SLOT_TIMEOUT.name).unwrap_or(USUAL_TIMEOUT));
        let timeout = timeout.ok().filter(|time| (1..1 << 40).contains(&time.as_millis()));
        let timeout = timeout
            .ok_or_else(|| ParamError::new(SLOT_TIMEOUT.name, "must be a time such as 30s"))?;
        let parameters =
            params.named(PARAM.name).map(|(name, value)| (name.to_owned(), value)).collect();
        Ok(Some(Self {
            name: name.clone(),
            path: path.clone(),
            language,
            parameters,
            timeout,
            code: OnceLock::new(),
        }))
    }

    /// Remarks on the parameters that it was given and never asked for.
    pub(super) fn unread(&self, counters: &Counters) -> Vec<String> {
        let unread = self.parameters.iter().filter(|(name, _)| !counters.asked.contains(name));
        unread.map(|(name, _)| format!("{} never asked for `param.{name}`", self.name)).collect()
    }

    /// Reads it, and compiles it unless that has been done for these `results`.
    pub(crate) fn provide(&self, results: Option<&Path>) -> Result<&Path, ParamError> {
        let refuse = |problem| ParamError::new("scheduler", problem);
        let text = || read_clean(&self.path).map_err(|error| refuse(error.to_string()));
        let code = match self.language {
            _ if self.code.get().is_some() => Default::default(),
            Language::Python => (text()?, self.path.clone()),
            Language::C => {
                (String::new(), compile::library(&self.name, &text()?, results).map_err(refuse)?)
            }
            Language::Compiled => (String::new(), self.path.clone()),
        };
        Ok(&self.code.get_or_init(|| code).1)
    }

    /// Runs `work`, which alone may [build](Own::build) it, where it can do no harm.
    pub(crate) fn isolate<T: Serialize + DeserializeOwned>(
        &self,
        cx: &Context<'_>,
        work: impl FnOnce() -> Result<T, RunError>,
    ) -> Result<T, RunError> {
        let library = self.provide(cx.results())?;
        isolated(self.timeout, cx, work)?.map_err(|Mishap { slot, what, frames }| {
            let when = slot.map_or("as it started".to_owned(), |slot| format!("in slot {slot}"));
            RunError::Failed(format!(
                "{} failed {when}: {what}{}",
                self.name,
                compile::traceback(library, &frames)
            ))
        })
    }

    pub(super) fn build<const W: usize>(
        &self,
        setup: Setup,
        random: Random,
        cpu: Cpu,
    ) -> Box<dyn Arbiter<W>> {
        let (text, path) = self.code.get().expect("`isolate` has provided it");
        match self.language {
            Language::Python => Box::new(Checked::new(
                Python::new(path, text, setup, &self.parameters),
                random,
                cpu,
            )),
            _ => Box::new(Checked::new(
                Library::new(path.clone(), setup, self.parameters.clone()),
                random,
                cpu,
            )),
        }
    }
}
