//! What a flow sends: the keys of each kind of source, checked and scaled by `load`.
//!
//! Times and gaps are in ticks.

use std::ops::RangeInclusive;

use super::entry::{Entry, Result};
use crate::models::atm_network::cell::{TICKS_PER_SECOND, Time, aal5_cells, cell_spacing, ticks};

const SHARED_KEYS: [&str; 6] = ["name", "from", "to", "route", "source", "start"];
const SOURCES: [(&str, &[&str]); 6] = [
    ("constant", &["rate"]),
    ("bernoulli", &["rate", "peak"]),
    ("on-off", &["on", "off", "gap", "sources", "paced"]),
    ("ethernet", &["rate", "peak", "hurst", "burst", "stations"]),
    ("mpeg", &["rate", "fps", "pattern"]),
    ("tcp", &["window", "segment", "transfer", "pause", "peak", "min_timeout"]),
];

/// In seconds.
const PERIODS: RangeInclusive<f64> = 1e-9..=86_400.0;
const PAUSES: RangeInclusive<f64> = 0.0..=86_400.0;
/// A source that made nothing in most of its periods would spend the run counting them.
const FEWEST_CELLS_A_PERIOD: f64 = 0.01;
const SHORTEST_GAP: f64 = cell_spacing(1000e9);
/// The relative mean sizes of pictures.
const PICTURES: [(char, f64); 3] = [('I', 5.0), ('P', 3.0), ('B', 1.0)];
const TCP_IP_HEADER_BYTES: u64 = 40;
const MOST_WINDOW_CELLS: u64 = 4_000_000;

#[derive(Clone, Debug)]
pub(crate) enum Traffic {
    OpenLoop(OpenLoop),
    Tcp(Tcp),
}

#[derive(Clone, Debug)]
pub(crate) enum OpenLoop {
    Constant {
        gap: Time,
    },
    /// Each slot holds a cell with this chance.
    Bernoulli {
        slot: Time,
        chance: f64,
    },
    OnOff(OnOff),
    Ethernet(Ethernet),
    Mpeg(Mpeg),
}

/// Means, for each of `sources` identical sources.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OnOff {
    pub(crate) sources: u64,
    pub(crate) on: f64,
    /// Zero for always on.
    pub(crate) off: f64,
    pub(crate) gap: f64,
    /// The gap is fixed rather than exponential; only for a single source.
    pub(crate) paced: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ethernet {
    /// The mean gap between cells over a long time.
    pub(crate) gap: f64,
    pub(crate) peak_gap: Time,
    pub(crate) hurst: f64,
    /// A station's mean on period.
    pub(crate) burst: f64,
    pub(crate) stations: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Mpeg {
    pub(crate) period: Time,
    /// The mean size of each frame of a group.
    pub(crate) frame_cells: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tcp {
    pub(crate) segment_bytes: u64,
    pub(crate) packet_cells: u64,
    /// The receiver's window, in segments.
    pub(crate) window: u64,
    /// The mean segments in a transfer; `None` for one that never ends.
    pub(crate) transfer: Option<f64>,
    /// The mean silence before each transfer.
    pub(crate) pause: f64,
    pub(crate) peak_gap: Time,
    pub(crate) min_timeout: Time,
}

impl OnOff {
    /// The share of the time that a source is on.
    pub(crate) fn duty(&self) -> f64 {
        self.on / (self.on + self.off)
    }
}

impl OpenLoop {
    /// In cells a tick.
    pub(crate) fn mean_rate(&self) -> f64 {
        match self {
            OpenLoop::Constant { gap } => 1.0 / *gap as f64,
            OpenLoop::Bernoulli { slot, chance } => chance / *slot as f64,
            OpenLoop::OnOff(shape) => shape.sources as f64 * shape.duty() / shape.gap,
            OpenLoop::Ethernet(shape) => 1.0 / shape.gap,
            OpenLoop::Mpeg(Mpeg { period, frame_cells }) => {
                frame_cells.iter().sum::<f64>() / (frame_cells.len() as f64 * *period as f64)
            }
        }
    }
}

impl Traffic {
    /// The `source` key's value, once the flow's other keys are known to suit it.
    pub(crate) fn kind_of(entry: &Entry) -> Result<&'static str> {
        let given = entry.text("source")?;
        let Some((name, keys)) = SOURCES.iter().find(|(name, _)| Some(*name) == given) else {
            let names = SOURCES.map(|(name, _)| name).join(", ");
            return Err(entry.error("source", format!("a flow needs a `source`, one of {names}")));
        };
        entry.allow_only(
            &format!("a flow with source = \"{name}\""),
            &[&SHARED_KEYS, *keys].concat(),
        )?;
        Ok(name)
    }

    /// `line_gap` is the cell time of the flow's first link.
    pub(crate) fn read(entry: &Entry, kind: &str, line_gap: Time, load: f64) -> Result<Self> {
        let reader = Reader { entry, line_gap, load };
        Ok(Traffic::OpenLoop(match kind {
            "constant" => OpenLoop::Constant { gap: reader.mean_gap()?.round() as Time },
            "bernoulli" => {
                let (gap, slot) = reader.mean_and_peak_gaps()?;
                OpenLoop::Bernoulli { slot, chance: (slot as f64 / gap).min(1.0) }
            }
            "on-off" => OpenLoop::OnOff(reader.on_off()?),
            "ethernet" => OpenLoop::Ethernet(reader.ethernet()?),
            "mpeg" => OpenLoop::Mpeg(reader.mpeg()?),
            _ => return reader.tcp().map(Traffic::Tcp),
        }))
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Traffic::OpenLoop(OpenLoop::Constant { .. }) => "constant",
            Traffic::OpenLoop(OpenLoop::Bernoulli { .. }) => "bernoulli",
            Traffic::OpenLoop(OpenLoop::OnOff(_)) => "on-off",
            Traffic::OpenLoop(OpenLoop::Ethernet(_)) => "ethernet",
            Traffic::OpenLoop(OpenLoop::Mpeg(_)) => "mpeg",
            Traffic::Tcp(_) => "tcp",
        }
    }

    /// About the most cells a tick that it keeps up for long.
    pub(crate) fn peak_rate(&self) -> f64 {
        match self {
            Traffic::OpenLoop(OpenLoop::OnOff(shape)) => shape.sources as f64 / shape.gap,
            Traffic::OpenLoop(traffic) => traffic.mean_rate(),
            Traffic::Tcp(tcp) => 1.0 / tcp.peak_gap as f64,
        }
    }
}

