//! Reading and checking the sources of a point.

use std::collections::BTreeSet;

use super::arrivals::MOST_CLASSES;
use super::keys::{CLASS_KEYS, MOST_SOURCES};
use super::period::{Period, Written};
use super::recorded::Recorded;
use super::sources::{Bursts, Class, Kind, OnOff, Sources, Start};
use crate::model::{ParamError, Params, Value, missing};
use crate::traffic::DEFAULT_CELL_RATE;
use crate::traffic::self_similar::Traffic;

/// Each kind of source, with the keys that belong to it.
const KINDS: [(&str, &[&str]); 3] = [
    ("on-off", &["on", "off", "gap"]),
    ("self-similar", &["hurst", "utilization", "burst", "stream_sources"]),
    ("recorded", &["recording"]),
];

/// The setting of Nikolaidis and others, as in the `self_similar` model.
const DEFAULT_STREAM_SOURCES: u64 = 500;
const DEFAULT_HURST: f64 = 0.8;
const DEFAULT_BURST: f64 = 10.0;

/// A source whose gap is more on periods than this does, in effect, never send.
const MOST_PERIODS_A_CELL: f64 = 1e4;
/// These bound the memory of a replication.
const HIGHEST_PEAK_RATE: f64 = 1e6;
const MOST_PARETO_SOURCES: u64 = 500_000;
const MOST_STREAMS: u64 = 2000;

/// `cell_rate` is the link's cells a second, if the user gave its rate.
pub(super) fn read(params: &Params<'_>, cell_rate: Option<f64>) -> Result<Sources, ParamError> {
    let mut names = params.groups("class");
    if names.len() > MOST_CLASSES {
        let problem = format!("has {} classes; join some, to leave {MOST_CLASSES}", names.len());
        return Err(ParamError::new("class", problem));
    }
    let is_plain = |name: &str| {
        !name.is_empty()
            && !name.starts_with('-')
            && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-')
    };
    if let Some(name) = names.iter().find(|name| !is_plain(name)) {
        let problem =
            format!("`{name}` becomes part of column names; use letters, digits, _ and -");
        return Err(ParamError::new("class", problem));
    }
    if names.is_empty() {
        names.push("");
    }
    let mut reader =
        Reader { params, cell_rate, name: "", used: BTreeSet::new(), totals: Totals::default() };
    let classes = names.into_iter().map(|name| reader.class(name)).collect::<Result<_, _>>()?;
    reader.refuse_unused_defaults()?;
    let start = if params.text("start")? == "together" { Start::Together } else { Start::Random };
    Ok(Sources { classes, start, slotted: params.text("time")? == "slotted" })
}

/// What the classes read so far add up to.
#[derive(Default)]
struct Totals {
    sources: u64,
    streams: u64,
    pareto_sources: u64,
    peak_rate: f64,
}

struct Reader<'a> {
    params: &'a Params<'a>,
    cell_rate: Option<f64>,
    /// The class being read.
    name: &'a str,
    /// The keys outside the classes that some class has fallen back on.
    used: BTreeSet<&'static str>,
    totals: Totals,
}

impl<'a> Reader<'a> {
    fn prefix(&self) -> String {
        if self.name.is_empty() { String::new() } else { format!("class.{}.", self.name) }
    }

    /// The full name under which the class has `key`, or should have it.
    fn locate(&self, key: &str) -> String {
        let own = self.prefix() + key;
        let inherits = self.params.get(&own).is_none() && self.params.get(key).is_some();
        if inherits { key.to_owned() } else { own }
    }

    fn get(&mut self, key: &'static str) -> Option<&'a Value> {
        let name = self.locate(key);
        if name == key {
            self.used.insert(key);
        }
        self.params.get(&name)
    }

    fn number(&mut self, key: &'static str) -> Option<f64> {
        self.get(key)?.as_number()
    }

    fn refuse(&self, key: &str, problem: impl ToString) -> ParamError {
        ParamError::new(self.locate(key), problem)
    }

    fn class(&mut self, name: &'a str) -> Result<Class, ParamError> {
        self.name = name;
        let count = self.number("sources").map(|count| count as u64);
        let kind = match self.kind_name()? {
            "self-similar" => self.self_similar(count.unwrap_or(1))?,
            "recorded" => self.recorded()?,
            _ if count.is_none() => return Err(missing(&self.locate("sources"))),
            _ => Kind::OnOff(self.on_off()?),
        };
        let class = Class { name: name.to_owned(), count: count.unwrap_or(1), kind };
        self.count_in(&class)?;
        Ok(class)
    }

    /// The class's own `traffic` or keys decide, and failing those the table's.
    fn kind_name(&mut self) -> Result<&'a str, ParamError> {
        for prefix in [self.prefix(), String::new()] {
            let given = |key: &str| self.params.get(&format!("{prefix}{key}"));
            if let Some(Value::Text(kind)) = given("traffic") {
                self.get("traffic");
                return Ok(kind);
            }
            let mut kinds = (KINDS.iter()).filter_map(|(kind, keys)| {
                Some((kind, keys.iter().find(|key| given(key).is_some())?))
            });
            match (kinds.next(), kinds.next()) {
                (Some((kind, _)), None) => return Ok(kind),
                (Some((kind, key)), Some((other_kind, other_key))) => {
                    let problem = format!(
                        "is for {other_kind} sources, but `{key}` is for {kind} ones; \
                         put them in separate classes, or choose with `traffic`"
                    );
                    return Err(ParamError::new(format!("{prefix}{other_key}"), problem));
                }
                (None, _) => {}
            }
        }
        Ok("on-off")
    }

