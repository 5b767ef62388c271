//! `until` and `find`: in `sim`, on this machine, and through a batch system.

use crate::cluster::Cluster;
use crate::support::{Site, column, wait_until};

const DRAIN: &str =
    "[crossbar_drain]\nports = [3, 6, 24]\n[crossbar_drain.until]\nthroughput = '3%'\n";
/// One Poisson source at a load of 0.8: M/D/1/K.
const QUEUE: &str = "--sources 1 --off 0 --gap 1.25";
const FIND: &str = "[atm_mux]\nsources = 1\noff = 0\ngap = 1.25\nbuffer = '1..5000'\ncells = 2e4\n\
    replications = 64\n[atm_mux.find]\nsmallest = 'buffer'\nwhere = 'loss <= 4.5e-3'\n";

fn numbers(table: &str, name: &str) -> Vec<f64> {
    column(table, name).iter().map(|cell| cell.parse().unwrap()).collect()
}

fn rounds(site: &Site) -> usize {
    site.shell("ls -d jobs/s/round-*").stdout.lines().count()
}

#[test]
fn a_precise_row_is_a_plain_run_whatever_the_jobs_and_its_work_is_kept() {
    let site = Site::with(DRAIN);
    site.ok("run s.toml --jobs 3")
        .says("At the cap of `replications`")
        .says("By the variance so far");
    let table = site.results("crossbar_drain");
    let counts = numbers(&table, "replications");
    assert!(counts[0] > counts[1] && counts[2] == 32.0, "{table}");
    for ((line, ports), count) in table.lines().skip(1).zip([3, 6, 24]).zip(&counts) {
        site.ok(&format!("sim crossbar-drain --ports {ports} --replications {count}")).prints(line);
    }
    let widths = numbers(&table, "throughput_ci95").into_iter().zip(numbers(&table, "throughput"));
    assert!(widths.into_iter().all(|(width, value)| width <= 0.03 * value));
    assert_eq!(site.ok("sim crossbar-drain --ports 3,6,24 --until throughput=3%").stdout, table);

    site.write("s.toml", DRAIN.replace("3%", "1%"));
    site.ok("run s.toml --jobs 2 --method striped");
    let (tighter, work) = (site.results("crossbar_drain"), site.replications_run());
    assert_eq!(site.ok("sim crossbar-drain --ports 3,6,24 --until throughput=1%").stdout, tighter);
    assert!(work as f64 <= 1.3 * numbers(&tighter, "replications").iter().sum::<f64>());
    site.write("s.toml", DRAIN);
    site.ok("run s.toml");
    assert_eq!((site.results("crossbar_drain"), site.replications_run()), (table, work));
}

#[test]
fn sums_of_a_plain_run_that_span_rungs_do_not_move_the_result() {
    let site = Site::with("[crossbar_drain]\nports = [3, 6, 24]\nreplications = 1024\n");
    site.ok("run s.toml --jobs 1");
    site.write("s.toml", DRAIN);
    site.ok("run s.toml");
    let alone = site.ok("sim crossbar-drain --ports 3,6,24 --until throughput=3%").stdout;
    assert_eq!(site.results("crossbar_drain"), alone);
}

#[test]
fn a_point_that_stops_short_says_so_in_its_row_and_on_stderr() {
    for (keys, count, note) in [
        (
            "[crossbar_drain]\nports = 3\nreplications = 50\nuntil = { mean_slots = 0.001 }",
            50,
            "reached the cap",
        ),
        (
            "[crossbar_load]\nports = 8\nload = 0.95\nslots = 2000\nuntil = { mean_delay = '1%' }",
            4,
            "unstable",
        ),
        (
            "[atm_mux]\nsources = 1\noff = 0\ngap = 9\nbuffer = 50\ncells = 1e4\nuntil = { loss = '1%' }",
            16,
            "no loss seen",
        ),
    ] {
        let site = Site::with(keys);
        let ran = site.ok("run s.toml").says(note);
        let table = site.results(&keys[1..keys.find(']').unwrap()]);
        assert_eq!(numbers(&table, "replications"), [f64::from(count)], "{}", ran.stderr);
        assert_eq!(column(&table, "note")[0].matches(note).count(), 1, "{table}");
    }
}

