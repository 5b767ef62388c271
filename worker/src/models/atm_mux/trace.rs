//! Writing the sample path, a cell a line.

use std::fmt;
use std::io::Write;

use super::replication::{Experiment, some_slices};
use super::time::{CELL, Ticks};
use crate::model::{Context, RunError};
use crate::random::Seed;

/// Cell times with the seven decimals that tell ticks apart, however large the whole part.
struct Time(u128);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (whole, ticks) = (self.0 / CELL as u128, (self.0 % CELL as u128) as Ticks);
        match ticks {
            0 => write!(f, "{whole}"),
            _ => write!(f, "{whole}.{:07}", (ticks * 10_000_000 + CELL / 2) / CELL),
        }
    }
}

/// Writes the `cells` arrivals that follow the warm-up.
pub(super) fn write(
    experiment: &Experiment,
    cells: u64,
    seed: Seed,
    cx: &Context<'_>,
    out: &mut dyn Write,
) -> Result<(), RunError> {
    let arrivals = experiment.arrivals();
    let mut path = arrivals.path(seed, cx.simd());
    let (mut now, mut free_at) = (0u128, 0u128);
    let (mut offered, total) = (0, experiment.warmup + cells);
    writeln!(out, "arrival,class,found,lost,departure")?;
    while offered < total {
        let slices = some_slices(path.next(1, 1))?;
        let mut reader = slices[0].read(total - offered);
        while let Some(chunk) = reader.next_chunk() {
            cx.checkpoint(offered as f64 / total as f64)?;
            for (gap, class) in (0..chunk.len()).map(|index| chunk.cell(index)) {
                now += gap as u128;
                let found = free_at.saturating_sub(now).div_ceil(CELL as u128);
                let accepted = found < experiment.buffer.cells.into();
                if accepted {
                    free_at = free_at.max(now) + CELL as u128;
                }
                offered += 1;
                if offered <= experiment.warmup {
                    continue;
                }
                write!(out, "{},{},{found},", Time(now), experiment.sources.classes[class].name)?;
                if accepted { writeln!(out, "0,{}", Time(free_at)) } else { writeln!(out, "1,") }?;
            }
            now += chunk.pause as u128;
        }
    }
    Ok(())
}
