//! A program written against release 0.1.0. It has to compile, unchanged, against every later one.

use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xsweep_worker::hurst::{Estimate, Estimates, HurstError, Reading, Series, SeriesOptions};
use xsweep_worker::input::{self, Column, InputError, Layout, Table, read_text};
use xsweep_worker::units::{
    MAX_COUNT, parse_count_within, parse_number, parse_seconds, split_number,
};
use xsweep_worker::{
    Block, Cell, Coverage, Event, Figure, JobId, Key, Line, Model, Origin, Outcome, ParamError,
    PartError, PartReader, PartWriter, Plot, Point, Process, Record, Row, RunError, SCENARIOS,
    Settings, Simd, Tally, Task, Usage, Value, check_columns, execute, nearest, run_job,
    scenario_text, simulate, student_t95, supervise_if_asked, trace,
};

/// Functions and methods, with their types.
#[expect(clippy::type_complexity, reason = "the types are what is being checked")]
const _: fn() = || {
    let _: fn() -> &'static [Model] = Model::all;
    let _: fn(&str) -> Option<&'static Model> = Model::named;
    let _: [fn(&Model) -> &'static str; 4] =
        [Model::name, Model::summary, Model::example, Model::size];
    let _: [fn(&Model) -> bool; 3] = [Model::is_parallel, Model::traces, Model::is_external];
    let _: fn(&Model) -> &'static [Key] = Model::keys;
    let _: fn(&Model) -> &'static [Plot] = Model::plots;
    let _: fn(&Model) -> &'static [&'static str] = Model::details;
    let _: fn(&Model, &str) -> Option<&'static Key> = Model::key;
    let _: fn(&Model, &str, &str, &Path) -> Result<Value, ParamError> = Model::parse_value;

    let _: fn(&Key) -> &'static [&'static str] = Key::choices;
    let _: fn(&Key) -> Option<&'static [Key]> = Key::members;
    let _: [fn(&Key) -> bool; 2] = [Key::takes_words, Key::shapes_trace];

    let _: fn(&'static Model, Vec<(String, Value)>, Arc<Path>) -> Result<Point, ParamError> =
        Point::new;
    let _: fn(&Point, &str, f64) -> Result<Point, ParamError> = Point::with_number;
    let _: for<'a> fn(&'a Point, &str) -> Option<&'a Value> = Point::get;
    let _: fn(&Point) -> String = Point::identity;
    let _: fn(&Point, &str) -> String = Point::series;
    let _: fn(&Point, &Point) -> std::cmp::Ordering = Point::order;
    let _: fn(&Point, &Tally) -> Result<Vec<Figure>, RunError> = Point::figures;
    let _: fn(&Point, &Tally) -> Result<Vec<String>, RunError> = Point::remarks;
    let _ =
        |point: &Point| point.values().all(|(_, value): (&str, &Value)| value.order(value).is_eq());
    let _: fn(&Value) -> Option<f64> = Value::as_number;
    let _: fn(&Cell) -> Option<f64> = Cell::as_number;

    let _: fn(&Block) -> Range<u64> = Block::replications;
    let _: fn(&mut Coverage, &Model, Block) -> Result<(), RunError> = Coverage::absorb;
    let _: fn(&Coverage, Range<u64>) -> Vec<Range<u64>> = Coverage::missing;
    let _ = |coverage: &Coverage| (coverage.count(), coverage.blocks().count());

    let _: fn(&JobId) -> String = JobId::prefix;
    let _: fn(&mut PartWriter, &Record) -> Result<(), PartError> = PartWriter::append;
    let _: fn(PartWriter, Outcome) -> Result<(), PartError> = PartWriter::finish;
    let _: fn(&PartReader) -> u64 = PartReader::damaged;
    let _: (fn() -> Process, fn(u32) -> Process) = (Process::current, Process::local);
    let _: fn(&Process, &Process) -> Option<bool> = Process::is_alive;
    let _: fn(&Settings) -> bool = Settings::should_stop;
    let _ = (Simd::detect(), Simd::levels().count(), [Simd::Portable, Simd::Avx2, Simd::Avx512]);

    let _ =
        |tasks: &[Task<'_>], settings| execute(tasks, settings, |_: Event| ControlFlow::Break(()));
    let _ = |point, settings, out: Box<dyn Write + Send>| -> Result<Tally, _> {
        trace(point, settings, out)
    };
    let _ =
        |point: &Point, tally: &Tally| -> Result<(), RunError> { check_columns([(point, tally)]) };
    let _: fn() -> bool = supervise_if_asked;
    let _: fn(u64) -> f64 = student_t95;
    let _: (Option<&str>, Option<&str>) = (nearest("a", ["b"]), scenario_text(SCENARIOS[0]));

    let _: [fn(&str) -> Result<f64, String>; 2] = [parse_number, parse_seconds];
    let _: (Result<u64, String>, Option<(f64, &str)>) =
        (parse_count_within("1", 0, MAX_COUNT), split_number("1"));

    let _: fn(&Path) -> Result<String, InputError> = read_text;
    let _: fn(&Path, Layout) -> Result<Table, InputError> = Table::read;
    let _: fn(&str, &str, Layout) -> Result<Table, InputError> = Table::parse;
    let _ = |table: &Table, column: Column| {
        let _ = (table.width(), table.names(), table.columns(), table.numeric_columns());
        let _ = (table.name(column), table.unit(column), table.numbers(column), column.index());
        let _ = (table.find(&[""]), table.column(&[""]), table.choose(""), table.preamble());
        let _ = (table.matrix(), table.error(""), table.rows());
    };
    let _ = |row: &input::Row<'_>, column: Column| {
        let _ = (row.line(), row.text(column), row.number(column), row.optional_number(column));
        let _ = (row.count(column), row.seconds(column), row.error(""));
    };
    let _: InputError = InputError::new(Path::new(""), Some(1), "");

    let _: fn(&[f64]) -> Result<Estimates, HurstError> = Estimates::of;
    let _: fn(&Estimates) -> Option<&'static str> = Estimates::warning;
    let _: fn(&Path, &SeriesOptions) -> Result<Series, InputError> = Series::read;
};

