//! What xsweep adds to each call of a user's program.

mod common;

use std::path::Path;
use std::process::Command;

use common::{side_by_side, time};
use xsweep_worker::{Model, Point, Settings, Value, simulate, supervise_if_asked};

const CALLS: u64 = 300;
const ROUNDS: usize = 7;

fn main() {
    if supervise_if_asked() {
        return;
    }
    let words = ["printf", "seed\\n%s\\n", "{seed}"].map(str::to_owned);
    let model = Model::named("command").expect("the model");
    let run = ("run".to_owned(), Value::Words(words.to_vec()));
    let point = Point::new(model, vec![run], Path::new(".").into()).expect("a valid point");

    let call =
        || assert!(Command::new(&words[0]).args(&words[1..]).output().unwrap().status.success());
    let mut direct = || time(|| (0..CALLS).for_each(|_| call())).1.wall;
    let mut swept = || time(|| simulate(&point, CALLS, &Settings::new(1, 1)).unwrap()).1.wall;
    let [direct, swept] =
        side_by_side(ROUNDS, [&mut direct, &mut swept]).map(|seconds| 1e3 * seconds / CALLS as f64);
    println!("elapsed time for one call of printf");
    println!("started directly  {direct:.2} ms");
    println!("through xsweep    {swept:.2} ms");
    println!("overhead          {:.2} ms", swept - direct);
}
