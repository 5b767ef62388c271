//! The `[grid]` table: what to ask of the batch system.

use std::collections::BTreeMap;
use std::time::Duration;

use clap::ValueEnum;
use xsweep_worker::nearest;
use xsweep_worker::units::{parse_count_within, parse_seconds};

use super::source::{Given, Source};
use crate::batch::{Client, Limits, Site, System, bare_directive, mebibytes};
use crate::split::{MAX_JOBS, Method};

pub(crate) const MAX_THREADS: u64 = 1024;
pub(crate) const MAX_NODES: u32 = 10_000;
pub(super) const YEAR: f64 = 365.0 * 86400.0;

const KEYS: &[&str] = &[
    "system",
    "jobs",
    "cores",
    "nodes",
    "share_work",
    "silence",
    "method",
    "queue",
    "account",
    "project",
    "qos",
    "cluster",
    "parallel_environment",
    "memory",
    "memory_resource",
    "min_walltime",
    "max_walltime",
    "queue_limits",
    "nodes_submit",
    "mail",
    "mail_events",
    "setup",
    "directives",
    "resources",
    "max_array",
    "max_queued",
    "calibrate",
    "poll",
    "pause",
    "grace",
    "timeout",
];

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub(crate) system: Option<System>,
    pub(crate) jobs: Option<usize>,
    /// Of each node; none for all of them.
    pub(crate) cores: Option<usize>,
    pub(crate) nodes: u32,
    pub(crate) share_work: bool,
    /// Seconds without a sign of life, after which a worker's calls may be run again.
    pub(crate) silence: f64,
    pub(crate) method: Method,
    pub(crate) site: Site,
    pub(crate) memory_mib: Option<u64>,
    pub(crate) may_ask_memory: bool,
    pub(crate) min_walltime: u64,
    pub(crate) max_walltime: u64,
    /// Whether to read the queue's limits from the batch system.
    pub(crate) reads_limits: bool,
    /// Those limits, once they are read.
    pub(crate) limits: Limits,
    /// Whether a compute node may submit jobs, if anyone knows.
    pub(crate) nodes_submit: Option<bool>,
    /// Shell lines that run before the worker.
    pub(crate) setup: Vec<String>,
    pub(crate) max_array: usize,
    pub(crate) max_queued: usize,
    /// Whether the site forbids a dry run on the login node.
    pub(crate) calibrate_on_grid: bool,
    pub(crate) poll: Option<f64>,
    pause: Option<f64>,
    pub(crate) grace: Option<f64>,
    /// Seconds to wait for an answer from the batch system.
    pub(crate) timeout: f64,
    /// Every key that is not at its default.
    pub(crate) given: BTreeMap<String, Given>,
}

impl Default for Grid {
    fn default() -> Self {
        Self {
            system: None,
            jobs: None,
            cores: Some(1),
            nodes: 1,
            share_work: true,
            silence: 120.0,
            method: Method::Auto,
            site: Site::default(),
            memory_mib: None,
            may_ask_memory: true,
            min_walltime: 0,
            max_walltime: 24 * 3600,
            reads_limits: true,
            limits: Limits::default(),
            nodes_submit: None,
            setup: Vec::new(),
            max_array: 1000,
            max_queued: usize::MAX,
            calibrate_on_grid: false,
            poll: None,
            pause: None,
            grace: None,
            timeout: 120.0,
            given: BTreeMap::new(),
        }
    }
}

impl Grid {
    pub(crate) fn give(
        &mut self,
        key: &str,
        texts: Vec<String>,
        source: Source,
    ) -> Result<(), String> {
        self.set(key, &texts)?;
        self.given.insert(key.to_owned(), Given { texts, source });
        Ok(())
    }

