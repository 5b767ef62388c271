//! TCP over AAL5: NewReno congestion control (RFC 5681 and 6582) with the timer of RFC 6298.
//!
//! Sequence numbers count segments, and carry on from one transfer to the next.

use super::draws::whole;
use super::{Behaviour, Outbox, Sink};
use crate::models::atm_network::cell::{Cell, Time};
use crate::models::atm_network::network::Tcp;
use crate::random::{Rng, Seed};

const SECOND: Time = 1_000_000_000_000;
const FIRST_TIMEOUT: Time = SECOND;
const LONGEST_TIMEOUT: Time = 60 * SECOND;
const DUPLICATES_FOR_RETRANSMISSION: u32 = 3;

/// A tag holds the low 31 bits of a sequence number, above AAL5's end-of-packet bit.
fn tag(sequence: u64, ends_packet: bool) -> u32 {
    (sequence as u32) << 1 | u32::from(ends_packet)
}

/// How far a tag's sequence number lies beyond `sequence`; negative if before it.
fn offset(tagged: u32, sequence: u64) -> i64 {
    i64::from(tagged.wrapping_sub(tag(sequence, false)) as i32 >> 1)
}

#[derive(Clone)]
pub(crate) struct Sender {
    shape: Tcp,
    hop: u32,
    rng: Rng,
    /// Segments before this are acknowledged.
    acknowledged: u64,
    next: u64,
    /// Segments before this have been sent at least once.
    highest: u64,
    /// Where the current transfer ends.
    goal: u64,
    congestion_window: f64,
    threshold: f64,
    duplicates: u32,
    /// `highest` when a loss was last noticed; what was sent before it halves the window once.
    recover: u64,
    recovering: bool,
    /// The smoothed round trip and its mean deviation.
    round_trip: Option<(Time, Time)>,
    /// The segment being timed and when it left.
    timed: Option<(u64, Time)>,
    timeout: Time,
    /// The retransmission timer, or between transfers the start of the next.
    timer: Time,
    adapter_free_at: Time,
    pub(crate) cells_sent: u64,
    pub(crate) retransmissions: u64,
    pub(crate) timeouts: u64,
    pub(crate) acknowledgements: Sink,
    pub(crate) detects_silence: bool,
}

impl Sender {
    pub(crate) fn new(
        shape: Tcp,
        hop: u32,
        start: Time,
        acknowledgements: Sink,
        seed: Seed,
    ) -> Self {
        let mut sender = Sender {
            shape,
            hop,
            rng: seed.rng(),
            detects_silence: true,
            acknowledged: 0,
            next: 0,
            highest: 0,
            goal: 0,
            congestion_window: 1.0,
            threshold: 0.0,
            duplicates: 0,
            recover: 0,
            recovering: false,
            round_trip: None,
            timed: None,
            timeout: FIRST_TIMEOUT.max(shape.min_timeout),
            timer: 0,
            adapter_free_at: 0,
            cells_sent: 0,
            retransmissions: 0,
            timeouts: 0,
            acknowledgements,
        };
        sender.pause(start);
        sender
    }

    fn is_silent(&self) -> bool {
        self.acknowledged == self.goal
    }

    fn exponential(&mut self, mean: f64) -> f64 {
        -mean * libm::log(self.rng.uniform())
    }

    fn pause(&mut self, now: Time) {
        self.timer = now + whole(self.exponential(self.shape.pause));
    }

    fn open_transfer(&mut self) {
        self.goal = match self.shape.transfer {
            // Geometric, so that whole segments keep the mean.
            Some(mean) => self.goal + 1 + self.exponential(-1.0 / libm::log1p(-1.0 / mean)) as u64,
            None => u64::MAX,
        };
        self.congestion_window = 1.0;
        self.threshold = self.shape.window as f64;
    }

    fn halve_threshold(&mut self) {
        // Fast recovery inflates both the window and the flight beyond what the path holds.
        let window = if self.recovering { self.threshold } else { self.congestion_window };
        self.threshold = (window.min((self.highest - self.acknowledged) as f64) / 2.0).max(2.0);
    }

