//! The utilization and Hurst parameter of self-similar traffic, and its trace.

mod bins;
mod scales;
mod summary;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::ops::Range;

use self::scales::{Meter, Scales};
use self::summary::Summary;
use crate::input::units;
use crate::model::{
    Context, Figure, Info, Key, Kind, ParamError, Params, Plot, Role, Row, RunError, Simulation,
    Value,
};
use crate::traffic::self_similar::{Division, MAX_SOURCES, Slice, Traffic, generate};
use crate::traffic::{CELL_BITS, DEFAULT_CELL_RATE, Format, MAX_SLOTS, TraceWriter};

pub(crate) struct SelfSimilar {
    traffic: Traffic,
    slots: u64,
    scales: Scales,
    format: Format,
}

impl Simulation for SelfSimilar {
    const INFO: Info = Info {
        name: "self_similar",
        summary: "Self-similar traffic on one link, from heavy-tailed on/off sources",
        example: "hurst = [0.6, 0.7, 0.8, 0.9]\nutilization = 0.2\nslots = 1e8\nreplications = 20",
        keys: &[
            Key::with_default(
                "sources",
                Kind::Count { min: 1, max: MAX_SOURCES },
                "500",
                "On/off sources that share the link (up to 1000000)",
            ),
            Key::with_default("hurst", Kind::Number, "0.8", "Hurst parameter H, above 0.5 and below 1"),
            Key::with_default(
                "utilization",
                Kind::Number,
                "0.2",
                "Long-run share of slots that carry a cell, above 0 and below 1",
            ),
            Key::with_default("burst", Kind::Number, "10", "Mean on period of a source, in cells (at least 1)"),
            Key::with_default(
                "slots",
                Kind::Custom(parse_slots),
                "1e8",
                "Length of a replication in cell times, or `endless` for the limit of 1e15",
            ),
            Key::optional(
                "format",
                Kind::Choice(&["runs", "counts", "cells", "times"]),
                "Rows of the trace: busy runs (the default), counts in bins, each cell's slot, or its time in seconds",
            )
            .role(Role::Trace),
            Key::optional(
                "bin",
                Kind::Count { min: 1, max: MAX_SLOTS },
                "Slots in each bin of a trace of counts (1000 if absent)",
            )
            .role(Role::Trace),
            Key::optional("rate", Kind::Custom(parse_rate), "Link rate for a trace of times (155Mb/s if absent)")
                .role(Role::Trace),
        ],
        size: "slots",
        columns: summary::COLUMNS,
        plots: &[
            Plot { column: "measured_hurst", label: "Measured Hurst parameter", log: false },
            Plot { column: "measured_utilization", label: "Measured utilization", log: false },
        ],
        parallel: true,
        traces: true,
        ..Info::BASE
    };

    type Tally = Summary;

    fn new(params: &Params<'_>) -> Result<Self, ParamError> {
        let traffic = Traffic::new(
            params.count("sources")?,
            params.number("hurst")?,
            params.number("utilization")?,
            params.number("burst")?,
        )?;
        let slots = params.count("slots")?;
        Ok(Self {
            traffic,
            slots,
            scales: Scales::new(&traffic, slots),
            format: trace_format(params)?,
        })
    }

    fn run(&self, replications: Range<u64>, cx: &Context<'_>) -> Result<Summary, RunError> {
        let mut summary = Summary::default();
        for replication in replications {
            summary.merge(self.replicate(replication, cx, |_| Ok(()))?);
        }
        Ok(summary)
    }

    fn merge(summary: &mut Summary, next: Summary) {
        summary.merge(next);
    }

    fn rows(&self, summary: &Summary) -> Vec<Row> {
        vec![summary.row(self.slots)]
    }

    fn figures(&self, summary: &Summary) -> Vec<Figure> {
        summary.figures(&self.scales)
    }

    fn remarks(&self, summary: &Summary) -> Vec<String> {
        summary.remarks(&self.traffic, self.slots)
    }

    fn trace(&self, cx: &Context<'_>, out: &mut (dyn Write + Send)) -> Result<Summary, RunError> {
        // One round can hold billions of cells, so writing them has checkpoints of its own.
        let mut output = |text: &[u8]| {
            out.write_all(text).and_then(|()| out.flush())?;
            cx.checkpoint(cx.fraction())
        };
        let mut writer = TraceWriter::new(self.format, &mut output);
        let summary = self.replicate(0, cx, |slice| {
            slice.runs().try_for_each(|run| writer.push(run))?;
            writer.advance(slice.end())
        })?;
        writer.finish(self.slots)?;
        Ok(summary)
    }
}

impl SelfSimilar {
    fn replicate(
        &self,
        replication: u64,
        cx: &Context<'_>,
        mut watch: impl FnMut(&Slice) -> Result<(), RunError> + Send,
    ) -> Result<Summary, RunError> {
        let mut division = Division::new(&self.traffic, cx.threads(), cx.simd());
        division.slice_slots = division.slice_slots.min(self.scales.longest_slice());
        let mut meter = Meter::new(&self.scales);
        generate(&self.traffic, cx.seed(replication), self.slots, division, |slice| {
            meter.add(slice);
            watch(slice)?;
            cx.checkpoint(slice.end() as f64 / self.slots as f64)
        })?;
        Ok(Summary::of(&meter, &self.scales, replication == 0))
    }
}

fn parse_slots(text: &str) -> Result<Value, String> {
    let slots = match text.to_lowercase().as_str() {
        "endless" | "inf" => MAX_SLOTS,
        _ => units::parse_count_within(text, 1, MAX_SLOTS)
            .map_err(|problem| problem + ", or `endless`")?,
    };
    Ok(Value::Number(slots as f64))
}

fn parse_rate(text: &str) -> Result<Value, String> {
    match units::parse_bit_rate(text)? {
        rate @ 1e3..=1e13 => Ok(Value::Number(rate)),
        _ => Err(format!("`{text}` is not allowed; give a rate from 1kb/s to 10000Gb/s")),
    }
}

/// `bin` and `rate` each belong to one format, and imply it.
fn trace_format(params: &Params<'_>) -> Result<Format, ParamError> {
    let (bin, rate) = (params.count("bin").ok(), params.number("rate").ok());
    let implied = bin.map(|_| "counts").or(rate.map(|_| "times"));
    let name = params.text("format").ok().or(implied).unwrap_or("runs");
    for (key, given, owner) in [("bin", bin.is_some(), "counts"), ("rate", rate.is_some(), "times")]
    {
        if given && name != owner {
            return Err(ParamError::new(
                key,
                format!("is only for the format `{owner}`, not `{name}`; leave it out"),
            ));
        }
    }
    Ok(match name {
        "counts" => Format::Counts { bin: bin.unwrap_or(1000) },
        "cells" => Format::Cells,
        "times" => Format::Times {
            cells_per_second: rate.map_or(DEFAULT_CELL_RATE, |rate| rate / CELL_BITS),
        },
        _ => Format::Runs,
    })
}
