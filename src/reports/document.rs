//! A report's words, and their rendering as HTML or as plain text.
//!
//! Mail programs drop style sheets, scripts and SVG. So the HTML has only headings, paragraphs, lists
//! and tables, and each element carries its own style.

use maud::{DOCTYPE, Markup, html};

const PAGE: &str = "max-width:680px;margin:0 auto;padding:16px;background:#fff;color:#1c2430;\
    font:14px/1.35 -apple-system,'Segoe UI',Helvetica,Arial,sans-serif;overflow-wrap:anywhere";
const HEADING: &str = "margin:14px 0 2px;font-size:16px;break-after:avoid";
const QUIET: &str = "margin:4px 0;color:#566070;font-size:12px";
const WARNING: &str =
    "margin:10px 0;padding:8px 12px;border:1px solid #b42318;border-left-width:4px";
const TABLE: &str = "width:100%;margin:4px 0;border-collapse:collapse;font-size:13px";
/// The figures have a fixed share of the width, so that those of different tables line up.
const CELL: &str = "width:17%;padding:2px 0 2px 10px;border-top:1px solid #d8dde5;\
    white-space:normal;overflow-wrap:normal;vertical-align:top;text-align:right;color:#1c2430";
const FIRST_CELL: &str = "padding:2px 0;border-top:1px solid #d8dde5;white-space:normal;\
    vertical-align:top;text-align:left;color:#1c2430";

/// The name of the row that adds up the others.
pub(super) const TOTAL: &str = "Total";

pub struct Document {
    pub title: String,
    /// The period, in words.
    pub period: String,
    pub(super) introduction: String,
    /// What is missing, if the report is incomplete. The first line says so.
    pub(super) warning: Vec<String>,
    pub(super) sections: Vec<Section>,
}

pub(super) struct Section {
    pub heading: &'static str,
    pub blocks: Vec<Block>,
}

pub(super) enum Block {
    Paragraph(String),
    /// A remark in small print.
    Note(String),
    List(Vec<String>),
    /// The first column names a row, and the others have its figures.
    Table {
        columns: &'static [&'static str],
        rows: Vec<Vec<String>>,
    },
}

impl Document {
    /// Renders the report for a page that has its own head and body.
    pub fn markup(&self) -> Markup {
        html! {
            div #report style=(PAGE) {
                h1 style="margin:0;font-size:22px" { (self.title) }
                p style=(QUIET) { (self.introduction) }
                @if let Some((first, rest)) = self.warning.split_first() {
                    div style=(WARNING) {
                        b { (first) }
                        @for line in rest { div { (line) } }
                    }
                }
                @for section in &self.sections {
                    h2 style=(HEADING) { (section.heading) }
                    @for block in &section.blocks { (block.markup()) }
                }
            }
        }
    }

    /// Renders a whole HTML file.
    pub fn html(&self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) ": " (self.period) }
                }
                body style="margin:0;background:#fff" { (self.markup()) }
            }
        };
        page.into_string()
    }

    pub(super) fn plain_text(&self) -> String {
        let mut paragraphs = vec![self.title.clone(), self.introduction.clone()];
        if !self.warning.is_empty() {
            paragraphs.push(self.warning.join("\n"));
        }
        for section in &self.sections {
            paragraphs.push(format!(
                "\n{}\n{}",
                section.heading,
                "-".repeat(section.heading.len())
            ));
            paragraphs.extend(section.blocks.iter().map(Block::plain_text));
        }
        paragraphs.join("\n\n") + "\n"
    }
}

impl Block {
    fn markup(&self) -> Markup {
        let style_of = |column: usize| if column == 0 { FIRST_CELL } else { CELL };
        html! {
            @match self {
                Self::Paragraph(text) => p style="margin:4px 0" { (text) },
                Self::Note(text) => p style=(QUIET) { (text) },
                Self::List(items) => ul style="margin:4px 0;padding-left:22px" {
                    @for item in items { li style="margin:2px 0" { (item) } }
                },
                Self::Table { columns, rows } => {
                    table style=(TABLE) {
                        tr {
                            @for (column, name) in columns.iter().enumerate() {
                                th scope="col" style={ (style_of(column)) ";border-top:0;font-weight:600" } { (name) }
                            }
                        }
                        @for row in rows {
                            tr style=[(row[0] == TOTAL).then_some("font-weight:600")] {
                                @for (column, cell) in row.iter().enumerate() {
                                    td style=(style_of(column)) { (cell) }
                                }
                            }
                        }
                    }
                }
            }
        }
    }

    /// A table becomes a list, because few mail programs show plain text in a fixed width.
    fn plain_text(&self) -> String {
        let bullets = |items: &[String]| {
            Vec::from_iter(items.iter().map(|item| format!("- {item}"))).join("\n")
        };
        match self {
            Self::Paragraph(text) | Self::Note(text) => text.clone(),
            Self::List(items) => bullets(items),
            Self::Table { columns, rows } => {
                let line = |row: &Vec<String>| {
                    let figures = columns.iter().zip(row).skip(1);
                    let figures =
                        figures.map(|(name, cell)| format!("{} {cell}", name.to_lowercase()));
                    format!("{}: {}", row[0], Vec::from_iter(figures).join("; "))
                };
                let list = bullets(&Vec::from_iter(rows.iter().map(line)));
                match columns[0] {
                    "" => list,
                    heading => format!("{heading}:\n{list}"),
                }
            }
        }
    }
}

/// Returns the first lines, and then one that counts the rest.
pub(super) fn first_few(lines: impl IntoIterator<Item = String>, most: usize) -> Vec<String> {
    let mut lines = Vec::from_iter(lines);
    if lines.len() > most {
        let rest = lines.split_off(most).len();
        lines.push(format!("And {rest} more."));
    }
    lines
}