#[test]
fn a_search_finds_the_exact_buffer_in_four_rounds_through_follow_up_jobs() {
    // The exact losses at 9 and 10 cells are 5.6e-3 and 3.6e-3.
    let cluster = Cluster::with(FIND, "jobs = 3", &["paused"]);
    cluster.ok("run s.toml --grid --detach").says("at most 4 rounds");
    cluster.clear("paused");
    let logs = "cat jobs/s/round-*/logs/follow-up-*.log || true";
    wait_until("the last follow-up", || cluster.shell(logs).stdout.contains("Complete"));
    let (found, probes) = (cluster.results("atm_mux.found"), cluster.results("atm_mux"));
    assert_eq!(
        ["buffer", "buffer_low", "buffer_high"].map(|name| numbers(&found, name)),
        [[10.0]; 3]
    );
    assert!(rounds(&cluster) <= 4 && probes.lines().count() < 30, "{probes}");

    let sim = format!(
        "sim atm-mux {QUEUE} --buffer 1..5000 --cells 2e4 --replications 64 --smallest buffer --where 'loss <= 4.5e-3'"
    );
    assert_eq!(cluster.ok(&sim).says("buffer = 10").stdout, found);
    assert_eq!(cluster.ok(&format!("{sim} --table probes")).stdout, probes);
    let site = Site::with(FIND);
    site.ok("run s.toml --jobs 1");
    assert_eq!((site.results("atm_mux.found"), site.results("atm_mux")), (found, probes));
    assert!(site.read("results/s/report.html").contains("smallest buffer where loss &lt;= 4.5e-3"));
    site.write("s.toml", FIND.split("[atm_mux.find]").next().unwrap());
    site.run("collect s.toml").exits(1);
    assert!(!site.dir.join("results/s/atm_mux.found.csv").exists());
}

#[test]
fn a_search_for_a_rare_loss_holds_the_exact_buffer() {
    // The exact loss at 50 cells is 1.18e-10, and each cell takes 35% off it.
    let flags = "--buffer 2..90 --estimator rare --cells 1e4 --replications 8 --smallest buffer --where 'loss < 1.45e-10'";
    let found = Site::new().ok(&format!("sim atm-mux {QUEUE} {flags}")).stdout;
    assert_eq!(
        ["buffer", "buffer_low", "buffer_high"].map(|name| numbers(&found, name)),
        [[50.0]; 3]
    );
}

#[test]
fn a_loss_that_was_too_rare_to_see_gives_no_answer() {
    let crossbar =
        "crossbar-load --ports 4 --load 0.5 --slots 2e4 --buffer 1..60 --smallest buffer";
    for (search, key) in [
        (crossbar, "buffer"),
        (&format!("atm-mux {QUEUE} --cells 1e4 --buffer 1..200 --smallest buffer"), "buffer"),
        ("atm-network --scenario wnet-2 --duration 2ms --load 0.2,0.3 --largest load", "load"),
    ] {
        let ran =
            Site::new().ok(&format!("sim {search} --where 'loss <= 1e-9'")).says("no loss seen at");
        assert_eq!(column(&ran.stdout, key), [""]);
    }
    let ran = Site::new()
        .ok(&format!("sim {} --where 'loss <= 0.01'", crossbar.replace("1..60", "1,60")));
    assert_eq!(column(&ran.stdout, "buffer"), ["60"]);
}

#[test]
fn a_search_finds_where_fifo_inputs_and_pim_saturate() {
    let flags = "--ports 8 --scheduler fifo,pim --load 0.3..0.9:0.005 --slots 4e4 --warmup 1e4 --replications 4";
    let ran = Site::new()
        .ok(&format!("sim crossbar-load {flags} --largest load --where 'stable = true'"));
    // Karol, Hluchyj and Morgan's table, and 1 − (7/8)^8.
    for (found, exact) in numbers(&ran.stdout, "load").into_iter().zip([0.6184, 0.6564]) {
        assert!((found - exact).abs() < 0.01, "{}", ran.stdout);
    }
}

