//! The links between the pages.

use super::{ROOT, pages, read};
use regex_lite::Regex;
use std::path::Path;

/// Returns the targets of a page's links, except those on other sites.
fn links(page: &str) -> Vec<String> {
    let link = Regex::new(r"\]\(([^)]+)\)").unwrap();
    let targets = link.captures_iter(page).map(|found| found[1].to_owned());
    targets
        .filter(|target| !target.starts_with("https://"))
        .collect()
}

/// Returns the anchors that GitHub gives to a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let text = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        text.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    page.lines()
        .filter(|line| line.starts_with('#'))
        .map(anchor)
        .collect()
}

#[test]
fn every_link_leads_to_a_file_and_to_a_heading_in_it() {
    for page in pages().into_iter().chain(["README.md".to_owned()]) {
        for link in links(&read(&page)) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = match file {
                "" => Path::new(&page).to_owned(),
                _ => Path::new(&page).with_file_name(file),
            };
            assert!(Path::new(ROOT).join(&target).exists(), "{page}: {link}");
            if !anchor.is_empty() {
                let headings = anchors(&read(target.to_str().unwrap()));
                assert!(headings.iter().any(|it| it == anchor), "{page}: {link}");
            }
        }
    }
}

#[test]
fn no_page_links_to_a_file_that_the_package_lacks() {
    assert!(read("Cargo.toml").contains(r#"["docs/*", "usr/share/doc/pagemirror/""#));
    for page in pages() {
        for link in links(&read(&page)) {
            assert!(!link.contains('/'), "{page}: {link}");
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let listed = links(&read("README.md"));
    for page in pages() {
        assert!(listed.contains(&page), "{page}");
    }
}

#[test]
fn the_pages_that_the_product_names_exist() {
    let titles: Vec<String> = pages()
        .iter()
        .map(|page| read(page).lines().next().unwrap().to_owned())
        .collect();
    let mention = Regex::new(r#"manual's page [“"]([^”"]+)[”"]"#).unwrap();
    for file in [
        "src/server/console/reclaim.rs",
        "src/cli/export.rs",
        "config/pagemirror.example.toml",
    ] {
        let text = read(file);
        assert!(mention.is_match(&text), "{file}");
        for found in mention.captures_iter(&text) {
            assert!(
                titles.contains(&format!("# {}", &found[1])),
                "{file}: {}",
                &found[1]
            );
        }
    }
}
