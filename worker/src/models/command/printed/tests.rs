use super::*;

fn rows(stdout: &str) -> Vec<Vec<String>> {
    let printed = Printed::parse(stdout).unwrap_or_else(|problem| panic!("{stdout}: {problem}"));
    printed.rows().map(|row| row.iter().map(str::to_owned).collect()).collect()
}

#[test]
fn every_form_keeps_order_and_digits() {
    for stdout in [
        "z,a\n0.10,x\n18446744073709551617,y",
        "\u{FEFF}# version 2, fast\r\n z , a\r\n\r\n 0.10 , x\r\n18446744073709551617,\"y\"\r\n \r\n",
        "z,a\n0.10,x\nz,a\n18446744073709551617,y",
        "z\ta\n0.10\tx\n18446744073709551617\ty\n",
        "   z   a\n 0.10  x\n 18446744073709551617  y\n",
        "# z a\n0.10 x\n18446744073709551617 y\n",
        "{\"z\": 0.10, \"a\": \"x\"}\n\n{\"a\": \"y\", \"z\": 18446744073709551617}\n",
        "[{\"z\": 0.10, \"a\": \"x\"},\n {\"z\": 18446744073709551617,\n \"a\": \"y\"}]\n",
    ] {
        assert_eq!(rows(stdout), [["0.10", "x"], ["18446744073709551617", "y"]], "{stdout}");
        let printed = Printed::parse(stdout).unwrap();
        assert_eq!((printed.columns, printed.remark), (vec!["z".into(), "a".into()], None));
    }
}

#[test]
fn what_programs_print_around_a_table_is_no_part_of_it() {
    for (stdout, skipped) in [
        ("delay loss\n0.1250D+02 0.1000D-01\n", None),
        ("delay loss\n----- ----\n12.5 0.01\n", None),
        ("| delay | loss |\n|---|---|\n| 12.5 | 0.01 |\n", None),
        ("+---+---+\n| delay | loss |\n+===+===+\n| 12.5 | 0.01 |\n+---+---+\n", None),
        ("┌───┬───┐\n│ delay │ loss │\n├───┼───┤\n│ 12.5 │ 0.01 │\n└───┴───┘\n", None),
        ("\x1b[1mdelay loss\x1b[0m\n12.5 0.01\n", None),
        ("delay;loss\n12,5;0,01\n", None),
        ("delay loss\n12,5 0,01\n", None),
        ("delay,loss,\n12.5,0.01,\n", None),
        ("delay = 12.5\nloss = 0.01\n", None),
        ("delay=12.5 loss=0.01\n", None),
        ("delay loss\n12.5 0.01\nAll done\n", Some("All done")),
        ("delay loss\n12.5 0.01\nTook 3\n", Some("Took 3")),
        ("delay,loss\n12.5,0.01\ndone\n", Some("done")),
        ("Switch model\ndelay loss\n12.5 0.01\n", Some("Switch model")),
        ("Model 2.1\n\ndelay loss\n12.5 0.01\n", Some("Model 2.1")),
        ("Switch model, fast build\ndelay,loss\n12.5,0.01\n", Some("Switch model")),
        ("Cycles: 1000\ndelay,loss\n12.5,0.01\n", Some("Cycles")),
        ("Switch model 2.1\ndelay: 12.5\nloss: 0.01\n", Some("Switch model 2.1")),
        ("Starting\n{\"delay\": 12.5, \"loss\": 0.01}\nAll done\n", Some("`Starting` and 1 more")),
    ] {
        assert_eq!(rows(stdout), [["12.5", "0.01"]], "{stdout}");
        let printed = Printed::parse(stdout).unwrap();
        assert_eq!(printed.columns, ["delay", "loss"], "{stdout}");
        let said = printed.remark.unwrap_or_default();
        assert!(skipped.map_or(said.is_empty(), |line| said.contains(line)), "{stdout}: {said}");
    }
    assert_eq!(rows("x\n1,5\n"), [["1.5"]]);
    assert!(Printed::parse("x\n1,5\n").unwrap().remark.unwrap().contains("decimal"));
    assert_eq!(rows("x,y\n\"1,300.25\",1\n"), [["1300.25", "1"]]);
    assert_eq!(rows("x\n0.125-100\n"), [["1.25e-101"]]);
    assert_eq!(Printed::parse("Mean delay: 3 us\n").unwrap().columns, ["Mean delay (us)"]);
}

