//! Calling programs that were not written for xsweep: `[command.call]` and `[command.columns]`.

use crate::support::{Site, column};

const ROWS: &str = "results/s/command.csv";
/// A configuration file, overrides, a running log, and 255 for success.
const ROUTER: &str = r#"[ -r "$1" ] || { echo "cannot open $1"; exit 1; }
echo "$* $GMON $OMP_NUM_THREADS" >>"$CALLS"
echo 'Packet latency average = 10'; echo "Packet latency average = ${2#*=} (1 samples)"; echo 'hops: 3'
exit 255"#;
/// It reads `case.in` where it runs, and writes `result.dat` and a log there.
const SOLVER: &str = r#"n=$(sed -n 's/^size *= *//p' case.in); sleep 0.05; echo "solved $n" >run.log; echo junk >scratch
[ "$n" != 13 ] || exit 4
printf 'n square\n%s %s\n' "$n" $((n * n * $(cat data/factor ../outer | paste -sd'*'))) >result.dat"#;

fn router(extra: &str) -> Site {
    let mut site = Site::with(&format!(
        r#"[command]
        run = ["./router", "mesh.cfg", "injection_rate={{rate:.2f}}", ["--trace", "{{trace}}"]]
        rate = "0.1..0.2:0.1"
        trace = ["", "big.trc"]
        [command.columns]
        latency = "Packet latency average"
        hops = {{ regex = 'hops: (\d+)' }}
        [command.call]
        ok_status = [255]
        inputs = ["mesh.cfg", "{{trace}}"]
        env = {{ GMON = "{{rate}}" }}
        {extra}"#
    ));
    site.env.push(("CALLS".into(), site.dir.join("calls").display().to_string()));
    site.install("../work/router", ROUTER);
    ["mesh.cfg", "big.trc"].iter().for_each(|file| site.write(file, "first"));
    site
}

fn calls(site: &Site) -> Vec<String> {
    let mut calls: Vec<_> = site.read("calls").lines().map(str::to_owned).collect();
    calls.sort();
    calls
}

#[test]
fn a_log_gives_its_columns_with_or_without_a_folder() {
    for extra in ["", "folder = true"] {
        let site = router(extra);
        site.ok("run s.toml");
        assert_eq!(
            site.read(ROWS),
            "rate,trace,replications,replication,latency,hops\n\
             0.1,,1,0,0.10,3\n0.1,big.trc,1,0,0.10,3\n0.2,,1,0,0.20,3\n0.2,big.trc,1,0,0.20,3\n"
        );
        assert_eq!(
            calls(&site)[..2],
            [
                "mesh.cfg injection_rate=0.10 --trace big.trc 0.1 1",
                "mesh.cfg injection_rate=0.10 0.1 1"
            ]
        );
        assert!(
            !site.dir.join("results/s/running").exists()
                && !site.dir.join("results/s/calls").exists()
        );
    }
}

#[test]
fn an_edited_input_makes_new_points_only_where_it_is_used_and_other_settings_make_none() {
    let site = router("");
    site.ok("run s.toml");
    site.write(
        "s.toml",
        site.read("s.toml").replace("[255]", "[0, 255]\nretries = 2\nfolder = true\ncores = 2"),
    );
    site.ok("run s.toml");
    assert_eq!(calls(&site).len(), 4);
    site.write("big.trc", "second");
    site.plan("");
    site.write("big.trc", "third");
    site.run("submit s.toml").exits(2).says("plan` again");
    site.shell("bash jobs/s/round-*2/job-001.pbs").exits(1).says("big.trc changed after planning");
    site.ok("run s.toml");
    assert_eq!(calls(&site).iter().filter(|call| call.ends_with(" 2")).count(), 2);
    site.write("big.trc", "first");
    site.ok("status s.toml --check");
}

#[test]
fn no_setting_moves_a_seed() {
    let seeds = |extra: &str| {
        let site = Site::with(&format!(
            "[command]\nrun = ['echo', 'seed: {{seed}}']\nn = [1, 2]\n{extra}"
        ));
        site.ok("run s.toml");
        let lines = column(&site.ok("points s.toml").stdout, "command");
        let seeds = site.column(ROWS, "seed");
        assert!(
            lines
                .iter()
                .zip(&seeds)
                .all(|(line, seed)| line.ends_with(&format!("echo 'seed: {seed}'"))),
            "{lines:?}"
        );
        seeds
    };
    assert_eq!(
        seeds(""),
        seeds(
            "[command.call]\ninputs = ['s.toml']\nenv = { A = 'b' }\n[command.columns]\nseed = 'seed'"
        )
    );
}

