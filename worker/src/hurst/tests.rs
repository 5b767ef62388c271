use std::f64::consts::TAU;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::blocks::{mean, squared_deviations};
use super::*;
use crate::input::{InputError, Layout, Table};
use crate::random::Seed;

fn autocovariance(lag: usize, hurst: f64) -> f64 {
    let power = |step: f64| (lag as f64 + step).abs().powf(2.0 * hurst);
    (power(1.0) - 2.0 * power(0.0) + power(-1.0)) / 2.0
}

/// Exact fractional Gaussian noise, by circulant embedding (Davies and Harte).
fn noise(length: usize, hurst: f64, seed: u64) -> Vec<f64> {
    let size = 2 * length;
    let fft = FftPlanner::new().plan_fft_forward(size);
    let mut circle: Vec<Complex<f64>> =
        (0..size).map(|k| autocovariance(k.min(size - k), hurst).into()).collect();
    fft.process(&mut circle);
    let mut rng = Seed(seed).rng();
    for value in &mut circle {
        assert!(value.re > 0.0, "the embedding is exact only with positive eigenvalues");
        let normal_pair =
            Complex::from_polar((-2.0 * rng.uniform().ln()).sqrt(), TAU * rng.uniform());
        *value = normal_pair * (value.re / size as f64).sqrt();
    }
    fft.process(&mut circle);
    circle[..length].iter().map(|value| value.re).collect()
}

fn deviation(values: &[f64]) -> f64 {
    (squared_deviations(values) / (values.len() - 1) as f64).sqrt()
}

#[test]
fn the_test_noise_has_the_covariance_of_fractional_gaussian_noise() {
    let samples: Vec<_> = (0..40_000).map(|seed| noise(64, 0.8, seed)).collect();
    for lag in [0, 1, 7, 30] {
        let products: Vec<f64> = samples.iter().map(|sample| sample[2] * sample[2 + lag]).collect();
        let error = deviation(&products) / 40_000f64.sqrt();
        assert!((mean(&products) - autocovariance(lag, 0.8)).abs() < 4.0 * error, "lag {lag}");
        assert!(error < 0.008, "lag {lag}: {error}");
    }
}

#[test]
fn the_estimators_recover_h_and_their_standard_errors_are_true() {
    const SEEDS: u64 = 40;
    // The known biases of the last three methods, which docs/performance.md states.
    for (hurst, biases) in
        [(0.3, [-0.015, 0.0, 0.06]), (0.6, [0.0, 0.0, 0.015]), (0.9, [0.005, -0.035, -0.05])]
    {
        let all: Vec<_> =
            (0..SEEDS).map(|seed| Estimates::of(&noise(8192, hurst, seed)).unwrap()).collect();
        let check = |name: &str, bias: f64, widest: f64, pick: fn(&Estimates) -> f64| {
            let values: Vec<f64> = all.iter().map(pick).collect();
            let (found, spread) = (mean(&values), deviation(&values));
            println!("{name} at H = {hurst}: {found:.4} ± {spread:.4}");
            let error = spread / (SEEDS as f64).sqrt();
            assert!((found - hurst - bias).abs() < 4.0 * error, "{name}: {found} for {hurst}");
            assert!(spread < widest, "{name}: a spread of {spread} at {hurst}");
            spread
        };
        let whittle = check("Whittle", 0.0, 0.01, |found| found.whittle.hurst);
        let wavelet = check("wavelet", biases[0], 0.02, |found| found.wavelet.unwrap().hurst);
        check("variance", biases[1], 0.025, |found| found.aggregated_variance.unwrap());
        check("R/S", biases[2], 0.04, |found| found.rescaled_range.unwrap());

        let tolerance = 4.0 / (2.0 * SEEDS as f64).sqrt();
        assert!((whittle / all[0].whittle.standard_error - 1.0).abs() < tolerance);
        assert!((wavelet / all[0].wavelet.unwrap().standard_error - 1.0).abs() < tolerance);
        assert!(all.iter().all(|found| found.warning().is_none()));
    }
}

#[test]
fn whittle_is_exact_enough_for_a_long_series_of_prime_length() {
    let found = Estimates::of(&noise(1 << 18, 0.75, 1)[..262_139]).unwrap().whittle;
    assert!(found.standard_error < 0.0015);
    assert!((found.hurst - 0.75).abs() < 4.0 * found.standard_error, "{found:?}");
}