    fn on_off(&mut self) -> Result<OnOff, ParamError> {
        let gap = self
            .period("gap", "is zero, so cells would come infinitely fast; give a positive mean")?;
        let never_on = "is zero, so the sources never send; give a positive mean";
        if self.written("off")?.is_zero() {
            if self.get("on").is_some() {
                self.period("on", never_on)?;
            }
            return Ok(OnOff { gap, bursts: None });
        }
        let (on, off) = (self.period("on", never_on)?, self.resolve("off")?);
        if gap.mean > MOST_PERIODS_A_CELL * on.mean {
            let problem = format!(
                "is over {MOST_PERIODS_A_CELL} on periods long, so the sources almost never send; \
                 shorten it or lengthen `on`"
            );
            return Err(self.refuse("gap", problem));
        }
        Ok(OnOff { gap, bursts: Some(Bursts { on, off }) })
    }

    fn written(&mut self, key: &'static str) -> Result<Written, ParamError> {
        let value = self.get(key).ok_or_else(|| missing(&self.locate(key)))?;
        Written::parse(&value.to_string()).map_err(|problem| self.refuse(key, problem))
    }

    fn resolve(&mut self, key: &'static str) -> Result<Period, ParamError> {
        self.written(key)?.resolve(self.cell_rate).map_err(|problem| self.refuse(key, problem))
    }

    fn period(&mut self, key: &'static str, if_zero: &str) -> Result<Period, ParamError> {
        if self.written(key)?.is_zero() {
            Err(self.refuse(key, if_zero))
        } else {
            self.resolve(key)
        }
    }

    fn self_similar(&mut self, streams: u64) -> Result<Kind, ParamError> {
        let utilization =
            self.number("utilization").ok_or_else(|| missing(&self.locate("utilization")))?;
        let sources =
            self.number("stream_sources").map_or(DEFAULT_STREAM_SOURCES, |count| count as u64);
        let hurst = self.number("hurst").unwrap_or(DEFAULT_HURST);
        let burst = self.number("burst").unwrap_or(DEFAULT_BURST);
        let traffic = Traffic::new(sources, hurst, utilization, burst)
            .map_err(|error| self.refuse(&error.key, error.problem))?;
        self.totals.pareto_sources += streams * sources;
        if self.totals.pareto_sources > MOST_PARETO_SOURCES {
            let problem = format!(
                "come to over {MOST_PARETO_SOURCES} Pareto sources in all; lower this or `stream_sources`"
            );
            return Err(self.refuse("sources", problem));
        }
        Ok(Kind::SelfSimilar { traffic, utilization })
    }

    fn recorded(&mut self) -> Result<Kind, ParamError> {
        let Some(Value::File { path, digest, .. }) = self.get("recording") else {
            return Err(missing(&self.locate("recording")));
        };
        let recorded = Recorded::open(path, digest, self.cell_rate.unwrap_or(DEFAULT_CELL_RATE));
        recorded.map(Kind::Recorded).map_err(|error| self.refuse("recording", error))
    }

    fn count_in(&mut self, class: &Class) -> Result<(), ParamError> {
        let totals = &mut self.totals;
        totals.sources += class.count;
        totals.streams += if matches!(class.kind, Kind::OnOff(_)) { 0 } else { class.count };
        totals.peak_rate += class.peak_rate();
        let problem = if totals.sources > MOST_SOURCES {
            format!("come to over {MOST_SOURCES} sources in all; use fewer")
        } else if totals.streams > MOST_STREAMS {
            format!(
                "come to over {MOST_STREAMS} self-similar streams and recordings in all; use fewer"
            )
        } else if totals.peak_rate > HIGHEST_PEAK_RATE {
            format!(
                "can send over {HIGHEST_PEAK_RATE:e} cells in one cell time; use fewer or slower ones"
            )
        } else {
            return Ok(());
        };
        Err(self.refuse("sources", problem))
    }

    /// A user who gives sources both outside and inside classes may expect to get both.
    fn refuse_unused_defaults(&self) -> Result<(), ParamError> {
        let is_unused = |key: &&str| self.params.get(key).is_some() && !self.used.contains(key);
        match CLASS_KEYS.iter().map(|key| key.name).find(is_unused) {
            // A sweep over `traffic` needs the keys of every kind.
            Some(key) if key == "sources" || !self.used.contains("traffic") => {
                Err(ParamError::new(
                    key,
                    "is only a default for the classes, and none needs it; remove it, or move it into a class",
                ))
            }
            _ => Ok(()),
        }
    }
}