#[test]
fn a_template_is_filled_in_a_folder_of_which_only_what_is_asked_for_stays() {
    let site = Site::new();
    site.install("../work/solver", SOLVER);
    site.write("outer", "1");
    site.write("in/data/factor", "10\n");
    site.write("in/case.tmpl", "\u{feff}title {{n}}\r\nsize = {n}\r\n");
    site.write("in/result.dat", "from a run by hand");
    let call = "templates = { 'case.in' = 'case.tmpl' }\noutput = 'result.dat'\nkeep = ['*.log']\ninputs = ['data', '../outer']";
    site.write("in/s.toml", format!("[command]\nrun = ['../solver', 'result.dat']\nn = [2, 3, 4, 13]\n[command.call]\n{call}"));
    site.run("run in/s.toml --threads 4")
        .exits(1)
        .says("exited with status 4")
        .says("its folder: ");
    assert_eq!(site.column(ROWS, "square"), ["40", "90", "160"]);
    let kept = &site.column(ROWS, "kept_files")[1];
    assert_eq!(
        site.shell(&format!("cd results/s/{kept}; ls; cat *")).stdout,
        "run.log\nsolved 3\n"
    );
    let failed = &site.column("results/s/command.failures.csv", "folder")[0];
    assert_eq!(site.read(&format!("{failed}/case.in")), "title {n}\nsize = 13\n");
    assert_eq!(site.read("in/result.dat"), "from a run by hand");
    assert_eq!(
        site.shell("ls in; ls results/s | grep -v '[.]'").stdout.replace('\n', " "),
        "case.tmpl data result.dat s.toml calls failed figures parts "
    );

    site.install("../work/solver", &SOLVER.replace("13", "14"));
    site.ok("run in/s.toml");
    assert!(
        !site.dir.join("results/s/failed").exists()
            && !site.dir.join("results/s/command.failures.csv").exists()
    );
}

#[test]
fn an_output_file_is_never_an_earlier_calls() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', '[ {n} = 2 ] || echo x={n} >out-{seed}']\nn = [1, 2]\n[command.call]\noutput = 'out-{seed}'",
    );
    let line = column(&site.ok("points s.toml").stdout, "command").remove(1);
    site.write(line[line.find("out-").unwrap()..].trim_end_matches('\''), "x=9");
    site.run("run s.toml").exits(1).says("did not write `out-");
    assert_eq!(site.column(ROWS, "x"), ["1"]);
}

#[test]
fn calls_of_several_cores_never_take_more_than_the_job_has() {
    let script = "mkdir busy-{seed}; sleep 0.15; echo at_once=$(ls -d busy-* | wc -l) omp=$OMP_NUM_THREADS told={cores}; rmdir busy-{seed}";
    let site = Site::with(&format!(
        "[command]\nrun = ['sh', '-c', '{script}']\nreplications = 16\n[command.call]\ncores = 3"
    ));
    assert!(site.first_script("").contains("ncpus=3"));
    site.write("s.toml", site.read("s.toml") + "\n[grid]\ncores = 7");
    site.work(&site.plan("--jobs 1"));
    site.ok("collect s.toml");
    assert_eq!(site.column(ROWS, "at_once").iter().max().unwrap(), "2");
    assert!(
        site.column(ROWS, "omp").iter().chain(&site.column(ROWS, "told")).all(|cores| cores == "3")
    );
    assert!(
        site.column("results/s/timings.csv", "seconds")
            .iter()
            .all(|seconds| seconds.parse::<f64>().unwrap() >= 0.45)
    );
    site.write("s.toml", site.read("s.toml").replace("= 7", "= 2"));
    site.run("plan s.toml").exits(2).says("a call takes 3 cores");
}

#[test]
fn a_long_log_is_read_to_its_end_and_a_label_is_found_on_stderr() {
    let script =
        "echo first: 1; yes last: 0 | head -c 40000000; echo; echo last: 2; echo logged: 3 >&2";
    let columns = "a = 'first'\nb = 'last'\nc = 'logged'";
    let site = Site::with(&format!(
        "[command]\nrun = ['sh', '-c', '{script}']\n[command.columns]\n{columns}"
    ));
    site.ok("run s.toml");
    assert!(site.read(ROWS).ends_with("\n1,0,1,2,3\n"));
}

