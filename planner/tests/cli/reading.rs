//! Files as Windows, spreadsheets and people save them give the clean file's result.

use crate::support::Site;

/// A text with other line ends and in other encodings.
fn forms(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let wide = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{FEFF}{windows}").encode_utf16().flat_map(bytes).collect()
    };
    let code_page = windows.chars().map(|c| u8::try_from(c).unwrap()).collect();
    let narrow = [text.replace('\n', "\r"), format!("\u{FEFF}{text}"), windows.clone()];
    narrow
        .map(String::into_bytes)
        .into_iter()
        .chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes), code_page])
        .collect()
}

#[test]
fn an_input_file_draws_the_same_random_numbers_however_it_is_saved() {
    let site = Site::new();
    let network = format!(
        "# Café\n{}",
        site.ok("scenario wnet-1").stdout.replace(|c: char| !c.is_ascii(), "")
    );
    for (text, command) in [
        ("4,1,0\n1,2,1\n0,1,3\n", "crossbar-drain --ports 3 --replications 50 --traffic"),
        ("slot\n1\n2\n3\n9\n", "atm-mux --buffer 2 --sources 3 --cells 500 --recording"),
        (&network, "atm-network --duration 20ms --network"),
    ] {
        site.write("input", text);
        let clean = site.ok(&format!("sim {command} input")).stdout;
        for form in forms(text) {
            site.write("input", form);
            assert_eq!(site.ok(&format!("sim {command} input")).stdout, clean);
        }
    }
}

#[test]
fn saving_the_files_of_a_sweep_anew_computes_nothing_again() {
    let (sweep, matrix) = (
        "# 5 µs\n[crossbar_drain]\nports = 2\ntraffic = 'm.csv'\nreplications = 9\n",
        "4,1\n1,2\n",
    );
    let site = Site::with(sweep);
    site.write("m.csv", matrix);
    site.ok("run s.toml");
    for (sweep, matrix) in forms(sweep).into_iter().zip(forms(matrix)) {
        site.write("s.toml", sweep);
        site.write("m.csv", matrix);
        site.ok("status s.toml --check");
    }
}

#[test]
fn a_packet_trace_offers_the_cells_of_its_packets() {
    let site = Site::new();
    // 1500 bytes are 32 cells, of which a buffer of 20 loses 12. The link sends 4717 a second.
    let rows: String = (0..100).map(|at| format!("{},1500,tcp\n", f64::from(at) / 100.0)).collect();
    site.write("trace.csv", format!("seconds,bytes,protocol\n{rows}"));
    let flags = "--recording trace.csv --link-rate 2Mb/s --buffer 20";
    site.ok(&format!("sim atm-mux {flags}")).says("ignored `protocol`");
    let row = &site.json(&format!("sim atm-mux {flags}"))[0];
    assert_eq!((row["arrived"].as_u64(), row["loss"].as_f64()), (Some(3200), Some(0.375)));
    assert!(
        (row["offered_load"].as_f64().unwrap() - 3200.0 / 4717.0 / 0.99).abs() < 0.001,
        "{row}"
    );
}

#[test]
fn hurst_takes_gaps_bins_of_time_and_differences() {
    let site = Site::new();
    let mut state = 1u64;
    let mut uniform = || {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / 2f64.powi(53)
    };
    let gaps: Vec<_> = (0..40_000).map(|_| -0.01 * (1.0 - uniform()).ln()).collect();
    let lines = |values: &mut dyn Iterator<Item = f64>| {
        values.map(|value| format!("{value}\n")).collect::<String>()
    };
    let sums = |shift: f64| {
        gaps.iter().scan(0.0, move |sum, gap| {
            *sum += gap - shift;
            Some(*sum)
        })
    };
    site.write("gaps", lines(&mut gaps.iter().copied()));
    site.write("times", lines(&mut sums(0.0)));
    site.write("walk", lines(&mut sums(0.01)));
    let by_gaps = site.json("hurst gaps --as gaps --bin 100ms");
    assert_eq!((&by_gaps["bin"], &by_gaps["bin_unit"]), (&0.1.into(), &"seconds".into()));
    site.ok("hurst walk").says("random walk").says("--difference");
    for found in
        [by_gaps, site.json("hurst times --bin 100ms"), site.json("hurst walk --difference")]
    {
        let [hurst, error] = ["whittle", "whittle_se"].map(|name| found[name].as_f64().unwrap());
        assert!(
            (hurst - 0.5).abs() < 4.0 * error && error < 0.011 && found["warning"].is_null(),
            "{found}"
        );
    }
}

#[test]
fn a_programs_table_is_found_and_the_rest_is_remarked_on() {
    let site = Site::with("[command]\nrun = ['cat', 'printed']");
    site.write("printed", "Model 2\n{\"delay\": {\"mean\": 12.5, \"p99\": 40}, \"loss\": NaN}\n");
    site.ok("run s.toml").says("skipped: `Model 2`");
    let table = site.results("command");
    assert!(
        table.starts_with("replications,replication,delay,delay.mean,delay.p99,loss\n"),
        "{table}"
    );
    assert!(table.ends_with(",12.5,40,\n"), "{table}");
}
