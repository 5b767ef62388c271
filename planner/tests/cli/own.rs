//! Schedulers of the user's own, common streams, traces, and the crossbar's further tables.

use crate::cluster::Cluster;
use crate::support::{Site, column};

const LOAD: &str = "sim crossbar-load --load 0.8 --slots 600 --streams common";

fn with_examples(site: &Site) {
    for file in ["mine.c", "mine.py", "xsweep.h"] {
        site.ok(&format!("init scheduler {file}"));
    }
}

/// What follows `replications` in each row.
fn results(table: &str) -> Vec<&str> {
    let skipped = 1 + table.split(',').position(|name| name == "replications").unwrap();
    table.lines().skip(1).map(|line| line.splitn(skipped + 1, ',').last().unwrap()).collect()
}

#[track_caller]
fn assert_alike(table: &str, rows: usize) {
    let results = results(table);
    assert!(results.len() == rows && results.iter().all(|row| *row == results[0]), "{table}");
}

#[test]
fn the_examples_give_exactly_the_results_of_islip() {
    let site = Site::new();
    with_examples(&site);
    site.shell("cc -O2 -Wall -Wextra -Werror -shared -fPIC -o mine.so mine.c").exits(0);
    let all = "--scheduler islip,mine.c,mine.py,mine.so";
    for keys in [
        "--ports 5 --replications 3",
        "--ports 64 --iterations log --warmup 50 --traffic diagonal",
        "--ports 70 --iterations 2 --warmup 0 --buffer 2 --speedup 1.5",
        "--ports 6 --warmup 0 --reconfiguration 1 --traffic hotspot",
    ] {
        assert_alike(&site.ok(&format!("{LOAD} {all} {keys}")).stdout, 4);
    }
    assert_alike(
        &site.ok(&format!("sim crossbar-drain {all} --ports 9 --scale 3 --replications 5")).stdout,
        4,
    );
    let apart = site
        .ok("sim crossbar-load --ports 5 --load 0.8 --slots 600 --scheduler islip,mine.c")
        .stdout;
    assert_ne!(results(&apart)[0], results(&apart)[1]);
    let [word, number] = ["log", "3"].map(|count| {
        site.ok(&format!("sim crossbar-drain --ports 8 --replications 9 --iterations {count}"))
            .stdout
    });
    assert_eq!(results(&word), results(&number));
}

/// Each input takes its oldest cell, and counts what it is shown.
const CURIOUS: [(&str, &str); 2] = [
    (
        "curious.c",
        r#"#include <stdio.h>
#include "xsweep.h"
static int calls;
void xs_schedule(xs_switch *s, void *state) {
    uint64_t taken = 0;
    if (calls++ != s->slot) *xs_counter(s, "stale") += 1;
    if (s->slot == 0) puts("hello");
    for (int k = 0; k < s->arrivals; k++) *xs_counter(s, "came") += 1 + 10 * xs_arrival_output(s, k) + xs_arrival_input(s, k);
    *xs_counter(s, "coin") += xs_below(s, 2) * xs_param(s, "Gain", 1);
    for (int i = 0; i < s->ports; i++) {
        int best = -1;
        for (int j = 0; j < s->ports; j++) {
            *xs_counter(s, "cells") += xs_length(s, i, j);
            if (*xs_outputs_for(s, i) >> j & ~taken >> j & 1 && (best < 0 || xs_age(s, i, j) > xs_age(s, i, best))) best = j;
        }
        if (best >= 0) taken |= 1 << best, *xs_counter(s, "waited") += xs_age(s, i, best), xs_connect(s, i, best);
    }
}"#,
    ),
    (
        "curious.py",
        r#"calls = []
class Scheduler:
    def __init__(self, s): print("hello")
    def schedule(self, s):
        if len(calls) != s.slot: s.count("stale")
        calls.append(0)
        s.count("came", sum(1 + 10 * j + i for i, j in s.arrivals))
        s.count("coin", s.random.randrange(2) * s.param("Gain", 1))
        s.count("cells", sum(map(sum, s.lengths)))
        matching = {}
        for i, wanted in enumerate(s.outputs_for):
            free = [j for j in range(s.ports) if wanted >> j & 1 and j not in matching.values()]
            if free:
                matching[i] = max(free, key=lambda j: s.age(i, j))
                s.count("waited", s.age(i, matching[i]))
        return matching
"#,
    ),
];

