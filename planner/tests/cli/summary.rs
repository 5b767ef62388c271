//! `command.summary.csv`, and the figures that are drawn from the same means.

use crate::support::Site;

/// The summary of a script in which `$1` is the replication, over two replications or three.
fn summary(script: &str, replications: u32) -> (Site, String) {
    let run = "run = ['sh', 'p.sh', '{replication}', '{n}']";
    let site = Site::with(&format!("[command]\n{run}\nn = [1, 2]\nreplications = {replications}"));
    site.write("p.sh", script);
    site.ok("run s.toml");
    let text = site.read("results/s/command.summary.csv");
    (site, text)
}

#[test]
fn each_numeric_column_has_its_mean_deviation_and_interval() {
    let (_, text) = summary("echo x,x_sd,state; echo $(($1 + $2)),5,ok", 3);
    // The values 1, 2 and 3 have a deviation of 1, and t is 4.30265 for two degrees of freedom.
    let (header, first) = (text.lines().next().unwrap(), text.lines().nth(1).unwrap());
    assert_eq!(
        header,
        "n,replications,x,x_sd,x_ci95,x_sd_printed,x_sd_printed_sd,x_sd_printed_ci95"
    );
    assert!(first.starts_with("1,3,2,1,2.48413") && first.ends_with(",5,0,0"), "{first}");
    assert!(summary("echo x=4", 1).1.ends_with("\n2,1,4,,\n"));
}

#[test]
fn a_series_is_grouped_by_its_first_column_and_drawn_against_it() {
    let (site, text) = summary(
        "echo time,state,queue; echo 0,a,$1; echo 10,a,$(($2 * 4)); [ $1 = 0 ] || echo 20,b,7",
        2,
    );
    let rows: Vec<_> =
        text.lines().map(|line| line.split(',').take(4).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(rows[..4], ["n replications time queue", "1 2 0 0.5", "1 2 10 4", "1 1 20 7"]);
    assert!(site.read("results/s/report.html").contains("queue against time"));
    let svg = site.read("results/s/figures/command-queue.svg");
    assert!(svg.contains(">time<") && svg.contains("n = 1") && svg.contains("n = 2"), "{svg}");
}

#[test]
fn labels_group_rows_alone_or_with_a_first_column_and_a_sample_is_averaged() {
    let keys = |script| {
        summary(script, 1)
            .1
            .lines()
            .map(|line| line.rsplitn(4, ',').last().unwrap().to_owned())
            .take(3)
            .collect::<Vec<_>>()
    };
    assert_eq!(keys("echo y,flow; echo 1,a; echo 2,b"), ["n,replications,flow", "1,1,a", "1,1,b"]);
    assert_eq!(
        keys("echo t,flow,y; echo 0,a,1; echo 0,b,2; echo 1,a,3"),
        ["n,replications,t,flow", "1,1,0,a", "1,1,0,b"]
    );
    assert_eq!(
        keys("echo n,y,z; echo 5.0,1,1; echo 6,2,2"),
        ["n,replications,n_printed,y,y_sd,y_ci95", "1,1,5,1,,", "1,1,6,2,,"]
    );
    // The replications' means are 1 and 2, whatever their rows.
    assert!(
        summary("echo y; [ $1 = 1 ] || echo 0; echo 2", 2).1.contains("\n1,2,1.5,0.707106781,")
    );
}

#[test]
fn no_value_is_left_out_of_a_mean_in_silence() {
    let (site, text) = summary("echo a,b; [ $1 = 1 ] && echo inf,nan || echo 1,$1", 3);
    assert!(text.contains("\n1,3,,,,1,1.41421356,"), "{text}");
    site.ok("collect s.toml")
        .says("a is infinite in 2 rows")
        .says("b is empty or no number in 2 rows");
}
