//! One sample of the rare estimator: the past of a cell that has just arrived.
//!
//! Exponential on/off sources look the same backwards, so the past is simulated like a future.
//! Let the *excess* be the cells that came in the last `t` cell times, less `t`. The tagged cell
//! can be lost only if the excess rises above `buffer − 1` for some `t`, so a twist is used until
//! it does. Once the excess has fallen by `buffer` from its highest, the queue must have been empty
//! at that highest point, whatever came earlier. Running it forward from there tells the cell's
//! fate exactly.

use super::twist::{Group, Tilt, Twist};
use crate::cpu::Simd;
use crate::model::RunError;
use crate::models::atm_mux::sources::Rates;
use crate::models::atm_mux::watch::Watch;
use crate::random::{Rng, Sampler, Seed, Shape};

/// The longest past that is kept (64 MB).
const MOST_CELLS: usize = 1 << 24;
/// Events that count as one step towards a checkpoint.
const EVENTS_A_STEP: u64 = 1024;

/// One class on its way into the past.
struct Track {
    group: Group,
    /// The rates in force, twisted or not.
    rates: Rates,
    on: u64,
    /// The sources other than the tagged cell's, and how many of them were on at its arrival.
    others: u64,
    others_on: u64,
    first_on: u64,
    /// The time that sources have spent on, in all.
    on_time: f64,
}

impl Track {
    fn cell_rate(&self) -> f64 {
        self.on as f64 * self.rates.cell
    }

    fn start_rate(&self) -> f64 {
        (self.group.count - self.on) as f64 * self.rates.start
    }

    fn stop_rate(&self) -> f64 {
        self.on as f64 * self.rates.stop
    }
}

/// How far back the walk has come.
#[derive(Clone, Copy, Default)]
struct Reach {
    time: f64,
    /// Where it met its last cell.
    last_cell: f64,
    /// The highest excess so far, and the cells that make it up.
    peak: f64,
    peak_cells: usize,
}

/// What ended a stretch in which no source switched.
enum Event {
    Switch,
    Passed,
    Settled,
}

pub(super) struct History<'a> {
    groups: &'a [Group],
    twists: &'a [Twist],
    buffer: f64,
    rng: Rng,
    exponentials: Sampler,
    watch: Watch<'a>,
    tracks: Vec<Track>,
    /// The time after each cell, latest first.
    gaps: Vec<f32>,
    reach: Reach,
    /// Cells and changes of state simulated, over all samples.
    pub(super) events: u64,
}

impl<'a> History<'a> {
    pub(super) fn new(
        groups: &'a [Group],
        twists: &'a [Twist],
        buffer: f64,
        seed: Seed,
        simd: Simd,
        watch: Watch<'a>,
    ) -> Self {
        Self {
            groups,
            twists,
            buffer,
            rng: seed.child(0).rng(),
            exponentials: Sampler::new(Shape::Exponential, seed.child(1), simd),
            watch,
            tracks: Vec::new(),
            gaps: Vec::new(),
            reach: Reach::default(),
            events: 0,
        }
    }

    /// Draws the past of a cell of class `tagged`. If the cell is lost, returns the logarithm of
    /// that past's true probability over the probability that it was drawn with.
    pub(super) fn sample(&mut self, tagged: usize) -> Result<Option<f64>, RunError> {
        let twists = self.twists;
        let twist = &twists[self.rng.below(twists.len())];
        self.begin(tagged, twist);
        if !self.walk_back(self.buffer - 1.0)? {
            return Ok(None);
        }
        // Weighing by the mixture of the twists keeps the estimate sound if only one of them suits.
        let log_ratios = twists.iter().map(|twist| self.log_likelihood(twist));
        let log_mixture =
            log_ratios.fold(f64::NEG_INFINITY, super::log_add) - libm::log(twists.len() as f64);
        self.tracks.iter_mut().for_each(|track| track.rates = track.group.rates);
        self.walk_back(f64::INFINITY)?;
        Ok(self.is_lost().then_some(-log_mixture))
    }

    fn begin(&mut self, tagged: usize, twist: &Twist) {
        self.tracks.clear();
        for (class, (&group, tilt)) in self.groups.iter().zip(&twist.tilts).enumerate() {
            // The source of the tagged cell is on for certain.
            let sender = u64::from(class == tagged);
            let (others, duty) = (group.count - sender, group.tilted_duty(tilt.odds));
            let others_on = (0..others).filter(|_| self.rng.uniform() <= duty).count() as u64;
            let Rates { cell, start, stop } = group.rates;
            let cell = cell * libm::exp(twist.theta);
            let rates = Rates { cell, start: start * tilt.push, stop: stop / tilt.push };
            let on = others_on + sender;
            self.tracks.push(Track {
                group,
                rates,
                on,
                others,
                others_on,
                first_on: on,
                on_time: 0.0,
            });
        }
        self.gaps.clear();
        self.reach = Reach::default();
    }