#[test]
fn a_program_is_run_until_precise_and_searched() {
    let run = "[command]\nrun = ['awk', 'BEGIN { srand({seed}); print \"y,ok\"; print {n} + rand() \",\" ({n} < 7 ? \"yes\" : \"no\") }']\n";
    let site = Site::with(&format!("{run}n = [1, 50]\n[command.until]\ny = '5%'"));
    site.ok("run s.toml");
    let counts = numbers(&site.results("command.summary"), "replications");
    assert!((50.0..=112.0).contains(&counts[0]) && counts[1] == 32.0, "{counts:?}");
    assert_eq!(site.results("command").lines().count() as f64, 1.0 + counts[0] + counts[1]);
    for (end, condition, value) in [("smallest", "y > 20", 20.0), ("largest", "ok = yes", 6.0)] {
        site.write("s.toml", format!("{run}n = '1..50'\nreplications = 16\n[command.find]\n{end} = 'n'\nwhere = '{condition}'"));
        site.ok("run s.toml");
        assert_eq!(numbers(&site.results("command.found"), "n"), [value]);
    }
    site.write("s.toml", format!("{run}n = 60\n[command.until]\nY = '5%'"));
    let before = site.replications_run();
    site.run("run s.toml").exits(2).says("did you mean `y`?");
    assert!(site.replications_run() < before + 16);
}

#[test]
fn a_programs_own_keys_may_still_have_these_names() {
    let site = Site::with("[command]\nrun = ['echo', 'y={until}{find}']\nuntil = 4\nfind = 2");
    site.ok("run s.toml");
    assert_eq!(site.column("results/s/command.csv", "until"), ["4"]);
    let flags = "--until a=1 --where b --smallest c --table probes";
    let ran =
        site.ok(&format!("sim command --run 'sh -c \"echo y: 1\" {{until}} {{where}}' {flags}"));
    assert_eq!(
        ["until", "where", "smallest", "table"].map(|key| column(&ran.stdout, key).concat()),
        ["a=1", "b", "c", "probes"]
    );
}

#[test]
fn keys_in_step_are_searched_together_and_tables_keep_their_own_goals() {
    let site = Site::with(
        "[[crossbar_drain]]\nscheduler = 'wavefront'\ntraffic = 'uniform'\n\
         [crossbar_drain.together]\nports = [2, 4, 6, 8]\nscale = [1, 2, 3, 4]\n\
         [crossbar_drain.find]\nlargest = 'ports'\nwhere = 'mean_slots <= 20'\n\
         [[crossbar_drain]]\nports = 3\nreplications = 7",
    );
    site.ok("run s.toml");
    let found = site.results("crossbar_drain.found");
    assert_eq!(
        ["ports", "scale", "mean_slots"].map(|name| numbers(&found, name)),
        [[6.0], [3.0], [18.0]]
    );
    let table = site.results("crossbar_drain");
    assert_eq!(numbers(&table, "replications"), [1.0, 7.0, 1.0, 1.0, 1.0]);
}