    pub(crate) fn client(&self, system: System) -> Client<'_> {
        Client::new(system, &self.site, Duration::from_secs_f64(self.timeout))
    }

    /// Seconds between submissions.
    pub(crate) fn pause(&self) -> f64 {
        self.pause.unwrap_or(self.poll.unwrap_or(1.0).min(1.0))
    }

    /// The `grace` of the sweep file itself. A saved one only tells how late files are.
    pub(crate) fn own_grace(&self) -> Option<f64> {
        self.grace
            .filter(|_| self.given.get("grace").is_some_and(|given| given.source == Source::Sweep))
    }

    /// The nearest to this that a job may ask for.
    pub(crate) fn allowed_walltime(&self, seconds: u64) -> u64 {
        seconds.max(self.min_walltime).min(self.max_walltime)
    }

    fn set(&mut self, key: &str, texts: &[String]) -> Result<(), String> {
        let one = || match texts {
            [text] => Ok(text.trim()),
            _ => Err("takes one value".to_owned()),
        };
        let count = |min, max| Ok::<_, String>(parse_count_within(one()?, min, max)? as usize);
        let flag = || one()?.to_lowercase().parse().map_err(|_| "must be true or false".to_owned());
        match key {
            "system" => self.system = Some(choice(one()?)?),
            "jobs" => self.jobs = Some(count(1, MAX_JOBS)?),
            "cores" if one()?.eq_ignore_ascii_case("all") => self.cores = None,
            "cores" => {
                let or_all = |problem| format!("{problem}, or \"all\" for whole nodes");
                self.cores = Some(count(1, MAX_THREADS).map_err(or_all)?);
            }
            "nodes" => self.nodes = count(1, MAX_NODES.into())? as u32,
            "share_work" => self.share_work = flag()?,
            "silence" => self.silence = seconds(one()?, 2.0)?,
            "method" => self.method = choice(one()?)?,
            "queue" => self.site.queue = Some(word(one()?)?),
            "account" => self.site.account = Some(word(one()?)?),
            "project" => self.site.project = Some(word(one()?)?),
            "qos" => self.site.qos = Some(word(one()?)?),
            "cluster" => self.site.cluster = Some(word(one()?)?),
            "parallel_environment" => self.site.parallel_environment = Some(word(one()?)?),
            "memory_resource" => self.site.memory_resource = Some(word(one()?)?),
            "memory" => {
                self.may_ask_memory = !one()?.eq_ignore_ascii_case("none");
                self.memory_mib = self.may_ask_memory.then(|| size(one()?)).transpose()?;
            }
            "queue_limits" => self.reads_limits = flag()?,
            "nodes_submit" => self.nodes_submit = Some(flag()?),
            "min_walltime" => self.min_walltime = seconds(one()?, 0.0)?.ceil() as u64,
            "max_walltime" => self.max_walltime = seconds(one()?, 5.0)?.ceil() as u64,
            "mail" => self.site.mail = Some(word(one()?)?),
            "mail_events" if texts.is_empty() => {
                return Err("is empty; remove `mail` instead".into());
            }
            "mail_events" => {
                self.site.mail_events =
                    texts.iter().map(|text| choice(text)).collect::<Result<_, _>>()?;
            }
            "setup" => self.setup = lines(texts)?,
            "directives" => self.site.directives = directives(texts)?,
            "resources" => self.site.resources = Some(directives(texts)?),
            "max_array" => self.max_array = count(0, MAX_JOBS)?.max(1),
            "max_queued" => self.max_queued = count(1, MAX_JOBS)?,
            "calibrate" => {
                self.calibrate_on_grid = match one()?.to_lowercase().as_str() {
                    "grid" => true,
                    "local" => false,
                    other => return Err(format!("`{other}` is unknown; choose local or grid")),
                };
            }
            "poll" => self.poll = Some(seconds(one()?, 0.01)?),
            "pause" => self.pause = Some(seconds(one()?, 0.0)?),
            "grace" => self.grace = Some(seconds(one()?, 0.0)?),
            "timeout" => self.timeout = seconds(one()?, 0.1)?,
            _ => {
                let hint = match key {
                    "partition" => "queue",
                    "pe" => "parallel_environment",
                    "cpus" | "ncpus" | "ppn" | "threads" => "cores",
                    "module" | "modules" => "setup",
                    _ => nearest(key, KEYS.iter().copied()).unwrap_or_default(),
                };
                return Err(format!("is not a key of grid; did you mean `{hint}`?"));
            }
        }
        Ok(())
    }
}