#[test]
fn scale_and_offset_change_nothing() {
    let series = noise(1000, 0.7, 2);
    let expected = Estimates::of(&series).unwrap();
    for (scale, offset) in [(1e300, 0.0), (-1e-300, 0.0), (1.0, 1e9)] {
        let found =
            Estimates::of(&series.iter().map(|value| value * scale + offset).collect::<Vec<_>>())
                .unwrap();
        assert!((found.whittle.hurst - expected.whittle.hurst).abs() < 1e-5);
        assert!((found.rescaled_range.unwrap() - expected.rescaled_range.unwrap()).abs() < 1e-5);
    }
}

#[test]
fn series_without_an_h_get_a_message() {
    assert_eq!(Estimates::of(&noise(127, 0.7, 3)), Err(HurstError::TooShort(127)));
    assert_eq!(Estimates::of(&[0.1; 1000]), Err(HurstError::Constant));
    assert_eq!(Estimates::of(&[0.0; 1000]), Err(HurstError::Constant));
    assert_eq!(Estimates::of(&[0.0, 1.0].repeat(500)), Err(HurstError::Alternating));
    assert_eq!(Estimates::of(&[1.0, f64::NAN]), Err(HurstError::NotFinite(2)));

    let shortest = Estimates::of(&noise(128, 0.7, 3)).unwrap();
    assert!(
        shortest.wavelet.is_some()
            && shortest.aggregated_variance.is_some()
            && shortest.rescaled_range.is_some()
    );
}

#[test]
fn series_that_are_not_fractional_noise_get_a_warning() {
    let filtered = |memory: f64| {
        let mut state = 0.0;
        let series: Vec<f64> = (noise(8192, 0.5, 4).iter())
            .map(|shock| {
                state = memory * state + shock;
                state
            })
            .collect();
        Estimates::of(&series).unwrap().warning().unwrap()
    };
    assert!(filtered(1.0).contains("--difference"));
    assert!(filtered(0.5).contains("disagree"));
}

fn read(text: &str, options: SeriesOptions) -> Result<Series, InputError> {
    read_with(text, options, MoreOptions::default())
}

fn read_with(text: &str, options: SeriesOptions, more: MoreOptions) -> Result<Series, InputError> {
    Series::from_table(&Table::parse("t.csv", text, Layout::Series)?, &options, more)
}

#[test]
fn a_packet_trace_is_counted_in_bytes_or_packets_from_times_or_gaps() {
    let timed = MoreOptions { bin_is_in_seconds: true, ..Default::default() };
    let (packets, gaps) = (
        MoreOptions { counts_bytes: Some(false), ..timed },
        MoreOptions { are_gaps: true, ..timed },
    );
    let trace = "seconds bytes port\n0.01 60 1\n0.02 1500 7\n0.15 40 2\n0.35 576 1\n";
    for (text, more, values, remarks) in [
        (trace, timed, [1560.0, 40.0, 0.0], "ignored `port`"),
        (trace, packets, [2.0, 1.0, 0.0], "ignored `bytes`, `port`"),
        ("0.01 60\n0.02 1500\n0.15 40\n0.35 576\n", timed, [1560.0, 40.0, 0.0], ""),
        ("0.01\n0.01\n0.13\n0.2\n", gaps, [2.0, 1.0, 0.0], ""),
        ("gap (ms),bytes\n10,60\n10,1500\n130,40\n200,576\n", gaps, [1560.0, 40.0, 0.0], ""),
        (
            "time,x\n0,1\n0.05,3\n0.1,9\n0.15,1\n0.2,0\n0.25,2\n",
            timed,
            [2.0, 5.0, 1.0],
            "ignored `time`",
        ),
    ] {
        let series = read_with(text, bin(0.1), more).unwrap();
        assert_eq!(
            (series.values, series.remarks.concat()),
            (values.to_vec(), remarks.to_owned()),
            "{text}"
        );
    }
    assert!(
        read_with("slot\n1\n4\n9\n", bin(0.1), timed).unwrap_err().problem.contains("in slots")
    );
}

#[test]
fn a_series_may_be_one_long_row() {
    let values: Vec<_> = (0..40_000).map(|at| f64::from(at * 7919 % 1000) + 0.125).collect();
    for separator in [",", " ", "\t"] {
        let text = values.iter().map(f64::to_string).collect::<Vec<_>>().join(separator);
        assert_eq!(read(&text, Default::default()).unwrap().values, values);
    }
    assert!(refusal("1 5 2 x 7 3\n", Default::default()).contains("column 4"));
}