#[test]
fn a_goal_that_cannot_be_used_names_its_line_or_flag() {
    for (tail, error) in [
        (
            "[crossbar_drain.until]\nthruput = '1%'",
            "line 4: `thruput` is no result column of crossbar_drain; did you mean `throughput`?",
        ),
        ("[crossbar_drain.until]\nsd_slots = 1", "choose among mean_slots, throughput"),
        (
            "[crossbar_drain.until]\nthroughput = '0%'",
            "line 4: `throughput` = `0%` is no precision",
        ),
        ("[crossbar_drain.until]", "line 3: `until` is empty"),
        ("until = '1%'", "write its keys under [crossbar_drain.until]"),
        ("[crossbar_drain.find]\nsmallest = 'ports'", "line 3: `find` needs a condition"),
        ("[crossbar_drain.find]\nsmallest = 'port'", "did you mean `ports`?"),
        ("[crossbar_drain.find]\nsmalest = 'ports'", "did you mean `smallest`?"),
        (
            "[crossbar_drain.find]\nlargest = 'ports'\nwhere = 'throughput => 1'",
            "line 5: `where` = `throughput => 1` is no condition",
        ),
        (
            "[crossbar_drain.find]\nlargest = 'ports'\nwhere = 'throughput > high'",
            "`high` is no number",
        ),
        (
            "scheduler = ['pim', 'islip']\n[crossbar_drain.find]\nlargest = 'scheduler'",
            "must all be numbers",
        ),
    ] {
        Site::with(&format!("[crossbar_drain]\nports = '2..9'\n{tail}"))
            .run("run s.toml")
            .exits(2)
            .says(error);
    }
    let site = Site::new();
    site.run("sim crossbar-drain --ports 4 --until 1%").exits(2).says("as in mean_delay=1%");
    site.run("sim crossbar-drain --ports 4 --until slots=1%")
        .exits(2)
        .says("--until slots is no result column");
    site.run("sim crossbar-drain --ports 2..9 --smallest ports").exits(2).says("--where CONDITION");
}

#[test]
#[ignore = "runs 1,000 seeds of each case"]
fn intervals_under_until_cover_exact_values() {
    let site = Site::new();
    for (model, name, share, exact) in [
        ("crossbar-drain --ports 3".to_owned(), "mean_slots", 0.04, 6.083224638),
        // Karol, Hluchyj and Morgan's delay of output queues, (N − 1)/N · p/(2(1 − p)).
        (
            "crossbar-load --ports 4 --load 0.8 --scheduler output-queued --slots 1e4".into(),
            "mean_delay",
            0.025,
            1.5,
        ),
        (format!("atm-mux {QUEUE} --buffer 10 --cells 5e4"), "loss", 0.1, 3.639_231e-3),
        (
            format!("atm-mux {QUEUE} --buffer 10 --cells 2000 --warmup 500"),
            "loss",
            0.25,
            3.639_231e-3,
        ),
    ] {
        let estimate = |flags: String| {
            let table = site.ok(&format!("--threads 1 sim {model} {flags}")).stdout;
            let number = |name: &str| numbers(&table, name)[0];
            let count = number("replications");
            let width = match name {
                "loss" | "mean_delay" => number(&format!("{name}_ci95")),
                _ => {
                    xsweep_worker::student_t95(count as u64 - 1) * number("sd_slots") / count.sqrt()
                }
            };
            (count, number(name), width)
        };
        let (many, _, narrow) = estimate("--replications 4000".into());
        let (oracle, mut covered, mut taken) = (many * (narrow / (share * exact)).powi(2), 0, 0.0);
        for seed in 1..=1000 {
            let (count, value, width) =
                estimate(format!("--seed {seed} --until {name}={}%", 100.0 * share));
            (covered, taken) = (covered + u32::from((value - exact).abs() <= width), taken + count);
        }
        let cost = taken / 1000.0 / oracle;
        println!("{model}: covers {covered} of 1000 at {cost:.2} times the oracle's {oracle:.0}");
        assert!(covered >= 930 && cost <= 1.5);
    }
}

#[test]
fn follow_up_jobs_run_until_precise_and_say_the_cost_first() {
    let cluster = Cluster::with(DRAIN, "jobs = 3", &["paused"]);
    let first = cluster.ok("run s.toml --grid --detach").stderr;
    assert!(first.find("At the cap of").unwrap() < first.find("Submitted").unwrap(), "{first}");
    cluster.clear("paused");
    let logs = "cat jobs/s/round-*/logs/follow-up-*.log || true";
    wait_until("the last follow-up", || cluster.shell(logs).stdout.contains("Complete"));
    cluster.shell(logs).prints("By the variance so far");
    let alone = cluster.ok("sim crossbar-drain --ports 3,6,24 --until throughput=3%").stdout;
    assert_eq!(cluster.results("crossbar_drain"), alone);
}