fn choice<T: ValueEnum>(text: &str) -> Result<T, String> {
    T::from_str(&text.replace('_', "-"), true).map_err(|_| {
        let values = T::value_variants().iter().filter_map(T::to_possible_value);
        let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
        format!("`{text}` is unknown; choose from {}", names.join(", "))
    })
}

pub(crate) fn seconds(text: &str, least: f64) -> Result<f64, String> {
    let seconds = parse_seconds(text)?;
    if (least..=YEAR).contains(&seconds) {
        Ok(seconds)
    } else {
        Err(format!("`{text}` is not allowed; give a time from {least}s to a year"))
    }
}

/// Each batch system quotes differently, so a name in a directive gets no special characters.
fn word(text: &str) -> Result<String, String> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-.@+,:/=".contains(c);
    if !text.is_empty() && !text.starts_with('-') && text.chars().all(plain) {
        Ok(text.to_owned())
    } else {
        Err(format!("{text:?} must be one word of letters, digits and _-.@+,:/="))
    }
}

fn size(text: &str) -> Result<u64, String> {
    mebibytes(text).ok_or_else(|| {
        format!("`{text}` is not a size; write it with its unit, as 500mb or 2gb, or \"none\"")
    })
}

/// Text pasted from elsewhere brings carriage returns and byte-order marks, which break scripts.
fn lines(texts: &[String]) -> Result<Vec<String>, String> {
    let text = texts.join("\n").replace(['\r', '\u{feff}'], "");
    if text.contains(|c: char| c.is_control() && !"\n\t".contains(c)) {
        return Err("holds a control character; remove it".to_owned());
    }
    Ok(text.lines().map(str::to_owned).collect())
}

fn directives(texts: &[String]) -> Result<Vec<String>, String> {
    let directive = |text: &String| match &lines(&[text.trim().to_owned()])?[..] {
        [line] => Ok(bare_directive(line).to_owned()),
        _ => Err(format!("{text:?} must be one line; give a list for several")),
    };
    texts.iter().map(directive).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(key: &str, text: &str) -> Result<Grid, String> {
        let mut grid = Grid::default();
        grid.set(key, &[text.to_owned()]).map(|()| grid)
    }

    #[test]
    fn every_hinted_key_is_known() {
        for key in KEYS {
            assert!(!set(key, "?").is_err_and(|error| error.contains("not a key")), "{key}");
        }
    }

    #[test]
    fn pitfall_04_a_walltime_of_two_fields_is_refused() {
        assert!(set("max_walltime", "24:00").unwrap_err().contains("HH:MM:SS"));
        assert_eq!(set("max_walltime", "30:00:00").unwrap().max_walltime, 108_000);
    }

    #[test]
    fn pitfall_05_carriage_returns_and_marks_are_stripped() {
        let grid = set("setup", "\u{feff}module load gcc\r\nulimit -c 0\r\n").unwrap();
        assert_eq!(grid.setup, ["module load gcc", "ulimit -c 0"]);
        assert_eq!(
            set("directives", "#PBS -l place=free\r\n").unwrap().site.directives,
            ["-l place=free"]
        );
    }

    #[test]
    fn names_cannot_smuggle_lines_into_a_script() {
        for key in KEYS.iter().filter(|key| **key != "setup") {
            assert!(set(key, "a\nrm -r x").is_err(), "{key}");
        }
    }

    #[test]
    fn memory_becomes_whole_mebibytes() {
        assert_eq!(set("memory", "1.5GB").unwrap().memory_mib, Some(1536));
        assert!(set("memory", "500").is_err());
    }
}
