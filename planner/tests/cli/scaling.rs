//! `xsweep scaling`

use crate::support::{Site, column};

fn numbers(text: &str, name: &str) -> Vec<f64> {
    column(text, name).iter().map(|cell| cell.parse().unwrap_or(f64::NAN)).collect()
}

#[test]
fn each_engine_is_timed_on_each_count_of_threads_with_its_own_counts() {
    let site = Site::new();
    let keys = "--sources 6 --on 100 --off 200 --gap 2 --buffer 500 --cells 3e5 --engine sequential,prefix,relaxation";
    let text = site
        .ok(&format!("scaling atm-mux {keys} --threads 3,1 --rounds 2 --figure speed.svg"))
        .stdout;
    assert_eq!(
        column(&text, "engine"),
        ["prefix", "prefix", "relaxation", "relaxation", "sequential", "sequential"]
    );
    assert_eq!(column(&text, "threads")[..2], ["1", "3"]);
    let (wall, speedup) = (numbers(&text, "wall_seconds"), numbers(&text, "speedup"));
    assert!(speedup[0] == 1.0 && (speedup[1] * wall[1] / wall[0] - 1.0).abs() < 1e-6, "{text}");
    let (batches, iterations) = (numbers(&text, "batches"), numbers(&text, "iterations"));
    // One block settles its losses in one pass, and three need more.
    assert!(
        batches[0] >= 600.0 && iterations[0] == batches[0] && iterations[1] > batches[1],
        "{text}"
    );
    assert!(numbers(&text, "replayed_cells")[3] > 0.0 && iterations[4].is_nan(), "{text}");
    assert!(site.read("speed.svg").contains("engine = relaxation"));
}

#[test]
fn silence_detection_saves_sessions_and_changes_no_result() {
    let site = Site::new();
    let keys = "--scenario ntn-1 --duration 200ms --kernel conservative,task,time-warp --silence-detection on,off";
    let text = site.ok(&format!("scaling atm-network {keys} --threads 1")).stdout;
    let sessions = numbers(&text, "sessions");
    assert_eq!(column(&text, "silence_detection")[2..4], ["off", "on"]);
    assert!(sessions[2] > sessions[3] && numbers(&text, "rollbacks")[5] == 0.0, "{text}");
    assert!(!site.ok("sim atm-network --scenario ntn-1 --duration 1ms").stdout.contains("silence"));
}

#[test]
fn what_cannot_be_compared_is_refused() {
    let site = Site::new();
    site.run("scaling crossbar-drain --ports 4").exits(2).says("on one thread");
    site.run("scaling atm-network --scenario wnet-1 --threads 0,2").exits(2).says("--threads");
    site.run("sim crossbar-drain --ports 4 --threads 1,2").exits(2).says("`xsweep scaling`");
}