#[test]
fn odd_keys_switches_and_lost_decimals() {
    let site = Site::with(
        "[command]\nrun = ['./p', '--ns3::Tcp::Size={ns3::Tcp::Size:04d}', '{**.app.rate}', ['--fast', '{fast:?}'], '{points}']\n\
         'ns3::Tcp::Size' = 536\n'**.app.rate' = [1.0, 2.25]\nfast = [true, false]\npoints = 7",
    );
    let ran = site
        .ok("points s.toml")
        .says("line 4: 1.0 reaches the program as 1; {**.app.rate:.2f} would keep");
    assert_eq!(
        column(&ran.stdout, "command")[..2],
        ["./p --ns3::Tcp::Size=0536 1 7", "./p --ns3::Tcp::Size=0536 1 --fast 7"]
    );
    site.install("../work/p", "echo x=1");
    assert_eq!(site.ok("run s.toml").stderr.matches("reaches the program").count(), 1);
    site.write("s.toml", site.read("s.toml").replace("rate}", "rate:.2f}"));
    assert_eq!(site.ok("points s.toml").stderr, "");
}

#[test]
fn mistakes_name_their_line_and_the_remedy() {
    for (rest, expected) in [
        (
            "[command.call]\nokstatus = 1",
            "line 5: `okstatus` is not a key of command.call; did you mean `ok_status`?",
        ),
        ("[command.call]\nok_status = 256", "line 5: `ok_status` = `256` is not allowed"),
        ("[command.call]\ntimeout = 5", "line 5: `timeout` belongs under [command]"),
        ("[command.call]\ncores = [1, 2]", "line 5: `cores` takes one value; to sweep it"),
        ("[command.call]\ninputs = ['gone']", "line 5: `inputs` cannot read `gone`"),
        ("[command.call]\ninputs = ['{seed}']", "line 5: `inputs` cannot differ"),
        ("[command.call]\nenv = ['A=1']", "line 5: `env` must be a table"),
        ("[command.call]\nenv = { A = '{m}' }", "line 5: `env` {m} is not a key"),
        ("[command.call]\ntemplates = { '../x' = 't' }", "must be inside the call's folder"),
        ("[command.call]\ntemplates = { case.in = 't' }", "needs quotes"),
        (
            "[command.call]\ntemplates = { x = 't' }",
            "line 5: `templates` in t, line 2: {size} is not a key",
        ),
        (
            "[command.call]\nkeep = 'x'\nfolder = false",
            "line 6: `folder` is false, but `keep` needs one",
        ),
        ("[command.columns]\nx = 'x'\ny = { regex = '(' }", "line 6: `y` is no regular expression"),
        ("[command.columns]\ny = { regexp = 'x' }", "line 5: `y` must be a label"),
        (
            "[command.colums]\ny = 'x'",
            "line 4: `colums` is no sub-table of command; did you mean `columns`?",
        ),
        ("env = { A = '1' }", "line 4: `env` is no parameter; put it under [command.call]"),
        ("app.rate = 1", "A key with dots needs quotes"),
    ] {
        let site = Site::with(&format!("[command]\nrun = ['./p', '{{n}}']\nn = 1\n{rest}"));
        site.write("t", "a\n{size}");
        site.run("points s.toml").exits(2).says(expected);
    }
    Site::with("[command]\nrun = ['p', '{n:d}']\nn = 0.5")
        .run("points s.toml")
        .exits(2)
        .says("line 2: `run` has {n:d}, and `0.5` is no whole number");
}

#[test]
fn a_call_that_outlasts_the_dry_run_is_made_once() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', 'echo {n} >>calls; sleep 1.5; echo x=1']\nn = [1, 2]",
    );
    site.ok("calibrate s.toml --budget 100ms").says("waiting for it");
    site.ok("run s.toml");
    assert_eq!(calls(&site), ["1", "2"]);
}

#[test]
#[ignore = "sleeps for over 20 seconds"]
fn idle_cores_make_calls_while_a_long_one_is_waited_for() {
    let site = Site::with(
        "[command]\nrun = ['sh', '-c', 'echo {n} >>calls; sleep 12; echo begun=$(wc -l <calls)']\nn = '1..3'",
    );
    site.ok("run s.toml --threads 3");
    assert_eq!(site.column(ROWS, "begun"), ["3"; 3]);
}

#[test]
fn calls_in_folders_cannot_spoil_a_file_for_each_other_in_silence() {
    let sweep = "[command]\nrun = ['./p', 'run.log', '{n:.1f}']\nn = [1, 2, 3, 4.25]\n[command.call]\nkeep = '*'";
    let site = Site::with(sweep);
    site.install("../work/p", "echo x=$2 >$1; sleep 0.1; cat $1");
    site.write("run.log", "by hand");
    site.ok("run s.toml --threads 4").says("{n:.1f} rounds its key");
    assert_eq!(site.column(ROWS, "x"), ["1.0", "2.0", "3.0", "4.2"]);
    assert_eq!(site.read("run.log"), "by hand");
    site.write("s.toml", format!("{}\ninputs = 'run.log'", sweep.replace("1, 2, 3, 4.25", "1")));
    site.run("run s.toml").exits(1).says("run.log, which all calls share");
}
