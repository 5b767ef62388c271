//! The documentation's commands and files, run as they are written.

use std::fs;
use std::path::{Path, PathBuf};

use crate::cluster::Cluster;
use crate::support::{Site, column};

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// The fenced blocks of one language on a page.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(project(page)).unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    let blocks: Vec<_> = fenced
        .filter_map(|block| block.strip_prefix(&format!("{language}\n")))
        .map(str::to_owned)
        .collect();
    assert!(!blocks.is_empty(), "{page} has no {language} blocks");
    blocks
}

#[test]
fn the_tutorial_runs_from_laptop_to_cluster() {
    let cluster = Cluster::new();
    for block in blocks("docs/tutorial.md", "sh") {
        cluster.shell(&block).exits(0);
    }
    assert_eq!(cluster.read("pbs/accepted"), "array-001.pbs\n");
    assert!(cluster.dir.join("results/study/report.html").exists());
}

#[test]
fn the_schedulers_tutorial_runs_from_idea_to_figure() {
    let site = Site::new();
    let ran: Vec<_> = blocks("docs/new-scheduler.md", "sh")
        .iter()
        .map(|block| site.shell(block).exits(0))
        .collect();
    let delays = column(&ran[0].stdout, "mean_delay");
    assert!(delays.len() == 2 && delays[0] == delays[1] && ran[1].stdout.contains("count.queues"));
    assert!(ran[2].stdout.contains("crossbar_load-mean_delay-difference.svg"));
    assert!(site.read("results/greedy/report.html").contains("differences from scheduler = islip"));
}

/// Runs a page's commands in order, in one folder.
fn run_page(page: &str) {
    let site = Site::new();
    blocks(&format!("docs/{page}.md"), "sh")
        .iter()
        .for_each(|block| _ = site.shell(block).exits(0));
}

#[test]
#[ignore = "takes minutes unless optimised"]
fn the_model_pages_examples_run() {
    ["crossbar-load", "atm-mux", "atm-network"].into_iter().for_each(run_page);
    Site::new().shell(&blocks("docs/self-similar.md", "sh")[0]).exits(0).prints("whittle");
}

#[test]
fn the_reference_pages_examples_run() {
    ["planner", "schedulers", "crossbar-drain", "goals", "own-scheduler"]
        .into_iter()
        .for_each(run_page);
    Site::with(&blocks("docs/sweep-file.md", "toml")[0])
        .ok("status s.toml")
        .prints("0 of 402 points");
    Site::with(&blocks("docs/sweep-file.md", "toml")[1])
        .ok("status s.toml")
        .prints("0 of 28 points");
}

#[test]
fn the_recipes_give_the_command_lines_that_their_programs_take() {
    let lines = [
        "./booksim mesh.cfg k=8 injection_rate=0.005 seed=",
        " --tracing --ns3::TcpSocket::SegmentSize=1024\n",
        "--load 0.8 --customers 100000 --seed ",
    ];
    for (recipe, line) in blocks("docs/recipes.md", "toml").iter().zip(lines) {
        let site = Site::with(recipe);
        ["mesh.cfg", "queue_model.py"].iter().for_each(|file| site.write(file, ""));
        site.ok("points s.toml").prints(line);
    }
}

#[test]
fn the_queue_example_meets_the_formula_of_pollaczek_and_khinchine() {
    let site = Site::new();
    site.ok(&format!("run '{}'", project("jobs/queue.toml").display()));
    let column = |name| site.column("results/queue/command.summary.csv", name);
    let (loads, fixed, waits) = (column("load"), column("fixed"), column("wait"));
    assert_eq!(loads.len(), 18);
    // Pooled over the points at load 0.5, where the standard error is under 1%.
    let ratios = (0..18).filter(|row| loads[*row] == "0.5").map(|row| {
        waits[row].parse::<f64>().unwrap() / if fixed[row] == "true" { 0.5 } else { 1.0 }
    });
    assert!((ratios.sum::<f64>() / 4.0 - 1.0).abs() < 0.04, "{waits:?}");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let pages = fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|page| page.extension().is_some_and(|end| end == "md"));
    let mut links = 0;
    for page in pages.chain([project("README.md")]) {
        for rest in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let text = fs::read_to_string(target).unwrap_or_else(|_| panic!("{page:?}: {link}"));
            let mut anchors = text.lines().filter(|line| line.starts_with('#')).map(|heading| {
                let kept = |c: &char| c.is_alphanumeric() || " _-".contains(*c);
                heading
                    .chars()
                    .filter(kept)
                    .collect::<String>()
                    .trim()
                    .to_lowercase()
                    .replace(' ', "-")
            });
            assert!(anchor.is_empty() || anchors.any(|found| found == anchor), "{page:?}: {link}");
            links += 1;
        }
    }
    assert!(links > 50, "{links}");
}

#[test]
fn every_example_sweep_is_valid() {
    let files = fs::read_dir(project("jobs")).unwrap().map(|entry| entry.unwrap().path());
    let sweeps: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|end| end == "toml")).collect();
    assert!(sweeps.len() >= 2);
    for sweep in sweeps {
        Site::new().ok(&format!("status '{}'", sweep.display())).prints("0 of");
    }
}
