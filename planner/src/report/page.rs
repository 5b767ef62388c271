//! The page: sections of paragraphs, tables and figures, as one HTML file.
//!
//! `maud` escapes everything that it is given, so users' text stays text.

use std::collections::HashSet;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::Chart;
use super::svg;
use crate::text::counted;

/// The folder, beside the page, that holds each figure as a file.
pub(super) const FIGURES_FOLDER: &str = "figures";
pub(super) const MAX_TABLE_ROWS: usize = 1000;
/// A longer text in a table may take several lines.
const LONG_CELL: usize = 50;

#[derive(Debug, Default)]
pub(super) struct Table {
    pub(super) columns: Vec<String>,
    /// The first [`MAX_TABLE_ROWS`] of `total` rows.
    pub(super) rows: Vec<Vec<String>>,
    pub(super) total: usize,
}

impl Table {
    pub(super) fn new(columns: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        let columns = columns.iter().map(|&name| name.to_owned()).collect();
        let mut all = rows.into_iter().fuse();
        let rows: Vec<_> = all.by_ref().take(MAX_TABLE_ROWS).collect();
        Self { columns, total: rows.len() + all.count(), rows }
    }

    pub(super) fn without_empty_columns(mut self) -> Self {
        for at in (0..self.columns.len()).rev() {
            if self.rows.iter().all(|row| row[at].is_empty()) {
                self.columns.remove(at);
                self.rows.iter_mut().for_each(|row| _ = row.remove(at));
            }
        }
        self
    }
}

#[derive(Debug)]
pub(super) enum Block {
    Heading(String),
    /// What stands between backticks is shown as code.
    Text(String),
    List(Vec<String>),
    /// Something that the reader should not miss.
    Notice(String),
    /// Charts, each with the stem of its file's name.
    Figures(Vec<(String, Chart)>),
    Table(Table),
    /// Blocks behind a line that unfolds them.
    Folded(String, Vec<Block>),
    Facts(Vec<(String, String)>),
    Code(String),
}

#[derive(Debug)]
pub(super) struct Section {
    pub(super) title: String,
    pub(super) blocks: Vec<Block>,
}

#[derive(Debug)]
pub(super) struct Page {
    pub(super) title: String,
    pub(super) summary: Vec<Block>,
    pub(super) sections: Vec<Section>,
}

/// A page and its figures, ready to be written.
#[derive(Debug, Default)]
pub(super) struct Rendered {
    pub(super) html: String,
    /// Each figure's file name and content.
    pub(super) figures: Vec<(String, String)>,
    names: HashSet<String>,
}

impl Page {
    pub(super) fn render(&self) -> Rendered {
        let mut out = Rendered::default();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { (self.title) " · xsweep report" }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    header {
                        h1 { (self.title) }
                        (out.blocks(&self.summary))
                        nav { @for section in &self.sections {
                            a href={ "#" (slug(&section.title)) } { (section.title) }
                        } }
                    }
                    main { @for section in &self.sections {
                        section id=(slug(&section.title)) { h2 { (section.title) } (out.blocks(&section.blocks)) }
                    } }
                }
            }
        };
        out.html = page.into_string() + "\n";
        out
    }
}

impl Rendered {
    fn blocks(&mut self, blocks: &[Block]) -> Markup {
        html! { @for block in blocks { (self.block(block)) "\n" } }
    }

    fn block(&mut self, block: &Block) -> Markup {
        html! {
            @match block {
                Block::Heading(text) => h3 { (text) },
                Block::Text(text) => p { (prose(text)) },
                Block::List(items) => ul { @for text in items { li { (prose(text)) } } },
                Block::Notice(text) => p.notice { (prose(text)) },
                Block::Figures(charts) if charts.is_empty() => {}
                Block::Figures(charts) => div.figures {
                    @for (stem, chart) in charts { (self.figure(stem, chart)) }
                },
                Block::Table(rows) => (table(rows)),
                Block::Folded(summary, blocks) => details { summary { (summary) } (self.blocks(blocks)) },
                Block::Facts(facts) => dl { @for (name, value) in facts { dt { (name) } dd { (value) } } },
                Block::Code(text) => pre tabindex="0" { code { (text) } },
            }
        }
    }

    fn figure(&mut self, stem: &str, chart: &Chart) -> Markup {
        let hidden = chart.marks().filter(|mark| !chart.can_show(mark)).count();
        if hidden == chart.marks().count() {
            return html! {};
        }
        let stem = slug(stem);
        let mut name = format!("{stem}.svg");
        for copy in 2.. {
            if self.names.insert(name.clone()) {
                break;
            }
            name = format!("{stem}-{copy}.svg");
        }
        let drawing = svg::draw(chart);
        let markup = html! {
            figure {
                (drawing)
                figcaption {
                    (chart.title) ". "
                    @if hidden > 0 { "Not drawn: " (counted(hidden, "point")) " without a value" @if chart.y.log || chart.x.log { ", or at zero" } ". " }
                    a href={ (FIGURES_FOLDER) "/" (name) } { "SVG file" }
                }
            }
        };
        self.figures.push((name, drawing.into_string() + "\n"));
        markup
    }
}

fn prose(text: &str) -> Markup {
    let last = text.matches('`').count();
    html! {
        @for (at, piece) in text.split('`').enumerate() {
            @if at % 2 == 0 { (piece) } @else if at < last { code { (piece) } } @else { "`" (piece) }
        }
    }
}

fn table(table: &Table) -> Markup {
    let shown = &table.rows;
    let is_number = |cell: &String| {
        cell.is_empty()
            || cell.trim_start_matches(['-', '+', '−']).starts_with(|c: char| c.is_ascii_digit())
    };
    let numeric: Vec<_> = (0..table.columns.len())
        .map(|column| shown.iter().filter_map(|row| row.get(column)).all(is_number))
        .collect();
    let class = |numeric: &bool| numeric.then_some("number");
    html! {
        div.scroll tabindex="0" { table {
            thead { tr { @for (name, numeric) in table.columns.iter().zip(&numeric) { th class=[class(numeric)] { (name) } } } }
            tbody { @for row in shown {
                tr { @for (cell, numeric) in row.iter().zip(&numeric) { td class=[class(numeric).or((cell.len() > LONG_CELL).then_some("long"))] { (prose(cell)) } } }
            } }
        } }
        @if shown.len() < table.total {
            p { "These are the first " (shown.len()) " of " (table.total) " rows." }
        }
    }
}

/// Whether a page links to the figure file `name`. Text cannot pass for a link, as its quotes are
/// escaped.
pub(super) fn links_to(html: &str, name: &str) -> bool {
    html.contains(&format!("href=\"{FIGURES_FOLDER}/{name}\""))
}

/// A name that is safe in a URL and on any file system.
fn slug(text: &str) -> String {
    const MAX_CHARS: usize = 80;
    let words = text
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_ascii_lowercase().chars().take(MAX_CHARS).collect()
}