    fn time_out(&mut self) {
        self.timeouts += 1;
        let is_repeat = !self.recovering && self.acknowledged < self.recover;
        if !is_repeat {
            self.halve_threshold();
        }
        self.recover = self.highest;
        self.congestion_window = 1.0;
        self.next = self.acknowledged;
        self.recovering = false;
        self.duplicates = 0;
        self.timeout = (2 * self.timeout).min(LONGEST_TIMEOUT);
    }

    fn transmit(&mut self, sequence: u64, now: Time, out: &mut impl Outbox) {
        let mut time = self.adapter_free_at.max(now + 1);
        if sequence < self.highest {
            self.retransmissions += 1;
            // Karn's rule: an acknowledgement could now answer either copy.
            self.timed = None;
        } else {
            self.highest = sequence + 1;
            self.timed.get_or_insert((sequence, time));
        }
        for left in (0..self.shape.packet_cells).rev() {
            out.send(Cell::new(time, self.hop, tag(sequence, left == 0)));
            time += self.shape.peak_gap;
        }
        self.adapter_free_at = time;
        self.cells_sent += self.shape.packet_cells;
    }

    fn fill_window(&mut self, now: Time, out: &mut impl Outbox) {
        let window = (self.congestion_window as u64).min(self.shape.window);
        while self.next < self.goal.min(self.acknowledged + window) {
            self.transmit(self.next, now, out);
            self.next += 1;
        }
    }

    fn restart_timer(&mut self, now: Time) {
        self.timer = now.max(self.adapter_free_at) + self.timeout;
    }

    fn update_timeout(&mut self, now: Time) {
        if let Some((_, left_at)) = self.timed.take_if(|timed| timed.0 < self.acknowledged) {
            let sample = now.saturating_sub(left_at);
            self.round_trip = Some(match self.round_trip {
                None => (sample, sample / 2),
                Some((mean, deviation)) => {
                    ((7 * mean + sample) / 8, (3 * deviation + mean.abs_diff(sample)) / 4)
                }
            });
        }
        if let Some((mean, deviation)) = self.round_trip {
            self.timeout = (mean + 4 * deviation).clamp(self.shape.min_timeout, LONGEST_TIMEOUT);
        }
    }

    fn on_progress(&mut self, segments: u64, now: Time, out: &mut impl Outbox) {
        self.acknowledged += segments;
        self.next = self.next.max(self.acknowledged);
        self.duplicates = 0;
        self.update_timeout(now);
        if self.recovering && self.acknowledged < self.recover {
            // A partial acknowledgement points at the next lost segment.
            self.congestion_window = (self.congestion_window - segments as f64).max(0.0) + 1.0;
            self.transmit(self.acknowledged, now, out);
        } else if self.recovering {
            self.recovering = false;
            let in_flight = (self.highest - self.acknowledged).max(1) as f64;
            self.congestion_window = self.threshold.min(in_flight + 1.0);
        } else if self.congestion_window < self.threshold {
            self.congestion_window += 1.0;
        } else {
            self.congestion_window += 1.0 / self.congestion_window;
        }
        if self.is_silent() {
            self.pause(now);
        } else {
            self.fill_window(now, out);
            self.restart_timer(now);
        }
    }

    fn on_duplicate(&mut self, now: Time, out: &mut impl Outbox) {
        self.duplicates += 1;
        if self.recovering {
            self.congestion_window += 1.0;
        } else if self.duplicates == DUPLICATES_FOR_RETRANSMISSION
            && self.acknowledged >= self.recover
        {
            self.halve_threshold();
            self.recover = self.highest;
            self.recovering = true;
            self.congestion_window = self.threshold + f64::from(self.duplicates);
            self.transmit(self.acknowledged, now, out);
        }
        self.fill_window(now, out);
    }
}

