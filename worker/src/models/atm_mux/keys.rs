//! The keys of an `[atm_mux]` table.

use super::period;
use crate::input::units::parse_bit_rate;
use crate::model::{Key, Kind, Role, Value, count_or};

pub(super) const MOST_SOURCES: u64 = 100_000;
pub(super) const MOST_CELLS: u64 = 1_000_000_000_000_000;
const LARGEST_BUFFER: u64 = 10_000_000;

const PERIOD: Kind = Kind::Custom(period::parse_value);

const SOURCES: Key = Key::optional(
    "sources",
    Kind::Count { min: 1, max: MOST_SOURCES },
    "On/off sources, self-similar streams or copies of a recording (up to 1e5)",
);
const ON: Key = Key::optional(
    "on",
    PERIOD,
    "On period, in cell times or with a unit: an exponential's mean, or constant(mean), \
     uniform(low, high), erlang(mean, stages), hyperexponential(mean, cv), lognormal(mean, cv), \
     pareto(mean, shape)",
);
const OFF: Key = Key::optional("off", PERIOD, "Off period, written like `on`; 0 is always on");
const GAP: Key =
    Key::optional("gap", PERIOD, "Time between a source's cells while on, written like `on`");
const TRAFFIC: Key = Key::optional(
    "traffic",
    Kind::Choice(&["on-off", "self-similar", "recorded"]),
    "Kind of source; needed only where the keys of several kinds are given",
);
const HURST: Key =
    Key::optional("hurst", Kind::Number, "Hurst value of a self-similar stream (0.8 if absent)");
const UTILIZATION: Key = Key::optional(
    "utilization",
    Kind::Number,
    "Share of the link that one self-similar stream fills",
);
const BURST: Key = Key::optional(
    "burst",
    Kind::Number,
    "Mean cells in a burst of a self-similar stream (10 if absent)",
);
const STREAM_SOURCES: Key = Key::optional(
    "stream_sources",
    Kind::Count { min: 1, max: MOST_SOURCES },
    "Pareto sources that make up one self-similar stream (500 if absent)",
);
const RECORDING: Key =
    Key::optional("recording", Kind::File, "A trace of cells to play as a source");

/// What describes one class of sources.
pub(super) const CLASS_KEYS: &[Key] =
    &[SOURCES, ON, OFF, GAP, TRAFFIC, HURST, UTILIZATION, BURST, STREAM_SOURCES, RECORDING];

pub(super) const KEYS: &[Key] = &[
    SOURCES,
    ON,
    OFF,
    GAP,
    Key::required(
        "buffer",
        Kind::Count { min: 1, max: LARGEST_BUFFER },
        "Cells that the buffer holds, counting the one being sent (up to 1e7)",
    ),
    Key::optional(
        "cells",
        Kind::Count { min: 1, max: MOST_CELLS },
        "Arrivals in a replication (1e7 if absent); with `precision`, the most allowed (1e10)",
    ),
    Key::with_default(
        "engine",
        Kind::Choice(&["auto", "sequential", "prefix", "relaxation"]),
        "auto",
        "How the queue is computed; all give the same numbers, and auto is the fastest",
    )
    .role(Role::Method),
    Key::with_default(
        "estimator",
        Kind::Choice(&["plain", "rare"]),
        "plain",
        "plain counts lost cells; rare uses importance sampling, for exponential sources",
    ),
    Key::optional(
        "precision",
        Kind::Number,
        "Stop when loss_ci95 is this share of the loss, such as 0.05 (0.1 for the rare estimator)",
    ),
    Key::optional(
        "warmup",
        Kind::Custom(|text| count_or("auto", 0..=MOST_CELLS, text)),
        "Arrivals to discard before counting (none if absent); auto is enough for the buffer to fill",
    ),
    Key::with_default(
        "time",
        Kind::Choice(&["continuous", "slotted"]),
        "continuous",
        "slotted moves each arrival to the start of its slot",
    ),
    Key::with_default(
        "start",
        Kind::Choice(&["random", "together"]),
        "random",
        "Sources begin in equilibrium, or all at the start of an on period",
    ),
    Key::optional(
        "link_rate",
        Kind::Custom(link_rate),
        "Rate of the link, such as 155Mb/s, for times with units",
    ),
    TRAFFIC,
    HURST,
    UTILIZATION,
    BURST,
    STREAM_SOURCES,
    RECORDING,
    Key::optional(
        "class",
        Kind::Groups(CLASS_KEYS),
        "Named classes of sources, as [atm_mux.class.NAME]; source keys outside them are their defaults",
    ),
];

fn link_rate(text: &str) -> Result<Value, String> {
    match parse_bit_rate(text)? {
        rate if (1e3..=1e15).contains(&rate) => Ok(Value::Number(rate)),
        _ => Err(format!("`{text}` is not from 1kb/s to 1e15 b/s; write a rate such as 155Mb/s")),
    }
}
