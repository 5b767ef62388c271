//! Sources that come as trains of evenly spaced cells: self-similar streams and recorded traces.

use super::stamp::{Stamp, Stamper};
use super::windows::Stream;
use crate::models::atm_mux::recorded::Recorded;
use crate::models::atm_mux::time::{CELL, LONGEST_PERIOD, Ticks};
use crate::random::Seed;
use crate::traffic::Batch;
use crate::traffic::self_similar::Traffic;

/// Cells at even spacing. Times are in ticks from the start of the run.
#[derive(Clone, Copy)]
struct Train {
    start: i128,
    spacing: f64,
    cells: u64,
}

impl Train {
    fn time_of(&self, cell: u64) -> i128 {
        self.start + (cell as f64 * self.spacing) as i128
    }
}

pub(super) struct Playback<'a> {
    trains: Box<dyn Iterator<Item = Train> + Send + 'a>,
    /// The train in progress, and how many of its cells are sent.
    train: Option<Train>,
    sent: u64,
    /// The start of the next window.
    now: i128,
    stamper: Stamper,
}

impl<'a> Playback<'a> {
    fn new(mut trains: impl Iterator<Item = Train> + Send + 'a, stamper: Stamper) -> Self {
        Self { train: trains.next(), trains: Box::new(trains), sent: 0, now: 0, stamper }
    }

    /// A link whose slots begin `phase` of a slot after ours.
    pub(super) fn self_similar(traffic: Traffic, phase: f64, seed: Seed, stamper: Stamper) -> Self {
        let phase = (phase * CELL as f64) as i128;
        let trains = traffic.busy_runs(seed).map(move |run| Train {
            start: i128::from(run.start) * i128::from(CELL) + phase,
            spacing: CELL as f64,
            cells: run.length,
        });
        Self::new(trains, stamper)
    }

    /// A recording played in a loop, beginning `offset` of the way through it.
    pub(super) fn recorded(recorded: &'a Recorded, offset: f64, stamper: Stamper) -> Self {
        let ticks = |slots: f64| (slots * CELL as f64).round() as i128;
        let period = ticks(recorded.lap());
        let begin = (offset * period as f64) as i128;
        let batches = recorded.recording.batches();
        let train = move |batch: &Batch, lap: i128| Train {
            start: lap * period + ticks(batch.start) - begin,
            spacing: batch.spacing * CELL as f64,
            cells: batch.cells,
        };
        let over = batches.partition_point(|batch| train(batch, 0).time_of(batch.cells - 1) < 0);
        let first_lap = batches[over..].iter().map(move |batch| train(batch, 0));
        let laps = (1..).flat_map(move |lap| batches.iter().map(move |batch| train(batch, lap)));
        let mut playback = Self::new(first_lap.chain(laps), stamper);
        if let Some(train) = playback.train.filter(|train| train.start < 0) {
            playback.sent =
                ((-train.start as f64 / train.spacing).ceil() as u64).min(train.cells - 1);
        }
        playback
    }
}

impl Stream for Playback<'_> {
    fn emit(&mut self, length: Ticks, stamps: &mut Vec<Stamp>) {
        while let Some(train) = self.train {
            // Converting a float to 64 bits is one instruction; to 128 it is a call.
            let start = train.start - self.now;
            let narrow = Ticks::try_from(start).ok().filter(|start| start.abs() < LONGEST_PERIOD);
            while self.sent < train.cells {
                let time = match narrow {
                    Some(start) => {
                        start.saturating_add((self.sent as f64 * train.spacing) as Ticks)
                    }
                    None => (train.time_of(self.sent) - self.now).min(length.into()) as Ticks,
                };
                if time >= length {
                    self.now += i128::from(length);
                    return;
                }
                // Rounding may put a cell a tick before the last one of the train ahead.
                stamps.push(self.stamper.stamp(time.max(0)));
                self.sent += 1;
            }
            (self.train, self.sent) = (self.trains.next(), 0);
        }
    }

    fn quiet_for(&self) -> Option<Ticks> {
        let time = self.train?.time_of(self.sent) - self.now;
        Some(time.clamp(0, LONGEST_PERIOD.into()) as Ticks)
    }
}