#[test]
fn a_scheduler_sees_the_whole_switch_and_its_counters_become_columns() {
    let site = Site::new();
    CURIOUS.iter().for_each(|(file, text)| site.write(file, text));
    let flags = "--scheduler curious.c,curious.py --ports 4 --warmup 100 --replications 6 --param Gain=2,10";
    let table = site.ok(&format!("{LOAD} {flags}")).says("hello").stdout;
    assert_eq!(site.ok(&format!("--threads 1 {LOAD} {flags}")).stdout, table);
    assert!(!table.contains("stale") && !table.contains("hello"), "{table}");
    let number = |name, row: usize| column(&table, name)[row].parse::<f64>().unwrap();
    for row in 0..4 {
        let (sent, waiting) =
            (4.0 * number("throughput", row), 4.0 * number("mean_occupancy", row));
        assert!(
            (number("count.waited", row) - sent * number("mean_delay", row)).abs() < 1e-6,
            "{table}"
        );
        assert!((number("count.cells", row) - sent - waiting).abs() < 1e-6, "{table}");
        // 3600 tosses have a standard error of 0.008.
        assert!(
            (number("count.coin", row) / number("param.Gain", row) - 0.5).abs() < 0.035,
            "{table}"
        );
        assert_eq!(
            ["count.came", "mean_delay"].map(|name| number(name, row)),
            ["count.came", "mean_delay"].map(|name| number(name, 0))
        );
    }
    for file in ["curious.c", "curious.py"] {
        let ran =
            site.ok(&format!("{LOAD} --ports 4 --scheduler {file} --param Gain=1 --param gian=2"));
        assert!(!ran.says("never asked for `param.gian`").stderr.contains("`param.Gain`"));
    }
    let drain = site
        .ok("sim crossbar-drain --scheduler curious.c,curious.py --ports 3 --replications 4")
        .stdout;
    assert!(
        !drain.contains("stale")
            && column(&drain, "count.cells")[0] == column(&drain, "count.cells")[1],
        "{drain}"
    );
}

#[test]
fn a_faulty_scheduler_fails_its_point_with_the_slot_and_the_rest_carries_on() {
    let c = |fault: &str| {
        format!(
            "#include <stdlib.h>\n#include \"xsweep.h\"\nvoid xs_schedule(xs_switch *s, void *state) {{\n if (s->slot == 7) {{ {fault}; }}\n}}"
        )
    };
    let python = |fault: &str| {
        format!(
            "import os\nclass Scheduler:\n def __init__(self, s): pass\n def schedule(self, s):\n  if s.slot < 7: return []\n  {fault}\n"
        )
    };
    for (file, text, told) in [
        (
            "bad.c",
            c("xs_connect(s, 0, 2); xs_connect(s, 3, 2)"),
            &["output 2 is connected to both input 0 and input 3"][..],
        ),
        ("bad.c", c("xs_connect(s, 1, -1)"), &["input 1 is connected to output -1"]),
        (
            "bad.c",
            c("for (int i = 0; i < 999; i++) xs_connect(s, 1, i % 4)"),
            &["input 1 is connected to both"],
        ),
        ("bad.c", c("*(volatile int *)state = 1"), &["SIGSEGV", "xs_schedule at bad.c:4"]),
        ("bad.c", c("for (;;) __asm__(\"\")"), &["it hung", "bad.c:4"]),
        ("bad.c", c("exit(0)"), &["exit(0)"]),
        (
            "bad.py",
            python("return [(0, 1), (0, 2)]"),
            &["input 0 is connected to both output 1 and output 2"],
        ),
        ("bad.py", python("return 1 / 0"), &["line 6, in schedule", "ZeroDivisionError"]),
        ("bad.py", python("return [3, 2, 1, 0]"), &["must return (input, output) pairs"]),
        ("bad.py", python("while True: pass"), &["it hung", "line 6 in schedule"]),
        ("bad.py", python("os._exit(3)"), &["Python ended"]),
    ] {
        let site = Site::with(&format!(
            "[crossbar_load]\nports = 4\nload = 0.5\nslots = 100\nslot_timeout = '1s'\nscheduler = ['{file}', 'pim']"
        ));
        site.write(file, text);
        let ran = site.run("run s.toml").exits(1).says(&format!("{file} failed in slot 7"));
        told.iter().fold(ran, |ran, text| ran.says(text));
        assert_eq!(column(&site.results("crossbar_load"), "scheduler"), ["pim"]);
    }
}