#[test]
fn pythons_json_and_nested_objects_give_numbers() {
    let python = r#"{"a": NaN, "b": -Infinity, "c": "NaN \" NaN"}"#;
    assert_eq!(rows(python), [["", "-inf", "NaN \" NaN"]]);
    let nested = &rows(r#"{"delay": {"mean": 12.5, "tail": {"p99": 40}}}"#)[0][0];
    let expected = [("delay.mean", "12.5"), ("delay.tail.p99", "40")];
    assert_eq!(members("delay", nested), expected.map(|(a, b)| (a.into(), b.into())));
}

#[test]
fn odd_values_stay_text() {
    let json = rows(r#"{"a": null, "b": true, "c": [1, 2], "d": "x\ny"}"#);
    assert_eq!(rows(r#"{"a": null} {"a": " "}"#), [[""], [" "]]);
    assert_eq!(json, [["", "true", "[1, 2]", "x\ny"]]);
    assert_eq!(Printed::parse("mean delay\n3\n").unwrap().columns, ["mean delay"]);
    assert_eq!(Printed::parse("#n,%util\n3,4\n").unwrap().columns, ["#n", "%util"]);
    assert_eq!(rows("a,b\n#1,\"2,3\"\n"), [["#1", "2,3"]]);
    assert_eq!(rows("id,v\n12d3,1-2\n"), [["12d3", "1-2"]]);
    assert_eq!(rows("k,v\nstate,ok\nx,2\nend,ok\n"), [["state", "ok"], ["x", "2"], ["end", "ok"]]);
    assert_eq!(rows("a,b\nx,y\n"), [["x", "y"]]);
    assert_eq!(rows("a,b\n1,\n,\n"), [["1", ""], ["", ""]]);
    assert_eq!(rows("a b\n1 2\n*** 3\n"), [["1", "2"], ["***", "3"]]);
    assert_eq!(rows("state\nok\n"), [["ok"]]);
    assert_eq!(rows("host\nnode 5\n"), [["node 5"]]);
    assert_eq!(rows("a,b\n-,-\n1,x # y\n"), [["-", "-"], ["1", "x # y"]]);
    for stdout in ["n,50,99\n4,1,2\n", "n 50 99\n4 1 2\n"] {
        assert_eq!(rows(stdout), [["4", "1", "2"]], "{stdout}");
    }
    assert!(rows("a,b\n").is_empty());
}

#[test]
fn faults_are_named() {
    for (stdout, part) in [
        (" \n", "printed nothing"),
        ("1,2\n3,4\n", "where a header should be"),
        ("   10  0.63\n", "where a header should be"),
        ("0.63\n", "where a header should be"),
        ("Error: cannot open input.dat\n", "where a header should be"),
        ("Model\nThe delay was about 12.5 slots\n", "line 2"),
        ("delay: 1\ndelay: 2\n", "two columns called `delay`"),
        ("a,a\n1,2\n", "two columns called `a`"),
        ("a,,c\n1,2,3\n", "no name for column 2"),
        ("a,b\n1,2\nwarning\n3,4\n", "line 3 of its output, `warning`"),
        ("a b\n1 2\nslow step\n3 4\n", "line 3 of its output, `slow step`"),
        ("x\n1\n1,2,3\n", "line 3 of its output, `1,2,3`"),
        ("a,b\n1,2\n3\n", "line 3 of its output, `3`"),
        ("delay,remark\n12.5,\"cold\n13.0,ok\n13.5,ok\n", "line 2"),
        ("delay,remark\n12.5,\"cold\n13.0,ok\n13.5,hot\"\n", "line 2"),
        ("{\"a\": 1}\n{\"b\": 1}\n", "object 2 has `b`"),
        ("{\"a\": 1}\n{\"a\": 1, \"b\": 1}\n", "object 2 has `a`, `b`"),
        ("{\"a\": 1}\n{\"a\": nan}\n", "line 2"),
        ("{}", "0 columns"),
    ] {
        let problem =
            Printed::parse(stdout).map(|printed| panic!("{stdout}: {printed:?}")).unwrap_err();
        assert!(problem.contains(part), "{stdout}: {problem}");
    }
}
