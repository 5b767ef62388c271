//! The model: logical processes that react to cells and to one timer each.
//!
//! No process knows which kernel runs it. Each keeps two promises, on which all kernels rely:
//! what it sends arrives strictly later than the event that caused it, and strictly later than
//! whatever it sent before.

mod draws;
mod ethernet;
mod mpeg;
mod on_off;
mod port;
mod sink;
mod source;
mod tcp;

pub(crate) use self::port::Port;
pub(crate) use self::sink::Sink;
pub(crate) use self::source::Source;
pub(crate) use self::tcp::{Receiver, Sender};
use super::cell::{Cell, NEVER, Time};

/// Where a process puts what it produces; each kernel has its own.
pub(crate) trait Outbox {
    /// Sends a cell down the channel that carries its hop.
    fn send(&mut self, cell: Cell);

    /// Sends a cell unless its channel would have to grow, and says whether it did.
    #[inline(always)]
    fn send_if_room(&mut self, cell: Cell) -> bool {
        self.send(cell);
        true
    }

    /// Sends cells that enter the network at these times, on the first hop of their route.
    #[inline]
    fn send_new(&mut self, hop: u32, times: impl Iterator<Item = Time>) {
        times.for_each(|time| self.send(Cell::new(time, hop, 0)));
    }

    /// Records that a full buffer turned the cell away.
    fn lose(&mut self, cell: Cell);
}

/// What a logical process does. At equal times cells come first, in the order of their
/// channels, and then the timer.
pub(crate) trait Behaviour {
    fn receive(&mut self, cell: Cell, out: &mut impl Outbox);

    /// When `fire` is next due.
    fn timer(&self) -> Time {
        NEVER
    }

    fn fire(&mut self, _out: &mut impl Outbox) {}

    /// The earliest arrival time of anything still to be sent, once every event before `now`
    /// has been handled. Always later than `now`: the difference is the lookahead.
    fn promise(&self, now: Time) -> Time;

    /// Handles a sorted batch of cells, and the timers that fall before `until`.
    #[inline]
    fn advance(&mut self, cells: &[Cell], until: Time, out: &mut impl Outbox) {
        for &cell in cells {
            while self.timer() < cell.time {
                self.fire(out);
            }
            self.receive(cell, out);
        }
        while self.timer() < until {
            self.fire(out);
        }
    }
}

/// Any logical process. The large ones are boxed, since Time Warp copies this for every event.
#[derive(Clone)]
pub(crate) enum Process {
    Source(Box<Source>),
    Port(Port),
    Sink(Sink),
    Sender(Box<Sender>),
    Receiver(Box<Receiver>),
}

macro_rules! dispatch {
    ($process:expr, $inner:ident => $call:expr) => {
        match $process {
            Process::Source($inner) => $call,
            Process::Port($inner) => $call,
            Process::Sink($inner) => $call,
            Process::Sender($inner) => $call,
            Process::Receiver($inner) => $call,
        }
    };
}

impl Behaviour for Process {
    #[inline]
    fn receive(&mut self, cell: Cell, out: &mut impl Outbox) {
        dispatch!(self, process => process.receive(cell, out))
    }

    #[inline]
    fn timer(&self) -> Time {
        dispatch!(self, process => process.timer())
    }

    fn fire(&mut self, out: &mut impl Outbox) {
        dispatch!(self, process => process.fire(out))
    }

    #[inline]
    fn promise(&self, now: Time) -> Time {
        dispatch!(self, process => process.promise(now))
    }

    fn advance(&mut self, cells: &[Cell], until: Time, out: &mut impl Outbox) {
        dispatch!(self, process => process.advance(cells, until, out))
    }
}
