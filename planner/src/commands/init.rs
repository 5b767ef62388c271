//! `xsweep init`

use std::fmt::Write as _;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::ValueEnum;
use xsweep_worker::calling::SCHEDULER_TEMPLATES;
use xsweep_worker::{Model, nearest};

use super::Common;
use super::print::{self, note};
use super::sim::{REPLICATIONS_HELP, flag_name};
use crate::batch::System;
use crate::error::BadInput;
use crate::text::{name_of, quoted};

const GRID: &str = "
# For `xsweep run --grid`; all optional. `xsweep doctor` finds what your cluster needs.
[grid]
# system = \"pbs\"          # {systems}; detected if absent
# jobs = 16               # if absent, as few as fit max_walltime
# cores = 1               # or \"all\" for whole nodes
# queue = \"workq\"
# account = \"project\"
# max_walltime = \"24h\"
# setup = [\"module load gcc\"]
";

const GOALS: &str = "
# To run each point until it is precise, with `replications` as the most:
# [MODEL.until]
# COLUMN = \"1%\"
# To search a key's values for a boundary, in place of running them all:
# [MODEL.find]
# largest = \"SIZE\"    # or smallest
# where = \"COLUMN <= 0.7\"
";

const CALL: &str = "
# For a program that needs more than arguments; all optional.
# [command.call]
# ok_status = [0]
# inputs = [\"mesh.cfg\"]                     # editing one makes new points
# templates = { \"case.in\" = \"case.tmpl\" }   # filled in, in a folder for each call
# output = \"result.dat\"                     # read in place of standard output
# [command.columns]
# latency = \"Packet latency average\"        # the number after the last such label
";

/// Write a commented sweep file and show it, or a crossbar scheduler to make your own
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  xsweep init crossbar-drain\n  xsweep init atm-mux loss.toml\n  xsweep init scheduler mine.py"
)]
pub(super) struct Init {
    #[arg(value_name = "MODEL", value_parser = subject, help = format!("One of {}", names().join(", ")))]
    subject: Subject,
    /// Where to write it; for a scheduler, FILE.c or FILE.py [default: MODEL.toml in --dir]
    file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug)]
enum Subject {
    Sweep(&'static Model),
    Scheduler,
}

const SCHEDULER: &str = "scheduler";

fn names() -> Vec<String> {
    Model::all().iter().map(|model| flag_name(model.name())).chain([SCHEDULER.into()]).collect()
}

fn subject(name: &str) -> Result<Subject, String> {
    let scheduler = (name == SCHEDULER).then_some(Subject::Scheduler);
    Model::named(name).map(Subject::Sweep).or(scheduler).ok_or_else(|| {
        let names = names();
        let hint = nearest(name, names.iter().map(String::as_str)).unwrap_or_default();
        format!("did you mean `{hint}`? The choices are {}", names.join(", "))
    })
}

/// The text for a file, and what to do with it next.
fn scheduler_file(path: &Path) -> Result<(String, String), BadInput> {
    let is_its = |(extension, _): &(&str, &str)| {
        path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
    };
    let (extension, text) = SCHEDULER_TEMPLATES.into_iter().find(is_its).ok_or_else(|| {
        BadInput("name the scheduler's file, as in `xsweep init scheduler mine.c` or mine.py; xsweep.h gives the C header".into())
    })?;
    if extension == "h" {
        return Ok((text.into(), "include it in a library of your own".into()));
    }
    let list = format!("islip,{}", quoted(path));
    let command = format!(
        "xsweep sim crossbar-load --ports 16 --load 0.9 --slots 1e4 --scheduler {list} --streams common"
    );
    Ok((text.into(), format!("it is iSLIP, as `{command}` shows")))
}

impl Init {
    pub(super) fn run(self, common: &Common) -> Result<ExitCode> {
        let stdout = File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
        // `init MODEL > FILE` has its file already, and that may be the very one that we would write.
        let is_redirected = self.file.is_none() && stdout.metadata()?.is_file();
        let (path, (text, next)) = match self.subject {
            Subject::Sweep(model) => {
                let path =
                    self.file.unwrap_or_else(|| common.dir.join(format!("{}.toml", model.name())));
                let next = format!("run it with `xsweep run {}`", quoted(&path));
                (path, (sweep_file(model)?, next))
            }
            Subject::Scheduler => {
                let path = self.file.unwrap_or_default();
                (path.clone(), scheduler_file(&path)?)
            }
        };
        let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
        match folder.and_then(|()| File::create_new(&path)?.write_all(text.as_bytes())) {
            Ok(()) => note!("Wrote {}; {next}.\n", path.display()),
            Err(_) if is_redirected => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!(BadInput(format!(
                    "{} already exists; name another file at the end of the command",
                    path.display()
                )))
            }
            Err(error) => bail!(BadInput(format!(
                "cannot write {}: {error}; name another file",
                path.display()
            ))),
        }
        if let Subject::Sweep(_) = self.subject {
            print::data(text)?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn sweep_file(model: &Model) -> Result<String> {
    let mut text = format!("# {}.\n", model.summary());
    text += "# A value may be a list, [1, 10], or a range, \"2..200\" or \"10..200:10\".\n";
    text += "# Every combination of values is a point.\n";
    writeln!(text, "seed = 1\n\n[{}]", model.name())?;
    let key_of = |line: &'static str| line.split_once('=').map_or("", |(key, _)| key.trim());
    for line in model.example().lines() {
        match (key_of(line), model.key(key_of(line))) {
            ("replications", _) => writeln!(text, "# {REPLICATIONS_HELP}")?,
            (_, Some(key)) => writeln!(text, "# {}", key.help)?,
            _ => {}
        }
        writeln!(text, "{line}")?;
    }
    let is_unused = |name: &str| !model.example().lines().any(|line| key_of(line) == name);
    text += "\n# More keys, with their defaults:\n";
    for key in model.keys().iter().filter(|key| is_unused(key.name) && !key.shapes_trace()) {
        let choices = Some(key.choices().join(", ")).filter(|names| !names.is_empty());
        writeln!(
            text,
            "# {}{}",
            key.help,
            choices.map(|names| format!(": {names}")).unwrap_or_default()
        )?;
        match key.default {
            Some(bare) if bare.parse::<f64>().is_ok() => {
                writeln!(text, "#   {} = {bare}", key.name)?
            }
            Some(default) => writeln!(text, "#   {} = {default:?}", key.name)?,
            None if key.takes_names() => writeln!(text, "#   {}.NAME = ...", key.name)?,
            None => writeln!(text, "#   {} = ...", key.name)?,
        }
    }
    let column = model.plots().first().map_or("COLUMN", |plot| plot.column);
    text += &GOALS
        .replace("MODEL", model.name())
        .replace("SIZE", model.size())
        .replace("COLUMN", column);
    if model.is_external() {
        text += CALL;
    }
    let systems: Vec<_> = System::value_variants().iter().map(name_of).collect();
    Ok(text + &GRID.replace("{systems}", &systems.join(", ")))
}