impl Behaviour for Sender {
    fn receive(&mut self, cell: Cell, out: &mut impl Outbox) {
        self.acknowledgements.measure(cell);
        let outstanding = self.highest - self.acknowledged;
        // After a rollback, Time Warp can deliver the acknowledgement of data not yet sent.
        match u64::try_from(offset(cell.tag, self.acknowledged)) {
            Ok(0) if outstanding > 0 => self.on_duplicate(cell.time, out),
            Ok(segments) if (1..=outstanding).contains(&segments) => {
                self.on_progress(segments, cell.time, out);
            }
            _ => {}
        }
    }

    fn timer(&self) -> Time {
        self.timer
    }

    fn fire(&mut self, out: &mut impl Outbox) {
        let now = self.timer;
        if self.is_silent() {
            self.open_transfer();
        } else {
            self.time_out();
        }
        self.fill_window(now, out);
        self.restart_timer(now);
    }

    fn promise(&self, now: Time) -> Time {
        // Silence detection: between transfers no acknowledgement can make the sender speak.
        let earliest = if self.detects_silence && self.is_silent() { self.timer } else { now };
        self.adapter_free_at.max(earliest + 1)
    }
}

/// Reassembles packets, and answers each whole one with a cumulative acknowledgement of one cell.
#[derive(Clone)]
pub(crate) struct Receiver {
    packet_cells: u64,
    /// The cell time of the route's last link.
    spacing: Time,
    hop: u32,
    /// The first tag and the number of cells since the last end of a packet.
    first_tag: u32,
    gathered: u64,
    /// Segments that came early, as sorted, half-open ranges.
    early: Vec<(u64, u64)>,
    /// The segments handed over in order, which is also the one expected next.
    pub(crate) in_order: u64,
    pub(crate) cells_sent: u64,
    pub(crate) data: Sink,
}

impl Receiver {
    pub(crate) fn new(shape: Tcp, spacing: Time, hop: u32, data: Sink) -> Self {
        Receiver {
            packet_cells: shape.packet_cells,
            spacing,
            hop,
            first_tag: 0,
            gathered: 0,
            early: Vec::new(),
            in_order: 0,
            cells_sent: 0,
            data,
        }
    }

    fn accept(&mut self, sequence: u64) {
        let at = self.early.partition_point(|range| range.1 < sequence);
        match self.early.get_mut(at) {
            Some(range) if range.0 <= sequence => range.1 = range.1.max(sequence + 1),
            _ => self.early.insert(at, (sequence, sequence + 1)),
        }
        while self.early.first().is_some_and(|range| range.0 <= self.in_order) {
            self.in_order = self.in_order.max(self.early.remove(0).1);
        }
    }

    fn end_packet(&mut self, cell: Cell, out: &mut impl Outbox) {
        // AAL5's length and checksum fail if a cell is missing, or if the packet before lost
        // its last cell and so runs into this one.
        let gathered = std::mem::take(&mut self.gathered);
        if gathered != self.packet_cells || self.first_tag | 1 != cell.tag {
            return;
        }
        if let Ok(ahead) = u64::try_from(offset(cell.tag, self.in_order)) {
            self.accept(self.in_order + ahead);
        }
        out.send(Cell::new(cell.time + 1, self.hop, tag(self.in_order, true)));
        self.cells_sent += 1;
    }
}

impl Behaviour for Receiver {
    #[inline]
    fn receive(&mut self, cell: Cell, out: &mut impl Outbox) {
        self.data.measure(cell);
        if self.gathered == 0 {
            self.first_tag = cell.tag;
        }
        self.gathered += 1;
        if cell.tag & 1 == 1 {
            self.end_packet(cell, out);
        }
    }

    fn promise(&self, now: Time) -> Time {
        // Only a whole packet is answered, and the link brings its cells one at a time.
        let after_next = self.packet_cells.saturating_sub(self.gathered + 1);
        now + after_next * self.spacing + 1
    }
}

#[cfg(test)]
mod tests;
