//! The `[grid]` table: what to ask of the batch system.

use clap::ValueEnum;
use xsweep_worker::nearest;
use xsweep_worker::units::{parse_count_within, parse_seconds, split_number};

use crate::batch::{Site, System, bare_directive};
use crate::split::{MAX_JOBS, Method};

pub(crate) const MAX_THREADS: u64 = 1024;
pub(crate) const MAX_NODES: u32 = 10_000;
const YEAR: f64 = 365.0 * 86400.0;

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
    "memory",
    "max_walltime",
    "mail",
    "mail_events",
    "setup",
    "directives",
    "resources",
    "max_array",
    "max_queued",
    "calibrate",
    "poll",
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
    pub(crate) max_walltime: u64,
    /// Shell lines that run before the worker.
    pub(crate) setup: Vec<String>,
    pub(crate) max_array: usize,
    pub(crate) max_queued: usize,
    /// Whether the site forbids a dry run on the login node.
    pub(crate) calibrate_on_grid: bool,
    pub(crate) poll: Option<f64>,
    pub(crate) grace: Option<f64>,
    /// Seconds to wait for an answer from the batch system.
    pub(crate) timeout: f64,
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
            max_walltime: 24 * 3600,
            setup: Vec::new(),
            max_array: 1000,
            max_queued: usize::MAX,
            calibrate_on_grid: false,
            poll: None,
            grace: None,
            timeout: 120.0,
        }
    }
}

impl Grid {
    pub(super) fn set(&mut self, key: &str, texts: &[String]) -> Result<(), String> {
        let one = || match texts {
            [text] => Ok(text.trim()),
            _ => Err("takes one value".to_owned()),
        };
        let count = |min, max| Ok::<_, String>(parse_count_within(one()?, min, max)? as usize);
        match key {
            "system" => self.system = Some(choice(one()?)?),
            "jobs" => self.jobs = Some(count(1, MAX_JOBS)?),
            "cores" if one()?.eq_ignore_ascii_case("all") => self.cores = None,
            "cores" => {
                let or_all = |problem| format!("{problem}, or \"all\" for whole nodes");
                self.cores = Some(count(1, MAX_THREADS).map_err(or_all)?);
            }
            "nodes" => self.nodes = count(1, MAX_NODES.into())? as u32,
            "share_work" => {
                let flag = one()?.to_lowercase().parse();
                self.share_work = flag.map_err(|_| "must be true or false")?;
            }
            "silence" => self.silence = seconds(one()?, 2.0)?,
            "method" => self.method = choice(one()?)?,
            "queue" => self.site.queue = Some(word(one()?)?),
            "account" => self.site.account = Some(word(one()?)?),
            "memory" => self.memory_mib = Some(mebibytes(one()?)?),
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
            "grace" => self.grace = Some(seconds(one()?, 0.0)?),
            "timeout" => self.timeout = seconds(one()?, 0.1)?,
            _ => {
                let hint = match key {
                    "partition" => "queue",
                    "project" => "account",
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

fn mebibytes(text: &str) -> Result<u64, String> {
    let size = split_number(text).and_then(|(number, unit)| {
        match unit.to_lowercase().trim_end_matches('b').trim_end_matches('i') {
            "k" => Some(number / 1024.0),
            "m" => Some(number),
            "g" => Some(number * 1024.0),
            "t" => Some(number * 1024.0 * 1024.0),
            _ => None,
        }
    });
    (size.filter(|size| *size > 0.0 && *size < 1e9).map(|size| size.ceil() as u64))
        .ok_or_else(|| format!("`{text}` is not a size; write it with its unit, as 500mb or 2gb"))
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
        for key in ["queue", "account", "mail", "directives", "resources"] {
            assert!(set(key, "a\nrm -r x").is_err(), "{key}");
        }
    }

    #[test]
    fn memory_becomes_whole_mebibytes() {
        assert_eq!(set("memory", "1.5GB").unwrap().memory_mib, Some(1536));
        assert!(set("memory", "500").is_err());
    }
}
