//! Writing a link's busy runs as a trace.

use super::Run;
use crate::model::RunError;

/// Text is passed on in pieces of about this size.
const CHUNK_BYTES: usize = 1 << 16;

type Written = Result<(), RunError>;
type Output<'a> = &'a mut (dyn FnMut(&[u8]) -> Written + Send);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    /// `start,length` for each busy run, and a run of length 0 to mark the end.
    Runs,
    /// `start,slots,cells` for each bin of this many slots.
    Counts { bin: u64 },
    /// The slot of each cell.
    Cells,
    /// The time of each cell in seconds.
    Times { cells_per_second: f64 },
}

pub(crate) struct TraceWriter<'a> {
    format: Format,
    text: Text<'a>,
    /// The run or bin that may still grow; a bin's `length` is its cells so far.
    open: Run,
}

impl<'a> TraceWriter<'a> {
    pub(crate) fn new(format: Format, output: Output<'a>) -> Self {
        let header = match format {
            Format::Runs => "start,length\n",
            Format::Counts { .. } => "start,slots,cells\n",
            Format::Cells => "slot\n",
            Format::Times { .. } => "seconds\n",
        };
        Self {
            format,
            text: Text { bytes: header.into(), output },
            open: Run { start: 0, length: 0 },
        }
    }

    /// Takes the next run, which may touch the one before.
    pub(crate) fn push(&mut self, run: Run) -> Written {
        match self.format {
            Format::Runs if run.start == self.open.end() => self.open.length += run.length,
            Format::Runs => {
                self.close_run()?;
                self.open = run;
            }
            Format::Counts { bin } => {
                let mut from = run.start;
                while from < run.end() {
                    self.close_bins_before(from, bin)?;
                    let to = run.end().min(self.open.start + bin);
                    self.open.length += to - from;
                    from = to;
                }
            }
            Format::Cells => (run.start..run.end()).try_for_each(|slot| self.text.row([slot]))?,
            Format::Times { cells_per_second } => {
                // Nanoseconds, or as many digits as give a thousandth of a slot.
                let decimals = (libm::log10(cells_per_second).ceil() as u32 + 3).max(9);
                for slot in run.start..run.end() {
                    self.text.decimal(slot as f64 / cells_per_second, decimals)?;
                }
            }
        }
        Ok(())
    }

    /// Passes on all that is known once every run before `now` has been pushed.
    pub(crate) fn advance(&mut self, now: u64) -> Written {
        match self.format {
            Format::Runs if self.open.end() < now => self.close_run()?,
            Format::Counts { bin } => self.close_bins_before(now, bin)?,
            _ => {}
        }
        self.text.pass_on()
    }

    pub(crate) fn finish(mut self, slots: u64) -> Written {
        self.advance(slots)?;
        match self.format {
            Format::Runs => {
                self.close_run()?;
                self.text.row([slots, 0])?;
            }
            Format::Counts { .. } if self.open.start < slots => {
                self.text.row([self.open.start, slots - self.open.start, self.open.length])?;
            }
            _ => {}
        }
        self.advance(slots)
    }

    fn close_run(&mut self) -> Written {
        match std::mem::take(&mut self.open.length) {
            0 => Ok(()),
            length => self.text.row([self.open.start, length]),
        }
    }

    fn close_bins_before(&mut self, now: u64, bin: u64) -> Written {
        while self.open.start + bin <= now {
            self.text.row([self.open.start, bin, self.open.length])?;
            self.open = Run { start: self.open.start + bin, length: 0 };
        }
        Ok(())
    }
}

/// Rows of numbers. `write!` would take several times as long as generating them.
struct Text<'a> {
    bytes: Vec<u8>,
    output: Output<'a>,
}

impl Text<'_> {
    fn row<const N: usize>(&mut self, numbers: [u64; N]) -> Written {
        for (index, number) in numbers.into_iter().enumerate() {
            if index > 0 {
                self.bytes.push(b',');
            }
            self.digits(number);
        }
        self.end_line()
    }

    fn decimal(&mut self, number: f64, decimals: u32) -> Written {
        let unit = 10u64.pow(decimals);
        let whole = number as u64;
        let fraction = ((number - whole as f64) * unit as f64 + 0.5) as u64;
        let carry = u64::from(fraction >= unit);
        self.digits(whole + carry);
        // A leading 1 keeps the zeros, and then makes way for the point.
        let point = self.bytes.len();
        self.digits(unit + fraction - carry * unit);
        self.bytes[point] = b'.';
        self.end_line()
    }

    fn digits(&mut self, number: u64) {
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    }

    fn end_line(&mut self) -> Written {
        self.bytes.push(b'\n');
        if self.bytes.len() < CHUNK_BYTES { Ok(()) } else { self.pass_on() }
    }

    fn pass_on(&mut self) -> Written {
        (self.output)(&self.bytes)?;
        self.bytes.clear();
        Ok(())
    }
}
