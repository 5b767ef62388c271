//! The example schedulers in C and Python beside the built-in iSLIP, and what calling Python costs.

use std::fs;

use xsweep_worker::calling::SCHEDULER_TEMPLATES;
use xsweep_worker::scaling::measure;
use xsweep_worker::{Point, Settings};

const TURNS: usize = 7;
/// Does nothing but return a whole matching, so that all its time is ours.
const IDLE: &str = "class Scheduler:
    def __init__(self, switch):
        self.turns = [[(i, (i + turn) % 64) for i in range(64)] for turn in range(64)]
    def schedule(self, switch):
        return self.turns[switch.slot % 64]
";

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let files = SCHEDULER_TEMPLATES.map(|(extension, text)| (format!("islip.{extension}"), text));
    for (name, text) in files.into_iter().chain([("idle.py".to_owned(), IDLE)]) {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut settings = Settings::new(1, 1);
    settings.results = Some(folder.path().to_owned());
    let own = |name| folder.path().join(name).display().to_string();
    println!("64 ports, load 0.9   iterations  µs a slot: CPU   wall  times islip");
    for iterations in [1, 4] {
        let cases = [
            ("islip".to_owned(), 5e5),
            (own("islip.c"), 5e5),
            (own("idle.py"), 5e4),
            (own("islip.py"), 1e4),
        ];
        let run = |scheduler: &str, slots: f64| {
            let keys = format!(
                "ports=64 load=0.9 warmup=0 scheduler={scheduler} iterations={iterations} slots={slots}"
            );
            let usage =
                measure(&Point::parse("crossbar_load", &keys).unwrap(), &settings).unwrap().usage;
            [usage.cpu, usage.wall].map(|time| time.as_secs_f64())
        };
        // A run of one slot tells what starting costs.
        let time = |(scheduler, slots): &(String, f64)| {
            let (start, whole) = (run(scheduler, 1.0), run(scheduler, *slots));
            [0, 1].map(|clock| 1e6 * (whole[clock] - start[clock]) / slots)
        };
        let turns: Vec<_> = (0..TURNS).map(|_| cases.each_ref().map(time)).collect();
        for (at, name) in ["islip", "islip.c", "idle.py", "islip.py"].into_iter().enumerate() {
            let median = |of: &dyn Fn(&[[f64; 2]; 4]) -> f64| {
                let mut values: Vec<_> = turns.iter().map(of).collect();
                values.sort_by(f64::total_cmp);
                values[TURNS / 2]
            };
            let [cpu, wall] = [0, 1].map(|clock| median(&|turn| turn[at][clock]));
            println!(
                "{name:20} {iterations:10} {cpu:15.2} {wall:6.2} {:12.2}",
                median(&|turn| turn[at][0] / turn[0][0])
            );
        }
    }
}
