//! `report`: the page and its figures.

use crate::support::{SMALL, Site};

const PAGE: &str = "results/s/report.html";

fn figure(site: &Site, name: &str) -> String {
    site.read(&format!("results/s/figures/{name}.svg"))
}

/// The text between each `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
}

#[test]
fn run_writes_one_page_that_needs_no_other_file() {
    let sweep = "seed = 424242\n[crossbar_drain]\nports = '4..24:2'\nscale = [1, 4, 16, 64]\nreplications = 200\n";
    let site = Site::with(sweep);
    site.ok("calibrate s.toml --budget 0.2s");
    site.ok("run s.toml --jobs 3").says("report.html");
    let page = site.read(PAGE);
    for name in ["crossbar_drain-throughput", "crossbar_drain-time", "jobs-round-1"] {
        assert!(page.contains(figure(&site, name).trim_end()), "{name} is not in the page");
    }
    let bound = site.json("limit results/s/crossbar_drain.csv")["limit"].as_f64().unwrap();
    let throughput = figure(&site, "crossbar_drain-throughput");
    assert!(throughput.contains("scale = 64") && throughput.contains(&format!("bound {bound:.4}")));
    let host = site.json("status s.toml")["hosts"][0]["host"].as_str().unwrap().to_owned();
    for fact in
        [sweep, "<dd>424242</dd>", concat!("xsweep ", env!("CARGO_PKG_VERSION")), " UTC", &host]
    {
        assert!(page.contains(fact), "{fact}");
    }
    assert!(!page.contains("src=") && !page.contains("<script") && !page.contains("<link"));
    let links = between(&page, "href=\"", "\"");
    assert!(!links.is_empty() && links.iter().all(|link| link.starts_with(['#', 'f'])));
}

#[test]
fn a_line_passes_through_its_values_on_the_axes() {
    let site =
        Site::with("[command]\nrun = ['sh', '-c', 'echo y; echo $(({n} * {n}))']\nn = '0..10:5'");
    site.ok("run s.toml");
    let svg = figure(&site, "command-y");
    let line = between(&svg, "<path d=\"M", "\"")[0];
    let numbers: Vec<f64> = line.split([' ', 'L']).map(|number| number.parse().unwrap()).collect();
    let label = |text: &str| {
        let tag = between(&svg, "<text ", "</text>").into_iter().find(|tag| tag.ends_with(text));
        between(tag.unwrap(), "=\"", "\"")
            .iter()
            .map(|value| value.parse().unwrap())
            .collect::<Vec<f64>>()
    };
    // The point (5, 25) lies halfway between two labels of x, and a quarter of the way up y.
    assert!((numbers[2] - (label(">4")[0] + label(">6")[0]) / 2.0).abs() < 0.02, "{svg}");
    assert!(((numbers[1] - numbers[3]) / (numbers[1] - numbers[5]) - 0.25).abs() < 1e-3, "{svg}");
    assert!((numbers[5] - label(">100")[1]).abs() < 5.0, "{svg}");
}

#[test]
fn a_sweep_can_be_reported_at_any_stage() {
    let site = Site::with(SMALL);
    site.ok("report s.toml");
    assert!(site.read(PAGE).contains("No results yet"));
    let scripts = site.plan("--jobs 3 --method contiguous");
    site.work(&scripts[..1]);
    site.ok("report s.toml");
    let page = site.read(PAGE);
    assert!(
        page.contains("Incomplete")
            && page.contains("<td>done</td>")
            && page.contains("<td>planned</td>")
    );
    assert!(figure(&site, "crossbar_drain-throughput").contains("scale = 1"));
    site.work(&scripts[1..]);
    site.ok("report s.toml");
    assert!(site.read(PAGE).contains("Complete: 22 points"));
}

#[test]
fn names_stay_text() {
    let site = Site::new();
    site.write(
        "<b>.toml",
        "# </code></pre><b>\n[command]\nrun = ['printf', '<b>/../x,=1+1\\n%s,2\\n', '{n}']\n\
         n = '1..3'\nlabel = ['<b>', '=1+1', \"a&b\\u0001\"]",
    );
    site.ok("run '<b>.toml'");
    let (page, svg) =
        (site.read("results/<b>/report.html"), site.read("results/<b>/figures/command-b-x.svg"));
    assert!(!page.contains("<b>") && page.contains("<h1>&lt;b&gt;</h1>"));
    assert!(svg.contains("label = &lt;b&gt;") && svg.contains("a&amp;b") && !svg.contains('\u{1}'));
    let table = site.read("results/<b>/command.csv");
    assert!(table.contains(",'=1+1") && !table.contains(",=1+1"), "{table}");
}

#[test]
fn models_draw_their_own_figures_and_only_stale_ones_are_removed() {
    let site = Site::with("[self_similar]\nhurst = 0.7\nutilization = 0.2\nslots = 1e6");
    site.ok("run s.toml");
    assert!(figure(&site, "self_similar-variance-time-plot").contains("Bin width"));
    site.write("results/s/figures/mine.svg", "kept");
    site.write("s.toml", SMALL);
    site.ok("report s.toml");
    assert!(!site.dir.join("results/s/figures/self_similar-variance-time-plot.svg").exists());
    assert_eq!(figure(&site, "mine"), "kept");
}