#[test]
fn what_cannot_be_a_scheduler_is_refused_with_the_remedy() {
    let site = Site::new();
    for (file, text, status, told) in [
        ("a.c", "int x = ;", 2, "a.c:1:"),
        ("a.txt", "", 2, "must end in .c, .py or .so"),
        ("b.c", "int x;", 1, "define xs_schedule"),
        ("a.so", "text", 1, "cannot be loaded"),
        ("a.py", "def (", 1, "SyntaxError"),
        ("b.py", "", 1, "no class Scheduler"),
        (
            "c.py",
            "class Scheduler:\n def __init__(self, s): pass\n def schedule(self, s): return []",
            1,
            "no cell had left",
        ),
    ] {
        site.write(file, text);
        site.run(&format!("sim crossbar-drain --ports 2 --scheduler {file}"))
            .exits(status)
            .says(told);
    }
    site.write("stays.c", "#include \"xsweep.h\"\nvoid xs_schedule(xs_switch *s, void *state) {}");
    site.shell(
        "xsweep init scheduler xsweep.h; cc -shared -fPIC -Wl,-z,nodelete -o stays.so stays.c",
    )
    .exits(0);
    let ran = site.run("sim crossbar-drain --ports 2 --scheduler stays.so,b.py").exits(1);
    ran.says("cannot be unloaded").says("no class Scheduler");
    site.run("init scheduler").exits(2).says("mine.c");
    site.run("init scheduler a.c").exits(2).says("already exists");
    site.run("sim crossbar-drain --ports 2 --param alpha=high").exits(2).says("--param alpha");
}

#[test]
fn a_c_file_is_compiled_once_before_the_jobs_and_counts_by_its_content() {
    let sweep = "[crossbar_load]\nports = 4\nload = [0.5, 0.7]\nslots = 500\nreplications = 4\nstreams = 'common'\n\
        scheduler = ['pim', 'mine.c', 'mine.py', 'islip']\n";
    let cluster = Cluster::with(sweep, "jobs = 3", &["paused"]);
    with_examples(&cluster);
    cluster.install("cc", "echo >> \"$MOCK_PBS/compiled\"; PATH=${PATH#*:} exec cc \"$@\"");
    cluster.plan("");
    cluster.clear("paused");
    cluster.spawn("run s.toml --grid").finish().exits(0);
    assert_eq!(cluster.read("pbs/compiled").lines().count(), 1);
    let (table, work) = (cluster.results("crossbar_load"), cluster.replications_run());
    let page = cluster.read("results/s/report.html");
    assert!(
        page.contains("Paired differences from scheduler = pim")
            && page.contains("crossbar_load-mean_delay-difference.svg")
    );

    let source = cluster.read("mine.c");
    cluster.write("mine.c", format!("\u{feff}{}", source.replace('\n', "\r\n")));
    cluster.ok("run s.toml");
    assert_eq!((cluster.results("crossbar_load"), cluster.replications_run()), (table, work));
    cluster.write("mine.c", source + "/* edited */\n");
    cluster.run("collect s.toml").exits(1).says("at 2 of 8 points");
}