    /// Goes back until the excess passes `level` (true) or the earlier past cannot matter (false).
    fn walk_back(&mut self, level: f64) -> Result<bool, RunError> {
        loop {
            let cell_rate: f64 = self.tracks.iter().map(Track::cell_rate).sum();
            let step_rate: f64 =
                self.tracks.iter().map(|track| track.start_rate() + track.stop_rate()).sum();
            let since = self.reach.time;
            let event = self.collect_cells(cell_rate, step_rate, level)?;
            for track in &mut self.tracks {
                track.on_time += track.on as f64 * (self.reach.time - since);
            }
            match event {
                Event::Switch => self.switch_a_source(step_rate),
                Event::Passed => return Ok(true),
                Event::Settled => return Ok(false),
            }
        }
    }

    fn collect_cells(
        &mut self,
        cell_rate: f64,
        step_rate: f64,
        level: f64,
    ) -> Result<Event, RunError> {
        let mean_wait = 1.0 / (cell_rate + step_rate);
        let (cell_chance, mut rng) = (cell_rate * mean_wait, self.rng.clone());
        let mut reach = self.reach;
        let event = loop {
            self.count_event()?;
            reach.time += self.exponentials.draw() * mean_wait;
            let cells = self.gaps.len();
            let excess = cells as f64 - reach.time;
            if excess <= reach.peak - self.buffer {
                break Event::Settled;
            }
            if step_rate > 0.0 && rng.uniform() > cell_chance {
                break Event::Switch;
            }
            self.gaps.push((reach.time - reach.last_cell) as f32);
            reach.last_cell = reach.time;
            if excess + 1.0 > reach.peak {
                (reach.peak, reach.peak_cells) = (excess + 1.0, cells + 1);
                if reach.peak > level {
                    break Event::Passed;
                }
            }
        };
        (self.reach, self.rng) = (reach, rng);
        Ok(event)
    }

    #[inline]
    fn count_event(&mut self) -> Result<(), RunError> {
        self.events += 1;
        if !self.events.is_multiple_of(EVENTS_A_STEP) {
            return Ok(());
        }
        if self.gaps.len() + EVENTS_A_STEP as usize > MOST_CELLS {
            return Err(RunError::Failed(format!(
                "the rare estimator met a busy period of over {MOST_CELLS} cells; use estimator = \"plain\""
            )));
        }
        self.watch.step(0)
    }

    fn switch_a_source(&mut self, step_rate: f64) {
        let mut pick = (1.0 - self.rng.uniform()) * step_rate;
        for track in &mut self.tracks {
            let (start, stop) = (track.start_rate(), track.stop_rate());
            if pick < start + stop {
                track.on = if pick < start { track.on + 1 } else { track.on - 1 };
                return;
            }
            pick -= start + stop;
        }
    }

    /// The logarithm of the past's probability under `twist` over its true probability.
    fn log_likelihood(&self, twist: &Twist) -> f64 {
        let of_class = |(track, tilt): (&Track, &Tilt)| {
            let Rates { cell, start, stop } = track.group.rates;
            let off_time = track.group.count as f64 * self.reach.time - track.on_time;
            let at_arrival = track.others_on as f64 * libm::log(tilt.odds)
                - track.others as f64 * track.group.log_normaliser(tilt.odds);
            let switches = (track.on as f64 - track.first_on as f64) * libm::log(tilt.push);
            let extra_while_on = cell * libm::expm1(twist.theta) + stop * (1.0 / tilt.push - 1.0);
            // Sources that never stop have no time off, only its rounding error.
            let extra_while_off = if stop > 0.0 { start * (tilt.push - 1.0) } else { 0.0 };
            at_arrival + switches - extra_while_on * track.on_time - extra_while_off * off_time
        };
        let classes = self.tracks.iter().zip(&twist.tilts).map(of_class).sum::<f64>();
        self.gaps.len() as f64 * twist.theta + classes
    }

    fn is_lost(&self) -> bool {
        let is_full = |backlog: f64| backlog > self.buffer - 1.0;
        let serve = |backlog: f64, gap: &f32| {
            (backlog + if is_full(backlog) { 0.0 } else { 1.0 } - f64::from(*gap)).max(0.0)
        };
        is_full(self.gaps[..self.reach.peak_cells].iter().rev().fold(0.0, serve))
    }
}
