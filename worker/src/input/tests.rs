use std::io::Write;

use proptest::prelude::*;

use super::*;

const TIMINGS: [(f64, f64); 3] = [(10.0, 0.5), (20.0, 4.25), (1280.0, 2516.5)];

fn file(bytes: &[u8]) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn timings(table: Result<Table, InputError>) -> Result<Vec<(f64, f64)>, InputError> {
    let table = table?;
    let (n, seconds) = (table.column(&["n"])?, table.column(&["seconds", "time"])?);
    table
        .rows()
        .map(|row| row.and_then(|row| Ok((row.number(n)?, row.seconds(seconds)?))))
        .collect()
}

fn named(text: &str) -> Result<Vec<(f64, f64)>, InputError> {
    timings(Table::parse("t.csv", text, Layout::Named))
}

fn last_column(text: &str) -> Result<Vec<f64>, InputError> {
    let table = Table::parse("t.csv", text, Layout::Series)?;
    table.numbers(table.columns().last().unwrap())
}

fn matrix(text: &str) -> Result<Vec<Vec<f64>>, InputError> {
    let rows = Table::parse("t.csv", text, Layout::Matrix)?.matrix()?;
    Ok(rows.into_iter().map(|(_, values)| values).collect())
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, InputError>, parts: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_values() {
    for text in [
        "n,seconds\n10,0.5\n20,4.25\n1280,2516.5",
        "\u{FEFF}N,Seconds\r\n10,0.5\r\n\r\n20,4.25\r1280,2516.5\r\n,\r\n",
        "n;seconds\n10;0,5\n20;4,25\n1280;2516,5\n",
        "sep=;\nn;seconds\n10;0,5\n20;4,25\n1.280;2.516,5\n",
        "n;seconds\n10;0,5\n20;4,25\n1\u{A0}280;2 516,5\n",
        "n,seconds\n10,0.5\n20,4.25\n\"1,280\",\"2,516.5\"\n",
        "\"n\", \"seconds\"\n\"10\", \"0,5\"\n\"20\", \"4,25\"\n\"1280\", \"2516,5\"\n",
        "n\tseconds\t\n10\t0,5\t\n20\t4,25\t\n1280\t2516,5\t\n",
        "   n   time (s)\n----  ---------\n  10        0,5\n  20       4,25  \n1280     2516,5\n",
        "host name   n  seconds\nnode a     10  0.5\nnode b     20  4.25\nnode c   1280  2516.5\n",
        "# run 3\n# n seconds\n10 5.0D-01 # cold\n% note\n20 4.25E0\n1280 2516.5\n",
        "Timings, January 2015\nRows,3\n\nn, seconds\n10, 0.5\n20, 4.25\n1280, 2516.5\n",
        "Values,,\nn,seconds,host\n-,-,\n10,0.5,a\n20,4.25,\"b,\n\"\"c\"\"\"\n1280,2516.5,\n",
        "n,time\n,[ms]\n10,500\n20,4250\n1280,2516500\n",
        "n,seconds,keys\n10,0.5,a=1;b=2;3\n20,4.25,a=1;b=2;3\n1280,2516.5,a=1;b=2;3\n",
        "n,seconds\n10,0.5\nn,seconds\n２０,4.25\n1280.0,2516.5\n",
        "| n | time |\n|---|---:|\n| 10 | 500ms |\n| 20 | 0m4.250s |\n| 1280 | 00:41:56.5 |\n",
        "```csv\n,seconds,n\n0,0.5,10\n1,4.25,20\n2,2516.5,1280\n```\n",
    ] {
        assert_eq!(named(text).map_err(|error| error.to_string()), Ok(TIMINGS.to_vec()), "{text}");
    }
}

#[test]
fn encodings_give_the_same_text() {
    let text = "n,seconds,host\r\n10,0.5,é\r\n20,4.25,é\r\n1280,2516.5,é\r\n";
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("{mark}{text}").encode_utf16().flat_map(bytes).collect()
    };
    for bytes in [
        format!("\u{FEFF}{text}").into_bytes(),
        utf16("\u{FEFF}", u16::to_le_bytes),
        utf16("\u{FEFF}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
    ] {
        let file = file(&bytes);
        assert_eq!(read_text(file.path()).unwrap(), text.replace('\r', ""));
        assert_eq!(timings(Table::read(file.path(), Layout::Named)).unwrap(), TIMINGS);
    }
}

#[test]
fn a_code_page_is_harmless_in_a_table_and_refused_elsewhere() {
    let file = file(b"n;seconds;host\n10;0,5;a\n20;4,25;\xE9\n1\xA0280;2516,5;\xE8\n");
    assert_eq!(timings(Table::read(file.path(), Layout::Named)).unwrap(), TIMINGS);
    assert_fails(read_text(file.path()), &["line 3", "UTF-8"]);
}

#[test]
fn toml_may_be_in_a_code_page_where_only_comments_show_it() {
    assert_eq!(
        read_toml(file(b"# caf\xE9\r\na = 1 # \xB5s\r\n").path()).unwrap(),
        "# café\na = 1 # µs\n"
    );
    assert_fails(read_toml(file(b"# \xE9\na = 'caf\xE9'\n").path()), &["line 2", "UTF-8"]);
    assert_fails(read_toml(file(b"a = '#\xE9'\n").path()), &["line 1", "UTF-8"]);
}

#[test]
fn a_unit_is_read_or_refused_and_never_taken_for_seconds() {
    let read = |heading: &str| {
        let table = Table::parse("t.csv", &format!("n,{heading}\n1,2\n"), Layout::Named)?;
        table.rows().next().unwrap()?.seconds(table.choose("2")?)
    };
    for (headings, seconds) in [
        (&["time (usec)", "time [µs]", "time_usecs", "TimeUs", "us_per_run"][..], 2e-6),
        (&["time (in ms)", "time (msecs)", "time (mSec)", "time in millis", "time/ms"], 2e-3),
        (&["time (CPU hours)", "core-hours", "time_h"], 7200.0),
        (&["time", "time (wall)", "min_time", "t", "seconds (mean)"], 2.0),
    ] {
        headings.iter().for_each(|heading| assert_eq!(read(heading), Ok(seconds), "{heading}"));
    }
    for heading in ["time (ticks)", "time (10^-3 s)", "time_cycles", "time [a.u.]"] {
        assert_fails(read(heading), &[heading, "not known"]);
    }
}

#[test]
fn no_row_vanishes_as_a_comment_or_as_empty() {
    assert_fails(named("n,seconds\n10,0.02\n#NV,0.08\n40,0.32\n"), &["line 3", "`#NV`"]);
    assert_fails(named("n,seconds\n10,0.02\n#####,1.28\n40,0.32\n"), &["line 3"]);
    assert_fails(last_column("x\n1\n#WERT!\n2\n"), &["line 3"]);
    assert_fails(last_column("x\n1\n\"\"\n2\n"), &["line 3", "empty"]);
    assert_fails(last_column("x\n\"\"\n1\n2\n"), &["line 2", "empty"]);
    assert_fails(named("n,seconds,x\n1,1,\"a\n2,4,b\n3,9,c\"\n4,16,d\n"), &["line 2", "quote"]);
    assert_eq!(named("run,n,seconds\n#1,10,0.5\n#2,20,4.25\n3,1280,2516.5\n").unwrap(), TIMINGS);
    for (text, layout, remark) in [
        (
            "run,n,seconds\n#1,10,0.5\n2,20,4\n",
            Layout::Named,
            "line 2, `#1,10,0.5`, was read as a row",
        ),
        ("n,seconds\n10,1\n#20,4\n30,9\n", Layout::Named, "line 3, `#20,4`, was skipped"),
        ("1O.2\n10.4\n9.5\n", Layout::Series, "line 1, `1O.2`, was read as a heading"),
        ("x\nabout 10\n10.4\n9.5\n", Layout::Series, "line 2, `about 10`, was read as a heading"),
        ("O.2\n10.4\n9.5\n", Layout::Series, "line 1, `O.2`, was read as a heading"),
        ("x\n1\n\n2\n", Layout::Series, "line 3 was skipped as empty"),
        ("t,x\n1,5\n,\n3,2\n", Layout::Series, "line 3, `,`, was skipped as empty"),
    ] {
        let remarks = Table::parse("t", text, layout).unwrap().remarks();
        assert!(remarks.len() == 1 && remarks[0].contains(remark), "{remarks:?}");
    }
    let plain = "#!/bin/gnuplot\n#####\n# 12\nx\n\n1\n#note\n2\n\n";
    assert!(Table::parse("t", plain, Layout::Series).unwrap().remarks().is_empty());
}

#[test]
fn what_is_not_text_is_named() {
    assert_fails(read_text(file(b"PK\x03\x04abc").path()), &["spreadsheet"]);
    assert_fails(read_text(file(b"\x1F\x8B\x08").path()), &["gunzip"]);
    assert_fails(read_text(file(b"\xFF\xFEa\0\n\0b").path()), &["line 2", "UTF-16"]);
    assert_fails(
        text::read_bytes(Path::new("zeros"), std::io::repeat(0), u64::MAX - 1),
        &["not a text file"],
    );
    assert_fails(
        text::read_bytes(Path::new("ones"), std::io::repeat(b'1'), 1 << 20),
        &["limit of 1 MiB"],
    );
}

#[test]
fn faults_are_reported_with_their_line() {
    assert_fails(named(" \n"), &["is empty"]);
    assert_fails(named("n,seconds\n"), &["no rows"]);
    assert_fails(named("10,0.5\n20,4\n"), &["line 1", "no header"]);
    assert_fails(named("size,seconds\n10,0.5\n"), &["no column `n`", "`size`, `seconds`"]);
    assert_fails(named("n,seconds,n\n10,0.5,1\n"), &["columns 1 and 3"]);
    assert_fails(named("n,seconds\n10,about 1\n20,4\n30,9\n"), &["line 2", "`about 1`"]);
    assert_fails(named("n,seconds\n10,\n20,4\n30,9\n"), &["line 2", "seconds is empty"]);
    assert_fails(named("n,seconds,x\n1,1,\"a\nb\"\n\n# c\n20,NaN,x\n"), &["line 6", "`NaN`"]);
    assert_fails(named("n,seconds\n10,0,5\n20,4,25\n"), &["line 2", "3 values", "semicolons"]);
    assert_fails(named("n seconds mb\n10 0.5 7\n20 7\n30 9 7\n"), &["line 3", "2 values"]);
    assert_fails(named("n,seconds\n10,1e999\n"), &["line 2"]);
    assert_fails(last_column("x\nn/a\n1\n2\n"), &["line 2", "`n/a`"]);
    assert_fails(last_column("1\n#DIV/0!\n2\n"), &["line 2"]);
    assert_fails(matrix("1,2\n1,2,3\n1,2,3\n"), &["line 1", "2 values"]);
}

#[test]
fn ambiguous_files_are_not_guessed() {
    assert_fails(last_column("1,5\n2,25\n3,5\n"), &["line 1", "`1,5`", "name the columns"]);
    assert_fails(named("n\tseconds\n10\t1,234\n"), &["line 2", "1234 or 1.234"]);
    assert_fails(named("n;seconds\n500;1\n1.000;8\n"), &["line 3", "1.000 or 1000"]);
    assert_fails(named("n,seconds\n10,02:03\n"), &["line 2", "hours and minutes"]);
}

#[test]
fn other_numbers_settle_what_a_mark_means() {
    assert_eq!(named("n,seconds\n10,1.234\n").unwrap(), [(10.0, 1.234)]);
    assert_eq!(named("n;seconds\n10;1,234\n").unwrap(), [(10.0, 1.234)]);
    assert_eq!(named("n;seconds\n10;1.234\n5;0.154\n").unwrap()[0], (10.0, 1.234));
    assert_eq!(named("n\tseconds\n10\t1,234\n5\t0,154\n").unwrap()[0], (10.0, 1.234));
    assert_eq!(named("n\tseconds\n10\t1,234\n5\t154.5\n").unwrap()[0], (10.0, 1234.0));
}

#[test]
fn series_need_no_header() {
    for text in [
        "1.5\n-2\n3.25\n",
        "Nile minima, 622 to 1284\n\n 1.5\n-2\n 3.25\n",
        "level\n1,5\n−2,0\n3,25\n",
        "1,5\n-2\n3,25\n",
        "A title\n\"\"\nlevel\n1.5\n-2\n3.25\n",
        "1.5;\n-2;\n3.25;\n",
        "My trace\n0, 1.5\n1, -2\n2, 3.25\n",
        "0 1,5\n1 -2,0\n2 3,25\n",
        "when,level\n2015-01-01 12:30:00,1.5\n2015-01-01 12:31:00,-2\n2015-01-01 12:32:00,3.25\n",
    ] {
        assert_eq!(
            last_column(text).map_err(|e| e.to_string()),
            Ok(vec![1.5, -2.0, 3.25]),
            "{text}"
        );
    }
    assert_eq!(last_column("1,05\n2,50\n").unwrap(), [1.05, 2.5]);
    assert_eq!(last_column("time,cells\n1,5\n2,25\n").unwrap(), [5.0, 25.0]);
    assert_eq!(last_column("# time,cells\n1,5\n2,25\n").unwrap(), [5.0, 25.0]);
    assert_eq!(last_column("10 200\n20 300\n").unwrap(), [200.0, 300.0]);
}

#[test]
fn matrices_lose_their_labels() {
    for text in [
        "1,5\n2,0\n",
        "Traffic between 2 ports\n1 5\n2 0\n",
        "out0;out1\n1,0;5,0\n2,0;0,0\n",
        ",a,b\nx,1,5\ny,2,0\n",
        ",0,1\n0,1,5\n1,2,0\n",
        "   a  b\nx  1  5\ny  2  0\n",
    ] {
        assert_eq!(matrix(text).unwrap(), [[1.0, 5.0], [2.0, 0.0]], "{text}");
    }
}

#[test]
fn times_are_read_as_schedulers_and_shells_print_them() {
    let read = |cell: &str| named(&format!("n;time\n1;{cell}\n")).map(|rows| rows[0].1);
    for (cell, seconds) in [
        ("01:02:03", 3723.0),
        ("100:00:00,5", 360_000.5),
        ("1-02:03:04", 93_784.0),
        ("02:03.5", 123.5),
        ("1h 2m 3s", 3723.0),
        ("1,5 min", 90.0),
    ] {
        assert_eq!(read(cell).unwrap(), seconds, "{cell}");
    }
    for cell in ["01:61:00", "-01:00:00", "1:2:3:4", "5 parsecs"] {
        assert_fails(read(cell), &["line 2", "not a time"]);
    }
}

#[test]
fn counts_are_exact_and_whole() {
    let text = "# seed 7\nslot\n9007199254740993\n1e6\n12.0\n1.5\n-1\n";
    let table = Table::parse("t", text, Layout::Series).unwrap();
    let column = table.choose("1").unwrap();
    let counts: Vec<_> = table.rows().map(|row| row.unwrap().count(column).ok()).collect();
    assert_eq!(counts, [Some((1 << 53) + 1), Some(1_000_000), Some(12), None, None]);
    assert_eq!(table.preamble().collect::<Vec<_>>(), ["seed 7", "slot"]);
}

proptest! {
    #![proptest_config(crate::testing::seeded(1000))]

    #[test]
    fn no_text_causes_a_panic(text in "([0-9]{1,4}|[,;.:|\"#eé (\t\n\n-]|\n| # ){0,40}") {
        for layout in [Layout::Named, Layout::Series, Layout::Matrix] {
            let Ok(table) = Table::parse("t", &text, layout) else { continue };
            prop_assert!(table.width() > 0);
            let _ = table.matrix();
            for row in table.rows().flatten() {
                prop_assert!(row.line() <= text.lines().count());
                for column in table.columns() {
                    prop_assert!(row.number(column).ok().is_none_or(f64::is_finite));
                    let _ = (row.count(column), row.seconds(column));
                }
            }
        }
    }

    #[test]
    fn a_table_is_read_rightly_or_refused_as_ambiguous(
        rows in prop::collection::vec((1u32..5000, 1u32..5_000_000, 0i32..5), 1..8),
        (separator, mark) in prop::sample::select(vec![
            (",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), ("   ", ","),
        ]),
    ) {
        let rows: Vec<_> = rows.iter().map(|&(n, t, shift)| (f64::from(n), f64::from(t) / 10f64.powi(shift))).collect();
        let mut text = format!("n{separator}seconds\n");
        for (n, seconds) in &rows {
            text += &format!("{n}{separator}{}\n", seconds.to_string().replace('.', mark));
        }
        match named(&text) {
            Ok(read) => prop_assert_eq!(read, rows),
            Err(error) => {
                // Only a mark before three digits could be one of thousands.
                let decimals = |seconds: f64| seconds.to_string().split('.').nth(1).map(str::len);
                prop_assert!(rows.iter().any(|row| decimals(row.1) == Some(3)), "{error}");
                prop_assert!(error.to_string().contains("may mean"), "{error}");
            }
        }
    }
}

#[test]
fn an_index_without_a_name_is_no_decimal_comma() {
    for header in [",level", ",0"] {
        let text = format!("{header}\n0,1157\n1,1088\n2,1169\n");
        assert_eq!(last_column(&text).unwrap(), [1157.0, 1088.0, 1169.0], "{header}");
    }
}

#[test]
fn numbered_columns_of_a_matrix_are_dropped() {
    for text in ["in\\out,1,2\n1,4,1\n2,0,3\n", "0,1\n4,1\n0,3\n", "to,1,2\na,4,1\nb,0,3\n"] {
        assert_eq!(matrix(text).unwrap(), [[4.0, 1.0], [0.0, 3.0]], "{text}");
    }
    assert_eq!(matrix("0,1\n4,1\n").unwrap(), [[0.0, 1.0], [4.0, 1.0]]);
}
