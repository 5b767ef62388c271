//! The ways to write points, and `xsweep points`.

use crate::support::{Site, column};

const MODEL: &str = "crossbar_drain";

/// The ports, scheduler, iterations and replications of each point.
fn points(site: &Site) -> Vec<String> {
    let text = site.ok("points s.toml").stdout;
    let columns =
        ["ports", "scheduler", "iterations", "replications"].map(|name| column(&text, name));
    (0..columns[0].len())
        .map(|row| columns.each_ref().map(|column| &*column[row]).join(" "))
        .collect()
}

#[test]
fn a_point_has_the_same_numbers_however_it_is_written() {
    let ways = [
        "[crossbar_drain]\nports = '4..8*2'\nreplications = 5\n[crossbar_drain.together]\nscheduler = ['pim', 'islip']\niterations = [1, 4]",
        "[crossbar_drain]\nports = [4, 8]\nreplications = 5\nscheduler = ['pim', 'islip']\niterations = [1, 4]\n\
         [[crossbar_drain.exclude]]\nscheduler = 'PIM'\niterations = '2..9'\n[[crossbar_drain.exclude]]\nscheduler = 'islip'\niterations = 1",
        "[[crossbar_drain]]\nports = [8, 4]\nreplications = 5\n[[crossbar_drain]]\nports = 4\nreplications = 2\n\
         [[crossbar_drain]]\niterations = 4\nscheduler = 'islip'\nports = [4, 8]\nreplications = 5",
        "[crossbar_drain]\nports = [4, 8]\nreplications = 5\n[crossbar_drain.points]\nfile = 'design.csv'",
        r#"{"crossbar_drain": [{"ports": [4, 8], "replications": 5, "together": {"scheduler": ["islip", "pim"], "iterations": [4, 1]}}]}"#,
    ];
    let results = ways.map(|way| {
        let site = Site::with(way);
        site.write("design.csv", "\u{feff}Scheduler;Iterations\r\npim;\r\nislip;4,0\r\npim;1\r\n");
        assert_eq!(
            points(&site),
            ["4 islip 4 5", "4 pim 1 5", "8 islip 4 5", "8 pim 1 5"],
            "{way}"
        );
        assert!(!site.dir.join("results").exists());
        site.ok("run s.toml");
        site.results(MODEL)
    });
    assert!(results.iter().all(|one| *one == results[0]), "{results:?}");
}

#[test]
fn each_table_of_a_union_has_its_own_replications_in_one_file() {
    let site = Site::with(
        "[[crossbar_drain]]\nports = [2, 3]\nreplications = 7\n[[crossbar_drain]]\nports = [3, 9]\nreplications = 3",
    );
    site.ok("run s.toml --jobs 2");
    assert_eq!(site.column("results/s/crossbar_drain.csv", "replications"), ["7", "7", "3"]);
    assert!(site.results(MODEL).ends_with(
        site.ok("sim crossbar-drain --ports 9 --replications 3").stdout.split_once('\n').unwrap().1
    ));
}

#[test]
fn tables_of_a_program_may_differ_in_their_keys_and_calls() {
    let site = Site::with(
        "[[command]]\nrun = ['echo', 'y={n}']\nn = [2, 1]\n[[command]]\nmode = 'b'\nrun = ['echo', 'y={n}0', '{mode:?}']\n[command.points]\nfile = 'd.csv'",
    );
    site.write("d.csv", "n,replications\n1.0,2\n");
    site.ok("run s.toml");
    assert_eq!(
        site.results("command"),
        "n,mode,replications,replication,y\n1,,1,0,1\n1,b,2,0,10\n1,b,2,1,10\n2,,1,0,2\n"
    );
    assert_eq!(
        column(&site.ok("points s.toml --calls").stdout, "replication"),
        ["0", "0", "1", "0"]
    );
    site.write("s.toml", "[[command]]\nrun = ['a']\n[[command]]\nrun = ['b']");
    site.run("points s.toml").exits(2).says("line 4").says("rows would look alike");
}

#[test]
fn an_exclusion_matches_defaults_and_intervals_and_spares_invalid_points_their_check() {
    let site = Site::with(
        "[crossbar_load]\nports = 4\nload = '0.2..1.4:0.3'\n[[crossbar_load.exclude]]\nload = '0.75..2'\nscheduler = 'pim'\n[[crossbar_load.exclude]]\nports = 5",
    );
    let ran = site.ok("points s.toml").says("line 8: this `exclude` leaves out no point");
    assert_eq!(column(&ran.stdout, "load"), ["0.2", "0.5"]);
    assert_eq!(site.json("points s.toml")[1]["load"], 0.5);
    site.write(
        "s.toml",
        "[command]\nrun = ['p']\na = ['1ms', '2.5ms', '2.5s']\n[[command.exclude]]\na = '2ms..3ms'",
    );
    assert_eq!(column(&site.ok("points s.toml").stdout, "a"), ["1ms", "2.5s"]);
}

#[test]
fn a_design_of_words_alone_is_read_and_ids_keep_their_zeros() {
    let site = Site::with(
        "[command]\nrun = ['p', '{mode}', ['{flag}']]\n[command.points]\nfile = 'd.csv'",
    );
    site.write("d.csv", "mode,flag\nslow,FALSE\nfast,-v\n,\n007,\n,\n");
    assert_eq!(
        column(&site.ok("points s.toml").stdout, "command"),
        ["p 007", "p fast -v", "p slow"]
    );
}

#[test]
fn mistakes_name_their_line_and_the_remedy() {
    for (rest, design, expected) in [
        ("scale = '0..8*2'", "", "line 3: `scale` = `0..8*2` needs a start above 0"),
        (
            "[crossbar_drain.together]\nscale = [1, 2]\niterations = [1, 2, 3]",
            "",
            "line 5: `iterations` has 3 values and `scale` has 2",
        ),
        ("[crossbar_drain.together]\nports = [2, 3]", "", "line 4: `ports` is given twice"),
        ("[crossbar_drain.together]", "", "line 3: `together` is empty"),
        ("[crossbar_drain.togehter]\nscale = 1", "", "did you mean `together`?"),
        (
            "[[crossbar_drain.exclude]]\nprots = 4",
            "",
            "line 4: `prots` is not a key of this table; did you mean `ports`?",
        ),
        (
            "[[crossbar_drain.exclude]]\nscheduler = 'pmi'",
            "",
            "line 4: `scheduler` = `pmi` is unknown",
        ),
        ("[[crossbar_drain.exclude]]\nports = 4", "", "line 4: `exclude` leaves no point"),
        (
            "[crossbar_drain.points]\nfile = 'gone.csv'",
            "",
            "line 4: `file` = `gone.csv` is no file",
        ),
        (
            "[crossbar_drain.points]\nfile = 'd.csv'",
            "scale,iterations\n1,2\n2,x\n",
            "d.csv, line 3: `iterations` = `x`",
        ),
        (
            "[crossbar_drain.points]\nfile = 'd.csv'",
            "scale,iterations\n1,2\n3\n4,5\n",
            "d.csv, line 3",
        ),
        ("[crossbar_drain.points]\nfile = 'd.csv'", "scael\n1\n", "did you mean `scale`?"),
        ("[crossbar_drain.points]\nfile = 'd.csv'", "1,2\n3,4\n", "has no header"),
        ("[crossbar_drain.points]\nfile = 'd.csv'", "scale\n", "has no rows"),
    ] {
        let site = Site::with(&format!("[crossbar_drain]\nports = 4\n{rest}"));
        site.write("d.csv", design);
        site.run("points s.toml").exits(2).says(expected);
    }
}