#[test]
fn a_strong_cycle_is_named_with_its_period() {
    let wave =
        |(at, noise): (usize, f64)| noise + 0.5 * (at as f64 * std::f64::consts::TAU / 24.0).sin();
    let series: Vec<_> = noise(8192, 0.7, 1).into_iter().enumerate().map(wave).collect();
    let found = Estimates::of(&series).unwrap();
    assert!(
        (found.cycle.unwrap() - 24.0).abs() < 0.1 && found.warning().unwrap().contains("cycle")
    );
}

fn bin(bin: f64) -> SeriesOptions {
    SeriesOptions { bin: Some(bin), ..Default::default() }
}

fn refusal(text: &str, options: SeriesOptions) -> String {
    read(text, options).unwrap_err().to_string()
}

#[test]
fn a_series_is_found_beside_its_index() {
    for text in [
        "5\n3\n8\n1\n",
        "year,level\n622,5\n623,3\n624,8\n625,1\n",
        "time;cells\n0,5;5\n1;3\n1,5;8\n2;1\n",
    ] {
        assert_eq!(read(text, Default::default()).unwrap().values, [5.0, 3.0, 8.0, 1.0], "{text}");
    }
    assert_eq!(read("5\n3\n8\n1\n7\n", bin(2.0)).unwrap().values, [4.0, 4.5]);

    assert!(refusal("1\n2\n3\n4\n", Default::default()).contains("equal steps"));

    assert!(refusal("year,x\n1,5\n2,3\n3,4\nTotal,12\n", Default::default()).contains("line 5"));

    let two = "a,b\n5,2\n3,9\n8,4\n";
    assert!(refusal(two, Default::default()).contains("--column"));
    let second = SeriesOptions { column: Some("b".into()), ..Default::default() };
    assert_eq!(read(two, second).unwrap().values, [2.0, 9.0, 4.0]);
}

#[test]
fn every_kind_of_trace_is_counted_in_bins() {
    for text in [
        "start,length\n1,4\n7,2\n12,0\n",
        "start,slots,cells\n0,2,1\n2,2,2\n4,2,1\n6,2,1\n8,2,1\n10,2,0\n12,1,1\n",
        "slot\n1\n2\n3\n4\n7\n8\n12\n",
        "1\n2\n3.5\n4\n7\n8\n12\n",
    ] {
        assert_eq!(read(text, bin(4.0)).unwrap().values, [3.0, 2.0, 1.0], "{text}");
    }
    let seconds = read("time (ms)\n1\n2\n3\n4.5\n7\n8.5\n12.5\n", bin(0.004)).unwrap();
    assert_eq!((seconds.values, seconds.unit), (vec![3.0, 2.0, 1.0], "seconds"));
}

#[test]
fn the_unit_and_origin_of_bare_times_add_no_silence() {
    let mut rng = Seed(5).rng();
    let mut now = 0.0;
    let times: Vec<f64> = std::iter::repeat_with(|| {
        now -= rng.uniform().ln();
        now
    })
    .take(5000)
    .collect();
    for (unit, origin) in [(1.0, 0.0), (1e-6, 0.0), (1e-6, 0.5), (1.0, 2000.0), (1e-3, 1.7e9)] {
        let text: String =
            times.iter().map(|time| format!("{:.12}\n", origin + unit * time)).collect();
        let values = read(&text, Default::default()).unwrap().values;
        assert!(values.len() >= 128 && !values[1..].contains(&0.0), "{unit} from {origin}");
    }
}

#[test]
fn times_that_go_backwards_are_refused_with_their_line() {
    let mut times: Vec<String> = (0..300).map(|k| (k * 7).to_string()).collect();
    times.swap(99, 100);
    let message = refusal(&times.join("\n"), Default::default());
    assert!(message.contains("line 101") && message.contains("backwards"), "{message}");
    assert!(refusal("seconds\n0.5\n0.4\n", Default::default()).contains("line 3"));

    let as_series = SeriesOptions { reading: Some(Reading::Series), ..Default::default() };
    assert_eq!(read("seconds\n0.5\n0.4\n", as_series).unwrap().values, [0.5, 0.4]);
}

#[test]
fn impossible_bins_are_refused() {
    assert!(refusal("5\n3\n", bin(0.0)).contains("above 0"));
    assert!(refusal("5\n3\n", bin(1.5)).contains("whole number"));
    assert!(refusal("slot\n0\n1000000000\n", bin(1.0)).contains("wider --bin"));
    assert!(refusal("start,slots,cells\n0,10,1\n10,10,2\n", bin(15.0)).contains("multiple"));
}
