//! Data to stdout, and messages and progress to stderr.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use xsweep_worker::Row;

use crate::aim::Answer;
use crate::drive::pace::Pace;
use crate::store::csv::{Header, Sheet, to_json};
use crate::text::{SHOWN, few, time};

/// A message on stderr. Unlike `eprintln!`, it survives a closed terminal and a full disk.
macro_rules! note {
    ($($text:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}
pub(crate) use note;

pub(crate) fn remarks(remarks: &[String]) {
    remarks.iter().for_each(|remark| note!("note: {remark}"));
}

/// Says what the first few searches have found.
pub(crate) fn answers(answers: &[Answer<'_>]) {
    for same in answers.chunk_by(|a, b| a.find == b.find).take(SHOWN) {
        let keys = Answer::distinctions(same);
        let tell = |answer: &Answer<'_>| {
            let place =
                keys.iter().filter_map(|key| Some(format!("{key}={}", answer.sample.get(key)?)));
            let place = place.collect::<Vec<_>>().join(" ");
            if place.is_empty() {
                answer.sentence()
            } else {
                format!("{place}: {}", answer.sentence())
            }
        };
        note!("Looking for {}:\n  {}", same[0].find, few(same.iter().map(tell)).join("\n  "));
    }
}

/// Writes to stdout. A reader that has left, such as `head`, is no error.
pub(crate) fn data(bytes: impl AsRef<[u8]>) -> Result<()> {
    streamed(|out| Ok(out.write_all(bytes.as_ref())))
}

/// The same for data that is written as it is made. The inner result is that of writing.
pub(crate) fn streamed(write: impl FnOnce(&mut dyn Write) -> Result<io::Result<()>>) -> Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    match write(&mut out)?.and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write the output"),
    }
}

/// Prints as CSV or JSON the rows that `each_row` gives whenever it is called.
pub(crate) fn rows(
    as_json: bool,
    each_row: impl Fn(&mut dyn FnMut(Row)) -> Result<()>,
) -> Result<()> {
    streamed(|out| {
        if as_json {
            let (mut written, mut before) = (Ok(()), "[");
            each_row(&mut |row| {
                let text = format!("{:#}", to_json(&row)).replace('\n', "\n  ");
                if written.is_ok() {
                    written = write!(out, "{}\n  {text}", std::mem::replace(&mut before, ","));
                }
            })?;
            return Ok(written
                .and_then(|()| writeln!(out, "{}]", if before == "[" { before } else { "\n" })));
        }
        let mut header = Header::default();
        each_row(&mut |row| _ = header.add(&row))?;
        let mut sheet = Sheet::new(out, &mut header);
        each_row(&mut |row| sheet.push(&row))?;
        Ok(sheet.finish().map(drop))
    })
}

pub(crate) fn json(value: &impl serde::Serialize) -> Result<()> {
    data(serde_json::to_string_pretty(value)? + "\n")
}

/// Rows as left-aligned columns.
pub(crate) fn columns<const N: usize>(header: [&str; N], rows: Vec<[String; N]>) -> String {
    let all = || [header.map(str::to_owned)].into_iter().chain(rows.iter().cloned());
    let mut widths = [0; N];
    for row in all() {
        widths
            .iter_mut()
            .zip(row)
            .for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    let line = |row: [String; N]| {
        let padded: String =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        padded.trim_end().to_owned() + "\n"
    };
    all().map(line).collect()
}

/// A bar with the time left on a terminal, and an occasional line anywhere else.
pub(crate) struct Progress {
    bar: ProgressBar,
    begun: Instant,
    pace: Pace,
    last_line: Instant,
    quiet_for: Duration,
}

impl Progress {
    const STEPS: f64 = 1000.0;

    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {wide_msg}");
        let bar = ProgressBar::new(Self::STEPS as u64)
            .with_style(style.unwrap_or(ProgressStyle::default_bar()));
        let (begun, quiet_for) = (Instant::now(), Duration::from_secs(5));
        Self { bar, begun, pace: Pace::default(), last_line: begun, quiet_for }
    }

    pub(crate) fn on_terminal_only() -> Self {
        let mut progress = Self::new();
        progress.quiet_for = Duration::MAX;
        progress
    }

    pub(crate) fn show(&mut self, done: f64, detail: &str) {
        let left = self.pace.seconds_left(self.begun.elapsed().as_secs_f64(), done);
        let left = left.map(|left| format!("about {} left", time(left.ceil())));
        let parts: Vec<_> =
            left.as_deref().into_iter().chain([detail]).filter(|part| !part.is_empty()).collect();
        let message = parts.join("; ");
        if self.bar.is_hidden() && self.last_line.elapsed() >= self.quiet_for {
            note!("{:3.0}% {message}", (100.0 * done).floor());
            self.last_line = Instant::now();
            self.quiet_for = self.quiet_for.mul_f64(1.3).min(Duration::from_secs(1800));
        }
        self.bar.set_position((done * Self::STEPS) as u64);
        self.bar.set_message(message);
    }

    pub(crate) fn say(&self, message: &str) {
        self.bar.suspend(|| note!("{message}"));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