/// Types that callers may build or match whole, and so can gain no field or variant.
const _: fn() = || {
    let _ = |Estimate { hurst, standard_error }| Estimate { hurst, standard_error };
    let _ = |SeriesOptions { column, reading, bin }| SeriesOptions { column, reading, bin };
    let _ = |reading| match reading {
        Reading::Series | Reading::Times => {}
    };
    let _ = |layout| match layout {
        Layout::Named | Layout::Series | Layout::Matrix => {}
    };
    let _ = |record| match record {
        Record::Start(Origin {
            version: _, job: _, process: _, processor: _, started: _, ..
        })
        | Record::Work { seed: _, point: _, count: _, usage: _, blocks: _ }
        | Record::Cut { point: _, fraction: _, usage: _ }
        | Record::Failure { point: _, replication: _, message: _, usage: _ }
        | Record::End { outcome: _, lines: _, wall_seconds: _ } => 1,
        _ => 0,
    };
};

/// Public fields and variants.
const _: fn() = || {
    let _ = |event| {
        matches!(
            event,
            Event::Tick
                | Event::Finished { task: _, block: _, usage: _ }
                | Event::Stopped { task: _, count: _, fraction: _, usage: _ }
                | Event::Failed { task: _, replication: _, error: _, usage: _ }
        )
    };
    let _ = |Usage { cpu: _, wall: _, peak_bytes: _, .. }, Process { host: _, pid: _, .. }| {};
    let _ =
        |Settings {
             seed: _, threads: _, simd: _, stop: _, deadline: _, environment: _, ..
         }| {};
    let _ = |Key { name: _, help: _, default: _, required: _, .. },
             Plot { column: _, label: _, log: _, .. }| {};
    let _ = |Figure { title: _, x_label: _, y_label: _, log_x: _, log_y: _, lines: _, .. }| {};
    let _ = |Line { label: _, points: _, .. }, Series { values: _, bin: _, unit: _, .. }| {};
    let _ =
        |Estimates {
             whittle: _, wavelet: _, aggregated_variance: _, rescaled_range: _, ..
         }| {};
    let _ =
        |ParamError { key: _, problem: _, .. }, InputError { file: _, line: _, problem: _, .. }| {};
    let _ = [Outcome::Done, Outcome::Failed, Outcome::OutOfTime, Outcome::Stopped];
    let _ = (Cell::Empty, Cell::Count, Cell::Real, Cell::Exact, Cell::Text, Cell::Flag);
    let _ = (Value::Number, Value::Text, Value::Words);
    let _ = |name, path: PathBuf, digest| Value::File { name, path, digest };
    let _ = (RunError::Stopped, RunError::Param, RunError::Output, RunError::Failed);
    let _ = (
        HurstError::TooShort,
        HurstError::Constant,
        HurstError::Alternating,
        HurstError::NotFinite,
    );
    let _ = |error| {
        matches!(
            error,
            PartError::Write { path: _, cause: _ }
                | PartError::Read { path: _, cause: _ }
                | PartError::Newer { path: _, format: _ }
        )
    };
};

#[test]
fn a_job_saved_and_read_back_gives_the_tally_of_a_direct_run() {
    let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::new(1, 1));
    let point = Point::parse("crossbar_drain", "ports=4").unwrap();
    let job = JobId { plan: "p".into(), round: 1, number: 1 };
    let part = PartWriter::create(folder.path(), Some(job)).unwrap();
    let tasks = [Task { point: &point, replications: 0..100 }];
    assert_eq!(run_job(&tasks, &settings, part, |why| panic!("{why}")).unwrap(), Outcome::Done);

    let mut coverage = Coverage::default();
    let mut reader = PartReader::new(PartReader::list(folder.path()).unwrap().remove(0));
    let keep = |_, record| {
        if let Record::Work { blocks, .. } = record {
            blocks.into_iter().for_each(|block| coverage.insert(block));
        }
    };
    reader.read(keep).unwrap();
    let tally = coverage.merged(point.model()).unwrap().unwrap();
    assert_eq!(tally, simulate(&point, 100, &settings).unwrap());
    let Row(cells) = point.rows(None, 100, &tally).unwrap().remove(0);
    let row = Row(cells).with("more", 1u32);
    assert_eq!((row.number("ports"), row.get("more")), (Some(4.0), Some(&Cell::Count(1))));
}