#[test]
fn a_trace_is_played_once_and_its_tables_are_exact() {
    let site = Site::new();
    // Three cells meet at output 0, and a packet of three cells has output 1 to itself.
    site.write("t.csv", "time,input,output,bytes\n0,0,0,64\n0,1,0,1\n0,2,0,40\n5,2,1,129\n");
    site.write("bare.txt", "5 3 2 129\n0 1 1 64\n0 2 1 1\n0 3 1 40\n");
    site.write("timed.csv", "time (us);src;dst;len\n7;0;0;64\n7;1;0;1\n7;2;0;40\n7,25;2;1;129\n");
    let sim = |flags: &str| {
        site.ok(&format!("sim crossbar-load --ports 3 --scheduler islip --arrivals {flags}")).stdout
    };
    let table = sim("t.csv");
    assert_eq!(
        ["slots", "throughput", "mean_delay", "max_delay"]
            .map(|name| column(&table, name).concat()),
        ["8", "0.25", "0.5", "2"]
    );
    for other in ["bare.txt", "timed.csv --slot-time 50ns"] {
        assert_eq!(results(&sim(other)), results(&table));
    }
    let (pairs, delays) = (sim("t.csv --table pairs"), sim("t.csv --table delays"));
    assert_eq!(column(&pairs, "mean_delay"), ["0", "", "", "1", "", "", "2", "0", ""]);
    assert_eq!(column(&pairs, "throughput")[7], "0.375");
    assert_eq!(
        [column(&delays, "delay"), column(&delays, "cells")],
        [["0", "1", "2"], ["4", "1", "1"]]
    );
    site.run("sim crossbar-load --ports 2 --arrivals t.csv")
        .exits(2)
        .says("t.csv, line 4")
        .says("names port 2");
    site.run("sim crossbar-load --ports 3 --arrivals timed.csv").exits(2).says("slot_time");
}

#[test]
fn further_tables_are_written_only_on_request_and_add_up_to_the_row() {
    let sweep = "[crossbar_load]\nports = 4\nload = 0.9\nbuffer = 2\nslots = 3000\nreplications = 3\nscheduler = ['pim', 'fifo', 'output-queued']\n";
    let site = Site::with(sweep);
    site.ok("run s.toml");
    let (table, work) = (site.results("crossbar_load"), site.replications_run());
    assert_eq!(site.shell("ls results/s/*.csv").stdout.lines().count(), 2);
    site.write("s.toml", format!("{sweep}tables = ['delays']"));
    site.ok("run s.toml");
    assert!(
        site.replications_run() == work
            && site.results("crossbar_load.delays").contains("share_longer")
    );
    site.write("s.toml", format!("{sweep}tables = ['pairs', 'delays']"));
    site.ok("run s.toml");
    assert_eq!(site.results("crossbar_load"), table);
    let numbers = |table: &str, name| {
        column(table, name).iter().map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>()
    };
    let [sent, delay, lost, arrived] = ["throughput", "mean_delay", "lost", "arrived"]
        .map(|name| numbers(&site.results("crossbar_load.pairs"), name));
    for point in 0..3 {
        let sum = |of: &dyn Fn(usize) -> f64| (16 * point..16 * point + 16).map(of).sum::<f64>();
        let all = sum(&|at| sent[at]);
        let ours = [
            all / 4.0,
            sum(&|at| sent[at] * delay[at]) / all,
            sum(&|at| lost[at]) / sum(&|at| arrived[at]),
        ];
        for (name, ours) in ["throughput", "mean_delay", "loss"].into_iter().zip(ours) {
            assert!((numbers(&table, name)[point] - ours).abs() < 1e-7, "{name} of {point}");
        }
    }
    assert!(site.read("results/s/report.html").contains("Mean delay of each pair"));
}