struct Reader<'a> {
    entry: &'a Entry<'a>,
    line_gap: Time,
    load: f64,
}

impl Reader<'_> {
    /// Fails unless a condition on the scaled rate holds.
    fn require(&self, holds: bool, key: &str, problem: &str) -> Result<()> {
        match (holds, self.load) {
            (true, _) => Ok(()),
            (false, 1.0) => Err(self.entry.error(key, problem)),
            (false, load) => Err(self.entry.error(key, format!("at load {load}, {problem}"))),
        }
    }

    fn mean_gap(&self) -> Result<f64> {
        let gap =
            self.entry.spacing("rate")?.ok_or_else(|| self.entry.missing("rate", "\"10Mb/s\""))?;
        let gap = gap / self.load;
        self.require(gap >= SHORTEST_GAP, "rate", "the flow exceeds 1000Gb/s; lower `rate`")?;
        Ok(gap)
    }

    fn peak_gap(&self) -> Result<Time> {
        Ok(self.entry.spacing("peak")?.map_or(self.line_gap, |gap| gap.round() as Time))
    }

    fn mean_and_peak_gaps(&self) -> Result<(f64, Time)> {
        let (gap, peak_gap) = (self.mean_gap()?, self.peak_gap()?);
        let problem = "the mean rate is above `peak`, which by default is the first link's rate; \
                       lower `rate` or raise `peak`";
        self.require(gap.round() as Time >= peak_gap, "rate", problem)?;
        Ok((gap, peak_gap))
    }

    fn period(&self, key: &str, range: RangeInclusive<f64>) -> Result<f64> {
        let period = self.entry.duration(key, range)?;
        Ok(period.ok_or_else(|| self.entry.missing(key, "\"500us\""))? as f64)
    }

    fn on_off(&self) -> Result<OnOff> {
        let off = self.period("off", PAUSES)?;
        let needs_no_on = off == 0.0 && self.entry.duration("on", PERIODS)?.is_none();
        let shape = OnOff {
            sources: self.entry.count("sources", 1..=1_000)?.unwrap_or(1),
            on: if needs_no_on { TICKS_PER_SECOND } else { self.period("on", PERIODS)? },
            off,
            gap: self.period("gap", PERIODS)? / self.load,
            paced: self.entry.flag("paced")?,
        };
        if shape.paced && shape.sources > 1 {
            let problem = "`paced` is for a single source; write a flow for each";
            return Err(self.entry.error("paced", problem));
        }
        let problem = "the sources together exceed 1000Gb/s; raise `gap`";
        self.require(shape.gap / shape.sources as f64 >= SHORTEST_GAP, "gap", problem)?;
        let problem =
            "fewer than one on period in 100 would hold a cell; raise `on` or lower `gap`";
        self.require(
            shape.off == 0.0 || shape.on / shape.gap >= FEWEST_CELLS_A_PERIOD,
            "on",
            problem,
        )?;
        Ok(shape)
    }

    fn ethernet(&self) -> Result<Ethernet> {
        let (gap, peak_gap) = self.mean_and_peak_gaps()?;
        let shape = Ethernet {
            gap,
            peak_gap,
            hurst: self.entry.number("hurst", 0.51..=0.99)?.unwrap_or(0.8),
            burst: self.entry.duration("burst", PERIODS)?.unwrap_or(ticks(0.01)) as f64,
            stations: self.entry.count("stations", 1..=1_000)?.unwrap_or(16),
        };
        let cells_a_burst = shape.burst / (gap * shape.stations as f64);
        let problem = "hardly any burst would hold a frame; raise `rate` or `burst`";
        self.require(cells_a_burst >= FEWEST_CELLS_A_PERIOD / 10.0, "rate", problem)?;
        Ok(shape)
    }

    fn mpeg(&self) -> Result<Mpeg> {
        let period = TICKS_PER_SECOND / self.entry.number("fps", 1.0..=1_000.0)?.unwrap_or(30.0);
        let mean_cells = period / self.mean_gap()?;
        let problem = "hardly any frame would hold a cell; raise `rate` or lower `fps`";
        self.require(mean_cells >= FEWEST_CELLS_A_PERIOD, "rate", problem)?;
        let pattern = self.entry.text("pattern")?.unwrap_or("IBBPBBPBBPBB");
        let weight = |letter| PICTURES.iter().find(|(name, _)| *name == letter).map(|kind| kind.1);
        let weights: Option<Vec<f64>> = pattern.chars().map(weight).collect();
        let weights =
            weights.filter(|weights| (1..=1_000).contains(&weights.len())).ok_or_else(|| {
                self.entry.error("pattern", "`pattern` must be 1 to 1000 of the letters I, P and B")
            })?;
        let scale = mean_cells * weights.len() as f64 / weights.iter().sum::<f64>();
        let frame_cells = weights.iter().map(|weight| weight * scale).collect();
        Ok(Mpeg { period: period.round() as Time, frame_cells })
    }

    fn tcp(&self) -> Result<Tcp> {
        let entry = self.entry;
        let segment_bytes = entry.count("segment", 1..=65_495)?.unwrap_or(1_460);
        let packet_cells = aal5_cells(segment_bytes + TCP_IP_HEADER_BYTES);
        let windows = segment_bytes..=MOST_WINDOW_CELLS / packet_cells * segment_bytes;
        let window = entry.count("window", windows)?.unwrap_or(65_535) / segment_bytes;
        let transfer = entry.count("transfer", 1..=10u64.pow(15))?;
        if transfer.is_some_and(|bytes| bytes < segment_bytes) {
            let problem = format!(
                "transfers are whole segments of {segment_bytes} bytes; raise `transfer` or lower `segment`"
            );
            return Err(entry.error("transfer", problem));
        }
        let pause = entry.duration("pause", PAUSES)?;
        if pause.is_some() && transfer.is_none() {
            let problem =
                "`pause` comes between transfers; add `transfer`, their mean size in bytes";
            return Err(entry.error("pause", problem));
        }
        let peak_gap = self.peak_gap()?;
        if peak_gap * packet_cells * window > ticks(10_000.0) {
            let problem =
                "a full window would take over 10000s to send; lower `window` or raise `peak`";
            return Err(entry.error("window", problem));
        }
        Ok(Tcp {
            segment_bytes,
            packet_cells,
            window,
            transfer: transfer.map(|bytes| bytes as f64 / segment_bytes as f64),
            pause: pause.unwrap_or(0) as f64 / self.load,
            peak_gap,
            min_timeout: entry.duration("min_timeout", 1e-6..=60.0)?.unwrap_or(ticks(0.2)),
        })
    }
}
